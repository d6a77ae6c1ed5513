"""The moduli of Residues: a power of two, or a prime.

In both, a mask times most numbers is still a mask. Modulo a prime, that holds for every number but
0. Modulo a power of two it holds for the odd ones, and each factor of 2 leaves one bit bare.
"""

from functools import lru_cache

import gmpy2
import numpy as np

from securepf.errors import RunError

MOST_BITS = 4096
_USUAL_BITS = 128


def chosen(bits: int | None, modulus: int | None) -> int:
    """The modulus that a user asks for, by either of its two arguments."""
    if modulus is None:
        return 1 << _checked_bits(_USUAL_BITS if bits is None else bits)
    if not isinstance(modulus, int | np.integer | gmpy2.mpz):
        raise RunError(f"a modulus is a whole number, not {modulus!r}")
    modulus = int(modulus)
    if not is_allowed(modulus):
        raise RunError(
            f"the modulus must be a prime or a power of two, up to 2 ** {MOST_BITS}; "
            f"{named(modulus)} is not"
        )
    if bits is not None and modulus != 1 << _checked_bits(bits):
        raise RunError("give Residues either `bits` or `modulus`, and not both")
    return modulus


@lru_cache(maxsize=64)
def is_allowed(modulus: int) -> bool:
    return 2 <= modulus <= 1 << MOST_BITS and (is_binary(modulus) or gmpy2.is_prime(modulus))


def is_binary(modulus: int) -> bool:
    return modulus & (modulus - 1) == 0


def bits_of(modulus: int) -> int:
    """How many it takes to write any residue."""
    return (modulus - 1).bit_length()


def named(modulus: int) -> str:
    if modulus > 2 and is_binary(modulus):
        return f"2 ** {bits_of(modulus)}"
    return str(modulus) if modulus.bit_length() <= 256 else f"a number of {bits_of(modulus)} bits"


def signed(value: int, modulus: int) -> int:
    """The number nearest to zero that has the same residue. It takes an array too."""
    half = modulus // 2
    return (value + half) % modulus - half


def zeros(value: int) -> int:
    """How many of a number's last bits are zero. It must not be 0."""
    return (value & -value).bit_length() - 1


def bare_bits(factor: int, modulus: int) -> int:
    """How many last bits a mask no longer hides, once it is multiplied by a factor other than 0."""
    return 0 if modulus & 1 else zeros(factor)


def has_inverse(factor: int, modulus: int) -> bool:
    return factor % modulus != 0 and not bare_bits(factor, modulus)


def _checked_bits(bits: int) -> int:
    if not isinstance(bits, int | np.integer) or not 1 <= bits <= MOST_BITS:
        raise RunError(f"Residues have from 1 to {MOST_BITS} bits, not {bits!r}")
    return int(bits)
