"""How well pairs that a party shares with others test that party.

A group's twins agree on all that any member holds or may learn. So they cannot show that one member
is told another's secret, or an output to which only the others have a right. That does no harm if
each such number differs in most pairs, which is counted here. A party's own twins say which numbers
can differ for it at all.
"""

from collections.abc import Iterable

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.privacy.twins.making import TwinMaker
from securepf.problems.problem import Rights, Solved


class Coverage:
    def __init__(self, maker: TwinMaker, everyones: Rights) -> None:
        self._maker, self._rights = maker, everyones
        self._size = maker.problem.public.size
        self._shared: dict[int, Ints] = {}  # for each number, in how many shared pairs it differed
        self._open: dict[int, Bools] = {}  # whether it differed in any pair of its own

    def note(self, members: Iterable[int], one: Solved, other: Solved, shared: bool) -> None:
        a, b = self._numbers(one), self._numbers(other)
        size = np.maximum(np.abs([a, b]).max(axis=0), self._size)
        differs = np.abs(a - b) > tolerances.COPIES * size
        for i in members:
            if shared:
                self._shared[i] = self._shared.get(i, 0) + differs.astype(int)
            else:
                self._open[i] = self._open.get(i, False) | differs

    def least(self, adversary: int) -> int:
        """Of the shared pairs, the fewest in which any number that is open to it differed."""
        if adversary not in self._shared or not np.any(self._open.get(adversary, False)):
            return 0
        return int(self._shared[adversary][self._open[adversary]].min())

    def _numbers(self, solved: Solved) -> Floats:
        return np.append(solved.point[self._maker.movable], solved.outputs(self._rights))
