"""A protocol under test, and its runs on one grid."""

import math
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from securepf.audit.threat import role_of
from securepf.channels import find_channel
from securepf.crypto.fixed_point import PaillierSettings
from securepf.errors import InputError, LimitError, SlowRunError, unknown
from securepf.grid.model import Grid
from securepf.parties.guard import Deadline, watched
from securepf.parties.mistakes import explained, missing_await, never_awaited
from securepf.parties.party import Protocol
from securepf.parties.settings import parse
from securepf.privacy.verdict import SEVERITY
from securepf.runs.options import Options, check_time_limit
from securepf.runs.run import Run, run
from securepf.runs.setup import Setup, prepare

TIME_LIMIT = 20  # seconds for one run


class FaultError(Exception):
    """A property does not hold on this grid."""


class NotConvergedError(Exception):
    """A run ended, and said honestly that it had not converged."""


class NotApplicableError(Exception):
    """A property cannot be judged on this grid. Any message says why, and is shown."""


@dataclass(frozen=True)
class Subject:
    """The protocol under test, and how to run it."""

    protocol: Protocol
    settings: Mapping[str, object] = field(default_factory=dict)
    seed: int = 0
    time_limit: float = TIME_LIMIT
    repeats: int = 20  # before a difference is put down to the secrets, and not to chance

    def __post_init__(self) -> None:
        """A mistake in these is the caller's, and must not pass for a fault of the protocol."""
        if self.protocol.accepts.grids == "coupled":
            raise InputError(
                f"check makes single grids, and {self.protocol.name} needs coupled ones"
            )
        if self.seed < 0:
            raise InputError("the seed cannot be negative")
        check_time_limit(self.time_limit)
        parse(self.settings_over("plain"), self.protocol.settings)
        find_channel(self.protocol.claims.channel)

    def settings_over(self, channel: str) -> dict[str, object]:
        """Paillier is modelled, which gives the same numbers without the wait for real keys."""
        kinds = self.protocol.settings, find_channel(channel).settings
        paillier = any(issubclass(kind, PaillierSettings) for kind in kinds)
        if paillier:
            return {"mode": "modelled", **self.settings}
        return dict(self.settings)

    def run(
        self, grid: Grid, channel: str = "plain", draw: int | None = None, **settings: object
    ) -> Run:
        """A run that has converged. Raises FaultError or NotConvergedError otherwise."""
        chosen = self.settings_over(channel) | settings
        with self.guarded(), warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            done = run(self.protocol, grid, channel=channel, draw=draw, settings=chosen)
        for one in caught:
            if dropped := never_awaited(str(one.message), one.filename, one.lineno):
                raise FaultError(self._missing_await(grid) or dropped)
        if done.solution.failure:
            raise NotConvergedError(done.solution.failure)
        return done

    def setup(self, grid: Grid) -> Setup:
        return prepare(self.protocol, grid, Options(settings=self.settings_over("plain")))

    def _missing_await(self, grid: Grid) -> str | None:
        programs = (getattr(p.program, "func", p.program) for p in self.setup(grid).parties)
        return missing_await({one.__code__ for one in programs if hasattr(one, "__code__")})

    @contextmanager
    def guarded(self, runs: int = 1) -> Iterator[None]:
        """Any error in the protocol's code is a fault, and so is taking too long."""
        try:
            with watched(Deadline(runs * self.time_limit, "--time-limit")):
                yield
        except SlowRunError as stop:
            if self.protocol.has_setting(self.protocol.setting_names.max_iterations):
                raise NotConvergedError(str(stop)) from stop  # it would have given up in the end
            raise FaultError(str(stop)) from stop
        except (FaultError, NotConvergedError, NotApplicableError):
            raise
        except Exception as error:
            raise FaultError(explained(error)) from error


def check_roles(claimed: Collection[str], names: Iterable[str]) -> None:
    roles = dict.fromkeys(map(role_of, names))
    if others := set(claimed) - roles.keys():
        raise FaultError(f"private_from has an {unknown('role', min(others), roles)}")


class Verdict(NamedTuple):
    """Of the worst party of a role."""

    role: str
    party: str
    verdict: str
    reason: str
    recovery: float
    floor_recovery: float
    claimed: bool

    @property
    def severity(self) -> tuple[int, float]:
        excess = self.recovery - self.floor_recovery
        return SEVERITY[self.verdict], round(excess, 3) if math.isfinite(excess) else -1


@dataclass
class Instance:
    """A protocol on one grid. All properties share its plain run."""

    subject: Subject
    grid: Grid
    notes: list[str] = field(default_factory=list)  # what is worth saying, though nothing failed
    verdicts: list[Verdict] = field(default_factory=list)

    @cached_property
    def outcome(self) -> Run | FaultError | NotConvergedError:
        try:
            return self.subject.run(self.grid)
        except (FaultError, NotConvergedError) as error:
            return error

    def converged_run(self) -> Run:
        """The plain run. If that failed, a property that asks for it does not apply."""
        if not isinstance(self.outcome, Run):
            raise NotApplicableError
        return self.outcome

    @property
    def timed_out(self) -> bool:
        """Whether the run seems endless, so that more grids would only waste time."""
        return isinstance(self.outcome, FaultError) and isinstance(
            self.outcome.__cause__, LimitError
        )

    @property
    def refusal(self) -> str | None:
        """Why the protocol's own `plan` declined this grid, if it did."""
        cause = self.outcome.__cause__ if isinstance(self.outcome, FaultError) else None
        if not isinstance(cause, InputError):
            return None
        plan = getattr(self.subject.protocol.plan, "func", self.subject.protocol.plan)
        codes = [frame.f_code for frame, _ in traceback.walk_tb(cause.__traceback__)]
        return str(cause) if getattr(plan, "__code__", None) in codes else None
