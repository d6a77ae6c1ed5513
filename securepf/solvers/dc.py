"""DC power flow, with MATPOWER's handling of taps, phase shifters and shunts."""

import numpy as np
from scipy.sparse.linalg import splu

from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.grid.admittance import dc_model
from securepf.grid.model import Grid, Network
from securepf.solvers.solution import Solution, dc_solution


def solve_dc(grid: Grid) -> Solution:
    return dc_flow(grid.network, grid.sbus.real)


def dc_flow(network: Network, p: Floats) -> Solution:
    model, unknown, va = dc_model(network), network.pvpq, np.array(network.va)
    mismatch = p - model.bbus @ va - model.bus_offset
    try:
        va[unknown] += splu(model.bbus[unknown][:, unknown].tocsc()).solve(mismatch[unknown])
    except RuntimeError as error:
        raise InputError("the reactances cancel, so the DC model is singular") from error
    return dc_solution(network, va, model.bf @ va + model.flow_offset)
