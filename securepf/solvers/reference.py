"""The exact state under any model, for callers that work in per unit."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from securepf.arrays import Complexes, Floats, stacked
from securepf.errors import InputError
from securepf.grid.model import Network
from securepf.grid.size import tolerance_scale
from securepf.solvers.dc import dc_angles, dc_flow
from securepf.solvers.linear import linear_flow
from securepf.solvers.newton import INNER_TOLERANCE, Response, State, given, operable, polished
from securepf.solvers.no_load import no_load_estimate
from securepf.solvers.solution import ac_solution

Model = Literal["ac", "dc", "lacpf"]


class Reference(NamedTuple):
    """NaN marks what the model does not give, or could not be solved for."""

    vm: Floats
    va: Floats
    injections: Floats  # all P, then all Q


def reference(
    network: Network, model: Model, sbus: Complexes, start: tuple[Floats, Floats] | None = None
) -> Reference:
    if model == "dc":
        solution = dc_flow(network, sbus.real)
    elif model == "lacpf":
        solution = linear_flow(network, sbus)
    else:
        solution = ac_solution(network, *ac_flow(network, sbus, start))
    injections = np.concatenate([solution.p_mw, solution.q_mvar]) / network.base_mva
    state = Reference(solution.vm_pu, np.radians(solution.va_deg), injections)
    if not solution.converged:
        state = Reference(*(np.full_like(part, np.nan) for part in state))
    rows = network.pvpq if model == "dc" else given(network)
    state.injections[rows] = stacked(sbus)[rows]  # exactly, so that a zero stays zero
    return state


def ac_flow(
    network: Network,
    sbus: Complexes,
    start: tuple[Floats, Floats] | None = None,
    tolerance: float | None = None,
    response: Response | None = None,
) -> State:
    """Newton's method from `start`, if given, then from the DC angles, flat, and from no load.

    Without a `tolerance`, the answer is exact to rounding. Anything that Newton's method left
    would depend on all the injections, and so say more than the exact voltages do.
    """
    exact = not tolerance
    tolerance = tolerance or INNER_TOLERANCE * tolerance_scale(network, sbus)

    def starts() -> Iterator[tuple[Floats, Floats]]:
        if start:
            yield start
        with suppress(InputError):  # the network may have no DC model
            yield network.vm, dc_angles(network, sbus.real)
        yield network.vm, network.flat_angles()
        yield no_load_estimate(network)

    for vm, va in starts():
        if not (state := operable(network, sbus, vm, va, tolerance, response)).failure:
            break
    return polished(network, sbus, state, response) if exact and not state.failure else state
