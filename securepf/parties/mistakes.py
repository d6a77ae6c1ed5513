"""Pointing at a mistake in a plug-in: the user's own file and line, and what is likely wrong."""

import ast
import inspect
import linecache
import sysconfig
import traceback
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import FrameType
from typing import Any

from msgspec import structs

from securepf.errors import HaltError, SecurePFError
from securepf.parties.codec import MALFORMED, Record, copied, pack
from securepf.parties.link import Link

ENTRY_POINTS = "securepf.plugins"
_SENDABLE = "use numbers, text, bytes, tuples, records, or arrays annotated as Floats or Ints"
_LONGEST_QUOTE = 100

Step = tuple[FrameType, int]  # a frame, and the line that it had reached


def explained(error: BaseException) -> str:
    """The error in words, with the last line of the user's own code that led to it."""
    steps = list(traceback.walk_tb(error.__traceback__))
    text = str(error) if isinstance(error, SecurePFError) else f"{type(error).__name__}: {error}"
    if "coroutine" in text and (missing := missing_await(f.f_code for f, _ in _users(steps))):
        return f"{text}; {missing}"
    if isinstance(error, TypeError | OverflowError) and (field := _unsendable(steps)):
        text = field
    return text if isinstance(error, HaltError) else text + place(steps)  # that has its place


def is_users(error: BaseException) -> bool:
    return bool(_users(traceback.walk_tb(error.__traceback__)))


def users_frame(frame: FrameType | None) -> FrameType | None:
    """The innermost that runs the user's own code, of this frame and its callers."""
    steps = _users(traceback.walk_stack(frame)) if frame else []
    return steps[0][0] if steps else None


def place(steps: Iterable[Step], quote: bool = True) -> str:
    """Such as " (mine.py:12: x = 1 / y)". It is empty if none of the steps is the user's."""
    if not (users := _users(steps)):
        return ""
    frame, line = users[-1]
    return f" ({at_line(frame.f_code.co_filename, line, quote)})"


def waiting_place(task: Any) -> str:
    """Where a suspended coroutine waits."""
    steps = []
    while frame := getattr(task, "cr_frame", None):
        steps.append((frame, frame.f_lineno))
        task = task.cr_await
    return place(steps, quote=False)


def defining_place(code: Any) -> str:
    """Where one of the user's functions or classes is defined."""
    code = getattr(code, "func", code)  # of a partial
    with suppress(AttributeError, OSError, TypeError):
        if _is_users(code.__module__, file := inspect.getfile(code)):
            return f" ({at_line(file, inspect.getsourcelines(code)[1], quote=False)})"
    return ""


def at_line(file: str, line: int, quote: bool = True) -> str:
    linecache.checkcache(file)
    code = linecache.getline(file, line).strip()[:_LONGEST_QUOTE] if quote else ""
    return f"{shortest(Path(file))}:{line}{f': {code}' if code else ''}"


def shortest(path: Path) -> Path:
    """As the user would type it here."""
    return path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path


def _users(steps: Iterable[Step]) -> list[Step]:
    return [
        (frame, line)
        for frame, line in steps
        if _is_users(frame.f_globals.get("__name__", ""), frame.f_code.co_filename)
    ]


def _is_users(module: str, file: str) -> bool:
    package = module.partition(".")[0]
    if package == "securepf" or not Path(file).is_file():
        return False
    libraries = (sysconfig.get_path(kind) for kind in ("stdlib", "purelib", "platlib"))
    in_library = "site-packages" in Path(file).parts or any(
        map(Path(file).is_relative_to, libraries)
    )
    return not in_library or package in _plugin_packages()


@cache
def _plugin_packages() -> set[str]:
    return {entry.module.partition(".")[0] for entry in entry_points(group=ENTRY_POINTS)}


def missing_await(functions: Iterable[Any]) -> str | None:
    """The first call of an async function that is not awaited, in the innermost of these code
    objects that has one. The error itself comes later, where the call's result is used."""
    for code in reversed(list(functions)):
        linecache.checkcache(code.co_filename)
        with suppress(SyntaxError):
            tree = ast.parse("".join(linecache.getlines(code.co_filename)))
            lines = {line for _, _, line in code.co_lines()}
            if found := [(line, name) for line, name in _unawaited(tree) if line in lines]:
                line, name = min(found)
                return f"`await` is missing before {name} ({at_line(code.co_filename, line)})"
    return None


def never_awaited(warning: str, file: str, line: int) -> str | None:
    """Python's warning of a coroutine that was dropped, if it is that, with its place."""
    if not warning.endswith("was never awaited"):
        return None
    return f"{warning}: an `await` is missing" + f" ({at_line(file, line)})" * _is_users("", file)


def _unawaited(tree: ast.AST) -> Iterator[tuple[int, str]]:
    nodes = list(ast.walk(tree))
    names = {name for name, _ in inspect.getmembers(Link, inspect.iscoroutinefunction)}
    names |= {node.name for node in nodes if isinstance(node, ast.AsyncFunctionDef)}
    awaited = {node.value for node in nodes if isinstance(node, ast.Await)}
    for node in nodes:
        if isinstance(node, ast.Call) and node not in awaited:
            name = ast.unparse(node.func)
            if name.rpartition(".")[2] in names:
                yield node.lineno, name


def _unsendable(steps: list[Step]) -> str | None:
    """The field at fault, if the error arose while securepf was packing a record."""
    for frame, _ in reversed(steps):
        if frame.f_globals.get("__name__", "").startswith("securepf.parties."):
            records = (value for value in frame.f_locals.values() if isinstance(value, Record))
            if fault := next(filter(None, map(unsendable_field, records)), None):
                return fault
    return None


def unsendable_field(record: Record) -> str | None:
    """Why a record cannot pass through bytes, if it cannot."""
    kind = type(record).__name__
    for field, value in structs.asdict(record).items():
        try:
            pack(value)
        except (TypeError, OverflowError) as error:
            return f"the field {field} of {kind}: {error}; {_SENDABLE}"
    try:
        copied(record)
    except (TypeError, *MALFORMED) as error:
        return f"a field of {kind} is not what its annotation says: {error}"
    return None
