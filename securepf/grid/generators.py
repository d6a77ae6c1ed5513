"""Generators' limits and costs, for dispatch and optimal power flow. A power flow needs neither."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from securepf.arrays import Bools, Floats, Ints

NO_LIMIT = 1e6  # p.u. It stands for an infinite limit, which neither JSON nor a draw can take.


class Curve(Struct, frozen=True, eq=False):
    """A piecewise linear cost. Its first and last pieces go on beyond its points."""

    generator: int  # a position among the generators
    p: Floats
    cost: Floats

    @property
    def slopes(self) -> Floats:
        return np.diff(self.cost) / np.diff(self.p)

    def at(self, p: float) -> float:
        """Being convex, it is the highest of its pieces."""
        return float(np.max(self.cost[:-1] + self.slopes * (p - self.p[:-1])))


class Generators(Struct, frozen=True, eq=False, omit_defaults=True):
    """Those in service, in the file's order. One that makes p costs c2 p^2 + c1 p + c0, in $/h
    with p in per unit."""

    bus: Ints  # a position
    p_min: Floats
    p_max: Floats
    c2: Floats
    c1: Floats
    c0: Floats
    curves: tuple[Curve, ...] = ()  # of the generators whose coefficients are all 0 instead
    fault: str | None = None  # why the case's costs or limits cannot be used

    def __len__(self) -> int:
        return len(self.bus)

    def at(self, buses: Sequence[int] | Ints) -> "Generators":
        """Those at these positions. Like `joined`, it is for polynomial costs."""
        which = np.isin(self.bus, buses)
        return Generators(*(values[which] for values in self._arrays))

    @staticmethod
    def joined(parts: Sequence["Generators"]) -> "Generators":
        columns = zip(*(part._arrays for part in parts), strict=True)
        bus, p_min, p_max, c2, c1, c0 = map(np.concatenate, columns)
        return Generators(bus, p_min, p_max, c2, c1, c0)

    @property
    def _arrays(self) -> tuple[Any, ...]:
        return self.bus, self.p_min, self.p_max, self.c2, self.c1, self.c0

    @property
    def limited(self) -> Bools:
        """Those that have both their limits."""
        return np.maximum(-self.p_min, self.p_max) < NO_LIMIT / 10  # a draw may have lowered it

    def cost(self, p: Floats) -> float:
        """Of all together."""
        piecewise = sum(curve.at(p[curve.generator]) for curve in self.curves)
        return float(np.sum((self.c2 * p + self.c1) * p + self.c0) + piecewise)

    def marginal_cost(self, p: Floats) -> Floats:
        return 2 * self.c2 * p + self.c1

    def supply(self, price: float) -> Floats:
        """What each makes most profit with, at this price. At its own linear cost, that is the
        least that it can make."""
        beyond = np.where(price > self.c1, np.inf, -np.inf)
        wanted = np.divide(price - self.c1, 2 * self.c2, out=beyond, where=self.c2 > 0)
        return np.asarray(wanted.clip(self.p_min, self.p_max))


def unusable(fault: str) -> Generators:
    none = np.zeros(0)
    return Generators(none.astype(np.int64), none, none, none, none, none, fault=fault)


NO_COSTS = unusable("it has no costs of generators")
