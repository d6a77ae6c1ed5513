"""How much an adversary's view says of the secrets, and how much of that any protocol would say.

This is the analyst's tool, not an attack: it linearises at the truth.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from securepf.arrays import Bools, Floats, plain_numbers
from securepf.audit.folder import PathLike, RunFolder
from securepf.audit.manifest import Manifest
from securepf.audit.threat import Names, Threat, split
from securepf.audit.view import DIGITS, View, briefing, check_limits, view_of
from securepf.channels import find_channel
from securepf.errors import InputError
from securepf.grid.edit import position
from securepf.grid.names import Labels, labels, number
from securepf.memo import remembering
from securepf.privacy.attacks.finding import NOT_MEASURED
from securepf.privacy.evidence import Evidence, Inquiry
from securepf.privacy.knowledge import Flow, Unknowns, secrets_of
from securepf.privacy.learning.learner import Learner, Scope
from securepf.privacy.logged import check_repeats
from securepf.privacy.prior import prior, secret_prior
from securepf.privacy.recovery import Measured, mean_recovery, measure, with_learning
from securepf.privacy.sight import Extent, Sight, check_replayable
from securepf.privacy.slopes.curves import Curves
from securepf.privacy.slopes.stencil import Neighbourhood
from securepf.privacy.verdict import SEVERITY, Verdict, judge
from securepf.replay.adversary import Adversary
from securepf.replay.replayer import NoReplayError, Replayer
from securepf.runs.progress import Progress, silent
from securepf.solvers.solution import finite, records

EACH = "each"  # as an adversary: every party, one at a time
_LEARNING = 8  # seconds of replays for the learned attack, at an effort of 1
_NEARLY_ALL = 0.995
_BUDGET = 7e6  # replayed messages, at an effort of 1


@dataclass(frozen=True, eq=False, kw_only=True)
class Leakage:
    """What one adversary can learn. Arrays follow `buses`, and are of each one's P."""

    adversary: str
    threat: str
    verdict: Verdict
    reason: str
    witnesses: tuple[tuple[str, str], ...]  # the sender and the kind of the messages in the reason
    recovery: float  # the mean of `bus_recovery`: 0 is the prior guess, and 1 is everything
    floor_recovery: float  # the same, from its own inputs and rightful outputs alone
    digits: float  # to which each real number counts as known
    resolution: float
    exact: bool  # the view is linear in the secrets, and none of it was left out
    lower_bound: bool  # more may leak, for the reasons in `notes`
    cut_short: bool  # one of those is that the replays ended before the run did
    secrets: int  # how many P and Q the adversary does not know beforehand
    rank: int  # how many combinations of them show
    bits: float
    determined: tuple[int | str, ...]
    floor_rank: int
    floor_bits: float
    floor_determined: tuple[int | str, ...]
    buses: Labels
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

    def to_dict(self) -> dict[str, Any]:
        """What `leakage --json` prints."""
        rest = {k: finite(v) if isinstance(v, float) else v for k, v in vars(self).items()}
        columns = {key: rest.pop(key) for key in vars(self) if key.endswith("_mw")}
        buses = records({"bus": self.buses, "recovery": rest.pop("bus_recovery")} | columns)
        del rest["parties"]
        if self.parties:
            rest["parties"] = [party.to_dict() for party in self.parties]
        return rest | {"excess_bits": self.excess_bits, "buses": buses, "caveat": NOT_MEASURED}


def worst(found: Sequence[Leakage]) -> Leakage:
    """The one that recovers most, to three places. Of those that are level, the first that may
    recover more still, or else the first."""

    def gain(one: Leakage) -> tuple[float, int, bool]:
        return np.nan_to_num(round(one.recovery, 3), nan=-1), SEVERITY[one.verdict], one.lower_bound

    return max(found, key=gain)


def gravest(found: Sequence[Leakage]) -> dict[str, Any]:
    """The verdict on several adversaries is the gravest, even if another of them recovers more."""
    first = worst(found)
    one = max([first, *found], key=lambda one: SEVERITY[one.verdict])
    reason = one.reason if one is first else f"for {one.adversary}, {one.reason}"
    return {"verdict": one.verdict, "reason": reason, "witnesses": one.witnesses}


@plain_numbers
@remembering()
def leakage(
    run: PathLike,
    adversary: Names,
    *,
    knows: Names | None = None,
    links: Names | None = None,
    buses: Names | None = None,
    rounds: int | None = None,
    effort: float | None = None,
    digits: float = DIGITS,
    progress: Progress | None = None,
) -> Leakage:
    """Replay the whole run around its true secrets, to find how the view depends on them.

    `adversary` may be "each", for every party in turn. `buses` narrows the secrets to those of some
    buses, and takes the rest as known. `rounds` looks at the start of the run alone, and so does
    `effort`, which limits the replays to 7 million messages for each unit.
    """
    folder, say = RunFolder.open(run), progress or silent
    manifest = folder.manifest
    check_limits(effort, rounds, digits)
    each = split(adversary) == [EACH] and EACH not in folder.names
    pooled = Threat.parse(manifest, folder.names if each else adversary, knows, links)
    threats = [Threat.parse(manifest, [name], knows) for name in folder.names] if each else [pooled]
    say("verifying the logs")
    view = view_of(
        folder, replace(pooled, knows=(*pooled.knows, "network")), until=rounds, keep=False
    )
    truth = folder.truth()
    if truth is not None:
        point, notes = np.nan_to_num(truth.used), []
    else:
        point = prior(briefing(manifest, view.threat) if each else view).mean
        notes = ["there is no truth/, so it is linearised at the prior's mean"]
    gaps = [] if truth is None else check_repeats(folder, view, point)
    extent = _extent(view, rounds, truth is not None)._replace(
        messages=math.inf if effort is None else _BUDGET * effort
    )
    subjects = [(manifest, threat) for threat in threats]
    found = [
        replace(one, notes=(*notes, *one.notes))
        for one in analyse(subjects, point, extent, buses, digits, say, gaps, effort=effort or 1)
    ]
    if not each:
        return found[0]
    bound, exact = any(one.lower_bound for one in found), all(one.exact for one in found)
    return replace(
        worst(found), **gravest(found), parties=tuple(found), lower_bound=bound, exact=exact
    )


def _extent(view: View, rounds: int | None, has_truth: bool) -> Extent:
    """A replay ends when the run did, if it is the same run. Otherwise the log must say when."""
    if has_truth and not (view.spoilt or view.blur or (view.aborted and not view.partial)):
        return Extent(rounds or math.inf)
    if view.partial and not rounds:
        raise InputError("only part of this run was logged; say how long it was with --rounds")
    logged = max((message.round for message in view.transcript()), default=0)
    return Extent(rounds if rounds and view.partial else logged, stops=False, early=bool(rounds))


def analyse(
    subjects: Sequence[tuple[Manifest, Threat]],
    point: Floats,
    extent: Extent = Extent(),  # noqa: B008 (a tuple)
    buses: Names | None = None,
    digits: float = DIGITS,
    progress: Progress = silent,
    gaps: Sequence[str] = (),
    curves: Curves | None = None,
    effort: float = 0.25,
) -> Iterator[Leakage]:
    """From one set of replays. The runs may differ in their channel, and the threats in who
    attacks. `effort` scales the draws of the learned attack."""
    first = subjects[0][0]
    network, asked = first.scenario.network, _asked_about(first, buses)
    views = [_briefed(run, threat, point) for run, threat in subjects]
    outsider = replace(views[0], own={}, own_noise={})
    fewest = views[0] if len(views) == 1 else outsider
    check_replayable(fewest, secrets_of(fewest, prior(fewest), asked), "; narrow it with --buses")
    flow = Flow.at(point, network, views[0])
    unknowns = [Unknowns(view, flow, asked) for view in views]
    secrets = np.unique(np.concatenate([one.secrets for one in unknowns]))
    around = Neighbourhood.of(point, secrets, prior(outsider))
    adversaries = [
        Adversary(threat, find_channel(run.scenario.channel), run.precision)
        for run, threat in subjects
    ]
    progress("finding what varies")
    replayer = Replayer(first.scenario, first.blur, views[0].fresh)
    sight = Sight(replayer, adversaries, around, extent, progress)
    inquiry = Inquiry(sight, views, around)
    replays = inquiry.replays
    if sight.spent and replays.counts and not any(replays.counts.values()):
        raise NoReplayError(
            "the replays that fit the budget end before any secret shows; "
            "narrow it with --buses, or raise --effort"
        )

    listener = (
        curves.listener(first, replays, adversaries, inquiry.around.point, extent)
        if curves
        else None
    )
    measured = []
    for i, evidence in enumerate(inquiry.evidence(digits, first.blur, listener)):
        if curves:
            curves.keep(i, evidence.jacobian, unknowns[i])
        found = measure(unknowns[i], evidence.jacobian, digits, sight.cut)
        measured.append((found, evidence.summary(gaps)))

    # The learned attack is for those who may still gain from what has no slope.
    pupils = {
        i: evidence
        for i, (found, evidence) in enumerate(measured)
        if evidence.has_more and found.gain.possible and found.recovery < _NEARLY_ALL
    }
    learner = cache(partial(_learner, pupils, sight, fewest, around, _LEARNING * effort, progress))
    for i, (found, evidence) in enumerate(measured):
        notes = list(_notes(views[i], buses is not None))
        if i in pupils:
            models = learner(evidence.has_reals_without_slope)
            found, note = (
                (found, models) if isinstance(models, str) else with_learning(found, models, i)
            )
            notes.append(note)
        yield _figures(found, evidence, notes, asked, digits, sight.cut)


def _learner(
    pupils: Mapping[int, Evidence],
    sight: Sight,
    view: View,
    around: Neighbourhood,
    seconds: float,
    progress: Progress,
    reals: bool,
) -> Learner | str:
    """For those who need `reals` or those who do not, or why there is none. Secrets that
    the site does not vary stay as they are."""
    belief, varied = secret_prior(view), np.isin(np.arange(len(around.point)), around.secrets)
    belief = replace(belief, mean=np.where(varied, belief.mean, around.point))
    alike = {i: one for i, one in pupils.items() if one.has_reals_without_slope == reals}
    named = {reason.kind for one in alike.values() for reason in one.changes}
    kinds = None if reals or sight.trace else named
    scope = Scope(reals, kinds, *(sight.rounds, None) if sight.cut else (math.inf, sight.trace))
    adversaries, noise = (
        sight.adversaries.only(alike),
        np.where(view.specified, view.input_noise, 0.0),
    )
    try:
        return Learner(
            sight.replayer, adversaries, belief, around.secrets, seconds, scope, noise, progress
        )
    except NoReplayError as error:
        return f"the learned attack was not tried, since {error}"


def _figures(
    found: Measured, evidence: Evidence, notes: list[str], asked: Bools, digits: float, cut: bool
) -> Leakage:
    unknowns, before, least, total, (low, high), gain = found
    view, judged = unknowns.view, judge(evidence, gain)
    gaps = {"at-floor": [], "leaks": evidence.gaps, "unknown": evidence.gaps or [judged.reason]}[
        judged.verdict
    ]
    linear = evidence.jacobian.linear and (view.model != "ac" or not least.rank)
    names, base = labels(view.buses), view.base_mva
    return Leakage(
        adversary=view.threat.adversary,
        threat=str(view.threat),
        verdict=judged.verdict,
        reason=judged.reason,
        witnesses=tuple(sorted({(c.sender, c.kind) for c in judged.reasons if c.sender})),
        recovery=found.recovery,
        floor_recovery=mean_recovery(unknowns.recovered(least)),
        digits=digits,
        resolution=view.resolution,
        exact=linear and not gaps,
        lower_bound=bool(gaps),
        cut_short=cut,
        secrets=len(unknowns.secrets),
        rank=total.rank,
        bits=total.bits,
        determined=tuple(names[total.determined & asked].tolist()),
        floor_rank=least.rank,
        floor_bits=least.bits,
        floor_determined=tuple(names[least.determined & asked].tolist()),
        buses=names,
        bus_recovery=unknowns.recovered(total),
        prior_deviation_mw=before.deviation * base,
        deviation_mw=total.deviation * base,
        floor_deviation_mw=least.deviation * base,
        low_mw=low * base,
        high_mw=high * base,
        notes=(*gaps, *notes),
    )


def _briefed(run: Manifest, threat: Threat, point: Floats) -> View:
    """The adversary before any message, with its own injections and the network."""
    view = briefing(run, threat, has_network=True)
    p, q = np.split(point, 2)
    own = {i: complex(p[i], q[i]) for party in threat.parties for i in view.positions_of(party)}
    return replace(view, own=own, own_noise=dict.fromkeys(own, 0j))


def _notes(view: View, narrowed: bool) -> Iterator[str]:
    if "network" not in view.threat.knows:
        yield "the analysis grants the network all the same, so it may overstate"
    if narrowed:
        yield "the secrets of all other buses are taken as known"
    if view.threat.parties and view.spoilt:
        yield "noise or rounding spoils the rightful outputs, so the floor counts none of them"


def _asked_about(run: Manifest, buses: Names | None) -> Bools:
    network = run.scenario.network
    if buses is None:
        return np.ones(len(network), dtype=bool)
    wanted = [position(network, number(bus)) for bus in split(buses)]
    return np.isin(np.arange(len(network)), wanted)
