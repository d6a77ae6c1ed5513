"""Runs whose parties share nothing but sockets: on this computer, or at real sites."""

import shutil
import socket
import subprocess
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, ThreadPoolExecutor, wait
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from securepf import registry
from securepf.audit.folder import PathLike, RunFolder, claim, file_name, owner_only, parse_versioned
from securepf.audit.verify import Verification, verify
from securepf.errors import DivergenceError, InputError, RunError, unknown
from securepf.network import node, tls
from securepf.network.bundle import FORMAT, Bundle, Outcome, Peer, refer, resolve
from securepf.paillier.keys import operations
from securepf.runtime.codec import pack, plain, to_json, unpack
from securepf.runtime.link import Observer
from securepf.runtime.simulator import Traffic
from securepf.study import workers
from securepf.study.recording import Recording
from securepf.study.setup import Setup

MOST_PROCESSES = 16  # beyond so many parties, several share one
_GRACE = 5  # seconds for the others to sign their logs once one process has failed
Address = tuple[str, int]


def bundles(setup: Setup, recording: Recording, addresses: Mapping[str, Address]) -> list[Bundle]:
    identities, wiring = (
        {party.name: tls.identity(party.name) for party in setup.parties},
        recording.wiring,
    )
    return [
        Bundle(
            name=party.name,
            manifest_digest=recording.folder.digest,
            program=refer(party.program),
            input_type=refer(type(party.input)),
            input=pack(party.input),
            events=[(when, pack(changed)) for when, changed in party.events],
            injections=[recording.injections[bus] for bus in party.buses],
            channel=setup.channel.name,
            channel_settings=plain(setup.channel_settings),
            defences=plain(setup.defences),
            history=setup.options.history or setup.protocol.history,
            channel_key=wiring.keys[party.name].private,
            signing_key=recording.signers[party.name].private_bytes_raw(),
            tls=identities[party.name][1],
            host=addresses[party.name][0],
            port=addresses[party.name][1],
            peers={
                peer: Peer(
                    *addresses[peer],
                    identities[peer][0],
                    wiring.keys[peer].public,
                    peer in wiring.local[party.name],
                )
                for peer in party.peers
            },
        )
        for party in setup.parties
    ]


def over_tcp(
    setup: Setup,
    recording: Recording,
    traffic: Traffic,
    observer: Observer | None,
    progress: Callable[[str], None],
) -> dict[str, Any]:
    """An engine. The listening sockets are made here, so that no port can be taken meanwhile."""
    with ExitStack() as stack:
        listeners = {
            p.name: stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=4096))
            for p in setup.parties
        }
        made = bundles(setup, recording, {name: s.getsockname() for name, s in listeners.items()})
        groups = [made[k::MOST_PROCESSES] for k in range(min(MOST_PROCESSES, len(made)))]
        progress(f"{len(made)} parties in {len(groups)} processes")
        outcomes = _supervise(groups, listeners, recording.folder.path, setup.options.time_limit)
    for group in groups:
        operations.update(outcomes[group[0].name].operations)
    ordered = {bundle.name: outcomes[bundle.name] for bundle in made}
    for outcome in ordered.values():
        traffic.add(outcome.traffic)
        recording.last_hashes.append(outcome.last_hash)
        if observer:
            observer.notes += outcome.notes
    for outcome in sorted(ordered.values(), key=lambda one: one.diverged_at is None):
        if outcome.error:
            raise (
                RunError(outcome.error)
                if outcome.diverged_at is None
                else DivergenceError(outcome.error, outcome.diverged_at)
            )
    return {name: result_of(outcome) for name, outcome in ordered.items()}


def result_of(outcome: Outcome) -> Any:
    return outcome.result_type and unpack(outcome.result, resolve(outcome.result_type))


def _supervise(
    groups: Sequence[Sequence[Bundle]],
    listeners: Mapping[str, socket.socket],
    folder: Path,
    limit: float,
) -> dict[str, Outcome]:
    command, environment = workers.python(
        node.__name__, str(folder), str(limit), *registry.plugin_files()
    )
    started: list[subprocess.Popen[bytes]] = []
    with ThreadPoolExecutor(len(groups)) as threads:
        try:
            for group in groups:
                fds = [listeners[bundle.name].fileno() for bundle in group]
                started.append(
                    subprocess.Popen(  # noqa: S603
                        command,
                        env=environment,
                        stdin=subprocess.PIPE,
                        stdout=subprocess.PIPE,
                        pass_fds=fds,
                        start_new_session=True,
                    )
                )
            jobs = (
                pack([(pack(b), listeners[b.name].fileno()) for b in group]) for group in groups
            )
            futures = list(map(threads.submit, [_converse] * len(groups), started, jobs))
            pending = set(futures)
            while pending and all(_sound(f.result()) for f in futures if f not in pending):
                pending = wait(pending, return_when=FIRST_COMPLETED).not_done
            wait(pending, _GRACE)
        finally:
            _end(started)
    answers = [future.result() for future in futures]
    for group, answer, future, process in zip(groups, answers, futures, started, strict=True):
        if isinstance(answer, str) or (answer is None and future not in pending):
            names = ", ".join(bundle.name for bundle in group)
            raise RunError(
                answer or f"the process of {names} died, with status {process.returncode}"
            )
    found = {
        b.name: o
        for group, a in zip(groups, answers, strict=True)
        if isinstance(a, list)
        for b, o in zip(group, a, strict=True)
    }
    if None in answers:
        raise RunError(
            next((o.error for o in found.values() if o.error), "a process had to be killed")
        )
    return found


def _sound(answer: list[Outcome] | str | None) -> bool:
    return isinstance(answer, list) and not any(outcome.error for outcome in answer)


def _converse(process: "subprocess.Popen[bytes]", job: bytes) -> list[Outcome] | str | None:
    """Its stdin stays open: the process aborts when that ends, and so never outlives this one."""
    with suppress(OSError, ValueError):
        if process.stdin and process.stdout:
            process.stdin.write(len(job).to_bytes(8) + job)
            process.stdin.flush()
            with process.stdout:
                answer: list[Outcome] | str = unpack(process.stdout.read(), list[Outcome] | str)  # type: ignore[arg-type]
            return answer
    return None


def _end(processes: Sequence["subprocess.Popen[bytes]"]) -> None:
    for process in processes:
        with suppress(OSError):
            if process.stdin:
                process.stdin.close()
    for process in processes:
        with suppress(subprocess.TimeoutExpired):
            process.wait(_GRACE)
        process.kill()
        process.wait()


def prepare_sites(setup: Setup, addresses: Mapping[str, Address], out: Path) -> list[Path]:
    """Write `out/run`, to merge into later, and a bundle for each party in `out/bundles`."""
    names = [party.name for party in setup.parties]
    for name in addresses.keys() - set(names):
        raise unknown("party", name, names)
    if missing := [name for name in names if name not in addresses]:
        raise InputError(f"there is no address for {', '.join(missing)}")
    for party in setup.parties:
        refer(party.program)
    claim(out)
    recording = Recording(setup, out / "run", to_json(setup.truth))
    (out / "bundles").mkdir(mode=0o700)
    paths = [(out / "bundles" / file_name(name)).with_suffix(".json") for name in names]
    for path, bundle in zip(paths, bundles(setup, recording, addresses), strict=True):
        with open(path, "xb", opener=owner_only) as file:
            file.write(to_json(bundle))
    return paths


def run_site(
    bundle: PathLike, out: PathLike, time_limit: float, listen: str | None = None
) -> Outcome:
    """Run one party, with its logs in `out`. A bundle is used once: its keys must not meet a second
    run."""
    path, folder = Path(bundle), Path(out)
    if not path.is_file():
        raise InputError(f"there is no bundle {path}; each is used up by its run")
    own = parse_versioned(path, Bundle, FORMAT)
    resolve(own.program)
    try:
        listener = socket.create_server((listen or own.host, own.port))
    except (OSError, OverflowError) as error:
        raise InputError(f"cannot listen at {listen or own.host}:{own.port}: {error}") from error
    with listener:
        claim(folder)
        (folder / "wire").mkdir()
        (folder / "parties").mkdir(mode=0o700)
        (outcome,) = node.serve([(own, listener)], folder, time_limit)
    if outcome.traffic.messages:
        path.unlink()
    return outcome


def merge(run: PathLike, sites: Sequence[PathLike]) -> Verification:
    """Copy the sites' logs into the run folder, and verify it. Nothing is overwritten."""
    folder = RunFolder.open(run)
    copies = {
        target: source
        for name in folder.names
        for target in (folder.wire_log(name), folder.private_log(name))
        for site in sites
        if (source := Path(site, target.relative_to(folder.path))).is_file()
        and not source.is_symlink()
        and not target.exists()
    }
    for target, source in copies.items():
        shutil.copy(source, target)
    try:
        return verify(run)
    except Exception:
        for target in copies:  # so that the right logs can still be merged
            target.unlink()
        raise
