"""A party's only way to the outside. It does no I/O itself, so any transport can drive it."""

import types
from collections import defaultdict, deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from functools import cached_property, partial
from itertools import count
from typing import Any, NamedTuple

import msgspec

from securepf.errors import RunError
from securepf.parties.codec import (
    MALFORMED,
    M,
    Message,
    Record,
    decode,
    encode,
    kind_of,
    pack,
    readers,
)
from securepf.parties.randomness import Random, pair_source
from securepf.parties.watch import current_watch

ANYONE = "anyone"
_REFUSED = (RunError, *MALFORMED)
# A link reports to the watch only after so much, so that its limits cost next to nothing.
_MESSAGES_PER_REPORT = 256
_BYTES_PER_REPORT = 1 << 18


class _Numbers(Message, frozen=True):
    values: list[float]


class AgreementKey(Message, frozen=True):
    """The public key behind `random_with`."""

    x25519: bytes


class Envelope(msgspec.Struct, frozen=True, array_like=True, gc=False):
    """One message in transit. All but the frame is visible to a tap under any channel."""

    sender: str
    receiver: str
    seq: int  # counts from 0 on each link, in each direction
    round: int
    frame: bytes
    local: bool = False  # between a bus and its host: not on the wire, not counted, not sealed


# Takes a message, and whether it must arrive. Says if it will; None is "lost, send it again".
Post = Callable[[Envelope, bool], bool | None]


class Wait(msgspec.Struct, frozen=True, gc=False):
    """What a party yields to its transport, which resumes it with whether the message came."""

    sender: str
    kind: str
    timeout: float | None

    def ends_with(self, sender: str, kind: str) -> bool:
        return (self.sender == sender and self.kind == kind) or self.sender == ANYONE

    def __str__(self) -> str:
        return f"{self.kind} from {self.sender}"


@types.coroutine
def _until(wait: Wait) -> Generator[Wait, bool, bool]:
    return (yield wait)


class Endpoint:
    """One party's end of a channel. This one leaves payloads as they are."""

    def seal(self, receiver: str, seq: int, payload: bytes) -> tuple[bytes, bytes]:
        """The payload as the receiver will read it, and the frame that carries it."""
        return payload, payload

    def open(self, sender: str, seq: int, frame: bytes) -> bytes:
        return frame


class Witness:
    """Told of every message of one party. This one keeps nothing."""

    def sent(self, envelope: Envelope, payload: bytes, lost: bool) -> None: ...

    def received(self, envelope: Envelope, payload: bytes) -> None: ...

    def keepers(self, on_wire: bool) -> list[Callable[[Any], None]]:
        """For a transport that bypasses those two: what must get each message that is not sealed.
        It is `on_wire` if this party sends it to another computer."""
        return []

    def grew(self, size: int) -> None:
        """So many more bytes have gone to its keepers."""


Inbox = dict[tuple[str, str], deque[tuple[int, bytes]]]  # by sender and kind: rounds and payloads
# Sends to one peer. It takes the kind (empty if that must be read from the payload), the payload,
# the sender's round, and whether it must arrive.
Outlet = Callable[[str, bytes, int, bool], None]


class Observer:
    """Keeps every so-many-th iterate that parties note, for the run's history."""

    def __init__(self, every: int) -> None:
        self.every = every
        self.notes = list[tuple[int, int, float, float, float]]()

    def __call__(self, iteration: int, bus: int, vm: float, va: float, residual: float) -> None:
        if iteration % self.every == 0:
            self.notes.append((iteration, bus, vm, va, residual))


class Link:
    """Messages of one kind from one sender arrive in order. Only declared peers can be reached."""

    def __init__(
        self,
        name: str,
        peers: Sequence[str],
        post: Post,
        endpoint: Endpoint | None = None,
        journal: Witness | None = None,
        events: Iterable[tuple[int, Record]] = (),
        local: frozenset[str] = frozenset(),
        observer: Observer | None = None,
    ) -> None:
        self.name = name
        self.peers = tuple(peers)
        self.observer = observer
        self._endpoint, self._journal = endpoint or Endpoint(), journal
        self._post, self._local = post, local
        # Applied, in order, to each payload that is sent, and only once to a broadcast.
        self.distortions: list[Callable[[bytes], bytes]] = []
        # Then these, for each receiver. They take it, the message's class and the payload.
        self.lies: list[Callable[[str, type[Message], bytes], bytes]] = []
        # Each peer's public key for `random_with`. The transport passes them on as links open.
        self.public_key_of: Callable[[str], bytes] | None = None
        self._agreed: dict[str, Random] = {}
        self._events = deque(events)
        self._outlets: dict[str, Outlet] = {p: partial(self._seal, p, count()) for p in peers}
        self._inbox: Inbox = defaultdict(deque)
        self._depth = 0  # the round of the deepest message read so far
        self._reported = 0  # messages
        self._new_messages = 0
        self._new_bytes = 0

    @cached_property
    def random(self) -> Random:
        """The party's noise and masks. An analysis can hold these fixed, or vary them."""
        return Random()

    def random_with(self, peer: str) -> Random:
        """Like `random`, but the peer draws the same numbers, and nobody else knows them.

        A party cannot wait here, so peers swap their public keys before they start. The first call
        puts this party's key on record as a message, and counts the round that the swap takes.
        """
        if peer not in self._agreed:
            if self.public_key_of is None:
                raise RunError("random_with needs the message engine")
            self.send(peer, AgreementKey(self.random.public_key))
            self._depth = max(self._depth, int(peer not in self._local))
            source = pair_source(self.name, peer)
            self._agreed[peer] = self.random.agreed(source, self.public_key_of(peer))
        return self._agreed[peer]

    def send(self, receiver: str, message: Message) -> None:
        self.broadcast((receiver,), message)

    def broadcast(self, receivers: Iterable[str], message: Message, reliable: bool = True) -> None:
        """One message to each receiver, counted and sealed on its own. If it is not `reliable`,
        a lost one stays lost."""
        kind = type(message).__name__
        payload = pack((kind, message))
        if self.distortions:
            kind, payload = "", self.distorted(payload)
        for receiver in receivers:
            if receiver not in self._outlets:
                raise RunError(f"{receiver} is not one of its declared peers")
            told = self._told(receiver, type(message), payload) if self.lies else payload
            self._new_messages += 1
            self._new_bytes += len(told)
            if self._new_messages > _MESSAGES_PER_REPORT or self._new_bytes > _BYTES_PER_REPORT:
                self._report()
            self._outlets[receiver](kind, told, self._depth, reliable)

    async def receive(self, sender: str, kind: type[M], timeout: float | None = None) -> M:
        """The next such message. Raises TimeoutError after `timeout` seconds, if given."""
        queue = self._inbox[sender, kind.__name__]
        if not queue:
            if sender not in self._outlets:
                raise RunError(f"{sender} is not one of its declared peers")
            if not await _until(Wait(sender, kind.__name__, timeout)):
                raise TimeoutError(f"no {kind.__name__} came from {sender} in {timeout} s")
        return self._read(sender, kind, queue.popleft())

    async def receive_any(self, *kinds: type[Message]) -> tuple[str, Message]:
        """The next message of these kinds, and its sender. Which comes first can vary."""
        wanted = {kind.__name__: kind for kind in kinds}
        while True:
            for (sender, name), queue in self._inbox.items():
                if queue and name in wanted:
                    return sender, self._read(sender, wanted[name], queue.popleft())
            await _until(Wait(ANYONE, " or ".join(wanted), None))

    async def pause(self, seconds: float) -> None:
        await _until(Wait("", "time to pass", seconds))

    def latest(self, sender: str, kind: type[M]) -> M | None:
        """The newest unread message of this kind, without waiting. Older ones are dropped."""
        if not (queue := self._inbox[sender, kind.__name__]):
            return None
        newest = queue.pop()
        queue.clear()
        return self._read(sender, kind, newest)

    def contribute(self, receiver: str, term: Message) -> None:
        """Send a term of which the receiver needs only the sum. It reads that with `total`."""
        self.send(receiver, term)

    async def total(self, senders: Sequence[str], kind: type[M]) -> M:
        """The sum, field by field and in the order given, of one term from each sender."""
        terms = [msgspec.structs.astuple(await self.receive(sender, kind)) for sender in senders]
        return kind(*map(sum, zip(*terms, strict=True)))

    def note(self, learnt: Message) -> None:
        """Log, privately, what the party has worked out with a secret of its own, such as a mask.

        Without this, an analysis of its view would see only the masked form.
        """
        payload = encode(learnt)
        self._new_messages += 1
        self._new_bytes += len(payload)
        self._report()
        to_itself = Envelope(self.name, self.name, 0, self._depth, payload, local=True)
        if self._journal:
            self._journal.sent(to_itself, payload, False)

    def distorted(self, payload: bytes) -> bytes:
        for distortion in self.distortions:
            payload = distortion(payload)
        return payload

    def blurred(self, values: Sequence[float]) -> list[float]:
        """Numbers that the party will encrypt itself, after any defence that messages get."""
        return decode(self.distorted(encode(_Numbers(list(values)))), _Numbers).values

    def event(self, iteration: int) -> Record | None:
        """The party's new input, if something has happened to it by this iteration."""
        if self._events and self._events[0][0] <= iteration:
            return self._events.popleft()[1]
        return None

    @property
    def events_pending(self) -> bool:
        return bool(self._events)

    def _told(self, receiver: str, kind: type[Message], payload: bytes) -> bytes:
        for lie in self.lies:
            payload = lie(receiver, kind, payload)
        return payload

    def _report(self) -> None:
        messages, size = self._new_messages, self._new_bytes
        self._reported += messages
        self._new_messages = 0
        self._new_bytes = 0
        current_watch().spend(messages, size, self._reported / max(len(self._outlets), 1))

    def _seal(
        self,
        receiver: str,
        seqs: Iterator[int],
        kind: str,
        payload: bytes,
        depth: int,
        reliable: bool,
    ) -> None:
        """The outlet that works under any channel and transport."""
        seq = next(seqs)
        if receiver in self._local:
            envelope = Envelope(self.name, receiver, seq, depth, payload, True)
        else:
            payload, frame = self._endpoint.seal(receiver, seq, payload)
            envelope = Envelope(self.name, receiver, seq, depth + 1, frame)
        arrives = None
        while arrives is None:
            arrives = self._post(envelope, reliable)
            if self._journal:
                self._journal.sent(envelope, payload, not arrives)

    def _read(self, sender: str, kind: type[M], queued: tuple[int, bytes]) -> M:
        depth, payload = queued
        if depth > self._depth:
            self._depth = depth
        try:
            message: M = readers[kind](payload)[1]
        except MALFORMED as error:
            raise RunError(f"{sender} sent a malformed {kind.__name__}: {error}") from error
        return message


class Socket(NamedTuple):
    """For a transport that takes messages straight from one link to another."""

    outlets: dict[str, Outlet]
    inbox: Inbox
    journal: Witness | None
    local: frozenset[str]

    @classmethod
    def of(cls, link: Link) -> "Socket | None":
        """None if the link seals its messages."""
        clear = type(link._endpoint) is Endpoint
        return cls(link._outlets, link._inbox, link._journal, link._local) if clear else None


def hang_up(link: Link) -> None:
    """For transports, once a run is over. Outlets refer to their links, so without this each of
    thousands of replays would wait in memory for the garbage collector."""
    link._outlets.clear()


def deliver(link: Link, envelope: Envelope) -> str:
    """For transports: put an envelope in its receiver's inbox, and return the message's kind."""
    try:
        payload = envelope.frame
        if envelope.sender not in link._local:
            payload = link._endpoint.open(envelope.sender, envelope.seq, payload)
        kind = kind_of(payload)
    except _REFUSED as error:
        what = f"message {envelope.seq} from {envelope.sender}"
        raise RunError(f"{link.name} refused {what}: {error}") from error
    if link._journal:
        link._journal.received(envelope, payload)
    link._inbox[envelope.sender, kind].append((envelope.round, payload))
    return kind
