"""Finding a case by its path or name."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from securepf.errors import InputError, unknown
from securepf.grid import built_in
from securepf.grid.coupling import couple
from securepf.grid.matlab import evaluate
from securepf.grid.model import Grid
from securepf.grid.system_file import System
from securepf.grid.tables import from_tables
from securepf.text import read_text
from securepf.toml import convert, read_toml

Case = Grid | str | os.PathLike[str] | Mapping[str, Any]

_DEEPEST = 8  # system files that build on each other


def load_case(case: Case) -> Grid:
    """Load a case file, a coupled system's file or its contents, or a case by its name."""
    if isinstance(case, Grid):
        return case
    if isinstance(case, Mapping):
        return _coupled(convert(dict(case), System), "system", Path(), 0)
    return _load(os.fspath(case), Path(), 0)


def case_names() -> list[str]:
    stock = sorted(built_in.stock(), key=lambda name: (len(name), name))
    return ["cvijic14", *built_in.TABLES, *built_in.SYSTEMS, *stock]


def _load(name: str, folder: Path, depth: int) -> Grid:
    path = folder / name
    if not _is_file(path) and name == "cvijic14":
        return built_in.cvijic14()
    if not _is_file(path) and name in built_in.SYSTEMS:
        return _coupled(convert(built_in.SYSTEMS[name], System), name, None, depth)
    system = read_toml(path, System) if path.suffix.lower() == ".toml" else None
    tables = {} if system else _tables(name, folder)
    if isinstance(tables, Path):
        raise InputError(f"{path}: an OpenDSS feeder is solved as part of a coupled system")
    try:
        return (
            _coupled(system, path.stem, path.parent, depth)
            if system
            else from_tables(path.stem, tables)
        )
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _coupled(system: System, name: str, folder: Path | None, depth: int) -> Grid:
    """Paths are relative to the system's file. A built-in system has no folder."""
    if depth > _DEEPEST:
        raise InputError("system files build on each other in a circle")
    home = Path(os.devnull) if folder is None else folder
    return couple(
        system, name, lambda case: _load(case, home, depth + 1), lambda case: _tables(case, home)
    )


def _tables(name: str, folder: Path) -> dict[str, Any] | Path:
    """A single grid in MATPOWER's tables, or the path of an OpenDSS file."""
    path = folder / name
    if not _is_file(path):
        if name in built_in.TABLES:
            return built_in.TABLES[name]()
        if name not in built_in.stock():
            raise _missing(name, path)
        path = built_in.stock()[name]
    if path.suffix.lower() == ".dss":
        return path.resolve()
    if path.suffix.lower() in (".mat", ".raw", ".json", ".toml"):
        raise InputError(f"{path}: only MATPOWER .m files can be read")
    source = read_text(path)
    try:
        return evaluate(source)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # a name too long to be a file's
        return False


def _missing(name: str, path: Path) -> InputError:
    if path.suffix or path.name != name:
        hint = f" For the built-in case, write {path.stem}." if path.stem in case_names() else ""
        return InputError(f"there is no case file {path}.{hint}")
    if name in case_names():
        return InputError(f"{name} cannot be a feeder")
    return unknown("case", name, case_names())
