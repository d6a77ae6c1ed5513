"""What linear equations say about the injections: the one piece of statistics that attacks share.

The unknowns are all P, then all Q, in per unit. With n buses, the P of the bus at position i is
row i, and its Q is row n + i.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from securepf.arrays import Bools, Floats, Ints
from securepf.audit.view import View

# An unknown counts as determined if the equations fix it to within SHARP, and a change of 1 p.u.
# in any direction that they miss would move it by less than _LOOSE.
SHARP = 1e-3
_LOOSE = 1e-6
_MOST_STEPS = 20


@dataclass(frozen=True, eq=False)
class Estimate:
    """A Gaussian belief about each unknown. Start from `prior(view)`."""

    mean: Floats
    deviation: Floats
    determined: Bools  # fixed by the view and the stated knowledge, with no help from the prior
    facts: Mapping[str, float | str] = field(default_factory=dict)  # findings of other kinds

    def of(self, rows: Ints) -> "Estimate":
        return Estimate(self.mean[rows], self.deviation[rows], self.determined[rows])

    def merged(self, rows: Ints, part: "Estimate") -> "Estimate":
        """With these rows as `part` has them."""
        mean, deviation, determined = (
            self.mean.copy(),
            self.deviation.copy(),
            self.determined.copy(),
        )
        mean[rows], deviation[rows], determined[rows] = part.mean, part.deviation, part.determined
        return replace(self, mean=mean, deviation=deviation, determined=determined)

    def measured(self, rows: ArrayLike, values: ArrayLike, deviation: ArrayLike) -> "Estimate":
        """With some unknowns read off directly. The better-founded value is kept for each."""
        at = np.asarray(rows, dtype=int)
        mean, spread = (
            np.broadcast_to(np.asarray(x, dtype=float), at.shape) for x in (values, deviation)
        )
        return best([self, self.merged(at, Estimate(mean, spread, spread < SHARP))])[0]

    def given(self, matrix: Floats, values: Floats, resolution: float) -> "Estimate":
        """The belief once `matrix @ unknowns = values` is known to within `resolution`.

        Correlations are not kept, so pass all equations in one call.
        """
        open_ = np.flatnonzero(~self.determined & matrix.any(axis=0))
        if not open_.size:
            return self
        left, gains, directions = np.linalg.svd(matrix[:, open_], full_matrices=False)
        shown = gains > resolution
        gains, directions = gains[shown], directions[shown]
        surprise = left[:, shown].T @ (values - matrix @ self.mean)

        inverse = directions.T / gains
        noise = resolution * np.linalg.norm(inverse, axis=1)
        fixed = (1 - (directions**2).sum(axis=0) < _LOOSE**2) & (noise < SHARP)
        whitened = gains[:, None] * directions / resolution
        shift, spread = _update(whitened, surprise / resolution, self.deviation[open_])

        mean = self.mean[open_] + np.where(fixed, inverse @ surprise, shift)
        return self.merged(open_, Estimate(mean, np.where(fixed, noise, spread), fixed))


def most_probable(
    start: Estimate, near: Callable[[Floats], tuple[Floats, Floats] | None], resolution: float
) -> Estimate:
    """Gauss-Newton, for observations that are not linear. If it does not settle, `start` stands.

    At a point, `near` gives their derivatives and how far the observed exceed the predicted.
    """
    point, step = start.mean, np.zeros(len(start.mean))
    for _ in range(_MOST_STEPS):
        if (found := near(point + step)) is None:  # no power flow there
            if not (step := step / 2).any():
                break
            continue
        point = point + step
        belief = start.given(found[0], found[0] @ point + found[1], resolution)
        step = belief.mean - point
        if (np.abs(step) <= np.maximum(0.01 * belief.deviation, resolution)).all():
            return belief
    return start


def _update(matrix: Floats, surprise: Floats, deviation: Floats) -> tuple[Floats, Floats]:
    """Bayes' rule for independent unknowns and unit noise: the mean's shift, and the deviations."""
    left, gains, directions = np.linalg.svd(matrix * deviation, full_matrices=False)
    shift = directions.T @ (gains / (1 + gains**2) * (left.T @ surprise))
    unseen = np.maximum(1 - (directions**2).sum(axis=0), 0)
    return deviation * shift, deviation * np.sqrt(unseen + 1 / (1 + gains**2) @ directions**2)


def best(estimates: Sequence[Estimate]) -> tuple[Estimate, list[int]]:
    """For each unknown, the best-founded estimate and whose it is. The truth plays no part.

    Determined beats undetermined, then the smaller deviation wins, then the earlier.
    """
    mean, deviation, determined = (
        np.array([getattr(estimate, field) for estimate in estimates])
        for field in ("mean", "deviation", "determined")
    )
    usable = np.isfinite(mean) & np.isfinite(deviation)
    winner = np.lexsort((deviation, ~determined, ~usable), axis=0)[0]
    facts = {key: fact for estimate in estimates for key, fact in estimate.facts.items()}
    at = winner, np.arange(len(winner))
    return Estimate(mean[at], deviation[at], determined[at], facts), winner.tolist()


@dataclass(frozen=True, kw_only=True)
class Attack:
    """A plug-in. `run` returns `prior(view)` if it finds nothing."""

    name: str
    summary: str
    run: Callable[[View], Estimate]
    protocols: Collection[str]  # those whose messages it understands
    by_default: bool = True  # whether it runs when no attack is named
