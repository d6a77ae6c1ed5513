"""A trial, and its run. `compare` and `experiment` are made of these."""

from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from securepf.audit.folder import RunFolder
from securepf.audit.threat import EAVESDROPPER, split
from securepf.errors import HaltError, RunError, SecurePFError
from securepf.grid.model import Grid, Profiles
from securepf.parties.codec import Record
from securepf.parties.mistakes import explained
from securepf.runs.draws import SPREAD
from securepf.runs.options import Options
from securepf.runs.run import execute
from securepf.runs.setup import Setup, prepare
from securepf.studies import measurement
from securepf.studies.adversaries import EACH_ROLE, Adversary, coalitions
from securepf.workers import ChildDiedError

# A halt is among them, so that it is reported, and tried again once a limit is raised.
_MACHINE_ERRORS = (OSError, MemoryError, ImportError, ChildDiedError, HaltError)


class MachineError(RunError):
    """A trial was stopped by something other than itself, such as a full disk."""


class Trial(Record, frozen=True, kw_only=True):
    """One setting on one draw. It is complete in itself, so that it can go to a worker that
    shares no disk."""

    grid: Grid
    protocol: str
    channel: str = "plain"
    settings: dict[str, Any]
    areas: dict[int, int] | None = None
    draw: int | None = None
    spread: float = SPREAD
    factors: int = 0
    profiles: Profiles | None = None
    secrets: tuple[str, ...] | None = None  # their kinds. None stands for the protocol's own.
    probe: str | None = None
    engine: str = "messages"
    adversaries: tuple[str, ...] = (EACH_ROLE,)
    knows: tuple[str | None, ...] = (None,)
    attack: str | None = None
    effort: float | None = None
    generic: bool = True  # whether the attacks that fit any protocol are tried
    leakage: bool = True
    epsilon: bool = False  # also estimate it
    runs: int | None = None  # also measure a series of so many
    persistence: float | None = None
    estimate_costs: bool = False  # model or extrapolate what is slow, as in `measurement.py`
    resumable: bool = False  # the machine's failure raises MachineError, in place of a result
    curves: bool = False  # also keep how it converges, and how leakage grows with the rounds
    details: bool = False  # also keep what a report draws of the run

    @property
    def keeps_details(self) -> bool:
        return self.details or self.curves

    @property
    def folder_name(self) -> str:
        """Of its run, in a comparison."""
        return f"{self.protocol}_{self.channel}"

    def setup(self) -> Setup:
        every = 1 if self.engine == "messages" else 10
        shared = {f.name: getattr(self, f.name) for f in fields(Options) if hasattr(self, f.name)}
        options = Options(**shared, history=every if self.curves else 0)
        setup = prepare(self.protocol, self.grid, options)
        return measurement.affordable(setup) if self.estimate_costs else setup


class TrialRun(NamedTuple):
    """A trial whose run has ended."""

    trial: Trial
    setup: Setup
    measured: measurement.Measured
    folder: RunFolder

    def adversaries(self) -> dict[Adversary, list[str]]:
        """Each of the trial's adversaries that exists in this run, with its candidates."""
        return coalitions(self.setup, self.trial.adversaries)

    def view_key(self, members: str) -> tuple[str, str | None]:
        """Equal for trials in which these members have the same view.

        The channel matters only to a tap, or if it adds a party of its own. Otherwise it only
        rounds what an insider sees.
        """
        if EAVESDROPPER in split(members) or self.setup.channel.helpers:
            return members, self.trial.channel
        return members, None


def run_trial(trial: Trial, path: Path) -> TrialRun:
    setup = trial.setup()
    if trial.estimate_costs:
        measured = measurement.measure(setup, path)
    else:
        measured = measurement.Measured(execute(setup, path))
    return TrialRun(trial, setup, measured, RunFolder.open(path))


def failure_reason(error: Exception, trial: Trial) -> str:
    """The error in words. Raises MachineError if the trial should be tried again later."""
    text = str(error) if isinstance(error, SecurePFError) else explained(error)
    if trial.resumable and _caused_by_machine(error):
        raise MachineError(text) from error
    return text


def _caused_by_machine(error: BaseException | None) -> bool:
    if error is None:
        return False
    if isinstance(error, TimeoutError) and not error.errno:  # a link timed out, not the system
        return False
    return isinstance(error, _MACHINE_ERRORS) or _caused_by_machine(error.__cause__)
