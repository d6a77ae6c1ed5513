"""Which buses each column is for, and how much of it each of them gets."""

from collections.abc import Iterator

import numpy as np

from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.files.profiles.bus_tables import Meter
from securepf.files.profiles.headings import NOT_A_BUS, Heading, parse
from securepf.files.profiles.powers import Powers, nominal_generation, nominal_loads
from securepf.grid import edit, names
from securepf.grid.model import Grid

_ASK = "give --profile-columns buses or areas, or map them to buses with --meters"
_AREAS = "its headings may be buses or areas; give --profile-columns buses or areas"


def with_kind(heading: Heading, meters: dict[str, Meter]) -> Heading:
    """With what the file of meters says that it measures."""
    if (meter := meters.get(heading.name)) is None:
        return heading
    own = parse(heading.name)
    if not meter.kind and (own.generated or own.reactive):
        raise InputError(
            f"the meter {heading.name[:40]!r} may not measure an active load; give the file in "
            "--meters a column kind, with load, generation or reactive load"
        )
    return heading._replace(words=(*heading.words, *parse(meter.kind).words))


def meaning(
    headings: list[Heading], given: str | None, meters: dict[str, Meter], grid: Grid
) -> str:
    """What the columns are: buses, areas, shapes or meters."""
    if meters and given == "areas":
        raise InputError("--meters maps to buses, so it cannot go with --profile-columns areas")
    if meters or given == "shapes":
        return "shapes" if given == "shapes" else "meters"
    for heading in headings:
        if heading.number is None:
            raise InputError(f"the heading {heading.typed[:40]!r} {NOT_A_BUS}")
        if not (given or heading.names or heading.is_plain):
            raise InputError(f"the number in {heading.typed[:40]!r} may not be a bus's; {_ASK}")
    if _are_areas(headings, grid) and not given:
        numbers = _numbers(headings)
        if numbers == set(grid.areas.of_bus.values()) or numbers - nominal_loads(grid).keys():
            raise InputError(_AREAS)
    said = {heading.names or given or "buses" for heading in headings}
    if len(said) > 1 or given not in (None, *said):
        raise InputError("its headings and --profile-columns must all name buses, or all areas")
    return said.pop()


def check_sizes(headings: list[Heading], mw: Floats, grid: Grid) -> None:
    """Bare numbers of some areas are taken for buses, unless the loads are of those areas' size."""
    if not _are_areas(headings, grid):
        return
    nominal, numbers = nominal_loads(grid), _numbers(headings)
    of_buses = sum(abs(nominal[bus].real) for bus in numbers)
    of_areas = sum(abs(nominal[bus].real) for area in numbers for bus in _members(grid, area))
    mean = np.abs(mw).mean(axis=0).sum()
    if mean > max(3 * of_buses, of_areas / 5):
        raise InputError(_AREAS)


def _numbers(headings: list[Heading]) -> set[int]:
    return {names.number(heading.number) for heading in headings if heading.number}


def _are_areas(headings: list[Heading], grid: Grid) -> bool:
    areas = set(grid.areas.of_bus.values())
    return len(areas) > 1 and not any(h.names for h in headings) and _numbers(headings) <= areas


def _members(grid: Grid, area: int) -> list[int]:
    of_bus = grid.areas.of_bus
    return [bus for bus in nominal_loads(grid) if of_bus.get(edit.standing_for(grid, bus)) == area]


def targets(
    headings: list[Heading], columns: str, meters: dict[str, Meter], grid: Grid
) -> list[list[int]]:
    """The buses of each column."""
    known = nominal_loads(grid)
    alone = len({heading.name for heading in headings}) == 1
    found = []
    for heading in headings:
        says = heading.names if columns == "shapes" else columns
        if meters:
            found.append(_of_meter(heading, meters, columns))
        elif heading.number and says == "buses":
            found.append([_bus(heading, heading.number, grid, known)])
        elif heading.number and says == "areas":
            if not (members := _members(grid, names.number(heading.number))):
                raise InputError(f"{grid.name} has no area {heading.number}")
            found.append(members)
        elif alone and not heading.number and not heading.generated:
            found.append([bus for bus, load in known.items() if load])
        else:
            raise InputError(f"say which buses follow {heading.typed[:40]!r}, with --meters")
    _check_pairs(headings, columns, found)
    return found


def _of_meter(heading: Heading, meters: dict[str, Meter], columns: str) -> list[int]:
    if heading.name not in meters and columns == "shapes":
        return []  # a library has more shapes than one case uses
    if heading.name not in meters:
        raise InputError(f"the file in --meters has no bus for {heading.typed[:40]!r}")
    if len(buses := meters[heading.name].buses) > 1 and columns != "shapes":
        raise InputError(f"the file in --meters puts {heading.name[:40]!r} at several buses")
    return buses


def _bus(heading: Heading, name: str, grid: Grid, known: dict[int, complex]) -> int:
    if (bus := names.number(name)) in known:
        return bus
    cause = f"{grid.name} has no bus {name} in service, for the heading {heading.typed.lower()!r}"
    if bus in grid.load_indices:
        cause += f"; if it is the net's load {bus}, head it 'bus {grid.load_indices[bus]}'"
    raise InputError(f"{cause}. --meters maps other names to buses")


def _check_pairs(headings: list[Heading], columns: str, buses: list[list[int]]) -> None:
    """Meters add up. Anything else has one P at most, and a Q only beside it."""
    seen: dict[tuple[str, bool, bool], Heading] = {}
    for heading, own in zip(headings, buses, strict=True):
        if heading.generated and heading.demanded:
            raise InputError(f"{heading.typed[:40]!r} may be a load or generation; name only one")
        owners = (
            [repr(heading.name)] if columns == "meters" else [f"bus {names.label(b)}" for b in own]
        )
        for owner in owners:
            if (key := (owner, heading.generated, heading.reactive)) in seen:
                both = f"{seen[key].typed[:40]!r} and {heading.typed[:40]!r}"
                raise InputError(f"{owner} has two columns, {both}")
            seen[key] = heading
    for (owner, generated, _), heading in seen.items():
        if (owner, generated, False) not in seen:
            cause = f"{heading.typed[:40]!r} names a reactive power"
            raise InputError(f"{cause}, and {owner} has no column for the active one")


def powers(
    headings: list[Heading], buses: list[list[int]], values: Floats, columns: str, grid: Grid
) -> tuple[Powers, Powers]:
    """The loads and the generation."""
    found = Powers({}, {}), Powers({}, {})
    nominal = nominal_loads(grid), nominal_generation(grid)
    for heading, own, column in zip(headings, buses, values.T, strict=True):
        sizes = {bus: nominal[heading.generated][bus] for bus in own}
        part = found[heading.generated][heading.reactive]
        for bus, share in _shares(heading, sizes, columns):
            part[bus] = part[bus] + share * column if bus in part else share * column
        if columns == "shapes" and not heading.reactive and not _has_q(heading, headings):
            found[heading.generated].q.update(
                {bus: s.imag * column for bus, s in sizes.items() if s}
            )
    if columns == "meters":
        _check_whole_q(headings, buses)
    return found


def _has_q(heading: Heading, headings: list[Heading]) -> bool:
    same = (h for h in headings if (h.name, h.generated) == (heading.name, heading.generated))
    return any(h.reactive for h in same)


def _check_whole_q(headings: list[Heading], buses: list[list[int]]) -> None:
    """The Q of some of a bus's meters would pass for that of all."""
    pairs = list(zip(headings, buses, strict=True))
    with_q = {(own[0], h.generated) for h, own in pairs if h.reactive}
    for heading, own in pairs:
        if (own[0], heading.generated) in with_q and not _has_q(heading, headings):
            raise InputError(f"{heading.name[:40]!r} has no Q, but another meter at its bus has")


def _shares(
    heading: Heading, sizes: dict[int, complex], columns: str
) -> Iterator[tuple[int, float]]:
    if columns in ("buses", "meters"):
        yield from dict.fromkeys(sizes, 1.0).items()
        return
    total = sum(sizes.values())
    if sizes and not total.real:
        what = "generation" if heading.generated else "load"
        raise InputError(f"the case has no active {what} for {heading.typed[:40]!r} to scale")
    for bus, size in sizes.items():
        if size and columns == "shapes":
            yield bus, size.imag if heading.reactive else size.real
        elif size:
            by_q = heading.reactive and total.imag
            yield bus, size.imag / total.imag if by_q else size.real / total.real
