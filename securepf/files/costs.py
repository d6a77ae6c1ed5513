"""From MATPOWER's tables to generators' limits and costs, and to lines' ratings.

A power flow must work whatever these fields hold. So nothing here raises: a fault is kept, and is
reported when a dispatch or an optimal power flow is asked for.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from securepf.arrays import Floats, Ints, locate
from securepf.errors import InputError
from securepf.grid.generators import NO_COSTS, NO_LIMIT, Curve, Generators, unusable

_P_MAX, _P_MIN, _RATE_A = 8, 9, 5  # columns
PIECEWISE, POLYNOMIAL = 1, 2  # models of cost
COSTS_FAULT = "fault of the costs"  # the key for a reader's reason. No real field has such a name
OFFERS = "tables for dispatch"  # the key for a gen and a gencost apart from the power flow's


def ratings(case: Mapping[str, Any], rows: Ints, base: float) -> Floats:
    """Of the branches in these rows, from 1. MATPOWER writes 0 for a line with no limit.
    One that is not a number becomes negative, and so is refused when it is needed."""
    rated = case["branch"][rows - 1, _RATE_A].astype(float) if rows.size else np.zeros(0)
    return np.where(rated == 0, np.inf, np.nan_to_num(rated, nan=-1, posinf=np.inf) / base)


def generators(case: Mapping[str, Any], rows: Ints, buses: Ints, base: float) -> Generators:
    """Those in these rows, from 1, among these bus numbers."""
    if isinstance(fault := case.get(COSTS_FAULT), str):
        return unusable(fault)
    if isinstance(offers := case.get(OFFERS), dict):
        case, rows = offers, 1 + np.flatnonzero(np.isin(offers["gen"][:, 0], buses))
    gen, costs = case["gen"], case.get("gencost")
    if not isinstance(costs, np.ndarray) or not costs.size:
        return NO_COSTS
    try:
        if len(costs) not in (len(gen), 2 * len(gen)):  # a second half is for reactive power
            raise InputError(f"gencost has {len(costs)} rows, for {len(gen)} generators")
        p_min, p_max = _limits(gen, rows, NO_LIMIT * base)
        coefficients, curves = np.zeros((len(rows), 3)), []
        for k, row in enumerate(rows.tolist()):
            model, values = _cost(costs[row - 1].astype(float), row)
            if model == POLYNOMIAL:
                coefficients[k] = _polynomial(values, row) * [base**2, base, 1]
            else:
                curves.append(_curve(Curve(k, values[::2] / base, values[1::2]), row))
    except InputError as error:
        return unusable(str(error))
    at = locate(buses, gen[rows - 1, 0])
    c2, c1, c0 = coefficients.T.copy()
    return Generators(at, p_min / base, p_max / base, c2, c1, c0, tuple(curves))


def _limits(gen: Floats, rows: Ints, most: float) -> tuple[Floats, Floats]:
    if gen.shape[1] <= _P_MIN:
        raise InputError("the gen matrix has no columns for Pmax and Pmin")
    p_min, p_max = (gen[rows - 1, k].clip(-most, most) for k in (_P_MIN, _P_MAX))
    if (bad := ~(p_min <= p_max)).any():
        k = bad.argmax()
        raise InputError(
            f"generator {rows[k]} has a Pmin of {p_min[k]:g} and a Pmax of {p_max[k]:g}"
        )
    return p_min, p_max


def _cost(entry: Floats, row: int) -> tuple[int, Floats]:
    """Its model, and its coefficients or points."""
    if len(entry) < 4 or entry[0] not in (PIECEWISE, POLYNOMIAL):
        raise InputError(f"the cost of generator {row} is of neither model 1 nor model 2")
    needed = 2 * entry[3] if entry[0] == PIECEWISE else entry[3]
    if entry[3] % 1 or not 0 <= needed <= len(entry) - 4:
        raise InputError(
            f"the cost of generator {row} does not have the {needed:g} numbers it names"
        )
    if not np.isfinite(values := entry[4 : 4 + int(needed)]).all():
        raise InputError(f"the cost of generator {row} holds NaN or infinity")
    return int(entry[0]), values


def _polynomial(values: Floats, row: int) -> Floats:
    """c2, c1 and c0."""
    padded = np.append(np.zeros(3), values)
    if padded[:-3].any():
        raise InputError(f"the cost of generator {row} is of a higher degree than quadratic")
    if padded[-3] < 0:
        raise InputError(f"the cost of generator {row} is not convex: its c2 is {padded[-3]:g}")
    return padded[-3:]


def _curve(curve: Curve, row: int) -> Curve:
    if len(curve.p) < 2 or (np.diff(curve.p) <= 0).any():
        raise InputError(f"the cost of generator {row} needs two or more points, of rising output")
    slopes = curve.slopes
    if (np.diff(slopes) < -1e-9 * np.abs(slopes).max()).any():  # equal slopes differ by rounding
        raise InputError(f"the cost of generator {row} is not convex: its slope falls")
    return curve
