"""Economic dispatch by consensus on the price, which two protocols send in different ways.

Each bus i keeps a price, and an estimate of how far generation falls short of the demand. With
weights w between neighbours, and x for both numbers, it repeats

    x = x + the sum over its neighbours j of w_ij (x_j - x_i)                         (1)
    shortfall = shortfall - the rise in its generation p                              (2)
    price = price + step * shortfall                                                  (3)

Here p is what its generators supply at the new price, so (2) and (3) are solved together. That
keeps the iteration stable however steep a supply curve is, even for linear costs.

The estimates always add up to the true shortfall. So once all agree and rest, that is 0, and every
generator that is at no limit has the same marginal cost.
"""

from collections.abc import Awaitable, Callable
from typing import NamedTuple

import numpy as np

from securepf.plugin import Accepts, Claims, Floats, Generators, Grid, Network, Record, remembered

from ._family import (
    Dispatched,
    Plant,
    Result,
    StopVote,
    diameter,
    plants,
    usual_power_and_price,
)

ACCEPTS = Accepts(islands=True, several_slacks=True)
CLAIMS = Claims(cost_gap=1e-4)  # each bus may leave its own small shortfall
_STEP = 0.15  # in usual prices for each usual output


class Node(Record, frozen=True):
    """A bus's input. All but `plant` is public."""

    plant: Plant
    weights: Floats  # of its neighbours
    step: float
    power: float  # a usual output of a generator, and a usual price, at which it starts
    price: float
    diameter: int


class Heard(NamedTuple):
    x: Floats  # the bus's own, with any noise that it added
    pull: Floats  # the sum in (1)
    agreed: list[bool]  # each neighbour's vote


# From the iteration, the bus's price and shortfall, and its vote.
Exchange = Callable[[int, Floats, bool], Awaitable[Heard]]


class SupplyCurve:
    """A bus's, which is straight between its corners. Along it, price + step * generation only
    rises, so that sum fixes a point."""

    def __init__(self, units: Generators, step: float) -> None:
        corners = np.unique([units.marginal_cost(units.p_min), units.marginal_cost(units.p_max)])
        prices = np.repeat(corners if len(units) else [0.0], 2)
        self._p = np.array([units.supply(price) for price in prices])
        # Each corner comes twice, since there a linear cost jumps from one limit to the other.
        jumps = (units.c2 == 0) & (units.c1 == prices[1::2, None])
        self._p[1::2] = np.where(jumps, units.p_max, self._p[1::2])
        self._sums = prices + step * self._p.sum(axis=1)

    def at(self, total: float) -> Floats:
        return np.array([np.interp(total, self._sums, column) for column in self._p.T])


async def iterate(me: Node, exchange: Exchange, tolerance: float, most: int) -> Result:
    units, vote, price = me.plant.generators, StopVote(me.diameter), me.price
    curve, p = SupplyCurve(units, me.step), units.supply(price)
    made = float(p.sum())
    shortfall = me.plant.demand - made
    for iteration in range(1, most + 1):
        x, pull, agreed = await exchange(iteration, np.array([price, shortfall]), vote.agreed)
        price, shortfall = (x + pull).tolist()  # (1)
        if len(units):
            p = curve.at(price + me.step * (shortfall + made))
            before, made = made, float(p.sum())
            shortfall -= made - before  # (2)
        price += me.step * shortfall  # (3)
        residual = max(abs(price - x[0]) / me.price, abs(shortfall) / me.power)
        if vote.passes(agreed, bool(residual < tolerance)):
            return Result(Dispatched(np.array([price]), p), iteration)
    return Result(Dispatched(np.array([price]), p), most, settled=False)


def nodes(grid: Grid) -> list[Node]:
    weights, hops = _weights_and_diameter(grid.network)
    power, price = usual_power_and_price(grid.public_generators)
    public = _STEP * price / power, power, price, hops
    return [
        Node(plant, row[row > 0], *public) for plant, row in zip(plants(grid), weights, strict=True)
    ]


@remembered
def _weights_and_diameter(network: Network) -> tuple[Floats, int]:
    """Metropolis weights."""
    lines, joined = network.branches, np.zeros((len(network), len(network)))
    joined[lines.source, lines.target] = joined[lines.target, lines.source] = 1
    degree = joined.sum(axis=1)
    return joined / (1 + np.maximum.outer(degree, degree)), diameter(joined)


def forecast(grid: Grid, most: int) -> float:
    """Roughly how many times a bus will hear from a neighbour."""
    return 2 * len(grid.network.branches) * min(30 * len(grid.network), most)
