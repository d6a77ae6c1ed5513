"""Solving chosen rows and columns of a sparse matrix whose pattern stays the same.

Building scipy's matrices costs more than factorising small ones, and ordering a large one costs as
much as the rest. So a small one is solved as a dense one, and a large one is ordered once.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from securepf.arrays import Floats, Ints

_MOST_DENSE, _REORDER_FROM = 100, 200  # unknowns


class Submatrix:
    def __init__(self, at: tuple[Ints, Ints], chosen: tuple[Ints, Ints], size: int) -> None:
        """`at` holds the row and column of each entry of the whole. Repeated entries add up."""
        places = np.full((2, size), -1)
        self._size = len(chosen[0])
        places[0, chosen[0]] = places[1, chosen[1]] = np.arange(self._size)
        rows, columns = places[0, at[0]], places[1, at[1]]
        self._kept = np.flatnonzero((rows >= 0) & (columns >= 0))
        self._at = rows[self._kept], columns[self._kept]
        self._order: Ints | None = None
        self._lay_out(*self._at)

    def _lay_out(self, rows: Ints, columns: Ints) -> None:
        self._cell = columns * self._size + rows
        if self._size > _MOST_DENSE:
            cells, self._cell = np.unique(self._cell, return_inverse=True)
            starts = np.searchsorted(cells, np.arange(self._size + 1) * self._size)
            pattern = (cells % self._size).astype(np.int32), starts.astype(np.int32)
            self._matrix = sparse.csc_array((np.zeros(len(cells)), *pattern), (self._size,) * 2)

    def solve(self, values: Floats, right: Floats) -> Floats:
        """Raises RuntimeError if the matrix is singular."""
        if not self._size:
            return np.empty(0)
        if self._size > _MOST_DENSE:
            return self._solve_sparse(values[self._kept], right)
        cells = np.bincount(self._cell, values[self._kept], self._size**2)
        *_, solution, singular = lapack.dgesv(cells.reshape(self._size, -1).T, right)
        if singular:
            raise RuntimeError("the matrix is singular")
        return np.asarray(solution)

    def _solve_sparse(self, values: Floats, right: Floats) -> Floats:
        self._matrix.data = np.bincount(self._cell, values, len(self._matrix.indices))
        ordering = "MMD_AT_PLUS_A" if self._order is None else "NATURAL"
        # A grid's factors are too sparse for SuperLU's dense blocks to pay.
        factors = splu(self._matrix, ordering, 1e-3, 1, 1, {"SymmetricMode": True})
        if self._order is not None:
            return np.asarray(factors.solve(right[np.argsort(self._order)])[self._order])
        if self._size >= _REORDER_FROM:
            self._order = order = factors.perm_c.astype(np.int64)
            self._lay_out(order[self._at[0]], order[self._at[1]])
        return np.asarray(factors.solve(right))
