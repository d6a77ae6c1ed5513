"""The generic attack: the most probable injections whose replayed view matches the one observed.

It knows no protocol, and needs the network. It is Gauss-Newton in a trust region. A view has
directions so faint that they would throw a first step far off, so the fit starts by taking the
numbers as very noisy, and asks for one more digit at a time.

The unknown z is in prior deviations: the injections are the prior's mean + root @ z.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from securepf.plugin import Attack, Estimate, Floats, Forward, View, prior

_MOST_JACOBIANS = 30
_CHORD_STEPS = 6  # with one Jacobian, to follow a curved valley
_SHRINKINGS = 6  # of the trust region, before a step is given up
_FITS = 2  # the most that may be left, in deviations of the noise
_NEARLY = 10  # and below this, a fit that has stopped gaining only wanders in the rounding
_SETTLED = 0.05  # prior deviations


def replay(view: View) -> Estimate:
    start = prior(view)
    if start.determined[view.layout.secret].all() or not any(m.kind for m in view.transcript()):
        return start
    forward = Forward(view)
    return forward.belief(start.mean) if forward.empty else Fit(forward).run()


class Fit:
    def __init__(self, forward: Forward) -> None:
        self._forward = forward
        self._root = forward.prior.of(forward.secrets).root.toarray()
        self._z = np.zeros(self._root.shape[1])
        self._miss = forward.miss(forward.prior.mean)
        self._damping = 0.0

    def run(self) -> Estimate:
        linear = self._forward.linear
        for _ in range(_MOST_JACOBIANS):
            before = self._z
            matrix, _ = tangent = self._forward.tangent(self._point(before))
            noise = first = _size(tangent.mixed(self._miss))
            while self._step(matrix, tangent.mixed, goal := 1 if linear else max(noise / 10, 1)):
                noise = _size(tangent.mixed(self._miss))
                if goal == 1 or noise > _FITS * goal:
                    break
            still = np.abs(self._z - before).max() < _SETTLED
            if linear or ((still or noise < _NEARLY) and not _FITS <= noise <= first / 2):
                break
        if not np.isfinite(noise):
            return replace(self._forward.prior, limits=("replays break down near the prior guess",))
        return self._forward.belief(self._point(self._z), max(noise / _FITS, 1))

    def _point(self, z: Floats) -> Floats:
        point = self._forward.prior.mean.copy()
        point[self._forward.secrets] += self._root @ z
        return point

    def _step(self, matrix: Floats, mixed: Callable[[Floats], Floats], noise: float) -> bool:
        """Move to a more probable point if there is one, with the numbers taken as so noisy."""
        left, gains, directions = np.linalg.svd(matrix @ self._root / noise, False)

        def cost(z: Floats, miss: Floats) -> float:
            return float(np.sum((mixed(miss) / noise) ** 2) + z @ z)

        best = cost(self._z, self._miss), self._z, self._miss
        for _ in range(_SHRINKINGS):
            # Damping is the trust region's price on distance. It draws the prior towards here.
            weight = 1 + self._damping
            centre = self._z * self._damping / weight
            z, miss, last = self._z, self._miss, np.inf
            for _ in range(_CHORD_STEPS):
                surprise = left.T @ mixed(miss) / noise + gains * (directions @ (z - centre))
                z = centre + directions.T @ (gains * surprise / (gains**2 + weight))
                miss = self._forward.miss(self._point(z))
                if (now := cost(z, miss)) < best[0]:
                    best = now, z, miss
                if not now < 0.9 * last:
                    break
                last = now
            if best[1] is not self._z:
                _, self._z, self._miss = best
                self._damping = self._damping / 10 * (self._damping > 1)
                return True
            self._damping = max(10 * self._damping, 1)
        self._damping = 0
        return False


def _size(miss: Floats) -> float:
    return float(np.linalg.norm(miss) / np.sqrt(max(len(miss), 1)))


REPLAY = Attack(
    name="replay",
    summary="Fits replays of the protocol to the view. It works on any protocol.",
    run=replay,
    protocols=None,
)
