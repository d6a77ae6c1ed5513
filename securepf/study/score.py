"""An estimate against the truth, beside the prior guess and the floor."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from securepf.arrays import Bools, Floats
from securepf.audit.manifest import Truth
from securepf.audit.view import View
from securepf.grid.model import Network
from securepf.grid.names import labels
from securepf.solvers.sensitivity import balance, dc_flow_sensitivity, voltage_sensitivity
from securepf.solvers.solution import finite
from securepf.study.inference import Estimate
from securepf.study.prior import prior

RIGHT_TO = 0.01
_ZERO = 1e-12  # p.u.


@dataclass(frozen=True, kw_only=True)
class Score:
    """Of the active injections of all buses but the adversary's. Errors are root mean squares."""

    targets: int  # buses that could be exposed: those whose injection is not zero
    exposed: tuple[int | str, ...]  # determined, and right to 1%
    error_mw: float
    prior_error_mw: float  # of the guess that uses no message
    floor_exposed: tuple[int | str, ...]  # by the adversary's inputs and rightful outputs alone
    floor_error_mw: float

    @property
    def error_ratio(self) -> float:
        """0 if all is recovered, 1 if the attack does no better than the prior guess."""
        return self.error_mw / self.prior_error_mw if self.prior_error_mw else np.nan

    @property
    def floor_ratio(self) -> float:
        return self.floor_error_mw / self.prior_error_mw if self.prior_error_mw else np.nan

    def to_dict(self) -> dict[str, Any]:
        ratios = {"error_ratio": self.error_ratio, "floor_ratio": self.floor_ratio}
        return {
            key: finite(value) if isinstance(value, float) else value
            for key, value in (vars(self) | ratios).items()
        }


def score(estimate: Estimate, view: View, truth: Truth) -> Score:
    n = len(view.buses)
    actual = truth.injections[:n]
    others = np.isfinite(actual) & ~np.isin(np.arange(n), list(view.own))
    targets: Bools = others & (np.abs(actual) > _ZERO)

    def exposed(belief: Estimate) -> tuple[int | str, ...]:
        right = np.abs(belief.mean[:n] - actual) <= RIGHT_TO * np.abs(actual)
        return tuple(labels(view.buses)[targets & belief.determined[:n] & right].tolist())

    def error(belief: Estimate) -> float:
        misses = (belief.mean[:n] - actual)[others]
        return view.base_mva * float(np.sqrt(np.mean(misses**2))) if misses.size else np.nan

    least = floor(view, truth)
    return Score(
        targets=int(targets.sum()),
        exposed=exposed(estimate),
        error_mw=error(estimate),
        prior_error_mw=error(prior(view)),
        floor_exposed=exposed(least),
        floor_error_mw=error(least),
    )


def floor(view: View, truth: Truth) -> Estimate:
    """What any protocol would tell this adversary, with the power flow linearised at the truth.

    Without the network, its voltages and flows say nothing about the others' injections.
    """
    n, actual = len(view.buses), truth.injections
    outputs = [view.parties[party].outputs for party in view.inputs]
    told = np.array([view.position[bus] for o in outputs for bus in o.injections], dtype=int)
    rows = np.concatenate([told, n + told])
    rows = rows[np.isfinite(actual[rows])]
    belief = prior(view).measured(rows, actual[rows], 0.0)
    if view.network is None or belief.determined[:n].all() or np.isnan(truth.va).any():
        return belief
    if not len(matrix := output_rows(view, view.network, truth)):
        return belief
    matrix = np.vstack([matrix, balance(view.network, view.model, truth.vm, truth.va)])
    return belief.given(matrix, matrix @ np.nan_to_num(actual), view.resolution)


def output_rows(view: View, network: Network, truth: Truth) -> Floats:
    """How the adversary's rightful voltages or flows move with the injections."""
    outputs = [view.parties[party].outputs for party in view.inputs]
    if view.model == "dc":
        wanted = np.isin(network.branches.row, [row for o in outputs for row in o.flows])
        return dc_flow_sensitivity(network, np.flatnonzero(wanted))
    wanted = np.isin(network.buses, [bus for o in outputs for bus in o.voltages])
    return voltage_sensitivity(network, view.model, truth.vm, truth.va, np.flatnonzero(wanted))
