"""Choosing a comparison's trials: protocols by channels, on one case, within a budget of time."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path
from typing import Any

from msgspec import structs

from securepf.audit.manifest import FORMAT
from securepf.audit.threat import EAVESDROPPER
from securepf.errors import HaltError, InputError, unknown
from securepf.parties.mistakes import explained, is_users
from securepf.privacy.attacks.finding import CAVEAT
from securepf.runs.setup import Setup
from securepf.shown import Plotted, Rows
from securepf.studies.adversaries import coalitions
from securepf.studies.budget import choose, replay_seconds
from securepf.studies.rows import BRIEF, Row
from securepf.studies.trials import Trial
from securepf.transports.job import Compiled

QUICK = 1.5  # seconds for a protocol's replays. The generic attack takes several times that.


@dataclass(frozen=True, kw_only=True, repr=False)
class Comparison(Plotted):
    case: str
    draw: int | None
    rows: tuple[Row, ...]
    left_out: tuple[str, ...]  # each with its reason
    warnings: tuple[str, ...]
    report: Path
    reused: tuple[str, ...] = ()  # the protocols whose results were in the folder already

    _BRIEF = ("protocol", "channel", *BRIEF)

    def _summary(self) -> str:
        protocols = {row["protocol"] for row in self.rows}
        return f"{len(protocols)} protocols on {self.case}, in {len(self.rows):,} rows"

    def _rows(self) -> Rows:
        return self.rows

    def to_dict(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        return {"format": FORMAT, **vars(self), "report": str(self.report), "caveat": CAVEAT}


@dataclass(frozen=True, eq=False)
class Batch:
    """One protocol's trials, which share their replays."""

    trials: list[Trial]
    seconds: float  # roughly
    compiled: bool

    @property
    def protocol(self) -> str:
        return self.trials[0].protocol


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
                generic=seconds < QUICK,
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
