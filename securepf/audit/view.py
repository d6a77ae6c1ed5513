"""All that an adversary has. This module never opens `truth/`.

A `View` is made of four groups: what everyone knows of the run, what this adversary knew
beforehand, what it saw, and how much work an attack may spend. Arrays are in per unit, and follow
`buses` or the `layout` of the secrets.
"""

from collections import defaultdict, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.audit.manifest import Member, Scenario
from securepf.audit.threat import Threat
from securepf.audit.transcript import Seen
from securepf.grid.model import Network, specified
from securepf.grid.names import Labels, labels
from securepf.problems.layout import Layout
from securepf.problems.problem import Problem, Public
from securepf.problems.secrets import layout_of
from securepf.solvers.reference import Model


@dataclass(frozen=True, eq=False, kw_only=True)
class CommonKnowledge:
    """What everyone knows of a run."""

    protocol: str
    model: Model
    settings: Mapping[str, Any]
    parties: Mapping[str, Member]  # each party's `peers` and `buses`
    base_mva: float
    buses: Ints
    kinds: Ints  # PQ, PV or REF
    size: float  # of the injections, to a power of ten
    resolution: float  # a smaller change in a power counts as unseen, unless `digits` are used
    voltage_resolution: float  # and this in a voltage
    rounding: float  # the largest error of the channel's or the protocol's fixed point
    blur: float  # the deviation of the noise on each number in a message
    fresh: bool  # that noise is drawn anew for each message, and is not only rounding
    input_noise: float  # the deviation of the noise on each injection
    given_layout: Layout | None = None  # without it, the secrets are the injections

    @cached_property
    def layout(self) -> Layout:
        if self.given_layout:
            return self.given_layout
        nothing: Any = None  # of a network, the layout of injections needs only its buses
        network = Network(self.base_mva, self.buses, self.kinds, *[nothing] * 4)
        return layout_of(Public(network=network, model=self.model, size=self.size))

    @cached_property
    def labels(self) -> Labels:
        """The buses as users name them."""
        return labels(self.buses)

    @cached_property
    def position(self) -> dict[int, int]:
        """Bus number to position."""
        return {bus: i for i, bus in enumerate(self.buses.tolist())}

    @cached_property
    def specified(self) -> Bools:
        """Which of all P, then all Q, are given to a power flow, and are not its results."""
        return specified(self.kinds)

    @property
    def spoilt(self) -> bool:
        """Whether noise or coarse rounding leaves the parties without their exact outputs."""
        coarsest = max(tolerances.ROUNDING_MARGIN * self.rounding, self.blur)
        return coarsest > tolerances.RESOLUTION * self.size

    def positions_of(self, party: str) -> list[int]:
        return [self.position[bus] for bus in self.parties[party].buses]


@dataclass(frozen=True, eq=False, kw_only=True)
class PriorKnowledge:
    """What this adversary was granted beforehand. What it does not know is None."""

    threat: Threat
    network: Network | None  # the true one, which nobody is granted if lines are secret
    scenario: Scenario | str  # for a replay, or why there can be none
    line: tuple[int, int, complex] | None  # i, j and Y_ij
    zeros: Ints | None  # the positions of the buses that inject nothing
    nominal: Floats | None
    spread: Floats | None  # the secrets' deviations around it
    history: Floats | None
    limits: tuple[Floats, Floats] | None
    problem: Problem | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Observations:
    """What its own parties held, and what it saw in the run."""

    inputs: Mapping[str, Mapping[str, Any]]  # of its parties
    own: Mapping[int, complex]  # their specified injections, by position
    own_noise: Mapping[int, complex]  # and what they added to those
    transcript: Callable[[], Iterator[Seen]]
    aborted: bool  # the run did not reach its end
    partial: bool  # the logs hold only some of the messages
    until: int | None = None  # the last round that it watches, if it stops early
    random_keys: Mapping[str, bytes] = field(default_factory=dict)  # its parties' `link.random`
    held: Mapping[int, float] = field(default_factory=dict)  # their secrets of any kind, by row

    def messages(self, kind: str | Collection[str]) -> Iterator[Seen]:
        """The readable messages of a kind, or of several. A link's come in the order sent."""
        kinds = {kind} if isinstance(kind, str) else set(kind)
        return (message for message in self.transcript() if message.kind in kinds)

    def first(self, kind: str) -> list[Seen]:
        """The first such message on each link."""
        links: dict[tuple[str, str], Seen] = {}
        for message in self.messages(kind):
            links.setdefault((message.sender, message.receiver), message)
        return list(links.values())

    def last(self, kind: str | Collection[str], count: int = 1) -> dict[str, list[Seen]]:
        """For each sender, its last `count` such messages on the link that carried its last."""
        links: dict[tuple[str, str], deque[Seen]] = defaultdict(lambda: deque(maxlen=count))
        for message in self.messages(kind):
            links[message.sender, message.receiver].append(message)
        by_round = sorted(links.values(), key=lambda tail: tail[-1].round)
        return {tail[-1].sender: list(tail) for tail in by_round}


@dataclass(frozen=True, eq=False, kw_only=True)
class Budget:
    """What an attack may use."""

    digits: float  # the significant digits of each real number
    effort: float  # scales the work that it may spend
    limited: bool  # whether the user set that effort


@dataclass(frozen=True, eq=False, kw_only=True)
class View(Budget, Observations, PriorKnowledge, CommonKnowledge):
    """The attributes of all four groups are its own."""

    @cached_property
    def own_rows(self) -> Bools:
        """The entries of the layout that its parties hold."""
        buses = [bus for party in self.threat.parties for bus in self.parties[party].buses]
        return self.layout.held_by(buses)

    def by_row(self, powers: Mapping[int, complex]) -> dict[int, float]:
        """From injections by position to the rows of those P and Q that are specified."""
        p, q, found = self.layout.rows("p"), self.layout.rows("q"), {}
        for i, s in powers.items():
            found[int(p[i])], found[int(q[i])] = s.real, s.imag
        return {row: x for row, x in found.items() if not self.layout.result[row]}

    @cached_property
    def noise(self) -> Floats:
        """The deviation of the noise that parties add to each entry of the layout."""
        noisy = self.layout.secret & self.layout.of_kind("injection")
        return np.where(noisy, self.input_noise, 0.0)
