"""How recovery grows with the rounds that an adversary watches, and with the digits that are sent.

`Curves` listens to the replays of an analysis, and so needs none of its own. It sorts each number
of a view by when it arrives and by how many digits it has. A point of a curve is then the analysis
of some of those rows, or of all of them at a coarser precision.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints
from securepf.parties.codec import Record
from securepf.privacy.floor import Floor
from securepf.privacy.posterior import Unknowns
from securepf.privacy.slopes.factor import Factor
from securepf.privacy.slopes.jacobian import Jacobian, Listener
from securepf.problems.problem import Solved
from securepf.replay.adversary import Access, Adversary, Stream
from securepf.replay.numbers import Numbers
from securepf.replay.replay import Replay
from securepf.replay.replays import Replays

_DIGITS = (1, 2, 3, 4, 6, 8, 10, 12)  # at which the curve by digits has its points
_MOMENTS = 12  # the most rounds at which the curve by rounds has its points
_NUDGE = 1 + 1e-9  # so that a number with exactly so many digits counts as having them
_MOST_SECRETS = 1000  # beyond which each point of a curve would take seconds
_MEMORY = 1 << 24  # numbers that are kept as they came, until we know whose curves are wanted
_FOLLOWED = 8  # adversaries, once the numbers no longer fit

Points = list[tuple[int, float]]


class Growth(Record, frozen=True):
    """One adversary's recovery from the real numbers of its view."""

    by_rounds: Points
    by_digits: Points
    counted: int | None  # if the run is long, the round after which rounds are extrapolated


class _Chunk(NamedTuple):
    readers: tuple[int, ...]
    numbers: Ints  # their places among all that the replays give
    rows: Floats  # of the Jacobian, in units of each number's precision
    sharpness: Floats  # each number's size over its precision


class _Clock:
    """The round of each message. Those of a long run are extrapolated from its start."""

    def __init__(self, replay: Replay, is_long: bool) -> None:
        self._streams = replay.streams
        self.counted = replay.rounds if is_long else None

    def __call__(self, stream: Stream, positions: Ints) -> Floats:
        known = [sent.round for sent in self._streams.get(stream, ())]
        if not known:  # the stream starts after the rounds that were replayed
            known = [(self.counted or 0) + 1]
        last = len(known) - 1
        half = len(known) // 2
        pace = 0.0  # rounds for each message, in the later half of those that are known
        if self.counted:
            pace = (known[last] - known[half]) / max(last - half, 1)
        beyond = np.ceil(pace * np.maximum(positions - last, 0))
        return np.asarray(np.take(known, positions, mode="clip") + beyond)


class _Sorted:
    """One adversary's rows, in a factor for each moment and grade.

    A row's *moment* is the first point of the curve by which it has arrived. Its *grade* is how
    many of `_DIGITS` its own digits reach.
    """

    def __init__(self, arrivals: Floats) -> None:
        self._arrivals = arrivals
        rounds = np.unique(arrivals[np.isfinite(arrivals)])
        if len(rounds) > _MOMENTS:
            wanted = np.geomspace(rounds[0], rounds[-1], _MOMENTS)
            rounds = np.unique(rounds[np.searchsorted(rounds, wanted).clip(max=len(rounds) - 1)])
        self.moments = rounds.astype(int).tolist()
        self._exact: dict[tuple[int, int], Factor] = defaultdict(Factor)
        self._relative: dict[int, Factor] = defaultdict(Factor)  # in units of each number's size

    def add(self, chunks: Sequence[_Chunk]) -> None:
        if not chunks:
            return
        numbers = np.concatenate([chunk.numbers for chunk in chunks])
        rows = np.concatenate([chunk.rows for chunk in chunks])
        sharpness = np.concatenate([chunk.sharpness for chunk in chunks])
        moments = np.searchsorted(self.moments[:-1], self._arrivals[numbers])
        grades = np.searchsorted(10.0 ** np.array(_DIGITS), sharpness * _NUDGE)
        for grade in np.unique(grades).tolist():
            these = grades == grade
            if grade:
                self._relative[grade].add(rows[these] / sharpness[these, None])
            for moment in np.unique(moments[these]).tolist():
                self._exact[moment, grade].add(rows[these & (moments == moment)])

    def until(self, moment: int) -> list[Floats]:
        last = self.moments.index(moment)
        return [one.rows() for (when, _), one in self._exact.items() if when <= last]

    def rounded(self, digits: int) -> list[Floats]:
        grade = _DIGITS.index(digits)
        coarser = [one.rows() for (_, own), one in self._exact.items() if own <= grade]
        finer = [one.rows() for own, one in self._relative.items() if own > grade]
        return coarser + [10.0**digits * rows for rows in finer]


class Curves:
    """Pass it to `analyse`, and then ask for the growth of the subjects that prove to matter."""

    def __init__(self, subjects: Iterable[int]) -> None:
        """The positions of subjects on the first one's channel. If the view is too large to keep
        for them all, the first few are followed."""
        self._followed = list(subjects)
        self._waiting: list[_Chunk] = []
        self._held = 0
        self._sorted: dict[int, _Sorted] = {}
        self._results: dict[int, _Recovery] = {}

    def listener(self, replays: Replays, numbers: Numbers) -> Listener:
        self._replays = replays
        self._numbers = numbers
        if len(replays.samples.home) > _MOST_SECRETS:
            self._followed = []
        return self._hear

    def _hear(
        self, readers: tuple[int, ...], numbers: Ints, rows: Floats, sharpness: Floats
    ) -> None:
        if set(readers).isdisjoint(self._followed):
            return
        self._waiting.append(_Chunk(readers, numbers, rows, sharpness))
        self._held += rows.size
        if self._held > _MEMORY:
            del self._followed[_FOLLOWED:]
            for subject in self._followed:
                self._fold(subject)
            self._waiting = []
            self._held = 0

    def keep(
        self, subject: int, jacobian: Jacobian, unknowns: Unknowns, solved: Solved, floor: Floor
    ) -> None:
        if subject in self._followed:
            empty = replace(jacobian, table=jacobian.table[:0].copy(), regular=None)
            self._results[subject] = _Recovery(empty, unknowns, solved, floor)

    def follows(self, subject: int) -> bool:
        return subject in self._followed and subject in self._results

    def growth(self, subject: int, digits: float) -> Growth:
        """Ask once for each subject. `digits` are those of the analysis."""
        rows = self._fold(subject)
        recovery = self._results.pop(subject)
        ladder = [d for d in _DIGITS if d <= digits]
        whole = recovery(rows.rounded(ladder[-1]), digits)

        def watched(moment: int) -> float:
            last = moment == rows.moments[-1]
            return whole if last else recovery(rows.until(moment), digits, cut=True)

        return Growth(
            _rising(rows.moments, watched, whole) or [(1, whole)],
            _rising(ladder, lambda d: recovery(rows.rounded(d), d), whole),
            self._clock.counted if rows.moments else None,
        )

    def _fold(self, subject: int) -> _Sorted:
        if subject not in self._sorted:
            self._sorted[subject] = _Sorted(self._arrivals(self._replays.adversaries[subject]))
        self._sorted[subject].add([chunk for chunk in self._waiting if subject in chunk.readers])
        return self._sorted[subject]

    def _arrivals(self, adversary: Adversary) -> Floats:
        """The round in which it first reads each number."""
        rounds = np.full(sum(self._numbers.counts.values()), np.inf)
        for stream, positions, numbers in self._numbers.carriers():
            if adversary.access(stream) is Access.EVERYTHING:
                np.minimum.at(rounds, numbers, self._clock(stream, positions))
        return rounds

    @cached_property
    def _clock(self) -> _Clock:
        return _Clock(self._replays.samples.first, self._replays.is_long)


class _Recovery(NamedTuple):
    """As `leakage` gives it with `--digits`, or with `--rounds` if the view is `cut`."""

    jacobian: Jacobian
    unknowns: Unknowns
    solved: Solved
    floor: Floor

    def __call__(self, parts: Sequence[Floats], digits: float, cut: bool = False) -> float:
        jacobian, unknowns, solved, floor = self
        part = replace(jacobian, table=np.vstack(parts)) if parts else jacobian
        secrets = unknowns.secrets[unknowns.doubtful]
        _, gains, directions = part.equations(secrets)
        seen = np.zeros((len(gains), len(unknowns.secrets)))
        reach = jacobian.stencil.around.reach_of(secrets)
        seen[:, unknowns.doubtful] = gains[:, None] * directions / reach
        if cut:
            seen = np.vstack([seen, floor.equations(unknowns.secrets, digits, beside_view=True)])
        least = unknowns.known(solved, floor.equations(unknowns.secrets, digits))
        return unknowns.recovery(unknowns.known(solved, seen).at_least(least))


def _rising(steps: Sequence[int], figure: Callable[[int], float], end: float) -> Points:
    """Once a curve has reached its end, only its last step is added."""
    points: Points = []
    for step in steps[:-1]:
        points.append((step, figure(step)))
        if points[-1][1] > end - tolerances.CURVE_LEVEL:
            break
    return points + [(step, end) for step in steps[-1:]]
