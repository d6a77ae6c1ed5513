"""Everything that decides a run, checked before anything is written."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from securepf import registry
from securepf.audit.folder import file_name
from securepf.audit.manifest import Truth
from securepf.audit.threat import EAVESDROPPER
from securepf.channels import find_channel
from securepf.channels.base import Channel
from securepf.errors import InputError
from securepf.grid.areas import AreaChoice, choose_areas
from securepf.grid.cases import Case, load_case
from securepf.grid.model import Grid
from securepf.runtime.party import Party, Protocol
from securepf.runtime.settings import parse
from securepf.solvers.reference import Reference, reference
from securepf.study.prior import drawn


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    protocol: Protocol
    settings: Any
    channel: Channel
    channel_settings: Any
    nominal: Grid
    grid: Grid  # with the secrets of this run
    draw: int | None
    parties: Sequence[Party]

    @cached_property
    def newton(self) -> Reference:
        return reference(
            self.grid.network, "ac", self.grid.sbus, (self.grid.start_vm, self.grid.start_va)
        )

    @cached_property
    def truth(self) -> Truth:
        """The secrets, and their exact state under the protocol's own model."""
        grid = self.grid
        state = (
            self.newton if self.protocol.model == "ac" else reference(grid.network, "dc", grid.sbus)
        )
        return Truth(salt=os.urandom(32), case=grid.name, draw=self.draw, **state._asdict())

    def forecast(self) -> float:
        """Roughly how many messages the run will take."""
        if self.protocol.forecast:
            return self.protocol.forecast(self.nominal, self.settings)
        return 2 * sum(len(party.peers) for party in self.parties)


def prepare(
    protocol: str | Protocol,
    case: Case,
    channel: str = "plain",
    areas: AreaChoice = None,
    draw: int | None = None,
    snapshots: int = 1,
    settings: Mapping[str, object] | None = None,
) -> Setup:
    chosen, carrier = registry.find(Protocol, protocol), find_channel(channel)
    own, channel_settings = parse(settings or {}, chosen.settings, carrier.settings)
    if areas is not None and not chosen.uses_areas:
        raise InputError(f"the protocol {chosen.name} has no areas")
    if snapshots != 1 and not chosen.uses_snapshots:
        raise InputError(f"the protocol {chosen.name} takes one load snapshot")
    if snapshots < 1 or (snapshots > 1 and draw is None):
        raise InputError("snapshots must be 1, or more together with a draw that makes their loads")
    nominal = load_case(case)
    if chosen.uses_areas:
        nominal = replace(nominal, areas=choose_areas(nominal, areas))
    grid = nominal if draw is None else drawn(nominal, draw, snapshots)
    parties = chosen.plan(grid, own)
    _check(chosen.name, parties)
    return Setup(
        protocol=chosen,
        settings=own,
        channel=carrier,
        channel_settings=channel_settings,
        nominal=nominal,
        grid=grid,
        draw=draw,
        parties=parties,
    )


def _check(protocol: str, parties: Sequence[Party]) -> None:
    peers = {party.name: set(party.peers) for party in parties}
    if len({os.path.normcase(file_name(name)) for name in peers}) < len(parties):
        raise InputError(f"two parties of {protocol} have the same name")
    for name, others in peers.items():
        if name == EAVESDROPPER or "," in name:
            raise InputError(f"{protocol} cannot name a party {name!r}")
        for peer in others:
            if peer == name or name not in peers.get(peer, ()):
                raise InputError(
                    f"in {protocol}, {name} lists {peer} as a peer, but not the reverse"
                )
