"""Whether a number's slope at one point says how much it tells over the prior's whole range.

It does if the number is smooth and one-to-one there. |P - 90| has a slope of 1 nearly everywhere,
and yet leaves the sign open. So each number is *scanned* along a few lines through the prior's
mean. It is irregular if on any of them it has a corner, jumps or stands still, or if on all of them
it turns back near the mean.
"""

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats
from securepf.privacy.slopes.neighbourhood import Neighbourhood

_LINES = tolerances.SCAN_LINES
_SIDE = tolerances.SCAN_POINTS
# The points of a line, in deviations. The mean is on every line, so it is replayed only once.
_ALONG = np.delete(np.linspace(-1, 1, 2 * _SIDE + 1), _SIDE) * tolerances.FURTHEST
_MIDDLE = slice(_SIDE // 2, -_SIDE // 2)  # of the steps along a line


def scan(around: Neighbourhood) -> Floats:
    """The steps from the point: to the prior's mean, and then along each line."""
    draws = around.directions(_LINES, seed=6)
    directions = np.sign(draws) * (tolerances.SCAN_BASE + tolerances.SCAN_SPREAD * np.abs(draws))
    along = np.vstack([np.outer(_ALONG, direction) for direction in directions])
    offsets = np.vstack([np.zeros(len(around.secrets)), along]) * around.span
    return np.asarray((around.mean - around.point[around.secrets] + offsets) / around.reach)


@np.errstate(invalid="ignore")  # NaN marks a number that a replay did not send
def irregular(values: Floats, precision: Floats) -> Bools:
    """`values` has a row for each step of the `scan`, and a column for each number."""
    lines = values[1:].reshape(_LINES, len(_ALONG), -1)
    lines = np.insert(lines, _SIDE, values[0], axis=1)
    span = np.fmax.reduce(np.abs(lines - values[0]), axis=(0, 1))
    steps = np.diff(lines, axis=1)
    middle = steps[:, _MIDDLE]
    turns = (middle.max(axis=1) > 0) & (middle.min(axis=1) < 0)
    found = _has_corner(steps, span) | _stands_still(steps) | turns.all(axis=0)
    return np.asarray(found & (span > precision))


def _has_corner(steps: Floats, span: Floats) -> Bools:
    """At a corner or a jump, the slope changes far more than it does a little to either side. That
    is not so for a smooth number, however fast it grows."""
    bends = np.diff(steps, axis=1)
    here = np.abs(bends[:, 2:-2])
    sign = np.sign(bends[:, 2:-2])
    # A corner between two points spreads over two bends, so each is held against those two away.
    beside = np.maximum(sign * bends[:, :-4], sign * bends[:, 4:])
    sharp = here > tolerances.SHARP_BEND * np.maximum(beside, 0)
    large = here > tolerances.ROUGH * span
    return np.asarray((sharp & large).any(axis=(0, 1)))


def _stands_still(steps: Floats) -> Bools:
    """Whether a number is the same at two neighbouring points, as it is where it is clipped."""
    return np.asarray((steps == 0).any(axis=(0, 1)))
