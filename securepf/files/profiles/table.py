"""A profile's numbers and times as they stand in the file, a row a time."""

import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.files.profiles import units
from securepf.files.spreadsheet import Sheet

FILL = "--fill-gaps fills gaps from the values around them"

_SUMMARY = re.compile(r"\b(totals?|sum(me)?|gesamt|mean|average|avg|median|maximum|minimum)\b")


class Table(NamedTuple):
    sheet: Sheet
    listed: list[int]  # the sheet's columns that `values` has
    below: dict[int, units.Said]  # their units, if a row has them
    values: Floats  # NaN in a gap
    time_headings: list[str]
    stamps: list[tuple[str, ...]]  # each row's cells under those


def wide(sheet: Sheet, times: list[int], listed: list[int], most: int, gaps: bool) -> Table:
    sheet, below = units.without_units_row(sheet, listed)
    stamps = [time for *_, time in time_cells(sheet, times)] if times else []
    numbers = sheet.numbers(listed, None if gaps else FILL)
    values = np.array([np.array(row) for row in islice(numbers, most + 1)])
    if gaps and not times and _has_empty_row(sheet):
        raise InputError(f"{sheet.path}: an empty row may be a gap; add a column of times")
    return Table(sheet, listed, below, values, [sheet.header[i] for i in times], stamps)


def time_cells(sheet: Sheet, times: list[int]) -> Iterator[tuple[int, list[str], tuple[str, ...]]]:
    """Each row's line, cells and time. A row of totals would pass for one more time."""
    timed = False
    for line, cells in sheet.rows():
        stamp = tuple(cells[i] for i in times)
        time = " ".join(stamp).strip()
        if _SUMMARY.search(time) or (timed and not time):
            raise sheet.fault(line, f"{time[:40]!r} is not a time; remove any row of totals")
        timed = bool(time)
        yield line, cells, stamp


def _has_empty_row(sheet: Sheet) -> bool:
    lines = [line for line, _ in sheet.rows()]
    return bool(lines) and lines[-1] - lines[0] >= len(lines)
