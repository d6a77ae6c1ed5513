"""What an experiment measures of a trial only if it is asked to: epsilon, and a series of runs."""

from dataclasses import replace

from securepf.runs.progress import silent
from securepf.runs.setup import prepare
from securepf.studies.analyses import STUDY_BUDGET
from securepf.studies.epsilon import Audit, Terms
from securepf.studies.results import NoiseResult, SeriesResult
from securepf.studies.rows import filled
from securepf.studies.series.analysis import Coarser
from securepf.studies.series.study import history_of, studied
from securepf.studies.trials import TrialRun, failure_reason


def noise_result(run: TrialRun, members: str, notes: list[str]) -> NoiseResult:
    """It adds to `notes`."""
    if not run.trial.epsilon:
        return NoiseResult()
    try:
        found = Audit(run.setup, members, Terms.of(run.setup)).result()
    except Exception as error:
        notes.append(f"epsilon: {failure_reason(error, run.trial)}")
        return NoiseResult()
    notes += [f"epsilon: {note}" for note in (*found.gaps, found.blame) if note]
    return NoiseResult(
        epsilon=found.estimate,
        epsilon_delta=found.delta,
        epsilon_unbounded=found.unbounded,
        epsilon_lower_bound=bool(found.gaps),
    )


def series_result(run: TrialRun, members: str, notes: list[str]) -> SeriesResult:
    """It adds to `notes`."""
    trial, setup = run.trial, run.setup
    if trial.runs is None:
        return SeriesResult()
    try:
        seed = trial.draw or 0
        single = prepare(
            setup.protocol, trial.grid, replace(setup.options, draw=seed, profiles=None)
        )
        history = history_of(single, trial.runs, trial.profiles, trial.persistence, None, seed)
        without_traits = replace(history, homes=None)
        found = studied(single, without_traits, members, Coarser(), STUDY_BUDGET, silent)
    except Exception as error:
        notes.append(f"series: {failure_reason(error, trial)}")
        return SeriesResult()
    notes += [f"series: {note}" for note in found.notes]
    values = found.to_dict()
    return filled(SeriesResult, values | {f"series_{key}": x for key, x in values.items()})
