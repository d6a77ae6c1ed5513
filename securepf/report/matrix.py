"""Who learns whose injection: a row for each adversary, and a column for each bus."""

import math
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from securepf.arrays import Ints
from securepf.report import symbols, typeface
from securepf.report.canvas import COLUMN, QUIET, WHITE, Canvas, Pen, Point, box
from securepf.report.symbols import SMALL
from securepf.studies.details import Recovered

_MOST = 150  # cells a side. Beyond that, a cell stands for several.
_PITCH = 8.0  # points between two labels
_BLANK = -2
_OWN = -1


def matrix(
    name: str,
    buses: Sequence[int | str],
    adversaries: Sequence[Recovered],
    worst: str | None,
    notes: Sequence[str],
) -> Canvas:
    secret = [i for i in range(len(buses)) if any(one.buses[i] is not None for one in adversaries)]
    grades = np.array([_grades(one) for one in adversaries])[:, secret]
    cells, merged = _merged(grades)
    canvas = symbols.titled(f"Who learns whose secret in {name}", COLUMN)
    names = [_name(one) for one in adversaries]
    left = 10 + max(typeface.width(text, SMALL) for text in names)
    wide = min((COLUMN - left - 2) / cells.shape[1], 18)
    top = canvas.height + 2
    tall = min(max(wide, 260 / len(cells)), 10)
    right = left + wide * cells.shape[1]
    bottom = top + tall * len(cells)
    _draw_cells(canvas, cells, (left, top), wide, tall)
    canvas.line([*box(left, top, right, bottom), (left, top)], Pen(QUIET, 0.4))

    first = [i for i, one in enumerate(adversaries) if one.adversary == worst]
    step = (bottom - top) / len(names)
    for i in _spaced(len(names), _PITCH / step, [*first, 0]):
        y = top + (i + 0.5) * step
        canvas.words((left - 3, y), names[i], "end", SMALL)
        canvas.line([(left - 2, y), (left, y)], Pen(QUIET, 0.4))
        if i in first:
            symbols.marker(canvas, (5, y), "right", 2.5, symbols.solid(symbols.ACCENT))
    columns = [typeface.shortened(str(buses[i]), SMALL, 40) for i in secret]
    step = (right - left) / len(columns)
    longest = max(typeface.width(c, SMALL) for c in columns)
    upwards = longest + 2 > step
    for i in _spaced(len(columns), _PITCH * 1.25 / step if step < _PITCH else 1, []):
        x = left + (i + 0.5) * step
        canvas.line([(x, bottom), (x, bottom + 2)], Pen(QUIET, 0.4))
        at = (min(x, COLUMN - 5), bottom + 3) if upwards else (x, bottom + 7)
        canvas.words(at, columns[i], "end" if upwards else "middle", SMALL, upwards=upwards)
    canvas.height = bottom + (longest + 14 if upwards else 21)
    canvas.words(
        (max((left + right) / 2, 55), canvas.height - 5), "the bus whose secret it is", "middle"
    )

    symbols.scale(canvas, "recovery")
    keys = []
    if (cells == _OWN).any():
        keys.append(symbols.key("cross", 2.5, Pen(symbols.ACCENT, 0.8), "its own bus"))
    if first:
        keys.append(symbols.key("right", 2.5, symbols.solid(symbols.ACCENT), "recovers most"))
    symbols.legend(canvas, keys)
    more = []
    if any(one.may_be_more for one in adversaries):
        more.append("+ marks a row of lower bounds.")
    if merged:
        more.append("A cell shows the most among several neighbours.")
    return symbols.footnote(canvas, [*more, *notes])


def _name(one: Recovered) -> str:
    name = "tap" if one.who.is_tap else one.adversary
    name = typeface.shortened(name, SMALL, 55)
    return f"{name} +" if one.may_be_more else name


def _grades(one: Recovered) -> Ints:
    grades = np.array([_BLANK if share is None else symbols.grade(share) for share in one.buses])
    grades[one.own] = _OWN
    return grades


def _merged(grades: Ints) -> tuple[Ints, bool]:
    cells = grades
    for axis, count in enumerate(grades.shape):
        starts = np.unique(np.arange(_MOST) * count // _MOST)
        cells = np.maximum.reduceat(cells, starts, axis)
    return cells, cells.shape != grades.shape


def _draw_cells(canvas: Canvas, cells: Ints, corner: Point, wide: float, tall: float) -> None:
    """Neighbours of one shade are one rectangle, which keeps the file small."""
    left, top = corner
    boxes: dict[int, list[list[Point]]] = {}
    for i, row in enumerate(cells.tolist()):
        x, y = left, top + i * tall
        for grade, run in groupby(row):
            end = x + wide * len(list(run))
            # Each reaches a little under the next shade, or a pale seam would show between them.
            boxes.setdefault(grade, []).append(box(x, y, end + 0.15, y + tall + 0.15))
            x = end
    for grade in sorted(boxes, reverse=True):
        canvas.lines(boxes[grade], symbols.solid(symbols.shade(grade) if grade >= 0 else WHITE))
    radius = min(wide, tall) / 2
    arm = 0.7 * radius
    crosses = []
    for i, k in np.argwhere(cells == _OWN).tolist():
        x = left + (k + 0.5) * wide
        y = top + (i + 0.5) * tall
        crosses.append([(x - arm, y - arm), (x + arm, y + arm)])
        crosses.append([(x - arm, y + arm), (x + arm, y - arm)])
    canvas.lines(crosses, Pen(symbols.ACCENT, min(0.8, radius / 2)))


def _spaced(count: int, gap: float, first: Sequence[int]) -> list[int]:
    """Which of so many labels fit, if they must be `gap` apart. The `first` have priority."""
    kept: list[int] = []
    for i in (*first, *range(0, count, math.ceil(gap))):
        if all(abs(i - other) >= gap for other in kept):
            kept.append(i)
    return kept
