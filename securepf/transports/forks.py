"""Many processes for the price of one round of imports.

One fresh Python, the *origin*, imports securepf and forks the others. It is told only a task's name
and the numbers of sockets. Each fork has a socket of its own for its jobs, so neither the origin
nor another fork ever holds them.

The origin imports no plug-in but those that are built in. Any other may draw a key or seed a
generator as it is imported, and all forks would then have the same.

multiprocessing's forkserver would pickle, run the user's script again, and outlive the run.
"""

import gc
import os
import signal
import socket
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib import import_module
from threading import Lock
from typing import NoReturn

import numpy as np
from cryptography.hazmat.backends import default_backend

from securepf import registry, workers
from securepf.errors import RunError
from securepf.parties.codec import Record, pack, unpack
from securepf.workers import Child, ChildDiedError, Task, Worker

_ORPHANS_GRACE = 2  # seconds for the forks to end by themselves, if the parent is killed


class Order(Record, frozen=True):
    """All that the origin is told before it forks."""

    module: str
    function: str
    lines: list[int]  # the descriptor of each fork's socket


class Origin(Child):
    def __init__(self, lines: Sequence[int]) -> None:
        super().__init__(originate, lines, plugins=(), grace=_ORPHANS_GRACE)
        self._turn = Lock()

    def reap(self, pid: int) -> int | None:
        """Kill a fork if it still runs, and give its status. None if the origin has died too."""
        with self._turn, suppress(ChildDiedError):
            return unpack(self.ask(pack(pid)), int)
        return None


class Fork(Worker):
    def __init__(self, name: str, pid: int, line: socket.socket, origin: Origin) -> None:
        super().__init__(line.makefile("wb"), line.makefile("rb"))
        self.name, self.pid, self._line, self._origin = name, pid, line, origin

    def hang_up(self) -> None:
        """Tell it to finish. It can still answer."""
        with suppress(OSError):
            self._line.shutdown(socket.SHUT_WR)

    def end(self) -> None:
        self._origin.reap(self.pid)
        with suppress(OSError):  # a thread may wait on it, and a plug-in's process hold it open
            self._line.shutdown(socket.SHUT_RDWR)
        for file in (self._jobs, self._answers):
            with suppress(OSError):
                file.close()

    def _death(self) -> str:
        return f"the process of {self.name} died, with status {self._origin.reap(self.pid)}"


@contextmanager
def forked(task: Task, names: Sequence[str]) -> Iterator[list[Fork]]:
    """A process for each name, that performs the task on request. None outlives the block."""
    with ExitStack() as stack:
        with ExitStack() as handed_over:
            pairs = [_line() for _ in names]
            ours = [stack.enter_context(near) for near, _ in pairs]
            theirs = [handed_over.enter_context(far).fileno() for _, far in pairs]
            origin = Origin(theirs)
            stack.callback(origin.end)
        pids = unpack(origin.ask(pack(Order(task.__module__, task.__name__, theirs))), list[int])
        forks = [Fork(*each, origin) for each in zip(names, pids, ours, strict=True)]
        for fork in forks:
            stack.callback(fork.end)
        yield forks


def _line() -> tuple[socket.socket, socket.socket]:
    ends = socket.socketpair()
    for end in ends:
        end.setblocking(True)  # whatever default timeout the user's script has set
    return ends


def originate(data: bytes) -> NoReturn:
    """The origin's task. It answers with the forks' ids, and then reaps each as it is asked to."""
    order = unpack(data, Order)
    task = getattr(import_module(order.module), order.function)
    registry.preload()
    default_backend()  # which each fork would otherwise import for its first key
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, no status is kept
    gc.freeze()  # or a fork's collector would write to every object, and so copy every page
    pids = [_fork(task, line, order.lines) for line in order.lines]
    for line in order.lines:
        os.close(line)
    statuses: dict[int, int] = {}
    answer = pack(pids)
    while True:
        pid = unpack(workers.exchange(answer), int)
        if pid not in statuses:  # once it is reaped, its id may be another process's
            os.kill(pid, signal.SIGKILL)
            statuses[pid] = os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
        answer = pack(statuses[pid])


def _fork(task: Task, own: int, lines: Sequence[int]) -> int:
    try:
        if pid := os.fork():
            return pid
    except OSError as error:
        raise RunError(f"cannot start the parties' processes: {error.strerror}") from error
    try:
        workers.reattach(own)
        for line in lines:
            os.close(line)
        np.random.seed()  # noqa: NPY002 (`random` and OpenSSL reseed themselves, but not numpy)
        workers.serve(task)
    except SystemExit:
        os._exit(0)
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(1)  # never back into the origin's code
