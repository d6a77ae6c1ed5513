"""The generic attack: the most probable injections whose replayed view matches the one observed.

It knows no protocol, and needs the network. It is Gauss-Newton in a trust region. A view has
directions so faint that they would throw a first step far off, so the fit starts by taking the
numbers as very noisy, and asks for one more digit at a time.

A number that folds or is sorted fits several sets of secrets equally well. Where such numbers
matter, the fit starts from several draws of the prior, and the estimate is the mean of where they
end. Only the other numbers can determine a secret.

The unknown z is in prior deviations: the injections are the prior's mean + root @ z.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from securepf.plugin import Attack, Bools, Estimate, Floats, Forward, View, prior

_MOST_JACOBIANS = 30
_CHORD_STEPS = 6  # with one Jacobian, to follow a curved valley
_SHRINKINGS = 6  # of the trust region, before a step is given up
_FITS = 2  # the most that may be left, in deviations of the noise
_NEARLY = 10  # and below this, a fit that has stopped gaining only wanders in the rounding
_SETTLED = 0.05  # prior deviations
_STARTS = 16
_WORTH = 0.8  # of a deviation. So few starts can narrow it to more than this by chance.


def replay(view: View) -> Estimate:
    start = prior(view)
    if start.determined[view.layout.secret].all() or not any(m.kind for m in view.transcript()):
        return start
    forward = Forward(view)
    if forward.empty:
        return forward.belief(start.mean)
    fit = Fit(forward)
    first = fit.run(forward.linear)
    if not (irregular := forward.irregular()).any():
        return first
    sure = fit.belief(without=irregular)
    adds = sure.deviation - first.deviation > _SETTLED * start.deviation
    if not adds[forward.secrets].any():
        return sure
    return _from_several_starts(forward, sure)


def _from_several_starts(forward: Forward, sure: Estimate) -> Estimate:
    """`sure` is the belief from the regular numbers. It counts as one more start, which stands for
    the fits that were not found."""
    random, ends = np.random.default_rng(0), [sure]
    for _ in range(_STARTS):
        fit = Fit(forward, random)
        end = fit.run(linear=False)
        if fit.noise <= _NEARLY:
            ends.append(end)
    means = np.array([end.mean for end in ends])
    within = np.mean([end.deviation**2 for end in ends], axis=0)
    # The mean of a few ends is itself uncertain, by as much as a prediction interval says.
    between = means.var(axis=0) * (len(ends) + 1) / max(len(ends) - 1, 1)
    deviation = np.sqrt(within + between)
    better = np.flatnonzero((deviation < _WORTH * sure.deviation) & ~sure.determined)
    mixed = Estimate(means.mean(axis=0), deviation, sure.determined)
    limit = f"several sets of secrets may fit, and {len(ends) - 1} fits were averaged"
    return replace(sure.merged(better, mixed.of(better)), limits=(*sure.limits, limit))


class Fit:
    def __init__(self, forward: Forward, random: np.random.Generator | None = None) -> None:
        """From the prior's mean, or from a `random` draw of the prior."""
        self._forward = forward
        self._root = forward.prior.of(forward.secrets).root.toarray()
        self._z = np.zeros(self._root.shape[1])
        if random:
            self._z = random.standard_normal(len(self._z))
        self._miss = forward.miss(self._point(self._z))
        self.noise = np.inf  # what is left of the miss, in deviations of the numbers' precision
        self._damping = 0.0

    def run(self, linear: bool) -> Estimate:
        for _ in range(_MOST_JACOBIANS):
            before = self._z
            matrix, _ = tangent = self._forward.tangent(self._point(before))
            noise = first = _size(tangent.mixed(self._miss))
            if not np.isfinite(noise):
                break
            while self._step(matrix, tangent.mixed, goal := 1 if linear else max(noise / 10, 1)):
                noise = _size(tangent.mixed(self._miss))
                if goal == 1 or noise > _FITS * goal:
                    break
            still = np.abs(self._z - before).max() < _SETTLED
            if linear or ((still or noise < _NEARLY) and not _FITS <= noise <= first / 2):
                break
        self.noise = noise
        return self.belief()

    def belief(self, without: Bools | None = None) -> Estimate:
        if not np.isfinite(self.noise):
            return replace(self._forward.prior, limits=("replays break down near the prior guess",))
        return self._forward.belief(self._point(self._z), max(self.noise / _FITS, 1), without)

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
