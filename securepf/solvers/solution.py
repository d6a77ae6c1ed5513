"""A solved state, in the units that users read."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from securepf.arrays import Complexes, Floats, Ints, as_complex, finite, records, stacked
from securepf.grid.admittance import shared_ybus, two_port
from securepf.grid.model import Network, specified, wrapped
from securepf.grid.names import Labels
from securepf.shown import Plotted, Rows


@dataclass(frozen=True, eq=False, kw_only=True)
class Dispatch:
    """What a solution of dispatch or optimal power flow has beside its flows."""

    cost: float  # in $/h
    price: Floats  # at each bus, in $/MWh
    generator_buses: Labels
    generator_p_mw: Floats
    binding: Ints  # the branches that are at their rating, or beyond it
    breach_mw: float  # the worst of a generator's limit, a rating, or the balance of power

    def to_dict(self) -> dict[str, Any]:
        return {
            "cost": finite(self.cost),
            "generators": records({"bus": self.generator_buses, "p_mw": self.generator_p_mw}),
            "binding": self.binding.tolist(),
        }


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution(Plotted):
    """Buses and branches in service, in the file's order. NaN marks what a method does not give.

    Injections are generation minus load, and a branch's powers flow into it at each end. Angles
    lie between -180 and 180 degrees, except under the DC model, as in MATPOWER.
    """

    iterations: int
    failure: str | None  # why it did not converge
    warnings: tuple[str, ...] = ()
    buses: Labels
    vm_pu: Floats
    va_deg: Floats
    p_mw: Floats
    q_mvar: Floats
    branches: Ints  # rows of the file's branch table, from 1
    from_bus: Labels
    to_bus: Labels
    p_from_mw: Floats
    q_from_mvar: Floats
    p_to_mw: Floats
    q_to_mvar: Floats
    later: tuple["Solution", ...] = ()  # of further load snapshots
    details: Mapping[str, Any] = field(default_factory=dict)  # final taps, three-phase nodes
    dispatch: Dispatch | None = None

    @property
    def converged(self) -> bool:
        return self.failure is None

    @property
    def losses_mw(self) -> float:
        return float(np.sum(self.p_from_mw + self.p_to_mw))

    def _summary(self) -> str:
        state = "converged" if self.converged else "did not converge"
        cost = f", cost {self.dispatch.cost:,.2f} $/h" if self.dispatch else ""
        return f"{len(self.buses):,} buses, {state} at iteration {self.iterations:,}{cost}"

    def _rows(self) -> Rows:
        return list(self.to_dict()["buses"])

    def to_dict(self) -> dict[str, Any]:
        """What `solve --json` prints."""
        at_buses = {key: getattr(self, key) for key in ("vm_pu", "va_deg", "p_mw", "q_mvar")}
        if self.dispatch:
            at_buses["price"] = self.dispatch.price
        ends = {"branch": self.branches, "from": self.from_bus, "to": self.to_bus}
        flows = ("p_from_mw", "q_from_mvar", "p_to_mw", "q_to_mvar")
        return {
            "converged": self.converged,
            "iterations": self.iterations,
            "failure": self.failure,
            "warnings": list(self.warnings),
            "losses_mw": finite(self.losses_mw),
            "buses": records({"bus": self.buses} | at_buses),
            "branches": records(ends | {key: getattr(self, key) for key in flows}),
            **self.details,
            **(self.dispatch.to_dict() if self.dispatch else {}),
        }


@np.errstate(all="ignore")  # the voltages of a diverged solve may overflow
def ac_solution(
    network: Network,
    vm: Floats,
    va: Floats,
    iterations: int,
    failure: str | None = None,
    sbus: Complexes | None = None,
) -> Solution:
    """Injections and flows as the voltages imply them, so that any mismatch shows. With `sbus`,
    the specified injections are reported as they are."""
    v = vm * np.exp(1j * va)
    y = two_port(network.branches)
    v_from, v_to = v[network.branches.source], v[network.branches.target]
    s_bus = v * (shared_ybus(network) @ v).conj()
    if sbus is not None:
        s_bus = as_complex(
            *np.split(np.where(specified(network.kinds), stacked(sbus), stacked(s_bus)), 2)
        )
    s_from = v_from * (y.ff * v_from + y.ft * v_to).conj()
    s_to = v_to * (y.tf * v_from + y.tt * v_to).conj()
    return from_powers(network, vm, va, (s_bus, s_from, s_to), iterations, failure)


def from_powers(
    network: Network,
    vm: Floats,
    va: Floats,
    s: tuple[Complexes, ...],
    iterations: int,
    failure: str | None,
) -> Solution:
    """`s` holds the powers into the buses, into the branches' from ends, and into their to ends."""
    powers = [part for power in s for part in (power.real, power.imag)]
    return _solution(network, vm, wrapped(va), powers, iterations, failure)


def dc_solution(
    network: Network,
    va: Floats,
    flows: Floats | None = None,
    *,
    iterations: int = 1,
    failure: str | None = None,
) -> Solution:
    """Without `flows`, those that the angles imply."""
    lines = network.branches
    if flows is None:
        flows = (va[lines.source] - va[lines.target] - lines.shift) / network.dc_reactance()
    p_bus = network.graph.outflow(flows) + network.shunt.real
    at_buses = np.full(len(network), np.nan)
    on_lines = np.full(len(lines), np.nan)
    powers = [p_bus, at_buses, flows, on_lines, -flows, on_lines]
    return _solution(network, at_buses, va, powers, iterations, failure)


def no_solution(network: Network, iterations: int, failure: str | None) -> Solution:
    nothing = np.full(len(network), np.nan)
    return ac_solution(network, nothing, nothing, iterations, failure)


def _solution(
    network: Network,
    vm: Floats,
    va: Floats,
    powers: list[Floats],
    iterations: int,
    failure: str | None,
) -> Solution:
    p, q, p_from, q_from, p_to, q_to = (power * network.base_mva for power in powers)
    return Solution(
        iterations=iterations,
        failure=failure,
        buses=network.labels,
        vm_pu=vm,
        va_deg=np.degrees(va),
        p_mw=p,
        q_mvar=q,
        branches=network.branches.row,
        from_bus=network.labels[network.branches.source],
        to_bus=network.labels[network.branches.target],
        p_from_mw=p_from,
        q_from_mvar=q_from,
        p_to_mw=p_to,
        q_to_mvar=q_to,
    )
