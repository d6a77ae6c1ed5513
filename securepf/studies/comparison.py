"""Protocols by channels by adversaries, on one case, within a budget of time."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from msgspec import structs

from securepf import workers
from securepf.audit.manifest import FORMAT
from securepf.audit.threat import EAVESDROPPER
from securepf.errors import HaltError, InputError, unknown
from securepf.parties import codec
from securepf.parties.mistakes import explained, is_users
from securepf.privacy.attacks.finding import CAVEAT
from securepf.runs.progress import Progress
from securepf.runs.setup import Setup
from securepf.studies.adversaries import Adversary, coalitions
from securepf.studies.budget import choose, replay_seconds
from securepf.studies.performing import perform
from securepf.studies.results import Result, RunResult
from securepf.studies.rows import Row, from_row, setting_of, to_row
from securepf.studies.trials import Trial
from securepf.transports.job import Compiled

_QUICK = 1.5  # seconds for a protocol's replays. The generic attack takes several times that.
_FEW_CORES = 3


@dataclass(frozen=True, kw_only=True)
class Comparison:
    case: str
    draw: int | None
    rows: tuple[Row, ...]
    left_out: tuple[str, ...]  # each with its reason
    warnings: tuple[str, ...]
    report: Path

    def to_dict(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        return {"format": FORMAT, **vars(self), "report": str(self.report), "caveat": CAVEAT}


@dataclass(frozen=True, eq=False)
class Batch:
    """One protocol's trials, which share their replays."""

    trials: list[Trial]
    seconds: float  # roughly
    compiled: bool


def feasible(trials: Sequence[Trial], budget: float) -> tuple[list[Batch], list[str]]:
    """The trials that can run and fit the budget, and why each other is left out."""
    setups, refused = _prepared(trials)
    wanted = trials[0].adversaries
    for who in wanted:
        if setups and not any(coalitions(setup, [who]) for setup in setups.values()):
            names = {party.name: None for setup in setups.values() for party in setup.parties}
            raise unknown("adversary", who, [EAVESDROPPER, *names])
    setups = {i: setup for i, setup in setups.items() if coalitions(setup, wanted)}
    chosen, analysed = choose(setups, budget)
    advice = "beyond the budget; raise it with --budget"
    too_slow = [trials[i] for i in setups if i not in chosen]
    if too_slow:
        refused[advice] = too_slow
    reasons = [f"{_named(these, trials)}: {why}" for why, these in refused.items()]
    if unanalysed := sorted({trials[i].protocol for i in chosen} - analysed):
        reasons.append(f"the leakage analysis of {', '.join(unanalysed)}: {advice}")
    batches = []
    for protocol, group in groupby(sorted(chosen), lambda i: trials[i].protocol):
        members = list(group)
        first = setups[members[0]]
        seconds = replay_seconds(first)
        # The report draws the first channel that has a party of its own, and the first without.
        drawn: dict[bool, int] = {}
        for i in members:
            drawn.setdefault(bool(setups[i].channel.helpers), i)
        these = [
            structs.replace(
                trials[i],
                leakage=protocol in analysed,
                generic=seconds < _QUICK,
                details=i in drawn.values(),
            )
            for i in members
        ]
        batches.append(Batch(these, seconds, bool(Compiled.of(first.protocol))))
    return batches, reasons


def _prepared(trials: Sequence[Trial]) -> tuple[dict[int, Setup], dict[str, list[Trial]]]:
    """The setups by position, and the trials that have none by the reason."""
    setups: dict[int, Setup] = {}
    refused: dict[str, list[Trial]] = {}
    halted: dict[str, str] = {}  # by protocol. It would take as long over each other channel.
    for i, trial in enumerate(trials):
        if trial.protocol in halted:
            refused[halted[trial.protocol]].append(trial)
            continue
        try:
            setups[i] = trial.setup()
        except Exception as error:
            if isinstance(error, HaltError):
                halted[trial.protocol] = explained(error)
            elif not isinstance(error, InputError) and not is_users(error):
                raise
            reason = str(error) if isinstance(error, InputError) else explained(error)
            refused.setdefault(reason, []).append(trial)
    return setups, refused


def _named(these: Sequence[Trial], every: Sequence[Trial]) -> str:
    by_channels: dict[str, list[str]] = {}
    for protocol in sorted({trial.protocol for trial in these}):
        channels = sorted(trial.channel for trial in these if trial.protocol == protocol)
        whole = len(channels) == sum(trial.protocol == protocol for trial in every)
        over = "" if whole else f" over {' or '.join(channels)}"
        by_channels.setdefault(over, []).append(protocol)
    return "; ".join(", ".join(protocols) + over for over, protocols in by_channels.items())


def perform_all(batches: Sequence[Batch], folder: Path, progress: Progress) -> list[Result]:
    """On all cores. The results keep the order of the batches."""
    count = min(workers.cores(), len(batches))
    groups = _grouped(batches, count)
    jobs = (codec.pack(_Job([one.trials for one in group], str(folder))) for group in groups)
    results: list[Result] = []
    left = [batch.trials[0].protocol for batch in batches]
    progress(_waiting_for(left, len(batches)))
    with closing(workers.spread(perform_job, jobs, count if count > 1 else 0, _failed_job)) as done:
        for k, data in done:
            results += map(from_row, codec.unpack(data, list[Row]))
            for batch in groups[k]:
                left.remove(batch.trials[0].protocol)
            progress(_waiting_for(left, len(batches)))
    order = [batch.trials[0].protocol for batch in batches]
    return sorted(results, key=lambda result: order.index(result.setting.protocol))


def _waiting_for(left: Sequence[str], count: int) -> str:
    done = f"{count - len(left)} of {count} protocols are done"
    return f"{done}; still to come: {', '.join(left)}" if left else done


def _grouped(batches: Sequence[Batch], cores: int) -> list[list[Batch]]:
    """A job for each group, the slowest first. numba takes seconds to start in each process, so
    where cores are few, the quick protocols that need it share one."""
    shared = [one for one in batches if one.compiled and one.seconds < _QUICK]
    if not 1 < cores <= _FEW_CORES or len(shared) > len(batches) / cores:
        shared = []
    alone = sorted((one for one in batches if one not in shared), key=lambda one: -one.seconds)
    groups = [[one] for one in alone]
    return [shared, *groups] if shared else groups


class _Job(codec.Record, frozen=True):
    batches: list[list[Trial]]
    folder: str


def perform_job(data: bytes) -> bytes:
    """A task for a worker."""
    job = codec.unpack(data, _Job)
    results = [one for trials in job.batches for one in perform(trials, Path(job.folder))]
    return codec.pack([to_row(_for_comparison(result)) for result in results])


def _failed_job(data: bytes, error: Exception) -> bytes:
    """In place of the results of a worker that died."""
    rows = []
    for trials in codec.unpack(data, _Job).batches:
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
