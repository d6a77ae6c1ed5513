"""Paillier's cryptosystem on whole numbers. This is the only module that imports phe.

Only phe's raw operations are used. Its float encoding sends each exponent in the clear, and
overflows silently.

The default randomiser is that of Damgård, Jurik and Nielsen ("A generalization of Paillier's
public-key system with applications to electronic voting", section 4.1): a fixed n-th residue
raised to an exponent of half the length of n. Beyond Paillier's own assumption, it needs such
powers to look like powers with full-length exponents, and p = q = 3 mod 4 with gcd(p-1, q-1) = 2.
"""

import math
import secrets
from functools import cached_property, lru_cache

import gmpy2
from phe import PaillierPrivateKey, PaillierPublicKey

from securepf.channels.base import KeyPair
from securepf.errors import RunError

_WINDOW = 5  # bits of the exponent for each row of the table: 3 MB for a key of 2048 bits
_KEYS_CACHED = 256


def keygen(bits: int) -> KeyPair:
    p, q = _blum_prime(bits // 2), _blum_prime(bits // 2)
    while math.gcd(p - 1, q - 1) != 2:
        q = _blum_prime(bits // 2)
    n = p * q
    base = gmpy2.powmod(-(_unit(n) ** 2), n, n * n)
    return KeyPair(_join(bits // 4, n, int(base)), _join(bits // 16, p, q))


def _blum_prime(bits: int) -> int:
    """The top two bits are set, so that the product of two has the full length."""
    while not gmpy2.is_prime(candidate := secrets.randbits(bits) | 3 << bits - 2 | 3, 40):
        pass
    return candidate


def _unit(n: int) -> int:
    while math.gcd(x := secrets.randbelow(n), n) != 1:
        pass
    return x


def _join(size: int, *numbers: int) -> bytes:
    return b"".join(number.to_bytes(size) for number in numbers)


def _halves(data: bytes) -> tuple[int, int]:
    return int.from_bytes(data[: len(data) // 2]), int.from_bytes(data[len(data) // 2 :])


class PublicKey:
    def __init__(self, data: bytes, textbook: bool) -> None:
        self.n, base = _halves(data)
        self.size = len(data) // 2  # of a ciphertext, in bytes
        self.square = gmpy2.mpz(self.n) ** 2
        self._key, self._base, self._textbook = PaillierPublicKey(self.n), base, textbook

    def encrypt(self, plaintext: int) -> int:
        if not 0 <= plaintext < self.n:
            raise RunError("a plaintext does not fit the key")
        return self.rerandomise(self._key.raw_encrypt(plaintext, r_value=1))

    def rerandomise(self, ciphertext: int) -> int:
        if self._textbook:
            return int(ciphertext * self._key.raw_encrypt(0) % self.square)
        product, exponent = gmpy2.mpz(ciphertext), secrets.randbits(len(self._table) * _WINDOW)
        for row in self._table:
            exponent, digit = divmod(exponent, 1 << _WINDOW)
            product = product * row[digit] % self.square
        return int(product)

    @cached_property
    def _table(self) -> list[list[gmpy2.mpz]]:
        """Row i holds base ** (digit << i * _WINDOW) for every digit."""
        table, power = [], gmpy2.mpz(self._base)
        for _ in range(math.ceil(self.n.bit_length() / 2 / _WINDOW)):
            row = [gmpy2.mpz(1)]
            for _ in range(1 << _WINDOW):
                row.append(row[-1] * power % self.square)
            power = row.pop()
            table.append(row)
        return table

    def to_bytes(self, ciphertexts: list[int]) -> bytes:
        return _join(self.size, *ciphertexts)

    def from_bytes(self, data: bytes) -> list[int]:
        """Ciphertexts from a peer, each checked to be one."""
        if len(data) % self.size:
            raise RunError("it is not a whole number of ciphertexts")
        found = [int.from_bytes(data[i : i + self.size]) for i in range(0, len(data), self.size)]
        if any(c >= self.square or gmpy2.gcd(c, self.n) != 1 for c in found):
            raise RunError("a ciphertext is out of range")
        return found


@lru_cache(maxsize=_KEYS_CACHED)
def public_key(data: bytes, textbook: bool = False) -> PublicKey:
    """Shared by the parties of one process, so that each key's table is built once."""
    return PublicKey(data, textbook)


class PrivateKey:
    def __init__(self, data: bytes) -> None:
        p, q = _halves(data)
        self._key = PaillierPrivateKey(PaillierPublicKey(p * q), p, q)
        self.public = PublicKey(_join(2 * len(data), p * q, 1), textbook=True)

    def decrypt(self, ciphertext: int) -> int:
        return int(self._key.raw_decrypt(int(ciphertext)))
