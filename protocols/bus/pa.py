"""The proposed algorithm (PA) of Si-Kai Tan, Jian-Chun Peng, Ming-Huan Wu and Hui Jiang, "A Bus
Privacy Preserving Decentralized Power Flow Algorithm Considering Neighbor Partial Derivative
Information".

A bus also sends its mismatch f and its own derivatives D, from which its neighbours foresee its
next step. Each neighbour learns every such pair and every voltage. One pair gives away the P and Q
of a PQ bus.
"""

from typing import Literal

from securepf.plugin import PQ, PV, Grid, Link, Message, Party, Protocol

from ._maths import drift, foreseen, linearise, moved, step
from ._party import Bus, Neighbour, iterate
from ._plan import BusInput, BusResult, BusSettings, assemble, forecast, parties


class PaSettings(BusSettings, frozen=True):
    schedule: Literal["latest", "synchronous", "stepped"] = "latest"


class Partials(Message, frozen=True):
    """f and D by rows: P then Q, by angle then magnitude. A PV bus has one entry in each (17)."""

    f: tuple[float, ...]
    d: tuple[float, ...]


async def latest(me: BusInput, link: Link) -> BusResult:
    """(15): just before a bus's turn, each neighbour sends it a fresh f and D."""

    async def serve(bus: Bus, neighbours: list[Neighbour]) -> None:
        for neighbour in neighbours:
            send_partials(bus, [neighbour])
            await bus.hear(neighbour)

    async def sweep(bus: Bus) -> None:
        await serve(bus, bus.earlier)
        if bus.moves:
            bus.announce(await foresee(bus, bus.v, *linearised(bus)))
        await serve(bus, bus.later)

    return await iterate(me, link, sweep)


async def synchronous(me: BusInput, link: Link) -> BusResult:
    """(14): all buses swap f and D, then all move at once."""

    async def sweep(bus: Bus) -> None:
        if bus.moves:
            send_partials(bus, bus.moving)
            bus.announce(await foresee(bus, bus.v, *linearised(bus)))
        await bus.hear(*bus.moving)

    return await iterate(me, link, sweep)


async def stepped(me: BusInput, link: Link) -> BusResult:
    """Not in the paper: a bus first takes its SA step, and its neighbours answer to that."""

    async def serve(bus: Bus, neighbours: list[Neighbour]) -> None:
        for neighbour in neighbours:
            await bus.hear(neighbour)
            send_partials(bus, [neighbour])
            await bus.hear(neighbour)

    async def sweep(bus: Bus) -> None:
        await serve(bus, bus.earlier)
        if bus.moves:
            v, (f, a, m) = bus.v, linearised(bus)
            bus.announce(moved(v, step(me.kind, f, a, m)))
            bus.announce(await foresee(bus, v, f, a, m))
        await serve(bus, bus.later)

    return await iterate(me, link, sweep)


def linearised(bus: Bus) -> tuple[complex, complex, complex]:
    return linearise(bus.me.s, bus.v, bus.me.own, bus.inflow())


def send_partials(bus: Bus, neighbours: list[Neighbour]) -> None:
    if bus.moves:
        bus.link.broadcast([n.name for n in neighbours], partials(bus.me.kind, *linearised(bus)))


def partials(kind: int, f: complex, a: complex, m: complex) -> Partials:
    if kind == PV:
        return Partials((f.real,), (-a.real,))
    return Partials((f.real, f.imag), (-a.real, -m.real, -a.imag, -m.imag))


async def foresee(bus: Bus, v: complex, f: complex, a: complex, m: complex) -> complex:
    """The step from `v` that allows for the steps which the neighbours' f and D imply."""
    inflow_drift = 0j
    for neighbour in bus.moving:
        theirs = await bus.link.receive(neighbour.name, Partials)
        inflow_drift += neighbour.y * drift(neighbour.v, implied_step(theirs))
    return moved(v, step(bus.me.kind, foreseen(f, v, inflow_drift), a, m))


def implied_step(theirs: Partials) -> tuple[float, float]:
    f, d = theirs.f, theirs.d
    if len(f) == 1:
        return step(PV, f[0], -d[0], 0)
    return step(PQ, complex(*f), complex(-d[0], -d[2]), complex(-d[1], -d[3]))


def plan(grid: Grid, settings: PaSettings) -> list[Party]:
    programs = {"latest": latest, "synchronous": synchronous, "stepped": stepped}
    return parties(grid, settings, programs[settings.schedule])


PA = Protocol(
    name="pa",
    summary="As sa, but buses also send mismatches and derivatives (Tan, Peng, Wu, Jiang).",
    plan=plan,
    assemble=assemble,
    settings=PaSettings,
    forecast=lambda grid, settings: forecast(grid, settings, per_link=2),
)
