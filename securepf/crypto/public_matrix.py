"""A public matrix in fixed point, and its exact product with Residues.

Python's whole numbers are too slow for a dense matrix. So the vector is cut into bytes, and the
matrix into limbs so narrow that no sum of their products passes the 53 bits of a float. Floating
point then multiplies them exactly, and carries put the pieces together.
"""

import hashlib
import math
from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from securepf.arrays import Ints
from securepf.errors import RunError
from securepf.parties.modulus import is_binary, signed
from securepf.parties.residues import Residues, derived, from_bytes, to_bytes
from securepf.parties.tape import Op

_EXACT_BITS = 53


class PublicMatrix:
    """A dense or sparse matrix, with each entry rounded to `fraction_bits` binary places.

    `matrix @ x` takes Residues, and its result has the fraction bits of both. For a complex matrix
    the result is all real parts, then all imaginary parts.
    """

    def __init__(self, matrix: Any, fraction_bits: int = 48) -> None:
        matrix = sparse.csr_array(matrix) if sparse.issparse(matrix) else np.asarray(matrix)
        if matrix.ndim != 2 or matrix.dtype.kind not in "biufc":
            raise RunError("a PublicMatrix is made from a two-dimensional array of numbers")
        self.shape: tuple[int, int] = matrix.shape
        self.fraction_bits = fraction_bits
        self.is_complex = matrix.dtype.kind == "c"
        whole = _real_copy(matrix)
        entries = _entries(whole)
        with np.errstate(over="ignore"):
            np.rint(np.ldexp(entries, fraction_bits, out=entries), out=entries)
        if not math.isfinite(_largest(whole)):
            raise RunError(f"a PublicMatrix needs entries that are finite at {fraction_bits} bits")
        # In bytes. A limb is signed, which saves a bit.
        self._width = (_EXACT_BITS + 1 - 8 - self.shape[1].bit_length()) // 8
        self._limbs = list(_limbs(whole, 8 * self._width))

    def __matmul__(self, x: Residues) -> Residues:
        if not isinstance(x, Residues):
            return NotImplemented
        if len(x) != self.shape[1]:
            raise RunError(f"a matrix of {self.shape[1]} columns cannot multiply {len(x)} elements")
        size = -(-x.bits // 8)
        digits = np.frombuffer(to_bytes(x), np.uint8).reshape(len(x), size)[:, ::-1].astype(float)
        # A power of two drops the high bytes anyway. Modulo a prime, the whole product is needed.
        kept = size if is_binary(x.modulus) else size + self._width * len(self._limbs) + 8
        sums = np.zeros((kept, self._limbs[0].shape[0]), np.int64)  # by byte, the lowest first
        for shift, limb in zip(range(0, kept, self._width), self._limbs, strict=False):
            sums[shift : shift + size] += (limb @ digits[:, : kept - shift]).T.astype(np.int64)
        product: Any = from_bytes(_carried(sums), 8 * kept)
        if not is_binary(x.modulus):
            product = signed(product, 1 << 8 * kept)
        return derived(product, x.modulus, Op.MATRIX, [x], self)

    @cached_property
    def entries(self) -> int:
        """How many are not zero."""
        return int(np.count_nonzero(sum(np.abs(_entries(limb)) for limb in self._limbs)))

    def rows(self) -> list[dict[int, int]]:
        """Each from column to entry, as the whole number that stands for it."""
        found: list[dict[int, int]] = [{} for _ in range(self._limbs[0].shape[0])]
        for k, limb in enumerate(map(sparse.coo_array, self._limbs)):
            for i, j, x in zip(*(a.tolist() for a in (*limb.coords, limb.data)), strict=True):
                if x:
                    found[i][j] = found[i].get(j, 0) + (int(x) << 8 * self._width * k)
        return found

    @cached_property
    def _digest(self) -> bytes:
        digest = hashlib.sha256(repr((self.shape, self.is_complex, self.fraction_bits)).encode())
        for limb in map(sparse.csr_array, self._limbs):
            kept = limb.copy()
            kept.eliminate_zeros()
            for part in (kept.indptr, kept.indices, kept.data):
                digest.update(part.astype(np.int64))
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PublicMatrix) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)


def _real_copy(matrix: Any) -> Any:
    parts = [matrix.real, matrix.imag] if matrix.dtype.kind == "c" else [matrix]
    if not sparse.issparse(matrix):
        return np.concatenate(parts, dtype=float)
    stacked = sparse.vstack(parts, format="csr", dtype=float)
    stacked.sum_duplicates()
    return stacked


def _entries(matrix: Any) -> Any:
    """Those that are stored, to be changed in place."""
    return matrix.data if sparse.issparse(matrix) else matrix


def _largest(matrix: Any) -> float:
    entries = _entries(matrix)
    return float(np.maximum(entries.max(initial=0), -entries.min(initial=0)))


def _limbs(whole: Any, bits: int) -> Iterator[Any]:
    """Its digits to the base 2 ** `bits`, lowest first, each within half the base of zero."""
    while _largest(whole) > 2.0 ** (bits - 1):
        higher = whole * 2.0**-bits
        np.rint(_entries(higher), out=_entries(higher))
        _entries(whole)[...] -= _entries(higher) * 2.0**bits
        yield whole
        whole = higher
    yield whole


def _carried(sums: Ints) -> bytes:
    """Each column as one big-endian number. The last carry is dropped."""
    for lower, higher in pairwise(sums):
        higher += lower >> 8
    return sums[::-1].T.astype(np.uint8).tobytes()
