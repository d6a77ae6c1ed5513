"""Judging a protocol's result. Whatever a protocol claims, it is held to the rule of `solve`."""

from dataclasses import replace

import numpy as np

from securepf.errors import RunError
from securepf.grid.model import Network
from securepf.runs.setup import Setup
from securepf.solvers.diagnosis import likely_cause
from securepf.solvers.newton import State, inoperable
from securepf.solvers.optimal import POWER_FLOW
from securepf.solvers.reference import ac_flow
from securepf.solvers.solution import Solution


def judged(setup: Setup, solution: Solution) -> Solution:
    """With a failure if the result is none that a grid runs at, and with any failure's cause."""
    if not setup.protocol.assemble:  # it is no power flow
        return solution
    if setup.protocol.problem != POWER_FLOW:
        return replace(solution, failure=solution.failure or _fault_of_dispatch(setup, solution))
    failure = solution.failure or _fault(setup, solution)
    if failure and (cause := _cause(setup)):
        failure = f"{failure.rstrip('.')}. {cause}"
    return replace(solution, failure=failure)


def _fault(setup: Setup, solution: Solution) -> str | None:
    """Of a result that the protocol gives as converged."""
    grids, results = setup.used.snapshots, (solution, *solution.later)
    for grid, result in zip(grids, results, strict=False):
        if missing := _missing(result, with_magnitudes=setup.protocol.model != "dc"):
            return f"the protocol {setup.protocol.name} returned {missing}"
        if setup.protocol.model != "ac":  # a linear model has only one solution
            continue
        state = State(result.vm_pu, np.radians(result.va_deg), result.iterations, None)
        if found := inoperable(_as_ended(setup, result), grid.sbus, state):
            return f"the protocol {setup.protocol.name} ended at {found}"
    return None


def _fault_of_dispatch(setup: Setup, solution: Solution) -> str | None:
    name, found = setup.protocol.name, solution.dispatch
    if found is None:
        raise RunError(f"`assemble` of {name} must return what `dispatch_solution` makes")
    if not np.isfinite([*found.generator_p_mw, *found.price]).all():
        return f"the protocol {name} returned NaN or infinity for a price or a generator's output"
    return None


def cost_gap(setup: Setup, solution: Solution) -> float:
    """How far its cost is from the least, as a share of that. NaN for a power flow."""
    if setup.protocol.problem == POWER_FLOW or not (solution.dispatch and setup.optimal.dispatch):
        return np.nan
    least = setup.optimal.dispatch.cost
    return abs(solution.dispatch.cost - least) / (abs(least) or 1)


def _missing(result: Solution, with_magnitudes: bool) -> str | None:
    quantities = {"angle": result.va_deg}
    if with_magnitudes:
        quantities["voltage magnitude"] = result.vm_pu
    for name, values in quantities.items():
        if (at := np.flatnonzero(~np.isfinite(values))).size:
            value = "NaN" if np.isnan(values[at[0]]) else "infinity"
            return f"{value} for the {name} of bus {result.buses[at[0]]}"
    return None


def _as_ended(setup: Setup, result: Solution) -> Network:
    """With the taps where the run left them."""
    network = setup.used.network
    ended = zip(setup.used.tap_changers, result.details.get("taps", []), strict=False)
    return network.retapped({changer.branch(network): tap["ratio"] for changer, tap in ended})


def _cause(setup: Setup) -> str | None:
    if setup.grid.opaque:
        return None
    if np.isnan(setup.newton.vm).any():
        return _why_unsolvable(setup)
    if setup.defences.epsilon and np.isnan(setup.truth.va).any():
        return (
            "The case itself solves, but not with the noise on its injections: "
            "raise epsilon, or lower sensitivity_mw"
        )
    advice = setup.protocol.hints.advice
    if advice is None or setup.distorted or setup.options.probe:  # those are cause enough
        return None
    return advice(setup.used, setup.settings)


def _why_unsolvable(setup: Setup) -> str | None:
    nominal, options = setup.nominal, setup.options
    if options.draw is not None and not ac_flow(nominal.network, nominal.sbus).failure:
        advice = "lower --spread" if options.profiles is None else "see that row of --profiles"
        return (
            f"The case itself solves, but the loads of draw {options.draw} have no solution: "
            f"{advice}, or take another --draw"
        )
    if setup.protocol.model != "ac":
        return None
    cause = likely_cause(setup.grid, "newton", q_limits=False, failure="")
    return f"Central Newton fails on this case too; likely cause: {cause}"
