"""Numbering the points of a scatter plot, so that no number covers another."""

from collections.abc import Sequence
from typing import Any

import numpy as np

Point = tuple[float, float]
_COINCIDE = 9  # pixels
_GAP = 3  # pixels, or 7 beside 10 would read as 710
# Offsets in points, with the alignment, in order of preference.
_PLACES = (
    *((3, 3, "left"), (-3, 3, "right"), (3, -8, "left"), (-3, -8, "right")),
    *((-5, -2, "right"), (5, -2, "left"), (0, 9, "center")),
)


def annotate(axes: Any, points: Sequence[Point], numbers: Sequence[int]) -> None:
    """Points that nearly coincide share one label. The figure must be laid out already."""
    from matplotlib.transforms import Bbox

    taken = [Bbox([at - 3, at + 3]) for at in map(axes.transData.transform, points)]
    for point, members in _clusters(axes, points, numbers).items():
        label = axes.annotate(
            _spans(members), point, (0, 0), textcoords="offset points", fontsize=6, in_layout=False
        )
        for x, y, side in _PLACES:
            label.set(position=(x, y), ha=side)
            box = label.get_window_extent()
            if not any(box.overlaps(other) for other in taken) and box.x1 < axes.bbox.x1:
                break
        taken.append(box.padded(_GAP))


def _clusters(axes: Any, points: Sequence[Point], numbers: Sequence[int]) -> dict[Point, list[int]]:
    clusters: dict[Point, list[int]] = {}
    pixels = axes.transData.transform
    for point, number in zip(points, numbers, strict=True):
        near = (at for at in clusters if np.hypot(*(pixels(at) - pixels(point))) < _COINCIDE)
        clusters.setdefault(next(near, point), []).append(number)
    return clusters


def _spans(numbers: Sequence[int]) -> str:
    """Such as 1-3,7."""
    runs = np.split(np.array(numbers), np.flatnonzero(np.diff(numbers) != 1) + 1)
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
