"""Who takes part in a run: a protocol's parties, with their events, a probe and a channel's own."""

import os
from collections.abc import Sequence
from dataclasses import replace

from msgspec import Struct

from securepf import registry
from securepf.audit.folder import file_name
from securepf.audit.threat import EAVESDROPPER
from securepf.channels.base import Channel
from securepf.errors import InputError, unknown
from securepf.grid.model import Grid, Network
from securepf.parties.codec import pack
from securepf.parties.mistakes import defining_place, unsendable_field
from securepf.parties.party import Party, Probe, Protocol
from securepf.problems.declared import learnt
from securepf.solvers.optimal import POWER_FLOW


def as_run(
    parties: Sequence[Party], protocol: Protocol, channel: Channel, probe: str | None
) -> Sequence[Party]:
    """With an active adversary in its party's place, and with the channel's own parties."""
    if probe is not None:
        if probe not in (names := [party.name for party in parties]):
            raise unknown("party", probe, names)
        lying = _probe_for(protocol).replace
        parties = [lying(party) if party.name == probe else party for party in parties]
    return channel.with_helpers(parties) if channel.with_helpers else parties


def _probe_for(protocol: Protocol) -> Probe:
    """A user's own comes before a built-in one, and then the first by name."""
    probes = [one for one in registry.available(Probe).values() if protocol.name in one.protocols]
    if not probes:
        raise InputError(f"there is no probe for the protocol {protocol.name}")
    return min(probes, key=registry.is_built_in)


def with_events(plans: list[tuple[int, Sequence[Party]]]) -> list[Party]:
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


def check_parties(protocol: Protocol, parties: Sequence[Party], grid: Grid) -> None:
    try:
        _check_links(protocol.name, parties)
        _check_inputs(parties)
        _check_names(parties, grid.network)
        if protocol.problem == POWER_FLOW and any(
            party.outputs.prices or party.outputs.generation for party in parties
        ):
            raise InputError(
                f"{protocol.name} has prices or generation among its outputs, which a power flow "
                'lacks; give it problem="dispatch" or problem="dc-opf"'
            )
        if not (protocol.assemble or any(party.learns for party in parties)):
            raise InputError(
                f"{protocol.name} has no `assemble`, so some party must say what it `learns`"
            )
    except InputError as error:
        raise InputError(f"{error}{defining_place(protocol.plan)}") from error
    for learns, name in {party.learns: party.name for party in parties if party.learns}.items():
        learnt(name, learns, grid)


def _check_names(parties: Sequence[Party], network: Network) -> None:
    """An output that names nothing would silently lower the party's floor."""
    buses, branches = set(network.buses.tolist()), set(network.branches.row.tolist())
    for party in parties:
        named = {
            "holds bus": (party.buses, buses),
            "has a right to the voltage of bus": (party.outputs.voltages, buses),
            "has a right to the injection of bus": (party.outputs.injections, buses),
            "has a right to the flow on branch": (party.outputs.flows, branches),
            "has a right to the price at bus": (party.outputs.prices, buses),
            "has a right to the generation at bus": (party.outputs.generation, buses),
        }
        for what, (labels, present) in named.items():
            if missing := set(labels) - present:
                raise InputError(f"{party.name} {what} {min(missing)}, which is not in service")


def _check_inputs(parties: Sequence[Party]) -> None:
    """One of each class, since there may be thousands."""
    for party in {type(party.input): party for party in parties}.values():
        if not isinstance(party.input, Struct):
            kind = type(party.input).__name__
            raise InputError(f"the input of {party.name} must be a Record, and is a {kind}")
        if fault := unsendable_field(party.input):
            raise InputError(f"in the input of {party.name}, {fault}")


def _check_links(protocol: str, parties: Sequence[Party]) -> None:
    by_name = {party.name: party for party in parties}
    if len({os.path.normcase(file_name(name)) for name in by_name}) < len(parties):
        raise InputError(f"two parties of {protocol} have the same name")
    links = {(party.name, peer) for party in parties for peer in party.peers}
    for name, peer in sorted(links):
        if peer == name or peer not in by_name:
            raise InputError(
                f"in {protocol}, {name} lists {peer} as a peer, which is no other party"
            )
        if (peer, name) not in links:
            raise InputError(f"in {protocol}, {name} lists {peer} as a peer, but not the reverse")
    for name, party in by_name.items():
        if name == EAVESDROPPER or "," in name:
            raise InputError(f"{protocol} cannot name a party {name!r}")
        if party.host and (party.host not in party.peers or by_name[party.host].host):
            raise InputError(f"the host of {name} must be a neighbour with its own computer")
