"""Why a view is not known to be at the floor, in words that name the messages."""

from collections.abc import Iterable
from typing import NamedTuple

_MOST_NAMED = 3


class Reason(NamedTuple):
    why: str
    kind: str = ""
    sender: str = ""


USE_LINK = "draw it from link.random, which replays can hold fixed, for a sharper answer"
# It concerns every message, so it names none.
RUN_LENGTH = Reason("the length of the run changes with the secrets")


def told(reasons: Iterable[Reason]) -> list[str]:
    """A sentence for each cause, such as "Share from bus:4 and bus:5: it has no mask"."""
    causes: dict[str, list[Reason]] = {}
    for reason in reasons:
        causes.setdefault(reason.why, []).append(reason)
    sentences = []
    for why, these in causes.items():
        kinds, senders = _listed(c.kind for c in these), _listed(c.sender for c in these)
        subject = " from ".join(filter(None, (kinds, senders)))
        sentences.append(f"{subject}: {why}" if subject else why)
    return sentences


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(set(names) - {""}, key=lambda name: (len(name), name))
    if len(ordered) > _MOST_NAMED:
        ordered[_MOST_NAMED - 1 :] = [f"{len(ordered) - _MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(ordered[:-1]), *ordered[-1:]]))
