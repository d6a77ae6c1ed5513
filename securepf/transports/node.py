"""Running parties from their bundles. The party's code is the simulator's, unchanged.

The network has a thread of its own, so that it can ping while parties compute. A node waits for the
computing thread whenever it uses it, so two threads never touch its link or its logs at once.
"""

import asyncio
import inspect
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import FrameType
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import Struct, structs

from securepf import registry, workers
from securepf.audit.journal import Journal
from securepf.audit.records import Opening
from securepf.channels import find_channel
from securepf.channels.defences import Defences
from securepf.crypto.keys import operations
from securepf.errors import DivergenceError, HaltError, InputError, RunError
from securepf.parties.codec import Record, pack, unpack
from securepf.parties.guard import watched
from securepf.parties.interrupts import ENDING, handling, is_mid_message
from securepf.parties.limits import NO_LIMITS, SECONDS_VARIABLE, Limits
from securepf.parties.link import Envelope, Observer, Wait, deliver
from securepf.parties.mistakes import waiting_place
from securepf.parties.randomness import Random
from securepf.parties.settings import parse
from securepf.parties.watch import Watch, watching
from securepf.problems.declared import numbers_of
from securepf.transports import sockets
from securepf.transports.bundle import Bundle, Outcome, refer, resolve
from securepf.transports.connections import ABORT, BYE, Connections
from securepf.transports.desk import Desk
from securepf.transports.simulator import Task, Traffic, failure
from securepf.transports.wiring import Seat

LOOPBACK = "127.0.0.1"
_LIMITS_PER_WAIT = 10  # a peer that still pings may take so many time limits to answer


class Job(Record, frozen=True):
    """For a fork. Bundles and outcomes pass by its own socket, so neither touches the disk."""

    bundles: list[Bundle]
    plugins: list[str]
    folder: str
    time_limit: float

    @property
    def names(self) -> list[str]:
        return [bundle.name for bundle in self.bundles]


class Node:
    def __init__(
        self,
        bundle: Bundle,
        folder: Path,
        limit: float,
        thread: Desk,
        use_up: Callable[[], None] | None,
    ) -> None:
        self._program = resolve(bundle.program)
        if not inspect.iscoroutinefunction(self._program):
            raise InputError(f"the program of {bundle.name} is not a party")
        self._bundle = bundle
        self._patience = _LIMITS_PER_WAIT * limit
        self._loop, self._thread, self._use_up = asyncio.get_running_loop(), thread, use_up
        self._traffic = Traffic()
        self._watch = Watch(bundle.name, _limits(bundle.limits or NO_LIMITS, limit))
        self._last_message = self._loop.time()
        self._input = unpack(bundle.input, resolve(bundle.input_type))
        self._observer = Observer(bundle.history) if bundle.history else None
        self._waiting: Wait | None = None
        self._result: Any = None
        random = Random()  # keyed here, so that whoever dealt the bundles does not know the masks
        self.connections = Connections(bundle, limit, random.public_key)
        seat = _seat(bundle, random, self.connections.public_keys.__getitem__)
        opening = Opening.salted(
            bundle.input, bundle.injections, seat.private_key, seat.random.key, bundle.secrets
        )
        key = Ed25519PrivateKey.from_private_bytes(bundle.signing_key)
        self._journal = Journal(folder, bundle.manifest_digest, bundle.name, key, opening)
        (defences,) = parse(bundle.defences, Defences)
        self._link = seat.link(self._post, self._journal, self._observer, defences, None)

    async def run(self, listener: socket.socket) -> Outcome:
        net = self.connections
        result = numbers = error = diverged_at = None
        try:
            try:
                await self._take_part(listener)
            finally:
                await self._compute(self._deliver)  # what was never read belongs in the log too
            if self._result is None or isinstance(self._result, Struct):
                result = self._result
            else:
                numbers = numbers_of(self._bundle.name, self._result)
        except (RunError, DivergenceError) as stopped:
            error = str(stopped)
            diverged_at = getattr(stopped, "iteration", None)
            net.tell_all(ABORT, error.encode())
        try:
            last = self._journal.sign("aborted" if error else "complete")
        except OSError as full:
            error, last = f"{self._bundle.name} cannot write its log: {full.strerror}", b""
        await net.close()
        return Outcome(
            error=error,
            diverged_at=diverged_at,
            result_type=None if result is None else refer(type(result)),
            result=pack(result),
            numbers=numbers,
            traffic=self._traffic,
            operations=dict(operations),
            notes=self._observer.notes if self._observer else [],
            last_hash=last,
        )

    async def _take_part(self, listener: socket.socket) -> None:
        net, peers = self.connections, set(self._bundle.peers)
        await net.open(listener)
        if self._use_up:  # no bundle is spent on a run from which a party is missing
            await net.await_all(self._patience)
        task = self._program(self._input, self._link)
        await self._compute(self._resume, task, None)
        while self._waiting:
            await self._sit_out(task, self._waiting)
        net.tell_all(BYE)
        if not await net.until(lambda: net.ended >= peers, self._patience):
            raise RunError(f"{min(peers - net.ended)} did not finish")

    async def _sit_out(self, task: Task, wait: Wait) -> None:
        net, now = self.connections, self._loop.time
        deadline = now() + (self._patience if wait.timeout is None else wait.timeout)
        while self._waiting is wait:
            await net.until(lambda: net.arrived or wait.sender in net.ended, deadline - now())
            last_chance = wait.sender in net.ended or now() >= deadline
            await self._compute(self._advance, task, wait, last_chance)

    async def _compute(self, work: Callable[..., object], *arguments: object) -> None:
        try:
            await self._loop.run_in_executor(self._thread, work, *arguments)
        except OSError as error:
            raise RunError(f"{self._bundle.name} cannot go on: {error.strerror}") from error

    # The rest runs on the computing thread.

    def _advance(self, task: Task, wait: Wait, last_chance: bool) -> None:
        came = any(wait.ends_with(*message) for message in self._deliver())
        if not came and last_chance and wait.timeout is None:
            raise RunError(f"{self._bundle.name} waited in vain for {wait}{waiting_place(task)}")
        if last_chance and not wait.sender:
            self._check_pauses(task)
        if came or last_chance:
            self._resume(task, came)

    def _check_pauses(self, task: Task) -> None:
        seconds = self._watch.limits.seconds
        if self._loop.time() - self._last_message > seconds:
            raise RunError(
                f"{self._bundle.name} only paused for {seconds:.3g} s{waiting_place(task)}; "
                f"if it needs more, raise {SECONDS_VARIABLE}"
            )

    def _resume(self, task: Task, came: bool | None) -> None:
        if self._thread.halted:
            raise RunError(self._thread.halted)
        try:
            with watched(self._watch):
                self._step(task, came)
        except HaltError as error:
            self._thread.halted = str(error)
            raise

    def _step(self, task: Task, came: bool | None) -> None:
        try:
            self._waiting = task.send(came)
        except StopIteration as finished:
            self._waiting, self._result = None, finished.value
        except DivergenceError:
            raise
        except Exception as error:
            raise failure(self._bundle.name, self._waiting, error) from error

    def _deliver(self) -> list[tuple[str, str]]:
        """The sender and kind of each message that has arrived."""
        arrived = self.connections.arrived
        envelopes = [arrived.popleft() for _ in range(len(arrived))]
        if envelopes:
            self._note_message()
        return [(envelope.sender, deliver(self._link, envelope)) for envelope in envelopes]

    def _post(self, envelope: Envelope, reliable: bool = True) -> bool:
        self._note_message()
        self._traffic.count(envelope)
        self._loop.call_soon_threadsafe(self.connections.send, envelope)
        return True

    def _note_message(self) -> None:
        self._last_message = self._loop.time()
        if self._use_up:
            self._use_up()
            self._use_up = None


def _limits(limits: Limits, time_limit: float) -> Limits:
    """A party that is stuck is stopped before its peers give up, since only it knows the line."""
    seconds = min(max(limits.seconds, time_limit), (_LIMITS_PER_WAIT - 1) * time_limit)
    return structs.replace(limits, seconds=seconds).as_set()


def _seat(bundle: Bundle, random: Random, public_key_of: Callable[[str], bytes]) -> Seat:
    channel = find_channel(bundle.channel)
    kind = resolve(bundle.input_type)
    return Seat(
        name=bundle.name,
        channel=channel,
        settings=parse(bundle.channel_settings, channel.settings)[0],
        private_key=bundle.channel_key,
        public_keys={name: peer.channel_key for name, peer in bundle.peers.items()},
        local=frozenset(name for name, peer in bundle.peers.items() if peer.local),
        events=[(when, unpack(changed, kind)) for when, changed in bundle.events],
        random=random,
        public_key_of=public_key_of,
    )


def serve(
    seats: Sequence[tuple[Bundle, socket.socket]],
    folder: Path,
    limit: float,
    leash: int | None = None,
    use_up: Callable[[], None] | None = None,
) -> list[Outcome]:
    """Ctrl-C, SIGTERM, and the end of the pipe `leash` all abort the parties in good order.

    `use_up` is called before a party's first message, sent or received. With it, no party starts
    until all are connected.
    """

    desk = Desk()
    stops: list[Callable[[], object]] = []

    async def main() -> list[Outcome]:
        nodes = {bundle.name: Node(bundle, folder, limit, desk, use_up) for bundle, _ in seats}
        loop = asyncio.get_running_loop()

        def interrupt() -> None:
            if leash is not None:
                loop.remove_reader(leash)
            for name, node in nodes.items():
                node.connections.fail(f"{name} was interrupted")

        stops.append(lambda: loop.call_soon_threadsafe(interrupt))
        if leash is not None:
            loop.add_reader(leash, interrupt)
        runs = (nodes[bundle.name].run(listener) for bundle, listener in seats)
        return await asyncio.gather(*runs)

    for bundle, _ in seats:
        resolve(bundle.program)  # so that plug-ins are imported where they can be stopped
    heeded = [n for n in (signal.SIGINT, *ENDING) if signal.getsignal(n) != signal.SIG_IGN]
    try:
        with handling(heeded, partial(_on_signal, stops)):
            return desk.serve(lambda: asyncio.run(main()))
    except OSError as error:
        place = error.filename or folder
        raise RunError(f"{seats[0][0].name} cannot write {place}: {error.strerror}") from error


def _on_signal(stops: Sequence[Callable[[], object]], number: int, frame: FrameType | None) -> None:
    if not stops:  # no party has started
        raise KeyboardInterrupt
    for stop in stops:
        with suppress(RuntimeError):  # its loop has just ended
            stop()
    if watching.get() and not is_mid_message(frame):  # in a party, which may be stuck
        raise RunError("it was interrupted")


def perform(data: bytes) -> bytes:
    """A task for a fork, in two steps: from its parties' names to their ports, and from a Job to
    their outcomes. It aborts in good order when its parent hangs up."""
    listeners = {name: sockets.listen(LOOPBACK, 0) for name in unpack(data, list[str])}
    ports = {name: listener.getsockname()[1] for name, listener in listeners.items()}
    job = unpack(workers.exchange(pack(ports)), Job)
    for file in job.plugins:
        registry.load_plugin(file)
    seats = [(bundle, listeners[bundle.name]) for bundle in job.bundles]
    return pack(serve(seats, Path(job.folder), job.time_limit, leash=workers.leash()))
