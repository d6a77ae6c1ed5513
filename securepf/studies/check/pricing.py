"""Giving a generated grid generators with costs, and limits that bind.

The slacks can make or take any power, so there is always a dispatch. Three more generators make
the limits matter: a cheap one runs at its most, the dearest must run at its least, and a dear one
runs only because a line's rating keeps cheaper power from its bus.
"""

from dataclasses import replace

import numpy as np
from msgspec import structs

from securepf.arrays import Floats
from securepf.grid.generators import Generators
from securepf.grid.model import PQ, REF, Grid
from securepf.solvers.optimal import DC_OPF, Market, injections

_DEAR = -1  # its place among the generators


def priced(grid: Grid) -> Grid:
    generators = _generators(grid)
    lines = structs.replace(grid.network.branches, rating=_ratings(grid, generators))
    network = structs.replace(grid.network, branches=lines)
    return replace(grid, network=network, generators=generators)


def _generators(grid: Grid) -> Generators:
    network, load = grid.network, grid.load.real
    total = float(np.abs(load).sum() + np.abs(network.shunt.real).sum()) or 0.1
    # Each is a bus, its limits as shares of the total load, and its linear cost in $/MWh.
    units = [
        (i, -_slack_range(grid, total), _slack_range(grid, total), 20)
        if network.kinds[i] == REF
        else (i, 0, 0.3, 21 + k % 3)
        for k, i in enumerate(np.flatnonzero(network.kinds != PQ))
    ]
    largest = np.where(network.kinds == REF, -np.inf, load).argmax()
    units += [(network.ref[0], 0, 0.1, 5), (largest, 0.05, 0.5, 90), (largest, 0, 2, 40)]
    bus, least, most, c1 = map(np.array, zip(*units, strict=True))
    base, every = network.base_mva, np.ones(len(bus))
    c2 = 5 * base / total * every  # so that the whole load raises a marginal cost by 10 $/MWh
    return Generators(bus, least * total, most * total, c2, 1.0 * c1 * base, 0 * every)


def _slack_range(grid: Grid, total: float) -> float:
    """Slacks at different angles drive power to each other, whatever the load."""
    driven = np.abs(Market(grid.network, DC_OPF).flows(np.zeros(len(grid.network)))).sum()
    return float(np.ceil(3 + driven / total))


def _ratings(grid: Grid, generators: Generators) -> Floats:
    """For the line that the dear generator relieves most: halfway between its flows with that
    generator idle, and with it meeting half its own bus's load."""
    market, load = Market(grid.network, DC_OPF), grid.load.real
    p_min = generators.p_min.copy()
    p_min[_DEAR] = 0.5 * abs(load[generators.bus[_DEAR]])
    idle, running = (
        np.abs(market.flows(injections(market.cleared(load, units).p, units, load)))
        for units in (generators, structs.replace(generators, p_min=p_min))
    )
    rating, k = np.full(len(idle), np.inf), (idle - running).argmax()
    if idle[k] - running[k] > 0.01 * p_min[_DEAR] > 0:
        rating[k] = (idle[k] + running[k]) / 2
    return rating
