"""Finding a profile's header among titles and rows, or making one for a file that has none."""

import re
from collections.abc import Container
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.files.profiles import doubts, long_form, units
from securepf.files.profiles.file import MOST_CELLS, ProfileFile
from securepf.files.profiles.headings import NOT_A_BUS, PLAIN, TIME, parse, roles
from securepf.files.spreadsheet import NUMBER, Sheet, find_sheet, read_lines
from securepf.files.text import MEGABYTE
from securepf.grid.model import Grid

_MOST_BYTES = 256 * MEGABYTE  # a year of 100 meters, with every digit, is over the usual limit
_WANTED = "a column a bus, such as 4, bus 4 or dso:1/45"
_NO_HEADER = "this holds loads, and no header above it names their buses; head each like 'bus 4'"
_STAMP = re.compile(r"(\d+:\d\d|\d+[-/.]\d+[-/.]\d)[-+\d:./ tzapm]*")  # a time of day, or a date


def read_headed(
    file: ProfileFile, grid: Grid, meters: Container[str], warnings: list[str]
) -> Sheet:
    path = Path(file.path)
    lines = read_lines(path, _MOST_BYTES)
    # The later tests find a header that names no bus, so that the refusal can quote it.
    tests = _is_header, _starts_with_time, lambda cells: len(cells) > 1, bool
    sheet = find_sheet(path, lines, _WANTED, *tests)
    worded = _worded(path, lines, meters, file.columns == "shapes")
    if worded and (long_form.fits(worded.header) or not _lists_buses(sheet)):
        return worded
    if _is_data(sheet.header):
        return _headed(sheet, grid, warnings)
    if fault := _title_fault(sheet):
        raise fault
    return sheet


def _lists_buses(sheet: Sheet) -> bool:
    """Such a header comes first, since a title above it may have any words."""
    listed = [sheet.header[i] for i in roles(sheet.header)[1]]
    return bool(listed) and all(map(PLAIN.fullmatch, listed)) and not _title_fault(sheet)


def _worded(path: Path, lines: list[str], meters: Container[str], shapes: bool) -> Sheet | None:
    """Under a header that says more than buses' numbers, if there is one."""

    def known(cell: str) -> bool:
        heading = parse(cell, meters)
        if heading.name in meters or (heading.number and (heading.words or heading.names)):
            return True
        return bool({"pload", "qload"} & set(heading.words) or (shapes and cell[:1].isalpha()))

    def timed(cells: list[str]) -> bool:
        if not any(map(TIME.match, cells)):
            return False
        return long_form.fits(cells) or any(known(cells[i]) for i in roles(cells, meters)[1])

    def untimed(cells: list[str]) -> bool:
        return len(cells) > 1 and all(map(known, cells[not cells[0] :]))

    with suppress(InputError):
        return find_sheet(path, lines, _WANTED, timed, untimed)
    with suppress(InputError):  # a lone heading could be a title, unless numbers follow it
        sheet = find_sheet(path, lines, _WANTED, lambda cells: len(cells) == 1 and known(cells[0]))
        if all(NUMBER.fullmatch(cells[0]) for _, cells in islice(sheet.rows(), 1)):
            return sheet
    return None


def _starts_with_time(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(TIME.match(cells[0]))


def _is_header(cells: list[str]) -> bool:
    """A faulty header must count too, or a row of whole numbers below it would be taken for one."""
    return any(map(PLAIN.fullmatch, cells)) or _is_data(cells)


def _is_data(cells: list[str]) -> bool:
    """Whether a row holds loads. One of whole numbers alone could list buses."""
    plain = all(NUMBER.fullmatch(cell) or _STAMP.fullmatch(cell) for cell in cells)
    buses = all(map(PLAIN.fullmatch, cells))
    return plain and not buses and len(cells) > 1 and any(map(NUMBER.fullmatch, cells))


def _headed(sheet: Sheet, grid: Grid, warnings: list[str]) -> Sheet:
    """For a file without a header, which is read only if its columns can mean one thing."""
    line, first = sheet.header_line, sheet.header
    listed = [i for i, cell in enumerate(first) if not _STAMP.fullmatch(cell)]
    sheet = sheet.headed([f"column {i + 1}" for i in range(len(first))])
    if len(sheet.above) > 1 or _has_units_above(sheet):
        raise _not_understood(sheet)
    rows = islice(sheet.numbers(listed), MOST_CELLS // len(first))
    buses = _fitting(np.array([np.array(row) for row in rows]), grid)
    if not buses:
        above = f" ({sheet.above[0][:40]!r} is taken for a title)" if sheet.above else ""
        raise sheet.fault(line, _NO_HEADER + above)
    warnings.append(f"it has no header, so its loads are taken for {doubts.shown(buses)}")
    titles = {i: f"bus {bus}" for i, bus in zip(listed[-len(buses) :], buses, strict=True)}
    return replace(sheet, typed=[titles.get(i, "time") for i in range(len(first))])


def _has_units_above(sheet: Sheet) -> bool:
    """Whether the line above is a row of units, under a line that may hold headings."""
    return len(sheet.titles) > 1 and units.is_unit(sheet.above[-1])


def _not_understood(sheet: Sheet) -> InputError:
    """For loads under headings of which none is a bus. A row of units may lie between."""
    line, text = sheet.titles[-1]
    if _has_units_above(sheet):
        line, text = sheet.titles[-2]
    cells = [cell.strip(' "') for cell in text.split(sheet.delimiter)]
    odd = next((cell for cell in cells if not TIME.match(cell.lower())), cells[-1])
    return sheet.fault(line, f"the heading {odd[:40]!r} {NOT_A_BUS}")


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


def _title_fault(sheet: Sheet) -> InputError | None:
    """Bare numbers under as many other headings, such as `P4,P5`, may be loads and not buses."""
    if any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in sheet.header):
        if len(sheet.above) == len(sheet.header):
            return _not_understood(sheet)
        return sheet.fault(sheet.header_line, _NO_HEADER)
    plain = not re.search("bus|node|dso", "".join(sheet.header)) and not sheet.header[0].isalpha()
    in_units = all(map(units.is_unit, sheet.above)) and len(sheet.titles) == 1
    if plain and not in_units and len(sheet.above) == len(sheet.header):
        cause = f"{sheet.above[-1][:40]!r} above it may be a title or a heading"
        return sheet.fault(sheet.header_line, f"{cause}; head each column like 'bus 4'")
    return None
