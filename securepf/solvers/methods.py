"""The central methods by name."""

from collections.abc import Callable
from dataclasses import replace

from securepf.errors import InputError, unknown
from securepf.grid.cases import Case, load_case
from securepf.grid.model import Grid
from securepf.solvers.dc import solve_dc
from securepf.solvers.linear import solve_lacpf
from securepf.solvers.newton import solve_newton, solve_within_q_limits
from securepf.solvers.solution import Solution

METHODS: dict[str, Callable[[Grid], Solution]] = {
    "newton": solve_newton,
    "dc": solve_dc,
    "lacpf": solve_lacpf,
}


def solve(case: Case, method: str = "newton", *, q_limits: bool = False) -> Solution:
    """Solve a case centrally. A solve that fails is returned too, with its `failure`."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    if q_limits and method != "newton":
        raise InputError(f"the method {method} cannot enforce reactive limits")
    grid = load_case(case)
    solution = solve_within_q_limits(grid) if q_limits else METHODS[method](grid)
    return replace(solution, warnings=grid.warnings + solution.warnings)
