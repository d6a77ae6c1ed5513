"""The commands that measure leakage."""

from pathlib import Path
from typing import Annotated

from typer import Option

import securepf
from securepf.cli import console, options
from securepf.cli.options import (
    Adversary,
    AllPdfs,
    Areas,
    CaseArgument,
    Digits,
    Effort,
    Json,
    Knows,
    Links,
    Plugins,
    RunArgument,
    Secrets,
    Until,
)


def compare(
    case: CaseArgument,
    protocol: Annotated[list[str] | None, Option(metavar="P,...", help="Default: all.")] = None,
    channel: Annotated[list[str] | None, Option(metavar="C,...", help="Default: all.")] = None,
    adversary: Annotated[
        list[str] | None,
        Option(
            metavar="WHO", help="Repeat for more. Default: a tap, and the worst party of each role."
        ),
    ] = None,
    areas: Areas = None,
    draw: Annotated[int, Option(metavar="SEED", help="The draw of the secret loads.")] = 1,
    no_draw: Annotated[bool, Option("--no-draw", help="Use the case's own loads.")] = False,
    problem: Annotated[
        str | None, Option(metavar="P", help="Compare those of power-flow, dispatch or dc-opf.")
    ] = None,
    secrets: Secrets = None,
    budget: Annotated[
        float | None, Option(metavar="SECONDS", help="Of one core, roughly. Default: 1800.")
    ] = None,
    out: Annotated[
        Path | None,
        Option(metavar="DIR", help="Default: a new one under runs/. Name it again to reuse it."),
    ] = None,
    logs: Annotated[
        bool, Option("--logs", help="Keep long runs' logs whole, and not only their first rounds.")
    ] = False,
    all_pdfs: AllPdfs = False,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Compare protocols' leakage, accuracy and cost: a table and a report.

    Example: securepf compare case14
    """
    from securepf.cli import show

    with console.progress() as progress:
        comparison = securepf.compare(
            case,
            protocols=",".join(protocol) if protocol else None,
            channels=",".join(channel) if channel else None,
            adversaries=adversary or None,
            areas=options.area_choice(areas),
            draw=None if no_draw else draw,
            problem=problem,
            secrets=secrets,
            budget=budget,
            out=options.folder(out, "compare"),
            logs=logs,
            all_pdfs=all_pdfs,
            progress=progress,
        )
    console.warn(comparison.warnings)
    if json:
        console.print_json(comparison.to_dict())
    else:
        show.comparison(comparison)


def attack(
    run: RunArgument,
    adversary: Adversary,
    knows: Knows = None,
    links: Links = None,
    attack: Annotated[
        str | None, Option(metavar="NAME", help="Default: every attack that applies.")
    ] = None,
    rounds: Until = None,
    effort: Effort = None,
    digits: Digits = 12,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Reconstruct injections from an adversary's view of a run.

    Example: securepf attack runs/pa --adversary bus:4 --knows none
    """
    from securepf.cli import show

    finding = securepf.attack(
        run,
        adversary,
        knows=knows,
        links=links,
        attack=attack,
        rounds=rounds,
        effort=effort,
        digits=digits,
    )
    console.warn(finding.warnings)
    if json:
        console.print_json(finding.to_dict())
    else:
        show.finding(finding)


def leakage(
    run: RunArgument,
    adversary: Adversary,
    knows: Knows = None,
    links: Links = None,
    buses: Annotated[
        str | None, Option(metavar="B,...", help="Vary only these buses' secrets.")
    ] = None,
    rounds: Until = None,
    effort: Effort = None,
    budget: Annotated[
        float | None,
        Option(metavar="SECONDS", help="For more twins, and for the learned attack. Default: 8."),
    ] = None,
    digits: Digits = 12,
    counterexample: Annotated[
        Path | None, Option(metavar="DIR", help="Write the two grids that prove a leak.")
    ] = None,
    confirm: Annotated[
        int | None, Option(metavar="DRAWS", help="Attack so many new runs, to confirm the figure.")
    ] = None,
    drawing: Annotated[
        Path | None,
        Option("--map", metavar="FILE", help="Draw what is recovered, as .pdf, .svg or .png."),
    ] = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Measure what a view says of the secrets, beside the floor.

    With --adversary each, it gives every party's figures.

    Example: securepf leakage runs/pa --adversary bus:4
    """
    from securepf.cli import show
    from securepf.report.figures import check_figure_path
    from securepf.report.grid_map import write_map

    if drawing:
        check_figure_path(drawing)
    with console.progress() as progress:
        found = securepf.leakage(
            run,
            adversary,
            knows=knows,
            links=links,
            buses=buses,
            rounds=rounds,
            effort=effort,
            budget=budget,
            digits=digits,
            counterexample=counterexample,
            confirm=confirm,
            progress=progress,
        )
    if json:
        console.print_json(found.to_dict())
    elif found.parties:
        show.parties(found)
    else:
        show.leakage(found)
    if counterexample and not found.counterexample:
        console.warn([f"twins prove no leak here, so nothing was written in {counterexample}"])
    if drawing:
        write_map(run, found, drawing)
        if not json:
            print(f"Map: {drawing}")


def coalitions(
    run: RunArgument,
    most: Annotated[
        int | None, Option(metavar="K", help="The largest size to try. Default: until one leaks.")
    ] = None,
    among: Annotated[
        str | None, Option(metavar="ROLE,...", help="Such as server,dealer. Default: all parties.")
    ] = None,
    knows: Knows = None,
    budget: Annotated[
        float | None, Option(metavar="SECONDS", help="As in leakage, for each size. Default: 8.")
    ] = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Find the smallest coalitions that learn more than their floor.

    Example: securepf coalitions runs/mpc --among server,dealer
    """
    from securepf.cli import show

    with console.progress() as progress:
        found = securepf.coalitions(
            run, most=most, among=among, knows=knows, budget=budget, progress=progress
        )
    if json:
        console.print_json(found.to_dict())
    else:
        show.coalitions(found)
