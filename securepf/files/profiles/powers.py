"""From each bus's columns in MW and Mvar to arrays over the grid, in per unit."""

from typing import NamedTuple

import numpy as np

from securepf.arrays import Complexes, Floats
from securepf.errors import InputError
from securepf.grid import edit, names
from securepf.grid.model import Grid

_ROUNDING = 1e-9  # a P that is this share of its Q is what sums and differences left of zero


class Powers(NamedTuple):
    """Columns by the file's bus numbers. Each bus in `q` is in `p` too."""

    p: dict[int, Floats]
    q: dict[int, Floats]


def nominal_loads(grid: Grid) -> dict[int, complex]:
    """The case's load in MVA at each of the file's buses in service."""
    loads = dict(zip(grid.network.buses.tolist(), grid.load.tolist(), strict=True))
    for into in {part.into for part in grid.merged.values()} & loads.keys():
        loads |= edit.own_loads(grid, into)
    return {bus: load * grid.network.base_mva for bus, load in loads.items()}


def nominal_generation(grid: Grid) -> dict[int, complex]:
    mva = grid.generation * grid.network.base_mva
    return dict.fromkeys(grid.merged, 0j) | dict(
        zip(grid.network.buses.tolist(), mva.tolist(), strict=True)
    )


def loads(grid: Grid, given: Powers, times: int) -> Complexes:
    """Buses that switches join add up, and those of them without a column keep their own load."""
    base, position = grid.network.base_mva, grid.network.positions()
    nominal = nominal_loads(grid)
    _check_feeders(grid, given.p, nominal)
    split = {grid.merged[bus].into for bus in given.p if bus in grid.merged}
    found = np.full((times, len(grid.network)), np.nan, dtype=complex)
    found[:, [position[into] for into in split]] = 0
    for bus, load in nominal.items():
        into = edit.standing_for(grid, bus)
        if into in split:
            own = _with_q(given, bus, 1, load) if bus in given.p else load
            found[:, position[into]] += own / base
        elif bus in given.p:
            found[:, position[bus]] = _with_q(given, bus, base, grid.load[position[bus]])
    return found


def generation(grid: Grid, given: Powers, times: int) -> Complexes | None:
    """A bus without a column for Q keeps the case's."""
    if not given.p:
        return None
    _check_generation(grid, list(given.p))
    position = grid.network.positions()
    p, q = np.full((2, times, len(grid.network)), np.nan)
    for part, columns in ((p, given.p), (q, given.q)):
        for bus, column in columns.items():
            at = position[edit.standing_for(grid, bus)]
            part[:, at] = np.nan_to_num(part[:, at]) + column / grid.network.base_mva
    return np.asarray(p + 1j * np.where(np.isnan(q), grid.generation.imag, q))


def _with_q(given: Powers, bus: int, base: float, nominal: complex) -> Complexes:
    """By default at the nominal load's power factor. One with no P has none, and keeps its Q."""
    p = given.p[bus] / base
    if bus in given.q:
        return np.asarray(p + 1j * given.q[bus] / base)
    if abs(nominal.real) <= _ROUNDING * abs(nominal.imag):
        return np.asarray(p + 1j * nominal.imag)
    return np.asarray(p * (1 + 1j * (nominal.imag / nominal.real)))


def _check_feeders(grid: Grid, mw: dict[int, Floats], nominal: dict[int, complex]) -> None:
    """A column scales an OpenDSS feeder's loads, so there must be some."""
    for bus, owner in zip(mw, names.owners(np.array(list(mw))), strict=True):
        if owner and grid.operators[owner].dss and mw[bus].any() and not nominal[bus].real:
            raise InputError(f"the OpenDSS feeder dso:{owner} has no active load to scale")


def _check_generation(grid: Grid, buses: list[int]) -> None:
    for owner in names.owners(np.array(buses)):
        if owner and grid.operators[owner].dss:
            raise InputError(f"the generation of dso:{owner} is set in its OpenDSS files alone")
