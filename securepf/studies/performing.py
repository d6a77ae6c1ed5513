"""From trials to their results: run, analyse, attack."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec import structs

from securepf.arrays import finite
from securepf.errors import HaltError
from securepf.privacy.attacks.chance import with_attack
from securepf.privacy.result import Leakage
from securepf.runs.history import History
from securepf.runs.run import Run
from securepf.studies.adversaries import Adversary
from securepf.studies.analyses import Analyses, analyse_runs
from securepf.studies.attacking import Attempt, attack_run
from securepf.studies.details import details_of
from securepf.studies.further import noise_result, series_result
from securepf.studies.measurement import Measured
from securepf.studies.results import Curve, LeakageResult, Result, RunResult
from securepf.studies.rows import filled, setting_of
from securepf.studies.trials import Trial, TrialRun, failure_reason, run_trial

_CONVERGENCE_POINTS = 150


def perform(trials: Sequence[Trial], keep: Path | None = None) -> list[Result]:
    """A result for each trial and adversary. A trial that breaks down has one, with its reason.

    The trials differ only in their channel, and so share their replays. Run folders are kept in
    `keep`.
    """
    by_channel: dict[str, list[Result]] = {}
    solved = []
    halt: HaltError | None = None
    with TemporaryDirectory(prefix="securepf-") as temporary:
        for trial in trials:
            setting = setting_of({"protocol": trial.protocol, "channel": trial.channel})
            try:
                if halt:  # it would take as long over each other channel
                    raise halt
                run = run_trial(trial, Path(keep or temporary, trial.folder_name))
            except Exception as error:
                halt = error if isinstance(error, HaltError) else None
                result = Result(
                    setting=setting,
                    draw=trial.draw,
                    run=RunResult(converged=False),
                    failure=failure_reason(error, trial),
                    broke=True,
                )
            else:
                figures = _run_result(run.measured)
                if not keep:  # a fingerprint is of a folder
                    figures = structs.replace(figures, fingerprint=None)
                failure = run.measured.run.solution.failure
                if _has_answer(run.measured.run):
                    solved.append(run)
                result = Result(setting=setting, draw=trial.draw, run=figures, failure=failure)
            by_channel[trial.channel] = [result]

        analyses = analyse_runs(solved)
        attempts: dict[object, Attempt] = {}
        for run in solved:
            (shared,) = by_channel[run.trial.channel]
            results = list(_for_each_adversary(shared, run, analyses, attempts))
            if results and run.trial.keeps_details:
                found, worst = analyses.to_draw(run)
                details = details_of(run.setup, run.folder, found, worst, analyses.growths)
                results[0] = structs.replace(results[0], details=details)
            by_channel[run.trial.channel] = results
    return [result for results in by_channel.values() for result in results]


def _has_answer(run: Run) -> bool:
    return bool(np.isfinite(run.solution.va_deg).all() or np.isfinite(run.error_learns))


def _run_result(measured: Measured) -> RunResult:
    run = measured.run
    values = {key: getattr(run, key) for key in RunResult.__struct_fields__ if hasattr(run, key)}
    values |= {
        "converged": run.solution.converged,
        "iterations": run.solution.iterations,
        "encryptions": run.operations["encryptions"],
        "decryptions": run.operations["decryptions"],
        "estimated": measured.estimated,
        "convergence": None if run.history is None else _convergence(run.history),
    }
    return filled(RunResult, values)


def _convergence(history: History) -> Curve:
    last = len(history.iterations) - 1
    kept = np.unique(np.linspace(0, last, _CONVERGENCE_POINTS).astype(int))
    largest = np.fmax.reduce(history.residual, axis=1)[kept]
    return tuple(zip(history.iterations[kept].tolist(), map(finite, largest), strict=True))


def _for_each_adversary(
    shared: Result, run: TrialRun, analyses: Analyses, attempts: dict[object, Attempt]
) -> Iterator[Result]:
    """`attempts` holds the attacks made so far, so that no view is attacked twice."""
    for adversary, candidates in run.adversaries().items():
        for knows in run.trial.knows:
            members, found = analyses.worst_candidate(run, knows, candidates)
            key = (run.view_key(members), knows)
            if key not in attempts:
                attempts[key] = attack_run(run, members, knows)
            attempt = attempts[key]
            if isinstance(found, Leakage) and attempt.result.p_value is not None:
                found = with_attack(found, attempt.result.attack or "", attempt.result.p_value)
            leakage, notes = _leakage_result(found)
            noise, series = noise_result(run, members, notes), series_result(run, members, notes)
            # Without an analysis, nothing shows that this party is the worst of its role.
            unranked = adversary.role is not None and not isinstance(found, Leakage)
            yield structs.replace(
                shared,
                adversary=Adversary.parse(members) if unranked else adversary,
                attack=attempt.result,
                leakage=leakage,
                noise=noise,
                series=series,
                failure=attempt.failure or shared.failure,
                broke=attempt.failure is not None or isinstance(found, str),
                notes="; ".join([*attempt.limits, *notes]) or None,
            )


def _leakage_result(found: Leakage | str | None) -> tuple[LeakageResult, list[str]]:
    """The figures and the notes of an analysis, of one that failed, or of none."""
    if isinstance(found, Leakage):
        kinds = sorted({kind for _, kind in found.witnesses})
        result = filled(LeakageResult, found.to_dict() | {"witness_kinds": kinds})
        return result, [f"leakage: {note}" for note in found.notes]
    if found:
        failed = LeakageResult(verdict="unknown", reason=f"the analysis failed: {found}")
        return failed, [f"leakage: {found}"]
    return LeakageResult(), []
