"""Load profiles: a CSV file with a column a bus and a row a time."""

import re
from collections.abc import Container
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from securepf.arrays import Complexes, Floats
from securepf.errors import InputError
from securepf.files import profile_doubts, profile_units
from securepf.files.profile_units import UNIT
from securepf.files.spreadsheet import BUS, NUMBER, Sheet, read_sheet
from securepf.grid import edit, names
from securepf.grid.model import Grid, Profiles

_FEWEST_TIMES = 3
_ROUNDING = 1e-9  # a P that is this share of its Q is what sums and differences left of zero
_MOST_CELLS = 50_000_000
_NO_HEADER = "this holds loads, and no header above it names their buses; head each like 'bus 4'"
_NOT_A_BUS = "is not a bus, such as 4, bus 4 (kW) or dso:1/45, or a column called time"

_BUS = re.compile(
    rf"(?P<word>{BUS}[ :_#-]*)?(?P<bus>(?:dso:\d{{1,6}}/)?\d{{1,16}})"
    # Without the word, the unit needs brackets, or a title's "630 kVA" would be a heading.
    rf"(?:(?(word)[ _,/-]*[(\[]?|[ ]*[(\[_]) *(?:in )?(?P<unit>{UNIT}) *[)\]]?)?",
    re.ASCII,
)
# Headings of time columns. The list is closed, so that a mistyped bus is never skipped as one.
_TIME = re.compile(
    r"(t|h|time\w*|date\w*|index|unnamed: 0|yr|hr|min|sec|doy|dow)\b"
    r"|(year|season|quarter|month|week|weekday|weekend|day|hour|minute|second"
    r"|step|period|interval|snapshot)s?(\b|_[a-z]|of)"
)
_STAMP = re.compile(r"(\d+:\d\d|\d+[-/.]\d+[-/.]\d)[-+\d:./ tzapm]*")  # a time of day, or a date
_REMARK = re.compile(r"(remark|comment|note|description)s?")
_SUMMARY = re.compile(r"\b(totals?|sum(me)?|gesamt|mean|average|avg|median|maximum|minimum)\b")


def read_profiles(path: Path, grid: Grid) -> Profiles:
    warnings: list[str] = []
    # The later tests find a header that names no bus, so that the refusal can quote it.
    tests = _is_header, _starts_with_time, lambda cells: len(cells) > 1, bool
    sheet = read_sheet(path, "a column a bus, such as 4, bus 4 or dso:1/45", *tests)
    if _is_data(sheet.header):
        sheet = _headed(sheet, grid, warnings)
    times = [i for i, cell in enumerate(sheet.header) if _TIME.match(cell) or not (i or cell)]
    listed = [i for i, c in enumerate(sheet.header) if i not in times and not _REMARK.fullmatch(c)]
    headings = _headings(sheet, listed)
    nominal = _nominal(grid)
    buses = _buses(sheet, list(headings.values()), grid, nominal)
    sheet, below = profile_units.without_units_row(sheet, listed)
    units = {i: heading["unit"] for i, heading in headings.items()}
    factors = profile_units.to_mw(sheet, units, below, warnings)
    _check_times(sheet, times)
    mw = dict(zip(buses, (_numbers(sheet, listed, grid) * factors).T, strict=True))
    _check_feeders(path, grid, mw, nominal)
    warnings += profile_doubts.of_loads(grid, mw, nominal)
    if not any(heading["word"] or "dso" in heading["bus"] for heading in headings.values()):
        warnings += profile_doubts.of_numbers(grid, mw, nominal)
    return Profiles(_loads(grid, mw, nominal), tuple(f"{path}: {text}" for text in warnings))


def _numbers(sheet: Sheet, listed: list[int], grid: Grid) -> Floats:
    path, most = sheet.path, _MOST_CELLS // len(grid.network)
    rows = [np.array(row) for row in islice(sheet.numbers(listed), most + 1)]
    if len(rows) < _FEWEST_TIMES:
        raise InputError(f"{path}: a profile needs {_FEWEST_TIMES} or more rows, not {len(rows)}")
    if len(rows) > most:
        raise InputError(f"{path}: more than the limit of {most:,} rows for a grid of this size")
    return np.array(rows)


def _nominal(grid: Grid) -> dict[int, complex]:
    """The case's load in MVA at each of the file's buses in service."""
    loads = dict(zip(grid.network.buses.tolist(), grid.load.tolist(), strict=True))
    for into in {part.into for part in grid.merged.values()} & loads.keys():
        loads |= edit.own_loads(grid, into)
    return {bus: load * grid.network.base_mva for bus, load in loads.items()}


def _loads(grid: Grid, mw: dict[int, Floats], nominal: dict[int, complex]) -> Complexes:
    """Buses that switches join add up, and those of them without a column keep their own load."""
    base, position = grid.network.base_mva, grid.network.positions()
    split = {grid.merged[bus].into for bus in mw if bus in grid.merged}
    times = len(next(iter(mw.values())))
    loads = np.full((times, len(grid.network)), np.nan, dtype=complex)
    loads[:, [position[into] for into in split]] = 0
    for bus, load in nominal.items():
        into = edit.standing_for(grid, bus)
        if into in split:
            loads[:, position[into]] += (_with_q(mw[bus], load) if bus in mw else load) / base
        elif bus in mw:
            loads[:, position[bus]] = _with_q(mw[bus] / base, grid.load[position[bus]])
    return loads


def _with_q(p: Floats, nominal: complex) -> Complexes:
    """At the nominal load's power factor. One with no P has none to go by, and keeps its Q."""
    if abs(nominal.real) <= _ROUNDING * abs(nominal.imag):
        return np.asarray(p + 1j * nominal.imag)
    return np.asarray(p * (1 + 1j * (nominal.imag / nominal.real)))


def _check_feeders(
    path: Path, grid: Grid, mw: dict[int, Floats], nominal: dict[int, complex]
) -> None:
    """A column scales an OpenDSS feeder's loads, so there must be some."""
    for bus, owner in zip(mw, names.owners(np.array(list(mw))), strict=True):
        if owner and grid.operators[owner].dss and mw[bus].any() and not nominal[bus].real:
            raise InputError(f"{path}: the OpenDSS feeder dso:{owner} has no active load to scale")


def _starts_with_time(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_TIME.match(cells[0]))


def _is_header(cells: list[str]) -> bool:
    """A faulty header must count too, or a row of whole numbers below it would be taken for one."""
    return any(map(_BUS.fullmatch, cells)) or _is_data(cells)


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds loads. One of whole numbers alone could list buses."""
    plain = all(NUMBER.fullmatch(cell) or _STAMP.fullmatch(cell) for cell in cells)
    buses = all(map(_BUS.fullmatch, cells))
    return plain and not buses and len(cells) > 1 and any(map(NUMBER.fullmatch, cells))


def _headed(sheet: Sheet, grid: Grid, warnings: list[str]) -> Sheet:
    """For a file without a header, which is read only if its columns can mean one thing."""
    line, first = sheet.header_line, sheet.header
    listed = [i for i, cell in enumerate(first) if not _STAMP.fullmatch(cell)]
    sheet = sheet.headed([f"column {i + 1}" for i in range(len(first))])
    if len(sheet.above) > 1 or _has_units_above(sheet):
        raise _not_understood(sheet)
    rows = islice(sheet.numbers(listed), _MOST_CELLS // len(first))
    buses = _fitting(np.array([np.array(row) for row in rows]), grid)
    if not buses:
        above = f" ({sheet.above[0][:40]!r} is taken for a title)" if sheet.above else ""
        raise sheet.fault(line, _NO_HEADER + above)
    warnings.append(f"it has no header, so its loads are taken for {profile_doubts.shown(buses)}")
    titles = {i: f"bus {bus}" for i, bus in zip(listed[-len(buses) :], buses, strict=True)}
    return replace(sheet, typed=[titles.get(i, "time") for i in range(len(first))])


def _has_units_above(sheet: Sheet) -> bool:
    """Whether the line above is a row of units, under a line that may hold headings."""
    return len(sheet.titles) > 1 and profile_units.is_unit(sheet.above[-1])


def _not_understood(sheet: Sheet) -> InputError:
    """For loads under headings of which none is a bus. A row of units may lie between."""
    line, text = sheet.titles[-1]
    if _has_units_above(sheet):
        line, text = sheet.titles[-2]
    cells = [cell.strip(' "') for cell in text.split(sheet.delimiter)]
    odd = next((cell for cell in cells if not _TIME.match(cell.lower())), cells[-1])
    return sheet.fault(line, f"the heading {odd[:40]!r} {_NOT_A_BUS}")


def _fitting(mw: Floats, grid: Grid) -> list[int]:
    """The buses of the last columns: all, or all that have a load. Empty, if there is doubt."""
    buses, loaded = grid.network.buses, grid.load.real != 0
    renumbered = grid.merged or grid.added or grid.left_out or grid.operators
    if renumbered or (np.diff(buses) < 0).any():  # the columns could follow either list
        return []
    if any(mw[:, 0].tolist() == listed.tolist() for listed in (buses, buses[loaded])):
        return []  # the table is transposed, with a row for each bus
    mw = mw[:, 1:] if _counts(mw[:, 0]) else mw
    if np.isin(mw[0], buses).all():  # a header after all, such as 2.0,3.0
        return []
    for chosen in (np.ones_like(loaded), loaded):
        if np.array_equal(mw.any(axis=0), loaded[chosen]):
            return list(buses[chosen].tolist())
    return []


def _counts(column: Floats) -> bool:
    """Whether it rises in equal steps, as hours do, though it may start again."""
    rises = (steps := np.diff(column))[steps > 0]
    return 2 * len(rises) > len(steps) and np.allclose(rises, rises[0], rtol=0.02)


def _headings(sheet: Sheet, listed: list[int]) -> dict[int, re.Match[str]]:
    _check_title(sheet)
    found = {}
    for i in listed or [len(sheet.header) - 1]:  # with times alone, the last should be a bus
        if not (match := _BUS.fullmatch(sheet.header[i])):
            raise sheet.fault(
                sheet.header_line, f"the heading {sheet.typed[i][:40]!r} {_NOT_A_BUS}"
            )
        found[i] = match
    return found


def _buses(
    sheet: Sheet, headings: list[re.Match[str]], grid: Grid, known: Container[int]
) -> list[int]:
    found = dict[int, None]()
    for heading in headings:
        name = heading["bus"]
        if (bus := names.number(name)) not in known:
            cause = f"{grid.name} has no bus {name} in service, for the heading {heading[0]!r}"
            if bus in grid.load_indices:
                cause += f"; if it is the net's load {bus}, head it 'bus {grid.load_indices[bus]}'"
            raise sheet.fault(sheet.header_line, cause)
        if bus in found:
            raise sheet.fault(sheet.header_line, f"bus {name} has two columns")
        found[bus] = None
    return list(found)


def _check_times(sheet: Sheet, times: list[int]) -> None:
    """A row of totals would pass for one more time."""
    timed = False
    for line, cells in sheet.rows() if times else ():
        time = " ".join(cells[i] for i in times).strip()
        if _SUMMARY.search(time) or (timed and not time):
            raise sheet.fault(line, f"{time[:40]!r} is not a time; remove any row of totals")
        timed = bool(time)


def _check_title(sheet: Sheet) -> None:
    """Bare numbers under as many other headings, such as `P4,P5`, may be loads and not buses."""
    if any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in sheet.header):
        if len(sheet.above) == len(sheet.header):
            raise _not_understood(sheet)
        raise sheet.fault(sheet.header_line, _NO_HEADER)
    plain = not re.search("bus|node|dso", "".join(sheet.header)) and not sheet.header[0].isalpha()
    units = all(map(profile_units.is_unit, sheet.above)) and len(sheet.titles) == 1
    if plain and not units and len(sheet.above) == len(sheet.header):
        cause = f"{sheet.above[-1][:40]!r} above it may be a title or a heading"
        raise sheet.fault(sheet.header_line, f"{cause}; head each column like 'bus 4'")
