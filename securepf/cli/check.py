"""The commands for the author of a protocol."""

import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

from securepf.cli import console, options
from securepf.cli.options import Json, Plugins, ProtocolArgument, Set

if TYPE_CHECKING:
    from securepf.studies.check.properties import PropertyResult, Report


def new(
    name: Annotated[str, Argument(metavar="NAME", help="Of the protocol, and of its file.")],
    problem: options.Problem = "power-flow",
) -> None:
    """Write NAME.py, a working protocol to start from.

    Example: securepf new mine
    """
    from securepf.studies.check.scaffold import write_protocol

    protocol, file = write_protocol(name, problem)
    print(f"Wrote {file}. Its comments show where your own steps go. Then:")
    print(f"  {shlex.join(['securepf', 'check', protocol, '--plugin', str(file)])}")


def check(
    protocol: ProtocolArgument,
    plugin: Plugins = None,
    examples: Annotated[
        int | None,
        Option(metavar="N", help="How many grids to try. Default: up to 100, within a minute."),
    ] = None,
    seed: Annotated[int, Option(metavar="S", help="Another seed gives other grids.")] = 0,
    case: Annotated[
        str | None, Option("--case", metavar="CASE", help="Try only this case file or name.")
    ] = None,
    settings: Set = None,
    time_limit: Annotated[
        float, Option(metavar="SECONDS", help="After which one run is stopped.")
    ] = 20,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="A new or empty folder for counterexamples. Default: in runs/."),
    ] = None,
    json: Json = False,
) -> None:
    """Test a protocol on generated grids, and give each role's verdict.

    Example: securepf check mine --plugin mine.py
    """
    from securepf import registry
    from securepf.audit.folder import claim
    from securepf.parties.party import Protocol
    from securepf.studies.check.runner import checked
    from securepf.studies.check.subject import Subject

    def folder() -> Path:
        claim(path := options.folder(out, "check"))
        return path

    chosen = registry.find(Protocol, protocol)
    subject = Subject(chosen, options.settings(settings), seed, time_limit)
    if out:
        claim(out)
    with console.progress("the check is not finished") as progress:
        report = checked(subject, examples, case, True, folder, progress)
    if json:
        console.print_json(report.to_dict())
    else:
        _show(report)
    if not report.passed:
        raise Exit(1)


def _show(report: "Report") -> None:
    rows = ((p.name, _state(p), str(p.grids), p.summary) for p in report.properties)
    console.table(("property", "result", "grids", "what must hold"), rows, left=(0, 1, 3))
    print()
    for one in report.properties:
        if one.unconverged and one.passed:
            console.say(f"{one.name}: no convergence on {one.unconverged} of {one.grids} grids.")
    if report.not_tried:
        console.say(f"Not tried: {'; '.join(report.not_tried)}.")
    for note in report.notes:
        console.say(f"Note: {note}.")
    if report.verdicts:
        _show_verdicts(report)
    failed = [one for one in report.properties if not one.passed]
    for one in failed:
        reason, *rest = one.failure()
        print("", console.wrapped(reason), *(f"  {line}" for line in rest), sep="\n")
    outcome = f"failed: {', '.join(one.name for one in failed)}" if failed else "passed"
    print(f"\n{report.protocol} {outcome}.")


def _state(result: "PropertyResult") -> str:
    return "FAILED" if not result.passed else "passed" if result.grids else "not tried"


def _show_verdicts(report: "Report") -> None:
    from securepf.report.cells import verdict

    def share(value: float) -> str:
        return f"{value:.2f}" if math.isfinite(value) else "-"

    grids = f"{report.analysed} grid{'s' * (report.analysed > 1)}"
    print(f"\nThe worst party of each role, on {grids} and over the channel {report.channel}:")
    rows = (
        (
            v.role,
            verdict(v.verdict, v.floor_recovery),
            share(v.recovery),
            share(v.floor_recovery),
            "private" if v.claimed else "",
        )
        for v in report.verdicts
    )
    console.table(("role", "verdict", "recovery", "floor", "claim"), rows, left=(0, 1, 4))
    for one in report.verdicts:
        console.say(f"{one.party}: {one.reason}")
