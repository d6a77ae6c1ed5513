"""Counting the time and the traffic of a plug-in against its limits. `guard.py` does the rest."""

from collections.abc import Mapping
from contextvars import ContextVar

from securepf.parties.limits import BYTES_VARIABLE, MESSAGES_VARIABLE, NO_LIMITS, Limits


class Overrun(BaseException):
    """Raised in a plug-in at a limit. Not an Exception, so that its `except` lets it pass."""

    waiting = ""  # the party's place, if this was raised between two of its turns


class Watch:
    """A transport sets `who`, and counts `turns`. That is all that a turn costs."""

    def __init__(self, who: str, limits: Limits) -> None:
        self.who = who
        self.tasks: Mapping[str, object] = {}  # the parties' coroutines
        self.limits = limits
        self.turns = 0
        self.seconds = 0.0  # that the turn `_timed` has taken
        self._timed = 0
        self._bytes = 0
        self._metered = 0  # the turn of the next two
        self._turn_messages = 0
        self._turn_bytes = 0

    def tick(self, seconds: float) -> None:
        if self._timed == self.turns:
            self.seconds += seconds
        else:
            self._timed = self.turns
            self.seconds = 0

    def spend(self, messages: int, size: int, per_peer: float) -> None:
        """A party has sent so much more, and by now `per_peer` messages for each of its peers."""
        if self._metered == self.turns:
            self._turn_messages += messages
            self._turn_bytes += size
        else:  # some of this was sent in earlier turns
            self._metered = self.turns
            self._turn_messages = 0
            self._turn_bytes = 0
        self._bytes += size
        limits, stretch = self.limits, self.limits.stretch
        _check(self._turn_messages, limits.messages, "messages without waiting", MESSAGES_VARIABLE)
        _check(self._turn_bytes, limits.bytes, "bytes without waiting", BYTES_VARIABLE)
        _check(per_peer, stretch * limits.messages, "messages for each peer", MESSAGES_VARIABLE)
        _check(self._bytes, stretch * limits.bytes, "bytes, with the others", BYTES_VARIABLE)


def _check(sent: float, most: float, what: str, variable: str) -> None:
    if sent > most:
        raise Overrun(f"sent over {most:,.0f} {what}", variable)


watching: ContextVar[Watch | None] = ContextVar("watching", default=None)


def current_watch() -> Watch:
    return watching.get() or Watch("", NO_LIMITS)
