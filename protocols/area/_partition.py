"""Dealing a grid out to areas for an AC power flow, and gathering their voltages."""

from collections.abc import Mapping
from functools import lru_cache
from typing import ClassVar, Literal

import numpy as np
from msgspec import structs
from numpy.typing import NDArray

import securepf.plugin as pf

from ._area import AreaResult, Part
from ._plan import area_of
from ._records import COORDINATOR

_PER_AREA, _PER_BUS = 3e-4, 1e-5  # seconds

Start = Literal["auto", "flat", "no-load"]


class AreaSettings(pf.Settings, frozen=True):
    tolerance: pf.Mismatch = 1e-6
    start: Start = "auto"

    IF_NOT_STORED: ClassVar[Mapping[str, object]] = {"start": "flat"}


class Partition:
    """All that follows from the public network and the areas. It holds no secret.

    A *place* is a position among all angles, then all magnitudes, of the whole grid.
    """

    def __init__(self, network: pf.Network, of_bus: pf.Ints, start: Start) -> None:
        self.network, self._of_bus = network, of_bus
        self._vm, self._va = _starting_voltages(network, start)
        self.start = np.concatenate([self._va, self._vm])  # by place
        ends = np.column_stack([network.branches.source, network.branches.target])
        self.ties = np.flatnonzero(of_bus[ends[:, 0]] != of_bus[ends[:, 1]])  # among the branches
        self._ends = ends[self.ties]
        self.boundary = self._places(self._ends)  # the unknowns at the ends of all ties
        self.parts: dict[str, Part] = {}  # with no load, and the public impedances
        self._branches: dict[str, pf.Ints] = {}  # the positions of each area's lines and ties
        for number in np.unique(of_bus):
            name, own = f"area:{number}", of_bus == number
            self._branches[name] = np.flatnonzero(own[ends].any(axis=1))
            self.parts[name] = self._part(own, self._branches[name])

    @staticmethod
    def of(grid: pf.Grid, settings: AreaSettings) -> "Partition":
        """The last one is kept, since every replay of a run asks for the same."""
        return _partition(grid.public_network, tuple(area_of(grid).tolist()), settings.start)

    def borders(self) -> dict[tuple[str, str], pf.Ints]:
        """For each pair of neighbouring areas, the unknowns at the ends of their common ties."""
        sides = np.sort(self._of_bus[self._ends])
        return {
            (f"area:{a}", f"area:{b}"): self._places(self._ends[(sides == (a, b)).all(axis=1)])
            for a, b in np.unique(sides, axis=0)
        }

    def dealt(self, name: str, true: pf.Network, sbus: pf.Complexes) -> Part:
        """An area's part, with its own injections and the true impedances of its lines and ties."""
        part, at = self.parts[name], self._branches[name]
        lines = structs.replace(part.network.branches, r=true.branches.r[at], x=true.branches.x[at])
        s = np.zeros_like(part.s)
        s[part.owned] = sbus[pf.locate(self.network.buses, part.network.buses[part.owned])]
        return structs.replace(part, network=structs.replace(part.network, branches=lines), s=s)

    def area(self, name: str, program: pf.Program, me: pf.Record, peers: list[str]) -> pf.Party:
        """It has a right to its own voltages and its ties' flows, and so to its copies."""
        buses = self.parts[name].network.buses
        own = buses[self.parts[name].owned].tolist()
        return pf.Party(name, program, me, peers, own, pf.Outputs(voltages=tuple(buses.tolist())))

    def coordinator(self, program: pf.Program, me: pf.Record, sums: bool = False) -> pf.Party:
        """It has a right to the voltages at both ends of every tie."""
        outputs = pf.Outputs(voltages=tuple(self.network.buses[np.unique(self._ends)].tolist()))
        return pf.Party(COORDINATOR, program, me, list(self.parts), [], outputs, sums=sums)

    def _places(self, buses: pf.Ints) -> pf.Ints:
        """Of the unknowns of the buses at these positions, in order."""
        free = pf.free(self.network)
        return free[np.isin(free % len(self.network), buses)]

    def _part(self, own: NDArray[np.bool_], branches: pf.Ints) -> Part:
        whole, lines = self.network, self.network.branches.take(branches)
        at = np.union1d(np.flatnonzero(own), np.append(lines.source, lines.target))
        lines = structs.replace(
            lines, source=at.searchsorted(lines.source), target=at.searchsorted(lines.target)
        )
        shunt = whole.shunt[at] * own[at]
        columns = whole.buses[at], whole.kinds[at], shunt, whole.vm[at], whole.va[at]
        network = pf.Network(whole.base_mva, *columns, lines)
        nothing = np.zeros(len(at), dtype=complex)
        owned = np.flatnonzero(own[at])
        return Part(network, owned, self._vm[at], self._va[at], self._places(at), nothing)


@lru_cache(maxsize=1)
def _partition(network: pf.Network, of_bus: tuple[int, ...], start: Start) -> Partition:
    return Partition(network, np.array(of_bus), start)


def _starting_voltages(network: pf.Network, start: Start) -> tuple[pf.Floats, pf.Floats]:
    if start == "flat":
        return network.vm, network.flat_angles()
    if start == "no-load":
        return pf.no_load_estimate(network)
    return pf.public_start(network)


def linearising(grid: pf.Grid) -> float:
    """Roughly the seconds that all areas together take to make and factorise their Jacobians."""
    return _PER_AREA * len(np.unique(area_of(grid))) + _PER_BUS * len(grid.network)


def assemble(grid: pf.Grid, results: Mapping[str, AreaResult]) -> pf.Solution:
    areas = {name: result for name, result in results.items() if name != COORDINATOR}
    vm, va = np.empty((2, len(grid.network)))
    for area in areas.values():
        at = pf.locate(grid.network.buses, area.buses)
        vm[at], va[at] = area.vm, area.va
    iterations, failure = max(area.iterations for area in areas.values()), None
    if unsettled := {name: area.mismatch for name, area in areas.items() if not area.converged}:
        worst = max(unsettled, key=unsettled.__getitem__)
        failure = (
            f"no convergence in {iterations} iterations; the worst area is {worst}, "
            f"still off by {unsettled[worst]:.3g} p.u."
        )
    return pf.ac_solution(grid.network, vm, va, iterations, failure)
