"""The grid, split along the line that matters here: `Network` holds no secret, `Grid` does.

Everything is in per unit and radians, and only what is in service is kept. Arrays are indexed by
position, which is the file's order. Bus numbers are labels and play no part in the maths.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from msgspec import Struct

from securepf.arrays import Complexes, Floats, Ints
from securepf.grid.graph import components

PQ, PV, REF = 1, 2, 3


class Branches(Struct, frozen=True, eq=False):
    """Lines and transformers in MATPOWER's pi model, with the tap at the `source` end."""

    row: Ints  # in the file's branch table, from 1
    source: Ints
    target: Ints
    r: Floats
    x: Floats
    b: Floats
    tap: Floats
    shift: Floats

    def __len__(self) -> int:
        return len(self.row)

    def take(self, which: Ints) -> "Branches":
        return Branches(*(getattr(self, field)[which] for field in self.__struct_fields__))


class Network(Struct, frozen=True, eq=False):
    """All that `--knows network` grants: no injection and no solved voltage."""

    base_mva: float
    buses: Ints
    kinds: Ints
    shunt: Complexes
    vm: Floats  # the setpoint of a PV or slack bus, 1 elsewhere
    va: Floats  # the angle of a slack bus, 0 elsewhere
    branches: Branches

    def __len__(self) -> int:
        return len(self.buses)

    @property
    def ref(self) -> Ints:
        return np.flatnonzero(self.kinds == REF)

    @property
    def pvpq(self) -> Ints:
        return np.flatnonzero(self.kinds != REF)

    @property
    def pq(self) -> Ints:
        return np.flatnonzero(self.kinds == PQ)

    def positions(self) -> dict[int, int]:
        """Bus number to position."""
        return {bus: i for i, bus in enumerate(self.buses.tolist())}

    def islands(self) -> Ints:
        return components(len(self), self.branches.source, self.branches.target)

    def flat_angles(self) -> Floats:
        """Every bus at the angle of its island's first slack, and each slack at its own."""
        island, angle = self.islands(), np.zeros(len(self))
        angle[island[self.ref[::-1]]] = self.va[self.ref[::-1]]
        return np.where(self.kinds == REF, self.va, angle[island])


@dataclass(frozen=True)
class Areas:
    """A partition of the buses. A paper's example may also fix its arbitrary choices."""

    of_bus: Mapping[int, int]
    roots: frozenset[int] = frozenset()  # buses preferred as an area's own slack
    tree: frozenset[int] = frozenset()  # branch rows preferred for the spanning trees


@dataclass(frozen=True, eq=False)
class Grid:
    """A case, as `load_case` returns it. Only `name` and `warnings` are public."""

    name: str
    network: Network
    generation: Complexes
    load: Complexes
    q_min: Floats  # of all generators on a bus together
    q_max: Floats
    start_vm: Floats  # the file's voltages, usually its solved state
    start_va: Floats
    areas: Areas
    left_out: frozenset[int] = frozenset()  # buses of the file that no slack reaches
    warnings: tuple[str, ...] = ()
    later: tuple["Grid", ...] = ()  # further load snapshots of the same network

    @property
    def sbus(self) -> Complexes:
        """The specified net injections, which are the secrets. Zero where a solve decides."""
        net, kinds = self.generation - self.load, self.network.kinds
        return np.where(kinds != REF, net.real, 0) + 1j * np.where(kinds == PQ, net.imag, 0)
