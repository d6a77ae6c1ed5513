"""pandapower nets. pandapower builds its own bus-branch model, which is then renumbered."""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from numbers import Real
from typing import Any

import numpy as np

from securepf.arrays import Floats, Ints
from securepf.errors import InputError, need
from securepf.files import pandapower_costs
from securepf.files.pandapower_loads import loads_apart
from securepf.files.shunts import move_to_buses
from securepf.files.tables import ADDED, ISOLATED, NOTES, Tables, listed
from securepf.grid.model import REF

OBJECTS = {
    "controller": "controllers are not run; taps and setpoints stay as saved",
    "characteristic": "characteristics are ignored",
    "q_capability_characteristic": "capability curves are ignored as reactive limits",
}
_REFUSED = ("svc", "tcsc", "ssc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
_BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
# The elements at buses, and the columns in which pandapower would take NaN for zero.
_ELEMENTS = {
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "ext_grid": ("vm_pu", "va_degree"),
    "shunt": ("p_mw", "q_mvar"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    **dict.fromkeys(("trafo", "trafo3w", "impedance", "dcline", "switch"), ()),
    **dict.fromkeys(("ward", "xward"), ("ps_mw", "qs_mvar")),
    **dict.fromkeys(("motor", "asymmetric_load", "asymmetric_sgen"), ()),
}
_WITH_POWER = (
    *("load", "sgen", "gen", "storage", "motor", "ward"),
    *("asymmetric_load", "asymmetric_sgen"),
)
_POWER = r"^[pq](s|_[abc]|n_mech)?_(mw|mvar)$"  # their columns that hold it
_OPTIONS_KEPT = (
    "calculate_voltage_angles",
    "consider_line_temperature",
    "neglect_open_switch_branches",
    "switch_rx_ratio",
    "trafo3w_losses",
    "trafo_model",
)
_OPTIONS_IGNORED = ("distributed_slack", "enforce_p_lims", "enforce_q_lims", "tdpf")
_TAPS = (("trafo", "tap"), ("trafo", "tap2"), ("trafo3w", "tap"))
_LARGEST_INDEX = 10_000_000  # pandapower makes arrays as long as its largest index

# Columns of pandapower's branch table, beyond MATPOWER's.
_R_ASYM, _X_ASYM, _G, _G_ASYM, _B_ASYM = range(21, 26)


@contextmanager
def faults_of(what: str) -> Iterator[None]:
    """Turn whatever pandapower raises on a broken net into an InputError, and mute its log."""
    logger = logging.getLogger("pandapower")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except Exception as error:
        cause = error if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{what}: {cause}") from error
    finally:
        logger.setLevel(level)


def read(net: Any) -> Tables:
    pandapower = need("pandapower", "pandapower", "reading a pandapower net")
    with faults_of("the pandapower net cannot be used"):
        net = copy.deepcopy(net)
        _check(net)
        notes = list(_left_out(net))
        net.user_pf_options = {k: v for k, v in net.user_pf_options.items() if k in _OPTIONS_KEPT}
        pandapower_costs.leave_unrated(net)
        # This builds the model. Its voltages, if it converges, are the start, as in a solved case.
        with suppress(pandapower.LoadflowNotConverged):
            pandapower.runpp(net, voltage_depend_loads=False, numba=False, lightsim2grid=False)
        return _tables(net, notes)


def _in_service(table: Any) -> Any:
    return table[table.in_service.astype(bool)] if "in_service" in table else table


def _check(net: Any) -> None:
    for name in ("sn_mva", "f_hz"):
        if not (isinstance(net[name], Real) and 0 < float(net[name]) < np.inf):
            raise InputError(f"{name} must be a positive number, not {net[name]!r:.40}")
    for name in _REFUSED:
        if name in net and len(rows := _in_service(net[name])):
            raise InputError(f"{name} {rows.index[0]} is in service, and cannot be modelled")
    for name in ("bus", *_ELEMENTS):
        index = net[name].index
        if not index.is_unique:
            raise InputError(f"{name} {index[index.duplicated()][0]} is listed more than once")
        if len(index) and not 0 <= index.min() <= index.max() <= _LARGEST_INDEX:
            raise InputError(f"a {name} index is outside the limits, 0 to {_LARGEST_INDEX:,}")
    for name, columns in _ELEMENTS.items():
        _check_element(net, name, columns)
    if not len(_in_service(net.ext_grid)) and not _in_service(net.gen).slack.any():
        raise InputError("it has no slack: no ext_grid, and no gen with slack=True")


def _check_element(net: Any, name: str, numeric: tuple[str, ...]) -> None:
    table = net[name]
    ends = [table[column] for column in _BUS_COLUMNS if column in table]
    for buses in [*ends, table.element[table.et == "b"]] if name == "switch" else ends:
        if len(bad := buses[~buses.isin(net.bus.index)]):
            raise InputError(f"{name} {bad.index[0]} names bus {bad.iloc[0]}, which does not exist")
    for column in numeric:
        values = _in_service(table)[column].astype(float)
        if len(bad := values[~np.isfinite(values)]):
            raise InputError(f"{name} {bad.index[0]}: {column} is {bad.iloc[0]}")


def _left_out(net: Any) -> Iterator[str]:
    yield from (note for name, note in OBJECTS.items() if len(net.get(name, ())))
    for option in _OPTIONS_IGNORED:
        if net.user_pf_options.get(option):
            yield f"the net's option {option} is ignored"
    loads = _in_service(net.load)
    if len(dependent := loads.bus[loads.filter(regex="^const_").fillna(0).any(axis=1)]):
        where = listed(dependent.unique())
        yield f"the voltage-dependent loads at {where} are taken as constant power, at 1 p.u."
    for name, tap in _TAPS:
        ignored: dict[str, list[int]] = {}
        for index, row in _in_service(net[name]).iterrows():
            if cause := _why_ignored(row.dropna(), tap):
                ignored.setdefault(cause, []).append(index)
        for cause, (first, *rest) in ignored.items():
            which = f"{name} {first}" + f" and {len(rest)} more" * bool(rest)
            yield f"the {tap}_pos of {which} is not applied, as in pandapower: {cause}"


def _why_ignored(row: Any, tap: str) -> str | None:
    """Why pandapower passes over a tap that is off neutral. `row` has no empty cells."""
    position, neutral, kind, side, percent, degree = (
        row.get(f"{tap}_{key}")
        for key in ("pos", "neutral", "changer_type", "side", "step_percent", "step_degree")
    )
    if position in (None, neutral or 0):
        return None
    if side not in ("hv", "lv") and not (side == "mv" and "mv_bus" in row):
        return f"{tap}_side names no winding"
    if row.get(f"{tap}_dependency_table"):
        return None
    if kind not in ("Ratio", "Symmetrical", "Ideal"):
        return f"{tap}_changer_type is not Ratio, Symmetrical or Ideal"
    if neutral is None:
        return f"{tap}_neutral is not set"
    if not (percent or (degree and kind == "Ideal")):
        return f"{tap}_step_percent is not set"
    if row.get("tap_at_star_point") and degree is None:
        return "tap_at_star_point needs a tap_step_degree"
    return None


def _tables(net: Any, notes: list[str]) -> Tables:
    bus, gen, branch = (net._ppc[key].real.copy() for key in ("bus", "gen", "branch"))
    numbers = _numbers(net, bus, branch, notes)
    _check_supply(net, bus)
    at = gen[:, 0].astype(int)
    unlimited = (bus[at, 1] == REF) & ~gen[:, 3:5].any(axis=1)  # how an ext_grid comes out
    gen[unlimited, 3:5] = np.inf, -np.inf
    demand, of_loads = loads_apart(net, numbers)
    bus[:, 0], bus[:, 2], bus[:, 3] = numbers, demand.real, demand.imag
    gen[:, 0] = numbers[at]
    branch[:, :2] = numbers[branch[:, :2].astype(int)]
    if (uneven := branch[:, [_R_ASYM, _X_ASYM]].any(axis=1) & (branch[:, 10] != 0)).any():
        ends = listed(branch[uneven][0, :2])
        raise InputError(f"the impedance between {ends} differs by direction")
    bus[bus[:, 1] == ISOLATED, 7:9] = 1, 0  # in place of NaN
    bus = bus[numbers >= 0]
    tables = {"baseMVA": np.array([[float(net.sn_mva)]]), "bus": bus, "gen": gen, "branch": branch}
    at_from = branch[:, _G] / 2 + 0j
    at_to = at_from + (branch[:, _G_ASYM] + 1j * branch[:, _B_ASYM]) / 2
    notes += move_to_buses(tables, at_from, at_to)
    added = frozenset(numbers[numbers > net.bus.index.max()].tolist())
    return (
        tables
        | of_loads
        | pandapower_costs.offers(net, numbers)
        | {NOTES: tuple(notes), ADDED: added}
    )


def _numbers(net: Any, bus: Floats, branch: Floats, notes: list[str]) -> Ints:
    """Each row's bus number: the net's index, a new one if pandapower added it, or -1."""
    index = np.sort(net.bus.index.to_numpy(dtype=np.int64))
    rows, first = np.unique(net._pd2ppc_lookups["bus"][index], return_index=True)
    numbers = np.full(len(bus), -1)
    numbers[rows] = index[first]
    fused = np.setdiff1d(index, numbers)
    used = np.isin(np.arange(len(bus)), branch[:, :2])  # a fused bus leaves a row that is not
    added = np.flatnonzero((numbers < 0) & used)
    numbers[added] = index[-1] + 1 + np.arange(len(added))
    if len(fused):
        notes.append(f"joined by closed switches to a bus of lower index: {listed(fused)}")
    if len(added):
        notes.append(f"added for star points, open line ends and xwards: {listed(numbers[added])}")
    return numbers


def _check_supply(net: Any, bus: Floats) -> None:
    """Refuse an island with power and no slack, which pandapower would silently drop."""
    alive = _in_service(net.bus).index
    cut_off = alive[bus[net._pd2ppc_lookups["bus"][alive], 1] == ISOLATED]
    for name in _WITH_POWER:
        rows = _in_service(net[name])
        rows = rows[rows.bus.isin(cut_off) & rows.filter(regex=_POWER).any(axis=1)]
        if len(rows):
            where = f"{name} {rows.index[0]} at bus {rows.bus.iloc[0]}"
            raise InputError(f"{where} is in an island with no slack; set the bus out of service")
