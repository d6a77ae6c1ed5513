"""Newton's method among areas, by Schur complements.

The boundary is the buses at the ends of ties. In each step an area eliminates its interior i from
its own rows of the Jacobian, which leaves its boundary rows b in terms of boundary unknowns alone:

    S = J_bb - J_bi J_ii^-1 J_ib        t = r_b - J_bi J_ii^-1 r_i                  (1)

The coordinator adds up the areas' S and t, and moves the boundary. Each area then follows:

    (sum of S) step_b = sum of t                                                    (2)
    step_i = J_ii^-1 (r_i - J_ib step_b)                                            (3)

That is block elimination of J step = r, so the iterates are those of central Newton.
"""

from functools import partial
from itertools import count
from typing import Annotated

import numpy as np
from msgspec import Meta

import securepf.plugin as pf

from ._advice import advice
from ._area import Area, AreaResult, Part, dense, factorised, matrix_of
from ._partition import AreaSettings, Partition, assemble, linearising
from ._records import COORDINATOR


class NewtonSettings(AreaSettings, frozen=True):
    max_iterations: Annotated[int, Meta(ge=0, le=2**40)] = 20


class AreaInput(pf.Record, frozen=True):
    part: Part
    settings: NewtonSettings
    boundary: pf.Ints  # the places of the whole boundary's unknowns
    before: int  # how many entries of the sum of S come before its own
    after: int


class CoordinatorInput(pf.Record, frozen=True):
    settings: NewtonSettings
    start: pf.Floats  # of the boundary
    rows: pf.Ints  # of each entry of the sum of S
    columns: pf.Ints
    held: dict[str, pf.Ints]  # the boundary unknowns of each area, its copies among them


class Vote(pf.Message, frozen=True):
    settled: bool


class Schur(pf.Message, frozen=True):
    """All areas' terms have one shape, with zeros in the rows of the others."""

    matrix: pf.Floats  # the entries of S
    mismatch: pf.Floats  # t


class Boundary(pf.Message, frozen=True):
    values: pf.Floats  # the receiver's boundary angles, then magnitudes


class Stop(pf.Message, frozen=True):
    converged: bool


async def area(me: AreaInput, link: pf.Link) -> AreaResult:
    """Learns every iterate of its boundary voltages. Reveals its reduced equations at each."""
    here, places = Area.of(me.part), me.part.places
    outer = np.isin(places, me.boundary)  # within x
    edge = outer[here.own]  # within its equations
    x = here.start
    for iteration in count():
        r = here.mismatch(x)
        here.review(link, iteration, x, r)
        jacobian = here.jacobian(x)
        j_i, j_b = jacobian[~edge], jacobian[edge]
        solve = factorised(j_i[:, ~outer], iteration + 1)
        gain, offset = solve(dense(j_i[:, outer])), solve(r[~edge])

        s, t = np.zeros(me.before + edge.sum() * outer.sum() + me.after), np.zeros(len(me.boundary))
        s[me.before : len(s) - me.after] = (dense(j_b[:, outer]) - j_b[:, ~outer] @ gain).ravel()
        t[me.boundary.searchsorted(places[here.own[edge]])] = r[edge] - j_b[:, ~outer] @ offset
        link.send(COORDINATOR, Vote(here.settled(r, me.settings.tolerance)))
        link.contribute(COORDINATOR, Schur(s, t))  # (1)

        _, order = await link.receive_any(Boundary, Stop)
        if not isinstance(order, Boundary):
            break
        step = np.empty(len(x))
        step[outer] = order.values - x[outer]
        step[~outer] = offset - gain @ step[outer]  # (3)
        x = x + step
    return here.result(x, r, iteration, order == Stop(converged=True))


async def coordinator(me: CoordinatorInput, link: pf.Link) -> pf.Record:
    """Learns the sum of the areas' reduced equations, and so every iterate of the boundary."""
    x = me.start
    for iteration in count():
        votes = [(await link.receive(peer, Vote)).settled for peer in link.peers]
        total = await link.total(link.peers, Schur)
        if all(votes) or iteration == me.settings.max_iterations:
            break
        s = matrix_of(total.matrix, (me.rows, me.columns), (len(x), len(x)))
        x = x + factorised(s, iteration + 1)(total.mismatch)  # (2)
        for peer in link.peers:
            link.send(peer, Boundary(x[me.held[peer]]))
    link.broadcast(link.peers, Stop(all(votes)))
    return pf.Record()


@pf.remembered
def entries(part: Part, boundary: pf.Ints, buses: pf.Ints) -> tuple[pf.Ints, pf.Ints]:
    """The boundary unknowns that an area holds, and the rows and columns of its S."""
    held = np.flatnonzero(np.isin(boundary, part.places))
    own = np.flatnonzero(np.isin(buses[boundary % len(buses)], part.network.buses[part.owned]))
    return held, np.array([np.repeat(own, len(held)), np.tile(held, len(own))])


def plan(grid: pf.Grid, settings: NewtonSettings) -> list[pf.Party]:
    partition, sbus = Partition.of(grid, settings), grid.sbus
    boundary, held, blocks = partition.boundary, {}, []
    for name, part in partition.parts.items():
        held[name], block = entries(part, boundary, grid.network.buses)
        blocks.append(block)
    rows, columns = np.hstack(blocks)
    areas, before = [], 0
    for name, (block, _) in zip(partition.parts, blocks, strict=True):
        after = len(rows) - before - len(block)
        me = AreaInput(partition.dealt(name, grid.network, sbus), settings, boundary, before, after)
        areas.append(partition.area(name, area, me, [COORDINATOR]))
        before += len(block)
    hub = CoordinatorInput(settings, partition.start[boundary], rows, columns, held)
    return [*areas, partition.coordinator(coordinator, hub, sums=True)]


def forecast(grid: pf.Grid, settings: NewtonSettings) -> float:
    """Five iterations. In each, every area's term is as long as the whole sum, and 25 numbers count
    as a message."""
    partition = Partition.of(grid, settings)
    held = [np.isin(part.places, partition.boundary).sum() for part in partition.parts.values()]
    return 5 * len(held) * (3 + float(np.dot(held, held)) / 2 / 25)


AREA_NEWTON = pf.Protocol(
    name="area-newton",
    summary="AC among areas: each sends a coordinator the Schur complement of its Jacobian.",
    plan=plan,
    assemble=assemble,
    settings=NewtonSettings,
    accepts=pf.Accepts(areas=True, sums=True, several_slacks=True, islands=True),
    hints=pf.Hints(
        forecast=forecast,
        seconds=lambda grid, _: 5 * linearising(grid),
        advice=partial(advice, remedies="a larger max_iterations or tolerance, or other areas"),
    ),
)
