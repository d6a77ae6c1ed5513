"""Replays through a protocol's Batch, where that gives what its parties send."""

from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Self

import numpy as np

from securepf.arrays import Floats, Ints
from securepf.errors import DivergenceError
from securepf.parties.batch import Batch
from securepf.replay.adversary import Address
from securepf.replay.numbers import agree
from securepf.replay.replayer import Replayer

_CELLS = 1 << 25  # the most replays times the square of the buses in one call

# For a message, by its stream and its position there: how many real numbers it has, which of them
# are wanted, and the columns that those go to.
Wanted = Mapping[tuple[Address, int], tuple[int, Ints, Ints]]


class Batched:
    def __init__(self, replayer: Replayer, batch: Batch, wanted: Wanted, columns: int) -> None:
        self._replayer = replayer
        self._batch = batch
        self._wanted = wanted
        self._columns = columns
        self.most = max(_CELLS // len(replayer.scenario.network) ** 2, 1)  # replays in one call

    @classmethod
    def checked(
        cls, replayer: Replayer, wanted: Wanted, points: Floats, sent: Floats, kinds: Sequence[str]
    ) -> Self | None:
        """None unless it gives the numbers that were `sent` at these points. NaN marks one that
        was not sent, and `kinds` has the kind of message of each column."""
        batch = replayer.protocol.hints.batch
        if not batch or batch.plan is not replayer.protocol.plan or replayer.scenario.probe:
            return None
        if replayer.problem.injections(points[:1]) is None:
            return None
        found = cls(replayer, batch, wanted, len(kinds))
        return found if agree(found.numbers(points), sent, kinds) else None

    @np.errstate(all="ignore")  # a replay that diverges leaves NaN
    def numbers(self, points: Floats) -> Floats:
        """A row for each point. NaN marks a number that the batch does not give."""
        found = np.full((len(points), self._columns), np.nan)
        with suppress(DivergenceError, np.linalg.LinAlgError):
            self._fill(found, points)
        return found

    def _fill(self, found: Floats, points: Floats) -> None:
        replayer = self._replayer
        left = dict(self._wanted)
        sent = Counter[Address]()
        grid = replayer.problem.without_injections()
        sbus = np.asarray(replayer.problem.injections(points))
        for messages in self._batch.iterate(grid, replayer.settings, sbus):
            before = sent.copy()
            for sender, receiver, kind, numbers in messages:
                at = sender, receiver, kind
                if wanted := left.pop((at, sent[at]), None):
                    size, places, columns = wanted
                    if size == numbers.shape[1]:
                        found[:, columns] = numbers[:, places]
                sent[at] += 1
            if not any(sent[at] > before[at] for at, _ in left):
                return
