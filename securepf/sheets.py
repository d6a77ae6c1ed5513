"""Scripted studies, which yield tables: the papers' reproductions, and benchmarks."""

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MATCHES, DIFFERS, IRREPRODUCIBLE = "matches", "differs", "cannot be reproduced"


@dataclass(frozen=True)
class Sheet:
    """A table, a figure, or both. The note gives the method, and the reason for any difference."""

    title: str
    headings: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    note: str = ""
    draw: Callable[["Figure"], None] | None = None
    examples: Collection[int] | None = None  # the positions of rows that can stand for the rest

    def brief(self) -> "Sheet":
        """Only the examples, and every row that does not match. The note counts the others."""
        if self.examples is None:
            return self
        kept, others = [], []
        for position, row in enumerate(self.rows):
            if position in self.examples or DIFFERS in row or IRREPRODUCIBLE in row:
                kept.append(row)
            else:
                others.append(row)
        if not others:
            return self
        matching = sum(MATCHES in row for row in others)
        omitted = f"Matches left out: {matching}." if matching else f"Rows left out: {len(others)}."
        return replace(self, rows=kept, note=f"{self.note} {omitted}".strip(), examples=None)

    def to_dict(self) -> dict[str, Any]:
        rows = [dict(zip(self.headings, row, strict=True)) for row in self.rows]
        return {"title": self.title, "rows": rows, "note": self.note}


def verdict(
    printed: ArrayLike, ours: ArrayLike, within: ArrayLike, otherwise: str = DIFFERS
) -> str:
    """Always computed, never written down."""
    gap = np.abs(np.asarray(printed, dtype=float) - np.asarray(ours, dtype=float))
    return MATCHES if (gap <= np.asarray(within)).all() else otherwise


@dataclass(frozen=True, kw_only=True)
class Reproduction:
    name: str
    summary: str  # the paper's authors and title
    run: Callable[[bool], Iterator[Sheet]]  # with every case, or only the quick ones


@dataclass(frozen=True, kw_only=True)
class Benchmark:
    name: str
    summary: str
    run: Callable[[bool], Iterator[Sheet]]  # at full size, or small enough to test that it runs
