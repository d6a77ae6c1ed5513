"""What an adversary believes of a series of secrets, before any run.

The secrets of a run are their mean for that time of day, plus a mix of standard Gaussian *factors*.
From one run to the next, each factor is multiplied by its *memory*, and gets what fresh noise keeps
its variance at 1. So a memory of 1 is for what never changes, and 0 for what is new in every run.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints

_HOURS = 24


class Factors(NamedTuple):
    root: Floats  # a row for each secret, and a column for each factor
    memory: Floats

    @classmethod
    def of_persistence(cls, deviation: Floats, persistence: Floats) -> "Factors":
        """That share of each secret's variance lasts, and the rest is fresh."""
        lasting, fresh = (np.diag(deviation * np.sqrt(x)) for x in (persistence, 1 - persistence))
        return cls.joined([cls.alike(lasting, 1), cls.alike(fresh, 0)])

    @classmethod
    def alike(cls, root: Floats, memory: float) -> "Factors":
        root = root[:, root.any(axis=0)]
        return cls(root, np.full(root.shape[1], float(memory)))

    @classmethod
    def joined(cls, parts: list["Factors"]) -> "Factors":
        return cls(np.hstack([x.root for x in parts]), np.concatenate([x.memory for x in parts]))

    @property
    def deviation(self) -> Floats:
        """Of each secret in one run."""
        return np.asarray(np.linalg.norm(self.root, axis=1))

    def habit_deviations(self) -> Iterator[Floats]:
        """Of each secret's mean over 1, 2, 3, ... runs."""
        variance, covariance, runs = np.zeros(len(self.memory)), np.zeros(len(self.memory)), 0
        while True:  # of a factor's sum, and of that sum with the factor's latest value
            variance += 1 + 2 * self.memory * covariance
            covariance = 1 + self.memory * covariance
            runs += 1
            yield np.sqrt(self.root**2 @ variance) / runs

    def drawn(self, runs: int, random: np.random.Generator) -> Floats:
        """A row for each run, of the secrets less their mean."""
        factors = random.standard_normal((runs, len(self.memory)))
        for k in range(1, runs):
            factors[k] = self.memory * factors[k - 1] + np.sqrt(1 - self.memory**2) * factors[k]
        return np.asarray(factors.clip(-tolerances.FURTHEST, tolerances.FURTHEST) @ self.root.T)


class Population(NamedTuple):
    """What homes have in common, in units of each one's nominal P and Q. It says nothing of any one
    home, or the adversary would know its habit beforehand."""

    shape: Floats  # the weights of `_waves`, for P and for Q
    # Covariances of P and Q: of a home's lasting level, of its own changes, and of those that all
    # homes share, as they do the weather.
    lasting: Floats
    own: Floats
    common: Floats
    own_memory: float
    common_memory: float

    @classmethod
    def learnt(cls, powers: Floats, hours: Floats | None) -> "Population":
        """`powers` is by time, home, and P or Q. Without `hours`, there is no daily shape."""
        times, homes, _ = powers.shape
        harmonics = 0 if hours is None else min(tolerances.HARMONICS, len(np.unique(hours)) // 4)
        waves = _waves(np.zeros(times) if hours is None else hours, harmonics)
        shape = np.linalg.lstsq(waves, powers.mean(axis=1))[0]
        left = powers - (waves @ shape)[:, None]
        level = left.mean(axis=0)
        common = (left - level).mean(axis=1, keepdims=True)
        own = left - level - common
        spread = _covariance(own) * homes / max(homes - 1, 1)
        shared = _covariance(common) - spread / homes  # a mean holds some of each home's own too
        least = tolerances.LEAST_SPREAD**2 * np.eye(2)
        return cls(shape, _covariance(level), spread + least, shared, _memory(own), _memory(common))

    def mean(self, hours: Floats) -> Floats:
        """A row for each time."""
        return _waves(hours, len(self.shape) // 2) @ self.shape

    def factors(self, rows: Ints, scales: Floats, secrets: int) -> Factors:
        """`rows` and `scales` have the place and the unit of each home's P and Q. A scale of 0 is
        for a Q that is no secret."""
        homes = len(rows)

        def part(of_homes: Floats, covariance: Floats, memory: float) -> Factors:
            values, vectors = np.linalg.eigh(covariance)
            mix = np.kron(of_homes, vectors * np.sqrt(values.clip(0)))
            root = np.zeros((secrets, mix.shape[1]))
            np.add.at(root, rows.ravel(), scales.reshape(-1, 1) * mix)
            return Factors.alike(root, memory)

        return Factors.joined(
            [
                part(np.eye(homes), self.lasting, 1),
                part(np.eye(homes), self.own, self.own_memory),
                part(np.ones((homes, 1)), self.common, self.common_memory),
            ]
        )


def _waves(hours: Floats, harmonics: int) -> Floats:
    """A constant, and then the cosine and the sine of so many harmonics of a day."""
    angles = np.outer(hours, np.arange(1, harmonics + 1)) * 2 * np.pi / _HOURS
    return np.hstack([np.ones((len(hours), 1)), np.cos(angles), np.sin(angles)])


def _covariance(powers: Floats) -> Floats:
    pairs = powers.reshape(-1, 2)
    return pairs.T @ pairs / len(pairs)


def _memory(powers: Floats) -> float:
    """The correlation of P with that of the time before."""
    p = powers[..., 0]
    return float(np.clip((p[1:] * p[:-1]).sum() / ((p**2).sum() or 1), 0, 1))
