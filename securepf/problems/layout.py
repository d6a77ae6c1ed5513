"""The secrets as one vector of real numbers, and which entry is what.

The vector is a row of blocks, each a `Quantity`. It always starts with every bus's P and then every
bus's Q, since attacks estimate those. Other kinds of secret follow, and then any later snapshots:

    --secrets injection,line     p | q | line | p of snapshot 2 | q of snapshot 2
    --secrets load               p | q | load_p | load_q
    --secrets load,cost          p | q | load_p | load_q | c1 | c2

Not every entry is a secret. A slack's P is a *result*, which the solve decides. And where the loads
are the secrets, P and Q merely follow from them. Only `Layout.secret` entries can be chosen freely.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from securepf.arrays import Bools, Floats, Ints


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantity:
    """One block of the vector. Each array has an element for each of its entries."""

    name: str  # such as "p" or "line"
    kind: str  # the kind of secret that it belongs to, as `--secrets` names it
    unit: str
    scale: float  # from the vector's numbers to that unit
    labels: tuple[int | str, ...]  # of the buses or the branches
    holders: Ints  # two bus numbers for each entry. A party with either of them holds it.
    secret: Bools
    result: Bools
    vague: float  # the prior deviation, for an adversary who is told no nominal values
    per_bus: bool = True
    scored: bool = True  # `recovery` is averaged over it. That is so for P, and not for Q.
    modelled: bool = True  # the equations depend on it. The DC ones do not depend on Q.
    snapshot: int = 0

    def __len__(self) -> int:
        return len(self.labels)


@dataclass(frozen=True, eq=False)
class Layout:
    quantities: tuple[Quantity, ...]
    kinds: tuple[str, ...]  # that are secret. The first gives a result its `recovery`.

    def __len__(self) -> int:
        return sum(map(len, self.quantities))

    def rows(self, name: str, snapshot: int = 0) -> Ints:
        """Where a quantity is in the vector."""
        return self._rows[name, snapshot]

    @cached_property
    def _rows(self) -> dict[tuple[str, int], Ints]:
        found, start = {}, 0
        for quantity in self.quantities:
            found[quantity.name, quantity.snapshot] = start + np.arange(len(quantity))
            start += len(quantity)
        return found

    @cached_property
    def secret(self) -> Bools:
        return self._each(lambda q: q.secret)

    @cached_property
    def result(self) -> Bools:
        return self._each(lambda q: q.result)

    @cached_property
    def modelled(self) -> Bools:
        return self._each(lambda q: q.modelled)

    @cached_property
    def vague(self) -> Floats:
        return self._each(lambda q: q.vague)

    @cached_property
    def scored(self) -> Bools:
        return self._each(lambda q: q.scored)

    @cached_property
    def holders(self) -> Ints:
        return np.vstack([quantity.holders for quantity in self.quantities])

    def of_kind(self, kind: str) -> Bools:
        return self._each(lambda q: q.kind == kind)

    def held_by(self, buses: Collection[int]) -> Bools:
        """The entries that a party with these bus numbers holds."""
        return np.asarray(np.isin(self.holders, list(buses)).any(axis=1))

    def at_buses(self, buses: Collection[int]) -> Bools:
        """As `held_by`, but without their lines."""
        return np.asarray(self.held_by(buses) & self._each(lambda q: q.per_bus))

    @cached_property
    def shown(self) -> Quantity:
        """What a table with a row for each bus is about: the first secret that buses have."""
        scored = [q for q in self.quantities if q.scored and q.per_bus]
        secret = (q for kind in self.kinds for q in scored if q.kind == kind)
        return next(secret, scored[0])

    def _each(self, value: Callable[[Quantity], Any]) -> np.ndarray[Any, Any]:
        """For every entry, from one value for a whole quantity or one for each of its entries."""
        return np.concatenate([np.broadcast_to(value(q), len(q)) for q in self.quantities])
