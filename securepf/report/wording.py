"""The phrases that a report's sentences and drawings share."""

from collections.abc import Sequence

from securepf.audit.threat import EAVESDROPPER
from securepf.report.cells import marked, ratio
from securepf.studies.adversaries import Adversary
from securepf.studies.results import Result
from securepf.studies.summary import Group

_MOST_NAMED = 3

SECRETS = {
    "injection": "buses' net injections",
    "load": "buses' loads",
    "line": "lines' impedances",
    "cost": "generators' costs",
    "capacity": "generators' capacities",
}
_RECOVERED = {"injection": "active injections", "load": "active loads", "line": "lines"}
_RECOVERED |= {"cost": "cost coefficients", "capacity": "capacities"}


def secret_kinds(results: Sequence[Result]) -> list[str]:
    """Results from before there were kinds are of injections."""
    return list(dict.fromkeys(kind for r in results for kind in r.run.secrets)) or ["injection"]


def recovered(results: Sequence[Result]) -> str:
    """What their recovery is of: each run's first kind of secret."""
    firsts = dict.fromkeys(result.run.secrets[0] for result in results if result.run.secrets)
    return " or ".join(_RECOVERED[kind] for kind in firsts or ["injection"])


def listed(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def counted(count: int, thing: str) -> str:
    return f"one {thing}" if count == 1 else f"{count:,} {thing}s"


def named(adversary: Adversary) -> str:
    """As the subject of a verb in the singular."""
    if adversary.role is not None:
        return f"the worst {adversary.role}"
    if adversary.random_size == 1:
        return "a random party"
    if adversary.random_size is not None:
        return f"a random coalition of {adversary.random_size}"
    members = ["a tap" if who == EAVESDROPPER else who for who in adversary.members]
    if len(members) > _MOST_NAMED:
        return f"{members[0]} with {len(members) - 1} more"
    if len(members) > 1:
        return f"{members[0]} with {listed(members[1:])}"
    return f"the {members[0]}" if members[0].isalpha() else members[0]


def at_least(recovery: float | None, lower_bound: bool) -> str:
    text = ratio(recovery)
    if lower_bound and text.startswith("<"):
        return "at least 0.00"
    return marked(text, "at least ", lower_bound and text != "1.00")


def recovers(
    adversary: Adversary, recovery: float | None, floor: float | None, lower_bound: bool
) -> str:
    if recovery is None:
        return f"{named(adversary)} has no secret to recover"
    figure = at_least(recovery, lower_bound)
    return f"{named(adversary)} recovers {figure} beside a floor of {ratio(floor)}"


def unfinished(groups: Sequence[Group]) -> str:
    """A warning to follow these groups' results, so that an attack that never ran is not read as
    one that failed. It is empty if all ran in full."""
    if any(group.limited for group in groups):
        return " An attack was left out or used only part of the view, so an attacker may get more."
    return ""


def sentence(text: str) -> str:
    """With a full stop, and a capital unless it starts with a name such as bus:4."""
    capital = text.partition(" ")[0] in ("a", "in", "no", "one", "the", "we")
    return (text[0].upper() + text[1:] if capital else text).removesuffix(".") + "."
