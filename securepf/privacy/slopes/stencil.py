"""Where to replay, and what the replays then say of each number: its slopes and its precision."""

from typing import NamedTuple

import numpy as np

from securepf.arrays import Bools, Floats
from securepf.privacy.slopes.neighbourhood import Neighbourhood
from securepf.privacy.slopes.regularity import irregular, scan
from securepf.tolerances import BURIED, DIGITS

_CHECKS = 6  # random directions, along which the slopes are measured again
# Steps so short that a parabola fits them, and all that it leaves is rounding noise.
_TREMOR = 1e-6 * np.array([0, -3.7, -2.9, -1.7, -0.8, 1, 2.1, 2.8, 3.9])
_NOISE = np.linalg.svd(np.vander(1e6 * _TREMOR, 3))[0][:, 3:].T
_SETTLED, _WILD = 1e-5, 0.1  # errors of a slope, as shares of it
_JUMP = 1000  # times its precision. A number with a smaller slope may stray by rounding alone.
_FLAT = 1e-13  # the most that a straight number bends in a step, as a share of its slope
_STRAIGHT = 1e-7  # the most that a linear number strays from its line, as a share of its move


class Rule(NamedTuple):
    """A difference formula."""

    step: float  # in reaches. A shorter one suffers from rounding, and a longer from curvature.
    multiples: tuple[int, ...]
    weights: tuple[float, ...]
    margin: float  # a slope shows only where it passes a number's rounding noise so many times


STRAIGHT = Rule(1, (1,), (1,), 1)  # for a linear view, in which long steps lose nothing
# Of the fourth order. The second leaves errors that hide two digits of a long run.
CURVED = Rule(0.2, (1, -1, 2, -2), (2 / 3, -2 / 3, -1 / 12, 1 / 12), 300)
# Near the limit of a grid's load, the first is too long.
STEPS = CURVED.step / 4.0 ** np.arange(4)


class Survey(NamedTuple):
    """A first look at each number, from a few replays."""

    random: Bools  # it differs between replays of the same secrets
    curved: Bools  # it has a slope, and that slope changes
    settled: Bools  # a row for each of STEPS but the last: the next gives the same slope

    @staticmethod
    def points(around: Neighbourhood) -> Floats:
        steps = [0, 0, 0, _TREMOR[-1], 1, -0.5, *np.outer(STEPS, CURVED.multiples).flat]
        return around.moved(np.outer(steps, around.directions(1, 3)))

    @classmethod
    @np.errstate(all="ignore")
    def of(cls, values: Floats) -> "Survey":
        here, _, _, near, ahead, behind = values[:6]
        random = np.ptp(values[:3], axis=0) > 0
        bent = _strays(ahead - here, 2 * (here - behind), np.abs(here))
        bent |= np.isnan(ahead + behind) & np.isfinite(near)  # the run broke down on the way
        moves = (values[6:] - here).reshape(len(STEPS), len(CURVED.weights), -1)
        slopes = np.tensordot(CURVED.weights, moves, (0, 1)) / STEPS[:, None]
        settled = np.abs(np.diff(slopes, axis=0)) <= _SETTLED * np.abs(slopes[1:])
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
    loose: Bools  # for each unknown: it is a draw of noise that makes some number do that

    @property
    def random(self) -> Bools:
        return self.scatter > 0


class Stencil:
    """The replays of one Jacobian. The last `samples` measure noise."""

    def __init__(
        self, around: Neighbourhood, rule: Rule, samples: int = 0, scans: bool = True
    ) -> None:
        count = len(around.secrets)
        self.around, self.rule, self.samples = around, rule, samples
        self.checks = around.directions(_CHECKS, 4)
        self.width = count + _CHECKS + samples
        # A check moves all secrets at once, so each moves less.
        self._short = rule.step if rule is STRAIGHT else rule.step / np.sqrt(count)
        self._far = around.far()
        if around.draws:  # and as far again with the noise alone
            self._far = np.vstack(
                [self._far, self._far * (np.arange(count) >= count - around.draws)]
            )
        forward = np.vstack([rule.step * np.eye(count), self._short * self.checks])
        parts = (
            np.zeros((2, count)),
            np.outer(_TREMOR, self.checks[0]),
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
        _, tremor, far, scanned, steps, samples = np.split(values, self._ends)
        here, scatter = tremor[0], np.nan_to_num(np.ptp(values[:3], axis=0))
        steps -= here  # exactly, so that sums of them add no rounding of their own
        table = self._table(steps, samples)
        slopes, misses, noise = np.split(table, self.width - self.samples - np.array([_CHECKS, 0]))
        swing, error = np.sqrt(np.einsum("ij,ij->j", slopes, slopes)), _rms(misses)
        size = np.maximum(np.abs(here), swing)  # one that is near 0 by chance is no sharper
        moves = np.maximum(np.fmax.reduce(np.abs(far - here), axis=0, initial=0), swing)
        signs = np.signbit(far) != np.signbit(here)
        varies, random = (moves > 0) | (signs & np.isfinite(far)).any(axis=0), scatter > 0
        flat = varies & (tremor == here).all(axis=0)
        rounding = np.where(flat, self._short * error, _rms(_NOISE @ (tremor - here)))
        rounding[random] = 0  # the samples measure that
        wild = ~random & (error > _WILD * swing)
        precision = self._precision(size, digits, rounding, error, wild)
        missing = ~np.isfinite(precision + error + noise.sum(axis=0))
        table[:, missing] = 0

        should_move = (swing == 0) | (swing * _TREMOR[-1] > 1e-15 * size)
        stepped = flat & should_move & ~random
        slight = moves < 10 * np.maximum(size * 10.0**-DIGITS, rounding)
        faint, sloped = varies & slight & ~(stepped | random), ~(random | missing | flat | slight)
        foreseen = self._far @ slopes
        bent = np.asarray(_strays(far - here, foreseen, size).any(axis=0))
        jumps = np.abs(far - here - foreseen) > _WILD * np.maximum(swing, _JUMP * precision)
        jumps &= sloped & self._is_straight(steps, swing)
        broken = jumps.any(axis=0) | (wild & sloped & (error > _STRAIGHT * size))
        tossed, loose = self._by_noise(jumps, slopes)
        if self.samples:  # a number that is nothing but a mask is still needed, to cancel that mask
            precision = np.maximum(precision, _rms(noise) * 10.0**-digits)
        precision[missing | tossed | (precision == 0)] = np.inf
        misleads = np.zeros(len(here), dtype=bool)
        if len(scanned):
            misleads = irregular(scanned, _JUMP * precision) & ~random & (swing > 0)
        flags = missing, stepped, faint, bent | misleads, broken, misleads
        return Slopes(table, precision, size, scatter, *flags, loose)

    def _table(self, moves: Floats, samples: Floats) -> Floats:
        count, weights = len(self.around.secrets), self.rule.weights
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
        floor = np.maximum(size * max(10.0**-digits, 1e-15), self.rule.margin * rounding)
        return np.maximum(floor, BURIED * error if self.around.draws else np.where(wild, error, 0))

    def _by_noise(self, jumps: Bools, slopes: Floats) -> tuple[Bools, Bools]:
        """Of the numbers that jump with the noise alone: those that have no slope in any draw, and
        the draws in which the others have one.

        The former follow something like a toss or a shuffle, which slopes would take as known.
        """
        first, loose = len(slopes) - self.around.draws, np.zeros(len(slopes), dtype=bool)
        jumping = jumps[len(jumps) // 2 :].any(axis=0) & bool(self.around.draws)
        loose[first:] = slopes[first:, jumping].any(axis=1)
        return np.asarray(jumping & ~slopes[first:].any(axis=0)), loose

    def _is_straight(self, moves: Floats, swing: Floats) -> Bools:
        """Whether a number has no curvature along most of the checks."""
        if self.rule is STRAIGHT:
            return np.ones(len(swing), dtype=bool)
        ahead, behind, *_ = moves.reshape(len(self.rule.multiples), -1, len(swing))[:, -_CHECKS:]
        return np.asarray((np.abs(ahead + behind) < _FLAT * swing).sum(axis=0) > _CHECKS // 2)


def _strays(move: Floats, foreseen: Floats, size: Floats) -> Bools:
    allowed = _STRAIGHT * np.abs(move) + 10.0**-DIGITS * (size + np.abs(foreseen))
    return np.asarray(np.abs(move - foreseen) > allowed)


def _rms(rows: Floats) -> Floats:
    return np.asarray(np.sqrt((rows**2).mean(axis=0)))
