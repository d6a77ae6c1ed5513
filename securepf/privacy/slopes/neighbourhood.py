"""The point at which slopes are taken, and how far to step from it.

Steps are measured in each secret's *reach*: its prior deviation, or less if that is so wide that
the problem would have no solution. So nothing here depends on units.
"""

from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints
from securepf.privacy.estimate import Estimate


class Neighbourhood(NamedTuple):
    """Each array but `point` has an element for each of `secrets`."""

    point: Floats
    secrets: Ints  # the entries that are varied
    reach: Floats
    width: Floats  # how far each can really be from the point
    mean: Floats  # the middle of the range that slopes should hold over
    span: Floats  # and that range's deviation
    draws: int = 0  # so many of the last secrets are draws of noise
    piecewise: bool = False  # the problem has limits, so only a straight number's slope holds

    @classmethod
    def of(cls, point: Floats, secrets: Ints, prior: Estimate, informed: bool) -> "Neighbourhood":
        """An `informed` prior has the nominal values. Any other says only how large secrets are."""
        sizes = np.abs(point[secrets])
        deviation = prior.deviation[secrets]
        usual = np.median(sizes[sizes > 0]) if sizes.any() else prior.size * tolerances.USUAL_SECRET
        longest = tolerances.LONGEST_REACH * np.maximum(sizes, usual)
        reach = np.where(deviation > 0, np.minimum(deviation, longest), longest)
        width = np.maximum(deviation, reach)
        if informed:
            return cls(point, secrets, reach, width, prior.mean[secrets], deviation)
        return cls(point, secrets, reach, width, point[secrets], reach)

    def with_draws(self, count: int) -> "Neighbourhood":
        """With so many draws of noise as further unknowns, each in its own deviations."""
        zeros = np.zeros(count)
        ones = np.ones(count)
        return Neighbourhood(
            np.append(self.point, zeros),
            np.append(self.secrets, len(self.point) + np.arange(count)),
            np.append(self.reach, ones),
            np.append(self.width, ones),
            np.append(self.mean, zeros),
            np.append(self.span, zeros),
            count,
            self.piecewise,
        )

    def reach_of(self, secrets: Ints) -> Floats:
        return self.reach[np.searchsorted(self.secrets, secrets)]

    def moved(self, steps: Floats) -> Floats:
        """A point for each row of steps."""
        points = np.tile(self.point, (len(steps), 1))
        points[:, self.secrets] += steps * self.reach
        return points

    def directions(self, count: int, seed: int) -> Floats:
        """Random steps, the same in every analysis. Each moves every secret by 0.5 to 1.5."""
        draws = np.random.default_rng(seed).uniform(-1, 1, (count, len(self.point)))
        return np.asarray(np.sign(draws) / 2 + draws)[:, self.secrets]

    def far(self) -> Floats:
        """Steps to other secrets altogether, for whatever changes only in jumps."""
        near = self.directions(tolerances.FAR_DIRECTIONS, seed=2)
        scattered = tolerances.FAR * self.directions(tolerances.FAR_DIRECTIONS, seed=1)
        edges = np.outer([tolerances.FAR_EDGE, -tolerances.FAR_EDGE], self.reach > 0)
        return np.vstack([near, np.vstack([scattered, edges]) * self.width / self.reach])

    def samples(self) -> Floats:
        """The point, and then the far ones."""
        return np.vstack([self.point, self.moved(self.far())])
