"""From the adversaries that a study asks for to the parties of one run."""

import random
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from securepf.audit.threat import EAVESDROPPER, role_of, split
from securepf.parties.party import Party
from securepf.runs.setup import Setup

EACH_ROLE = "each-role"  # an eavesdropper, and the worst party of each role
_WORST = "worst "
_ANY = "any:"


class Adversary(NamedTuple):
    """An adversary as a study asks for it. Its parties may differ from draw to draw."""

    label: str  # as files and tables have it
    members: tuple[str, ...] = ()  # if they are named, as in "bus:4,bus:5"
    role: str | None = None  # if it is the worst party of a role, as in "worst bus"
    random_size: int | None = None  # if it is so many random parties with buses, as in "any:3"

    @classmethod
    def parse(cls, label: str) -> "Adversary":
        if label.startswith(_WORST):
            return cls(label, role=label.removeprefix(_WORST))
        size = label.removeprefix(_ANY)
        if label.startswith(_ANY) and size.isdecimal():
            return cls(label, random_size=int(size))
        return cls(label, members=tuple(split(label)))

    @classmethod
    def of(cls, members: Sequence[str]) -> "Adversary":
        return cls(",".join(members), members=tuple(members))

    @property
    def is_tap(self) -> bool:
        """Whether it is an eavesdropper alone."""
        return self.label == EAVESDROPPER


TAP = Adversary.parse(EAVESDROPPER)


def coalitions(setup: Setup, wanted: Sequence[str]) -> dict[Adversary, list[str]]:
    """Each wanted adversary that exists in this run, with its candidates.

    Only a role has several. They start with the best connected, and the worst of them counts.
    """
    found: dict[Adversary, list[str]] = {}
    names = {EAVESDROPPER, *(party.name for party in setup.parties)}
    for label in wanted:
        adversary = Adversary.parse(label)
        if label == EACH_ROLE:
            found[TAP] = [EAVESDROPPER]
            found |= _roles(setup)
        elif adversary.random_size:
            # One order serves every size, so a larger coalition contains each smaller one.
            holders = _shuffled_holders(setup)
            if adversary.random_size <= len(holders):
                found[adversary] = [",".join(holders[: adversary.random_size])]
        elif adversary.members and set(adversary.members) <= names:
            found[adversary] = [label]
    return found


def _roles(setup: Setup) -> dict[Adversary, list[str]]:
    """Each role's parties: first those with the most peers, and of them with the most lines."""
    network = setup.grid.network
    lines = Counter(network.buses[[*network.branches.source, *network.branches.target]].tolist())

    def isolation(party: Party) -> tuple[int, int]:
        return -len(party.peers), -sum(lines[bus] for bus in party.buses)

    roles: dict[str, list[Party]] = {}
    for party in setup.parties:
        roles.setdefault(role_of(party.name), []).append(party)
    found = {}
    for role, parties in roles.items():
        label = _WORST + role if len(parties) > 1 else parties[0].name
        found[Adversary.parse(label)] = [party.name for party in sorted(parties, key=isolation)]
    return found


def _shuffled_holders(setup: Setup) -> list[str]:
    holders = [party.name for party in setup.parties if party.buses]
    random.Random(setup.options.draw or 0).shuffle(holders)  # noqa: S311
    return holders
