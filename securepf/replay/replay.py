"""What one replay gives, and the ways to read its messages."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from securepf.audit.key_ring import KeyRing, ciphertexts, is_sealed
from securepf.audit.transcript import Seen
from securepf.crypto.fixed_point import floats_in
from securepf.crypto.keys import PrivateKey, public_key
from securepf.crypto.vectors import Ciphertext
from securepf.parties import codec
from securepf.parties.key_log import KeyLog
from securepf.parties.residues import is_wire, modulus_in
from securepf.parties.tape import Tape
from securepf.replay.adversary import Adversaries, Audience, Stream
from securepf.replay.randomness import ReplayedRandom


class Sent(NamedTuple):
    seq: int
    round: int
    payload: bytes


class Reading(NamedTuple):
    """A message, as it is read with the private keys of `holders`."""

    stream: Stream
    position: int
    holders: tuple[str, ...]


Place = tuple[Stream, int, int]  # of a ciphertext: its stream, its round, and its position


@dataclass(frozen=True, eq=False, kw_only=True)
class Replay:
    streams: Mapping[Stream, list[Sent]]
    order: Sequence[tuple[Stream, int]]  # of all messages as they were sent, with their rounds
    rounds: int  # up to which no message is missing
    cut: bool  # it was stopped there
    abort: str | None  # the error, if a party or the plan raised one
    results: Mapping[str, Any] | None  # by party, if the run came to its end
    keys: Mapping[str, list[bytes]]  # the private Paillier keys of the parties that have any
    key_log: KeyLog
    tape: Tape
    random: Mapping[str, ReplayedRandom]  # by source
    seconds: float  # by the model of cost

    def ring(self, holders: Collection[str]) -> KeyRing:
        return KeyRing(key for name in holders for key in self.keys.get(name, ()))

    @cached_property
    def public_keys(self) -> frozenset[bytes]:
        """The Paillier keys that it is known to have, each whole and by its name."""
        held = {PrivateKey(key).public.name for keys in self.keys.values() for key in keys}
        made = [key.public for key in self.key_log.made]
        return frozenset({*held, *made, *(public_key(key).name for key in made)})

    @cached_property
    def ciphertext_sizes(self) -> dict[bytes, int]:
        """For each key that was made in it, by its name."""
        keys = (public_key(key.public) for key in self.key_log.made)
        return {key.name: key.size for key in keys}

    @cached_property
    def repeats(self) -> list[list[Place]]:
        """The places of each ciphertext that is sent more than once."""
        if not self.ciphertext_sizes:
            return []
        places: dict[bytes, list[Place]] = defaultdict(list)
        for stream, messages in self.streams.items():
            found = [
                (message.round, ciphertext)
                for message in messages
                for ciphertext in ciphertexts(message.payload, self.ciphertext_sizes)
            ]
            for k, (when, ciphertext) in enumerate(found):
                places[ciphertext].append((stream, when, k))
        return [same for same in places.values() if len(same) > 1]

    def message(self, stream: Stream, position: int) -> Sent | None:
        messages = self.streams.get(stream, ())
        return messages[position] if position < len(messages) else None

    def fields(
        self, stream: Stream, position: int, holders: Collection[str] = ()
    ) -> dict[str, Any]:
        """Of a message, with the ciphertexts opened that the keys of `holders` open."""
        if not (message := self.message(stream, position)):
            return {}
        seen = Seen("", "", 0, 0, stream.kind, message.payload)
        if holders:
            (seen,) = self.ring(holders).opened([seen])
        return seen.fields

    def numbers(self, stream: Stream, position: int, holders: Collection[str] = ()) -> list[float]:
        return floats_in(self.fields(stream, position, holders))

    def readings(self, adversaries: Adversaries) -> Iterator[tuple[Reading, Audience]]:
        """Each message that someone reads, once for each set of keys that opens more of it."""
        for stream, messages in self.streams.items():
            if not (audience := adversaries.audience(stream)):
                continue
            by_keys: dict[tuple[str, ...], Audience] = {}
            for reader in audience:
                holders = tuple(sorted(adversaries[reader[0]].inside & self.keys.keys()))
                by_keys[holders] = (*by_keys.get(holders, ()), reader)
            for position, message in enumerate(messages):
                if is_sealed(message.payload):
                    for holders, readers in by_keys.items():
                        yield Reading(stream, position, holders), readers
                else:
                    yield Reading(stream, position, ()), audience


def shape_of(payload: bytes, keys: Collection[bytes] = ()) -> list[Any]:
    """A message without its real numbers, the values of its Residues, these public keys, and the
    contents of its ciphertexts. Other methods look at those."""
    return list(_fields(codec.read(payload)[1], keys))


def _fields(value: Any, keys: Collection[bytes]) -> Iterator[Any]:
    if isinstance(value, dict) and is_wire(value):
        yield from (modulus_in(value), len(value["residues"]))
    elif isinstance(value, dict):
        sealed = tuple(value) == Ciphertext.__struct_fields__
        for key, item in value.items():
            yield key
            if sealed and key == "data":
                yield len(item)
            else:
                yield from _fields(item, keys)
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
