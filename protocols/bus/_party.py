"""What all bus-level protocols share: meeting the neighbours, taking turns, and stopping."""

import cmath
import math
from collections import deque
from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from itertools import count

from securepf.plugin import REF, DivergenceError, Link, Message

from . import _maths as maths
from ._plan import BusInput, BusResult
from ._stop import StopTest
from ._tree import grow


class Role(Message, frozen=True):
    rank: int
    kind: int


class Voltage(Message, frozen=True):
    re: float
    im: float


@dataclass(slots=True)
class Neighbour:
    name: str
    y: complex
    rank: int
    kind: int
    v: complex = 0j  # as last heard


class Bus:
    """A party's state. A slack announces its voltage once, and after that only listens."""

    def __init__(self, me: BusInput, link: Link, roles: dict[str, Role], angle: float) -> None:
        self.me, self.link, self.moves = me, link, me.kind != REF
        self.v = cmath.rect(me.vm, angle if self.moves else me.va)
        self.neighbours = [
            Neighbour(line.to, line.y, roles[line.to].rank, roles[line.to].kind)
            for line in me.lines
        ]
        self._names = [neighbour.name for neighbour in self.neighbours]
        self.moving = [neighbour for neighbour in self.neighbours if neighbour.kind != REF]
        self.earlier = [neighbour for neighbour in self.moving if neighbour.rank < me.rank]
        self.later = [neighbour for neighbour in self.moving if neighbour.rank > me.rank]

    def announce(self, v: complex) -> None:
        self.v = v
        self.link.broadcast(self._names, Voltage(v.real, v.imag))

    async def hear(self, *neighbours: Neighbour) -> None:
        for neighbour in neighbours:
            voltage = await self.link.receive(neighbour.name, Voltage)
            neighbour.v = complex(voltage.re, voltage.im)

    def inflow(self) -> complex:
        total = 0j
        for neighbour in self.neighbours:
            total += neighbour.y * neighbour.v
        return total

    def residual(self) -> float:
        return maths.mismatch(self.me.kind, self.me.s, self.v, self.me.own, self.inflow())


Update = Callable[[int, complex, complex, complex, complex], complex]


async def in_turn(bus: Bus, update: Update) -> None:
    """One sweep: the bus moves after its earlier neighbours and before its later ones."""
    await bus.hear(*bus.earlier)
    if bus.moves:
        bus.announce(update(bus.me.kind, bus.me.s, bus.v, bus.me.own, bus.inflow()))
    await bus.hear(*bus.later)


async def iterate(me: BusInput, link: Link, sweep: Callable[[Bus], Awaitable[None]]) -> BusResult:
    """From a flat start, sweep until all buses agree that they have settled."""
    link.broadcast(link.peers, Role(me.rank, me.kind))
    tree = await grow(link, me.rank if me.kind == REF else None, me.va)
    bus = Bus(me, link, {peer: await link.receive(peer, Role) for peer in link.peers}, tree.angle)
    bus.announce(bus.v)
    await bus.hear(*bus.neighbours)

    stop = StopTest(link, tree, me.max_iterations)
    recent: deque[tuple[complex, float]] = deque(maxlen=stop.lag + 1)
    for iteration in count():
        recent.append((bus.v, residual := bus.residual()))
        if await stop.over(iteration, residual < me.tolerance):
            break
        try:
            await sweep(bus)
            lost = bus.moves and any(maths.astray(bus.v, other.v) for other in bus.neighbours)
        except (ZeroDivisionError, OverflowError):
            lost = True
        if lost:
            raise DivergenceError(diverged(link.name, iteration + 1, bus.v), iteration + 1)
    v, residual = recent[0]
    return BusResult(*cmath.polar(v), stop.iterations, stop.converged, residual)


def diverged(name: str, iteration: int, v: complex) -> str:
    return (
        f"diverged at iteration {iteration}; the worst bus is {name.removeprefix('bus:')}, the "
        f"first to run away, at {abs(v):.3g} p.u. and {math.degrees(cmath.phase(v)):.0f} degrees"
    )
