"""All parties in one thread, in an order that never varies."""

from collections import deque
from collections.abc import Callable, Coroutine, Mapping
from dataclasses import dataclass
from math import inf
from types import CoroutineType
from typing import Any

from securepf.audit.records import OVERHEAD, Clear
from securepf.errors import DeadlockError, DivergenceError, RunError
from securepf.parties.link import ANYONE, Envelope, Link, Outlet, Socket, Wait, Witness, deliver
from securepf.parties.mistakes import explained, missing_await, waiting_place
from securepf.parties.watch import current_watch

_MESSAGES_PER_REPORT = 64
_BYTES_PER_TELLING = 512
_MOST_WAITS_LISTED = 6

Task = Coroutine[Any, Any, Any]


@dataclass
class Traffic:
    rounds: int = 0
    messages: int = 0
    bytes: int = 0  # of frames, without envelopes
    simulated_seconds: float | None = None  # on a network with faults

    def count(self, envelope: Envelope) -> None:
        if not envelope.local:
            self.messages += 1
            self.bytes += len(envelope.frame)
            if envelope.round > self.rounds:
                self.rounds = envelope.round

    def add(self, other: "Traffic") -> None:
        self.messages = self.messages + other.messages
        self.bytes = self.bytes + other.bytes
        self.rounds = max(self.rounds, other.rounds)

    def __str__(self) -> str:
        return f"round {self.rounds:,}, {self.messages:,} messages"


class Simulator:
    """Messages take no time, so a time limit passes only when every party is waiting."""

    def __init__(
        self,
        traffic: Traffic | None = None,
        progress: Callable[[], None] | None = None,
        loses: Callable[[Envelope], bool] | None = None,
        last_round: float = inf,
    ) -> None:
        self.traffic = traffic or Traffic()
        self._progress, self._loses = progress, loses
        self.last_round, self.cut = last_round, False  # `cut`: a later message was dropped
        self._in_transit: deque[Envelope] = deque()
        self._ready: deque[tuple[str, bool | None]] = deque()
        self._waiting: dict[str, Wait] = {}
        self._last_wait: dict[str, Wait] = {}
        self._deadlines: dict[str, float] = {}
        self._now = 0.0
        self._tasks: Mapping[str, Task] = {}

    def post(self, envelope: Envelope, reliable: bool = True) -> bool | None:
        """Send a message, and say whether it will arrive. None asks for it to be sent again."""
        self.traffic.count(envelope)
        if self._loses and self._loses(envelope):
            return False
        if envelope.round > self.last_round:
            self.cut = True
            return False
        self._in_transit.append(envelope)
        return True

    def connect(self, links: Mapping[str, Link]) -> None:
        """Let links that seal nothing put their messages straight into each other's inboxes."""
        sockets = {name: socket for name, link in links.items() if (socket := Socket.of(link))}
        if len(sockets) == len(links) and not self._loses:
            for name, here in sockets.items():
                for peer in here.outlets:
                    here.outlets[peer] = self._shortcut(name, here, peer, sockets[peer])

    def _shortcut(self, sender: str, here: Socket, receiver: str, there: Socket) -> Outlet:
        """What `post` and `_deliver` do, in one call and with no envelope."""
        traffic, waiting, inbox, seq = self.traffic, self._waiting, there.inbox, -1
        local = receiver in here.local
        log = _logger(sender, here.journal, receiver, there.journal, local)

        def send(kind: str, payload: bytes, depth: int, reliable: bool) -> None:
            nonlocal seq
            seq += 1
            if not local:
                depth += 1
                traffic.messages += 1
                traffic.bytes += len(payload)
                if depth > traffic.rounds:
                    traffic.rounds = depth
            if depth > self.last_round:
                self.cut = True
            elif not kind:  # the receiver must check what was distorted
                self._in_transit.append(Envelope(sender, receiver, seq, depth, payload, local))
                if here.journal:
                    here.journal.sent(self._in_transit[-1], payload, False)
            else:
                if log:
                    log(seq, depth, payload)
                inbox[sender, kind].append((depth, payload))
                if (wait := waiting.get(receiver)) and wait.ends_with(sender, kind):
                    self._wake(receiver)

        return send

    def run(self, tasks: Mapping[str, Task], links: Mapping[str, Link]) -> dict[str, Any]:
        """Each party's result, in the order of `tasks`."""
        results: dict[str, Any] = {}
        report_at, self._tasks = 0, tasks
        self._ready.extend((name, None) for name in tasks)
        watch, traffic, sent = current_watch(), self.traffic, 0
        watch.tasks = tasks
        try:
            _check_started(tasks)
            while len(results) < len(tasks):
                name, arrived = self._ready.popleft() if self._ready else self._idle(links)
                watch.who = name
                task = tasks[name]
                if arrived is not False:
                    watch.turns += 1
                elif traffic.messages != sent:  # else it only pauses, in one turn without end
                    watch.turns += 1
                    sent = traffic.messages
                try:
                    self._step(name, task, arrived)
                except StopIteration as finished:
                    results[name] = _result(name, task, finished.value)
                finally:
                    if self._in_transit:
                        self._deliver(links)
                if self._progress and traffic.messages >= report_at:
                    report_at = traffic.messages + _MESSAGES_PER_REPORT
                    self._progress()
        finally:
            for unfinished in tasks.values():
                if isinstance(unfinished, Coroutine):
                    unfinished.close()
        return {name: results[name] for name in tasks}

    def _step(self, name: str, task: Task, arrived: bool | None) -> None:
        try:
            wait = task.send(arrived)
        except (StopIteration, DivergenceError, MemoryError):  # none of these is a party's bug
            raise
        except Exception as error:
            raise failure(name, self._last_wait.get(name), error) from error
        if not isinstance(wait, Wait):
            raise RunError(f"{name} awaited something other than its link{waiting_place(task)}")
        self._waiting[name] = self._last_wait[name] = wait
        if wait.timeout is not None:
            self._deadlines[name] = self._now + wait.timeout

    def _deliver(self, links: Mapping[str, Link]) -> None:
        while self._in_transit:
            envelope = self._in_transit.popleft()
            name = envelope.receiver
            kind = deliver(links[name], envelope)
            wait = self._waiting.get(name)
            if wait and wait.ends_with(envelope.sender, kind):
                self._wake(name)

    def _wake(self, name: str) -> None:
        if self._waiting.pop(name).timeout is not None:
            del self._deadlines[name]
        self._ready.append((name, True))

    def _idle(self, links: Mapping[str, Link]) -> tuple[str, bool | None]:
        """No party can run, so time jumps to the earliest deadline, and that party wakes."""
        if not self._deadlines:
            raise self._deadlock()
        name = min(self._deadlines, key=self._deadlines.__getitem__)
        self._now = self._deadlines.pop(name)
        del self._waiting[name]
        return name, False

    def _deadlock(self) -> RunError:
        # Those who wait for a party that has finished are the cause, so they come first.
        ended = {
            n: w.sender not in self._waiting and w.sender != ANYONE
            for n, w in self._waiting.items()
        }
        stuck = sorted(ended, key=ended.__getitem__, reverse=True)
        waits = [
            f"{name} waits for {self._waiting[name]}{', which has ended' * ended[name]}"
            + waiting_place(self._tasks[name])
            for name in stuck[:_MOST_WAITS_LISTED]
        ]
        more = f"; and {len(stuck) - len(waits)} more wait" if len(stuck) > len(waits) else ""
        return DeadlockError(f"deadlock: {'; '.join(waits)}{more}")


def _logger(
    sender: str, out: Witness | None, receiver: str, into: Witness | None, local: bool
) -> Callable[[int, int, bytes], None] | None:
    """What logs a link's messages: it makes one record of each, which all the logs share."""
    if not out or not into:
        return None
    keepers, untold = out.keepers(not local) + into.keepers(False) * (into is not out), 0

    def log(seq: int, depth: int, payload: bytes) -> None:
        nonlocal untold
        record = Clear(sender, receiver, seq, depth, payload, local)
        for keep in keepers:
            keep(record)
        if (untold := untold + OVERHEAD + len(payload)) > _BYTES_PER_TELLING:
            out.grew(untold)
            into.grew(untold)
            untold = 0

    return log


def _check_started(tasks: Mapping[str, object]) -> None:
    for name, task in tasks.items():
        if not isinstance(task, Coroutine):
            raise RunError(f"the program of {name} must be defined with `async def`")


def _result(name: str, task: Task, value: object) -> object:
    if isinstance(value, Coroutine):
        value.close()
        missing = missing_await([task.cr_code] if isinstance(task, CoroutineType) else [])
        raise RunError(f"{name} returned a coroutine; {missing or '`await` is missing'}")
    return value


def failure(name: str, last_wait: Wait | None, error: Exception) -> RunError:
    when = f"after waiting for {last_wait}" if last_wait else "before it waited for any message"
    return RunError(f"{name} failed {when}: {explained(error)}")
