"""Running a plug-in's code so that it can neither end the process nor keep it for ever.

A timer ticks while such code runs, and its signal interrupts a loop or a sleep. Ticks are counted,
not seconds, so that a process that was suspended is not blamed for it. Only the main thread has
signals, and Windows has no timer; there, time has no limit.
"""

import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from math import inf
from types import FrameType
from typing import Any, NoReturn

from securepf.errors import HaltError, LimitError, SlowRunError
from securepf.parties.interrupts import is_mid_message, modules_of
from securepf.parties.limits import SECONDS_VARIABLE, Limits
from securepf.parties.mistakes import place, users_frame, waiting_place
from securepf.parties.watch import Overrun, Watch, watching

_LONGEST_TICK = 0.5  # seconds
_SHORTEST_TICK = 0.001
_TICKS = 10  # in a limit, at the least
_MOST_DELAYS = 2000  # of the shortest tick, for a message to be logged in full


class _Deadline(Overrun):
    """The time for a whole run is up, though its parties still took turns."""


@contextmanager
def guarded(who: str, limits: Limits) -> Iterator[Watch]:
    """Raises HaltError, with the name and the line, if the code exits or passes a limit."""
    with watched(Watch(who, limits.as_set())) as watch:
        yield watch


@contextmanager
def watched(watch: Watch) -> Iterator[Watch]:
    """As `guarded`, for a watch that lasts longer than the block. The block is a new turn."""
    watch.turns += 1
    watch.tick(0)
    token = watching.set(watch)
    try:
        with _timed(watch):
            yield watch
    except Overrun as overrun:
        raise _limit_error(watch, overrun) from overrun
    except SystemExit as leaving:
        if _is_from_a_signal(leaving):
            raise
        raise HaltError(f"{watch.who} {tried_to_exit(leaving)}") from leaving
    finally:
        watching.reset(token)


class Deadline(Watch):
    """For all that happens in a block, in however many turns. It replaces their limit on time."""

    def __init__(self, seconds: float, option: str) -> None:
        super().__init__("it", Limits(seconds, inf, inf))
        self.option = option


def tried_to_exit(leaving: SystemExit) -> str:
    steps = traceback.walk_tb(leaving.__traceback__)
    return f"tried to end the program, with exit({leaving.code!r}){place(steps)}"


def _limit_error(watch: Watch, overrun: Overrun) -> LimitError:
    what, remedy = overrun.args
    where = place(traceback.walk_tb(overrun.__traceback__)) or overrun.waiting
    kind = SlowRunError if isinstance(overrun, _Deadline) else LimitError
    return kind(f"{watch.who} {what}{where}; if it needs more, raise {remedy}")


def _is_from_a_signal(leaving: SystemExit) -> bool:
    """The calling program's own handler may exit at any point, and is no part of the plug-in."""
    handlers = (signal.getsignal(number) for number in signal.valid_signals())
    codes = {getattr(handler, "__code__", None) for handler in handlers}
    return any(frame.f_code in codes for frame, _ in traceback.walk_tb(leaving.__traceback__))


class _Timer:
    """There is one for all the watches that are open, of which the last is the innermost."""

    def __init__(self, first: Watch) -> None:
        self.watches = [first]
        self._tick = min(max(first.limits.seconds / _TICKS, _SHORTEST_TICK), _LONGEST_TICK)
        self._delays = 0
        self._raised = False
        self._tracer = sys.gettrace()
        self._pid = os.getpid()

    def start(self) -> None:
        self._handler = signal.signal(signal.SIGALRM, self._on_tick)
        # The calling program may have an alarm of its own, which is rung from here meanwhile.
        delay, self._interval = signal.setitimer(signal.ITIMER_REAL, self._tick, self._tick)
        self._alarm = time.monotonic() + delay if delay else inf
        self._exit = os._exit
        os._exit = self._refuse_exit

    def stop(self) -> None:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, self._handler or signal.SIG_DFL)
        os._exit = self._exit
        if self._raised:
            sys.settrace(self._tracer)
        if self._alarm < inf:
            delay = max(self._alarm - time.monotonic(), _SHORTEST_TICK)
            signal.setitimer(signal.ITIMER_REAL, delay, self._interval)

    def _refuse_exit(self, status: int) -> NoReturn:
        if os.getpid() == self._pid and _has_signals():
            raise SystemExit(status)
        self._exit(status)  # in a process that the plug-in forked, or long after it was imported

    def _on_tick(self, number: int, frame: FrameType | None) -> None:
        if time.monotonic() > self._alarm and callable(self._handler):
            self._alarm = self._alarm + self._interval if self._interval else inf
            self._handler(number, frame)
        modules = modules_of(frame)
        if "bdb" in modules or modules[:1] == [__name__]:  # at a breakpoint, or between two blocks
            return
        for watch in self.watches:
            watch.tick(self._tick)
        if not (overrun := self._overrun()):
            return
        if is_mid_message(frame) and self._delays < _MOST_DELAYS:
            self._delays += 1
            signal.setitimer(signal.ITIMER_REAL, _SHORTEST_TICK, self._tick)
            return
        inner = self.watches[-1]
        overrun.waiting = waiting_place(inner.tasks.get(inner.who))
        if self._raised:
            _raise_again(users_frame(frame), overrun)
        self._raised = True
        raise overrun

    def _overrun(self) -> Overrun | None:
        outer, inner = self.watches[0], self.watches[-1]
        if not isinstance(outer, Deadline):
            if inner.seconds <= inner.limits.seconds:
                return None
            return Overrun(f"was stuck for {inner.limits.seconds:.3g} s", SECONDS_VARIABLE)
        if outer.seconds <= outer.limits.seconds:
            return None
        kind = Overrun if inner.seconds > outer.seconds / 2 else _Deadline
        return kind(f"had not ended after {outer.limits.seconds:g} s", outer.option)


def _raise_again(frame: FrameType | None, overrun: Overrun) -> None:
    """A bare `except` in a loop has swallowed it. So raise it on the frame's next line as well,
    which is in that `except`, and thus outside its `try`."""

    def trace(frame: FrameType, event: str, argument: object) -> Any:
        if event == "line":
            raise overrun
        return trace

    if frame:
        frame.f_trace = trace
        sys.settrace(lambda *_: None)  # without which no frame is traced


_timers: list[_Timer] = []  # one, or none


def _has_signals() -> bool:
    return hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()


@contextmanager
def _timed(watch: Watch) -> Iterator[None]:
    if not _has_signals():
        yield
    elif _timers:
        _timers[0].watches.append(watch)
        try:
            yield
        finally:
            _timers[0].watches.pop()
    else:
        timer = _Timer(watch)
        timer.start()
        _timers.append(timer)
        try:
            yield
        finally:
            _timers.clear()
            timer.stop()
