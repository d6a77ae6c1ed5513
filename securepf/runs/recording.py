"""Giving a run its folder, keys and logs."""

from collections.abc import Mapping
from hashlib import sha256
from pathlib import Path

import numpy as np
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey

import securepf
from securepf import registry
from securepf.audit.folder import RunFolder
from securepf.audit.journal import Journal
from securepf.audit.manifest import Manifest, Member, Scenario, Source
from securepf.audit.records import Opening, Status
from securepf.grid.model import specified
from securepf.parties.codec import pack, plain
from securepf.parties.party import Party
from securepf.problems.secrets import LOAD, powers_of
from securepf.runs.setup import Setup
from securepf.transports.wiring import Wiring


class Recording:
    def __init__(self, setup: Setup, path: Path, truth: bytes) -> None:
        self._setup = setup
        self.wiring = Wiring(setup.parties, setup.channel, setup.channel_settings)
        self.signers = {party.name: Ed25519PrivateKey.generate() for party in setup.parties}
        keys = {
            name: (signer.public_key().public_bytes_raw(), self.wiring.keys[name].public)
            for name, signer in self.signers.items()
        }
        self.folder = RunFolder.create(path, manifest_of(setup, keys, truth), truth)
        self.journals: dict[str, Journal] = {}
        self.last_hashes: list[bytes] = []  # from parties that kept their own journals
        clean = setup.grid.sbus
        noise = setup.used.sbus - setup.grid.sbus
        own = np.column_stack([clean.real, clean.imag, noise.real, noise.imag]).tolist()
        self.injections = dict(zip(setup.grid.network.buses.tolist(), own, strict=True))
        self._point = setup.problem.split(setup.grid)

    def secrets_of(self, party: Party) -> tuple[float, ...]:
        layout = self._setup.problem.layout
        return tuple(self._point[layout.secret & layout.held_by(party.buses)].tolist())

    def open_journals(self) -> None:
        """For each party that has no log yet."""
        for party in self._setup.parties:
            name, folder = party.name, self.folder
            if folder.private_log(name).exists():
                continue
            own = [self.injections[bus] for bus in party.buses]
            seat = self.wiring.seats[name]
            keys = seat.private_key, seat.random.key
            opening = Opening.salted(pack(party.input), own, *keys, self.secrets_of(party))
            key = self.signers[name]
            self.journals[name] = Journal(folder.path, folder.digest, name, key, opening)

    def close(self, status: Status) -> str:
        """Sign every log for the last time, and return the run's fingerprint."""
        signed = [journal.sign(status) for journal in self.journals.values()]
        return self.folder.fingerprint(signed or self.last_hashes)


def manifest_of(
    setup: Setup, keys: Mapping[str, tuple[bytes, bytes]] | None = None, truth: bytes = b""
) -> Manifest:
    """`keys` has each party's public keys, for signing and for the channel. A run that is only
    replayed needs none."""
    grid, public = setup.grid, setup.problem.public
    members = (
        Member(
            party.name,
            tuple(party.peers),
            tuple(party.buses),
            party.outputs,
            party.host,
            *(keys[party.name] if keys else (b"", b"")),
            party.learns is not None,
        )
        for party in setup.parties
    )
    scenario = Scenario(
        protocol=setup.protocol.name,
        settings=plain(setup.settings),
        channel=setup.channel.name,
        channel_settings=plain(setup.channel_settings),
        network=public.network,
        areas=public.areas,
        operators=public.operators,
        secrets=public.secrets,
        snapshots=public.snapshots,
        generation=public.generation,
        load=public.load,
        problem=public.problem,
        generators=public.generators,
        probe=setup.options.probe,
        plugin=Source(*source) if (source := registry.source_of(setup.protocol)) else None,
    )
    idle = (grid.sbus == 0) & specified(grid.network.kinds)[: len(grid.network)]
    if LOAD in public.secrets:
        idle &= grid.load == 0
    return Manifest(
        version=securepf.__version__,
        scenario=scenario,
        model=setup.protocol.model,
        encrypted=setup.channel.encrypted,
        precision=setup.precision,
        insecure=bool(setup.paillier and setup.paillier.weakness()),
        modelled=setup.mode == "modelled",
        defences=plain(setup.defences),
        input_noise=setup.defences.input_noise_mw / grid.network.base_mva,
        blur=setup.defences.blur,
        partial=setup.options.engine == "compiled",
        unrepeatable=setup.unrepeatable,
        parties=tuple(members),
        zeros=np.flatnonzero(idle),
        signs=np.sign(powers_of(public, grid)).astype(int),
        expectation=setup.expectation,
        size=setup.size,
        truth_digest=sha256(truth).digest(),
    )
