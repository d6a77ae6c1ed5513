"""Steps in a secret, behind noise: a count, a histogram, or a rounded value with noise added.

Such a number has no slope in the secret nearly everywhere, and yet two neighbours on either side of
a step need a large shift. So each target is scanned over its range, and where the slopes miss most,
bisection closes in on two neighbours.
"""

from collections.abc import Iterator

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats
from securepf.privacy.epsilon.equations import Equations
from securepf.privacy.epsilon.view import NoisyView

_ALONG = np.linspace(-1, 1, 9) * tolerances.FAR_EDGE  # reaches
_FOLLOWED = 3  # stretches of the scans


def steepest(view: NoisyView, equations: Equations) -> Iterator[tuple[int, Floats]]:
    """A few targets, each with a vector from which a rise by the sensitivity may cost most."""
    home = equations.slopes.at

    def at(target: int, offset: float) -> Floats:
        vector = home.copy()
        vector[view.targets[target]] += offset
        return vector

    def whitened(target: int, offsets: Floats) -> Floats:
        """NaN where the run broke down."""
        values = view.values([at(target, offset) for offset in offsets])
        is_whole = np.isfinite(values[:, equations.numbers]).all(axis=1, keepdims=True)
        return np.where(is_whole, equations.whitened(values - equations.slopes.values), np.nan)

    stretches = []
    for target, reach in enumerate(view.around.reach):
        offsets = reach * _ALONG
        predicted = np.outer(offsets / view.sensitivity, equations.wanted[:, target])
        misses = np.linalg.norm(np.diff(whitened(target, offsets) - predicted, axis=0), axis=1)
        k = int(np.nan_to_num(misses).argmax())
        stretches.append((np.nan_to_num(misses[k]), target, offsets[k], offsets[k + 1]))
    for _, target, low, high in sorted(stretches, reverse=True)[:_FOLLOWED]:
        while high - low > view.sensitivity:
            middle = (low + high) / 2
            rises = np.diff(whitened(target, np.array([low, middle, high])), axis=0)
            lower, upper = np.linalg.norm(rises, axis=1)
            low, high = (low, middle) if lower > upper else (middle, high)
        yield target, at(target, (low + high - view.sensitivity) / 2)
