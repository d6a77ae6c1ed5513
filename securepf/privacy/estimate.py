"""Beliefs about the secrets.

The rows follow the view's `layout`, which starts with all P and then all Q, in per unit. With n
buses, the P of the bus at position i is row i, and its Q is row n + i.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.privacy.gaussian import Equations, posterior


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Gaussian belief about each unknown. Start from `prior(view)`."""

    mean: Floats
    deviation: Floats
    determined: Bools  # fixed by the view and the stated knowledge, with no help from the prior
    facts: Mapping[str, float | str] = field(default_factory=dict)  # findings of other kinds
    factors: Floats | None = None  # the part of each deviation that unknowns have in common
    limits: tuple[str, ...] = ()  # why the attack used only a part of the view
    size: float = 1.0  # of the injections, to a power of ten. It sets what is determined.

    @property
    def root(self) -> sparse.sparray:
        """The covariance is this times its transpose."""
        common = self.factors
        if common is None:
            count = len(self.mean)
            rows = np.arange(count + 1)
            return sparse.csr_array((np.abs(self.deviation), rows[:-1], rows), (count, count))
        alone = np.sqrt(np.maximum(self.deviation**2 - (common**2).sum(axis=1), 0))
        return sparse.hstack([sparse.diags_array(alone), sparse.csr_array(common)], format="csr")

    def of(self, rows: Ints) -> "Estimate":
        factors = None if self.factors is None else self.factors[rows]
        chosen = self.mean[rows], self.deviation[rows], self.determined[rows]
        return Estimate(*chosen, factors=factors, size=self.size)

    def merged(self, rows: Ints, part: "Estimate") -> "Estimate":
        """With these rows as `part` has them, and no longer tied to the others."""
        mean = self.mean.copy()
        deviation = self.deviation.copy()
        determined = self.determined.copy()
        mean[rows] = part.mean
        deviation[rows] = part.deviation
        determined[rows] = part.determined
        apart = np.isin(np.arange(len(mean)), rows)[:, None]
        factors = None if self.factors is None else np.where(apart, 0, self.factors)
        return Estimate(mean, deviation, determined, self.facts, factors, size=self.size)

    def measured(self, rows: ArrayLike, values: ArrayLike, deviation: ArrayLike) -> "Estimate":
        """With some unknowns read off directly. The better-founded value is kept for each."""
        at = np.asarray(rows, dtype=int)
        mean = np.broadcast_to(np.asarray(values, float), at.shape)
        spread = np.broadcast_to(np.asarray(deviation, float), at.shape)
        read = Estimate(mean, spread, spread < tolerances.SHARP * self.size)
        kept, whose = best([self.of(at), read])
        new = np.flatnonzero(whose)
        return self._correlated_with(at[new], read.of(new)).merged(at[new], kept.of(new))

    def _correlated_with(self, rows: Ints, read: "Estimate") -> "Estimate":
        """What reading some unknowns says of the common factors, and so of all the others."""
        if self.factors is None or not rows.size:
            return self
        alone = self.root.diagonal()
        noise = np.maximum(np.hypot(alone[rows], read.deviation), tolerances.NEGLIGIBLE * self.size)
        seen = self.factors[rows] / noise[:, None]
        values, vectors = np.linalg.eigh(np.eye(seen.shape[1]) + seen.T @ seen)
        factors = self.factors @ vectors / np.sqrt(values)
        surprise = (read.mean - self.mean[rows]) / noise
        shift = factors @ ((vectors / np.sqrt(values)).T @ seen.T @ surprise)
        deviation = np.hypot(alone, np.linalg.norm(factors, axis=1))
        return replace(self, mean=self.mean + shift, deviation=deviation, factors=factors)

    def given(
        self, matrix: Floats, values: Floats, resolution: float, pin: bool = True
    ) -> "Estimate":
        """The belief once `matrix @ unknowns = values` is known to within `resolution`.

        The correlations that this brings are not kept, so pass all equations in one call. What
        they determine is taken from them alone, unless `pin` is off, as it is for a point on the
        way to a fit.
        """
        affected = ~self.determined
        if self.factors is None:  # with no correlations, only those in the equations can move
            affected &= matrix.any(axis=0)
        open_ = np.flatnonzero(affected)
        if not open_.size or not len(matrix):
            return self
        equations = Equations.of(matrix[:, open_])
        each = sparse.eye_array(len(open_), format="csr")
        surprise = values - matrix @ self.mean
        before = self.of(open_)
        fixed, noise, inverse = equations.pinned(each, resolution, self.size)
        if not pin:
            fixed[:] = False
        whitened = equations.gains[:, None] * equations.directions / resolution
        after = posterior(whitened, before.root, each)
        shift = np.where(
            fixed, inverse @ surprise, after.gain @ (equations.left.T @ surprise) / resolution
        )
        return self.merged(
            open_, Estimate(before.mean + shift, np.where(fixed, noise, after.deviation), fixed)
        )

    def fitted(
        self, near: Callable[[Floats], tuple[Floats, Floats] | None], resolution: float
    ) -> "Estimate":
        """As `given`, for curved observations. Unless Gauss-Newton settles, nothing moves.

        At a point, `near` gives their derivatives and how far they exceed the predicted.
        """
        point = self.mean
        step = np.zeros(len(self.mean))
        for _ in range(tolerances.MOST_FIT_STEPS):
            found = near(point + step)
            if found is None:  # no power flow there
                step = step / 2
                if not step.any():
                    break
                continue
            point = point + step
            slopes, residuals = found
            equations = slopes, slopes @ point + residuals, resolution
            belief = self.given(*equations, pin=False)
            step = belief.mean - point
            small = np.maximum(tolerances.FIT_CONVERGED * belief.deviation, resolution)
            if (np.abs(step) <= small).all():
                return self.given(*equations)
        return self


def best(estimates: Sequence[Estimate]) -> tuple[Estimate, list[int]]:
    """For each unknown, the best-founded estimate and whose it is. The truth plays no part.

    Determined beats undetermined, then the smaller deviation wins, then the earlier.
    """
    mean = np.array([estimate.mean for estimate in estimates])
    deviation = np.array([estimate.deviation for estimate in estimates])
    determined = np.array([estimate.determined for estimate in estimates])
    usable = np.isfinite(mean) & np.isfinite(deviation)
    rounded = deviation.astype(np.float32)  # so that rounding alone wins nothing
    winner = np.lexsort((rounded, ~determined, ~usable), axis=0)[0]
    facts = {key: fact for estimate in estimates for key, fact in estimate.facts.items()}
    at = winner, np.arange(len(winner))
    merged = Estimate(mean[at], deviation[at], determined[at], facts, size=estimates[0].size)
    return merged, winner.tolist()
