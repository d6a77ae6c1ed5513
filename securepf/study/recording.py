"""Giving a run its folder, keys and logs."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import securepf
from securepf.audit.folder import RunFolder
from securepf.audit.journal import Journal
from securepf.audit.manifest import Knowledge, Manifest, Member
from securepf.audit.records import Status
from securepf.grid.model import specified
from securepf.runtime.codec import copied, pack, plain
from securepf.runtime.link import Endpoint, Envelope, Link, Observer
from securepf.runtime.party import Party, housemates
from securepf.study.setup import Setup


class Recording:
    def __init__(self, setup: Setup, path: Path, truth: bytes) -> None:
        self._setup, self._local = setup, housemates(setup.parties)
        self._keys = {p.name: setup.channel.keygen(setup.channel_settings) for p in setup.parties}
        signers = {party.name: Ed25519PrivateKey.generate() for party in setup.parties}
        self.folder = RunFolder.create(path, self._manifest(signers, truth), truth)
        sbus = dict(zip(setup.grid.network.buses.tolist(), setup.grid.sbus.tolist(), strict=True))
        self.journals = {
            party.name: Journal(
                self.folder,
                party.name,
                signers[party.name],
                pack(party.input),
                [(sbus[bus].real, sbus[bus].imag) for bus in party.buses],
                self._keys[party.name].private,
            )
            for party in setup.parties
        }

    def endpoint(self, party: Party) -> Endpoint:
        setup, publics = self._setup, {peer: self._keys[peer].public for peer in party.peers}
        private = self._keys[party.name].private
        return setup.channel.endpoint(setup.channel_settings, party.name, private, publics)

    def link(
        self, party: Party, post: Callable[[Envelope], bool], observer: Observer | None
    ) -> Link:
        events = [(iteration, copied(changed)) for iteration, changed in party.events]
        ends = self.endpoint(party), self.journals[party.name]
        return Link(party.name, party.peers, post, *ends, events, self._local[party.name], observer)

    def close(self, status: Status) -> str:
        """Sign every log for the last time, and return the run's fingerprint."""
        return self.folder.fingerprint([journal.sign(status) for journal in self.journals.values()])

    def _manifest(self, signers: dict[str, Ed25519PrivateKey], truth: bytes) -> Manifest:
        setup, network, nominal = self._setup, self._setup.grid.network, self._setup.nominal.sbus
        members = (
            Member(
                party.name,
                tuple(party.peers),
                tuple(party.buses),
                party.outputs,
                party.host,
                signers[party.name].public_key().public_bytes_raw(),
                self._keys[party.name].public,
            )
            for party in setup.parties
        )
        zeros = np.flatnonzero((setup.grid.sbus == 0) & specified(network.kinds)[: len(network)])
        return Manifest(
            version=securepf.__version__,
            protocol=setup.protocol.name,
            model=setup.protocol.model,
            settings=plain(setup.settings),
            channel=setup.channel.name,
            channel_settings=plain(setup.channel_settings),
            encrypted=setup.channel.encrypted,
            precision=setup.channel.precision(setup.channel_settings),
            insecure=bool(setup.channel.weakness(setup.channel_settings)),
            partial=setup.options.engine == "compiled",
            parties=tuple(members),
            knowledge=Knowledge(network, zeros, None if setup.options.draw is None else nominal),
            truth_digest=sha256(truth).digest(),
        )
