"""Economic dispatch by bisection on the price, with masked sums.

A server names a price. Each bus works out its surplus at that price, and hides it under masks that
cancel round a ring of the buses. So the server learns only the total, and halves the range in which
that is 0. Those totals are points of the supply curve, which is more than it has a right to.
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from securepf.plugin import (
    Accepts,
    DivergenceError,
    Grid,
    Hints,
    Link,
    Message,
    Outputs,
    Party,
    Protocol,
    Record,
    Residues,
    Settings,
    bus_parties,
)

from ._family import RIGHTS, Dispatched, Plant, Result, bus_name, highest_price, of_buses, plants

SERVER = "server"
_ROUNDING = 1e-9  # p.u., of a sum


class BisectionSettings(Settings, frozen=True):
    halvings: Annotated[int, Meta(ge=1, le=48)] = 28


class BusInput(Record, frozen=True):
    plant: Plant
    before: str  # its neighbours in the ring
    after: str
    halvings: int


class ServerInput(Record, frozen=True):
    highest: float  # of the prices
    halvings: int


class Mask(Message, frozen=True):
    values: Residues  # one for each trial


class Trial(Message, frozen=True):
    price: float


class Surplus(Message, frozen=True):
    masked: Residues


class Cleared(Message, frozen=True):
    """The price is this share of the way from `low` to `high`, and so is each generator's output.
    That also shares out what generators with equal linear costs make."""

    low: float
    high: float
    share: float


async def bus(me: BusInput, link: Link) -> Result:
    units, trials = me.plant.generators, me.halvings + 2
    mask = link.random.residues(trials)
    link.send(me.after, Mask(mask))
    mask -= (await link.receive(me.before, Mask)).values
    for k in range(trials):
        price = (await link.receive(SERVER, Trial)).price
        surplus = units.supply(price).sum() - me.plant.demand
        link.send(SERVER, Surplus(Residues.encode([surplus]) + mask[k]))
    end = await link.receive(SERVER, Cleared)
    price = end.low + end.share * (end.high - end.low)
    p = units.supply(end.low) + end.share * (units.supply(end.high) - units.supply(end.low))
    return Result(Dispatched(np.array([price]), p), me.halvings)


async def server(me: ServerInput, link: Link) -> None:
    async def surplus_at(price: float) -> float:
        link.broadcast(link.peers, Trial(price))
        first, *others = [(await link.receive(peer, Surplus)).masked for peer in link.peers]
        return float(sum(others, first).decode()[0])

    low, high = -me.highest, me.highest
    at_low, at_high = await surplus_at(low), await surplus_at(high)
    if not at_low - _ROUNDING <= 0 <= at_high + _ROUNDING:
        raise DivergenceError("no price within the public range meets the demand", 0)
    for _ in range(me.halvings):
        middle = (low + high) / 2
        if (found := await surplus_at(middle)) < 0:
            low, at_low = middle, found
        else:
            high, at_high = middle, found
    share = float(np.clip(at_low / (at_low - at_high), 0, 1)) if at_low < at_high else 0.0
    link.broadcast(link.peers, Cleared(low, high, share))


def plan(grid: Grid, settings: BisectionSettings) -> list[Party]:
    numbers = grid.network.buses.tolist()
    names = list(map(bus_name, numbers))
    inputs, peers = [], {}
    for i, plant in enumerate(plants(grid)):
        before, after = names[i - 1], names[(i + 1) % len(names)]
        inputs.append(BusInput(plant, before, after, settings.halvings))
        peers[names[i]] = [*dict.fromkeys((before, after)), SERVER]
    me_server = ServerInput(highest_price(grid), settings.halvings)
    return [
        *bus_parties(grid, bus, inputs, peers, outputs=RIGHTS),
        Party(SERVER, server, me_server, names, outputs=Outputs(prices=(numbers[0],))),
    ]


DISPATCH_SUM = Protocol(
    name="dispatch-sum",
    summary="A server bisects on the price, and learns only masked sums of the buses' surpluses.",
    problem="dispatch",
    plan=plan,
    assemble=of_buses,
    settings=BisectionSettings,
    accepts=Accepts(several_slacks=True, islands=False, least_buses=2),
    hints=Hints(forecast=lambda grid, settings: 2 * len(grid.network) * (settings.halvings + 3)),
)
