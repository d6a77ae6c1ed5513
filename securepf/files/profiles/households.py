"""A seeded model of homes. Its figures are plausible, and fitted to no measurements."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator, default_rng

from securepf.arrays import Complexes, Floats
from securepf.files.profiles.homes import CHARGER_KW, PER_DAY, Homes, as_profiles, homes_of
from securepf.grid.model import Grid, Profiles

_HOURS = (np.arange(PER_DAY)[:, None] + 0.5) * 24 / PER_DAY
# Each appliance's kW, quarter-hours, uses a day, and Q for each P.
_APPLIANCES = ((0.7, 1, 3.0, 0.0), (2.0, 3, 0.8, 0.05), (1.0, 6, 0.9, 0.45), (0.25, 8, 1.5, 0.3))
_NOISE = 0.25  # of the logarithm of the small loads
_PERSISTENCE = 0.8  # of noise and clouds, from one quarter-hour to the next


class _Habits(NamedTuple):
    level: Floats
    shapes: tuple[Floats, Floats]  # on working days and at weekends, with a mean of 1
    q_per_p: Floats
    evenings: Floats  # the share on which the car charges
    arrival: Floats  # the usual hour
    panels_kw: Floats
    noon: Floats  # when the roof faces the sun


def households(grid: Grid, seed: int, days: int) -> Profiles:
    """Day 0 is a Monday. Each day has its own generator, so more days change no earlier one."""
    random = default_rng([seed, 0])
    homes = homes_of(grid, random)
    habits = _habits(homes, random)
    # One more day, for what runs past the last midnight.
    kva = np.zeros(((days + 1) * PER_DAY, len(homes.at)), dtype=complex)
    solar = []
    for day in range(days):
        random = default_rng([seed, 1, day])
        kva[day * PER_DAY : (day + 2) * PER_DAY] += _demand(habits, day % 7 >= 5, random)
        solar.append(_solar(habits, random))
    crowd = 0.6 + _bump(7.5, 1.5) / 3 + _bump(13, 3) / 3 + _bump(19, 2.5)
    crowd = np.tile(crowd[:, 0] / crowd.max(), days)
    label = f"synthetic households (seed {seed})"
    return as_profiles(grid, homes, kva[:-PER_DAY], np.concatenate(solar), crowd, label)


def _bump(hour: Floats | float, width: float) -> Floats:
    return np.asarray(np.exp(-0.5 * (((_HOURS - hour + 12) % 24 - 12) / width) ** 2))


def _habits(homes: Homes, random: Generator) -> _Habits:
    n = len(homes.at)
    rising, dinner = random.normal(7, 0.8, n), random.normal(19, 1.1, n)
    morning, at_home = random.uniform(0.3, 0.9, n), random.uniform(0, 0.7, n)

    def shape(rises: Floats, by_day: Floats | float) -> Floats:
        active = 0.05 + morning * _bump(rises, 1) + by_day * _bump(13, 2.5) + _bump(dinner, 2)
        return np.asarray(active / active.mean(axis=0))

    return _Habits(
        level=np.exp(0.35 * random.standard_normal(n).clip(-2.5, 2.5)),
        shapes=(shape(rising, at_home), shape(rising + 1.5, 0.7)),
        q_per_p=random.uniform(0.2, 0.45, n),
        evenings=random.uniform(0.25, 0.6, n) * homes.charger,
        arrival=random.uniform(17, 21, n),
        panels_kw=random.uniform(3, 8, n) * homes.solar,
        noon=random.normal(12.5, 0.5, n),
    )


def _demand(habits: _Habits, weekend: bool, random: Generator) -> Complexes:
    """In kVA over two days, of all that starts on the first."""
    n, shape = len(habits.level), habits.shapes[weekend]
    kva = np.zeros((2 * PER_DAY, n), dtype=complex)
    small = habits.level * (0.1 + 0.12 * shape) * np.exp(_NOISE * _wander(n, random))
    kva[:PER_DAY] = small * (1 + 1j * habits.q_per_p * random.uniform(0.8, 1.2, small.shape))
    for kw, length, uses, q_per_p in _APPLIANCES:
        starts = random.random(shape.shape) < habits.level * shape * uses / PER_DAY
        drawn = starts * kw * (1 + 1j * q_per_p) * random.uniform(0.7, 1.3, shape.shape)
        for k in range(length):
            kva[k : k + PER_DAY] += drawn
    return np.asarray(kva + _charging(habits, random))


def _charging(habits: _Habits, random: Generator) -> Floats:
    n, slots = len(habits.level), np.arange(2 * PER_DAY)[:, None]
    start = random.normal(habits.arrival, 1).clip(15, 23.5) * PER_DAY / 24
    end = start + random.uniform(8, 30, n) / CHARGER_KW * PER_DAY / 24
    share = (np.minimum(slots + 1, end) - np.maximum(slots, start)).clip(0, 1)
    return np.asarray(CHARGER_KW * share * (random.random(n) < habits.evenings))


def _solar(habits: _Habits, random: Generator) -> Floats:
    """A day of 13 hours, under one sky for all."""
    clear = np.cos(((_HOURS - habits.noon) * np.pi / 13).clip(-np.pi / 2, np.pi / 2)) ** 2
    sky = (random.uniform(0.15, 1) + 0.15 * _wander(1, random)).clip(0.05, 1)
    own = random.uniform(0.95, 1.05, clear.shape)
    return np.asarray(0.8 * habits.panels_kw * clear.round(12) * sky * own)


def _wander(count: int, random: Generator) -> Floats:
    """Columns of standard normal noise that persists through a day."""
    noise = random.standard_normal((PER_DAY, count))
    for k in range(1, PER_DAY):
        noise[k] = _PERSISTENCE * noise[k - 1] + (1 - _PERSISTENCE**2) ** 0.5 * noise[k]
    return noise
