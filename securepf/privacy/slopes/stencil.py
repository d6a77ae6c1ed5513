"""Finite differences: where to replay, and what the replays say of each number in a view.

A *stencil* is the set of points at which the run is replayed for one Jacobian. In order, they are:

- the point itself, repeated. A number that differs there holds randomness from outside the link.
- tiny steps along one line. What a parabola leaves of them is the number's rounding noise.
- far points, which show whether it is linear, and whether it jumps.
- the scan of `regularity.py`.
- the steps of a difference formula, for each secret and then along a few random directions, the
  *checks*. How far the slopes miss what a check measures is their error.
- samples of any noise that is not among the unknowns.

A number's *swing* is the norm of its slopes: about how far it moves if each secret moves one reach.
"""

from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats
from securepf.privacy.slopes.neighbourhood import Neighbourhood
from securepf.privacy.slopes.regularity import irregular, scan

# The tiny steps are uneven, so that rounding errors do not line up. The first is the point itself.
_TINY_MULTIPLES = np.array([0, -3.7, -2.9, -1.7, -0.8, 1, 2.1, 2.8, 3.9])
_TINY_STEPS = tolerances.TINY_STEP * _TINY_MULTIPLES
# Times the values at those steps, this gives the residuals of the best parabola through them.
_RESIDUALS = np.linalg.svd(np.vander(_TINY_MULTIPLES, 3))[0][:, 3:].T
_CHECKS = tolerances.SLOPE_CHECKS


class Rule(NamedTuple):
    """A difference formula."""

    step: float  # in reaches. A shorter one suffers from rounding, and a longer from curvature.
    multiples: tuple[int, ...]
    weights: tuple[float, ...]
    margin: float  # a slope shows only where it passes a number's rounding noise so many times


STEPS = np.array(tolerances.CURVED_STEPS)
# For a linear view, in which long steps lose nothing.
STRAIGHT = Rule(step=1, multiples=(1,), weights=(1,), margin=1)
# Central differences of the fourth order. The second order's errors hide two digits of a long run.
CURVED = Rule(
    step=tolerances.CURVED_STEPS[0],
    multiples=(1, -1, 2, -2),
    weights=(2 / 3, -2 / 3, -1 / 12, 1 / 12),
    margin=tolerances.CURVED_MARGIN,
)


class Survey(NamedTuple):
    """A first look at each number, from a few replays."""

    random: Bools  # it differs between replays of the same secrets
    curved: Bools  # it has a slope, and that slope changes
    settled: Bools  # a row for each of STEPS but the last: the next gives the same slope

    @staticmethod
    def points(around: Neighbourhood) -> Floats:
        """On one line: the point three times, a tiny step, a step ahead, half a step back, and
        then the steps of the curved rule at each length."""
        steps = [0, 0, 0, _TINY_STEPS[-1], 1, -0.5, *np.outer(STEPS, CURVED.multiples).flat]
        return around.moved(np.outer(steps, around.directions(1, seed=3)))

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, values: Floats) -> "Survey":
        here, _, _, near, ahead, behind = values[:6]
        random = np.ptp(values[:3], axis=0) > 0
        bent = _strays(ahead - here, 2 * (here - behind), np.abs(here))
        bent |= np.isnan(ahead + behind) & np.isfinite(near)  # the run broke down on the way
        moves = (values[6:] - here).reshape(len(STEPS), len(CURVED.weights), -1)
        slopes = np.tensordot(CURVED.weights, moves, (0, 1)) / STEPS[:, None]
        settled = np.abs(np.diff(slopes, axis=0)) <= tolerances.SLOPE_CONVERGED * np.abs(slopes[1:])
        return cls(random, bent & ~random & (near != here), settled)


class Slopes(NamedTuple):
    """A column for each number."""

    # A row for each secret, then each check's miss, then each sample of the noise.
    table: Floats
    precision: Floats  # the deviation to which the number is known
    size: Floats  # from which its digits are counted
    scatter: Floats  # how far it differs between replays of the same secrets
    missing: Bools  # some replays did not send it
    stepped: Bools  # it moves only in jumps
    faint: Bools  # it moves only in its last digits
    bent: Bools
    broken: Bools  # it has slopes, and jumps or has corners between them
    irregular: Bools  # its slopes here do not hold over the range of the prior
    wrapping: Bools  # for each unknown: it is a draw of noise that makes some number jump

    @property
    def random(self) -> Bools:
        return self.scatter > 0


class Stencil:
    """The replays of one Jacobian. The last `samples` measure noise."""

    def __init__(
        self, around: Neighbourhood, rule: Rule, samples: int = 0, scans: bool = True
    ) -> None:
        count = len(around.secrets)
        self.around = around
        self.rule = rule
        self.samples = samples
        self.checks = around.directions(_CHECKS, seed=4)
        self.width = count + _CHECKS + samples
        # A check moves all secrets at once, so each moves less.
        self._short = rule.step if rule is STRAIGHT else rule.step / np.sqrt(count)
        self._far = around.far()
        if around.draws:  # and as far again with the noise alone
            is_draw = np.arange(count) >= count - around.draws
            self._far = np.vstack([self._far, np.where(is_draw, self._far, 0)])
        forward = np.vstack([rule.step * np.eye(count), self._short * self.checks])
        parts = (
            np.zeros((2, count)),
            np.outer(_TINY_STEPS, self.checks[0]),
            self._far,
            scan(around) if scans else np.zeros((0, count)),
            np.vstack([k * forward for k in rule.multiples]),
            np.zeros((samples, count)),
        )
        self._ends = np.cumsum([len(part) for part in parts])[:-1]
        self.points = np.vstack([around.moved(part) for part in parts])

    @np.errstate(all="ignore")  # a replay that diverges leaves numbers that are marked as missing
    def slopes(self, values: Floats, digits: float) -> Slopes:
        """`values` has a row for each of `points`, and is overwritten."""
        _, tiny, far, scanned, steps, samples = np.split(values, self._ends)
        here = tiny[0]
        scatter = np.nan_to_num(np.ptp(values[:3], axis=0))  # of the three replays at the point
        random = scatter > 0

        # The slopes, and how far each number moves.
        steps -= here  # exactly, so that sums of them add no rounding of their own
        table = self._table(steps, samples)
        count = len(self.around.secrets)
        slopes, misses, noise = np.split(table, [count, count + _CHECKS])
        swing = np.sqrt(np.einsum("ij,ij->j", slopes, slopes))
        error = _rms(misses)
        size = np.maximum(np.abs(here), swing)  # one that is near 0 by chance is no sharper
        moves = np.maximum(np.fmax.reduce(np.abs(far - here), axis=0, initial=0), swing)
        changes_sign = (np.signbit(far) != np.signbit(here)) & np.isfinite(far)
        varies = (moves > 0) | changes_sign.any(axis=0)

        # How precisely each is known.
        flat = varies & (tiny == here).all(axis=0)
        rounding = np.where(flat, self._short * error, _rms(_RESIDUALS @ (tiny - here)))
        rounding[random] = 0  # the samples measure that
        wild = ~random & (error > tolerances.GROSS_ERROR * swing)
        precision = self._precision(size, digits, rounding, error, wild)
        missing = ~np.isfinite(precision + error + noise.sum(axis=0))
        table[:, missing] = 0

        # The numbers that move, but have no slope to show it.
        should_move = (swing == 0) | (swing * _TINY_STEPS[-1] > tolerances.FLOAT_NOISE * size)
        stepped = flat & should_move & ~random
        slight = moves < tolerances.FAINT * np.maximum(size * 10.0**-tolerances.DIGITS, rounding)
        faint = varies & slight & ~(stepped | random)
        sloped = ~(random | missing | flat | slight)

        # Those whose slopes do not predict the far points.
        predicted = self._far @ slopes
        bent = np.asarray(_strays(far - here, predicted, size).any(axis=0))
        allowed = tolerances.GROSS_ERROR * np.maximum(swing, tolerances.JUMP * precision)
        jumps = np.abs(far - here - predicted) > allowed
        jumps &= sloped & self._is_straight(steps, swing)
        broken = jumps.any(axis=0) | (wild & sloped & (error > tolerances.LINEAR * size))
        discrete, wrapping = self._jumps_with_noise(jumps, slopes)

        if self.samples:  # a number that is nothing but a mask is still needed, to cancel that mask
            precision = np.maximum(precision, _rms(noise) * 10.0**-digits)
        precision[missing | discrete | (precision == 0)] = np.inf
        misleads = np.zeros(len(here), dtype=bool)
        if len(scanned):
            misleads = irregular(scanned, tolerances.JUMP * precision) & ~random & (swing > 0)
            # A number that wraps round between every two steps of a scan can look smooth there.
            with_noise = jumps[len(jumps) // 2 :].any(axis=0) & (self.around.draws > 0)
            misleads |= jumps.any(axis=0) & ~with_noise
            if self.around.piecewise:  # a slight corner in each can be all that tells them apart
                misleads |= bent & ~random & (swing > 0)
        return Slopes(
            table=table,
            precision=precision,
            size=np.where(missing, 0, size),
            scatter=scatter,
            missing=missing,
            stepped=stepped,
            faint=faint,
            bent=bent | misleads,
            broken=broken,
            irregular=misleads,
            wrapping=wrapping,
        )

    def _table(self, moves: Floats, samples: Floats) -> Floats:
        count = len(self.around.secrets)
        weights = self.rule.weights
        table = np.empty((self.width, moves.shape[1]))
        slopes, misses, noise = np.split(table, [count, count + _CHECKS])
        np.matmul(weights, moves.reshape(len(weights), -1), out=table[: count + _CHECKS].ravel())
        slopes /= self.rule.step
        misses /= self._short
        misses -= self.checks @ slopes
        noise[:] = samples - samples.sum(axis=0) / max(self.samples, 1)
        return table

    def _precision(
        self, size: Floats, digits: float, rounding: Floats, error: Floats, wild: Bools
    ) -> Floats:
        """The coarsest of a number's digits, its rounding noise, and the `error` of its slopes.

        That error counts in two cases. Where a step leaves the grid without a solution, `wild`
        slopes must not swamp the others. And noise leaves only faint slopes, which the errors would
        bury where numbers repeat each other, as an answer repeats its question.
        """
        of_digits = size * max(10.0**-digits, tolerances.FLOAT_NOISE)
        precision = np.maximum(of_digits, self.rule.margin * rounding)
        if self.around.draws:
            return np.maximum(precision, tolerances.BURIED * error)
        return np.maximum(precision, np.where(wild, error, 0))

    def _jumps_with_noise(self, jumps: Bools, slopes: Floats) -> tuple[Bools, Bools]:
        """Sort out the numbers that jump when only the noise changes.

        One with no slope in any draw follows a discrete choice, such as a coin toss or a shuffle,
        which slopes would take as known. One that has a slope wraps around, as a mask does modulo
        1. Returns the numbers of the first sort, and the draws behind those of the second.
        """
        wrapping = np.zeros(len(slopes), dtype=bool)
        if not self.around.draws:
            return np.zeros(slopes.shape[1], dtype=bool), wrapping
        first_draw = len(slopes) - self.around.draws
        jumping = jumps[len(jumps) // 2 :].any(axis=0)  # the far points that move the noise alone
        wrapping[first_draw:] = slopes[first_draw:, jumping].any(axis=1)
        return np.asarray(jumping & ~slopes[first_draw:].any(axis=0)), wrapping

    def _is_straight(self, moves: Floats, swing: Floats) -> Bools:
        """Whether a number has no curvature along most of the checks."""
        if self.rule is STRAIGHT:
            return np.ones(len(swing), dtype=bool)
        ahead, behind, *_ = moves.reshape(len(self.rule.multiples), -1, len(swing))[:, -_CHECKS:]
        straight = np.abs(ahead + behind) < tolerances.NO_CURVATURE * swing
        return np.asarray(straight.sum(axis=0) > _CHECKS // 2)


def _strays(move: Floats, predicted: Floats, size: Floats) -> Bools:
    """Whether a move differs from that of a linear number by more than rounding."""
    rounding = 10.0**-tolerances.DIGITS * (size + np.abs(predicted))
    return np.asarray(np.abs(move - predicted) > tolerances.LINEAR * np.abs(move) + rounding)


def _rms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt((rows**2).mean(axis=0)))
