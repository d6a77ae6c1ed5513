"""The least shift of the noise that meets some conditions, and the epsilon that it gives.

Under Laplace noise, epsilon is the shift's 1-norm. Under Gaussian noise, it follows from the 2-norm
and a delta. For a mix, the two epsilons add up to a valid bound, whichever shift is taken.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from securepf import tolerances
from securepf.arrays import Bools, Floats
from securepf.channels.defences import gaussian_epsilon

_PRICES = (1e-4, 1, 1e4)  # of a Laplace draw beside a Gaussian one, at which a mix is tried


class Spent(NamedTuple):
    """The two norms of a shift."""

    laplace: float
    gaussian: float

    @classmethod
    def of(cls, shift: Floats, is_laplace: Bools) -> "Spent":
        return cls(float(np.abs(shift[is_laplace]).sum()), math.hypot(*shift[~is_laplace]))

    def epsilon(self, delta: float) -> float:
        """Infinite for Gaussian noise at a delta of 0."""
        return self.laplace + gaussian_epsilon(self.gaussian, delta)

    def repeated(self, runs: int) -> "Spent":
        """By so many runs with fresh noise, in each of which the bus may differ."""
        return Spent(runs * self.laplace, math.sqrt(runs) * self.gaussian)


def concentrated(shift: Floats, delta: float) -> float:
    """A bound that spends the delta on Laplace draws too, which pays if they are many. It is that
    of concentrated differential privacy, and never above advanced composition."""
    rho = float(shift @ shift) / 2
    return rho + 2 * math.sqrt(rho * math.log(1 / delta)) if delta else math.inf


def least_shift(basis: Floats, wanted: Floats, is_laplace: Bools, delta: float) -> Floats:
    """With `basis @ shift = wanted`. The rows of `basis` are orthonormal."""
    involved = np.asarray(basis.any(axis=0))
    shifts = [shortest(basis, wanted)]
    is_unique = len(basis) == involved.sum() or not wanted.any()
    if not is_unique and is_laplace[involved].any():
        starts = [np.zeros(len(involved))]  # the Gaussian draws' part of each
        if not is_laplace[involved].all():
            starts += [_priced(basis, wanted, np.where(is_laplace, x, 1)) for x in _PRICES]
        found = (_by_laplace(basis, wanted, start, is_laplace & involved) for start in starts)
        shifts += [shift for shift in found if shift is not None]
    return min(shifts, key=lambda shift: Spent.of(shift, is_laplace).epsilon(delta))


def shortest(basis: Floats, wanted: Floats) -> Floats:
    """By the 2-norm. What is only the rounding of larger entries is dropped."""
    shift = basis.T @ wanted
    shift[np.abs(shift) < tolerances.NEGLIGIBLE * np.abs(shift).max(initial=0)] = 0
    return shift


def _priced(basis: Floats, wanted: Floats, prices: Floats) -> Floats:
    """The shortest shift, where each entry counts times its price."""
    return np.asarray(np.linalg.lstsq(basis / prices, wanted)[0] / prices)


def _by_laplace(basis: Floats, wanted: Floats, start: Floats, movable: Bools) -> Floats | None:
    """With the `movable` entries of `start` chosen anew, for the least 1-norm. None if they cannot
    meet the conditions."""
    shift = np.where(movable, 0, start)
    scale = np.linalg.norm(wanted)
    columns = sparse.csc_array(basis[:, movable])
    both_ways = sparse.hstack([columns, -columns])
    left = (wanted - basis @ shift) / scale
    found = linprog(np.ones(both_ways.shape[1]), A_eq=both_ways, b_eq=left)
    if not found.success:
        return None
    shift[movable] = scale * np.subtract(*np.split(found.x, 2))
    return shift
