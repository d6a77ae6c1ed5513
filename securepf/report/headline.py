"""A report's first figure: a row for each protocol, from its floor to its recovery."""

import textwrap
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from securepf.report import typeface
from securepf.report.cells import ABSENT, brief_error, marked, size
from securepf.report.figures import Plot, literal
from securepf.report.outcomes import AdversaryOutcome, Outcome
from securepf.report.symbols import ACCENT

_CAPTION = (
    "Further left is more private. The line from a floor to its recovery is what the protocol "
    "itself gives away."
)
_MOST_ROWS = 45
_NAME_WIDTH = 82  # points, in type of 8
_LINE = 0.115  # inches
_GUTTER = 6  # points, between two columns
_GAP = 0.35  # lines, between two rows


def headline(outcomes: Sequence[Outcome]) -> Plot | None:
    """None if nothing was analysed."""
    if not any(map(_measured, outcomes)):
        return None
    shown = outcomes[:_MOST_ROWS]
    notes = textwrap.fill(" ".join(_notes(shown, len(outcomes))), 72)
    height = 1.15 + _LINE * (sum(_heights(shown)) + len(notes.splitlines()))
    return Plot("cost", _CAPTION, 1, height, partial(_draw, shown, notes))


def by_recovery(outcomes: Sequence[Outcome]) -> list[Outcome]:
    """The most private first. Of those that are level, the cheapest."""

    def rank(one: Outcome) -> tuple[float, float]:
        adversary = _measured(one)
        return adversary.rounded if adversary else np.inf, one.bytes or 0

    return sorted(outcomes, key=rank)


def _measured(one: Outcome) -> AdversaryOutcome | None:
    return one.worst if one.worst and one.worst.recovery is not None else None


def _draw(outcomes: Sequence[Outcome], notes: str, figure: Any) -> None:
    keys = draw_rows(figure.subplots(), outcomes)
    figure.legend(keys.values(), keys, loc="outside upper center", ncols=3, columnspacing=1.2)
    if notes:
        figure.supxlabel(literal(notes), x=0.01, ha="left", fontsize=7, color="0.35")


def draw_rows(axes: Any, outcomes: Sequence[Outcome]) -> dict[str, Any]:
    """Returns an artist for each entry of the legend."""
    heights = np.array(_heights(outcomes))
    levels = np.cumsum(heights) - heights / 2
    for one, y in zip(outcomes, levels, strict=True):
        if adversary := _measured(one):
            _draw_row(axes, adversary, y)
        else:
            axes.text(0.5, y, "not analysed", ha="center", va="center_baseline", color="0.35")
    axes.set_yticks(levels, [literal(_name(one)) for one in outcomes], linespacing=0.95)
    axes.tick_params(axis="y", length=0)
    axes.set_xticks([0, 0.5, 1], ["0", "0.5", "1"])
    axes.set(xlim=(-0.06, 1.1), ylim=(heights.sum(), 0), xlabel="worst adversary's recovery")
    axes.grid(color="0.9", lw=0.5)
    axes.set_axisbelow(True)
    _draw_columns(axes, outcomes, levels)
    handles, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def _draw_row(axes: Any, adversary: AdversaryOutcome, y: float) -> None:
    from matplotlib.transforms import offset_copy

    recovery, floor = adversary.recovery or 0, adversary.floor or 0
    axes.plot([floor, recovery], [y, y], color=ACCENT, ls="-", lw=1.2)
    axes.plot(floor, y, color=ACCENT, ls="", marker="|", ms=8, mew=1.3, label="floor")
    axes.plot(recovery, y, color="black", ls="", marker="o", ms=3.6, label="recovery", zorder=3)
    if adversary.interval:
        style = {"color": "black", "ls": "-", "lw": 0.5, "marker": "|", "ms": 3.5, "mew": 0.5}
        axes.plot(adversary.interval, [y, y], label="95% interval", **style)
    if round(adversary.local_recovery or 0, 2) > adversary.rounded:
        ends = [recovery, adversary.local_recovery]
        axes.plot(ends, [y, y], color="black", ls=":", lw=0.9, label="what slopes promise")
    elif adversary.lower_bound and adversary.rounded < 1:
        style = {"color": "0.35", "ls": "", "marker": ">", "ms": 3, "mfc": "white", "mew": 0.6}
        beside = offset_copy(axes.transData, axes.figure, x=5, units="points")
        axes.plot(recovery, y, label="more may leak", transform=beside, clip_on=False, **style)


def _draw_columns(axes: Any, outcomes: Sequence[Outcome], levels: Any) -> None:
    """To the right of the axes, each as wide as its cells are in the type that is in use."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    columns = {
        "verdict": [one.shown_verdict or ABSENT for one in outcomes],
        "bytes": [marked(size(one.bytes), "~", one.estimated) for one in outcomes],
    }
    if any(one.breach_mw is not None for one in outcomes):  # a breach can buy a small gap
        columns["gap"] = [_error(one) for one in outcomes]
        columns["MW"] = [brief_error(one.breach_mw) for one in outcomes]
    else:
        columns["error"] = [_error(one) for one in outcomes]
    measure = partial(
        text_to_path.get_text_width_height_descent, prop=FontProperties(), ismath=False
    )
    right = 0.0
    for heading, cells in columns.items():
        right += _GUTTER + max(measure(text)[0] for text in (heading, *cells))
        style = {"xytext": (right, 0), "textcoords": "offset points", "ha": "right"}
        axes.annotate(heading, (1, 1), xycoords="axes fraction", va="bottom", color="0.35", **style)
        beside = {"xycoords": ("axes fraction", "data"), "va": "center_baseline"}
        for cell, y in zip(cells, levels, strict=True):
            axes.annotate(cell, (1, y), **beside, **style)


def _error(one: Outcome) -> str:
    if not one.converged:
        return "failed"
    return brief_error(one.other_error) if one.error is None else f"{brief_error(one.error)}°"


def _name(one: Outcome) -> str:
    name = f"{one.name}*" if one.modelled else one.name
    return "\n".join(typeface.wrapped(name, 8, _NAME_WIDTH))


def _heights(outcomes: Sequence[Outcome]) -> list[float]:
    """In lines of text."""
    return [len(_name(one).splitlines()) + _GAP for one in outcomes]


def _notes(shown: Sequence[Outcome], count: int) -> list[str]:
    notes = []
    if all(one.insiders for one in shown if _measured(one)):
        notes.append("The adversary is a party, and not a tap.")
    if any(one.trusted for one in shown):
        notes.append("Trusted: at a floor of nearly 1.")
    if any(one.error is not None for one in shown):
        notes.append("The error is the largest of an angle.")
    if any(one.breach_mw is not None for one in shown):
        notes.append("The gap is a share of the least cost, and MW the worst breach of a limit.")
    if any(one.modelled for one in shown):
        notes.append("* Paillier was modelled.")
    if any(one.estimated for one in shown):
        notes.append("~ The bytes are extrapolated.")
    if len(shown) < count:
        notes.append(f"Only the first {len(shown)} of {count} are drawn.")
    return notes
