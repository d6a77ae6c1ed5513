"""The Gauss-Seidel method among buses: the baseline of Tan, Peng, Wu and Jiang.

In its turn, each bus solves its own current balance for its voltage.
"""

from securepf.plugin import Link

from ._family import bus_protocol, follow
from ._maths import gs_update
from ._party import Scheme
from ._records import BusInput, BusResult

_SCHEME = Scheme(
    lambda state: state.in_turn(gs_update), "gs", lambda state: state.updated(gs_update)
)


async def bus(me: BusInput, link: Link) -> BusResult:
    """Learns every iterate of its neighbours' voltages, and reveals its own."""
    return await follow(me, link, _SCHEME)


GAUSS_SEIDEL = bus_protocol(
    "gauss-seidel",
    "Buses solve their own current balance in turn and send their voltages.",
    lambda settings: (bus, _SCHEME),
)
