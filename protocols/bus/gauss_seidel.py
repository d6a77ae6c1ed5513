"""The Gauss-Seidel method among buses: the baseline of Tan, Peng, Wu and Jiang.

In its turn, each bus solves its own current balance for its voltage, and sends that as a Voltage.
"""

from securepf.plugin import PV, Link

from ._bus import Bus, inverse, magnitude, power
from ._family import bus_protocol
from ._meeting import meet_neighbours
from ._records import BusInput, BusResult
from ._scheme import Kernel, Scheme


def update(kind: int, s: complex, v: complex, own: complex, inflow: complex) -> complex:
    """v = (conj(s / v) - inflow) / Y_ii. A PV bus takes its present Q, and keeps |v|."""
    if kind == PV:
        s = complex(s.real, power(v, own, inflow).imag)
    new = ((s * inverse(v)).conjugate() - inflow) * inverse(own)
    return new * (magnitude(v) / magnitude(new)) if kind == PV else new


async def sweep(here: Bus) -> None:
    """One bus after another, each on the newest voltages."""
    await here.hear(here.earlier)
    here.move(update)
    await here.hear(here.later)


async def bus(me: BusInput, link: Link) -> BusResult:
    """Learns every iterate of its neighbours' voltages, and reveals its own."""
    with await meet_neighbours(me, link) as here:
        while not await here.settled():
            await sweep(here)
    return here.result()


GAUSS_SEIDEL = bus_protocol(
    name="gauss-seidel",
    summary="Buses solve their own current balance in turn and send their voltages.",
    choose=lambda settings: (bus, Scheme(sweep, Kernel(update, in_turn=True))),
)
