"""From slopes and models to what an adversary knows, beside its floor.

A figure must be one that an attack can reach. Slopes give that only for *regular* numbers, which
are smooth and one-to-one over the prior's range. If the other numbers add to the figure, slopes do
not hold: then only the regular ones count, and the learned attack has to earn the rest.
"""

from dataclasses import dataclass, replace

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints
from securepf.privacy.floor import Floor
from securepf.privacy.learning.learner import Learner
from securepf.privacy.learning.models import Fitted
from securepf.privacy.posterior import Known, Unknowns
from securepf.privacy.slopes.jacobian import Jacobian
from securepf.problems.problem import Solved


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured:
    unknowns: Unknowns
    before: Known  # from the prior alone
    floor: Known
    total: Known
    local: Known  # what the slopes of all numbers promise at this point
    slopes_hold: bool
    intervals: Floats  # the least and the most that each target can be
    gained_bits: float  # these two by slopes, beyond the floor
    gained_recovery: float  # of the secret on which it gains most
    learnt: bool = False  # models gain on that, and by more than chance could explain

    @property
    def leaves_more(self) -> bool:
        """Whether any kind of secret is not yet all recovered."""
        recoveries = (
            self.unknowns.recovery(self.total, k) for k in self.unknowns.view.layout.kinds
        )
        return any(recovery < tolerances.NEARLY_ALL for recovery in recoveries)


def measure(
    unknowns: Unknowns,
    solved: Solved,
    floor: Floor,
    jacobian: Jacobian,
    digits: float,
    with_outputs: bool,
) -> Measured:
    """A whole view holds the rightful outputs already, and those of an approximate method would
    count twice. So they are added only if asked for."""
    secrets = unknowns.secrets
    rightful = floor.equations(secrets, digits)
    least = unknowns.known(solved, rightful)
    outputs = floor.equations(secrets, digits, beside_view=True) if with_outputs else rightful[:0]

    def seen(view: Jacobian, columns: Ints) -> Floats:
        _, gains, directions = view.equations(secrets[columns])
        reach = view.stencil.around.reach_of(secrets[columns])
        return np.vstack([gains[:, None] * directions / reach, outputs[:, columns]])

    def known(view: Jacobian) -> tuple[Known, Floats]:
        whole, within_prior = seen(view, np.arange(len(secrets))), None
        if not unknowns.doubtful.all():
            within_prior = seen(view, np.flatnonzero(unknowns.doubtful))
        found = unknowns.known(solved, whole, within_prior, curved=not view.linear)
        return found.at_least(least), whole

    total, matrix = known(jacobian) if jacobian.numbers else (least, rightful)
    local, slopes_hold = total, True
    if jacobian.regular is not None:
        regular = known(replace(jacobian, table=jacobian.regular))
        if not (slopes_hold := _is_nearly(unknowns, regular[0], local)):
            total, matrix = regular
    if floor.irregular.any():
        every = floor.equations(secrets, digits, regular=False)
        local, slopes_hold = local.at_least(unknowns.known(solved, every)), False
    gained = np.nan_to_num(unknowns.recovered(total) - unknowns.recovered(least))
    return Measured(
        unknowns=unknowns,
        before=unknowns.known(solved, rightful[:0]),
        floor=least,
        total=total,
        local=local,
        slopes_hold=slopes_hold,
        intervals=unknowns.intervals(solved, matrix),
        gained_bits=total.bits - least.bits,
        gained_recovery=float(gained.max(initial=0)),
    )


def _is_nearly(unknowns: Unknowns, regular: Known, local: Known) -> bool:
    for kind in unknowns.view.layout.kinds:
        if (
            unknowns.recovery(local, kind) - unknowns.recovery(regular, kind)
            > tolerances.SLOPES_HOLD
        ):
            return False
    return True


def with_learnt_floor(found: Measured, floor: Floor, everyones: Unknowns) -> Measured:
    """For outputs that fold or jump. `everyones` are the unknowns of an outsider."""
    unknowns, belief = found.unknowns, everyones.prior
    rows = unknowns.secrets[unknowns.doubtful]
    own = np.setdiff1d(everyones.secrets[everyones.doubtful], rows)
    if not rows.size:
        return found
    fitted = floor.learnt(belief, rows, own)
    least, _ = _improved(unknowns, found.floor, fitted, rows, belief.deviation[rows])
    return replace(found, floor=least, total=found.total.at_least(least))


def with_learning(found: Measured, learner: Learner, adversary: int) -> tuple[Measured, str]:
    """For each secret the better of the slopes and the models, and a note of what the models
    got."""
    unknowns, rows, layout = found.unknowns, learner.secrets, found.unknowns.view.layout
    fitted = learner.fitted(adversary, unknowns.view)
    total, learnt = _improved(unknowns, found.total, fitted, rows, learner.deviation)
    found = replace(found, total=total, learnt=learnt)
    first_kind = layout.scored & layout.of_kind(layout.kinds[0])
    if not (counted := np.isin(rows, unknowns.secrets) & first_kind[rows]).any():
        return found, f"the learned attack had no {layout.kinds[0]} to learn"
    mean, low, high = np.maximum([fitted.recovery[counted].mean(), *fitted.interval(counted)], 0)
    return found, (
        f"from what has no slope, the learned attack recovers {mean:.2f} "
        f"(95% interval {low:.2f} to {high:.2f}), on {learner.draws} draws of its own"
    )


def _improved(
    unknowns: Unknowns, known: Known, fitted: Fitted, rows: Ints, spread: Floats
) -> tuple[Known, bool]:
    """With the models' figure for each of these rows on which they surely do better."""
    is_target = np.isin(rows, unknowns.targets)
    at = np.searchsorted(unknowns.targets, rows[is_target])
    # What the slopes leave of a Q is not worked out, so a Q counts only if they show nothing.
    to_beat = np.full(len(rows), 1.0 if known.bits > 0 else 0.0)
    to_beat[is_target] = 1 - known.deviation[at] / spread[is_target]
    if known.bits > 0:
        to_beat += tolerances.CURVATURE
    to_beat[~np.isin(rows, unknowns.secrets)] = 1
    better, left = fitted.beats(to_beat.clip(0, 1)), 1 - fitted.recovery
    deviation = known.deviation.copy()
    deviation[at] = np.where(better[is_target], (left * spread)[is_target], deviation[at])
    bits = known.bits
    if unknowns.view.history is None:  # bits add up only over independent secrets
        bits = max(bits, float(-np.log2(left[better].clip(2.0**-tolerances.MOST_BITS)).sum()))
    return known._replace(deviation=deviation, bits=bits), bool(better.any())
