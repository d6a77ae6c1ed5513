"""One party's connections to its peers.

A frame is `length (4 bytes) | type (1 byte) | body`. Of each pair, the party whose name sorts first
dials, and keeps trying, so that they can start in any order. Pings tell a slow peer from a silent
one. Each carries its sender's time limit, so that both ends ping often enough for the shorter.
"""

import asyncio
import socket
import ssl
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Annotated, Any

from msgspec import Meta, msgpack

from securepf.errors import RunError
from securepf.parties.codec import MALFORMED
from securepf.parties.link import Envelope
from securepf.transports import tls
from securepf.transports.bundle import Bundle

KEY, PING, READY, MESSAGE, BYE, ABORT = b"K", b"P", b"R", b"M", b"B", b"A"
LARGEST_FRAME = 1 << 28
_RETRY = 0.1  # seconds
_TICKS = 4  # pings, and checks for silence, in each time limit
_SHORTEST_TICK = 0.01  # seconds, so that no peer can ask for a flood of pings
_Limit = Annotated[float, Meta(gt=0)]


def frame(kind: bytes, body: bytes = b"") -> bytes:
    return len(body).to_bytes(4) + kind + body


def _decoded(sender: str, body: bytes, kind: Any) -> Any:
    try:
        return msgpack.decode(body, type=kind)
    except MALFORMED:
        raise RunError(f"{sender} sent a malformed frame") from None


class Connections:
    def __init__(self, bundle: Bundle, limit: float, public_key: bytes) -> None:
        """The `public_key` is for `random_with`. It is the first frame that each peer gets."""
        self._bundle, self._limit, self._public_key = bundle, limit, public_key
        self.public_keys: dict[str, bytes] = {}  # of the peers
        self._writers: dict[str, asyncio.StreamWriter] = {}
        self._tasks: list[asyncio.Task[None]] = []
        self._refused = ""
        self._quiet: dict[str, int] = {}  # ticks since each peer was last heard
        self._limits: dict[str, float] = {}  # of peers whose limit is shorter than ours
        self._ready: set[str] = set()  # parties, near or far, that have met all their peers
        self._expected = {bundle.name}  # those parties' peers
        self._news: list[bytes] = []  # the READY frames so far, for a peer that joins later
        self.arrived: deque[Envelope] = deque()
        self.ended: set[str] = set()
        self.failure: str | None = None
        self.changed = asyncio.Event()

    def fail(self, reason: str) -> None:
        self.failure = self.failure or reason
        self.changed.set()

    async def until(self, done: Callable[[], object], timeout: float) -> bool:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout):
                while not self.failure and not done():
                    self.changed.clear()
                    await self.changed.wait()
        if self.failure:
            raise RunError(self.failure)
        return bool(done())

    async def open(self, listener: socket.socket) -> None:
        me, peers = self._bundle, self._bundle.peers
        callers = {peer.certificate: name for name, peer in peers.items() if name < me.name}

        def accept(reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
            name = callers.get(writer.get_extra_info("ssl_object").getpeercert(binary_form=True))
            if name is None or name in self._writers:
                writer.close()
            else:
                self._joined(name, reader, writer)

        server = await asyncio.start_server(
            accept, sock=listener, ssl=tls.context(me.tls, callers, True), backlog=4096
        )
        self._tasks += [asyncio.create_task(self._dial(name)) for name in peers if name > me.name]
        self._tasks.append(asyncio.create_task(self._watch()))
        try:
            if not await self.until(lambda: len(self.public_keys) == len(peers), self._limit):
                missing = ", ".join(name for name in peers if name not in self.public_keys)
                raise RunError(
                    f"{me.name} had no connection with {missing} in "
                    f"{self._limit:g} s{self._refused}"
                )
        finally:
            server.close()

    async def await_all(self, timeout: float) -> None:
        """Wait until every party has met its peers. A party knows only its own peers, so each
        passes on the READY frames that it hears."""
        self._spread(self._bundle.name, list(self._bundle.peers))
        if not await self.until(lambda: self._ready >= self._expected, timeout):
            late = min(self._expected - self._ready)
            raise RunError(f"{late!r:.100} had not met all its peers in {timeout:g} s")

    def _spread(self, party: str, peers: list[str]) -> None:
        if party not in self._ready:
            self._ready.add(party)
            self._expected.update(peers)
            self._news.append(news := frame(READY, msgpack.encode((party, peers))))
            for name in self._writers:
                self._write(name, news)

    async def _dial(self, name: str) -> None:
        peer = self._bundle.peers[name]
        context = tls.context(self._bundle.tls, [peer.certificate], server=False)
        host = peer.host.strip("[]")
        while True:
            try:
                self._joined(name, *await asyncio.open_connection(host, peer.port, ssl=context))
                return
            except ssl.SSLCertVerificationError:
                self._refused = f"; the certificate at the address of {name} is not its own"
            except OSError:
                pass
            await asyncio.sleep(_RETRY)

    def _joined(
        self, name: str, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        self._writers[name], self._quiet[name] = writer, 0
        self._write(name, b"".join([frame(KEY, self._public_key), *self._news]))
        self._tasks.append(asyncio.create_task(self._listen(name, reader)))
        self._tasks.append(asyncio.create_task(self._ping(name, self._limit)))
        self.changed.set()

    async def _ping(self, name: str, limit: float) -> None:
        """Ping a peer. If its time limit turns out to be shorter, a faster task takes over."""
        while self._limits.get(name, limit) == limit:
            self._write(name, frame(PING, msgpack.encode(self._limit)))
            await asyncio.sleep(max(limit / _TICKS, _SHORTEST_TICK))

    async def _watch(self) -> None:
        """Ticks are counted, not seconds, so that a stall of this process is blamed on no peer."""
        while True:
            await asyncio.sleep(self._limit / _TICKS)
            for name in self._quiet.keys() - self.ended:
                self._quiet[name] += 1
                if self._quiet[name] > _TICKS:
                    self.fail(f"{name} stayed silent for {self._limit:g} s")

    async def _listen(self, name: str, reader: asyncio.StreamReader) -> None:
        try:
            while name not in self.ended and not self.failure:
                head = await self._read(name, reader, 5)
                if (size := int.from_bytes(head[:4])) > LARGEST_FRAME:
                    raise RunError(f"{name} sent a frame of {size} bytes, which is too large")
                self._take(name, head[4:], await self._read(name, reader, size))
        except (EOFError, ConnectionError, ssl.SSLError):
            self.fail(f"{name} dropped its connection to {self._bundle.name}")
        except RunError as error:
            self.fail(str(error))
        except OSError as error:
            self.fail(f"{self._bundle.name} lost its connection to {name}: {error.strerror}")

    async def _read(self, name: str, reader: asyncio.StreamReader, size: int) -> bytes:
        """Read piece by piece, so that a long frame on a slow link is not taken for silence."""
        data = bytearray()
        while len(data) < size:
            if not (piece := await reader.read(size - len(data))):
                raise EOFError
            data += piece
            self._quiet[name] = 0
        return bytes(data)

    def _take(self, name: str, kind: bytes, body: bytes) -> None:
        if kind == MESSAGE:
            self.arrived.append(self._envelope(name, body))
        elif kind == KEY:
            self.public_keys.setdefault(name, body)
        elif kind == PING:
            self._keep_pace(name, _decoded(name, body, _Limit) if body else self._limit)
        elif kind == READY:
            self._spread(*_decoded(name, body, tuple[str, list[str]]))
        elif kind == BYE:
            self.ended.add(name)
        elif kind == ABORT:
            reason = "".join(filter(str.isprintable, body[:500].decode(errors="replace")))
            self.fail(reason or f"{name} gave up")
        else:
            raise RunError(f"{name} sent a malformed frame")
        self.changed.set()

    def _envelope(self, name: str, body: bytes) -> Envelope:
        envelope: Envelope = _decoded(name, body, Envelope)
        if (envelope.sender, envelope.receiver) != (name, self._bundle.name):
            raise RunError(f"{name} sent a message under another party's name")
        if not (0 <= envelope.seq < 2**63 and 0 <= envelope.round < 2**62):
            raise RunError(f"{name} sent a malformed frame")
        return envelope

    def _keep_pace(self, name: str, limit: float) -> None:
        if limit < self._limit and name not in self._limits:
            self._limits[name] = limit
            self._tasks.append(asyncio.create_task(self._ping(name, limit)))

    def send(self, envelope: Envelope) -> None:
        self._write(envelope.receiver, frame(MESSAGE, msgpack.encode(envelope)))

    def tell_all(self, kind: bytes, body: bytes = b"") -> None:
        for name in self._writers:
            self._write(name, frame(kind, body))

    def _write(self, name: str, data: bytes) -> None:
        if not (writer := self._writers[name]).is_closing():
            writer.write(data)

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        for writer in self._writers.values():
            writer.close()
        closing = asyncio.gather(
            *(w.wait_closed() for w in self._writers.values()), return_exceptions=True
        )
        with suppress(TimeoutError):
            await asyncio.wait_for(closing, min(self._limit, 2))
