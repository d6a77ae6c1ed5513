"""Protocols by channels by adversaries, on one case, within a budget of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from securepf.analysis.attacking import CAVEAT
from securepf.audit.manifest import FORMAT
from securepf.errors import InputError
from securepf.execution.setup import Setup
from securepf.runtime import codec
from securepf.study.coalitions import coalitions
from securepf.study.trials import Row, Trial, perform

EFFORT, LEAKAGE_EFFORT = 0.4, 0.015  # a second or two for each adversary
_TO_READ = 4e-5  # seconds for each message, by all adversaries together
_TO_REPLAY = 2.5  # seconds for each protocol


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


class Batch(codec.Record, frozen=True):
    """One protocol's trials, whose insiders mostly see the same whatever the channel."""

    trials: list[Trial]
    folder: str


def feasible(trials: Sequence[Trial], budget: float) -> tuple[list[Trial], list[str]]:
    """The trials that can run and fit the budget, and why each other is left out.

    Each protocol's cheapest comes first. Costs are forecast, not timed, so the choice repeats.
    """
    costs = dict[int, float]()
    refused = dict[str, list[Trial]]()
    matched = set[str]()
    for i, trial in enumerate(trials):
        try:
            setup = trial.setup()
        except InputError as error:
            refused.setdefault(str(error), []).append(trial)
            continue
        here = {who for who in trial.adversaries if coalitions(setup, [who])}
        matched |= here
        if here:
            costs[i] = _seconds(setup, budget)
    absent = set(trials[0].adversaries) - matched
    if absent and sum(map(len, refused.values())) < len(trials):
        raise InputError(f"none of these protocols has the adversary {min(absent)!r}")
    by_cost = sorted(costs, key=costs.__getitem__)
    firsts = {trials[i].protocol: i for i in reversed(by_cost)}.values()
    chosen = set()
    for i in sorted(by_cost, key=lambda i: i not in firsts):
        if (cost := costs[i] + _TO_REPLAY * (i in firsts)) <= budget:
            budget -= cost
            chosen.add(i)
        else:
            refused.setdefault("beyond the budget", []).append(trials[i])
    reasons = [f"{_named(these, trials)}: {why}" for why, these in refused.items()]
    return [trials[i] for i in sorted(chosen)], reasons


def _seconds(setup: Setup, budget: float) -> float:
    seconds = setup.seconds(budget)
    return seconds if seconds > budget else seconds + setup.forecast() * _TO_READ


def _named(these: Sequence[Trial], every: Sequence[Trial]) -> str:
    by_channels: dict[str, list[str]] = {}
    for protocol in sorted({trial.protocol for trial in these}):
        channels = sorted(trial.channel for trial in these if trial.protocol == protocol)
        whole = len(channels) == sum(trial.protocol == protocol for trial in every)
        by_channels.setdefault("" if whole else f" over {' or '.join(channels)}", []).append(
            protocol
        )
    return "; ".join(", ".join(protocols) + over for over, protocols in by_channels.items())


def perform_batch(job: bytes) -> bytes:
    """A task for a worker."""
    batch = codec.unpack(job, Batch)
    known = dict[bytes, Row]()
    keep = [Path(batch.folder, f"{trial.protocol}_{trial.channel}") for trial in batch.trials]
    rows = [
        row
        for trial, path in zip(batch.trials, keep, strict=True)
        for row in perform(trial, path, known)
    ]
    return codec.pack(
        [{k: v for k, v in row.items() if k not in ("buses", "convergence")} for row in rows]
    )
