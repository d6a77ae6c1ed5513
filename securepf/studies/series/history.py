"""The true secrets of a series, and the adversary's prior: from profiles, or from a persistence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.errors import InputError
from securepf.grid.model import Profiles
from securepf.privacy.series.prior import Factors, Population
from securepf.privacy.series.runs import Secrets
from securepf.privacy.series.traits import Homes
from securepf.problems.layout import Layout
from securepf.problems.secrets import INJECTION, LINE, LOAD
from securepf.runs import draws
from securepf.runs.setup import Setup

_FEWEST_EARLIER = 3  # rows
_MOST_EARLIER = 5000  # rows. Loads from months before are of another season.


@dataclass(frozen=True, eq=False, kw_only=True)
class History:
    nominal: Floats  # the point of one snapshot
    secrets: Secrets
    factors: Factors
    mean: Floats  # these two have a row for each run, and a column for each of the secrets
    true: Floats
    hours: Floats | None = None
    homes: Homes | None = None
    source: str  # in words
    notes: tuple[str, ...] = ()

    def point(self, values: Floats) -> Floats:
        point = self.nominal.copy()
        point[self.secrets.rows] = values
        return point

    @property
    def standard(self) -> Floats:
        """The true secrets, in prior deviations from the prior's mean."""
        return np.asarray((self.true - self.mean) / self.secrets.deviation)


def of_persistence(setup: Setup, runs: int, persistence: float, seed: int) -> History:
    layout, expected = setup.problem.layout, _expected(setup)
    lasting = np.where(layout.of_kind(LINE), 1.0, persistence)
    factors = Factors.of_persistence(expected * layout.secret, lasting)
    secrets, factors = _varying(layout, factors)
    nominal = setup.problem.split(setup.nominal)
    mean = np.tile(nominal[secrets.rows], (runs, 1))
    return History(
        nominal=nominal,
        secrets=secrets,
        factors=factors,
        mean=mean,
        true=mean + factors.drawn(runs, np.random.default_rng([seed, 6])),
        source=f"Gaussian secrets, of whose variance a share of {persistence:g} lasts",
    )


def of_profiles(
    setup: Setup,
    runs: int,
    profiles: Sequence[Profiles],
    traits: Mapping[str, Floats] | None,
    seed: int,
) -> History:
    """The first profiles are the street's own. Any others bring more homes, for the traits. Secrets
    that are no powers, such as costs, are drawn once and last."""
    layout, nominal = setup.problem.layout, setup.problem.split(setup.nominal)
    if not {INJECTION, LOAD} & set(layout.kinds):
        raise InputError("profiles give the loads, so injection or load must be a secret")
    profiles = [draws.usable(one, setup.problem.public) for one in profiles]
    own = profiles[0]
    earlier, attacked, notes = _split(own, runs)
    tables = [_points(setup, one, np.concatenate([earlier, attacked])) for one in profiles]
    buses, rows, scales = _listed(setup, tables[0] - nominal)
    powers = np.concatenate([_in_units(table - nominal, rows, scales) for table in tables], axis=1)
    hours = np.zeros(len(own.loads)) if own.hours is None else own.hours
    has_shape = own.hours is not None and np.ptp(hours[earlier]) >= tolerances.WHOLE_DAY
    if not has_shape:
        notes.append("the prior has no daily shape, for lack of a whole earlier day with its times")
    population = Population.learnt(powers[: len(earlier)], hours[earlier] if has_shape else None)

    is_power = layout.of_kind(INJECTION) | layout.of_kind(LOAD)
    others = Factors.alike(np.diag(_expected(setup) * layout.secret * ~is_power), 1)
    factors = Factors.joined([population.factors(rows, scales, len(layout)), others])
    secrets, factors = _varying(layout, factors)
    mean = np.tile(nominal, (runs, 1))
    for part in (0, 1):
        mean[:, rows[:, part]] += population.mean(hours[attacked])[:, [part]] * scales[:, part]
    true = tables[0][len(earlier) :] + others.drawn(runs, np.random.default_rng([seed, 6]))
    left = powers - population.mean(hours[np.concatenate([earlier, attacked])])[:, None]
    # Earlier days start at the hour at which the series does, so that evenings meet evenings.
    start = np.argmin(np.abs(hours[earlier] - hours[attacked[0]])) if has_shape else 0
    homes = Homes(
        earlier=np.roll(left[: len(earlier)], -start, axis=0),
        attacked=left[len(earlier) :],
        hours=hours[attacked],
        public=np.tile(np.abs(scales[:, 0]), len(profiles)),
        traits={
            name: np.concatenate([(traits or one.traits)[name][buses] for one in profiles])
            for name in traits or own.traits
        },
        rows=np.searchsorted(secrets.rows, rows),
        scales=scales,
    )
    return History(
        nominal=nominal,
        secrets=secrets,
        factors=factors,
        mean=mean[:, secrets.rows],
        true=true[:, secrets.rows],
        hours=None if own.hours is None else hours[attacked],
        homes=homes,
        source=own.label,
        notes=(*own.warnings, *notes),
    )


def _expected(setup: Setup) -> Floats:
    """Each secret's deviation in a draw."""
    return draws.around(setup.nominal, setup.problem.public, setup.options.spread).deviation


def _varying(layout: Layout, factors: Factors) -> tuple[Secrets, Factors]:
    rows = np.flatnonzero(factors.deviation > 0)
    reported = layout.of_kind(layout.kinds[0]) | layout.of_kind(layout.shown.kind)
    scored = np.flatnonzero((layout.scored & reported)[rows])
    if not scored.size:
        raise InputError(f"no {layout.kinds[0]} varies in this series")
    return Secrets(rows, factors.deviation[rows], scored), factors._replace(root=factors.root[rows])


def _split(profiles: Profiles, runs: int) -> tuple[Ints, Ints, list[str]]:
    """The last rows are attacked. The prior is learnt from those of the days before them."""
    times = len(profiles.loads)
    if (first := times - runs) < _FEWEST_EARLIER:
        raise InputError(
            f"{profiles.label} has {times:,} rows, and the prior needs {_FEWEST_EARLIER} earlier "
            f"ones; so --runs can be at most {times - _FEWEST_EARLIER:,}"
        )
    earlier, notes = np.arange(max(first - _MOST_EARLIER, 0), first), []
    if profiles.days is not None:
        before = earlier[profiles.days[earlier] < profiles.days[first]]
        if len(before) >= _FEWEST_EARLIER:
            earlier = before
        else:
            notes.append("the prior is learnt from the first day attacked, since none is earlier")
    return earlier, np.arange(first, times), notes


def _points(setup: Setup, profiles: Profiles, times: Ints) -> Floats:
    grids = (draws.at_time(setup.nominal, profiles, time) for time in times.tolist())
    return np.array([setup.problem.split(grid) for grid in grids])


def _listed(setup: Setup, moves: Floats) -> tuple[Ints, Ints, Floats]:
    """The buses whose P the profiles move; and for each, the rows and the units of its P and Q.
    A unit is the nominal load, or that of a usual bus. A Q that does not move has a unit of 0."""
    layout, load = setup.problem.layout, setup.nominal.load
    name = layout.shown.name
    p, q = layout.rows(name), layout.rows(name.removesuffix("p") + "q")
    moving: Bools = np.asarray(moves.any(axis=0) & layout.secret)
    if not (buses := np.flatnonzero(moving[p])).size:
        raise InputError("the profiles move no secret: they list only a slack, or nominal loads")
    sizes = np.abs(load.real[buses])
    usual = np.median(sizes[sizes > 0]) if sizes.any() else np.abs(moves[:, p[buses]]).mean()
    of_p = np.where(sizes > 0, load.real[buses], usual)
    of_q = np.where(load.imag[buses] != 0, load.imag[buses], of_p) * moving[q[buses]]
    rows = np.column_stack([p[buses], np.where(of_q != 0, q[buses], p[buses])])
    return buses, rows, np.column_stack([of_p, of_q])


def _in_units(moves: Floats, rows: Ints, scales: Floats) -> Floats:
    """By time, bus, and P or Q. A Q that does not move is given its P, so as not to count as 0."""
    return np.asarray(moves[:, rows] / np.where(scales != 0, scales, scales[:, :1]))
