"""A comparison in brief: a line for each protocol, and the reasons for their verdicts."""

from collections.abc import Iterator, Sequence

from securepf.report.cells import ABSENT, ACCURACY_AND_TRAFFIC, Column, ratio, reached, suited
from securepf.report.outcomes import AdversaryOutcome, Outcome
from securepf.report.tables import Table
from securepf.report.wording import listed, named
from securepf.studies.results import Result

_LEGEND = (
    "Recovery runs from 0, a guess, to 1, every secret. The floor is what a party's own results "
    "give. The verdict covers all insiders; trusted is at a floor of nearly 1. + is a lower bound, "
    "~ an estimate, and a range runs up to what slopes promise."
)
_OF_PRIVACY = ("tap", "encrypted", "insider", "recovery", "floor", "verdict")
_NAMES = (0, 7, 10)
_LONGEST_NAME, _LONGEST_PARTY = 18, 11  # so that a line fits in 100 columns


def legend(outcomes: Sequence[Outcome]) -> str:
    if any(one.first.run.error_learns is not None for one in outcomes):
        return f"{_LEGEND} ^ marks the error of what parties learn, in place of a voltage's."
    if any(one.first.run.cost_gap is not None for one in outcomes):
        return (
            f"{_LEGEND} The gap is a share of the least cost, and MW the worst breach of a limit."
        )
    return _LEGEND


def table(outcomes: Sequence[Outcome], narrow: bool = False) -> Table:
    columns = suited(ACCURACY_AND_TRAFFIC, [one.first for one in outcomes])
    errors = "The largest errors of voltage (p.u.) and angle"
    if columns != list(ACCURACY_AND_TRAFFIC):
        errors = "The gap to the least cost as a share of it, the worst breach of a limit"
    caption = (
        f"{errors}, the traffic, and the recovery of a tap on plain and on encrypted links, and of "
        f"the worst insider. {legend(outcomes)}"
    )
    headings = ["protocol", *(column.heading for column in columns), *_OF_PRIVACY]
    rows = [_cells(one, columns, narrow) for one in outcomes]
    return Table("overview", caption, headings, rows, _NAMES)


def _cells(one: Outcome, columns: Sequence[Column], narrow: bool) -> list[str]:
    insider = one.worst if one.insiders else None
    name = one.name
    who = insider.who.label if insider else ABSENT
    if narrow:  # a protocol's second line is named by its channel alone
        name = f"  {one.first.setting.channel}" if one.repeated else name
        name = _shortened(name, _LONGEST_NAME)
        who = _shortened(who, _LONGEST_PARTY)
    return [
        name,
        *(column.cell(one.first) for column in columns),
        *(_recovery(one.tap(encrypted)) for encrypted in (False, True)),
        who,
        _recovery(insider),
        ratio(insider.floor if insider else None),
        one.shown_verdict or ABSENT,
    ]


def _recovery(adversary: AdversaryOutcome | None) -> str:
    if adversary is None:
        return ABSENT
    return reached(adversary.recovery, adversary.local_recovery, adversary.lower_bound)


def _shortened(name: str, room: int) -> str:
    return name if len(name) <= room else f"{name[: room - 3]}..."


def reasons(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """A sentence for each verdict, in full. Protocols with the same reason share it."""
    alike: dict[str, list[str]] = {}
    for one in outcomes:
        adversary = one.most_severe
        if adversary and adversary.verdict:
            names_whose = (adversary.reason or "").startswith("for ")  # another of the same role
            whose = f", for {named(adversary.who)}"
            if adversary.verdict == "at-floor" or names_whose:
                whose = ""
            alike.setdefault(f"({one.shown_verdict}{whose}): {adversary.reason}.", []).append(
                one.name
            )
    return (f"{listed(names)} {said}" for said, names in alike.items())


def brief_reasons(outcomes: Sequence[Outcome]) -> Iterator[str]:
    """Only the kinds of message that each reason names, or its codes if it names none."""
    for verdict, lead in (("leaks", "What leaks"), ("unknown", "Not accounted for")):
        alike: dict[str, dict[str, None]] = {}
        for one in outcomes:
            adversary = one.most_severe
            if adversary and adversary.verdict == verdict:
                cause = "/".join(adversary.witness_kinds or adversary.codes) or "see the report"
                alike.setdefault(cause, {})[one.protocol] = None
        if alike:
            yield f"{lead}: {'; '.join(f'{c} in {listed(list(p))}' for c, p in alike.items())}."
    if any(one.verdict == "at-floor" for one in outcomes):
        yield "The verdict at-floor assumes that masks and ciphers hold."


def failures(results: Sequence[Result]) -> Iterator[str]:
    failed: dict[str, list[Result]] = {}
    for result in results:
        if result.failure:
            failed.setdefault(result.setting.protocol, []).append(result)
    for protocol, these in failed.items():
        channels = ", ".join(dict.fromkeys(result.setting.channel for result in these))
        yield f"{protocol} over {channels}: {these[0].failure}"
