"""A record of all arithmetic on Residues in one replay, for the check of masks.

A real run keeps no tape. In a replay, each vector that a party makes is one step, which names the
steps that it was made from.
"""

import typing
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from securepf.parties.modulus import bits_of

Wholes = NDArray[np.object_]  # Python's whole numbers, of any length
HIDING_BITS = 40  # a mask so much longer than a whole number hides it, though their sum never wraps


class Op(Enum):
    """What a step does. The comments say what its `detail` holds."""

    MASK = auto()  # `PairMasks`, if two parties draw them
    SOURCE = auto()  # made from plain numbers: the mask that each is known to hold, if any
    SENT = auto()
    ADD = auto()  # the second operand's sign
    SCALE = auto()  # one factor for all, or one for each
    PICK = auto()  # the positions
    JOIN = auto()
    SUM = auto()
    MATRIX = auto()  # a `Matrix`
    PRODUCT = auto()
    SHIFT = auto()  # by how many bits
    DIGITS = auto()


class PairMasks(NamedTuple):
    source: str
    first: int  # how many of the same modulus this party had drawn from it before


class Matrix(typing.Protocol):
    """A public matrix of whole numbers. Two with the same entries must compare equal."""

    @property
    def entries(self) -> int:
        """How many are not zero."""

    def rows(self) -> Sequence[dict[int, int]]:
        """Each from column to entry."""


class Element(NamedTuple):
    step: int
    place: int


class Step(Struct, frozen=True, gc=False):
    op: Op
    party: str
    operands: tuple[int, ...]
    detail: Any
    modulus: int
    size: int

    @property
    def source(self) -> str:
        """Who knows its masks."""
        return self.detail.source if self.detail else self.party


class Tape:
    def __init__(self) -> None:
        self.party = ""  # the one that is running
        self.steps: list[Step] = []
        self.values: list[Wholes] = []
        self.of_party: dict[str, list[int]] = {}
        self._taken: dict[int, dict[int, Element]] = {}  # by modulus, then leading bits

    def add(
        self, op: Op, operands: tuple[int, ...], detail: Any, modulus: int, values: Wholes
    ) -> int:
        self.of_party.setdefault(self.party, []).append(step := len(self.steps))
        self.steps.append(Step(op, self.party, operands, detail, modulus, len(values)))
        self.values.append(values)
        return step

    def address(self, step: int) -> tuple[str, int]:
        """Whose step it is, and how many that party made before."""
        party = self.steps[step].party
        return party, bisect_left(self.of_party[party], step)

    def same_in(self, other: "Tape", step: int) -> bool:
        """Whether a step has the same values on another tape, if that gets so far."""
        return step >= len(other.values) or np.array_equal(self.values[step], other.values[step])

    @property
    def masks_taken(self) -> bool:
        return bool(self._taken)

    def take_out(self, step: int) -> None:
        """A party has read a step as whole numbers. If it is a mask, `mask_in` will know it."""
        modulus = self.steps[step].modulus
        if self.steps[step].op is Op.MASK and (bits := bits_of(modulus)) > 2 * HIDING_BITS:
            found = self._taken.setdefault(modulus, {})
            for place, value in enumerate(self.values[step]):
                found[value >> (bits - HIDING_BITS)] = Element(step, place)

    def mask_in(self, value: int, modulus: int | None = None) -> Element | None:
        """The mask from which a whole number differs so little that the mask hides the rest."""
        for theirs, masks in self._taken.items():
            rest = bits_of(theirs) - HIDING_BITS
            for lead in (value >> rest, (value >> rest) - 1, (value >> rest) + 1):
                mask = masks.get(lead) if modulus in (None, theirs) else None
                if mask and abs(value - self.values[mask.step][mask.place]) >> rest == 0:
                    return mask
        return None

    def masks_in(self, values: Wholes, modulus: int) -> tuple[Element | None, ...] | None:
        return tuple(self.mask_in(x, modulus) for x in values) if modulus in self._taken else None


running: ContextVar[Tape | None] = ContextVar("tape", default=None)


@contextmanager
def recording(tape: Tape | None) -> Iterator[None]:
    token = running.set(tape)
    try:
        yield
    finally:
        running.reset(token)
