"""How a protocol describes itself: who takes part, with what, and how their results combine."""

import math
from collections.abc import Callable, Collection, Coroutine, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral
from typing import Annotated, Any, ClassVar, Literal

from msgspec import Meta

from securepf.errors import InputError
from securepf.grid.model import Grid
from securepf.parties.batch import Batch
from securepf.parties.codec import Record
from securepf.parties.link import Link
from securepf.solvers.optimal import POWER_FLOW, ProblemName, problem_named
from securepf.solvers.reference import Model
from securepf.solvers.solution import Solution

Program = Callable[[Any, Link], Coroutine[Any, Any, Any]]
Learns = Callable[[Grid], Any]  # gives a number, or an array of them


class Outputs(Record, frozen=True):
    """What a party has a right to learn. It sets the floor that leakage is measured against."""

    voltages: tuple[int, ...] = ()  # bus numbers
    injections: tuple[int, ...] = ()  # bus numbers
    flows: tuple[int, ...] = ()  # DC flows, by row of the branch table
    prices: tuple[int, ...] = ()  # bus numbers. These two are not for a power flow.
    generation: tuple[int, ...] = ()  # the output of each generator at these buses


@dataclass(frozen=True)
class Party:
    """`program(input, link)` is all that runs. It gets a copy of `input`, made through bytes."""

    name: str
    program: Program
    input: Record
    peers: Sequence[str]
    buses: Sequence[int] = ()  # whose injections are this party's secret
    outputs: Outputs = Outputs()  # noqa: RUF009 (frozen)
    host: str | None = None  # a peer that runs this party too, and so sees all that it sees
    sums: bool = False  # whether it reads totals
    events: Sequence[tuple[int, Record]] = ()  # its later inputs; the testbed fills these in
    offline: bool = False  # it could send all before any secret exists, so that is reported apart
    learns: Learns | None = None  # what it has a right to beside `outputs`, from the whole grid


def housemates(parties: Sequence[Party]) -> dict[str, frozenset[str]]:
    """For each party, the peers that run on the same computer."""
    home = {party.name: party.host or party.name for party in parties}
    return {
        p.name: frozenset(peer for peer in p.peers if home[peer] == home[p.name]) for p in parties
    }


# The type of a setting that is a tolerance on power, in p.u. Its default shrinks for a case that
# is small beside its base. A value that the user sets is taken as it is.
Mismatch = Annotated[float, Meta(ge=0, le=1, title="mismatch")]


class Settings(Record, frozen=True):
    """Base of what `--set` can change. Every field needs a default. Settings are public."""

    # For a setting that was added later: the value that repeats a run which was stored without it.
    IF_NOT_STORED: ClassVar[Mapping[str, object]] = {}


@dataclass(frozen=True, kw_only=True)
class Plugin:
    """Base of what securepf finds by name among a module's globals."""

    name: str
    summary: str


@dataclass(frozen=True, kw_only=True)
class Accepts:
    """What a protocol can run on. By default, that is any one grid with one set of loads."""

    grids: Literal["single", "coupled", "any"] = "single"
    areas: bool = False
    snapshots: bool = False
    events: bool = False
    sums: bool = False  # only for `list`; each Party says whether it reads totals

    # Set to False what it cannot model. `run` then refuses such a grid, and `check` tries none.
    meshes: bool = True
    parallel_lines: bool = True
    pv_buses: bool = True
    taps: bool = True
    shifts: bool = True
    shunts: bool = True
    charging: bool = True
    # These two are rare, so `check` tries them only if they are set to True.
    several_slacks: bool | None = None  # in one island
    islands: bool | None = None
    least_buses: int = 1
    least_areas: int = 1


@dataclass(frozen=True, kw_only=True)
class Claims:
    """What a protocol promises at its default settings. `check` holds it to that."""

    # The largest errors against the central solution of its model, on the grids of `check`.
    error_vm_pu: float = 1e-5
    error_va_deg: float = 1e-3
    error_learns: float = 1e-5  # in their place, if it has no `assemble`; in the units of `learns`
    # Or in dispatch and optimal power flow: the gap as a share of the least cost, the error of a
    # price as a share of the highest, and the worst breach of a limit as a share of all output.
    cost_gap: float = 1e-5
    error_price: float = 1e-3
    breach: float = 1e-4
    # The roles that learn no more than their floor. That of the party "bus:4" is "bus".
    private_from: Collection[str] = ()
    channel: str = "plain"  # over which they do
    threshold: int = 1  # so many parties of those roles together still do
    # Differential privacy, for grids that differ in one bus's P by the sensitivity. With an
    # epsilon, that is claimed against the roles of `private_from`, or else against all and a tap.
    epsilon: float | None = None
    delta: float = 0.0
    sensitivity_mw: float = 1.0

    def __post_init__(self) -> None:
        if isinstance(self.private_from, str):  # one role, and not its letters
            object.__setattr__(self, "private_from", (self.private_from,))
        errors = self.error_vm_pu, self.error_va_deg, self.error_learns
        if not all(error > 0 for error in (*errors, self.cost_gap, self.error_price, self.breach)):
            raise InputError("a claimed error must be positive")
        if not isinstance(self.threshold, Integral) or self.threshold < 1:
            raise InputError(f"a threshold is a number of parties, from 1; not {self.threshold!r}")
        if self.threshold > 1 and not self.private_from:
            raise InputError("a threshold needs `private_from`, the roles whose parties it counts")
        self._check_epsilon()

    def _check_epsilon(self) -> None:
        if self.epsilon is not None and not 0 <= self.epsilon < math.inf:
            raise InputError(f"a claimed epsilon is a finite number, 0 or more; not {self.epsilon}")
        if not 0 <= self.delta < 1:
            raise InputError(f"a claimed delta is at least 0 and less than 1; not {self.delta}")
        if not 0 < self.sensitivity_mw < math.inf:
            raise InputError(f"a sensitivity is a positive number of MW; not {self.sensitivity_mw}")
        if self.epsilon is not None and self.threshold > 1:
            raise InputError(
                "a claimed epsilon is tested for single parties, so it has no threshold"
            )


@dataclass(frozen=True, kw_only=True)
class Hints:
    """What helps with long runs. None of it changes what is sent."""

    history: int = 0  # keep every so-many-th iterate even if not asked to
    # Roughly how many messages a run takes. Without it, two each way on each link are assumed.
    forecast: Callable[[Grid, Any], float] | None = None
    # Roughly how long its parties compute, if that outweighs the messages.
    seconds: Callable[[Grid, Any], float] = lambda grid, settings: 0.0
    # A `max_iterations` by which a run would have converged, for when noise may keep it from that.
    patience: Callable[[Grid, Any], int] | None = None
    # A faster way to the same results, from a `Job` and the settings.
    compiled: Callable[[Any, Any], Mapping[str, Any]] | None = None
    # Why a run failed on a grid that has a solution, and what to try. Only the user reads it.
    advice: Callable[[Grid, Any], str] | None = None
    batch: Batch | None = None  # a faster way to the slopes of an analysis


@dataclass(frozen=True, kw_only=True)
class SettingNames:
    """Which of a protocol's settings the testbed must understand. It need have none of them."""

    tolerance: str = "tolerance"  # of its stop test, which 0 switches off
    max_iterations: str = "max_iterations"
    summed: str = "summed"  # a flag that makes it send terms of sums, for a channel that adds them
    asynchronous: str = "asynchronous"  # a flag with which parties do not wait for each other


# These fields of those groups are also keywords and attributes of the Protocol itself.
_FLAT = {f"uses_{name}": ("accepts", name) for name in ("areas", "snapshots", "events", "sums")}
_FLAT |= {"grids": ("accepts", "grids")} | {
    f.name: ("hints", f.name) for f in fields(Hints) if f.name != "batch"
}


@dataclass(frozen=True, init=False)
class Protocol(Plugin):
    """`plan` deals a grid out to parties, and `assemble` gathers their results into a power flow.
    Without `assemble`, each party returns what it `learns`."""

    plan: Callable[[Grid, Any], Sequence[Party]]
    assemble: Callable[[Grid, Mapping[str, Any]], Solution] | None
    settings: type[Settings]
    problem: ProblemName
    model: Model
    accepts: Accepts
    claims: Claims
    hints: Hints
    secrets: tuple[str, ...]  # the kinds that it is meant to hide, unless a run names others
    failure_is_output: bool  # everyone has a right to learn whether a run failed
    setting_names: SettingNames
    bibtex: str  # the entries of the papers that it comes from, which reports cite

    def __init__(
        self,
        *,
        name: str,
        summary: str,
        plan: Callable[[Grid, Any], Sequence[Party]],
        assemble: Callable[[Grid, Mapping[str, Any]], Solution] | None = None,
        settings: type[Settings] = Settings,
        problem: str = POWER_FLOW,
        model: Model = "ac",
        accepts: Accepts = Accepts(),
        claims: Claims = Claims(),
        hints: Hints = Hints(),
        secrets: str | Sequence[str] | None = None,
        failure_is_output: bool = False,
        setting_names: SettingNames = SettingNames(),
        bibtex: str = "",
        **flat: Any,
    ) -> None:
        own = vars(self)
        own.update(problem=problem_named(problem))
        if problem != POWER_FLOW:
            model = "dc"
        if secrets is None:
            secrets = ("injection",) if problem == POWER_FLOW else ("load", "cost")
        own.update(name=name, summary=summary, plan=plan, assemble=assemble, bibtex=bibtex)
        own.update(settings=settings, model=model, accepts=accepts, claims=claims, hints=hints)
        own.update(secrets=(secrets,) if isinstance(secrets, str) else tuple(secrets))
        own.update(failure_is_output=failure_is_output, setting_names=setting_names)
        for declared in fields(setting_names):
            given = getattr(setting_names, declared.name)
            if given != declared.default and given not in settings.__struct_fields__:
                raise InputError(f"{name} declares the setting {given!r}, which it does not have")
        for keyword, value in flat.items():
            if keyword not in _FLAT:
                raise TypeError(f"Protocol got an unexpected keyword argument {keyword!r}")
            group, field = _FLAT[keyword]
            own[group] = replace(own[group], **{field: value})
        own.update(
            {keyword: getattr(own[group], field) for keyword, (group, field) in _FLAT.items()}
        )

    @property
    def is_power_flow(self) -> bool:
        """Whether its answer is voltages."""
        return self.assemble is not None and self.problem == POWER_FLOW

    def has_setting(self, name: str) -> bool:
        return name in self.settings.__struct_fields__


@dataclass(frozen=True, kw_only=True)
class Probe(Plugin):
    """An active adversary: what takes an honest party's place in a run."""

    protocols: Collection[str]
    replace: Callable[[Party], Party]
