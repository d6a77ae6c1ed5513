"""The engine that gives each party a process on this computer, and nothing else but sockets."""

from collections.abc import Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, as_completed, wait
from typing import Any

from securepf import registry
from securepf.crypto.keys import operations
from securepf.errors import DivergenceError, RunError
from securepf.parties.codec import pack, unpack
from securepf.runs.engines import Session
from securepf.runs.sites import Address, bundles
from securepf.transports import node, sockets
from securepf.transports.bundle import Outcome
from securepf.transports.forks import Fork, forked

MOST_PROCESSES = 16  # beyond so many parties, several share one
_GRACE = 5  # seconds for the others to sign their logs once one process has failed


def over_tcp(session: Session) -> dict[str, Any]:
    setup, recording, traffic, observer, progress = session
    count = min(MOST_PROCESSES, len(setup.parties))
    groups = [setup.parties[k::count] for k in range(count)]
    sockets.reserve(2 * count + max(sum(1 + len(p.peers) for p in group) for group in groups))
    progress(f"{len(setup.parties)} parties in {count} processes")
    try:
        found = _perform(session, [[party.name for party in group] for group in groups])
    except KeyboardInterrupt:
        recording.open_journals()  # for those that never started, to be signed as aborted
        raise
    except OSError as error:
        raise RunError(f"cannot start the parties' processes: {error.strerror}") from error
    for group in groups:  # operations are counted for a whole process
        operations.update(found[group[0].name].operations)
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


def _perform(session: Session, groups: Sequence[Sequence[str]]) -> dict[str, Outcome]:
    """Each group of parties in a process, which exists and listens before it is dealt a secret."""
    setup, recording = session.setup, session.recording
    with forked(node.perform, [", ".join(group) for group in groups]) as forks:
        addresses: dict[str, Address] = {
            name: (node.LOOPBACK, port)
            for fork, group in zip(forks, groups, strict=True)
            for name, port in unpack(fork.ask(pack(group)), dict[str, int]).items()
        }
        made = {bundle.name: bundle for bundle in bundles(setup, recording, addresses)}
        common = registry.plugin_files(), str(recording.folder.path), setup.options.time_limit
        jobs = [node.Job([made[name] for name in group], *common) for group in groups]
        return _supervise(forks, jobs)


def _raise_failure(outcomes: Collection[Outcome]) -> None:
    """A divergence comes first, since the other parties' errors then only echo it."""
    for outcome in outcomes:
        if outcome.error and outcome.diverged_at is not None:
            raise DivergenceError(outcome.error, outcome.diverged_at)
    for outcome in outcomes:
        if outcome.error:
            raise RunError(outcome.error)


def _supervise(forks: Sequence[Fork], jobs: Sequence[node.Job]) -> dict[str, Outcome]:
    """Run each job in its fork, until all are done or one has failed. None outlives this call."""
    answers: list[Future[list[Outcome]]] = []
    with ThreadPoolExecutor(len(jobs)) as threads:
        try:
            for fork, job in zip(forks, jobs, strict=True):
                answers.append(threads.submit(_converse, fork, job))
            for answer in as_completed(answers):
                if answer.exception() or any(outcome.error for outcome in answer.result()):
                    break
            late = wait(answers, _GRACE).not_done
        finally:
            _end(forks, answers)
    found: dict[str, Outcome] = {}
    for job, answer in zip(jobs, answers, strict=True):
        if answer not in late or not answer.exception():
            found |= zip(job.names, answer.result(), strict=True)
    if any(answer.exception() for answer in late):  # killed here; its peers know what it did
        errors = (outcome.error for outcome in found.values() if outcome.error)
        raise RunError(next(errors, "a process had to be killed"))
    return found


def _converse(fork: Fork, job: node.Job) -> list[Outcome]:
    return unpack(fork.ask(pack(job)), list[Outcome])


def _end(forks: Sequence[Fork], answers: Sequence[Future[list[Outcome]]]) -> None:
    """A fork that is hung up on signs its logs, and then answers."""
    try:
        for fork in forks:
            fork.hang_up()
        wait(answers, _GRACE)
    finally:  # on a second Ctrl-C too, or the threads would wait for ever
        for fork in forks:
            fork.end()
