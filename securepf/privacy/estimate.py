"""Beliefs about the secrets.

The rows follow the view's `layout`, which starts with all P and then all Q, in per unit. With n
buses, the P of the bus at position i is row i, and its Q is row n + i.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from securepf.arrays import Bools, Floats, Ints
from securepf.privacy.gaussian import Equations, posterior
from securepf.tolerances import SHARP

_MOST_STEPS = 20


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
        if (common := self.factors) is None:
            rows = np.arange(len(self.mean) + 1)
            return sparse.csr_array((np.abs(self.deviation), rows[:-1], rows), (rows[-1],) * 2)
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
        mean[rows], deviation[rows], determined[rows] = part.mean, part.deviation, part.determined
        apart = np.isin(np.arange(len(mean)), rows)[:, None]
        factors = None if self.factors is None else np.where(apart, 0, self.factors)
        return Estimate(mean, deviation, determined, self.facts, factors, size=self.size)

    def measured(self, rows: ArrayLike, values: ArrayLike, deviation: ArrayLike) -> "Estimate":
        """With some unknowns read off directly. The better-founded value is kept for each."""
        at = np.asarray(rows, dtype=int)
        mean, spread = (
            np.broadcast_to(np.asarray(x, float), at.shape) for x in (values, deviation)
        )
        read = Estimate(mean, spread, spread < SHARP * self.size)
        kept, whose = best([self.of(at), read])
        new = np.flatnonzero(whose)
        return self._correlated_with(at[new], read.of(new)).merged(at[new], kept.of(new))

    def _correlated_with(self, rows: Ints, read: "Estimate") -> "Estimate":
        """What reading some unknowns says of the common factors, and so of all the others."""
        if self.factors is None or not rows.size:
            return self
        alone = self.root.diagonal()
        noise = np.maximum(np.hypot(alone[rows], read.deviation), 1e-12 * self.size)
        seen = self.factors[rows] / noise[:, None]
        values, vectors = np.linalg.eigh(np.eye(seen.shape[1]) + seen.T @ seen)
        factors = self.factors @ vectors / np.sqrt(values)
        shift = factors @ (
            (vectors / np.sqrt(values)).T @ seen.T @ ((read.mean - self.mean[rows]) / noise)
        )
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
        open_ = np.flatnonzero(~self.determined & (matrix.any(axis=0) | (self.factors is not None)))
        if not open_.size or not len(matrix):
            return self
        equations = Equations.of(matrix[:, open_])
        each = sparse.eye_array(len(open_), format="csr")
        surprise = values - matrix @ self.mean
        before = self.of(open_)
        fixed, noise, inverse = equations.pinned(each, resolution, self.size)
        fixed &= pin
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
        for _ in range(_MOST_STEPS):
            if (found := near(point + step)) is None:  # no power flow there
                if not (step := step / 2).any():
                    break
                continue
            point = point + step
            equations = found[0], found[0] @ point + found[1], resolution
            belief = self.given(*equations, pin=False)
            step = belief.mean - point
            if (np.abs(step) <= np.maximum(0.01 * belief.deviation, resolution)).all():
                return self.given(*equations)
        return self


def best(estimates: Sequence[Estimate]) -> tuple[Estimate, list[int]]:
    """For each unknown, the best-founded estimate and whose it is. The truth plays no part.

    Determined beats undetermined, then the smaller deviation wins, then the earlier.
    """
    mean, deviation, determined = (
        np.array([getattr(estimate, key) for estimate in estimates])
        for key in ("mean", "deviation", "determined")
    )
    usable = np.isfinite(mean) & np.isfinite(deviation)
    rounded = deviation.astype(np.float32)  # so that rounding alone wins nothing
    winner = np.lexsort((rounded, ~determined, ~usable), axis=0)[0]
    facts = {key: fact for estimate in estimates for key, fact in estimate.facts.items()}
    at = winner, np.arange(len(winner))
    merged = Estimate(mean[at], deviation[at], determined[at], facts, size=estimates[0].size)
    return merged, winner.tolist()
