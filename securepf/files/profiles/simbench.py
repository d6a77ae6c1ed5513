"""Homes made of SimBench's year of shapes, which come with its package."""

from functools import cache
from pathlib import Path

import numpy as np
from msgspec import structs

from securepf.arrays import Floats, Ints
from securepf.errors import InputError, need
from securepf.files.profiles import stamps
from securepf.files.profiles.homes import CHARGER_KW, PER_DAY, as_profiles, homes_of
from securepf.grid.model import Grid, Profiles

_CREDIT = "SimBench's shapes (simbench.net, Open Database License 1.0)"
_FOLDER = "networks/1-complete_data-mixed-all-2-sw"  # a scenario that has chargers
_HOMES = ("H0-A", "H0-B", "H0-C", "H0-G", "H0-L")
_CHARGERS = ("HLS_A_11.0_pload", "HLS_B_11.0_pload")
_PANELS = tuple(f"PV{k}" for k in range(1, 9))
_HOME_KW, _HOME_KVAR = 3.0, 1.2  # SimBench's median for each of the five
_YEAR = 364  # whole weeks, so that weekdays carry on where it wraps round
_FIRST_DAY = 94  # Monday 4 April, since panels hardly show in January


def simbench(grid: Grid, seed: int, days: int) -> Profiles:
    if days > _YEAR:
        raise InputError(f"simbench has {_YEAR} days, not {days}")
    folder = Path(need("simbench", "simbench", "--profiles simbench").__path__[0], _FOLDER)
    wanted = (*(f"{name}_{part}load" for part in "pq" for name in _HOMES), *_CHARGERS)
    p, q, chargers = np.split(_year(folder / "LoadProfile.csv", wanted), [5, 10], axis=1)
    random = np.random.default_rng(seed)
    homes = homes_of(grid, random)
    now = (np.arange(days * PER_DAY) + _FIRST_DAY * PER_DAY) % len(p)
    rows, shapes, apart = _other_days(len(homes.at), len(_HOMES), now, random)
    kva = _HOME_KW * p[rows, shapes] + 1j * _HOME_KVAR * q[rows, shapes]
    rows, shapes, cars_apart = _other_days(homes.charger.sum(), len(_CHARGERS), now, random)
    kva[:, homes.charger] += CHARGER_KW * chargers[rows, shapes]
    sun = _year(folder / "RESProfile.csv", _PANELS)[now, random.integers(len(_PANELS))]
    solar = sun[:, None] * random.uniform(4, 10, len(homes.at))
    crowd = p.mean(axis=1)
    label = f"homes made of {_CREDIT}, seed {seed}"
    found = as_profiles(grid, homes, kva, solar, crowd[now] / crowd.max(), label)
    if days <= (least := min(apart, cars_apart)):
        return found
    note = (
        f"SimBench has few shapes, so after {least} days a home here repeats days of another's, "
        "which can inflate what an adversary learns"
    )
    return structs.replace(found, warnings=(*found.warnings, note))


def _other_days(
    count: int, kinds: int, now: Ints, random: np.random.Generator
) -> tuple[Ints, Ints, int]:
    """Each home's rows and shape, and how many days lie between the homes of one shape."""
    turns, shapes = np.divmod(random.permutation(count), kinds)
    apart = _YEAR // (int(turns.max(initial=0)) + 1)
    apart -= apart % 7 if apart >= 7 else 0
    rows = (now[:, None] + turns * max(apart, 1) * PER_DAY) % (_YEAR * PER_DAY)
    return rows, shapes, apart


@cache
def _year(path: Path, columns: tuple[str, ...]) -> Floats:
    """With 96 rows each day: the hour that clocks skip is bridged, and the repeated one is cut."""
    try:
        header, *lines = path.read_text(encoding="utf-8").splitlines()
        wanted = [header.split(";").index(name) for name in columns]
        values = np.loadtxt(lines, delimiter=";", usecols=wanted)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read SimBench's shapes in {path}: {error}") from error
    times = stamps.read(["time"], [(line.partition(";")[0],) for line in lines])
    if times is None:
        raise InputError(f"cannot read SimBench's times in {path}")
    slots, first = np.unique(
        (times.local - times.local[0]) * PER_DAY // stamps.DAY, return_index=True
    )
    return np.column_stack(
        [np.interp(np.arange(_YEAR * PER_DAY), slots, x) for x in values[first].T]
    )
