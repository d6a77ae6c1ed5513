"""From a grid that shows a fault to the simplest one that still does.

Each try is a whole run of a protocol, so this takes a few dozen steps that it knows to make sense
for a grid, where hypothesis would take hundreds of blind ones.
"""

import time
from collections.abc import Callable, Iterator

from securepf.grid.features import features
from securepf.grid.model import PQ, PV, REF
from securepf.studies.check.generator import Family
from securepf.studies.check.sketch import Bus, Line, Sketch

_SECONDS = 30  # after which the grid is left as far as it has come


def shrink(
    sketch: Sketch, fault: str, family: Family, fault_of: Callable[[Sketch], str | None]
) -> tuple[Sketch, str]:
    """The simplest grid of the family that is found to have a fault, and that fault."""
    deadline = time.monotonic() + _SECONDS
    tried = {sketch}
    while True:
        for candidate in _simpler(sketch):
            if time.monotonic() > deadline:
                return sketch, fault
            if candidate not in tried and _belongs(candidate, family):
                tried.add(candidate)
                if found := fault_of(candidate):
                    sketch = candidate
                    fault = found
                    break
        else:
            return sketch, fault


def _belongs(sketch: Sketch, family: Family) -> bool:
    return (
        len(sketch.buses) >= family.least
        and len({bus.area for bus in sketch.buses}) >= family.areas[0]
        and sketch.solvable()
        and set(features(sketch.grid().network)) <= family.allowed
    )


def _simpler(sketch: Sketch) -> Iterator[Sketch]:
    """First with fewer buses, then with fewer lines, then with simpler numbers."""
    for line in reversed(sketch.lines):
        yield _merged(sketch, line.target, line.source)
        yield _merged(sketch, line.source, line.target)
    for bus in sketch.buses:
        if bus.kind == REF:
            yield _without_island(sketch, bus.number)
    for i in reversed(range(len(sketch.lines))):
        yield sketch._replace(lines=sketch.lines[:i] + sketch.lines[i + 1 :])
    yield sketch._replace(base_mva=100)
    yield sketch._replace(buses=tuple(sorted(sketch.buses, key=lambda bus: bus.kind != REF)))
    yield sketch.renumbered(list(range(1, len(sketch.buses) + 1)))
    yield from _with_defaults(sketch)


def _merged(sketch: Sketch, gone: int, into: int) -> Sketch:
    """Without one bus. A neighbour takes over its lines, and its part as a slack."""
    (old,) = (bus for bus in sketch.buses if bus.number == gone)

    def successor(bus: Bus) -> Bus:
        if bus.number == into and old.kind == REF:
            return bus._replace(kind=REF, pg=0, vm=old.vm, va_deg=old.va_deg)
        return bus

    def moved(line: Line) -> Line:
        source, target = (into if end == gone else end for end in line[:2])
        return line._replace(source=source, target=target)

    return sketch._replace(
        buses=tuple(successor(bus) for bus in sketch.buses if bus is not old),
        lines=tuple(line for line in map(moved, sketch.lines) if line.source != line.target),
    )


def _without_island(sketch: Sketch, slack: int) -> Sketch:
    network = sketch.grid().network
    island = network.islands()
    gone = network.buses[island == island[network.positions()[slack]]].tolist()
    return sketch._replace(
        buses=tuple(bus for bus in sketch.buses if bus.number not in gone),
        lines=tuple(line for line in sketch.lines if line.source not in gone),
    )


def _with_defaults(sketch: Sketch) -> Iterator[Sketch]:
    """Each field is reset everywhere at once, which mostly works, and then in one row at a time."""
    of_buses = [{"kind": PQ, "pg": 0, "vm": 1, "va_deg": 0}]
    of_buses += [{k: v} for k, v in Bus._field_defaults.items() if k not in ("kind", "pg")]
    of_lines = [{k: v} for k, v in Line._field_defaults.items()]
    yield sketch.with_buses(lambda b: b._replace(kind=PQ, pg=0, vm=1) if b.kind == PV else b)
    for plain in of_buses[1:]:
        yield sketch._replace(buses=tuple(bus._replace(**plain) for bus in sketch.buses))
    for plain in of_lines:
        yield sketch._replace(lines=tuple(line._replace(**plain) for line in sketch.lines))
    for i in range(len(sketch.buses)):
        yield from (sketch.with_bus(i, **plain) for plain in of_buses)
    for i in range(len(sketch.lines)):
        yield from (sketch.with_line(i, **plain) for plain in of_lines)
