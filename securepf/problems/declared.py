"""Outputs that a protocol declares as functions of the grid, with `Party.learns`."""

from collections.abc import Callable, Iterable

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints, stacked
from securepf.errors import InputError, RunError
from securepf.grid.model import Grid
from securepf.parties.codec import floats_and_wholes_in, plain
from securepf.parties.mistakes import defining_place, explained
from securepf.parties.party import Learns
from securepf.problems.problem import Problem, Results, Rights, Slopes


def learnt(party: str, learns: Learns, grid: Grid) -> Floats:
    """What a party has a right to learn of this grid. A complex number counts as two."""
    try:
        values = as_numbers(learns(grid))
    except Exception as error:
        raise InputError(f"the function `learns` of {party} failed: {explained(error)}") from error
    if not np.isfinite(values).all():
        raise InputError(
            f"the function `learns` of {party} returned NaN or infinity{defining_place(learns)}"
        )
    return values


def numbers_of(party: str, result: object) -> Floats:
    """Of what a party returned."""
    try:
        return as_numbers(result)
    except TypeError as error:
        raise RunError(f"{party} must return numbers, and returned {result!r:.60}") from error


def as_numbers(value: object) -> Floats:
    """Of a number, an array, or a record of those, as one flat array."""
    if isinstance(value, np.ndarray | np.generic | int | float | complex | list | tuple):
        array = np.ravel(value)
        if array.dtype.kind == "c":
            return stacked(array)
        if array.dtype.kind in "fiub":
            return array.astype(float)
    if value is None or not (numbers := floats_and_wholes_in([plain(value)])):
        raise TypeError(f"it must give numbers, and gave {value!r:.60}")
    return np.array(numbers, dtype=float)


def learnt_pairs(rights: Rights, results: Results, grid: Grid) -> list[tuple[Floats, Floats]]:
    """What each party returned, and what it should have."""
    return [(as_numbers(results[who]), learnt(who, learns, grid)) for who, learns in rights.learns]


def largest_share(pairs: Iterable[tuple[Floats, Floats]]) -> float:
    """The largest error of a pair's first array, as a share of its second's size."""
    shares = [np.abs(ours - right).max() / (np.abs(right).max() or 1) for ours, right in pairs]
    return float(np.fmax.reduce(shares, initial=0))


class Declared:
    """These outputs at one point, whose grid is given too."""

    def __init__(self, problem: Problem, point: Floats, grid: Grid) -> None:
        self._problem, self._point, self._grid = problem, point, grid
        self._slopes: dict[Learns, Slopes] = {}

    def values(self, rights: Rights) -> list[Floats]:
        return [learnt(party, learns, self._grid) for party, learns in rights.learns]

    def slopes_after(self, exact: Floats, rights: Rights) -> Slopes:
        """Below the `exact` slopes of the problem's own outputs."""
        declared = [self._of(party, learns) for party, learns in rights.learns]
        return Slopes(
            np.vstack([exact, *(one.matrix for one in declared)]),
            np.vstack([np.zeros_like(exact), *(one.error for one in declared)]),
        )

    def _of(self, party: str, learns: Learns) -> Slopes:
        problem = self._problem

        def function(point: Floats) -> Floats:
            return learnt(party, learns, problem.join(point))

        if learns not in self._slopes:
            columns = np.flatnonzero(problem.layout.secret)
            try:
                slopes = _differenced(function, self._point, columns, problem.public.size)
            except ValueError as error:
                raise InputError(
                    f"the function `learns` of {party} must always give equally many numbers"
                ) from error
            self._slopes[learns] = slopes
        return self._slopes[learns]


def _differenced(
    function: Callable[[Floats], Floats], point: Floats, columns: Ints, size: float
) -> Slopes:
    """By central differences over two steps, whose disagreement is the error."""
    matrix, error = np.zeros((2, len(function(point)), len(point)))
    for column in columns.tolist():
        step = np.zeros(len(point))
        step[column] = tolerances.OUTPUT_STEP * max(abs(point[column]), size / 10)
        short, long = (
            (function(point + k * step) - function(point - k * step)) / (2 * k * step[column])
            for k in (1, 2)
        )
        matrix[:, column] = (4 * short - long) / 3
        error[:, column] = np.abs(short - long)
    return Slopes(matrix, error)
