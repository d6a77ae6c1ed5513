"""The simple algorithm (SA) of Si-Kai Tan, Jian-Chun Peng, Ming-Huan Wu and Hui Jiang, "A Bus
Privacy Preserving Decentralized Power Flow Algorithm Considering Neighbor Partial Derivative
Information".

In its turn, each bus takes a Newton step on its own two equations (12), and sends its Voltage.

    f       the bus's mismatch: specified minus computed power (3)
    a, m    the derivatives of its computed power by its own angle and magnitude: D = -[a m] (6)
"""

import cmath

from securepf.plugin import PV, Link

from ._bus import Bus, magnitude
from ._family import bus_protocol
from ._meeting import meet_neighbours
from ._papers import TAN
from ._records import BusInput, BusResult
from ._scheme import Kernel, Scheme


def linearise(
    s: complex, v: complex, own: complex, inflow: complex
) -> tuple[complex, complex, complex]:
    """f, a and m."""
    vm = magnitude(v)
    across = v * inflow.conjugate()
    at_home = vm * vm * own.conjugate()
    return s - at_home - across, 1j * across, (2 * at_home + across) * (1 / vm)


def step(kind: int, f: complex, a: complex, m: complex) -> tuple[float, float]:
    """-inv(D) f: the change of angle and magnitude that would clear the mismatch (12), (17)."""
    if kind == PV:
        return f.real / a.real, 0.0
    determinant = a.real * m.imag - a.imag * m.real
    angle = (f.real * m.imag - f.imag * m.real) / determinant
    return angle, (a.real * f.imag - a.imag * f.real) / determinant


def moved(v: complex, change: tuple[float, float]) -> complex:
    return v * cmath.rect(1 + change[1] / magnitude(v), change[0])


def update(kind: int, s: complex, v: complex, own: complex, inflow: complex) -> complex:
    """(12). The compiled engine calls this too."""
    f, a, m = linearise(s, v, own, inflow)
    return moved(v, step(kind, f, a, m))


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


KERNEL = Kernel(update, in_turn=True, calls=(linearise, step, moved))

SA = bus_protocol(
    name="sa",
    bibtex=TAN,
    summary="Buses take Newton steps in turn and send their voltages (Tan, Peng, Wu, Jiang).",
    choose=lambda settings: (bus, Scheme(sweep, KERNEL)),
)
