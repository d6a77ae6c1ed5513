"""An experiment's figures, for one case. Numbers on them are the settings' numbers in the
tables."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from securepf.report.figures import COLOURS, DASHES, Plot, in_legend, line_style, literal
from securepf.report.labels import annotate
from securepf.report.sweeps import leakage_label, whiskers
from securepf.report.wording import unfinished
from securepf.studies.results import Curve, Setting
from securepf.studies.summary import Group, pareto, strongest, varying

_ROUNDING = 1e-9  # smaller errors all stand at the left, so as not to crowd the rest
_PANELS = 3
_CURVES = 8
_BARS = 70
Numbers = Mapping[Setting, int]


def plots(groups: Sequence[Group], numbers: Numbers) -> Iterator[Plot]:
    """Of groups that were analysed or attacked."""
    by_setting: dict[Setting, list[Group]] = {}
    for group in groups:
        by_setting.setdefault(group.setting, []).append(group)
    worst = [strongest(these) for these in by_setting.values()]
    shown = groups if len(groups) <= _BARS else worst[:_BARS]
    caption = "Recovery with its 95% interval, and the floor that rightful outputs set."
    names = [textwrap.fill(_name(group, shown, numbers), 80) for group in shown]
    height = 0.8 + 0.135 * len(names) * max(len(name.splitlines()) for name in names)
    yield Plot("leakage", caption, 2, height, partial(_bars, shown, names))
    trade_off = (
        "Leakage to each setting's strongest adversary against its {}, with the Pareto front."
    )
    errors = [group.figures.error_va_deg.value for group in worst]
    label = "largest angle error (degrees)"
    if np.isfinite(gaps := [group.figures.cost_gap.value for group in worst]).any():
        errors, label = gaps, "gap to the least cost, as a share of it"
    draw = partial(_trade_off, worst, numbers, errors, label)
    if np.isfinite(errors).any():
        yield Plot("accuracy", trade_off.format("accuracy"), 1, 3, draw)
    if not any(group.analysed for group in groups):  # otherwise the report opens with this figure
        sent = [group.figures.bytes.value for group in worst]
        draw = partial(_trade_off, worst, numbers, sent, "bytes sent")
        yield Plot("cost", trade_off.format("cost"), 1, 3, draw)
    attacked = [group for group in (worst if len(worst) >= _PANELS else groups) if group.attacked]
    if attacked:
        examples = _examples(attacked)
        caption = (
            "Recovered against true injections, each as its departure from the "
            f"prior guess, over all draws.{unfinished(examples)}"
        )
        yield Plot("recovered", caption, 2, 2.6, partial(_recovered, examples, numbers))
    some = _spread_out(worst)
    if converging := [group for group in some if group.results[0].run.convergence]:
        names = [_name(group, converging, numbers, who=False) for group in converging]
        draw = partial(_convergence, converging, names)
        yield Plot("convergence", "Convergence in the first draw.", 1, _height(names), draw)
    if watched := [g for g in some if g.attacked and g.results[0].attack.timeline]:
        names = [_name(group, watched, numbers) for group in watched]
        caption = "The strongest adversary's error as the rounds pass, in the first draw."
        caption += unfinished(watched)
        yield Plot("rounds", caption, 1, _height(names), partial(_timelines, watched, names))


def _name(group: Group, among: Sequence[Group], numbers: Numbers, who: bool = True) -> str:
    axes = varying(among) or ["protocol"]
    if who:
        axes += ["adversary", *varying(among, ["knows"])]
    return literal(f"{numbers[group.setting]}: {group.name(axes)}")


def _height(names: Sequence[str]) -> float:
    """Of a figure whose legend has all of each name."""
    return 2.3 + 0.135 * sum(len(in_legend(name).splitlines()) for name in names)


def _spread_out(groups: Sequence[Group]) -> list[Group]:
    """A few groups, evenly spaced. With over three protocols, at most one of each."""
    firsts = list({g.setting.protocol: g for g in reversed(groups)}.values())[::-1]
    some = firsts if len(firsts) > 3 else list(groups)
    return [some[i] for i in np.unique(np.linspace(0, len(some) - 1, _CURVES).round().astype(int))]


def _examples(groups: Sequence[Group]) -> list[Group]:
    """The most, a middling and the least leakage, among those where anything leaks."""
    leaking = sorted(
        (g for g in groups if g.results[0].attack.attack != "prior"), key=lambda g: -g.leakage.value
    )
    some = leaking or list(groups)
    return [some[i] for i in np.unique(np.linspace(0, len(some) - 1, _PANELS).round().astype(int))]


def _bars(groups: Sequence[Group], names: Sequence[str], figure: Any) -> None:
    axes = figure.subplots()
    for i, group in enumerate(groups):
        label = "recovery" if group.analysed else "attack"
        style = {"fmt": "ko", "ms": 3, "label": label if i == 0 else None}
        axes.errorbar(group.leakage.value, i, xerr=whiskers([group.leakage]), **style)
    bounds = [(group.leakage.value, i) for i, group in enumerate(groups) if group.may_be_more]
    if bounds:
        style = {"ms": 9, "mew": 0.6, "mfc": "none", "color": COLOURS[1]}
        axes.plot(*zip(*bounds, strict=True), ">", label="more may leak", **style)
    floors = [group.floor for group in groups]
    axes.plot(
        floors, range(len(groups)), "|", ms=7, mew=1.5, color=COLOURS[2], label="floor", zorder=3
    )
    axes.set_yticks(range(len(groups)), names, fontsize=7, linespacing=0.9)
    axes.set(
        xlabel=literal(leakage_label(groups)),
        ylim=(len(groups) - 0.4, -0.6),
        xlim=(min(-0.05, max(axes.get_xlim()[0], -0.5)), 1.05),
    )
    axes.grid(color="0.92")
    figure.legend(loc="outside upper right", ncols=4)


def _trade_off(
    groups: Sequence[Group], numbers: Numbers, values: Sequence[float], label: str, figure: Any
) -> None:
    axes = figure.subplots()
    known = [
        (g, x) for g, x in zip(groups, values, strict=True) if np.isfinite(x + g.leakage.value)
    ]
    groups = [group for group, _ in known]
    xs = [float(f"{x:.3g}") for _, x in known]
    least = min((x / 30 for x in xs if x > _ROUNDING), default=_ROUNDING)
    points = [(max(x, least), group.leakage.value) for x, group in zip(xs, groups, strict=True)]
    if min(xs, default=1) <= _ROUNDING:
        label += "; leftmost: under 1e-9"
    series = list(dict.fromkeys(group.setting.protocol_name for group in groups))
    for group, point in zip(groups, points, strict=True):
        name = group.setting.protocol_name
        style = line_style(series.index(name)) | {"ls": "", "label": literal(group.naming.of(name))}
        axes.errorbar(*point, yerr=whiskers([group.leakage]), elinewidth=0.5, **style)
    if points:
        axes.step(
            *zip(*pareto(points), strict=True),
            where="post",
            color="0.55",
            ls="--",
            zorder=0,
            label="Pareto front",
        )
    axes.set(
        xlabel=label,
        ylabel=literal(leakage_label(groups)),
        xscale="log",
        ylim=(min(-0.05, max(axes.get_ylim()[0], -0.5)), 1.15),
    )
    if points:  # at least two decades, so that trifles do not look large
        low = min(points)[0]
        high = max(points)[0]
        room = max(10, (high / low) ** 0.12)
        axes.set_xlim(low / room, high * room)
        axes.tick_params(axis="x", which="minor", labelbottom=False)  # they would run together
    unique = dict(zip(*reversed(axes.get_legend_handles_labels()), strict=True))
    figure.legend(
        unique.values(),
        unique,
        loc="outside upper center",
        ncols=3,
        columnspacing=1,
        handletextpad=0.3,
    )
    figure.draw_without_rendering()
    annotate(axes, points, [numbers[group.setting] for group in groups])


def _panels(figure: Any, groups: Sequence[Group], numbers: Numbers) -> Iterator[tuple[Any, Group]]:
    for axes, group in zip(figure.subplots(1, len(groups), squeeze=False)[0], groups, strict=True):
        axes.set_title(textwrap.fill(_name(group, groups, numbers), 130 // _PANELS), fontsize=7)
        yield axes, group


def _recovered(groups: Sequence[Group], numbers: Numbers, figure: Any) -> None:
    for axes, group in _panels(figure, groups, numbers):
        others = [
            bus
            for result in group.results
            for bus in result.attack.buses or ()
            if bus.bus not in (result.attack.own_buses or ())
        ]
        true = -np.array([bus.prior_error_mw for bus in others], dtype=float)
        found = true + np.array([bus.error_mw for bus in others], dtype=float)
        axes.axline((0, 0), slope=1, color="0.6", lw=0.5)
        axes.plot(true, found, "ko", ms=2, mfc="none", mew=0.4, rasterized=len(true) > 5000)
        axes.set(xlabel="true - prior guess (MW)", ylabel="recovered - prior guess (MW)")


def _convergence(groups: Sequence[Group], names: Sequence[str], figure: Any) -> None:
    axes = figure.subplots()
    for k, group in enumerate(groups):
        curve = group.results[0].run.convergence or ()
        positive = tuple((x, y if y and y > 0 else None) for x, y in curve)
        _draw_curve(axes, k, positive, names[k])
    axes.set(xlabel="iteration", ylabel="largest mismatch or step", xscale="symlog", yscale="log")
    axes.set_xlim(left=0)
    figure.legend(loc="outside lower left")


def _timelines(groups: Sequence[Group], names: Sequence[str], figure: Any) -> None:
    axes = figure.subplots()
    for k, group in enumerate(groups):
        _draw_curve(axes, k, group.results[0].attack.timeline or (), names[k])
    longest = max(group.results[0].run.rounds or 0 for group in groups)
    scale = "log" if longest > 30 else "linear"
    axes.set(xlabel="rounds watched", ylabel="error / prior's error", xscale=scale)
    figure.legend(loc="outside lower left")


def _draw_curve(axes: Any, k: int, curve: Curve, name: str) -> None:
    """In the k-th style."""
    x, y = np.array(curve, dtype=float).T
    axes.plot(
        x,
        y,
        markevery=0.15 if len(x) > 20 else 1,
        label=in_legend(name),
        ls=DASHES[k % len(DASHES)],
        ms=3,
        **line_style(k),
    )
