"""The phrases that a report's sentences and drawings share."""

from collections.abc import Sequence

from securepf.audit.threat import EAVESDROPPER, split
from securepf.report.cells import ratio
from securepf.studies.coalitions import ANY, WORST
from securepf.studies.summary import Group

_MOST_NAMED = 3


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(count: int, thing: str) -> str:
    return f"one {thing}" if count == 1 else f"{count:,} {thing}s"


def named(adversary: str) -> str:
    """As the subject of a verb in the singular."""
    if adversary.startswith(WORST):
        return f"the {adversary}"
    if adversary.startswith(ANY) and (size := adversary.removeprefix(ANY)).isdecimal():
        return "a random party" if size == "1" else f"a random coalition of {size}"
    members = ["a tap" if who == EAVESDROPPER else who for who in split(adversary)]
    if len(members) > _MOST_NAMED:
        return f"{members[0]} with {len(members) - 1} more"
    if len(members) > 1:
        return f"{members[0]} with {listed(members[1:])}"
    return f"the {adversary}" if members[0].isalpha() else members[0]


def at_least(recovery: float | None, bounded: bool) -> str:
    text = ratio(recovery)
    return "at least " * (bounded and text != "1.00") + text


def recovers(adversary: str, recovery: float | None, floor: float | None, bounded: bool) -> str:
    if recovery is None:
        return f"{named(adversary)} has no secret to recover"
    figure = at_least(recovery, bounded)
    return f"{named(adversary)} recovers {figure} beside a floor of {ratio(floor)}"


def unfinished(groups: Sequence[Group]) -> str:
    """Follows their attacks' results, so that one that never ran is not read as a failure."""
    warning = " An attack was left out or used only part of the view, so an attacker may get more."
    return warning * any(group.limited for group in groups)


def sentence(text: str) -> str:
    """With a full stop, and a capital unless it starts with a name such as bus:4."""
    capital = text.partition(" ")[0] in ("a", "in", "no", "one", "the", "we")
    return (text[0].upper() + text[1:] if capital else text).removesuffix(".") + "."
