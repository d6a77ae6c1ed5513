"""From MATPOWER's bus, generator and branch tables to a `Grid`, with MATPOWER's semantics."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from msgspec import structs

from securepf.arrays import Bools, Complexes, Floats, Ints, as_complex, locate
from securepf.errors import InputError
from securepf.files import costs
from securepf.grid.graph import Graph
from securepf.grid.model import PQ, PV, REF, Areas, Branches, Grid, Network, Unit

ISOLATED = 4
_LARGEST_NUMBER = 2**53

# The leading columns of each table. Those marked "-" play no part in a power flow.
_COLUMNS = {
    "bus": "number type Pd Qd Gs Bs area Vm Va",
    "gen": "bus Pg Qg Qmax Qmin Vg - status",
    "branch": "from to r x b - - - tap shift status",
}
_MAY_BE_INFINITE = {"Qmax", "Qmin"}
NOT_MODELLED = (
    *("dcline", "storage", "switch", "busdc", "convdc", "branchdc", "bus3p"),
    *("dcbus", "dcconv", "dcbranch", "svc", "tcsc", "ssc", "vsc"),
    *("branch_g", "branch_g_asym", "branch_b_asym", "branch_r_asym", "branch_x_asym"),
)
NOTES = "reader's notes"  # the key for a reader's warnings. No real field has such a name
MERGED, ADDED = "merged buses", "added buses"  # the keys for `Grid.merged` and `Grid.added`
LOAD_INDICES, LOAD_NOTES = "load indices", "load notes"  # and for the fields of those names
# Generation in MVA, by bus number, that holds no voltage. In the generator table it would decide
# its bus's type and setpoint, and in the bus table it would pass for less load.
EMBEDDED = "embedded generation"

Table = dict[str, Floats]
Tables = dict[str, Any]  # the fields of a case


def from_tables(name: str, case: Mapping[str, Any]) -> Grid:
    """Build the grid from a case's fields. What is left out or changed is named in `warnings`."""
    base = _base_mva(case)
    bus, gen, branch = (_table(case, table) for table in _COLUMNS)
    _check_buses(bus)
    warnings = list(notes) if isinstance(notes := case.get(NOTES), tuple) else []
    warnings += [
        f"the {field} table is ignored, as in MATPOWER's power flow"
        for field in NOT_MODELLED
        if _is_filled(case.get(field))
    ]
    fixed = embedded(case, bus["number"])
    bus |= {"Pe": fixed.real, "Qe": fixed.imag}
    live = _energised(bus, gen, branch, warnings)
    left_out = frozenset(map(int, bus["number"][~live]))
    bus = _rows(bus, live)
    gen = _rows(gen, (gen["status"] > 0) & np.isin(gen["bus"], bus["number"]))
    branch = _rows(branch, _in_service(branch, bus["number"]))

    at = _locate(bus, gen, "bus", "generator")
    branches = _branches(bus, branch)
    branches = structs.replace(branches, rating=costs.ratings(case, branches.row, base))
    kinds = _kinds(bus, at, branches, warnings)
    vm = _setpoints(bus, gen, at, kinds, warnings)
    va = np.radians(bus["Va"])
    numbers = bus["number"].astype(np.int64)
    shunt = as_complex(bus["Gs"] / base, bus["Bs"] / base)
    outputs = as_complex(gen["Pg"] / base, gen["Qg"] / base)

    def per_bus(column: str, beside: str) -> Floats:
        return (np.bincount(at, gen[column], len(numbers)) + bus[beside]) / base

    return Grid(
        name=name,
        network=Network(base, numbers, kinds, shunt, vm, np.where(kinds == REF, va, 0), branches),
        generation=as_complex(per_bus("Pg", "Pe"), per_bus("Qg", "Qe")),
        load=as_complex(bus["Pd"] / base, bus["Qd"] / base),
        q_min=per_bus("Qmin", "Qe"),
        q_max=per_bus("Qmax", "Qe"),
        start_vm=np.where((kinds == PQ) & (bus["Vm"] > 0), bus["Vm"], vm),
        start_va=va,
        areas=Areas(dict(zip(numbers.tolist(), map(int, bus["area"]), strict=True))),
        left_out=left_out,
        units=tuple(map(Unit, map(int, gen["row"]), at.tolist(), outputs.tolist())),
        generators=costs.generators(case, gen["row"].astype(np.int64), numbers, base),
        warnings=tuple(warnings),
        merged=case.get(MERGED, {}),
        added=case.get(ADDED, frozenset()),
        load_indices=case.get(LOAD_INDICES, {}),
        load_notes=case.get(LOAD_NOTES, {}),
    )


def embedded(case: Mapping[str, Any], buses: Floats | Ints) -> Complexes:
    """The embedded generation at each of these buses, in MVA."""
    of_bus = case.get(EMBEDDED, {})
    found = np.array([of_bus.get(number, 0) for number in buses.tolist()], dtype=complex)
    if (bad := ~np.isfinite(found)).any():
        raise InputError(f"the generation at {listed(buses[bad])} is not a finite number")
    return found


def _is_filled(value: Any) -> bool:
    return bool(value.size if isinstance(value, np.ndarray) else value)


def _base_mva(case: Mapping[str, Any]) -> float:
    base = case.get("baseMVA")
    if not isinstance(base, np.ndarray) or base.size != 1 or not 0 < base.item() < np.inf:
        raise InputError("baseMVA must be one positive number")
    return float(base.item())


def _table(case: Mapping[str, Any], name: str) -> Table:
    matrix = case.get(name)
    columns = _COLUMNS[name].split()
    if not isinstance(matrix, np.ndarray):
        raise InputError(f"the case has no {name} matrix of real numbers")
    if not matrix.size:
        matrix = np.empty((0, len(columns)))
    if matrix.shape[1] < len(columns):
        raise InputError(f"the {name} matrix has {matrix.shape[1]} columns, not {len(columns)}+")
    table = {key: matrix[:, i].astype(float) for i, key in enumerate(columns) if key != "-"}
    for column, values in table.items():
        bad = np.isnan(values) if column in _MAY_BE_INFINITE else ~np.isfinite(values)
        if bad.any():
            raise InputError(f"{name} row {bad.argmax() + 1}: {column} is {values[bad][0]}")
    return table | {"row": np.arange(1.0, len(matrix) + 1)}


def _rows(table: Table, keep: Bools) -> Table:
    return {column: values[keep] for column, values in table.items()}


def _check_buses(bus: Table) -> None:
    number = bus["number"]
    if (bad := (number % 1 != 0) | (number < 0) | (number > _LARGEST_NUMBER)).any():
        raise InputError(f"bus row {bad.argmax() + 1}: {number[bad][0]:g} is not a bus number")
    unique, counts = np.unique(number, return_counts=True)
    if (counts > 1).any():
        raise InputError(f"bus {unique[counts > 1][0]:.0f} is listed more than once")
    if (bad := ~np.isin(bus["type"], (PQ, PV, REF, ISOLATED))).any():
        raise InputError(f"bus {number[bad][0]:.0f} has type {bus['type'][bad][0]:g}, not 1 to 4")
    if REF not in bus["type"]:
        raise InputError("the case has no slack bus (type 3)")


def _locate(bus: Table, table: Table, column: str, element: str) -> Ints:
    """The position of the bus that each row of `table` names."""
    if (bad := ~np.isin(table[column], bus["number"])).any():
        row, number = table["row"][bad][0], table[column][bad][0]
        raise InputError(f"{element} {row:.0f} names bus {number:.15g}, which does not exist")
    return locate(bus["number"], table[column])


def _in_service(branch: Table, live: Floats) -> Bools:
    ends = np.isin(branch["from"], live) & np.isin(branch["to"], live)
    return np.where(branch["status"] != 0, ends, False)


def _energised(bus: Table, gen: Table, branch: Table, warnings: list[str]) -> Bools:
    """The buses that a slack reaches. The others are left out, if that loses no power."""
    source, target = (_locate(bus, branch, end, "branch") for end in ("from", "to"))
    at = _locate(bus, gen, "bus", "generator")
    switched_on = bus["type"] != ISOLATED
    on = _in_service(branch, bus["number"][switched_on])
    island = Graph(len(switched_on), source[on], target[on]).components()
    live = np.isin(island, island[bus["type"] == REF])

    has_power = (bus["Pd"] != 0) | (bus["Qd"] != 0) | (bus["Pe"] != 0) | (bus["Qe"] != 0)
    has_power[at[(gen["status"] > 0) & ((gen["Pg"] != 0) | (gen["Qg"] != 0))]] = True
    if (stranded := switched_on & ~live & has_power).any():
        members = listed(bus["number"][island == island[stranded.argmax()]])
        raise InputError(f"the island of {members} has load or generation but no slack bus")
    if not live.all():
        warnings.append(f"left out, as type 4 or cut off: {listed(bus['number'][~live])}")
    return live


def _branches(bus: Table, branch: Table) -> Branches:
    faults = {
        "has zero impedance": (branch["r"] == 0) & (branch["x"] == 0),
        "joins a bus to itself": branch["from"] == branch["to"],
        "has a negative tap ratio": branch["tap"] < 0,
        "has a status other than 0 or 1": branch["status"] != 1,
    }
    for fault, bad in faults.items():
        if bad.any():
            row, f, t = (branch[column][bad][0] for column in ("row", "from", "to"))
            raise InputError(f"branch {row:.0f} ({f:.0f}-{t:.0f}) {fault}")
    return Branches(
        row=branch["row"].astype(np.int64),
        source=_locate(bus, branch, "from", "branch"),
        target=_locate(bus, branch, "to", "branch"),
        r=branch["r"],
        x=branch["x"],
        b=branch["b"],
        tap=np.where(branch["tap"] == 0, 1, branch["tap"]),
        shift=np.radians(branch["shift"]),
    )


def _kinds(bus: Table, at: Ints, branches: Branches, warnings: list[str]) -> Ints:
    """A bus without a generator is PQ. If it was the slack, the first PV bus takes over."""
    declared = bus["type"].astype(np.int64)
    kinds = np.full_like(declared, PQ)
    kinds[at] = declared[at]
    island = Graph(len(kinds), branches.source, branches.target).components()
    for lost in np.flatnonzero((declared == REF) & (kinds != REF)):
        fault = f"slack bus {bus['number'][lost]:.0f} has no generator in service"
        here = island == island[lost]
        if REF not in kinds[here]:
            if PV not in kinds[here]:
                raise InputError(f"{fault}, and its island has no PV bus to take over")
            kinds[np.argmax(here & (kinds == PV))] = REF
        warnings.append(f"{fault}; the slack is {listed(bus['number'][here & (kinds == REF)])}")
    return kinds


def _setpoints(bus: Table, gen: Table, at: Ints, kinds: Ints, warnings: list[str]) -> Floats:
    vm = np.ones(len(kinds))
    regulating = kinds[at] != PQ
    for i, setpoint in zip(at[regulating], gen["Vg"][regulating], strict=True):
        vm[i] = setpoint
    if (vm <= 0).any():
        raise InputError(
            f"the voltage setpoint at {listed(bus['number'][vm <= 0])} is not positive"
        )
    if (differ := regulating & (gen["Vg"] != vm[at])).any():
        where = listed(np.unique(gen["bus"][differ]))
        warnings.append(f"generators at {where} differ in setpoint; the last one listed counts")
    return vm


def listed(numbers: Iterable[float], most: int = 8) -> str:
    names = [f"{number:.0f}" for number in numbers]
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return f"{'bus' if len(names) == 1 else 'buses'} {', '.join(names[:most])}{more}"
