"""Why a solve failed, found by trying easier versions of the case with Newton's method."""

import numpy as np
from msgspec import structs

from securepf.grid.model import PV, REF, Grid
from securepf.grid.names import label
from securepf.solvers.controls import HUNTING
from securepf.solvers.newton import State, newton, newton_from

_SHARES = (0.9, 0.75, 0.5, 0.25, 0.1, 0.01, 0.001)  # of all loads and generation
_WRONG_UNITS = 0.1  # a case that solves only below this share is not merely stressed
_UNBALANCED = 0.2  # of the load, left to the slack
_LARGEST_TRIED = 15_000  # buses; above this, failed trials would take minutes


def likely_cause(grid: Grid, method: str, q_limits: bool, failure: str) -> str | None:
    if failure == HUNTING:  # which names its own
        return None
    if len(grid.network) > _LARGEST_TRIED:
        return _imbalance(grid) or "too much load, wrong units, or a poor start in Vm and Va"
    if (method != "newton" or q_limits) and not newton_from(grid).failure:
        if q_limits:
            return "too little reactive power, since Newton's method solves it without the limits"
        return f"the method {method} does not suit this case, which Newton's method solves"
    if not _from_flat(grid, 1).failure:
        return "a poor start in the file's Vm and Va, since it solves from a flat start"
    for share in _SHARES:
        if not (state := _from_flat(grid, share)).failure:
            return _overload(grid, share, state)
    return _imbalance(grid) or _bad_network(grid)


def _from_flat(grid: Grid, share: float) -> State:
    """Shunts are scaled too, since they are in the same units as the loads."""
    network = structs.replace(grid.network, shunt=grid.network.shunt * share)
    return newton(network, grid.sbus * share, network.vm, network.flat_angles())


def _overload(grid: Grid, share: float, state: State) -> str:
    weakest = label(grid.network.buses[state.vm.argmin()])
    found = f"it solves at {100 * share:g}% of its power, with the lowest voltage at bus {weakest}"
    if share < _WRONG_UNITS:
        return f"wrong units, such as kW for MW or ohms for per unit ({found})"
    return f"{_imbalance(grid) or 'more load than the network can carry'} ({found})"


def _imbalance(grid: Grid) -> str | None:
    """In a feeder the slack rightly supplies it all, so this is said only if there are PV buses."""
    network = grid.network
    load, planned = grid.load.real.sum(), grid.generation.real.sum()
    if PV not in network.kinds or abs(load - planned) <= _UNBALANCED * abs(load):
        return None
    slack = label(network.buses[np.argmax(network.kinds == REF)])
    return (
        f"generation is set to {planned * network.base_mva:.6g} MW for a load of "
        f"{load * network.base_mva:.6g} MW, and the rest falls on slack bus {slack}"
    )


def _bad_network(grid: Grid) -> str:
    lines, buses = grid.network.branches, grid.network.buses
    cause = "a wrong impedance, tap, phase shift or setpoint, since it fails with almost no load"
    if not len(lines):
        return cause
    i = np.hypot(lines.r, lines.x).argmax()
    ends = f"{label(buses[lines.source[i]])}-{label(buses[lines.target[i]])}"
    return f"{cause} (branch {ends} has the largest impedance)"
