"""From the evidence on a view to what the adversary knows, beside its floor."""

from typing import NamedTuple

import numpy as np

from securepf.arrays import Floats, Ints
from securepf.privacy.gaussian import MOST_BITS
from securepf.privacy.knowledge import Known, Unknowns
from securepf.privacy.learning.learner import Learner
from securepf.privacy.slopes.jacobian import Jacobian
from securepf.privacy.verdict import Gain

_CURVATURE = 0.01  # by which a model may pass a figure that is only a linearisation


class Measured(NamedTuple):
    unknowns: Unknowns
    before: Known
    floor: Known
    total: Known
    intervals: Floats  # the least and the most that each P can be
    gain: Gain

    @property
    def recovery(self) -> float:
        return mean_recovery(self.unknowns.recovered(self.total))


def measure(unknowns: Unknowns, jacobian: Jacobian, digits: float, with_outputs: bool) -> Measured:
    """A whole view holds the rightful outputs already, and those of an approximate method would
    count twice. So they are added only if asked for."""
    around, secrets = jacobian.stencil.around, unknowns.secrets
    floor = unknowns.rightful(digits, around)
    outputs = unknowns.rightful(digits, around, capped=True) if with_outputs else floor[:0]

    def seen(columns: Ints) -> Floats:
        _, gains, directions = jacobian.equations(secrets[columns])
        matrix = gains[:, None] * directions / around.reach_of(secrets[columns])
        return np.vstack([matrix, outputs[:, columns]])

    least = total = unknowns.known(floor)
    whole = floor
    if jacobian.numbers:
        whole = seen(np.arange(len(secrets)))
        within_prior = None if unknowns.doubtful.all() else seen(np.flatnonzero(unknowns.doubtful))
        total = unknowns.known(whole, within_prior, curved=not jacobian.linear).at_least(least)
    gained = np.nan_to_num(unknowns.recovered(total) - unknowns.recovered(least)).max()
    blunt = (
        least.bits < MOST_BITS * unknowns.doubtful.sum() - 0.01 and not unknowns.view.input_noise
    )
    gain = Gain(total.bits - least.bits, gained, False, least.rank < len(secrets) or blunt)
    return Measured(
        unknowns, unknowns.known(floor[:0]), least, total, unknowns.intervals(whole), gain
    )


def with_learning(found: Measured, learner: Learner, adversary: int) -> tuple[Measured, str]:
    """The better of the slopes and the models for each bus, and a note of what the models got."""
    view, total, rows = found.unknowns.view, found.total, learner.secrets
    fitted, spread = learner.fitted(adversary, view), learner.deviation
    others, of_p = np.isin(rows, found.unknowns.secrets), rows < len(view.buses)
    # What the slopes leave of each Q is not worked out, so a Q counts only if they show nothing.
    known = np.full(len(rows), float(total.bits > 0))
    known[of_p] = 1 - total.deviation[rows[of_p]] / spread[of_p]
    better = fitted.beats(np.where(others, known + _CURVATURE * (total.bits > 0), 1).clip(0, 1))
    deviation, left = total.deviation.copy(), 1 - fitted.recovery
    deviation[rows[better & of_p]] = (left * spread)[better & of_p]
    bits = -np.log2(left[better].clip(2.0**-MOST_BITS)).sum() * (view.history is None)
    total = total._replace(deviation=deviation, bits=max(total.bits, float(bits)))
    found = found._replace(total=total, gain=found.gain._replace(learnt=bool(better.any())))
    if not (counted := others & of_p).any():
        return found, "the learned attack had no P to learn"
    mean, low, high = np.maximum([fitted.recovery[counted].mean(), *fitted.interval(counted)], 0)
    return found, (
        f"from what has no slope, the learned attack recovers {mean:.2f} "
        f"(95% interval {low:.2f} to {high:.2f}), on {learner.draws} draws of its own"
    )


def mean_recovery(shares: Floats) -> float:
    counted = shares[np.isfinite(shares)]
    return float(counted.mean()) if counted.size else np.nan
