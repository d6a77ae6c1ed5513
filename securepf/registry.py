"""Finding protocols and attacks: built in, in other packages, or in a user's file.

A plug-in is any `Protocol` or `Attack` among a module's globals.
"""

import importlib.util
import os
import pkgutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from hashlib import sha256
from importlib import import_module
from importlib.metadata import EntryPoints, entry_points
from pathlib import Path
from types import ModuleType
from typing import TypeVar

from securepf import edits
from securepf.errors import InputError, unknown
from securepf.parties.guard import guarded
from securepf.parties.limits import Limits
from securepf.parties.mistakes import ENTRY_POINTS, explained
from securepf.parties.party import Plugin, Protocol
from securepf.sheets import Benchmark, Reproduction

P = TypeVar("P", bound=Plugin | Reproduction | Benchmark)

_files: dict[Path, ModuleType] = {}
_digests: dict[str, str] = {}  # of each file's text, by its module's name
_outdated: set[Path] = set()  # files that were loaded before a module that they import was edited
_passed: dict[str, object] = {}  # protocols given as objects, and so unknown to any other process


def load_plugin(file: str | os.PathLike[str]) -> None:
    """Run a Python file, and make the protocols and attacks that it defines known by name.

    If it or a module that it imports was edited since, it takes the place of its earlier self.
    """
    path = Path(file).resolve()
    source = path.read_bytes() if path.is_file() else b""
    digest = sha256(source).hexdigest()
    name = f"securepf_plugin_{digest[:12]}"
    if edits.forget_if_edited():
        _outdated.update(_files)
    if path in _files and _files[path].__name__ == name and path not in _outdated:
        return
    spec = importlib.util.spec_from_file_location(name, path)
    if not path.is_file() or spec is None or spec.loader is None:
        raise InputError(f"there is no Python file {file}")
    installed = _installed()  # first, so that the file's limit on time is not spent on securepf
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        # The very bytes that were hashed. Cached bytecode can miss an edit made within a second.
        with guarded("it", Limits()):
            exec(compile(source, path, "exec", dont_inherit=True), vars(module))  # noqa: S102
    except Exception as error:
        raise InputError(f"{file} failed to load: {explained(error)}") from error
    modules = [*installed, *(_files | {path: module}).values()]
    if not any(isinstance(value, Plugin) for value in vars(module).values()):
        raise InputError(f"{file} defines no Protocol and no Attack")
    for kind in Plugin.__subclasses__():
        _named(kind, modules)  # to refuse a name that is taken, before it is kept
    _files[path], _digests[name] = module, digest
    _outdated.discard(path)
    edits.note_imported([source])


@contextmanager
def as_on_disk() -> Iterator[None]:
    """For work whose results are stored: it must run the code that their keys are a hash of."""
    for path in list(_files):
        load_plugin(path)
    sources = [path.read_bytes() for path in _files]
    try:
        yield
    finally:
        edits.note_imported(sources)  # a function may have imported more


def source_of(protocol: Protocol) -> tuple[str, str] | None:
    """The path and the SHA-256 of the loaded file that defines it."""
    for path, module in _files.items():
        if any(value is protocol for value in vars(module).values()):
            return str(path), _digests[module.__name__]
    return None


def file_of(protocol: Protocol) -> Path | None:
    """What to give to `--plugin` for it. One that was passed may be a global of its own module."""
    if source := source_of(protocol):
        return Path(source[0])
    for module in list(sys.modules.values()) if passed(protocol.name) else ():
        names = getattr(module, "__dict__", {})
        if names.get("__file__") and any(value is protocol for value in names.values()):
            return Path(names["__file__"])
    return None


def plugin_files() -> list[str]:
    return list(map(str, _files))


def plugins_by_file() -> dict[Path, list[Plugin]]:
    return {
        path: [value for value in vars(module).values() if isinstance(value, Plugin)]
        for path, module in _files.items()
    }


def installed_plugins() -> dict[str, str]:
    """Each entry point's module, with the version of its distribution."""
    entries = entry_points(group=ENTRY_POINTS)
    return dict(sorted((e.module, e.dist.version if e.dist else "") for e in entries))


def is_built_in(plugin: Plugin) -> bool:
    modules = (module for module in _installed() if module.__name__.startswith("securepf."))
    return any(value is plugin for module in modules for value in vars(module).values())


def passed(protocol: str) -> bool:
    """Whether it was given as an object, so that no file need hold its code."""
    return protocol in _passed


def portable() -> bool:
    """Whether another process that loads `plugin_files` knows every protocol that this one does."""
    return not _passed


def available(kind: type[P]) -> dict[str, P]:
    if kind in (Reproduction, Benchmark):
        return _named(kind, _scanned("securepf.experiments"))
    given = {name: one for name, one in _passed.items() if isinstance(one, kind)}
    return given | _named(kind, [*_installed(), *_files.values()])


def find(kind: type[P], name: str | P) -> P:
    if not isinstance(name, str):
        if isinstance(name, Protocol):
            _remember(name)
        return name
    found = available(kind)
    if name not in found:
        raise unknown(kind.__name__.lower(), name, found)
    return found[name]


def _remember(protocol: Protocol) -> None:
    """So that a replay of its run finds it. It may take the place only of one passed before."""
    known = _named(Protocol, [*_installed(), *_files.values()]).get(protocol.name)
    if known is None:
        _passed[protocol.name] = protocol
    elif known is not protocol:
        raise InputError(f"the protocol {protocol.name!r} exists already; give yours another name")


def _named(kind: type[P], modules: list[ModuleType]) -> dict[str, P]:
    found: dict[str, P] = {}
    for module in modules:
        for value in vars(module).values():
            if isinstance(value, kind) and found.setdefault(value.name, value) is not value:
                what = f"{kind.__name__.lower()} {value.name!r}"
                raise InputError(f"{module.__file__} defines the {what}, which exists already")
    return dict(sorted(found.items()))


def _scanned(package: str) -> list[ModuleType]:
    found = pkgutil.walk_packages(import_module(package).__path__, f"{package}.")
    return [import_module(module.name) for module in found if "._" not in module.name]


@cache
def preload() -> tuple[list[ModuleType], EntryPoints]:
    """Import the built-in plug-ins, and find the installed ones without running their code."""
    built_in = [*_scanned("securepf.protocols"), *_scanned("securepf.attacks")]
    return built_in, entry_points(group=ENTRY_POINTS)


@cache
def _installed() -> list[ModuleType]:
    built_in, entries = preload()
    modules = list(built_in)
    for entry in entries:
        try:
            with guarded("it", Limits()):
                modules.append(import_module(entry.module))
        except Exception as error:
            raise InputError(f"the installed plug-in {entry.module} failed: {error}") from error
    return modules


def module_names() -> set[str]:
    return {module.__name__ for module in (*_installed(), *_files.values())}
