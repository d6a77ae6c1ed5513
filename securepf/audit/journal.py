"""Writing one party's two logs as the run goes."""

from collections.abc import Callable
from hashlib import sha256
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec.structs import astuple, replace

from securepf.audit import records
from securepf.audit.folder import file_name, owner_only
from securepf.audit.records import (
    OVERHEAD,
    TAG_SIZE,
    Batch,
    Clear,
    Frame,
    Head,
    Opening,
    Received,
    Sent,
    Status,
    encode,
    frame_digest,
)
from securepf.parties.link import Envelope, Witness

_RECORDS_PER_BATCH = 16  # few enough to be encoded while they are still in the processor's cache
_BYTES_PER_HEAD = 1 << 16  # of the private log between signatures: about 1,000 short messages


class Chain:
    """A log being written. No file stays open, since a run may have thousands of parties."""

    def __init__(self, path: Path, manifest_digest: bytes, private: bool) -> None:
        self._path = path
        self._opener = owner_only if private else None
        self.hash = records.first_hash(manifest_digest, path)
        self.records = 0
        self.unwritten = bytearray()
        self.batch: list[Opening | Sent | Received | Frame | Clear] = []

    def close_batch(self) -> None:
        if self.batch:
            self.add(Batch(self.batch))
            self.records += len(self.batch)
            self.batch.clear()

    def add(self, entry: Batch | Head) -> None:
        body = encode(entry)
        self.hash = chain = sha256(self.hash + body).digest()
        self.unwritten += len(body).to_bytes(4) + body + chain[:TAG_SIZE]

    def write(self) -> None:
        with open(self._path, "ab", opener=self._opener) as file:
            file.write(self.unwritten)
        self.unwritten.clear()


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
        self._failure: OSError | None = None
        self._private.batch.append(opening)
        self.sign("running")

    def sent(self, envelope: Envelope, payload: bytes, lost: bool) -> None:
        _, peer, seq, depth, frame, local = astuple(envelope)
        if not local:
            self._wire.batch.append(Frame(peer, seq, depth, frame, lost))
        digest = b"" if frame is payload else frame_digest(frame, payload)
        self._private.batch.append(Sent(peer, seq, depth, payload, digest, lost, local))
        self.grew(OVERHEAD + len(frame))

    def received(self, envelope: Envelope, payload: bytes) -> None:
        peer, _, seq, depth, frame, _ = astuple(envelope)
        digest = b"" if frame is payload else frame_digest(frame, payload)
        self._private.batch.append(Received(peer, seq, depth, payload, digest))
        self.grew(OVERHEAD + len(frame))

    def copy(self, entry: Sent | Received | Frame) -> None:
        """Add a record of another folder's logs."""
        chain = self._wire if isinstance(entry, Frame) else self._private
        chain.batch.append(entry)

    def keepers(self, on_wire: bool) -> list[Callable[[Clear], None]]:
        return [chain.batch.append for chain in (self._private, self._wire)[: 1 + on_wire]]

    def grew(self, size: int) -> None:
        self._unsigned += size
        if self._unsigned > _BYTES_PER_HEAD:
            self.sign("running")
        elif len(self._private.batch) > _RECORDS_PER_BATCH:
            self._private.close_batch()
            self._wire.close_batch()

    def sign(self, status: Status) -> bytes:
        """Write out both logs under a new head, and return the hash that now covers them."""
        if self._failure:  # records are missing, so no later head could be true
            raise self._failure
        self._unsigned = 0
        self._private.close_batch()
        self._wire.close_batch()
        head = Head(status, self._private.records, self._private.hash)
        self._wire.add(replace(head, signature=self._key.sign(head.statement(self._wire.hash))))
        try:
            self._private.write()  # first, so that no head on disk covers records that are not
            self._wire.write()
        except OSError as error:
            self._failure = error
            raise
        return self._wire.hash
