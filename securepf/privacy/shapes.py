"""How two replays differ in all but their numbers: how often a message comes, in which order, how
long it is, and what its other fields hold. Slopes see none of that."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import zip_longest
from typing import NamedTuple

from securepf import tolerances
from securepf.privacy.reasons import RUN_LENGTH, SECRETS, Code, Reason
from securepf.replay.adversary import Access, Adversaries, Stream
from securepf.replay.replay import Place, Replay, Sent, shape_of

# The least access that shows each kind of change.
_SHOWN_TO = {Code.COUNT: Access.FRAMES, Code.LENGTH: Access.FRAMES, Code.FIELDS: Access.SHAPES}
IN_WORDS = {
    Code.COUNT: "how often it is sent",
    Code.LENGTH: "its length",
    Code.FIELDS: "a whole number, a flag or text in it",
    Code.ORDER: "its place among other messages",
    Code.REPEATS: "which of its ciphertexts come twice",
    Code.RUN_LENGTH: "whether the run has stopped by then",
}


class Change(NamedTuple):
    adversary: int
    reason: Reason
    stream: Stream  # in which it first shows, and when
    round: int


def changes(
    first: Replay, others: Iterable[Replay], adversaries: Adversaries, cause: str = SECRETS
) -> list[set[Reason]]:
    """For each adversary, how its view of one replay differs in the others."""
    found: list[set[Reason]] = [set() for _ in adversaries]
    for other in others:
        for change in between(first, other, adversaries, cause):
            found[change.adversary].add(change.reason)
    return found


def between(
    one: Replay, other: Replay, adversaries: Adversaries, cause: str = SECRETS
) -> list[Change]:
    """Iterative runs of different lengths are compared only before the shorter one winds up."""
    rounds = min(one.rounds, other.rounds)
    last = math.inf
    if one.rounds != other.rounds and rounds > tolerances.SHORT_RUN:
        last = rounds - tolerances.CLOSING_ROUNDS
    found = list(_in_streams(one, other, adversaries, last, cause))
    # A message that is missing upsets the order too, which is then not worth saying.
    told = {change.adversary for change in found if change.reason != RUN_LENGTH}
    for change in _reordered(one, other, adversaries, last, cause):
        if change.adversary not in told:
            found.append(change)
    return found + list(_repeated(one, other, adversaries, last, cause))


def _in_streams(
    first: Replay, other: Replay, adversaries: Adversaries, last: float, cause: str
) -> Iterator[Change]:
    keys = first.public_keys | other.public_keys
    for stream in {**first.streams, **other.streams}:
        access = adversaries.told(stream)
        one = first.streams.get(stream, [])
        two = other.streams.get(stream, [])
        if not access or one == two:
            continue
        if last < math.inf and (when := _first_miscounted(one, two)) is not None:
            yield from (Change(i, RUN_LENGTH, stream, when) for i in access)
            one = [message for message in one if message.round < last]
            two = [message for message in two if message.round < last]
        for code, when in _ways(one, two, max(access.values()), keys):
            reason = Reason(code, stream.kind, stream.sender, cause)
            for i, level in access.items():
                if level >= _SHOWN_TO[code]:
                    yield Change(i, reason, stream, when)


def _first_miscounted(one: list[Sent], other: list[Sent]) -> int | None:
    """The round of the first message that the other replay lacks, or sends at another moment."""
    for a, b in zip_longest(one, other):
        if a is None or b is None:
            return int((a or b).round)
        if (a.seq, a.round) != (b.seq, b.round):
            return int(min(a.round, b.round))
    return None


def _ways(
    one: list[Sent], other: list[Sent], access: Access, keys: Collection[bytes]
) -> Iterator[tuple[Code, int]]:
    """Each way in which a stream changes, with the first round in which it does."""
    if (when := _first_miscounted(one, other)) is not None:
        yield Code.COUNT, when
    pairs = [(a, b) for a, b in zip(one, other, strict=False) if a.payload != b.payload]
    for a, b in pairs:
        if len(a.payload) != len(b.payload):
            yield Code.LENGTH, a.round
            break
    if access >= Access.SHAPES:
        for a, b in pairs:
            if shape_of(a.payload, keys) != shape_of(b.payload, keys):
                yield Code.FIELDS, a.round
                break


def _reordered(
    first: Replay, other: Replay, adversaries: Adversaries, last: float, cause: str
) -> Iterator[Change]:
    """Who gets the messages of different streams in another order."""
    orders = [[sent for sent in replay.order if sent[1] < last] for replay in (first, other)]
    if orders[0] == orders[1]:
        return
    seen: dict[int, tuple[list[tuple[Stream, int]], ...]] = defaultdict(lambda: ([], []))
    for k, order in enumerate(orders):
        for stream, when in order:
            for i in adversaries.told(stream):
                seen[i][k].append((stream, when))
    for i, (one, two) in seen.items():
        for (stream, when), (instead, _) in zip(one, two, strict=False):
            if stream != instead:
                yield Change(i, Reason(Code.ORDER, stream.kind, stream.sender, cause), stream, when)
                break


def _repeated(
    first: Replay, other: Replay, adversaries: Adversaries, last: float, cause: str
) -> Iterator[Change]:
    """Who sees a ciphertext twice in one replay and not in the other. No key is needed for that."""

    def pairs(replay: Replay) -> set[tuple[int, Place, Place]]:
        found = set()
        for same in replay.repeats:
            earliest: dict[int, Place] = {}
            for place in sorted(place for place in same if place[1] < last):
                for i, _ in adversaries.audience(place[0]):
                    if earliest.setdefault(i, place) != place:
                        found.add((i, earliest[i], place))
        return found

    for i, *places in sorted(pairs(first) ^ pairs(other)):
        for stream, when, _ in places:
            if adversaries[i].hears(stream):
                reason = Reason(Code.REPEATS, stream.kind, stream.sender, cause)
                yield Change(i, reason, stream, when)
