"""Playing party code without a channel or a log, to see what it sends and when it reads."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

from msgspec import structs

from securepf.parties.codec import M, kind_of
from securepf.parties.link import Envelope, Link
from securepf.parties.party import Party, housemates
from securepf.transports.job import Job
from securepf.transports.simulator import Simulator, Task, Traffic


class Rehearsal:
    """Lets a compiled engine count and log the messages that it does not send, into `job`."""

    def __init__(self, parties: Sequence[Party], job: Job | None = None) -> None:
        self._job, self._simulator, self._logged = job, Simulator(), -1
        self._messages: list[Envelope] = []
        self._steps: list[tuple[bool, int]] = []
        self._unread: dict[tuple[str, str, str], deque[int]] = defaultdict(deque)
        local = housemates(parties)
        self._links = {party.name: _Watched(party, local[party.name], self) for party in parties}
        self._index = {party.name: i for i, party in enumerate(parties)}

    def play(self, act: Callable[[Link], Task]) -> Mapping[str, Any]:
        """Run `act` at every party, and return the results. The links last for the next call."""
        self._messages, self._steps = [], []
        return self._simulator.run({n: act(link) for n, link in self._links.items()}, self._links)

    def pattern(self, lagging: bool = False) -> Any:
        """The last play, for `count`. If it is `lagging`, each message is read one turn late."""
        from securepf.transports.ledger import Pattern  # numba is slow to import

        return Pattern(self._messages, sorted(self._steps) if lagging else self._steps, self._index)

    def count(self, *patterns: Any, times: int = 1) -> None:
        """Add to the run's rounds, messages and bytes, as if these were played so many times."""
        self._ledger.enter(*patterns, times=times)

    def enter(self, iteration: int, record: bool) -> None:
        """Count the last play, as part of an iteration. With `record`, log it too."""
        self.count(pattern := self.pattern())
        if record and self._job:
            timed = zip(self._messages, pattern.rounds.tolist(), strict=True)
            messages = [structs.replace(message, round=number) for message, number in timed]
            self._job.log(messages, iteration > self._logged + 1)
            self._logged = iteration

    @cached_property
    def _ledger(self) -> Any:
        from securepf.transports.ledger import Ledger

        return Ledger(len(self._links), self._job.traffic if self._job else Traffic())

    def _post(self, envelope: Envelope, reliable: bool) -> bool | None:
        index = len(self._messages)
        self._messages.append(envelope)
        self._steps.append((True, index))
        self._unread[envelope.sender, envelope.receiver, kind_of(envelope.frame)].append(index)
        return self._simulator.post(envelope)

    def _read(self, sender: str, receiver: str, kind: str) -> None:
        self._steps.append((False, self._unread[sender, receiver, kind].popleft()))


class _Watched(Link):
    def __init__(self, party: Party, local: frozenset[str], rehearsal: Rehearsal) -> None:
        super().__init__(party.name, party.peers, rehearsal._post, local=local)
        self._rehearsal = rehearsal

    def _read(self, sender: str, kind: type[M], queued: tuple[int, bytes]) -> M:
        self._rehearsal._read(sender, self.name, kind.__name__)
        return super()._read(sender, kind, queued)
