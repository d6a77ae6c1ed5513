"""A pandapower net's generators for dispatch, as MATPOWER's gen and gencost tables."""

from typing import Any

import numpy as np

from securepf.arrays import Floats, Ints
from securepf.errors import InputError
from securepf.files.costs import COSTS_FAULT, OFFERS, PIECEWISE, POLYNOMIAL

_CONTROLLABLE = {"ext_grid": True, "gen": True, "sgen": False}  # unless the net says otherwise
_NOT_MODELLED = ("storage", "ward", "xward", "dcline", "asymmetric_sgen")


def leave_unrated(net: Any) -> None:
    """pandapower makes up a rating for a branch that has none. 0 stands for no limit."""
    for name in ("line", "trafo", "trafo3w"):
        net[name]["max_loading_percent"] = np.nan_to_num(net[name].get("max_loading_percent", 0.0))


def offers(net: Any, numbers: Ints) -> dict[str, Any]:
    """`numbers` has the bus number of each row of pandapower's own bus table."""
    if not (len(net.poly_cost) or len(net.pwl_cost)):
        return {}
    try:
        _check(net)
        gen, costs = [], []
        for name in _CONTROLLABLE:
            for index, row in _working(net[name]).iterrows():
                bus = numbers[net._pd2ppc_lookups["bus"][row.bus]]
                gen.append([bus, *np.zeros(7), *_limits(name, row.dropna())])
                costs.append(_cost(net, name, index))
    except (InputError, TypeError, ValueError) as error:
        return {COSTS_FAULT: str(error)}
    except (KeyError, AttributeError) as error:
        return {COSTS_FAULT: f"its tables of costs lack a column ({error})"}
    width = max(map(len, costs))
    gencost = np.array([np.pad(cost, (0, width - len(cost))) for cost in costs])
    return {OFFERS: {"gen": np.array(gen, dtype=float), "gencost": gencost}}


def _working(table: Any) -> Any:
    return table[table.in_service.astype(bool)]


def _check(net: Any) -> None:
    for name in _NOT_MODELLED:
        if len(rows := _working(net[name])):
            raise InputError(f"{name} {rows.index[0]} is in service, and cannot be dispatched")
    loads = _working(net.load)
    if "controllable" in loads and len(chosen := loads[loads.controllable.eq(True)]):
        raise InputError(f"load {chosen.index[0]} is controllable, and loads here are fixed")


def _limits(name: str, row: Any) -> tuple[float, float]:
    """The most, and the least. `row` has no empty cells."""
    if name == "ext_grid" or row.get("controllable", _CONTROLLABLE[name]):
        return row.get("max_p_mw", np.inf), row.get("min_p_mw", -np.inf)
    return row.p_mw * row.scaling, row.p_mw * row.scaling


def _cost(net: Any, name: str, index: int) -> Floats:
    poly, pwl = (t[(t.et == name) & (t.element == index)] for t in (net.poly_cost, net.pwl_cost))
    pwl = pwl[pwl.power_type == "p"]
    if len(poly) + len(pwl) > 1:
        raise InputError(f"{name} {index} has more than one cost")
    if len(pwl):
        starts, ends, slopes = np.array(pwl.points.iloc[0], dtype=float).T
        if (starts[1:] != ends[:-1]).any():
            raise InputError(f"the pieces of the cost of {name} {index} do not meet")
        costs = np.cumsum([starts[0] * slopes[0], *((ends - starts) * slopes)])
        points = np.column_stack([[starts[0], *ends], costs])
        return np.array([PIECEWISE, 0, 0, len(points), *points.ravel()])
    columns = ["cp2_eur_per_mw2", "cp1_eur_per_mw", "cp0_eur"]
    return np.array([POLYNOMIAL, 0, 0, 3, *poly[columns].sum(skipna=False)], dtype=float)
