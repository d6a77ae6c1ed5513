"""Fitting secrets to features, and scoring the fit on draws that it never saw.

The draws are split in three. The first part fits several models, the second chooses the best for
each secret, and the third is *held out* to score it. So neither overfitting nor the choice among
many models can pass for a leak.
"""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import chdtri, stdtrit

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints

# Against division by zero.
_TINY_DEVIATION = 1e-300
_TINY_NORM = 1e-9
_TINY_VARIANCE = 1e-12


class Fitted(NamedTuple):
    """A column for each secret. All is in prior deviations."""

    errors: Floats  # a row for each draw that was held out
    prior_errors: Floats  # of the guess that uses no message, on the same draws
    guess: Floats  # for the view that was observed

    @property
    def recovery(self) -> Floats:
        after = np.linalg.norm(self.errors, axis=0)
        before = np.linalg.norm(self.prior_errors, axis=0)
        return np.asarray(1 - after / before)

    def beats(self, known: Floats) -> Bools:
        """Where it recovers more than is `known`, by more than chance could explain.

        A secret passes on its own evidence. Many slight gains may also pass together.
        """
        modelled = (self.errors != self.prior_errors).any(axis=0)
        tried = modelled & (self.recovery > known)
        if not tried.any():
            return np.asarray(tried)
        gains = (1 - known) * np.abs(self.prior_errors) - np.abs(self.errors)
        # Where nothing is known, any correlation between a guess and its secret is a gain.
        correlated = _t_of_correlation(self.prior_errors - self.errors, self.prior_errors)
        scores = np.where(known > 0, _t_of_mean(gains), correlated)
        freedom = len(gains) - 2
        alone = scores > stdtrit(freedom, 1 - tolerances.FALSE_ALARM / len(known))
        total_gain = gains[:, modelled & (known < 1)].sum(axis=1)
        together = _t_of_mean(total_gain) > stdtrit(freedom, 1 - tolerances.FALSE_ALARM)
        return np.asarray(tried & (alone | (together & (scores > tolerances.SUPPORTING_T))))

    def interval(self, counted: Bools) -> tuple[float, float]:
        """Of the mean recovery of some secrets, at 95%, by resampling the held-out draws."""
        count = len(self.errors)
        picks = np.random.default_rng(0).integers(count, size=(tolerances.RESAMPLES, count))
        times = np.array([np.bincount(rows, minlength=count) for rows in picks])
        after = times @ self.errors[:, counted] ** 2
        before = times @ self.prior_errors[:, counted] ** 2
        means = (1 - np.sqrt(after / before)).mean(axis=1)
        low, high = np.quantile(means, tolerances.INTERVAL).tolist()
        return low, high


def _t_of_mean(gains: Floats) -> Floats:
    """Student's t, of each column's mean against 0."""
    deviation = gains.std(axis=0, ddof=1) + _TINY_DEVIATION
    return np.asarray(gains.mean(axis=0) * len(gains) ** 0.5 / deviation)


def _t_of_correlation(guesses: Floats, secrets: Floats) -> Floats:
    """Student's t, of each column's correlation against 0."""
    x = guesses - guesses.mean(axis=0)
    y = secrets - secrets.mean(axis=0)
    r = (x * y).sum(axis=0) / (np.linalg.norm(x, axis=0) * np.linalg.norm(y, axis=0) + _TINY_NORM)
    return np.asarray(r * ((len(x) - 2) / (1 - r**2).clip(_TINY_VARIANCE)) ** 0.5)


def fit(features: Floats, secrets: Floats, owned: Sequence[Ints]) -> Fitted:
    """`secrets` has a row for each draw, in deviations from the prior's mean. `features` has one
    more, the last, for the view that was observed. `owned` lists, for each secret, the features of
    its holder's messages, which are the likeliest to tell it."""
    fitting, choosing = (int(share * len(secrets)) for share in tolerances.DRAW_SPLITS)
    x = _standard(features, fitting)
    y = secrets[:fitting]
    # Draws that have no solution are left out, which may move the mean of the rest.
    mean = y.mean(axis=0)
    mean = np.where(np.abs(mean) * fitting**0.5 > tolerances.SIGNIFICANT, mean, 0.0)
    best = np.tile(mean, (len(x), 1))
    chosen = slice(fitting, choosing)
    usual = ((best[chosen] - secrets[chosen]) ** 2).mean(axis=0)
    least = tolerances.WORTHWHILE_ERROR * usual
    correlations = np.abs(x[:fitting].T @ _standard(y, fitting)) / fitting
    for model, columns, targets in _candidates(correlations, owned, fitting):
        if not (least[targets] > tolerances.SOLVED_ERROR * usual[targets]).any() or not len(
            columns
        ):
            continue
        with warnings.catch_warnings(action="ignore"):  # of features that are copies of each other
            model.fit(x[:fitting, columns], y[:, targets])
        guess = model.predict(x[:, columns]).reshape(len(x), -1)
        guess = guess.clip(-tolerances.FURTHEST, tolerances.FURTHEST)
        error = ((guess[chosen] - secrets[chosen, targets]) ** 2).mean(axis=0)
        better = error < least[targets]
        best[:, targets[better]] = guess[:, better]
        least[targets[better]] = error[better]
    return Fitted(best[choosing:-1] - secrets[choosing:], mean - secrets[choosing:], best[-1])


def dependent(features: Floats, secrets: Floats) -> list[Ints]:
    """For each secret, the features with which its mean changes, in whatever shape. That is judged
    on the draws for fitting, by an analysis of variance over bins of each feature."""
    fitting = int(tolerances.DRAW_SPLITS[0] * len(secrets))
    y = _standard(secrets[:fitting], fitting)
    found = np.zeros((features.shape[1], secrets.shape[1]), dtype=bool)
    for k, feature in enumerate(features[:fitting].T):
        edges = np.quantile(feature, np.linspace(0, 1, tolerances.DEPENDENCE_BINS + 1))
        # Two bins meet at each edge, so that a value which many draws share has one to itself.
        bins = np.searchsorted(edges, feature) + np.searchsorted(edges, feature, "right")
        members = 1.0 * (bins == np.unique(bins)[:, None])
        between = ((members @ y) ** 2 / members.sum(axis=1, keepdims=True)).sum(axis=0)
        found[k] = between > chdtri(max(len(members) - 1, 1), tolerances.DEPENDENCE_LEVEL)
    return [np.flatnonzero(column) for column in found.T]


def _candidates(
    correlations: Floats, owned: Sequence[Ints], draws: int
) -> Iterator[tuple[Any, Ints, Ints]]:
    """Models, each with the features that it gets and the secrets that it predicts."""
    from sklearn.linear_model import RidgeCV  # slow to import
    from sklearn.tree import DecisionTreeRegressor

    def likeliest(among: Ints, scores: Floats, most: int) -> Ints:
        return among[np.argsort(-scores[among], kind="stable")[:most]]

    every = np.arange(len(correlations))
    targets = np.arange(correlations.shape[1])
    most = draws // tolerances.DRAWS_PER_FEATURE
    leaf = max(draws // tolerances.MOST_LEAVES, tolerances.SMALLEST_LEAF)
    penalties = np.array(tolerances.PENALTIES)
    joint = RidgeCV(penalties, alpha_per_target=True, gcv_mode="svd")
    yield joint, likeliest(every, correlations.max(axis=1), most), targets
    for k, (own, scores) in enumerate(zip(owned, correlations.T, strict=True)):
        telling = np.union1d(own, every[scores * draws**0.5 > tolerances.SIGNIFICANT])
        if len(every) > 1 and len(telling):
            for count in (1, most):
                ridge = RidgeCV(penalties, gcv_mode="svd")
                yield ridge, likeliest(telling, scores, count), targets[[k]]
        tree = DecisionTreeRegressor(min_samples_leaf=leaf, random_state=0)
        yield tree, likeliest(telling, scores, most), targets[[k]]


def _standard(values: Floats, rows: int) -> Floats:
    """To mean 0 and deviation 1 in the first rows. One wild value must not swamp a fit."""
    moved = values - values[:rows].mean(axis=0)
    deviation = moved[:rows].std(axis=0)
    scaled = np.asarray(moved / np.where(deviation > 0, deviation, np.inf))
    return scaled.clip(-tolerances.FEATURE_CLIP, tolerances.FEATURE_CLIP)
