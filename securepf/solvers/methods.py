"""The central methods by name."""

from dataclasses import replace
from functools import partial

from securepf.errors import InputError, unknown
from securepf.files.cases import Case, load_case
from securepf.grid.model import Grid
from securepf.solvers.controls import Solver, regulated, within_q_limits
from securepf.solvers.dc import solve_dc, solve_dc_lossy
from securepf.solvers.diagnosis import likely_cause
from securepf.solvers.dispatching import solve_optimal
from securepf.solvers.equivalent import solve_equivalent
from securepf.solvers.fast import solve_fast
from securepf.solvers.linear import solve_lacpf
from securepf.solvers.newton import solve_newton
from securepf.solvers.optimal import POWER_FLOW, problem_named
from securepf.solvers.solution import Solution
from securepf.solvers.sweep import solve_sweep

METHODS: dict[str, Solver] = {
    "newton": solve_newton,
    "dc": solve_dc,
    "dc-lossy": solve_dc_lossy,
    "sweep": solve_sweep,
    "lacpf": solve_lacpf,
    "fast": solve_fast,
    "equivalent": solve_equivalent,
}


def solve(
    case: Case,
    method: str = "newton",
    *,
    q_limits: bool = False,
    corrected: bool = False,
    problem: str = POWER_FLOW,
) -> Solution:
    """Solve a case centrally. A solve that fails is returned too, with its `failure`."""
    if (chosen := problem_named(problem)) != POWER_FLOW:
        if method not in ("newton", "dc") or q_limits or corrected:
            raise InputError(f"{problem} has one method, and takes no options of a power flow")
        grid = load_case(case)
        return replace(solve_optimal(grid, chosen), warnings=grid.warnings)
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if q_limits and method not in ("newton", "sweep", "fast"):
        raise InputError(f"the method {method} cannot enforce reactive limits")
    if corrected and method != "fast":
        raise InputError("only the method fast has a corrected form")
    solver = partial(solve_fast, corrected=True) if corrected else METHODS[method]
    _check(grid := load_case(case), method)
    solution = regulated(partial(within_q_limits, solver) if q_limits else solver, grid)
    if solution.failure and (cause := likely_cause(grid, method, q_limits, solution.failure)):
        solution = replace(solution, failure=f"{solution.failure}; likely cause: {cause}")
    return replace(solution, warnings=grid.warnings + solution.warnings)


def _check(grid: Grid, method: str) -> None:
    if grid.opaque:
        raise InputError(
            "a system with an OpenDSS feeder has no global model; run a protocol on it"
        )
    if method not in ("newton", "equivalent") and (grid.network.has_controls or grid.tap_changers):
        raise InputError(
            f"the method {method} cannot model tap changers, or qv or droop generators"
        )
