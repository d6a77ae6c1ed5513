"""The verdict on a view, and why it is sound.

A protocol is private, against parties that follow it, if an adversary's view can be simulated from
its own inputs and rightful outputs. That is so exactly when the view has one distribution for all
secrets that give the same inputs and outputs. Two such sets of secrets are *twins*.

Distributions cannot be compared by a few runs, but coupled samples can. We replay both twins with
the same randomness, and strike out two things:

- Residues that hold a uniform mask which is nowhere else in the view (`masks/`). They are uniform
  and independent of the rest, whatever the secrets.
- Ciphertexts that are fresh, under a key that the adversary lacks (`ciphertexts.py`). If the cipher
  holds, they cannot be told from encryptions of zero.

If what is left is the same for every choice of the randomness, the two views have one distribution.
We test that on many pairs, each with randomness of its own, so `at-floor` is a statistical claim:
the reason gives the rarest leak that so many pairs would catch.

The converse fails, since coupled samples of one distribution may differ, as under a one-time pad.
So a difference gives `leaks` only if no randomness touches it (`twins/proof.py`), or if slopes or
an attack get more than the floor. Every other case is `unknown`.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Literal, NamedTuple

from securepf import tolerances
from securepf.privacy.reasons import RUN_LENGTH, Code, Reason, sentences
from securepf.privacy.twins.search import Compared

Verdict = Literal["leaks", "at-floor", "unknown"]
SEVERITY = {"at-floor": 0, "unknown": 1, "leaks": 2}
_MOST_SENTENCES = 3

# A view is at the floor if it meets all of these. Each has the codes of the reasons that break it,
# and every code is here. So where twins exist, `judge` gives `at-floor` only without any reason.
CONDITIONS: dict[str, set[Code]] = {
    "the run came to its end": {Code.BROKE_DOWN},
    "replays repeat the whole run": {Code.CUT_SHORT, Code.NOT_REPEATED, Code.OTHER_SECRETS},
    "enough pairs of twins were replayed": {Code.FEW_TWINS},
    "every pair looks alike": {
        *(Code.NUMBERS, Code.COUNT, Code.LENGTH, Code.FIELDS, Code.ORDER, Code.REPEATS),
        *(Code.ABORT, Code.OWN_BEHAVIOUR, Code.OWN_RANDOMNESS, Code.UNSLOPED, Code.UNPROVED),
        *(Code.NO_MASK, Code.SHORT_MASK, Code.REUSED_MASK, Code.CANCELLED_MASK, Code.HELD_MASK),
        *(Code.EVEN_MASK, Code.PRODUCT, Code.MASK_IN_PRODUCT),
    },
    "what rounding may explain holds nothing else": {Code.LAST_DIGITS},
    "no stop test decides how much it sees": {Code.RUN_LENGTH},
    "the masks that were struck out can be followed": {
        *(Code.CHANGED_MASK, Code.VARYING_PROGRAM, Code.VARYING_MASKS, Code.HOMEMADE_MASK),
    },
    "the ciphertexts that were struck out are opaque": {
        *(Code.STALE_CIPHERTEXT, Code.OUTSIDE_KEY, Code.LOOSE_KEY, Code.INSECURE_KEY),
    },
    "neither slopes nor an attack get more than the floor": {Code.GAIN, Code.ATTACK},
}


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """All that bears on the verdict on one view."""

    twins: Compared
    doubts: set[Reason]  # the conditions that it fails, whatever twins show
    proof: Reason | None  # a difference between twins that no randomness touches
    gains: bool  # slopes or the learned attack get more than the floor
    masked: bool
    agreed_keys: bool  # some parties use `random_with`
    failure_is_output: bool


class Judgement(NamedTuple):
    verdict: Verdict
    reason: str
    reasons: frozenset[Reason] = frozenset()


def judge(found: Evidence) -> Judgement:
    twins = found.twins
    differences = {difference.reason for difference in twins.differences}
    received = {
        reason for reason in differences if reason.code is not Code.OWN_BEHAVIOUR
    } or differences
    doubts = found.doubts | twins.doubts

    # Without twins no message can matter, unless the run has secrets that we did not vary.
    if twins.has_no_twins and not {r.code for r in doubts} & {Code.BROKE_DOWN, Code.OTHER_SECRETS}:
        return Judgement("at-floor", "its own inputs and rightful outputs tell it every secret")
    if found.proof:
        return _judged("leaks", _beside(found.proof, received))
    if found.gains:
        return _judged("leaks", received or doubts or {Reason(Code.GAIN)})
    if differences:
        return _judged("unknown", {*doubts, *received, Reason(Code.UNPROVED)})
    if doubts:
        return _judged("unknown", doubts)
    if not twins.enough:
        return _judged("unknown", {Reason(Code.FEW_TWINS)})
    return Judgement("at-floor", _assumptions(found))


def rarest_leak(pairs: int) -> float:
    """The least share of pairs that a leak must show in, for so many to catch it 19 times in 20."""
    return float(1 - tolerances.MISSED ** (1 / pairs))


def _beside(proof: Reason, others: set[Reason]) -> set[Reason]:
    """With the other differences. The run's length is worth naming only if it is the proof."""
    return {proof} | {reason for reason in others if reason != RUN_LENGTH}


def _judged(verdict: Verdict, reasons: Collection[Reason]) -> Judgement:
    if {reason.code for reason in reasons} - {Code.UNPROVED} == {Code.RUN_LENGTH}:
        text = f"{RUN_LENGTH.text}, and nothing else in view was seen to"
    else:
        text = "; ".join(sentences(sorted(reasons, key=_precedence))[:_MOST_SENTENCES])
    return Judgement(verdict, text, frozenset(reasons))


def _precedence(reason: Reason) -> tuple[bool, bool, int, Reason]:
    """What is wrong with the run comes first, and then what names a message."""
    condition = next(k for k, codes in enumerate(CONDITIONS.values()) if reason.code in codes)
    return reason.code is Code.UNPROVED, condition > 1 and not reason.kind, condition, reason


def _assumptions(found: Evidence) -> str:
    pairs, one_in = found.twins.pairs, 1 / rarest_leak(max(found.twins.telling, 1))
    rarest = f"{int(one_in):,}" if one_in >= 3 else f"{one_in:.1f}"
    assumed = ["parties follow the protocol"]
    if found.masked:
        assumed.append("those that made its masks keep them secret")
    if found.agreed_keys:
        assumed.append("only the two ends know what `random_with` draws")
    if found.failure_is_output:
        assumed.append("a failure of the run is a rightful output, as the protocol declares")
    return (
        f"its view was the same in {pairs:,} pairs of twins, which would catch a leak that shows "
        f"in 1 pair of {rarest}; this assumes that {', '.join(assumed)}, "
        "and ciphers hold"
    )
