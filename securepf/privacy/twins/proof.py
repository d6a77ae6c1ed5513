"""From two views that differ to a counterexample.

Views with the same randomness can differ and yet have one distribution, as with a one-time pad. And
twins' outputs agree only to rounding, which a hash of them would show. So each twin is replayed
several times more, with other randomness and other rounding. A difference is a proof if that part
of each view stays put, and if it is beyond the protocol's own error.
"""

from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats
from securepf.privacy import shapes
from securepf.privacy.reasons import Code
from securepf.privacy.twins.differences import Comparer, Difference, gaps_of
from securepf.privacy.twins.making import Entitlement, TwinMaker
from securepf.problems.problem import Solved
from securepf.replay.adversary import Adversaries
from securepf.replay.randomness import Randomness
from securepf.replay.replay import Replay
from securepf.replay.replays import Replays

_OTHER_SEEDS = 1 << 20  # beyond those of any pair
_HALVINGS = 10  # of the distance between twins
_MOST_TRIES = 200  # to make fewer of their secrets differ

Candidates = Mapping[int, Sequence[Difference]]  # by adversary
Differ = Callable[["Pair"], bool]  # whether the views of a pair still differ


class Pair(NamedTuple):
    one: Solved
    other: Solved
    same: Entitlement
    number: int  # which sets the randomness of both replays
    rounds: int | None = None  # if only the start of the run is replayed

    @property
    def twins(self) -> tuple[Solved, Solved]:
        return self.one, self.other

    @staticmethod
    def randomness(number: int) -> Randomness:
        return Randomness().anew(number)

    def replay(self, replays: Replays, solved: Solved, inputs: Collection[str]) -> Replay:
        return replays.play(solved.point, self.randomness(self.number), inputs, self.rounds)


class Prover:
    def __init__(self, replays: Replays, maker: TwinMaker, comparer: Comparer) -> None:
        self._replays, self._maker, self._comparer = replays, maker, comparer

    def proofs(self, pair: Pair, candidates: Candidates) -> dict[int, Difference]:
        """For each adversary, the first of its differences that is a proof, if any is."""
        # The earliest are tried first, since they need only the start of the run.
        earliest = {i: min(one.round for one in these) for i, these in candidates.items()}
        last = max(earliest.values())
        found: dict[int, Difference] = {}
        if last < (pair.rounds or self._replays.samples.first.rounds) / 2:
            early = {i: [x for x in these if x.round <= last] for i, these in candidates.items()}
            found = self._proved(pair._replace(rounds=int(last)), early)
        rest = {i: these for i, these in candidates.items() if i not in found}
        return found | self._proved(pair, rest) if rest else found

    def closest(
        self, pair: Pair, adversary: int, same: Entitlement, proof: Difference
    ) -> tuple[Pair, Difference]:
        """A counterexample in which few secrets differ, and by little."""
        adversaries = self._replays.adversaries.only([adversary])
        pair = pair._replace(same=same)

        def differences(tried: Pair) -> list[Difference]:
            one, other = (tried.replay(self._replays, x, adversaries.parties) for x in tried.twins)
            if self._replays.replayer.protocol.failure_is_output and bool(one.abort) != bool(
                other.abort
            ):
                return []
            found = self._comparer.compare(one, other, adversaries)[adversary].large
            return [x for x in found if x.reason.code is proof.reason.code]

        stages = [pair]
        self._fewer(stages, lambda tried: bool(differences(tried)))
        self._nearer(stages, lambda tried: bool(differences(tried)))
        for tried in stages[:0:-1][:: max(len(stages) // 5, 1)]:
            if proved := self.proofs(tried, {adversary: differences(tried) or [proof]}):
                return tried, proved[adversary]
        return pair, proof

    def _fewer(self, stages: list[Pair], differ: Differ) -> None:
        """Give the twins the same value of as many secrets as can be, first in large blocks."""
        blocks = [np.flatnonzero(self._maker.movable & ~stages[0].same.held)]
        for _ in range(_MOST_TRIES):
            if not blocks:
                return
            pair, block = stages[-1], blocks.pop(0)
            start = pair.other.point.copy()
            start[block] = pair.one.point[block]
            among = self._maker.movable & (start != pair.one.point)
            twin = self._maker.projected(pair.one, start, pair.same, among) if among.any() else None
            if twin and self._maker.apart(pair.one, twin) and differ(pair._replace(other=twin)):
                stages.append(pair._replace(other=twin))
            elif len(block) > 1:
                blocks += np.array_split(block, 2)

    def _nearer(self, stages: list[Pair], differ: Differ) -> None:
        """By bisection: a twin in the middle looks different from one end or from the other."""
        for _ in range(_HALVINGS):
            pair = stages[-1]
            among = self._maker.movable & (pair.one.point != pair.other.point)
            start = np.where(among, (pair.one.point + pair.other.point) / 2, pair.one.point)
            if not (middle := self._maker.projected(pair.one, start, pair.same, among)):
                return
            halves = pair._replace(other=middle), pair._replace(one=middle)
            if not (half := next(filter(differ, halves), None)):
                return
            stages.append(half)

    def _proved(self, pair: Pair, candidates: Candidates) -> dict[int, Difference]:
        adversaries = self._replays.adversaries.only(candidates)
        firsts = [pair.replay(self._replays, x, adversaries.parties) for x in pair.twins]
        error = max(map(self._own_error, pair.twins, firsts, [pair.same] * 2))
        # For each difference, the gaps that are so far explained.
        explained = {
            (i, one): np.maximum(error * one.sizes, adversaries[i].rounding)
            for i, these in candidates.items()
            for one in these
            if one.reason.code is not Code.LENGTH or adversaries[i].channel.shows_lengths
        }
        for seed in range(_OTHER_SEEDS, _OTHER_SEEDS + 2 * tolerances.CONFIRMATIONS):
            explained = {key: gaps for key, gaps in explained.items() if _stands(key[1], gaps)}
            if not explained or not (
                near := self._maker.near(pair.twins[seed % 2], pair.same, seed)
            ):
                return {}
            again = pair._replace(number=seed).replay(self._replays, near, adversaries.parties)
            explained = _explained(explained, firsts[seed % 2], again, adversaries)
        found: dict[int, Difference] = {}
        for (i, one), gaps in sorted(explained.items(), key=lambda item: _precedence(item[0][1])):
            if _stands(one, gaps):
                found.setdefault(i, one)
        return found

    def _own_error(self, solved: Solved, replay: Replay, same: Entitlement) -> float:
        """How far the protocol's answer is from the outputs that twins were matched on."""
        if same.rights and replay.results is not None:
            with suppress(Exception):  # a real run reports what is wrong with `assemble`
                assemble = self._replays.replayer.protocol.assemble
                return solved.error(assemble, same.rights, replay.results)
        return 0.0


def _precedence(difference: Difference) -> tuple[bool, float]:
    return difference.is_own, difference.round


def _stands(difference: Difference, explained: Floats) -> bool:
    return not difference.read or bool((difference.gaps > tolerances.CLEARLY * explained).any())


def _explained(
    before: Mapping[tuple[int, Difference], Floats],
    first: Replay,
    again: Replay,
    adversaries: Adversaries,
) -> dict[tuple[int, Difference], Floats]:
    """With what one more replay of the same twin explains. A change of shape is then left out."""
    if bool(first.abort) != bool(again.abort):
        return {}
    unsteady = set()
    if not all(difference.read for _, difference in before):
        changes = shapes.between(first, again, adversaries)
        unsteady = {(c.adversary, c.reason.kind, c.reason.sender) for c in changes}
    after = {}
    for (i, difference), gaps in before.items():
        if difference.read:
            a, b = difference.read(first), difference.read(again)
            if a.shape == b.shape == gaps.shape:
                after[i, difference] = np.maximum(gaps, gaps_of(a, b))
        elif (i, difference.reason.kind, difference.reason.sender) not in unsteady:
            after[i, difference] = gaps
    return after
