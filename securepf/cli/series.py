"""The command for a series of runs."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import securepf
from securepf.cli import console, options

if TYPE_CHECKING:
    from securepf.privacy.series.traits import Area
    from securepf.studies.series.result import Series

_SHOWN = 7  # rows of the curve


def series(
    protocol: options.ProtocolArgument,
    case: options.CaseArgument,
    runs: Annotated[int, Option(metavar="N", help="A day of quarter-hours is 96.")],
    adversary: options.Adversary,
    profiles: options.Profiles = None,
    persistence: Annotated[
        float | None,
        Option(
            metavar="R", help="Without profiles: the share of variance that lasts. Default: 0.5."
        ),
    ] = None,
    spread: Annotated[float, Option(help="Without profiles: as a share of each secret.")] = 0.2,
    traits: Annotated[
        Path | None, Option(metavar="FILE", help="A CSV file: a row a bus, a column a trait.")
    ] = None,
    profile_unit: options.ProfileUnit = None,
    profile_columns: options.ProfileColumns = None,
    meters: options.Meters = None,
    fill_gaps: options.FillGaps = False,
    channel: options.Channel = "plain",
    areas: options.Areas = None,
    secrets: options.Secrets = None,
    settings: options.Set = None,
    floor_step: Annotated[
        float,
        Option(metavar="STEP", help="The floor if voltages were rounded, in p.u. and radians."),
    ] = 0,
    floor_magnitudes: Annotated[
        bool, Option("--floor-magnitudes", help="The floor if voltages had no angles.")
    ] = False,
    seed: int = 0,
    budget: Annotated[
        float | None, Option(metavar="SECONDS", help="As in leakage. Default: 8.")
    ] = None,
    out: options.Out = None,
    plugin: options.Plugins = None,
    json: options.Json = False,
) -> None:
    """Measure what a day or a week of runs gives away.

    Example: securepf series mpc street --runs 672 --adversary bus:11 --profiles households
    """
    source = options.profile_source(profiles, profile_unit, profile_columns, meters, fill_gaps)
    chosen = options.settings(settings)
    with console.progress() as progress:
        found = securepf.series(
            protocol,
            case,
            runs,
            adversary,
            profiles=source,
            persistence=persistence,
            traits=traits,
            channel=channel,
            areas=options.area_choice(areas),
            secrets=secrets,
            settings=chosen,
            spread=spread,
            floor_step=floor_step,
            floor_magnitudes=floor_magnitudes,
            seed=seed,
            budget=budget,
            out=options.folder(out, "series"),
            progress=progress,
        )
    if json:
        console.print_json(found.to_dict())
    else:
        _show(found)


def _show(found: "Series") -> None:
    from securepf.report.cells import ratio
    from securepf.report.series import SOURCES, sentences, trait_rows

    last, count = len(found.curve) - 1, _SHOWN - 1
    points = [found.curve[k] for k in sorted({round(k * last / count) for k in range(_SHOWN)})]
    console.table(
        ("runs seen", "recovery", "floor", "of habits", "floor"),
        ([f"{point.runs:,}", *map(ratio, point[1:5])] for point in points),
    )
    if rows := trait_rows(found.traits):
        print()
        cells = ([name, *map(_area, areas)] for name, areas in rows)
        console.table(("AUC of a trait", *SOURCES), cells, left=(0,))
        console.say("AUC is the chance that a home with the trait is ranked above one without.")
    print()
    for sentence in sentences(found):
        console.say(sentence)
    for name, trait in found.traits.items():
        if trait.note:
            console.say(f"The trait {name}: {trait.note}.")
    for note in found.notes:
        console.say(f"Note: {note}.")
    print(f"Report: {found.report}")


def _area(area: "Area | None") -> str:
    return f"{area.auc:.2f} [{area.low:.2f}, {area.high:.2f}]" if area else "-"
