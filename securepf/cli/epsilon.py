"""The command that measures differential privacy."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

import securepf
from securepf.cli import console, options
from securepf.cli.console import say
from securepf.cli.options import (
    Adversary,
    Areas,
    CaseArgument,
    Channel,
    Json,
    Plugins,
    ProtocolArgument,
    Secrets,
    Set,
)

if TYPE_CHECKING:
    from securepf.studies.epsilon import EpsilonBound


def epsilon(
    protocol: ProtocolArgument,
    case: CaseArgument,
    adversary: Adversary,
    bus: Annotated[
        str | None, Option(metavar="B", help="Whose P differs. Default: the worst bus.")
    ] = None,
    claim: Annotated[
        float | None, Option(metavar="EPSILON", help="A claim to test. It adds no noise.")
    ] = None,
    delta: Annotated[
        float | None, Option(metavar="D", help="Default: the claim's, or 1e-5 for Gaussian noise.")
    ] = None,
    sensitivity_mw: Annotated[
        float | None, Option(metavar="MW", help="How far P differs. Default: the claim's, or 1.")
    ] = None,
    channel: Channel = "plain",
    areas: Areas = None,
    secrets: Secrets = None,
    settings: Set = None,
    trials: Annotated[int, Option(metavar="N", help="Runs on each of the two grids, or 0.")] = 400,
    seed: int = 0,
    effort: Annotated[
        float, Option(metavar="X", help="Scales how many draws of noise are analysed.")
    ] = 1,
    neighbours: Annotated[
        Path | None, Option(metavar="DIR", help="Write the two grids that differ most in view.")
    ] = None,
    plot: Annotated[
        Path | None,
        Option(metavar="FILE", help="Draw epsilon against rounds, as .pdf, .svg or .png."),
    ] = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Estimate a protocol's real epsilon over its whole run, and test a claim.

    Example: securepf epsilon central case9 --adversary operator --set epsilon=1
    """
    from securepf.report.figures import check_figure_path
    from securepf.report.results import plot_epsilon

    if plot:
        check_figure_path(plot)
    chosen = options.settings(settings)
    with console.progress() as progress:
        found = securepf.epsilon_bound(
            protocol,
            case,
            bus,
            adversary,
            claim=claim,
            delta=delta,
            sensitivity_mw=sensitivity_mw,
            settings=chosen,
            channel=channel,
            areas=options.area_choice(areas),
            secrets=secrets,
            trials=trials,
            seed=seed,
            effort=effort,
            neighbours=neighbours,
            progress=progress,
        )
    if json:
        console.print_json(found.to_dict())
    else:
        _show(found)
    if plot and not found.curve:
        console.warn([f"there is no curve of epsilon to draw, so {plot} was not written"])
    elif plot:
        plot_epsilon(found, plot)


def _show(found: "EpsilonBound") -> None:
    if len(found.curve) > 1:
        console.table(("round", "epsilon"), ([f"{k:,}", f"{x:.4g}"] for k, x in found.curve))
        print()
    say(
        f"Adversary: {found.adversary}. The two grids differ by {found.sensitivity_mw:g} MW at bus "
        f"{found.bus}, and delta is {found.delta:g}."
    )
    say(_estimate(found))
    if found.by_message:
        shares = ", ".join(f"{kind} {share:.0%}" for kind, share in found.by_message.items())
        say(
            f"It is spent by: {shares}. The worst single draw of noise spends {found.one_draw:.4g}."
        )
    if found.with_delta:
        say(f"With the delta spent on its many Laplace draws, it is {found.with_delta:.4g}.")
    for gap in found.gaps:
        say(f"Not analysed: {gap}.")
    if found.trials:
        say(
            f"Epsilon is at least {found.lower_bound:.3g}, with {found.confidence:.0%} confidence, "
            f"from {found.trials:,} trials on each grid. So many can show no more than "
            f"{found.highest_bound:.3g}."
        )
    say(_claim(found))
    if found.cases:
        say(f"The two grids: {' and '.join(found.cases)}")


def _estimate(found: "EpsilonBound") -> str:
    if found.unbounded:
        return f"Estimate: unbounded. {found.blame}."
    if found.estimate is None:
        return "Estimate: none, since no number that tells of the secret could be analysed."
    if found.exact:
        how = "This is exact, since the view is linear in the secrets and the noise"
    elif found.draws > 1:
        how = f"This is a linearisation, and the worst of {found.draws} draws"
    else:
        how = "The numbers are linear, and this bounds what they spend"
    return f"Estimate: {'at least ' if found.gaps else ''}{found.estimate:.4g}. {how}."


def _claim(found: "EpsilonBound") -> str:
    if found.claimed is None:
        return "No epsilon is claimed; --claim states one."
    claim = f"The claim is {found.claimed:g}"
    if found.refuted:
        by_trials = found.lower_bound > found.claimed
        return f"{claim}, and is refuted by {'the trials' if by_trials else 'what has no noise'}."
    if found.exceeds_claim:
        return f"{claim}. By the estimate it does not hold, though no trials have refuted it."
    return f"{claim}, and is not refuted. That is no proof."
