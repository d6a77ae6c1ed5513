"""Exact economic dispatch in which a bus learns only the price and its own generation.

Two servers bisect on the price. At each trial price, every bus splits its surplus between them, and
they open only the sign of the total:

    the price is above the trial   if the total surplus there is negative                    (1)

Those signs are the bits of the final price, which is everyone's right. In the narrow range that is
left, generation rises by a step that may be large, since a linear cost jumps from one limit to the
other. So each bus takes the same part of its own step, and that part stays in shares:

    p = p(low) + step * shortfall at low / sum of all steps                                  (2)
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

import securepf.plugin as pf

from ._family import RIGHTS, Dispatched, Plant, Result, highest_price, of_buses, plants

SHARING = pf.Sharing()
_ROUNDING = 1e-9  # p.u., of a sum
# Times all nominal limits together: the most surplus of one bus that the shares take, and the least
# that they take of all buses.
_LARGEST, _ROOM = 4, 512
_DOUBLINGS = 60  # in the division. What it leaves of the shortfall is under 2 ** -60 units.
_EXACT_BITS = 54  # of a bus's generation


class MpcSettings(pf.Settings, frozen=True):
    halvings: Annotated[int, Meta(ge=1, le=40)] = 32


class Market(pf.Record, frozen=True):
    """It is public."""

    buses: tuple[str, ...]
    producers: tuple[str, ...]  # those with a generator
    highest: float  # of the prices
    unit: float  # of power in the shares, so that every sum is smaller than 1
    halvings: int


class BusInput(pf.Record, frozen=True):
    plant: Plant
    unit: float
    largest: float
    halvings: int


class Trial(pf.Message, frozen=True):
    price: float


class Cleared(pf.Message, frozen=True):
    low: float
    high: float


async def bus(me: BusInput, link: pf.Link) -> Result:
    units, first = me.plant.generators, SHARING.servers[0]
    for _ in range(me.halvings + 3):
        made = units.supply((await link.receive(first, Trial)).price).sum()
        if not abs(made) + abs(me.plant.demand) < me.largest:  # peers hear of it, so no numbers
            raise pf.DivergenceError(f"the powers of {link.name} are far beyond all generation")
        SHARING.send(link, (made - me.plant.demand) / me.unit)
    end = await link.receive(first, Cleared)
    p, steps = units.supply(end.low), units.supply(end.high) - units.supply(end.low)
    if len(units):
        SHARING.send(link, p.sum() / me.unit)
        SHARING.send(link, steps.sum() / me.unit)
        (made,) = me.unit * await SHARING.receive(link)
        if steps.any():
            p = p + steps * np.clip((made - p.sum()) / steps.sum(), 0, 1)
    return Result(Dispatched(np.array([(end.low + end.high) / 2]), p), me.halvings)


async def clear(market: Market, here: pf.Server) -> None:
    """What each server does. It learns the price."""

    async def surplus_at(price: float) -> pf.Shared:
        if here.first:
            here.link.broadcast(market.buses, Trial(price))
        return (await here.collect(market.buses)).sum()

    low, high = -market.highest, market.highest
    at_low, at_high = await surplus_at(low), await surplus_at(high)
    room = pf.Shared.joined([-at_low, at_high]) + _ROUNDING / market.unit
    if (await here.open(await room.is_negative(integer_bits=0))).any():
        raise pf.DivergenceError("the demand cannot be met at any price in the public range", 0)
    for _ in range(market.halvings):
        middle = (low + high) / 2
        surplus = await surplus_at(middle)
        (is_short,) = await here.open(await surplus.is_negative(integer_bits=0))  # (1)
        low, high = (middle, high) if is_short else (low, middle)
    shortfall = -await surplus_at(low)  # asked anew, so that no step on shares depends on a sign
    if here.first:
        here.link.broadcast(market.buses, Cleared(low, high))
    p, steps = await here.collect(market.producers), await here.collect(market.producers)
    part = await quotient(shortfall, steps.sum())
    await here.hand_out(p + await (steps * part), market.producers, _EXACT_BITS)  # (2)


async def quotient(x: pf.Shared, y: pf.Shared) -> pf.Shared:
    """x / y, for y from 0 to 1, by Goldschmidt's iteration. Each factor doubles a small y, and once
    y is near 1 it squares what is lacking."""
    both = pf.Shared.joined([x, y])
    for _ in range(_DOUBLINGS):
        both = await (both * (2 - both[1]))
    return both[0]


async def server(market: Market, link: pf.Link) -> None:
    await clear(market, pf.Server(SHARING, link))


async def dealer(market: Market, link: pf.Link) -> None:
    """Receives nothing."""
    await clear(market, pf.Dealer(SHARING, link))


def plan(grid: pf.Grid, settings: MpcSettings) -> list[pf.Party]:
    numbers, nominal = grid.network.buses.tolist(), grid.public_generators
    highest = highest_price(grid)
    capacity = float(np.maximum(-nominal.p_min, nominal.p_max).sum() or 1)
    largest = capacity * max(_LARGEST, _ROOM / len(numbers))
    unit = 2 * len(numbers) * largest
    inputs = [BusInput(plant, unit, largest, settings.halvings) for plant in plants(grid)]
    buses = pf.bus_parties(grid, bus, inputs, SHARING.servers, outputs=RIGHTS)
    names = tuple(party.name for party in buses)
    producers = tuple(names[i] for i in np.unique(nominal.bus))
    market = Market(names, producers, highest, unit, settings.halvings)
    price = pf.Outputs(prices=(numbers[0],))
    one, other = SHARING.servers
    return [
        *buses,
        pf.Party(one, server, market, [*names, other, SHARING.dealer], outputs=price),
        pf.Party(other, server, market, [*names, one, SHARING.dealer], outputs=price),
        pf.Party(SHARING.dealer, dealer, market, SHARING.servers, offline=True),
    ]


def messages(grid: pf.Grid, settings: MpcSettings) -> float:
    """For each trial, three for each bus and 34 for the sign. Four for each product."""
    return (3 * len(grid.network) + 34) * (settings.halvings + 4) + 4 * _DOUBLINGS


def seconds(grid: pf.Grid, settings: MpcSettings) -> float:
    return (settings.halvings + 4) * (4e-3 + 6e-5 * len(grid.network))


DISPATCH_MPC = pf.Protocol(
    name="dispatch-mpc",
    summary="Exact dispatch on secret shares: a bus learns only the price and its own generation.",
    problem="dispatch",
    plan=plan,
    assemble=of_buses,
    settings=MpcSettings,
    accepts=pf.Accepts(several_slacks=True, islands=False),
    failure_is_output=True,
    claims=pf.Claims(cost_gap=1e-6, private_from=("bus", "server", "dealer")),
    hints=pf.Hints(forecast=messages, seconds=seconds),
)
