"""From what was measured of a view, and its verdict, to the result that users get."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats
from securepf.privacy.doubts import OF_THE_RUN
from securepf.privacy.posterior import Known
from securepf.privacy.reasons import Reason
from securepf.privacy.recovery import Measured
from securepf.privacy.result import Leakage, SecretRecovery
from securepf.privacy.setting import Setting
from securepf.privacy.verdict import Judgement

_SLOPES_MISLEAD = (
    "the view or the outputs fold, jump or bend within the prior's range, so recovery is what the "
    "learned attack achieves, and the slopes' figure is the local recovery"
)


@dataclass(kw_only=True)
class Findings:
    """Of one view. The steps of an analysis add to it."""

    measured: Measured
    changes: set[Reason]  # what slopes cannot measure
    gaps: list[str]  # why more may leak than was measured
    reals_to_learn: bool  # some real numbers are among that
    blurred: bool  # by randomness from outside `link.random`
    linear: bool
    local: list[Known] = field(default_factory=list)  # by slopes, at further draws
    notes: list[str] = field(default_factory=list)

    @property
    def has_more_to_learn(self) -> bool:
        in_view = any(reason.code not in OF_THE_RUN for reason in self.changes)
        return (in_view or self.reals_to_learn) and self.measured.leaves_more

    @property
    def gains(self) -> bool:
        """Whether it gets more than its floor, beyond the errors of the methods."""
        found = self.measured
        if self.blurred:
            return found.learnt or found.gained_recovery > tolerances.LEAKED_RECOVERY_IF_BLURRED
        by_slopes = found.gained_recovery > tolerances.LEAKED_RECOVERY
        return found.learnt or by_slopes or found.gained_bits > tolerances.LEAKED_BITS


def leakage_of(setting: Setting, found: Findings, judged: Judgement, digits: float) -> Leakage:
    measured, unknowns = found.measured, found.measured.unknowns
    view, layout, least, total = unknowns.view, unknowns.view.layout, measured.floor, measured.total
    shown, names = layout.shown, view.labels
    rows = layout.rows(shown.name)
    at = np.searchsorted(unknowns.targets, rows)

    def in_mw(values: Floats) -> Floats:
        return np.asarray(values[at] * shown.scale)

    def named(determined: Bools) -> tuple[int | str, ...]:
        return tuple(names[determined[at] & setting.asked[rows]].tolist())

    gaps = _gaps(found, judged)
    by_secret = {kind: _of_kind(found, kind) for kind in layout.kinds}
    return Leakage(
        adversary=view.threat.adversary,
        threat=str(view.threat),
        verdict=judged.verdict,
        reason=judged.reason,
        codes=tuple(sorted({reason.code.value for reason in judged.reasons})),
        witnesses=tuple(sorted({(r.sender, r.kind) for r in judged.reasons if r.sender})),
        **by_secret[layout.kinds[0]]._asdict(),
        slopes_hold=measured.slopes_hold,
        by_secret=by_secret,
        digits=digits,
        resolution=view.resolution,
        exact=found.linear and (setting.problem.is_linear or not least.rank) and not gaps,
        lower_bound=bool(gaps),
        cut_short=setting.replays.cut,
        secrets=len(unknowns.secrets),
        rank=total.rank,
        bits=total.bits,
        determined=named(total.determined),
        floor_rank=least.rank,
        floor_bits=least.bits,
        floor_determined=named(least.determined),
        buses=names,
        bus_recovery=unknowns.recovered(total)[at],
        prior_deviation_mw=in_mw(measured.before.deviation),
        deviation_mw=in_mw(total.deviation),
        floor_deviation_mw=in_mw(least.deviation),
        low_mw=in_mw(measured.intervals[0]),
        high_mw=in_mw(measured.intervals[1]),
        notes=(*gaps, *_notes(setting, found), *found.notes),
    )


def _of_kind(found: Findings, kind: str) -> SecretRecovery:
    measured, unknowns = found.measured, found.measured.unknowns
    local = recovery = unknowns.recovery(measured.total, kind)
    if not measured.slopes_hold:
        at_draws = [unknowns.recovery(known, kind) for known in (measured.local, *found.local)]
        local = float(np.mean(at_draws))
    return SecretRecovery(recovery, unknowns.recovery(measured.floor, kind), local)


def _gaps(found: Findings, judged: Judgement) -> list[str]:
    gaps = [] if found.measured.slopes_hold else [_SLOPES_MISLEAD]
    if judged.verdict != "at-floor":
        gaps += found.gaps
    if not gaps and judged.verdict != "at-floor" and not found.gains:
        gaps.append(judged.reason)  # twins differ, and nothing was made of it
    return gaps


def _notes(setting: Setting, found: Findings) -> Iterator[str]:
    view, errors = found.measured.unknowns.view, setting.replays.replayer.errors
    if "network" not in view.threat.knows:
        yield "the analysis grants the network all the same, so it may overstate"
    if not setting.asked.all():
        yield "the secrets of all other buses are taken as known"
    if view.threat.parties and view.spoilt:
        yield "noise or rounding spoils the rightful outputs, so the floor counts none of them"
    if setting.maker.narrowed:
        yield "many draws from the prior have no solution, so twins were drawn from a narrower one"
    if setting.replays.disagrees:
        yield "the compiled engine does not give this view as the parties do, so it was not used"
    if errors:
        yield f"{len(errors):,} of the replays ended with an error, the first with: {errors[0]}"
