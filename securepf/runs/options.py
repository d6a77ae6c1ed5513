"""The choices that a run takes, and which of them go together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from securepf.audit.threat import Names
from securepf.channels.base import Channel
from securepf.errors import InputError, unknown
from securepf.files.areas import AreaChoice
from securepf.files.events import Events
from securepf.files.profiles import ProfileSource
from securepf.grid.features import FEATURES, in_words
from securepf.grid.model import Areas, Grid, Profiles
from securepf.parties.party import Protocol
from securepf.runs.draws import SPREAD
from securepf.solvers.optimal import POWER_FLOW, problem_named
from securepf.transports.faults import Faults
from securepf.transports.job import Recorded

ENGINES = ("messages", "compiled")
TRANSPORTS = ("memory", "tcp")
_LEAST_SPREAD = 1e-15
_MOST_SNAPSHOTS = 100_000
_LEAST_SECONDS = 0.001


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `run`."""

    channel: str = "plain"
    areas: AreaChoice = None
    draw: int | None = None
    spread: float = SPREAD
    factors: int = 0
    profiles: ProfileSource | Profiles | None = None
    snapshots: int = 1
    secrets: Names | None = None  # by default, the protocol's own
    settings: Mapping[str, object] = field(default_factory=dict)
    events: Events | None = None
    probe: str | None = None
    history: int = 0
    engine: str = "messages"
    record: str | None = None
    record_links: Names | None = None
    transport: str = "memory"
    time_limit: float = 60
    noise_seed: int | None = None  # in place of the draw's; not an argument of `run`

    @property
    def recorded(self) -> Recorded:
        return Recorded.parse(self.record or "last")

    @property
    def seed(self) -> int | None:
        return self.draw if self.noise_seed is None else self.noise_seed


def _refuse(fault: object, message: str) -> None:
    if fault:
        raise InputError(message)


def check_options(protocol: Protocol, options: Options) -> None:
    it, o = f"the protocol {protocol.name}", options
    events, profiles = o.events is not None, o.profiles is not None
    _check_numbers(options)
    drawing = o.snapshots > 1 or o.factors or profiles or o.spread != SPREAD
    _refuse(o.areas is not None and not protocol.accepts.areas, f"{it} has no areas")
    _refuse(events and not protocol.accepts.events, f"{it} takes no events")
    _refuse(o.snapshots != 1 and not protocol.accepts.snapshots, f"{it} takes one load snapshot")
    if protocol.problem != POWER_FLOW:
        _refuse(events or o.snapshots > 1, f"{protocol.problem} takes no events or snapshots")
    _refuse(drawing and o.draw is None, "snapshots, spread, factors and profiles need a draw")
    _refuse(events and profiles, "events cannot be combined with profiles")


def _check_numbers(o: Options) -> None:
    """Each comparison is written so that NaN fails it."""
    _refuse(not 0 < o.spread <= 10, f"the spread must be above 0 and at most 10, not {o.spread}")
    _refuse(o.spread < _LEAST_SPREAD, f"a spread of {o.spread} is too small to change any number")
    _refuse(not 0 <= o.factors <= 1000, f"factors must be from 0 to 1000, not {o.factors}")
    _refuse(
        not 1 <= o.snapshots <= _MOST_SNAPSHOTS,
        f"snapshots must be at least 1 and at most {_MOST_SNAPSHOTS:,}, not {o.snapshots}",
    )
    _refuse(o.history < 0, "history cannot be negative")
    _refuse(o.history >= 2**63, f"history must be under 2^63, not {o.history}")


def check_time_limit(seconds: float) -> None:
    _refuse(
        not _LEAST_SECONDS <= seconds < 1e9,
        f"the time limit must be positive, from {_LEAST_SECONDS} s to under 1e9 s; not {seconds}",
    )


def check_one_problem(protocols: Sequence[Protocol], problem: str | None) -> None:
    """The errors of different problems cannot share a table. Any one will do, if none is named."""
    _refuse(not protocols, "name at least one protocol")
    wanted = protocols[0].problem if problem is None else problem_named(problem)
    for one in protocols:
        _refuse(one.problem != wanted, f"{one.name} solves {one.problem}, and not {wanted}")


def check_grid(protocol: Protocol, grid: Grid) -> None:
    if protocol.accepts.grids == "coupled":
        _refuse(not grid.operators, "the protocol needs a coupled system, such as tang-a1")
    elif protocol.accepts.grids == "single":
        _refuse(grid.operators, "the protocol needs a single grid, not a coupled system")
    elif grid.opaque or grid.tap_changers:
        raise InputError("the protocol cannot model tap changers or an OpenDSS feeder")
    it, least = f"the protocol {protocol.name}", protocol.accepts.least_buses
    _refuse(len(grid.network) < least, f"{it} needs at least {least} buses")
    if protocol.problem != POWER_FLOW:
        _refuse(grid.generators.curves, f"{it} needs polynomial costs, and {grid.name} has others")
    for name, has in FEATURES.items():
        barred = getattr(protocol.accepts, name) is False and has(grid.network)
        _refuse(barred, f"{it} does not support {in_words(name)}, which {grid.name} has")


def check_areas(protocol: Protocol, areas: Areas) -> None:
    count, least = len(set(areas.of_bus.values())), protocol.accepts.least_areas
    _refuse(count < least, f"the protocol {protocol.name} needs at least {least} areas")


def check_engine(
    protocol: Protocol, channel: Channel, settings: Any, blur: float, options: Options
) -> None:
    if options.engine not in ENGINES:
        raise unknown("engine", options.engine, ENGINES)
    if options.engine == "messages":
        choosy = options.record is not None or options.record_links is not None
        _refuse(choosy, "only the compiled engine records a choice; the other logs all")
        return
    altered = blur or options.probe or getattr(settings, protocol.setting_names.summed, False)
    _refuse(not protocol.hints.compiled, f"the protocol {protocol.name} has no compiled engine")
    _refuse(channel.overhead is None, "the compiled engine runs over plain or aead only")
    _refuse(altered, "the compiled engine takes no sums, message noise or probe")
    Recorded.parse(options.record or "last")


def is_asynchronous(protocol: Protocol, settings: Any) -> bool:
    return bool(getattr(settings, protocol.setting_names.asynchronous, False))


def check_network(protocol: Protocol, settings: Any, faults: Faults, options: Options) -> None:
    if options.transport not in TRANSPORTS:
        raise unknown("transport", options.transport, TRANSPORTS)
    tcp = options.transport == "tcp"
    faulty = faults != Faults()
    asynchronous = is_asynchronous(protocol, settings)
    _refuse(tcp and faulty, "faults are simulated, so they cannot go with tcp")
    if options.engine == "compiled" and (tcp or faulty or asynchronous):
        raise InputError("the compiled engine has no network, and no asynchronous mode")
    _refuse(asynchronous and options.events is not None, "an asynchronous run takes no events")
    check_time_limit(options.time_limit)
