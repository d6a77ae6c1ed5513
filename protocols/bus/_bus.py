"""One bus's state, and its ways of swapping voltages with its neighbours.

A slack announces its voltage once, and after that only listens. With `summed`, no voltage is sent:
whenever a bus needs its inflow, each neighbour contributes its own term of that sum.
"""

import cmath
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from msgspec.structs import astuple

from securepf.plugin import REF, Link, Message

from . import _maths as maths
from ._records import BusInput

# From the bus's kind, s, v, own and inflow, as in `_maths`.
Update = Callable[[int, complex, complex, complex, complex], complex]


class Role(Message, frozen=True):
    rank: int
    kind: int


class Voltage(Message, frozen=True):
    re: float
    im: float


class Current(Message, frozen=True):
    """Y_ij v_j, from j to i."""

    re: float
    im: float


class Form(NamedTuple):
    """How a protocol holds a voltage in one complex number, and judges it."""

    state: Callable[[float, float], complex]  # from magnitude and angle
    polar: Callable[[complex], tuple[float, float]]
    message: Any  # a Message with the number's two parts as its fields
    constants: Callable[[BusInput], tuple[complex, complex]]  # s and own
    residual: Callable[[int, complex, complex, complex, complex, complex], float]
    astray: Callable[[complex, complex], bool]
    update: Update


PHASOR = Form(
    state=cmath.rect,
    polar=cmath.polar,
    message=Voltage,
    constants=lambda me: (me.s, me.own),
    residual=maths.mismatch,
    astray=maths.astray,
    update=maths.sa_update,
)


@dataclass(slots=True)
class Neighbour:
    name: str
    y: complex
    back: complex
    role: Role
    v: complex  # as last heard


class Bus:
    def __init__(
        self, me: BusInput, link: Link, form: Form, roles: dict[str, Role], v: complex
    ) -> None:
        self.link, self.form, self._roles, self.v = link, form, roles, v
        self.neighbours: list[Neighbour] = []
        self._total, self.reliable = 0j, True
        self._wire(me)

    def _wire(self, me: BusInput) -> list[Neighbour]:
        """Take up an input, and return the neighbours that are new."""
        heard = {neighbour.name: neighbour.v for neighbour in self.neighbours}
        self.me = me
        self.s, self.own = self.form.constants(me)
        self.moves = me.kind != REF and bool(me.lines)
        self.neighbours = [
            Neighbour(line.to, line.y, line.back, self._roles[line.to], heard.get(line.to, self.v))
            for line in me.lines
        ]
        self._names = [neighbour.name for neighbour in self.neighbours]
        self.moving = [n for n in self.neighbours if n.role.kind != REF]
        self.earlier = [n for n in self.moving if n.role.rank < me.rank]
        self.later = [n for n in self.moving if n.role.rank > me.rank]
        return [neighbour for neighbour in self.neighbours if neighbour.name not in heard]

    async def rewire(self, me: BusInput) -> None:
        """After an event. A bus that joins starts from its neighbour's voltage."""
        joining = not self.neighbours
        new = self._wire(me)
        if joining and new:
            first, *others = new
            await self.hear(first)
            self.v = first.v
            self._tell([first.name])
            new = others
        await self.greet(new)

    async def greet(self, neighbours: Sequence[Neighbour]) -> None:
        if self.me.summed:
            await self._sum()
        else:
            self._tell([neighbour.name for neighbour in neighbours])
            await self.hear(*neighbours)

    async def in_turn(self, update: Update) -> None:
        """One sweep: the bus moves after its earlier neighbours and before its later ones."""
        if self.me.summed:
            self._contribute(self.earlier)
            if self.moves:
                await self._receive_total()
                self.v = self.updated(update)
            self._contribute(self.later)
            await self._sum()  # for the stop test
            return
        await self.hear(*self.earlier)
        if self.moves:
            self.announce(self.updated(update))
        await self.hear(*self.later)

    async def together(self, v: complex) -> None:
        """All buses move at once."""
        if self.me.summed:
            self.v = v
            await self._sum()
            return
        if self.moves:
            self.announce(v)
        await self.hear(*self.moving)

    def updated(self, update: Update) -> complex:
        if not self.moves:
            return self.v
        return update(self.me.kind, self.s, self.v, self.own, self.inflow())

    def announce(self, v: complex) -> None:
        self.v = v
        self._tell(self._names)

    async def hear(self, *neighbours: Neighbour) -> None:
        for neighbour in neighbours:
            heard = await self.link.receive(neighbour.name, self.form.message)
            neighbour.v = complex(*astuple(heard))

    def inflow(self) -> complex:
        if self.me.summed:
            return self._total
        total = 0j
        for neighbour in self.neighbours:
            total += neighbour.y * neighbour.v
        return total

    def residual(self, before: complex) -> float:
        return self.form.residual(self.me.kind, self.s, self.v, self.own, self.inflow(), before)

    def residual_at(self, v: complex, inflow: complex) -> float:
        """Of any state. Where the test is on a step, that is the one that the bus would take."""
        there = self.me.kind, self.s, v, self.own, inflow
        return self.form.residual(*there, self.form.update(*there)) if self.moves else 0.0

    def astray(self) -> bool:
        astray, v = self.form.astray, self.v
        if self.me.summed:
            return astray(v, v)
        return self.moves and any(astray(v, neighbour.v) for neighbour in self.neighbours)

    def _tell(self, names: Sequence[str]) -> None:
        self.link.broadcast(names, self.form.message(self.v.real, self.v.imag), self.reliable)

    async def _sum(self) -> None:
        self._contribute(self.neighbours)
        await self._receive_total()

    def _contribute(self, neighbours: Sequence[Neighbour]) -> None:
        for neighbour in neighbours:
            term = neighbour.back * self.v
            self.link.contribute(neighbour.name, Current(term.real, term.imag))

    async def _receive_total(self) -> None:
        if self._names:
            self._total = complex(*astuple(await self.link.total(self._names, Current)))
