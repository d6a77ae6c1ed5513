"""A party's randomness: one key from the operating system, expanded by ChaCha20.

Two parties can also draw the same numbers, from a key that they agree on by X25519. A *source* is
one such key, and is named after who has it: "bus:4", or "bus:4,bus:5".
"""

import math
import operator
import os
from collections import Counter
from collections.abc import Callable, Collection
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF
from numpy.typing import ArrayLike
from scipy.special import ndtri

from securepf.arrays import Floats
from securepf.errors import RunError
from securepf.parties.modulus import bits_of, chosen, is_binary
from securepf.parties.residues import Residues, derived, from_bytes
from securepf.parties.tape import Op, PairMasks

KEY_BYTES = 32
_SPARE_BITS = 128  # drawn beyond a prime's, so that the remainder is uniform to within 2 ** -128
_NAME_BYTES = 12  # of a stream, which is ChaCha20's nonce
Size = int | tuple[int, ...] | None


class Law(NamedTuple):
    """A distribution, at the location 0 and the scale 1."""

    name: str
    quantile: Callable[[Floats], Floats]
    deviation: float
    bounded: bool = False  # to between 0 and 1

    def widened(self, drawn: Floats, factor: float) -> Floats:
        """So many times further into its tails, or by that power nearer to its edges."""
        if not self.bounded:
            return factor * drawn
        edge = (2 * np.minimum(drawn, 1 - drawn)) ** factor / 2
        return np.asarray(np.where(drawn < 0.5, edge, 1 - edge).clip(2.0**-52, 1 - 2.0**-52))


NORMAL = Law("normal", ndtri, 1)
LAPLACE = Law("Laplace", lambda u: np.sign(u - 0.5) * -np.log1p(-2 * np.abs(u - 0.5)), 2**0.5)
UNIFORM = Law("uniform", lambda u: u, 12**-0.5, bounded=True)
LAWS = {law.name: law for law in (NORMAL, LAPLACE, UNIFORM)}


def pair_source(one: str, other: str) -> str:
    """No party has a comma in its name."""
    return ",".join(sorted((one, other)))


def is_known(source: str, parties: Collection[str]) -> bool:
    return any(party in parties for party in source.split(","))


class Random:
    """What `link.random` is. The real-valued draws take numpy's arguments.

    Real numbers, masks and dither come from separate streams, so a replay can change just one.
    """

    def __init__(self, key: bytes | None = None, pair: str | None = None) -> None:
        """`pair` is its source, if two parties have the key."""
        self.key = self._mask_key = key or os.urandom(KEY_BYTES)
        self._pair = pair
        self._pair_masks = Counter[int]()  # drawn so far, by modulus
        self._streams: dict[bytes, CipherContext] = {}

    def normal(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Floats:
        return self._draw(NORMAL, loc, scale, size)

    def laplace(self, loc: ArrayLike = 0.0, scale: ArrayLike = 1.0, size: Size = None) -> Floats:
        return self._draw(LAPLACE, loc, scale, size)

    def uniform(self, low: ArrayLike = 0.0, high: ArrayLike = 1.0, size: Size = None) -> Floats:
        return self._draw(UNIFORM, low, np.subtract(high, low), size)

    def residues(
        self, size: int, bits: int | None = None, *, modulus: int | None = None
    ) -> Residues:
        """So many masks, each uniform modulo 2 ** `bits`, by default 2 ** 128, or a prime."""
        size, modulus = operator.index(size), chosen(bits, modulus)
        if size < 0:
            raise RunError(f"{size} is no number of masks")
        stream, which = b"masks", None
        if self._pair:  # each modulus has a stream, so two ends' masks are the same or unrelated
            stream = sha256(hex(modulus).encode()).digest()[:_NAME_BYTES]
            which = PairMasks(self._pair, self._pair_masks[modulus])
            self._pair_masks[modulus] += size
        drawn = bits_of(modulus) + (0 if is_binary(modulus) else _SPARE_BITS)
        data = self._bytes(stream, self._mask_key, size * -(-drawn // 8))
        return derived(from_bytes(data, drawn), modulus, Op.MASK, (), which)

    def dither(self, size: int, bits: int, width: int) -> Residues:
        """Whole numbers, uniform within 2 ** `width` of 0, to drown the last digits of a result.

        An analysis takes them as known to everyone, so they can never pass for a mask.
        """
        data = self._bytes(b"dither", self.key, size * -(-bits // 8))
        return Residues((x % (2 << width) - (1 << width) for x in from_bytes(data, bits)), bits)

    @cached_property
    def public_key(self) -> bytes:
        return self._private_key.public_key().public_bytes_raw()

    def agreed(self, pair: str, public_key: bytes) -> "Random":
        """The source that it has in common with the owner of a public key."""
        try:
            secret = self._private_key.exchange(X25519PublicKey.from_public_bytes(public_key))
        except ValueError as error:
            raise RunError(f"a public key of {pair} is unusable: {error}") from error
        purpose = f"securepf random_with 1\0{pair}".encode()
        return Random(HKDF(SHA256(), KEY_BYTES, None, purpose).derive(secret), pair)

    @cached_property
    def _private_key(self) -> X25519PrivateKey:
        return X25519PrivateKey.from_private_bytes(self._bytes(b"x25519", self.key, KEY_BYTES))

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
