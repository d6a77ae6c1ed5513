"""What these protocols share: a bus's secrets, its result, and a vote on when to stop."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.sparse import csgraph

from securepf.plugin import (
    Floats,
    Generators,
    Grid,
    InputError,
    Message,
    Record,
    Solution,
    dispatch_solution,
)

RIGHTS = ("prices", "generation")  # of a bus, to its own
_WIDER = 8  # times the highest nominal marginal cost: the range of prices, on either side of 0


class Plant(Record, frozen=True):
    """A bus's secrets."""

    demand: float  # its load, and what its shunt takes
    generators: Generators


class Dispatched(Message, frozen=True):
    """What a bus, or an area, has a right to learn."""

    price: Floats  # of each of its buses
    p: Floats  # of each of its generators


class Result(Record, frozen=True):
    dispatched: Dispatched
    iterations: int = 1
    settled: bool = True


def bus_name(number: int) -> str:
    return f"bus:{number}"


def plants(grid: Grid) -> list[Plant]:
    demands, units = grid.load.real + grid.network.shunt.real, grid.generators
    return [Plant(demand, units.at([i])) for i, demand in enumerate(demands.tolist())]


def assembled(grid: Grid, results: Mapping[str, Result], owner: Sequence[str]) -> Solution:
    """`owner` names the party of each bus."""
    owners = np.array(owner)
    price, p = np.zeros(len(grid.network)), np.zeros(len(grid.generators))
    own = [results[name] for name in dict.fromkeys(owner)]
    for name, result in zip(dict.fromkeys(owner), own, strict=True):
        price[owners == name] = result.dispatched.price
        p[owners[grid.generators.bus] == name] = result.dispatched.p
    iterations = max(result.iterations for result in own)
    settled = all(result.settled for result in own)
    failure = None if settled else f"it had not settled after {iterations} iterations"
    return dispatch_solution(grid, p, price, iterations, failure)


def of_buses(grid: Grid, results: Mapping[str, Result]) -> Solution:
    return assembled(grid, results, [bus_name(number) for number in grid.network.buses])


def highest_price(grid: Grid) -> float:
    """A public bound on the size of the price, for a bisection."""
    nominal = grid.public_generators
    if not nominal.limited.all():
        number = grid.network.buses[nominal.bus[~nominal.limited][0]]
        raise InputError(f"bisection needs a range of prices, and so limits at bus {number}")
    marginal = np.abs([nominal.marginal_cost(nominal.p_min), nominal.marginal_cost(nominal.p_max)])
    return _WIDER * float(marginal.max() or 1)


def diameter(adjacency: Floats) -> int:
    hops = csgraph.shortest_path(adjacency, directed=False, unweighted=True)
    return max(int(hops[np.isfinite(hops)].max()), 1)


class StopVote:
    """Lets neighbours stop in the same iteration, with no coordinator.

    Each party votes on whether it has settled. Its messages carry `agreed`, the vote of all that it
    has heard from. After as many iterations as the network's diameter, everyone has the same
    answer, and they either stop or vote again.
    """

    def __init__(self, diameter: int) -> None:
        self._diameter, self._heard = diameter, 0
        self.agreed = False

    def passes(self, neighbours: Sequence[bool], settled: bool) -> bool:
        """Call once in each iteration, with the `agreed` that each neighbour sent."""
        self.agreed &= all(neighbours)
        self._heard += 1
        if self._heard % self._diameter:
            return False
        if self.agreed:
            return True
        self.agreed = settled
        return False


def usual_power_and_price(nominal: Generators) -> tuple[float, float]:
    """Public scales, from which step sizes follow: a generator's capacity, and its marginal cost at
    half of that. Each is the median."""
    ranges = nominal.p_max - nominal.p_min
    known = ranges[(ranges > 0) & nominal.limited]
    power = float(np.median(known)) if known.size else 1.0
    least = np.where(nominal.limited, nominal.p_min, np.maximum(nominal.p_min, 0))
    marginal = np.abs(nominal.marginal_cost(least + np.minimum(ranges, power) / 2))
    return power, float(np.median(marginal[marginal > 0])) if marginal.any() else 1.0
