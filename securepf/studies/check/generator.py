"""Solvable grids, made by a series of choices.

The choices may come from hypothesis or from a seeded generator. The first option of each is the
plainest, so that hypothesis shrinks towards a few buses with round numbers.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Protocol, TypeVar

from securepf.errors import InputError
from securepf.grid.model import PQ, PV, REF
from securepf.studies.check.sketch import Bus, Line, Sketch

T = TypeVar("T")


class Choose(Protocol):
    def __call__(self, options: Sequence[T], /) -> T: ...


BASES = (100, 10, 1, 250, 1000)
_PD = (10, 5, 2, 3, 4, 6, 7, 8, 9, 11, 12, 0)
_QD = (0, 1, 2, 3, 4, -1, -2)
_PG = (20, 15, 25, 18, 1)
_VM = (1, 1.02, 1.01, 1.03, 0.99)
_SLACK_DEG = (0, 30, -10)
_R = (0.01, 0.02, 0.03, 0.015, 0.025)
_X = (0.1, 0.08, 0.12, 0.06, 0.07, 0.09, 0.11)
_OF_LINES = {  # by feature: a field, and the values that give a line that feature
    "taps": ("tap", (0.95, 1.05, 0.97, 1.03)),
    "shifts": ("shift_deg", (3, -3, 2, -2)),
    "charging": ("b", (0.05, 0.02, 0.04)),
}
_GS = (2, 1)
_BS = (5, 2, -3)
_LARGE = 100  # buses


@dataclass(frozen=True)
class Family:
    """Which grids to make."""

    least: int  # buses
    most: int
    # By feature, and for "unordered": True for every grid, False for none, and None for some.
    wanted: Mapping[str, bool | None]
    areas: tuple[int, int] = (1, 1)  # the fewest and the most
    bases: Sequence[float] = BASES

    def __post_init__(self) -> None:
        if not 2 <= self.least <= self.most:
            raise InputError("a grid needs at least 2 buses, and min_buses cannot pass max_buses")
        if not 1 <= self.areas[0] <= min(self.areas[1], self.most):
            raise InputError(f"cannot divide up to {self.most} buses into {self.areas[0]} areas")
        if not all(0 < base < float("inf") for base in self.bases):
            raise InputError("base_mva must be a positive number")
        if self.wanted["meshes"] is False and self.wanted["parallel_lines"]:
            raise InputError("parallel lines close a loop, so they cannot go with meshes=False")
        needed = _room_for(self.always)
        if needed > self.most:
            raise InputError(f"those features need {needed} buses, and max_buses is {self.most}")

    @property
    def always(self) -> set[str]:
        return {name for name, wanted in self.wanted.items() if wanted}

    @property
    def allowed(self) -> set[str]:
        barred = {"parallel_lines"} if self.wanted["meshes"] is False else set()
        return {name for name, wanted in self.wanted.items() if wanted is not False} - barred


def _room_for(has: set[str]) -> int:
    """How many buses a grid with these features needs."""
    main = 3 if "meshes" in has or {"pv_buses", "several_slacks"} <= has else 2
    return main + 2 if "islands" in has else main


def generate(choose: Choose, family: Family) -> Sketch:
    has = family.always
    for name in sorted(family.allowed - has):
        if choose((False, True)) and _room_for(has | {name}) <= family.most:
            has.add(name)
    sketch, main = _forest(choose, family, has)
    sketch = _equipped(choose, _looped(choose, sketch, main, has), main, has)
    sketch = _divided(choose, sketch, *family.areas)._replace(base_mva=choose(family.bases))
    if "unordered" in has:
        sketch = _shuffled(choose, sketch)
    # A large grid seldom carries its full load, and finding that out is the slowest step here.
    for _ in range((len(sketch.buses) // _LARGE).bit_length()):
        sketch = _lightened(sketch)
    while not sketch.solvable():
        sketch = _lightened(sketch)
    return sketch


def _forest(choose: Choose, family: Family, has: set[str]) -> tuple[Sketch, int]:
    """A tree of buses numbered from 1, which is its slack, and the size of that tree. A second
    island, if any, is a slack and one load."""
    apart = 2 if "islands" in has else 0
    least = max(family.least, family.areas[0], _room_for(has)) - apart
    most = family.most - apart
    buses = [_slack(choose, 1)]
    lines = []
    n = 1
    # Asking before each bus lets hypothesis delete one. At these odds, all sizes are as likely.
    while n < most and (n < least or choose(range(most - n + 1))):
        buses.append(Bus(n + 1, PQ, choose(_PD), choose(_QD)))
        lines.append(_line(choose, choose(range(1, n + 1)), n + 1))
        n += 1
    if apart:
        buses += [_slack(choose, n + 1), Bus(n + 2, PQ, choose(_PD), choose(_QD))]
        lines.append(_line(choose, n + 1, n + 2))
    return Sketch(tuple(buses), tuple(lines)), n


def _slack(choose: Choose, number: int) -> Bus:
    return Bus(number, REF, choose((0, 5)), vm=choose(_VM), va_deg=choose(_SLACK_DEG))


def _line(choose: Choose, one: int, other: int) -> Line:
    return Line(*choose(((one, other), (other, one))), choose(_R), choose(_X))


def _some(choose: Choose, options: Sequence[T]) -> list[T]:
    """One of them, and about a quarter of the rest."""
    first = choose(options)
    return [one for one in options if choose((False, False, False, True)) or one == first]


def _looped(choose: Choose, sketch: Sketch, main: int, has: set[str]) -> Sketch:
    joined = {(min(line[:2]), max(line[:2])) for line in sketch.lines}
    pairs = []
    if "meshes" in has:
        free = [pair for pair in combinations(range(1, main + 1), 2) if pair not in joined]
        for _ in range(choose(range(1, min(len(free), 1 + main // 3) + 1))):
            pairs.append(free.pop(choose(range(len(free)))))
    if "parallel_lines" in has:
        pairs.append(choose(sorted(joined)))
    return sketch._replace(lines=(*sketch.lines, *(_line(choose, *pair) for pair in pairs)))


def _equipped(choose: Choose, sketch: Sketch, main: int, has: set[str]) -> Sketch:
    """With generators, shunts and transformers."""
    loads = list(range(1, main))
    if "several_slacks" in has:
        first = sketch.buses[0]
        second = loads.pop(choose(range(len(loads))))
        angle = first.va_deg + choose((1, -1, 0))
        sketch = sketch.with_bus(second, kind=REF, vm=choose(_VM), va_deg=angle)
    if "pv_buses" in has:
        for i in _some(choose, loads):
            sketch = sketch.with_bus(i, kind=PV, pg=choose(_PG), vm=choose(_VM[1:]))
    if "shunts" in has:
        for i in _some(choose, loads or [0]):
            sketch = sketch.with_bus(i, gs=choose(_GS), bs=choose(_BS))
    for feature, (field, values) in _OF_LINES.items():
        if feature in has:
            for i in _some(choose, range(len(sketch.lines))):
                sketch = sketch.with_line(i, **{field: choose(values)})
    return sketch


def _divided(choose: Choose, sketch: Sketch, fewest: int, most: int) -> Sketch:
    """No area is empty, but one need not be connected."""
    count = choose(range(fewest, min(most, len(sketch.buses)) + 1))
    areas = list(range(1, count + 1))
    while len(areas) < len(sketch.buses):
        areas.insert(choose(range(len(areas) + 1)), choose(range(1, count + 1)))
    return sketch.with_buses(lambda bus: bus._replace(area=areas[bus.number - 1]))


def _shuffled(choose: Choose, sketch: Sketch) -> Sketch:
    """With the slack in any row, and numbers that have gaps and do not rise."""
    rows = list(sketch.buses)
    free = list(range(1, 12 * len(sketch.buses)))
    buses = [rows.pop(choose(range(len(rows)))) for _ in sketch.buses]
    numbers = [free.pop(choose(range(len(free)))) for _ in buses]
    if numbers == sorted(numbers):
        numbers.reverse()
    return sketch._replace(buses=tuple(buses)).renumbered(numbers)


def _lightened(sketch: Sketch) -> Sketch:
    """Halfway to a grid in which nothing flows, which is always solvable."""

    def bus(b: Bus) -> Bus:
        return b._replace(pd=b.pd / 2, qd=b.qd / 2, pg=b.pg / 2, gs=b.gs / 2, bs=b.bs / 2)

    def line(one: Line) -> Line:
        tap = round((one.tap + 1) / 2, 12)
        return one._replace(b=one.b / 2, tap=tap, shift_deg=one.shift_deg / 2)

    return sketch.with_buses(bus).with_lines(line)
