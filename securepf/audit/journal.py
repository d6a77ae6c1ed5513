"""Writing one party's two logs as the run goes."""

import os
from hashlib import sha256
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import structs

from securepf.audit import records
from securepf.audit.folder import RunFolder, owner_only
from securepf.audit.records import TAG_SIZE, Entry, Head, Opening, Status, encode, frame_digest
from securepf.runtime.link import Envelope, Witness

_BYTES_PER_HEAD = 1 << 15  # of the private log: a few hundred short messages


class Chain:
    """A log being written. No file stays open, since a run may have thousands of parties."""

    def __init__(self, path: Path, manifest_digest: bytes, private: bool) -> None:
        self._path, self._opener = path, owner_only if private else None
        self.hash, self.records = records.first_hash(manifest_digest, path), 0
        self.unwritten = bytearray()

    def append(self, entry: Entry) -> None:
        body = encode(entry)
        self.hash = sha256(self.hash + body).digest()
        self.unwritten += len(body).to_bytes(4) + body + self.hash[:TAG_SIZE]
        self.records += 1

    def flush(self) -> None:
        with open(self._path, "ab", opener=self._opener) as file:
            file.write(self.unwritten)
        self.unwritten.clear()


class Journal(Witness):
    def __init__(
        self,
        folder: RunFolder,
        party: str,
        signing_key: Ed25519PrivateKey,
        own_input: bytes,
        injections: list[tuple[float, float]],
        channel_key: bytes,
    ) -> None:
        self._key = signing_key
        self._wire = Chain(folder.wire_log(party), folder.digest, private=False)
        self._private = Chain(folder.private_log(party), folder.digest, private=True)
        self._private.append(Opening(os.urandom(32), own_input, injections, channel_key))
        self.sign("running")

    def sent(self, envelope: Envelope, payload: bytes, lost: bool) -> None:
        e = envelope
        if not e.local:
            self._wire.append(records.Frame(e.receiver, e.seq, e.round, e.frame, lost))
        digest = frame_digest(e.frame, payload)
        self._note(records.Sent(e.receiver, e.seq, e.round, payload, digest, lost, e.local))

    def received(self, envelope: Envelope, payload: bytes) -> None:
        e = envelope
        digest = frame_digest(e.frame, payload)
        self._note(records.Received(e.sender, e.seq, e.round, payload, digest))

    def _note(self, entry: Entry) -> None:
        self._private.append(entry)
        if len(self._private.unwritten) > _BYTES_PER_HEAD:
            self.sign("running")

    def sign(self, status: Status) -> bytes:
        """Write out both logs under a new head, and return the hash that now covers them."""
        head = Head(status, self._private.records, self._private.hash)
        signature = self._key.sign(head.statement(self._wire.hash))
        self._wire.append(structs.replace(head, signature=signature))
        self._private.flush()  # first, so that no head on disk covers records that are not
        self._wire.flush()
        return self._wire.hash
