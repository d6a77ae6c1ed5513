"""Each bus tells an operator its load and its costs, and is told its price and its generation.

Test it:  securepf check NAME --plugin NAME.py
Run it:   securepf run NAME case14 --plugin NAME.py --draw 1 --set noise_mw=2
"""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from msgspec import Meta

import securepf.plugin as pf


# What --set may change, and an experiment may sweep.
class Settings(pf.Settings, frozen=True):
    noise_mw: Annotated[float, Meta(ge=0)] = 0.0  # the scale of the Laplace noise on each load


# Step 1. Say what each party knows at the start. Give it no secrets but its own.
class BusInput(pf.Record, frozen=True):
    load: float  # in p.u.
    generators: pf.Generators  # those at this bus, if any
    noise: float  # in p.u.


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
    noise = float(link.random.laplace(0, me.noise))  # take all randomness from link.random
    link.send("operator", Offer(me.load + noise, me.generators))
    return await link.receive("operator", Schedule)


async def operator(me: OperatorInput, link: pf.Link) -> None:
    offers = [await link.receive(peer, Offer) for peer in link.peers]
    generators = pf.Generators.joined([offer.generators for offer in offers])
    best = pf.optimum(me.network, np.array([offer.load for offer in offers]), generators)
    for i, peer in enumerate(link.peers):
        link.send(peer, Schedule(best.price[i], best.p[generators.bus == i]))


# Step 4. Deal the grid out to the parties. grid.network is public. grid.load and the costs in
# grid.generators are the secrets. Arrays go by position, and bus numbers are only labels.
def plan(grid: pf.Grid, settings: Settings) -> list[pf.Party]:
    noise = settings.noise_mw / grid.network.base_mva
    inputs = [BusInput(p, grid.generators.at([i]), noise) for i, p in enumerate(grid.load.real)]
    buses = pf.bus_parties(  # named bus:1 and so on, and each holds its own bus's secrets
        grid,
        program=bus,
        inputs=inputs,
        peers=["operator"],  # or pf.neighbours(grid.network)
        outputs=["prices", "generation"],  # each has a right to learn its own
    )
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
    settings=Settings,
)
