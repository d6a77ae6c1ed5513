"""The engine that gives each party a process on this computer, and nothing else but sockets."""

import time
from collections.abc import Collection, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed, wait
from contextlib import ExitStack
from typing import Any

from securepf.crypto.keys import operations
from securepf.errors import DivergenceError, RunError
from securepf.parties.codec import pack, unpack
from securepf.parties.party import Party
from securepf.runs.engines import Session
from securepf.runs.sites import Address, bundles
from securepf.transports import node, sockets
from securepf.transports.bundle import Outcome
from securepf.workers import Child, ChildDiedError

MOST_PROCESSES = 16  # beyond so many parties, several share one
_GRACE = 5  # seconds for the others to sign their logs once one process has failed
_ORPHANS_GRACE = 2  # and for all, if this process is killed


def over_tcp(session: Session) -> dict[str, Any]:
    setup, recording, traffic, observer, progress = session
    count = min(MOST_PROCESSES, len(setup.parties))
    groups = [setup.parties[k::count] for k in range(count)]
    sockets.reserve(2 * count + max(sum(1 + len(p.peers) for p in group) for group in groups))
    progress(f"{len(setup.parties)} parties in {count} processes")
    addresses: dict[str, Address] = {}
    try:
        with ExitStack() as stack:
            started = [_start(group, addresses, stack) for group in groups]
            made = {bundle.name: bundle for bundle in bundles(setup, recording, addresses)}
            folder, limit = str(recording.folder.path), setup.options.time_limit
            jobs = [
                node.Job([(made[name], fd) for name, fd in fds.items()], folder, limit)
                for _, fds in started
            ]
            found = _supervise([child for child, _ in started], jobs)
    except KeyboardInterrupt:
        recording.open_journals()  # for those that never started, to be signed as aborted
        raise
    except OSError as error:
        raise RunError(f"cannot start the parties' processes: {error.strerror}") from error
    for job in jobs:  # operations are counted for a whole process
        operations.update(found[job.names[0]].operations)
    outcomes = {party.name: found[party.name] for party in setup.parties}
    for outcome in outcomes.values():
        traffic.add(outcome.traffic)
        recording.last_hashes.append(outcome.last_hash)
        if observer:
            observer.notes += outcome.notes
    _raise_failure(outcomes.values())
    for name, outcome in outcomes.items():
        if setup.protocol.assemble and outcome.numbers is not None:
            raise RunError(f"over tcp, {name} must return a Record for `assemble`, or nothing")
    return {name: outcome.value() for name, outcome in outcomes.items()}


def _start(
    parties: Sequence[Party], addresses: dict[str, Address], stack: ExitStack
) -> tuple[Child, dict[str, int]]:
    """A child, and its parties' listening sockets, whose addresses are added to `addresses`.

    They are made here, so that no port can be taken meanwhile, and closed here once it has them.
    """
    with ExitStack() as opened:
        listeners = {p.name: opened.enter_context(sockets.listen("127.0.0.1", 0)) for p in parties}
        addresses |= {name: listener.getsockname() for name, listener in listeners.items()}
        fds = {name: listener.fileno() for name, listener in listeners.items()}
        child = Child(node.perform, list(fds.values()), grace=_ORPHANS_GRACE)
        stack.callback(child.end)
        return child, fds


def _raise_failure(outcomes: Collection[Outcome]) -> None:
    """A divergence comes first, since the other parties' errors then only echo it."""
    for outcome in outcomes:
        if outcome.error and outcome.diverged_at is not None:
            raise DivergenceError(outcome.error, outcome.diverged_at)
    for outcome in outcomes:
        if outcome.error:
            raise RunError(outcome.error)


def _supervise(children: Sequence[Child], jobs: Sequence[node.Job]) -> dict[str, Outcome]:
    """Run each job in its child, until all are done or one has failed. None outlives this call."""
    with ThreadPoolExecutor(len(jobs)) as threads:
        try:
            answers = [
                threads.submit(_converse, *pair) for pair in zip(children, jobs, strict=True)
            ]
            for answer in as_completed(answers):
                if answer.exception() or any(outcome.error for outcome in answer.result()):
                    break
            late = wait(answers, _GRACE).not_done
        finally:
            for child in children:
                child.hang_up()
            deadline = time.monotonic() + _GRACE
            for child in children:
                child.end(max(deadline - time.monotonic(), 0))
    found: dict[str, Outcome] = {}
    for job, answer in zip(jobs, answers, strict=True):
        if answer not in late or not answer.exception():
            found |= zip(job.names, answer.result(), strict=True)
    if any(answer.exception() for answer in late):  # killed here; its peers know what it did
        errors = (outcome.error for outcome in found.values() if outcome.error)
        raise RunError(next(errors, "a process had to be killed"))
    return found


def _converse(child: Child, job: node.Job) -> list[Outcome]:
    try:
        return unpack(child.ask(pack(job)), list[Outcome])
    except ChildDiedError:
        status = child.process.returncode
        raise RunError(
            f"the process of {', '.join(job.names)} died, with status {status}"
        ) from None
