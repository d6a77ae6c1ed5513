"""PSS/E RAW files. powerio converts the units; what it drops or merges is taken from the records.

Its `to_ppc` is not used: that loses three-winding transformers and counts what is out of service.
"""

import io
import re
from collections.abc import Iterator
from typing import Any

import numpy as np

from securepf.errors import InputError, need
from securepf.files.psse_old import upgraded
from securepf.files.psse_records import Line, Raw, split
from securepf.files.shunts import move_to_buses
from securepf.files.tables import ADDED, EMBEDDED, ISOLATED, LOAD_NOTES, NOTES, Tables, listed

Item = dict[str, Any]

_CONVERTED = ("bus", "fixed shunt", "generator", "branch", "transformer", "switched shunt")
_IGNORED = (
    "two-terminal dc",
    "vsc dc line",
    "multi-terminal dc",
    "facts device",
    "gne device",
    "induction machine",
    "substation",
)
_KINDS = {"PQ": 1, "PV": 2, "REF": 3, "ISOLATED": ISOLATED}
_PD, _QD, _GS, _BS = 2, 3, 4, 5  # columns of the bus table


@np.errstate(all="ignore")  # what overflows is refused when the tables are checked
def read(text: str) -> Tables:
    raw = upgraded(split(text))
    _check(raw)
    network = _converted(raw)
    notes = list(_left_out(raw))
    buses = {
        bus["id"]: [bus["id"], _KINDS[bus["kind"]], 0, 0, 0, 0, bus["area"], bus["vm"], bus["va"]]
        for bus in network.buses
    }
    of_loads = _add_loads(raw, buses, notes)
    for shunt in [*network.shunts, *_magnetising(network, notes)]:
        buses[shunt["bus"]][_GS] += shunt["g"] * shunt["in_service"]
        buses[shunt["bus"]][_BS] += shunt["b"] * shunt["in_service"]
    branches = [*network.branches, *_switches(raw), *_stars(network.transformers_3w, buses, notes)]
    gen = ("bus", "pg", "qg", "qmax", "qmin", "vg", "mbase", "in_service")
    branch = ("from_id", "to_id", "r", "x", "b", "-", "-", "-", "tap", "shift", "in_service")
    tables = {
        "baseMVA": np.array([[network.base_mva]]),
        "bus": np.array(list(buses.values()), dtype=float).reshape(-1, 9),
        "gen": _matrix(network.generators, gen),
        "branch": _matrix(branches, branch),
    }
    g_from, b_from, g_to, b_to = _matrix(branches, ("g_fr", "b_fr", "g_to", "b_to")).T
    tables["branch"][:, 4] = 2 * (even := np.where(b_from * b_to > 0, np.minimum(b_from, b_to), 0))
    notes += move_to_buses(tables, g_from + 1j * (b_from - even), g_to + 1j * (b_to - even))
    stars = frozenset(buses) - {bus["id"] for bus in network.buses}
    return tables | of_loads | {NOTES: tuple(notes), ADDED: stars}


def _matrix(items: list[Item], keys: tuple[str, ...]) -> Any:
    rows = [[item.get(key, 0) for key in keys] for item in items]
    return np.array(rows, dtype=float).reshape(-1, len(keys))


def _first_lines(raw: Raw, section: str) -> Iterator[Line]:
    return (record[0] for record in raw.sections[section])


def _check(raw: Raw) -> None:
    known = set()
    for line in _first_lines(raw, "bus"):
        number, kind = line.values(0, 3, default=1)
        if kind not in _KINDS.values():
            raise line.fault(f"bus {number:.15g} has type {kind:g}, not 1 to 4")
        if number in known:
            raise line.fault(f"bus {number:.15g} is listed more than once")
        known.add(number)
    for section in ("load", *_CONVERTED[1:]):
        for line in _first_lines(raw, section):
            if (number := abs(line.values(0)[0])) not in known:
                raise line.fault(f"this {section} names bus {number:.15g}, which does not exist")


def _converted(raw: Raw) -> Any:
    powerio = need("powerio", "psse", "reading a PSS/E file")
    rows = [",".join(raw.header.fields), "title", "title"]
    for section in _CONVERTED:
        rows.append(f"0 / END OF DATA, BEGIN {section.upper()} DATA")
        for first, *rest in raw.sections[section]:
            fields = first.fields
            if section == "branch":  # a minus sign only marks the metered end
                fields[:2] = [end.removeprefix("-") for end in fields[:2]]
            if section == "generator":  # MATPOWER writes Inf for a reactive limit
                fields[4:6] = [limit.lower().replace("inf", "1e30") for limit in fields[4:6]]
            rows += map(",".join, [fields, *(line.fields for line in rest)])
    try:
        return powerio.parse(io.StringIO("\n".join([*rows, "0", "Q", ""])), format="psse").value
    except powerio.PowerIOError as error:
        raise _located(raw, str(error).rpartition("read error: ")[2]) from error


def _located(raw: Raw, cause: str) -> InputError:
    """powerio quotes a field that it cannot read, and gives no line."""
    quoted = re.findall(r'"(.+?)"', cause)[:1]
    lines = (line for name in _CONVERTED for record in raw.sections[name] for line in record)
    line = next((line for line in lines if quoted and quoted[0] in line.fields), None)
    return line.fault(cause) if line else InputError(cause)


def _add_loads(raw: Raw, buses: dict[int, list[float]], notes: list[str]) -> Tables:
    """A constant-admittance part is a shunt, and has a shunt's sign. Returns the other fields."""
    by_current = []
    distributed: dict[int, complex] = {}
    remarks = {}
    for line in _first_lines(raw, "load"):
        if not line.values(2, default=1)[0]:
            continue
        number, p, q, ip, iq, yp, yq = line.values(0, 5, 6, 7, 8, 9, 10)
        own_p, own_q, own_is_on = line.values(14, 15, 16) if raw.version >= 34 else (0, 0, 0)
        parts = {_PD: p + ip, _QD: q + iq, _GS: yp, _BS: yq}
        if not np.isfinite(sum(parts.values()) + own_p + own_q):
            raise line.fault("this load is not a finite number")
        bus = abs(int(number))
        for column, part in parts.items():
            buses[bus][column] += part
        if own_is_on:
            distributed[bus] = distributed.get(bus, 0) + complex(own_p, own_q)
        if yp or yq:
            remarks[bus] = "the constant-admittance load there stays, and is drawn on top of it"
        by_current += [number] if ip or iq else []
    if by_current:
        where = listed(dict.fromkeys(by_current))
        notes.append(
            f"the constant-current loads at {where} are taken as constant power, at 1 p.u."
        )
    return {EMBEDDED: distributed, LOAD_NOTES: remarks}


def _magnetising(network: Any, notes: list[str]) -> list[Item]:
    """That of a three-winding transformer, as a shunt at its first winding's bus."""
    shunts = [
        _legs(unit, 0)[0] | {key: unit[f"mag_{key}"] * network.base_mva for key in "gb"}
        for unit in network.transformers_3w
        if unit["mag_g"] or unit["mag_b"]
    ]
    if shunts:
        where = listed(shunt["bus"] for shunt in shunts)
        notes.append(f"three-winding transformers' magnetising is a shunt at {where}")
    return shunts


def _switches(raw: Raw) -> Iterator[Item]:
    for line in _first_lines(raw, "system switching device"):
        source, target = map(abs, line.values(0, 1))
        (x,), (status,) = line.values(3, default=1e-4), line.values(16, default=1)
        yield {"from_id": source, "to_id": target, "x": x, "in_service": status != 0}


def _stars(transformers: list[Item], buses: dict[int, list[float]], notes: list[str]) -> list[Item]:
    """A three-winding transformer is three branches to a new bus, numbered as MATPOWER does."""
    first = 10 ** len(str(max(buses, default=0))) + 1
    branches = []
    added = []
    for star, unit in enumerate(transformers, start=first):
        legs = _legs(unit, star)
        live = [leg for leg in legs if leg["in_service"]]
        if centre := next((leg for leg in live if not (leg["r"] or leg["x"])), None):
            legs = [_joined(leg, centre) for leg in legs]
        elif live:
            near = min(live, key=lambda leg: abs(leg["x"]))
            area, vm, va = buses[near["from_id"]][6:]
            saved = unit["star_vm"], unit["star_va"]
            start = (vm / near["tap"], va - near["shift"]) if saved == (1, 0) else saved
            buses[star] = [star, 1, 0, 0, 0, 0, area, *start]
            added.append(star)
        else:
            legs = [leg | {"to_id": leg["from_id"]} for leg in legs]
        branches += legs
    if added:
        notes.append(f"added as star points of three-winding transformers: {listed(added)}")
    return branches


def _legs(unit: Item, star: int) -> list[Item]:
    z = [complex(pair["r"], pair["x"]) for pair in unit["z"]]  # 1-2, 2-3 and 3-1
    status = unit.get("extras", {}).get("winding_in_service", [True] * 3)
    legs = []
    for i, winding in enumerate(unit["windings"]):
        own = sum(z) / 2 - z[(i + 1) % 3]
        own *= abs(own) > 1e-9 * max(map(abs, z))  # the rest is rounding
        ends = {"from_id": winding["bus"], "to_id": star, "r": own.real, "x": own.imag}
        legs.append(winding | ends | {"in_service": unit["in_service"] and status[i]})
    if min(leg["tap"] for leg in legs) <= 0:
        raise InputError(f"transformer {unit['uid']} has a ratio that is not positive")
    return legs


def _joined(leg: Item, centre: Item) -> Item:
    """Where one winding has no impedance, its bus, seen through its tap, is the star point."""
    return leg | {
        "to_id": centre["from_id"],
        "r": leg["r"] * centre["tap"] ** 2,
        "x": leg["x"] * centre["tap"] ** 2,
        "tap": leg["tap"] / centre["tap"],
        "shift": leg["shift"] - centre["shift"],
        "in_service": leg["in_service"] and leg is not centre,
    }


def _left_out(raw: Raw) -> Iterator[str]:
    if not raw.stated:
        yield "line 1 states no PSS/E revision, so the file is read as revision 30"
    for section in _IGNORED:
        if records := raw.sections[section]:
            yield f"the {section} data, from line {records[0][0].number}, is ignored"
    # Later revisions put more ratings and node numbers before these fields.
    mode, table = {34: (15, 22), 35: (15, 23)}.get(raw.version, (6, 13))
    windings = [line for record in raw.sections["transformer"] for line in record[2:]]
    units = list(_first_lines(raw, "generator"))
    late = raw.version == 35
    found = {
        "taps and phase shifts stay as saved, without their automatic control": [
            line for line in windings if line.values(mode)[0] > 0
        ],
        "impedance correction is ignored": [line for line in windings if line.values(table)[0]],
        "switched shunts stay at their initial value": [
            line for line in _first_lines(raw, "switched shunt") if line.values(1 + late)[0]
        ],
        "generators hold their own bus at the setpoint, not the remote one": [
            line for line in units if line.values(7)[0] not in (0, line.values(0)[0])
        ],
        "wind machines' power factors are ignored": [
            line for line in units if line.values(26 + 2 * late)[0] > 1
        ],
    }
    for note, lines in found.items():
        if lines:
            more = f" and {len(lines) - 1} more" if lines[1:] else ""
            yield f"{note} (line {lines[0].number}{more})"
