"""What the plan deals to each party. That is part of the party's view, as a message would be."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from types import ModuleType
from typing import Any

from msgspec import Raw, msgpack

from securepf.audit.key_ring import is_sealed, private_keys_in
from securepf.parties.codec import pack_bare
from securepf.parties.key_log import KeyLog
from securepf.parties.party import Party
from securepf.replay.adversary import Stream
from securepf.replay.replay import Sent

INPUT = "the input"  # as a kind of message. No class can have this name.
_DEEPEST = 6  # objects within objects, which may lead in a circle


def input_streams(
    parties: Sequence[Party], wanted: Collection[str], keys: KeyLog
) -> dict[Stream, list[Sent]]:
    """For each wanted party, one message to itself before the first round."""
    return {
        Stream(party.name, party.name, INPUT, local=True): [Sent(0, 0, dealt(party, keys))]
        for party in parties
        if party.name in wanted
    }


def dealt(party: Party, keys: KeyLog) -> bytes:
    """As a payload. New Paillier keys say nothing of any secret, so they are blanked."""
    payload = pack_bare((INPUT, _given(party)))
    for made in keys.made:
        for key in (made.public, made.private):
            payload = payload.replace(key, bytes(len(key)))
    return payload


def key_holders(
    parties: Sequence[Party], keys: KeyLog, streams: Mapping[Stream, list[Sent]]
) -> dict[str, list[bytes]]:
    """A party has the private keys that it makes, that it loads, and that it is dealt anywhere.

    One that it is only sent needs no search: it is new in each replay, and so shows as a change.
    """
    if not keys.made and not any(is_sealed(messages[0].payload) for messages in streams.values()):
        return {}
    found: dict[str, set[bytes]] = defaultdict(set)
    for holder, key in (*keys.used, *((made.maker, made.private) for made in keys.made)):
        found[holder].add(key)
    for party in parties:
        given = pack_bare(_given(party))
        found[party.name].update(made.private for made in keys.made if made.private in given)
        found[party.name].update(private_keys_in(msgpack.decode(given)))
    return {party.name: sorted(found[party.name]) for party in parties if found[party.name]}


def _given(party: Party) -> dict[str, Any]:
    return {"input": party.input, "peers": list(party.peers), "program": _described(party.program)}


def _described(value: Any, depth: int = _DEEPEST) -> Any:
    """A program by where it is defined, with all that the arguments bound to it hold."""
    if isinstance(value, partial):
        return _described([value.func, *value.args, *value.keywords.values()], depth)
    if code := getattr(value, "__code__", None):
        return f"{code.co_qualname}:{code.co_firstlineno}"
    with suppress(TypeError, OverflowError, RecursionError):
        return Raw(pack_bare(value))
    if isinstance(value, type | ModuleType) or not depth:
        return type(value).__qualname__
    return [type(value).__qualname__, *(_described(part, depth - 1) for part in _parts(value))]


def _parts(value: Any) -> list[Any]:
    if isinstance(value, Mapping):
        return [*value, *value.values()]
    if isinstance(value, list | tuple):
        return list(value)
    names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
    return [getattr(value, name, None) for name in names]
