"""The commands that measure leakage."""

from typing import Annotated

from typer import Option

import securepf
from securepf.cli import console, options
from securepf.cli.options import (
    Adversary,
    Areas,
    CaseArgument,
    Json,
    Knows,
    Links,
    Out,
    Plugins,
    RunArgument,
)


def compare(
    case: CaseArgument,
    protocol: Annotated[list[str] | None, Option(metavar="P,...", help="Default: all.")] = None,
    channel: Annotated[list[str] | None, Option(metavar="C,...", help="Default: all.")] = None,
    adversary: Annotated[
        list[str] | None,
        Option(metavar="WHO", help="Repeat for more. Default: eavesdropper, one party a role."),
    ] = None,
    areas: Areas = None,
    draw: Annotated[int, Option(metavar="SEED", help="The draw of the secret loads.")] = 1,
    no_draw: Annotated[bool, Option("--no-draw", help="Use the case's own loads.")] = False,
    budget: Annotated[
        float | None, Option(metavar="SECONDS", help="Leave out what takes longer. Default: 40.")
    ] = None,
    out: Out = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Run and attack protocols over channels: a table and a report.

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
            budget=budget,
            out=options.folder(out, "compare"),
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
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Reconstruct injections from an adversary's view of a run.

    Example: securepf attack runs/pa --adversary bus:4 --knows none
    """
    from securepf.cli import show

    finding = securepf.attack(run, adversary, knows=knows, links=links, attack=attack)
    console.warn(finding.warnings)
    if json:
        console.print_json(finding.to_dict())
    else:
        show.finding(finding)
