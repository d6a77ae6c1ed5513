"""What the logs hold, and the hash chain that binds them.

A log is a sequence of `length (4 bytes) | body (MessagePack) | tag (8 bytes)`. A body is one record
or, since format 2, a batch of them. The chain's hash after a body is SHA-256 of the hash before it
and the body. The tag is the start of that hash, and only serves to say where a log was changed:
what proves a log are the signed heads.
"""

import os
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Literal

from msgspec import Struct, msgpack, structs

from securepf.audit.folder import file_name
from securepf.errors import LogError
from securepf.parties.codec import MALFORMED

TAG_SIZE = 8
OVERHEAD = 32  # bytes of a record, roughly, beside its payload
LARGEST_RECORD = 1 << 29
_BLOCK = 1 << 15

Status = Literal["running", "complete", "aborted"]


class _Entry(Struct, frozen=True, array_like=True, gc=False, forbid_unknown_fields=True):
    pass


class Opening(_Entry, frozen=True, tag=0):
    """The first record of a private log."""

    salt: bytes  # so that the log's public hash cannot be used to test a guess
    input: bytes
    injections: list[list[float]]  # for each of its buses: P, Q, and the noise that it adds to each
    key: bytes  # the channel's. No log holds the signing key.
    random_key: bytes = b""  # of `link.random`, since format 2
    # Every secret that it holds, in the order of their `Layout`, since format 3.
    secrets: tuple[float, ...] = ()

    @classmethod
    def salted(
        cls,
        own_input: bytes,
        injections: list[list[float]],
        key: bytes,
        random_key: bytes,
        secrets: tuple[float, ...],
    ) -> "Opening":
        return cls(os.urandom(32), own_input, injections, key, random_key, secrets)


class Sent(_Entry, frozen=True, tag=1):
    peer: str
    seq: int
    round: int
    payload: bytes
    digest: bytes  # of the frame, or empty if the frame is the payload
    lost: bool
    local: bool  # both parties are on one computer, so it is not on the wire


class Received(_Entry, frozen=True, tag=2):
    peer: str
    seq: int
    round: int
    payload: bytes
    digest: bytes


class Frame(_Entry, frozen=True, tag=3):
    """A message as a tap on its sender sees it."""

    peer: str
    seq: int
    round: int
    frame: bytes
    lost: bool


class Head(_Entry, frozen=True, tag=4):
    """In a wire log: a party's signature on both its logs so far."""

    status: Status
    private_records: int
    private_hash: bytes
    signature: bytes = b""

    def statement(self, wire_hash: bytes) -> bytes:
        """What is signed, given the wire log's hash just before this head."""
        return b"securepf head 1" + wire_hash + encode(structs.replace(self, signature=b""))


Entry = Opening | Sent | Received | Frame | Head


class Clear(_Entry, frozen=True, tag=6):
    """A message whose frame is its payload. One record serves all three of its logs, where it
    stands for a Frame, a Sent or a Received."""

    sender: str
    receiver: str
    seq: int
    round: int
    frame: bytes
    local: bool

    def within(self, log: str) -> Entry:
        """The record that this stands for in one log, which is named as by `label`."""
        sender, receiver, seq, depth, frame, local = structs.astuple(self)
        if log.startswith("wire/"):
            return Frame(receiver, seq, depth, frame, False)
        if log.endswith(f"/{file_name(sender)}"):
            return Sent(receiver, seq, depth, frame, b"", False, local)
        return Received(sender, seq, depth, frame, b"")


class Batch(_Entry, frozen=True, tag=5):
    """Records that are encoded and hashed in one go."""

    records: list[Opening | Sent | Received | Frame | Clear]


encode = msgpack.Encoder().encode
_decode = msgpack.Decoder(Entry | Batch).decode


def label(path: Path) -> str:
    """A log's name within its run folder."""
    return f"{path.parent.name}/{path.name}"


def first_hash(manifest_digest: bytes, path: Path) -> bytes:
    """Ties a log to its run and its place, so that it cannot stand in for another."""
    return sha256(manifest_digest + label(path).encode()).digest()


def frame_digest(frame: bytes, payload: bytes) -> bytes:
    return b"" if frame == payload else sha256(frame).digest()


def entries(path: Path, manifest_digest: bytes) -> Iterator[tuple[Entry, bytes]]:
    """Each record, with the chain's hash after its body. Raises where the chain breaks."""
    chain, count, log = first_hash(manifest_digest, path), 0, label(path)
    for body, tag in _split(path):
        where = f"{log}, from record {count + 1}"
        if not tag:
            raise LogError(f"{where}: cut off, or its length is damaged")
        chain = sha256(chain + body).digest()
        if tag != chain[:TAG_SIZE]:
            also = "" if count else ", or run.json was changed"
            raise LogError(f"{where}: edited, dropped, inserted or moved{also}")
        try:
            found = _decode(body)
        except MALFORMED as error:
            raise LogError(f"{where}: {error}") from error
        for entry in found.records if isinstance(found, Batch) else [found]:
            count += 1
            yield entry.within(log) if isinstance(entry, Clear) else entry, chain


def _split(path: Path) -> Iterator[tuple[bytes, bytes]]:
    """Each body and its tag. What is left over at the end has no tag."""
    data = bytearray()
    for block in _blocks(path):
        data += block
        at = 0
        while (end := at + 4 + int.from_bytes(data[at : at + 4]) + TAG_SIZE) <= len(data):
            yield bytes(data[at + 4 : end - TAG_SIZE]), bytes(data[end - TAG_SIZE : end])
            at = end
        del data[:at]
        if int.from_bytes(data[:4]) > LARGEST_RECORD:
            break
    if data:
        yield b"", b""


def _blocks(path: Path) -> Iterator[bytes]:
    """The file is closed between blocks, so that thousands of logs can be read side by side."""
    try:
        if path.is_symlink() or (path.exists() and not path.is_file()):
            raise LogError(f"{label(path)} is not an ordinary file")
        for start in range(0, path.stat().st_size, _BLOCK):
            with path.open("rb") as file:
                file.seek(start)
                block = file.read(_BLOCK)
            yield block
    except FileNotFoundError:
        raise LogError(f"{label(path)} is missing") from None
    except OSError as error:
        raise LogError(f"cannot read {label(path)}: {error.strerror}") from error
