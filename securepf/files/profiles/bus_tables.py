"""The small CSV files beside profiles: which bus each meter is at, and each bus's traits."""

import os
import re
from collections.abc import Container
from pathlib import Path
from typing import NamedTuple

import numpy as np

from securepf.arrays import Floats
from securepf.files.profiles.headings import REMARK, is_quantity, parse
from securepf.files.profiles.long_form import METER
from securepf.files.profiles.powers import nominal_loads
from securepf.files.spreadsheet import BUS, Sheet, read_sheet
from securepf.grid import edit, names
from securepf.grid.model import Grid

_ANSWERS = {
    "yes|y|true|1": 1.0,
    "no|n|false|0": 0.0,
    r"|\?|unknown|n/?a|nan": np.nan,
}


class Meter(NamedTuple):
    buses: list[int]  # a shape may have several
    kind: str  # such as "generation", or empty


def read_meters(path: Path, grid: Grid) -> dict[str, Meter]:
    sheet = read_sheet(path, "the columns meter and bus", _has_bus_and_more)
    at, known = _bus_column(sheet), nominal_loads(grid)
    kind = _columns(sheet.header, "kind")
    others = [i for i, cell in enumerate(sheet.header) if cell and i not in (at, *kind)]
    ranked = (_columns(sheet.header, name) for name in (r"(meter|profile|shape)\w*", METER))
    named = next(filter(None, ranked), others)
    if len(named) != 1:
        raise sheet.fault(sheet.header_line, "head one column meter, and one bus")
    found: dict[str, Meter] = {}
    for line, cells in sheet.rows():
        name, said = cells[named[0]], cells[kind[0]] if kind else ""
        if not name:
            raise sheet.fault(line, "the meter has no name")
        if said and not is_quantity(said):
            raise sheet.fault(line, f"the kind must be load or generation, not {said[:40]!r}")
        meter = found.setdefault(name, Meter([], said))
        if meter.kind != said:
            raise sheet.fault(line, f"{name[:40]!r} is of two kinds")
        if (bus := _bus(sheet, line, cells[at], grid, known)) not in meter.buses:
            meter.buses.append(bus)
    if not found:
        raise sheet.fault(sheet.header_line, "no meter is listed below it")
    return found


def read_traits(path: str | os.PathLike[str], grid: Grid) -> dict[str, Floats]:
    """By each trait's heading in lower case: for each bus position 1, 0, or NaN if unknown."""
    sheet = read_sheet(Path(path), "a column bus, and one for each trait", _has_bus_and_more)
    at, known, position = _bus_column(sheet), nominal_loads(grid), grid.network.positions()
    listed = [i for i, c in enumerate(sheet.header) if c and i != at and not REMARK.fullmatch(c)]
    found = {sheet.header[i]: np.full(len(position), np.nan) for i in listed}
    if not listed or len(found) < len(listed):
        raise sheet.fault(sheet.header_line, "give each trait one column, with its own heading")
    for line, cells in sheet.rows():
        bus = edit.standing_for(grid, _bus(sheet, line, cells[at], grid, known))
        for i, trait in zip(listed, found.values(), strict=True):
            answer = _answer(sheet, line, i, cells[i])
            if answer == 1 - trait[position[bus]]:
                cause = f"bus {names.label(bus)} has both yes and no under {sheet.typed[i]!r}"
                raise sheet.fault(line, cause)
            trait[position[bus]] = np.fmax(trait[position[bus]], answer)
    return found


def _answer(sheet: Sheet, line: int, column: int, cell: str) -> float:
    for pattern, answer in _ANSWERS.items():
        if re.fullmatch(pattern, _whole(cell)):
            return answer
    cause = f"under {sheet.typed[column]!r}, {cell[:40]!r} is not yes, no, 1, 0 or empty"
    raise sheet.fault(line, cause)


def _whole(cell: str) -> str:
    """2 for 2.0, and for 2.000e+00 as numpy saves it. 2.000 could be two thousand."""
    if re.fullmatch(r"[0-9](\.[0-9]+)?e\+?[0-9]{1,2}", cell) and float(cell).is_integer():
        return str(int(float(cell)))
    return re.sub(r"[.,]00?$", "", cell)


def _columns(header: list[str], pattern: str) -> list[int]:
    return [i for i, cell in enumerate(header) if re.fullmatch(f"(?:# *)?(?:{pattern})", cell)]


def _has_bus_and_more(cells: list[str]) -> bool:
    return len(cells) > 1 and bool(_columns(cells, BUS))


def _bus_column(sheet: Sheet) -> int:
    first, *more = _columns(sheet.header, BUS)
    if more:
        raise sheet.fault(sheet.header_line, "two columns are called bus")
    return first


def _bus(sheet: Sheet, line: int, cell: str, grid: Grid, known: Container[int]) -> int:
    heading = parse(_whole(cell))
    if heading.number is None or heading.words or heading.names == "areas":
        raise sheet.fault(line, f"{cell[:40]!r} is not a bus, such as 4 or dso:1/45")
    if (bus := names.number(heading.number)) not in known:
        raise sheet.fault(line, f"{grid.name} has no bus {heading.number} in service")
    return bus
