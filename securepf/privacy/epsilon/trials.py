"""A lower bound on epsilon that assumes nothing, from runs on the two worst neighbours.

Each run gets a score from its view alone. Differential privacy says that any test of that score has
hits <= exp(epsilon) false alarms + delta. Half of the runs choose a test, and the other half
measure its two rates. The slopes only make the score sharp; a poor one gives a bound all the same.
"""

from collections.abc import Callable

import numpy as np
from scipy.stats import beta

from securepf import tolerances
from securepf.arrays import Floats
from securepf.parties.randomness import LAPLACE
from securepf.privacy.epsilon.estimate import Worst
from securepf.privacy.epsilon.view import NoisyView
from securepf.runs.progress import Progress, bar

CONFIDENCE = 0.95
_CHOOSING = 0.999  # stricter, since among many thresholds one far out in a tail would win by luck
_PILOT = 200  # the most further runs a side, to which a score is fitted where slopes give none
_AT_ONCE = 100_000  # runs

Score = Callable[[Floats], Floats]  # from a row of numbers for each run


def scores(view: NoisyView, worst: Worst, trials: int, seed: int, progress: Progress) -> Floats:
    """A row for each of the two neighbours. No two runs have the same noise."""
    pilot = min(trials, _PILOT)
    first = seed * 2 * (trials + pilot)
    score = _from_slopes(view, worst) or _fitted(view, worst, first + 2 * trials, pilot)
    found, show, done = np.empty((2, trials)), bar(progress, "trials"), 0
    for side, vector in enumerate((worst.one, worst.other)):
        for start in range(0, trials, _AT_ONCE):
            seeds = range(first + side * trials, first + (side + 1) * trials)[start:][:_AT_ONCE]
            for k, table in view.trials(vector, seeds):
                found[side, start + k : start + k + len(table)] = score(table)
                done += len(table)
                show(done / found.size)
    # The last digits of a float can tell neighbours apart too, but that is not what is tested.
    found = np.nan_to_num(found, posinf=0, neginf=0)
    usual = float(np.median(np.abs(found))) or 1
    return np.asarray(np.round(found / usual, tolerances.SCORE_DECIMALS), float)


def _from_slopes(view: NoisyView, worst: Worst) -> Score | None:
    equations = worst.equations
    (values,) = view.values([worst.one])
    count = len(values)
    number = worst.blame.part.key if worst.blame else None
    if isinstance(number, int) and number not in equations.numbers:
        return lambda table: equations.unexplained(table[:, :count] - values, number)
    shift = equations.basis.T @ worst.wanted
    if not shift.any():
        return None
    is_laplace, usual = view.laws == LAPLACE.name, equations.basis @ worst.one[view.noise]

    def log_likelihood_ratio(table: Floats) -> Floats:
        """At the least noise that gives these numbers from the first neighbour."""
        noise = (usual + equations.whitened(table[:, :count] - values)) @ equations.basis
        laplace, gaussian = np.abs(noise) - np.abs(noise - shift), shift * (noise - shift / 2)
        return np.asarray(np.where(is_laplace, laplace, gaussian).sum(axis=1))

    return log_likelihood_ratio


def _fitted(view: NoisyView, worst: Worst, first: int, count: int) -> Score:
    """Each number counts by how far its mean moves, over its variance."""
    sides = []
    for side, vector in enumerate((worst.one, worst.other)):
        seeds = range(first + side * count, first + (side + 1) * count)
        sides.append(np.nan_to_num(np.vstack([table for _, table in view.trials(vector, seeds)])))
    one, other = sides
    move, variance = other.mean(axis=0) - one.mean(axis=0), one.var(axis=0) + other.var(axis=0)
    is_clear = move**2 > tolerances.SIGNIFICANT**2 * variance / count
    weights = move / (variance + tolerances.NEGLIGIBLE * move**2 + np.finfo(float).tiny)
    if is_clear.any():
        weights = weights * is_clear
    return lambda table: (np.nan_to_num(table) - one.mean(axis=0)) @ weights


def lower_bound(found: Floats, delta: float) -> float:
    """A test looks for either neighbour, at either end of the scores."""
    choosing, judged = np.array_split(found, 2, axis=1)
    tests = []
    for sign, order in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        thresholds = np.unique(sign * choosing)
        bounds = _bound(sign * choosing[::order], thresholds, delta, _CHOOSING)
        tests.append((bounds.max(), sign, order, thresholds[[bounds.argmax()]]))
    _, sign, order, threshold = max(tests, key=lambda test: test[0])
    return float(max(_bound(sign * judged[::order], threshold, delta, CONFIDENCE)[0], 0))


def highest_bound(trials: int, delta: float) -> float:
    """What so many trials a side would show, if the score never erred."""
    return lower_bound(np.outer([0, 1], np.ones(trials)), delta)


def _bound(found: Floats, thresholds: Floats, delta: float, confidence: float) -> Floats:
    """Clopper-Pearson limits on both rates, each with half of the chance of error. Scores above a
    threshold are hits in the second row, and false alarms in the first."""
    n, risk = found.shape[1], (1 - confidence) / 2
    false, hits = (n - np.searchsorted(np.sort(row), thresholds, "right") for row in found)
    most_false = np.where(false < n, beta.ppf(1 - risk, false + 1, np.maximum(n - false, 1)), 1)
    least_hits = np.where(hits > 0, beta.ppf(risk, np.maximum(hits, 1), n - hits + 1), 0)
    return np.asarray(np.log(np.maximum(least_hits - delta, 1e-300) / most_false))
