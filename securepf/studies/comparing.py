"""Running a comparison into a folder that survives being killed.

The folder holds a run folder for each protocol and channel, and `results/KEY.json` for each
protocol. A protocol is run again only if its key has changed, or a run folder of its is gone.
"""

import os
import shutil
from collections.abc import Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

from msgspec import structs

from securepf import workers
from securepf.audit.excerpt import excerpt, log_bytes
from securepf.audit.folder import RunFolder, claim, parse_versioned
from securepf.audit.manifest import FORMAT
from securepf.errors import InputError, RunError, SecurePFError
from securepf.parties import codec
from securepf.runs.progress import Progress
from securepf.studies import store
from securepf.studies.adversaries import Adversary
from securepf.studies.comparison import QUICK, Batch
from securepf.studies.environment import Keys, feeder_digest
from securepf.studies.performing import perform
from securepf.studies.results import Result, RunResult
from securepf.studies.rows import Row, from_row, setting_of, to_row
from securepf.studies.trials import Trial

_FEW_CORES = 3
_KEPT_LOG_BYTES = 300_000  # of one run, roughly, unless whole logs are asked for
_OF_A_RUN = ("wire", "parties", "truth", "run.json")
_STARTED = "started.json"  # tells a comparison's folder from any other


class _Started(codec.Record, frozen=True):
    case: str
    format: int = FORMAT


class _Job(codec.Record, frozen=True):
    batches: dict[str, list[Trial]]  # by key
    folder: str
    logs: bool


def take(folder: Path, case: str) -> None:
    """Accept a folder that is empty, or in which a comparison on this case was started."""
    if not (folder / _STARTED).is_file():
        claim(folder)
    elif (earlier := parse_versioned(folder / _STARTED, _Started, FORMAT).case) != case:
        raise InputError(
            f"{folder} holds a comparison on {earlier}, which is never overwritten by one on "
            f"{case}; choose another --out"
        )
    store.check_writable(folder)
    store.write(folder / _STARTED, codec.to_json(_Started(case)))
    store.make_private(folder / "results")


def perform_all(
    batches: Sequence[Batch], folder: Path, logs: bool, progress: Progress
) -> tuple[list[Result], list[str]]:
    """On all cores. Returns the results in the batches' order, and the protocols reused."""
    keys, feeder = Keys(), feeder_digest(batches[0].trials[0].grid)
    key_of = {batch: keys.of(batch.trials, feeder) for batch in batches}
    stored = {batch: _reusable(batch, folder, key, logs) for batch, key in key_of.items()}
    results = [result for found in stored.values() for result in found or ()]
    left = [batch for batch in batches if stored[batch] is None]
    reused = [batch.protocol for batch in batches if batch not in left]

    for path in (folder / trial.folder_name for batch in left for trial in batch.trials):
        _check_holds_only_a_run(path)

    cores = min(workers.cores(), len(left))
    groups = _grouped(left, cores)
    jobs = (
        codec.pack(_Job({key_of[batch]: batch.trials for batch in group}, str(folder), logs))
        for group in groups
    )
    progress(_waiting_for(left, len(batches)))
    with closing(workers.spread(perform_job, jobs, cores if cores > 1 else 0, _failed_job)) as done:
        for k, data in done:
            results += map(from_row, codec.unpack(data, list[Row]))
            left = [batch for batch in left if batch not in groups[k]]
            progress(_waiting_for(left, len(batches)))
    order = [batch.protocol for batch in batches]
    return sorted(results, key=lambda result: order.index(result.setting.protocol)), reused


def _reusable(batch: Batch, folder: Path, key: str, logs: bool) -> list[Result] | None:
    """A batch's stored results, if each run that they name is still there as it is wanted."""
    paths = {trial.channel: folder / trial.folder_name for trial in batch.trials}
    try:
        results = store.results_in(folder, key, {})
        for result in results or ():
            run = RunFolder.open(paths[result.setting.channel])
            is_cut = run.manifest.last_round is not None
            if _result_file(run)["fingerprint"] != result.run.fingerprint or (logs and is_cut):
                return None
    except (SecurePFError, OSError, KeyError, *codec.MALFORMED):  # what is damaged is made again
        return None
    return results


def _result_file(run: RunFolder) -> dict[str, Any]:
    return codec.from_json((run.path / "truth" / "result.json").read_bytes(), dict[str, Any])


def _waiting_for(left: Sequence[Batch], count: int) -> str:
    done = f"{count - len(left)} of {count} protocols are done"
    return f"{done}; still to come: {', '.join(one.protocol for one in left)}" if left else done


def _grouped(batches: Sequence[Batch], cores: int) -> list[list[Batch]]:
    """A job for each group, the slowest first. numba takes seconds to start in each process, so
    where cores are few, the quick protocols that need it share one."""
    shared = [one for one in batches if one.compiled and one.seconds < QUICK]
    if not 1 < cores <= _FEW_CORES or len(shared) > len(batches) / cores:
        shared = []
    alone = sorted((one for one in batches if one not in shared), key=lambda one: -one.seconds)
    groups = [[one] for one in alone]
    return [shared, *groups] if shared else groups


def perform_job(data: bytes) -> bytes:
    """A task for a worker."""
    job = codec.unpack(data, _Job)
    try:
        results = [
            result
            for key, trials in job.batches.items()
            for result in _performed(trials, Path(job.folder), key, job.logs)
        ]
    except OSError as error:
        raise RunError(f"cannot write in {job.folder}: {error.strerror}") from error
    return codec.pack([to_row(result) for result in results])


def _performed(trials: Sequence[Trial], folder: Path, key: str, logs: bool) -> list[Result]:
    """The results are stored unless something broke, which the next comparison then tries again."""
    for trial in trials:
        _clear(folder / trial.folder_name)
    results = [_for_comparison(result) for result in perform(trials, folder)]
    if not logs:
        for trial in trials:
            results = _with_short_logs(results, trial.channel, folder / trial.folder_name)
    was_edited = key != Keys().of(trials, feeder_digest(trials[0].grid))  # while it ran
    if not was_edited and not any(result.broke for result in results):
        store.write(folder / "results" / f"{key}.json", store.encode(results))
    return results


def _check_holds_only_a_run(path: Path) -> None:
    """Or what is left of one, if a comparison was killed."""
    if not os.path.lexists(path):
        return
    if path.is_symlink() or not path.is_dir():
        raise InputError(
            f"{path} is in the way of a run's folder; move it, or choose another --out"
        )
    for entry in path.iterdir():
        if entry.name not in _OF_A_RUN:
            raise InputError(
                f"{path} must be run again, but holds {entry.name}, which is no part of a run; "
                "move that, or choose another --out"
            )


def _clear(path: Path) -> None:
    """Remove a run that an earlier comparison left here."""
    _check_holds_only_a_run(path)
    if path.exists():
        shutil.rmtree(path)


def _with_short_logs(results: list[Result], channel: str, path: Path) -> list[Result]:
    """Put an excerpt in the place of a long run, and its fingerprint in the run's results."""
    own = [result for result in results if result.setting.channel == channel]
    if not own or own[0].failure or not own[0].run.fingerprint:
        return results  # whoever looks for the cause of a failure needs all of its log
    whole = RunFolder.open(path)
    size, outcome = log_bytes(whole), _result_file(whole)
    last_round = max(outcome["rounds"] * _KEPT_LOG_BYTES // size, 1)
    if whole.manifest.partial or last_round >= outcome["rounds"]:
        return results
    short = path.with_name(f"{path.name}.part")
    _clear(short)
    fingerprint = excerpt(whole, last_round, short)
    RunFolder.open(short).keep("result.json", codec.to_json(outcome | {"fingerprint": fingerprint}))
    _clear(path)
    short.rename(path)
    run = structs.replace(own[0].run, fingerprint=fingerprint)
    return [structs.replace(result, run=run) if result in own else result for result in results]


def _failed_job(data: bytes, error: Exception) -> bytes:
    """In place of the results of a worker that died."""
    rows = []
    for trials in codec.unpack(data, _Job).batches.values():
        for trial in trials:
            setting = setting_of({"protocol": trial.protocol, "channel": trial.channel})
            run = RunResult(converged=False)
            rows.append(
                to_row(Result(setting=setting, draw=trial.draw, run=run, failure=str(error)))
            )
    return codec.pack(rows)


def _for_comparison(result: Result) -> Result:
    """A comparison has one draw, so it can name the worst party of a role."""
    adversary = result.adversary
    if adversary and adversary.role is not None:
        adversary = Adversary.parse(result.attack.coalition[0])
    attack = structs.replace(result.attack, buses=None)  # long, and never shown
    return structs.replace(result, adversary=adversary, attack=attack)
