"""The layout of a run folder."""

import os
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from pathlib import Path
from typing import Self, TypeVar

import msgspec

from securepf.audit.manifest import RUN_FORMAT, TRUTH_FORMAT, Manifest, Member, Truth
from securepf.errors import InputError, LogError, unknown
from securepf.parties.codec import MALFORMED, from_json, to_json

T = TypeVar("T")
LARGEST_FILE = 1 << 29  # of a JSON file; the largest MATPOWER case needs a quarter of this
PathLike = str | os.PathLike[str]


def owner_only(path: str, flags: int) -> int:
    return os.open(path, flags, 0o600)


def claim(path: Path) -> None:
    """Make an empty folder, or accept one that is. Nothing is ever overwritten."""
    try:
        path.mkdir(parents=True, exist_ok=True)
        if any(path.iterdir()):
            raise InputError(f"{path} is not empty, and is never overwritten; choose another --out")
    except OSError as error:
        raise InputError(f"cannot create the folder {path}: {error.strerror}") from error


def next_free(parent: Path, stem: str) -> Path:
    """`parent/stem-NNN`, with the first number that is not taken."""
    number = 1
    while (path := parent / f"{stem}-{number:03}").exists():
        number += 1
    return path


@dataclass(frozen=True)
class RunFolder:
    path: Path
    manifest: Manifest
    digest: bytes  # of run.json, where every chain starts

    @classmethod
    def create(cls, path: Path, manifest: Manifest, truth: bytes) -> Self:
        claim(path)
        data = to_json(manifest) + b"\n"
        try:
            with (path / "run.json").open("xb") as file:
                file.write(data)
        except OSError as error:
            raise InputError(f"cannot write in {path}: {error.strerror}") from error
        (path / "wire").mkdir()
        for private in ("parties", "truth"):
            (path / private).mkdir(mode=0o700)
        folder = cls(path, manifest, sha256(data).digest())
        folder.keep("truth.json", truth)
        return folder

    @classmethod
    def open(cls, where: PathLike) -> Self:
        path = Path(where)
        if not (path / "run.json").is_file():
            if (path / "wire").is_dir():
                raise LogError(f"{path}: run.json is missing")
            raise InputError(f"{path} is not a run folder: it has no run.json")
        for part in ("wire", "parties", "truth"):
            if (path / part).is_symlink():
                raise LogError(f"{part}/ is a link, and a run folder names nothing outside itself")
        data = _read(path / "run.json")
        manifest = parse_versioned(path / "run.json", Manifest, RUN_FORMAT, data)
        return cls(path, manifest, sha256(data).digest())

    def keep(self, name: str, data: bytes) -> None:
        """Store a file in `truth/`."""
        with open(self.path / "truth" / name, "xb", opener=owner_only) as file:
            file.write(data)

    def truth(self) -> Truth | None:
        if not (self.path / "truth").is_dir():
            return None
        if not (path := self.path / "truth" / "truth.json").is_file():
            raise LogError("truth/truth.json is missing")
        if sha256(data := _read(path)).digest() != self.manifest.truth_digest:
            raise LogError("truth/truth.json is not the file that run.json records")
        return parse_versioned(path, Truth, TRUTH_FORMAT, data)

    @property
    def names(self) -> list[str]:
        return [party.name for party in self.manifest.parties]

    def member(self, name: str) -> Member:
        for party in self.manifest.parties:
            if party.name == name:
                return party
        raise unknown("party", name, self.names)

    def wire_log(self, party: str) -> Path:
        return self.path / "wire" / file_name(party)

    def private_log(self, party: str) -> Path:
        return self.path / "parties" / file_name(party)

    def fingerprint(self, last_hashes: Iterable[bytes]) -> str:
        """One hash over `run.json` and every party's last head, and so over every record."""
        return sha256(self.digest + b"".join(last_hashes)).hexdigest()


@lru_cache(1 << 14)
def file_name(party: str) -> str:
    return "".join(c if c.isalnum() or c == "_" else "-" for c in party) + ".log"


class _Versioned(msgspec.Struct):
    format: int


def parse_versioned(path: Path, kind: type[T], version: int, data: bytes | None = None) -> T:
    """A stored JSON file of any format up to `version`, which someone else may have made."""
    data = _read(path) if data is None else data
    try:
        if not 1 <= (found := from_json(data, _Versioned).format) <= version:
            raise InputError(
                f"{path} has format {found}; this securepf reads up to format {version}"
            )
        return from_json(data, kind)
    except MALFORMED as error:
        raise LogError(f"{path} is damaged: {error}") from error


def _read(path: Path) -> bytes:
    try:
        if path.is_symlink() or path.stat().st_size > LARGEST_FILE:
            raise LogError(f"{path} is a link, or is over {LARGEST_FILE >> 20} MB")
        return path.read_bytes()
    except OSError as error:
        raise LogError(f"cannot read {path}: {error.strerror}") from error
