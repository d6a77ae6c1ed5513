"""Encrypted vectors of fixed-point numbers, several to a ciphertext.

A plaintext is the sum of value[i] << i * slot_bits, with signed values. A slot that overflowed
would silently corrupt its neighbour, so every vector carries a bound on its values. It follows from
the operations alone, never from the data, and an operation that could pass a slot raises first.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from msgspec import Struct
from msgspec.structs import replace
from numpy.typing import ArrayLike

from securepf.crypto.fixed_point import INTEGER_BITS, to_fixed, to_float
from securepf.crypto.keys import PrivateKey, PublicKey
from securepf.errors import RunError
from securepf.parties.codec import Record


class Ciphertext(Record, frozen=True):
    """An encrypted vector in a message. A View that holds the key can open it."""

    key: bytes
    length: int
    slot_bits: int
    fraction_bits: int
    bound_bits: int  # every value is below 2 ** this in size
    data: bytes


class Encrypted(Struct, frozen=True, gc=False):
    key: PublicKey
    length: int
    slot_bits: int
    fraction_bits: int
    bound: int
    numbers: Sequence[int]

    @classmethod
    def of(
        cls, key: PublicKey, values: Sequence[float], fraction_bits: int, headroom: int | None = 0
    ) -> Self:
        """Room for 2 ** `headroom` such terms in a sum. With None, each value is a ciphertext."""
        bits = INTEGER_BITS + fraction_bits
        slot_bits = key.bits - 2 if headroom is None else bits + headroom
        whole = [to_fixed(value, fraction_bits) for value in values]
        return cls.of_whole(key, whole, slot_bits, fraction_bits, bits - 1)

    @classmethod
    def of_whole(
        cls,
        key: PublicKey,
        values: Sequence[int],
        slot_bits: int,
        fraction_bits: int,
        bound_bits: int,
    ) -> Self:
        _check_budget(bound := (1 << bound_bits) - 1, slot_bits)
        slots, numbers = _slots(key, slot_bits), []
        for start in range(0, len(values), slots):
            plaintext = 0
            for value in reversed(values[start : start + slots]):
                if abs(value) > bound:
                    raise RunError(f"a value overflows its {bound_bits} bits")
                plaintext = (plaintext << slot_bits) + value
            numbers.append(key.encode(plaintext))
        return cls(key, len(values), slot_bits, fraction_bits, bound, numbers)

    @classmethod
    def received(cls, key: PublicKey, sent: Ciphertext) -> Self:
        sizes = sent.slot_bits, sent.fraction_bits, sent.bound_bits
        if (
            sent.key != key.name
            or sent.length < 0
            or not 0 < min(sizes) <= max(sizes) <= 8 * key.size
        ):
            raise RunError("a ciphertext is for another key, or its layout is out of range")
        _check_budget(bound := (1 << sent.bound_bits) - 1, sent.slot_bits)
        numbers = key.from_bytes(sent.data)
        if len(numbers) != -(-sent.length // _slots(key, sent.slot_bits)):
            raise RunError(f"{len(numbers)} ciphertexts cannot hold {sent.length} values")
        return cls(key, sent.length, sent.slot_bits, sent.fraction_bits, bound, numbers)

    def sent(self) -> Ciphertext:
        layout = self.length, self.slot_bits, self.fraction_bits, self.bound.bit_length()
        return Ciphertext(self.key.name, *layout, self.key.to_bytes(self.numbers))

    def __add__(self, other: "Encrypted") -> "Encrypted":
        layouts = [(v.key.name, v.length, v.slot_bits, v.fraction_bits) for v in (self, other)]
        if layouts[0] != layouts[1]:
            raise RunError("only vectors of one key, length and scale can be added")
        bound = self.bound + other.bound
        _check_budget(bound, self.slot_bits)
        return replace(
            self, bound=bound, numbers=list(map(self.key.add, self.numbers, other.numbers))
        )

    def __mul__(self, factors: ArrayLike) -> "Encrypted":
        """This unpacked vector times one real number, or one for each value. They may be secret,
        since the result's layout is that for any numbers. It is unpacked too."""
        if isinstance(factors, Encrypted):
            raise RunError("Paillier cannot multiply two encrypted vectors")
        if np.shape(factors) not in ((), (self.length,)):
            raise RunError(
                f"{self.length} values take one factor or one each, not {np.size(factors)}"
            )
        bits, each = self.fraction_bits, np.broadcast_to(factors, self.length).tolist()
        rows = [{k: to_fixed(factor, bits)} for k, factor in enumerate(each)]
        return self.times(rows, bits, self.key.bits - 2, gain=2 ** (INTEGER_BITS - 1))

    def times(
        self,
        rows: Sequence[dict[int, int]],
        fraction_bits: int,
        slot_bits: int,
        gain: float | None = None,
    ) -> "Encrypted":
        """A matrix, already in fixed point, times this unpacked vector. The result is packed.

        The result's bound is sent in the clear, and shows the matrix's gain: the largest sum of
        the sizes of a row's entries. For a secret matrix, give a public `gain` that is no less.
        """
        if len(self.numbers) != self.length:
            raise RunError("a packed vector cannot be multiplied; encrypt it with headroom=None")
        _check_rows(rows, self.length)
        bound = self.bound * _whole_gain(rows, fraction_bits, gain)
        _check_budget(bound, slot_bits)
        scale = self.fraction_bits + fraction_bits
        products = self.key.times(rows, self.numbers)
        return self.joined(
            [Encrypted(self.key, 1, slot_bits, scale, bound, [number]) for number in products]
        )

    @staticmethod
    def joined(parts: Sequence["Encrypted"]) -> "Encrypted":
        """Vectors of one value each as one vector, packed as tightly as their slots allow."""
        first, key = parts[0], parts[0].key
        layouts = {(p.length, p.key.name, p.slot_bits, p.fraction_bits) for p in parts}
        if layouts != {(1, key.name, first.slot_bits, first.fraction_bits)}:
            raise RunError("only single values of one key and scale can be joined")

        numbers = [part.numbers[0] for part in parts]
        slots = _slots(key, first.slot_bits)
        packs = [
            key.packed(numbers[i : i + slots], first.slot_bits) for i in range(0, len(parts), slots)
        ]
        return replace(
            first, length=len(parts), bound=max(part.bound for part in parts), numbers=packs
        )

    def whole(self, key: PrivateKey) -> list[int]:
        values = list[int]()
        half = 1 << (self.slot_bits - 1)
        for number in self.numbers:
            left = key.decrypt(number)
            for _ in range(min(_slots(self.key, self.slot_bits), self.length - len(values))):
                values.append((left + half) % (2 * half) - half)
                left = (left - values[-1]) >> self.slot_bits
            if left:
                raise RunError("a plaintext is out of range")
        if any(abs(value) > self.bound for value in values):
            raise RunError("a value is beyond its stated bound")
        return values

    def decrypt(self, key: PrivateKey) -> list[float]:
        return [to_float(value, self.fraction_bits) for value in self.whole(key)]


def _slots(key: PublicKey, slot_bits: int) -> int:
    if slot_bits > key.bits - 2:
        raise RunError(f"a value of {slot_bits} bits does not fit a key of {key.bits}")
    return (key.bits - 2) // slot_bits


def _check_rows(rows: Sequence[dict[int, int]], columns: int) -> None:
    if not isinstance(rows, Sequence) or {type(row) for row in rows} != {dict}:
        raise RunError("times takes one or more rows, as `settings.in_fixed_point(matrix)` gives")
    if any(row and not 0 <= min(row) <= max(row) < columns for row in rows):
        raise RunError(f"the matrix has a column beyond the vector's {columns} values")


def _whole_gain(rows: Sequence[dict[int, int]], fraction_bits: int, stated: float | None) -> int:
    """In fixed point: the stated gain, or else the matrix's own."""
    own = max(sum(map(abs, row.values())) for row in rows)
    if stated is None:
        return own
    if not own <= stated * (1 << fraction_bits) < math.inf:
        raise RunError(
            f"a gain must be finite and at least the matrix's, which is "
            f"{to_float(own, fraction_bits)} after rounding; not {stated}"
        )
    return math.ceil(stated * (1 << fraction_bits))


def _check_budget(bound: int, slot_bits: int) -> None:
    if bound.bit_length() >= slot_bits:
        raise RunError(
            f"values of up to {bound.bit_length()} bits could overflow slots of {slot_bits}"
        )
