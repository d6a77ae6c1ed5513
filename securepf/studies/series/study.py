"""From a protocol and a history to the figures of a series."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

import numpy as np

from securepf.arrays import Bools, Floats, finite
from securepf.audit.threat import Names
from securepf.errors import InputError, SecurePFError
from securepf.files.profiles import ProfileSource, load_profiles
from securepf.grid.model import Profiles
from securepf.privacy.series.following import Followed, followed
from securepf.privacy.series.traits import Areas, Streets, why_too_few
from securepf.runs.progress import Progress
from securepf.runs.setup import Setup, prepare
from securepf.studies.epsilon import Audit, Terms
from securepf.studies.series.analysis import Analysed, Coarser, analysed
from securepf.studies.series.history import History, of_persistence, of_profiles
from securepf.studies.series.result import Day, Recoveries, Series, Trait

USUAL_PERSISTENCE = 0.5
MOST_RUNS = 200_000
_PER_DAY = 96  # rows of the built-in profiles
_EARLIER_DAYS = 14  # that they are given for the prior
_MODELLED_HOMES = 400  # for the traits, where a model can make any number
_CURVE_POINTS = 25


def check_series(runs: int, persistence: float | None, has_profiles: bool) -> None:
    if not isinstance(runs, int) or not 1 <= runs <= MOST_RUNS:
        raise InputError(f"a series has from 1 to {MOST_RUNS:,} runs, not {runs}")
    if persistence is not None and has_profiles:
        raise InputError("secrets come from profiles or from a persistence, not both")
    if persistence is not None and not 0 <= persistence <= 1:
        raise InputError(f"the persistence is a share from 0 to 1, not {persistence}")


def days_for(runs: int) -> int:
    """Of a built-in source of profiles."""
    return _EARLIER_DAYS + math.ceil(runs / _PER_DAY)


def history_of(
    single: Setup,
    runs: int,
    profiles: ProfileSource | Profiles | None,
    persistence: float | None,
    traits: Mapping[str, Floats] | None,
    seed: int,
) -> History:
    if profiles is None:
        if traits:
            raise InputError("traits are of homes, so they need --profiles")
        lasting = USUAL_PERSISTENCE if persistence is None else persistence
        return of_persistence(single, runs, lasting, seed)
    if isinstance(profiles, Profiles):
        return of_profiles(single, runs, [profiles], traits, seed)
    streets = [load_profiles(profiles, single.nominal, seed=seed, days=days_for(runs))]
    if profiles == "households" and streets[0].traits and not traits:
        more = _MODELLED_HOMES // max(int(np.count_nonzero(single.nominal.load)), 1)
        seeds = range((seed + 1) * _MODELLED_HOMES, (seed + 1) * _MODELLED_HOMES + more - 1)
        streets += [
            load_profiles(profiles, single.nominal, seed=k, days=days_for(runs)) for k in seeds
        ]
    return of_profiles(single, runs, streets, traits, seed)


def studied(
    single: Setup,
    history: History,
    adversary: Names,
    coarser: Coarser,
    budget: float,
    progress: Progress,
) -> Series:
    """`single` is set up for one run."""
    found = analysed(single, history, adversary, coarser, budget, progress)
    progress("combining the runs")
    secrets, true, layout = history.secrets, history.standard, single.problem.layout
    floor = followed(history.factors, secrets, found.floor, true)
    view = followed(history.factors, secrets, found.view, true).at_least(floor)
    rows, is_others = secrets.rows[secrets.scored], ~found.own[secrets.scored]
    counted: Bools = is_others & layout.of_kind(layout.kinds[0])[rows]
    if not counted.any():
        raise InputError(f"no {layout.kinds[0]} varies but the adversary's own")
    tables = {
        "recovery": view.recovery,
        "floor_recovery": floor.recovery,
        "habit_recovery": view.habit_recovery,
        "floor_habit_recovery": floor.habit_recovery,
    }
    epsilon, delta, epsilon_note = _composed(single, found, len(true), progress)
    means = {name: table[:, counted].mean(axis=1).tolist() for name, table in tables.items()}
    curve = (
        Recoveries(runs, epsilon=epsilon(runs), **{k: x[runs - 1] for k, x in means.items()})
        for runs in _curve_points(len(true))
    )
    shown = layout.rows(layout.shown.name)
    is_shown = np.isin(rows, shown) & is_others
    by_bus = {name: np.full(len(shown), np.nan) for name in tables}
    for name, table in tables.items():
        by_bus[name][np.searchsorted(shown, rows[is_shown])] = table[-1, is_shown]
    scored = true[:, secrets.scored]
    return Series(
        protocol=single.protocol.name,
        case=single.nominal.name,
        adversary=found.leakage.adversary,
        source=history.source,
        method=found.method,
        verdict=found.leakage.verdict,
        reason=found.leakage.reason,
        lower_bound=found.leakage.lower_bound,
        curve=tuple(curve),
        buses=found.leakage.buses,
        by_bus=by_bus,
        achieved=_achieved(view.estimate[:, counted], scored[:, counted]),
        habit_achieved=_achieved(view.habit_estimate[counted], scored.mean(axis=0)[counted]),
        delta=delta,
        epsilon_note=epsilon_note,
        traits=dict(_traits(history, found, single.options.draw or 0, progress)),
        day=_day(single, history, view, is_shown) if is_shown.any() else None,
        notes=(*history.notes, *found.leakage.notes, *_floor_notes(coarser)),
    )


def _curve_points(runs: int) -> list[int]:
    spaced = np.geomspace(1, runs, _CURVE_POINTS).round().astype(int).tolist()
    return sorted({*spaced, *(k for k in (24, _PER_DAY) if k < runs)})


def _achieved(estimate: Floats, true: Floats) -> float:
    return float(1 - np.linalg.norm(estimate - true) / np.linalg.norm(true))


def _composed(
    single: Setup, found: Analysed, runs: int, progress: Progress
) -> tuple[Callable[[int], float | None], float, str | None]:
    """Epsilon for any number of runs, its delta, and what there is to say of it. A protocol that
    takes snapshots is given two, so that noise which it uses again shows."""
    if not found.has_noise:
        return lambda runs: None, 0.0, "the protocol adds no noise"
    if single.protocol.accepts.snapshots and runs > 1:
        single = prepare(single.protocol, single.nominal, replace(single.options, snapshots=2))
    try:
        audit = Audit(single, found.leakage.adversary, Terms.of(single), progress=progress)
    except SecurePFError as error:
        return lambda runs: None, 0.0, f"it was not analysed, since {error}"
    one, spent = audit.result(), audit.estimated.worst.spent
    if one.estimate is None:
        why = f"it is unbounded. {one.blame}" if one.unbounded else "; ".join(one.gaps)
        return lambda runs: None, one.delta, why
    note = f"it may be larger, since {'; '.join(one.gaps)}" if one.gaps else None
    return lambda runs: finite(spent.repeated(runs).epsilon(one.delta)), one.delta, note


def _traits(
    history: History, found: Analysed, seed: int, progress: Progress
) -> Iterator[tuple[str, Trait]]:
    if not (homes := history.homes):
        return
    others = np.flatnonzero(~found.own[homes.rows[:, 0]])
    for name, has in homes.traits.items():
        progress(f"telling the trait {name}")
        trait = Trait(int(np.isfinite(has).sum()), int((has == 1).sum()), note=why_too_few(has))
        if not trait.note:
            streets = Streets(homes, name, seed)
            prior, floor, view = (
                streets.areas(history.factors, history.secrets, blocks, others)
                for blocks in ([], found.floor, found.view)
            )
            # The floor's ranking is open to the adversary too.
            best = Areas(*map(max, view, floor))
            trait = trait._replace(
                prior=prior.mean,
                floor=floor.mean,
                protocol=best.mean,
                floor_most_exposed=floor.highest,
                protocol_most_exposed=best.highest,
            )
        yield name, trait


def _day(single: Setup, history: History, view: Followed, among: Bools) -> Day:
    """Of the bus whose recovery is the median, so that it neither flatters nor alarms."""
    layout, secrets = single.problem.layout, history.secrets
    candidates = np.flatnonzero(among)
    k = candidates[np.argsort(view.recovery[-1, candidates], kind="stable")[len(candidates) // 2]]
    at, shown = secrets.scored[k], layout.shown
    hours = None if history.hours is None else np.unwrap(history.hours, period=24)
    last = slice(-_PER_DAY, None) if hours is None else hours > hours[-1] - 24
    deviation = secrets.deviation[at]
    return Day(
        bus=shown.labels[secrets.rows[at] - layout.rows(shown.name)[0]],
        quantity=shown.kind,
        hours=None if hours is None else hours[last] - hours[last][0] // 24 * 24,
        true_mw=shown.scale * history.true[last, at],
        estimate_mw=shown.scale * (history.mean[last, at] + deviation * view.estimate[last, k]),
        deviation_mw=shown.scale * deviation * (1 - view.recovery[last, k]),
    )


def _floor_notes(coarser: Coarser) -> Iterator[str]:
    if coarser.step:
        yield f"the floor is that of voltages rounded to {coarser.step:g}, taken as fresh noise"
    if coarser.magnitudes_only:
        yield "the floor is that of the voltages' magnitudes, without their angles"
