"""Running a protocol into a run folder."""

import shutil
import tempfile
import time
import weakref
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from warnings import warn

import numpy as np

from securepf.arrays import Floats, finite, plain_numbers
from securepf.audit.folder import PathLike
from securepf.audit.manifest import FORMAT
from securepf.audit.records import Status
from securepf.audit.threat import Names
from securepf.audit.transcript import sent_by
from securepf.crypto.keys import operations
from securepf.errors import DivergenceError, RunError
from securepf.files.areas import AreaChoice
from securepf.files.cases import Case
from securepf.files.events import Events
from securepf.files.profiles import ProfileSource
from securepf.parties.codec import to_json
from securepf.parties.link import Observer
from securepf.parties.party import Protocol
from securepf.runs import engines, learnt
from securepf.runs.draws import SPREAD
from securepf.runs.history import History
from securepf.runs.judging import cost_gap, judged
from securepf.runs.limits import assembled
from securepf.runs.options import Options
from securepf.runs.progress import Progress, silent
from securepf.runs.recording import Recording
from securepf.runs.setup import Setup, prepare
from securepf.runs.tcp import over_tcp
from securepf.shown import Plotted, Rows
from securepf.solvers.reference import Reference
from securepf.solvers.solution import Solution, no_solution
from securepf.transports.simulator import Traffic

_LONG_SECONDS = 120


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Run(Plotted):
    """A finished run. It can be passed wherever a run folder's path is wanted."""

    path: Path
    protocol: str
    channel: str
    solution: Solution
    rounds: int
    messages: int
    bytes: int
    # Of those, the `messages` and `bytes` of each party that is `offline`.
    offline: Mapping[str, Mapping[str, int]] = field(default_factory=dict)
    seconds: float  # of all parties together on one core, with keys and logs
    simulated_seconds: float | None  # on a simulated network with faults
    error_vm_pu: float  # the largest, against Newton; NaN if either does not give it
    error_va_deg: float
    # The same, against the exact solution of the protocol's own model, such as the DC power flow.
    model_error_vm_pu: float = np.nan
    model_error_va_deg: float = np.nan
    # Without `assemble`, the solution is all NaN. The answer is then what each party returned, and
    # its error is the largest difference from what that party `learns`.
    learnt: Mapping[str, Floats] = field(default_factory=dict)
    error_learns: float = np.nan
    # The errors of dispatch and optimal power flow, in place of those of the voltages.
    cost_gap: float = np.nan  # as a share of the least cost
    breach_mw: float = np.nan  # the worst of a limit, or of the balance of power
    secrets: tuple[str, ...] = ("injection",)  # their kinds
    insecure: bool
    mode: str  # "real", or "modelled" if Paillier's arithmetic ran without its encryption
    operations: Mapping[str, int]  # Paillier's
    input_noise_mw: float
    fingerprint: str
    history: History | None
    probe: str | None = None  # the party that lied

    def __fspath__(self) -> str:
        return str(self.path)

    def _summary(self) -> str:
        state = "" if self.solution.converged else ", did not converge"
        return (
            f"{self.protocol} over {self.channel}{state}; {self.rounds:,} rounds, "
            f"{self.messages:,} messages, {self.bytes:,} bytes"
        )

    def _rows(self) -> Rows:
        if not self.learnt:
            return self.solution._rows()
        return [
            {"party": party, "entry": k, "learnt": finite(value)}
            for party, values in self.learnt.items()
            for k, value in enumerate(values)
        ]

    def to_dict(self) -> dict[str, Any]:
        """What `run --json` prints."""
        keys: tuple[str, ...] = ("protocol", "channel", "rounds", "messages", "bytes", "seconds")
        keys += ("simulated_seconds", "insecure", "mode", "operations", "input_noise_mw", "offline")
        found = {
            **self.solution.to_dict(),
            **{key: getattr(self, key) for key in keys},
            "error": {"vm_pu": finite(self.error_vm_pu), "va_deg": finite(self.error_va_deg)},
            "model_error": {
                "vm_pu": finite(self.model_error_vm_pu),
                "va_deg": finite(self.model_error_va_deg),
            },
            "later": [solution.to_dict() for solution in self.solution.later],
            "run": str(self.path),
            "fingerprint": self.fingerprint,
            "probe": self.probe,
        }
        if self.solution.dispatch:
            found["error"] |= {key: finite(getattr(self, key)) for key in ("cost_gap", "breach_mw")}
        if self.learnt:
            found["error"]["learns"] = finite(self.error_learns)
            found["learnt"] = {name: list(map(finite, x)) for name, x in self.learnt.items()}
        return found


@plain_numbers
def run(
    protocol: str | Protocol,
    case: Case,
    *,
    channel: str = "plain",
    areas: AreaChoice = None,
    draw: int | None = None,
    spread: float = SPREAD,
    factors: int = 0,
    profiles: ProfileSource | None = None,
    snapshots: int = 1,
    secrets: Names | None = None,
    settings: Mapping[str, object] | None = None,
    events: Events | None = None,
    probe: str | None = None,
    history: int = 0,
    engine: str = "messages",
    record: str | None = None,
    record_links: Names | None = None,
    transport: str = "memory",
    time_limit: float = 60,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Run:
    """Run a protocol. One that does not converge is returned too, with `solution.failure`.

    `secrets` names the kinds that are drawn and analysed, such as "injection,line".
    `history` keeps every so-many-th iterate. `record` and `record_links` choose what the compiled
    engine logs. Without `out`, the logs go to a temporary folder that lasts as long as the
    result.
    """
    options = Options(
        channel=channel,
        areas=areas,
        draw=draw,
        spread=spread,
        factors=factors,
        profiles=profiles,
        snapshots=snapshots,
        secrets=secrets,
        probe=probe,
        settings=settings or {},
        events=events,
        history=history,
        engine=engine,
        transport=transport,
        time_limit=time_limit,
        record=record,
        record_links=record_links,
    )
    setup = prepare(protocol, case, options)
    _warn_if_huge(setup)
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
        return _execute(setup, path, progress or silent)
    except OSError as error:
        raise RunError(f"cannot write the logs in {path}: {error.strerror}") from error


def _execute(setup: Setup, path: Path, progress: Progress) -> Run:
    engine = engines.compiled if setup.options.engine == "compiled" else engines.by_messages
    if setup.options.transport == "tcp":
        engine = over_tcp
    every = setup.options.history or setup.protocol.hints.history
    observer = Observer(every) if every else None
    truth = to_json(setup.truth)  # before the clock starts
    started = time.perf_counter()
    before = operations.copy()
    recording = Recording(setup, path, truth)
    traffic = Traffic()
    status: Status = "aborted"
    answers: dict[str, Floats] = {}
    try:
        results = engine(engines.Session(setup, recording, traffic, observer, progress))
        own = {
            name: result for name, result in results.items() if name not in setup.channel.helpers
        }
        if setup.protocol.assemble:
            solution = assembled(setup.protocol, setup.used, own)
        else:
            answers = learnt.returned(setup.parties, own)
            solution = no_solution(setup.grid.network, 1, learnt.failure_of(answers))
        status = "complete"
    except DivergenceError as error:
        solution = no_solution(setup.grid.network, error.iteration, str(error))
    finally:
        fingerprint = recording.close(status)
    seconds = time.perf_counter() - started

    solution = judged(setup, solution)
    vm_error = va_error = model_vm_error = model_va_error = np.nan
    if setup.protocol.is_power_flow:
        vm_error, va_error = _error(solution, setup.newton)
        model_vm_error, model_va_error = _error(solution, setup.exact)
    result = Run(
        path=path,
        protocol=setup.protocol.name,
        channel=setup.channel.name,
        solution=replace(solution, warnings=tuple(_warnings(setup, solution, va_error))),
        **vars(traffic),
        offline={p.name: sent_by(recording.folder, p.name) for p in setup.parties if p.offline},
        seconds=seconds,
        error_vm_pu=vm_error,
        error_va_deg=va_error,
        model_error_vm_pu=model_vm_error,
        model_error_va_deg=model_va_error,
        cost_gap=cost_gap(setup, solution),
        breach_mw=solution.dispatch.breach_mw if solution.dispatch else np.nan,
        secrets=setup.problem.public.secrets,
        learnt=answers,
        error_learns=learnt.largest_error(setup.parties, answers, setup.grid),
        insecure=recording.folder.manifest.insecure,
        mode=setup.mode,
        operations={key: count - before[key] for key, count in operations.items()},
        input_noise_mw=setup.defences.input_noise_mw,
        fingerprint=fingerprint,
        probe=setup.options.probe,
        history=History.of(observer, solution.iterations) if observer and observer.notes else None,
    )
    if result.history:
        recording.folder.keep("history.csv", result.history.to_csv().encode())
    recording.folder.keep("result.json", to_json({"format": FORMAT, **result.to_dict()}))
    return result


def _warnings(setup: Setup, solution: Solution, error: float) -> Iterator[str]:
    yield from (*setup.grid.warnings, *solution.warnings)
    if setup.options.probe:
        yield f"the probe {setup.options.probe} lied, so this is not the result of an honest run"
    if setup.defences.epsilon and setup.grid.opaque:
        yield "epsilon covers the total load of an OpenDSS feeder, and not how its loads share it"
    if setup.paillier and (weakness := setup.paillier.weakness()):
        yield weakness
    if setup.mode == "modelled":
        yield "Paillier is modelled: nothing is encrypted by it, in wire/ or anywhere"
    if setup.protocol.is_power_flow and solution.converged and np.isnan(error):
        opaque = "an OpenDSS feeder leaves no global model"
        cause = opaque if setup.grid.opaque else "Newton's method finds no solution"
        yield f"{cause} to measure the error against"


def _warn_if_huge(setup: Setup) -> None:
    if setup.options.engine != "messages":
        return
    if (seconds := setup.seconds()) > _LONG_SECONDS:
        faster = ["--engine compiled over plain or aead"] if setup.protocol.hints.compiled else []
        faster += ["--set mode=modelled"] if setup.paillier and setup.mode == "real" else []
        messages = float(f"{setup.forecast:.2g}")
        size = f"about {seconds / 60:,.0f} minutes and log {messages:,.0f} messages"
        warn(
            f"this run will take {size}; consider {' or '.join(faster) or 'a smaller case'}",
            stacklevel=4,
        )


def _error(solution: Solution, exact: Reference) -> tuple[float, float]:
    turned = (solution.va_deg - np.degrees(exact.va) + 180) % 360 - 180
    return float(np.abs(solution.vm_pu - exact.vm).max()), float(np.abs(turned).max())
