"""A file with a row for each meter and time, turned into one with a column for each meter."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np

from securepf.errors import InputError
from securepf.files.profiles import units
from securepf.files.profiles.file import MOST_CELLS
from securepf.files.profiles.headings import AREA, is_quantity, roles
from securepf.files.profiles.table import Table, time_cells
from securepf.files.spreadsheet import BUS, NUMBERED, Sheet

_CALLED = rf"(?:{NUMBERED}|[ _-]*(?:name|code))"
METER = rf"(?:meter|household|house|home|customer|profile|shape|series|name|id|lclid){_CALLED}"
# The headings of a column that says whose a row is, best first, and what goes before its numbers.
_WHOSE = {METER: "", BUS: "bus ", AREA: "area ", "variable|column": ""}
_WHAT = re.compile("variable|quantity|kind|type|unit")
_ROW_NUMBER = ("", "index", "unnamed: 0")


def fits(header: list[str]) -> bool:
    times, listed = roles(header)
    return bool(times and _whose(header)) and any(is_quantity(header[i]) for i in listed)


def widened(sheet: Sheet, has_meters: bool, warnings: list[str]) -> Table:
    """Each new heading joins all that a row and its column say, as in `bus 4 P (kW)`."""
    header, (times, listed) = sheet.header, roles(sheet.header)
    times = [i for i in times if header[i] not in _ROW_NUMBER] or times
    whose = _whose(header)
    who, word = next((one for one in whose if one[1] == "bus " and not has_meters), whose[0])
    what = [i for i in listed if i != who and _WHAT.fullmatch(header[i])]
    measured = [i for i in listed if is_quantity(header[i])]
    if unused := [sheet.typed[i] for i in listed if i not in (*dict(whose), *what, *measured)]:
        warnings.append(f"these columns are not used: {', '.join(unused)[:200]}")
    sheet, below = units.without_units_row(sheet, measured)
    series: dict[tuple[str, ...], int] = {}
    rows: dict[tuple[tuple[str, ...], int], int] = {}
    seen, places = Counter[tuple[tuple[str, ...], int]](), []
    for line, cells, time in time_cells(sheet, times):
        if not cells[who]:
            raise sheet.fault(line, f"under {sheet.typed[who]!r}, the cell is empty")
        column = series.setdefault(tuple(cells[i] for i in (who, *what)), len(series))
        seen[time, column] += 1  # a time comes twice when clocks go back
        places.append((rows.setdefault((time, seen[time, column]), len(rows)), column))
    if len(rows) * len(series) * len(measured) > MOST_CELLS:
        raise InputError(f"{sheet.path}: its times by its meters are over {MOST_CELLS:,} cells")
    values = np.full((len(rows), len(series), len(measured)), np.nan)
    if places:
        values[tuple(np.transpose(places))] = list(sheet.numbers(measured, None))
    quantities = [f"{sheet.typed[i]} {below[i].text if i in below else ''}" for i in measured]
    typed = [
        " ".join(f"{word * name.isdecimal()}{name} {' '.join(said)} {quantity}".split())
        for name, *said in series
        for quantity in quantities
    ]
    wide = replace(sheet, typed=[*(sheet.typed[i] for i in times), *typed], lines=[])
    columns = list(range(len(times), len(wide.typed)))
    stamps = [time for time, _ in rows]
    flat = values.reshape(len(rows), len(typed))
    return Table(wide, columns, {}, flat, [header[i] for i in times], stamps)


def _whose(header: list[str]) -> list[tuple[int, str]]:
    return [
        (i, word)
        for pattern, word in _WHOSE.items()
        for i, cell in enumerate(header)
        if re.fullmatch(pattern, cell)
    ]
