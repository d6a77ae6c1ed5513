"""Cutting a run folder down to its first rounds, to save room.

Signed logs cannot be cut, and their signing keys are not kept. So an excerpt is a copy under new
keys, with a fingerprint of its own. Its `run.json` says where its logs end, and a replay of it
still gives the whole run.
"""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import structs

from securepf.audit import records
from securepf.audit.folder import RunFolder
from securepf.audit.journal import Journal
from securepf.audit.records import Frame, Received, Sent
from securepf.audit.transcript import opening


def log_bytes(folder: RunFolder) -> int:
    return sum(path.stat().st_size for path in folder.path.glob("*/*.log"))


def excerpt(whole: RunFolder, last_round: int, path: Path) -> str:
    """Copy a complete run to `path`, with its messages up to that round. Returns the fingerprint.

    Of `truth/`, only the secrets are copied.
    """
    signers = {name: Ed25519PrivateKey.generate() for name in whole.names}
    parties = tuple(
        structs.replace(party, signing_key=signers[party.name].public_key().public_bytes_raw())
        for party in whole.manifest.parties
    )
    manifest = structs.replace(whole.manifest, parties=parties, partial=True, last_round=last_round)
    folder = RunFolder.create(path, manifest, (whole.path / "truth" / "truth.json").read_bytes())
    due = Counter(
        entry.peer
        for name in whole.names
        for entry in _start(whole, whole.private_log(name), last_round)
        if isinstance(entry, Sent) and not entry.lost
    )
    last_hashes = []
    for name, signer in signers.items():
        journal = Journal(path, folder.digest, name, signer, opening(whole, name))
        for entry in _start(whole, whole.wire_log(name), last_round):
            journal.copy(entry)
        for entry in _start(whole, whole.private_log(name), last_round, due[name]):
            journal.copy(entry)
        last_hashes.append(journal.sign("complete"))
    return folder.fingerprint(last_hashes)


def _start(
    folder: RunFolder, log: Path, last_round: int, due: int = 0
) -> Iterator[Sent | Received | Frame]:
    """A log's messages up to that round.

    A party sends in order of round, but may read a message late. So the log is read on until the
    `due` messages that were sent to it have come.
    """
    is_past = False
    for entry, _ in records.entries(log, folder.digest):
        if not isinstance(entry, Sent | Received | Frame):
            continue
        if entry.round > last_round:
            is_past = True
        else:
            yield entry
            if isinstance(entry, Received):
                due -= 1
        if is_past and due <= 0:
            return
