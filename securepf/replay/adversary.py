"""How much of each message an adversary gets, over each channel.

Replays send everything in the clear. These rules stand in for the channels, which is how one set
of replays can serve them all.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import cached_property
from itertools import groupby
from typing import NamedTuple, Protocol

from securepf.arrays import Floats, Ints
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
        return 0.0 if exact else self.rounding / 3**0.5


def address(stream: Stream) -> Address:
    return stream.sender or RELAY, stream.receiver, stream.kind


class Adversaries(Sequence[Adversary]):
    """Finds those that a stream concerns without asking each, since there may be thousands."""

    def __init__(
        self, adversaries: Iterable[Adversary], among: Iterable[int] | None = None
    ) -> None:
        self._all = list(adversaries)
        present = {i: self._all[i] for i in (range(len(self._all)) if among is None else among)}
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

    def only(self, among: Iterable[int] | None) -> "Adversaries":
        """In the same positions, but the others get nothing."""
        return Adversaries(self._all, among)

    def of(self, stream: Stream) -> dict[int, Access]:
        if stream not in self._access:
            ends = *self._at.get(stream.sender, ()), *self._at.get(stream.receiver, ())
            near = sorted({*self._roaming, *ends})
            self._access[stream] = {i: a for i in near if (a := self._all[i].access(stream))}
        return self._access[stream]

    def told(self, stream: Stream) -> dict[int, Access]:
        """Without those who send it, since what an adversary sends follows from what it has."""
        return {i: a for i, a in self.of(stream).items() if self._all[i].hears(stream)}

    def audience(self, stream: Stream) -> Audience:
        readers = (i for i, access in self.of(stream).items() if access is Access.EVERYTHING)
        return tuple((i, self._all[i].noise(stream)) for i in readers)


def joined(audiences: Iterable[Audience]) -> Audience:
    """Of a number that is sent more than once. Each adversary keeps its sharpest copy."""
    return tuple(
        sorted(dict(sorted((pair for a in audiences for pair in a), reverse=True)).items())
    )


class Span(NamedTuple):
    """Neighbouring numbers with the same readers."""

    audience: Audience
    kind: str
    at: slice


def spans(labels: Iterable[tuple[Audience, str]], counts: Iterable[int]) -> list[Span]:
    """From sorted labels, each of which stands for so many numbers."""
    found, start = [], 0
    for (audience, kind), group in groupby(zip(labels, counts, strict=True), lambda pair: pair[0]):
        if count := sum(count for _, count in group):
            found.append(Span(audience, kind, slice(start, start := start + count)))
    return found


class Block(NamedTuple):
    values: Floats  # a row for each replay. NaN marks a number that it did not send.
    spans: list[Span]


class Numbers(Protocol):
    """The real numbers that some adversaries read, as a function of all P, then all Q."""

    @property
    def counts(self) -> Mapping[Audience, int]:
        """How many numbers each audience reads."""

    def blocks(self, points: Floats, noisy: int = 0, shown: bool = False) -> Iterator[Block]:
        """Each distinct number once, always in the same order. The last `noisy` replays have the
        run's noise on their messages. With `shown`, progress is reported."""

    def observed(self, logged: Logged) -> Floats:
        """The same numbers as a log has them, with NaN where it does not."""

    def carriers(self) -> Iterator[tuple[Stream, Ints, Ints]]:
        """Which messages of a stream carry which numbers, as pairs of a position and a place."""

    def streams(self, adversary: int) -> set[Stream]:
        """Those that bring it real numbers which change with the secrets."""
