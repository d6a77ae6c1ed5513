"""The proposed algorithm (PA) of Si-Kai Tan, Jian-Chun Peng, Ming-Huan Wu and Hui Jiang, "A Bus
Privacy Preserving Decentralized Power Flow Algorithm Considering Neighbor Partial Derivative
Information".

A bus also sends its mismatch f and its own derivatives D, from which its neighbours foresee its
next step. Each neighbour learns every such pair and every voltage. One pair gives away the P and Q
of a PQ bus. The symbols, and the step that a bus takes alone, are in `sa`.
"""

from collections.abc import Sequence
from functools import partial

from msgspec import structs

from securepf.plugin import PQ, PV, Link, Message

from . import sa
from ._bus import Bus, Neighbour, magnitude
from ._family import bus_protocol
from ._meeting import meet_neighbours
from ._papers import TAN
from ._records import BusInput, BusResult, BusSettings
from ._scheme import ForesightKernel, Schedule, Scheme
from .sa import linearise, moved, step


class PaSettings(BusSettings, frozen=True):
    schedule: Schedule = "latest"


class Partials(Message, frozen=True):
    """f and D by rows: P then Q, by angle then magnitude. A PV bus has one entry in each (17)."""

    f: tuple[float, ...]
    d: tuple[float, ...]


class Drift(Message, frozen=True):
    """With `summed`, in place of Partials: what the sender's next step adds to Y_ij v_j."""

    re: float
    im: float


def drift(v: complex, change: tuple[float, float]) -> complex:
    """`moved(v, change) - v`, to first order."""
    return v * complex(change[1] / magnitude(v), change[0])


def foreseen(f: complex, v: complex, inflow_drift: complex) -> complex:
    """The mismatch once the neighbours have taken their steps: the bracket of (14) and (15)."""
    return f - v * inflow_drift.conjugate()


def implied_step(theirs: Partials) -> tuple[float, float]:
    f, d = theirs.f, theirs.d
    if len(f) == 1:
        return step(PV, f[0], -d[0], 0)
    return step(PQ, complex(*f), complex(-d[0], -d[2]), complex(-d[1], -d[3]))


def send_partials(here: Bus, neighbours: Sequence[Neighbour], summed: bool) -> None:
    if not here.moves:
        return
    f, a, m = linearise(here.s, here.v, here.own, here.inflow())
    if summed:
        for neighbour in neighbours:
            term = neighbour.back * drift(here.v, step(here.kind, f, a, m))
            here.link.contribute(neighbour.name, Drift(term.real, term.imag))
        return
    if here.kind == PV:
        message = Partials((f.real,), (-a.real,))
    else:
        message = Partials((f.real, f.imag), (-a.real, -m.real, -a.imag, -m.imag))
    here.link.broadcast([neighbour.name for neighbour in neighbours], message, here.reliable)


async def move_with_foresight(here: Bus, summed: bool, stepped: bool = False) -> None:
    """The step that allows for those which the neighbours' f and D imply."""
    if not here.moves:
        return
    v, link, ahead = here.v, here.link, 0j
    f, a, m = linearise(here.s, v, here.own, here.inflow())
    if stepped:
        here.move(sa.update)
    if summed and here.moving:
        total = await link.total([neighbour.name for neighbour in here.moving], Drift)
        ahead = complex(total.re, total.im)
    for n in () if summed else here.moving:
        # Without waiting, a neighbour's f and D count once, and not at all if they are lost.
        theirs = (
            await link.receive(n.name, Partials) if here.reliable else link.latest(n.name, Partials)
        )
        if theirs:
            ahead += n.y * drift(n.v, implied_step(theirs))
    here.announce(moved(v, step(here.kind, foreseen(f, v, ahead), a, m)))


async def synchronous(here: Bus, summed: bool) -> None:
    """(14): all buses swap f and D, then all move at once."""
    send_partials(here, here.moving, summed)
    await move_with_foresight(here, summed)
    await here.hear(here.moving)


async def in_turn(here: Bus, summed: bool, stepped: bool) -> None:
    """(15): just before a bus's turn, each neighbour sends it a fresh f and D.

    `stepped` is not in the paper: a bus first takes its SA step, and its neighbours answer to that.
    """
    for neighbours in (here.earlier, here.later):
        for neighbour in neighbours:
            one = (neighbour,)
            if stepped:
                await here.hear(one)
            send_partials(here, one, summed)
            await here.hear(one)
        if neighbours is here.earlier:
            await move_with_foresight(here, summed, stepped)


def scheme(schedule: Schedule, summed: bool) -> Scheme:
    kernel = ForesightKernel(schedule, sa.update, linearise, step, moved, drift, foreseen)
    if schedule == "synchronous":
        return Scheme(partial(synchronous, summed=summed), kernel)
    return Scheme(partial(in_turn, summed=summed, stepped=schedule == "stepped"), kernel)


async def bus(me: BusInput, link: Link, schedule: Schedule) -> BusResult:
    """Learns every iterate of its neighbours' voltages, f and D, and reveals its own."""
    sweep = scheme("synchronous" if me.asynchronous else schedule, me.summed).sweep
    # In turn, a bus needs its inflow anew after each single neighbour's move. The differences of
    # those sums would be that neighbour's voltage, so there voltages are sent as they are.
    me = structs.replace(me, summed=me.summed and schedule == "synchronous")
    with await meet_neighbours(me, link) as here:
        while not await here.settled():
            await sweep(here)
    return here.result()


PA = bus_protocol(
    name="pa",
    bibtex=TAN,
    summary="As sa, but buses also send mismatches and derivatives (Tan, Peng, Wu, Jiang).",
    choose=lambda s: (partial(bus, schedule=s.schedule), scheme(s.schedule, s.summed)),
    per_link=2,
    settings=PaSettings,
)
