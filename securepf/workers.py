"""Child processes, and work spread over them.

Each child is a fresh Python that reads and writes records as bytes. So nothing is pickled, and a
user's script needs no main guard. A child ends when its parent does, however that ends.
"""

import os
import signal
import subprocess
import sys
from abc import ABC, abstractmethod
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import suppress
from functools import cache
from importlib import import_module
from tempfile import TemporaryDirectory
from threading import Lock
from typing import IO, NamedTuple, NoReturn, cast

from msgspec import msgpack

import securepf
from securepf import errors, registry
from securepf.errors import RunError, SecurePFError
from securepf.garbage import collect_garbage_seldom

Task = Callable[[bytes], bytes]  # a function at the top of a securepf module
_IN_CHILD = "SECUREPF_WORKER"
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")

# It imports securepf from its file. That folder may be site-packages, which must stay behind the
# standard library on the path, or an old backport there would take a module's place.
_START = """
import importlib.util, os, sys
spec = importlib.util.spec_from_file_location("securepf", sys.argv[1])
sys.path.append(os.path.dirname(os.path.dirname(sys.argv[1])))
sys.modules["securepf"] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["securepf"])
importlib.import_module("securepf.workers")._start(*sys.argv[2:])
"""

# Its stdin ends only if the parent dies. It is a process of its own, since a child that is busy in
# compiled code runs neither a thread nor a signal's handler.
_WARDEN = 'read _; sleep "$1"; kill -s KILL -- "-$2"; sleep 1; rm -rf -- "$3"'


class ChildDiedError(RunError):
    pass


class Worker(ABC):
    """The parent's side of a process that performs one task on request."""

    def __init__(self, jobs: IO[bytes], answers: IO[bytes]) -> None:
        self._jobs, self._answers = jobs, answers

    def ask(self, job: bytes) -> bytes:
        """The task's result. An error that it raised on purpose is raised again here."""
        answer = b""
        with suppress(OSError, ValueError):  # a pipe that is broken, or closed
            _write(self._jobs, job)
            answer = _read(self._answers)
        if not answer:
            raise ChildDiedError(self._death())
        error, result = msgpack.decode(answer)
        if error:
            raise getattr(errors, error, RunError)(result)
        return bytes(result)

    @abstractmethod
    def _death(self) -> str:
        """What to say of it, once it has stopped answering."""


class Child(Worker):
    """A fresh process of this very securepf, with its plug-ins.

    It has a session of its own, so that Ctrl-C reaches only the parent, which then ends it.
    """

    def __init__(
        self,
        task: Task,
        pass_fds: Sequence[int] = (),
        plugins: Sequence[str] | None = None,
        variables: Mapping[str, str] | None = None,
        grace: int = 0,
    ) -> None:
        """`grace` is the seconds in which it may end by itself if its parent is killed."""
        self._scratch = TemporaryDirectory(prefix="securepf-")  # which a killed child cannot clear
        own = {"TMPDIR": self._scratch.name, _IN_CHILD: "1", **(variables or {})}
        files = registry.plugin_files() if plugins is None else plugins
        arguments = [securepf.__file__, task.__module__, task.__name__, *files]
        self.process = subprocess.Popen(  # noqa: S603
            [sys.executable, "-P", "-c", _START, *arguments],
            env=os.environ | _ONE_THREAD | own,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            pass_fds=pass_fds,
            start_new_session=True,
        )
        self._warden = _warden(self.process.pid, self._scratch.name, grace)
        self._ended = False
        super().__init__(cast(IO[bytes], self.process.stdin), cast(IO[bytes], self.process.stdout))

    def _death(self) -> str:
        return f"a worker process died, with status {self.process.wait()}"

    def end(self) -> None:
        if self._ended:
            return
        self._ended = True
        if self._warden:
            with suppress(OSError):  # with any process that a plug-in has started
                os.killpg(self.process.pid, signal.SIGKILL)
        self.process.kill()
        with suppress(OSError), self.process:  # which closes the pipes, and waits
            pass
        self._scratch.cleanup()
        if self._warden:
            with self._warden:
                self._warden.kill()


def _warden(group: int, scratch: str, grace: int) -> subprocess.Popen[bytes] | None:
    if os.name != "posix":
        return None
    return subprocess.Popen(  # noqa: S603
        ["/bin/sh", "-c", _WARDEN, "warden", str(grace), str(group), scratch],
        env={"PATH": os.environ.get("PATH", "") + os.pathsep + os.defpath},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )


def cores() -> int:
    if _IN_CHILD in os.environ or not registry.portable():
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def spread(
    task: Task,
    jobs: Iterable[bytes],
    workers: int,
    if_died: Callable[[bytes, ChildDiedError], bytes] | None = None,
) -> Generator[tuple[int, bytes], None, None]:
    """Each job's position and result, as they finish. With no workers, here and in order.

    `if_died` gives the result of a job whose process died. The other jobs then go on.
    """
    if not workers:
        yield from enumerate(map(task, jobs))
        return
    pool, threads = _Pool(task), ThreadPoolExecutor(workers)

    def perform(job: bytes) -> bytes:
        try:
            return pool.ask(job)
        except ChildDiedError as error:
            if if_died is None:
                raise
            return if_died(job, error)

    try:
        futures = {threads.submit(perform, job): i for i, job in enumerate(jobs)}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
        pool.close()
        threads.shutdown()


class _Pool:
    """Children for one task. One is started whenever none is idle."""

    def __init__(self, task: Task) -> None:
        self._task = task
        self._children: list[Child] = []
        self._idle: list[Child] = []
        self._lock = Lock()
        self._closed = False

    def ask(self, job: bytes) -> bytes:
        child = self._take()
        try:
            return child.ask(job)
        finally:
            if child.process.poll() is None:
                self._idle.append(child)

    def _take(self) -> Child:
        with self._lock:
            if self._closed:
                raise RunError("the work was called off")
            if self._idle:
                return self._idle.pop()
            self._children.append(Child(self._task))
            return self._children[-1]

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for child in self._children:
            child.end()


def _write(pipe: IO[bytes], data: bytes) -> None:
    pipe.write(len(data).to_bytes(8) + data)
    pipe.flush()


def _read(pipe: IO[bytes]) -> bytes:
    """Empty, if the other end stopped before it had written all."""
    size = int.from_bytes(pipe.read(8))
    data = pipe.read(size)
    return data if len(data) == size else b""


# The rest runs in a worker.


class _Pipes(NamedTuple):
    jobs: IO[bytes]
    answers: IO[bytes]


@cache
def _pipes() -> _Pipes:
    """They are moved away from stdin and stdout, where a plug-in would get at them."""
    pipes = _Pipes(os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb"))
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr  # so that no line waits in a buffer until this process is killed
    return pipes


def leash() -> int:
    """The pipe of its jobs, which ends when its parent hangs up."""
    return _pipes().jobs.fileno()


def reattach(line: int) -> None:
    """In a fork: talk to the parent over this socket, in place of the pipes that it inherited."""
    for pipe in _pipes():
        os.dup2(line, pipe.fileno(), inheritable=False)


def exchange(result: bytes | str, error: str = "") -> bytes:
    """Answer the parent, and wait for its next job. A task may call this, to work in steps."""
    with suppress(OSError, ValueError):  # the parent may kill it as soon as it has answered
        sys.stdout.flush()
    try:
        _write(_pipes().answers, msgpack.encode((error, result)))
    except ConnectionError:
        os._exit(1)  # an ordinary exit would try the pipe again, and complain
    return _next_job()


def _next_job() -> bytes:
    with suppress(ConnectionError):
        if job := _read(_pipes().jobs):
            return job
    sys.exit()


def serve(task: Task, plugins: Sequence[str] = ()) -> NoReturn:
    """Perform jobs until the parent hangs up, and then raise SystemExit."""
    unloaded = list(plugins)
    job = _next_job()
    while True:
        try:
            while unloaded:  # here, so that a failure to load is an answer
                registry.load_plugin(unloaded[0])
                del unloaded[0]
            answer: tuple[bytes | str, str] = task(job), ""
        except SecurePFError as error:
            answer = str(error), type(error).__name__
        job = exchange(*answer)


def _start(module: str, function: str, *plugins: str) -> NoReturn:
    collect_garbage_seldom()
    _pipes()  # before an import can print
    serve(getattr(import_module(module), function), plugins)
