"""Shamir's sharing: any `degree` shares say nothing of a secret, and one more gives it.

A share is a point on a random polynomial whose value at 0 is the secret. Sums of shares, and their
products with public numbers, are shares of the same sums and products of the secrets.
"""

import math
import operator
from collections.abc import Iterable, Mapping

from securepf.errors import RunError
from securepf.parties.link import Link
from securepf.parties.modulus import is_binary
from securepf.parties.residues import Residues


def shamir_shares(
    link: Link, secret: Residues, degree: int, points: Iterable[int]
) -> list[Residues]:
    """A share for each point. Every element of the secret gets a polynomial of its own."""
    if not isinstance(secret, Residues):
        raise RunError("a secret must be Residues; pass real numbers through `Residues.encode`")
    points = _checked(points, secret.modulus)
    if not 0 <= degree < len(points):
        raise RunError(
            f"{len(points)} shares need a degree from 0 to {len(points) - 1}, and not {degree}"
        )
    terms = [link.random.residues(len(secret), modulus=secret.modulus) for _ in range(degree)]
    return [sum((a * x**k for k, a in enumerate(terms, 1)), secret) for x in points]


def shamir_secret(shares: Mapping[int, Residues]) -> Residues:
    """By Lagrange's formula, from each share under its point. With no more shares than the degree,
    the result is nonsense, which nobody can tell."""
    if not isinstance(shares, Mapping) or not shares:
        raise RunError("a secret needs its shares under their points, as in {1: one, 3: other}")
    points = _checked(shares, next(iter(shares.values())).modulus)
    terms = []
    for x, share in zip(points, shares.values(), strict=True):
        others = [z for z in points if z != x]
        terms.append(share * math.prod(others) / math.prod(z - x for z in others))
    return sum(terms[1:], terms[0])


def _checked(points: Iterable[int], modulus: int) -> list[int]:
    if is_binary(modulus):
        raise RunError("Shamir's sharing needs Residues whose `modulus` is an odd prime")
    found = [operator.index(x) for x in points]
    residues = {x % modulus for x in found}
    if 0 in residues:
        raise RunError("no share may be at the point 0, since that share is the secret itself")
    if len(residues) < len(found):
        raise RunError("each share needs a point of its own")
    return found
