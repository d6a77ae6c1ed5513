"""Child processes, and work spread over them.

Each child is a fresh `python -m` that reads and writes records as bytes. So nothing is pickled, a
user's script needs no main guard, and a child ends when its parent does.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from typing import IO

from msgspec import msgpack

import securepf
from securepf import errors, registry
from securepf.errors import RunError, SecurePFError
from securepf.garbage import collect_garbage_seldom

Task = Callable[[bytes], bytes]  # a function at the top of a securepf module
_IN_CHILD = "SECUREPF_WORKER"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class ChildDiedError(RunError):
    pass


class Child:
    """A process of this very securepf, with its plug-ins, that performs one task on request.

    It has a session of its own, so that Ctrl-C reaches only the parent, which then ends it.
    """

    def __init__(
        self, task: Task, pass_fds: Sequence[int] = (), plugins: Sequence[str] | None = None
    ) -> None:
        paths = [str(Path(securepf.__file__).parent.parent), os.environ.get("PYTHONPATH")]
        self._scratch = TemporaryDirectory(prefix="securepf-")  # which a killed child cannot clear
        own = {"PYTHONPATH": os.pathsep.join(filter(None, paths)), "TMPDIR": self._scratch.name}
        files = registry.plugin_files() if plugins is None else plugins
        self.process = subprocess.Popen(  # noqa: S603
            [sys.executable, "-P", "-m", __name__, task.__module__, task.__name__, *files],
            env=os.environ | _ONE_THREAD | own | {_IN_CHILD: "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=pass_fds,
            start_new_session=True,
        )

    def ask(self, job: bytes) -> bytes:
        """The task's result. An error that it raised on purpose is raised again here."""
        answer = b""
        with suppress(OSError, ValueError):  # a pipe that is broken, or closed
            if self.process.stdin and self.process.stdout:
                _write(self.process.stdin, job)
                answer = _read(self.process.stdout)
        if not answer:
            raise ChildDiedError(f"a worker process died, with status {self.process.wait()}")
        error, result = msgpack.decode(answer)
        if error:
            raise getattr(errors, error, RunError)(result)
        return bytes(result)

    def hang_up(self) -> None:
        """Close its stdin, which tells it to finish."""
        with suppress(OSError):
            if self.process.stdin:
                self.process.stdin.close()

    def end(self, grace: float = 0) -> None:
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(grace)
        self.process.kill()
        with suppress(OSError), self.process:  # which closes the pipes, and waits
            pass
        self._scratch.cleanup()


def cores() -> int:
    if _IN_CHILD in os.environ or not registry.portable():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(task: Task, jobs: Iterable[bytes], workers: int) -> Iterator[tuple[int, bytes]]:
    """Each job's position and result, as they finish. With no workers, here and in order."""
    if not workers:
        yield from enumerate(map(task, jobs))
        return
    children = [Child(task) for _ in range(workers)]
    idle: SimpleQueue[Child] = SimpleQueue()
    for child in children:
        idle.put(child)

    def perform(job: bytes) -> bytes:
        child = idle.get()
        try:
            return child.ask(job)
        finally:
            idle.put(child)

    threads = ThreadPoolExecutor(workers)
    try:
        futures = {threads.submit(perform, job): i for i, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for child in children:
            child.end()
        threads.shutdown()


def _write(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8) + data)
    pipe.flush()


def _read(pipe: IO[bytes]) -> bytes:
    """Empty, if the other end stopped before it had written all."""
    size = int.from_bytes(pipe.read(8))
    data = pipe.read(size)
    return data if len(data) == size else b""


def _serve(module: str, function: str, *plugins: str) -> None:
    collect_garbage_seldom()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a plug-in prints must not be taken for an answer
    for file in plugins:
        registry.load_plugin(file)
    task = getattr(import_module(module), function)
    while job := _read(sys.stdin.buffer):
        try:
            answer = "", task(job)
        except SecurePFError as error:
            answer = type(error).__name__, str(error)
        _write(answers, msgpack.encode(answer))


if __name__ == "__main__":
    with suppress(BrokenPipeError):
        _serve(*sys.argv[1:])
