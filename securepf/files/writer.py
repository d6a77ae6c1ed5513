"""From a `Grid` back to MATPOWER's tables, and to a case file."""

from pathlib import Path

import numpy as np

from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.files.costs import POLYNOMIAL
from securepf.grid.model import PQ, Grid

_HEADINGS = {
    "bus": "bus type Pd Qd Gs Bs area Vm Va baseKV zone Vmax Vmin",
    "gen": "bus Pg Qg Qmax Qmin Vg mBase status Pmax Pmin",
    "branch": "from to r x b rateA rateB rateC tap shift status angmin angmax",
    "gencost": "model startup shutdown n c2 c1 c0",
}
_DIGITS = ".15g"  # so that 7 MW, divided by the base and multiplied again, is written as 7


def to_tables(grid: Grid) -> dict[str, Floats]:
    """Without costs, one generator stands for all on its bus. Base voltages are placeholders."""
    network, lines, base = grid.network, grid.network.branches, grid.network.base_mva
    if grid.operators or network.has_controls:
        raise InputError(f"{grid.name} is coupled or has controls, which MATPOWER's tables lack")
    numbers, areas = network.buses, [grid.areas.of_bus.get(n, 1) for n in network.buses.tolist()]
    load, shunt, made = grid.load * base, network.shunt * base, grid.generation * base
    state = grid.start_vm, np.degrees(grid.start_va)
    powers = load.real, load.imag, shunt.real, shunt.imag
    limits = grid.q_max * base, grid.q_min * base
    gens = _matrix(numbers, made.real, made.imag, *limits, network.vm, base, 1, 9999, -9999)
    ends = numbers[lines.source], numbers[lines.target]
    ratio = np.where(lines.tap == 1, 0, lines.tap), np.degrees(lines.shift)
    rating = np.nan_to_num(lines.limits() * base, posinf=0)
    tables = {
        "baseMVA": np.array([[base]], dtype=float),
        "bus": _matrix(numbers, network.kinds, *powers, areas, *state, 110, 1, 1.1, 0.9),
        "gen": gens[(network.kinds != PQ) | (made != 0)],
        "branch": _matrix(*ends, lines.r, lines.x, lines.b, rating, 0, 0, *ratio, 1, -360, 360),
    }
    if grid.generators.fault or grid.generators.curves:
        return tables
    return tables | _with_costs(grid, gens)


def _with_costs(grid: Grid, at_buses: Floats) -> dict[str, Floats]:
    """A row for each generator. Those on one bus share its output and its reactive limits."""
    units, base = grid.generators, grid.network.base_mva
    gen = at_buses[units.bus]
    gen[:, 1:5] /= np.bincount(units.bus)[units.bus, None]
    gen[:, 8], gen[:, 9] = units.p_max * base, units.p_min * base
    coefficients = units.c2 / base**2, units.c1 / base, units.c0
    return {"gen": gen, "gencost": _matrix(POLYNOMIAL, 0, 0, 3, *coefficients)}


def _matrix(*columns: object) -> Floats:
    return np.column_stack(np.broadcast_arrays(*map(np.asarray, columns))).astype(float)


def case_text(grid: Grid, name: str, comment: str = "") -> str:
    """A MATPOWER case file, whose function is called `name`."""
    tables = to_tables(grid)
    lines = [f"function mpc = {name}", *(f"% {line}" for line in comment.splitlines())]
    lines += ["mpc.version = '2';", f"mpc.baseMVA = {grid.network.base_mva:{_DIGITS}};"]
    for table, headings in _HEADINGS.items():
        if table not in tables:
            continue
        cells = [headings.split(), *([_cell(x) for x in row] for row in tables[table].tolist())]
        widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
        head, *rows = (" ".join(map(str.rjust, row, widths)) for row in cells)
        lines += [f"mpc.{table} = [", f"% {head}", *(f"  {row};" for row in rows), "];"]
    return "\n".join(lines) + "\n"


def _cell(value: float) -> str:
    return f"{value:.0f}" if value % 1 == 0 and value else f"{value + 0.0:{_DIGITS}}"


def write_case(grid: Grid, path: Path, comment: str = "") -> None:
    try:
        path.write_text(case_text(grid, path.stem, comment), encoding="utf-8")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error
