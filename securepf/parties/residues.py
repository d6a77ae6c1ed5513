"""Vectors of whole numbers modulo a power of two, in which a uniform mask hides perfectly."""

import operator
from collections.abc import Iterable, Iterator
from functools import cache
from itertools import repeat
from typing import Any, SupportsIndex

import numpy as np
from numpy.typing import ArrayLike

from securepf.arrays import Floats, Ints
from securepf.errors import RunError
from securepf.parties.tape import Op, Tape, Wholes, running

_MOST_BITS = 4096
_WIRE = ("bits", "residues")  # the fields of a vector in a payload. A replay adds its step.


class Residues:
    """Whole numbers modulo 2 ** `bits`. Operators work element by element, as numpy's do.

        x = Residues.encode([0.25, -1.5])
        mask = link.random.residues(len(x))
        ((x - mask) + mask).decode()  # array([0.25, -1.5])

    On the wire, a vector's length depends only on `bits` and on how many elements it has.
    """

    __slots__ = ("_step", "_values", "bits")
    __array_ufunc__ = None  # so that `array * residues` comes here

    def __init__(self, values: Iterable[SupportsIndex], bits: int = 128) -> None:
        """From whole numbers, which are reduced modulo 2 ** `bits`."""
        self._fill(_wholes(values), checked_bits(bits), Op.SOURCE, (), None)

    @classmethod
    def encode(cls, values: ArrayLike, bits: int = 128, fraction_bits: int = 48) -> "Residues":
        """Real numbers in fixed point: each times 2 ** `fraction_bits`, and rounded."""
        _check_fraction(fraction_bits, checked_bits(bits))
        reals = np.atleast_1d(values)
        if reals.ndim != 1 or reals.dtype.kind not in "fiub":
            raise RunError("Residues encode a vector of real numbers; split complex ones in two")
        with np.errstate(over="ignore"):
            scaled = np.ldexp(reals.astype(float), fraction_bits).tolist()
        for value, x in zip(reals.tolist(), scaled, strict=True):
            if not abs(x) < 1 << (bits - 1) or abs(round(x)) >> (bits - 1):
                raise RunError(
                    f"{value} does not fit {bits} bits of which {fraction_bits} are the fraction: "
                    f"a value must be smaller than 2 ** {bits - 1 - fraction_bits}"
                )
        return cls(map(round, scaled), bits)

    @staticmethod
    def joined(parts: Iterable["Residues"]) -> "Residues":
        """Several vectors as one."""
        first, *others = parts = list(parts)
        for other in others:
            first._check_modulus(other)
        return derived(np.concatenate([p._values for p in parts]), first.bits, Op.JOIN, parts)

    def decode(self, fraction_bits: int = 48) -> Floats:
        """The reverse of `encode`."""
        _check_fraction(fraction_bits, self.bits)
        half = 1 << (self.bits - 1)
        return np.array(((self._values ^ half) - half) / (1 << fraction_bits), dtype=float)

    def integers(self) -> list[int]:
        """Each element, from 0 up to the modulus."""
        if tape := running.get():
            tape.take_out(self._recorded(tape))
        return list(self._values)

    def sum(self) -> "Residues":
        """Of all elements, as a vector of one."""
        return derived(_wholes([self._values.sum()]), self.bits, Op.SUM, [self])

    def __len__(self) -> int:
        return len(self._values)

    def __getitem__(self, index: SupportsIndex | slice | ArrayLike) -> "Residues":
        """Always a vector, so a single index gives a vector of one."""
        places = np.atleast_1d(np.arange(len(self))[index])  # type: ignore[index]
        return derived(self._values[places], self.bits, Op.PICK, [self], tuple(places.tolist()))

    def __iter__(self) -> Iterator["Residues"]:
        return (self[i] for i in range(len(self)))

    def __add__(self, other: "Residues | int") -> "Residues":
        other = self._matched(other)
        return derived(self._values + other._values, self.bits, Op.ADD, [self, other], 1)

    def __sub__(self, other: "Residues | int") -> "Residues":
        other = self._matched(other)
        return derived(self._values - other._values, self.bits, Op.ADD, [self, other], -1)

    def __rsub__(self, other: int) -> "Residues":
        return self._matched(other) - self

    def __neg__(self) -> "Residues":
        return derived(-self._values, self.bits, Op.SCALE, [self], (-1,))

    def __mul__(self, other: "Residues | int | Ints") -> "Residues":
        """A product of two encoded vectors has the fraction bits of both."""
        if isinstance(other, Residues):
            other = self._matched(other)
            return derived(self._values * other._values, self.bits, Op.PRODUCT, [self, other])
        factors = _wholes(np.array(other, dtype=object, ndmin=1))
        self._check_length(len(factors))
        return derived(self._values * factors, self.bits, Op.SCALE, [self], tuple(factors))

    def __rshift__(self, bits: int) -> "Residues":
        """Drops the last bits of each element, read as a number from 0 up to the modulus."""
        return derived(self._values >> operator.index(bits), self.bits, Op.SHIFT, [self], bits)

    __radd__, __rmul__ = __add__, __mul__

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Residues):
            return NotImplemented
        return self.bits == other.bits and np.array_equal(self._values, other._values)

    def __hash__(self) -> int:
        return hash((self.bits, *self._values))

    def __repr__(self) -> str:
        return f"Residues({self._values.tolist()}, bits={self.bits})"

    def _fill(
        self, values: Wholes, bits: int, op: Op, operands: Iterable["Residues"], detail: Any
    ) -> None:
        self.bits = bits
        self._values: Wholes = values if op in _STAYS else values & _ones(bits)
        self._step: int | None = None
        if tape := running.get():
            steps = tuple([operand._recorded(tape) for operand in operands])
            detail = detail if steps or op is Op.MASK else tape.masks_in(self._values, bits)
            self._step = tape.add(op, steps, detail, bits, self._values)

    def _recorded(self, tape: Tape) -> int:
        """Its step. A vector from before the replay, such as a module's constant, is a source."""
        step = self._step or 0
        if step < len(tape.values) and tape.values[step] is self._values:
            return step
        return Residues(self._values, self.bits)._step or 0

    def _matched(self, other: "Residues | int") -> "Residues":
        other = other if isinstance(other, Residues) else Residues([other], self.bits)
        if other.bits != self.bits or len(other._values) != len(self._values):
            self._check_modulus(other)
            self._check_length(len(other))
        return other

    def _check_modulus(self, other: "Residues") -> None:
        if other.bits != self.bits:
            raise RunError(
                f"Residues modulo 2 ** {self.bits} and modulo 2 ** {other.bits} cannot be combined;"
                " give both the same `bits`"
            )

    def _check_length(self, length: int) -> None:
        if length not in (1, len(self)) and len(self) != 1:
            raise RunError(f"Residues of {len(self)} and of {length} elements cannot be combined")


_STAYS = (Op.PICK, Op.JOIN, Op.SHIFT)  # below the modulus


@cache
def _ones(bits: int) -> Wholes:
    """As an array, since numpy would convert a plain number anew for each operation."""
    return np.array((1 << bits) - 1, dtype=object)


def derived(
    values: Wholes, bits: int, op: Op, operands: Iterable[Residues] = (), detail: Any = None
) -> Residues:
    """The result of an operation, which goes on the tape if there is one."""
    result = object.__new__(Residues)
    result._fill(values, bits, op, operands, detail)
    return result


def truncated(share: Residues, dropped: int, down: bool) -> Residues:
    """Without its last bits, and read as a signed number. So the shares of a public value stay near
    0, and never come near the place where the numbers wrap around."""
    ones, half = _ones(share.bits), 1 << (share.bits - 1)
    if down:
        values = (((half + share._values) & ones) >> dropped) - (half >> dropped)
    else:
        values = (half >> dropped) - (((half - share._values) & ones) >> dropped)
    return derived(values & ones, share.bits, Op.SHIFT, [share], dropped)


def checked_bits(bits: int) -> int:
    if not isinstance(bits, int | np.integer) or not 1 <= bits <= _MOST_BITS:
        raise RunError(f"Residues have from 1 to {_MOST_BITS} bits, not {bits!r}")
    return int(bits)


def from_bytes(data: bytes, bits: int) -> Wholes:
    """This and `to_bytes` are the hottest code of a run on shares, so neither loops in Python."""
    pieces = np.frombuffer(data, f"V{-(-bits // 8)}").tolist()
    return np.fromiter(map(int.from_bytes, pieces), object, len(pieces))


def to_bytes(vector: Residues) -> bytes:
    return b"".join(map(int.to_bytes, vector._values.tolist(), repeat(-(-vector.bits // 8))))


def to_wire(vector: Residues) -> dict[str, Any]:
    fields = dict(zip(_WIRE, (vector.bits, to_bytes(vector)), strict=True))
    if tape := running.get():
        sent = tape.add(Op.SENT, (vector._recorded(tape),), None, vector.bits, vector._values)
        fields["step"] = sent.to_bytes(4)
    return fields


def is_wire(fields: dict[str, Any]) -> bool:
    """Whether part of a decoded payload is a vector of Residues."""
    return tuple(fields) in (_WIRE, (*_WIRE, "step"))


def from_wire(fields: Any) -> Residues:
    if not isinstance(fields, dict) or not is_wire(fields):
        raise ValueError("expected Residues")
    bits, data = (fields[key] for key in _WIRE)
    if type(bits) is not int or not 1 <= bits <= _MOST_BITS or not isinstance(data, bytes):
        raise ValueError("Residues are a number of bits, and bytes")
    if len(data) % -(-bits // 8):
        raise ValueError(f"{len(data)} bytes are no whole number of elements of {bits} bits")
    if not ("step" in fields and (tape := running.get())):
        return derived(from_bytes(data, bits), bits, Op.SOURCE)
    vector = object.__new__(Residues)
    vector.bits, vector._step = bits, int.from_bytes(fields["step"])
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
