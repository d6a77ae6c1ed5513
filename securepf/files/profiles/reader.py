"""Reading a CSV file of profiles, step by step."""

import os
from contextlib import AbstractContextManager
from pathlib import Path

from securepf.arrays import Floats
from securepf.errors import InputError, within
from securepf.files.profiles import doubts, long_form, placing, powers, timeline, units
from securepf.files.profiles.bus_tables import Meter, read_meters
from securepf.files.profiles.file import MOST_CELLS, ProfileFile
from securepf.files.profiles.header import read_headed
from securepf.files.profiles.headings import Heading, parse, roles
from securepf.files.profiles.stamps import HOUR
from securepf.files.profiles.table import Table, wide
from securepf.files.profiles.timeline import Timeline
from securepf.files.spreadsheet import Sheet
from securepf.grid.model import Grid, Profiles

_FEWEST_TIMES = 3


def read_profiles(source: str | os.PathLike[str] | ProfileFile, grid: Grid) -> Profiles:
    file = source if isinstance(source, ProfileFile) else ProfileFile(source)
    path, warnings = Path(file.path), list[str]()
    meters = read_meters(Path(file.meters), grid) if file.meters else {}
    table = _table(read_headed(file, grid, meters, warnings), file, meters, grid, warnings)
    with _in_header(table.sheet):
        headings = _headings(table, meters)
        columns = placing.meaning(headings, file.columns, meters, grid)
        buses = placing.targets(headings, columns, meters, grid)
    _check_rows(path, len(table.values), grid)
    plain = columns == "buses" and all(heading.is_plain for heading in headings)
    times = _in_mw(table, headings, file, plain, warnings)
    _check_rows(path, count := len(times.values), grid)
    with _in_header(table.sheet):
        if plain and not file.columns:
            placing.check_sizes(headings, times.values, grid)
        demand, supply = placing.powers(headings, buses, times.values, columns, grid)
    with within(str(path)):
        loads, generation = (
            powers.loads(grid, demand, count),
            powers.generation(grid, supply, count),
        )
    nominal = powers.nominal_loads(grid)
    warnings += [*doubts.of_loads(grid, demand.p, nominal), *doubts.of_generation(grid, supply.p)]
    if plain and not file.columns and not any(heading.names for heading in headings):
        warnings += doubts.of_numbers(grid, demand.p, nominal)
    if absent := sorted(meters.keys() - {heading.name for heading in headings}):
        warnings.append(f"it has no values for these of --meters: {', '.join(absent)[:200]}")
    said = tuple(f"{path}: {text}" for text in warnings)
    return Profiles(loads, said, generation, times.hours, times.days, label=path.name)


def _in_header(sheet: Sheet) -> AbstractContextManager[None]:
    return within(f"{sheet.path}, line {sheet.header_line}")


def _table(
    sheet: Sheet, file: ProfileFile, meters: dict[str, Meter], grid: Grid, warnings: list[str]
) -> Table:
    if long_form.fits(sheet.header):
        return long_form.widened(sheet, bool(meters), warnings)
    times, listed = roles(sheet.header, meters)
    listed = listed or [len(sheet.header) - 1]  # with times alone, the last should be a bus
    with _in_header(sheet):  # a faulty heading says more than the cells under it would
        placing.meaning([parse(sheet.typed[i], meters) for i in listed], file.columns, meters, grid)
    return wide(sheet, times, listed, MOST_CELLS // len(grid.network), file.fill_gaps)


def _headings(table: Table, meters: dict[str, Meter]) -> list[Heading]:
    """A row of units may be all that tells Q from P."""
    found = []
    for i in table.listed:
        heading = placing.with_kind(parse(table.sheet.typed[i], meters), meters)
        if i in table.below and units.is_reactive(table.below[i].unit):
            heading = heading._replace(words=(*heading.words, "reactive"))
        found.append(heading)
    return found


def _check_rows(path: Path, count: int, grid: Grid) -> None:
    if count < _FEWEST_TIMES:
        raise InputError(f"{path}: a profile needs {_FEWEST_TIMES} or more rows, not {count}")
    if count > (most := MOST_CELLS // len(grid.network)):
        raise InputError(f"{path}: more than the limit of {most:,} rows for a grid of this size")


def _in_mw(
    table: Table, headings: list[Heading], file: ProfileFile, plain: bool, warnings: list[str]
) -> Timeline:
    """In the order of time. Shapes become factors, and not MW."""
    sheet, shapes = table.sheet, file.columns == "shapes"
    columns = {i: _said(table, i, h) for i, h in zip(table.listed, headings, strict=True)}
    if shapes and file.unit:
        raise InputError("shapes are factors of the case's loads, so they take no --profile-unit")
    symbols = [] if shapes else units.of_powers(sheet, columns, file.unit, plain, warnings)
    energy = any(map(units.is_energy, symbols))
    with within(str(sheet.path)):
        if plain and not energy and file == ProfileFile(file.path):
            times = timeline.as_listed(table, warnings)
        else:
            times = timeline.in_order(table, file.fill_gaps, warnings)
        if energy and not times.step:
            raise InputError("an energy needs evenly spaced times, such as 2024-01-31 18:45")
    hours = (times.step or HOUR) / HOUR
    factors = (
        units.of_shapes(sheet, columns) if shapes else [units.in_mw(s, hours) for s in symbols]
    )
    values: Floats = times.values * factors
    return times._replace(values=values)


def _said(table: Table, i: int, heading: Heading) -> units.Column:
    said = [units.Said(table.sheet.header_line, heading.typed[:40], u) for u in heading.units]
    return units.Column([*said, table.below[i]] if i in table.below else said, heading.reactive)
