"""The kinds of secret: where each is in the vector, and how it gets into a grid.

To add a kind, name it in `KINDS`, give its quantities in `layout_of`, and carry it in `split` and
`join`. Then say in `runs/draws.py` how it is drawn, and in its problem how outputs move with it.
The secrets of generators are in `offers.py`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from msgspec import structs

from securepf.arrays import Bools, Complexes, Floats, Ints, as_complex, stacked
from securepf.errors import InputError, unknown
from securepf.grid.model import PQ, Areas, Grid, specified
from securepf.grid.names import labels
from securepf.problems import offers
from securepf.problems.layout import Layout, Quantity
from securepf.problems.offers import CAPACITY, COST
from securepf.problems.problem import Public
from securepf.solvers.optimal import POWER_FLOW, ProblemName

INJECTION, LOAD, LINE = "injection", "load", "line"
KINDS = (INJECTION, LOAD, LINE, COST, CAPACITY)
_VAGUE_LINE = 0.2  # of the logarithm of a line's factor


def check_kinds(kinds: Sequence[str], grid: Grid, problem: ProblemName) -> None:
    own = (INJECTION, LOAD, LINE) if problem == POWER_FLOW else (LOAD, COST, CAPACITY)
    if not kinds:
        raise InputError(f"name at least one kind of secret: {', '.join(own)}")
    for kind in kinds:
        if kind not in KINDS:
            raise unknown("kind of secret", kind, KINDS)
        if kind not in own:
            raise InputError(f"{kind} is no secret of {problem}, which has {', '.join(own)}")
    if INJECTION in kinds and LOAD in kinds:
        raise InputError(
            "the secrets injection and load overlap, since an injection is the generation less "
            "the load; name one of them"
        )
    if LOAD in kinds and not grid.load.any():
        raise InputError(f"{grid.name} has no load to keep secret")
    if LINE in kinds and not len(grid.network.branches):
        raise InputError(f"{grid.name} has no line to keep secret")


def public_part(grid: Grid, public: Public) -> Public:
    """With the powers of this nominal grid that are not secret."""
    generation = None if INJECTION in public.secrets else grid.generation
    load = None if {INJECTION, LOAD} & set(public.secrets) else grid.load
    return structs.replace(public, generation=generation, load=load, generators=grid.generators)


def layout_of(public: Public) -> Layout:
    first, *later = (_powers(public, snapshot) for snapshot in range(public.snapshots))
    lines = [_lines(public)] if LINE in public.secrets else []
    return Layout((*first, *lines, *(one for powers in later for one in powers)), public.secrets)


def _powers(public: Public, snapshot: int) -> list[Quantity]:
    network = public.network
    given_p, given_q = np.split(_given(public), 2)
    p = Quantity(
        name="p",
        kind=INJECTION,
        unit="MW",
        scale=network.base_mva,
        labels=tuple(labels(network.buses).tolist()),
        holders=np.column_stack([network.buses, network.buses]),
        secret=given_p & (INJECTION in public.secrets),
        result=~given_p,
        vague=public.size,
        snapshot=snapshot,
    )
    q = replace(
        p,
        name="q",
        unit="Mvar",
        secret=given_q & (INJECTION in public.secrets),
        result=~given_q,
        scored=False,
        modelled=public.model != "dc",
    )
    if LOAD not in public.secrets:
        return [p, q, *offers.quantities(public)]
    every = np.ones(len(network), dtype=bool)
    loads = (
        replace(x, name=f"load_{x.name}", kind=LOAD, secret=every, result=~every) for x in (p, q)
    )
    return [p, q, *loads, *offers.quantities(public)]


def _given(public: Public) -> Bools:
    """Which of all P, then all Q, are not results. An optimum decides every P."""
    given = specified(public.network.kinds)
    if public.problem != POWER_FLOW:
        given[: len(public.network)] = False
    return given


def _lines(public: Public) -> Quantity:
    """An entry is the logarithm of a branch's factor, which keeps the factor positive. It is
    multiplied by the size of the injections, so that one sense of "small" serves all entries."""
    network, lines = public.network, public.network.branches
    every = np.ones(len(lines), dtype=bool)
    return Quantity(
        name="line",
        kind=LINE,
        unit="%",
        scale=100 / public.size,
        labels=tuple(lines.row.tolist()),
        holders=network.buses[np.column_stack([lines.source, lines.target])],
        secret=every,
        result=~every,
        vague=_VAGUE_LINE * public.size,
        per_bus=False,
    )


def powers_of(public: Public, grid: Grid) -> Floats:
    """The entries of one snapshot."""
    loads = stacked(grid.load) if LOAD in public.secrets else np.zeros(0)
    injected = np.where(_given(public), stacked(grid.sbus), 0)
    return np.concatenate([injected, loads, *offers.entries(public, grid.generators)])


def vector(public: Public, snapshots: Sequence[Floats], lines: Floats | float) -> Floats:
    """From the entries of each snapshot, and the logarithms of the lines' factors."""
    count = len(public.network.branches) if LINE in public.secrets else 0
    scaled = public.size * np.broadcast_to(lines, len(public.network.branches))[:count]
    return np.concatenate([snapshots[0], scaled, *snapshots[1:]])


def split(public: Public, grid: Grid) -> Floats:
    true, nominal = grid.network.branches, grid.public_network.branches
    factors = np.hypot(true.r, true.x) / np.hypot(nominal.r, nominal.x)
    snapshots = [powers_of(public, one) for one in grid.snapshots]
    return vector(public, snapshots, np.log(factors))


def join(public: Public, layout: Layout, point: Floats) -> Grid:
    network, nothing = public.network, np.zeros(len(public.network))
    generation, load = _generation_and_load(public, layout, point, 0)
    grid = Grid(
        name="replayed",
        network=network,
        generation=generation,
        load=load,
        q_min=nothing,
        q_max=nothing,
        start_vm=network.vm,
        start_va=network.va,
        areas=public.areas or Areas({}),
        operators=public.operators,
    )
    if public.problem != POWER_FLOW:
        generators = offers.generators_at(public, layout, point)
        grid = replace(grid, generators=generators, nominal_generators=public.generators)
    if LINE in public.secrets:
        grid = with_line_factors(grid, np.exp(point[layout.rows("line")] / public.size))
    later = []
    for snapshot in range(1, public.snapshots):
        generation, load = _generation_and_load(public, layout, point, snapshot)
        later.append(replace(grid, generation=generation, load=load))
    return replace(grid, later=tuple(later)) if later else grid


def _generation_and_load(
    public: Public, layout: Layout, point: Floats, snapshot: int
) -> tuple[Complexes, Complexes]:
    def power(p: str, q: str) -> Complexes:
        return as_complex(point[layout.rows(p, snapshot)], point[layout.rows(q, snapshot)])

    if public.generation is None:  # a net injection says nothing of its parts, so we make them up
        net, is_load = power("p", "q"), public.network.kinds == PQ
        return np.where(is_load, 0, net), np.where(is_load, -net, 0)
    if public.load is None:
        return public.generation, power("load_p", "load_q")
    return public.generation, public.load


def with_line_factors(grid: Grid, factors: Floats) -> Grid:
    """With each branch's r and x times its factor. The network that it had stays public."""
    nominal, lines = grid.network, grid.network.branches
    scaled = structs.replace(lines, r=lines.r * factors, x=lines.x * factors)
    true = structs.replace(nominal, branches=scaled)
    later = tuple(replace(one, network=true, nominal_network=nominal) for one in grid.later)
    return replace(grid, network=true, nominal_network=nominal, later=later)


def power_rows(layout: Layout, snapshot: int, prefix: str = "") -> Ints:
    """Of all P, then all Q; or with the prefix "load_", of the loads."""
    return np.append(layout.rows(f"{prefix}p", snapshot), layout.rows(f"{prefix}q", snapshot))
