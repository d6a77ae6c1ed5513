"""What is secret, and who may learn what? The ideal world that a protocol is held against."""

from securepf.problems.optimal_flow import OptimalFlow
from securepf.problems.power_flow import PowerFlow
from securepf.problems.problem import Problem, Public
from securepf.solvers.optimal import POWER_FLOW


def problem_of(public: Public) -> Problem:
    return PowerFlow(public) if public.problem == POWER_FLOW else OptimalFlow(public)
