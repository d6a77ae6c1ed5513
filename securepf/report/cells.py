"""How numbers read in a table, wherever the table is shown."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from securepf.study.rows import Row

ABSENT = "-"


def number(value: float | None, style: str) -> str:
    if value is None or math.isnan(value):
        return ABSENT
    text = format(value, style)
    return text.removeprefix("-") if not text.strip("-0.") else text


def small(value: float | None) -> str:
    """An error, to two digits."""
    return number(value, ".2g" if value is None or not 0 < value < 0.01 else ".1e")


def size(count: float | None) -> str:
    if count is None:
        return ABSENT
    power = min(int(math.log10(max(count * 1.0005, 1))) // 3, 4)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def ratio(value: float | None) -> str:
    """Never rounded to 0.00, which would read as exact."""
    return "<0.01" if value is not None and 0 < value < 0.01 else number(value, ".2f")


class Column(NamedTuple):
    heading: str
    cell: Callable[[Row], str]
    meaning: str = ""
    text: bool = False  # aligned left


def _exposed(row: Row) -> str:
    return ABSENT if row["exposed"] is None else f"{row['exposed']}/{row['targets']}"


COMPARISON = (
    Column("protocol", lambda row: row["protocol"], text=True),
    Column("channel", lambda row: row["channel"], text=True),
    Column(
        "V err", lambda row: small(row["error_vm_pu"]), "largest voltage error against Newton, p.u."
    ),
    Column("deg err", lambda row: small(row["error_va_deg"]), "largest angle error against Newton"),
    Column("rounds", lambda row: number(row["rounds"], "d"), "the longest chain of messages"),
    Column("bytes", lambda row: size(row["bytes"]), "of all frames"),
    Column("time", lambda row: number(row["seconds"], ".2f"), "seconds, all parties on one core"),
    Column("adversary", lambda row: row["adversary"] or "(failed)", text=True),
    Column("exposed", _exposed, "others' non-zero injections that are determined and right to 1%"),
    Column(
        "floor", lambda row: number(row["floor_exposed"], "d"), "exposed by rightful outputs alone"
    ),
    Column(
        "error",
        lambda row: ratio(row["error_ratio"]),
        "the attack's error in P over the prior guess's; by chance it can pass 1",
    ),
)
_OF_THE_RUN = 7  # the first columns, which a run's adversaries share


def comparison_cells(rows: Sequence[Row]) -> list[list[str]]:
    """A run's own cells stand once, beside its first adversary."""
    table, last = [], None
    for row in rows:
        cells = [column.cell(row) for column in COMPARISON]
        shared = _OF_THE_RUN if cells[:2] == last else 0
        table.append([""] * shared + cells[shared:])
        last = cells[:2]
    return table
