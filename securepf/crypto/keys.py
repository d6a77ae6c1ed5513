"""Paillier's cryptosystem on whole numbers. This is the only module that imports phe.

Only phe's raw operations are used. Its float encoding sends each exponent in the clear, and
overflows silently.

The default randomiser is that of Damgård, Jurik and Nielsen ("A generalization of Paillier's
public-key system with applications to electronic voting"): a fixed n-th residue raised to an
exponent of half the length of n. Beyond Paillier's own assumption, it needs such powers to look
like powers with full-length exponents, and p = q = 3 mod 4 with gcd(p-1, q-1) = 2.

A modelled key has the same methods and sizes, but its "ciphertext" is the plaintext itself.
"""

import math
import secrets
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache, reduce
from hashlib import sha256
from operator import mul
from typing import NamedTuple
from weakref import WeakSet, WeakValueDictionary

import gmpy2
from phe import PaillierPrivateKey, PaillierPublicKey

from securepf.errors import RunError
from securepf.memo import note_random_draw
from securepf.parties.key_log import MadeKey, key_log

_REAL, _MODELLED = b"R", b"M"  # the first byte of a key
_SHORTEST_KEY = 33  # bytes: that one, and two primes of 128 bits
_WINDOW = 5  # bits of the exponent for each row of a table: 3.5 MB for a key of 2048 bits
_USES_BEFORE_TABLE = 4  # a table costs about five encryptions to build
# Products of small primes. A common factor rules a candidate out at little cost.
_SIEVES = gmpy2.primorial(47), gmpy2.primorial(700), gmpy2.primorial(1 << 15)
_PRIMALITY = 30  # GMP makes that a Baillie-PSW test, and six more rounds of Miller-Rabin
MOST_TABLES = 128  # further keys go without, which is slower and needs no memory

# Of this process so far. A run reports the difference that it made.
operations: Counter[str] = Counter(encryptions=0, decryptions=0, additions=0, multiplications=0)


class KeyPair(NamedTuple):
    public: bytes = b""
    private: bytes = b""


def keygen(bits: int, modelled: bool = False, insecure: bool = False) -> KeyPair:
    """In a replay the key is always modelled, and is logged with whether it is `insecure`."""
    if (log := key_log.get()) is None:
        return _modelled_pair(bits) if modelled else _real_pair(bits)
    pair = _modelled_pair(bits)
    log.made.append(MadeKey(log.party, *pair, insecure))
    note_random_draw()
    return pair


@lru_cache(maxsize=256)
def is_private_key(data: bytes) -> bool:
    if len(data) < _SHORTEST_KEY or not len(data) % 2:
        return False
    first, second = _halves(data)
    if data.startswith(_MODELLED):
        return second == 1
    return data.startswith(_REAL) and bool(gmpy2.is_prime(first) and gmpy2.is_prime(second))


def _modelled_pair(bits: int) -> KeyPair:
    n = secrets.randbits(bits) | (1 << (bits - 1))
    return KeyPair(*(_MODELLED + _join(bits // 4, n, private) for private in (0, 1)))


def _real_pair(bits: int) -> KeyPair:
    p = _blum_prime(bits // 2, 2)
    q = _blum_prime(bits // 2, p - 1)
    n = p * q
    base = gmpy2.powmod(-(_unit(n) ** 2), n, n * n)
    return KeyPair(_REAL + _join(bits // 4, n, int(base)), _REAL + _join(bits // 16, p, q))


def _blum_prime(bits: int, apart_from: int) -> int:
    """A prime p with gcd(p - 1, `apart_from`) = 2. The top two bits are set, so that the product of
    two has the full length."""
    while True:
        p = gmpy2.mpz(secrets.randbits(bits) | (3 << (bits - 2)) | 3)
        sieved = all(gmpy2.gcd(p, small) == 1 for small in _SIEVES)
        if sieved and gmpy2.gcd(p - 1, apart_from) == 2 and gmpy2.is_prime(p, _PRIMALITY):
            return int(p)


def _unit(n: int) -> int:
    while True:
        x = secrets.randbelow(n)
        if math.gcd(x, n) == 1:
            return x


def _join(size: int, *numbers: int) -> bytes:
    return b"".join([int(number).to_bytes(size) for number in numbers])


def _halves(key: bytes) -> tuple[int, int]:
    middle = 1 + len(key) // 2
    return int.from_bytes(key[1:middle]), int.from_bytes(key[middle:])


class PublicKey:
    """The modelled arithmetic, which `_RealKey` replaces step for step."""

    def __init__(self, n: int) -> None:
        self.n, self.size = n, -(-n.bit_length() // 4)  # of a ciphertext, in bytes
        self.bits = n.bit_length()
        self._half, self._room = self.bits // 2, 8 * (self.size - self.size // 2)
        self.name = sha256(n.to_bytes(self.size)).digest()[:8]

    def encode(self, plaintext: int) -> int:
        """A ciphertext with no randomness yet. `to_bytes` adds that."""
        if not -self.n < 2 * plaintext < self.n:
            raise RunError("a plaintext does not fit the key")
        return self._encode(plaintext % self.n)

    def add(self, one: int, other: int) -> int:
        operations["additions"] += 1
        return self._add(one, other)

    def times(self, rows: Sequence[dict[int, int]], ciphertexts: Sequence[int]) -> list[int]:
        """A matrix of whole numbers, each row given by its non-zero entries, times ciphertexts."""
        operations["multiplications"] += sum(map(len, rows))
        return self._times(rows, ciphertexts)

    def packed(self, ciphertexts: Sequence[int], slot_bits: int) -> int:
        """The sum of plaintext[i] << i * slot_bits, by Horner's rule."""
        for name in ("additions", "multiplications"):
            operations[name] += len(ciphertexts) - 1
        return reduce(
            lambda high, low: self._add(self._shifted(high, slot_bits), low), ciphertexts[::-1]
        )

    def to_bytes(self, ciphertexts: Sequence[int]) -> bytes:
        """The only way out, and it re-randomises: a sum would otherwise show what was added."""
        operations["encryptions"] += len(ciphertexts)
        fresh = [int(self._randomised(one)).to_bytes(self.size) for one in ciphertexts]
        if log := key_log.get():
            log.fresh.update(fresh)
        return b"".join(fresh)

    def from_bytes(self, data: bytes) -> list[int]:
        """Ciphertexts from a peer, each checked to be one."""
        if len(data) % self.size:
            raise RunError("it is not a whole number of ciphertexts")
        found = [self._read(data[i : i + self.size]) for i in range(0, len(data), self.size)]
        if not all(map(self._in_range, found)):
            raise RunError("a ciphertext is out of range")
        return found

    def _encode(self, plaintext: int) -> int:
        return plaintext

    def _add(self, one: int, other: int) -> int:
        return (one + other) % self.n

    def _times(self, rows: Sequence[dict[int, int]], ciphertexts: Sequence[int]) -> list[int]:
        # A negative plaintext is as long as n, and far slower to multiply than its signed form.
        signed = [c - self.n if c.bit_length() > self._half else c for c in ciphertexts].__getitem__
        return [sum(map(mul, row.values(), map(signed, row))) % self.n for row in rows]

    def _shifted(self, ciphertext: int, bits: int) -> int:
        return (ciphertext << bits) % self.n

    def _randomised(self, ciphertext: int) -> int:
        """An analysis must tell a new ciphertext from one that is sent again. So there, the upper
        half of its bytes, which is otherwise empty, holds a random number."""
        if key_log.get() is None:
            return ciphertext
        return ciphertext | secrets.randbits(64) << self._room

    def _read(self, data: bytes) -> int:
        return int.from_bytes(data[self.size // 2 :])

    def _in_range(self, ciphertext: int) -> bool:
        return ciphertext < self.n


class _RealKey(PublicKey):
    def __init__(self, n: int, base: int | None) -> None:
        """Without a base, the randomiser is the textbook's r ** n."""
        super().__init__(n)
        self._key = PaillierPublicKey(n)
        self._base = base
        self._square = gmpy2.mpz(n) ** 2
        self._table: list[list[int]] = []
        self._uses = 0

    def _encode(self, plaintext: int) -> int:
        return int(self._key.raw_encrypt(plaintext, r_value=1))

    def _add(self, one: int, other: int) -> int:
        return int(gmpy2.mpz(one) * other % self._square)

    def _shifted(self, ciphertext: int, bits: int) -> int:
        return int(gmpy2.powmod(ciphertext, 1 << bits, self._square))

    def _read(self, data: bytes) -> int:
        return int.from_bytes(data)

    def _in_range(self, ciphertext: int) -> bool:
        return bool(ciphertext < self._square and gmpy2.gcd(ciphertext, self.n) == 1)

    def _randomised(self, ciphertext: int) -> int:
        if self._base is None:
            return self._add(ciphertext, self._key.raw_encrypt(0))
        bits = self.n.bit_length() // 2
        self._uses += 1
        if not self._table and self._uses > _USES_BEFORE_TABLE and len(_with_tables) < MOST_TABLES:
            _with_tables.add(self)
            power = self._base
            for _ in range(0, bits, _WINDOW):  # row i holds base ** (digit << i * _WINDOW)
                *row, power = self._powers(power, 1 << _WINDOW)
                self._table.append(row)
        exponent = secrets.randbits(bits)
        if not self._table:
            return self._add(ciphertext, gmpy2.powmod(self._base, exponent, self._square))
        product = gmpy2.mpz(ciphertext)
        for row in self._table:
            exponent, digit = divmod(exponent, 1 << _WINDOW)
            product = product * row[digit] % self._square
        return int(product)

    def _powers(self, base: int, highest: int) -> list[int]:
        powers = [gmpy2.mpz(1), gmpy2.mpz(base)]
        while len(powers) <= highest:
            powers.append(powers[-1] * powers[1] % self._square)
        return powers

    def _times(self, rows: Sequence[dict[int, int]], ciphertexts: Sequence[int]) -> list[int]:
        """Straus's multi-exponentiation: a row shares its squarings, and a column its powers."""
        uses = sum(map(len, rows)) // max(len(ciphertexts), 1)
        window = min(uses.bit_length() + 1, 7)
        square = self._square
        tables = [self._powers(ciphertext, (1 << window) - 1) for ciphertext in ciphertexts]

        def product(terms: list[tuple[list[int], int]]) -> int:
            total = gmpy2.mpz(1)
            bits = max((k.bit_length() for _, k in terms), default=0)
            for shift in reversed(range(0, bits, window)):
                total = gmpy2.powmod(total, 1 << window, square)
                for table, k in terms:
                    if digit := (k >> shift) % (1 << window):
                        total = total * table[digit] % square
            return int(total)

        signed = (
            [[(tables[j], abs(k)) for j, k in row.items() if k * s > 0] for s in (1, -1)]
            for row in rows
        )
        return [self._add(product(up), gmpy2.invert(product(down), square)) for up, down in signed]


_with_tables: WeakSet[_RealKey] = WeakSet()
_in_use: WeakValueDictionary[tuple[bytes, bool], PublicKey] = WeakValueDictionary()


def public_key(data: bytes, textbook: bool = False) -> PublicKey:
    """Shared by the parties of one process while any holds it, so that its table is built once."""
    if (key := _in_use.get((data, textbook))) is None:
        n, base = _halves(data)
        key = (
            PublicKey(n) if data.startswith(_MODELLED) else _RealKey(n, None if textbook else base)
        )
        _in_use[data, textbook] = key
    return key


class PrivateKey:
    def __init__(self, data: bytes) -> None:
        if log := key_log.get():
            log.used.add((log.party, data))
        self._key = None
        if data.startswith(_MODELLED):
            self.public = public_key(data)
        else:
            p, q = _halves(data)
            self._key = PaillierPrivateKey(PaillierPublicKey(p * q), p, q)
            self.public = _RealKey(p * q, None)

    def decrypt(self, ciphertext: int) -> int:
        """The upper half of the plaintexts are the negative numbers."""
        operations["decryptions"] += 1
        plaintext = int(self._key.raw_decrypt(ciphertext)) if self._key else ciphertext
        return plaintext - self.public.n if 2 * plaintext > self.public.n else plaintext
