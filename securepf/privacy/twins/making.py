"""Making twins: points with the same rightful outputs, and the same secrets of the adversary's own.

Draw a second point, give it the adversary's secrets from the first, and move the rest by
Gauss-Newton steps until the outputs agree. If that fails, start nearer to the first point. An
output with no slope, such as a flag, cannot be steered, so there we keep the starts that happen to
agree.
"""

from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats
from securepf.problems.problem import Problem, Rights, Solved

_WIDTHS = np.linspace(1, tolerances.FURTHEST, 4)  # deviations: pairs take them in turn
_RETREATS, _STARTS, _STEPS = 6, 12, 30
_PROBES = 3  # draws that must have a solution, for a range to be used


class Entitlement(NamedTuple):
    """What twins must have in common."""

    held: Bools  # entries of the point
    rights: Rights


class TwinMaker:
    def __init__(self, problem: Problem, home: Solved, mean: Floats, deviation: Floats) -> None:
        """Secrets range over `mean` with `deviation`. Those with none stay as they are at
        `home`."""
        self.problem, self.home, self.movable = problem, home, deviation > 0
        self._mean = np.where(self.movable, mean, home.point)
        self.deviation = self._solvable(deviation)
        self.narrowed = not np.array_equal(self.deviation, deviation)
        reach = tolerances.FURTHEST * self.deviation
        self._low = np.minimum(self._mean - reach, home.point)
        self._high = np.maximum(self._mean + reach, home.point)

    def first(self, number: int) -> Solved | None:
        """The first of the so-many-th pair. The very first is the run's own point."""
        if not number:
            return self.home
        point = self._drawn(np.random.default_rng([number, 0]), number)
        for _ in range(_RETREATS):
            if solved := self.problem.solve(point, self.home):
                return solved
            point = self.home.point + (point - self.home.point) / 3
        return None

    def twin(self, first: Solved, same: Entitlement, number: int) -> Solved | None:
        """It may be the first point again, if the outputs leave no other. None if all starts
        fail."""
        random = np.random.default_rng([number, 1])
        for attempt in range(_STARTS):
            move = (self._drawn(random, number) - first.point) / 2 ** (attempt // 2)
            if attempt % 2:  # an output with no slope agrees sooner if fewer secrets move
                move *= random.random(len(move)) < 0.5
            start = np.where(same.held, first.point, first.point + move)
            found = self.projected(first, start, same)
            if found and (not attempt or self.apart(first, found)):
                return found
        return None

    def near(self, solved: Solved, same: Entitlement, seed: int) -> Solved | None:
        """A twin that is a hair away, so that its outputs differ in their rounding and no more."""
        if not same.rights:
            return solved
        steps = np.random.default_rng([seed, 2]).uniform(-1, 1, len(solved.point))
        move = tolerances.NEARBY**1.5 * steps * self.deviation * ~same.held
        return self.projected(solved, solved.point + move, same)

    def apart(self, one: Solved, other: Solved) -> bool:
        return self.distance(one, other) > tolerances.APART

    def distance(self, one: Solved, other: Solved) -> float:
        """The largest difference of a secret, in deviations."""
        moves = (one.point - other.point)[self.movable] / self.deviation[self.movable]
        return float(np.abs(moves).max(initial=0))

    def projected(
        self, first: Solved, start: Floats, same: Entitlement, among: Bools | None = None
    ) -> Solved | None:
        """The twin of `first` that is near `start`. Only the secrets `among` these are moved."""
        solved = self.problem.solve(start, first)
        if not solved or not same.rights:
            return solved
        wanted = first.outputs(same.rights)
        if solved.outputs(same.rights).shape != wanted.shape:
            return None
        slopes = solved.slopes(same.rights).matrix
        swing = np.linalg.norm(slopes * self.deviation, axis=1)
        size = np.maximum(np.abs(wanted), swing)
        size += tolerances.LEAST_OUTPUT * np.abs(wanted).max(initial=0) + np.finfo(float).tiny
        free = self.movable & ~same.held if among is None else among & ~same.held
        return self._steered(solved, same.rights, wanted, size, slopes * self.deviation, free)

    def _steered(
        self,
        solved: Solved,
        rights: Rights,
        wanted: Floats,
        size: Floats,
        slopes: Floats,
        free: Bools,
    ) -> Solved | None:
        """Broyden's second method, which corrects the inverse of the slopes after each step. It
        goes on for as long as that helps, since twins should agree to their last digits."""

        def inverted() -> Floats:
            return np.asarray(
                np.linalg.pinv(slopes * free / size[:, None], tolerances.DEPENDENT_OUTPUTS), float
            )

        miss, inverse = (solved.outputs(rights) - wanted) / size, inverted()
        for _ in range(_STEPS):
            step = -inverse @ miss
            aim = solved.point + step * self.deviation
            point = np.where(free, aim.clip(self._low, self._high), solved.point)
            moved = self.problem.solve(point, solved)
            if not moved or (outputs := moved.outputs(rights)).shape != wanted.shape:
                return None
            after = (outputs - wanted) / size
            before, now = np.abs(miss).max(initial=0), np.abs(after).max(initial=0)
            if before <= tolerances.OUTPUTS_AGREE and now >= before / 3:
                return moved if now < before else solved
            if (at_limit := free & (point != aim)).any():
                free = free & ~at_limit
                inverse = inverted()
            elif now > 2 * before or not (change := after - miss).any():
                return None
            else:
                inverse += np.outer(step - inverse @ change, change) / (change @ change)
            solved, miss = moved, after
        return None

    def _drawn(self, random: np.random.Generator, number: int) -> Floats:
        """Uniform, and wider than the prior, so that what happens only at its edges shows."""
        width: float = _WIDTHS[number % len(_WIDTHS)]
        steps = random.uniform(-1, 1, len(self._mean))
        return np.asarray(self._mean + width * self.deviation * steps)

    def _solvable(self, deviation: Floats) -> Floats:
        """A prior may be so vague that its draws have no solution. Then a narrower one is used."""
        steps = np.random.default_rng(0).uniform(-1, 1, (_PROBES, len(deviation)))
        for _ in range(_RETREATS):
            if all(self.problem.solve(self._mean + step * deviation, self.home) for step in steps):
                break
            deviation = deviation / 3
        return deviation
