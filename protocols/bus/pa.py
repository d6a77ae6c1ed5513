"""The proposed algorithm (PA) of Si-Kai Tan, Jian-Chun Peng, Ming-Huan Wu and Hui Jiang, "A Bus
Privacy Preserving Decentralized Power Flow Algorithm Considering Neighbor Partial Derivative
Information".

A bus also sends its mismatch f and its own derivatives D, from which its neighbours foresee its
next step. Each neighbour learns every such pair and every voltage. One pair gives away the P and Q
of a PQ bus.
"""

from functools import partial
from typing import Literal

from msgspec import structs

from securepf.plugin import PQ, PV, Link, Message

from ._bus import Bus, Neighbour
from ._family import bus_protocol, follow
from ._maths import drift, foreseen, linearise, moved, sa_update, step
from ._party import Scheme
from ._plan import forecast
from ._records import BusInput, BusResult, BusSettings


class PaSettings(BusSettings, frozen=True):
    schedule: Literal["latest", "synchronous", "stepped"] = "latest"


class Partials(Message, frozen=True):
    """f and D by rows: P then Q, by angle then magnitude. A PV bus has one entry in each (17)."""

    f: tuple[float, ...]
    d: tuple[float, ...]


class Drift(Message, frozen=True):
    """With `summed`, in place of Partials: what the sender's next step adds to Y_ij v_j."""

    re: float
    im: float


async def latest(bus: Bus, summed: bool = False) -> None:
    """(15): just before a bus's turn, each neighbour sends it a fresh f and D."""

    async def serve(neighbours: list[Neighbour]) -> None:
        for neighbour in neighbours:
            send_partials(bus, [neighbour], summed)
            await bus.hear(neighbour)

    await serve(bus.earlier)
    if bus.moves:
        bus.announce(await foresee(bus, bus.v, linearised(bus), summed))
    await serve(bus.later)


async def synchronous(bus: Bus, summed: bool = False) -> None:
    """(14): all buses swap f and D, then all move at once."""
    send_partials(bus, bus.moving, summed)
    await bus.together(await foresee(bus, bus.v, linearised(bus), summed) if bus.moves else bus.v)


async def stepped(bus: Bus, summed: bool = False) -> None:
    """Not in the paper: a bus first takes its SA step, and its neighbours answer to that."""

    async def serve(neighbours: list[Neighbour]) -> None:
        for neighbour in neighbours:
            await bus.hear(neighbour)
            send_partials(bus, [neighbour], summed)
            await bus.hear(neighbour)

    await serve(bus.earlier)
    if bus.moves:
        v, before = bus.v, linearised(bus)
        bus.announce(bus.updated(sa_update))
        bus.announce(await foresee(bus, v, before, summed))
    await serve(bus.later)


def linearised(bus: Bus) -> tuple[complex, complex, complex]:
    return linearise(bus.s, bus.v, bus.own, bus.inflow())


def send_partials(bus: Bus, neighbours: list[Neighbour], summed: bool) -> None:
    if not bus.moves:
        return
    f, a, m = linearised(bus)
    if summed:
        for neighbour in neighbours:
            term = neighbour.back * drift(bus.v, step(bus.me.kind, f, a, m))
            bus.link.contribute(neighbour.name, Drift(term.real, term.imag))
        return
    if bus.me.kind == PV:
        message = Partials((f.real,), (-a.real,))
    else:
        message = Partials((f.real, f.imag), (-a.real, -m.real, -a.imag, -m.imag))
    bus.link.broadcast([neighbour.name for neighbour in neighbours], message, bus.reliable)


async def foresee(
    bus: Bus, v: complex, own: tuple[complex, complex, complex], summed: bool
) -> complex:
    """The step from `v` that allows for the steps which the neighbours' f and D imply."""
    (f, a, m), inflow_drift = own, 0j
    if summed and bus.moving:
        total = await bus.link.total([neighbour.name for neighbour in bus.moving], Drift)
        inflow_drift = complex(total.re, total.im)
    elif not summed:
        for neighbour in bus.moving:
            theirs = await bus.link.receive(neighbour.name, Partials)
            inflow_drift += neighbour.y * drift(neighbour.v, implied_step(theirs))
    return moved(v, step(bus.me.kind, foreseen(f, v, inflow_drift), a, m))


def implied_step(theirs: Partials) -> tuple[float, float]:
    f, d = theirs.f, theirs.d
    if len(f) == 1:
        return step(PV, f[0], -d[0], 0)
    return step(PQ, complex(*f), complex(-d[0], -d[2]), complex(-d[1], -d[3]))


def unhindered(bus: Bus) -> complex:
    """(15) with no waiting. A neighbour's f and D count once, and not at all if they are lost."""
    (f, a, m), inflow_drift = linearised(bus), 0j
    send_partials(bus, bus.moving, summed=False)
    for neighbour in bus.moving:
        if theirs := bus.link.latest(neighbour.name, Partials):
            inflow_drift += neighbour.y * drift(neighbour.v, implied_step(theirs))
    return moved(bus.v, step(bus.me.kind, foreseen(f, bus.v, inflow_drift), a, m))


def scheme(schedule: str, summed: bool) -> Scheme:
    sweep = {"latest": latest, "synchronous": synchronous, "stepped": stepped}[schedule]
    return Scheme(partial(sweep, summed=summed), schedule, unhindered)


async def party(me: BusInput, link: Link, schedule: str) -> BusResult:
    # In turn, a bus needs its inflow anew after each single neighbour's move. The differences of
    # those sums would be that neighbour's voltage, so there voltages are sent as they are.
    own = structs.replace(me, summed=me.summed and schedule == "synchronous")
    return await follow(own, link, scheme(schedule, me.summed))


PA = bus_protocol(
    "pa",
    "As sa, but buses also send mismatches and derivatives (Tan, Peng, Wu, Jiang).",
    lambda s: (partial(party, schedule=s.schedule), scheme(s.schedule, s.summed)),
    settings=PaSettings,
    forecast=partial(forecast, per_link=2),
)
