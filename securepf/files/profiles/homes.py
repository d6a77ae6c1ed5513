"""What the built-in sources share: who owns what, and how a home's kilowatts suit any case."""

from typing import NamedTuple

import numpy as np

from securepf.arrays import Bools, Complexes, Floats, Ints
from securepf.errors import InputError
from securepf.grid import names
from securepf.grid.model import Grid, Profiles

PER_DAY = 96
CHARGER_KW = 11.0

_LARGEST_HOME_KW = 10.0  # of a bus's nominal load
_CROWD = 0.75  # the share of a larger load that follows the common curve; a charger is the rest


class Homes(NamedTuple):
    at: Ints  # positions of buses
    charger: Bools
    solar: Bools


def homes_of(grid: Grid, random: np.random.Generator) -> Homes:
    """The shares are exact, so that even a short street has both kinds of owner."""
    at = np.flatnonzero(grid.load.real > 0)
    if not at.size:
        raise InputError(f"{grid.name} has no load, so it has no homes")
    charger, solar = (random.permutation(len(at)) < round(len(at) / k) for k in (4, 3))
    owners = names.owners(grid.network.buses[at])
    opaque = [bool(owner and grid.operators[owner].dss) for owner in owners]  # takes no generation
    return Homes(at, charger, solar & ~np.array(opaque))


def as_profiles(
    grid: Grid, homes: Homes, kva: Complexes, solar_kw: Floats, crowd: Floats, label: str
) -> Profiles:
    """`kva` and `solar_kw` have a column a home. `crowd` is the curve of many, with a peak of 1.

    One home scaled up to a town's mean would peak at twenty times the case's load.
    """
    nominal, per_kw = grid.load[homes.at], 1e-3 / grid.network.base_mva
    large = nominal.real > _LARGEST_HOME_KW * per_kw
    scale = np.where(large, nominal * (1 - _CROWD) / CHARGER_KW, per_kw)
    loads, generation = np.full((2, len(kva), len(grid.network)), np.nan, dtype=complex)
    town = _CROWD * crowd[:, None] * nominal + scale * kva.real
    loads[:, homes.at] = np.where(large, town, scale * kva)
    sunny = homes.at[homes.solar]
    generation[:, sunny] = grid.generation[sunny] + (scale.real * solar_kw)[:, homes.solar]
    traits = {name: np.full(len(grid.network), np.nan) for name in ("charger", "solar")}
    traits["charger"][homes.at], traits["solar"][homes.at] = homes.charger, homes.solar
    days, slots = np.divmod(np.arange(len(kva)), PER_DAY)
    notes = [f"the profiles are {label}"]
    if large.any():
        notes.append(
            f"loads of over {_LARGEST_HOME_KW:g} kW, {large.sum()} of {len(large)} here, are each "
            "a common daily curve plus one home, scaled up"
        )
    return Profiles(loads, tuple(notes), generation, slots * 24 / PER_DAY, days, traits, label)
