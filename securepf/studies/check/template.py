"""A DC power flow: each bus tells an operator its injection, and is told its angle.

Test it:  securepf check NAME --plugin NAME.py
Run it:   securepf run NAME case14 --plugin NAME.py --draw 1
"""

from collections.abc import Mapping

import numpy as np

import securepf.plugin as pf


# Step 1. Say what each party knows at the start. Give it no secrets but its own.
class BusInput(pf.Record, frozen=True):
    p: float  # in p.u.


class OperatorInput(pf.Record, frozen=True):
    network: pf.Network


# Step 2. Write your messages. Annotate arrays as pf.Floats, pf.Ints or pf.Complexes.
class Injection(pf.Message, frozen=True):
    p: float


class Angle(pf.Message, frozen=True):
    va: float  # in radians


# Step 3. Write what each party does. It reaches the others only through its link.
async def bus(me: BusInput, link: pf.Link) -> Angle:
    link.send("operator", Injection(me.p))
    return await link.receive("operator", Angle)


async def operator(me: OperatorInput, link: pf.Link) -> None:
    p = [(await link.receive(peer, Injection)).p for peer in link.peers]
    solution = pf.dc_flow(me.network, np.array(p))
    for peer, va in zip(link.peers, np.radians(solution.va_deg), strict=True):
        link.send(peer, Angle(va))


# Step 4. Deal the grid out to the parties. grid.network is public, and grid.sbus has the secrets.
# Arrays go by position. Bus numbers are only labels: they may have gaps, and come in any order.
def plan(grid: pf.Grid, settings: pf.Settings) -> list[pf.Party]:
    buses = pf.bus_parties(  # named bus:1 and so on, and each holds its own bus's secrets
        grid,
        program=bus,
        inputs=[BusInput(p) for p in grid.sbus.real],
        peers=["operator"],  # or pf.neighbours(grid.network)
        outputs=["voltages"],  # each has a right to learn its own
    )
    names = [party.name for party in buses]
    return [*buses, pf.Party("operator", operator, OperatorInput(grid.network), peers=names)]


# Step 5. Make a solution of what the parties returned. For an AC protocol, use pf.ac_solution.
def assemble(grid: pf.Grid, results: Mapping[str, Angle]) -> pf.Solution:
    va = [results[f"bus:{number}"].va for number in grid.network.buses]
    return pf.dc_solution(grid.network, np.array(va))


# Step 6. Describe it. accepts=pf.Accepts(meshes=False) would say what it cannot model, and
# claims=pf.Claims(private_from=["operator"]) from whom it keeps the secrets.
PROTOCOL = pf.Protocol(
    name="NAME",
    summary="Each bus tells an operator its injection, and is told its DC angle.",
    plan=plan,
    assemble=assemble,
    model="dc",  # or "ac"
)
