"""Warnings for a load profile that can be read, but may not mean what its author meant."""

from collections.abc import Iterable, Iterator

from securepf.arrays import Floats
from securepf.grid import edit, names
from securepf.grid.model import Grid

_MOST_SHOWN = 12
_OTHER_UNIT = 200  # times the case's load, or that much less, is nearer to kW for MW than to a peak


def shown(buses: Iterable[int]) -> str:
    labels = [str(names.label(bus)) for bus in buses]
    more = ", ..." if len(labels) > _MOST_SHOWN else ""
    return f"{'bus' if len(labels) == 1 else 'buses'} {', '.join(labels[:_MOST_SHOWN])}{more}"


def of_loads(grid: Grid, mw: dict[int, Floats], nominal: dict[int, complex]) -> Iterator[str]:
    """`mw` has each listed bus's column, and `nominal` every bus's load in the case, in MVA."""
    yield from edit.standing_for_all(grid, mw).values()
    noted: dict[str, list[int]] = {}
    for bus in mw:
        if bus in grid.load_notes:
            noted.setdefault(grid.load_notes[bus], []).append(bus)
    for note, buses in noted.items():
        yield f"a column sets the whole demand at {shown(buses)}: {note}"
    if turned := [bus for bus, column in mw.items() if (column * nominal[bus].real < 0).any()]:
        yield (
            f"the load of {shown(turned)} has the other sign than in the case at some times, and "
            "then so has its Q; give generation its own column, like 'bus 4 generation'"
        )
    loaded = [bus for bus in mw if nominal[bus].real]
    peak = sum(abs(mw[bus]).max() for bus in loaded)
    usual = sum(abs(nominal[bus].real) for bus in loaded)
    if peak and not usual / _OTHER_UNIT < peak < usual * _OTHER_UNIT:
        yield f"its loads reach {peak:.4g} MW where the case has {usual:.4g} MW; check their unit"


def of_generation(grid: Grid, mw: dict[int, Floats]) -> Iterator[str]:
    slacks = set(grid.network.buses[grid.network.ref].tolist())
    if idle := [bus for bus in mw if edit.standing_for(grid, bus) in slacks]:
        yield f"the generation of {shown(idle)} has no effect, since a slack's is a result"
    if negative := [bus for bus, column in mw.items() if column.min() < 0 and column.max() <= 0]:
        yield f"the generation of {shown(negative)} is negative, so it draws power; check its sign"


def of_numbers(grid: Grid, mw: dict[int, Floats], nominal: dict[int, complex]) -> Iterator[str]:
    """For headings that are bare numbers, which may count loads and not buses."""
    idle = [bus for bus, column in mw.items() if column.any() and not nominal[bus]]
    unlisted = [bus for bus, load in nominal.items() if load.real and bus not in mw]
    causes = []
    if idle and unlisted:
        slacks = set(grid.network.buses[grid.network.ref].tolist())
        where = shown(idle) + (" (the slack)" if slacks.issuperset(idle) else "")
        causes.append(
            f"it puts load on {where}, where the case has none, and has no column for the load "
            f"of {shown(unlisted)}"
        )
    indices = grid.load_indices
    if mw.keys() == indices.keys() or (idle and mw.keys() <= indices.keys()):
        moved = [i for i in mw if indices[i] != i]
        causes += [f"the net's load {i} is at bus {indices[i]}" for i in moved[:1]]
    if causes:
        yield (
            "its headings are read as buses, but look like indices of loads, as pandapower writes "
            f"them: {'; '.join(causes)}. Head each column with its bus, like 'bus 4'"
        )
