"""What differs between an adversary's views of two replays, once masks and ciphertexts are out."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from msgspec import msgpack

from securepf import tolerances
from securepf.arrays import Floats
from securepf.parties.codec import floats_and_wholes_in, pack_bare
from securepf.privacy import shapes
from securepf.privacy.masks.check import Leftover, MaskCheck, bare_reals
from securepf.privacy.reasons import SECRETS, Code, Reason
from securepf.replay.adversary import Adversaries, Stream
from securepf.replay.combinations import Combination
from securepf.replay.inputs import INPUT
from securepf.replay.replay import Reading, Replay

_PER_STREAM = 8  # messages that differ, after which the rest of a stream adds nothing

# Where a number is in a view: in a message, or the so-many-th sum of Residues that no mask hides.
Spot = Reading | int


@dataclass(frozen=True, eq=False)
class Difference:
    reason: Reason
    message: str  # in words
    round: float
    # For numbers: how to read them from any replay, how far apart they are, and how large.
    read: Callable[[Replay], Floats] | None = None
    gaps: Floats = field(default_factory=lambda: np.zeros(0))
    sizes: Floats = field(default_factory=lambda: np.zeros(0))

    @property
    def is_own(self) -> bool:
        """It is in what the adversary itself sends or returns, which follows from its view."""
        return self.reason.code is Code.OWN_BEHAVIOUR


@dataclass
class Differences:
    """Of one adversary's two views."""

    large: list[Difference] = field(default_factory=list)
    slight: dict[Spot, Floats] = field(default_factory=dict)  # the gaps that rounding may explain


class Comparer:
    def __init__(self, home: Replay, masks: MaskCheck, exact: Mapping[int, bool]) -> None:
        """An adversary's twins are `exact` if it has no outputs that they could differ in."""
        self._home, self._masks, self._exact = home, masks, exact

    def compare(
        self, one: Replay, other: Replay, adversaries: Adversaries
    ) -> dict[int, Differences]:
        found = {i: Differences() for i in adversaries.present}
        if bool(one.abort) != bool(other.abort):
            reason = Reason(Code.ABORT, detail=str(one.abort or other.abort))
            abort = Difference(reason, "the end of the run, since only one of them aborts", np.inf)
            return {i: Differences([abort]) for i in found}
        for i, reason, stream, when in shapes.between(one, other, adversaries):
            found[i].large.append(Difference(reason, _named(stream, when), when))
        self._in_reals(one, other, adversaries, found)
        for i, differences in found.items():
            self._in_sums(one, other, i, differences)
            for party in sorted(adversaries[i].inside):
                differences.large += self._in_result(one, other, party, i)
        return found

    def _in_reals(
        self, one: Replay, other: Replay, adversaries: Adversaries, found: dict[int, Differences]
    ) -> None:
        differing = Counter[tuple[Stream, tuple[str, ...]]]()
        for reading, audience in one.readings(adversaries):
            stream, k, holders = reading
            first, second = one.streams[stream][k], other.message(stream, k)
            if differing[stream, holders] >= _PER_STREAM or not second:
                continue
            if first.payload == second.payload:
                continue
            a, b = _reals(reading, one), _reals(reading, other)
            if a.shape != b.shape or a.tobytes() == b.tobytes():  # another shape is told above
                continue
            gaps, sizes = gaps_of(a, b), _sizes(a, b, _reals(reading, self._home))
            beyond_rounding = gaps > tolerances.ALIKE * sizes
            differing[stream, holders] += bool(beyond_rounding.any())
            for i, _ in audience:
                heard, large = adversaries[i].hears(stream), beyond_rounding | self._exact[i]
                if (gaps * large).any():
                    code = Code.NUMBERS if heard else Code.OWN_BEHAVIOUR
                    reason = Reason(code, stream.kind, stream.sender, SECRETS)
                    where, read = _named(stream, first.round), partial(_reals, reading)
                    found[i].large.append(
                        Difference(reason, where, first.round, read, gaps * large, sizes)
                    )
                elif heard:
                    found[i].slight[reading] = gaps

    def _in_sums(self, one: Replay, other: Replay, adversary: int, found: Differences) -> None:
        left = self._masks.of(adversary).left
        largest = defaultdict[str, float](float)
        for leftover in left:
            kind = leftover.reason.kind
            largest[kind] = max(largest[kind], leftover.combination.size(one.tape))
        for k, leftover in enumerate(left):
            a, b, usual = (leftover.combination.value(x.tape) for x in (one, other, self._home))
            if a is None or b is None or a == b:
                continue
            gap, size = abs(a - b), float(max(abs(a), abs(b), abs(usual or 0)))
            # Truncation errs by as much in a small number of a vector as in a large one.
            if self._masks.is_truncation_noise(gap):
                size = largest[leftover.reason.kind]
            if self._exact[adversary] or gap > tolerances.ALIKE * size:
                found.large.append(_of_sum(leftover, a, gap, size))
            else:
                found.slight[k] = np.array([float(gap)])

    def _in_result(
        self, one: Replay, other: Replay, party: str, adversary: int
    ) -> Iterator[Difference]:
        a, b = _result(party, one), _result(party, other)
        if a.shape == b.shape:
            gaps, sizes = gaps_of(a, b), _sizes(a, b, _result(party, self._home))
            gaps *= (gaps > tolerances.ALIKE * sizes) | self._exact[adversary]
            if gaps.any():
                reason, read = (
                    Reason(Code.OWN_BEHAVIOUR, "the result", party),
                    partial(_result, party),
                )
                yield Difference(reason, f"the result of {party}", np.inf, read, gaps, sizes)


@np.errstate(invalid="ignore")
def gaps_of(a: Floats, b: Floats) -> Floats:
    """Positive wherever the bits differ, as they do for 0.0 and -0.0, and for NaN and a number."""
    gaps = np.maximum(np.nan_to_num(np.abs(a - b), nan=np.inf), np.finfo(float).tiny)
    return np.where(a.view(np.int64) == b.view(np.int64), 0, gaps)


def _sizes(*readings: Floats) -> Floats:
    """The largest of them, so that a number which is near zero by chance is held no stricter."""
    alike = [numbers for numbers in readings if numbers.shape == readings[0].shape]
    return np.asarray(np.abs(np.nan_to_num(alike, posinf=0, neginf=0)).max(axis=0))


def _reals(reading: Reading, replay: Replay) -> Floats:
    return np.array(bare_reals(replay, reading), dtype=float)


def _result(party: str, replay: Replay) -> Floats:
    try:
        decoded = msgpack.decode(pack_bare([(replay.results or {}).get(party)]))
    except (TypeError, OverflowError):  # only what can be sent is compared
        decoded = []
    return np.array(floats_and_wholes_in(decoded), dtype=float)


def _of_sum(leftover: Leftover, origin: int, gap: int, size: float) -> Difference:
    reason, combination = leftover.reason, leftover.combination
    where = f"{reason.kind} from {reason.sender}, in round {combination.round}"
    read = partial(_sum_from, combination, origin)
    gaps, sizes = np.array([float(gap)]), np.array([size])
    return Difference(reason, where, combination.complete, read, gaps, sizes)


def _sum_from(combination: Combination, origin: int, replay: Replay) -> Floats:
    """As the difference from a value, since a float would lose the last bits of the sum itself."""
    value = combination.value(replay.tape)
    return np.array([] if value is None else [float(value - origin)])


def _named(stream: Stream, when: int) -> str:
    if stream.kind == INPUT:
        return f"the input of {stream.receiver}"
    sender = f"from {stream.sender}" if stream.sender else "as a total"
    return f"{stream.kind} {sender} to {stream.receiver}, in round {when}"
