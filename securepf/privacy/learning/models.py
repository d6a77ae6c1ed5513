"""Fitting secrets to features, and scoring the fit on draws that it never saw."""

import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit

from securepf.arrays import Bools, Floats, Ints

_SHARES = 0.5, 0.65  # where the draws for fitting end, and those for choosing among the fits
_PENALTIES = np.logspace(-12, 3, 16)
_WORTHWHILE = 0.97  # of the prior's squared error, which a model must beat to be chosen
_SOLVED = 1e-3  # and below which no other is tried
_CHANCE = 1e-4  # that a view which says nothing is taken for a leak
_FURTHEST = 4  # deviations
_RESAMPLES = 400


class Fitted(NamedTuple):
    """A column for each secret. All is in prior deviations."""

    errors: Floats  # a row for each draw that was held out
    prior_errors: Floats  # of the guess that uses no message, on the same draws
    guess: Floats  # for the view that was observed

    @property
    def recovery(self) -> Floats:
        after, before = (np.linalg.norm(errors, axis=0) for errors in self[:2])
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
        # Where nothing is known, any likeness between a guess and its secret is a gain.
        likeness = _likeness(self.prior_errors - self.errors, self.prior_errors)
        freedom, scores = len(gains) - 2, np.where(known > 0, _scores(gains), likeness)
        alone = scores > stdtrit(freedom, 1 - _CHANCE / len(known))
        together = _scores(gains[:, modelled & (known < 1)].sum(axis=1)) > stdtrit(
            freedom, 1 - _CHANCE
        )
        return np.asarray(tried & (alone | (together & (scores > 2))))

    def interval(self, counted: Bools) -> tuple[float, float]:
        """Of the mean recovery of some secrets, at 95%, by resampling the held-out draws."""
        count = len(self.errors)
        picks = np.random.default_rng(0).integers(count, size=(_RESAMPLES, count))
        times = np.array([np.bincount(rows, minlength=count) for rows in picks])
        after, before = (times @ errors[:, counted] ** 2 for errors in self[:2])
        means = (1 - np.sqrt(after / before)).mean(axis=1)
        low, high = np.quantile(means, [0.025, 0.975]).tolist()
        return low, high


def _scores(gains: Floats) -> Floats:
    """Student's t, of each column's mean against 0."""
    return np.asarray(gains.mean(axis=0) * len(gains) ** 0.5 / (gains.std(axis=0, ddof=1) + 1e-300))


def _likeness(guesses: Floats, secrets: Floats) -> Floats:
    """Student's t, of each column's correlation against 0."""
    x, y = (part - part.mean(axis=0) for part in (guesses, secrets))
    r = (x * y).sum(axis=0) / (np.linalg.norm(x, axis=0) * np.linalg.norm(y, axis=0) + 1e-9)
    return np.asarray(r * ((len(x) - 2) / (1 - r**2).clip(1e-12)) ** 0.5)


def fit(features: Floats, secrets: Floats, owned: Sequence[Ints]) -> Fitted:
    """`secrets` has a row for each draw, in deviations from the prior's mean. `features` has one
    more, the last, for the view that was observed. `owned` lists, for each secret, the features of
    its holder's messages, which are the likeliest to tell it."""
    fitting, choosing = (int(share * len(secrets)) for share in _SHARES)
    x, y = _standard(features, fitting), secrets[:fitting]
    # Draws that have no solution are left out, which may move the mean of the rest.
    mean = y.mean(axis=0) * (np.abs(y.mean(axis=0)) * fitting**0.5 > _FURTHEST)
    best, chosen = np.tile(mean, (len(x), 1)), slice(fitting, choosing)
    usual = ((best[chosen] - secrets[chosen]) ** 2).mean(axis=0)
    least = _WORTHWHILE * usual
    likeness = np.abs(x[:fitting].T @ _standard(y, fitting)) / fitting
    for model, columns, targets in _candidates(likeness, owned, fitting):
        if not (least[targets] > _SOLVED * usual[targets]).any() or not len(columns):
            continue
        with warnings.catch_warnings(action="ignore"):  # of features that are copies of each other
            model.fit(x[:fitting, columns], y[:, targets])
        guess = model.predict(x[:, columns]).reshape(len(x), -1).clip(-_FURTHEST, _FURTHEST)
        error = ((guess[chosen] - secrets[chosen, targets]) ** 2).mean(axis=0)
        better = error < least[targets]
        best[:, targets[better]], least[targets[better]] = guess[:, better], error[better]
    return Fitted(best[choosing:-1] - secrets[choosing:], mean - secrets[choosing:], best[-1])


def _candidates(
    likeness: Floats, owned: Sequence[Ints], draws: int
) -> Iterator[tuple[Any, Ints, Ints]]:
    """Models, each with the features that it gets and the secrets that it predicts."""
    from sklearn.linear_model import RidgeCV  # slow to import
    from sklearn.tree import DecisionTreeRegressor

    def likeliest(among: Ints, scores: Floats, most: int) -> Ints:
        return among[np.argsort(-scores[among], kind="stable")[:most]]

    every, targets = np.arange(len(likeness)), np.arange(likeness.shape[1])
    joint = RidgeCV(_PENALTIES, alpha_per_target=True, gcv_mode="svd")
    yield joint, likeliest(every, likeness.max(axis=1), draws // 3), targets
    for k, (own, scores) in enumerate(zip(owned, likeness.T, strict=True)):
        telling = np.union1d(own, every[scores * draws**0.5 > _FURTHEST])
        for most in (1, draws // 3) if len(every) > 1 and len(telling) else ():
            yield (
                RidgeCV(_PENALTIES, gcv_mode="svd"),
                likeliest(telling, scores, most),
                targets[[k]],
            )
        tree = DecisionTreeRegressor(min_samples_leaf=max(draws // 40, 3), random_state=0)
        yield tree, likeliest(telling, scores, draws // 3), targets[[k]]


def _standard(values: Floats, rows: int) -> Floats:
    """To mean 0 and deviation 1 in the first rows. One wild value must not swamp a fit."""
    moved = values - values[:rows].mean(axis=0)
    deviation = moved[:rows].std(axis=0)
    return np.asarray(moved / np.where(deviation > 0, deviation, np.inf)).clip(-10, 10)
