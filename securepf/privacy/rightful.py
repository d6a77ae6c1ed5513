"""The values that an adversary has a right to know, at any injections."""

from typing import NamedTuple, Self

import numpy as np

from securepf.arrays import Floats, as_complex
from securepf.audit.view import View
from securepf.grid.model import Network
from securepf.privacy.attacks.score import rightful_outputs
from securepf.solvers.newton import newton
from securepf.solvers.reference import Model, reference
from securepf.solvers.solution import ac_solution, dc_solution

_POLISHED = 1e-15  # a tolerance that leaves only rounding


class Solved(NamedTuple):
    vm: Floats
    va: Floats
    injections: Floats  # all P, then all Q
    flows: Floats

    @classmethod
    def at(cls, network: Network, model: Model, point: Floats) -> Self | None:
        """None if the grid has no solution there."""
        sbus = as_complex(*np.split(point, 2))
        vm, va, injections = reference(network, model, sbus)
        if np.isnan(va).any():
            return None
        if model == "dc":
            flows = dc_solution(network, va).p_from_mw / network.base_mva
            return cls(np.ones(len(va)), va, np.nan_to_num(injections), flows)
        if model == "ac" and not (state := newton(network, sbus, vm, va, _POLISHED)).failure:
            exact, (vm, va) = ac_solution(network, *state), state[:2]
            injections = np.append(exact.p_mw, exact.q_mvar) / network.base_mva
        return cls(vm, va, injections, np.zeros(0))


def rightful_groups(
    view: View, network: Network, points: Floats, solved: list[Solved]
) -> list[Floats]:
    """A row for each point. A group is what one number may mix: a bus's voltage in polar and in
    rectangular form, its P and Q, or one flow."""
    n, groups = len(network), []
    for outputs in rightful_outputs(view):
        vm, va, injections, flows = map(np.array, zip(*solved, strict=True))
        for i in (view.position[bus] for bus in outputs.voltages):
            v = vm[:, i] * np.exp(1j * va[:, i])
            rectangular = [v.real, v.imag] * (view.model != "dc")
            groups.append(np.column_stack([vm[:, i], va[:, i], *rectangular]))
        groups += [
            injections[:, [i, n + i]]
            for i in map(view.position.get, outputs.injections)
            if i is not None
        ]
        if view.model == "dc":
            groups += [
                flows[:, [k]] for k in np.flatnonzero(np.isin(network.branches.row, outputs.flows))
            ]
    return groups + [points[:, [i] if view.model == "dc" else [i, n + i]] for i in view.own]
