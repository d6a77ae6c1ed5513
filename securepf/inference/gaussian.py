"""What linear equations say about Gaussian unknowns: the statistics that all analyses share."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from securepf.arrays import Bools, Floats

# A quantity is determined if the equations fix it to within SHARP, and a change of 1 p.u. in any
# direction that they miss would move it by less than the resolution, or _LOOSE if that is more.
SHARP = 1e-3
_LOOSE = 1e-6


class Equations(NamedTuple):
    """A matrix by its singular values: `gains * (directions @ x) = left.T @ values`."""

    left: Floats
    gains: Floats
    directions: Floats

    @classmethod
    def of(cls, matrix: Floats) -> "Equations":
        return cls(*np.linalg.svd(matrix, full_matrices=False))

    def above(self, resolution: float) -> "Equations":
        """Only the directions in which a change of 1 p.u. shows. Their number is the rank."""
        shown = self.gains > resolution
        return Equations(self.left[:, shown], self.gains[shown], self.directions[shown])

    def pinned(self, targets: sparse.sparray, resolution: float) -> tuple[Bools, Floats, Floats]:
        """With no prior: which targets are fixed, how closely, and the map from values to them."""
        shown = self.above(resolution)
        along = targets @ shown.directions.T
        inverse = along / shown.gains
        noise = resolution * np.linalg.norm(inverse, axis=1)
        missed = targets.power(2).sum(axis=1) - (along**2).sum(axis=1)
        loose = min(max(_LOOSE, resolution), SHARP)
        return (missed < loose**2) & (noise < SHARP), noise, inverse @ shown.left.T


class Posterior(NamedTuple):
    gain: Floats  # from the surprise in each direction to the shift of each target
    deviation: Floats
    bits: float  # the mutual information


def posterior(whitened: Floats, root: sparse.sparray, targets: sparse.sparray) -> Posterior:
    """Bayes' rule for observing `whitened @ x` in unit noise, where x has covariance root root'."""
    left, gains, directions = Equations.of(whitened @ root)
    spread = targets @ root
    along = spread @ directions.T
    unseen = np.maximum(spread.power(2).sum(axis=1) - (along**2).sum(axis=1), 0)
    deviation = np.sqrt(unseen + along**2 @ (1 / (1 + gains**2)))
    bits = float(np.log1p(gains**2).sum() / np.log(4))
    return Posterior(along * (gains / (1 + gains**2)) @ left.T, deviation, bits)
