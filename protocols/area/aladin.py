"""ALADIN in its Gauss-Newton form, after Tillmann Mühlpfordt, Xinliang Dai, Alexander Engelmann and
Veit Hagenmeyer, "Distributed Power Flow and Distributed Optimization - Formulation, Solution, and
Open Source Implementation".

The power flow is a least-squares problem in each area's mismatch r, under the consensus that every
copy equals its original. From the agreed voltages z, each area solves a problem of its own, and
sends the answer x with the gradient and the Gauss-Newton Hessian there:

    x = argmin |r(x)|^2 + rho |x - z|^2                                             (1)
    g = -J' r        B = J' J                                                       (2)

The coordinator solves the quadratic program that these make, with the consensus held exactly:

    z = argmin, summed over the areas, of (z - x)' B (z - x) / 2 + g' (z - x)       (3)

A power flow has as many equations as unknowns, so (3) leaves no residual. Its multipliers are then
zero, and are not sent.
"""

from functools import partial
from itertools import count
from typing import Annotated

import numpy as np
from msgspec import Meta

import securepf.plugin as pf

from ._advice import with_ties
from ._area import Area, AreaResult, Matrix, Part, dense, factorised, matrix_of
from ._partition import AreaSettings, Partition, assemble, linearising
from ._records import COORDINATOR


class AladinSettings(AreaSettings, frozen=True):
    max_iterations: Annotated[int, Meta(ge=0, le=2**40)] = 30
    rho: Annotated[float, Meta(ge=1e-12, le=1e12)] = 0.1
    local_steps: Annotated[int, Meta(ge=1, le=100)] = 2  # of Gauss-Newton, on (1)


class AreaInput(pf.Record, frozen=True):
    part: Part
    settings: AladinSettings


class CoordinatorInput(pf.Record, frozen=True):
    settings: AladinSettings
    start: pf.Floats  # of all unknowns
    held: dict[str, pf.Ints]  # the unknowns of each area, its copies among them


class Pattern(pf.Message, frozen=True):
    """Where the upper triangle of B has entries. It is sent once."""

    rows: pf.Ints
    columns: pf.Ints


class Sensitivities(pf.Message, frozen=True):
    x: pf.Floats  # the angles, then magnitudes, of the area's own buses and its copies
    gradient: pf.Floats
    hessian: pf.Floats  # the entries of the Pattern
    settled: bool  # whether z met the area's equations


class Consensus(pf.Message, frozen=True):
    z: pf.Floats


class Stop(pf.Message, frozen=True):
    converged: bool


async def area(me: AreaInput, link: pf.Link) -> AreaResult:
    """Learns every iterate of its own voltages and its copies. Reveals them, with (2) at each."""
    here, rho = Area.of(me.part), me.settings.rho
    z, n = here.start, len(here.start)
    touched = matrix_of(np.ones(len(here.pattern[0])), here.pattern, (len(here.own), n))
    rows, columns = (touched.T @ touched).nonzero()
    upper = rows[rows <= columns], columns[rows <= columns]
    link.send(COORDINATOR, Pattern(*upper))
    proximal = matrix_of(np.full(n, rho), (np.arange(n), np.arange(n)), (n, n))
    for iteration in count():
        mismatch = here.mismatch(z)
        here.review(link, iteration, z, mismatch)
        x = z
        gradient, hessian = sensitivities(here, x)
        for _ in range(me.settings.local_steps):
            x = x - factorised(hessian + proximal, iteration + 1)(gradient + rho * (x - z))  # (1)
            gradient, hessian = sensitivities(here, x)
        settled = here.settled(mismatch, me.settings.tolerance)
        link.send(COORDINATOR, Sensitivities(x, gradient, dense(hessian[upper]), settled))

        _, order = await link.receive_any(Consensus, Stop)
        if not isinstance(order, Consensus):
            break
        z = order.z
    return here.result(z, mismatch, iteration, order == Stop(converged=True))


def sensitivities(here: Area, x: pf.Floats) -> tuple[pf.Floats, Matrix]:
    """(2). Each equation is divided by the admittances at its bus, so that rho has no unit."""
    jacobian = here.jacobian(x) * (1 / here.stiffness)[:, None]
    return -jacobian.T @ (here.mismatch(x) / here.stiffness), jacobian.T @ jacobian


async def coordinator(me: CoordinatorInput, link: pf.Link) -> pf.Record:
    """Learns every voltage of the grid, and each area's derivatives, at every iterate."""
    patterns = {peer: await link.receive(peer, Pattern) for peer in link.peers}
    z = me.start
    for iteration in count():
        sent = {peer: await link.receive(peer, Sensitivities) for peer in link.peers}
        settled = all(one.settled for one in sent.values())
        if settled or iteration == me.settings.max_iterations:
            break
        entries, pull = [], np.zeros(len(z))
        for peer, one in sent.items():
            values, rows, columns = mirrored(one.hessian, patterns[peer])
            at = me.held[peer]
            entries.append((values, at[rows], at[columns]))
            pull[at] += np.bincount(rows, values * (one.x - z[at])[columns], len(at)) - one.gradient
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        hessian = matrix_of(values, (rows, columns), (len(z), len(z)))
        z = z + factorised(hessian, iteration + 1)(pull)  # (3)
        for peer in link.peers:
            link.send(peer, Consensus(z[me.held[peer]]))
    link.broadcast(link.peers, Stop(settled))
    return pf.Record()


def mirrored(values: pf.Floats, upper: Pattern) -> tuple[pf.Floats, pf.Ints, pf.Ints]:
    """The entries, rows and columns of a symmetric matrix."""
    off = upper.rows != upper.columns
    rows, columns = (
        np.append(upper.rows, upper.columns[off]),
        np.append(upper.columns, upper.rows[off]),
    )
    return np.append(values, values[off]), rows, columns


def plan(grid: pf.Grid, settings: AladinSettings) -> list[pf.Party]:
    partition, sbus, free = Partition.of(grid, settings), grid.sbus, pf.free(grid.network)
    areas = []
    for name in partition.parts:
        me = AreaInput(partition.dealt(name, grid.network, sbus), settings)
        areas.append(partition.area(name, area, me, [COORDINATOR]))
    held = {name: free.searchsorted(part.places) for name, part in partition.parts.items()}
    hub = CoordinatorInput(settings, partition.start[free], held)
    return [*areas, partition.coordinator(coordinator, hub)]


_BIBTEX = r"""@misc{muehlpfordt2020,
  author = {M{\"u}hlpfordt, Tillmann and Dai, Xinliang and Engelmann, Alexander
            and Hagenmeyer, Veit},
  title = {Distributed Power Flow and Distributed Optimization -- Formulation, Solution,
           and Open Source Implementation},
  year = {2020},
  note = {arXiv:2011.10322},
}"""

ALADIN = pf.Protocol(
    name="aladin",
    summary="AC among areas: each sends a coordinator its voltages and sensitivities (Mühlpfordt).",
    plan=plan,
    assemble=assemble,
    settings=AladinSettings,
    bibtex=_BIBTEX,
    accepts=pf.Accepts(areas=True, several_slacks=True, islands=True),
    hints=pf.Hints(
        # Fifty numbers count as a message, and each of about four iterations has 20 for a bus.
        forecast=lambda grid, s: 10 * len(Partition.of(grid, s).parts) + 2 * len(grid.network),
        seconds=lambda grid, settings: 4 * settings.local_steps * linearising(grid),
        advice=partial(with_ties, remedies="area-newton, or a larger rho or max_iterations"),
    ),
)
