"""Running an experiment's trials, here or on a cluster, into a folder that survives being killed.

`results/KEY.json` holds one trial's rows, and `Keys` in `environment.py` gives it its KEY.
"""

import tempfile
from collections.abc import Callable
from contextlib import closing
from functools import cache
from hashlib import sha256
from pathlib import Path

from msgspec import structs

from securepf import registry, workers
from securepf.audit.folder import claim, parse_versioned
from securepf.errors import InputError
from securepf.parties import codec
from securepf.studies import cluster
from securepf.studies.environment import Keys, environment, feeder_digest, plugin_sources, versions
from securepf.studies.experiment_file import Plan, digest
from securepf.studies.performing import perform
from securepf.studies.store import (
    FORMAT,
    Index,
    Topology,
    check_writable,
    encode,
    make_private,
    stored,
    write,
)
from securepf.studies.trials import MachineError, Trial


class _Context(codec.Record, frozen=True):
    """What all jobs of a sweep share."""

    environment: tuple[tuple[str, str], ...]
    plugins: tuple[bytes, ...]  # their source, for a worker that shares no disk


class _Job(codec.Record, frozen=True):
    trial: Trial
    context: _Context


class _Answer(codec.Record, frozen=True):
    result: bytes = b""
    machine_failure: str | None = None  # why the machine could not give one


def index_of(plan: Plan, title: str, text: str, seed: int) -> Index:
    code = digest(environment())
    feeders = {name: feeder_digest(grid) for name, grid in plan.grids.items() if grid.opaque}
    keys = Keys()
    profiles = {
        f"profiles of {p.labels['case']}": p.trial.profiles
        for p in plan.planned
        if p.trial.profiles is not None
    }
    inputs: dict[str, object] = {f"case {name}, as read": grid for name, grid in plan.grids.items()}
    return Index(
        title=title,
        file=text,
        seed=seed,
        versions=versions(opendss=bool(feeders)),
        hashes={"experiment file": sha256(text.encode()).hexdigest(), "code and plug-ins": code}
        | {name: digest(value) for name, value in (inputs | profiles).items()}
        | {f"OpenDSS files of {name}": found for name, found in feeders.items()},
        trials=[
            (keys.of([p.trial], feeders.get(p.labels["case"], "")), p.labels) for p in plan.planned
        ],
        skipped=plan.skipped,
        warnings=[
            f"{name}: {warning}" for name, grid in plan.grids.items() for warning in grid.warnings
        ]
        + list(dict.fromkeys(warning for one in profiles.values() for warning in one.warnings)),
        networks={name: Topology.of(grid.network) for name, grid in plan.grids.items()},
    )


def sweep(
    plan: Plan,
    index: Index,
    folder: Path,
    processes: int,
    scheduler: str | None,
    progress: Callable[[str], None],
) -> list[str]:
    """Returns why the machine failed, for each trial that is therefore still to run."""
    if scheduler and any(grid.opaque for grid in plan.grids.values()):
        raise InputError("an OpenDSS feeder cannot go to a cluster, whose workers lack its files")
    if (folder / "experiment.json").is_file():
        parse_versioned(folder / "experiment.json", Index, FORMAT)
    else:
        claim(folder)
    check_writable(folder)
    write(folder / "experiment.json", codec.to_json(index))
    make_private(folder / "results")
    left = {
        key: p.trial
        for (key, _), p in zip(index.trials, plan.planned, strict=True)
        if stored(folder, key) is None
    }
    keys = list(left)
    context = _Context(tuple(environment().items()), plugin_sources() if scheduler else ())
    jobs = [codec.pack(_Job(structs.replace(t, resumable=True), context)) for t in left.values()]
    done = len(index.trials) - len(jobs)
    progress(f"{done} of {len(index.trials)} trials were done already")
    if scheduler:
        results = cluster.spread(perform_job, jobs, scheduler)
    else:
        results = workers.spread(perform_job, jobs, min(processes, len(jobs)), _lost_job)
    machine_failures = []
    with closing(results):  # which ends the workers, whatever ends this
        for count, (i, data) in enumerate(results, start=done + 1):
            answer = codec.unpack(data, _Answer)
            if answer.machine_failure is None:
                write(folder / "results" / f"{keys[i]}.json", answer.result)
            else:
                machine_failures.append(answer.machine_failure)
            progress(f"{count} of {len(index.trials)} trials")
    return machine_failures


def _lost_job(data: bytes, error: Exception) -> bytes:
    protocol = codec.unpack(data, _Job).trial.protocol
    return codec.pack(_Answer(machine_failure=f"{error}, in a trial of {protocol}"))


def perform_job(data: bytes) -> bytes:
    """A task for a worker."""
    job = codec.unpack(data, _Job)
    try:
        _enter(job.context)
        results = perform([job.trial])
    except (MachineError, OSError, MemoryError) as error:
        return codec.pack(_Answer(machine_failure=str(error) or type(error).__name__))
    return codec.pack(_Answer(encode(results)))


@cache
def _enter(context: _Context) -> None:
    """Load the sweep's plug-ins, and refuse to work if this process's environment differs.

    Plug-ins are sent only to a cluster's child process. Their files go in its temporary folder,
    which is removed when it ends.
    """
    for i, source in enumerate(context.plugins):
        path = Path(tempfile.gettempdir(), f"plugin_{i}.py")
        path.write_bytes(source)
        registry.load_plugin(path)
    if differing := {name for name, _ in set(context.environment) ^ environment().items()}:
        raise InputError(
            f"a worker differs from this process in {', '.join(sorted(differing))}; "
            "install the same on all"
        )
