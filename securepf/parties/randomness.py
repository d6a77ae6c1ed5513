"""A party's randomness: one key from the operating system, expanded by ChaCha20."""

import math
import operator
import os
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms
from numpy.typing import ArrayLike
from scipy.special import ndtri

from securepf.arrays import Floats
from securepf.errors import RunError
from securepf.parties.residues import Residues, checked_bits, derived, from_bytes
from securepf.parties.tape import Op

KEY_BYTES = 32
Size = int | tuple[int, ...] | None


class Law(NamedTuple):
    """A distribution, at the location 0 and the scale 1."""

    name: str
    quantile: Callable[[Floats], Floats]
    deviation: float


NORMAL = Law("normal", ndtri, 1)
LAPLACE = Law("Laplace", lambda u: np.sign(u - 0.5) * -np.log1p(-2 * np.abs(u - 0.5)), 2**0.5)
UNIFORM = Law("uniform", lambda u: u, 12**-0.5)


class Random:
    """What `link.random` is. The real-valued draws take numpy's arguments.

    Real numbers, masks and dither come from separate streams, so a replay can change just one.
    """

    def __init__(self, key: bytes | None = None) -> None:
        self.key = self._mask_key = key or os.urandom(KEY_BYTES)
        self._streams: dict[bytes, CipherContext] = {}

    def normal(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Floats:
        return self._draw(NORMAL, loc, scale, size)

    def laplace(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Floats:
        return self._draw(LAPLACE, loc, scale, size)

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: Size = None) -> Floats:
        return self._draw(UNIFORM, low, np.subtract(high, low), size)

    def residues(self, size: int, bits: int = 128) -> Residues:
        """So many masks, each uniform modulo 2 ** `bits`."""
        bits = checked_bits(bits)
        data = self._bytes(b"masks", self._mask_key, operator.index(size) * -(-bits // 8))
        return derived(from_bytes(data, bits), bits, Op.MASK)

    def dither(self, size: int, bits: int, width: int) -> Residues:
        """Whole numbers, uniform within 2 ** `width` of 0, to drown the last digits of a result.

        An analysis takes them as known to everyone, so they can never pass for a mask.
        """
        data = self._bytes(b"dither", self.key, size * -(-bits // 8))
        return Residues((x % (2 << width) - (1 << width) for x in from_bytes(data, bits)), bits)

    def _draw(self, law: Law, loc: ArrayLike, scale: ArrayLike, size: Size) -> Floats:
        loc, scale = np.asarray(loc), np.asarray(scale)
        if np.iscomplexobj(loc + scale) or not (scale >= 0).all():
            raise RunError(f"a {law.name} draw needs real arguments, and a width of 0 or more")
        wanted = np.broadcast(loc, scale).shape if size is None else size
        shape = np.broadcast_to(loc + scale, wanted).shape
        drawn: Floats = loc + scale * self._standard(law, math.prod(shape)).reshape(shape)
        return drawn

    def _standard(self, law: Law, count: int) -> Floats:
        whole = np.frombuffer(self._bytes(b"reals", self.key, 8 * count), "<u8") >> np.uint64(12)
        return law.quantile((whole + 0.5) / 2**52)  # strictly between 0 and 1

    def _bytes(self, stream: bytes, key: bytes, count: int) -> bytes:
        if stream not in self._streams:
            start = stream.rjust(16, b"\0")  # a block counter of 0, then the stream's name
            self._streams[stream] = Cipher(algorithms.ChaCha20(key, start), None).encryptor()
        return self._streams[stream].update(bytes(count))
