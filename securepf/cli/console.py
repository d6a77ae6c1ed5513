"""Results go to stdout. Progress and warnings go to stderr."""

import io
import json
import os
import sys
import textwrap
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any, TextIO

WIDTH = 100
_SECONDS_BEFORE_LINES = 8
_SECONDS_BETWEEN_LINES = 5
_stdout: list[TextIO] = []  # the true one, while it is reserved


def escape_unprintable() -> None:
    """As stderr does, so that a letter that stdout's encoding lacks ends no command."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def wrapped(text: str, indent: int = 0) -> str:
    lines = textwrap.wrap(text, WIDTH - indent, break_long_words=False, break_on_hyphens=False)
    return "\n".join(" " * indent + line for line in lines)


def say(text: str, indent: int = 0) -> None:
    print(wrapped(text, indent))


def warn(warnings: Iterable[str], label: str = "warning") -> None:
    for warning in warnings:
        print(f"{label}: {warning}", file=sys.stderr)


def print_json(value: dict[str, Any]) -> None:
    print(json.dumps(value, allow_nan=False), file=_stdout[0] if _stdout else None)


@contextmanager
def stdout_reserved(for_good: bool = False) -> Iterator[None]:
    """Whatever else is printed meanwhile, as by a plug-in, goes to stderr. If it is `for_good`, so
    does what is printed as the process ends."""
    if _stdout:
        yield
        return
    with _moved_stdout(for_good) as kept, redirect_stdout(sys.stderr):
        _stdout.append(kept)
        try:
            yield
        finally:
            _stdout.clear()


@contextmanager
def _moved_stdout(for_good: bool) -> Iterator[TextIO]:
    """Compiled code and other programs write to the descriptor, and not through `sys.stdout`."""
    usual = sys.stdout
    is_the_descriptor = usual is not None and usual is sys.__stdout__
    if not is_the_descriptor:
        yield usual
        return
    usual.flush()
    with os.fdopen(os.dup(1), "w", encoding="utf-8") as kept:
        os.dup2(2, 1)
        try:
            yield kept
        finally:
            usual.flush()
            if not for_good:
                os.dup2(kept.fileno(), 1)


def table(
    headings: Sequence[str], rows: Iterable[Sequence[str]], left: Collection[int] = ()
) -> None:
    lines = [headings, *rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    gap = "  " if sum(widths) + 2 * len(widths) <= WIDTH else " "
    for line in (headings, ["-" * width for width in widths], *lines[1:]):
        cells = (
            cell.ljust(width) if i in left else cell.rjust(width)
            for i, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        print(gap.join(cells).rstrip())


@contextmanager
def progress(if_interrupted: str = "the work is not finished") -> Iterator[Callable[[str], None]]:
    try:
        with stdout_reserved(), _display() as show:
            yield show
    except KeyboardInterrupt:
        warn([if_interrupted], "interrupted")
        raise


@contextmanager
def _display() -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal. Elsewhere, a line every few seconds, unless the job is short."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        with Console(stderr=True).status("starting") as status:
            yield lambda text: status.update(Text(text))
        return
    lines = _Lines()
    thread = threading.Thread(target=lines.print_until_done, daemon=True)
    thread.start()
    try:
        yield lines.show
    finally:
        lines.done.set()
        thread.join()


class _Lines:
    """They come from a thread, so that a step that reports nothing is not silent."""

    def __init__(self) -> None:
        self.done = threading.Event()
        self._text = "starting"

    def show(self, text: str) -> None:
        self._text = text

    def print_until_done(self) -> None:
        started, pause = time.monotonic(), float(_SECONDS_BEFORE_LINES)
        while not self.done.wait(pause):
            spent = time.monotonic() - started
            minutes, seconds = divmod(int(spent), 60)
            print(f"{minutes}:{seconds:02} {self._text}", file=sys.stderr, flush=True)
            pause = max(_SECONDS_BETWEEN_LINES, spent / 10)  # so that a long job fills no log
