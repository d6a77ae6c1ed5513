"""Dispatch and DC optimal power flow as problems: from loads and costs to generation and prices."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
from scipy import sparse

from securepf import cost
from securepf.arrays import Floats, Ints
from securepf.files.writer import write_case
from securepf.grid.model import Grid
from securepf.problems import offers, secrets
from securepf.problems.declared import Declared, largest_share, learnt_pairs
from securepf.problems.layout import Layout
from securepf.problems.problem import Assemble, Public, Results, Rights, Slopes, Solved
from securepf.problems.wanted import Wanted, wanted
from securepf.solvers.optimal import InfeasibleError, Market, Optimum, injections, optimality_step

_KEPT = 1200  # solutions. Every party's floor is learnt on the same draws.


class OptimalFlow:
    is_linear, is_piecewise = False, True

    def __init__(self, public: Public) -> None:
        self.public = public
        self.layout: Layout = secrets.layout_of(public)
        self.seconds = cost.of_solve(len(public.network))
        self.market = Market(public.network, public.problem)
        self.price_size = offers.price_size(public)
        self._wanted = cache(partial(wanted, public))
        self._solved: dict[bytes, _SolvedMarket | None] = {}

    def smooth(self, solved: Solved, rights: Rights) -> int:
        return 0

    def split(self, grid: Grid) -> Floats:
        return secrets.split(self.public, grid)

    def join(self, point: Floats) -> Grid:
        return secrets.join(self.public, self.layout, point)

    def lookalike(self, point: Floats) -> Grid:
        grid = self.join(point)
        return replace(grid, start_vm=grid.start_vm + 0.01, start_va=grid.start_va + 0.01)

    def injections(self, points: Floats) -> None:
        return None

    def without_injections(self) -> Grid:
        return self.join(np.zeros(len(self.layout)))

    def solve(self, point: Floats, near: Solved | None = None) -> "_SolvedMarket | None":
        if (key := point.tobytes()) not in self._solved:
            if len(self._solved) >= _KEPT:
                del self._solved[next(iter(self._solved))]
            self._solved[key] = self._cleared(point.copy())
        return self._solved[key]

    def _cleared(self, point: Floats) -> "_SolvedMarket | None":
        grid = self.join(point)
        units = grid.generators
        if (units.c2 < 0).any() or (units.p_max < units.p_min).any():
            return None
        try:
            return _SolvedMarket(self, point, grid, self.market.cleared(grid.load.real, units))
        except InfeasibleError:
            return None

    def told(self, rights: Rights) -> Ints:
        return self.layout.rows("p")[self.wanted(rights).injections]

    def save(self, point: Floats, path: Path, comment: str) -> None:
        write_case(self.join(point), path, comment)

    def wanted(self, rights: Rights) -> Wanted:
        return self._wanted(rights.outputs)


@dataclass(frozen=True, eq=False)
class _SolvedMarket:
    """Angles and prices are scaled so that they count as powers do."""

    problem: OptimalFlow
    given: Floats
    grid: Grid
    best: Optimum

    @cached_property
    def point(self) -> Floats:
        point = self.given.copy()
        point[self.problem.layout.rows("p")] = self._injected
        return point

    def point_slopes(self) -> sparse.csr_array:
        layout = self.problem.layout
        slopes = np.diag(1.0 * layout.secret)
        slopes[layout.rows("p")] = self._moves[2]
        return sparse.csr_array(slopes)

    def outputs(self, rights: Rights) -> Floats:
        market, wanted = self.problem.market, self.problem.wanted(rights)
        parts = self._chosen(wanted, self.best.p, self.best.price, self._injected)
        if wanted.voltages.size:
            parts.append(self.problem.public.size * market.angles(self._injected)[wanted.voltages])
        if wanted.flows.size:
            parts.append(market.flows(self._injected)[wanted.flows])
        return np.concatenate([*parts, *self._declared.values(rights)])

    def slopes(self, rights: Rights) -> Slopes:
        market, wanted = self.problem.market, self.problem.wanted(rights)
        parts, injected = self._chosen(wanted, *self._moves), self._moves[2]
        if wanted.voltages.size:
            parts.append(self.problem.public.size * market.angle_slopes(injected)[wanted.voltages])
        if wanted.flows.size:
            parts.append(market.flow_slopes(injected)[wanted.flows])
        return self._declared.slopes_after(np.vstack(parts), rights)

    def error(self, assemble: Assemble | None, rights: Rights, results: Results) -> float:
        if not assemble:
            return largest_share(learnt_pairs(rights, results, self.grid))
        found, base = assemble(self.grid, results).dispatch, self.grid.network.base_mva
        if found is None:
            return np.inf
        return largest_share(
            [(found.generator_p_mw / base, self.best.p), (found.price * base, self.best.price)]
        )

    def _chosen(self, wanted: Wanted, p: Floats, price: Floats, injected: Floats) -> list[Floats]:
        per_price = self.problem.public.size / self.problem.price_size
        return [p[wanted.generators], per_price * price[wanted.prices], injected[wanted.injections]]

    @cached_property
    def _injected(self) -> Floats:
        return injections(self.best.p, self.grid.generators, self.grid.load.real)

    @cached_property
    def _declared(self) -> Declared:
        return Declared(self.problem, self.given, self.grid)

    @cached_property
    def _moves(self) -> tuple[Floats, Floats, Floats]:
        """How generation, prices and injections move with each entry, while the same limits bind.
        The conditions of optimality must keep holding, and they are linear in these moves."""
        best, units, scale = self.best, self.grid.generators, self.problem.price_size
        load, at_buses = self._by_entry("load_p", len(self.grid.network)), self._incidence
        c1, c2, p_max = (self._by_entry(name, len(units)) for name in ("c1", "c2", "p_max"))
        p = p_max * best.at_most[:, None]
        gradient = (c1 + 2 * best.p[:, None] * c2)[best.free] / scale
        step = optimality_step(
            2 * units.c2[best.free] / scale,
            best.rows[:, units.bus[best.free]],
            np.vstack([-gradient, best.rows @ (load - at_buses @ p)]),
        )
        p[best.free], multipliers = np.split(step, [best.free.sum()])
        return p, -scale * best.rows.T @ multipliers, at_buses @ p - load

    @property
    def _incidence(self) -> Floats:
        """A row for each bus, with 1 at its generators."""
        return np.eye(len(self.grid.network))[:, self.grid.generators.bus]

    def _by_entry(self, name: str, count: int) -> Floats:
        """How a quantity moves with each entry of the point: not at all, unless it is secret."""
        layout, moves = self.problem.layout, np.zeros((count, len(self.problem.layout)))
        if any(quantity.name == name for quantity in layout.quantities):
            factor = offers.factors(self.problem.public).get(name, 1.0)
            moves[np.arange(count), layout.rows(name)] = factor
        return moves
