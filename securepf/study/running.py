"""Running a protocol into a run folder."""

import shutil
import tempfile
import time
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from securepf.audit.folder import PathLike
from securepf.audit.manifest import FORMAT
from securepf.audit.records import Status
from securepf.errors import DivergenceError, RunError
from securepf.grid.areas import AreaChoice
from securepf.grid.cases import Case
from securepf.runtime.codec import pack, to_json, unpack
from securepf.runtime.party import Protocol
from securepf.runtime.simulator import Simulator, Traffic
from securepf.solvers.solution import Solution, finite, no_solution
from securepf.study.recording import Recording
from securepf.study.setup import Setup, prepare

Progress = Callable[[str], None]


@dataclass(frozen=True, eq=False, kw_only=True)
class Run:
    """A finished run. It can be passed wherever a run folder's path is wanted."""

    path: Path
    protocol: str
    channel: str
    solution: Solution
    rounds: int
    messages: int
    bytes: int
    seconds: float  # of all parties together on one core, with keys and logs
    error_vm_pu: float  # the largest, against Newton; NaN if either does not give it
    error_va_deg: float
    insecure: bool
    fingerprint: str

    def __fspath__(self) -> str:
        return str(self.path)

    def to_dict(self) -> dict[str, Any]:
        """What `run --json` prints."""
        keys = ("protocol", "channel", "rounds", "messages", "bytes", "seconds", "insecure")
        return {
            **self.solution.to_dict(),
            **{key: getattr(self, key) for key in keys},
            "error": {"vm_pu": finite(self.error_vm_pu), "va_deg": finite(self.error_va_deg)},
            "later": [solution.to_dict() for solution in self.solution.later],
            "run": str(self.path),
            "fingerprint": self.fingerprint,
        }


def run(
    protocol: str | Protocol,
    case: Case,
    *,
    channel: str = "plain",
    areas: AreaChoice = None,
    draw: int | None = None,
    snapshots: int = 1,
    settings: Mapping[str, object] | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run a protocol. One that does not converge is returned too, with `solution.failure`.

    Without `out`, the logs go to a temporary folder that lasts as long as the result.
    """
    setup = prepare(protocol, case, channel, areas, draw, snapshots, settings)
    if out is not None:
        return execute(setup, Path(out), progress)
    path = Path(tempfile.mkdtemp(prefix="securepf-"))
    try:
        result = execute(setup, path, progress)
    except BaseException:
        shutil.rmtree(path)
        raise
    weakref.finalize(result, shutil.rmtree, path, ignore_errors=True)
    return result


def execute(setup: Setup, path: Path, progress: Progress | None = None) -> Run:
    try:
        return _execute(setup, path, progress)
    except OSError as error:
        raise RunError(f"cannot write the logs in {path}: {error.strerror}") from error


def _execute(setup: Setup, path: Path, progress: Progress | None) -> Run:
    def report(traffic: Traffic) -> None:
        if progress:
            progress(f"round {traffic.rounds:,}, {traffic.messages:,} messages")

    truth = to_json(setup.truth)  # before the clock starts
    started = time.perf_counter()
    recording, simulator = Recording(setup, path, truth), Simulator(report)
    status: Status = "aborted"
    try:
        links = {party.name: recording.link(party, simulator.post) for party in setup.parties}
        tasks = {
            party.name: party.program(
                unpack(pack(party.input), type(party.input)), links[party.name]
            )
            for party in setup.parties
        }
        solution = setup.protocol.assemble(setup.grid, simulator.run(tasks, links))
        status = "complete"
    except DivergenceError as error:
        solution = no_solution(setup.grid.network, error.iteration, str(error))
    finally:
        fingerprint = recording.close(status)
    seconds = time.perf_counter() - started

    vm_error, va_error = _error(setup, solution)
    weakness = setup.channel.weakness(setup.channel_settings)
    warnings = [*setup.grid.warnings, *solution.warnings, *([weakness] if weakness else [])]
    if solution.converged and np.isnan(va_error):
        warnings.append(
            "Newton's method finds no solution of this grid to measure the error against"
        )
    result = Run(
        path=path,
        protocol=setup.protocol.name,
        channel=setup.channel.name,
        solution=replace(solution, warnings=tuple(warnings)),
        **vars(simulator.traffic),
        seconds=seconds,
        error_vm_pu=vm_error,
        error_va_deg=va_error,
        insecure=bool(weakness),
        fingerprint=fingerprint,
    )
    recording.folder.keep("result.json", to_json({"format": FORMAT, **result.to_dict()}))
    return result


def _error(setup: Setup, solution: Solution) -> tuple[float, float]:
    exact = setup.newton
    turned = (solution.va_deg - np.degrees(exact.va) + 180) % 360 - 180
    return float(np.abs(solution.vm_pu - exact.vm).max()), float(np.abs(turned).max())
