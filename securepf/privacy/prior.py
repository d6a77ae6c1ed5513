"""What an adversary believes before any message."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints
from securepf.audit.view import View
from securepf.privacy.estimate import Estimate


def prior(view: View) -> Estimate:
    """About what the parties ran on, which includes any noise that they added to their secrets."""
    belief = secret_prior(view)
    if not view.input_noise:
        return belief
    deviation = np.hypot(belief.deviation, view.noise)
    blurred = replace(belief, deviation=deviation, determined=np.zeros_like(belief.determined))
    noisy = {i: s + view.own_noise[i] for i, s in view.own.items()}
    return _knowing(blurred, {**view.held, **view.by_row(noisy)})


def secret_prior(view: View) -> Estimate:
    """About the secrets themselves, with the adversary's own and any stated zeros known."""
    layout = view.layout
    factors = None
    mean = np.zeros(len(layout))
    deviation = layout.vague.astype(float)
    if view.nominal is not None and view.spread is not None:
        mean = view.nominal.copy()
        deviation = view.spread.copy()
    if view.history is not None:
        past = slice(view.history.shape[1])  # it has the powers of one snapshot, which come first
        nominal = None if view.nominal is None else view.nominal[past]
        mean[past], deviation[past], common = _from_history(view.history, nominal)
        factors = np.pad(common, ((0, len(layout) - len(common)), (0, 0)))
    deviation[layout.result] = tolerances.VAGUE * max(deviation.sum(), view.size)
    if mean.any():
        mean[layout.result] = _results_at(view, mean)[layout.result]
    determined = np.zeros(len(layout), dtype=bool)
    belief = Estimate(mean, deviation, determined, factors=factors, size=view.size)
    idle = layout.at_buses([] if view.zeros is None else view.buses[view.zeros].tolist())
    zeros = dict.fromkeys(np.flatnonzero(idle & ~layout.result).tolist(), 0.0)
    return _knowing(belief, {**zeros, **view.held, **view.by_row(view.own)})


def _knowing(belief: Estimate, known: Mapping[int, float]) -> Estimate:
    return belief.measured(list(known), list(known.values()), 0.0)


def _slacks(view: View) -> tuple[Ints, Ints]:
    """The rows of all P, and among them of the results, which balance the others."""
    p = view.layout.rows("p")
    return p, p[view.layout.result[p]]


def _results_at(view: View, point: Floats) -> Floats:
    """From the ideal world, or without the network by a guess that ignores losses."""
    if view.problem and (solved := view.problem.solve(point)):
        return solved.point
    p, slacks = _slacks(view)
    guess = np.zeros(len(point))
    guess[slacks] = -point[p].sum() / len(slacks)
    return guess


def _from_history(history: Floats, nominal: Floats | None) -> tuple[Floats, Floats, Floats]:
    """Mean, deviation and common factors of past snapshots.

    A few snapshots show correlations that are not there, so the sample's are shrunk by the share
    that best predicts each snapshot from the others.
    """
    mean = history.mean(axis=0) if nominal is None else nominal.copy()
    centred = history - mean
    varies = np.ptp(history, axis=0) > 0
    deviation = np.where(varies, np.sqrt((centred**2).mean(axis=0)), 0)
    scaled = centred[:, varies] / deviation[varies]

    def misfit(share: float) -> float:
        """Twice the negative log-likelihood of each snapshot under the others, less a constant."""
        total = 0.0
        for k, left_out in enumerate(scaled):
            others = np.delete(scaled, k, axis=0) * np.sqrt((1 - share) / (len(scaled) - 1))
            inner = share * np.eye(len(others)) + others @ others.T
            along = others @ left_out
            total += (left_out @ left_out - along @ np.linalg.solve(inner, along)) / share
            total += np.linalg.slogdet(inner)[1] + (len(left_out) - len(others)) * np.log(share)
        return total

    common = 1 - min(tolerances.OWN_VARIANCE_SHARES, key=misfit)
    factors = np.where(varies, centred, 0).T * np.sqrt(common / len(history))
    return mean, np.maximum(deviation, tolerances.LEAST_SPREAD * np.abs(mean)), factors


def unknown_secrets(belief: Estimate, view: View) -> Ints:
    """The rows of the secrets that the adversary does not know."""
    return np.flatnonzero(view.layout.secret & ~belief.determined)


def completed(belief: Estimate, view: View) -> Estimate:
    """With what the solve decides worked out too, if the network and all else is known."""
    layout = view.layout
    if view.problem is None or not belief.determined[layout.secret].all():
        return belief
    if not (solved := view.problem.solve(belief.mean)):
        return belief
    rows = np.flatnonzero(~layout.secret)
    noise = float(np.linalg.norm(belief.deviation[layout.secret]))
    return belief.measured(rows, solved.point[rows], max(view.resolution, noise))


def about_secrets(belief: Estimate, view: View) -> Estimate:
    """From a belief about what the parties ran on, to one about their secrets, within any
    bounds."""
    if view.input_noise:
        belief = _behind_noise(belief, view)
    if view.limits is None:
        return belief
    return replace(belief, mean=np.clip(belief.mean, *view.limits))


def _behind_noise(belief: Estimate, view: View) -> Estimate:
    """Bayes' rule for each secret, given a belief about that secret plus its noise."""
    before = secret_prior(view)
    noisy = view.noise > 0
    noise = view.input_noise
    weight = before.deviation**2 / (before.deviation**2 + noise**2)
    mean = np.where(noisy, before.mean + weight * (belief.mean - before.mean), belief.mean)
    doubt = np.sqrt(weight * noise**2 + (weight * belief.deviation) ** 2)
    p, slacks = _slacks(view)
    mean[slacks] -= (mean - belief.mean)[p].sum() / len(slacks)
    of_results = np.hypot(belief.deviation, np.linalg.norm(doubt[p][noisy[p]]))
    deviation = np.where(noisy, doubt, np.where(view.layout.result, of_results, belief.deviation))
    sharp = np.where(noisy, noise, deviation) < tolerances.SHARP * view.size
    determined = before.determined | (belief.determined & sharp)
    return Estimate(mean, deviation, determined, belief.facts, size=view.size)
