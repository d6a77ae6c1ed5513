"""An experiment's folder, which survives being killed: `experiment.json`, and a file a trial.

Results hold their draws' secrets, and the index holds the seed, so only the owner may read either.
"""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from msgspec import ValidationError

from securepf.audit.folder import owner_only, parse_versioned
from securepf.errors import InputError, LogError, RunError
from securepf.grid.model import Network
from securepf.grid.names import labels
from securepf.parties import codec
from securepf.studies.results import Result
from securepf.studies.rows import Row, from_row, to_row

FORMAT = 1
_LEAST_ROOM = 1 << 20  # bytes, which even the smallest report needs


class Topology(codec.Record, frozen=True):
    """As much of a network as a map needs."""

    buses: list[int | str]
    edges: list[tuple[int, int]]

    @classmethod
    def of(cls, network: Network) -> "Topology":
        ends = network.branches.source.tolist(), network.branches.target.tolist()
        return cls(labels(network.buses).tolist(), list(zip(*ends, strict=True)))


class Index(codec.Record, frozen=True, kw_only=True):
    """`experiment.json`: what was asked for, and with what."""

    format: int = FORMAT
    title: str
    file: str  # its text
    seed: int
    versions: dict[str, str]
    hashes: dict[str, str]
    trials: list[tuple[str, dict[str, str]]]  # each key, with its labels
    skipped: list[str]
    warnings: list[str]
    networks: dict[str, Topology]


class _ResultFile(codec.Record, frozen=True):
    rows: list[Row]
    format: int = FORMAT


def encode(results: Sequence[Result]) -> bytes:
    """The file of one trial, or of one protocol in a comparison."""
    return codec.to_json(_ResultFile([to_row(result) for result in results]))


def stored(folder: Path, key: str) -> list[Row] | None:
    """A trial's rows, or None if it has not run."""
    if not key.isalnum():
        raise InputError(f"{folder}: experiment.json names a result {key!r}")
    path = folder / "results" / f"{key}.json"
    return parse_versioned(path, _ResultFile, FORMAT).rows if path.is_file() else None


def load(folder: Path) -> tuple[Index, list[Result], int]:
    """The index, the results so far, and how many trials are still to run."""
    if not (folder / "experiment.json").is_file():
        raise InputError(f"{folder} is not an experiment's folder: it has no experiment.json")
    index = parse_versioned(folder / "experiment.json", Index, FORMAT)
    results: list[Result] = []
    pending = 0
    for key, trial_labels in index.trials:
        found = results_in(folder, key, trial_labels)
        if found is None:
            pending += 1
        else:
            results += found
    return index, results, pending


def write(path: Path, data: bytes) -> None:
    """Write the file whole, or not at all."""
    partial = path.with_suffix(f".{os.getpid()}.part")
    try:
        with open(partial, "wb", opener=owner_only) as file:
            file.write(data)
        partial.replace(path)
    except OSError as error:
        with suppress(OSError):
            partial.unlink()
        raise RunError(f"cannot write {path}: {error.strerror}") from error


def check_writable(folder: Path) -> None:
    """Before the work, and not after it. Only a real write finds a quota or a read-only disk."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            file.write(os.urandom(_LEAST_ROOM))  # which no disk can compress
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}") from error


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other studies out. The lock is the system's, so it ends with a killed process."""
    if sys.platform == "win32":
        yield
        return
    import fcntl

    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(f"cannot create the folder {folder}: {error.strerror}") from error
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another experiment or comparison is writing in {folder}; "
                "wait for it, or choose another --out"
            ) from None
        except OSError:
            pass  # some network disks have no locks, and that is no reason to refuse them
        yield
    finally:
        os.close(descriptor)


def results_in(folder: Path, key: str, labels: Mapping[str, str]) -> list[Result] | None:
    """Those that are stored under a key, or None if there are none yet."""
    rows = stored(folder, key)
    if rows is None:
        return None
    try:
        return [from_row({**row, **labels}) for row in rows]
    except ValidationError as error:
        raise LogError(f"{folder / 'results' / key}.json is damaged: {error}") from error


def make_private(folder: Path) -> None:
    """Make a folder if need be, and let only its owner read it and its files."""
    try:
        folder.mkdir(mode=0o700, exist_ok=True)
        if folder.is_symlink():
            return
        for path in (folder, *folder.iterdir()):
            if not path.is_symlink():
                with suppress(PermissionError):  # another's, or on a disk that has no modes
                    path.chmod(0o700 if path.is_dir() else 0o600)
    except OSError as error:
        raise RunError(f"cannot write {folder}: {error.strerror}") from error
