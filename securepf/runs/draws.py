"""Drawing a run's secrets, and what an adversary can be told of how they are drawn."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from msgspec import structs

from securepf.arrays import Complexes, Floats, as_complex
from securepf.audit.manifest import Expectation
from securepf.channels.defences import noise_source
from securepf.errors import InputError
from securepf.grid.model import Grid, Profiles, specified
from securepf.problems import offers
from securepf.problems.problem import Public
from securepf.problems.secrets import LINE, LOAD, powers_of, vector, with_line_factors
from securepf.solvers.optimal import POWER_FLOW
from securepf.tolerances import FURTHEST, LEAST_SPREAD

SPREAD = 0.2
PAST = 24  # snapshots that the knowledge `history` grants
_OWN_SPREAD = 0.02  # of each injection, beside the common factors


class Model(NamedTuple):
    """Independent Gaussian factors by default."""

    spread: float = SPREAD  # as a share of each nominal injection
    factors: int = 0
    profiles: Profiles | None = None

    @property
    def deviation(self) -> float:
        """Of each power, as a share of its nominal value."""
        return float(np.hypot(self.spread, _OWN_SPREAD)) if self.factors else self.spread


def drawn(
    grid: Grid, seed: int, public: Public | None = None, model: Model | None = None
) -> tuple[Grid, Expectation]:
    """`public` says what is secret. By default, that is one snapshot's injections."""
    model = model or Model()
    public = public or Public(network=grid.network, model="ac", size=1)
    if seed < 0:
        raise InputError(f"a draw's seed cannot be negative, as {seed} is")
    if model.profiles is None:
        grids = _scaled(grid, public, np.random.default_rng(seed), model)
        now, past = list(islice(grids, public.snapshots)), list(islice(grids, PAST))
        expected = around(grid, public, model.spread, model.deviation)
    elif model.factors:
        raise InputError("secrets come from factors or from profiles, not both")
    elif public.problem != POWER_FLOW and public.secrets != (LOAD,):
        raise InputError("profiles draw only the loads, so give --secrets load")
    elif public.load is not None:
        raise InputError("profiles draw the loads, so injection or load must be a secret")
    else:
        profiles, times = usable(model.profiles, public), len(model.profiles.loads)
        wrapping = _wrapping(seed, public.snapshots, times)
        grid = replace(grid, warnings=(*grid.warnings, *profiles.warnings, *wrapping))
        now = [at_time(grid, profiles, seed + k) for k in range(public.snapshots)]
        earlier = range(1, min(PAST + 1, times - public.snapshots + 1))
        past = [at_time(grid, profiles, seed - k) for k in earlier]
        every = np.array(
            [powers_of(public, at_time(grid, profiles, time)) for time in range(times)]
        )
        expected = _of_profiles(public, every, seed % times, model.spread, profiles)
    history = np.array([powers_of(public, then) for then in past])
    secret = replace(now[0], later=tuple(now[1:]))
    if LINE in public.secrets:
        secret = with_line_factors(secret, _line_factors(grid, seed, model.spread))
    return secret, structs.replace(expected, history=history)


def around(
    grid: Grid, public: Public, spread: float, of_powers: float | None = None
) -> Expectation:
    """Of secrets that deviate from this grid's by the share `spread`, or powers by `of_powers`."""
    mean = powers_of(public, grid)
    drawn_part = powers_of(public, _times(grid, public, 2.0, 2.0, np.full((3, 1), 2.0))) - mean
    deviation = (of_powers or spread) * np.abs(drawn_part)
    ends = mean - FURTHEST * deviation, mean + FURTHEST * deviation
    return _expectation(public, spread, Expectation(mean, deviation, *ends))


def _of_profiles(
    public: Public, every: Floats, time: int, spread: float, profiles: Profiles
) -> Expectation:
    """From the rows of all other times."""
    others = np.delete(every, time, axis=0)
    mean = others.mean(axis=0)
    deviation = np.maximum(others.std(axis=0, ddof=1), _least_deviation(mean, profiles))
    ends = every.min(axis=0), every.max(axis=0)
    return _expectation(public, spread, Expectation(mean, deviation, *ends))


def _expectation(public: Public, spread: float, powers: Expectation) -> Expectation:
    """Of all secrets, from that of one snapshot's powers."""

    def whole(one: Floats, lines: float) -> Floats:
        return vector(public, [one] * public.snapshots, lines)

    return Expectation(
        whole(powers.mean, 0),
        whole(powers.deviation, spread),
        whole(powers.low, -FURTHEST * spread),
        whole(powers.high, FURTHEST * spread),
    )


def _least_deviation(mean: Floats, profiles: Profiles) -> Floats:
    """For the listed buses. One that was always idle may start, at the size of an average one."""
    given = [powers for powers in (profiles.loads, profiles.generation) if powers is not None]
    listed = np.resize(np.any([np.isfinite(x).any(axis=0) for x in given], axis=0), len(mean))
    size = np.where(mean == 0, np.abs(mean[listed]).mean(), np.abs(mean))
    return np.asarray(LEAST_SPREAD * size * listed)


def _scaled(
    grid: Grid, public: Public, random: np.random.Generator, model: Model
) -> Iterator[Grid]:
    """Every P and Q times its own factor. With common factors, a bus's P and Q follow one mix."""
    n = len(grid.network)
    mix = random.standard_normal((n, model.factors))
    mix /= np.linalg.norm(mix, axis=1, keepdims=True)
    own = _OWN_SPREAD if model.factors else model.spread
    limit = FURTHEST * model.deviation
    while True:
        alone = own * random.standard_normal((2, n))
        common = model.spread * mix @ random.standard_normal(model.factors)
        p, q = 1 + np.clip(alone + common, -limit, limit)
        steps = random.standard_normal((3, len(public.generators))).clip(-FURTHEST, FURTHEST)
        yield _times(grid, public, p, q, np.maximum(1 + model.deviation * steps, 0))


def _times(
    grid: Grid, public: Public, p: Floats | float, q: Floats | float, of_generators: Floats
) -> Grid:
    """With the secret powers, costs and capacities times these factors."""
    if public.problem != POWER_FLOW:
        generators = offers.scaled(public, grid.generators, of_generators)
        grid = replace(grid, generators=generators, nominal_generators=grid.generators)
    generation, load = grid.generation, grid.load
    if public.generation is None:
        generation = as_complex(p * generation.real, q * generation.imag)
    if public.load is None:
        load = as_complex(p * load.real, q * load.imag)
    return replace(grid, generation=generation, load=load)


def _line_factors(grid: Grid, seed: int, spread: float) -> Floats:
    """From a generator of their own, so that a draw's loads are the same with and without them."""
    steps = np.random.default_rng([seed, 1]).standard_normal(len(grid.network.branches))
    return np.asarray(np.exp(spread * steps.clip(-FURTHEST, FURTHEST)))


def usable(profiles: Profiles, public: Public) -> Profiles:
    """Generation that is no secret must stay the case's, which is what everyone is told."""
    if profiles.generation is None or public.generation is None:
        return profiles
    note = "the profiles' generation is left out, since injections are not among the secrets"
    return structs.replace(profiles, generation=None, warnings=(*profiles.warnings, note))


def at_time(grid: Grid, profiles: Profiles, time: int) -> Grid:
    """With the loads and generation of that row of the profiles. Time wraps round."""

    def now(powers: Complexes | None, own: Complexes) -> Complexes:
        row = own if powers is None else powers[time % len(powers)]
        return np.where(np.isnan(row), own, row)

    load, generation = now(profiles.loads, grid.load), now(profiles.generation, grid.generation)
    return replace(grid, load=load, generation=generation)


def _wrapping(seed: int, snapshots: int, times: int) -> Iterator[str]:
    rows = f"the profiles have rows 0 to {times - 1}"
    if seed >= times:
        yield f"{rows}, so draw {seed} wraps round to row {seed % times}"
    if seed % times + snapshots > times:
        yield f"{rows}, so {snapshots} snapshots from row {seed % times} wrap round to row 0"


def input_noise(grid: Grid, deviation: float, seed: int | None, purpose: str = "") -> Complexes:
    """What each party adds, once, to each P and Q that it specifies."""
    source = noise_source(seed, f"input {purpose}")
    rows = specified(grid.network.kinds)
    return as_complex(*np.split(np.array([source.gauss(0, deviation) for _ in rows]) * rows, 2))
