"""All that an adversary has. This module never opens `truth/`."""

from collections import defaultdict, deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from msgspec import msgpack

from securepf.arrays import Bools, Complexes, Ints
from securepf.audit.folder import RunFolder
from securepf.audit.manifest import Member
from securepf.audit.threat import Threat
from securepf.audit.transcript import Seen, opening, seen
from securepf.audit.verify import check
from securepf.errors import InputError
from securepf.grid.model import Network, specified
from securepf.solvers.reference import Model

RESOLUTION = 1e-6
_ROUNDING_MARGIN = 100  # rounded numbers show false rank unless the resolution is well above


@dataclass(frozen=True, eq=False, kw_only=True)
class View:
    """Arrays are in per unit and follow `buses`. What the adversary does not know is None."""

    protocol: str
    model: Model
    settings: Mapping[str, Any]
    resolution: float  # a smaller change in a message counts as unseen
    base_mva: float
    buses: Ints
    kinds: Ints  # PQ, PV or REF, which is always known
    parties: Mapping[str, Member]  # the public roster: each party's `peers` and `buses`
    inputs: Mapping[str, Mapping[str, Any]]  # of the adversary's own parties
    own: Mapping[int, complex]  # their specified injections, by position
    network: Network | None
    zeros: Ints | None
    nominal: Complexes | None
    transcript: Callable[[], Iterator[Seen]]

    @cached_property
    def position(self) -> dict[int, int]:
        """Bus number to position."""
        return {bus: i for i, bus in enumerate(self.buses.tolist())}

    @cached_property
    def specified(self) -> Bools:
        """Which of all P, then all Q, are secrets that a party holds, and not results."""
        return specified(self.kinds)

    def positions_of(self, party: str) -> list[int]:
        return [self.position[bus] for bus in self.parties[party].buses]

    def messages(self, kind: str) -> Iterator[Seen]:
        """The readable messages of a kind. Those of one link come in the order sent."""
        return (message for message in self.transcript() if message.kind == kind)

    def first(self, kind: str) -> list[Seen]:
        """The first such message on each link."""
        links: dict[tuple[str, str], Seen] = {}
        for message in self.messages(kind):
            links.setdefault((message.sender, message.receiver), message)
        return list(links.values())

    def last(self, kind: str, count: int = 1) -> dict[str, list[Seen]]:
        """For each sender, its last `count` such messages on the link that carried its last."""
        links: dict[tuple[str, str], deque[Seen]] = defaultdict(lambda: deque(maxlen=count))
        for message in self.messages(kind):
            links[message.sender, message.receiver].append(message)
        by_round = sorted(links.values(), key=lambda tail: tail[-1].round)
        return {tail[-1].sender: list(tail) for tail in by_round}


def view_of(folder: RunFolder, threat: Threat) -> View:
    """Verify the logs that the adversary holds, and give it no others."""
    run, knowledge = folder.manifest, folder.manifest.knowledge
    if threat.parties and not (folder.path / "parties").is_dir():
        raise InputError(f"{folder.path} has no parties/, which an attack by a party needs")
    check(folder, threat.parties, every_wire=threat.eavesdrops)
    openings = {party: opening(folder, party) for party in threat.parties}
    position = knowledge.network.positions()
    taps = threat.taps if threat.eavesdrops else None
    return View(
        protocol=run.protocol,
        model=run.model,
        settings=run.settings,
        resolution=max(RESOLUTION, _ROUNDING_MARGIN * run.precision),
        base_mva=knowledge.network.base_mva,
        buses=knowledge.network.buses,
        kinds=knowledge.network.kinds,
        parties={party.name: party for party in run.parties},
        inputs={party: msgpack.decode(first.input) for party, first in openings.items()},
        own={
            position[bus]: complex(*injection)
            for party, first in openings.items()
            for bus, injection in zip(folder.member(party).buses, first.injections, strict=True)
        },
        network=knowledge.network if "network" in threat.knows else None,
        zeros=knowledge.zeros if "zeros" in threat.knows else None,
        nominal=knowledge.nominal if "nominal" in threat.knows else None,
        transcript=lambda: seen(folder, threat.parties, taps),
    )
