"""Each bus tells an operator its load and its costs, and is told its price and its generation.

Test it:  securepf check NAME --plugin NAME.py
Run it:   securepf run NAME case14 --plugin NAME.py --draw 1
"""

from collections.abc import Mapping

import numpy as np

import securepf.plugin as pf


# Step 1. Say what each party knows at the start. Give it no secrets but its own.
class BusInput(pf.Record, frozen=True):
    load: float  # in p.u.
    generators: pf.Generators  # those at this bus, if any


class OperatorInput(pf.Record, frozen=True):
    network: pf.Network


# Step 2. Write your messages. Annotate arrays as pf.Floats, pf.Ints or pf.Complexes.
class Offer(pf.Message, frozen=True):
    load: float
    generators: pf.Generators


class Schedule(pf.Message, frozen=True):
    price: float  # in $/h for 1 p.u.
    p: pf.Floats  # of each generator at the bus


# Step 3. Write what each party does. It reaches the others only through its link.
async def bus(me: BusInput, link: pf.Link) -> Schedule:
    link.send("operator", Offer(me.load, me.generators))
    return await link.receive("operator", Schedule)


async def operator(me: OperatorInput, link: pf.Link) -> None:
    offers = [await link.receive(peer, Offer) for peer in link.peers]
    generators = pf.Generators.joined([offer.generators for offer in offers])
    best = pf.optimum(me.network, np.array([offer.load for offer in offers]), generators)
    for i, peer in enumerate(link.peers):
        link.send(peer, Schedule(best.price[i], best.p[generators.bus == i]))


# Step 4. Deal the grid out to the parties. grid.network is public. grid.load and the costs in
# grid.generators are the secrets. Arrays go by position, and bus numbers are only labels.
def plan(grid: pf.Grid, settings: pf.Settings) -> list[pf.Party]:
    buses = [
        pf.Party(
            name=f"bus:{number}",  # its role is the part before the colon
            program=bus,
            input=BusInput(grid.load[i].real, grid.generators.at([i])),
            peers=["operator"],
            buses=[number],  # whose secrets it holds
            outputs=pf.Outputs(prices=(number,), generation=(number,)),  # its right to learn
        )
        for i, number in enumerate(grid.network.buses.tolist())
    ]
    names = [party.name for party in buses]
    return [*buses, pf.Party("operator", operator, OperatorInput(grid.network), peers=names)]


# Step 5. Make a solution of what the parties returned.
def assemble(grid: pf.Grid, results: Mapping[str, Schedule]) -> pf.Solution:
    schedules = [results[f"bus:{number}"] for number in grid.network.buses]
    p = np.zeros(len(grid.generators))
    for i, schedule in enumerate(schedules):
        p[grid.generators.bus == i] = schedule.p
    return pf.dispatch_solution(grid, p, np.array([schedule.price for schedule in schedules]))


# Step 6. Describe it. accepts=pf.Accepts(meshes=False) would say what it cannot model, and
# claims=pf.Claims(private_from=["operator"]) from whom it keeps the secrets.
PROTOCOL = pf.Protocol(
    name="NAME",
    summary="Each bus tells an operator its load and costs, and is told its price and generation.",
    problem="dispatch",
    plan=plan,
    assemble=assemble,
)
