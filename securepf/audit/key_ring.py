"""Opening the Paillier ciphertexts in messages, where an adversary holds the key."""

from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any

import msgspec
from msgspec import structs

from securepf.audit.transcript import Seen
from securepf.channels.base import Channel
from securepf.crypto.fixed_point import filled
from securepf.crypto.keys import PrivateKey, is_private_key
from securepf.crypto.vectors import Ciphertext, Encrypted
from securepf.parties import codec

_MARK = b"slot_bits"  # in every payload that holds a Ciphertext
_REMEMBERED = 1 << 16  # attacks pass over a transcript several times


def is_sealed(payload: bytes) -> bool:
    """Whether it may hold a ciphertext."""
    return _MARK in payload


def ciphertexts_in(payload: bytes) -> Iterator[dict[str, Any]]:
    """The fields of each Ciphertext."""
    if is_sealed(payload):
        parts = codec.records_in(codec.read(payload)[1])
        yield from (part for part in parts if tuple(part) == Ciphertext.__struct_fields__)


def ciphertexts(payload: bytes, sizes: Mapping[bytes, int]) -> Iterator[bytes]:
    """Those to keys of which `sizes` has the name, and the length of one ciphertext."""
    for part in ciphertexts_in(payload):
        if size := sizes.get(part["key"]):
            yield from (part["data"][k : k + size] for k in range(0, len(part["data"]), size))


class KeyRing:
    def __init__(self, private_keys: Iterable[bytes]) -> None:
        self._keys = {(key := PrivateKey(data)).public.name: key for data in private_keys if data}
        self._decrypt = lru_cache(_REMEMBERED)(self._decrypt_anew)

    def opened(self, messages: Iterable[Seen]) -> Iterator[Seen]:
        """Each ciphertext to a key on the ring becomes a list of numbers. A relay's terms and sums
        become the messages that they stand for."""
        for message in messages:
            if self._keys and message.kind and is_sealed(message.payload):
                yield self._open(message)
            else:
                yield message

    def wholes(self, fields: Any) -> Iterator[tuple[int, int]]:
        """Each value that the keys open in a decoded payload, and its number of fraction bits."""
        for part in codec.records_in(fields):
            if self._opens(part):
                sent, key = msgspec.convert(part, Ciphertext), self._keys[part["key"]]
                for value in Encrypted.received(key.public, sent).whole(key):
                    yield value, sent.fraction_bits

    def _opens(self, part: dict[str, Any]) -> bool:
        return tuple(part) == Ciphertext.__struct_fields__ and part["key"] in self._keys

    def _open(self, message: Seen) -> Seen:
        fields = self._walk(message.fields)
        shape = fields.get("shape")
        if isinstance(shape, bytes) and isinstance(fields.get("values"), list):
            return structs.replace(
                message,
                receiver=fields.get("to", message.receiver),
                kind=codec.kind_of(shape),
                payload=filled(shape, fields["values"]),
                sum_of=tuple(fields.get("senders", ())),
            )
        return structs.replace(message, payload=codec.pack((message.kind, fields)))

    def _walk(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self._walk(item) for item in value]
        if not isinstance(value, dict):
            return value
        if self._opens(value):
            return self._decrypt(msgspec.convert(value, Ciphertext))
        return {key: self._walk(item) for key, item in value.items()}

    def _decrypt_anew(self, sent: Ciphertext) -> list[float]:
        key = self._keys[sent.key]
        return Encrypted.received(key.public, sent).decrypt(key)


def key_ring(channel: Channel, channel_keys: Iterable[bytes], inputs: list[Any]) -> KeyRing:
    """A party holds a key from its channel, or anywhere in its input."""
    return KeyRing([*map(channel.paillier_key, channel_keys), *private_keys_in(inputs)])


def private_keys_in(value: Any) -> Iterator[bytes]:
    """In a decoded record, however deep. They are known by their form, and not by a field's
    name."""
    for item in value.values() if type(value) is dict else value:
        if type(item) is bytes and is_private_key(item):
            yield item
        elif type(item) is list or type(item) is dict:
            yield from private_keys_in(item)
