"""Why a view is not known to be at the floor. Each reason has a code, and names its messages."""

from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from securepf.replay.inputs import INPUT

USE_LINK = "draw it from link.random, which replays can hold fixed, for a sharper answer"
_MOST_NAMED = 3
_UNFOLLOWED = "its masks cannot be followed"


class Code(StrEnum):
    """Results give these as `codes`. They stay the same when the wording changes."""

    text: str

    def __new__(cls, value: str, text: str = "") -> "Code":
        code = str.__new__(cls, value)
        code._value_, code.text = value, text
        return code

    # Of the run, and of its replays.
    BROKE_DOWN = "broke-down", "the run broke down, so its end was not analysed{}"
    CUT_SHORT = "cut-short", "only the first {} rounds were replayed"
    NOT_REPEATED = "not-repeated", "replays do not repeat the logged {}"
    OTHER_SECRETS = (
        "other-secrets",
        "the plan reads more of the grid than the run's secrets, which replays cannot vary; "
        "if it reads `load`, run with --secrets load",
    )
    FEW_TWINS = "few-twins", "too few pairs of twins could be replayed to their end{}"

    # Of what differs between two replays. The cause fills the gap.
    NUMBERS = "numbers", "real numbers change with {}"
    COUNT = "count", "the number or the order of messages changes with {}"
    LENGTH = "length", "the length of messages changes with {}"
    FIELDS = "fields", "whole numbers, flags, text or bytes change with {}"
    ORDER = "order", "its place among other links' messages changes with {}"
    REPEATS = "repeats", "which of its ciphertexts are sent twice changes with {}"
    RUN_LENGTH = "run-length", "the length of the run changes with the secrets"
    ABORT = "abort", "whether the run aborts changes with the secrets ({})"
    OWN_BEHAVIOUR = (
        "own-behaviour",
        "what it sends or returns changes with secrets that it has no right to",
    )
    LAST_DIGITS = "last-digits", "its last digits may hold more than the rightful outputs"
    OWN_RANDOMNESS = "own-randomness", f"it holds randomness from outside the link; {USE_LINK}"
    UNSLOPED = "unsloped", "{}"

    # Of masks.
    NO_MASK = "no-mask", "it has no uniform mask as long as itself"
    SHORT_MASK = (
        "short-mask",
        "it has no uniform mask as long as itself, and a shorter one cannot be followed",
    )
    REUSED_MASK = "reused-mask", "its mask is used again, or sent, in {} from the same party"
    CANCELLED_MASK = "cancelled-mask", "its mask cancels against {} from other parties"
    HELD_MASK = "held-mask", "the adversary holds its mask"
    EVEN_MASK = (
        "even-mask",
        "its mask is multiplied by an even number, which leaves its last bits bare",
    )
    CHANGED_MASK = "changed-mask", "its mask is changed before it is added"
    PRODUCT = "product", "it comes from a product or a shift, and no fresh mask is known to hide it"
    MASK_IN_PRODUCT = "mask-in-product", "its mask is also inside a product or a shift in view"
    VARYING_PROGRAM = "varying-program", f"{_UNFOLLOWED}, since what {{}} computes on them varies"
    VARYING_MASKS = "varying-masks", "a masked or very large value in it varies"
    HOMEMADE_MASK = (
        "homemade-mask",
        f"{_UNFOLLOWED}, since {{}} makes Residues of random numbers; use link.random.residues",
    )

    # Of ciphertexts.
    STALE_CIPHERTEXT = "stale-ciphertext", "it is not known to be freshly randomised by `sent()`"
    OUTSIDE_KEY = (
        "outside-key",
        "its key was made before the run, so we cannot show who has it; make it in the plan",
    )
    LOOSE_KEY = (
        "loose-key",
        "the plan makes a PrivateKey of its key, so we cannot show who has it; deal its bytes",
    )
    INSECURE_KEY = "insecure-key", "it is encrypted under a key that is marked insecure"

    # Of what shows a leak, or leaves it open.
    GAIN = "gain", "what it reads or sends tells it more than its rightful outputs do"
    ATTACK = "attack", "{}"
    UNPROVED = (
        "unproved",
        "that may be no more than noise, rounding or the protocol's own error, and no gain was "
        "measured",
    )


SECRETS = "the secrets"


class Reason(NamedTuple):
    code: Code
    kind: str = ""  # of the messages that it is about
    sender: str = ""
    detail: str = ""  # for the gap in the code's text

    @property
    def text(self) -> str:
        return self.code.text.format(self.detail)


RUN_LENGTH = Reason(Code.RUN_LENGTH)  # it concerns every message, so it names none


def sentences(reasons: Iterable[Reason]) -> list[str]:
    """One for each cause, such as "Share from bus:4 and bus:5: it has no mask"."""
    causes: dict[tuple[str, bool], list[Reason]] = {}
    for reason in reasons:
        causes.setdefault((reason.text, reason.kind == INPUT), []).append(reason)
    found = []
    for (text, is_input), these in causes.items():
        kinds, senders = _listed(r.kind for r in these), _listed(r.sender for r in these)
        subject = (" of " if is_input else " from ").join(filter(None, (kinds, senders)))
        found.append(f"{subject}: {text}" if subject else text)
    return found


def _listed(names: Iterable[str]) -> str:
    ordered = sorted(set(names) - {""}, key=lambda name: (len(name), name))
    if len(ordered) > _MOST_NAMED:
        ordered[_MOST_NAMED - 1 :] = [f"{len(ordered) - _MOST_NAMED + 1} more"]
    if len(ordered) < 2:
        return "".join(ordered)
    return f"{', '.join(ordered[:-1])} and {ordered[-1]}"
