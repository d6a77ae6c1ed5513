"""What linear equations say about Gaussian unknowns: the statistics that all analyses share."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from securepf.arrays import Bools, Floats
from securepf.tolerances import MOST_BITS, SHARP, WIDEST


class Equations(NamedTuple):
    """A matrix by its singular values: `gains * (directions @ x) = left.T @ values`."""

    left: Floats
    gains: Floats
    directions: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Equations":
        return cls(*np.linalg.svd(matrix, full_matrices=False))

    def pinned(
        self, targets: sparse.sparray, resolution: float, size: float = 1
    ) -> tuple[Bools, Floats, Floats]:
        """Which targets are fixed, how closely, and the map from values to them.

        Under a prior too wide to help, and not a cut-off of the gains, so that one more equation
        never unfixes a target.
        """
        width = size * np.clip(SHARP * size / resolution, 1, WIDEST)
        along = targets @ self.directions.T
        shown = self.gains**2 + (resolution / width) ** 2
        missed = np.maximum(targets.power(2).sum(axis=1) - (along**2).sum(axis=1), 0)
        variance = width**2 * missed + resolution**2 * (along**2 / shown).sum(axis=1)
        inverse = along * self.gains / shown
        noise = resolution * np.linalg.norm(inverse, axis=1)
        return variance < (SHARP * size) ** 2, noise, inverse @ self.left.T


class Posterior(NamedTuple):
    gain: Floats  # from the surprise in each direction to the shift of each target
    deviation: Floats
    bits: float  # the mutual information, with at most MOST_BITS in each direction


def posterior(whitened: Floats, root: sparse.sparray, targets: sparse.sparray) -> Posterior:
    """Bayes' rule for observing `whitened @ x` in unit noise, where x has covariance root root'."""
    left, gains, directions = Equations.of(whitened @ root)
    spread = targets @ root
    along = spread @ directions.T
    unseen = np.maximum(spread.power(2).sum(axis=1) - (along**2).sum(axis=1), 0)
    deviation = np.sqrt(unseen + along**2 @ (1 / (1 + gains**2)))
    bits = float(np.minimum(np.log1p(gains**2) / np.log(4), MOST_BITS).sum())
    return Posterior(along * (gains / (1 + gains**2)) @ left.T, deviation, bits)
