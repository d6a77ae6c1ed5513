"""What slopes at one place cannot show: a flag, a stop test, or a corner further away.

Two replays are *matched* if their secrets differ, and their noise is shifted so that every number
which noise hides is the same in both. Any other part of the view should then be the same too. If
one is not, we draw anew the noise that the view leaves free. A part that follows that noise may be
hidden by it, which slopes cannot measure. One that stays put makes epsilon unbounded.
"""

from collections.abc import Hashable, Iterator
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats
from securepf.privacy import shapes
from securepf.privacy.epsilon.equations import Equations
from securepf.privacy.epsilon.view import NoisyView
from securepf.replay.messages import Origin
from securepf.replay.replay import Replay

_STEPS, _RETREATS = 30, 5
_END = Origin("the end of the run", "", np.inf)


class Part(NamedTuple):
    """Of a view."""

    key: Hashable  # the position of a number, or a stream, or the end of the run
    origin: Origin
    what: str  # of it differs


class Mismatch(NamedTuple):
    part: Part
    one: Floats  # two vectors, whose secrets are neighbours
    other: Floats
    target: int
    steady: bool  # the free noise does not touch it


class Matcher:
    def __init__(self, view: NoisyView, equations: Equations) -> None:
        self._view, self._equations = view, equations
        slopes = equations.slopes
        swings = np.linalg.norm(np.nan_to_num(slopes.noise), axis=1)
        self._sizes = np.maximum(np.abs(slopes.values), swings)
        self._random = np.random.default_rng(1)

    def matched(self, vector: Floats, move: Floats) -> Floats | None:
        """With the targets moved, and the noise shifted to make up for it. None if that fails."""
        view, equations = self._view, self._equations
        moved = vector.copy()
        moved[view.targets] += move
        moved[view.noise] -= equations.basis.T @ (equations.wanted @ (move / view.sensitivity))
        return self._corrected(moved, view.values([vector])[0])

    def far_pairs(self, from_home: bool = False) -> Iterator[tuple[Floats, Floats]]:
        """Matched vectors whose secrets lie far apart, or as far as can be matched. The first of
        each has fresh noise if that can be matched, unless it must be that of the slopes."""
        view, home = self._view, self._equations.slopes.at
        for move in view.around.far() * view.around.reach:
            fresh = home.copy()
            fresh[view.noise] = view.fresh_noise(self._random)
            tries = [(fresh, move), *((home, move / 4**k) for k in range(_RETREATS))]
            for start, shorter in tries[from_home:]:
                if (other := self.matched(start, shorter)) is not None:
                    yield start, other
                    break

    def mismatch(self, one: Floats, other: Floats) -> Mismatch | None:
        """The earliest part in which two matched vectors differ, traced to two neighbours."""
        if not (parts := self._differing(self._view.replay(one), self._view.replay(other))):
            return None
        part = min(parts, key=lambda part: part.origin.round)
        one, other, target = self._neighbours(one, other, part)
        steady = all(self._is_steady(part, x, self._with_free_noise_anew(x)) for x in (one, other))
        return Mismatch(part, one, other, target, steady)

    def has_no_noise(self, part: Part, one: Floats, other: Floats) -> bool:
        """Whether a part differs between two vectors, and no randomness at all touches it."""
        view, rounds = self._view, part.origin.round
        first, second = (view.replay(x, rounds=rounds) for x in (one, other))
        if not self._differs(part, first, second):
            return False
        return all(self._is_steady(part, x, self._with_all_noise_anew(x)) for x in (one, other))

    def _corrected(self, vector: Floats, wanted: Floats) -> Floats | None:
        """By steps with the slopes that we have, until the hidden numbers are the `wanted` ones."""
        view, equations, at = self._view, self._equations, self._equations.numbers
        vector, sizes = vector.copy(), np.maximum(self._sizes, np.abs(wanted))
        for _ in range(_STEPS):
            miss = wanted - view.values([vector])[0]
            if (np.abs(miss[at]) <= tolerances.MATCHED * sizes[at]).all():
                return vector
            if not np.isfinite(miss[at]).all():
                break
            vector[view.noise] += equations.basis.T @ equations.whitened(miss)
        return None

    def _differing(self, one: Replay, other: Replay) -> list[Part]:
        if bool(one.abort) != bool(other.abort):
            return [Part(_END, _END, "whether it aborts")]
        view = self._view
        a, b = view.values_in(one), view.values_in(other)
        sizes = np.fmax(self._sizes, np.fmax(np.abs(a), np.abs(b)))
        numbers = np.flatnonzero(np.abs(a - b) > tolerances.UNMATCHED * sizes).tolist()
        found = [Part(k, view.origins[k], "a number in it") for k in numbers]
        for _, reason, stream, when in shapes.between(one, other, view.adversaries):
            origin = Origin(stream.kind, stream.sender, when)
            found.append(Part(stream, origin, shapes.IN_WORDS[reason.code]))
        return found

    def _differs(self, part: Part, one: Replay, other: Replay) -> bool:
        return any(found.key == part.key for found in self._differing(one, other))

    def _neighbours(self, one: Floats, other: Floats, part: Part) -> tuple[Floats, Floats, int]:
        """A staircase leads from one to the other, in steps of one target by at most the
        sensitivity. Bisection finds a step at which the part changes."""
        view = self._view
        move = (other - one)[view.targets]
        counts = np.ceil(np.abs(move) / view.sensitivity).clip(1)
        before = np.cumsum(counts) - counts
        start, low, high, first = one, 0, int(counts.sum()), view.replay(one)
        while high - low > 1:
            middle = (low + high) // 2
            there = self.matched(start, move * ((middle - before) / counts).clip(0, 1))
            if there is None:
                break
            if self._differs(part, first, view.replay(there)):
                high, other = middle, there
            else:
                low, one = middle, there
        return one, other, int(np.argmax(np.abs(other - one)[view.targets]))

    def _is_steady(self, part: Part, vector: Floats, others: Iterator[Floats]) -> bool:
        """Noise that is far too wide may break a run down, which says nothing."""
        view, rounds = self._view, part.origin.round
        first = view.replay(vector, rounds=rounds)
        for masks, other in enumerate(others, start=1):
            again = view.replay(other, masks, rounds)
            if (part.key is _END or not again.abort) and self._differs(part, first, again):
                return False
        return True

    def _fresh_noises(self, count: int) -> Iterator[Floats]:
        """Also from far in the tails, since a coin that seldom flips hides something too."""
        for width in islice(cycle(tolerances.NOISE_WIDTHS), count):
            yield self._view.fresh_noise(self._random, width)

    def _with_all_noise_anew(self, vector: Floats) -> Iterator[Floats]:
        for noise in self._fresh_noises(tolerances.BARE_REPLAYS):
            yield np.append(vector[: self._view.noise.start], noise)

    def _with_free_noise_anew(self, vector: Floats) -> Iterator[Floats]:
        view, basis = self._view, self._equations.basis
        (wanted,) = view.values([vector])
        for noise in self._fresh_noises(2 * tolerances.CONFIRMATIONS):
            change = noise - vector[view.noise]
            moved = vector.copy()
            moved[view.noise] += change - basis.T @ (basis @ change)
            if (found := self._corrected(moved, wanted)) is not None:
                yield found
