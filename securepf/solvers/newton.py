"""Sparse Newton-Raphson in polar form.

The state is all angles, then all magnitudes, and the powers are all P, then all Q. `free` picks the
unknowns from the one, and `given` picks the equations from the other. They are the same positions
unless there is a QV bus, whose P is a result and whose magnitude is held.
"""

from collections.abc import Callable
from contextlib import suppress
from copy import copy
from typing import NamedTuple

import numpy as np
from scipy import sparse

from securepf.arrays import Complexes, Floats, Ints, stacked
from securepf.grid.admittance import ybus
from securepf.grid.model import PQ, Grid, Network, specified, wrapped
from securepf.grid.names import label
from securepf.grid.size import tolerance_scale
from securepf.memo import remembered
from securepf.solvers.no_load import no_load_estimate
from securepf.solvers.solution import Solution, ac_solution
from securepf.solvers.submatrix import Submatrix

TOLERANCE = 1e-8
INNER_TOLERANCE = 1e-10  # for a solve inside a party
MAX_ITERATIONS = 30
_MOST_HALVINGS = 8
_DOUBTFUL, _COLLAPSED = 0.85, 0.5  # p.u.
_OFF = 0.25  # radians across a transformer, beyond those of no load
_LEAST_STEP = 1e-3  # of the load

# From the magnitudes and angles: more power drawn at each bus, and its derivative by the state.
Response = Callable[[Floats, Floats], tuple[Floats, sparse.sparray]]


class State(NamedTuple):
    vm: Floats
    va: Floats
    iterations: int
    failure: str | None


def free(network: Network) -> Ints:
    return np.concatenate([network.pvpq, len(network) + network.pq])


def given(network: Network) -> Ints:
    return np.flatnonzero(specified(network.kinds))


def jacobian(y: sparse.csr_array, vm: Floats, va: Floats) -> sparse.csr_array:
    """The derivative of all P and Q by all angles and magnitudes."""
    return sparse.csr_array((jacobian_values(y, vm, va), jacobian_pattern(y)), (2 * len(vm),) * 2)


def jacobian_pattern(y: sparse.csr_array) -> tuple[Ints, Ints]:
    """The row and the column of each of `jacobian_values`."""
    n = y.shape[0]
    i = _rows(y)
    j = y.indices.astype(np.int64)
    return np.concatenate([i, i + n, i, i + n]), np.concatenate([j, j, j + n, j + n])


def jacobian_values(y: sparse.csr_array, vm: Floats, va: Floats) -> Floats:
    """The entries of `jacobian`, without the cost of building a sparse matrix."""
    v = vm * np.exp(1j * va)
    i, j = _rows(y), y.indices.astype(np.intp)  # which numpy would convert at each use
    term = v[i] * (y.data * v[j]).conj()  # bus j's share of S_i
    own = (v * (y @ v).conj())[i] * (i == j)
    by_angle, by_magnitude = 1j * (own - term), (own + term) / vm[j]
    return np.concatenate([by_angle.real, by_angle.imag, by_magnitude.real, by_magnitude.imag])


def _rows(y: sparse.csr_array) -> Ints:
    return np.arange(len(y.indptr) - 1).repeat(y.indptr[1:] - y.indptr[:-1])


def least_mismatch(y: sparse.csr_array, tolerance: float) -> Floats:
    """For all P and Q. Beside a branch of almost no impedance, rounding alone leaves more."""
    rounding = np.finfo(float).eps * np.bincount(_rows(y), np.abs(y.data))
    return np.tile(np.maximum(tolerance, rounding), 2)


def droop_response(network: Network) -> Response:
    def response(vm: Floats, va: Floats) -> tuple[Floats, sparse.sparray]:
        drawn, slope = np.zeros((2, 2 * len(vm)))
        for droop in network.droops:
            slopes = np.concatenate([[0], np.diff(droop.q) / np.diff(droop.vm), [0]])
            drawn[len(vm) + droop.bus] = -np.interp(vm[droop.bus], droop.vm, droop.q)
            slope[len(vm) + droop.bus] = -slopes[np.searchsorted(droop.vm, vm[droop.bus])]
        return drawn, sparse.diags_array(slope)

    return response


class _System(NamedTuple):
    """What all solves of one network share."""

    y: sparse.csr_array
    unknown: Ints
    equations: Ints
    rounding: Floats  # the least mismatch of each equation
    block: Submatrix  # of the Jacobian

    @staticmethod
    def of(network: Network) -> "_System":
        """The block learns an order as it is used, so each caller gets its own."""
        system = _system(network)
        return system._replace(block=copy(system.block))


@remembered
def _system(network: Network) -> _System:
    y, unknown, equations = ybus(network), free(network), given(network)
    block = Submatrix(jacobian_pattern(y), (equations, unknown), 2 * len(network))
    return _System(y, unknown, equations, least_mismatch(y, 0)[equations], block)


@np.errstate(all="ignore")  # divergence is reported, not warned of
def newton(
    network: Network,
    sbus: Complexes,
    vm: Floats,
    va: Floats,
    tolerance: float = TOLERANCE,
    response: Response | None = None,
    system: _System | None = None,
    most: int = MAX_ITERATIONS,
) -> State:
    """Iterate from `vm` and `va`, which must hold the setpoints."""
    y, unknown, equations, rounding, block = system or _System.of(network)
    responses = [r for r in (response, network.droops and droop_response(network)) if r]
    state = np.concatenate([va, vm])
    va, vm = state.reshape(2, -1)  # views, which follow the steps below
    allowed = np.maximum(tolerance, rounding)

    def step_for(left: Floats) -> Floats:
        if not responses:
            return block.solve(jacobian_values(y, vm, va), left)
        whole = sum((r(vm, va)[1] for r in responses), jacobian(y, vm, va)).tocoo()
        return Submatrix(whole.coords, (equations, unknown), len(state)).solve(whole.data, left)

    def mismatch() -> Floats:
        v = vm * np.exp(1j * va)
        drawn = sum(respond(vm, va)[0] for respond in responses)
        return (stacked(sbus - v * (y @ v).conj()) - drawn)[equations]

    left, cause = mismatch(), "did not converge"
    for iteration in range(most + 1):
        if (np.abs(left) < allowed).all():
            return State(vm, va, iteration, None)
        if iteration == most or not np.isfinite(left).all():
            break
        try:
            step = step_for(left)
        except RuntimeError:
            cause = "met a singular Jacobian"
            break
        state[unknown] += step
        before, left = left @ left, mismatch()
        # Full steps can hop for ever between the two flat ends of a droop curve.
        for _ in range(_MOST_HALVINGS if network.droops else 0):
            if left @ left >= before:
                state[unknown] -= (step := step / 2)
                left = mismatch()
    return State(vm, va, iteration, unsolved(f"Newton's method {cause}", iteration, network, left))


def polished(network: Network, sbus: Complexes, found: State, response: Response | None) -> State:
    """After one more step, unless only rounding is left. That squares an error of 1e-10."""
    vm, va, *_ = newton(network, sbus, found.vm, found.va, 0, response, most=1)
    return found._replace(vm=vm, va=va)


def operable(
    network: Network,
    sbus: Complexes,
    vm: Floats,
    va: Floats,
    tolerance: float = TOLERANCE,
    response: Response | None = None,
) -> State:
    """As `newton`, but never on the low-voltage branch.

    The equations have further solutions, in which some voltage has collapsed. The one that a grid
    runs at is that which is reached by raising the load from nothing. So where a solution looks
    doubtful, that is done.
    """
    system = _System.of(network)
    found = newton(network, sbus, vm, va, tolerance, response, system)
    if found.failure or _plausible(network, found):
        return found
    if not (response or network.droops or _slipped(network, found)) and _sags(system, sbus, found):
        return found
    if raised := _raised(network, sbus, tolerance, response):
        if _same(found, raised):
            return found
        return raised._replace(iterations=found.iterations + raised.iterations)
    if found.vm.min() > _COLLAPSED:
        return found
    lowest = _lowest(network, found)
    return found._replace(failure=f"Newton's method found only a collapsed solution, with {lowest}")


def inoperable(network: Network, sbus: Complexes, state: State) -> str | None:
    """What `operable` would hold against a state that was found in some other way.

    The state may be approximate, so it stands for the solution that Newton's method finds from it.
    """
    if _plausible(network, state):
        return None
    vm = np.where(network.kinds == PQ, state.vm, network.vm)
    tolerance = TOLERANCE * tolerance_scale(network, sbus)
    nearest = newton(network, sbus, vm, state.va, tolerance)
    right = operable(network, sbus, vm, state.va, tolerance)
    if state.vm.min() <= _COLLAPSED and (right.failure or right.vm.min() > _COLLAPSED):
        return f"a collapsed state, with {_lowest(network, state)}"
    if right.failure or _same(nearest, right):
        return None
    bus = _apart(nearest, right).argmax()
    return (
        f"a solution that no grid runs at: bus {network.labels[bus]} has {_polar(state, bus)}, "
        f"where raising the load from nothing leads to {_polar(right, bus)}"
    )


def _plausible(network: Network, state: State) -> bool:
    return bool(state.vm.min() > _DOUBTFUL) and not _slipped(network, state)


def _slipped(network: Network, state: State) -> bool:
    """Whether some branch is past the angle at which it carries the most."""
    lines = network.branches
    across = wrapped(state.va[lines.source] - state.va[lines.target] - lines.shift)
    return bool((np.abs(across) >= np.pi / 2).any())


def _apart(one: State, other: State) -> Floats:
    return np.asarray(np.abs(one.vm * np.exp(1j * one.va) - other.vm * np.exp(1j * other.va)))


def _same(found: State, right: State) -> bool:
    return bool(_apart(found, right).max() < 1e-4 and found.vm.min() > 0)


def _lowest(network: Network, state: State) -> str:
    return f"{state.vm.min():.3g} p.u. at bus {network.labels[state.vm.argmin()]}"


def _polar(state: State, bus: np.intp) -> str:
    return f"{state.vm[bus]:.3g} p.u. at {np.degrees(wrapped(state.va)[bus]):.3g} degrees"


@remembered
def public_start(network: Network) -> tuple[Floats, Floats]:
    """Magnitudes and angles to iterate from, with no knowledge of any injection.

    That is the flat start of the papers, unless it fails even the network without load.
    """
    flat = network.vm, network.flat_angles()
    unloaded = newton(network, np.zeros(len(network), dtype=complex), *flat)
    if unloaded.failure or unloaded.vm.min() <= _COLLAPSED or _slipped(network, unloaded):
        return no_load_estimate(network)
    return flat


def _sags(system: _System, sbus: Complexes, state: State) -> bool:
    """Whether more load would lower each doubtful voltage. A collapsed one would rise."""
    if state.vm.min() <= _COLLAPSED:
        return False
    (y, unknown, equations, _, block), moves = system, np.zeros(2 * len(sbus))
    with suppress(RuntimeError):
        moves[unknown] = block.solve(jacobian_values(y, *state[:2]), stacked(sbus)[equations])
    return bool((moves[len(sbus) :][state.vm <= _DOUBTFUL] < 0).all())


def _raised(
    network: Network, sbus: Complexes, tolerance: float, response: Response | None
) -> State | None:
    """In steps so short that no voltage can jump to another branch."""
    state = newton(network, 0 * sbus, *public_start(network), tolerance, response)
    share, step, iterations = 0.0, 0.25, state.iterations
    while not state.failure and state.vm.min() > 0 and step > _LEAST_STEP:
        trial = min(share + step, 1)
        after = newton(network, trial * sbus, state.vm, state.va, tolerance, response)
        iterations += after.iterations
        if after.failure or np.abs([after.vm - state.vm, (after.va - state.va) / 5]).max() > 0.1:
            step /= 2
        elif trial < 1:
            state, share = after, trial
        else:
            return after._replace(iterations=iterations)
    return None


def unsolved(what: str, iterations: int, network: Network, mismatch: Floats) -> str:
    worst = np.abs(mismatch).argmax()
    bus = label(network.buses[given(network)[worst] % len(network)])
    return (
        f"{what} after {iterations} iterations; the worst mismatch is "
        f"{abs(mismatch[worst]):.3g} p.u., at bus {bus}"
    )


def default_tolerance(grid: Grid) -> float:
    return TOLERANCE * tolerance_scale(grid.network, grid.sbus)


def newton_from(grid: Grid) -> State:
    """Start from the file's voltages, as MATPOWER does, unless they ignore a large shift."""
    network, lines, va = grid.network, grid.network.branches, grid.start_va

    def strain(angles: Floats) -> float:
        across = wrapped(angles[lines.source] - angles[lines.target] - lines.shift)
        return float(np.abs(across[lines.shift != 0]).max())

    if network.turns().any() and strain(va) > strain(flat := network.flat_angles()) + _OFF:
        va = flat
    return operable(network, grid.sbus, grid.start_vm, va, default_tolerance(grid))


def solve_newton(grid: Grid) -> Solution:
    return ac_solution(grid.network, *newton_from(grid))
