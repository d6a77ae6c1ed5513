"""Noticing that a module which a plug-in imports was edited while this process ran.

Python keeps the module as it was, but stored results are named by a hash of the files on disk. So
an edited module must be imported anew, or the old code's results would pass for the new code's.
"""

import ast
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType

_OF_PIP = {"site-packages", "dist-packages"}
_as_imported: dict[ModuleType, bytes] = {}  # the text of each of the user's own modules


def imports(source: bytes) -> Iterator[str]:
    """The top-level packages that a file names, other than Python's own and securepf."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # a compiled module, or a file that is never imported
        return
    for node in ast.walk(tree):
        names = []
        if isinstance(node, ast.Import):
            names = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
            names = [node.module]
        for package in (name.partition(".")[0] for name in names):
            if package not in (*sys.stdlib_module_names, "securepf", "__main__"):
                yield package


def is_library(file: Path) -> bool:
    return not _OF_PIP.isdisjoint(file.parts)


def note_imported(sources: Iterable[bytes]) -> None:
    """Keep the text of each of the user's modules that these have imported, by any route."""
    left = {package for source in sources for package in imports(source)}
    seen = set()
    while left:
        seen.add(package := left.pop())
        for module in _own_modules_of(package):
            text = _as_imported.setdefault(module, _text(module))
            left |= set(imports(text)) - seen


def _own_modules_of(package: str) -> Iterator[ModuleType]:
    for name, module in list(sys.modules.items()):
        if name.partition(".")[0] == package:
            file = getattr(module, "__dict__", {}).get("__file__")
            if file and file.endswith(".py") and not is_library(Path(file)):
                yield module


def forget_if_edited() -> bool:
    """Whether any of those was edited. All are then forgotten, as one may hold parts of another."""
    if all(_text(module) == text for module, text in _as_imported.items()):
        return False
    for module in _as_imported:
        sys.modules.pop(module.__name__, None)
        if cached := module.__spec__ and module.__spec__.cached:
            with suppress(OSError):  # bytecode can miss an edit that was made within a second
                Path(cached).unlink()
    _as_imported.clear()
    return True


def _text(module: ModuleType) -> bytes:
    file = Path(str(module.__file__))
    return file.read_bytes() if file.is_file() else b""
