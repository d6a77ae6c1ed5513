"""The conditions under which a shift of the noise leaves a view as it was, to first order.

With slopes A in the noise and b in a secret, those are A shift = b, a row for each number. We take
the rows in order of time, and remove from each what the earlier ones already say, as Gram and
Schmidt do. If some noise is left in a row, it is a new condition. If none is, the number follows
from earlier ones and the secrets, and any slope in a secret that is left makes epsilon unbounded.
The errors of the slopes go through the same steps, and say how little counts as none.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.privacy.epsilon.view import Slopes

_BLOCK = 64  # rows that are taken through the earlier conditions at once


class Bare(NamedTuple):
    """A number that tells of a secret, beyond what earlier numbers and any usable noise explain."""

    number: int
    target: int
    sure: bool  # by far more than the error of its slopes, which is also far below its own noise


class Equations:
    """`basis @ shift = wanted[:, target]`, where the rows of `basis` are orthonormal."""

    def __init__(self, slopes: Slopes, usable: Bools) -> None:
        """Only the draws that are `usable` may be shifted."""
        self.slopes = slopes
        parts = slopes.noise * usable, slopes.secrets, slopes.noise_misses, slopes.secret_misses
        table = np.hstack(parts)
        self.missing: Bools = np.asarray(~np.isfinite(table).all(axis=1))  # in some replays
        table[self.missing] = 0
        self._ends = np.cumsum([part.shape[1] for part in parts])[:-1]
        self._draws = draws = len(usable)
        self._rows = np.zeros((min(len(table), draws), table.shape[1]))
        self._taken: list[int] = []
        self._squares = np.zeros(slopes.secrets.shape[1])  # of each target's shift so far
        self.bare: list[Bare] = []
        for start in range(0, len(table), _BLOCK):
            known, block = len(self._taken), table[start : start + _BLOCK]
            for k, row in enumerate(self._reduced(block, 0)):
                self._take(start + k, self._reduced(row, known), block[k])
        self.numbers: Ints = np.array(self._taken, dtype=int)  # that gave a condition
        self.basis, self.wanted, _, _ = np.hsplit(self._rows[: len(self._taken)], self._ends)
        self._triangle = table[self.numbers, :draws] @ self.basis.T

    def whitened(self, moves: Floats) -> Floats:
        """From moves of the numbers, along the last axis, to those of `basis @ noise`."""
        chosen = np.nan_to_num(moves[..., self.numbers], posinf=0, neginf=0)
        if not self.numbers.size:
            return chosen
        return np.asarray(solve_triangular(self._triangle, chosen.T, lower=True).T)

    def unexplained(self, moves: Floats, number: int) -> Floats:
        """What is left of one number's moves, beyond what the conditions explain."""
        along = self.basis @ np.nan_to_num(self.slopes.noise[number])
        explained = self.whitened(moves) @ (along * (self.numbers < number))
        return np.asarray(moves[..., number] - explained)

    def _reduced(self, rows: Floats, first: int) -> Floats:
        """Without what the conditions from the `first` on say. Twice, since once loses digits."""
        known = self._rows[first : len(self._taken)]
        for _ in range(2):
            rows = rows - (rows[..., : self._draws] @ known[:, : self._draws].T) @ known
        return rows

    def _take(self, number: int, row: Floats, original: Floats) -> None:
        noise, secrets, noise_misses, secret_misses = np.split(row, self._ends)
        whole_noise, whole_secrets, _, _ = np.split(original, self._ends)
        error = np.abs(noise_misses).max() + tolerances.NEGLIGIBLE * np.linalg.norm(whole_noise)
        left = np.linalg.norm(noise)
        if left > tolerances.CLEARLY * error and len(self._taken) < len(self._rows):
            self._rows[len(self._taken)] = row / left
            self._taken.append(number)
            self._squares += (secrets / left) ** 2
            return
        explained = np.abs(secret_misses).max() + max(error, left) * np.sqrt(self._squares)
        explained += tolerances.NEGLIGIBLE * np.abs(whole_secrets)
        excess = np.abs(secrets) - tolerances.CLEARLY * explained
        if excess.max() > 0:
            target = int(excess.argmax())
            is_sure = abs(secrets[target]) > tolerances.CLEARLY**2 * explained[target]
            is_sure &= (
                tolerances.CLEARLY**2 * max(error, left) <= np.linalg.norm(whole_noise)
                or not whole_noise.any()
            )
            self.bare.append(Bare(number, target, bool(is_sure)))
