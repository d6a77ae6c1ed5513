"""Economic dispatch and DC optimal power flow: the cheapest generation that meets the load.

    minimise   the sum of the generators' costs
    such that  each keeps within its limits, and   low <= rows @ (generation - load) <= high

Dispatch has one row for each island, which balances it. Optimal power flow has one for each slack,
and one for each line's rating, since DC flows are linear in the injections. Few ratings bind, so a
line's row is added only once a solution overloads it. A bus's price is the cost of one more unit
of load there: minus the rows' multipliers times its column.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from securepf.arrays import Bools, Floats, Ints
from securepf.errors import InputError, unknown
from securepf.grid.admittance import DcModel, dc_model
from securepf.grid.generators import NO_LIMIT, Generators
from securepf.grid.model import Network
from securepf.memo import remembered
from securepf.solvers.dc import factorised
from securepf.solvers.quadratic import FEASIBLE, minimise

ProblemName = Literal["power-flow", "dispatch", "dc-opf"]
POWER_FLOW: ProblemName = "power-flow"
DISPATCH: ProblemName = "dispatch"
DC_OPF: ProblemName = "dc-opf"
PROBLEMS = (POWER_FLOW, DISPATCH, DC_OPF)
_LINES_AT_ONCE = 30  # the most overloaded ones


def problem_named(name: str) -> ProblemName:
    for problem in PROBLEMS:
        if problem == name:
            return problem
    raise unknown("problem", name, PROBLEMS)


class InfeasibleError(InputError):
    """No generation within the limits meets the load, or none is the cheapest."""


class Optimum(NamedTuple):
    p: Floats  # of each generator
    price: Floats  # at each bus, in $/h for 1 p.u.
    # What holds it in place, from which its slopes follow.
    free: Bools  # the generators that are at no limit
    at_most: Bools  # those at their upper limit
    rows: Floats  # the constraints that bind


class Constraints(NamedTuple):
    """low <= rows @ injections <= high"""

    rows: Floats
    low: Floats
    high: Floats


class _Blocks(NamedTuple):
    """The variables. A generator is one block, or one for each piece of its curve."""

    generator: Ints
    low: Floats
    high: Floats
    c2: Floats
    c1: Floats


def optimum(
    network: Network, load: Floats, generators: Generators, problem: ProblemName = DC_OPF
) -> Optimum:
    """For each bus's active `load`. Raises an InputError if the demand cannot be met."""
    return _market(network, problem).cleared(load, generators)


@remembered
def _market(network: Network, problem: ProblemName) -> "Market":
    return Market(network, problem)


class Market:
    """A network's constraints, for any loads and generators."""

    def __init__(self, network: Network, problem: ProblemName) -> None:
        self._network, self._with_lines = network, problem == DC_OPF

    def cleared(self, load: Floats, generators: Generators) -> Optimum:
        self._check_capacity(load, generators)
        blocks, watched = _blocks_of(generators), np.zeros(0, dtype=int)
        while True:
            found = _solved(self._constraints(watched), load, generators, blocks)
            if found is None:
                raise InfeasibleError(f"the demand cannot be met {self._obstacle(watched)}")
            more = self._overloaded(injections(found.p, generators, load), watched)
            if not more.size:
                self._check_bounded(found.p, generators)
                return found
            watched = np.append(watched, more)

    def angles(self, injected: Floats) -> Floats:
        network, (factors, at_rest) = self._network, self._factorised
        va = np.array(network.va)
        va[network.pvpq] += factors((injected - at_rest)[network.pvpq])
        return va

    def flows(self, injected: Floats) -> Floats:
        return np.asarray(self._model.bf @ self.angles(injected) + self._model.flow_offset)

    def angle_slopes(self, moves: Floats) -> Floats:
        """How each angle moves with each column of changes to the injections."""
        free, slopes = self._network.pvpq, np.zeros_like(moves)
        slopes[free] = self._factorised[0](moves[free])
        return slopes

    def flow_slopes(self, moves: Floats) -> Floats:
        return np.asarray(self._model.bf @ self.angle_slopes(moves))

    @cached_property
    def _model(self) -> DcModel:
        return dc_model(self._network)

    @cached_property
    def _factorised(self) -> tuple[Callable[[Floats], Floats], Floats]:
        factors, at_rest = factorised(self._network)
        return factors.solve, at_rest

    @cached_property
    def _islands(self) -> Floats:
        """A row for each, with 1 at its buses."""
        island = self._network.islands()
        return np.asarray(np.unique(island)[:, None] == island, dtype=float)

    @cached_property
    def _balance(self) -> Constraints:
        """Each slack's angle is fixed, so its injection must be what the others' imply."""
        network, rows = self._network, self._islands
        needed = rows @ network.shunt.real
        if self._with_lines and len(network.ref) > len(rows):
            at_slacks = self._model.bbus[network.ref]
            rows = np.eye(len(network))[network.ref] - self.angle_slopes(at_slacks.T.toarray()).T
            at_rest = self.angles(np.zeros(len(network)))
            needed = at_slacks @ at_rest + self._model.bus_offset[network.ref]
        return Constraints(rows, needed, needed)

    def _constraints(self, lines: Ints) -> Constraints:
        if not lines.size:
            return self._balance
        # The DC matrix is symmetric, so one solve gives a line's slope in every injection.
        rows = self.angle_slopes(self._model.bf[lines].T.toarray()).T
        at_rest, rating = self.flows(np.zeros(len(self._network)))[lines], self._rating[lines]
        added = rows, -rating - at_rest, rating - at_rest
        return Constraints(*map(np.concatenate, zip(self._balance, added, strict=True)))

    @cached_property
    def _rating(self) -> Floats:
        return self._network.branches.limits()

    def _overloaded(self, injected: Floats, watched: Ints) -> Ints:
        if not self._with_lines or np.isinf(self._rating).all():
            return watched[:0]
        excess = np.abs(self.flows(injected)) - self._rating
        excess[watched] = 0
        worst = np.argsort(-excess, kind="stable")[:_LINES_AT_ONCE]
        return worst[excess[worst] > FEASIBLE]

    def _check_capacity(self, load: Floats, generators: Generators) -> None:
        network = self._network
        for members in self._islands:
            demand, inside = members @ (load + network.shunt.real), members[generators.bus]
            least, most = inside @ generators.p_min, inside @ generators.p_max
            if not least - FEASIBLE <= demand <= most + FEASIBLE:
                where = ""
                if len(self._islands) > 1:
                    where = f" in the island of bus {network.buses[members.argmax()]}"
                demand, least, most = (x * network.base_mva for x in (demand, least, most))
                raise InfeasibleError(
                    f"the demand of {demand:.6g} MW{where} cannot be met, since the generators "
                    f"make from {least:.6g} to {most:.6g} MW"
                )

    def _check_bounded(self, p: Floats, generators: Generators) -> None:
        if (endless := np.abs(p) >= NO_LIMIT / 10).any():
            bus = self._network.buses[generators.bus[endless][0]]
            raise InfeasibleError(
                f"the cost has no least value, since the generator at bus {bus} lacks a limit"
            )

    def _obstacle(self, watched: Ints) -> str:
        if not watched.size:
            return "with several slacks in an island at their fixed angles"
        rows = ", ".join(map(str, self._network.branches.row[watched[:5]]))
        return f"within the lines' ratings. The cheapest generation overloads branch {rows}"


def injections(p: Floats, generators: Generators, load: Floats) -> Floats:
    return np.bincount(generators.bus, p, len(load)) - load


def _blocks_of(generators: Generators) -> _Blocks:
    own = generators.p_min, generators.p_max, generators.c2, generators.c1
    blocks = _Blocks(np.arange(len(generators)), *own)
    if not generators.curves:
        return blocks
    smooth = ~np.isin(blocks.generator, [curve.generator for curve in generators.curves])
    parts = [_Blocks._make(values[smooth] for values in blocks)]
    for curve in generators.curves:
        k, none = curve.generator, np.zeros(len(curve.slopes))
        least, most = generators.p_min[k], generators.p_max[k]
        edges = np.array([least, *curve.p[1:-1].clip(least, most), most])
        # The first block runs up to the first corner, and each later one adds its own width.
        low, high = np.append(least, none[1:]), np.append(edges[1], np.diff(edges)[1:])
        parts.append(_Blocks(np.full(len(none), k), low, high, none, curve.slopes))
    return _Blocks(*map(np.concatenate, zip(*parts, strict=True)))


def _solved(
    limits: Constraints, load: Floats, generators: Generators, blocks: _Blocks
) -> Optimum | None:
    rows, taken = limits.rows[:, generators.bus[blocks.generator]], limits.rows @ load
    low, high = (
        np.append(blocks.low, limits.low + taken),
        np.append(blocks.high, limits.high + taken),
    )
    scale = np.abs([blocks.c1, blocks.c2]).max(initial=0) or 1.0
    curvature, c1 = 2 * blocks.c2 / scale, blocks.c1 / scale
    found = minimise(np.diag(curvature), c1, rows, low, high)
    if found is None:
        return None

    # One Newton step with the same limits binding takes away the solver's own tolerance.
    pushed, multipliers = np.split(found.multipliers, [len(c1)])
    held, binds = np.split(found.active, [len(c1)])
    limit = np.where(found.multipliers > 0, high, low)
    x, multipliers = np.where(held, limit[: len(c1)], found.x), multipliers[binds]
    gradient = curvature * x + c1 + multipliers @ rows[binds]
    miss = np.append(gradient[~held], rows[binds] @ x - limit[len(c1) :][binds])
    step = optimality_step(curvature[~held], rows[binds][:, ~held], -miss)
    x[~held] += step[: (~held).sum()]
    multipliers += step[(~held).sum() :]

    for tied in _ties(blocks, rows):
        made, least, room = x[tied].sum(), blocks.low[tied], (blocks.high - blocks.low)[tied]
        if least.sum() + FEASIBLE < made < least.sum() + room.sum() - FEASIBLE:
            x[tied], held[tied] = least + room * (made - least.sum()) / room.sum(), False

    def of_generators(values: Floats | Bools) -> Floats:
        return np.bincount(blocks.generator, values, len(generators)).astype(float)

    return Optimum(
        p=of_generators(x),
        price=-scale * multipliers @ limits.rows[binds],
        free=of_generators(~held) > 0,
        at_most=of_generators(held & (pushed > 0)) > 0,
        rows=limits.rows[binds],
    )


def _ties(blocks: _Blocks, rows: Floats) -> list[list[int]]:
    """Those with the same linear cost, which no row tells apart. Any split among them is as cheap,
    so each is given the same share of its range. A protocol can do that without telling anyone."""
    ranges, alike = blocks.high - blocks.low, dict[tuple[float, bytes], list[int]]()
    for k in np.flatnonzero((blocks.c2 == 0) & (ranges > 0) & (ranges < NO_LIMIT / 10)).tolist():
        alike.setdefault((blocks.c1[k], rows[:, k].tobytes()), []).append(k)
    return [tied for tied in alike.values() if len(tied) > 1]


def optimality_step(curvature: Floats, rows: Floats, change: Floats) -> Floats:
    """The move of the free variables, and then of the binding rows' multipliers, that makes this
    `change` to the gradient of the Lagrangian and then to the rows. Where several do, as with
    equal linear costs, it is the shortest."""
    matrix = np.block([[np.diag(curvature), rows.T], [rows, np.zeros((len(rows), len(rows)))]])
    return np.asarray(np.linalg.lstsq(matrix, change, rcond=1e-12)[0])
