"""`securepf series`, and its report: one home's day, the curve over the runs, and the traits."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from securepf.arrays import plain_numbers
from securepf.audit.folder import PathLike, claim
from securepf.audit.threat import Names
from securepf.errors import InputError, RunError
from securepf.files.areas import AreaChoice
from securepf.files.cases import Case
from securepf.files.profiles import ProfileSource, read_traits
from securepf.memo import remembering
from securepf.parties import codec
from securepf.parties.party import Protocol
from securepf.privacy.leakage import checked_budget
from securepf.privacy.series.traits import Area
from securepf.report.cells import ratio, verdict
from securepf.report.figures import COLOURS, MARKERS, Plot, literal
from securepf.report.page import write_page
from securepf.report.paper_files import PaperFiles
from securepf.report.wording import at_least
from securepf.runs.draws import SPREAD
from securepf.runs.options import Options
from securepf.runs.progress import Progress, silent
from securepf.runs.setup import prepare
from securepf.studies.series.analysis import Coarser
from securepf.studies.series.result import Day, Series, Trait
from securepf.studies.series.study import check_series, history_of, studied

SOURCES = ("prior", "floor", "protocol")  # of a trait's figures


@plain_numbers
@remembering()
def series(
    protocol: str | Protocol,
    case: Case,
    runs: int,
    adversary: Names,
    *,
    profiles: ProfileSource | None = None,
    persistence: float | None = None,
    traits: PathLike | None = None,
    channel: str = "plain",
    areas: AreaChoice = None,
    secrets: Names | None = None,
    settings: Mapping[str, object] | None = None,
    spread: float = SPREAD,
    floor_step: float = 0,
    floor_magnitudes: bool = False,
    seed: int = 0,
    budget: float | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Series:
    """Measure what so many runs give away together, as the secrets change from each to the next.

    The secrets are the last rows of `profiles`. Without those they are Gaussian, and the share
    `persistence` of their variance lasts, by default half. `traits` is a CSV file with a row for
    each bus. `floor_step` and `floor_magnitudes` ask what the floor would be with voltages that are
    rounded, or have no angles. With `out`, a report is written in that folder.
    """
    check_series(runs, persistence, profiles is not None)
    if not 0 <= floor_step < math.inf:
        raise InputError(f"the step of the floor's voltages must be 0 or more, not {floor_step}")
    budget, progress = checked_budget(budget, None), progress or silent
    options = Options(
        channel=channel,
        areas=areas,
        secrets=secrets,
        settings=settings or {},
        spread=spread,
        draw=seed,
    )
    single = prepare(protocol, case, options)
    if out is not None:
        claim(Path(out))
    progress("reading the profiles")
    given = None if traits is None else read_traits(Path(traits), single.nominal)
    history = history_of(single, runs, profiles, persistence, given, seed)
    coarser = Coarser(floor_step, floor_magnitudes)
    found = studied(single, history, adversary, coarser, budget, progress)
    if out is None:
        return found
    found = replace(found, report=Path(out, "report.html"))
    try:
        _write(found, Path(out))
    except OSError as error:
        raise RunError(f"cannot write the report in {out}: {error.strerror}") from error
    return found


def sentences(found: Series) -> Iterator[str]:
    """The findings, for the terminal and the page."""
    latest = at_least(found.recovery, found.lower_bound)
    habit = at_least(found.habit_recovery, found.lower_bound)
    yield (
        f"After {found.runs:,} runs of {found.protocol} on {found.case}, {found.adversary} "
        f"recovers {latest} of the latest run's secrets, beside a floor of "
        f"{ratio(found.floor_recovery)}. Of each bus's habit, its mean over the runs, it recovers "
        f"{habit}, beside a floor of "
        f"{ratio(found.floor_habit_recovery)}."
    )
    yield f"Verdict: {verdict(found.verdict, found.floor_recovery)}. Reason: {found.reason}."
    if found.epsilon is None:
        yield f"There is no epsilon: {found.epsilon_note}."
    else:
        more = f"; {found.epsilon_note}" if found.epsilon_note else ""
        yield (
            f"Epsilon is {found.curve[0].epsilon:.3g} for one run and {found.epsilon:.3g} for all, "
            f"at delta {found.delta:g}{more}."
        )
    yield (
        f"The secrets: {found.source}. {found.method}. On this very series, the filter's estimates "
        f"achieve {found.achieved:.2f} over all runs, and {found.habit_achieved:.2f} of the habits."
    )


def trait_rows(traits: Mapping[str, Trait]) -> list[tuple[str, list[Area | None]]]:
    """Two for each trait that has figures, with an area from each of SOURCES."""
    rows = []
    for name, one in traits.items():
        if not one.note:
            highest = [None, one.floor_most_exposed, one.protocol_most_exposed]
            rows.append((f"{name}, mean of buses", [one.prior, one.floor, one.protocol]))
            rows.append((f"{name}, most exposed", highest))
    return rows


def _write(found: Series, folder: Path) -> None:
    folder.chmod(0o700)  # it shows a home's true day
    files = PaperFiles(folder / "report")
    (folder / "series.json").write_bytes(codec.to_json(found.to_dict()))
    write_page(
        folder / "report.html",
        "series.html",
        series=found,
        sentences=list(sentences(found)),
        figures=[files.plot(plot) for plot in _plots(found)],
    )


def _plots(found: Series) -> Iterator[Plot]:
    source = f" The secrets: {found.source}."
    if day := found.day:
        caption = (
            f"The last day of bus {day.bus}, whose recovery is the median, as {found.adversary} "
            "follows it. The band reaches two deviations to each side."
        )
        yield Plot("day", caption + source, 2, 2.2, partial(_draw_day, day))
    caption = "Recovery of the latest run's secrets, and of each bus's mean over the runs so far."
    yield Plot("curve", caption + source, 1, 2.6, partial(_draw_curve, found))
    if traits := {name: one for name, one in found.traits.items() if not one.note}:
        caption = (
            "The chance that a home with a trait is ranked above one without, with its 95% "
            "interval. A guess gives 0.5."
        )
        yield Plot(
            "traits", caption + source, 1, 0.9 + 0.9 * len(traits), partial(_draw_traits, traits)
        )


def _draw_day(day: Day, figure: Any) -> None:
    axes = figure.subplots()
    unit, scale = ("kW", 1e3) if np.abs(day.true_mw).max() < 1 else ("MW", 1)
    times = 1 + np.arange(len(day.true_mw)) if day.hours is None else day.hours
    estimate, band = scale * day.estimate_mw, 2 * scale * day.deviation_mw
    marker = "o" if len(times) < 5 else None
    axes.fill_between(times, estimate - band, estimate + band, color=COLOURS[1], alpha=0.2, lw=0)
    axes.plot(times, scale * day.true_mw, color=COLOURS[0], ls="-", marker=marker, label="true")
    axes.plot(
        times, estimate, color=COLOURS[1], ls="--", marker=marker, label="the adversary's estimate"
    )
    axes.set(xlabel="run" if day.hours is None else "hour", ylabel=f"{day.quantity} ({unit})")
    axes.margins(x=0)
    figure.legend(loc="outside upper center", ncols=2)


def _draw_curve(found: Series, figure: Any) -> None:
    draw_curve(figure.subplots(), found)
    figure.legend(loc="outside upper center", ncols=2)


def draw_curve(axes: Any, found: Series) -> None:
    runs = [point.runs for point in found.curve]
    for k, (key, name) in enumerate((("recovery", "latest run"), ("habit_recovery", "habit"))):
        style = {"color": COLOURS[1 + k], "marker": MARKERS[k], "mfc": "none", "markevery": 3}
        axes.plot(runs, [getattr(x, key) for x in found.curve], ls="-", label=name, **style)
        floors = [getattr(point, f"floor_{key}") for point in found.curve]
        axes.plot(runs, floors, color=COLOURS[1 + k], ls=(":", "--")[k], label="its floor")
    axes.set(xlabel="runs seen", ylabel="recovery", xscale="log", ylim=(-0.02, 1.02))


def _draw_traits(traits: Mapping[str, Trait], figure: Any) -> None:
    axes, rows = figure.subplots(), trait_rows(traits)
    for k, source in enumerate(SOURCES):
        known = {place: areas[k] for place, (_, areas) in enumerate(rows) if areas[k]}
        auc, low, high = np.array(list(known.values())).T
        style = {"fmt": MARKERS[k], "color": COLOURS[k], "mfc": "none", "elinewidth": 0.8}
        places = np.array(list(known)) + 0.22 * (k - 1)
        axes.errorbar(auc, places, xerr=np.abs([auc - low, high - auc]), label=source, **style)
    axes.axvline(0.5, color="0.6", lw=0.5, zorder=0)
    axes.set_yticks(range(len(rows)), [literal(name).replace(", ", ",\n") for name, _ in rows])
    axes.set(xlabel="area under the ROC curve", xlim=(0, 1.03), ylim=(len(rows) - 0.5, -0.5))
    figure.legend(loc="outside upper center", ncols=3)
