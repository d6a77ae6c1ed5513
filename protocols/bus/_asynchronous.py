"""Buses that never wait for a voltage (Tan, Peng, Wu and Jiang, III-D).

At every tick a bus moves on the latest values that it has, and its messages may be lost. Stale
values would fool a stop test, so that works on snapshots, by reliable messages. On the root's Order
each bus freezes a copy of its voltage and sends it round. The copies are one state, whenever each
was made, and that is the state which is judged and reported.
"""

from msgspec.structs import astuple

from securepf.errors import RunError
from securepf.plugin import Link, Message

from ._bus import Bus
from ._party import Scheme, diverged, meet
from ._records import BusInput, BusResult
from ._stop import Vote
from ._tree import Tree

TICK = 0.01  # seconds
_PATIENCE = 6000  # ticks for one snapshot to be judged


class Order(Message, frozen=True):
    stop: bool  # or else take another snapshot
    converged: bool


class Snapshot(Message, frozen=True):
    parts: tuple[float, float]


class _Judge:
    """One bus's part in judging one snapshot."""

    def __init__(self, bus: Bus, tree: Tree, iteration: int) -> None:
        self._bus, self._tree, self.iteration = bus, tree, iteration
        self.v, self.residual, self.voted = bus.v, 0.0, False
        self._heard: dict[str, complex] = {}
        self._votes: dict[str, bool] = {}
        bus.link.broadcast([n.name for n in bus.neighbours], Snapshot((bus.v.real, bus.v.imag)))

    def awaited(self) -> list[str]:
        missing = [n.name for n in self._bus.neighbours if n.name not in self._heard]
        return missing + [child for child in self._tree.children if child not in self._votes]

    def poll(self) -> bool | None:
        """The subtree's vote, once, as soon as all that it needs has come."""
        bus, link = self._bus, self._bus.link
        if self.voted:
            return None
        for n in bus.neighbours:
            if n.name not in self._heard and (snapshot := link.latest(n.name, Snapshot)):
                self._heard[n.name] = complex(*snapshot.parts)
        for child in self._tree.children:
            if vote := link.latest(child, Vote):
                self._votes[child] = vote.settled
        if self.awaited():
            return None
        self.voted = True
        self.residual = bus.residual_at(
            self.v, sum(n.y * self._heard[n.name] for n in bus.neighbours) + 0j
        )
        return self.residual < bus.me.tolerance and all(self._votes.values())


async def iterate(me: BusInput, link: Link, scheme: Scheme) -> BusResult:
    bus, tree = await meet(me, link, scheme.form)
    judge = _Judge(bus, tree, 0)
    bus.reliable = False
    iteration = 0
    while True:
        iteration += 1
        await link.pause(TICK)
        _move(bus, scheme, iteration)
        order = None if tree.parent is None else link.latest(tree.parent, Order)
        if (vote := judge.poll()) is not None:
            if tree.parent is None:
                order = Order(vote or judge.iteration >= me.max_iterations, vote)
            else:
                link.send(tree.parent, Vote(vote))
        if order:
            link.broadcast(tree.children, order)
            if order.stop:
                return BusResult(
                    *bus.form.polar(judge.v), judge.iteration, order.converged, judge.residual
                )
            judge = _Judge(bus, tree, iteration)
        elif iteration > judge.iteration + _PATIENCE * (1 + (not judge.awaited())):
            raise RunError(
                f"nothing has come from {', '.join(judge.awaited() or [str(tree.parent)])}"
            )


def _move(bus: Bus, scheme: Scheme, iteration: int) -> None:
    for neighbour in bus.moving:
        if heard := bus.link.latest(neighbour.name, bus.form.message):
            neighbour.v = complex(*astuple(heard))
    if bus.moves:
        try:
            bus.announce(scheme.unhindered(bus))
            lost = bus.astray()
        except (ZeroDivisionError, OverflowError):
            lost = True
        if lost:
            raise diverged(bus.me.number, iteration, bus.form.polar(bus.v))
    if observer := bus.link.observer:
        observer(
            iteration, bus.me.number, *bus.form.polar(bus.v), bus.residual_at(bus.v, bus.inflow())
        )
