"""A report's first figure: recovery against cost, with the floor and the accuracy."""

import math
from collections.abc import Sequence

import numpy as np
from scipy.optimize import isotonic_regression

from securepf.report import symbols, typeface
from securepf.report.canvas import COLUMN, FAINT, INK, QUIET, SIZE, WHITE, Canvas, Pen
from securepf.report.cells import marked, size, small
from securepf.report.outcomes import ACCURATE, Outcome
from securepf.report.symbols import ACCENT, SMALL
from securepf.report.wording import recovers

CAPTION = (
    "Further left is more private, and lower is cheaper. The line from a protocol's floor to its "
    "marker is what the protocol itself gives away."
)
_LEFT = 38.0  # where recovery is 0
_RIGHT = 128.0  # where it is 1
_NAMES = 150.0  # where names start
_ROOM = COLUMN - _NAMES - 30  # for a name
_LEADING = 9.0
_MOST_LINES = 60
_EXACT = Pen(WHITE, 0.3, INK)
_ROUGH = Pen(INK, 0.7, WHITE)
_FAILED = Pen(INK, 1)


def headline(outcomes: Sequence[Outcome]) -> Canvas | None:
    """None if nothing was analysed. Bytes go up the page, so each point has room for a name."""
    analysed = [o for o in outcomes if o.worst and o.worst.rounded >= 0 and o.bytes is not None]
    lines = np.cumsum([len(_name(one)) for one in analysed])
    fitting = analysed[: (lines <= _MOST_LINES).sum()]
    shown = sorted(fitting, key=_cost, reverse=True)
    if not shown:
        return None
    canvas = symbols.titled("Recovery against cost", COLUMN)
    heights = np.array([_LEADING * len(_name(one)) + 2 for one in shown])
    top = canvas.height + 14
    bottom = top + max(1.15 * heights.sum(), 110)
    low = math.floor(_cost(shown[-1]) - 0.05)
    high = math.ceil(_cost(shown[0]) + 0.05)
    ys = np.interp([_cost(one) for one in shown], [low, high], [bottom, top])
    _draw_axes(canvas, top, bottom, range(low, high + 1))
    in_degrees = any(one.error is not None for one in shown)
    canvas.words(
        (COLUMN - 1, top - 7), "angle error" if in_degrees else "error", "end", SMALL, QUIET
    )
    beside = _apart(ys, heights, top, bottom)
    for one, y, level in zip(shown, ys.tolist(), beside, strict=True):
        _draw_name(canvas, one, y, level)
    for one, y in sorted(zip(shown, ys.tolist(), strict=True), key=lambda pair: pair[0].accurate):
        _draw_point(canvas, one, y)
    canvas.height = bottom + 25
    symbols.legend(canvas, _keys(shown))
    return symbols.footnote(canvas, _notes(outcomes, analysed, shown))


def _cost(one: Outcome) -> float:
    return math.log10(max(one.bytes or 0, 1))


def _name(one: Outcome) -> list[str]:
    name = f"{one.name}*" if one.modelled else one.name
    return typeface.wrapped(marked(name, "~", one.estimated), SIZE, _ROOM)


def _x(recovery: float | None) -> float:
    return _LEFT + (recovery or 0) * (_RIGHT - _LEFT)


def _apart(wanted: np.ndarray, heights: np.ndarray, top: float, bottom: float) -> list[float]:
    """The levels nearest to those wanted at which labels of these heights do not overlap."""
    stacked = np.cumsum(heights) - heights / 2
    slack = isotonic_regression(wanted - stacked).x.clip(top, bottom - heights.sum())
    return list(map(float, slack + stacked))


def _draw_axes(canvas: Canvas, top: float, bottom: float, decades: range) -> None:
    for decade, y in zip(decades, np.linspace(bottom, top, len(decades)).tolist(), strict=True):
        canvas.line([(_LEFT - 6, y), (_LEFT - 4, y)], Pen())
        canvas.words((_LEFT - 7, y), size(10.0**decade), "end", SMALL)
    for share in (0, 0.5, 1):
        canvas.line([(_x(share), top), (_x(share), bottom + 2)], Pen(FAINT, 0.5))
        canvas.words((_x(share), bottom + 7), f"{share:g}", "middle", SMALL)
    canvas.line([(_LEFT - 4, top), (_LEFT - 4, bottom), (_RIGHT + 4, bottom)], Pen())
    canvas.words((5, (top + bottom) / 2), "bytes sent", "middle", upwards=True)
    canvas.words((_x(0.5), bottom + 17), "recovery of the worst adversary", "middle")


def _draw_name(canvas: Canvas, one: Outcome, y: float, level: float) -> None:
    start = _x(one.worst.recovery if one.worst else None)
    leader = [(start, y), (_RIGHT + 8, y), (_NAMES - 5, level), (_NAMES - 2, level)]
    canvas.line(leader, Pen("#999999", 0.35))
    lines = _name(one)
    for k, line in enumerate(lines):
        canvas.words((_NAMES, level + (k - (len(lines) - 1) / 2) * _LEADING), line)
    error = small(one.other_error) if one.error is None else f"{small(one.error)}°"
    canvas.words((COLUMN - 1, level), error, "end", SMALL)


def _draw_point(canvas: Canvas, one: Outcome, y: float) -> None:
    adversary = one.worst
    if not adversary:
        return
    x = _x(adversary.recovery)
    floor = _x(adversary.floor)
    canvas.line([(floor, y), (x, y)], Pen(ACCENT, 1.1))
    if adversary.interval:
        ends = [_x(end) for end in adversary.interval]
        canvas.lines([[(e, y) for e in ends], *([(e, y - 1.5), (e, y + 1.5)] for e in ends)], Pen())
    symbols.marker(canvas, (floor, y), "bar", 2.8, symbols.solid(ACCENT))
    if _may_be_more(one):
        symbols.marker(canvas, (x + 7.5, y), "right", 2, symbols.solid(QUIET))
    text = recovers(adversary.who, adversary.recovery, adversary.floor, adversary.lower_bound)
    hint = f"{one.name}: {text}, for {size(one.bytes)}"
    symbols.marker(canvas, (x, y), *_marker(one), hint)


def _may_be_more(one: Outcome) -> bool:
    return bool(one.worst and one.worst.lower_bound and one.worst.rounded < 1)


def _marker(one: Outcome) -> tuple[str, float, Pen]:
    if not one.converged:
        return "cross", 2.4, _FAILED
    if one.error is None:
        return "square", 2.2, _EXACT
    return ("disc", 2.5, _EXACT) if one.accurate else ("triangle", 2.5, _ROUGH)


def _keys(shown: Sequence[Outcome]) -> list[symbols.Key]:
    meanings = {
        "disc": f"angles right to {ACCURATE}°",
        "triangle": f"off by more than {ACCURATE}°",
        "square": "converged",
        "cross": "did not converge",
    }
    markers = {_marker(one)[0]: _marker(one) for one in shown}
    keys = [
        symbols.key(*markers[shape], text) for shape, text in meanings.items() if shape in markers
    ]
    keys.append(symbols.key("bar", 2.8, symbols.solid(ACCENT), "floor"))
    keys.append(symbols.line_key(Pen(ACCENT, 1.1), "the protocol's leak"))
    if any(one.worst and one.worst.interval for one in shown):
        keys.append(symbols.line_key(Pen(), "95% interval"))
    if any(map(_may_be_more, shown)):
        keys.append(symbols.key("right", 2, symbols.solid(QUIET), "a lower bound"))
    return keys


def _notes(
    every: Sequence[Outcome], analysed: Sequence[Outcome], shown: Sequence[Outcome]
) -> list[str]:
    notes = []
    if all(one.insiders for one in shown):
        notes.append("The adversary is a party, and not a tap.")
    if any(one.modelled for one in shown):
        notes.append("* Paillier was modelled.")
    if any(one.estimated for one in shown):
        notes.append("~ The bytes are extrapolated.")
    if absent := [one.name for one in every if one not in analysed]:
        names = "; ".join(absent) if len(absent) < 10 else f"{len(absent)} others"
        notes.append(f"Not analysed, and so not drawn: {names}.")
    if len(shown) < len(analysed):
        notes.append(f"Only the first {len(shown)} are drawn.")
    return notes
