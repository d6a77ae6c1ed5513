"""Yansong Wang, Hao Wu, Hailiang Xu, Qiang Li and Shunchao Liu, "A General Fast Power Flow
Algorithm for Transmission and Distribution Networks": three linear solves, and no iteration.

L(w) is the Laplacian with branch weights w, and U the PQ buses.
"""

import numpy as np
from scipy import sparse

from securepf.arrays import Complexes, Floats, Ints, as_complex
from securepf.errors import InputError
from securepf.grid.admittance import ybus
from securepf.grid.model import Grid, Network
from securepf.memo import remembered
from securepf.solvers.newton import State
from securepf.solvers.solution import Solution, ac_solution
from securepf.solvers.submatrix import Submatrix

_LEAST_R = 1e-8


def fast_flow(network: Network, sbus: Complexes, corrected: bool = False) -> State:
    lines, pq = network.branches, network.pq
    va = _angles(network, 1 / network.dc_reactance(), sbus.real - network.shunt.real)  # step III
    # Step IV. With the DC flows put into (13), (11) leaves a correction of the DC angles.
    charging = network.shunt.imag + _at_ends(network, lines.b / 2, lines.b / 2)
    conductance = 1 / np.where(lines.r == 0, _LEAST_R, lines.r)
    va[pq] -= _solve(_laplacian(network, conductance), pq, sbus.imag + charging)
    y = _entries(network)
    vm = _magnitudes(network, y, sbus, va)
    if corrected:
        va = _corrected_angles(network, sbus, vm, va)
        vm = _magnitudes(network, y, sbus, va)
    if (vm > 0).all():
        return State(vm, va, 1, None)
    lowest = f"bus {network.buses[vm.argmin()]} gets {vm.min():.3g} p.u."
    return State(vm, va, 1, f"the fast method breaks down: {lowest}")


@remembered
def _entries(network: Network) -> sparse.coo_array:
    return ybus(network).tocoo()


def _magnitudes(network: Network, y: sparse.coo_array, sbus: Complexes, va: Floats) -> Floats:
    """Step V, with angles from the slack's, and from where transformers turn a bus at no load."""
    turns = network.turns()
    rest = network.va[network.ref[0]] + turns if len(network.ref) == 1 else network.flat_angles()
    turn, frame = np.exp(1j * (va - rest)), np.exp(1j * (turns[y.col] - turns[y.row]))
    omega = (sbus * turn.conj()).imag  # (18)
    eta = (y.data * frame * turn[y.col]).imag  # (19)
    b = omega + np.bincount(y.row, eta * network.vm[y.col], len(va))  # (21)
    a = np.where(y.row == y.col, omega[y.row], 0) - eta
    vm = network.vm.copy()
    vm[network.pq] += _solve((a, y.row, y.col), network.pq, b)  # (22), (23)
    return vm


def _corrected_angles(network: Network, sbus: Complexes, vm: Floats, va: Floats) -> Floats:
    """Not in the paper: (15) with the magnitudes and reactive flows just found."""
    lines = network.branches
    v = vm * np.exp(1j * va)
    u_from = v[lines.source] * np.exp(-1j * lines.shift) / lines.tap
    u_to = v[lines.target]
    current = ((u_from - u_to) / as_complex(lines.r, lines.x)).conj()
    q_from = (u_from * current).imag
    q_to = -(u_to * current).imag
    ratio = lines.r / lines.x
    p = sbus.real - network.shunt.real * vm**2 - _at_ends(network, ratio * q_from, ratio * q_to)
    return _angles(network, np.abs(u_from * u_to) / lines.x, p)


def _angles(network: Network, weight: Floats, p: Floats) -> Floats:
    """Solve L(w) theta = p, with the phase shifts, and the slacks at their angles."""
    lines, va = network.branches, network.va.copy()
    known = weight * (va[lines.source] - va[lines.target] - lines.shift)
    va[network.pvpq] = _solve(
        _laplacian(network, weight), network.pvpq, p - _at_ends(network, known, -known)
    )
    return va


def _at_ends(network: Network, at_source: Floats, at_target: Floats) -> Floats:
    ends = np.append(network.branches.source, network.branches.target)
    return np.bincount(ends, np.append(at_source, at_target), len(network)).astype(float)


def _laplacian(network: Network, w: Floats) -> tuple[Floats, Ints, Ints]:
    f, t = network.branches.source, network.branches.target
    return (
        np.concatenate([w, w, -w, -w]),
        np.concatenate([f, t, f, t]),
        np.concatenate([f, t, t, f]),
    )


def _solve(entries: tuple[Floats, Ints, Ints], among: Ints, right: Floats) -> Floats:
    """Solve the rows and columns `among` of a matrix given by its entries."""
    try:
        return Submatrix(entries[1:], (among, among), len(right)).solve(entries[0], right[among])
    except RuntimeError as error:
        raise InputError("the fast method meets a singular matrix on this grid") from error


def solve_fast(grid: Grid, corrected: bool = False) -> Solution:
    """Steps VI and VII. A branch's loss is P_ij + P_ji, where (24) has a minus."""
    return ac_solution(grid.network, *fast_flow(grid.network, grid.sbus, corrected), grid.sbus)
