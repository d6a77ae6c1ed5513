"""Replaying pairs of twins, until each adversary's views have differed or its time is spent."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from securepf import tolerances
from securepf.privacy import shapes
from securepf.privacy.ciphertexts import doubtful_ciphertexts
from securepf.privacy.masks.check import MaskCheck
from securepf.privacy.reasons import Code, Reason
from securepf.privacy.twins.differences import Comparer, Difference, Differences
from securepf.privacy.twins.groups import Group, Grouping
from securepf.privacy.twins.last_digits import DigitCheck
from securepf.privacy.twins.making import Entitlement, TwinMaker
from securepf.privacy.twins.proof import Pair, Prover
from securepf.problems.problem import Solved
from securepf.replay.adversary import Adversaries
from securepf.replay.replay import Replay
from securepf.replay.replays import Replays
from securepf.runs.progress import Progress, bar

_MOST_PAIRS = 2000
_SPARE = 3  # times the fewest pairs, in which that many must be found
_SOLVES = 10  # that it takes to make a twin which has outputs
_AT_ONCE = 3  # groups, each of which may have all the time. More must share three times as much.


@dataclass
class Compared:
    """What twins showed of one adversary's view."""

    pairs: int = 0  # that were replayed to their end, and looked alike
    coincided: int = 0  # tries in which its outputs led back to the first point
    pair: Pair | None = None  # the first that looked different
    differences: list[Difference] = field(default_factory=list)  # in that pair
    doubts: set[Reason] = field(default_factory=set)  # why looking alike may not be enough

    @property
    def enough(self) -> bool:
        return self.pairs + self.coincided >= tolerances.FEWEST_PAIRS

    @property
    def has_no_twins(self) -> bool:
        return self.enough and not self.pairs and not self.pair

    @property
    def alike(self) -> bool:
        return self.enough and not self.pair and not self.hides_in_digits

    @property
    def hides_in_digits(self) -> bool:
        return any(reason.code is Code.LAST_DIGITS for reason in self.doubts)


class TwinSearch:
    def __init__(
        self,
        replays: Replays,
        masks: MaskCheck,
        maker: TwinMaker,
        grouping: Grouping,
        entitlements: Sequence[Entitlement],
    ) -> None:
        self._replays, self._masks, self._maker, self._grouping = replays, masks, maker, grouping
        self._entitlements = entitlements
        exact = {i: not same.rights for i, same in enumerate(entitlements)}
        self._comparer = Comparer(replays.samples.first, masks, exact)
        self.prover = Prover(replays, maker, self._comparer)
        self._digits = DigitCheck(replays, masks, maker)
        self._found = [Compared() for _ in entitlements]
        self._excused: set[int] = set()  # whose own deeds were seen to differ by chance alone

    def run(self, seconds: float, doubted: Collection[int], progress: Progress) -> list[Compared]:
        """Those who are `doubted` cannot be cleared, so they get no more pairs than fit the
        time."""
        everyone = range(len(self._found))
        planned = [self._affordable(i, seconds) for i in everyone]
        if self._replays.is_long:  # most leaks show at once
            self._compare(0, everyone, start_only=True)
        show, longest = bar(progress, "comparing twins"), max(*planned, tolerances.FEWEST_PAIRS)
        for number in count():
            pending = [i for i in everyone if self._wants(i, number, planned[i], i in doubted)]
            if not pending:
                break
            self._compare(number, pending)
            show(min((number + 1) / longest, 1))
        alike = [i for i in everyone if self._found[i].alike]
        for i, reason in self._digits.suspects(alike):
            self._found[i].doubts.add(reason)
        return self._found

    def _affordable(self, adversary: int, seconds: float) -> int:
        solves = _SOLVES if self._entitlements[adversary].rights else 1
        each = 2 * self._replays.seconds + solves * self._maker.problem.seconds
        share = _AT_ONCE / max(self._grouping.rivals(adversary), _AT_ONCE)
        return int(min(share * seconds / each, _MOST_PAIRS))

    def _wants(self, adversary: int, number: int, planned: int, doubted: bool) -> bool:
        found = self._found[adversary]
        if found.pair or found.has_no_twins:
            return False
        if number < planned:
            return True
        if doubted and (found.pairs or self._replays.is_long):
            return False
        return not found.enough and number < _SPARE * tolerances.FEWEST_PAIRS

    def _compare(self, number: int, among: Sequence[int], start_only: bool = False) -> None:
        """The so-many-th pair of each group. They all share their first point, and its replay."""
        if not (first := self._maker.first(number)):
            return
        replays, one = self._replays, None
        rounds = replays.samples.first.rounds if start_only else None
        inputs = replays.adversaries.only(among).parties
        for group in self._grouping.groups(number, among):
            if not (twin := self._twin(first, group, number, counts=not start_only)):
                continue
            pair = Pair(first, twin, group.same, number, rounds)
            adversaries = replays.adversaries.only(group.members)
            if one is None:
                one = pair.replay(replays, first, inputs)
                self._inspect(one, replays.adversaries.only(among), number)
            other = pair.replay(replays, twin, adversaries.parties)
            if replays.replayer.protocol.failure_is_output and (one.abort or other.abort):
                continue
            self._inspect(other, adversaries, None)
            self._note(pair, (one, other), self._comparer.compare(one, other, adversaries))

    def _twin(self, first: Solved, group: Group, number: int, counts: bool) -> Solved | None:
        twin = self._maker.twin(first, group.same, number)
        if twin and not self._maker.apart(first, twin):
            for i in group.members:
                self._found[i].coincided += counts and not group.shared
            return None
        return twin

    def _note(
        self, pair: Pair, replays: tuple[Replay, Replay], found: Mapping[int, Differences]
    ) -> None:
        is_whole = pair.rounds is None and all(map(self._is_whole, replays))
        for i, differences in found.items():
            large = differences.large
            if all(difference.is_own for difference in large):
                large = self._proved_deeds(pair, i, large)
            if large:
                self._found[i].pair, self._found[i].differences = pair, large
            elif is_whole:
                self._found[i].pairs += 1
                self._digits.note(i, pair.number, replays, differences.slight)

    def _proved_deeds(self, pair: Pair, adversary: int, own: list[Difference]) -> list[Difference]:
        """What a party makes of masked values may differ, and say nothing. So its own deeds count
        only if they are proved to differ, which means that it learns by some other way."""
        if not own or adversary in self._excused:
            return []
        if proved := self.prover.proofs(pair, {adversary: own}):
            return [proved[adversary]]
        self._excused.add(adversary)
        return []

    def _is_whole(self, replay: Replay) -> bool:
        was_cut = self._replays.samples.first.cut and not self._replays.is_long
        return not replay.abort and (was_cut or not replay.cut)

    def _inspect(self, replay: Replay, adversaries: Adversaries, number: int | None) -> None:
        """Masks and ciphertexts are struck out by what the run's own replay shows of them, which
        must therefore hold for this one too."""
        for i, reason in doubtful_ciphertexts(replay, adversaries):
            self._found[i].doubts.add(reason)
        varying = self._masks.changes([replay])
        for i in adversaries.present:
            self._found[i].doubts |= varying[i]
        masked = [i for i in adversaries.present if self._masks.of(i).hidden]
        if number is not None and masked:
            self._look_for_escaped_masks(replay, adversaries.only(masked), number)

    def _look_for_escaped_masks(self, replay: Replay, masked: Adversaries, number: int) -> None:
        """A few replays would miss a mask that shows only now and then, say as a flag."""
        samples = self._replays.samples
        changes = shapes.between(samples.first, replay, masked)
        if any(change.reason.code is not Code.RUN_LENGTH for change in changes):
            same_secrets = samples.again(masks=Pair.randomness(number).masks)
            for change in shapes.between(samples.first, same_secrets, masked, "a mask"):
                self._found[change.adversary].doubts.add(change.reason)
