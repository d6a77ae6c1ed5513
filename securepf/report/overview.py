"""A comparison in brief: a line for each protocol, and the reasons for their verdicts."""

from collections.abc import Iterator, Sequence

from securepf.audit.threat import split
from securepf.report.cells import ABSENT, ACCURACY_AND_TRAFFIC, ratio
from securepf.report.outcomes import Gain, Standing
from securepf.report.tables import Table
from securepf.report.wording import listed, named
from securepf.studies.trials import Row

LEGEND = (
    "Recovery runs from 0, a guess, to 1, every injection. The floor is what a party's own results "
    "give. The verdict covers all insiders. + is a lower bound, ~ an estimate."
)
_HEADINGS = [
    *("protocol", *(column.heading for column in ACCURACY_AND_TRAFFIC)),
    *("tap", "encrypted", "insider", "recovery", "floor", "verdict"),
]
_NAMES = (0, 7, 10)
_LONGEST_NAME, _LONGEST_PARTY = 17, 11  # so that a line fits in 100 columns


def table(standings: Sequence[Standing], narrow: bool = False) -> Table:
    caption = (
        "The largest errors of voltage (p.u.) and angle, the traffic, and the recovery of a tap on "
        f"plain and on encrypted links, and of the worst insider. {LEGEND}"
    )
    rows = [_cells(one, narrow) for one in standings]
    return Table("overview", caption, _HEADINGS, rows, _NAMES)


def _cells(one: Standing, narrow: bool) -> list[str]:
    insider = one.worst if one.insiders else None
    name, who = one.name, insider.adversary if insider else ABSENT
    if narrow:  # a protocol's second line is named by its channel alone
        name = f"  {one.run['channel']}" if one.again else name
        name, who = _shortened(name, _LONGEST_NAME), _shortened(who, _LONGEST_PARTY)
    return [
        name,
        *(column.cell(one.run) for column in ACCURACY_AND_TRAFFIC),
        *(_recovery(one.tap(encrypted)) for encrypted in (False, True)),
        who,
        _recovery(insider),
        ratio(insider.floor if insider else None),
        one.verdict or ABSENT,
    ]


def _recovery(gain: Gain | None) -> str:
    if gain is None:
        return ABSENT
    return ratio(gain.recovery) + "+" * (gain.bounded and 0 <= gain.shown < 1)


def _shortened(name: str, room: int) -> str:
    return name if len(name) <= room else f"{name[: room - 3]}..."


def reasons(standings: Sequence[Standing]) -> Iterator[str]:
    """A sentence for each verdict, in full. Protocols with the same reason share it."""
    alike: dict[str, list[str]] = {}
    for one in standings:
        if (gain := one.gravest) and gain.verdict:
            whose = "" if gain.verdict == "at-floor" else f", for {named(gain.adversary)}"
            alike.setdefault(f"({gain.verdict}{whose}): {gain.reason}.", []).append(one.name)
    return (f"{listed(names)} {said}" for said, names in alike.items())


def brief_reasons(standings: Sequence[Standing]) -> Iterator[str]:
    """Only the kinds of message that each reason names, or the reason if it names none."""
    for verdict, lead in (("leaks", "What leaks"), ("unknown", "Not accounted for")):
        alike: dict[str, dict[str, None]] = {}
        for one in standings:
            if (gain := one.gravest) and gain.verdict == verdict:
                cause = "/".join(split(gain.kinds or "")) or (gain.reason or "").partition(";")[0]
                alike.setdefault(cause, {})[one.protocol] = None
        if alike:
            yield f"{lead}: {'; '.join(f'{c} in {listed(list(p))}' for c, p in alike.items())}."
    if any(one.verdict == "at-floor" for one in standings):
        yield "The verdict at-floor assumes that masks and ciphers hold."


def failures(rows: Sequence[Row]) -> Iterator[str]:
    failed: dict[str, list[Row]] = {}
    for row in rows:
        if row["failure"]:
            failed.setdefault(row["protocol"], []).append(row)
    for protocol, these in failed.items():
        channels = ", ".join(dict.fromkeys(row["channel"] for row in these))
        yield f"{protocol} over {channels}: {these[0]['failure']}"
