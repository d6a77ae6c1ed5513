"""The figure of a sweep: a number across, and recovery and accuracy up.

Settings that differ in one number alone make a line. That number is a setting, the count of areas,
or the estimate of epsilon.
"""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from securepf.report.figures import Plot, line_style, literal
from securepf.studies.summary import Group, Interval

_MOST_LINES = 8
_WIDE = 30  # the ratio of its ends from which an axis is logarithmic
_ERRORS = {  # the first that was measured is drawn
    "cost_gap": "gap to the least cost (share)",
    "error_learns": "error of what is learnt",
    "model_error_va_deg": "angle error in own model (°)",
    "error_va_deg": "angle error (°)",
}
_APART = ("protocol", "case", "areas", "channel", "defence", "adversary", "knows")

Line = list[tuple[float, Group]]  # in order of the number


class Sweep(NamedTuple):
    name: str  # of its file
    across: str
    lines: dict[str, Line]

    @property
    def groups(self) -> list[Group]:
        return [group for line in self.lines.values() for _, group in line]


def sweeps(groups: Sequence[Group]) -> Iterator[Sweep]:
    """The first that is of a setting is named "sweep"."""
    name = "sweep"
    for key in dict.fromkeys(key for group in groups for key in group.setting.numbers):
        points = [(g.setting.numbers[key], g) for g in groups if key in g.setting.numbers]
        if lines := _lines(points, without=[key]):
            yield Sweep(name or f"sweep-{key}", groups[0].naming.of(key), lines)
            name = ""
    points = [(g.setting.area_count, g) for g in groups if g.setting.area_count is not None]
    if lines := _lines(points, without=["areas"]):
        yield Sweep("areas", "areas", lines)
    points = [(g.figures.epsilon.value, g) for g in groups if g.figures.epsilon.value > 0]
    if lines := _lines(points, without=[key for _, g in points for key in g.setting.numbers]):
        yield Sweep("epsilon", "epsilon, as estimated", lines)


def _lines(points: Line, without: Sequence[str]) -> dict[str, Line]:
    """The groups that are alike but for these names, by a name that tells each line from the rest.

    A single point makes no line.
    """
    alike: dict[tuple[str, ...], Line] = {}
    for x, group in points:
        labels = group.labels_without(without)
        alike.setdefault(tuple(labels[axis] for axis in _APART), []).append((x, group))
    alike = {labels: line for labels, line in alike.items() if len(line) > 1}
    named = [k for k in range(len(_APART)) if len({labels[k] for labels in alike}) > 1]
    named = named or [_APART.index("protocol"), _APART.index("adversary")]
    return {
        ", ".join(labels[k] for k in named if labels[k]) or "no defence": sorted(
            line, key=lambda point: point[0]
        )
        for labels, line in alike.items()
    }


def sweep_plot(sweep: Sweep) -> Plot:
    caption = f"Recovery and accuracy against {sweep.across}."
    if any(len(group.results) > 1 for group in sweep.groups):
        caption += " Bars are 95% intervals over the draws."
    if len(sweep.lines) > _MOST_LINES:
        caption += f" Only the first {_MOST_LINES} of {len(sweep.lines)} lines are drawn."
    if failed := sum(group.draws - group.converged for group in _each_setting(sweep.groups)):
        caption += f" {failed} of the runs did not converge."
    shown = sweep._replace(lines=dict(list(sweep.lines.items())[:_MOST_LINES]))
    legend_lines = sum(len(_wrapped(name).splitlines()) for name in shown.lines) + 2
    return Plot(sweep.name, caption, 1, 3.1 + 0.13 * legend_lines, partial(_draw, shown))


def _each_setting(groups: Iterable[Group]) -> Iterable[Group]:
    return {group.setting: group for group in groups}.values()


def _wrapped(name: str) -> str:
    return literal(textwrap.fill(name, 60))


def _draw(sweep: Sweep, figure: Any) -> None:
    leakage, accuracy = figure.subplots(2, sharex=True)
    keys = draw_recovery(leakage, sweep)
    draw_accuracy(accuracy, sweep)
    leakage.set(xlabel="")
    figure.align_ylabels()
    figure.legend(keys.values(), keys, loc="outside upper left")


def draw_recovery(axes: Any, sweep: Sweep) -> dict[str, Any]:
    """Returns an artist for each entry of the legend."""
    keys: dict[str, Any] = {}
    more: dict[str, Any] = {}
    for k, (name, line) in enumerate(sweep.lines.items()):
        xs, groups = zip(*line, strict=True)
        keys[_wrapped(name)] = _draw_line(axes, k, xs, [group.leakage for group in groups])
        floors = [group.floor for group in groups]
        (floor,) = axes.plot(xs, floors, color=line_style(k)["color"], ls=":", marker="")
        more.setdefault("floor", floor)
        bounds = [(x, g.leakage.value + 0.07) for x, g in line if g.may_be_more]
        if bounds:
            style = {"color": "0.35", "ls": "", "marker": r"$\uparrow$", "ms": 5, "mew": 0.2}
            (more["more may leak"],) = axes.plot(*zip(*bounds, strict=True), **style)
    lowest = np.nanmin([0, *(group.leakage.value for group in sweep.groups)])
    axes.set(ylabel=literal(leakage_label(sweep.groups)), ylim=(lowest - 0.05, 1.08))
    _label_across(axes, sweep)
    return keys | more


def draw_accuracy(axes: Any, sweep: Sweep) -> dict[str, Any]:
    """Adversaries share a setting's accuracy, so its line has the style of the first."""
    figures = [group.figures._asdict() for group in sweep.groups]
    measured = (key for key in _ERRORS if any(one[key].value >= 0 for one in figures))
    error = next(measured, "error_va_deg")
    keys, drawn = {}, set()
    for k, (name, line) in enumerate(sweep.lines.items()):
        xs, groups = zip(*line, strict=True)
        if groups[0].setting not in drawn:
            drawn.add(groups[0].setting)
            errors = [getattr(group.figures, error) for group in groups]
            keys[_wrapped(name)] = _draw_line(axes, k, xs, errors)
    values = [one[error].value for one in figures]
    _scale(axes.set_yscale, values)
    if axes.get_yscale() != "log":
        axes.set_ylim(bottom=0)
    axes.set(ylabel=literal(sweep.groups[0].naming.of(error, _ERRORS[error])))
    _label_across(axes, sweep)
    return keys


def _draw_line(axes: Any, k: int, xs: Sequence[float], ys: Sequence[Interval]) -> Any:
    values = [y.value for y in ys]
    return axes.errorbar(
        xs, values, whiskers(ys), ls="-", elinewidth=0.5, capsize=1.5, **line_style(k)
    )


def _label_across(axes: Any, sweep: Sweep) -> None:
    xs = sorted({x for line in sweep.lines.values() for x, _ in line})
    _scale(axes.set_xscale, xs)
    if len(xs) <= _MOST_LINES and axes.get_xscale() == "linear" and sweep.name == "areas":
        axes.set_xticks(xs)
    axes.set(xlabel=literal(sweep.across))


def _scale(set_scale: Any, values: Sequence[float]) -> None:
    """Logarithmic if the values lie far apart, with a linear start if one of them is 0."""
    positive = [value for value in values if value > 0]
    if not positive or max(positive) < _WIDE * min(positive):
        return
    if any(value <= 0 for value in values):
        set_scale("symlog", linthresh=10.0 ** math.floor(math.log10(min(positive))))
    else:
        set_scale("log")


def whiskers(intervals: Sequence[Interval]) -> Any:
    """How far each reaches below and above its value, as `errorbar` wants it."""
    value, low, high = np.array(intervals, dtype=float).T
    return np.nan_to_num([value - low, high - value]).clip(min=0)


def leakage_label(groups: Sequence[Group]) -> str:
    recovery = groups[0].naming.of("recovery")
    attacked = "1 - attack's error / prior's error"
    if not any(group.analysed for group in groups):
        return attacked
    if all(group.analysed for group in groups):
        return recovery
    return f"{recovery} (where not analysed, {attacked})"
