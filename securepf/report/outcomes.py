"""How each protocol of a comparison, or setting of an experiment, fares. The opening sentences,
the first figure and the verdicts are all made from these."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from securepf import registry
from securepf.arrays import finite
from securepf.channels import CHANNELS
from securepf.parties.party import Protocol
from securepf.privacy.result import is_trusted
from securepf.studies.adversaries import Adversary
from securepf.studies.details import RunDetails
from securepf.studies.results import NameList, Result
from securepf.studies.summary import Group, strongest

ACCURATE = 0.01  # degrees
NOTICEABLE = 0.01  # of recovery
# What has no verdict, because it was not analysed or is older than verdicts, is never at the floor.
_SEVERITY = {"at-floor": 0, None: 1, "unknown": 2, "leaks": 3}


class AdversaryOutcome(NamedTuple):
    """What one adversary recovers. None marks what was not measured."""

    who: Adversary
    recovery: float | None
    floor: float | None
    lower_bound: bool  # more may leak
    verdict: str | None
    reason: str | None
    witness_kinds: NameList  # of the messages that the reason names
    encrypted: bool  # whether the channel is
    error_ratio: float | None  # of its attack's error to the prior guess's
    knows: NameList = ()  # only if that differs between a setting's adversaries
    interval: tuple[float, float] | None = None
    local_recovery: float | None = None
    codes: NameList = ()  # of the causes in the reason

    @property
    def rounded(self) -> float:
        """Its recovery to the two decimals that tables show, or -1 if that is not known."""
        return -1 if self.recovery is None else round(self.recovery, 2)

    @property
    def leaks(self) -> bool:
        """By its verdict. Results from before there were verdicts go by their figures."""
        if self.verdict or self.recovery is None or self.floor is None:
            return self.verdict == "leaks"
        return self.recovery > self.floor + NOTICEABLE


class Outcome(NamedTuple):
    """How one protocol or setting fares against all its adversaries."""

    name: str
    first: Result  # of those that it sums up
    bytes: float | None
    error: float | None  # the largest of an angle, in degrees
    converged: bool
    adversaries: list[AdversaryOutcome]
    details: RunDetails | None
    repeated: bool = False  # a comparison has shown this protocol already, without sums
    other_error: float | None = None  # without angles: the gap in cost, or that of what is learnt
    breach_mw: float | None = None

    @property
    def protocol(self) -> str:
        return self.first.setting.protocol_name

    @property
    def about(self) -> RunDetails | Protocol | None:
        """Whatever has its `summary` and `bibtex`. A plug-in may be gone when a report is made."""
        return self.details or registry.available(Protocol).get(self.protocol)

    @property
    def insiders(self) -> list[AdversaryOutcome]:
        return [one for one in self.adversaries if not one.who.is_tap]

    def tap(self, encrypted: bool) -> AdversaryOutcome | None:
        taps = (one for one in self.adversaries if one.who.is_tap and one.encrypted == encrypted)
        return _recovers_most(taps)

    @property
    def worst(self) -> AdversaryOutcome | None:
        """The insider that recovers most, or a tap if no insider was asked about."""
        return _recovers_most(self.insiders or self.adversaries)

    @property
    def most_severe(self) -> AdversaryOutcome | None:
        """The insider with the most severe verdict, or else a tap. Another may recover more."""
        return max(
            self.insiders or self.adversaries,
            key=lambda one: (one.leaks, _SEVERITY[one.verdict], one.rounded),
            default=None,
        )

    @property
    def verdict(self) -> str | None:
        return self.most_severe.verdict if self.most_severe else None

    @property
    def trusted(self) -> bool:
        """Whether its verdict is at-floor, with some floor that is nearly everything."""
        floors = (one.floor or 0 for one in self.insiders or self.adversaries)
        return is_trusted(self.verdict, max(floors, default=0))

    @property
    def shown_verdict(self) -> str | None:
        return "trusted" if self.trusted else self.verdict

    @property
    def accurate(self) -> bool:
        return self.converged and self.error is not None and self.error <= ACCURATE

    @property
    def modelled(self) -> bool:
        return self.first.run.modelled

    @property
    def estimated(self) -> bool:
        """Whether its bytes were extrapolated."""
        return "bytes" in self.first.run.estimated


def _recovers_most(adversaries: Iterable[AdversaryOutcome]) -> AdversaryOutcome | None:
    """Ties go to the more severe verdict, and then to a lower bound, since it may hide more."""
    return max(
        adversaries,
        key=lambda one: (one.rounded, _SEVERITY[one.verdict], one.lower_bound),
        default=None,
    )


def most_severe(results: Sequence[Result]) -> Result:
    """The first result that has the most severe verdict."""
    return max(results, key=lambda result: _SEVERITY[result.leakage.verdict])


def of_comparison(results: Sequence[Result]) -> list[Outcome]:
    """One for each protocol. A channel that sums changes what insiders see, and so makes a second
    where that changes their recovery or the verdict."""
    found = []
    for protocol in dict.fromkeys(result.setting.protocol for result in results):
        own = [result for result in results if result.setting.protocol == protocol]
        unsummed = [result for result in own if not _is_summed(result)]
        summed = [result for result in own if _is_summed(result)]
        first = _of_channels(protocol, unsummed or summed)
        found.append(first)
        if unsummed and summed:
            second = _of_channels(f"{protocol} over {summed[0].setting.channel}", summed)
            if second.insiders and _privacy(second) != _privacy(first):
                found.append(second._replace(repeated=True))
    return found


def _is_summed(result: Result) -> bool:
    return bool(CHANNELS[result.setting.channel_name].helpers)


def _is_encrypted(result: Result) -> bool:
    return bool(CHANNELS[result.setting.channel_name].encrypted)


def _privacy(outcome: Outcome) -> tuple[float, str | None]:
    recovery = outcome.worst.rounded if outcome.worst else -1
    return recovery, outcome.verdict


def _of_channels(name: str, results: Sequence[Result]) -> Outcome:
    """Each adversary counts once, on the channel that is worst. A tap counts once with encryption
    and once without."""
    alike: dict[tuple[Adversary, bool], list[Result]] = {}
    for result in results:
        if result.adversary:
            encrypted_tap = result.adversary.is_tap and _is_encrypted(result)
            alike.setdefault((result.adversary, encrypted_tap), []).append(result)
    run = results[0].run
    return Outcome(
        name=name,
        first=results[0],
        bytes=run.bytes,
        error=run.error_va_deg,
        other_error=run.error_learns if run.cost_gap is None else run.cost_gap,
        breach_mw=run.breach_mw,
        converged=bool(run.converged),
        adversaries=[_worst_case(who, these) for (who, _), these in alike.items()],
        details=_details(results),
    )


def _worst_case(who: Adversary, results: Sequence[Result]) -> AdversaryOutcome:
    """The highest recovery among an adversary's results, with the most severe verdict."""
    highest = max(
        (result.leakage for result in results),
        key=lambda leakage: -1 if leakage.recovery is None else leakage.recovery,
    )
    severe = most_severe(results)
    return AdversaryOutcome(
        who=who,
        recovery=highest.recovery,
        floor=highest.floor_recovery,
        lower_bound=any(result.leakage.lower_bound for result in results),
        verdict=severe.leakage.verdict,
        reason=severe.leakage.reason,
        witness_kinds=severe.leakage.witness_kinds,
        encrypted=_is_encrypted(severe),
        error_ratio=severe.attack.error_ratio if severe.attack.ran else None,
        local_recovery=highest.local_recovery,
        codes=severe.leakage.codes,
    )


def of_setting(name: str, groups: Sequence[Group], results: Sequence[Result]) -> Outcome:
    """From the groups and the results of one setting. The figures are means over its draws."""
    knowledge_varies = len({group.knows for group in groups}) > 1
    adversaries = []
    for group in groups:
        if group.adversary is None:
            continue
        recovery = group.figures.recovery
        averaged = _worst_case(group.adversary, group.results)._replace(
            recovery=finite(recovery.value),
            floor=finite(group.figures.floor_recovery.value),
            local_recovery=finite(group.figures.local_recovery.value),
            lower_bound=group.lower_bound,
            error_ratio=finite(group.figures.error_ratio.value),
            knows=group.knows if knowledge_varies else (),
            interval=None if math.isnan(recovery.low) else (recovery.low, recovery.high),
        )
        adversaries.append(averaged)
    worst = strongest(groups)
    return Outcome(
        name=name,
        first=results[0],
        bytes=finite(worst.figures.bytes.value),
        error=finite(worst.figures.error_va_deg.value),
        other_error=finite(np.fmax(worst.figures.cost_gap.value, worst.figures.error_learns.value)),
        breach_mw=finite(worst.figures.breach_mw.value),
        converged=worst.converged == worst.draws,
        adversaries=adversaries,
        details=_details(results),
    )


def _details(results: Sequence[Result]) -> RunDetails | None:
    return next((result.details for result in results if result.details), None)
