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
from securepf.replay.adversary import Access, Stream, Watchers
from securepf.replay.reasons import RUN_LENGTH, Clue
from securepf.replay.replayer import Place, Played, Said

# Each way to change, with the least access that shows it.
_COUNT = Access.FRAMES, "the number or the order of messages changes"
_LENGTH = Access.FRAMES, "the length of messages changes"
_FIELDS = Access.SHAPES, "whole numbers, flags, text or bytes change"
_ORDER = "its place among other links' messages changes"
_REPEATS = "which of its ciphertexts are sent twice changes"
_SHORT, _CLOSING = 6, 2  # rounds of a run that does not iterate, and at the end of one that does


def changes(
    first: Played, others: Iterable[Played], watchers: Watchers, cause: str = "the secrets"
) -> list[set[Clue]]:
    """For each watcher, how its view of one replay differs in the others."""
    found: list[set[Clue]] = [set() for _ in watchers]
    for other in others:
        rounds = min(first.rounds, other.rounds)
        longer = first.rounds != other.rounds and rounds > _SHORT
        last = rounds - _CLOSING if longer else math.inf
        for i, clue in _in_streams(first, other, watchers, last, cause):
            found[i].add(clue)
        for i, stream in _reordered(first, other, watchers, last):
            if not found[i] - {RUN_LENGTH}:  # a message that is missing upsets the order too
                found[i].add(Clue(f"{_ORDER} with {cause}", stream.kind, stream.sender))
        for i, stream in _repeated(first, other, watchers, last):
            found[i].add(Clue(f"{_REPEATS} with {cause}", stream.kind, stream.sender))
    return found


def _in_streams(
    first: Played, other: Played, watchers: Watchers, last: float, cause: str
) -> Iterator[tuple[int, Clue]]:
    """Runs of different lengths are compared before their `last` round."""
    keys = first.public() | other.public()
    for stream in first.said.keys() | other.said.keys():
        access = watchers.told(stream)
        one, two = first.said.get(stream, []), other.said.get(stream, [])
        if not access or one == two:
            continue
        if last < math.inf and _order(one) != _order(two):
            yield from ((i, RUN_LENGTH) for i in access)
            one, two = ([m for m in ms if m.round < last] for ms in (one, two))
        for needed, what in _ways(one, two, max(access.values()), keys):
            clue = Clue(f"{what} with {cause}", stream.kind, stream.sender)
            yield from ((i, clue) for i, level in access.items() if level >= needed)


def _reordered(
    first: Played, other: Played, watchers: Watchers, last: float
) -> Iterator[tuple[int, Stream]]:
    """Who gets the messages of different streams in another order, and the first that differs."""
    orders = [[stream for stream, when in one.order if when < last] for one in (first, other)]
    if orders[0] == orders[1]:
        return
    told = cache(watchers.told)
    seen: dict[int, tuple[list[Stream], ...]] = defaultdict(lambda: ([], []))
    for k, order in enumerate(orders):
        for stream in order:
            for i in told(stream):
                seen[i][k].append(stream)
    for i, (one, two) in seen.items():
        yield from islice(((i, a) for a, b in zip(one, two, strict=False) if a != b), 1)


def _repeated(
    first: Played, other: Played, watchers: Watchers, last: float
) -> Iterator[tuple[int, Stream]]:
    """Who sees a ciphertext twice in one replay and not in the other. No key is needed for that."""

    def pairs(played: Played) -> set[tuple[int, Place, Place]]:
        found = set()
        for same in played.repeats:
            earliest: dict[int, Place] = {}
            for place in sorted(place for place in same if place[1] < last):
                for i, _ in watchers.audience(place[0]):
                    if earliest.setdefault(i, place) != place:
                        found.add((i, earliest[i], place))
        return found

    for i, *places in pairs(first) ^ pairs(other):
        yield from ((i, stream) for stream, _, _ in places if watchers[i].hears(stream))


def _order(messages: list[Said]) -> list[tuple[int, int]]:
    return [m[:2] for m in messages]


def _ways(
    one: list[Said], other: list[Said], access: Access, keys: Collection[bytes]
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
