"""DC power flow, with MATPOWER's handling of taps, phase shifters and shunts."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import SuperLU, splu

from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.grid.admittance import dc_model
from securepf.grid.model import Grid, Network
from securepf.memo import remembered
from securepf.solvers.newton import default_tolerance
from securepf.solvers.solution import Solution, dc_solution

_RUNAWAY, _MOST_ROUNDS = 1e6, 100


def solve_dc(grid: Grid) -> Solution:
    return dc_flow(grid.network, grid.sbus.real)


def dc_flow(network: Network, p: Floats) -> Solution:
    return dc_solution(network, dc_angles(network, p))


def dc_angles(network: Network, p: Floats) -> Floats:
    factors, at_rest = factorised(network)
    va = np.array(network.va)
    va[network.pvpq] += factors.solve((p - at_rest)[network.pvpq])
    return va


def dc_inverse(network: Network) -> tuple[Floats, Floats]:
    """A dense matrix and the angles at no injection, so that the angles are `matrix @ p + idle`."""
    unknown, matrix = network.pvpq, np.zeros((len(network), len(network)))
    matrix[np.ix_(unknown, unknown)] = factorised(network)[0].solve(np.eye(len(unknown)))
    return matrix, dc_angles(network, np.zeros(len(network)))


@remembered
def factorised(network: Network) -> tuple[SuperLU, Floats]:
    """With the injections that the slacks' angles, the shifts and the shunts imply."""
    model, unknown = dc_model(network), network.pvpq
    try:
        factors = splu(model.bbus[unknown][:, unknown].tocsc())
    except RuntimeError as error:
        raise InputError("the reactances cancel, so the DC model is singular") from error
    return factors, model.bbus @ network.va + model.bus_offset


def solve_dc_lossy(grid: Grid) -> Solution:
    """DC, with half of each branch's loss r f^2 as a load at each end, until it settles."""
    network, lines = grid.network, grid.network.branches
    at_ends = abs(network.graph.incidence()) / 2
    loss = np.zeros(len(lines))
    iteration = 0
    change, tolerance = 1.0, default_tolerance(grid)
    while tolerance < change < _RUNAWAY and iteration < _MOST_ROUNDS:
        found = dc_flow(network, grid.sbus.real - at_ends @ loss)
        used = loss
        loss = lines.r * (found.p_from_mw / network.base_mva) ** 2
        iteration = iteration + 1
        change = np.abs(loss - used).max(initial=0)
    loss_mw = used * network.base_mva
    unsettled = f"the losses did not settle in {iteration} iterations"
    return replace(
        found,
        iterations=iteration,
        failure=None if change <= tolerance else unsettled,
        p_mw=found.p_mw + at_ends @ loss_mw,
        p_from_mw=found.p_from_mw + loss_mw / 2,
        p_to_mw=found.p_to_mw + loss_mw / 2,
    )
