"""DC power flow by a masked sum: an operator learns all angles, but hears no bus's own injection.

The angles are linear in the injections. Each bus works out its own share of them, hides that
behind masks that cancel round a ring, and sends it to the operator, who adds the shares up.
"""

from collections.abc import Mapping

import securepf.plugin as pf


class BusInput(pf.Record, frozen=True):
    p: float
    column: pf.Floats  # how every angle moves with this bus's injection
    before: str
    after: str


class Mask(pf.Message, frozen=True):
    values: pf.Floats


class Share(pf.Message, frozen=True):
    angles: pf.Floats


async def bus(me: BusInput, link: pf.Link) -> None:
    """Learns one neighbour's mask. Its two neighbours in the ring could together remove its own."""
    mine = link.random.uniform(-10, 10, len(me.column))
    link.send(me.after, Mask(mine))
    theirs = await link.receive(me.before, Mask)
    link.contribute("operator", Share(me.p * me.column + mine - theirs.values))


async def operator(me: pf.Record, link: pf.Link) -> Share:
    """Learns the sum of the shares, which is the angles."""
    return await link.total(link.peers, Share)


def plan(grid: pf.Grid, settings: pf.Settings) -> list[pf.Party]:
    matrix, _ = pf.dc_inverse(grid.network)
    names = [f"bus:{number}" for number in grid.network.buses]
    inputs, peers = [], {}
    for i, name in enumerate(names):
        before, after = names[i - 1], names[(i + 1) % len(names)]
        inputs.append(BusInput(grid.sbus[i].real, matrix[:, i], before, after))
        peers[name] = [*dict.fromkeys((before, after)), "operator"]
    buses = pf.bus_parties(grid, bus, inputs, peers)
    # The operator declares no rightful output, so all that it learns counts against the protocol.
    return [*buses, pf.Party("operator", operator, pf.Record(), names, sums=True)]


def assemble(grid: pf.Grid, results: Mapping[str, Share]) -> pf.Solution:
    _, idle = pf.dc_inverse(grid.network)
    return pf.dc_solution(grid.network, idle + results["operator"].angles)


MASKED_SUM = pf.Protocol(
    name="masked-sum",
    summary="Buses send masked shares of the DC angles, and an operator adds them up.",
    plan=plan,
    assemble=assemble,
    model="dc",
    accepts=pf.Accepts(sums=True),
)
