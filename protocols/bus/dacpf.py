"""The distributed linearised AC power flow (D-ACPF) of Hajir Pourbabak, Adetokunbo Ajao, Tao Chen
and Wencong Su, "Fully distributed AC power flow (ACPF) algorithm for distribution systems".

Each bus solves its two linearised equations (22) and (23), and all move at once. With the state
z = V + j delta, those two are the parts of one complex equation. The run stops on a small step,
which is not a small error.
"""

import math
from functools import partial
from typing import Annotated

from msgspec import Meta

from securepf.plugin import PV, Claims, Link, Message, lacpf_solution

from ._bus import HIGHEST, LOWEST, Bus, Form, inverse
from ._family import assemble, bus_protocol
from ._meeting import meet_neighbours
from ._papers import POURBABAK
from ._records import BusInput, BusResult, BusSettings
from ._scheme import Kernel, Scheme


class DacpfSettings(BusSettings, frozen=True):
    tolerance: Annotated[float, Meta(ge=0, le=1)] = 1e-6  # of a step in voltage, not of a power


class Polar(Message, frozen=True):
    vm: float
    va: float


def constants(me: BusInput) -> tuple[complex, complex]:
    """s is the injection beyond the shunt, and own is G_k + j B_k (24)."""
    series = -sum((line.y for line in me.lines), 0j)
    return me.s - (me.own - series).conjugate(), series


def update(kind: int, s: complex, v: complex, own: complex, inflow: complex) -> complex:
    """(27) and (28). The paper has no PV rule: such a bus holds V and solves (22) for delta."""
    if kind == PV:
        return complex(v.real, (own.real * v.real + inflow.real - s.real) / own.imag)
    return (s.conjugate() - inflow) * inverse(own)


def step_size(
    kind: int, s: complex, v: complex, own: complex, inflow: complex, before: complex
) -> float:
    return max(abs(v.real - before.real), abs(v.imag - before.imag))


def astray(v: complex, neighbour: complex, turn: float) -> bool:
    return not (LOWEST < v.real < HIGHEST and abs(v.imag - neighbour.imag - turn) < math.pi)


FORM = Form(Polar, complex, lambda z: (z.real, z.imag), constants, step_size, astray, update)


async def sweep(here: Bus) -> None:
    """All buses at once, each on the voltages of the iteration before."""
    here.move(update)
    await here.hear(here.moving)


async def bus(me: BusInput, link: Link) -> BusResult:
    """Learns every iterate of its neighbours' voltages, and reveals its own."""
    with await meet_neighbours(me, link, FORM) as here:
        while not await here.settled():
            await sweep(here)
    return here.result()


DACPF = bus_protocol(
    name="dacpf",
    bibtex=POURBABAK,
    summary=(
        "Buses solve linearised AC equations and send their voltages (Pourbabak, Ajao, Chen, Su)."
    ),
    choose=lambda settings: (bus, Scheme(sweep, Kernel(update, in_turn=False), FORM)),
    assemble=partial(assemble, solution=lacpf_solution),
    settings=DacpfSettings,
    model="lacpf",
    per_link=2,
    claims=Claims(error_vm_pu=5e-5, error_va_deg=5e-3),  # since it stops on a small step
)
