"""Results of many draws as means with confidence intervals."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from securepf.arrays import Floats
from securepf.studies.adversaries import Adversary
from securepf.studies.naming import UNCHANGED, Naming, shared_settings
from securepf.studies.results import AXES, NameList, Result, Setting

CONFIDENCE = 0.95


class Interval(NamedTuple):
    """NaN marks what cannot be said, such as the interval of one draw."""

    value: float
    low: float
    high: float


class Figures(NamedTuple):
    """Means over draws. The names are the metrics of `summary.csv`."""

    error_vm_pu: Interval
    error_va_deg: Interval
    rounds: Interval
    bytes: Interval
    seconds: Interval
    bits: Interval
    floor_bits: Interval
    recovery: Interval
    floor_recovery: Interval
    exposed_share: Interval
    recovered_share: Interval
    floor_exposed_share: Interval
    exposed_mw_share: Interval
    attack_limited_share: Interval
    lower_bound_share: Interval
    weighted_error: Interval
    error_ratio: Interval
    floor_ratio: Interval
    local_recovery: Interval
    error_learns: Interval
    cost_gap: Interval
    breach_mw: Interval
    epsilon: Interval
    series_recovery: Interval
    series_floor_recovery: Interval
    habit_recovery: Interval
    floor_habit_recovery: Interval
    model_error_vm_pu: Interval
    model_error_va_deg: Interval


class Group(NamedTuple):
    """One setting against one adversary, over all its draws."""

    setting: Setting
    adversary: Adversary | None  # None if none of the setting's runs could be attacked
    knows: NameList
    results: list[Result]  # those that were scored
    draws: int
    converged: int
    figures: Figures
    naming: Naming

    @property
    def own_labels(self) -> dict[str, str]:
        """For each axis, and for "adversary" and "knows". Files of data have these."""
        adversary = self.adversary.label if self.adversary else ""
        return self.setting.labels | {"adversary": adversary, "knows": ",".join(self.knows)}

    @property
    def labels(self) -> dict[str, str]:
        """The same in the user's words, for tables and figures."""
        return self.labels_without(())

    def labels_without(self, names: Collection[str]) -> dict[str, str]:
        """With the axes and the settings of these names left out."""
        return {
            axis: "" if axis in names else self.naming.of_label(label, axis, names)
            for axis, label in self.own_labels.items()
        }

    def name(self, axes: Sequence[str]) -> str:
        return ", ".join(filter(None, (self.labels[axis] for axis in axes))) or "no defence"

    @property
    def attacked(self) -> bool:
        return any(result.attack.ran for result in self.results)

    @property
    def limited(self) -> bool:
        """Whether an attack was left out or used only part of the view, so that more may leak."""
        return any(result.attack.attack_limited for result in self.results)

    @property
    def analysed(self) -> bool:
        return bool(np.isfinite(self.figures.recovery.value))

    @property
    def lower_bound(self) -> bool:
        """Whether `leakage` is a lower bound."""
        if not self.analysed:
            return self.limited
        return any(result.leakage.lower_bound for result in self.results)

    @property
    def may_be_more(self) -> bool:
        return self.lower_bound and round(self.leakage.value, 2) < 1

    @property
    def leakage(self) -> Interval:
        """Its recovery. Without one, the share of the prior's error that the attack removes."""
        if self.analysed:
            return self.figures.recovery
        ratio = self.figures.error_ratio
        return Interval(1 - ratio.value, 1 - ratio.high, 1 - ratio.low)

    @property
    def floor(self) -> float:
        if self.analysed:
            return self.figures.floor_recovery.value
        return 1 - self.figures.floor_ratio.value

    @property
    def strength(self) -> tuple[float, ...]:
        """Its leakage and then its exposed share, to the two decimals that tables show."""
        figures = self.leakage.value, self.figures.exposed_share.value
        return tuple(np.nan_to_num(figures).round(2).tolist())


def strongest(groups: Sequence[Group]) -> Group:
    """The group with the most leakage. Ties go to the first."""
    return max(groups, key=lambda group: group.strength)


def varying(groups: Sequence[Group], axes: Iterable[str] = AXES) -> list[str]:
    return [axis for axis in axes if len({group.own_labels[axis] for group in groups}) > 1]


def numbered(groups: Sequence[Group]) -> dict[Setting, int]:
    """Each setting's number, by which figures refer to the tables."""
    return {s: i for i, s in enumerate(dict.fromkeys(group.setting for group in groups), start=1)}


def summarise(results: Sequence[Result], naming: Naming = UNCHANGED) -> list[Group]:
    shared = {axis: shared_settings(one.setting.labels[axis] for one in results) for axis in AXES}
    settings = {name for result in results for name in result.setting.values}
    naming = replace(naming, shared=shared, settings=settings)
    by_setting: dict[Setting, list[Result]] = {}
    for result in results:
        by_setting.setdefault(result.setting, []).append(result)
    return [
        group for setting, these in by_setting.items() for group in _groups(setting, these, naming)
    ]


def _groups(setting: Setting, results: Sequence[Result], naming: Naming) -> list[Group]:
    """One for each adversary and knowledge, or a single empty one if nothing was scored."""
    runs = {result.draw: result.run for result in results}.values()
    converged = sum(bool(run.converged) for run in runs)
    by_threat: dict[tuple[Adversary | None, NameList], list[Result]] = {}
    for result in results:
        if result.attack.scored:
            by_threat.setdefault((result.adversary, result.attack.knows), []).append(result)
    if not by_threat:
        by_threat[None, ()] = []
    return [
        Group(setting, adversary, knows, scored, len(runs), converged, _figures(scored), naming)
        for (adversary, knows), scored in by_threat.items()
    ]


def _figures(results: Sequence[Result]) -> Figures:
    def column(figure: Callable[[Result], float | None]) -> Floats:
        return np.array([figure(result) for result in results], dtype=float)

    def of_attack(figure: Callable[[Result], float | None]) -> Floats:
        return column(lambda r: figure(r) if r.attack.ran else None)

    targets = np.maximum(column(lambda r: r.attack.targets), 1)
    prior_error = column(lambda r: r.attack.prior_error_mw)
    return Figures(
        error_vm_pu=mean(column(lambda r: r.run.error_vm_pu)),
        error_va_deg=mean(column(lambda r: r.run.error_va_deg)),
        rounds=mean(column(lambda r: r.run.rounds)),
        bytes=mean(column(lambda r: r.run.bytes)),
        seconds=mean(column(lambda r: r.run.seconds)),
        bits=mean(column(lambda r: r.leakage.bits)),
        floor_bits=mean(column(lambda r: r.leakage.floor_bits)),
        recovery=mean(column(lambda r: r.leakage.recovery), most=1),
        floor_recovery=mean(column(lambda r: r.leakage.floor_recovery), most=1),
        exposed_share=mean(of_attack(lambda r: r.attack.exposed) / targets, most=1),
        recovered_share=mean(of_attack(lambda r: r.attack.recovered) / targets, most=1),
        floor_exposed_share=mean(column(lambda r: r.attack.floor_exposed) / targets, most=1),
        exposed_mw_share=mean(of_attack(lambda r: r.attack.exposed_mw_share), most=1),
        attack_limited_share=mean(column(lambda r: r.attack.attack_limited), most=1),
        lower_bound_share=mean(column(lambda r: r.leakage.lower_bound), most=1),
        weighted_error=mean(of_attack(lambda r: r.attack.weighted_error)),
        error_ratio=pooled_ratio(of_attack(lambda r: r.attack.error_mw), prior_error),
        floor_ratio=pooled_ratio(column(lambda r: r.attack.floor_error_mw), prior_error),
        local_recovery=mean(column(lambda r: r.leakage.local_recovery), most=1),
        error_learns=mean(column(lambda r: r.run.error_learns)),
        cost_gap=mean(column(lambda r: r.run.cost_gap)),
        breach_mw=mean(column(lambda r: r.run.breach_mw)),
        epsilon=mean(column(lambda r: r.noise.epsilon)),
        series_recovery=mean(column(lambda r: r.series.series_recovery), most=1),
        series_floor_recovery=mean(column(lambda r: r.series.series_floor_recovery), most=1),
        habit_recovery=mean(column(lambda r: r.series.habit_recovery), most=1),
        floor_habit_recovery=mean(column(lambda r: r.series.floor_habit_recovery), most=1),
        model_error_vm_pu=mean(column(lambda r: r.run.model_error_vm_pu)),
        model_error_va_deg=mean(column(lambda r: r.run.model_error_va_deg)),
    )


def mean(values: Floats, most: float = np.inf) -> Interval:
    """The mean of the finite values, with Student's interval, cut to what the quantity can be."""
    values = values[np.isfinite(values)]
    if not values.size:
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
    kept = np.isfinite(errors + references)
    if not references[kept].any():
        return Interval(np.nan, np.nan, np.nan)
    top = errors[kept] ** 2
    bottom = references[kept] ** 2
    ratio = top.mean() / bottom.mean()
    half = _half_width((top - ratio * bottom) / bottom.mean())
    return Interval(*np.sqrt(np.maximum([ratio, ratio - half, ratio + half], 0)).tolist())


def _half_width(values: Floats) -> float:
    if len(values) < 2:
        return np.nan
    error = np.std(values, ddof=1) / len(values) ** 0.5
    return float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2) * error)


def pareto(points: Sequence[tuple[float, float]]) -> list[tuple[float, float]]:
    """The points that no other beats on both axes, where less is better."""
    front: list[tuple[float, float]] = []
    for point in sorted(points):
        if not front or point[1] < front[-1][1]:
            front.append(point)
    return front
