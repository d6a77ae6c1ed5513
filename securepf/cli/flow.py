"""The commands that solve a power flow."""

from pathlib import Path
from typing import Annotated

from typer import Option

import securepf
from securepf.cli import console, options
from securepf.cli.options import (
    Areas,
    CaseArgument,
    Channel,
    Json,
    Out,
    Plugins,
    ProtocolArgument,
    Secrets,
    Set,
    TimeLimit,
)
from securepf.errors import RunError


def solve(
    case: CaseArgument,
    method: Annotated[str, Option(metavar="M", help="See `securepf list`.")] = "newton",
    problem: options.Problem = "power-flow",
    q_limits: Annotated[bool, Option("--q-limits", help="Enforce reactive limits.")] = False,
    corrected: Annotated[
        bool, Option("--corrected", help="With fast: correct the angles.")
    ] = False,
    branches: Annotated[bool, Option("--branches", help="Also show branch flows.")] = False,
    json: Json = False,
) -> None:
    """Solve a case centrally.

    Example: securepf solve case14 --method dc
    """
    from securepf.cli import show

    solution = securepf.solve(case, method, q_limits=q_limits, corrected=corrected, problem=problem)
    console.warn(solution.warnings)
    if json:
        console.print_json(solution.to_dict())
    if solution.failure:
        raise RunError(solution.failure)
    if not json:
        show.solution(solution, branches)


def run(
    protocol: ProtocolArgument,
    case: CaseArgument,
    channel: Channel = "plain",
    areas: Areas = None,
    draw: Annotated[
        int | None,
        Option(
            metavar="SEED",
            help="Draw secret loads around the nominal ones. With --profiles: the row, from 0.",
        ),
    ] = None,
    spread: Annotated[float, Option(help="Of a draw, as a share of each injection.")] = 0.2,
    factors: Annotated[int, Option(metavar="K", help="Draw from K common factors.")] = 0,
    profiles: options.Profiles = None,
    profile_unit: options.ProfileUnit = None,
    profile_columns: options.ProfileColumns = None,
    meters: options.Meters = None,
    fill_gaps: options.FillGaps = False,
    probe: Annotated[
        str | None, Option(metavar="PARTY", help="Replace it by an active adversary.")
    ] = None,
    snapshots: Annotated[int, Option(metavar="N", help="Solve this many drawn loads.")] = 1,
    secrets: Secrets = None,
    settings: Set = None,
    events: Annotated[
        Path | None, Option(metavar="FILE", help="A TOML file of changes during the run.")
    ] = None,
    history: Annotated[
        int, Option(metavar="N", help="Keep every Nth iterate, in truth/history.csv.")
    ] = 0,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw the history: .png, .svg or .pdf.")
    ] = None,
    engine: Annotated[str, Option(metavar="E", help="messages or compiled.")] = "messages",
    record: Annotated[
        str | None,
        Option(metavar="I,...", help="Iterations that the compiled engine logs. Default: last."),
    ] = None,
    record_links: Annotated[
        str | None, Option(metavar="A-B,...", help="Links that it logs. Default: all.")
    ] = None,
    transport: Annotated[
        str, Option(metavar="T", help="memory, or tcp for a process a party.")
    ] = "memory",
    time_limit: TimeLimit = 60,
    out: Out = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Run a protocol, and keep its signed logs in a run folder.

    Example: securepf run pa case14 --channel aead --draw 1 --out runs/pa
    """
    from securepf.cli import show

    if plot:
        from securepf.report.figures import check_figure_path

        check_figure_path(plot)
    source = options.profile_source(profiles, profile_unit, profile_columns, meters, fill_gaps)
    folder = options.folder(out, protocol)
    with console.progress(f"any logs so far are in {folder}") as progress:
        result = securepf.run(
            protocol,
            case,
            channel=channel,
            areas=options.area_choice(areas),
            draw=draw,
            spread=spread,
            factors=factors,
            profiles=source,
            probe=probe,
            snapshots=snapshots,
            secrets=secrets,
            settings=options.settings(settings),
            events=events,
            history=history or (1 if plot else 0),
            engine=engine,
            transport=transport,
            time_limit=time_limit,
            record=record,
            record_links=record_links,
            out=folder,
            progress=progress,
        )
    console.warn(result.solution.warnings)
    if plot and result.history:
        securepf.plot_history(result.history, plot)
    elif plot or (history and not result.history):
        console.warn([f"{protocol} has no iterates to keep"])
    if json:
        console.print_json(result.to_dict())
    else:
        show.run(result)
    if result.solution.failure:
        raise RunError(result.solution.failure)


def convergence(
    case: CaseArgument,
    tolerance: Annotated[float, Option(help="The mismatch to reach, in p.u.")] = 1e-6,
    json: Json = False,
) -> None:
    """Predict how fast the bus-level protocols converge.

    Example: securepf convergence case118
    """
    found = securepf.convergence(case, tolerance)
    if json:
        console.print_json(found.to_dict())
    elif found.iterations is None:
        print(f"rho(H) = {found.rho:.6f}, which is not below 1: synchronous iteration diverges.")
    else:
        print(
            f"rho(H) = {found.rho:.6f}: about {found.iterations:,} iterations to {tolerance:g} p.u."
        )
