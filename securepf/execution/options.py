"""The choices that a run takes, and which of them go together."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from securepf.arrays import Floats
from securepf.audit.threat import Names
from securepf.channels.base import Channel
from securepf.errors import InputError, unknown
from securepf.execution.secrets import SPREAD
from securepf.grid.areas import AreaChoice
from securepf.grid.events import Events
from securepf.grid.model import Grid
from securepf.runtime.faults import Faults
from securepf.runtime.job import Recorded
from securepf.runtime.party import Protocol

ENGINES = ("messages", "compiled")
TRANSPORTS = ("memory", "tcp")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `run`."""

    channel: str = "plain"
    areas: AreaChoice = None
    draw: int | None = None
    spread: float = SPREAD
    factors: int = 0
    profiles: str | os.PathLike[str] | Floats | None = None
    snapshots: int = 1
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


def refuse(faults: Mapping[str, object]) -> None:
    """Raise the first fault that holds."""
    for fault, holds in faults.items():
        if holds:
            raise InputError(fault)


def check_options(protocol: Protocol, options: Options) -> None:
    it, o = f"the protocol {protocol.name}", options
    drawing = o.snapshots > 1 or o.factors or o.profiles is not None or o.spread != SPREAD
    refuse(
        {
            f"{it} has no areas": o.areas is not None and not protocol.uses_areas,
            f"{it} takes no events": o.events is not None and not protocol.uses_events,
            f"{it} takes one load snapshot": o.snapshots != 1 and not protocol.uses_snapshots,
            "snapshots must be at least 1": o.snapshots < 1,
            "snapshots, spread, factors and profiles need a draw": drawing and o.draw is None,
            "events cannot be combined with profiles": o.events is not None
            and o.profiles is not None,
            "history cannot be negative": o.history < 0,
        }
    )


def check_grid(protocol: Protocol, grid: Grid) -> None:
    coupled = bool(grid.operators)
    takes = protocol.grids
    refuse(
        {
            "the protocol needs a coupled system, such as tang-a1": takes == "coupled"
            and not coupled,
            "the protocol needs a single grid, not a coupled system": takes == "single" and coupled,
            "the protocol cannot model tap changers or an OpenDSS feeder": takes == "any"
            and (grid.opaque or grid.tap_changers),
        }
    )


def check_engine(
    protocol: Protocol, channel: Channel, settings: Any, blur: float, options: Options
) -> None:
    if options.engine not in ENGINES:
        raise unknown("engine", options.engine, ENGINES)
    compiled = options.engine == "compiled"
    choosy = (options.record, options.record_links) != (None, None)
    altered = blur or options.probe or getattr(settings, "summed", False)
    refuse(
        {
            "only the compiled engine records a choice; the other logs all": choosy
            and not compiled,
            f"the protocol {protocol.name} has no compiled engine": compiled
            and not protocol.compiled,
            "the compiled engine runs over plain or aead only": compiled
            and channel.overhead is None,
            "the compiled engine takes no sums, message noise or probe": compiled and altered,
        }
    )
    Recorded.parse(options.record or "last")


def check_network(settings: Any, faults: Faults, options: Options) -> None:
    if options.transport not in TRANSPORTS:
        raise unknown("transport", options.transport, TRANSPORTS)
    tcp = options.transport == "tcp"
    faulty = faults != Faults()
    free = getattr(settings, "asynchronous", False)
    refuse(
        {
            "faults are simulated, so they cannot go with tcp": tcp and faulty,
            "the compiled engine has no network, and no asynchronous mode": options.engine
            == "compiled"
            and (tcp or faulty or free),
            "an asynchronous run takes no events": free and options.events is not None,
            "the time limit must be positive": not 0 < options.time_limit < 1e9,
        }
    )
