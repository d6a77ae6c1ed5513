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


async def latest(state: Bus, summed: bool) -> None:
    """(15): just before a bus's turn, each neighbour sends it a fresh f and D."""

    async def serve(neighbours: list[Neighbour]) -> None:
        for neighbour in neighbours:
            send_partials(state, [neighbour], summed)
            await state.hear(neighbour)

    await serve(state.earlier)
    if state.moves:
        state.announce(await foresee(state, state.v, linearised(state), summed))
    await serve(state.later)


async def synchronous(state: Bus, summed: bool) -> None:
    """(14): all buses swap f and D, then all move at once."""
    send_partials(state, state.moving, summed)
    v = await foresee(state, state.v, linearised(state), summed) if state.moves else state.v
    await state.together(v)


async def stepped(state: Bus, summed: bool) -> None:
    """Not in the paper: a bus first takes its SA step, and its neighbours answer to that."""

    async def serve(neighbours: list[Neighbour]) -> None:
        for neighbour in neighbours:
            await state.hear(neighbour)
            send_partials(state, [neighbour], summed)
            await state.hear(neighbour)

    await serve(state.earlier)
    if state.moves:
        v, before = state.v, linearised(state)
        state.announce(state.updated(sa_update))
        state.announce(await foresee(state, v, before, summed))
    await serve(state.later)


def linearised(state: Bus) -> tuple[complex, complex, complex]:
    return linearise(state.s, state.v, state.own, state.inflow())


def send_partials(state: Bus, neighbours: list[Neighbour], summed: bool) -> None:
    if not state.moves:
        return
    f, a, m = linearised(state)
    if summed:
        for neighbour in neighbours:
            term = neighbour.back * drift(state.v, step(state.me.kind, f, a, m))
            state.link.contribute(neighbour.name, Drift(term.real, term.imag))
        return
    if state.me.kind == PV:
        message = Partials((f.real,), (-a.real,))
    else:
        message = Partials((f.real, f.imag), (-a.real, -m.real, -a.imag, -m.imag))
    state.link.broadcast([neighbour.name for neighbour in neighbours], message, state.reliable)


async def foresee(
    state: Bus, v: complex, own: tuple[complex, complex, complex], summed: bool
) -> complex:
    """The step from `v` that allows for the steps which the neighbours' f and D imply."""
    (f, a, m), inflow_drift = own, 0j
    if summed and state.moving:
        total = await state.link.total([neighbour.name for neighbour in state.moving], Drift)
        inflow_drift = complex(total.re, total.im)
    elif not summed:
        for neighbour in state.moving:
            theirs = await state.link.receive(neighbour.name, Partials)
            inflow_drift += neighbour.y * drift(neighbour.v, implied_step(theirs))
    return moved(v, step(state.me.kind, foreseen(f, v, inflow_drift), a, m))


def implied_step(theirs: Partials) -> tuple[float, float]:
    f, d = theirs.f, theirs.d
    if len(f) == 1:
        return step(PV, f[0], -d[0], 0)
    return step(PQ, complex(*f), complex(-d[0], -d[2]), complex(-d[1], -d[3]))


def unhindered(state: Bus) -> complex:
    """(15) with no waiting. A neighbour's f and D count once, and not at all if they are lost."""
    (f, a, m), inflow_drift = linearised(state), 0j
    send_partials(state, state.moving, summed=False)
    for neighbour in state.moving:
        if theirs := state.link.latest(neighbour.name, Partials):
            inflow_drift += neighbour.y * drift(neighbour.v, implied_step(theirs))
    return moved(state.v, step(state.me.kind, foreseen(f, state.v, inflow_drift), a, m))


def scheme(schedule: str, summed: bool) -> Scheme:
    sweep = {"latest": latest, "synchronous": synchronous, "stepped": stepped}[schedule]
    return Scheme(partial(sweep, summed=summed), kernel=schedule, unhindered=unhindered)


async def bus(me: BusInput, link: Link, schedule: str) -> BusResult:
    """Learns every iterate of its neighbours' voltages, f and D, and reveals its own."""
    # In turn, a bus needs its inflow anew after each single neighbour's move. The differences of
    # those sums would be that neighbour's voltage, so there voltages are sent as they are.
    own = structs.replace(me, summed=me.summed and schedule == "synchronous")
    return await follow(own, link, scheme(schedule, me.summed))


PA = bus_protocol(
    name="pa",
    summary="As sa, but buses also send mismatches and derivatives (Tan, Peng, Wu, Jiang).",
    choose=lambda s: (partial(bus, schedule=s.schedule), scheme(s.schedule, s.summed)),
    settings=PaSettings,
    forecast=partial(forecast, per_link=2),
)
