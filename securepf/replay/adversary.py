"""How much of each message an adversary gets, over each channel.

Replays send everything in the clear. These rules stand in for the channels, which is how one set
of replays can serve them all.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

from securepf.audit.threat import Threat
from securepf.channels.base import Channel
from securepf.channels.paillier_sum import RELAY

Address = tuple[str, str, str]  # of a stream, as a log gives it: sender, receiver and kind
Logged = Mapping[Address, Sequence[list[float]]]  # the real numbers of each message
# Who reads a number: each adversary's position, and the deviation of the rounding that it gets.
Audience = tuple[tuple[int, float], ...]


class Route(IntEnum):
    MESSAGE = 0
    TERM = 1  # sent with `contribute`
    TOTAL = 2  # what `total` returns. It has no sender.


class Stream(NamedTuple):
    """All messages of one kind from one party to another. They arrive in order."""

    sender: str
    receiver: str
    kind: str
    route: Route = Route.MESSAGE
    local: bool = False  # between a party and its host, and so not on the wire


class Access(IntEnum):
    NOTHING = 0
    FRAMES = 1  # when each message passes, and how long it is
    SHAPES = 2  # all but the real numbers
    EVERYTHING = 3


@dataclass(frozen=True)
class Adversary:
    """An adversary on one channel."""

    threat: Threat
    channel: Channel
    rounding: float = 0  # the largest error of fixed point

    @cached_property
    def inside(self) -> frozenset[str]:
        return frozenset(self.threat.parties)

    @property
    def summed(self) -> bool:
        return self.channel.sums

    def access(self, stream: Stream) -> Access:
        sender, receiver, _, route, local = stream
        if route is Route.MESSAGE or (route is Route.TERM and not self.summed):
            if sender in self.inside or receiver in self.inside:
                return Access.EVERYTHING
            return Access.NOTHING if local else self._tapped(sender, receiver)
        if not self.summed:  # its reader has added up terms that it had already
            return Access.NOTHING
        at_relay = RELAY in self.inside
        end = sender if route is Route.TERM else receiver
        if end in self.inside or (at_relay and receiver in self.inside):
            return Access.EVERYTHING
        return Access.SHAPES if at_relay else self._tapped(end, RELAY)

    def hears(self, stream: Stream) -> bool:
        """Whether the stream is from others, or is a party's note of what it has worked out."""
        return stream.sender not in self.inside or stream.sender == stream.receiver

    def _tapped(self, one: str, other: str) -> Access:
        if not self.threat.taps(one, other):
            return Access.NOTHING
        return Access.FRAMES if self.channel.encrypted else Access.EVERYTHING

    def noise(self, stream: Stream) -> float:
        """The deviation of the rounding. A channel that sums rounds only what it sums."""
        exact = self.summed and stream.route is Route.MESSAGE
        return 0.0 if exact else self.rounding / 3**0.5  # it is uniform


def address(stream: Stream) -> Address:
    return stream.sender or RELAY, stream.receiver, stream.kind


class Adversaries(Sequence[Adversary]):
    """Finds those that a stream concerns without asking each, since there may be thousands."""

    def __init__(
        self, adversaries: Iterable[Adversary], among: Iterable[int] | None = None
    ) -> None:
        self._all = list(adversaries)
        present = {i: self._all[i] for i in (range(len(self._all)) if among is None else among)}
        self.present = list(present)
        self._told: dict[Stream, dict[int, Access]] = {}
        self._audience: dict[Stream, Audience] = {}
        # Taps and the relay, who may get a stream without being at either end of it.
        self._roaming = [i for i, w in present.items() if w.threat.eavesdrops or RELAY in w.inside]
        self._access: dict[Stream, dict[int, Access]] = {}
        self._at: dict[str, list[int]] = {}
        for i, adversary in present.items():
            for party in adversary.inside:
                self._at.setdefault(party, []).append(i)

    def __len__(self) -> int:
        return len(self._all)

    def __getitem__(self, i: int) -> Adversary:  # type: ignore[override]
        return self._all[i]

    @property
    def parties(self) -> frozenset[str]:
        """Of all who are present."""
        return frozenset(self._at)

    def only(self, among: Iterable[int] | None) -> "Adversaries":
        """In the same positions, but the others get nothing."""
        return Adversaries(self._all, among)

    def of(self, stream: Stream) -> dict[int, Access]:
        if stream not in self._access:
            ends = *self._at.get(stream.sender, ()), *self._at.get(stream.receiver, ())
            levels = {i: self._all[i].access(stream) for i in sorted({*self._roaming, *ends})}
            self._access[stream] = {i: level for i, level in levels.items() if level}
        return self._access[stream]

    def told(self, stream: Stream) -> dict[int, Access]:
        """As `of`, but without the stream's senders: what they send follows from what they have."""
        if stream not in self._told:
            readers = self.of(stream).items()
            self._told[stream] = {i: a for i, a in readers if self._all[i].hears(stream)}
        return self._told[stream]

    def audience(self, stream: Stream) -> Audience:
        """Those who read the stream's real numbers."""
        if stream not in self._audience:
            readers = (i for i, access in self.of(stream).items() if access is Access.EVERYTHING)
            self._audience[stream] = tuple((i, self._all[i].noise(stream)) for i in readers)
        return self._audience[stream]


def joined(audiences: Iterable[Audience]) -> Audience:
    """Of a number that is sent more than once. Each adversary keeps its sharpest copy."""
    sharpest: dict[int, float] = {}
    for audience in audiences:
        for i, rounding in audience:
            sharpest[i] = min(rounding, sharpest.get(i, rounding))
    return tuple(sorted(sharpest.items()))
