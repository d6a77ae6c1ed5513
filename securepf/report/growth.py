"""Recovery against the rounds that an adversary watches, and against the digits that are sent."""

import math
from collections.abc import Callable, Iterator, Sequence

from securepf.privacy.slopes.curves import Growth, Points
from securepf.report import symbols
from securepf.report.canvas import COLUMN, FAINT, INK, QUIET, WHITE, Canvas, Pen
from securepf.report.cells import ratio
from securepf.report.outcomes import NOTICEABLE
from securepf.report.symbols import ACCENT, SMALL
from securepf.report.wording import named
from securepf.studies.details import Recovered

_LEFT = 26.0
_RIGHT = COLUMN - 10
_HEIGHT = 78.0
_LINEAR = 12  # rounds, beyond which the axis is logarithmic
_FLOOR = Pen(INK, 0.7, dashes=(1, 1.5))
# For a tap and for an insider: the line, the marker, its radius and its pen.
_TAP = Pen(QUIET, 0.8, dashes=(3, 2)), "square", 2.4, Pen(QUIET, 0.6, WHITE)
_INSIDER = Pen(ACCENT, 1.1), "disc", 1.6, symbols.solid(ACCENT)

_Series = list[tuple[Recovered, Growth]]


def by_rounds(
    name: str, adversaries: Sequence[Recovered], rounds: int, notes: Sequence[str]
) -> Canvas:
    """`rounds` is the length of the run."""
    series = _series(adversaries)
    last = max(rounds, 2, *(growth.by_rounds[-1][0] for _, growth in series))
    scale: Callable[[float], float] = math.log if last > _LINEAR else float
    ticks: Sequence[int] = range(1, last + 1)
    if last > _LINEAR:
        multiples = (1, 3) if last < 1000 else (1,)
        steps = [m * 10**k for k in range(len(str(last))) for m in multiples]
        ticks = [step for step in steps if step <= last]
    more = [
        f"Rounds after {counted:,} are extrapolated."
        for counted in {growth.counted for _, growth in series}
        if counted
    ]
    if any(growth.by_rounds[0][0] > 1 for _, growth in series):
        more.append("A curve starts with the first number that depends on a secret.")

    def points(growth: Growth) -> Points:
        return [*growth.by_rounds, (last, growth.by_rounds[-1][1])]

    def place(x: float) -> float:
        return (scale(max(x, 1)) - scale(1)) / (scale(last) - scale(1))

    canvas = symbols.titled(f"Recovery as the rounds of {name} pass", COLUMN)
    _chart(canvas, series, points, place, ticks, "rounds watched", "floor")
    return symbols.footnote(canvas, [*_limits(series), *more, *notes])


def by_digits(name: str, adversaries: Sequence[Recovered], notes: Sequence[str]) -> Canvas:
    series = _series(adversaries)
    most = max(growth.by_digits[-1][0] for _, growth in series)
    canvas = symbols.titled(f"Recovery if {name} sent fewer digits", COLUMN)
    label = "significant digits of each number"
    floor = f"floor at {most} digits"

    def place(x: float) -> float:
        return (x - 1) / max(most - 1, 1)

    _chart(canvas, series, lambda growth: growth.by_digits, place, range(1, most + 1), label, floor)
    modelled = "Rounding is modelled as noise on the same run, which might not converge with it."
    return symbols.footnote(canvas, [*_limits(series), modelled, *notes])


def _series(adversaries: Sequence[Recovered]) -> _Series:
    return [(one, one.growth) for one in adversaries if one.growth]


def _understates(one: Recovered, growth: Growth) -> bool:
    """Whether the whole view gives more than the curve, which follows only real numbers."""
    return (one.recovery or 0) > growth.by_rounds[-1][1] + NOTICEABLE


def _limits(series: _Series) -> Iterator[str]:
    for one, growth in series:
        if _understates(one, growth):
            whole = f"the whole view of {named(one.who)} gives {ratio(one.recovery)}"
            yield f"The curve follows real numbers only, and {whole}."


def _chart(
    canvas: Canvas,
    series: _Series,
    points: Callable[[Growth], Points],
    place: Callable[[float], float],
    ticks: Sequence[int],
    label: str,
    floor: str,
) -> None:
    """`place` takes a value to its share of the horizontal axis."""
    bottom = canvas.height + 4 + _HEIGHT

    def at(x: float, y: float) -> tuple[float, float]:
        return _LEFT + 5 + place(x) * (_RIGHT - _LEFT - 5), bottom - y * _HEIGHT

    for level in (0, 0.5, 1):
        y = bottom - level * _HEIGHT
        canvas.line([(_LEFT, y), (_RIGHT + 4, y)], Pen(FAINT, 0.5))
        canvas.words((_LEFT - 3, y), f"{level:g}", "end", SMALL)
    canvas.words((5, bottom - _HEIGHT / 2), "recovery", "middle", upwards=True)
    canvas.line([(_LEFT, bottom + 4), (_RIGHT + 4, bottom + 4)], Pen())
    for tick in ticks:
        x = at(tick, 0)[0]
        canvas.line([(x, bottom + 4), (x, bottom + 6)], Pen())
        canvas.words(
            (min(x, COLUMN - 15) if tick > 999 else x, bottom + 11), f"{tick:,}", "middle", SMALL
        )
    canvas.words(((_LEFT + _RIGHT) / 2, bottom + 20), label, "middle")
    canvas.height = bottom + 26
    keys = []
    for one, growth in series:
        line, shape, radius, pen = _TAP if one.who.is_tap else _INSIDER
        canvas.line([at(*point) for point in points(growth)], line)
        for x, y in dict(points(growth)).items():
            symbols.marker(canvas, at(x, y), shape, radius, pen, f"{x:,}: {ratio(y)}")
        name = named(one.who)
        if one.may_be_more or _understates(one, growth):
            name += ", at least"
        keys.append(symbols.line_key(line, name, shape, pen))
        if one.floor:
            y = bottom - one.floor * _HEIGHT
            canvas.line([(_LEFT, y), (_RIGHT + 4, y)], _FLOOR)
            keys.append(symbols.line_key(_FLOOR, f"its {floor}"))
    symbols.legend(canvas, keys)
