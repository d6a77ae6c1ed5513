"""Choosing what to difference: which numbers, which sums of Residues, and which draws of noise."""

from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats
from securepf.parties.randomness import NORMAL, is_known
from securepf.privacy.masks.check import MaskCheck
from securepf.privacy.slopes.jacobian import Differencing, Jacobian, Listener
from securepf.privacy.slopes.neighbourhood import Neighbourhood
from securepf.replay.messages import Sum
from securepf.replay.randomness import Randomness
from securepf.replay.replays import Replays


class _Noise(NamedTuple):
    randomness: Randomness | None = None
    owners: tuple[str, ...] = ()  # the source of each draw that is an unknown of its own
    sampled: bool = False


class SlopeMeter:
    """One set of replays, for the slopes of the views of some adversaries."""

    def __init__(
        self,
        replays: Replays,
        masks: MaskCheck,
        around: Neighbourhood,
        among: Collection[int],
        inputs: Collection[str],
        digits: float,
    ) -> None:
        """The `inputs` of these parties count as parts of their views."""
        self._replays = replays
        self._digits = digits
        self._gaps: dict[int, list[str]] = {i: [] for i in among}
        self._noise = _noise_of(replays, among)
        self.around = around.with_draws(len(self._noise.owners))
        most = tolerances.SUMS_PER_SECRET * len(around.secrets) + tolerances.SPARE_SUMS
        sums = [one for i in among for one in self._earliest_sums(masks, i, most)]
        self.numbers = replays.numbers(among, sums, self._noise.randomness, inputs)

    def jacobians(
        self, point: Floats | None = None, listener: Listener | None = None
    ) -> Iterator[Jacobian]:
        """For every adversary in turn, at the run's own point or at another."""
        around = self.around
        adversaries = self._replays.adversaries
        secrets = len(around.point) - around.draws
        if point is not None:
            around = around._replace(point=np.append(point, np.zeros(around.draws)))
        blur = self._replays.replayer.blur
        differencing = Differencing(self.numbers, around, self._digits, blur, self._noise.sampled)
        for i, jacobian in enumerate(differencing.jacobians(len(adversaries), listener)):
            hidden = [not is_known(source, adversaries[i].inside) for source in self._noise.owners]
            jacobian.draws = secrets + np.flatnonzero(hidden)
            yield jacobian

    def stand_ins(self, adversary: int) -> list[str]:
        """The distributions of others' noise, for which a Gaussian stands in."""
        inside = self._replays.adversaries[adversary].inside
        random = self._replays.samples.first.random
        hidden = (one for source, one in random.items() if not is_known(source, inside))
        laws = {law for one in hidden for law in one.laws}
        return sorted(laws - {NORMAL.name})

    def gaps(self, adversary: int, jacobian: Jacobian) -> list[str]:
        """Why more may leak than the slopes show."""
        gaps = [*self._gaps.get(adversary, ()), *jacobian.gaps]
        laws = " and ".join(self.stand_ins(adversary))
        if jacobian.numbers and laws:
            gaps.append(
                f"a Gaussian of the same deviation stands in for {laws} noise, and hides more"
            )
        return gaps

    def _earliest_sums(self, masks: MaskCheck, adversary: int, most: int) -> list[Sum]:
        bare = [one for one in masks.of(adversary).left if one.bare and one.varies]
        bare.sort(key=lambda one: one.combination.round)
        if len(bare) > most:
            self._gaps[adversary].append(f"only the first {most} sums of Residues were analysed")
        return [Sum(adversary, one.combination, one.reason.kind) for one in bare[:most]]


def _noise_of(replays: Replays, among: Collection[int]) -> _Noise:
    """Each draw of noise becomes an unknown, or else all are sampled if there are too many.

    The draws that every adversary knows stay fixed.
    """
    if not among:
        return _Noise()
    samples = replays.samples
    insides = [replays.adversaries[i].inside for i in among]
    held = [x for x in samples.first.random if all(is_known(x, inside) for inside in insides)]
    draws: Mapping[str, int] = {p: n for p, n in samples.draws.items() if p not in held}
    total = sum(draws.values())
    if not total:
        return _Noise()
    most = min(tolerances.MOST_NOISE_DRAWS, tolerances.NOISE_SECONDS / samples.first.seconds)
    if replays.replayer.blur or total > most:
        return _Noise(Randomness().holding(held), sampled=True)
    owners = tuple(source for source, count in draws.items() for _ in range(count))
    return _Noise(Randomness(moved=dict(draws)), owners)
