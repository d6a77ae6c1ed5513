"""Replaying pairs of twins, until each adversary's views have differed or its time is spent."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import count

from msgspec import structs

from securepf import tolerances
from securepf.privacy.ciphertexts import doubtful_ciphertexts
from securepf.privacy.masks.check import MaskCheck
from securepf.privacy.reasons import Code, Reason
from securepf.privacy.twins.coverage import Coverage
from securepf.privacy.twins.differences import Comparer, Difference
from securepf.privacy.twins.groups import Group, Grouping
from securepf.privacy.twins.last_digits import DigitCheck
from securepf.privacy.twins.making import Entitlement, TwinMaker
from securepf.privacy.twins.proof import Pair, Prover
from securepf.problems.problem import Solved
from securepf.replay.adversary import Adversaries
from securepf.replay.replay import Replay
from securepf.replay.replays import Replays
from securepf.runs.progress import Progress, bar

_OWN_PAIRS = tolerances.MOST_PAIRS  # the number of the first pair that makes up for sharing
_OTHER_MASKS = 1 << 24  # seeds beyond those of any pair
_SPARE = 3  # times the fewest pairs, in which that many must be found
_SOLVES = 10  # that it takes to make a twin which has outputs
_AT_ONCE = 3  # groups, each of which may have all the time. More must share three times as much.


@dataclass
class Compared:
    """What twins showed of one adversary's view."""

    pairs: int = 0  # that were replayed to their end, and looked alike
    shared: int = 0  # those of them that were also other parties' twins
    telling: int = 0  # the fewest of them in which any one secret or output differed, if it can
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
        self._coverage = Coverage(maker, grouping.everyones_rights())
        # The adversaries, each with a kind of its own messages that differed by chance alone.
        self._excused: set[tuple[int, str]] = set()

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
            self._compare(number, pending, show=partial(_show_part, show, number, longest))
            show(min((number + 1) / longest, 1))
        self._make_up_for_sharing([i for i in everyone if i not in doubted])
        alike = [i for i in everyone if self._found[i].alike]
        for i, reason in self._digits.suspects(alike):
            self._found[i].doubts.add(reason)
        return self._found

    def _make_up_for_sharing(self, among: Sequence[int]) -> None:
        """One pair of its own for each party that has shared, and more where those fall short.
        Further shared pairs are tried first, since they are cheap and chance may be to blame."""
        sharing = [i for i in among if self._found[i].shared]
        for tried in range((1 + _SPARE) * tolerances.FEWEST_PAIRS):
            if not (sharing := [i for i in sharing if self._is_untested(i, tried)]):
                break
            self._compare(
                _OWN_PAIRS + tried, sharing, alone=not 0 < tried <= tolerances.FEWEST_PAIRS
            )
        for i in among:
            found = self._found[i]
            found.telling = found.pairs - found.shared + self._coverage.least(i)
        for i in sharing:
            self._found[i].doubts.add(Reason(Code.FEW_TWINS))

    def _is_untested(self, adversary: int, tried: int) -> bool:
        found = self._found[adversary]
        own = found.pairs - found.shared
        if found.pair or not found.enough:
            return False
        covered = self._coverage.least(adversary) >= tolerances.COVERED * tolerances.FEWEST_PAIRS
        return not tried or not (covered or own >= tolerances.FEWEST_PAIRS)

    def _affordable(self, adversary: int, seconds: float) -> int:
        solves = _SOLVES if self._entitlements[adversary].rights else 1
        each = 2 * self._replays.seconds + solves * self._maker.problem.seconds
        share = _AT_ONCE / max(self._grouping.rivals(adversary), _AT_ONCE)
        return int(min(share * seconds / each, tolerances.MOST_PAIRS))

    def _wants(self, adversary: int, number: int, planned: int, doubted: bool) -> bool:
        found = self._found[adversary]
        if found.pair:
            return False
        if number < planned:
            return True
        if doubted and (found.pairs or self._replays.is_long):
            return False
        return not found.enough and number < _SPARE * tolerances.FEWEST_PAIRS

    def _compare(
        self,
        number: int,
        among: Sequence[int],
        start_only: bool = False,
        alone: bool = False,
        show: Callable[[float], None] = lambda share: None,
    ) -> None:
        """The so-many-th pair of each group. They all share their first point, and its replay."""
        if not (first := self._maker.first(number)):
            return
        replays, one = self._replays, None
        rounds = replays.samples.first.rounds if start_only else None
        inputs = replays.adversaries.only(among).parties
        done = 0
        for group in self._grouping.groups(number, among, alone):
            show(min(done / len(among), 1))
            done += len(group.members)
            if not (twin := self._twin(first, group, number, counts=not start_only)):
                continue
            pair = Pair(first, twin, group.same, number, rounds)
            adversaries = replays.adversaries.only(group.members)
            if one is None:
                one = pair.replay(replays, first, inputs)
                self._inspect(one, replays.adversaries.only(among))
                self._look_for_escaped_masks(pair, one, among)
            other = pair.replay(replays, twin, adversaries.parties)
            if replays.replayer.protocol.failure_is_output and (one.abort or other.abort):
                self._compare_failures(pair, (one, other), group)
                continue
            self._inspect(other, adversaries)
            self._note(pair, (one, other), group)

    def _compare_failures(self, pair: Pair, played: tuple[Replay, Replay], group: Group) -> None:
        """If failure is an output, twins both fail or neither does. So the one that failed gets a
        new twin, near enough to fail too."""
        k = 0 if played[0].abort else 1
        failed, other = pair.twins[k], pair.twins[1 - k]
        start = failed.point + tolerances.BESIDE_ABORT * (other.point - failed.point)
        if beside := self._maker.projected(failed, start, pair.same):
            inputs = self._replays.adversaries.only(group.members).parties
            pair = pair._replace(one=failed, other=beside)
            if (again := pair.replay(self._replays, beside, inputs)).abort:
                self._note(pair, (played[k], again), group)

    def _twin(self, first: Solved, group: Group, number: int, counts: bool) -> Solved | None:
        twin = self._maker.twin(first, group.same, number)
        if twin and not self._maker.apart(first, twin):
            for i in group.members:
                self._found[i].coincided += counts and not group.shared
            return None
        return twin

    def _note(self, pair: Pair, replays: tuple[Replay, Replay], group: Group) -> None:
        found = self._comparer.compare(*replays, self._replays.adversaries.only(group.members))
        is_whole = pair.rounds is None and all(map(self._is_whole, replays))
        if is_whole and (group.shared or any(self._found[i].shared for i in group.members)):
            self._coverage.note(group.members, pair.one, pair.other, group.shared)
        for i, differences in found.items():
            large = differences.large
            if all(difference.is_own for difference in large):
                large = self._proved_behaviour(pair, i, large)
            if large:
                self._found[i].pair, self._found[i].differences = pair, large
            elif is_whole:
                self._found[i].pairs += 1
                self._found[i].shared += group.shared
                self._digits.note(i, pair.number, replays, differences.slight)

    def _proved_behaviour(
        self, pair: Pair, adversary: int, own: list[Difference]
    ) -> list[Difference]:
        """What a party makes of masked values may differ, and say nothing. So what it sends counts
        only if it is proved to differ, which means that it learns by some other way."""
        if not (own := [one for one in own if (adversary, one.reason.kind) not in self._excused]):
            return []
        if proved := self.prover.proofs(pair, {adversary: own}):
            return [proved[adversary]]
        self._excused.update((adversary, one.reason.kind) for one in own)
        return []

    def _is_whole(self, replay: Replay) -> bool:
        was_cut = self._replays.samples.first.cut and not self._replays.is_long
        return not replay.abort and (was_cut or not replay.cut)

    def _inspect(self, replay: Replay, adversaries: Adversaries) -> None:
        """Masks and ciphertexts are struck out by what the run's own replay shows of them, which
        must therefore hold for this one too."""
        for i, reason in doubtful_ciphertexts(replay, adversaries):
            self._found[i].doubts.add(reason)
        varying = self._masks.changes([replay])
        for i in adversaries.present:
            self._found[i].doubts |= varying[i]

    def _look_for_escaped_masks(self, pair: Pair, replay: Replay, among: Sequence[int]) -> None:
        """A few replays would miss a mask that shows only now and then, as a flag or a float. So
        if anything but Residues differs from the run's own replay, the masks are drawn anew."""
        replays = self._replays
        masked = replays.adversaries.only([i for i in among if self._masks.of(i).hidden])
        if not masked.present or not self._masks.may_escape(replay, masked):
            return
        randomness = structs.replace(Pair.randomness(pair.number), masks=_OTHER_MASKS + pair.number)
        remasked = replays.play(pair.one.point, randomness, masked.parties, pair.rounds)
        for i, reasons in enumerate(self._masks.escapes(replay, [remasked], masked)):
            self._found[i].doubts |= reasons


def _show_part(show: Callable[[float], None], number: int, of: int, share: float) -> None:
    """With many groups, one pair for each takes long enough to need progress of its own."""
    show(min((number + share) / of, 1))
