"""Running parties from their bundles. The party's code is the simulator's, unchanged."""

import asyncio
import inspect
import os
import signal
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from msgspec import msgpack

from securepf import registry
from securepf.audit.journal import Journal
from securepf.channels import find_channel
from securepf.channels.defences import Defences, noise_source
from securepf.errors import DivergenceError, InputError, RunError
from securepf.network.bundle import Bundle, Outcome, refer, resolve
from securepf.network.connections import ABORT, BYE, Connections
from securepf.paillier.keys import operations
from securepf.runtime.codec import pack, unpack
from securepf.runtime.link import Envelope, Observer, Wait, deliver
from securepf.runtime.settings import parse
from securepf.runtime.simulator import Traffic, failure

_LIMITS_PER_WAIT = 10  # a peer that still pings may take so many time limits to answer


class Node:
    def __init__(self, bundle: Bundle, folder: Path, limit: float) -> None:
        self._bundle, self._limit, self._traffic = bundle, limit, Traffic()
        self._observer = Observer(bundle.history) if bundle.history else None
        self._waiting: Wait | None = None
        self.connections = Connections(bundle, limit, self._deliver)
        channel, kind, self._program = (
            find_channel(bundle.channel),
            resolve(bundle.input_type),
            resolve(bundle.program),
        )
        if not inspect.iscoroutinefunction(self._program):
            raise InputError(f"the program of {bundle.name} is not a party")
        (settings,), (defences,) = (
            parse(bundle.channel_settings, channel.settings),
            parse(bundle.defences, Defences),
        )
        publics = {name: peer.channel_key for name, peer in bundle.peers.items()}
        key = Ed25519PrivateKey.from_private_bytes(bundle.signing_key)
        self._input = unpack(bundle.input, kind)
        self._journal = Journal(
            folder,
            bundle.manifest_digest,
            bundle.name,
            key,
            bundle.input,
            bundle.injections,
            bundle.channel_key,
        )
        self._link = channel.link(
            bundle.name,
            list(bundle.peers),
            self._post,
            channel.endpoint(settings, bundle.name, bundle.channel_key, publics),
            self._journal,
            [(when, unpack(changed, kind)) for when, changed in bundle.events],
            frozenset(name for name, peer in bundle.peers.items() if peer.local),
            self._observer,
        )
        if defences.blur:
            self._link.distortions.append(defences.distortion(noise_source(None, bundle.name)))

    def _post(self, envelope: Envelope, reliable: bool = True) -> bool:
        self._traffic.count(envelope)
        self.connections.send(envelope)
        return True

    def _deliver(self, envelope: Envelope) -> None:
        kind = deliver(self._link, envelope)
        if self._waiting and self._waiting.ends_with(envelope.sender, kind):
            self._waiting = None

    async def run(self, listener: socket.socket) -> Outcome:
        net, result, error, diverged_at = self.connections, None, None, None
        try:
            await net.open(listener)
            result = await self._drive()
            net.tell_all(BYE)
            if not await net.until(
                lambda: net.ended >= set(self._bundle.peers), _LIMITS_PER_WAIT * self._limit
            ):
                raise RunError(f"{min(set(self._bundle.peers) - net.ended)} did not finish")
        except (RunError, DivergenceError) as stopped:
            error, diverged_at = str(stopped), getattr(stopped, "iteration", None)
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
            traffic=self._traffic,
            operations=dict(operations),
            notes=self._observer.notes if self._observer else [],
            last_hash=last,
        )

    async def _drive(self) -> Any:
        task, net, arrived, wait = (
            self._program(self._input, self._link),
            self.connections,
            None,
            None,
        )
        while True:
            try:
                self._waiting = wait = task.send(arrived)
            except StopIteration as finished:
                return finished.value
            except DivergenceError:
                raise
            except Exception as error:
                raise failure(self._bundle.name, wait, error) from error
            patience = _LIMITS_PER_WAIT * self._limit if wait.timeout is None else wait.timeout
            await net.until(lambda w=wait: not self._waiting or w.sender in net.ended, patience)  # type: ignore[misc]
            if not (arrived := self._waiting is None) and wait.timeout is None:
                raise RunError(f"{self._bundle.name} waited in vain for {wait}")


def serve(
    seats: Sequence[tuple[Bundle, socket.socket]],
    folder: Path,
    limit: float,
    leash: int | None = None,
) -> list[Outcome]:
    """Ctrl-C, SIGTERM, and the end of the pipe `leash` all abort the parties in good order."""

    async def main() -> list[Outcome]:
        nodes, loop = (
            [Node(bundle, folder, limit) for bundle, _ in seats],
            asyncio.get_running_loop(),
        )

        def interrupt() -> None:
            if leash is not None:
                loop.remove_reader(leash)
            for node, (bundle, _) in zip(nodes, seats, strict=True):
                node.connections.fail(f"{bundle.name} was interrupted")

        for number in (signal.SIGINT, signal.SIGTERM):
            with suppress(RuntimeError, ValueError):  # only the main thread has signals
                loop.add_signal_handler(number, interrupt)
        if leash is not None:
            loop.add_reader(leash, interrupt)
        return await asyncio.gather(
            *(node.run(seat[1]) for node, seat in zip(nodes, seats, strict=True))
        )

    try:
        return asyncio.run(main())
    except OSError as error:
        raise RunError(f"{seats[0][0].name} cannot write in {folder}: {error.strerror}") from error


def _child(folder: str, limit: str, *plugins: str) -> None:
    """Bundles come on stdin and outcomes go to stdout, so that neither touches the disk."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    for file in plugins:
        registry.load_plugin(file)
    given = msgpack.decode(sys.stdin.buffer.read(int.from_bytes(sys.stdin.buffer.read(8))))
    seats = [(unpack(bundle, Bundle), socket.socket(fileno=fd)) for bundle, fd in given]
    with answers, suppress(BrokenPipeError):
        try:
            answers.write(pack(serve(seats, Path(folder), float(limit), leash=0)))
        except (RunError, InputError) as error:
            answers.write(pack(str(error)))


if __name__ == "__main__":
    _child(*sys.argv[1:])
