"""The figure of a sweep: a number across, and recovery and accuracy up.

Settings that differ in one number alone make a line. That number is a setting, the count of areas,
or the estimate of epsilon.
"""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from securepf.report.figures import Plot, in_legend, line_style, literal
from securepf.studies.summary import Group, Interval

_MOST_LINES = 8
_WIDE = 30  # the ratio of its ends from which an axis is logarithmic
_ROUNDING = 1e-11  # of the largest value. Smaller ones would only squeeze the rest.
_ERRORS = {  # the first that was measured is drawn
    "cost_gap": "cost gap (share)",
    "breach_mw": "worst breach (MW)",
    "error_learns": "error of what is learnt",
    "model_error_va_deg": "error in own model (°)",
    "error_va_deg": "angle error (°)",
}
_APART = ("protocol", "case", "areas", "channel", "defence", "adversary", "knows")

Line = list[tuple[float, Group]]  # in order of the number


class Sweep(NamedTuple):
    name: str  # of its file
    across: str
    lines: dict[str, Line]
    failed: Line  # the settings of which no run gave anything to measure

    @property
    def groups(self) -> list[Group]:
        return [group for line in self.lines.values() for _, group in line]

    @property
    def has_leakage(self) -> bool:
        return any(group.analysed or group.attacked for group in self.groups)

    @property
    def errors(self) -> list[str]:
        """The figures of accuracy. A dispatch has two, since a breach can buy a small gap."""
        figures = [group.figures._asdict() for group in self.groups]
        measured = [key for key in _ERRORS if any(one[key].value >= 0 for one in figures)]
        return measured[:2] if "cost_gap" in measured else measured[:1] or ["error_va_deg"]


def sweeps(groups: Sequence[Group]) -> Iterator[Sweep]:
    """The first that is of a setting is named "sweep"."""
    along: dict[str, Line] = {}
    for group in groups:
        for key, x in group.setting.numbers.items():
            along.setdefault(key, []).append((x, group))
    varied = {key: lines for key, points in along.items() if (lines := _lines(points, key))}
    for k, (key, lines) in enumerate(varied.items()):
        name = f"sweep-{key}" if k else "sweep"
        yield Sweep(name, groups[0].naming.of(key), _named(lines), _failed(along[key]))
    counts: Line = [(g.setting.area_count, g) for g in groups if g.setting.area_count is not None]
    if lines := _lines(counts, "areas"):
        yield Sweep("areas", "areas", _named(lines), _failed(counts))
    by_epsilon = {}
    for key in varied:  # each kind of noise has lines of its own
        points = [
            (g.figures.epsilon.value, g) for _, g in along[key] if g.figures.epsilon.value > 0
        ]
        for labels, line in _lines(points, key).items():
            by_epsilon[*labels, f"by {groups[0].naming.of(key)}"] = line
    if by_epsilon:
        yield Sweep("epsilon", "epsilon, as estimated", _named(by_epsilon), [])


def _lines(points: Line, key: str) -> dict[tuple[str, ...], Line]:
    """The groups that differ in one number alone, by their other labels. One makes no line."""
    alike: dict[tuple[str, ...], Line] = {}
    for x, group in sorted(points, key=lambda point: point[0]):
        if group.results:
            labels = group.labels_without([key])
            alike.setdefault(tuple(labels[axis] for axis in _APART), []).append((x, group))
    return {labels: line for labels, line in alike.items() if len(line) > 1}


def _named(lines: dict[tuple[str, ...], Line]) -> dict[str, Line]:
    """By those of their labels that tell them apart."""
    places = [k for k, labels in enumerate(zip(*lines, strict=True)) if len(set(labels)) > 1]
    places = places or [_APART.index("protocol"), _APART.index("adversary")]
    return {
        ", ".join(labels[k] for k in places if labels[k]) or "no defence": line
        for labels, line in lines.items()
    }


def _failed(points: Line) -> Line:
    return [(x, group) for x, group in points if not group.results]


def sweep_plot(sweep: Sweep) -> Plot:
    what = "Recovery and accuracy" if sweep.has_leakage else "Accuracy"
    caption = f"{what} against {sweep.across}."
    if any(len(group.results) > 1 for group in sweep.groups):
        caption += " Bars are 95% intervals over the draws."
    if len(sweep.lines) > _MOST_LINES:
        caption += f" Only the first {_MOST_LINES} of {len(sweep.lines)} lines are drawn."
    settings = {g.setting: g for g in (*sweep.groups, *(group for _, group in sweep.failed))}
    if failed := sum(group.draws - group.converged for group in settings.values()):
        caption += f" {failed} of the runs did not converge."
    shown = sweep._replace(lines=dict(list(sweep.lines.items())[:_MOST_LINES]))
    legend_lines = sum(len(_wrapped(name).splitlines()) for name in shown.lines) + 2 + bool(failed)
    height = 0.5 + 1.3 * (shown.has_leakage + len(shown.errors)) + 0.13 * legend_lines
    return Plot(sweep.name, caption, 1, height, partial(_draw, shown))


def _wrapped(name: str) -> str:
    return literal(in_legend(name))


def _draw(sweep: Sweep, figure: Any) -> None:
    panels = [partial(draw_accuracy, error=error) for error in sweep.errors]
    if sweep.has_leakage:
        panels.insert(0, partial(draw_recovery))
    column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
    keys: dict[str, Any] = {}
    for draw, axes in zip(panels, column, strict=True):
        keys |= draw(axes, sweep)
        axes.label_outer()
    figure.align_ylabels()
    figure.legend(keys.values(), keys, loc="outside upper left")


def draw_recovery(axes: Any, sweep: Sweep) -> dict[str, Any]:
    """Returns an artist for each entry of the legend."""
    keys: dict[str, Any] = {}
    more: dict[str, Any] = {}
    for k, (name, line) in enumerate(sweep.lines.items()):
        xs, groups = zip(*line, strict=True)
        keys[_wrapped(name)] = _draw_line(axes, k, name, xs, [group.leakage for group in groups])
        floors = [group.floor for group in groups]
        (floor,) = axes.plot(xs, floors, color=line_style(k)["color"], ls=":", marker="")
        more.setdefault("floor", floor).set_label("floor")
        bounds = [(x, g.leakage.value + 0.07) for x, g in line if g.may_be_more]
        if bounds:
            style = {"color": "0.35", "ls": "", "marker": r"$\uparrow$", "ms": 5, "mew": 0.2}
            (arrows,) = axes.plot(*zip(*bounds, strict=True), **style)
            more.setdefault("more may leak", arrows).set_label("more may leak")
    lowest = np.nanmin([0, *(group.leakage.value for group in sweep.groups)])
    axes.set(ylabel=literal(leakage_label(sweep.groups)), ylim=(lowest - 0.05, 1.08))
    _label_across(axes, sweep)
    return keys | more | _mark_failures(axes, sweep)


def draw_accuracy(axes: Any, sweep: Sweep, error: str | None = None) -> dict[str, Any]:
    """Adversaries share a setting's accuracy, so its line has the style of the first."""
    error = error or sweep.errors[0]
    keys, drawn = {}, set()
    for k, (name, line) in enumerate(sweep.lines.items()):
        xs, groups = zip(*line, strict=True)
        if groups[0].setting not in drawn:
            drawn.add(groups[0].setting)
            errors = [getattr(group.figures, error) for group in groups]
            keys[_wrapped(name)] = _draw_line(axes, k, name, xs, errors)
    _scale(axes.set_yscale, [getattr(group.figures, error).value for group in sweep.groups])
    axes.autoscale(axis="y")
    if axes.get_yscale() != "log":
        axes.set_ylim(bottom=0)
    axes.set(ylabel=literal(sweep.groups[0].naming.of_column(error, _ERRORS[error])))
    _label_across(axes, sweep)
    return keys | _mark_failures(axes, sweep)


def _mark_failures(axes: Any, sweep: Sweep) -> dict[str, Any]:
    """A line at each number where a run failed, so that what is left does not pass for all."""
    points = [point for line in (*sweep.lines.values(), sweep.failed) for point in line]
    keys = {}
    for x in {x for x, group in points if group.converged < group.draws}:
        keys["runs did not converge"] = axes.axvline(x, color="0.7", ls="--", lw=0.7, zorder=0)
    return keys


def _draw_line(axes: Any, k: int, name: str, xs: Sequence[float], ys: Sequence[Interval]) -> Any:
    values = [y.value for y in ys]
    return axes.errorbar(
        xs,
        values,
        whiskers(ys),
        ls="-",
        elinewidth=0.5,
        capsize=1.5,
        label=literal(name),
        **line_style(k),
    )


def _label_across(axes: Any, sweep: Sweep) -> None:
    xs = sorted({x for line in (*sweep.lines.values(), sweep.failed) for x, _ in line})
    _scale(axes.set_xscale, xs)
    axes.autoscale(axis="x")  # its margins are still those of a linear scale
    if axes.get_xscale() == "linear" and sweep.name == "areas":
        axes.set_xticks(xs)
    axes.set(xlabel=literal(sweep.across))


def _scale(set_scale: Any, values: Sequence[float]) -> None:
    """Logarithmic if the values lie far apart, with a linear start if one of them is about 0."""
    zero = _ROUNDING * max((value for value in values if value > 0), default=0)
    positive = [value for value in values if value > zero]
    if not positive or max(positive) < _WIDE * min(positive):
        return
    if any(value <= zero for value in values):
        set_scale("symlog", linthresh=10.0 ** math.floor(math.log10(min(positive))))
    else:
        set_scale("log")


def whiskers(intervals: Sequence[Interval]) -> Any:
    """How far each reaches below and above its value, as `errorbar` wants it."""
    value, low, high = np.array(intervals, dtype=float).T
    return np.nan_to_num([value - low, high - value]).clip(min=0)


def leakage_label(groups: Sequence[Group]) -> str:
    recovery = groups[0].naming.of_column("recovery", "recovery")
    attacked = "1 - attack's error ratio"
    if not any(group.analysed for group in groups):
        return attacked
    if all(group.analysed for group in groups):
        return recovery
    return f"{recovery}, or else\n{attacked}"
