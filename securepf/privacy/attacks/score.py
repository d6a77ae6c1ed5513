"""An estimate against the truth, beside the prior guess and the floor."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from securepf.arrays import Bools, Floats, Ints
from securepf.audit.manifest import Truth
from securepf.audit.view import View
from securepf.grid.names import labels
from securepf.parties.party import Outputs
from securepf.privacy.estimate import Estimate
from securepf.privacy.prior import about_secrets, prior
from securepf.solvers.sensitivity import OperatingPoint
from securepf.solvers.solution import dc_solution, finite, records

RIGHT_TO = 0.01
_ZERO = 1e-12  # of the injections' size


@dataclass(frozen=True, kw_only=True, eq=False)
class Score:
    """Of the active injections of all buses but the adversary's. Errors are root mean squares."""

    targets: int  # buses that could be exposed: those whose injection is not zero
    exposed: tuple[int | str, ...]  # determined, and right to 1%
    recovered: tuple[int | str, ...]  # right to 1%, determined or not, and so perhaps by chance
    exposed_mw_share: float  # of the targets' injections, by size
    error_mw: float
    prior_error_mw: float  # of the guess that uses no message
    floor_exposed: tuple[int | str, ...]  # by the adversary's inputs and rightful outputs alone
    floor_error_mw: float
    weighted_error: float  # the sum of the errors' sizes over that of the injections'
    prior_weighted_error: float
    floor_weighted_error: float
    own: tuple[int | str, ...]  # the adversary's buses, which are not scored
    # For every bus: `bus`, `true_p_mw`, and the signed `error_mw`, `prior_error_mw`,
    # `floor_error_mw`.
    buses: dict[str, Any]

    @property
    def error_ratio(self) -> float:
        """0 if all is recovered, 1 if the attack does no better than the prior guess."""
        return _share(self.error_mw, self.prior_error_mw)

    @property
    def floor_ratio(self) -> float:
        return _share(self.floor_error_mw, self.prior_error_mw)

    def to_dict(self) -> dict[str, Any]:
        more = {
            "error_ratio": self.error_ratio,
            "floor_ratio": self.floor_ratio,
            "buses": records(self.buses),
        }
        return {k: finite(v) if isinstance(v, float) else v for k, v in (vars(self) | more).items()}


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else np.nan


def score(estimate: Estimate, view: View, truth: Truth) -> Score:
    n = len(view.buses)
    beliefs = estimate, about_secrets(prior(view), view), about_secrets(floor(view, truth), view)
    truths = [_nearest(truth, belief.mean)[:n] * view.base_mva for belief in beliefs]
    actual = truths[0]
    others = np.isfinite(actual) & ~np.isin(np.arange(n), list(view.own))
    targets: Bools = others & (np.abs(actual) > _ZERO * view.size * view.base_mva)
    misses = [b.mean[:n] * view.base_mva - true for b, true in zip(beliefs, truths, strict=True)]
    right = [targets & (np.abs(miss) <= RIGHT_TO * np.abs(actual)) for miss in misses]
    exposed = right[0] & beliefs[0].determined[:n]
    by_right = right[2] & beliefs[2].determined[:n]
    # A slack's injection is minus the sum of all others. Its error would swamp theirs.
    secret = others & view.specified[:n]
    errors = dict[str, Any]()
    for prefix, miss in zip(("", "prior_", "floor_"), misses, strict=True):
        sizes = np.abs(miss[secret])
        errors[f"{prefix}error_mw"] = _share(float(np.linalg.norm(sizes)), np.sqrt(len(sizes)))
        errors[f"{prefix}weighted_error"] = _share(sizes.sum(), np.abs(actual[secret]).sum())
    columns = "bus", "true_p_mw", "error_mw", "prior_error_mw", "floor_error_mw"
    return Score(
        targets=int(targets.sum()),
        exposed=tuple(labels(view.buses)[exposed].tolist()),
        recovered=tuple(labels(view.buses)[right[0]].tolist()),
        exposed_mw_share=_share(np.abs(actual[exposed]).sum(), np.abs(actual[targets]).sum()),
        floor_exposed=tuple(labels(view.buses)[by_right].tolist()),
        own=tuple(labels(view.buses)[list(view.own)].tolist()),
        buses=dict(zip(columns, [labels(view.buses), actual, *misses], strict=True)),
        **errors,
    )


def _nearest(truth: Truth, guess: Floats) -> Floats:
    """Events give a bus several secrets, and to find any of them is a leak."""
    had = np.array([truth.injections, *truth.earlier])
    closest = np.nan_to_num(np.abs(had - guess), nan=np.inf).argmin(axis=0)
    return np.asarray(had[closest, np.arange(len(guess))])


def floor(view: View, truth: Truth) -> Estimate:
    """What any protocol would tell this adversary, with the power flow linearised at the truth.

    Without the network, its voltages and flows say nothing about the others' injections.
    """
    n = len(view.buses)
    actual = truth.used
    rows = told_rows(view)
    rows = rows[np.isfinite(actual[rows])]
    belief = prior(view).measured(rows, actual[rows], 0.0)
    if view.network is None or belief.determined[:n].all() or np.isnan(truth.va).any():
        return belief
    near = OperatingPoint(view.network, view.model, truth.vm, truth.va)
    if not len(matrix := outputs_near(view, near)[0]):
        return belief
    weight = 1 if view.model == "dc" else view.size  # voltages count as powers of that size
    matrix = np.vstack([weight * matrix, near.balance()])
    return belief.given(matrix, matrix @ np.nan_to_num(actual), view.resolution)


def rightful_outputs(view: View) -> list[Outputs]:
    """Noise or coarse rounding leaves a party without its exact outputs, so then none count."""
    if view.spoilt:
        return []
    declared = (view.parties[party].outputs for party in view.threat.parties)
    return [outputs for outputs in declared if outputs != Outputs()]


def told_rows(view: View) -> Ints:
    """The P and Q that are among the adversary's rightful outputs."""
    told = [view.position[bus] for outputs in rightful_outputs(view) for bus in outputs.injections]
    return np.array([*told, *(len(view.buses) + i for i in told)], dtype=int)


def outputs_near(view: View, near: OperatingPoint) -> tuple[Floats, Floats]:
    """How the adversary's rightful voltages or flows move with the injections, and their values."""
    outputs, network, vm, va = rightful_outputs(view), near.network, near.vm, near.va
    buses = np.flatnonzero(np.isin(network.buses, [bus for o in outputs for bus in o.voltages]))
    if view.model != "dc":
        return near.voltages(buses), np.append(va[buses], vm[buses])
    at = np.flatnonzero(np.isin(network.branches.row, [row for o in outputs for row in o.flows]))
    flows = dc_solution(network, va).p_from_mw[at] / network.base_mva
    return np.vstack([near.flows(at), near.voltages(buses)[: len(buses)]]), np.append(
        flows, va[buses]
    )
