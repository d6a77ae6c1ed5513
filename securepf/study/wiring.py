"""Giving parties their keys and links, for a real run or a replay."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from securepf.channels.base import Channel
from securepf.channels.defences import Defences, noise_source
from securepf.runtime.codec import copied
from securepf.runtime.link import Endpoint, Link, Observer, Post, Witness
from securepf.runtime.party import Party, housemates
from securepf.runtime.simulator import Simulator


class Wiring:
    def __init__(self, parties: Sequence[Party], channel: Channel, settings: Any) -> None:
        self.parties, self._channel, self._settings = parties, channel, settings
        self.keys = {party.name: channel.keygen(settings, party) for party in parties}
        self.local = housemates(parties)

    def endpoint(self, party: Party) -> Endpoint:
        publics = {peer: self.keys[peer].public for peer in party.peers}
        return self._channel.endpoint(
            self._settings, party.name, self.keys[party.name].private, publics
        )

    def simulate(
        self,
        simulator: Simulator,
        witness: Callable[[str], Witness],
        defences: Defences,
        seed: int | None,
        observer: Observer | None = None,
    ) -> Mapping[str, Any]:
        links = {
            party.name: connect(
                self._channel,
                party,
                simulator.post,
                self.endpoint(party),
                witness(party.name),
                self.local[party.name],
                observer,
                defences,
                seed,
            )
            for party in self.parties
        }
        tasks = {p.name: p.program(copied(p.input), links[p.name]) for p in self.parties}
        return simulator.run(tasks, links)


def connect(
    channel: Channel,
    party: Party,
    post: Post,
    endpoint: Endpoint,
    witness: Witness,
    local: frozenset[str],
    observer: Observer | None,
    defences: Defences,
    seed: int | None,
) -> Link:
    events = [(iteration, copied(changed)) for iteration, changed in party.events]
    link = channel.link(party.name, party.peers, post, endpoint, witness, events, local, observer)
    if defences.blur:
        link.distortions.append(defences.distortion(noise_source(seed, party.name)))
    return link
