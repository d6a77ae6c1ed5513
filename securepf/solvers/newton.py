"""Sparse Newton-Raphson in polar form.

The state is all angles, then all magnitudes, and the powers are all P, then all Q. The same
positions, `free`, pick the unknowns from the one and the equations from the other: the angle and P
of every bus but a slack, and the magnitude and Q of every PQ bus.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs
from scipy import sparse
from scipy.sparse.linalg import splu

from securepf.arrays import Complexes, Floats, Ints, stacked
from securepf.grid.admittance import ybus
from securepf.grid.model import PQ, PV, Grid, Network
from securepf.solvers.solution import Solution, ac_solution

TOLERANCE = 1e-8
INNER_TOLERANCE = 1e-10  # for a solve inside a party
MAX_ITERATIONS = 30
_Q_MARGIN_MVAR = 5e-6  # MATPOWER's margin before a limit counts as violated


class State(NamedTuple):
    vm: Floats
    va: Floats
    iterations: int
    failure: str | None


def free(network: Network) -> Ints:
    return np.concatenate([network.pvpq, len(network) + network.pq])


def jacobian(y: sparse.csr_array, vm: Floats, va: Floats) -> sparse.csr_array:
    """The derivative of all P and Q by all angles and magnitudes."""
    n, v, entries = len(vm), vm * np.exp(1j * va), y.tocoo()
    i, j = entries.row, entries.col
    term = v[i] * (entries.data * v[j]).conj()  # bus j's share of S_i
    own = np.where(i == j, (v * (y @ v).conj())[i], 0)
    by_angle, by_magnitude = 1j * (own - term), (own + term) / vm[j]
    values = np.concatenate([stacked(by_angle), stacked(by_magnitude)])
    where = np.concatenate([i, i + n, i, i + n]), np.concatenate([j, j, j + n, j + n])
    return sparse.csr_array((values, where), shape=(2 * n, 2 * n))


@np.errstate(all="ignore")  # divergence is reported, not warned of
def newton(
    network: Network, sbus: Complexes, vm: Floats, va: Floats, tolerance: float = TOLERANCE
) -> State:
    """Iterate from `vm` and `va`, which must hold the setpoints."""
    y, unknown, state = ybus(network), free(network), np.concatenate([va, vm])
    va, vm = np.split(state, 2)  # views, which follow the steps below
    # Beside a branch of almost no impedance, rounding alone leaves more than the tolerance.
    allowed = np.maximum(tolerance, np.finfo(float).eps * np.tile(abs(y).sum(axis=1), 2)[unknown])
    for iteration in range(MAX_ITERATIONS + 1):
        v = vm * np.exp(1j * va)
        mismatch = stacked(sbus - v * (y @ v).conj())[unknown]
        if (np.abs(mismatch) < allowed).all():
            return State(vm, va, iteration, None)
        cause = "did not converge"
        if iteration == MAX_ITERATIONS or not np.isfinite(mismatch).all():
            break
        try:
            state[unknown] += splu(jacobian(y, vm, va)[unknown][:, unknown].tocsc()).solve(mismatch)
        except RuntimeError:
            cause = "met a singular Jacobian"
            break
    worst = np.abs(mismatch).argmax()
    bus = network.buses[unknown[worst] % len(network)]
    failure = (
        f"Newton's method {cause} after {iteration} iterations; "
        f"the worst mismatch is {abs(mismatch[worst]):.3g} p.u., at bus {bus}"
    )
    return State(vm, va, iteration, failure)


def newton_from(grid: Grid) -> State:
    """Start from the file's voltages, as MATPOWER does."""
    return newton(grid.network, grid.sbus, grid.start_vm, grid.start_va)


def solve_newton(grid: Grid) -> Solution:
    return ac_solution(grid.network, *newton_from(grid))


def solve_within_q_limits(grid: Grid) -> Solution:
    """Hold every PV bus that passes a reactive limit at that limit, as a PQ bus, and solve again.

    A slack bus stays the slack, and is named in a warning if it passes its limits.
    """
    network, sbus, state = grid.network, grid.sbus, State(grid.start_vm, grid.start_va, 0, None)
    iterations = 0
    while True:
        state = newton(network, sbus, state.vm, state.va)
        iterations += state.iterations
        solution = ac_solution(network, state.vm, state.va, iterations, state.failure)
        if not solution.converged:
            return solution
        generated = solution.q_mvar / network.base_mva + grid.load.imag
        allowed = np.clip(generated, grid.q_min, grid.q_max)
        beyond = np.abs(generated - allowed) * network.base_mva > _Q_MARGIN_MVAR
        if not (held := beyond & (network.kinds == PV)).any():
            slacks = network.buses[network.ref[beyond[network.ref]]]
            notes = tuple(f"slack bus {bus} is outside its reactive limits" for bus in slacks)
            return replace(solution, warnings=notes)
        sbus = np.where(held, sbus.real + 1j * (allowed - grid.load.imag), sbus)
        network = structs.replace(network, kinds=np.where(held, PQ, network.kinds))
