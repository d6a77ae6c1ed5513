"""Whether the last digits of a number hold something else than its first digits do.

The evidence is from *tremors*: replays whose secrets differ only by a millionth. Rounding errors
are scrambled between those. Digits that spell out a secret stay nearly as they are.
"""

import cmath
import math
from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np

from securepf.arrays import Bools, Floats
from securepf.replay.combinations import zeros

_ALIGNED = 0.97  # the mean of 13 random unit vectors is this long less than once in ten million
_TWINS = 1e-9  # of their size
_ROUNDING = 8  # last bits' worth


def last_bit(values: Floats) -> Floats:
    """For each column, the largest power of two of which all its values are multiples."""
    fractions, exponents = np.frexp(values)
    whole = np.ldexp(fractions, 53).astype(np.int64)
    bits = np.where(whole == 0, np.inf, np.ldexp(whole & -whole, exponents - 53))
    return np.asarray(np.nan_to_num(bits.min(axis=0), posinf=0))


def stuck(tremors: Sequence[float | int]) -> bool:
    """Whether, below some binary or decimal place, a number stays put while above it moves."""
    exact = [Fraction(value) for value in tremors]
    scale = max(value.denominator for value in exact)
    wholes = [int(value * scale) for value in exact]
    for unit, error in _places(wholes, scale):
        turns = [x * unit.denominator % unit.numerator / unit.numerator for x in wholes]
        mean = sum(cmath.rect(1, 2 * math.pi * turn) for turn in turns) / len(turns)
        if abs(mean) > _ALIGNED and any(min(turn, 1 - turn) > error for turn in turns):
            return True
    return False


def _places(wholes: list[int], scale: int) -> Iterator[tuple[Fraction, float]]:
    """The unit of each place above which the number moves, and a float's error in that unit."""
    if len(set(wholes)) < len(wholes) - 2:
        return
    bit, highest = 1 << min(zeros(x) for x in wholes if x), (max(wholes) - min(wholes)) // 4
    for power in range((4 * bit).bit_length() - 1, highest.bit_length()):
        yield Fraction(1 << power), 0
    unit = scale * Fraction(10) ** math.ceil(math.log10(2 * _ROUNDING * bit) - math.log10(scale))
    while unit <= highest:
        yield unit, float(2 * bit / unit)
        unit *= 10


def shadows(values: Floats, known: Floats, tremors: Bools) -> Bools:
    """The columns that differ from another, or from a `known` one, only in their last digits, and
    there by more than rounding. Each row is a replay."""
    every = np.abs(np.hstack([values, known]))
    order, found = np.argsort(every[0]), np.zeros(every.shape[1], dtype=bool)
    size, apart = every[:, order[1:]], np.diff(every[:, order], axis=1)
    rounding = _ROUNDING * np.spacing(size.max(axis=0))
    twins = (np.abs(apart) <= _TWINS * size.max(axis=0)).all(axis=0)
    twins &= np.ptp(apart, axis=0) > np.maximum(rounding, 4 * np.ptp(apart[tremors], axis=0))
    found[order[1:][twins]] = found[order[:-1][twins]] = True
    return found[: values.shape[1]]
