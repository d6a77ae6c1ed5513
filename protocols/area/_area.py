"""One area's AC equations, which admm, aladin and area-newton share.

An area holds its own buses, and a copy of each bus at the far end of a tie. Its unknowns x are the
angles and magnitudes of both, less those that a slack or a generator holds. It has an equation for
each unknown of its own: P for an angle, and Q for a magnitude. Only the copies are left open.
"""

from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np
from msgspec import structs
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

import securepf.plugin as pf

Matrix = Any  # dense for a small area, where that is several times faster, and otherwise sparse
Solver = Callable[[pf.Floats], pf.Floats]
_MOST_DENSE = 150  # unknowns
_ROUNDING = 4 * np.finfo(float).eps
_RUNAWAY = 1e3  # p.u., or radians


class Part(pf.Record, frozen=True):
    """An area's share of the grid. Only `s` is secret, and perhaps the r and x of its branches."""

    network: pf.Network  # its own buses and the copies, with its own lines and its ties
    owned: pf.Ints  # the positions of its own buses in that network
    vm: pf.Floats  # these two are the public start
    va: pf.Floats
    places: pf.Ints  # of x, among all angles and then all magnitudes of the whole grid
    s: pf.Complexes  # 0 at a copy


class AreaResult(pf.Record, frozen=True):
    """Of the area's own buses."""

    buses: pf.Ints
    vm: pf.Floats
    va: pf.Floats
    mismatch: float  # the largest
    iterations: int
    converged: bool


class Area:
    def __init__(self, part: Part) -> None:
        network, n = part.network, len(part.network)
        self._part, self._y, self._free = part, pf.ybus(network), pf.free(network)
        self._ybus: Matrix = self._y if len(self._free) > _MOST_DENSE else self._y.toarray()
        self._state = np.concatenate([part.va, part.vm])
        self.start: pf.Floats = self._state[self._free]
        is_own = np.isin(self._free % n, part.owned)
        self.own, self.copies = np.flatnonzero(is_own), np.flatnonzero(~is_own)  # within x
        self._equations = self._free[is_own]
        self._interleaved = 2 * (self._equations % n) + self._equations // n
        # For each equation, the admittances at its bus together.
        total = np.add.reduceat(np.abs(self._y.data), self._y.indptr[:-1])
        self.stiffness: pf.Floats = total[self._equations % n]

        row, column = np.full((2, 2 * n), -1)
        row[self._equations], column[self._free] = range(len(self.own)), range(len(self._free))
        rows, columns = pf.jacobian_pattern(self._y)
        self._kept = np.flatnonzero((row[rows] >= 0) & (column[columns] >= 0))
        self.pattern = row[rows[self._kept]], column[columns[self._kept]]  # of `jacobian`

    @staticmethod
    def of(part: Part) -> "Area":
        """As `Area(part)`, but replays share all that does not depend on `s`."""
        area = copy(_unloaded(structs.replace(part, s=np.zeros_like(part.s))))
        area._part = part
        return area

    def mismatch(self, x: pf.Floats) -> pf.Floats:
        """r(x): the specified P and Q of its own buses, less those that the voltages imply."""
        vm, va = self._voltages(x)
        v = vm * np.exp(1j * va)
        s: pf.Complexes = self._part.s - v * (self._ybus @ v).conj()
        return np.asarray(s.view(float)[self._interleaved])

    def jacobian(self, x: pf.Floats) -> Matrix:
        """J(x): how those implied powers move with x, so that J step = r cancels the mismatch."""
        values = pf.jacobian_values(self._y, *self._voltages(x))[self._kept]
        return matrix_of(values, self.pattern, (len(self.own), len(x)))

    def tangent(self, jacobian: Matrix, solve: Solver) -> pf.Floats:
        """How x moves with the copies while the equations hold. `solve` is of J's own columns."""
        moves = np.zeros((len(self.start), len(self.copies)))
        moves[self.own] = -solve(dense(jacobian[:, self.copies]))
        moves[self.copies] = np.eye(len(self.copies))
        return moves

    def settled(self, mismatch: pf.Floats, tolerance: float) -> bool:
        """Beside a branch of almost no impedance, rounding alone leaves more than the tolerance.
        A tolerance of 0, which is a replay's, is never met."""
        if not tolerance:
            return False
        return bool((np.abs(mismatch) < np.maximum(tolerance, _ROUNDING * self.stiffness)).all())

    def review(self, link: pf.Link, iteration: int, x: pf.Floats, mismatch: pf.Floats) -> None:
        """Note an iterate for the run's history, and end the run if it has run away."""
        if not np.abs(x).max(initial=0) < _RUNAWAY:
            raise pf.DivergenceError(
                f"the voltages of {link.name} ran away in iteration {iteration}", iteration
            )
        if link.observer:
            now = self.result(x, mismatch, iteration, False)
            for bus, vm, va in zip(now.buses.tolist(), now.vm, now.va, strict=True):
                link.observer(iteration, bus, float(vm), float(va), now.mismatch)

    def result(
        self, x: pf.Floats, mismatch: pf.Floats, iterations: int, converged: bool
    ) -> AreaResult:
        (vm, va), owned = self._voltages(x), self._part.owned
        buses, worst = self._part.network.buses[owned], float(np.abs(mismatch).max(initial=0))
        return AreaResult(buses, vm[owned], va[owned], worst, iterations, converged)

    def _voltages(self, x: pf.Floats) -> tuple[pf.Floats, pf.Floats]:
        state, n = self._state.copy(), len(self._part.va)
        state[self._free] = x
        return state[n:], state[:n]


_unloaded = pf.remembered(Area)


def matrix_of(values: pf.Floats, at: tuple[pf.Ints, pf.Ints], shape: tuple[int, int]) -> Matrix:
    """Entries at the same row and column add up."""
    if shape[1] > _MOST_DENSE:
        return sparse.csr_array((values, at), shape)
    cells = np.bincount(at[0] * shape[1] + at[1], values, shape[0] * shape[1])
    return cells.astype(float, copy=False).reshape(shape)


def dense(matrix: Matrix) -> pf.Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def factorised(matrix: Matrix, iteration: int) -> Solver:
    """Solves `matrix @ solution = right`, for any number of right sides."""
    if not matrix.shape[0]:
        return lambda right: right
    if isinstance(matrix, np.ndarray):
        factors, pivots, singular = lapack.dgetrf(matrix)
        if not singular:
            return lambda right: lapack.dgetrs(factors, pivots, right)[0] if right.size else right
    else:
        try:
            return splu(matrix.tocsc()).solve  # type: ignore[no-any-return]
        except RuntimeError:
            pass
    raise pf.DivergenceError(f"iteration {iteration} met a singular Jacobian", iteration)
