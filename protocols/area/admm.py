"""ADMM among neighbouring areas, with no coordinator.

Two neighbours must agree on y = A x, the weighted voltages at the ends of their ties. Each area
keeps the agreed values z and its multipliers u, and repeats:

    x = argmin |A x - (z - u)|  such that its own equations hold                    (1)
    it sends y = A x, and m is the mean of that and its neighbour's y               (2)
    z = m + c (m - z)        u = c^2 u + c (1 + c) (y - m)                          (3)

In the textbook, (3) is z = m and u = u + y - m. Ours is over-relaxed, and lets the multipliers
fade, which moves no solution because they end at zero. With c = (1 - sin) / (1 + sin), for the
angle that `_tuning` finds, the error shrinks by c in each iteration, and not by the cosine.

That holds near the solution. On the way, u grows with the distance that is left, and (1) has no
steady answer for a point that is far from the curved equations. So the load is raised from nothing
over the first iterations, which keeps the solution that the areas aim at near to where they are.
"""

import math
from collections import deque
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import count
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from msgspec import Meta

import securepf.plugin as pf

from ._advice import advice, with_ties
from ._area import Area, AreaResult, Matrix, Part, factorised
from ._partition import AreaSettings, Partition, assemble, linearising
from ._tuning import Border, Tuning, tuned

_SHRINKAGE = 1e-8  # of the error, in a run of the planned length
_PATIENCE = 100  # times that length, after which a run gives up
_WARM_UP = 6  # iterations. At full c from the start, a large grid overshoots and can diverge.
_RAMP = 0.02  # times 1 / sin^2 iterations: a narrow angle both lags more and bears less lag
_SCATTER = 30  # times the noise: a wider gap between neighbours is not the noise's doing


class AdmmSettings(AreaSettings, frozen=True):
    max_iterations: Annotated[int, Meta(ge=0, le=2**40)] | None = None  # None: from the network
    noise: Annotated[float, Meta(ge=0, le=1)] = 0.0  # the deviation added to each y, in p.u.
    accelerated: bool = True  # otherwise (3) is the textbook's
    local_steps: Annotated[int, Meta(ge=1, le=100)] = 1  # of Newton's method, on (1)
    ramp: Annotated[int, Meta(ge=0, le=2**40)] | None = None  # iterations in which the load rises
    tie_weights: bool = True  # otherwise the scaling of the weights starts from I

    IF_NOT_STORED: ClassVar[Mapping[str, object]] = {
        **AreaSettings.IF_NOT_STORED,
        "ramp": 0,
        "tie_weights": False,
    }


class AreaInput(pf.Record, frozen=True):
    part: Part
    settings: AdmmSettings
    borders: tuple[Border, ...]
    rate: float  # by which the error should shrink in each iteration: c, or the cosine
    rising: int  # the iteration by which the load is whole
    diameter: int
    last: int  # the iteration at which all stop in any case


class Schedule(NamedTuple):
    """It is public."""

    rate: float
    rising: int
    planned: int  # the iterations that a run should need


class Shared(pf.Message, frozen=True):
    values: pf.Floats  # y, counted from the public start
    settled: tuple[bool, ...]  # h: were all areas within h borders settled, h iterations ago?


async def area(me: AreaInput, link: pf.Link) -> AreaResult:
    """Learns its neighbours' versions of their common voltages, and reveals its own."""
    here, settings = Area.of(me.part), me.settings
    a, spans, originals = weighing(me.borders, len(here.start), here.copies)
    x, r = here.start, here.mismatch(here.start)
    unmet = r  # what the start leaves of the load
    exact, z, u = np.zeros((3, len(a)))
    settled = (False,) * (me.diameter + 1)
    recent, gap = deque([(x, r)], maxlen=len(settled)), np.full(1, np.inf)
    renewal = 1
    here.review(link, 0, x, r)
    for iteration in count(1):
        if iteration > me.last:
            quiet = settings.noise and np.abs(gap).max(initial=0) < _SCATTER * settings.noise
            return here.result(*recent[-1], me.last, bool(quiet))
        withheld = max(1 - iteration / me.rising, 0) * unmet
        for _ in range(settings.local_steps):
            # The voltages move less and less, so the Jacobian is renewed ever more seldom. The
            # times are public: a rule that looked at the mismatch would make jumps in the secrets.
            if iteration >= renewal or settings.local_steps > 1:
                renewal = iteration + int(1 / max(me.rate ** (iteration / 2), 1 / iteration))
                jacobian = here.jacobian(x)
                nearest = projection(here, jacobian, a, iteration)
                coupling = jacobian[:, here.copies] @ originals
            x = x + nearest(r - withheld, z - u - exact)  # (1)
            r, exact = here.mismatch(x), a @ (x - here.start)

        y = link.random.normal(exact, settings.noise) if settings.noise else exact
        for peer, span in spans.items():
            link.send(peer, Shared(y[span], settled[:-1]))  # (2)
        heard = [await link.receive(peer, Shared) for peer in spans]
        gap = (y - np.concatenate([y[:0], *(one.values for one in heard)])) / 2  # y - m
        if settings.accelerated:
            c = min(me.rate, iteration / (iteration + _WARM_UP))
            z, u = (1 + c) * (y - gap) - c * z, c * c * u + c * (1 + c) * gap  # (3)
        else:
            z, u = y - gap, u + gap

        # The stop test judges the mismatch with each copy at the value that its owner gives it.
        # News crosses a border in each iteration, so all learn of a settled iterate at once.
        mismatch = r + coupling @ (2 * gap)
        here.review(link, iteration, x, mismatch)
        recent.append((x, mismatch))
        around = map(all, zip(settled[:-1], *(one.settled for one in heard), strict=True))
        settled = (not settings.noise and here.settled(mismatch, settings.tolerance), *around)
        if settled[-1]:
            break
    return here.result(*recent[0], iteration - me.diameter, True)


def projection(
    here: Area, jacobian: Matrix, a: pf.Floats, iteration: int
) -> Callable[[pf.Floats, pf.Floats], pf.Floats]:
    """Newton's step for (1): it cancels a mismatch r, and moves A x as near to `wanted` as it can.

    Once the copies are chosen the equations settle the rest, so only the copies are fitted.
    """
    solve = factorised(jacobian[:, here.own], iteration)
    tangent = here.tangent(jacobian, solve)
    basis, triangle = np.linalg.qr(a @ tangent)
    fit = tangent @ factorised(triangle, iteration)(basis.T)

    def nearest(r: pf.Floats, wanted: pf.Floats) -> pf.Floats:
        step = np.zeros(len(here.start))
        step[here.own] = solve(r)
        return step + fit @ (wanted - a @ step)

    return nearest


@pf.remembered
def weighing(
    borders: tuple[Border, ...], unknowns: int, copies: pf.Ints
) -> tuple[pf.Floats, dict[str, slice], pf.Floats]:
    """A, the rows of it that go to each neighbour, and the way back from y to the copies."""
    a = np.zeros((sum(len(border.at) for border in borders), unknowns))
    back, spans, first = np.zeros(a.T.shape), {}, 0
    for border in borders:
        span = spans[border.peer] = slice(first, first := first + len(border.at))
        if border.at.size:
            a[span, border.at], back[border.at, span] = (
                border.weights,
                np.linalg.inv(border.weights),
            )
    return a, spans, back[copies]


def tuning_of(grid: pf.Grid, settings: AdmmSettings) -> Tuning:
    return tuned(Partition.of(grid, settings), settings.tie_weights)


def schedule(grid: pf.Grid, settings: AdmmSettings) -> Schedule:
    sine = tuning_of(grid, settings).sine
    rate = (1 - sine) / (1 + sine) if settings.accelerated else math.sqrt(1 - sine**2)
    settling, ramp = math.ceil(math.log(_SHRINKAGE) / math.log(rate)), settings.ramp
    if ramp is None:
        ramp = min(int(_RAMP / sine**2), settling)
    return Schedule(rate, max(ramp, 1), ramp + settling)


def plan(grid: pf.Grid, settings: AdmmSettings) -> list[pf.Party]:
    partition, sbus = Partition.of(grid, settings), grid.sbus
    tuning, (rate, rising, planned) = tuning_of(grid, settings), schedule(grid, settings)
    last = settings.max_iterations
    if last is None:
        last = planned if settings.noise else _PATIENCE * planned
    parties = []
    for name, borders in tuning.borders.items():
        part = partition.dealt(name, grid.network, sbus)
        me = AreaInput(part, settings, borders, rate, rising, tuning.diameter, last)
        party = partition.area(name, area, me, [border.peer for border in borders])
        # Under noise no area gets its exact voltages, so they must not count towards its floor.
        parties.append(replace(party, outputs=pf.Outputs()) if settings.noise else party)
    return parties


def expected(grid: pf.Grid, settings: AdmmSettings) -> int:
    """Roughly how many iterations a run takes."""
    planned, most = schedule(grid, settings).planned, settings.max_iterations
    return planned if most is None else most if settings.noise else min(planned, most)


def forecast(grid: pf.Grid, settings: AdmmSettings) -> float:
    return expected(grid, settings) * sum(map(len, tuning_of(grid, settings).borders.values()))


def seconds(grid: pf.Grid, settings: AdmmSettings) -> float:
    """An iteration with the last Jacobian costs about a fifth of one with a new one."""
    iterations, steps = expected(grid, settings), settings.local_steps
    return linearising(grid) * (iterations * steps if steps > 1 else 10 + iterations / 5)


def remedies(grid: pf.Grid, settings: AdmmSettings) -> str:
    _, rising, planned = schedule(grid, settings)
    if settings.max_iterations is not None and settings.max_iterations < planned:
        return advice(grid, settings, f"max_iterations={planned}, the length that admm plans")
    tries = f"area-newton, fewer areas, a larger tolerance, or a ramp above {rising}"
    return with_ties(grid, settings, tries)


ADMM = pf.Protocol(
    name="admm",
    summary="AC among areas, with no coordinator: neighbours agree on their ties' voltages.",
    plan=plan,
    assemble=assemble,
    settings=AdmmSettings,
    accepts=pf.Accepts(areas=True, several_slacks=True, islands=True),
    hints=pf.Hints(
        forecast=forecast,
        seconds=seconds,
        patience=lambda grid, s: 2 * schedule(grid, s).planned,
        advice=remedies,
    ),
)
