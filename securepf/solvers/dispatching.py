"""A dispatch as a `Solution`: what it costs, and how far it breaks a limit."""

from dataclasses import replace

import numpy as np

from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.grid.generators import NO_COSTS
from securepf.grid.model import Grid
from securepf.solvers.dc import dc_flow
from securepf.solvers.optimal import DISPATCH, POWER_FLOW, ProblemName, injections, optimum
from securepf.solvers.solution import Dispatch, Solution

_BINDS = 1e-6  # of its rating: a line that is so near it


def posed(grid: Grid, problem: ProblemName) -> Grid:
    """With only those of its costs and ratings that the problem uses, once they are checked."""
    if problem == POWER_FLOW:
        return replace(grid.without_ratings(), generators=NO_COSTS)
    if grid.operators:
        raise InputError(f"{problem} needs a single grid, not a coupled system")
    if grid.generators.fault:
        raise InputError(f"{grid.name} cannot be used for {problem}: {grid.generators.fault}")
    if problem == DISPATCH:
        return grid.without_ratings()
    lines = grid.network.branches
    if (bad := lines.limits() <= 0).any():
        raise InputError(f"branch {lines.row[bad][0]} has a rating that is not a positive number")
    return grid


def solve_optimal(grid: Grid, problem: ProblemName) -> Solution:
    grid = posed(grid, problem)
    best = optimum(grid.network, grid.load.real, grid.generators, problem)
    return dispatch_solution(grid, best.p, best.price)


def dispatch_solution(
    grid: Grid, p: Floats, price: Floats | float, iterations: int = 1, failure: str | None = None
) -> Solution:
    """From each generator's output and each bus's price, in per unit. Flows follow by DC."""
    network, generators, base = grid.network, grid.generators, grid.network.base_mva
    if np.shape(p) != (len(generators),) or np.shape(price) not in ((), (len(network),)):
        raise InputError(
            f"a dispatch needs an output for each of {len(generators)} generators, and one price "
            f"or one for each of {len(network)} buses; not {np.size(p)} and {np.size(price)}"
        )
    p = np.asarray(p, dtype=float)
    injected = injections(p, generators, grid.load.real)
    flow = dc_flow(network, injected)
    carried, rating = np.abs(flow.p_from_mw) / base, network.branches.limits()
    # The slacks take up whatever the dispatch leaves unbalanced.
    unbalanced = np.bincount(network.islands(), flow.p_mw / base - injected)
    breaches = generators.p_min - p, p - generators.p_max, carried - rating, np.abs(unbalanced)
    dispatch = Dispatch(
        cost=generators.cost(p),
        price=np.broadcast_to(price, len(network)) / base,
        generator_buses=network.labels[generators.bus],
        generator_p_mw=p * base,
        binding=network.branches.row[carried >= (1 - _BINDS) * rating],
        breach_mw=base * float(np.max(np.concatenate(breaches), initial=0)),
    )
    return replace(flow, iterations=iterations, failure=failure, dispatch=dispatch)
