"""Letting parties share pairs of twins.

Twins for a group of parties are twins for each member. So the parties of a run are put in small
groups, anew for each pair. The groups are made of all parties, whoever is asked about, and so a
party meets the same twins alone as it does beside the others. `coverage.py` counts what sharing
leaves untested.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.privacy.twins.making import Entitlement, TwinMaker
from securepf.problems.problem import Rights

Coalition = frozenset[str]


class Group(NamedTuple):
    same: Entitlement
    members: list[int]  # the adversaries that it serves
    shared: bool  # it fixes more than any one of them has a right to


class Grouping:
    def __init__(
        self,
        maker: TwinMaker,
        parties: Mapping[Coalition, Entitlement],
        adversaries: Sequence[tuple[Coalition, Entitlement]],
    ) -> None:
        """`parties` has each party of the run, with those that it hosts."""
        self._maker, self._adversaries = maker, adversaries
        self._open = maker.movable & maker.problem.layout.modelled
        self._parties = {who: same for who, same in parties.items() if self._fixes_any(same)}
        self._fixed = {who: self._count(same) for who, same in self._parties.items()}
        self._nobody = Entitlement(np.zeros_like(maker.movable), Rights())
        self._usual = len(list(self._partition(0)))

    def rivals(self, adversary: int) -> int:
        """How many groups share the time for twins with this adversary's."""
        return self._usual if self._adversaries[adversary][0] in self._parties else 1

    def everyones_rights(self) -> Rights:
        """Of all parties that share pairs, with each function `learns` once."""
        every = reduce(_joined, self._parties.values(), self._nobody).rights
        once = {learns: party for party, learns in every.learns}
        return every._replace(learns=tuple((party, learns) for learns, party in once.items()))

    def groups(self, number: int, among: Sequence[int], alone: bool = False) -> Iterator[Group]:
        """Those of the so-many-th pair that serve any of these adversaries."""
        served: dict[Coalition, list[int]] = {}
        for i in among:
            who, same = self._adversaries[i]
            served.setdefault(who if self._fixes_any(same) else frozenset(), []).append(i)
        for who, members in served.items():
            if alone or who not in self._parties:
                yield Group(
                    self._adversaries[members[0]][1] if who else self._nobody, members, False
                )
        if not alone and served.keys() & self._parties.keys():
            for group in self._partition(number):
                if members := [i for who in group for i in served.get(who, ())]:
                    same = reduce(_joined, (self._parties[who] for who in group))
                    yield Group(same, members, len(group) > 1)

    def _partition(self, number: int) -> Iterator[list[Coalition]]:
        names, room = list(self._parties), tolerances.GROUP_SECRETS * self._open.sum()
        group: list[Coalition] = []
        for k in np.random.default_rng([number, 3]).permutation(len(names)).tolist():
            is_full = len(group) + 1 > tolerances.GROUP_PARTIES * len(names)
            if group and (is_full or sum(self._fixed[who] for who in (*group, names[k])) > room):
                yield group
                group = []
            group.append(names[k])
        if group:
            yield group

    def _fixes_any(self, same: Entitlement) -> bool:
        return bool(same.rights or (same.held & self._maker.movable).any())

    def _count(self, same: Entitlement) -> int:
        """Of the secrets that it fixes, at the most."""
        outputs = len(self._maker.home.outputs(same.rights))
        twice = same.held[self._maker.problem.told(same.rights)].sum()
        return int((same.held & self._open).sum() + outputs - twice)


def _joined(one: Entitlement, other: Entitlement) -> Entitlement:
    return Entitlement(one.held | other.held, one.rights.joined(other.rights))
