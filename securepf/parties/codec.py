"""Typed records to bytes and back. Whatever passes between parties goes through here.

A message's payload is the MessagePack array `[kind, {field: value}]`. Arrays are nested lists and
a complex number is `[re, im]`, so a reader needs no class to make sense of one. Residues are
`{bits, residues}`, with each element in the same number of big-endian bytes.
"""

from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, TypeVar, get_args, get_origin

import msgspec
import numpy as np

from securepf.parties.residues import Residues, from_wire, to_bytes, to_wire

T = TypeVar("T")
R = TypeVar("R", bound="Record")
M = TypeVar("M", bound="Message")
_NUMPY = np.ndarray, np.generic


class Record(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Base of a party's input and result. Fields are numbers, text, arrays, tuples or records."""


class Message(Record, frozen=True):
    """Base of what parties send. The class's name is the message's kind."""


def _to_plain(value: Any) -> Any:
    if isinstance(value, complex):
        return float(value.real), float(value.imag)
    if isinstance(value, _NUMPY):
        pairs = value.dtype.kind == "c"
        return (value.astype(complex)[..., None].view(float) if pairs else value).tolist()
    if isinstance(value, Residues):
        return to_wire(value)
    raise TypeError(f"a {type(value).__name__} cannot be sent")


def _to_bare(value: Any) -> Any:
    return to_bytes(value) if isinstance(value, Residues) else _to_plain(value)


def _from_plain(kind: Any, value: Any) -> Any:
    if kind is complex:
        return complex(*value)
    if kind is Residues:
        return from_wire(value)
    dtype, array = _dtype(kind), np.array(value)
    if array.size and array.dtype.kind not in ("i" if dtype is np.int64 else "ifb"):
        array = _with_nulls(array, dtype)
    if dtype is not np.complex128 or not array.size:
        return array.astype(dtype, copy=False)
    if array.shape[-1:] != (2,):
        raise ValueError("a complex number is [re, im]")
    return array.astype(float).view(dtype)[..., 0]


@cache
def _dtype(kind: Any) -> Any:
    if get_origin(kind) is not np.ndarray:
        raise TypeError(f"a {kind} cannot be received; annotate arrays with Floats or Ints")
    return get_args(get_args(kind)[1])[0]


def _with_nulls(array: Any, dtype: type) -> Any:
    """JSON writes NaN as null. Nothing else may stand for a number."""
    if dtype is np.int64 or not all(x is None or isinstance(x, int | float) for x in array.flat):
        raise ValueError(f"expected {'whole ' if dtype is np.int64 else ''}numbers")
    return array.astype(float)


# What decoding raises on bytes that someone else chose.
MALFORMED = (msgspec.DecodeError, UnicodeDecodeError, OverflowError, RecursionError)
pack = msgspec.msgpack.Encoder(enc_hook=_to_plain).encode
# For what is no message, and so escapes the check of masks. Its Residues are plain bytes.
pack_bare = msgspec.msgpack.Encoder(enc_hook=_to_bare).encode
_peek = msgspec.msgpack.Decoder(tuple[str, msgspec.Raw]).decode
_fields = msgspec.msgpack.Decoder(tuple[str, dict[str, Any]]).decode


@cache
def _decoder(kind: Any) -> msgspec.msgpack.Decoder[Any]:
    return msgspec.msgpack.Decoder(kind, dec_hook=_from_plain)


class _Readers(dict[Any, Callable[[bytes], tuple[str, Any]]]):
    def __missing__(self, kind: Any) -> Callable[[bytes], tuple[str, Any]]:
        self[kind] = _decoder(tuple[str, kind]).decode
        return self[kind]


readers = _Readers()  # for each class of message: from a payload to its kind and the message


@cache
def holds_residues(kind: Any) -> bool:
    """Whether a class of record, or a type within one, has Residues anywhere in it."""
    is_record = isinstance(kind, type) and issubclass(kind, Record)
    inner = [field.type for field in msgspec.structs.fields(kind)] if is_record else get_args(kind)
    return kind is Residues or any(map(holds_residues, inner))


def unpack(data: bytes, kind: type[T]) -> T:
    value: T = _decoder(kind).decode(data)  # type: ignore[arg-type]
    return value


def copied(record: R) -> R:
    """A copy made through bytes, which shares nothing with the original."""
    return unpack(pack(record), type(record))


def encode(message: Message) -> bytes:
    return pack((type(message).__name__, message))


def decode(payload: bytes, kind: type[M]) -> M:
    message: M = readers[kind](payload)[1]
    return message


def kind_of(payload: bytes) -> str:
    return _peek(payload)[0]


def read(payload: bytes) -> tuple[str, dict[str, Any]]:
    """The kind and the fields, as someone without the protocol's classes would read them."""
    return _fields(payload)


def records_in(value: Any) -> Iterator[dict[str, Any]]:
    """Every dictionary in a decoded payload, however deep."""
    if type(value) is dict:
        yield value
    for item in value.values() if type(value) is dict else value:
        if type(item) is list or type(item) is dict:
            yield from records_in(item)


def floats_and_wholes_in(value: Any) -> list[float]:
    """Every number and flag of a decoded payload, in order."""
    found = []
    for item in value.values() if type(value) is dict else value:
        if type(item) is list or type(item) is dict:
            found += floats_and_wholes_in(item)
        elif isinstance(item, int | float):
            found.append(float(item))
    return found


def to_json(value: object) -> bytes:
    return msgspec.json.encode(value, enc_hook=_to_plain)


def from_json(data: bytes, kind: type[T]) -> T:
    return msgspec.json.decode(data, type=kind, dec_hook=_from_plain)


def plain(value: object) -> Any:
    """A record as dictionaries, lists and numbers."""
    return msgspec.msgpack.decode(pack(value))
