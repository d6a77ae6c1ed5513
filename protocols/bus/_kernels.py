"""The sweeps over arrays, for numba. The arithmetic is that of `_maths`, which the parties call."""

from collections.abc import Callable
from functools import cache
from inspect import getmembers, isfunction
from typing import Any, NamedTuple

from numba import njit
from numba.extending import register_jitable

from securepf.plugin import REF, Complexes, Ints

from . import _maths
from ._bus import Form, Update
from ._maths import drift, foreseen, linearise, moved, sa_update, step

SETTLED, ASTRAY, GOING = 0, 1, 2
_WATCHED = 64  # divergence is looked for in each of the first sweeps, and then this seldom

_shared = register_jitable(error_model="numpy", forceinline=True)  # 1 / 0 shows as divergence
for _, _function in getmembers(_maths, isfunction):
    _shared(_function)


class Arrays(NamedTuple):
    """The buses' inputs. Bus i's lines are `start[i]` up to `start[i + 1]`."""

    moving: Ints
    kind: Ints
    s: Complexes
    own: Complexes
    start: Ints
    to: Ints
    y: Complexes


Sweep = Callable[[Arrays, Complexes, Complexes], None]  # on the voltages, with room to work in


@_shared
def _inflow(g: Arrays, v: Complexes, i: int) -> complex:
    total = 0j
    for k in range(g.start[i], g.start[i + 1]):
        total += g.y[k] * v[g.to[k]]
    return total


@_shared
def _next_drift(g: Arrays, v: Complexes, j: int) -> complex:
    if g.kind[j] == REF:
        return 0j
    f, a, m = linearise(g.s[j], v[j], g.own[j], _inflow(g, v, j))
    return drift(v[j], step(g.kind[j], f, a, m))


def _in_turn(update: Update) -> Sweep:
    def sweep(g: Arrays, v: Complexes, spare: Complexes) -> None:
        for i in g.moving:
            v[i] = update(g.kind[i], g.s[i], v[i], g.own[i], _inflow(g, v, i))

    return sweep


def _together(update: Update) -> Sweep:
    def sweep(g: Arrays, v: Complexes, spare: Complexes) -> None:
        for i in g.moving:
            spare[i] = _inflow(g, v, i)
        for i in g.moving:
            v[i] = update(g.kind[i], g.s[i], v[i], g.own[i], spare[i])

    return sweep


def _pa_in_turn(stepped: bool) -> Sweep:
    def sweep(g: Arrays, v: Complexes, spare: Complexes) -> None:
        for i in g.moving:
            before, inflow = v[i], _inflow(g, v, i)
            f, a, m = linearise(g.s[i], before, g.own[i], inflow)
            if stepped:
                v[i] = sa_update(g.kind[i], g.s[i], before, g.own[i], inflow)
            inflow_drift = 0j
            for k in range(g.start[i], g.start[i + 1]):
                inflow_drift += g.y[k] * _next_drift(g, v, g.to[k])
            v[i] = moved(before, step(g.kind[i], foreseen(f, before, inflow_drift), a, m))

    return sweep


def _pa_together(g: Arrays, v: Complexes, spare: Complexes) -> None:
    before = v.copy()
    for j in range(len(v)):
        spare[j] = _next_drift(g, before, j)
    for i in g.moving:
        f, a, m = linearise(g.s[i], before[i], g.own[i], _inflow(g, before, i))
        v[i] = moved(before[i], step(g.kind[i], foreseen(f, before[i], _inflow(g, spare, i)), a, m))


_SWEEPS: dict[str, Sweep] = {
    "gs": _in_turn(_maths.gs_update),
    "sa": _in_turn(sa_update),
    "linear": _together(_maths.linear_update),
    "latest": _pa_in_turn(stepped=False),
    "stepped": _pa_in_turn(stepped=True),
    "synchronous": _pa_together,
}


@cache
def compiled(kernel: str, form: Form) -> Any:
    """`advance` for one protocol."""
    sweep = njit(error_model="numpy")(_SWEEPS[kernel])
    residual, astray = form.residual, form.astray

    @njit(error_model="numpy")
    def advance(
        g: Arrays, v: Complexes, before: Complexes, done: int, until: int, tolerance: float
    ) -> tuple[int, int, int]:
        """Sweep up to `until`. Returns the sweeps done, why it stopped, and at which bus."""
        spare = v.copy()
        for iteration in range(done + 1, until + 1):
            for i in range(len(v)):
                before[i] = v[i]
            sweep(g, v, spare)
            if iteration < _WATCHED or iteration % _WATCHED == 0 or iteration == until:
                for i in g.moving:
                    for k in range(g.start[i], g.start[i + 1]):
                        if astray(v[i], v[g.to[k]]):
                            return iteration, ASTRAY, i
            for i in g.moving:
                if (
                    not residual(g.kind[i], g.s[i], v[i], g.own[i], _inflow(g, v, i), before[i])
                    < tolerance
                ):
                    break
            else:
                return iteration, SETTLED, 0
        return until, GOING, 0

    return advance
