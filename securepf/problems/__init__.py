"""What is secret, and who may learn what? The ideal world that a protocol is held against."""

from securepf.problems.power_flow import PowerFlow
from securepf.problems.problem import Problem, Public


def problem_of(public: Public) -> Problem:
    return PowerFlow(public)
