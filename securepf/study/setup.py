"""Everything that decides a run, checked before anything is written."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from securepf import registry
from securepf.audit.folder import file_name
from securepf.audit.manifest import Truth
from securepf.audit.threat import EAVESDROPPER, Names, parse_links
from securepf.channels import find_channel
from securepf.channels.base import Channel
from securepf.errors import InputError, unknown
from securepf.grid.areas import AreaChoice, choose_areas
from securepf.grid.cases import Case, load_case
from securepf.grid.events import Events, stages
from securepf.grid.model import Grid, specified
from securepf.grid.taps import branch_of, retapped
from securepf.runtime.codec import pack
from securepf.runtime.job import Recorded
from securepf.runtime.party import Party, Protocol
from securepf.runtime.settings import parse
from securepf.solvers.controls import regulated
from securepf.solvers.newton import solve_newton
from securepf.solvers.reference import Reference, reference
from securepf.study.prior import drawn

ENGINES = ("messages", "compiled")


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keyword arguments of `run`."""

    channel: str = "plain"
    areas: AreaChoice = None
    draw: int | None = None
    snapshots: int = 1
    settings: Mapping[str, object] = field(default_factory=dict)
    events: Events | None = None
    history: int = 0
    engine: str = "messages"
    record: str | None = None
    record_links: Names | None = None

    @property
    def recorded(self) -> Recorded:
        return Recorded.parse(self.record or "last")


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    protocol: Protocol
    options: Options
    settings: Any
    channel: Channel
    channel_settings: Any
    nominal: Grid
    grid: Grid  # with the secrets of this run, after any events
    parties: Sequence[Party]

    @cached_property
    def newton(self) -> Reference:
        grid = self.grid
        if grid.tap_changers and not grid.opaque:
            ended = regulated(solve_newton, grid).details.get("taps", [])
            ratios = {
                branch_of(grid.network, c): tap["ratio"]
                for c, tap in zip(grid.tap_changers, ended, strict=False)
            }
            grid = replace(grid, network=retapped(grid.network, ratios))
        state = reference(grid.network, "ac", grid.sbus, (grid.start_vm, grid.start_va))
        if grid.opaque:
            injections = np.where(specified(grid.network.kinds), state.injections, np.nan)
            return Reference(state.vm * np.nan, state.va * np.nan, injections)
        return state

    @cached_property
    def truth(self) -> Truth:
        """The secrets, and their exact state under the protocol's own model."""
        grid, model = self.grid, self.protocol.model
        state = self.newton if model == "ac" else reference(grid.network, model, grid.sbus)
        return Truth(salt=os.urandom(32), case=grid.name, draw=self.options.draw, **state._asdict())

    def forecast(self) -> float:
        """Roughly how many messages the run will take."""
        if self.protocol.forecast:
            return self.protocol.forecast(self.nominal, self.settings)
        return 2 * sum(len(party.peers) for party in self.parties)


def prepare(protocol: str | Protocol, case: Case, options: Options) -> Setup:
    chosen, channel = registry.find(Protocol, protocol), find_channel(options.channel)
    settings, channel_settings = parse(options.settings, chosen.settings, channel.settings)
    _check_options(chosen, options)
    _check_engine(chosen, channel, settings, options)
    _check_grid(chosen, nominal := load_case(case))
    if chosen.uses_areas:
        nominal = replace(nominal, areas=choose_areas(nominal, options.areas))
    grid = nominal if options.draw is None else drawn(nominal, options.draw, options.snapshots)
    if options.events is None:
        parties = chosen.plan(grid, settings)
    else:
        staged = stages(grid, options.events)
        parties = _with_events([(when, chosen.plan(then, settings)) for when, then in staged])
        grid, nominal = staged[-1][1], stages(nominal, options.events)[-1][1]
    _check_parties(chosen.name, parties)
    if options.record_links is not None:
        parse_links(parties, options.record_links)
    return Setup(
        protocol=chosen,
        options=options,
        settings=settings,
        channel=channel,
        channel_settings=channel_settings,
        nominal=nominal,
        grid=grid,
        parties=parties,
    )


def _with_events(plans: list[tuple[int, Sequence[Party]]]) -> list[Party]:
    """A party is told of an event only if its own input changes. Links last for the whole run."""
    parties = []
    for versions in zip(*(plan for _, plan in plans), strict=True):
        events = [
            (when, new.input)
            for (when, _), old, new in zip(plans[1:], versions, versions[1:], strict=False)
            if pack(old.input) != pack(new.input)
        ]
        peers = dict.fromkeys(peer for version in versions for peer in version.peers)
        parties.append(replace(versions[0], peers=list(peers), events=events))
    return parties


def _check_grid(protocol: Protocol, grid: Grid) -> None:
    if protocol.grids == "coupled" and not grid.operators:
        raise InputError("the protocol needs a coupled system, such as tang-a1")
    if protocol.grids == "single" and grid.operators:
        raise InputError("the protocol needs a single grid, not a coupled system")
    if protocol.grids == "any" and (grid.opaque or grid.tap_changers):
        raise InputError("the protocol cannot model tap changers or an OpenDSS feeder")


def _check_options(protocol: Protocol, options: Options) -> None:
    it = f"the protocol {protocol.name}"
    faults = {
        f"{it} has no areas": options.areas is not None and not protocol.uses_areas,
        f"{it} takes no events": options.events is not None and not protocol.uses_events,
        f"{it} takes one load snapshot": options.snapshots != 1 and not protocol.uses_snapshots,
        "snapshots must be at least 1": options.snapshots < 1,
        "several snapshots need a draw that makes their loads": options.snapshots > 1
        and options.draw is None,
        "history cannot be negative": options.history < 0,
    }
    if found := [fault for fault, holds in faults.items() if holds]:
        raise InputError(found[0])


def _check_engine(protocol: Protocol, channel: Channel, settings: Any, options: Options) -> None:
    if options.engine not in ENGINES:
        raise unknown("engine", options.engine, ENGINES)
    if options.engine == "messages":
        if options.record is not None or options.record_links is not None:
            raise InputError(
                "the message engine logs everything; only the compiled one records a choice"
            )
    elif not protocol.compiled:
        raise InputError(f"the protocol {protocol.name} has no compiled engine")
    elif channel.overhead is None or getattr(settings, "summed", False):
        raise InputError(
            "the compiled engine runs over plain or aead, with messages as the paper has them"
        )
    Recorded.parse(options.record or "last")


def _check_parties(protocol: str, parties: Sequence[Party]) -> None:
    by_name = {party.name: party for party in parties}
    if len({os.path.normcase(file_name(name)) for name in by_name}) < len(parties):
        raise InputError(f"two parties of {protocol} have the same name")
    links = {(party.name, peer) for party in parties for peer in party.peers}
    for name, peer in sorted(links):
        if peer == name or (peer, name) not in links:
            raise InputError(f"in {protocol}, {name} lists {peer} as a peer, but not the reverse")
    for name, party in by_name.items():
        if name == EAVESDROPPER or "," in name:
            raise InputError(f"{protocol} cannot name a party {name!r}")
        if party.host and (party.host not in party.peers or by_name[party.host].host):
            raise InputError(
                f"the host of {name} must be a neighbour with its own computer, not {party.host}"
            )
