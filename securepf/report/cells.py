"""How numbers read in a table, wherever the table is shown."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from securepf.privacy.result import Leakage, is_trusted
from securepf.studies.results import LeakageResult, Result
from securepf.studies.summary import Interval

ABSENT = "-"
RECOVERY_MARKS = (
    "+ marks a lower bound, and a range runs from what an attack reaches to what slopes promise."
)


def number(value: float | None, style: str) -> str:
    if value is None or math.isnan(value):
        return ABSENT
    text = format(value, style)
    return text.removeprefix("-") if not text.strip("-0.") else text


def small(value: float | None) -> str:
    """An error, to two digits."""
    if value == 0:
        return "0"
    if value is not None and 99.5 <= value < 1e6:
        return f"{float(f'{value:.2g}'):.0f}"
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


def ranged(found: Interval, shown: Callable[[float], str]) -> str:
    """A mean, with its interval unless the digits that are shown cannot tell its ends apart."""
    value, low, high = map(shown, found)
    return value if math.isnan(found.low) or low == high else f"{value} [{low}, {high}]"


def marked(text: str, mark: str, condition: bool | None) -> str:
    """The text, after the mark if the condition holds."""
    says_so = mark == "≤" and text.startswith("<")
    return mark + text if condition and not says_so else text


def recovery(found: Leakage | LeakageResult) -> str:
    return reached(found.recovery, found.local_recovery, found.lower_bound)


def reached(value: float | None, local: float | None, lower_bound: bool | None) -> str:
    """A recovery: as a range if slopes promise more, and else with + if it is a lower bound."""
    text = ratio(value)
    if text in (ABSENT, "1.00"):
        return text
    if value is not None and local is not None and round(local, 2) > round(value, 2):
        return f"{value:.2f}-{local:.2f}"
    return f"{text}+" if lower_bound else text


def verdict(found: str | None, floor: float | None) -> str:
    """To be at a floor that is nearly everything is no privacy, and must not read as if it were."""
    return "trusted" if is_trusted(found, floor) else found or ABSENT


class Column(NamedTuple):
    heading: str
    cell: Callable[[Result], str]
    meaning: str = ""
    text: bool = False  # aligned left


def brief_error(value: float | None) -> str:
    if value is not None and value >= 10:
        return small(value)
    return number(value, ".0e" if value and value < 0.095 else ".2g")


def _first_error(result: Result) -> str:
    if result.run.error_learns is not None:
        return f"^{brief_error(result.run.error_learns)}"
    return brief_error(result.run.error_vm_pu)


def _channel(result: Result) -> str:
    channel = result.setting.channel
    return f"{channel}*" if result.run.modelled else channel


def _rounds(result: Result) -> str:
    return marked(number(result.run.rounds, "d"), "~", "rounds" in result.run.estimated)


def _bytes(result: Result) -> str:
    text = size(result.run.bytes).replace(" ", "").removesuffix("B")
    return marked(text, "~", "bytes" in result.run.estimated)


def _seconds(result: Result) -> str:
    return marked(number(result.run.seconds, ".1f"), "~", "seconds" in result.run.estimated)


def _bits(result: Result) -> str:
    text = number(result.leakage.bits, ".0f")
    return f"{text}+" if result.leakage.lower_bound else text


def _exposed(result: Result) -> str:
    attack = result.attack
    if not attack.ran:
        return ABSENT
    plus = "+" if attack.attack_limited else ""
    return f"{attack.exposed}{plus}/{attack.targets}"


def _attack_error(result: Result) -> str:
    attack = result.attack
    return marked(ratio(attack.error_ratio), "≤", attack.attack_limited) if attack.ran else ABSENT


ACCURACY_AND_TRAFFIC = (
    Column(
        "V err",
        _first_error,
        "largest voltage error against Newton, in p.u.; for a protocol that is no power flow, the "
        "error of what its parties learn, marked with ^",
    ),
    Column("deg", lambda r: brief_error(r.run.error_va_deg), "largest angle error"),
    Column(
        "rounds",
        _rounds,
        "the longest chain of messages; ~ marks a count extrapolated from the first iterations",
    ),
    Column("bytes", _bytes),
)
COMPARISON = (
    Column("protocol", lambda r: r.setting.protocol, text=True),
    Column(
        "channel",
        _channel,
        "* marks a run whose Paillier was modelled: the same values and sizes, with no encryption",
        text=True,
    ),
    *ACCURACY_AND_TRAFFIC,
    Column(
        "time",
        _seconds,
        "seconds, all parties on one core; ~ marks an estimate from counted messages and "
        "operations, and a timed sample of each",
    ),
    Column("adversary", lambda r: r.adversary.label if r.adversary else "(failed)", text=True),
    Column(
        "recovery",
        lambda r: recovery(r.leakage),
        "the share of its doubt about others' secrets that the whole run removes: 0 is the "
        "prior guess, and 1 is everything; + marks a lower bound, - no analysis, and a range "
        "runs from what an attack reaches to what slopes promise",
    ),
    Column(
        "floor",
        lambda r: ratio(r.leakage.floor_recovery),
        "the recovery that its own inputs and rightful outputs give, under any protocol",
    ),
    Column(
        "verdict",
        lambda r: verdict(r.leakage.verdict, r.leakage.floor_recovery),
        "trusted is at a floor that is nearly everything",
        text=True,
    ),
    Column("bits", _bits, "what the view says of the secrets, at most 10 for each"),
    Column(
        "exposed",
        _exposed,
        "others' non-zero injections that an attack determines, right to 1%; + marks attacks "
        "that were left out or used only part of the view",
    ),
    Column(
        "error",
        _attack_error,
        "the attack's over the prior guess's; by chance it can pass 1; ≤ marks the same as +",
    ),
    Column(
        "attack",
        lambda r: (r.attack.attack or ABSENT).replace("+", " + ") if r.attack.ran else ABSENT,
        "those that improved on the prior guess, prior if none did, or - if none ran",
        text=True,
    ),
)
_OF_DISPATCH = {
    "V err": Column(
        "gap", lambda r: brief_error(r.run.cost_gap), "of the cost, as a share of the least"
    ),
    "deg": Column("MW", lambda r: brief_error(r.run.breach_mw), "the worst breach of a limit"),
}
_OF_THE_RUN = 7  # the first columns, which a run's adversaries share


def suited(columns: Sequence[Column], results: Sequence[Result]) -> list[Column]:
    """For a dispatch, with its errors in place of the voltages'."""
    if all(result.run.cost_gap is None for result in results):
        return list(columns)
    return [_OF_DISPATCH.get(column.heading, column) for column in columns]


def comparison_cells(results: Sequence[Result]) -> list[list[str]]:
    """A run's own cells stand once, beside its first adversary."""
    table = []
    last, columns = None, suited(COMPARISON, results)
    for result in results:
        cells = [column.cell(result) for column in columns]
        shared = _OF_THE_RUN if cells[:2] == last else 0
        table.append([""] * shared + cells[shared:])
        last = cells[:2]
    return table
