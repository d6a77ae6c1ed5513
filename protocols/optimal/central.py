"""The trusted baseline: every bus tells an operator its demand and its costs."""

import numpy as np

from securepf.plugin import (
    Accepts,
    Claims,
    Floats,
    Generators,
    Grid,
    Link,
    Message,
    Network,
    Party,
    Protocol,
    Record,
    Settings,
    bus_parties,
    optimum,
)

from ._family import RIGHTS, Dispatched, Plant, Result, of_buses, plants

OPERATOR = "operator"


class OperatorInput(Record, frozen=True):
    network: Network


class Offer(Message, frozen=True):
    plant: Plant


async def bus(me: Plant, link: Link) -> Result:
    link.send(OPERATOR, Offer(me))
    return Result(await link.receive(OPERATOR, Dispatched))


async def operator(me: OperatorInput, link: Link) -> None:
    """Learns everything. Reveals to each bus its price and its generation."""
    offers = [(await link.receive(peer, Offer)).plant for peer in link.peers]
    load = np.array([offer.demand for offer in offers]) - me.network.shunt.real
    generators = Generators.joined([offer.generators for offer in offers])
    best = optimum(me.network, load, generators)
    for i, peer in enumerate(link.peers):
        link.send(peer, Dispatched(best.price[[i]], best.p[generators.bus == i]))


def everything(grid: Grid) -> Floats:
    units = grid.generators
    return np.concatenate([grid.load.real, units.c1, units.c2, units.p_max])


def plan(grid: Grid, settings: Settings) -> list[Party]:
    buses = bus_parties(grid, bus, plants(grid), [OPERATOR], outputs=RIGHTS)
    names = [party.name for party in buses]
    return [
        *buses,
        Party(OPERATOR, operator, OperatorInput(grid.network), names, learns=everything),
    ]


OPF_CENTRAL = Protocol(
    name="opf-central",
    summary="Every bus sends its demand and its costs to an operator, who solves the DC OPF.",
    problem="dc-opf",
    plan=plan,
    assemble=of_buses,
    accepts=Accepts(several_slacks=True, islands=True),
    claims=Claims(private_from=["bus"]),
)
