"""The Gauss-Seidel method among buses: the baseline of Tan, Peng, Wu and Jiang.

In its turn, each bus solves its own current balance for its voltage.
"""

from securepf.plugin import Link

from ._bus import Bus
from ._family import bus_protocol, follow
from ._maths import gs_update
from ._party import Scheme
from ._records import BusInput, BusResult


async def sweep(state: Bus) -> None:
    """One bus after another, each on the newest voltages."""
    await state.in_turn(gs_update)


_SCHEME = Scheme(sweep, kernel="gs", unhindered=lambda state: state.updated(gs_update))


async def bus(me: BusInput, link: Link) -> BusResult:
    """Learns every iterate of its neighbours' voltages, and reveals its own."""
    return await follow(me, link, _SCHEME)


GAUSS_SEIDEL = bus_protocol(
    name="gauss-seidel",
    summary="Buses solve their own current balance in turn and send their voltages.",
    choose=lambda settings: (bus, _SCHEME),
)
