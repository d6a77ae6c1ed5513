"""Letting adversaries share pairs of twins.

Twins for a group of parties are twins for each member, and for each coalition of members. So the
parties of a run are put in small groups, anew for each pair. For single parties, the groups are
made of all parties, whoever is asked about, and so a party meets the same twins alone as it does
beside the others. For coalitions, the groups overlap, so that each coalition lies within one.
`coverage.py` counts what sharing leaves untested.
"""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.privacy.twins.making import Entitlement, TwinMaker
from securepf.problems.problem import Rights

Names = frozenset[str]
Coalition = frozenset[int]  # of parties that fix something, by their position among those


class Group(NamedTuple):
    same: Entitlement
    members: list[int]  # the adversaries that it serves
    shared: bool  # it fixes more than they have a right to


class Grouping:
    def __init__(
        self,
        maker: TwinMaker,
        parties: Mapping[Names, Entitlement],
        adversaries: Sequence[Names],
    ) -> None:
        """`parties` has each party of the run, with those that it hosts."""
        self._maker = maker
        self._open = maker.movable & maker.problem.layout.modelled
        fixing = {who: same for who, same in parties.items() if self._fixes_any(same)}
        self._parties = list(fixing.values())
        self._fixed = list(map(self._count, self._parties))
        self._coalitions = [
            frozenset(k for k, who in enumerate(fixing) if who <= names) for names in adversaries
        ]
        self._nobody = Entitlement(np.zeros_like(maker.movable), Rights())
        self._usual = len(list(self._partition(0)))
        self._overlapping = len(list(self._cover(0, self._coalitions)))

    def rivals(self, adversary: int) -> int:
        """How many groups share the time for twins with this adversary's."""
        size = len(self._coalitions[adversary])
        return self._overlapping if size > 1 else self._usual if size else 1

    def everyones_rights(self) -> Rights:
        """Of all parties that share pairs, with each function `learns` once."""
        every = self._together(range(len(self._parties))).rights
        once = {learns: party for party, learns in every.learns}
        return every._replace(learns=tuple((party, learns) for learns, party in once.items()))

    def groups(self, number: int, among: Sequence[int], alone: bool = False) -> Iterator[Group]:
        """Those of the so-many-th pair that serve any of these adversaries."""
        waiting: dict[Coalition, list[int]] = {}
        for i in among:
            waiting.setdefault(self._coalitions[i], []).append(i)
        for coalition in [one for one in waiting if alone or not one]:
            yield Group(self._together(sorted(coalition)), waiting.pop(coalition), False)
        for group in (*self._cover(number, waiting), *self._partition(number)):
            within = [one for one in waiting if one.issubset(group)]
            exact = [waiting.pop(one) for one in within if len(one) == len(group)]
            shared = [i for one in within for i in waiting.pop(one, ())]
            if exact:
                yield Group(self._together(group), exact[0], False)
            if shared:
                yield Group(self._together(group), shared, True)

    def _partition(self, number: int) -> Iterator[list[int]]:
        group: list[int] = []
        for k in np.random.default_rng([number, 3]).permutation(len(self._parties)).tolist():
            if group and not self._fits([*group, k], 1):
                yield group
                group = []
            group.append(k)
        if group:
            yield group

    def _cover(self, number: int, coalitions: Collection[Coalition]) -> Iterator[list[int]]:
        """Groups that hold each coalition of several parties. A group starts from one that is left,
        and then takes in whoever adds least to it."""
        several = sorted({one for one in coalitions if len(one) > 1}, key=sorted)
        left = [several[k] for k in np.random.default_rng([number, 3]).permutation(len(several))]
        while left:
            group, size = left[0], len(left[0])
            while left := [one for one in left if not one <= group]:
                larger = group | _best_addition(group, left)
                if not self._fits(larger, size):
                    break
                group = larger
            yield sorted(group)

    def _fits(self, group: Collection[int], size: int) -> bool:
        """A coalition of `size` parties fixes more by itself, so its groups may too."""
        secrets = 1 - (1 - tolerances.GROUP_SECRETS) ** size
        parties = 1 - (1 - tolerances.GROUP_PARTIES) ** size
        is_small = len(group) <= parties * len(self._parties)
        return is_small and sum(self._fixed[k] for k in group) <= secrets * self._open.sum()

    def _together(self, group: Collection[int]) -> Entitlement:
        return reduce(_joined, (self._parties[k] for k in group), self._nobody)

    def _fixes_any(self, same: Entitlement) -> bool:
        return bool(same.rights or (same.held & self._maker.movable).any())

    def _count(self, same: Entitlement) -> int:
        """Of the secrets that it fixes, at the most."""
        outputs = len(self._maker.home.outputs(same.rights))
        twice = same.held[self._maker.problem.told(same.rights)].sum()
        return int((same.held & self._open).sum() + outputs - twice)


def _best_addition(group: Coalition, left: Sequence[Coalition]) -> Coalition:
    """The fewest further parties that bring in a coalition, and of those, that bring in most."""
    additions = Counter(one - group for one in left)
    return min(additions, key=lambda parties: (len(parties), -additions[parties]))


def _joined(one: Entitlement, other: Entitlement) -> Entitlement:
    return Entitlement(one.held | other.held, one.rights.joined(other.rights))
