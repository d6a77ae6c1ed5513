"""Grids made from other grids. Quantities are per unit, and buses go by their numbers."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

from securepf.arrays import Bools
from securepf.errors import InputError
from securepf.grid.model import PQ, Branches, Grid, Merged, Network
from securepf.grid.names import label


def position(network: Network, bus: int) -> int:
    if not (found := np.flatnonzero(network.buses == bus)).size:
        raise InputError(f"there is no bus {label(bus)} in service")
    return int(found[0])


def between(network: Network, one: int, other: int) -> Bools:
    """Which branches join two buses, in either direction."""
    ends = [position(network, one), position(network, other)]
    return np.isin(network.branches.source, ends) & np.isin(network.branches.target, ends)


def with_branches(grid: Grid, branches: Branches) -> Grid:
    return replace(grid, network=structs.replace(grid.network, branches=branches))


def without_branches(grid: Grid, out: Bools) -> Grid:
    return with_branches(grid, grid.network.branches.take(np.flatnonzero(~out)))


def with_branch(
    grid: Grid,
    ends: tuple[int, int],
    r: float,
    x: float,
    b: float = 0,
    tap: float = 1,
    row: int = 0,
) -> Grid:
    """The new branch takes the next row, unless one is given."""
    if (r == 0 and x == 0) or ends[0] == ends[1]:
        raise InputError(f"the branch {ends[0]}-{ends[1]} needs two buses and an impedance")
    old = grid.network.branches
    at = [position(grid.network, bus) for bus in ends]
    new = row or old.row.max(initial=0) + 1, *at, r, x, b, tap, 0.0
    return with_branches(grid, old.joined(Branches(*(np.array([x]) for x in new))))


def with_bus(grid: Grid, bus: int) -> Grid:
    """With one more PQ bus, which has no load and no branch yet."""
    network = grid.network
    if bus in network.buses or bus in grid.merged:
        raise InputError(f"there is already a bus {bus}")
    columns = {"buses": bus, "kinds": PQ, "shunt": 0, "vm": 1, "va": 0}
    grown = structs.replace(
        network, **{k: np.append(getattr(network, k), v) for k, v in columns.items()}
    )
    columns = {"generation": 0, "load": 0, "q_min": 0, "q_max": 0, "start_vm": 1, "start_va": 0}
    longer: dict[str, Any] = {k: np.append(getattr(grid, k), v) for k, v in columns.items()}
    return replace(grid, network=grown, **longer)


def with_load(grid: Grid, bus: int, load: complex) -> Grid:
    loads = grid.load.copy()
    loads[position(grid.network, bus)] = load
    return replace(grid, load=loads)


def standing_for(grid: Grid, bus: int) -> int:
    """The bus itself, or the one that closed switches make it part of."""
    return grid.merged[bus].into if bus in grid.merged else bus


def own_loads(grid: Grid, into: int) -> dict[int, complex]:
    """A bus's load, split among the buses that switches join into it. A draw scales them alike."""
    now, own = complex(grid.load[position(grid.network, into)]), {}
    for bus, (target, load, whole) in grid.merged.items():
        if target == into:
            p, q = (
                part(load) * (part(now) / part(whole) if part(whole) else 1 / grid.network.base_mva)
                for part in (np.real, np.imag)
            )
            own[bus] = complex(p, q)
    return own | {into: now - sum(own.values())}


def standing_for_all(grid: Grid, named: Collection[int]) -> dict[int, str]:
    """The named buses that are taken to include others' loads, each with a warning that says so."""
    split = {grid.merged[bus].into for bus in named if bus in grid.merged}
    return {
        part.into: f"the load of bus {label(part.into)} includes that of bus {label(bus)}, which a "
        "closed switch joins to it; name both to keep them apart"
        for bus, part in grid.merged.items()
        if part.load and part.into in named and part.into not in split
    }


def with_own_loads(grid: Grid, into: int, own: dict[int, complex]) -> Grid:
    base, whole = grid.network.base_mva, sum(own.values())
    parts = {bus: Merged(into, own[bus] * base, whole * base) for bus in own if bus != into}
    return replace(with_load(grid, into, whole), merged={**grid.merged, **parts})


def cut_off(network: Network) -> Bools:
    """The buses that no slack reaches."""
    island = network.islands()
    return ~np.isin(island, island[network.ref])
