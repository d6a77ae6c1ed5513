"""Property-based tests for a protocol of your own. `docs/check.md` describes them.

def test_my_protocol():
    securepf.testing.check(MY_PROTOCOL)

@hypothesis.given(securepf.testing.grids(meshes=False))
def test_something_else(grid):
    ...
"""

import os
import random
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from securepf import registry
from securepf.arrays import plain_numbers
from securepf.audit.folder import claim
from securepf.files.cases import Case
from securepf.files.writer import write_case
from securepf.grid.model import Grid
from securepf.parties.party import Protocol
from securepf.runs.progress import Progress, silent
from securepf.solvers.optimal import POWER_FLOW, problem_named
from securepf.studies.check.generator import BASES, Family, generate
from securepf.studies.check.pricing import priced
from securepf.studies.check.properties import Report
from securepf.studies.check.runner import checked
from securepf.studies.check.subject import TIME_LIMIT, Subject

if TYPE_CHECKING:
    from hypothesis.strategies import DrawFn, SearchStrategy

__all__ = ["CheckError", "Report", "check", "grids", "save_case"]

T = TypeVar("T")
_MOST_CHOSEN = 60  # buses. A larger grid takes more choices than hypothesis has room for.


class CheckError(AssertionError):
    """A property failed. The message says which, on what grid, and how to repeat it."""

    def __init__(self, report: Report) -> None:
        failed = (one for one in report.properties if not one.passed)
        super().__init__("\n\n".join("\n".join(one.failure()) for one in failed))
        self.report = report


@plain_numbers
def check(
    protocol: str | Protocol,
    *,
    examples: int | None = None,
    seed: int = 0,
    case: Case | None = None,
    settings: Mapping[str, object] | None = None,
    verdicts: bool = True,
    time_limit: float = TIME_LIMIT,
    out: str | os.PathLike[str] | None = None,
    progress: Progress | None = None,
) -> Report:
    """Test a protocol on generated grids, or on one `case`. Raises CheckError if it fails.

    Without `examples`, it tries up to 100 grids, for about a minute. Counterexamples go to `out`,
    or to a temporary folder that is kept. `verdicts=False` leaves out the privacy analysis.
    """
    if out is not None:
        claim(Path(out))
    subject = Subject(registry.find(Protocol, protocol), settings or {}, seed, time_limit)

    def folder() -> Path:
        return Path(tempfile.mkdtemp(prefix="securepf-check-") if out is None else out)

    report = checked(subject, examples, case, verdicts, folder, progress or silent)
    if not report.passed:
        raise CheckError(report)
    return report


def grids(
    *,
    min_buses: int | None = None,
    max_buses: int | None = None,
    meshes: bool | None = None,
    parallel_lines: bool | None = None,
    pv_buses: bool | None = None,
    taps: bool | None = None,
    shifts: bool | None = None,
    shunts: bool | None = None,
    charging: bool | None = None,
    unordered: bool | None = None,
    several_slacks: bool | None = False,
    islands: bool | None = False,
    base_mva: float | None = None,
    areas: int | tuple[int, int] = 1,
    problem: str = POWER_FLOW,
) -> "SearchStrategy[Grid]":
    """A hypothesis strategy of grids that Newton's method solves, by default of 3 to 8 buses.

    For each feature, True gives it to every grid, False to none, and None to some. `unordered` is
    for bus numbers with gaps and in any order. `areas` is a number, or the fewest and the most.
    For another `problem` than a power flow, each has a dispatch, and costs and limits that bind.
    """
    from hypothesis import strategies

    least = min(3, max_buses or 3) if min_buses is None else min_buses
    wanted = {"meshes": meshes, "parallel_lines": parallel_lines, "pv_buses": pv_buses}
    wanted |= {"taps": taps, "shifts": shifts, "shunts": shunts, "charging": charging}
    wanted |= {"unordered": unordered, "several_slacks": several_slacks, "islands": islands}
    family = Family(
        least,
        max(8, least) if max_buses is None else max_buses,
        wanted,
        areas if isinstance(areas, tuple) else (areas, areas),
        BASES if base_mva is None else (base_mva,),
    )

    @strategies.composite
    def grid(draw: "DrawFn") -> Grid:
        def choose(options: Sequence[T]) -> T:
            return options[draw(strategies.integers(0, len(options) - 1))]

        if family.most <= _MOST_CHOSEN:
            return generate(choose, family).grid()
        size = draw(strategies.integers(max(family.least, family.areas[0]), family.most))
        if size <= _MOST_CHOSEN:
            return generate(choose, replace(family, most=_MOST_CHOSEN)).grid()
        source = random.Random(draw(strategies.integers(0, 2**32)))  # noqa: S311
        return generate(source.choice, replace(family, least=size, most=size)).grid()

    return grid() if problem_named(problem) == POWER_FLOW else grid().map(priced)


def save_case(grid: Grid, file: str | os.PathLike[str]) -> None:
    """Write a grid as a MATPOWER case file, which every command takes as its CASE."""
    write_case(grid, Path(file))
