"""The power flow as a problem: from injections and lines to voltages and flows."""

from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np
from msgspec import structs
from scipy import sparse

from securepf import cost
from securepf.arrays import Complexes, Floats, Ints, as_complex
from securepf.files.writer import write_case
from securepf.grid.model import Grid, Network, specified
from securepf.problems import secrets
from securepf.problems.declared import Declared, largest_share, learnt_pairs
from securepf.problems.layout import Layout
from securepf.problems.problem import Assemble, Public, Results, Rights, Slopes, Solved
from securepf.problems.secrets import INJECTION, LINE, LOAD, power_rows
from securepf.problems.wanted import Wanted, wanted
from securepf.solvers.linear import lacpf_solution
from securepf.solvers.reference import Reference, reference
from securepf.solvers.sensitivity import OperatingPoint
from securepf.solvers.solution import ac_solution, dc_solution


class PowerFlow:
    is_piecewise = False

    def __init__(self, public: Public) -> None:
        self.public = public
        self.layout: Layout = secrets.layout_of(public)
        self.seconds = public.snapshots * cost.of_solve(len(public.network))
        self.is_linear = public.model != "ac" and LINE not in public.secrets
        self._wanted = cache(partial(wanted, public))

    def smooth(self, solved: Solved, rights: Rights) -> int:
        return len(solved.outputs(Rights(rights.outputs)))

    def split(self, grid: Grid) -> Floats:
        return secrets.split(self.public, grid)

    def join(self, point: Floats) -> Grid:
        return secrets.join(self.public, self.layout, point)

    def lookalike(self, point: Floats) -> Grid:
        grid = self.join(point)
        grid = replace(grid, start_vm=grid.start_vm + 0.01, start_va=grid.start_va + 0.01)
        if INJECTION in self.public.secrets:
            return replace(grid, generation=-grid.load, load=-grid.generation)
        return grid

    def injections(self, points: Floats) -> Complexes | None:
        if LINE in self.public.secrets or self.public.snapshots > 1:
            return None
        return np.array([self.join(point).sbus for point in points])

    def without_injections(self) -> Grid:
        grid = self.join(np.zeros(len(self.layout)))
        return replace(grid, generation=0 * grid.generation, load=0 * grid.load)

    def solve(self, point: Floats, near: Solved | None = None) -> "_SolvedFlow | None":
        grid, states = self.join(point), []
        for snapshot, one in enumerate(grid.snapshots):
            start = near.states[snapshot][:2] if isinstance(near, _SolvedFlow) else None
            states.append(reference(one.network, self.public.model, one.sbus, start))
            if np.isnan(states[-1].va).any():
                return None
        return _SolvedFlow(self, point, grid, states)

    def told(self, rights: Rights) -> Ints:
        buses, snapshots = self.wanted(rights).injections, range(self.public.snapshots)
        at = np.append(buses, len(self.public.network) + buses)  # both P and Q
        return np.concatenate([power_rows(self.layout, snapshot)[at] for snapshot in snapshots])

    def save(self, point: Floats, path: Path, comment: str) -> None:
        grid = self.join(point)
        write_case(grid, path, comment)
        for number, later in enumerate(grid.later, start=2):
            write_case(later, path.with_stem(f"{path.stem}_snapshot_{number}"), comment)

    def wanted(self, rights: Rights) -> Wanted:
        return self._wanted(rights.outputs)


@dataclass(frozen=True, eq=False)
class _SolvedFlow:
    """Voltages are multiplied by the size of the injections, so that they count as powers do."""

    problem: PowerFlow
    given: Floats
    grid: Grid
    states: list[Reference]  # of each snapshot

    @cached_property
    def point(self) -> Floats:
        point = self.given.copy()
        for snapshot, state in enumerate(self.states):
            rows = power_rows(self.problem.layout, snapshot)
            point[rows] = np.where(
                np.isnan(state.injections), self._sbus(snapshot), state.injections
            )
        return point

    def point_slopes(self) -> sparse.csr_array:
        return self._point_slopes

    def outputs(self, rights: Rights) -> Floats:
        problem, wanted, parts = self.problem, self.problem.wanted(rights), []
        for state in self.states:
            parts.append(problem.public.size * state.va[wanted.voltages])
            if problem.public.model != "dc":
                parts.append(problem.public.size * state.vm[wanted.voltages])
            if wanted.flows.size:
                parts.append(self._flows(state)[wanted.flows])
        parts.append(self.point[problem.told(rights)])
        return np.concatenate([*parts, *self._declared.values(rights)])

    def slopes(self, rights: Rights) -> Slopes:
        wanted, told = self.problem.wanted(rights), self.problem.told(rights)
        parts = [self._state_slopes(snapshot, wanted) for snapshot in range(len(self.states))]
        if told.size:
            parts.append(self._point_slopes[told].toarray())
        return self._declared.slopes_after(np.vstack(parts), rights)

    def error(self, assemble: Assemble | None, rights: Rights, results: Results) -> float:
        if not assemble:
            return largest_share(learnt_pairs(rights, results, self.grid))
        found, exact = assemble(self.grid, results), self.states[0]
        return largest_share([(np.radians(found.va_deg), exact.va), (found.vm_pu, exact.vm)])

    def _sbus(self, snapshot: int) -> Floats:
        sbus = self.grid.snapshots[snapshot].sbus
        return np.append(sbus.real, sbus.imag)

    def _flows(self, state: Reference) -> Floats:
        network = self.grid.network
        return dc_solution(network, state.va).p_from_mw / network.base_mva

    @cached_property
    def _declared(self) -> Declared:
        return Declared(self.problem, self.given, self.grid)

    @cached_property
    def _near(self) -> list[OperatingPoint]:
        network, model = self.grid.network, self.problem.public.model
        return [OperatingPoint(network, model, state.vm, state.va) for state in self.states]

    def _state_slopes(self, snapshot: int, wanted: Wanted) -> Floats:
        public, layout = self.problem.public, self.problem.layout
        if not (wanted.voltages.size or wanted.flows.size):
            return np.zeros((0, len(layout)))
        near, drive = self._near[snapshot], self._drives[snapshot]
        voltages = public.size * near.voltages(wanted.voltages) @ drive
        if public.model != "dc":
            return np.asarray(voltages)
        flows = near.flows(wanted.flows) @ drive
        if LINE in public.secrets:  # at the same angles, a longer line carries less
            direct = self._flows(self.states[snapshot])[wanted.flows] / public.size
            flows[np.arange(len(flows)), layout.rows("line")[wanted.flows]] -= direct
        return np.vstack([voltages[: len(wanted.voltages)], flows])

    @cached_property
    def _point_slopes(self) -> sparse.csr_array:
        layout = self.problem.layout
        slopes = sparse.lil_array(sparse.diags_array(1.0 * layout.secret))
        given = specified(self.grid.network.kinds)
        for snapshot, near in enumerate(self._near):
            rows, ties = power_rows(layout, snapshot), near.balance()
            slopes[rows[given]] = self._by_powers(snapshot)[given]
            slopes[rows[~given][: len(ties)]] = ties @ self._drives[snapshot]
        return slopes.tocsr()

    @cached_property
    def _drives(self) -> list[sparse.csr_array]:
        """For each snapshot, the change of all P and Q that moves the state as each entry does."""
        return [self._by_powers(k) + self._by_lines(k) for k in range(len(self.states))]

    def _by_powers(self, snapshot: int) -> sparse.csr_array:
        layout, given = self.problem.layout, specified(self.grid.network.kinds)
        rows, shape = np.flatnonzero(given), (len(given), len(layout))
        if INJECTION in layout.kinds:
            columns, sign = power_rows(layout, snapshot), 1.0
        elif LOAD in layout.kinds:
            columns, sign = power_rows(layout, snapshot, "load_"), -1.0
        else:
            return sparse.csr_array(shape)
        return sparse.csr_array((np.full(len(rows), sign), (rows, columns[rows])), shape)

    def _by_lines(self, snapshot: int) -> sparse.csr_array:
        """A line that is 1% longer takes 1% less from each end, as if that were injected there."""
        public, layout, network = self.problem.public, self.problem.layout, self.grid.network
        n, lines = len(network), network.branches
        if LINE not in layout.kinds:
            return sparse.csr_array((2 * n, len(layout)))
        into_from, into_to = _series_powers(network, public.model, self.states[snapshot])
        values = np.concatenate([into_from.real, into_to.real, into_from.imag, into_to.imag])
        rows = np.concatenate([lines.source, lines.target, n + lines.source, n + lines.target])
        at = rows, np.tile(layout.rows("line"), 4)
        return sparse.csr_array((values / public.size, at), (2 * n, len(layout)))


def _series_powers(network: Network, model: str, state: Reference) -> tuple[Complexes, Complexes]:
    """What flows into each branch's impedance, at its from end and at its to end."""
    lines = network.branches
    uncharged = structs.replace(network, branches=structs.replace(lines, b=0 * lines.b))
    if model == "dc":
        found = dc_solution(uncharged, state.va)
    else:
        solution_of = lacpf_solution if model == "lacpf" else ac_solution
        found = solution_of(uncharged, state.vm, state.va, 0, None)
    into_from = as_complex(found.p_from_mw, np.nan_to_num(found.q_from_mvar))
    into_to = as_complex(found.p_to_mw, np.nan_to_num(found.q_to_mvar))
    return into_from / network.base_mva, into_to / network.base_mva
