"""What an adversary believes before any message."""

from dataclasses import replace

import numpy as np

from securepf.arrays import Floats, Ints, as_complex, stacked
from securepf.audit.view import View
from securepf.grid.model import REF
from securepf.memo import remembered
from securepf.privacy.estimate import Estimate
from securepf.privacy.gaussian import SHARP
from securepf.runs.draws import LEAST_SPREAD
from securepf.solvers.reference import reference

_VAGUE = 10  # times all the secrets' deviations together, for what a solve decides
# Of the variance, the shares tried as a bus's own.
_SHARES = (1, 0.7, 0.4, 0.2, 0.1, 0.05, 0.02, 0.01, 3e-3, 1e-3)
_reference = remembered(reference)  # most views of a run have the same mean


def prior(view: View) -> Estimate:
    """About the injections that the parties ran on, which include any noise that they added."""
    belief = secret_prior(view)
    if not view.input_noise:
        return belief
    deviation = np.hypot(belief.deviation, view.input_noise * view.specified)
    blurred = replace(belief, deviation=deviation, determined=np.zeros_like(belief.determined))
    return _knowing(blurred, view, {i: s + view.own_noise[i] for i, s in view.own.items()})


def secret_prior(view: View) -> Estimate:
    """About the secrets themselves, with the adversary's own injections and stated zeros known."""
    count = 2 * len(view.buses)
    decided = ~view.specified
    mean = np.zeros(count)
    deviation = np.full(count, view.size)  # without nominal loads, only their order is known
    factors = None
    if view.history is not None:
        mean, deviation, factors = _learnt(view.history, view.nominal)
    elif view.nominal is not None and view.spread is not None:
        mean, deviation = view.nominal.copy(), view.spread.copy()
    deviation[decided] = _VAGUE * max(deviation.sum(), view.size)
    if mean.any():
        mean[decided] = _decided_at(view, mean)[decided]
    belief = Estimate(mean, deviation, np.zeros(count, dtype=bool), factors=factors, size=view.size)
    zeros = dict.fromkeys([] if view.zeros is None else view.zeros.tolist(), 0j)
    return _knowing(belief, view, zeros | dict(view.own))


def _knowing(belief: Estimate, view: View, known: dict[int, complex]) -> Estimate:
    rows = np.array([*known, *(len(view.buses) + i for i in known)], dtype=int)
    values = stacked(np.array([*known.values()], dtype=complex))
    exact = view.specified[rows]
    return belief.measured(rows[exact], values[exact], 0.0)


def _decided_at(view: View, secrets: Floats) -> Floats:
    """The slacks' P and the generators' Q at this load, or a lossless guess without lines."""
    p, q = np.split(secrets, 2)
    guess = np.append(-p.sum() * (view.kinds == REF) / (view.kinds == REF).sum(), 0 * q)
    if view.network is None:
        return guess
    solved = _reference(view.network, view.model, as_complex(p, q)).injections
    return np.where(np.isnan(solved), guess, solved)


def _learnt(history: Floats, nominal: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Mean, deviation and common factors of past snapshots.

    A few snapshots show correlations that are not there, so the sample's are shrunk by the share
    that best predicts each snapshot from the others.
    """
    mean = history.mean(axis=0) if nominal is None else nominal.copy()
    centred = history - mean
    varies = np.ptp(history, axis=0) > 0
    deviation = np.sqrt((centred**2).mean(axis=0)) * varies
    scaled = centred[:, varies] / deviation[varies]

    def misfit(share: float) -> float:
        total = 0.0
        for k, left_out in enumerate(scaled):
            others = np.delete(scaled, k, axis=0) * np.sqrt((1 - share) / (len(scaled) - 1))
            inner = share * np.eye(len(others)) + others @ others.T
            along = others @ left_out
            total += (left_out @ left_out - along @ np.linalg.solve(inner, along)) / share
            total += np.linalg.slogdet(inner)[1] + (len(left_out) - len(others)) * np.log(share)
        return total

    common = 1 - min(_SHARES, key=misfit)
    factors = (centred * varies).T * np.sqrt(common / len(history))
    return mean, np.maximum(deviation, LEAST_SPREAD * np.abs(mean)), factors


def varied(belief: Estimate, view: View) -> Ints:
    """The secrets that the run depends on and the adversary does not know."""
    matters = np.repeat([True, view.model != "dc"], len(view.buses))
    return np.flatnonzero(view.specified & matters & ~belief.determined)


def completed(belief: Estimate, view: View) -> Estimate:
    """With what the solve decides worked out too, if the network and all else is known."""
    rows = np.flatnonzero(~view.specified)
    if view.network is None or not belief.determined[view.specified].all():
        return belief
    solved = reference(view.network, view.model, as_complex(*np.split(belief.mean, 2))).injections
    noise = float(np.linalg.norm(belief.deviation[view.specified]))
    return belief.measured(rows, solved[rows], max(view.resolution, noise))


def about_secrets(belief: Estimate, view: View) -> Estimate:
    """From a belief about what the parties ran on, to one about their secrets, within any
    bounds."""
    if noise := view.input_noise:
        before = secret_prior(view)
        held = view.specified
        weight = before.deviation**2 / (before.deviation**2 + noise**2)
        mean = np.where(held, before.mean + weight * (belief.mean - before.mean), belief.mean)
        doubt = np.sqrt(weight * noise**2 + (weight * belief.deviation) ** 2)
        slacks = np.flatnonzero(view.kinds == REF)
        p = slice(len(view.buses))
        mean[slacks] -= (mean - belief.mean)[p].sum() / len(slacks)
        deviation = np.where(
            held, doubt, np.hypot(belief.deviation, np.linalg.norm(doubt[p][held[p]]))
        )
        determined = before.determined | (
            belief.determined & (np.where(held, noise, deviation) < SHARP * view.size)
        )
        belief = Estimate(mean, deviation, determined, belief.facts, size=view.size)
    return (
        belief if view.limits is None else replace(belief, mean=np.clip(belief.mean, *view.limits))
    )
