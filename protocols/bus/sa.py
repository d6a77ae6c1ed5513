"""The simple algorithm (SA) of Si-Kai Tan, Jian-Chun Peng, Ming-Huan Wu and Hui Jiang, "A Bus
Privacy Preserving Decentralized Power Flow Algorithm Considering Neighbor Partial Derivative
Information".

In its turn, each bus takes a Newton step on its own two equations (12).
"""

from securepf.plugin import Link, Protocol

from ._maths import sa_update
from ._party import in_turn, iterate
from ._plan import BusInput, BusResult, BusSettings, assemble, forecast, parties


async def bus(me: BusInput, link: Link) -> BusResult:
    """Learns every iterate of its neighbours' voltages, and reveals its own."""
    return await iterate(me, link, lambda state: in_turn(state, sa_update))


SA = Protocol(
    name="sa",
    summary="Buses take Newton steps in turn and send their voltages (Tan, Peng, Wu, Jiang).",
    plan=lambda grid, settings: parties(grid, settings, bus),
    assemble=assemble,
    settings=BusSettings,
    forecast=forecast,
)
