"""Who attacks, and what they know beforehand."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

from securepf.audit.manifest import Manifest, Member
from securepf.errors import InputError, unknown
from securepf.parties.party import Party

EAVESDROPPER = "eavesdropper"
KNOWLEDGE = {
    "network": "the network",
    "line": "one line",
    "zeros": "which buses inject nothing",
    "signs": "the injections' signs",
    "bounds": "their bounds",
    "nominal": "the nominal loads",
    "history": "past snapshots",
}

Names = str | Iterable[str]  # a string is split at its commas


@dataclass(frozen=True)
class Threat:
    """The adversary follows the protocol, and pools all that its members see."""

    parties: tuple[str, ...]
    eavesdrops: bool
    links: frozenset[frozenset[str]] | None  # None is every link
    knows: tuple[str, ...]
    size_mw: float  # of the injections, to a power of ten, which everyone knows

    @classmethod
    def parse(
        cls, run: Manifest, adversary: Names, knows: Names | None = None, links: Names | None = None
    ) -> Self:
        choices = [EAVESDROPPER, *(party.name for party in run.parties)]
        if not (members := split(adversary)):
            raise InputError(f"name an adversary: {EAVESDROPPER}, or parties such as {choices[1]}")
        for member in members:
            if member not in choices:
                raise unknown("adversary", member, choices)
        if links is not None and EAVESDROPPER not in members:
            raise InputError(f"only an {EAVESDROPPER} taps links; add one to the adversary")
        named = [member for member in members if member != EAVESDROPPER]
        return cls(
            parties=tuple(
                dict.fromkeys([*named, *(p.name for p in run.parties if p.host in named)])
            ),
            eavesdrops=EAVESDROPPER in members,
            links=None if links is None else parse_links(run.parties, links),
            knows=_knowledge(run, knows),
            size_mw=run.size * run.scenario.network.base_mva,
        )

    def taps(self, sender: str, receiver: str) -> bool:
        return self.eavesdrops and (self.links is None or {sender, receiver} in self.links)

    @property
    def adversary(self) -> str:
        return ",".join([EAVESDROPPER] * self.eavesdrops + list(self.parties))

    def __str__(self) -> str:
        tapped = "every link" if self.links is None else ", ".join(self._link_names())
        who = [f"an eavesdropper on {tapped}"] * self.eavesdrops + list(self.parties)
        known = [KNOWLEDGE[item] for item in self.knows]
        if not {"nominal", "history"}.intersection(self.knows):
            known.append(f"that injections are of the order of {self.size_mw:g} MW")
        return f"{' with '.join(who)}, knowing {'only ' * (not self.knows)}{' and '.join(known)}"

    def _link_names(self) -> list[str]:
        return sorted("-".join(sorted(link)) for link in self.links or ())


def role_of(party: str) -> str:
    """That of "bus:4" is "bus"."""
    return party.partition(":")[0]


def split(names: Names) -> list[str]:
    items = names.split(",") if isinstance(names, str) else map(str, names)
    return list(dict.fromkeys(item.strip() for item in items if item.strip()))


def _knowledge(run: Manifest, knows: Names | None) -> tuple[str, ...]:
    drawn = run.expectation is not None
    if knows is None:
        return ("network", "nominal") if drawn else ("network",)
    items = split(knows)
    for item in items:
        if item not in ("none", *KNOWLEDGE):
            raise unknown("knowledge", item, ["none", *KNOWLEDGE])
    if "none" in items and len(items) > 1:
        raise InputError("the knowledge 'none' cannot be combined with any other")
    if not drawn and (early := {"nominal", "bounds", "history"}.intersection(items)):
        raise InputError(
            f"{min(early)} needs a run with --draw: here the nominal loads are the secret"
        )
    if "history" in items and run.expectation and run.expectation.history is None:
        raise InputError("a run with events has no history to know")
    return tuple(item for item in KNOWLEDGE if item in items)


def parse_links(parties: Iterable[Member | Party], links: Names) -> frozenset[frozenset[str]]:
    """A link is `bus:4-bus:5`, or for short `4-5`. A tap reads both directions."""
    known, names = {}, split(links)
    for party in parties:
        for peer in party.peers:
            short = "-".join(name.rpartition(":")[2] for name in (party.name, peer))
            known[f"{party.name}-{peer}"] = known[short] = frozenset((party.name, peer))
    for name in names or [""]:
        if name not in known:
            raise unknown("link", name, known)
    return frozenset(known[name] for name in names)
