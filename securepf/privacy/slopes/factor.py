"""A tall matrix, kept as the triangular factor of its QR decomposition.

The Jacobian A of a long run has millions of rows, but the posterior depends only on A'A. Forming
that product would lose half the digits. So we keep a square matrix R with R'R = A'A, and *fold* new
rows into it by a QR update.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from securepf.arrays import Floats

_BLOCK = 16  # columns that LAPACK takes at a time


class Factor:
    """Its `rows()` R have R'R = A'A, where A is all the rows that were added."""

    def __init__(self) -> None:
        self._triangle: Floats | None = None
        self._waiting: list[Floats] = []
        self._count = 0

    def add(self, rows: Floats) -> None:
        if rows.size:
            self._waiting.append(rows)
            self._count += len(rows)
            if self._count >= rows.shape[1]:
                self._fold()

    def rows(self) -> Floats:
        if self._triangle is None:
            return _stacked(self._waiting) if self._waiting else np.zeros((0, 0))
        if self._waiting:
            self._fold()
        return self._triangle

    def _fold(self) -> None:
        rows = _stacked(self._waiting)
        width = rows.shape[1]
        triangle = self._triangle
        if triangle is None:
            triangle = np.zeros((width, width), order="F")
        in_place = {"overwrite_a": True, "overwrite_b": True}
        self._triangle = lapack.dtpqrt(0, min(width, _BLOCK), triangle, rows, **in_place)[0]
        self._waiting = []
        self._count = 0


def _stacked(parts: Sequence[Floats]) -> Floats:
    """By columns, as LAPACK wants it."""
    return np.hstack([part.T for part in parts]).T
