"""Work spread over local processes.

Each worker is a fresh `python -m` that reads and writes records as bytes. So nothing is pickled,
a user's script needs no main guard, and a worker ends when its parent does.
"""

import os
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from typing import IO

from msgspec import msgpack

import securepf
from securepf import errors, registry
from securepf.errors import RunError, SecurePFError

Task = Callable[[bytes], bytes]  # a function at the top of a securepf module
_IN_WORKER = "SECUREPF_WORKER"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cores() -> int:
    if _IN_WORKER in os.environ or not registry.portable():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def python(module: str, *arguments: str) -> tuple[list[str], dict[str, str]]:
    """The command and environment that run one of this very securepf's modules."""
    paths = [
        str(Path(securepf.__file__).parent.parent),
        *filter(None, [os.environ.get("PYTHONPATH")]),
    ]
    environment = os.environ | _ONE_THREAD | {_IN_WORKER: "1", "PYTHONPATH": os.pathsep.join(paths)}
    return [sys.executable, "-P", "-m", module, *arguments], environment


def spread(task: Task, jobs: Iterable[bytes], workers: int) -> Iterator[tuple[int, bytes]]:
    """Each job's position and result, as they finish. With no workers, here and in order."""
    if not workers:
        yield from enumerate(map(task, jobs))
        return
    command, environment = python(
        __spec__.name, task.__module__, task.__name__, *registry.plugin_files()
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    started = [subprocess.Popen(command, env=environment, **pipes) for _ in range(workers)]  # type: ignore[call-overload] # noqa: S603
    idle: SimpleQueue[subprocess.Popen[bytes]] = SimpleQueue()
    for process in started:
        idle.put(process)

    def perform(job: bytes) -> bytes:
        try:
            return _ask(process := idle.get(), job)
        finally:
            idle.put(process)

    threads = ThreadPoolExecutor(workers)
    try:
        futures = {threads.submit(perform, job): i for i, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        for process in started:
            process.kill()
        threads.shutdown()
        for process in started:
            with suppress(OSError), process:
                pass


def _ask(process: "subprocess.Popen[bytes]", job: bytes) -> bytes:
    answer = b""
    with suppress(OSError):
        if process.stdin and process.stdout:
            _write(process.stdin, job)
            answer = _read(process.stdout)
    if not answer:
        raise RunError(f"a worker process ended unexpectedly, with status {process.wait()}")
    error, result = msgpack.decode(answer)
    if error:
        raise getattr(errors, error, RunError)(result)
    return bytes(result)


def _write(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8) + data)
    pipe.flush()


def _read(pipe: IO[bytes]) -> bytes:
    return pipe.read(int.from_bytes(pipe.read(8)))


def _serve(module: str, function: str, *plugins: str) -> None:
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what a plug-in prints must not be taken for an answer
    for file in plugins:
        registry.load_plugin(file)
    task = getattr(import_module(module), function)
    while job := _read(sys.stdin.buffer):
        try:
            _write(answers, msgpack.encode(("", task(job))))
        except SecurePFError as error:
            _write(answers, msgpack.encode((type(error).__name__, str(error))))


if __name__ == "__main__":
    with suppress(KeyboardInterrupt, BrokenPipeError):
        _serve(*sys.argv[1:])
