"""Accounting for every part of a view, which is what the verdict `at-floor` takes.

The protocol is replayed in *sets*. Within a set the randomness is the same and the secrets differ.
Whatever stays the same within every set says nothing of the secrets. A number that changes must
follow the adversary's rightful outputs, to its last digits.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from securepf.arrays import Bools, Floats, Ints
from securepf.audit.view import View
from securepf.privacy.attacks.score import rightful_outputs
from securepf.privacy.last_digits import last_bit, shadows, stuck
from securepf.privacy.masks.check import Checked, Leftover, MaskCheck, bare_reals
from securepf.privacy.rightful import Solved, rightful_groups
from securepf.privacy.slopes.stencil import Neighbourhood
from securepf.replay import shapes
from securepf.replay.adversary import Adversaries, Stream
from securepf.replay.randomness import Randomness
from securepf.replay.reasons import RUN_LENGTH, Reason
from securepf.replay.replayer import Replay
from securepf.replay.samples import Reading, Samples, readings

_SECONDS = 1.5  # of replays, beyond the fewest
_SET, _FEWEST_SETS, _MOST_SETS = 4, 5, 64
_TREMORS, _TREMOR = 13, 1e-6  # replays, at secrets so many reaches from the true ones
_TREMOR_SET = _MOST_SETS
_RETREATS = 6
_LONGER = Reason("with other secrets, the run is far longer")
_SPARE = 6  # replays beyond those that a fit uses up
_ROUNDING = 1e-11  # of a number's size
_NEARLY = 1e-3  # of how far it moves

Number = float | int


class Account(NamedTuple):
    changes: set[Reason]  # what differs within a set, and is no number
    numbers: set[Reason]  # those that do not follow the rightful outputs
    loose: bool  # some follow them only nearly, so their slopes must be checked too
    replays: int
    failed: bool = False  # and more replays would not account for those numbers


class _Replay(NamedTuple):
    set: int
    point: Floats
    solved: Solved | None
    reals: Mapping[Reading, list[float]]
    sums: Mapping[int, list[int | None]]  # each adversary's leftovers


class Accounts:
    def __init__(
        self,
        samples: Samples,
        around: Neighbourhood,
        adversaries: Adversaries,
        masks: MaskCheck,
        checked: Mapping[int, Checked],
        views: Sequence[View],
    ) -> None:
        """For the adversaries that were `checked`."""
        self._samples, self._around, self._masks, self._checked = samples, around, masks, checked
        self._adversaries, self._views = adversaries.only(checked), views
        self._reasons: dict[int, set[Reason]] = defaultdict(set)
        self._read_by: dict[int, dict[Reading, None]] = defaultdict(dict)
        self._replays: list[_Replay] = []
        self._source, self._stride = np.random.default_rng(0), 1.0
        self._has_outputs = any(rightful_outputs(views[i]) for i in checked)

    def settle(self) -> dict[int, Account]:
        """A few sets show most leaks. Only a view that passes those gets as many as time allows."""
        self._play_sets(range(_FEWEST_SETS))
        if any(self._varying(i)[0] for i in self._checked):
            self._stride = 1
            self._play(_TREMOR_SET, _TREMOR * self._directions(_TREMORS))
        found = {i: self._account(i) for i in self._checked}
        most = int(min(_SECONDS / self._samples.first.seconds / _SET, _MOST_SETS))
        hopeful = [i for i, one in found.items() if not (one.changes - {RUN_LENGTH} or one.failed)]
        if hopeful and most > _FEWEST_SETS:
            self._play_sets(range(_FEWEST_SETS, most))
            found |= {i: self._account(i) for i in hopeful}
        return found

    def _play_sets(self, seeds: range) -> None:
        widths = np.outer(np.linspace(1, 4, _SET), self._around.width / self._around.reach)
        for seed in seeds:
            self._play(seed, widths * self._directions(_SET))

    def _directions(self, count: int) -> Floats:
        return self._source.uniform(-1, 1, (count, len(self._around.secrets)))

    def _play(self, seed: int, steps: Floats) -> None:
        first = None
        for step in steps:
            # Where the grid has no solution, or the run diverges, retreat towards the true secrets.
            for _ in range(_RETREATS):
                (point,) = self._around.elsewhere(self._stride * step[None])
                replay = self._tried(seed, point, first)
                self._stride = min(1.2 * self._stride, 1) if replay else self._stride / 3
                if replay:
                    first = first or replay
                    break

    def _tried(self, seed: int, point: Floats, first: Replay | None) -> Replay | None:
        """Keeps what a replay shows, if it converges. A verdict is about runs that do."""
        replayer = self._samples.replayer
        solve = partial(Solved.at, replayer.scenario.network, replayer.protocol.model, point)
        solved = solve() if self._has_outputs else None
        if self._has_outputs and not solved:
            return None
        replay = replayer.play(point, self._samples.longest, randomness=Randomness().anew(seed))
        shown = shapes.changes(first or replay, [replay], self._adversaries)
        void, longer = self._masks.changes([replay]), {_LONGER} if replay.cut else set()
        reasons = {i: shown[i] | void[i] | longer for i in self._checked}
        if not (first or self._samples.draws):  # from set to set, only masks and secrets differ
            remasked = shapes.changes(self._samples.first, [replay], self._adversaries, "a mask")
            for i in (i for i, checked in self._checked.items() if checked.hidden):
                reasons[i] |= remasked[i]
        if replay.diverged or (any(reasons.values()) and not (solved or solve())):
            return None
        for i, found in reasons.items():
            self._reasons[i] |= found
        self._replays.append(_Replay(seed, point, solved, self._reals(replay), self._sums(replay)))
        return replay

    def _reals(self, replay: Replay) -> dict[Reading, list[float]]:
        found = {}
        for reading, audience in readings(replay, self._adversaries):
            if numbers := bare_reals(replay, reading):
                found[reading] = numbers
                for i, _ in audience:
                    self._read_by[i][reading] = None
        return found

    def _sums(self, replay: Replay) -> dict[int, list[int | None]]:
        return {
            i: [one.combination.value(replay.tape) for one in checked.left]
            for i, checked in self._checked.items()
        }

    def _varying(self, adversary: int) -> tuple[list[Reason | None], list[list[Number]]]:
        """The numbers that differ within a set, each with what to say if it is not accounted for.
        That is None for those that the adversary sends itself."""
        sets = [replay.set for replay in self._replays]
        reasons, columns = list[Reason | None](), []
        for reason, column in self._numbers(adversary):
            # That a number is absent from some replays is among the other changes.
            sent = ((one, repr(x)) for one, x in zip(sets, column, strict=True) if x is not None)
            firsts: dict[int, str] = {}
            if any(firsts.setdefault(one, text) != text for one, text in sent):
                reasons.append(reason)
                columns.append([np.nan if x is None else x for x in column])
        return reasons, columns

    def _numbers(self, adversary: int) -> Iterator[tuple[Reason | None, Sequence[Number | None]]]:
        for reading in self._read_by[adversary]:
            stream, lists = reading[0], [replay.reals.get(reading, []) for replay in self._replays]
            reason = real_numbers(stream) if self._adversaries[adversary].hears(stream) else None
            for k in range(max(map(len, lists))):
                yield reason, [numbers[k] if k < len(numbers) else None for numbers in lists]
        left: Sequence[Leftover] = self._checked[adversary].left
        for k, one in enumerate(left):
            yield one.reason, [replay.sums[adversary][k] for replay in self._replays]

    def _account(self, adversary: int) -> Account:
        found, (reasons, columns) = self._reasons[adversary], self._varying(adversary)
        sets = np.array([replay.set for replay in self._replays], dtype=int)
        if len(sets) - len(set(sets.tolist())) < _SPARE:
            found = found | {Reason("too few replays with other secrets converge")}
        elif columns:
            view, points = self._views[adversary], np.array([r.point for r in self._replays])
            solved = [replay.solved for replay in self._replays if replay.solved]
            groups = rightful_groups(view, self._samples.replayer.scenario.network, points, solved)
            fit = _Fit(columns, sets, sets == _TREMOR_SET, len(view.buses))
            own = [k for i in view.own for k in (i, len(view.buses) + i)]
            tight, near = fit.follows(groups, points[:, own])
            numbers = {
                reason for reason, ok in zip(reasons, near, strict=True) if reason and not ok
            }
            failed = bool(numbers) and fit.tried_all
            return Account(found, numbers, not tight.all(), len(sets), failed)
        return Account(found, set(), False, len(sets))


def real_numbers(stream: Stream) -> Reason:
    return Reason("real numbers change with the secrets", stream.kind, stream.sender)


class _Fit:
    """Of numbers to rightful outputs, by least squares. Each set has an offset of its own."""

    def __init__(self, columns: list[list[Number]], sets: Ints, tremors: Bools, buses: int) -> None:
        self._columns, self._tremors, self.tried_all = columns, tremors, True
        self._means = (sets[:, None] == sets) / (sets[:, None] == sets).sum(axis=1)
        self._spare = (~tremors).sum() - len(set(sets[~tremors].tolist())) - _SPARE
        values = np.array(columns, dtype=float).T
        self._whole = np.isfinite(values).all(axis=0)
        values[:, ~self._whole] = 0
        self._values = values
        self._moves = values - self._means @ values
        self._swing = np.abs(self._moves).max(axis=0)
        # In fixed point, each bus's term is rounded to the last bit.
        self._noise = _ROUNDING * np.abs(values).max(axis=0)
        self._noise += (1 + 1.5 * buses**0.5) * last_bit(values)

    def follows(self, groups: list[Floats], known: Floats) -> tuple[Bools, Bools]:
        """Which numbers do so to their rounding, and which at least nearly. The adversary has
        the `known` numbers to their last bit."""
        tight, near = np.zeros((2, len(self._columns)), dtype=bool)
        whole = [np.hstack(groups)] if len(groups) > 1 else []
        for group in (*groups, *whole):
            if (basis := self._basis(group)).shape[1] > self._spare:
                self.tried_all = False
                continue
            miss = np.abs(self._moves - basis @ (basis.T @ self._moves))
            # A number that was rounded, to make room for something else, fails at short range.
            close = np.abs(self._moves[self._tremors]).max(axis=0, initial=0)
            smooth = miss[self._tremors].max(axis=0, initial=0) <= self._noise + _NEARLY * close
            fits = smooth & (miss.max(axis=0) <= _NEARLY * self._swing)
            near |= fits
            tight |= fits & (miss.max(axis=0) <= self._noise)
        if self._tremors.sum() < _TREMORS:
            return tight & False, near & False
        near &= self._whole & (self._swing > 0) & ~shadows(self._values, known, self._tremors)
        for k in np.flatnonzero(near).tolist():
            near[k] = not stuck(list(compress(self._columns[k], self._tremors)))
        return tight & near, near

    def _basis(self, group: Floats) -> Floats:
        moves = group - self._means @ group
        swing = np.linalg.norm(moves, axis=0)
        moving = swing > 1e-12 * np.linalg.norm(group, axis=0)
        left, gains, _ = np.linalg.svd(moves[:, moving] / swing[moving], full_matrices=False)
        return np.asarray(left[:, gains > 1e-10])
