"""Ctrl-C and its like: the same clean end for all, and never in the middle of a message."""

import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import Any

ENDING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_LOGGING = {"securepf.parties.link", "securepf.audit.journal"}
_ECHO = 1.0  # seconds. `timeout` sends its signal twice, to the process and then to its group.

Handler = Callable[[int, FrameType | None], Any]


class Termination:
    """A handler that makes a signal act as Ctrl-C does."""

    def __init__(self) -> None:
        self.number = 0  # of the signal, once one has come
        self.action: Handler = signal.default_int_handler
        self._quiet_until = 0.0

    def __call__(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() >= self._quiet_until:
            self.number = number
            self._quiet_until = time.monotonic() + _ECHO
            self.action(number, frame)


@contextmanager
def handling(numbers: list[int], handler: Handler) -> Iterator[None]:
    """Only the main thread has signals, so in any other this does nothing."""
    if threading.current_thread() is not threading.main_thread():
        numbers = []
    before = {number: signal.signal(number, handler) for number in numbers}
    try:
        yield
    finally:
        for number, usual in before.items():
            signal.signal(number, usual or signal.SIG_DFL)


@contextmanager
def terminable() -> Iterator[Termination]:
    """A signal that is ignored, as under `nohup`, stays so."""
    termination = Termination()
    with handling([n for n in ENDING if signal.getsignal(n) == signal.SIG_DFL], termination):
        yield termination


@contextmanager
def diverted_to(action: Handler) -> Iterator[None]:
    """Call `action` where KeyboardInterrupt would be raised. Others' handlers are left alone."""
    is_usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    termination = signal.getsignal(signal.SIGTERM)
    is_main = threading.current_thread() is threading.main_thread()
    if not (is_main and isinstance(termination, Termination)):
        termination = Termination()
    before = termination.action
    termination.action = action
    try:
        with handling([signal.SIGINT] if is_usual else [], action):
            yield
    finally:
        termination.action = before


def modules_of(frame: FrameType | None) -> list[str]:
    """Of a frame and its callers."""
    frames = traceback.walk_stack(frame) if frame else ()
    return [one.f_globals.get("__name__", "") for one, _ in frames]


def is_mid_message(frame: FrameType | None) -> bool:
    """An exception between two records of one message would leave logs that look forged."""
    return not _LOGGING.isdisjoint(modules_of(frame))
