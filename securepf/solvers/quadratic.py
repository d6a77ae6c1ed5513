"""Small dense convex quadratic programs, by daqp. It repeats bit for bit, which replays need."""

from typing import NamedTuple

import numpy as np

from securepf.arrays import Bools, Floats
from securepf.errors import RunError

FEASIBLE = 1e-10  # how far a constraint may be passed. Variables should be of the order of 1.
_EQUALITY, _INFEASIBLE = 5, (-1, -6)  # in daqp's codes
_MOST_STEPS = 100_000


class Minimum(NamedTuple):
    x: Floats
    # Of each bound on x, and then of each row: positive at an upper limit, and negative at a lower.
    multipliers: Floats
    active: Bools  # which of those hold with equality


def minimise(
    hessian: Floats, gradient: Floats, rows: Floats, low: Floats, high: Floats
) -> Minimum | None:
    """Of x' hessian x / 2 + gradient' x. `low` and `high` bound each x, and then each of
    `rows @ x`. None if no x meets them."""
    import daqp

    fixed = low == high
    x, _, outcome, more = daqp.solve(
        *(
            np.array(array, dtype=float, order="C")
            for array in (hessian, gradient, rows, high, low)
        ),
        np.where(fixed, _EQUALITY, 0).astype(np.intc),
        primal_tol=FEASIBLE,
        eta_prox=FEASIBLE,
        iter_limit=_MOST_STEPS,
    )
    if outcome in _INFEASIBLE:
        return None
    if outcome < 0:
        raise RunError(f"the solver of quadratic programs, daqp, failed with the code {outcome}")
    return Minimum(np.array(x), np.array(more["lam"]), fixed | (more["lam"] != 0))
