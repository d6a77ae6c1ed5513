"""Checking a run folder against its signatures, and its logs against each other."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace
from hashlib import sha256
from itertools import zip_longest
from pathlib import Path
from typing import Any

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PublicKey

from securepf.audit import records
from securepf.audit.folder import PathLike, RunFolder
from securepf.audit.manifest import Member
from securepf.audit.records import Entry, Frame, Head, Received, Sent, label
from securepf.errors import InputError, LogError
from securepf.shown import Rows, Shown

_SHORTEST_FINGERPRINT = 16
_PRIVATE = ("parties/", "truth/")

# What one log says of one direction of a link: the party, the role (see `_claims`), and the peer.
Account = tuple[str, str, str]


@dataclass(frozen=True, repr=False)
class Verification(Shown):
    """What `verify` found in a sound folder."""

    fingerprint: str
    complete: bool  # false if the parties signed that the run was aborted
    parties: int
    messages: int
    private_logs: int  # how many were checked
    absent: tuple[str, ...] = ()  # the private folders that are not there
    unchecked: tuple[str, ...] = ()  # those, and any that `wire_only` passed over
    last_round: int | None = None  # of an excerpt, whose logs end there

    def _summary(self) -> str:
        state = "complete" if self.complete else "aborted"
        part = "" if self.last_round is None else f"the first {self.last_round:,} rounds of "
        return f"{self.messages:,} messages of {part}a run that is {state}; {self.fingerprint[:16]}"

    def _rows(self) -> Rows:
        return [self.to_dict()]

    def to_dict(self) -> dict[str, Any]:
        return {"verified": True, **vars(self)}


def verify(
    run: PathLike, fingerprint: str | None = None, *, wire_only: bool = False
) -> Verification:
    """Raise LogError, naming the file and record, unless the logs are as their parties signed.

    Whoever holds a folder can replace all of it, keys included. Only `fingerprint`, or its first
    16 digits or more, rules that out.
    """
    wanted = (fingerprint or "").strip().lower()
    if fingerprint is not None and len(wanted) < _SHORTEST_FINGERPRINT:
        raise InputError(f"a fingerprint needs at least {_SHORTEST_FINGERPRINT} digits")
    folder = RunFolder.open(run)
    if not wire_only and not (folder.path / "parties").is_dir():
        raise LogError("parties/ is missing; to check the rest, use --wire-only")
    found = check(folder, () if wire_only else folder.names)
    if not wire_only:
        folder.truth()
    if not found.fingerprint.startswith(wanted):
        raise LogError(f"the fingerprint is {found.fingerprint}, not {wanted}")
    absent = tuple(part for part in _PRIVATE if not (folder.path / part).is_dir())
    unchecked = _PRIVATE if wire_only else absent
    return replace(found, absent=absent, unchecked=unchecked, last_round=folder.manifest.last_round)


def check(folder: RunFolder, private: Collection[str], every_wire: bool = True) -> Verification:
    """Check both logs of the parties named and, with `every_wire`, the wire logs of the rest."""
    _no_strays(folder)
    checker = _Checker(folder)
    private = set(private)
    for party in folder.manifest.parties:
        if party.name in private:
            checker.private(party.name, checker.wire(party))
        elif every_wire:
            checker.wire(party)
    checker.links(private)
    fingerprint = folder.fingerprint(checker.last_hashes)
    complete = not checker.aborted
    return Verification(fingerprint, complete, len(folder.names), checker.messages, len(private))


def _no_strays(folder: RunFolder) -> None:
    for place in (folder.wire_log, folder.private_log):
        expected = {place(name) for name in folder.names}
        if strays := set(place("any").parent.glob("*.log")) - expected:
            raise LogError(f"{label(min(strays))} belongs to no party of this run")


def _claims(entry: Entry) -> Iterator[tuple[str, str, tuple[Any, ...]]]:
    """What a record says of a message, for each of the accounts that it is part of."""
    if isinstance(entry, Frame):
        yield "wire", entry.peer, (entry.seq, entry.round, sha256(entry.frame).digest(), entry.lost)
    elif isinstance(entry, Sent):
        digest = entry.digest or sha256(entry.payload).digest()
        if not entry.local:
            yield "framed", entry.peer, (entry.seq, entry.round, digest, entry.lost)
        if not entry.lost:
            yield "sent", entry.peer, (entry.seq, entry.round, entry.payload, entry.digest)
    elif isinstance(entry, Received):
        yield "received", entry.peer, (entry.seq, entry.round, entry.payload, entry.digest)


class _Checker:
    """Each log is read once. Accounts are compared by running hashes, so memory stays flat."""

    def __init__(self, folder: RunFolder) -> None:
        self._folder = folder
        self._accounts: dict[Account, Any] = defaultdict(sha256)
        self.last_hashes: list[bytes] = []
        self.aborted: set[str] = set()
        self.messages = 0

    def _read(self, party: str, path: Path) -> Iterator[tuple[int, Entry, bytes]]:
        for number, (entry, chain) in enumerate(records.entries(path, self._folder.digest), 1):
            for role, peer, claim in _claims(entry):
                self._accounts[party, role, peer].update(records.encode(claim))
            yield number, entry, chain

    def wire(self, party: Member) -> list[Head]:
        path = self._folder.wire_log(party.name)
        heads = list[Head]()
        before = records.first_hash(self._folder.digest, path)
        signed = 0
        number = 0
        for number, entry, chain in self._read(party.name, path):
            where = f"{label(path)}, record {number}"
            if heads and heads[-1].status != "running":
                raise LogError(f"{where}: added after the closing head")
            if isinstance(entry, Head):
                if not _signed(party, entry, before):
                    raise LogError(
                        f"{where}: records from {signed + 1} are not as {party.name} signed"
                    )
                heads.append(entry)
                signed = number
            before = chain
        if not heads or heads[-1].status == "running":
            raise LogError(
                f"{label(path)} is incomplete: it is cut off after record {number}, or its party "
                f"was killed. It verifies up to record {signed}"
            )
        if heads[-1].status == "aborted":
            self.aborted.add(party.name)
        self.messages += number - len(heads)
        self.last_hashes.append(before)
        return heads

    def private(self, party: str, heads: list[Head]) -> None:
        path = self._folder.private_log(party)
        signed = 0
        number = 0
        hashes = {head.private_records: head.private_hash for head in heads}
        for number, _, chain in self._read(party, path):
            if number in hashes:
                if hashes[number] != chain:
                    span = f"records {signed + 1} to {number}"
                    raise LogError(f"{label(path)}, {span}: not as {party} signed")
                signed = number
        if number != (count := heads[-1].private_records):
            change = "cut off" if number < count else "added to"
            raise LogError(
                f"{label(path)} is {change}: it has {number} records, {count} are signed"
            )

    def links(self, private: set[str]) -> None:
        for party, role, peer in list(self._accounts):
            sender, receiver = (peer, party) if role == "received" else (party, peer)
            if role in ("wire", "framed") and sender in private:
                self._compare((sender, "framed", receiver), (sender, "wire", receiver))
            elif role in ("sent", "received") and len({sender, receiver} & private) == 2:
                self._compare((sender, "sent", receiver), (receiver, "received", sender))

    def _compare(self, one: Account, other: Account) -> None:
        if self._accounts[one].digest() == self._accounts[other].digest():
            return
        for ours, theirs in zip_longest(self._replay(one), self._replay(other)):
            if theirs is None and other[1] == "received" and other[0] in self.aborted:
                return  # still on its way when the run ended
            if ours is None or theirs is None or ours[1] != theirs[1]:
                seq = (ours or theirs)[1][0]
                here, there = (
                    label(self._path(account)) + (f", record {found[0]}" if found else " (absent)")
                    for account, found in ((one, ours), (other, theirs))
                )
                message = f"message {seq} from {one[0]} to {one[2]}"
                raise LogError(f"the logs disagree on {message}: {here}, and {there}")

    def _path(self, account: Account) -> Path:
        party, role, _ = account
        return self._folder.wire_log(party) if role == "wire" else self._folder.private_log(party)

    def _replay(self, account: Account) -> Iterator[tuple[int, tuple[Any, ...]]]:
        entries = records.entries(self._path(account), self._folder.digest)
        for number, (entry, _) in enumerate(entries, 1):
            yield from ((number, claim[2]) for claim in _claims(entry) if claim[:2] == account[1:])


def _signed(party: Member, head: Head, wire_hash: bytes) -> bool:
    try:
        key = Ed25519PublicKey.from_public_bytes(party.signing_key)
        key.verify(head.signature, head.statement(wire_hash))
    except (InvalidSignature, ValueError):
        return False
    return True
