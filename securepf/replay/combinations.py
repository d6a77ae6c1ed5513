"""Sums of Residues that an adversary can form, as numbers that any replay gives again."""

from collections.abc import Mapping
from typing import Self

from msgspec import structs

from securepf.parties.codec import Record
from securepf.parties.residues import Residues
from securepf.parties.tape import Element, Tape

_WIDEST = 900  # bits, so that a float can hold it


class Combination(Record, frozen=True):
    """The sum of some elements times their weights, less `origin`, without its `spare` bits."""

    # Each is a party, the index of a step among that party's, and a place in the step's result.
    # Unlike an index into the whole tape, that stays valid if a replay is cut short.
    elements: list[tuple[str, int, int]]
    weights: Residues
    spare: int  # low bits that are zero in every weight
    origin: Residues
    round: int  # by which the adversary has all that it needs

    @classmethod
    def of(cls, weights: Mapping[Element, int], bits: int, tape: Tape, by_round: int) -> Self:
        elements = [(*tape.address(step), place) for step, place in weights]
        spare = min(map(zeros, weights.values()), default=0)
        return cls(elements, Residues(weights.values(), bits), spare, Residues([0], bits), by_round)

    def read_from(self, usual: int) -> Self:
        """The same sum less its `usual` value, so that a float can hold its small changes."""
        return structs.replace(self, origin=self.origin + (usual << self.spare))

    @property
    def complete(self) -> int:
        """The round by which its party has also added up the Residues that it got."""
        return self.round + 2

    def size(self, tape: Tape) -> float:
        """Of the sum itself, from whatever origin it is read."""
        whole = structs.replace(self, origin=Residues([0], self.origin.bits)).value(tape)
        return float(abs(whole or 0))

    def value(self, tape: Tape) -> int | None:
        """With a sign. None if the replay did not get that far."""
        bits = self.weights.bits
        total = -self.origin.integers()[0]
        try:
            for (party, nth, place), k in zip(self.elements, self.weights.integers(), strict=True):
                total += k * tape.values[tape.of_party[party][nth]][place]
        except LookupError:
            return None
        value = signed(total, bits) >> self.spare
        return value if value.bit_length() < _WIDEST else value % (1 << _WIDEST)


def signed(value: int, bits: int) -> int:
    """The number nearest to zero that is the same modulo 2 ** bits."""
    half = 1 << (bits - 1)
    return (value + half) % (2 * half) - half


def zeros(value: int) -> int:
    """How many of a number's last bits are zero. It must not be 0."""
    return (value & -value).bit_length() - 1
