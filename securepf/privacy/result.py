"""What the analysis of leakage returns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, finite, records
from securepf.privacy.verdict import SEVERITY, Verdict
from securepf.shown import Plotted, Rows, recovery_beside_floor

NOT_MEASURED = "What the timing of messages reveals is not measured."


class SecretRecovery(NamedTuple):
    """Of one kind of secret."""

    recovery: float
    floor_recovery: float
    local_recovery: float


class Counterexample(NamedTuple):
    """Twins whose views differ."""

    message: str  # the first that does
    cases: tuple[str, ...] | None = None  # their two files, if those were asked for


class Achieved(NamedTuple):
    """The recovery that attacks reach on real runs with new secrets, and its 95% interval."""

    recovery: float
    low: float
    high: float
    draws: int


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Leakage(Plotted):
    """What one adversary can learn. Arrays follow `buses`, and are of each one's P."""

    adversary: str
    threat: str
    verdict: Verdict
    reason: str
    codes: tuple[str, ...] = ()  # of the causes in the reason
    witnesses: tuple[tuple[str, str], ...]  # the sender and the kind of the messages in the reason
    pairs: int = 0  # of twins, in which its view was the same
    counterexample: Counterexample | None = None
    recovery: float  # of the first kind of secret: 0 is the prior guess, and 1 is everything
    floor_recovery: float  # the same, from its own inputs and rightful outputs alone
    local_recovery: float = np.nan  # what slopes promise. It is `recovery` if they hold.
    slopes_hold: bool = True
    achieved: Achieved | None = None  # if it was asked to confirm the recovery
    by_secret: Mapping[str, SecretRecovery] = field(default_factory=dict)
    digits: float  # to which each real number counts as known
    resolution: float
    exact: bool  # the view is linear in the secrets, and none of it was left out
    lower_bound: bool  # more may leak, for the reasons in `notes`
    cut_short: bool  # one of those is that the replays ended before the run did
    secrets: int  # how many of them the adversary does not know beforehand
    rank: int  # how many combinations of them show
    bits: float
    determined: tuple[int | str, ...]
    floor_rank: int
    floor_bits: float
    floor_determined: tuple[int | str, ...]
    buses: np.ndarray[Any, Any]
    bus_recovery: Floats  # 1 - deviation / prior deviation; NaN where there is nothing to learn
    prior_deviation_mw: Floats
    deviation_mw: Floats
    floor_deviation_mw: Floats
    low_mw: Floats  # what the view and the known signs or bounds leave; NaN without those
    high_mw: Floats
    notes: tuple[str, ...]
    parties: tuple["Leakage", ...] = ()  # with `each`. The other fields are then the worst one's.

    @property
    def excess_bits(self) -> float:
        """What is the protocol's fault."""
        return self.bits - self.floor_bits

    @property
    def trusted(self) -> bool:
        """Whether it is at a floor that is nearly everything, so that the verdict is no comfort."""
        return is_trusted(self.verdict, self.floor_recovery)

    def _summary(self) -> str:
        figures = recovery_beside_floor(self.recovery, self.floor_recovery, self.lower_bound)
        who = (
            f"{self.adversary}, the worst of {len(self.parties)}"
            if self.parties
            else self.adversary
        )
        return f"{who}; {figures}; {'trusted' if self.trusted else self.verdict}"

    def _rows(self) -> Rows:
        if not self.parties:
            return list(self.to_dict()["buses"])
        return [party._in_brief() for party in self.parties]

    def _in_brief(self) -> dict[str, Any]:
        """As one row of a table."""
        keys = ("adversary", "recovery", "floor_recovery", "lower_bound", "verdict", "reason")
        return _without_nan({key: getattr(self, key) for key in keys})

    def to_dict(self) -> dict[str, Any]:
        """What `leakage --json` prints."""
        found = _without_nan(vars(self))
        columns = {key: found.pop(key) for key in vars(self) if key.endswith("_mw")}
        found["buses"] = records(
            {"bus": self.buses, "recovery": found.pop("bus_recovery")} | columns
        )
        found["by_secret"] = {k: _without_nan(one._asdict()) for k, one in self.by_secret.items()}
        found["counterexample"] = self.counterexample and self.counterexample._asdict()
        found["achieved"] = self.achieved and self.achieved._asdict()
        found["parties"] = [party.to_dict() for party in self.parties]
        if not self.parties:
            del found["parties"]
        return found | {"excess_bits": self.excess_bits, "caveat": NOT_MEASURED}


def is_trusted(verdict: str | None, floor_recovery: float | None) -> bool:
    return verdict == "at-floor" and (floor_recovery or 0) >= tolerances.TRUSTED


def _without_nan(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: finite(x) if isinstance(x, float) else x for key, x in values.items()}


def worst(found: Sequence[Leakage]) -> Leakage:
    """The result with the highest recovery, to three decimals. Ties go to the gravest verdict, and
    then to a lower bound, since it may hide more."""

    def rank(one: Leakage) -> tuple[float, int, bool]:
        recovery = round(one.recovery, 3) if np.isfinite(one.recovery) else -1
        return recovery, SEVERITY[one.verdict], one.lower_bound

    return max(found, key=rank)


def gravest(found: Sequence[Leakage]) -> dict[str, Any]:
    """The fields of the verdict on several adversaries. That is the gravest of theirs, even if
    another of them recovers more."""
    first = worst(found)
    one = max([first, *found], key=lambda one: SEVERITY[one.verdict])
    names = "verdict", "reason", "codes", "witnesses", "pairs", "counterexample"
    fields = {name: getattr(one, name) for name in names}
    if one is not first:
        fields["reason"] = f"for {one.adversary}, {one.reason}"
    return fields
