"""The verdict on a view, and its reason. When in doubt, it is `unknown`."""

from typing import Literal, NamedTuple

from securepf.privacy.evidence import Evidence
from securepf.replay.reasons import RUN_LENGTH, Reason, told

Verdict = Literal["leaks", "at-floor", "unknown"]
SEVERITY = {"at-floor": 0, "unknown": 1, "leaks": 2}

# Slopes have errors, so they show a leak only beyond these: in bits, or in one bus's recovery.
_BITS, _RECOVERY = 0.01, 0.01
_SAMPLED = 0.1  # of one bus's recovery, where a party's own randomness blurs the slopes
_LEVEL = 1e-3  # and they confirm the floor only within this
_MOST_REASONS = 3


class Gain(NamedTuple):
    """What an adversary has beyond its floor."""

    bits: float
    recovery: float  # of the bus on which it gains most
    learnt: bool  # a model gets more from what has no slope, and more than chance could explain
    possible: bool  # the floor leaves anything to gain


class Judgement(NamedTuple):
    verdict: Verdict
    reason: str
    reasons: set[Reason]


def judge(found: Evidence, gain: Gain) -> Judgement:
    if not gain.possible:
        return Judgement(
            "at-floor", "its own inputs and rightful outputs tell it every secret", set()
        )
    if "random" in found.jacobian.kinds:
        by_slopes = gain.recovery > _SAMPLED
    else:
        by_slopes = gain.bits > _BITS or gain.recovery > _RECOVERY
    if by_slopes or gain.learnt:
        reasons = found.numbers if by_slopes and found.numbers else found.changes | found.numbers
        fallback = ["what it reads or sends tells it more than its rightful outputs do"]
        return Judgement(
            "leaks", _sentence(_only_length(found) or _told(reasons) or fallback), reasons
        )
    reasons = found.changes | found.numbers
    if found.accounted and not reasons and not found.limits and gain.recovery < _LEVEL:
        return Judgement("at-floor", _assumptions(found), set())
    return Judgement("unknown", _sentence(_only_length(found) or _doubts(found)), reasons)


def _only_length(found: Evidence) -> list[str]:
    alone = found.changes == {RUN_LENGTH} and not found.numbers and not found.limits
    return [f"{RUN_LENGTH.why}, and nothing else in view does"] * alone


def _doubts(found: Evidence) -> list[str]:
    doubts = [*found.limits, *_told(found.changes | found.numbers)]
    if "random" in found.jacobian.kinds:
        return [*found.limits, *found.jacobian.gaps, *_told(found.changes)]
    if found.numbers and (found.jacobian.draws.size or found.jacobian.noisy):
        doubts.append("no gain was measured, but real-valued noise never hides perfectly")
    return doubts or ["its numbers follow the rightful outputs only roughly"]


def _told(reasons: set[Reason]) -> list[str]:
    """Those that name a message come first."""
    return told(sorted(reasons, key=lambda reason: (not reason.kind, reason)))


def _sentence(parts: list[str]) -> str:
    return "; ".join(parts[:_MOST_REASONS])


def _assumptions(found: Evidence) -> str:
    shown = f", in {found.replays} replays" if found.replays else ""
    masks = ", the parties that made its masks keep them secret" * found.masked
    return (
        f"all that it sees is constant, masked, encrypted to others or a rightful output{shown}; "
        f"this assumes that parties follow the protocol{masks}, ciphers hold, and the run converges"
    )
