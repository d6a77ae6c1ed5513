"""The sweeps over arrays, for numba. The equations are the very functions that the parties call."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numba import njit
from numba.extending import register_jitable

from securepf.plugin import REF, Complexes, Floats, Ints

from . import _bus
from ._bus import Form, Update
from ._scheme import ForesightKernel, Kernel

SETTLED, ASTRAY, GOING = 0, 1, 2
# The rows of a sweep's notes, which hold all that its buses would send. For each bus: its voltage
# and its inflow after the sweep, its inflow in its turn, the drift of that inflow, and the voltage
# after its first step. For each line: the neighbour's f, and the two rows of its D.
VOLTAGE, INFLOW, HEARD, AHEAD, FIRST, MISMATCH, BY_P, BY_Q = ROWS = range(8)
_WATCHED = 64  # divergence is looked for in each of the first sweeps, and then this seldom

_shared = register_jitable(error_model="numpy", forceinline=True)  # 1 / 0 shows as divergence


@cache
def _share(function: Callable[..., Any]) -> None:
    """Let compiled code call a plain function. numba must be told only once."""
    _shared(function)


for _helper in (_bus.power, _bus.magnitude, _bus.inverse):
    _share(_helper)


class Arrays(NamedTuple):
    """The buses' inputs. Bus i's lines are `start[i]` up to `start[i + 1]`."""

    moving: Ints
    kind: Ints
    s: Complexes
    own: Complexes
    start: Ints
    to: Ints
    y: Complexes
    turn: Floats


Sweep = Callable[[Arrays, Complexes, Complexes], None]  # on the voltages and the notes


@_shared
def _inflow(g: Arrays, v: Complexes, i: int) -> complex:
    total = 0j
    for k in range(g.start[i], g.start[i + 1]):
        total += g.y[k] * v[g.to[k]]
    return total


def _foreseeing(kernel: ForesightKernel) -> Callable[..., complex]:
    linearise, step, drift = kernel.linearise, kernel.step, kernel.drift

    def next_drift(g: Arrays, v: Complexes, j: int, notes: Complexes, at: int) -> complex:
        """How bus j's next step would move its voltage. Its f and D are noted in column `at`."""
        if g.kind[j] == REF:
            return 0j
        f, a, m = linearise(g.s[j], v[j], g.own[j], _inflow(g, v, j))
        notes[MISMATCH, at] = f
        notes[BY_P, at] = complex(-a.real, -m.real)
        notes[BY_Q, at] = complex(-a.imag, -m.imag)
        return drift(v[j], step(g.kind[j], f, a, m))

    _share(next_drift)
    return next_drift


def _in_turn(update: Update) -> Sweep:
    def sweep(g: Arrays, v: Complexes, notes: Complexes) -> None:
        for i in g.moving:
            notes[HEARD, i] = inflow = _inflow(g, v, i)
            v[i] = update(g.kind[i], g.s[i], v[i], g.own[i], inflow)

    return sweep


def _together(update: Update) -> Sweep:
    def sweep(g: Arrays, v: Complexes, notes: Complexes) -> None:
        for i in g.moving:
            notes[HEARD, i] = _inflow(g, v, i)
        for i in g.moving:
            v[i] = update(g.kind[i], g.s[i], v[i], g.own[i], notes[HEARD, i])

    return sweep


def _foresight_in_turn(kernel: ForesightKernel) -> Sweep:
    schedule, update, linearise, step, moved, _, foreseen = kernel
    stepped, next_drift = schedule == "stepped", _foreseeing(kernel)

    def sweep(g: Arrays, v: Complexes, notes: Complexes) -> None:
        for i in g.moving:
            before, inflow = v[i], _inflow(g, v, i)
            f, a, m = linearise(g.s[i], before, g.own[i], inflow)
            if stepped:
                notes[FIRST, i] = v[i] = update(g.kind[i], g.s[i], before, g.own[i], inflow)
            ahead = 0j
            for k in range(g.start[i], g.start[i + 1]):
                ahead += g.y[k] * next_drift(g, v, g.to[k], notes, k)
            notes[AHEAD, i] = ahead
            v[i] = moved(before, step(g.kind[i], foreseen(f, before, ahead), a, m))

    return sweep


def _foresight_together(kernel: ForesightKernel) -> Sweep:
    """A bus sends all its neighbours the same f and D, so those are noted by bus."""
    _, _, linearise, step, moved, _, foreseen = kernel
    next_drift = _foreseeing(kernel)

    def sweep(g: Arrays, v: Complexes, notes: Complexes) -> None:
        for j in range(len(v)):
            notes[HEARD, j] = _inflow(g, v, j)
            notes[FIRST, j] = next_drift(g, v, j, notes, j)
        for i in g.moving:
            notes[AHEAD, i] = ahead = _inflow(g, notes[FIRST], i)
            f, a, m = linearise(g.s[i], v[i], g.own[i], notes[HEARD, i])
            v[i] = moved(v[i], step(g.kind[i], foreseen(f, v[i], ahead), a, m))

    return sweep


def blank_notes(g: Arrays) -> Complexes:
    return np.zeros((len(ROWS), max(len(g.s), len(g.to))), dtype=complex)


@cache
def _sweep(kernel: Kernel | ForesightKernel) -> Any:
    equations: list[Callable[..., Any]]
    if isinstance(kernel, Kernel):
        equations = [kernel.update, *kernel.calls]
        sweep = _in_turn(kernel.update) if kernel.in_turn else _together(kernel.update)
    else:
        schedule, *equations = kernel
        if schedule == "synchronous":
            sweep = _foresight_together(kernel)
        else:
            sweep = _foresight_in_turn(kernel)
    for equation in equations:
        _share(equation)
    return njit(error_model="numpy")(sweep)


@cache
def recorder(kernel: Kernel | ForesightKernel) -> Any:
    """`record` for one protocol."""
    sweep = _sweep(kernel)

    @njit(error_model="numpy", nogil=True)
    def record(
        g: Arrays, v: Complexes, notes: Complexes, flat: Floats, slots: Ints, tape: Floats
    ) -> None:
        """A sweep for each column of the tape. `flat` is the notes as real numbers."""
        for t in range(tape.shape[1]):
            sweep(g, v, notes)
            for i in range(len(v)):
                notes[VOLTAGE, i] = v[i]
                notes[INFLOW, i] = _inflow(g, v, i)
            for k in range(len(slots)):
                tape[k, t] = flat[slots[k]]

    return record


@cache
def compiled(kernel: Kernel | ForesightKernel, form: Form) -> Any:
    """`advance` for one protocol."""
    sweep = _sweep(kernel)
    residual, astray = form.residual, form.astray
    _share(residual)
    _share(astray)

    @njit(error_model="numpy")
    def advance(
        g: Arrays,
        v: Complexes,
        before: Complexes,
        notes: Complexes,
        done: int,
        until: int,
        tolerance: float,
    ) -> tuple[int, int, int]:
        """Sweep up to `until`. Returns the sweeps done, why it stopped, and at which bus."""
        for iteration in range(done + 1, until + 1):
            for i in range(len(v)):
                before[i] = v[i]
            sweep(g, v, notes)
            if iteration < _WATCHED or iteration % _WATCHED == 0 or iteration == until:
                for i in g.moving:
                    for k in range(g.start[i], g.start[i + 1]):
                        if astray(v[i], v[g.to[k]], g.turn[k]):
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
