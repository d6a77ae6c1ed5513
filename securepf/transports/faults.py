"""The simulator with a clock and an imperfect network. Computing takes no time."""

import heapq
import random
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import count
from math import inf
from typing import Annotated

from msgspec import Meta

from securepf.errors import RunError
from securepf.parties.link import Envelope, Link
from securepf.parties.party import Settings
from securepf.transports.simulator import Simulator, Task, Traffic

_Milliseconds = Annotated[float, Meta(ge=0, le=1e7)]
_LEAST_TIMEOUT = 1e-3  # seconds, before a lost message is sent again


class Faults(Settings, frozen=True):
    latency_ms: _Milliseconds = 0
    jitter_ms: _Milliseconds = 0  # the most that is added, uniformly
    bandwidth_kbps: Annotated[float, Meta(ge=1e-6, le=1e12)] | None = None  # of each link, each way
    loss: Annotated[float, Meta(ge=0, le=0.95)] = 0
    crash: str | None = None  # a party
    crash_after: Annotated[int, Meta(ge=0)] = 0  # messages that it has sent
    fault_seed: int = 0


class FaultySimulator(Simulator):
    """A link keeps its order, so a message that is sent again holds up those behind it."""

    def __init__(self, faults: Faults, traffic: Traffic, progress: Callable[[], None]) -> None:
        super().__init__(traffic, progress)
        self._faults = faults
        self._random = random.Random(faults.fault_seed)  # noqa: S311
        self._flying: list[tuple[float, int, Envelope]] = []
        self._free: dict[tuple[str, str], float] = {}  # when each link can next send
        self._landed: dict[tuple[str, str], float] = {}
        self._sent = Counter[str]()
        self._order = count()

    def post(self, envelope: Envelope, reliable: bool = True) -> bool | None:
        faults, link = self._faults, (envelope.sender, envelope.receiver)
        if envelope.local:
            return super().post(envelope)
        self.traffic.count(envelope)
        self._sent[envelope.sender] += 1
        sending = len(envelope.frame) / (125 * (faults.bandwidth_kbps or inf))
        self._free[link] = leaves = max(self._now, self._free.get(link, 0)) + sending
        if self._random.random() < faults.loss:
            if reliable:
                self._free[link] += 2e-3 * (faults.latency_ms + faults.jitter_ms) + _LEAST_TIMEOUT
            return None if reliable else False
        delay = 1e-3 * (faults.latency_ms + self._random.uniform(0, faults.jitter_ms))
        self._landed[link] = lands = max(leaves + delay, self._landed.get(link, 0))
        heapq.heappush(self._flying, (lands, next(self._order), envelope))
        return True

    def connect(self, links: Mapping[str, Link]) -> None:
        """Every message must pass through `post`."""

    def _step(self, name: str, task: Task, arrived: bool | None) -> None:
        if name != self._faults.crash or self._sent[name] < self._faults.crash_after:
            super()._step(name, task, arrived)

    def _idle(self, links: Mapping[str, Link]) -> tuple[str, bool | None]:
        while self._flying and not self._ready:
            if self._flying[0][0] > min(self._deadlines.values(), default=inf):
                break
            self._now, _, envelope = heapq.heappop(self._flying)
            self._in_transit.append(envelope)
            self._deliver(links)
        try:
            return self._ready.popleft() if self._ready else super()._idle(links)
        except RunError as error:
            raise RunError(
                f"{self._faults.crash} crashed; {error}" if self._faults.crash else error
            ) from None
        finally:
            self.traffic.simulated_seconds = self._now
