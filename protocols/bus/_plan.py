"""Dealing a grid out to one party a bus, and gathering their voltages."""

from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Annotated

import numpy as np
from msgspec import Meta

from securepf.errors import RunError
from securepf.grid.angles import unwrapped
from securepf.plugin import Grid, Outputs, Party, Record, Settings, Solution, ac_solution, ybus
from securepf.runtime.party import Program
from securepf.solvers.convergence import convergence


class BusSettings(Settings, frozen=True):
    tolerance: Annotated[float, Meta(ge=0, le=1)] = 1e-6
    max_iterations: Annotated[int, Meta(ge=0)] = 500_000


class Line(Record, frozen=True):
    """All branches to one neighbour together."""

    to: str
    y: complex  # Y_ij


class BusInput(Record, frozen=True):
    rank: int  # buses take turns in the order of the file
    kind: int
    s: complex
    vm: float
    va: float
    own: complex  # Y_ii
    lines: tuple[Line, ...]
    tolerance: float
    max_iterations: int


class BusResult(Record, frozen=True):
    vm: float
    va: float
    iterations: int
    converged: bool
    residual: float  # what the stop test compares with the tolerance


def parties(grid: Grid, settings: BusSettings, program: Program) -> list[Party]:
    network, y, sbus = grid.network, ybus(grid.network), grid.sbus.tolist()
    numbers, dealt = network.buses.tolist(), []
    for i, number in enumerate(numbers):
        span = slice(y.indptr[i], y.indptr[i + 1])
        row = dict(zip(y.indices[span].tolist(), y.data[span].tolist(), strict=True))
        lines = tuple(Line(f"bus:{numbers[j]}", y_ij) for j, y_ij in row.items() if j != i)
        setpoints = int(network.kinds[i]), sbus[i], float(network.vm[i]), float(network.va[i])
        me = BusInput(i, *setpoints, row[i], lines, settings.tolerance, settings.max_iterations)
        own = (number,)
        dealt.append(
            Party(f"bus:{number}", program, me, [line.to for line in lines], own, Outputs(own, own))
        )
    return dealt


def assemble(grid: Grid, results: Mapping[str, BusResult]) -> Solution:
    buses, failure = list(results.values()), None
    iterations = max(bus.iterations for bus in buses)
    if not all(bus.converged for bus in buses):
        name, worst = max(results.items(), key=lambda item: item[1].residual)
        failure = (
            f"no convergence in {iterations} iterations; "
            f"the worst bus is {name.removeprefix('bus:')}, still off by {worst.residual:.3g} p.u."
        )
    vm, va = np.array([(bus.vm, bus.va) for bus in buses]).T
    return ac_solution(grid.network, vm, unwrapped(grid.network, va), iterations, failure)


def forecast(grid: Grid, settings: BusSettings, per_link: float = 1) -> float:
    """Messages, if each link carries `per_link` in each direction in an iteration."""
    iterations = min(settings.max_iterations, _predicted(grid, settings.tolerance))
    return iterations * 2 * (per_link * len(grid.network.branches) + len(grid.network))


@lru_cache(maxsize=1)
def _predicted(grid: Grid, tolerance: float) -> int:
    """A run that cannot converge soon ends, and is put down as one iteration a bus."""
    with suppress(RunError):
        if iterations := convergence(grid, min(max(tolerance, 1e-300), 0.5)).iterations:
            return iterations
    return len(grid.network)
