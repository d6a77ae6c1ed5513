"""Work spread over a Dask cluster, as `workers.spread` does over local processes.

A Dask worker outlives a sweep, and Python cannot unload code. So each of its threads hands the jobs
to a child process that serves one sweep only.
"""

import threading
from collections.abc import Generator, Sequence
from contextlib import suppress
from typing import Any
from uuid import uuid4

from securepf.errors import InputError, RunError, need
from securepf.parties.limits import users_limits
from securepf.workers import Child, Task

_RETRIES = 2  # for a job whose process died
_children: dict[int, tuple[str, Child]] = {}  # on a worker: each thread's, with the sweep it serves


def spread(
    task: Task, jobs: Sequence[bytes], address: str
) -> Generator[tuple[int, bytes], None, None]:
    """Dask hands a lost worker's jobs to the others."""
    distributed: Any = need("distributed", "dask", "--scheduler")
    try:
        client = distributed.Client(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot reach the scheduler at {address}: {error}") from error
    sweep = uuid4().hex
    with client:
        shared = {"task": task, "sweep": sweep, "limits": users_limits()}
        sent = client.map(_in_child, jobs, pure=False, retries=_RETRIES, **shared)
        futures = {future: i for i, future in enumerate(sent)}
        for future in distributed.as_completed(sent, loop=client.loop):
            try:
                result = future.result()
            except (distributed.KilledWorker, distributed.CancelledError, OSError) as error:
                raise RunError(
                    f"the cluster failed ({error}); run the same command to resume"
                ) from error
            yield futures.pop(future), result
        with suppress(OSError):  # a child that is missed ends with the next sweep's first job
            client.run(_end_children, sweep, on_error="ignore")


def _in_child(job: bytes, task: Task, sweep: str, limits: dict[str, str]) -> bytes:
    thread = threading.get_ident()
    served, child = _children.pop(thread, (None, None))
    if child and (served != sweep or child.process.poll() is not None):
        child.end()
        child = None
    child = child or Child(task, plugins=(), variables=limits)
    _children[thread] = sweep, child
    return child.ask(job)


def _end_children(sweep: str) -> None:
    for served, child in list(_children.values()):
        if served == sweep:
            child.end()
