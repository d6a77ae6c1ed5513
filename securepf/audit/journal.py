"""Writing one party's two logs as the run goes."""

from hashlib import sha256
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import astuple, replace

from securepf.audit import records
from securepf.audit.folder import file_name, owner_only
from securepf.audit.records import (
    TAG_SIZE,
    Entry,
    Frame,
    Head,
    Opening,
    Received,
    Sent,
    Status,
    encode,
    frame_digest,
)
from securepf.runtime.link import Envelope, Witness

_BYTES_PER_HEAD = 1 << 16  # of the private log: about a thousand short messages
_RECORD = 32  # bytes around a payload, roughly


class Chain:
    """A log being written. No file stays open, since a run may have thousands of parties."""

    def __init__(self, path: Path, manifest_digest: bytes, private: bool) -> None:
        self._path, self._opener = path, owner_only if private else None
        self.hash, self.records = records.first_hash(manifest_digest, path), 0

    def write(self, entries: list[Entry]) -> None:
        chain, pieces = self.hash, list[bytes]()
        for body in map(encode, entries):
            chain = sha256(chain + body).digest()
            pieces += (len(body).to_bytes(4), body, chain[:TAG_SIZE])
        with open(self._path, "ab", opener=self._opener) as file:
            file.write(b"".join(pieces))
        self.hash, self.records = chain, self.records + len(entries)


class Journal(Witness):
    def __init__(
        self,
        folder: Path,
        digest: bytes,
        party: str,
        signing_key: Ed25519PrivateKey,
        opening: Opening,
    ) -> None:
        self._key = signing_key
        self._wire = Chain(folder / "wire" / file_name(party), digest, private=False)
        self._private = Chain(folder / "parties" / file_name(party), digest, private=True)
        self._frames: list[Entry] = []
        self._notes: list[Entry] = [opening]
        self.sign("running")

    def sent(self, envelope: Envelope, payload: bytes, lost: bool) -> None:
        _, peer, seq, depth, frame, local = astuple(envelope)
        if not local:
            self._frames.append(Frame(peer, seq, depth, frame, lost))
        digest = b"" if frame is payload else frame_digest(frame, payload)
        self._notes.append(Sent(peer, seq, depth, payload, digest, lost, local))
        self._room -= len(frame) + _RECORD
        if self._room < 0:
            self.sign("running")

    def received(self, envelope: Envelope, payload: bytes) -> None:
        peer, _, seq, depth, frame, _ = astuple(envelope)
        digest = b"" if frame is payload else frame_digest(frame, payload)
        self._notes.append(Received(peer, seq, depth, payload, digest))
        self._room -= len(frame) + _RECORD
        if self._room < 0:
            self.sign("running")

    def sign(self, status: Status) -> bytes:
        """Write out both logs under a new head, and return the hash that now covers them."""
        notes, frames, self._notes, self._frames = self._notes, self._frames, [], []
        self._room = _BYTES_PER_HEAD
        self._private.write(notes)  # first, so that no head on disk covers records that are not
        self._wire.write(frames)
        head = Head(status, self._private.records, self._private.hash)
        self._wire.write([replace(head, signature=self._key.sign(head.statement(self._wire.hash)))])
        return self._wire.hash
