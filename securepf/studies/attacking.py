"""The attacks on a trial's run, and their score."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from securepf.arrays import finite
from securepf.audit.threat import Threat, split
from securepf.audit.viewing import view_of
from securepf.privacy.attacks.finding import Finding, finding
from securepf.studies.results import AttackResult, Curve
from securepf.studies.rows import filled
from securepf.studies.trials import TrialRun, failure_reason

_TIMELINE_POINTS = 5


class Attempt(NamedTuple):
    result: AttackResult
    limits: tuple[str, ...] = ()  # why it used only part of the view
    failure: str | None = None


def attack_run(run: TrialRun, members: str, knows: str | None) -> Attempt:
    trial = run.trial

    def attack(rounds: int | None = None) -> Finding:
        threat = Threat.parse(run.folder.manifest, members, knows)
        view = view_of(run.folder, threat, trial.effort, rounds)
        return finding(run.folder, view, trial.attack, trial.generic)

    try:
        found = attack()
        limits = found.limits
        if run.measured.limit:
            limits += (run.measured.limit,)
        result = _result(found, limited=bool(limits))
        if trial.curves:
            timeline = _timeline(run.measured.run.rounds, found, attack)
            result = structs.replace(result, timeline=timeline)
    except Exception as error:
        asked = AttackResult(coalition=tuple(split(members)), knows=tuple(split(knows or "")))
        return Attempt(asked, failure=f"the attack failed: {failure_reason(error, trial)}")
    return Attempt(result, limits)


def _result(found: Finding, limited: bool) -> AttackResult:
    values: dict[str, Any] = {
        "coalition": split(found.adversary),
        "knows": found.knows or ["none"],
        "threat": found.threat,
        "attack": found.attack,
        "attacked": found.attacked,
        "resolution": found.resolution,
    }
    score = found.score
    if score:
        values |= score.to_dict()
        values |= {
            "exposed": len(score.exposed),
            "recovered": len(score.recovered),
            "floor_exposed": len(score.floor_exposed),
            "attack_limited": limited and len(score.exposed) < score.targets,
            "exposed_buses": score.exposed,
            "own_buses": score.own,
        }
    return filled(AttackResult, values)


def _timeline(all_rounds: int, whole: Finding, attack: Callable[[int], Finding]) -> Curve:
    """The error ratio of an adversary who stops watching at each of a few rounds."""
    stops = np.geomspace(1, max(all_rounds, 1), _TIMELINE_POINTS).round().astype(int)
    points = []
    for rounds in np.unique(stops).tolist():
        found = attack(rounds) if rounds < all_rounds else whole
        points.append((rounds, finite(found.score.error_ratio) if found.score else None))
    return tuple(points)
