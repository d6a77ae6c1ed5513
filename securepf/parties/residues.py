"""Vectors of whole numbers modulo a prime or a power of two, in which a mask hides perfectly."""

import operator
from collections.abc import Callable, Iterable, Iterator
from functools import lru_cache, partial
from itertools import repeat
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from securepf.arrays import Floats, Ints
from securepf.errors import RunError
from securepf.parties import modulus as moduli
from securepf.parties.modulus import bits_of, chosen, has_inverse, is_binary, named
from securepf.parties.tape import Op, Tape, Wholes, running

# The fields of a vector in a payload, modulo a power of two or a prime. A replay adds its step.
_BINARY, _PRIME = ("bits", "residues"), ("modulus", "residues")
_WIRES = {_BINARY, _PRIME, (*_BINARY, "step"), (*_PRIME, "step")}


class Residues:
    """Whole numbers modulo 2 ** `bits`, by default 2 ** 128, or modulo a prime `modulus`. Operators
    work element by element, as numpy's do.

        x = Residues.encode([0.25, -1.5])
        mask = link.random.residues(len(x))
        ((x - mask) + mask).decode()  # array([0.25, -1.5])

    On the wire, a vector's length depends only on its modulus and on how many elements it has.
    """

    __slots__ = ("_step", "_values", "modulus")
    __array_ufunc__ = None  # so that `array * residues` comes here

    def __init__(
        self,
        values: Iterable[SupportsIndex],
        bits: int | None = None,
        *,
        modulus: int | None = None,
    ) -> None:
        """From whole numbers, which are reduced by the modulus."""
        self._fill(_wholes(values), chosen(bits, modulus), Op.SOURCE, (), None)

    @classmethod
    def encode(
        cls,
        values: ArrayLike,
        bits: int | None = None,
        fraction_bits: int = 48,
        *,
        modulus: int | None = None,
    ) -> "Residues":
        """Real numbers in fixed point: each times 2 ** `fraction_bits`, and rounded."""
        modulus = chosen(bits, modulus)
        bits, half = bits_of(modulus), (modulus + 1) // 2
        _check_fraction(fraction_bits, bits)
        reals = np.atleast_1d(values)
        if reals.ndim != 1 or reals.dtype.kind not in "fiub":
            raise RunError("Residues encode a vector of real numbers; split complex ones in two")
        with np.errstate(over="ignore"):
            scaled = np.ldexp(reals.astype(float), fraction_bits).tolist()
        for value, x in zip(reals.tolist(), scaled, strict=True):
            if not abs(x) < half or abs(round(x)) >= half:
                raise RunError(
                    f"{value} does not fit {bits} bits of which {fraction_bits} are the fraction: "
                    f"a value must be smaller than {named(half >> fraction_bits)}"
                )
        return derived(_wholes(map(round, scaled)), modulus, Op.SOURCE)

    @staticmethod
    def joined(parts: Iterable["Residues"]) -> "Residues":
        """Several vectors as one."""
        first, *others = parts = list(parts)
        for other in others:
            first._check_modulus(other)
        return derived(np.concatenate([p._values for p in parts]), first.modulus, Op.JOIN, parts)

    @property
    def bits(self) -> int:
        """Of each element."""
        return bits_of(self.modulus)

    def decode(self, fraction_bits: int = 48) -> Floats:
        """The reverse of `encode`."""
        _check_fraction(fraction_bits, self.bits)
        values: Any = self._values
        return np.array(moduli.signed(values, self.modulus) / (1 << fraction_bits), dtype=float)

    def integers(self) -> list[int]:
        """Each element, from 0 up to the modulus."""
        if tape := running.get():
            tape.take_out(self._recorded(tape))
        return list(self._values)

    def sum(self) -> "Residues":
        """Of all elements, as a vector of one."""
        return derived(_wholes([self._values.sum()]), self.modulus, Op.SUM, [self])

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: SupportsIndex | slice | ArrayLike) -> "Residues":
        """Always a vector, so a single index gives a vector of one."""
        places = np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        return derived(self._values[places], self.modulus, Op.PICK, [self], tuple(places.tolist()))

    def __iter__(self) -> Iterator["Residues"]:
        return (self[i] for i in range(len(self)))

    def __add__(self, other: "Residues | int") -> "Residues":
        other = self._matched(other)
        return derived(self._values + other._values, self.modulus, Op.ADD, [self, other], 1)

    def __sub__(self, other: "Residues | int") -> "Residues":
        other = self._matched(other)
        return derived(self._values - other._values, self.modulus, Op.ADD, [self, other], -1)

    def __rsub__(self, other: int) -> "Residues":
        return self._matched(other) - self

    def __neg__(self) -> "Residues":
        return derived(-self._values, self.modulus, Op.SCALE, [self], (-1,))

    def __mul__(self, other: "Residues | int | Ints") -> "Residues":
        """A product of two encoded vectors has the fraction bits of both."""
        if isinstance(other, Residues):
            other = self._matched(other)
            return derived(self._values * other._values, self.modulus, Op.PRODUCT, [self, other])
        factors = _wholes(np.array(other, dtype=object, ndmin=1))
        self._check_length(len(factors))
        return derived(self._values * factors, self.modulus, Op.SCALE, [self], tuple(factors))

    def __truediv__(self, other: "int | Ints") -> "Residues":
        """Times the inverse of public whole numbers. It undoes `*`, and does not round."""
        if isinstance(other, Residues):
            raise RunError("Residues can be divided only by public whole numbers")
        divisors = _wholes(np.array(other, dtype=object, ndmin=1))
        for divisor in divisors:
            if not has_inverse(divisor, self.modulus):
                raise RunError(f"{divisor} has no inverse modulo {named(self.modulus)}")
        inverses: Ints = np.array([pow(k, -1, self.modulus) for k in divisors], dtype=object)
        return self * inverses

    def __rshift__(self, bits: int) -> "Residues":
        """Drops the last bits of each element, read as a number from 0 up to the modulus."""
        return derived(self._values >> operator.index(bits), self.modulus, Op.SHIFT, [self], bits)

    __radd__, __rmul__ = __add__, __mul__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Residues):
            return NotImplemented
        return self.modulus == other.modulus and np.array_equal(self._values, other._values)

    def __hash__(self) -> int:
        return hash((self.modulus, *self._values))

    def __repr__(self) -> str:
        size = f"bits={self.bits}" if is_binary(self.modulus) else f"modulus={self.modulus}"
        return f"Residues({self._values.tolist()}, {size})"

    def _fill(
        self, values: Wholes, modulus: int, op: Op, operands: Iterable["Residues"], detail: Any
    ) -> None:
        self.modulus = modulus
        self._values: Wholes = values if op in _STAYS else _reduction(modulus)(values)
        self._step: int | None = None
        if tape := running.get():
            steps = tuple([operand._recorded(tape) for operand in operands])
            if op is Op.SOURCE:
                detail = tape.masks_in(self._values, modulus)
            self._step = tape.add(op, steps, detail, modulus, self._values)

    def _recorded(self, tape: Tape) -> int:
        """Its step. A vector from before the replay, such as a module's constant, is a source."""
        step = self._step or 0
        if step < len(tape.values) and tape.values[step] is self._values:
            return step
        return derived(self._values, self.modulus, Op.SOURCE)._step or 0

    def _matched(self, other: "Residues | int") -> "Residues":
        if not isinstance(other, Residues):
            other = derived(_wholes([other]), self.modulus, Op.SOURCE)
        if other.modulus != self.modulus or len(other._values) != len(self._values):
            self._check_modulus(other)
            self._check_length(len(other))
        return other

    def _check_modulus(self, other: "Residues") -> None:
        if other.modulus != self.modulus:
            raise RunError(
                f"Residues modulo {named(self.modulus)} and modulo {named(other.modulus)} cannot "
                "be combined; give both the same `bits` or `modulus`"
            )

    def _check_length(self, length: int) -> None:
        if length not in (1, len(self)) and len(self) != 1:
            raise RunError(f"Residues of {len(self)} and of {length} elements cannot be combined")


_STAYS = (Op.PICK, Op.JOIN, Op.SHIFT, Op.DIGITS)  # below the modulus


@lru_cache(maxsize=64)
def _reduction(modulus: int) -> Callable[[Wholes], Wholes]:
    """With its operand as an array, since numpy would convert a plain number anew each time."""
    if is_binary(modulus):
        return partial(np.bitwise_and, np.array(modulus - 1, dtype=object))
    divisor = np.array(modulus, dtype=object)
    return lambda values: values % divisor


def derived(
    values: Wholes, modulus: int, op: Op, operands: Iterable[Residues] = (), detail: Any = None
) -> Residues:
    """The result of an operation, which goes on the tape if there is one."""
    result = object.__new__(Residues)
    result._fill(values, modulus, op, operands, detail)
    return result


def truncated(share: Residues, dropped: int, down: bool) -> Residues:
    """Without its last bits, and read as a signed number. So the shares of a public value stay near
    0, and never come near the place where the numbers wrap around."""
    reduced, half = _reduction(share.modulus), share.modulus // 2
    if down:
        values = (reduced(half + share._values) >> dropped) - (half >> dropped)
    else:
        values = (half >> dropped) - (reduced(half - share._values) >> dropped)
    return derived(reduced(values), share.modulus, Op.SHIFT, [share], dropped)


def binary_digits(vector: Residues, count: int) -> Residues:
    """The last `count` bits of each element: first the lowest bit of all, then the next of all."""
    places = np.arange(count).astype(object)[:, None]
    digits = ((vector._values >> places) & 1).ravel()
    return derived(digits, vector.modulus, Op.DIGITS, [vector])


def from_bytes(data: bytes, bits: int) -> Wholes:
    """This and `to_bytes` are the hottest code of a run on shares, so neither loops in Python."""
    pieces = np.frombuffer(data, f"V{-(-bits // 8)}").tolist()
    return np.fromiter(map(int.from_bytes, pieces), object, len(pieces))


def to_bytes(vector: Residues) -> bytes:
    return b"".join(map(int.to_bytes, vector._values.tolist(), repeat(-(-vector.bits // 8))))


def to_wire(vector: Residues) -> dict[str, Any]:
    modulus = vector.modulus
    fields: dict[str, Any] = {"bits": vector.bits}
    if not is_binary(modulus):
        fields = {"modulus": modulus.to_bytes(-(-vector.bits // 8))}
    fields["residues"] = to_bytes(vector)
    if tape := running.get():
        sent = tape.add(Op.SENT, (vector._recorded(tape),), None, modulus, vector._values)
        fields["step"] = sent.to_bytes(4)
    return fields


def is_wire(fields: dict[str, Any]) -> bool:
    """Whether part of a decoded payload is a vector of Residues."""
    return tuple(fields) in _WIRES


def modulus_in(fields: dict[str, Any]) -> int:
    """Of such a vector."""
    bits, prime = fields.get("bits"), fields.get("modulus")
    if type(bits) is int and 1 <= bits <= moduli.MOST_BITS:
        return 1 << bits
    if isinstance(prime, bytes) and moduli.is_allowed(int.from_bytes(prime)):
        return int.from_bytes(prime)
    raise ValueError("Residues are a number of bits or a prime, and bytes")


def from_wire(fields: Any) -> Residues:
    if not isinstance(fields, dict) or not is_wire(fields):
        raise ValueError("expected Residues")
    modulus, data = modulus_in(fields), fields["residues"]
    bits = bits_of(modulus)
    if not isinstance(data, bytes):
        raise ValueError("Residues are a number of bits or a prime, and bytes")
    if len(data) % -(-bits // 8):
        raise ValueError(f"{len(data)} bytes are no whole number of elements of {bits} bits")
    if not ("step" in fields and (tape := running.get())):
        return derived(from_bytes(data, bits), modulus, Op.SOURCE)
    vector = object.__new__(Residues)
    vector.modulus, vector._step = modulus, int.from_bytes(fields["step"])
    vector._values = tape.values[vector._step]
    return vector


def _wholes(values: Iterable[Any]) -> Wholes:
    try:
        return np.array([*map(operator.index, values)], dtype=object)
    except TypeError:
        raise RunError(
            "Residues combine only with Residues and whole numbers; "
            "pass real numbers through `Residues.encode` first"
        ) from None


def _check_fraction(fraction_bits: int, bits: int) -> None:
    if not 0 <= fraction_bits < bits:
        raise RunError(f"Residues of {bits} bits cannot have {fraction_bits} fraction bits")
