"""The figure of each kind of result. Its `plot` draws it on the user's axes, in their style."""

from functools import partial, singledispatch
from pathlib import Path
from typing import Any

import numpy as np

from securepf.arrays import Floats
from securepf.audit.folder import PathLike
from securepf.errors import InputError
from securepf.privacy.attacks.finding import Finding
from securepf.privacy.attacks.score import Score
from securepf.privacy.coalitions import Coalitions
from securepf.privacy.result import Leakage
from securepf.report.figures import COLOURS, DASHES, Plot, literal, write_figure
from securepf.report.headline import by_recovery, draw_rows
from securepf.report.outcomes import of_comparison
from securepf.report.series import draw_curve
from securepf.runs.history import History
from securepf.runs.run import Run
from securepf.solvers.convergence import Convergence
from securepf.solvers.solution import Solution
from securepf.studies.comparison import Comparison
from securepf.studies.epsilon import EpsilonBound
from securepf.studies.rows import from_row
from securepf.studies.series.result import Series
from securepf.studies.variants import Variant

_MOST_LABELLED = 15  # lines in a legend
_MOST_TICKS = 20


def plot(result: object, axes: Any) -> Any:
    axes = given_or_new(axes)
    _draw(result, axes)
    return axes


def given_or_new(axes: Any) -> Any:
    if axes is not None:
        return axes
    from matplotlib import pyplot

    return pyplot.subplots(layout="constrained")[1]


def legend_above(axes: Any, keys: dict[str, Any]) -> None:
    axes.legend(
        keys.values(), keys, loc="lower left", bbox_to_anchor=(0, 1), ncols=3, frameon=False
    )


@singledispatch
def _draw(result: object, axes: Any) -> None:
    """Each kind of result registers its own, below."""
    raise TypeError(f"a {type(result).__name__} has no figure")


def _along(axes: Any, names: Any, label: str) -> Any:
    """The places of buses or parties, which stand in their own order and need not be numbers."""
    places = np.arange(len(names))
    ticks = places[:: len(places) // _MOST_TICKS + 1]
    axes.set_xticks(ticks, [literal(str(names[k])) for k in ticks])
    if max((len(str(name)) for name in names), default=0) > 3:
        axes.tick_params(axis="x", rotation=90)
    axes.set(xlabel=label)
    return places


@_draw.register
def _solution(solution: Solution, axes: Any) -> None:
    if solution.dispatch:
        values, label = solution.dispatch.price, r"price (\$/MWh)"
    elif np.isfinite(solution.vm_pu).any():
        values, label = solution.vm_pu, "voltage (p.u.)"
    else:
        values, label = solution.va_deg, "angle (degrees)"
    axes.plot(_along(axes, solution.buses, "bus"), values, "o")
    axes.set(ylabel=label if solution.converged else f"{label}, not converged")


@_draw.register
def _run(run: Run, axes: Any) -> None:
    if not run.learnt:
        _solution(run.solution, axes)
        return
    for place, values in zip(
        _along(axes, list(run.learnt), "party"), run.learnt.values(), strict=True
    ):
        axes.plot(np.full(len(values), place), values, "o", color=COLOURS[1])
    axes.set(ylabel="what it learnt")


@_draw.register
def _variant(variant: Variant, axes: Any) -> None:
    if variant.solution is None:
        raise InputError(f"{variant.name} was not solved, since {variant.note}")
    _solution(variant.solution, axes)


@_draw.register
def _convergence(found: Convergence, axes: Any) -> None:
    sweeps = np.array([0, found.iterations or 100])
    axes.semilogy(sweeps, found.rho**sweeps)
    axes.set(xlabel="sweeps", ylabel="predicted error, from 1 p.u.")


@_draw.register
def _residuals(history: History, axes: Any) -> None:
    largest = np.fmax.reduce(history.residual, axis=1)
    axes.semilogy(history.iterations, np.where(largest > 0, largest, np.nan))
    axes.set(xlabel="iteration", ylabel="largest mismatch or step")


@_draw.register
def _leakage(found: Leakage, axes: Any) -> None:
    if found.parties:
        places = _along(axes, [one.adversary for one in found.parties], "adversary")
        recovery = np.array([one.recovery for one in found.parties])
        floor = np.array([one.floor_recovery for one in found.parties])
    else:
        places = _along(axes, found.buses, "bus")
        recovery = found.bus_recovery
        floor = 1 - _share(found.floor_deviation_mw, found.prior_deviation_mw)
    axes.bar(places, recovery, label="recovery, at least" if found.lower_bound else "recovery")
    axes.plot(places, np.where(np.isnan(recovery), np.nan, floor), "k_", ms=12, label="floor")
    axes.set(ylabel="recovery", ylim=(0, 1.05))
    axes.legend()


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.nan)


@_draw.register
def _finding(found: Finding, axes: Any) -> None:
    places = _along(axes, found.buses, "bus")
    label = "estimate" if found.attacked else "prior guess"
    axes.errorbar(
        places, found.p_mw, 2 * found.deviation_mw, fmt="o", label=f"{label}, ± 2 deviations"
    )
    if found.score:
        axes.plot(places, found.score.buses["true_p_mw"], "kx", label="truth", zorder=3)
    axes.set(ylabel="injection (MW)")
    axes.legend()


@_draw.register
def _score(score: Score, axes: Any) -> None:
    places = _along(axes, score.buses["bus"], "bus")
    axes.bar(places, np.abs(score.buses["error_mw"]), label="attack")
    axes.plot(places, np.abs(score.buses["prior_error_mw"]), "kx", label="prior guess")
    axes.plot(places, np.abs(score.buses["floor_error_mw"]), "k_", ms=12, label="floor")
    axes.set(ylabel="error (MW)")
    axes.legend()


@_draw.register
def _coalitions(found: Coalitions, axes: Any) -> None:
    sizes = [tried.size for tried in found.tried]
    below = np.zeros(len(sizes))
    for verdict, hatch in (("leaks", "xx"), ("unknown", "//"), ("at-floor", "")):
        counts = [len(tried.judged(verdict)) for tried in found.tried]
        axes.bar(sizes, counts, bottom=below, hatch=hatch, label=verdict)
        below += counts
    ylabel = "coalitions in the sample" if found.sampled else "coalitions"
    axes.set(xlabel="parties in the coalition", ylabel=ylabel, xticks=sizes)
    axes.legend()


@_draw.register
def _epsilon(found: EpsilonBound, axes: Any) -> None:
    if found.curve:
        label = "estimate, at least" if found.gaps else "estimate"
        axes.plot(*zip(*found.curve, strict=True), marker="o", ms=3, label=label)
    if found.unbounded or not found.curve:
        axes.set_title("unbounded" if found.unbounded else "there is no estimate")
    if found.claimed is not None:
        axes.axhline(found.claimed, color=COLOURS[2], ls="--", label="claim")
    if found.trials:
        axes.axhline(found.lower_bound, color=COLOURS[1], ls=":", label="lower bound from trials")
    axes.set(xlabel="rounds watched", ylabel=f"epsilon, at delta {found.delta:g}")
    axes.set(xlim=(0, None), ylim=(0, None))
    axes.locator_params(axis="x", integer=True)
    if axes.lines:
        axes.legend()


@_draw.register
def _series(found: Series, axes: Any) -> None:
    draw_curve(axes, found)
    axes.legend()


@_draw.register
def _comparison(found: Comparison, axes: Any) -> None:
    outcomes = by_recovery(of_comparison([from_row(row) for row in found.rows]))
    legend_above(axes, draw_rows(axes, outcomes))


def plot_epsilon(found: EpsilonBound, file: Path) -> None:
    write_figure(
        Plot("epsilon", "", 1, 2.6, lambda figure: _epsilon(found, figure.subplots())), file
    )


def plot_history(history: History, file: PathLike) -> None:
    """Draw each bus's voltage and the largest residual, to a new .png, .svg or .pdf file."""
    write_figure(Plot("history", "", 2, 4.5, partial(_history, history)), Path(file))


def _history(history: History, figure: Any) -> None:
    voltage, residual = figure.subplots(2, sharex=True)
    for i, bus in enumerate(history.buses):
        style = {"color": COLOURS[i % 6], "linestyle": DASHES[(i + i // 6) % 6]}
        voltage.plot(history.iterations, history.vm_pu[:, i], label=str(bus), **style)
    voltage.set(ylabel="voltage (p.u.)")
    if len(history.buses) <= _MOST_LABELLED:
        figure.legend(title="bus", loc="outside right upper")
    _residuals(history, residual)
