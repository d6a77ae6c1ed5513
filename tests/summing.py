"""A secure sum, which is no power flow: a server learns the total load under pairwise masks."""

from dataclasses import replace
from functools import partial

import securepf.plugin as pf


class Demand(pf.Record, frozen=True):
    p: float
    after: str  # the next bus in a ring
    before: str


class Mask(pf.Message, frozen=True):
    value: pf.Residues


class Masked(pf.Message, frozen=True):
    value: pf.Residues


async def bus(me, link, masks=True):
    mask = link.random.residues(1)
    link.send(me.after, Mask(mask))
    theirs = (await link.receive(me.before, Mask)).value
    value = pf.Residues.encode([me.p])
    link.send("server", Masked(value + mask - theirs if masks else value))


async def server(me, link):
    first, *others = [(await link.receive(peer, Masked)).value for peer in link.peers]
    return sum(others, first).decode()


def total_load(grid):
    return grid.load.real.sum(keepdims=True)


def plan(grid, settings, bus=bus, server=server, learns=total_load):
    numbers = grid.network.buses.tolist()
    names = [f"bus:{number}" for number in numbers]
    parties = []
    for i, number in enumerate(numbers):
        ring = names[(i + 1) % len(names)], names[i - 1]
        demand = Demand(float(grid.load[i].real), *ring)
        parties.append(pf.Party(names[i], bus, demand, [*ring, "server"], buses=[number]))
    return [*parties, pf.Party("server", server, pf.Record(), names, learns=learns)]


SUM = pf.Protocol(
    name="secure-sum",
    summary="The total load, under pairwise masks.",
    plan=plan,
    secrets=("load",),
    claims=pf.Claims(private_from=("server", "bus")),
)


def variant(**changes):
    return replace(SUM, name="other-sum", plan=partial(plan, **changes))


async def careless(me, link):
    await bus(me, link, masks=False)


def returning(value):
    async def wrong(me, link):
        total = await server(me, link)
        return value(total) if callable(value) else value

    return variant(server=wrong)
