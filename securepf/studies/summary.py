"""Rows of many draws as means with confidence intervals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from securepf.arrays import Floats
from securepf.studies.experiment_file import AXES
from securepf.studies.trials import Row

CONFIDENCE = 0.95
_MEANS = ("error_vm_pu", "error_va_deg", "rounds", "bytes", "seconds", "bits", "floor_bits")


class Interval(NamedTuple):
    """NaN marks what cannot be said, such as the interval of one draw."""

    value: float
    low: float
    high: float


class Group(NamedTuple):
    """One setting against one adversary, over all its draws."""

    labels: dict[str, str]  # AXES, "adversary" and "knows"
    rows: list[Row]  # those that were scored
    draws: int
    converged: int
    figures: dict[str, Interval]

    @property
    def setting(self) -> tuple[str, ...]:
        return tuple(self.labels[axis] for axis in AXES)

    def name(self, axes: Sequence[str]) -> str:
        return ", ".join(filter(None, (self.labels[axis] for axis in axes))) or "no defence"

    @property
    def limited(self) -> bool:
        """Whether an attack was left out or used only part of the view, so that more may leak."""
        return any(row["attack_limited"] for row in self.rows)

    @property
    def analysed(self) -> bool:
        return bool(np.isfinite(self.figures["recovery"].value))

    @property
    def bounded(self) -> bool:
        """Whether `leakage` is a lower bound."""
        return any(row["lower_bound"] for row in self.rows) if self.analysed else self.limited

    @property
    def attacked(self) -> Interval:
        """The share of the prior guess's error that the attack removes."""
        ratio = self.figures["error_ratio"]
        return Interval(1 - ratio.value, 1 - ratio.high, 1 - ratio.low)

    @property
    def leakage(self) -> Interval:
        """Its recovery. Where that was not analysed, what the attack achieved stands in."""
        return self.figures["recovery"] if self.analysed else self.attacked

    @property
    def floor(self) -> float:
        figures = self.figures
        return (
            figures["floor_recovery"].value if self.analysed else 1 - figures["floor_ratio"].value
        )

    @property
    def strength(self) -> tuple[float, ...]:
        """Its leakage and then its exposed share, as finely as tables show them."""
        figures = self.leakage.value, self.figures["exposed_share"].value
        return tuple(np.nan_to_num(figures).round(2).tolist())


def strongest(groups: Sequence[Group]) -> Group:
    """Of those that are level, the first."""
    return max(groups, key=lambda group: group.strength)


def summarise(rows: Sequence[Row]) -> list[Group]:
    by_setting: dict[tuple[str, ...], list[Row]] = {}
    for row in rows:
        by_setting.setdefault(tuple(row[axis] for axis in AXES), []).append(row)
    groups = []
    for setting, these in by_setting.items():
        runs = {row["draw"]: row for row in these}.values()
        threats = dict.fromkeys(
            (r["adversary"], r["knows"]) for r in these if r["exposed"] is not None
        )
        for threat in threats or [("", "")]:
            scored = [
                r
                for r in these
                if (r["adversary"], r["knows"]) == threat and r["exposed"] is not None
            ]
            labels = dict(zip((*AXES, "adversary", "knows"), (*setting, *threat), strict=True))
            converged = sum(bool(run["converged"]) for run in runs)
            groups.append(Group(labels, scored, len(runs), converged, _figures(scored)))
    return groups


def _figures(rows: Sequence[Row]) -> dict[str, Interval]:
    def column(key: str) -> Floats:
        return np.array([row[key] for row in rows], dtype=float)

    def share(key: str) -> Interval:
        return mean(column(key) / np.maximum(column("targets"), 1), most=1)

    prior = column("prior_error_mw")
    return {key: mean(column(key)) for key in _MEANS} | {
        "recovery": mean(column("recovery"), most=1),
        "floor_recovery": mean(column("floor_recovery"), most=1),
        "exposed_share": share("exposed"),
        "recovered_share": share("recovered"),
        "floor_exposed_share": share("floor_exposed"),
        "exposed_mw_share": mean(column("exposed_mw_share"), most=1),
        "attack_limited_share": mean(column("attack_limited"), most=1),
        "lower_bound_share": mean(column("lower_bound"), most=1),
        "weighted_error": mean(column("weighted_error")),
        "error_ratio": pooled_ratio(column("error_mw"), prior),
        "floor_ratio": pooled_ratio(column("floor_error_mw"), prior),
    }


def mean(values: Floats, most: float = np.inf) -> Interval:
    """With Student's interval, cut to what the quantity can be."""
    if not (values := values[np.isfinite(values)]).size:
        return Interval(np.nan, np.nan, np.nan)
    centre = float(values.mean())
    half = _half_width(values)
    return Interval(
        centre, float(np.maximum(centre - half, 0)), float(np.minimum(centre + half, most))
    )


def pooled_ratio(errors: Floats, references: Floats) -> Interval:
    """The ratio of two root mean squares over all draws, with its interval by the delta method.

    A mean of each draw's own ratio would be ruled by draws where the prior guess happens to be
    right.
    """
    if not (kept := np.isfinite(errors + references)).any() or not references[kept].any():
        return Interval(np.nan, np.nan, np.nan)
    top, bottom = errors[kept] ** 2, references[kept] ** 2
    ratio = top.mean() / bottom.mean()
    half = _half_width((top - ratio * bottom) / bottom.mean())
    return Interval(*np.sqrt(np.maximum([ratio, ratio - half, ratio + half], 0)).tolist())


def _half_width(values: Floats) -> float:
    if len(values) < 2:
        return np.nan
    error = np.std(values, ddof=1) / len(values) ** 0.5
    return float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * error)


def pareto(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """Those that no other beats in both, where less is better."""
    front: list[tuple[float, float]] = []
    for point in sorted(points):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    return front
