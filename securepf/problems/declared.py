"""Outputs that a protocol declares as functions of the grid, with `Party.learns`."""

from collections.abc import Callable

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints, stacked
from securepf.errors import InputError, RunError
from securepf.grid.model import Grid
from securepf.parties.codec import floats_and_wholes_in, plain
from securepf.parties.mistakes import defining_place, explained
from securepf.parties.party import Learns
from securepf.problems.problem import Slopes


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


def differenced(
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
