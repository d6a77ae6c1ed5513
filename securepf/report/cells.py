"""How numbers read in a table, wherever the table is shown."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from securepf.studies.trials import Row

ABSENT = "-"


def number(value: float | None, style: str) -> str:
    if value is None or math.isnan(value):
        return ABSENT
    text = format(value, style)
    return text.removeprefix("-") if not text.strip("-0.") else text


def small(value: float | None) -> str:
    """An error, to two digits."""
    tiny = value is not None and 0 < value < 0.01
    return number(value, ".1e" if tiny else "#.2g").removesuffix(".")


def size(count: float | None) -> str:
    if count is None:
        return ABSENT
    power = min(int(math.log10(max(count * 1.0005, 1))) // 3, 4)
    return f"{count / 1000**power:.3g} {('B', 'kB', 'MB', 'GB', 'TB')[power]}"


def ratio(value: float | None) -> str:
    """Never rounded to 0.00, which would read as exact."""
    return "<0.01" if value is not None and 0 < value < 0.01 else number(value, ".2f")


def percent(share: float) -> str:
    """Only none reads as 0, and only all as 100."""
    if 0 < share < 0.01:
        return "<1"
    return ">99" if 0.99 < share < 1 else number(100 * share, ".0f")


class Column(NamedTuple):
    heading: str
    cell: Callable[[Row], str]
    meaning: str = ""
    text: bool = False  # aligned left


def _exposed(row: Row) -> str:
    if row["exposed"] is None:
        return ABSENT
    return f"{row['exposed']}{'+' if row['attack_limited'] else ''}/{row['targets']}"


def _brief(key: str) -> Callable[[Row], str]:
    return lambda row: number(row[key], ".0e" if row[key] and row[key] < 0.1 else ".2g")


def _bits(row: Row) -> str:
    return number(row["bits"], ".0f") + "+" * bool(row["lower_bound"])


def recovery(row: Row | None) -> str:
    """With + if it is a lower bound."""
    text = ratio(row["recovery"]) if row else ABSENT
    return text + "+" * bool(row and row["lower_bound"] and text not in (ABSENT, "1.00"))


def _estimable(key: str, shown: Callable[[Any], str]) -> Callable[[Row], str]:
    return lambda row: "~" * (key in (row["estimated"] or "").split(",")) + shown(row[key])


ACCURACY_AND_TRAFFIC = (
    Column("V err", _brief("error_vm_pu"), "largest voltage error against Newton, in p.u."),
    Column("deg", _brief("error_va_deg"), "largest angle error"),
    Column(
        "rounds",
        _estimable("rounds", lambda count: number(count, "d")),
        "the longest chain of messages; ~ marks a count extrapolated from the first iterations",
    ),
    Column("bytes", _estimable("bytes", lambda n: size(n).replace(" ", "").removesuffix("B"))),
)
COMPARISON = (
    Column("protocol", lambda row: row["protocol"], text=True),
    Column(
        "channel",
        lambda row: row["channel"] + "*" * (row["mode"] == "modelled"),
        "* marks a run whose Paillier was modelled: the same values and sizes, with no encryption",
        text=True,
    ),
    *ACCURACY_AND_TRAFFIC,
    Column(
        "time",
        _estimable("seconds", lambda seconds: number(seconds, ".1f")),
        "seconds, all parties on one core; ~ marks an estimate from counted messages and "
        "operations, and a timed sample of each",
    ),
    Column("adversary", lambda row: row["adversary"] or "(failed)", text=True),
    Column(
        "recovery",
        recovery,
        "the share of its doubt about others' injections that the whole run removes: 0 is the "
        "prior guess, and 1 is everything; + marks a lower bound, and - no analysis",
    ),
    Column(
        "floor",
        lambda row: ratio(row["floor_recovery"]),
        "the recovery that its own inputs and rightful outputs give, under any protocol",
    ),
    Column("verdict", lambda row: row["verdict"] or ABSENT, text=True),
    Column("bits", _bits, "what the view says of the secrets, at most 10 for each"),
    Column(
        "exposed",
        _exposed,
        "others' non-zero injections that an attack determines, right to 1%; + marks attacks "
        "that were left out or used only part of the view",
    ),
    Column(
        "error",
        lambda row: "≤" * bool(row["attack_limited"]) + ratio(row["error_ratio"]),
        "the attack's over the prior guess's; by chance it can pass 1; ≤ marks the same as +",
    ),
    Column(
        "attack",
        lambda row: (row["attack"] or ABSENT).replace("+", " + "),
        "those that improved on the prior guess, or prior if none did",
        text=True,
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
