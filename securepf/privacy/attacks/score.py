"""An estimate against the truth, beside the prior guess and the floor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from securepf.arrays import Bools, Floats, finite, records
from securepf.audit.manifest import Truth
from securepf.audit.view import View
from securepf.privacy.attacks.chance import p_value
from securepf.privacy.estimate import Estimate
from securepf.privacy.floor import floor_estimate
from securepf.privacy.prior import about_secrets, prior
from securepf.shown import Plotted, Rows
from securepf.tolerances import NEGLIGIBLE, RIGHT_TO, TRUSTED


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Score(Plotted):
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
    p_value: float  # at most how likely it is to beat the floor so far by luck; see chance.py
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

    def _summary(self) -> str:
        return (
            f"{len(self.exposed):,} of {self.targets:,} buses exposed, "
            f"with {self.error_ratio:.2f} of the prior guess's error"
        )

    def _rows(self) -> Rows:
        return records(self.buses)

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
    point = np.append(truth.used, truth.ran_on()[len(truth.used) : len(view.layout)])
    floor = floor_estimate(view, point, solvable=not np.isnan(truth.va).any())
    # These lists have the attack's belief, then the prior, then the floor.
    beliefs = estimate, about_secrets(prior(view), view), about_secrets(floor, view)
    truths = [_nearest(truth, belief.mean[: 2 * n])[:n] * view.base_mva for belief in beliefs]
    actual = truths[0]
    others = np.isfinite(actual) & ~np.isin(np.arange(n), list(view.own))
    targets: Bools = others & (np.abs(actual) > NEGLIGIBLE * view.size * view.base_mva)
    misses = [b.mean[:n] * view.base_mva - true for b, true in zip(beliefs, truths, strict=True)]
    right = [targets & (np.abs(miss) <= RIGHT_TO * np.abs(actual)) for miss in misses]
    exposed = right[0] & beliefs[0].determined[:n]
    floor_exposed = right[2] & beliefs[2].determined[:n]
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
        exposed=tuple(view.labels[exposed].tolist()),
        recovered=tuple(view.labels[right[0]].tolist()),
        exposed_mw_share=_share(np.abs(actual[exposed]).sum(), np.abs(actual[targets]).sum()),
        floor_exposed=tuple(view.labels[floor_exposed].tolist()),
        p_value=_p_value(view, beliefs, misses, secret & targets),
        own=tuple(view.labels[list(view.own)].tolist()),
        buses=dict(zip(columns, [view.labels, actual, *misses], strict=True)),
        **errors,
    )


def _p_value(view: View, beliefs: Sequence[Estimate], misses: list[Floats], buses: Bools) -> float:
    """Of those buses that the floor leaves open. Both lists are the attack's, the prior's and the
    floor's."""
    _, before, floor = beliefs
    errors, _, floor_errors = misses
    left_open = floor.deviation > (1 - TRUSTED) * before.deviation
    rows = np.flatnonzero(buses & left_open[: len(buses)])
    dimensions = 0.0
    if view.nominal is not None and view.history is None:  # the secrets are independent draws
        dimensions = float(np.sum((floor.deviation[rows] / before.deviation[rows]) ** 2))
    scale = before.deviation[rows] * view.base_mva
    return p_value(errors[rows] / scale, floor_errors[rows] / scale, dimensions)


def _nearest(truth: Truth, guess: Floats) -> Floats:
    """For each injection, the value nearest to the guess among those that it had during the run.

    Events give a bus several values, and to find any of them is a leak.
    """
    had = np.array([truth.injections, *truth.earlier])
    closest = np.nan_to_num(np.abs(had - guess), nan=np.inf).argmin(axis=0)
    return np.asarray(had[closest, np.arange(len(guess))])
