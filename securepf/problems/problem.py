"""All that replays and the analysis of privacy know of a grid: a vector of secrets, and outputs.

A *point* is a value of that vector. The *ideal world* is a trusted party that gets every secret,
solves the problem centrally, and hands each party only its *rightful outputs*. The floor and the
twins both come from it.
"""

import typing
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from scipy import sparse

from securepf.arrays import Complexes, Floats, Ints
from securepf.grid.generators import NO_COSTS, Generators
from securepf.grid.model import Areas, Grid, Network, Operator
from securepf.parties.codec import Record
from securepf.parties.party import Learns, Outputs
from securepf.problems.layout import Layout
from securepf.solvers.optimal import POWER_FLOW, ProblemName
from securepf.solvers.reference import Model
from securepf.solvers.solution import Solution


class Public(Record, frozen=True, kw_only=True):
    """All of a grid that is not secret."""

    network: Network  # the nominal one, if lines are secret
    model: Model
    size: float  # of the injections, to a power of ten
    secrets: tuple[str, ...] = ("injection",)
    snapshots: int = 1
    areas: Areas | None = None
    operators: tuple[Operator, ...] = ()
    generation: Complexes | None = None  # these two are None where they are secret
    load: Complexes | None = None
    problem: ProblemName = POWER_FLOW
    generators: Generators = NO_COSTS  # the nominal ones, unless it is a power flow


class Rights(NamedTuple):
    """What some parties together may learn."""

    outputs: tuple[Outputs, ...] = ()
    learns: tuple[tuple[str, Learns], ...] = ()  # each function, after the name of its party

    def __bool__(self) -> bool:
        return bool(self.outputs or self.learns)

    def joined(self, other: "Rights") -> "Rights":
        return Rights(self.outputs + other.outputs, self.learns + other.learns)


class Slopes(NamedTuple):
    """How some outputs move with the point: a row for each, and a column for each entry."""

    matrix: Floats
    error: Floats  # of each element. It is zero unless the slope had to be found by differences.


class Solved(typing.Protocol):
    """The ideal world at one point."""

    @property
    def point(self) -> Floats:
        """With the entries that are not secret worked out too."""

    def point_slopes(self) -> sparse.csr_array:
        """How each entry moves with the secret ones."""

    def outputs(self, rights: Rights) -> Floats: ...

    def slopes(self, rights: Rights) -> Slopes:
        """Of those outputs."""

    def error(self, assemble: "Assemble | None", rights: Rights, results: "Results") -> float:
        """How far what the parties of a run returned is from this, as a share of its size."""


Results = Mapping[str, Any]  # by party
Assemble = Callable[[Grid, Results], Solution]


class Problem(typing.Protocol):
    @property
    def public(self) -> Public: ...

    @property
    def layout(self) -> Layout: ...

    @property
    def seconds(self) -> float:
        """Roughly how long `solve` takes."""

    @property
    def is_linear(self) -> bool:
        """Whether its own outputs are linear in the secrets."""

    @property
    def is_piecewise(self) -> bool:
        """Whether it has limits, which bind for some secrets and not for others."""

    def smooth(self, solved: Solved, rights: Rights) -> int:
        """So many of the first outputs are known to be smooth, and need no scan."""

    def split(self, grid: Grid) -> Floats:
        """A grid's point. Results are zero in it."""

    def join(self, point: Floats) -> Grid:
        """The grid that a protocol's plan gets. `split` of it is the point again."""

    def lookalike(self, point: Floats) -> Grid:
        """Another grid with the same point, which differs in all that `join` has to make up."""

    def injections(self, points: Floats) -> Complexes | None:
        """A row for each point, for fast engines. None if a run depends on more than these."""

    def without_injections(self) -> Grid:
        """The grid to which a fast engine adds those."""

    def solve(self, point: Floats, near: Solved | None = None) -> Solved | None:
        """None if there is no solution. It may start from that of a point which is `near`."""

    def told(self, rights: Rights) -> Ints:
        """The entries of the point that are themselves among these outputs."""

    def save(self, point: Floats, path: Path, comment: str) -> None:
        """As a case file."""
