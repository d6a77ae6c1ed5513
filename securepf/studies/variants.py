"""Studies of many related grids: N-1 contingencies, and a sweep of one tap."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from securepf import registry
from securepf.arrays import finite
from securepf.errors import InputError, unknown
from securepf.files.cases import Case, load_case
from securepf.grid import edit
from securepf.grid.model import PQ, REF, Grid
from securepf.grid.taps import with_tap
from securepf.parties.party import Protocol
from securepf.runs.progress import Progress
from securepf.runs.run import run
from securepf.shown import Plotted, Rows
from securepf.solvers.methods import METHODS, solve
from securepf.solvers.solution import Solution


@dataclass(frozen=True, kw_only=True, repr=False)
class Variant(Plotted):
    """One changed grid, and what became of it."""

    name: str
    solution: Solution | None  # None if it was not solved, and `note` says why
    alarms: tuple[int, ...] = ()  # PQ buses of the transmission grid outside the limits
    note: str | None = None

    def _summary(self) -> str:
        return f"{self.name}; {self.solution._summary() if self.solution else self.note}"

    def _rows(self) -> Rows:
        return [self.to_dict()]

    def to_dict(self) -> dict[str, Any]:
        found = self.solution
        solved = found if found and found.converged else None
        return {
            "name": self.name,
            "converged": found and found.converged,
            "iterations": found and found.iterations,
            "vm_min_pu": solved and finite(solved.vm_pu.min()),
            "vm_max_pu": solved and finite(solved.vm_pu.max()),
            "alarms": list(self.alarms),
            "note": self.note,
        }


def contingencies(
    case: Case,
    by: str = "newton",
    *,
    limits: tuple[float, float] = (0.94, 1.06),
    settings: Mapping[str, object] | None = None,
    progress: Progress | None = None,
) -> list[Variant]:
    """Take out each branch and generator of the transmission grid in turn.

    `by` is a protocol or a central method. An outage that splits the grid or removes a slack is
    listed and not solved.
    """
    if not 0 <= limits[0] < limits[1]:
        raise InputError(f"voltage limits go from low to high, not {limits[0]} to {limits[1]}")
    found = []
    for name, changed in _outages(load_case(case)):
        if progress:
            progress(name)
        if isinstance(changed, str):
            found.append(Variant(name=name, solution=None, note=changed))
            continue
        network = changed.network
        solution = _solved(changed, by, settings)
        outside = (solution.vm_pu < limits[0]) | (solution.vm_pu > limits[1])
        watched = (network.kinds == PQ) & (network.buses >= 0) & solution.converged
        alarms = tuple(network.buses[outside & watched].tolist())
        found.append(Variant(name=name, solution=solution, alarms=alarms, note=solution.failure))
    return found


def tap_sweep(
    case: Case,
    branch: str,
    ratios: Iterable[float],
    by: str = "newton",
    *,
    settings: Mapping[str, object] | None = None,
) -> list[Variant]:
    """Solve with each fixed ratio on one branch, named as `4-7`, `dso:1/2-3` or `dso:1`."""
    grid = load_case(case)
    solved = (
        (f"{ratio:g}", _solved(with_tap(grid, branch, ratio), by, settings)) for ratio in ratios
    )
    return [Variant(name=name, solution=found, note=found.failure) for name, found in solved]


def _solved(grid: Grid, by: str, settings: Mapping[str, object] | None) -> Solution:
    choices = [*METHODS, *registry.available(Protocol)]
    if by not in choices:
        raise unknown("method or protocol", by, choices)
    if by in METHODS and not settings:
        return solve(grid, by)
    return run(by, grid, settings=settings).solution


def _outages(grid: Grid) -> Iterator[tuple[str, Grid | str]]:
    """Each outage's grid, or why there is none."""
    network = grid.network
    lines = grid.network.branches
    ends = network.buses[lines.source], network.buses[lines.target]
    for k in np.flatnonzero(ends[1] >= 0):
        changed = edit.without_branches(grid, np.arange(len(lines)) == k)
        kept = tuple(c for c in grid.tap_changers if c.ends != (ends[0][k], ends[1][k]))
        name = f"branch {lines.row[k]} ({ends[0][k]}-{ends[1][k]})"
        splits = edit.cut_off(changed.network).any()
        yield name, "it splits the grid" if splits else replace(changed, tap_changers=kept)
    for unit in grid.units:
        here = np.arange(len(network)) == unit.bus
        name = f"generator {unit.row} (bus {network.buses[unit.bus]})"
        last = sum(u.bus == unit.bus for u in grid.units) == 1
        if last and network.kinds[unit.bus] == REF:
            yield name, "it is the slack"
            continue
        kinds = np.where(here & last, PQ, network.kinds)
        vm = np.where(here & last, 1, network.vm)
        changed = replace(grid, generation=grid.generation - here * unit.s)
        yield name, replace(changed, network=structs.replace(network, kinds=kinds, vm=vm))
