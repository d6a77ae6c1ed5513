"""Catching every message of a replay, and the totals that parties add up."""

from collections.abc import Callable, Collection, Sequence
from typing import Any

from securepf.parties.codec import M, Message, encode, holds_residues, kind_of, pack
from securepf.parties.key_log import key_log
from securepf.parties.link import Envelope, Link, Witness
from securepf.parties.tape import running
from securepf.replay.adversary import Route, Stream
from securepf.replay.replay import Sent
from securepf.transports.simulator import Simulator, Task


class TapedSimulator(Simulator):
    """Tells the tape and the log of keys which party is running."""

    def _step(self, name: str, task: Task, arrived: bool | None) -> None:
        if tape := running.get():
            tape.party = name
        if keys := key_log.get():
            keys.party = name
        super()._step(name, task, arrived)


class Tap(Witness):
    def __init__(self, kinds: Collection[str] | None) -> None:
        self.route = Route.MESSAGE
        self.summed = 0  # the last round in which a total was read
        self.caught: list[tuple[Envelope, Route]] = []
        # A payload starts with its kind, so those of other kinds can be skipped unread.
        self._starts = (b"",) if kinds is None else tuple(pack((kind, None))[:-1] for kind in kinds)

    def sent(self, envelope: Envelope, payload: bytes, lost: bool) -> None:
        self._keep(envelope)

    def keepers(self, on_wire: bool) -> list[Callable[[Any], None]]:
        return [self._keep]

    def _keep(self, envelope: Envelope) -> None:
        if envelope.frame.startswith(self._starts):
            self.caught.append((envelope, self.route))

    def heard(self, rounds: float) -> tuple[dict[Stream, list[Sent]], list[tuple[Stream, int]]]:
        """Each stream's messages, and the order of them all."""
        found: dict[Any, tuple[Stream, list[Sent]]] = {}
        order = []
        for e, route in self.caught:
            if e.round <= rounds:
                key = e.sender, e.receiver, kind_of(e.frame), route, e.local
                if key not in found:
                    found[key] = Stream(*key), []
                stream, messages = found[key]
                messages.append(Sent(e.seq, e.round, e.frame))
                order.append((stream, e.round))
        return dict(found.values()), order


class TappedLink(Link):
    """Tells the tap which messages are terms, and what they add up to."""

    _journal: Tap
    _detour = 0

    def contribute(self, receiver: str, term: Message) -> None:
        self._journal.route = Route.MESSAGE if holds_residues(type(term)) else Route.TERM
        super().contribute(receiver, term)
        self._journal.route = Route.MESSAGE

    async def total(self, senders: Sequence[str], kind: type[M]) -> M:
        asked = self._depth + self._detour
        total = await super().total(senders, kind)
        if holds_residues(kind):
            return total
        self._depth = max(asked, self._depth) + self._detour
        self._journal.summed = max(self._journal.summed, self._depth)
        self._journal.caught.append(
            (Envelope("", self.name, 0, self._depth, encode(total)), Route.TOTAL)
        )
        return total


class RelayedLink(TappedLink):
    """Counts rounds as a channel with a relay does, where a total is asked for and sent back."""

    _detour = 1
