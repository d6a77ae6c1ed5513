"""The commands that solve a power flow."""

from typing import Annotated

from typer import Argument, Option

import securepf
from securepf.cli import console, options
from securepf.cli.options import Areas, CaseArgument, Json, Out, Plugins
from securepf.errors import RunError


def solve(
    case: CaseArgument,
    method: Annotated[str, Option(metavar="M", help="See `securepf list`.")] = "newton",
    q_limits: Annotated[bool, Option("--q-limits", help="Enforce reactive limits.")] = False,
    branches: Annotated[bool, Option("--branches", help="Also show branch flows.")] = False,
    json: Json = False,
) -> None:
    """Solve a case centrally.

    Example: securepf solve case14 --method dc
    """
    from securepf.cli import show

    solution = securepf.solve(case, method, q_limits=q_limits)
    console.warn(solution.warnings)
    if json:
        console.print_json(solution.to_dict())
    if solution.failure:
        raise RunError(solution.failure)
    if not json:
        show.solution(solution, branches)


def run(
    protocol: Annotated[str, Argument(metavar="PROTOCOL", help="See `securepf list`.")],
    case: CaseArgument,
    channel: Annotated[str, Option(metavar="C", help="See `securepf list`.")] = "plain",
    areas: Areas = None,
    draw: Annotated[
        int | None, Option(metavar="SEED", help="Draw secret loads around the nominal ones.")
    ] = None,
    snapshots: Annotated[int, Option(metavar="N", help="Solve this many drawn loads.")] = 1,
    settings: Annotated[
        list[str] | None,
        Option("--set", metavar="KEY=VALUE", help="A setting of the protocol or channel."),
    ] = None,
    out: Out = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Run a protocol, and keep its signed logs in a run folder.

    Example: securepf run pa case14 --channel aead --draw 1 --out runs/pa
    """
    from securepf.cli import show

    with console.progress() as progress:
        result = securepf.run(
            protocol,
            case,
            channel=channel,
            areas=options.area_choice(areas),
            draw=draw,
            snapshots=snapshots,
            settings=options.settings(settings),
            out=options.folder(out, protocol),
            progress=progress,
        )
    console.warn(result.solution.warnings)
    if json:
        console.print_json(result.to_dict())
    else:
        show.run(result)
    if result.solution.failure:
        raise RunError(result.solution.failure)
