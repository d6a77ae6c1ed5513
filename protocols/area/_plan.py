"""Dealing a grid out to areas and their coordinator, and gathering their flows."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

import securepf.plugin as pf

from ._records import COORDINATOR, AreaInput, CoordinatorInput, Flows, Lines

_NUMBERS_PER_MESSAGE = 25  # in a forecast, a longer message counts as several


def parties(
    grid: pf.Grid, area: pf.Program, coordinator: pf.Program, sums: bool = False
) -> list[pf.Party]:
    network, lines = grid.network, grid.network.branches
    of_bus = area_of(grid)
    start, end = of_bus[lines.source], of_bus[lines.target]
    areas = []
    for number in np.unique(of_bus):
        own = np.flatnonzero((start == number) & (end == number))
        me = _area_input(grid, np.flatnonzero(of_bus == number), own)
        touching = pf.Outputs(flows=tuple(lines.row[(start == number) | (end == number)].tolist()))
        areas.append(
            pf.Party(f"area:{number}", area, me, [COORDINATOR], me.buses.tolist(), touching)
        )
    ties = _lines(network, np.flatnonzero(start != end))
    hub = CoordinatorInput(ties, len(grid.snapshots))
    names = [party.name for party in areas]
    all_ties = pf.Outputs(flows=tuple(ties.row.tolist()))
    return [*areas, pf.Party(COORDINATOR, coordinator, hub, names, [], all_ties, sums=sums)]


def _lines(network: pf.Network, which: pf.Ints) -> Lines:
    lines = network.branches.take(which)
    x = network.dc_reactance()[which]
    return Lines(
        lines.row, network.buses[lines.source], network.buses[lines.target], x, lines.shift
    )


def _area_input(grid: pf.Grid, buses: pf.Ints, own: pf.Ints) -> AreaInput:
    network = grid.network
    lines = grid.network.branches.take(own)
    piece = network.graph.only(own).components()
    slack = network.kinds == pf.REF
    roots: dict[int, int] = {}
    for i in sorted(buses, key=lambda i: (not slack[i], network.buses[i] not in grid.areas.roots)):
        roots.setdefault(piece[i], network.buses[i])
    return AreaInput(
        buses=network.buses[buses],
        lines=_lines(network, own),
        order=np.argsort(~np.isin(lines.row, list(grid.areas.tree)), kind="stable"),
        roots=np.array(list(roots.values())),
        slacks=network.buses[buses[slack[buses]]],
        slack_angles=network.va[buses[slack[buses]]],
        injections=np.array([(g.sbus - network.shunt).real[buses] for g in grid.snapshots]),
    )


def assemble(grid: pf.Grid, results: Mapping[str, Flows]) -> pf.Solution:
    """No party learns an angle. They are worked out here, to measure the error."""
    network, lines = grid.network, grid.network.branches
    flows = np.empty((len(grid.snapshots), len(lines)))
    for result in results.values():
        flows[:, np.searchsorted(lines.row, result.rows)] = result.flows
    x = network.dc_reactance()
    first, *later = (
        pf.dc_solution(network, network.angles(x * flow + lines.shift), flow) for flow in flows
    )
    return replace(first, later=tuple(later))


def forecast(grid: pf.Grid, settings: pf.Settings) -> float:
    """The reactance matrices and the loop factors make up nearly all that is sent."""
    lines = grid.network.branches
    of_bus = area_of(grid)
    sizes = np.unique(of_bus, return_counts=True)[1]
    ties = np.sum(of_bus[lines.source] != of_bus[lines.target])
    return float(5 * len(sizes) + (sizes @ sizes + ties * len(of_bus)) / _NUMBERS_PER_MESSAGE)


def area_of(grid: pf.Grid) -> pf.Ints:
    return np.array([grid.areas.of_bus[bus] for bus in grid.network.buses.tolist()])
