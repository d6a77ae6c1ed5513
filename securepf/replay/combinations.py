"""Sums of Residues that an adversary can form, as numbers that any replay gives again."""

from collections.abc import Mapping
from typing import Self

from msgspec import structs

from securepf.parties.codec import Record
from securepf.parties.modulus import bare_bits, signed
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
    def of(cls, weights: Mapping[Element, int], modulus: int, tape: Tape, by_round: int) -> Self:
        elements = [(*tape.address(step), place) for step, place in weights]
        spare = min((bare_bits(k, modulus) for k in weights.values()), default=0)
        factors, zero = (Residues(x, modulus=modulus) for x in (weights.values(), [0]))
        return cls(elements, factors, spare, zero, by_round)

    def read_from(self, usual: int) -> Self:
        """The same sum less its `usual` value, so that a float can hold its small changes."""
        return structs.replace(self, origin=self.origin + (usual << self.spare))

    @property
    def complete(self) -> int:
        """The round by which its party has also added up the Residues that it got."""
        return self.round + 2

    def size(self, tape: Tape) -> float:
        """Of the sum itself, from whatever origin it is read."""
        whole = structs.replace(self, origin=self.origin * 0).value(tape)
        return float(abs(whole or 0))

    def value(self, tape: Tape) -> int | None:
        """With a sign. None if the replay did not get that far."""
        total = -self.origin.integers()[0]
        try:
            for (party, nth, place), k in zip(self.elements, self.weights.integers(), strict=True):
                total += k * tape.values[tape.of_party[party][nth]][place]
        except LookupError:
            return None
        value = signed(total, self.weights.modulus) >> self.spare
        return value if value.bit_length() < _WIDEST else value % (1 << _WIDEST)
