"""A Kalman filter for the secrets of the latest run, and for their sum over all runs so far.

Its state is the prior's factors, that sum, and the secrets of the last few runs: as many as the
equations of one run may span. Everything is in prior deviations, and counted from the prior's mean.

The deviations that it leaves do not depend on what is seen. So it can follow many *worlds* at once,
each with secrets of its own, for the price of a matrix product.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from securepf.arrays import Floats, Ints
from securepf.privacy.series.prior import Factors


class Belief(NamedTuple):
    """Of the scored secrets. Estimates have a column for each world."""

    deviation: Floats
    habit_deviation: Floats
    estimate: Floats
    habit_estimate: Floats
    # What the latest view had that was not expected, and how each secret would show there.
    surprise: Floats
    signatures: Floats


class Filter:
    def __init__(self, factors: Factors, scored: Ints, window: int, worlds: int) -> None:
        self._root, self._memory = factors.root / factors.deviation[:, None], factors.memory
        self._scored, self._window, self._runs = scored, window, 0
        self._secrets, count = self._root.shape
        self._factors, self._sum = slice(count), slice(count, count + len(scored))
        self._recent = slice(self._sum.stop, self._sum.stop + window * self._secrets)
        self._covariance = np.zeros((self._recent.stop, self._recent.stop))
        self._covariance[self._factors, self._factors] = np.eye(count)
        self._mean = np.zeros((self._recent.stop, worlds))

    def step(self, equations: Floats, seen: Floats) -> Belief:
        """One more run. `equations` has a column for each secret of each run in the window, and
        `seen` is their value in each world, in unit noise."""
        start = self._recent.start + self._runs % self._window * self._secrets
        self._advance(slice(start, start + self._secrets))
        self._runs += 1
        spread = equations @ self._covariance[self._recent]
        noise = spread[:, self._recent] @ equations.T + np.eye(len(equations))
        root, now = cholesky(noise, lower=True), start + self._scored
        gain = solve_triangular(root, spread, lower=True)
        surprise = solve_triangular(root, seen - equations @ self._mean[self._recent], lower=True)
        self._covariance -= gain.T @ gain
        self._mean += gain.T @ surprise
        deviations = np.sqrt(self._covariance.diagonal().clip(0))
        return Belief(
            deviation=deviations[now],
            habit_deviation=deviations[self._sum] / self._runs,
            estimate=self._mean[now],
            habit_estimate=self._mean[self._sum] / self._runs,
            surprise=surprise,
            signatures=solve_triangular(root, equations[:, now - self._recent.start], lower=True),
        )

    def _advance(self, now: slice) -> None:
        memory, covariance = self._memory, self._covariance
        for rows in (covariance, covariance.T, self._mean):
            rows[self._factors] *= memory[:, None]
        covariance[self._factors, self._factors] += np.diag(1 - memory**2)
        for rows in (covariance, covariance.T, self._mean):
            rows[now] = self._root @ rows[self._factors]
            rows[self._sum] += rows[now][self._scored]


class Observer:
    """The analyst's side: it makes what the filter sees from the true secrets of each world."""

    def __init__(self, secrets: int, window: int, worlds: int) -> None:
        self._recent = np.zeros((window, secrets, worlds))
        self._random, self._runs = np.random.default_rng(0), 0

    def seen(self, equations: Floats, secrets: Floats) -> Floats:
        self._recent[self._runs % len(self._recent)] = secrets
        self._runs += 1
        exact = equations @ self._recent.reshape(-1, self._recent.shape[2])
        return exact + self._random.standard_normal(exact.shape)
