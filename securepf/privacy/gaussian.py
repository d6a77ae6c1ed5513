"""What linear equations say about Gaussian unknowns: the statistics that all analyses share.

Scale the equations so that their noise is 1, and the unknowns so that their prior deviation is 1.
The singular value decomposition then splits them into independent *directions*. In one whose
singular value, or *gain*, is g, the variance falls from 1 to 1 / (1 + g^2), which is
log2(1 + g^2) / 2 bits of information. A *target* is a linear function of the unknowns whose
posterior is wanted.
"""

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
        """Which targets the equations determine, how closely, and the map from values to them.

        A target is determined if its posterior is sharp under a prior that is too wide to help.
        With a cut-off of the gains instead, one more equation could make a target undetermined.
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
