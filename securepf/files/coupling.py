"""The Grid that a coupled system's file describes: feeders spliced onto a transmission grid.

A coupled system is one Grid: the global model. A feeder's roots are PQ buses in it, and the
coupling transformers belong to the transmission side.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from msgspec import structs
from scipy.sparse.csgraph import dijkstra

from securepf.arrays import Complexes, Ints
from securepf.errors import InputError, within
from securepf.files import opendss, system_file
from securepf.files.tables import Tables, embedded, from_tables
from securepf.grid import edit, taps
from securepf.grid.model import PQ, PV, QV, REF, Droop, Grid, Network, Operator
from securepf.grid.names import in_feeder

_PER_BUS = ("generation", "load", "q_min", "q_max", "start_vm", "start_va")


def couple(
    system: system_file.System,
    name: str,
    load: Callable[[str], Grid],
    read: Callable[[str], Tables | Path],
) -> Grid:
    """`load` finds the transmission grid, and `read` a feeder's tables or its OpenDSS file."""
    with within("transmission"):
        grid = load(system.transmission)
    operators = (Operator(tolerance=system.tolerance), *grid.operators[1:])
    grid = replace(grid, name=name, operators=operators)
    for count, feeder in enumerate(system.feeder, start=1):
        with within(f"feeder {count}"):
            with within("case"):
                source = read(feeder.case)
            grid = _attach(grid, feeder, source)
    if len(grid.operators) == 1:
        raise InputError("missing key `feeder`: a coupled system needs at least one")
    for count, tap in enumerate(system.tap, start=1):
        with within(f"tap {count}, branch"):
            grid = taps.with_tap(grid, tap.branch, tap.ratio)
    for count, changer in enumerate(system.tap_changer, start=1):
        with within(f"tap_changer {count}"):
            grid = taps.with_tap_changer(grid, **structs.asdict(changer))
    return grid


def _attach(grid: Grid, spec: system_file.Feeder, source: Tables | Path) -> Grid:
    operator = Operator(solver=spec.solver, tolerance=spec.tolerance)
    if isinstance(source, Path):
        if spec.close or spec.generator or spec.solver != "newton":
            raise InputError("close, generator and solver do not apply to an OpenDSS feeder")
        operator = structs.replace(operator, dss=str(source))
        source = opendss.as_one_bus(source)
    with within("close"):
        closed, switches = _closed(source, spec.close)
    with within("case"):
        feeder = _rebased(from_tables(spec.case, closed), grid.network.base_mva)
    fixed = embedded(closed, feeder.network.buses) / grid.network.base_mva
    with within("roots"):
        feeder, roots = _rooted(feeder, spec.roots, fixed)
    if len(roots) != len(spec.buses):
        raise InputError(
            f"buses: it lists {len(spec.buses)}, and the feeder has {len(roots)} roots"
        )
    number = len(grid.operators)
    home = _nearest_root(feeder.network, roots, switches)
    drawn = tuple(complex((feeder.load - fixed)[home == k].sum()) for k in range(len(roots)))
    for count, generator in enumerate(spec.generator, start=1):
        with within(f"generator {count}"):
            feeder = _with_generator(feeder, generator, roots)
    with within("buses"):
        angles = grid.start_va[[edit.position(grid.network, bus) for bus in spec.buses]]
        grid = _spliced(grid, replace(feeder, start_va=angles[home]), number)
        t = spec.transformer
        for bus, root in zip(spec.buses, feeder.network.buses[roots], strict=True):
            grid = edit.with_branch(grid, (bus, in_feeder(number, root)), t.r, t.x, tap=t.ratio)
    operator = structs.replace(operator, nominal_draw=drawn)
    return replace(grid, operators=(*grid.operators, operator))


def _closed(tables: Tables, pairs: Sequence[tuple[int, int]]) -> tuple[Tables, list[int]]:
    if not pairs:
        return tables, []
    branch = np.array(tables.get("branch"), ndmin=2)
    rows = []
    if branch.shape[1] < 11:
        raise InputError("the feeder has no branch table with a status column")
    for pair in pairs:
        found = np.flatnonzero(np.isin(branch[:, :2], pair).all(axis=1) & (branch[:, 10] == 0))
        if len(found) != 1:
            raise InputError(
                f"the feeder has {len(found)} open branches {pair[0]}-{pair[1]}, not one"
            )
        branch[found[0], 10] = 1
        rows.append(int(found[0]) + 1)
    return tables | {"branch": branch}, rows


def _rebased(grid: Grid, base: float) -> Grid:
    k = base / grid.network.base_mva
    network = grid.network
    lines = grid.network.branches
    lines = structs.replace(lines, r=lines.r * k, x=lines.x * k, b=lines.b / k)
    network = structs.replace(network, base_mva=base, shunt=network.shunt / k, branches=lines)
    powers: dict[str, Any] = {key: getattr(grid, key) / k for key in _PER_BUS[:4]}
    return replace(grid, network=network, **powers)


def _rooted(feeder: Grid, named: list[int] | None, fixed: Complexes) -> tuple[Grid, Ints]:
    """The generators at a feeder's slacks stood for the transmission grid, so they go. Only the
    embedded generation there, `fixed`, stays."""
    network = feeder.network
    slack = feeder.network.kinds == REF
    roots = (
        network.ref
        if named is None
        else np.array([edit.position(network, b) for b in named], dtype=int)
    )
    if len(set(roots)) < len(roots) or not np.isin(network.ref, roots).all():
        raise InputError(
            f"list each root once, and every slack among them: {network.buses[slack].tolist()}"
        )
    if (network.kinds[roots] == PV).any():
        raise InputError("a root cannot be a PV bus")
    vm = np.where(slack, 1, network.vm)
    kinds = np.where(slack, PQ, network.kinds)
    network = structs.replace(network, kinds=kinds, vm=vm, va=0 * vm)
    generation = np.where(slack, fixed, feeder.generation)
    return replace(feeder, network=network, generation=generation, start_vm=vm), roots


def _nearest_root(feeder: Network, roots: Ints, switches: list[int]) -> Ints:
    """Which root feeds each bus with the switches open, as in the paper's equivalent model."""
    lines = feeder.branches
    joined = feeder.graph.incidence()
    length = np.where(np.isin(lines.row, switches), len(lines), 1)
    return np.asarray(dijkstra(abs(joined * length @ joined.T), indices=roots).argmin(axis=0))


def _with_generator(feeder: Grid, spec: system_file.Generator, roots: Ints) -> Grid:
    network = feeder.network
    i = edit.position(feeder.network, spec.bus)
    here = np.arange(len(network)) == i
    base = network.base_mva
    if spec.kind != "pq" and (
        i in roots or network.kinds[i] != PQ or any(d.bus == i for d in network.droops)
    ):
        raise InputError(f"bus {spec.bus} is a root or has its voltage controlled already")
    if spec.vm_pu:
        kinds = np.where(here, PV if spec.kind == "pv" else QV, network.kinds)
        network = structs.replace(network, kinds=kinds, vm=np.where(here, spec.vm_pu, network.vm))
    if spec.curve:
        vm, q = np.array(spec.curve).T
        network = structs.replace(network, droops=(*network.droops, Droop(i, vm, q / base)))
    return replace(
        feeder,
        network=network,
        generation=feeder.generation + here * complex(spec.p_mw or 0, spec.q_mvar or 0) / base,
        q_min=np.where(here, -np.inf, feeder.q_min),
        q_max=np.where(here, np.inf, feeder.q_max),
        start_vm=network.vm,
    )


def _spliced(grid: Grid, feeder: Grid, number: int) -> Grid:
    ours = grid.network
    theirs = feeder.network
    n = len(grid.network)
    lines = theirs.branches
    lines = structs.replace(lines, source=lines.source + n, target=lines.target + n)
    network = structs.replace(
        ours,
        buses=np.append(ours.buses, in_feeder(number, theirs.buses)),
        branches=ours.branches.joined(lines),
        droops=(*ours.droops, *(structs.replace(d, bus=d.bus + n) for d in theirs.droops)),
        **{
            k: np.append(getattr(ours, k), getattr(theirs, k))
            for k in ("kinds", "shunt", "vm", "va")
        },
    )
    columns: dict[str, Any] = {
        key: np.append(getattr(grid, key), getattr(feeder, key)) for key in _PER_BUS
    }
    warnings = (*grid.warnings, *(f"dso:{number}: {warning}" for warning in feeder.warnings))
    columns["added"] = grid.added | {in_feeder(number, bus) for bus in feeder.added}
    columns["load_notes"] = dict(grid.load_notes) | {
        in_feeder(number, bus): note for bus, note in feeder.load_notes.items()
    }
    columns["merged"] = dict(grid.merged) | {
        in_feeder(number, bus): part._replace(into=in_feeder(number, part.into))
        for bus, part in feeder.merged.items()
    }
    return replace(grid, network=network, warnings=warnings, **columns)
