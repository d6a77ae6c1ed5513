"""Giving parties their keys and links, for a real run or a replay."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from securepf.channels.base import Channel
from securepf.channels.defences import Defences, noise_source
from securepf.parties.codec import Record, copied
from securepf.parties.link import Endpoint, Link, Observer, Post, Witness, hang_up
from securepf.parties.party import Party, housemates
from securepf.parties.randomness import Random
from securepf.transports.simulator import Simulator


@dataclass(frozen=True, kw_only=True)
class Seat:
    """All that makes one party's link, under any transport."""

    name: str
    channel: Channel
    settings: Any  # the channel's
    private_key: bytes
    public_keys: Mapping[str, bytes]  # of its peers, in their order
    local: frozenset[str]
    events: Sequence[tuple[int, Record]]
    random: Random
    public_key_of: Callable[[str], bytes]  # a peer's, for `random_with`

    def endpoint(self) -> Endpoint:
        return self.channel.endpoint(self.settings, self.name, self.private_key, self.public_keys)

    def link(
        self,
        post: Post,
        witness: Witness | None,
        observer: Observer | None,
        defences: Defences,
        seed: int | None,
        noise_from_link: bool = False,
    ) -> Link:
        """Noise on messages comes from the `seed`, or else from `link.random` if asked."""
        peers = list(self.public_keys)
        link = self.channel.link(
            self.name, peers, post, self.endpoint(), witness, self.events, self.local, observer
        )
        link.random, link.public_key_of = self.random, self.public_key_of
        if defences.blur:
            gauss = self.random.normal if noise_from_link else noise_source(seed, self.name).gauss
            link.distortions.append(defences.distortion(gauss))
        return link


class Wiring:
    """New keys for all parties, and a seat for each."""

    def __init__(
        self,
        parties: Sequence[Party],
        channel: Channel,
        settings: Any,
        random: Callable[[str], Random] = lambda name: Random(),
    ) -> None:
        self._parties = parties
        self.keys = {party.name: channel.keygen(settings, party) for party in parties}
        local = housemates(parties)
        randoms = {party.name: random(party.name) for party in parties}
        self.seats = {
            party.name: Seat(
                name=party.name,
                channel=channel,
                settings=settings,
                private_key=self.keys[party.name].private,
                public_keys={peer: self.keys[peer].public for peer in party.peers},
                local=local[party.name],
                events=[(iteration, copied(changed)) for iteration, changed in party.events],
                random=randoms[party.name],
                public_key_of=lambda peer: randoms[peer].public_key,
            )
            for party in parties
        }

    def simulate(
        self,
        simulator: Simulator,
        witness: Callable[[str], Witness | None],
        defences: Defences,
        seed: int | None,
        observer: Observer | None = None,
        noise_from_link: bool = False,
    ) -> Mapping[str, Any]:
        links = {
            name: seat.link(
                simulator.post, witness(name), observer, defences, seed, noise_from_link
            )
            for name, seat in self.seats.items()
        }
        simulator.connect(links)
        tasks = {p.name: p.program(copied(p.input), links[p.name]) for p in self._parties}
        try:
            return simulator.run(tasks, links)
        finally:
            for link in links.values():
                hang_up(link)
