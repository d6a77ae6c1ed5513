"""`securepf leakage`: from a run folder to the analysis of its replays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from securepf import tolerances
from securepf.arrays import plain_numbers
from securepf.audit.folder import PathLike, RunFolder, claim
from securepf.audit.threat import Names, Threat, split
from securepf.audit.view import View
from securepf.audit.viewing import check_limits, view_before, view_of
from securepf.errors import InputError
from securepf.memo import remembering
from securepf.privacy.analysis import BUDGET, Analysis, Request
from securepf.privacy.attacks import confirm as confirming
from securepf.privacy.attacks.chance import with_attack
from securepf.privacy.attacks.finding import finding, has_own_attacks
from securepf.privacy.prior import prior
from securepf.privacy.result import Leakage, gravest, worst
from securepf.replay.logged import check_repeats
from securepf.replay.replays import Extent
from securepf.runs.progress import Progress, Steps, silent

EACH = "each"  # as an adversary: every party, one at a time
_MESSAGES = 7e6  # in the replays for slopes, at an effort of 1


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
    budget: float | None = None,
    digits: float = tolerances.DIGITS,
    counterexample: PathLike | None = None,
    confirm: int | None = None,
    progress: Progress | None = None,
) -> Leakage:
    """Replay the whole run with other secrets, to find how the view depends on them.

    `adversary` may be "each", for every party in turn. `buses` narrows the secrets to those of some
    buses, and takes the rest as known. `rounds` looks at the start of the run alone, and so does
    `effort`, which limits the replays for slopes to 7 million messages for each unit.

    `budget` is roughly the seconds for twins beyond the fewest, and for the learned attack. By
    default it is 8 times the effort. A leak's `counterexample` is written to that folder. With
    `confirm`, the attacks are tried on so many runs with new secrets, for the worst adversary.
    """
    folder, progress = RunFolder.open(run), Steps(progress or silent)
    manifest = folder.manifest
    check_limits(effort, rounds, digits)
    budget = checked_budget(budget, effort)
    each = split(adversary) == [EACH] and EACH not in folder.names
    pooled = Threat.parse(manifest, folder.names if each else adversary, knows, links)
    threats = [Threat.parse(manifest, [name], knows) for name in folder.names] if each else [pooled]
    if confirm is not None:
        confirming.check_confirmable(manifest, confirm, narrowed=buses is not None)
    if counterexample is not None:
        claim(Path(counterexample))

    progress.begin("verifying the logs", 0.05)
    logs = VerifiedRun(folder, pooled, each, rounds, digits)
    analysis, found = logs.analysed(threats, budget, progress, effort, buses, counterexamples=True)
    if confirm is not None:
        i = found.index(worst(found))
        achieved = confirming.confirm(
            manifest,
            _with_network(threats[i]),
            confirm,
            learning=analysis.needs_learning(i),
            effort=effort,
            rounds=rounds,
            digits=digits,
            progress=progress,
        )
        found[i] = replace(found[i], achieved=achieved)
    if counterexample is not None:
        found = _with_cases(analysis, found, Path(counterexample))
    return _of_all(found) if each else found[0]


class VerifiedRun:
    """A run whose logs have been verified, and held against a replay."""

    def __init__(
        self,
        folder: RunFolder,
        pooled: Threat,
        apart: bool,
        rounds: int | None = None,
        digits: float = tolerances.DIGITS,
    ) -> None:
        """The logs are those of the `pooled` parties, who may be analysed `apart`."""
        self._folder, self._rounds, self._digits = folder, rounds, digits
        granted = _with_network(pooled)
        view, truth = view_of(folder, granted, until=rounds, keep=False), folder.truth()
        self._has_truth, self._aborted = truth is not None, view.aborted
        self._extent = _extent(view, rounds, self._has_truth)
        self._strays: set[str] = set()
        if truth:
            self._point = truth.ran_on()
            self._strays = check_repeats(folder, view, self._point)
        else:
            self._point = prior(view_before(folder.manifest, granted) if apart else view).mean

    def analysed(
        self,
        threats: Sequence[Threat],
        budget: float,
        progress: Progress,
        effort: float | None = None,
        buses: Names | None = None,
        counterexamples: bool = False,
    ) -> tuple[Analysis, list[Leakage]]:
        manifest = self._folder.manifest
        request = Request(
            extent=self._extent._replace(messages=_MESSAGES * (effort or math.inf)),
            buses=buses,
            digits=self._digits,
            budget=budget,
            aborted=self._aborted,
            strays=self._strays,
            counterexamples=counterexamples,
        )
        subjects = [(manifest, threat) for threat in threats]
        analysis = Analysis(subjects, self._point, request, progress=progress)
        found = analysis.results
        if not self._has_truth:
            note = "there is no truth/, so it is linearised at the prior's mean"
            found = [replace(one, notes=(note, *one.notes)) for one in found]
        elif has_own_attacks(manifest.scenario.protocol) and buses is None:
            found = list(map(self._after_attacks, found, threats))
        return analysis, found

    def _after_attacks(self, found: Leakage, threat: Threat) -> Leakage:
        """An attack that was written for the protocol may show a leak that the analysis cannot."""
        if found.verdict != "unknown":
            return found
        view = view_of(self._folder, threat, None, self._rounds, self._digits)
        attacked = finding(self._folder, view, None, generic=False)
        if not attacked.score:
            return found
        return with_attack(found, attacked.attack, attacked.score.p_value)


def _with_network(threat: Threat) -> Threat:
    return replace(threat, knows=(*threat.knows, "network"))


def checked_budget(budget: float | None, effort: float | None) -> float:
    if budget is None:
        return BUDGET * (effort or 1)
    if not 0 <= budget <= 1e12:
        raise InputError(f"the budget must be a number of seconds, from 0 to 1e12; not {budget}")
    return budget


def _extent(view: View, rounds: int | None, has_truth: bool) -> Extent:
    """A replay ends when the run did, if it is the same run. Otherwise the log must say when."""
    if has_truth and not (view.spoilt or view.blur or (view.aborted and not view.partial)):
        return Extent(rounds or math.inf)
    if view.partial and not rounds:
        raise InputError("only part of this run was logged; say how long it was with --rounds")
    logged = max((message.round for message in view.transcript()), default=0)
    return Extent(rounds if rounds and view.partial else logged, stops=False, early=bool(rounds))


def _with_cases(analysis: Analysis, found: list[Leakage], folder: Path) -> list[Leakage]:
    """For the worst of the adversaries that have a counterexample."""
    if not (proved := [one for one in found if one.counterexample]):
        return found
    k = found.index(worst(proved))
    written = replace(found[k], counterexample=analysis.counterexample(k, folder))
    return [*found[:k], written, *found[k + 1 :]]


def _of_all(found: list[Leakage]) -> Leakage:
    """The worst party's figures, with the gravest verdict."""
    verdict = gravest(found)
    for one in found:
        if one.counterexample and one.counterexample.cases:
            verdict["counterexample"] = one.counterexample
    return replace(
        worst(found),
        **verdict,
        parties=tuple(found),
        lower_bound=any(one.lower_bound for one in found),
        exact=all(one.exact for one in found),
    )
