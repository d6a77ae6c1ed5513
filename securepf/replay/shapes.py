"""All of a message but its numbers: how often it comes, its length, and its other fields.

Differencing sees none of that, and would score it as perfect privacy. So whatever changes here
between replays is named.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from functools import cache
from itertools import islice
from typing import Any

from securepf.crypto.vectors import Ciphertext
from securepf.parties import codec
from securepf.parties.residues import is_wire
from securepf.replay.adversary import Access, Adversaries, Stream
from securepf.replay.reasons import RUN_LENGTH, Reason
from securepf.replay.replayer import Place, Replay, Sent

# Each way to change, with the least access that shows it.
_COUNT = Access.FRAMES, "the number or the order of messages changes"
_LENGTH = Access.FRAMES, "the length of messages changes"
_FIELDS = Access.SHAPES, "whole numbers, flags, text or bytes change"
_ORDER = "its place among other links' messages changes"
_REPEATS = "which of its ciphertexts are sent twice changes"
_SHORT, _CLOSING = 6, 2  # rounds of a run that does not iterate, and at the end of one that does


def changes(
    first: Replay, others: Iterable[Replay], adversaries: Adversaries, cause: str = "the secrets"
) -> list[set[Reason]]:
    """For each adversary, how its view of one replay differs in the others."""
    found: list[set[Reason]] = [set() for _ in adversaries]
    for other in others:
        rounds = min(first.rounds, other.rounds)
        longer = first.rounds != other.rounds and rounds > _SHORT
        last = rounds - _CLOSING if longer else math.inf
        for i, reason in _in_streams(first, other, adversaries, last, cause):
            found[i].add(reason)
        for i, stream in _reordered(first, other, adversaries, last):
            if not found[i] - {RUN_LENGTH}:  # a message that is missing upsets the order too
                found[i].add(Reason(f"{_ORDER} with {cause}", stream.kind, stream.sender))
        for i, stream in _repeated(first, other, adversaries, last):
            found[i].add(Reason(f"{_REPEATS} with {cause}", stream.kind, stream.sender))
    return found


def _in_streams(
    first: Replay, other: Replay, adversaries: Adversaries, last: float, cause: str
) -> Iterator[tuple[int, Reason]]:
    """Runs of different lengths are compared before their `last` round."""
    keys = first.public() | other.public()
    for stream in first.streams.keys() | other.streams.keys():
        access = adversaries.told(stream)
        one, two = first.streams.get(stream, []), other.streams.get(stream, [])
        if not access or one == two:
            continue
        if last < math.inf and _order(one) != _order(two):
            yield from ((i, RUN_LENGTH) for i in access)
            one, two = ([m for m in ms if m.round < last] for ms in (one, two))
        for needed, what in _ways(one, two, max(access.values()), keys):
            reason = Reason(f"{what} with {cause}", stream.kind, stream.sender)
            yield from ((i, reason) for i, level in access.items() if level >= needed)


def _reordered(
    first: Replay, other: Replay, adversaries: Adversaries, last: float
) -> Iterator[tuple[int, Stream]]:
    """Who gets the messages of different streams in another order, and the first that differs."""
    orders = [[stream for stream, when in one.order if when < last] for one in (first, other)]
    if orders[0] == orders[1]:
        return
    told = cache(adversaries.told)
    seen: dict[int, tuple[list[Stream], ...]] = defaultdict(lambda: ([], []))
    for k, order in enumerate(orders):
        for stream in order:
            for i in told(stream):
                seen[i][k].append(stream)
    for i, (one, two) in seen.items():
        yield from islice(((i, a) for a, b in zip(one, two, strict=False) if a != b), 1)


def _repeated(
    first: Replay, other: Replay, adversaries: Adversaries, last: float
) -> Iterator[tuple[int, Stream]]:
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

    for i, *places in pairs(first) ^ pairs(other):
        yield from ((i, stream) for stream, _, _ in places if adversaries[i].hears(stream))


def _order(messages: list[Sent]) -> list[tuple[int, int]]:
    return [m[:2] for m in messages]


def _ways(
    one: list[Sent], other: list[Sent], access: Access, keys: Collection[bytes]
) -> Iterator[tuple[Access, str]]:
    if _order(one) != _order(other):
        yield _COUNT
    pairs = [(a.payload, b.payload) for a, b in zip(one, other, strict=False) if a != b]
    if any(len(a) != len(b) for a, b in pairs):
        yield _LENGTH
    if access >= Access.SHAPES and any(hollow(a, keys) != hollow(b, keys) for a, b in pairs):
        yield _FIELDS


def hollow(payload: bytes, keys: Collection[bytes] = ()) -> list[Any]:
    """Without real numbers, the values of Residues, these public keys and what they encrypt."""
    return list(_fields(codec.read(payload)[1], keys))


def _fields(value: Any, keys: Collection[bytes]) -> Iterator[Any]:
    if isinstance(value, dict) and is_wire(value):
        yield from (value["bits"], len(value["residues"]))
    elif isinstance(value, dict):
        sealed = tuple(value) == Ciphertext.__struct_fields__ and value["key"] in keys
        for key, item in value.items():
            yield key
            yield from [len(item)] if sealed and key == "data" else _fields(item, keys)
    elif isinstance(value, list):
        yield len(value)
        for place, item in enumerate(value):
            if type(item) is not float:
                yield place
                yield from _fields(item, keys)
    elif isinstance(value, float) or (isinstance(value, bytes) and value in keys):
        yield type(value)
    else:
        yield type(value), value
