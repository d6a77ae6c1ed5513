"""Striking out the elements of a view that a mask hides, after maskVerif and IronMask.

Gilles Barthe and others, "maskVerif: automated verification of higher-order masking in presence of
physical defaults"; Sonia Belaid and others, "IronMask: versatile verification of masking security".

A *row* is an element that the adversary reads. Take a mask that it does not hold, and that is in no
atom of any row. Subtracting rows from each other leaves that mask in one row alone. That row is
then uniform whatever the secrets, and says nothing.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from securepf.parties.modulus import bare_bits
from securepf.parties.tape import Element
from securepf.privacy.masks.forms import Form, Forms, add


@dataclass(eq=False, slots=True)
class Row:
    terms: Form  # the atoms, and the masks that the adversary does not hold
    parts: Form  # the elements in view of which it is the sum
    modulus: int


class Elimination:
    """Each mask is taken up once, and uses of atoms are counted, so the time is nearly linear."""

    def __init__(self, rows: Iterable[Row], forms: Forms) -> None:
        self._rows = dict.fromkeys(rows)
        self._atoms = forms.atoms
        # For each mask, the rows that have it as a term. The dicts serve as ordered sets.
        self._uses: dict[Element, dict[Row, None]] = defaultdict(dict)
        for row in self._rows:
            for x in (x for x in row.terms if x not in self._atoms):
                self._uses[x][row] = None
        # How often each mask or atom occurs in the atoms in view. For an atom, rows count too.
        # A mask with no such reference is *free* to hide a row. None while we do not count.
        self._references: Counter[Element] | None = None
        # Masks that are in no atom at all come first. That often spares following the atoms.
        self._free = [x for x in self._uses if x not in forms.inside_atoms]
        self._strike()
        self._references = Counter()
        self._count_references([x for row in self._rows for x in row.terms if x in self._atoms], 1)
        self._free = [x for x in self._uses if not self._references[x]]
        self._strike()

    def left(self) -> list[Row]:
        """The rows that no mask hides. Masks that are inside atoms hide nothing for certain, but
        they too are cancelled where they can be, since the rows that then remain are leaks."""
        self._references = None
        aside = []
        for mask in list(self._uses):
            if row := self._isolated(mask):
                self._drop(row)
                aside.append(row)
        return [*self._rows, *aside]

    def _strike(self) -> None:
        self._free.sort(key=lambda x: (-len(self._uses[x]), x))
        while self._free:
            mask = self._free.pop()
            row = self._isolated(mask)
            if not row:
                continue
            # With 2 ** v times an odd number as its coefficient, a mask hides all but v low bits.
            bare = bare_bits(row.terms[mask], row.modulus)
            if bare:
                # Multiply the row by 2 ** (bits - v), which keeps those bits and removes the mask.
                self._add(row, (row.modulus >> bare) - 1, _copy(row))
            if not bare or not row.parts:
                self._drop(row)

    def _isolated(self, mask: Element) -> Row | None:
        """Cancel a mask in all rows but one, and return that one."""
        if not (rows := list(self._uses.get(mask, ()))):
            return None

        def cost(row: Row) -> tuple[int, int]:
            return bare_bits(row.terms[mask], row.modulus), len(row.terms) + len(row.parts)

        pivot = min(rows, key=cost)
        if len(rows) > 1:
            low = bare_bits(pivot.terms[mask], pivot.modulus)
            inverse = pow(pivot.terms[mask] >> low, -1, pivot.modulus)
            for row in (row for row in rows if row is not pivot):
                self._add(row, -(row.terms[mask] >> low) * inverse, pivot)
        return pivot

    def _add(self, row: Row, factor: int, other: Row) -> None:
        had = {x for x in other.terms if x in row.terms}
        add(row.terms, factor, other.terms, row.modulus)
        add(row.parts, factor, other.parts, row.modulus)
        self._enter(row, [x for x in other.terms if x in row.terms and x not in had], 1)
        self._enter(row, [x for x in had if x not in row.terms], -1)

    def _drop(self, row: Row) -> None:
        del self._rows[row]
        self._enter(row, list(row.terms), -1)

    def _enter(self, row: Row, symbols: list[Element], change: int) -> None:
        """Note that a row has gained these terms, with a `change` of 1, or lost them, with -1."""
        for x in (x for x in symbols if x not in self._atoms):
            if change > 0:
                self._uses[x][row] = None
            else:
                del self._uses[x][row]
        self._count_references([x for x in symbols if x in self._atoms], change)

    def _count_references(self, pending: list[Element], change: int) -> None:
        """Count atoms into or out of the view, and with them whatever occurs only inside them."""
        if self._references is None:
            return
        while pending:
            x = pending.pop()
            self._references[x] += change
            appeared = change > 0 and self._references[x] == 1
            vanished = change < 0 and self._references[x] == 0
            if not (appeared or vanished):
                continue
            if x in self._atoms:
                pending += (y for form in self._atoms[x] for y in form)
            elif vanished:
                self._free.append(x)


def _copy(row: Row) -> Row:
    return Row(dict(row.terms), dict(row.parts), row.modulus)
