"""Runs at real sites: a bundle for each party, its run there, and the merging of the logs."""

import shutil
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path

from msgspec import structs

from securepf.audit.folder import PathLike, RunFolder, claim, file_name, owner_only, parse_versioned
from securepf.audit.verify import Verification, verify
from securepf.errors import InputError, unknown
from securepf.parties.codec import pack, plain, to_json
from securepf.runs.options import check_time_limit
from securepf.runs.recording import Recording
from securepf.runs.setup import Setup
from securepf.transports import node, sockets, tls
from securepf.transports.bundle import FORMAT, Bundle, Outcome, Peer, refer, resolve

Address = tuple[str, int]


def bundles(setup: Setup, recording: Recording, addresses: Mapping[str, Address]) -> list[Bundle]:
    identities = {party.name: tls.identity(party.name) for party in setup.parties}
    wiring = recording.wiring
    return [
        Bundle(
            name=party.name,
            manifest_digest=recording.folder.digest,
            program=refer(party.program),
            input_type=refer(type(party.input)),
            input=pack(party.input),
            events=[(when, pack(changed)) for when, changed in party.events],
            injections=[recording.injections[bus] for bus in party.buses],
            secrets=recording.secrets_of(party),
            channel=setup.channel.name,
            channel_settings=plain(setup.channel_settings),
            defences=plain(setup.defences),
            history=setup.options.history or setup.protocol.hints.history,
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
                    peer in wiring.seats[party.name].local,
                )
                for peer in party.peers
            },
            limits=setup.limits,
        )
        for party in setup.parties
    ]


def prepare_sites(setup: Setup, addresses: Mapping[str, Address], out: Path) -> list[Path]:
    """Write `out/run`, to merge into later, and a bundle for each party in `out/bundles`."""
    names = [party.name for party in setup.parties]
    if strangers := addresses.keys() - set(names):
        raise unknown("party", min(strangers), names)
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
    """Run one party, with its logs in `out`.

    The bundle is deleted before its first message, since its keys must never meet a second run.
    A run that fails sooner leaves the bundle, and no logs, so that it can be started again.
    """
    path, folder = Path(bundle), Path(out)
    if not path.is_file():
        raise InputError(f"there is no bundle {path}; each is used up by its run")
    check_time_limit(time_limit)
    own = parse_versioned(path, Bundle, FORMAT)
    resolve(own.program)
    sockets.reserve(1 + len(own.peers))
    use_up = partial(path.unlink, missing_ok=True)
    with sockets.listen(listen or own.host, own.port) as listener:
        claim(folder)
        try:
            (folder / "wire").mkdir()
            (folder / "parties").mkdir(mode=0o700)
            (outcome,) = node.serve([(own, listener)], folder, time_limit, use_up=use_up)
            if not outcome.error:
                use_up()  # even if it had no message
        finally:
            if path.exists():
                for logs in ("wire", "parties"):
                    shutil.rmtree(folder / logs, ignore_errors=True)
    if outcome.error and path.exists():
        return structs.replace(outcome, error=f"{outcome.error}; its bundle can be run again")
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
