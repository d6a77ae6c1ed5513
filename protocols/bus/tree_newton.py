"""Newton's method among buses, over a spanning tree. This protocol is this project's own.

In each step, every bus adds its two rows of the Jacobian to what its children send. It eliminates
each bus whose row it has, and all the rows that mention it. What remains, the Schur complement,
goes to its parent. The root is left with nothing to pass on, and the step flows back down.

A parent learns its child's reduced equations, which are exact functions of the injections below it.
"""

import cmath
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Annotated, Any, NamedTuple

import numpy as np
from msgspec import Meta, structs

import securepf.plugin as pf

from ._bus import Bus, astray
from ._family import assemble, parties
from ._meeting import meet_neighbours
from ._records import BusInput, BusResult, BusSettings
from .pa import drift
from .sa import linearise, moved

_ILL_CONDITIONED = 1e13


class TreeSettings(pf.Settings, frozen=True):
    tolerance: pf.Mismatch = 1e-6
    max_iterations: Annotated[int, Meta(ge=0, le=2**40)] = 20
    hosted: tuple[str, ...] = ()


class Schur(pf.Message, frozen=True):
    """`matrix @ step = mismatch`. Index 2 r is the P and the angle of the bus of rank r, and
    2 r + 1 its Q and magnitude."""

    rows: tuple[int, ...]
    columns: tuple[int, ...]
    missing: tuple[int, ...]  # for each column, the rows still to come; negative without its own
    matrix: pf.Floats
    mismatch: pf.Floats
    settled: bool  # the whole subtree


class Step(pf.Message, frozen=True):
    stop: bool
    converged: bool
    values: pf.Floats  # for the columns that the receiver sent


class Pivot(NamedTuple):
    """What a bus keeps: `step[own] = offset - gain @ step[others]`."""

    own: list[int]
    others: list[int]
    gain: pf.Floats
    offset: pf.Floats


async def bus(me: BusInput, link: pf.Link) -> BusResult:
    """Learns its children's reduced equations and its neighbours' voltages, and reveals its own."""
    here = await meet_neighbours(me, link)
    tree = here.tree
    for iteration in count():
        residual = here.residual(here.v)
        if link.observer:
            link.observer(iteration, me.number, *cmath.polar(here.v), residual)
        below = [await link.receive(child, Schur) for child in tree.children]
        own = own_rows(here, settled=residual < me.tolerance)
        try:
            rest, pivot = eliminate([own, *below], _ILL_CONDITIONED)
        except np.linalg.LinAlgError:
            raise pf.DivergenceError(
                f"bus {me.number} meets a singular pivot in step {iteration + 1}", iteration
            ) from None
        if tree.parent is None:
            order = Step(rest.settled or iteration == me.max_iterations, rest.settled, np.empty(0))
        else:
            link.send(tree.parent, rest)
            order = await link.receive(tree.parent, Step)
        if order.stop:
            link.broadcast(tree.children, order)
            break
        step = dict(zip(pivot.others, order.values, strict=True))
        step |= zip(pivot.own, pivot.offset - pivot.gain @ order.values, strict=True)
        for child, front in zip(tree.children, below, strict=True):
            link.send(child, Step(False, False, np.array([step[k] for k in front.columns])))
        v = moved(here.v, (step.get(2 * me.rank, 0.0), step.get(2 * me.rank + 1, 0.0)))
        if astray(v, v, 0):
            raise here.diverged(v, iteration + 1)
        if here.moves:
            here.announce(v)
        await here.hear(here.moving)
    return BusResult(*cmath.polar(here.v), iteration, order.converged, residual)


def indices(rank: int, kind: int) -> list[int]:
    return [2 * rank, 2 * rank + 1][: 2 if kind == pf.PQ else 1]


def own_rows(here: Bus, settled: bool) -> Schur:
    """The bus's rows of the Jacobian, with its mismatch."""
    if not here.moves:
        return Schur((), (), (), np.empty(0), np.empty(0), settled)
    f, a, m = linearise(here.s, here.v, here.own, here.inflow())
    rows = indices(here.me.rank, here.kind)
    slopes = dict(zip(rows, (a, m), strict=False))
    for n in here.moving:
        by = (here.v * (n.y * drift(n.v, unit)).conjugate() for unit in ((1.0, 0.0), (0.0, 1.0)))
        slopes |= zip(indices(n.role.rank, n.role.kind), by, strict=False)
    missing = tuple(len(here.moving) if k in rows else -1 for k in slopes)
    whole = np.array([*slopes.values(), f])
    parts = np.array([whole.real, whole.imag])[: len(rows)]
    return Schur(tuple(rows), tuple(slopes), missing, parts[:, :-1], parts[:, -1], settled)


def eliminate(fronts: list[Schur], most: float | None = None) -> tuple[Schur, Pivot]:
    """Stack the fronts, and solve for the unknowns that no row outside them mentions.

    `most` limits the condition number of the pivot. In a batch, each array has one more axis in
    front, for the replays.
    """
    missing = Counter[int]()
    for front in fronts:
        missing.update(dict(zip(front.columns, front.missing, strict=True)))
    every_row = [k for front in fronts for k in front.rows]
    own = [k for k in every_row if not missing[k]]
    rows = [k for k in every_row if missing[k]]
    others = [k for k in missing if missing[k]]
    at_row, at_column = ({k: i for i, k in enumerate(own + rest)} for rest in (rows, others))
    system = np.zeros((*fronts[0].mismatch.shape[:-1], len(at_row), len(at_column) + 1))
    for front in fronts:
        if at := [at_row[i] for i in front.rows]:
            system[..., np.array(at)[:, None], [at_column[j] for j in front.columns]] = front.matrix
            system[..., at, -1] = front.mismatch
    top, bottom = system[..., : (k := len(own)), :], system[..., k:, :]
    if k and most and not (np.isfinite(system).all() and np.linalg.cond(top[:, :k]) < most):
        raise np.linalg.LinAlgError
    solved = np.linalg.solve(top[..., :k], top[..., k:]).astype(float) if k else top
    left = bottom[..., k:] - bottom[..., :k] @ solved
    counts = tuple(missing[j] for j in others)
    settled = all(front.settled for front in fronts)
    rest = Schur(tuple(rows), tuple(others), counts, left[..., :-1], left[..., -1], settled)
    return rest, Pivot(own, others, solved[..., :-1], solved[..., -1])


def plan(grid: pf.Grid, s: TreeSettings) -> list[pf.Party]:
    return parties(grid, BusSettings(s.tolerance, s.max_iterations, s.hosted), bus)


class _Node(NamedTuple):
    name: str
    bus: Bus
    front: Schur  # of its own rows, for their layout
    entries: pf.Ints  # where those rows are among the Jacobian's values


def iterate(
    grid: pf.Grid, settings: TreeSettings, sbus: pf.Complexes
) -> Iterator[list[pf.Carried]]:
    """The messages of many replays at once. Each array has a row for each replay."""
    network = grid.network
    nodes = _nodes(network, {party.name: party.input for party in plan(grid, settings)})
    y, v = pf.ybus(network), np.tile([node.bus.v for node in nodes], (len(sbus), 1))
    upwards = sorted(nodes, key=lambda node: -node.bus.tree.depth)
    yield _voltages(nodes, v)
    while True:
        jacobian = np.array([pf.jacobian_values(y, np.abs(one), np.angle(one)) for one in v])
        mismatch = np.ascontiguousarray(sbus - v * (v @ y.T).conj()).view(float)
        rests, pivots = dict[str, Schur](), []
        for name, bus, front, entries in upwards:
            own = structs.replace(
                front, matrix=jacobian[:, entries], mismatch=mismatch[:, list(front.rows)]
            )
            rests[name], pivot = eliminate([own, *(rests[child] for child in bus.tree.children)])
            pivots.append(pivot)
        step = np.zeros(mismatch.shape)
        for own_ones, others, gain, offset in reversed(pivots):
            step[:, own_ones] = offset - np.einsum("rij,rj->ri", gain, step[:, others])
        v = v * (1 + step[:, 1::2] / np.abs(v)) * np.exp(1j * step[:, ::2])
        sent = _voltages([node for node in nodes if node.bus.moves], v)
        for name, bus, *_ in nodes:
            if parent := bus.tree.parent:
                rest = rests[name]
                numbers = np.hstack([rest.matrix.reshape(len(v), -1), rest.mismatch])
                sent.append(pf.Carried(name, parent, "Schur", numbers))
                sent.append(pf.Carried(parent, name, "Step", step[:, list(rest.columns)]))
        yield sent


def _voltages(senders: Sequence[_Node], v: pf.Complexes) -> list[pf.Carried]:
    parts = np.dstack([v.real, v.imag])
    return [
        pf.Carried(name, neighbour.name, "Voltage", parts[:, bus.me.rank])
        for name, bus, *_ in senders
        for neighbour in bus.neighbours
    ]


@pf.remembered
def _nodes(network: pf.Network, inputs: dict[str, Any]) -> list[_Node]:
    """The parties' own code grows the tree."""
    buses = [
        pf.Party(name, meet_neighbours, me, [line.to for line in me.lines])
        for name, me in inputs.items()
    ]
    met = pf.Rehearsal(buses).play(lambda link: meet_neighbours(inputs[link.name], link))
    rows, columns = pf.jacobian_pattern(pf.ybus(network))
    n = len(network)  # the Jacobian has all P first, and a Schur goes bus by bus
    cells = zip(*(2 * (at % n) + at // n for at in (rows, columns)), strict=True)
    entry = {cell: k for k, cell in enumerate(cells)}
    nodes = []
    for name, bus in met.items():
        front = own_rows(bus, settled=False)
        entries = np.array([entry[i, j] for i in front.rows for j in front.columns], dtype=int)
        nodes.append(_Node(name, bus, front, entries.reshape(len(front.rows), len(front.columns))))
    return nodes


TREE_NEWTON = pf.Protocol(
    name="tree-newton",
    summary="Buses take exact Newton steps, eliminating unknowns up a spanning tree.",
    plan=plan,
    assemble=assemble,
    settings=TreeSettings,
    accepts=pf.Accepts(several_slacks=True, islands=True),
    hints=pf.Hints(
        forecast=lambda grid, _: len(grid.network.branches) * (20 + 6 * len(grid.network) ** 0.5),
        batch=pf.Batch(plan, iterate),
    ),
)
