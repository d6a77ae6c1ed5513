"""The grid, split along the line that matters here: `Network` holds no secret, `Grid` does.

Everything is in per unit and radians, and only what is in service is kept. Arrays are indexed by
position, which is the file's order. Bus numbers are labels and play no part in the maths.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import ClassVar, NamedTuple

import numpy as np
from msgspec import Struct, structs
from scipy import sparse
from scipy.sparse.linalg import splu

from securepf.arrays import Bools, Complexes, Floats, Ints, as_complex, stacked
from securepf.errors import InputError
from securepf.grid.generators import NO_COSTS, Generators
from securepf.grid.graph import Graph
from securepf.grid.names import Labels, labels

PQ, PV, REF = 1, 2, 3
QV = 5  # Q and the magnitude are held, and P is a result. MATPOWER's 4 is an isolated bus.
_VECTOR_GROUP = np.radians(15)  # a larger shift is one of the 30 degree steps of a winding


def wrapped(angles: Floats) -> Floats:
    """Between -pi and pi. An angle that is there already keeps every digit."""
    return np.asarray(angles - 2 * np.pi * np.round(angles / (2 * np.pi)))


def specified(kinds: Ints) -> Bools:
    """Which of all P, then all Q, are given. These are the secrets; a solve decides the rest."""
    return np.concatenate([(kinds == PQ) | (kinds == PV), (kinds == PQ) | (kinds == QV)])


class Branches(Struct, frozen=True, eq=False, omit_defaults=True):
    """Lines and transformers in MATPOWER's pi model, with the tap at the `source` end."""

    row: Ints  # in the file's branch table, from 1
    source: Ints
    target: Ints
    r: Floats
    x: Floats
    b: Floats
    tap: Floats
    shift: Floats
    # The most that each may carry, which is infinite if it has no limit. A run has ratings only if
    # its problem is an optimal power flow.
    rating: Floats | None = None

    def __len__(self) -> int:
        return len(self.row)

    def __post_init__(self) -> None:
        # JSON has no infinity, and gives it back as NaN.
        if self.rating is not None and np.isnan(self.rating).any():
            self.rating[np.isnan(self.rating)] = np.inf

    def take(self, which: Ints) -> "Branches":
        fields = {name: x for name, x in structs.asdict(self).items() if x is not None}
        return Branches(**{name: x[which] for name, x in fields.items()})

    def joined(self, other: "Branches") -> "Branches":
        ours, theirs = (structs.replace(one, rating=one.limits()) for one in (self, other))
        both = Branches(*map(np.append, structs.astuple(ours), structs.astuple(theirs)))
        return both if self.rating is not None else structs.replace(both, rating=None)

    def limits(self) -> Floats:
        """The ratings, whether or not it has any."""
        return np.full(len(self), np.inf) if self.rating is None else self.rating


class Droop(Struct, frozen=True, eq=False):
    """A volt-var curve: straight between its points, and flat beyond them."""

    bus: int  # a position
    vm: Floats
    q: Floats


class Network(Struct, frozen=True, eq=False):
    """All that `--knows network` grants: no injection and no solved voltage."""

    base_mva: float
    buses: Ints
    kinds: Ints
    shunt: Complexes
    vm: Floats  # the setpoint of a PV or slack bus, 1 elsewhere
    va: Floats  # the angle of a slack bus, 0 elsewhere
    branches: Branches
    droops: tuple[Droop, ...] = ()

    def __len__(self) -> int:
        return len(self.buses)

    @property
    def has_controls(self) -> bool:
        """Whether it has generators that only Newton's method here can model."""
        return bool(self.droops) or QV in self.kinds

    @property
    def ref(self) -> Ints:
        return np.flatnonzero(self.kinds == REF)

    @property
    def pvpq(self) -> Ints:
        return np.flatnonzero(self.kinds != REF)

    @property
    def pq(self) -> Ints:
        return np.flatnonzero(self.kinds == PQ)

    @property
    def graph(self) -> Graph:
        return Graph(len(self), self.branches.source, self.branches.target)

    @property
    def labels(self) -> Labels:
        """The buses as users name them: a number, or `dso:1/45` in a feeder."""
        return labels(self.buses)

    def positions(self) -> dict[int, int]:
        """Bus number to position."""
        return {bus: i for i, bus in enumerate(self.buses.tolist())}

    def islands(self) -> Ints:
        return self.graph.components()

    def flat_angles(self) -> Floats:
        """Where iterations start: each slack at its own angle, and every other bus at that of its
        island's first slack, plus its turn."""
        return np.where(self.kinds == REF, self.va, self._slack_angles() + self.turns())

    def turns(self) -> Floats:
        """How far transformers turn each bus from its slack at no load, as in a DC power flow.

        Shifts of a few degrees, which steer power, count as none: a flat start copes with those.
        """
        lines, free = self.branches, self.pvpq
        if not free.size or not (np.abs(lines.shift) >= _VECTOR_GROUP).any():
            return np.zeros(len(self))
        va, leaves = self.angles(lines.shift), self.graph.incidence()
        weighted = leaves @ sparse.diags_array(1 / np.hypot(lines.r, lines.x))
        # The least addition keeps a bus that has not joined yet from making it singular.
        laplacian = (weighted @ leaves.T)[free][:, free] + 1e-12 * sparse.eye_array(len(free))
        va[free] += splu(laplacian.tocsc()).solve(
            (weighted @ wrapped(lines.shift - leaves.T @ va))[free]
        )
        return va - self._slack_angles()

    def _slack_angles(self) -> Floats:
        island, angle = self.islands(), np.zeros(len(self))
        angle[island[self.ref[::-1]]] = self.va[self.ref[::-1]]
        return angle[island]

    def angles(self, across: Floats) -> Floats:
        """Add up the branches' angles, source minus target, from each bus to a slack."""
        at_ends = self.graph.incidence().T @ self.va
        return np.asarray(self.va + self.graph.paths_to_roots(self.ref).T @ (across - at_ends))

    def dc_reactance(self) -> Floats:
        """The x in a branch's DC law: angle difference = x * flow + shift."""
        if (rows := self.branches.row[self.branches.x == 0]).size:
            raise InputError(f"branch {rows[0]} has no reactance, so the case has no DC model")
        return self.branches.x * self.branches.tap

    def held_at(self, vm: Floats, va: Floats) -> "Network":
        """With its slacks at their entries in these arrays."""
        slack = self.kinds == REF
        return structs.replace(self, vm=np.where(slack, vm, self.vm), va=np.where(slack, va, 0))

    def retapped(self, ratios: Mapping[int, float]) -> "Network":
        """With new tap ratios, by the branches' positions."""
        tap = self.branches.tap.copy()
        tap[list(ratios)] = list(ratios.values())
        return structs.replace(self, branches=structs.replace(self.branches, tap=tap))


class Operator(Struct, frozen=True):
    """How one operator of a coupled system solves its own part."""

    solver: str = "newton"
    tolerance: float = 1e-10
    dss: str | None = None  # the path of a three-phase feeder
    nominal_draw: tuple[complex, ...] = ()  # at each root, in the equivalent model


class TapChanger(Struct, frozen=True):
    ends: tuple[int, int]  # bus numbers, with the tap at the first
    bus: int  # whose voltage it keeps in the band
    band: tuple[float, float]
    range: tuple[float, float]
    step: float

    MOST_ROUNDS: ClassVar[int] = 100  # of moves, after which the changers count as hunting

    def branch(self, network: Network) -> int:
        ends = network.buses[np.array([network.branches.source, network.branches.target])]
        return int(np.isin(ends, self.ends).all(axis=0).argmax())

    def move(self, network: Network, vm: Floats) -> dict[int, float]:
        """For `retapped`: one position on if its bus is out of band, unless it is at its stop."""
        branch, v = self.branch(network), vm[network.positions()[self.bus]]
        direction = int(v > self.band[1]) - int(v < self.band[0])
        ratio = round(float(network.branches.tap[branch]) + direction * self.step, 12)
        return {branch: ratio} if direction and self.range[0] <= ratio <= self.range[1] else {}


class Unit(NamedTuple):
    """A generator in service, for an outage to take away."""

    row: int
    bus: int  # a position
    s: complex


class Merged(NamedTuple):
    """A bus of the file that a closed switch makes part of another."""

    into: int  # a bus number
    load: complex  # its own, in MVA
    whole: complex  # that of all the joined buses, before any draw


class Profiles(Struct, frozen=True, eq=False):
    """Loads and generation over time."""

    loads: Complexes  # a row a time, a column a bus, and NaN for a bus that is not listed
    warnings: tuple[str, ...] = ()
    generation: Complexes | None = None  # likewise: NaN where the case's own stays
    hours: Floats | None = None  # each row's time of day by the local clock, if it is known
    days: Ints | None = None  # and its calendar day, from 0
    traits: Mapping[str, Floats] = {}  # for each bus 1, 0, or NaN if it is unknown
    label: str = ""  # what the data is, in words


@dataclass(frozen=True)
class Areas:
    """A partition of the buses. A paper's example may also fix its arbitrary choices."""

    of_bus: Mapping[int, int]
    roots: frozenset[int] = frozenset()  # buses preferred as an area's own slack
    tree: frozenset[int] = frozenset()  # branch rows preferred for the spanning trees


@dataclass(frozen=True, eq=False, repr=False)
class Grid:
    """A case, as `load_case` returns it. `name`, `warnings`, `network` and `sbus` are public."""

    name: str
    network: Network
    generation: Complexes  # with storage, which is negative while it charges
    load: Complexes  # the demand, with no generation netted against it
    q_min: Floats  # of all generators on a bus together
    q_max: Floats
    start_vm: Floats  # the file's voltages, usually its solved state
    start_va: Floats
    areas: Areas
    left_out: frozenset[int] = frozenset()  # buses of the file that no slack reaches
    warnings: tuple[str, ...] = ()
    later: tuple["Grid", ...] = ()  # further load snapshots of the same network
    units: tuple[Unit, ...] = ()
    operators: tuple[Operator, ...] = ()  # of a coupled system: transmission, then each feeder
    tap_changers: tuple[TapChanger, ...] = ()
    merged: Mapping[int, Merged] = field(default_factory=dict)
    added: frozenset[int] = frozenset()  # buses that the file does not have, such as star points
    nominal_network: Network | None = None  # set when the lines of `network` are secret
    load_indices: Mapping[int, int] = field(default_factory=dict)  # of pandapower, to their buses
    load_notes: Mapping[int, str] = field(default_factory=dict)  # for a profile that lists the bus
    generators: Generators = NO_COSTS
    nominal_generators: Generators | None = None  # set when their costs or limits are secret

    def __repr__(self) -> str:
        network = self.network
        return f"<Grid: {self.name}, {len(network):,} buses, {len(network.branches):,} branches>"

    @property
    def public_generators(self) -> Generators:
        """What everyone knows of the generators: the case's own, around which secrets are drawn."""
        return self.generators if self.nominal_generators is None else self.nominal_generators

    def without_ratings(self) -> "Grid":
        lines = structs.replace(self.network.branches, rating=None)
        return replace(self, network=structs.replace(self.network, branches=lines))

    @property
    def public_network(self) -> Network:
        """What everyone knows of the network: all of it, unless its lines are secret."""
        return self.network if self.nominal_network is None else self.nominal_network

    @property
    def snapshots(self) -> tuple["Grid", ...]:
        """This grid, and then the same network with each later set of loads."""
        return (self, *self.later)

    @property
    def sbus(self) -> Complexes:
        """The specified net injections, which are the secrets. Zero where a solve decides."""
        net = stacked(self.generation - self.load)
        return as_complex(*np.split(np.where(specified(self.network.kinds), net, 0), 2))

    @property
    def opaque(self) -> bool:
        """Whether a feeder is in an OpenDSS file, so that `network` is not the whole of it."""
        return any(operator.dss for operator in self.operators)
