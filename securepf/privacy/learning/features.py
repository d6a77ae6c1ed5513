"""Everything in a view as named numbers, for a model to learn from.

A model finds what is nearly linear in some feature, or depends on few. So each value is offered in
several readings: a float also by its last bits, text by the numbers in it, and bytes as numbers.
"""

import math
import re
import struct
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations
from statistics import median
from typing import Any
from zlib import crc32

from securepf import tolerances
from securepf.crypto.fixed_point import floats_in
from securepf.crypto.vectors import Ciphertext
from securepf.parties.modulus import bits_of, signed
from securepf.parties.residues import from_bytes, is_wire, modulus_in

Features = Iterator[tuple[Any, float]]

_NUMBER = re.compile(r"[-+]?\d+\.?\d*(?:[eE][-+]?\d+)?")
_FORMATS = [order + kind for order in "<>" for kind in "dfqih"]


def of_link(lengths: Sequence[int] | None, rounds: Sequence[int]) -> Features:
    """What a tap sees under any channel. The `lengths` of payloads are None if that pads them."""
    yield "count", len(rounds)
    yield "last round", max(rounds, default=0)
    if lengths:
        yield "bytes", sum(lengths)
        yield from ((("length", k), length) for k, length in _ends(lengths))


def of_stream(fields_of_each: Iterable[Mapping[str, Any]], reals: bool) -> Features:
    """Of the fields of the messages of one kind on one link. Real numbers count if `reals`."""
    messages = list(fields_of_each)
    yield "count", len(messages)
    totals: dict[Any, float] = defaultdict(float)
    offered = dict(_ends(messages))
    numbers = []
    for k, fields in enumerate(messages):
        at = k if k in offered else k - len(messages)
        for place, value in _values(fields, (), reals):
            is_number = isinstance(value, int | float)
            if is_number:
                totals[place] += _bounded(value)
            if at in offered:
                yield from (((at, place, name), x) for name, x in _readings(value))
                if is_number and place[-1:] != ("length",):
                    numbers.append(value)
    yield from ((("total", place), total) for place, total in totals.items())
    if reals:
        yield from _averages([x for fields in messages for x in floats_in(fields)])
    if len(numbers) <= tolerances.PAIRED_VALUES:
        yield from _of_pairs(numbers)


def _averages(numbers: Sequence[float]) -> Features:
    if numbers:
        yield "midrange", _bounded((min(numbers) + max(numbers)) / 2)  # best under uniform noise
        yield "median", _bounded(median(numbers))  # and under Laplace noise


def _of_pairs(numbers: Sequence[float]) -> Features:
    for (i, a), (j, b) in combinations(enumerate(numbers), 2):
        yield ("product", i, j), _bounded(a) * _bounded(b)
        yield ("ratio", i, j), a / b if b else 0
        yield ("ratio", j, i), b / a if a else 0


def _ends(items: Sequence[Any]) -> Iterator[tuple[int, Any]]:
    """The first few items by their index, and the last few by their negative index."""
    yield from enumerate(items[: tolerances.FIRST_FEATURES])
    rest = max(len(items) - tolerances.FIRST_FEATURES, 0)
    for k in range(-min(tolerances.LAST_FEATURES, rest), 0):
        yield k, items[k]


def _values(value: Any, place: tuple[Any, ...], reals: bool) -> Iterator[tuple[Any, Any]]:
    if isinstance(value, dict) and is_wire(value):
        modulus = modulus_in(value)
        wholes = [signed(x, modulus) for x in from_bytes(value["residues"], bits_of(modulus))]
        yield from _values(wholes, place, reals)
    elif isinstance(value, dict):
        if tuple(value) != Ciphertext.__struct_fields__:
            for key, item in value.items():
                yield from _values(item, (*place, key), reals)
    elif isinstance(value, list):
        yield (*place, "length"), len(value)
        for k, item in _ends(value):
            yield from _values(item, (*place, k), reals)
    elif reals or not isinstance(value, float):
        yield place, value


def _readings(value: Any) -> Features:
    if value is None or isinstance(value, bool):
        yield "flag", -1 if value is None else value
    elif isinstance(value, int):
        yield "value", _bounded(value)
        yield from _last_bits(value)
    elif isinstance(value, float) and math.isfinite(value):
        yield from (("value", _bounded(value)), ("sign", math.copysign(1, value)))
        yield "logarithm", math.log(abs(value) or 1)
        mantissa, _ = math.frexp(abs(value))
        yield from _last_bits(int(math.ldexp(mantissa, sys.float_info.mant_dig)))
    elif isinstance(value, str):
        yield from _of_bytes(value.encode())
    elif isinstance(value, bytes):
        yield from _of_bytes(value)


def _last_bits(value: int) -> Features:
    yield from ((("last bits", bits), value % (1 << bits)) for bits in tolerances.LOW_BITS)


def _of_bytes(data: bytes) -> Features:
    yield "length", len(data)
    yield ("is", crc32(data) % tolerances.TEXT_CLASSES), 1  # for text that is one of a few words
    yield from ((("byte", k), byte) for k, byte in _ends(data))
    text = data[: tolerances.TEXT_BYTES].decode("ascii", "replace")
    yield from ((("number", k), _bounded(float(x))) for k, x in _ends(_NUMBER.findall(text)))
    for layout in (f for f in _FORMATS if len(data) >= struct.calcsize(f)):
        yield layout, _bounded(struct.unpack_from(layout, data)[0])
    start = data[: tolerances.INTEGER_BYTES]
    yield "big-endian", _bounded(int.from_bytes(start, "big", signed=True))
    yield "little-endian", _bounded(int.from_bytes(start, "little", signed=True))


def _bounded(value: float) -> float:
    """Zero in place of a huge value or NaN, which bytes give when they are not a number."""
    return float(value) if abs(value) < tolerances.LARGEST_FEATURE else 0.0
