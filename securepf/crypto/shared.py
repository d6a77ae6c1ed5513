"""Vectors that two servers hold in additive shares, and one server's arithmetic on its own share.

A value x is the sum of the shares x1 and x2, modulo 2 ** bits. Sums and public factors need no
message. Only a product of two shared vectors and a sign do, which is why those are awaited.
"""

import typing
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from securepf.crypto.public_matrix import PublicMatrix
from securepf.errors import RunError
from securepf.parties.residues import Residues, truncated

Parts = tuple[Residues, ...]  # a real vector, or the real and imaginary parts of a complex one
Public = complex | NDArray[Any]


class Holder(typing.Protocol):
    """What arithmetic needs of the server that does it."""

    @property
    def first(self) -> bool: ...

    def multiply(self, x: "Shared", y: "Shared") -> Awaitable["Shared"]: ...

    def is_negative(self, x: "Shared", integer_bits: int | None) -> Awaitable["Shared"]: ...


@dataclass(frozen=True, eq=False, repr=False)
class Shared:
    """A real or complex vector in fixed point, of which this server holds one share.

    Operators work element by element. The other operand is Shared too, or public numbers.
    """

    server: Holder
    parts: Parts
    fraction_bits: int

    __array_ufunc__ = None  # so that `array * shared` comes here

    @staticmethod
    def joined(vectors: Iterable["Shared"]) -> "Shared":
        """Several vectors as one."""
        first, *_ = vectors = aligned(*vectors)
        columns = zip(*(vector.parts for vector in vectors), strict=True)
        return replace(first, parts=tuple(map(Residues.joined, columns)))

    @property
    def real(self) -> "Shared":
        return self._with(self.parts[:1])

    @property
    def imag(self) -> "Shared":
        return self._with(_complex(self.parts)[1:])

    def conj(self) -> "Shared":
        real, *imag = self.parts
        return self._with((real, *(-part for part in imag)))

    def sum(self) -> "Shared":
        """Of all elements, as a vector of one."""
        return self._each(Residues.sum)

    def rounded(self, fraction_bits: int) -> "Shared":
        """Truncation: each server drops the last bits of its own share, and sends nothing.

        The value goes up or down at random, to the nearer side more often. With a chance of
        |x| * 2 ** (self.fraction_bits - bits), the two shares lie on either side of the place
        where the numbers wrap around, and the result is nonsense. Mohassel and Zhang, "SecureML:
        A System for Scalable Privacy-Preserving Machine Learning".
        """
        dropped = self.fraction_bits - fraction_bits
        if dropped <= 0:
            parts = (part * (1 << -dropped) if dropped else part for part in self.parts)
        else:
            parts = (truncated(part, dropped, self.server.first) for part in self.parts)
        return Shared(self.server, tuple(parts), fraction_bits)

    def is_negative(self, integer_bits: int | None = None) -> Awaitable["Shared"]:
        """1 where it is below 0, and 0 elsewhere. It is cheaper if every element is known to be
        smaller than 2 ** `integer_bits` in size, and wrong if one is not."""
        return self.server.is_negative(self, integer_bits)

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, index: int | slice | ArrayLike) -> "Shared":
        return self._each(lambda part: part[index])

    def __add__(self, other: "Shared | Public") -> "Shared":
        x, y = aligned(self, self._shared(other))
        return x._with(plus(x.parts, y.parts))

    def __sub__(self, other: "Shared | Public") -> "Shared":
        x, y = aligned(self, self._shared(other))
        return x._with(minus(x.parts, y.parts))

    def __rsub__(self, other: Public) -> "Shared":
        return self._shared(other) - self

    def __neg__(self) -> "Shared":
        return self._each(Residues.__neg__)

    @overload
    def __mul__(self, other: "Shared") -> Awaitable["Shared"]: ...

    @overload
    def __mul__(self, other: Public) -> "Shared": ...

    def __mul__(self, other: "Shared | Public") -> "Awaitable[Shared] | Shared":
        if isinstance(other, Shared):
            return self.server.multiply(self, other)
        if isinstance(other, int) or _numbers(other).dtype.kind in "iu":
            return self._each(lambda part: part * other)  # type: ignore[operator]
        # As whole numbers, by which a product stays linear in the share for the check of masks.
        scale = self.fraction_bits
        factors = [part.integers() for part in encoded(other, self.parts[0].bits, scale)]
        return Shared(self.server, times(self.parts, factors), 2 * scale).rounded(scale)

    def __truediv__(self, other: Public) -> "Shared":
        inverse: NDArray[Any] = 1 / _numbers(other)
        return self * inverse

    def __rmatmul__(self, matrix: PublicMatrix) -> "Shared":
        if not isinstance(matrix, PublicMatrix):
            raise RunError("a matrix must be a PublicMatrix before it multiplies Shared values")
        parts = tuple(matrix @ part for part in self.parts)
        if matrix.is_complex:
            of_real, *of_imag = (split(part, 2) for part in parts)
            parts = of_real
            for real, imag in of_imag:
                parts = of_real[0] - imag, of_real[1] + real
        exact = Shared(self.server, parts, self.fraction_bits + matrix.fraction_bits)
        return exact.rounded(self.fraction_bits)

    def __radd__(self, other: Public) -> "Shared":
        return self + other

    def __rmul__(self, other: Public) -> "Shared":
        return self * other

    def __bool__(self) -> bool:
        raise RunError("no server can tell whether a Shared value is true; open it first")

    def __repr__(self) -> str:
        kind = "complex" if len(self.parts) == 2 else "real"
        return f"<Shared: {len(self)} {kind} numbers with {self.fraction_bits} fraction bits>"

    def _with(self, parts: Parts) -> "Shared":
        return Shared(self.server, parts, self.fraction_bits)

    def _each(self, change: Callable[[Residues], Residues]) -> "Shared":
        return self._with(tuple(map(change, self.parts)))

    def _shared(self, other: "Shared | Public") -> "Shared":
        if isinstance(other, Shared):
            return other
        return constant(self.server, other, self.parts[0].bits, self.fraction_bits)


def constant(server: Holder, values: ArrayLike, bits: int, fraction_bits: int) -> Shared:
    """Public numbers as shares: the first server holds them, and the second holds zeros."""
    numbers = _numbers(values)
    own = numbers if server.first else np.zeros_like(numbers)
    return Shared(server, encoded(own, bits, fraction_bits), fraction_bits)


def encoded(values: ArrayLike, bits: int, fraction_bits: int) -> Parts:
    numbers = _numbers(values)
    parts = (numbers.real, numbers.imag) if numbers.dtype.kind == "c" else (numbers,)
    return tuple(Residues.encode(part, bits, fraction_bits) for part in parts)


def aligned(*vectors: Shared) -> list[Shared]:
    """With the same fraction bits, and all complex if one is."""
    finest = max(vector.fraction_bits for vector in vectors)
    found = [x if x.fraction_bits == finest else x.rounded(finest) for x in vectors]
    return alike(*found)


def alike(*vectors: Shared) -> list[Shared]:
    """All complex, if one is."""
    if all(len(vector.parts) == 1 for vector in vectors):
        return list(vectors)
    return [vector._with(_complex(vector.parts)) for vector in vectors]


def plus(x: Parts, y: Parts) -> Parts:
    return tuple(a + b for a, b in zip(x, y, strict=True))


def minus(x: Parts, y: Parts) -> Parts:
    return tuple(a - b for a, b in zip(x, y, strict=True))


def times(x: Parts, y: typing.Sequence[Any]) -> Parts:
    if len(x) == len(y) == 2:
        return x[0] * y[0] - x[1] * y[1], x[0] * y[1] + x[1] * y[0]
    return tuple(a * b for a in x for b in y)


def split(vector: Residues, count: int) -> Parts:
    """Into so many vectors of one length."""
    size = len(vector) // count
    return tuple(vector[k * size : (k + 1) * size] for k in range(count))


def _complex(parts: Parts) -> Parts:
    real, *imag = parts
    return parts if imag else (real, Residues([0] * len(real), real.bits))


def _numbers(values: Any) -> NDArray[Any]:
    if isinstance(values, typing.Coroutine):
        values.close()
        raise RunError(
            "a sign, or the product of two Shared vectors, must be awaited: `await (x * y)`"
        )
    numbers: NDArray[Any] = np.atleast_1d(values)
    return numbers
