"""The `site` commands, for parties on different computers."""

from contextlib import suppress
from ipaddress import IPv6Address
from json import loads
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from securepf.cli import console, log, options
from securepf.cli.options import (
    Areas,
    CaseArgument,
    Channel,
    Json,
    Plugins,
    ProtocolArgument,
    RunArgument,
    Set,
    TimeLimit,
)
from securepf.errors import InputError, RunError

Folder = Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")]


def prepare(
    protocol: ProtocolArgument,
    case: CaseArgument,
    address: Annotated[list[str], Option(metavar="PARTY=HOST:PORT", help="One for each party.")],
    out: Folder,
    channel: Channel = "plain",
    areas: Areas = None,
    draw: Annotated[int | None, Option(metavar="SEED")] = None,
    settings: Set = None,
    plugin: Plugins = None,
) -> None:
    """Write a bundle for each party, and a run folder to merge into.

    Example: securepf site prepare siam tang-a1 --address tso=a:7001 --address dso:1=b:7001 --out s
    """
    from securepf.runs import setup, sites
    from securepf.runs.options import Options

    addresses = {party: _address(party, at) for party, at in options.settings(address).items()}
    chosen = Options(
        channel=channel,
        areas=options.area_choice(areas),
        draw=draw,
        settings=options.settings(settings),
        transport="tcp",
    )
    with console.stdout_reserved():
        paths = sites.prepare_sites(setup.prepare(protocol, case, chosen), addresses, out)
    for path in paths:
        print(path)


def _address(party: str, place: str) -> tuple[str, int]:
    host, _, port = place.rpartition(":")
    host = host.strip("[]")
    with suppress(ValueError):
        if host and port.isdecimal() and 0 < int(port) < 65536:
            return str(IPv6Address(host)) if ":" in host else host, int(port)
    raise InputError(f"--address takes PARTY=HOST:PORT or PARTY=[IPV6]:PORT, not {party}={place}")


def run(
    bundle: Annotated[Path, Argument(metavar="BUNDLE", help="It is used up by the run.")],
    out: Folder,
    listen: Annotated[
        str | None, Option(metavar="HOST", help="Default: the bundle's address.")
    ] = None,
    time_limit: TimeLimit = 60,
    plugin: Plugins = None,
) -> None:
    """Run one party from its bundle, and print its own result as JSON.

    Example: securepf site run s/bundles/tso.json --out logs-tso
    """
    from securepf.parties.codec import to_json
    from securepf.runs import sites

    with console.stdout_reserved():
        outcome = sites.run_site(bundle, out, time_limit, listen)
    if outcome.error:
        raise RunError(outcome.error)
    console.print_json(loads(to_json({"result": outcome.value(), "sent": outcome.traffic})))


def merge(
    run: RunArgument,
    logs: Annotated[list[Path], Argument(metavar="LOGS...", help="The sites' folders.")],
    json: Json = False,
) -> None:
    """Gather the sites' logs into the run folder, and verify it.

    Example: securepf site merge s/run logs-tso logs-dso
    """
    from securepf.runs import sites

    found = sites.merge(run, logs)
    if json:
        console.print_json(found.to_dict())
    else:
        print(
            f"Merged {found.messages:,} messages of {found.parties} parties. "
            f"Fingerprint: {found.fingerprint}"
        )
        log.say_unchecked(found)
