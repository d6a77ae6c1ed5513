"""Economic dispatch among neighbours, who tell each other their price and their shortfall.

After Mo and Murray, a bus may add noise that fades and sums to zero, and so leaves the result as it
is: in iteration k, the difference between decay^k v(k) and the same term of the iteration before,
where each v is Gaussian.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from securepf.plugin import (
    Floats,
    Grid,
    Hints,
    Link,
    Message,
    Party,
    Protocol,
    Record,
    Settings,
    bus_parties,
    neighbours,
)

from ._consensus import ACCEPTS, CLAIMS, Heard, Node, forecast, iterate, nodes
from ._family import RIGHTS, Result, of_buses


class ConsensusSettings(Settings, frozen=True):
    tolerance: Annotated[float, Meta(ge=0, le=1)] = 1e-6  # as a share of a usual output and price
    max_iterations: Annotated[int, Meta(ge=1)] = 50_000
    noise_mw: Annotated[float, Meta(ge=0, le=1e9)] = 0  # the deviation of each v
    decay: Annotated[float, Meta(gt=0, lt=1)] = 0.9


class BusInput(Record, frozen=True):
    node: Node
    noise: float  # in p.u.
    settings: ConsensusSettings


class Estimates(Message, frozen=True):
    price: float
    shortfall: float
    agreed: bool


async def bus(me: BusInput, link: Link) -> Result:
    node, settings = me.node, me.settings
    deviations = me.noise * np.array([node.price / node.power, 1])
    added = np.zeros(2)  # the sum of all its noise so far

    async def exchange(iteration: int, x: Floats, agreed: bool) -> Heard:
        nonlocal added
        if me.noise:
            total = settings.decay ** (iteration - 1) * deviations * link.random.normal(0, 1, 2)
            x, added = x + total - added, total
        link.broadcast(link.peers, Estimates(float(x[0]), float(x[1]), agreed))
        heard = [await link.receive(peer, Estimates) for peer in link.peers]
        theirs = np.array([(one.price, one.shortfall) for one in heard]).reshape(-1, 2)
        return Heard(x, node.weights @ (theirs - x), [one.agreed for one in heard])

    return await iterate(node, exchange, settings.tolerance, settings.max_iterations)


def plan(grid: Grid, settings: ConsensusSettings) -> list[Party]:
    noise = settings.noise_mw / grid.network.base_mva
    inputs = [BusInput(node, noise, settings) for node in nodes(grid)]
    return bus_parties(grid, bus, inputs, neighbours(grid.network), outputs=RIGHTS)


DISPATCH_CONSENSUS = Protocol(
    name="dispatch-consensus",
    summary="Neighbours average a price and an estimate of the shortfall, with noise if asked.",
    problem="dispatch",
    plan=plan,
    assemble=of_buses,
    settings=ConsensusSettings,
    accepts=ACCEPTS,
    claims=CLAIMS,
    hints=Hints(forecast=lambda grid, settings: forecast(grid, settings.max_iterations)),
)
