"""The simple algorithm (SA) of Si-Kai Tan, Jian-Chun Peng, Ming-Huan Wu and Hui Jiang, "A Bus
Privacy Preserving Decentralized Power Flow Algorithm Considering Neighbor Partial Derivative
Information".

In its turn, each bus takes a Newton step on its own two equations (12).
"""

from securepf.plugin import Link

from ._bus import Bus
from ._family import bus_protocol, follow
from ._maths import sa_update
from ._party import Scheme
from ._records import BusInput, BusResult


async def sweep(state: Bus) -> None:
    """(12), one bus after another."""
    await state.in_turn(sa_update)


_SCHEME = Scheme(sweep, kernel="sa", unhindered=lambda state: state.updated(sa_update))


async def bus(me: BusInput, link: Link) -> BusResult:
    """Learns every iterate of its neighbours' voltages, and reveals its own."""
    return await follow(me, link, _SCHEME)


SA = bus_protocol(
    name="sa",
    summary="Buses take Newton steps in turn and send their voltages (Tan, Peng, Wu, Jiang).",
    choose=lambda settings: (bus, _SCHEME),
)
