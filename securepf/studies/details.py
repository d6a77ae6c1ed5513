"""What a report draws of one run: who learns whose injection, how soon, and from which messages."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from securepf.audit.folder import RunFolder
from securepf.audit.manifest import Manifest
from securepf.audit.threat import EAVESDROPPER, split
from securepf.audit.transcript import Seen, seen
from securepf.parties.codec import Record
from securepf.privacy.leakage import Leakage, worst
from securepf.privacy.slopes.curves import Curves, Growth
from securepf.runs.run import execute
from securepf.runs.setup import Setup, prepare
from securepf.solvers.solution import finite

_MESSAGES = 600  # enough for the first rounds of a party with hundreds of peers
_ITERATIONS = 6  # of a short run, in which they come


class Arrow(NamedTuple):
    """A message without its contents."""

    round: int
    sender: str
    receiver: str
    kind: str | None  # None if only its encrypted frame was seen
    lost: bool

    @classmethod
    def of(cls, m: Seen) -> "Arrow":
        return cls(m.round, m.sender, m.receiver, m.kind, m.lost)


class Sighting(Record, frozen=True, kw_only=True):
    """What one adversary learns. None marks a figure where there is nothing to learn."""

    adversary: str
    recovery: float | None
    floor: float | None
    lower_bound: bool
    own: list[int]  # the positions of its buses
    buses: list[float | None]  # its recovery of each
    growth: Growth | None = None
    verdict: str | None = None  # None in results from before there were verdicts
    witnesses: tuple[tuple[str, str], ...] = ()  # the sender and kind of the messages behind that

    @property
    def may_be_more(self) -> bool:
        return self.lower_bound and round(self.recovery or 0, 2) < 1

    @classmethod
    def of(cls, found: Leakage, run: Manifest, growth: Growth | None = None) -> "Sighting":
        position, members = run.scenario.network.positions(), split(found.adversary)
        return cls(
            adversary=found.adversary,
            recovery=finite(found.recovery),
            floor=finite(found.floor_recovery),
            lower_bound=found.lower_bound,
            own=[position[bus] for p in run.parties if p.name in members for bus in p.buses],
            buses=[finite(share) for share in found.bus_recovery.round(4).tolist()],
            growth=growth,
            verdict=found.verdict,
            witnesses=found.witnesses,
        )


class Portrait(Record, frozen=True, kw_only=True):
    sightings: list[Sighting]  # a tap, then the parties in the run's order. Empty if not analysed.
    worst: str | None  # the insider that recovers most, or the tap if no insider was asked about
    parties: list[str]
    messages: list[Arrow]  # the first that `worst` sends or receives, or the first of all
    shortened: bool  # they come from a short run on the same secrets, as the log lacks its start
    summary: str = ""  # these two are the protocol's, whose plug-in a report may lack
    bibtex: str = ""


def by_priority(roles: Iterable[Sequence[str]]) -> list[str]:
    """The first candidate of each role, then the second of each, and so on."""
    return list(dict.fromkeys(who for rank in zip_longest(*roles) for who in rank if who))


def growths(curves: Curves, found: Sequence[Leakage], subjects: Sequence[int]) -> dict[int, Growth]:
    """Of the tap, and of the worst insider among the subjects that the curves could follow."""
    able = {found[i]: i for i in subjects if curves.follows(i) and np.isfinite(found[i].recovery)}
    taps = [one for one in able if one.adversary == EAVESDROPPER]
    insiders = [one for one in able if one not in taps]
    chosen = [*taps, worst(insiders)] if insiders else taps
    return {able[one]: curves.growth(able[one], one.digits) for one in chosen}


def portrait(
    setup: Setup, folder: RunFolder, found: Sequence[Leakage], grown: Mapping[Leakage, Growth]
) -> Portrait:
    """`found` is in order of priority, which settles who is worst among those that are level."""
    insiders = [one for one in found if one.adversary != EAVESDROPPER]
    focus = worst(insiders or found).adversary if found else None
    order = {name: i for i, name in enumerate([EAVESDROPPER, *folder.names])}
    listed = sorted(found, key=lambda one: order.get(one.adversary, len(order)))
    members = split(focus or EAVESDROPPER)
    watched = folder.names if EAVESDROPPER in members else members
    short = folder.manifest.partial and setup.protocol.has_setting(
        setup.protocol.setting_names.max_iterations
    )
    return Portrait(
        sightings=[Sighting.of(one, folder.manifest, grown.get(one)) for one in listed],
        worst=focus,
        parties=folder.names,
        messages=_start(setup, watched) if short else _first(folder, watched),
        shortened=short,
        summary=setup.protocol.summary,
        bibtex=setup.protocol.bibtex,
    )


def _first(folder: RunFolder, parties: Sequence[str]) -> list[Arrow]:
    messages = (m for m in seen(folder, parties, None) if m.sender != m.receiver)
    return list(map(Arrow.of, islice(messages, _MESSAGES)))


def _start(setup: Setup, parties: Sequence[str]) -> list[Arrow]:
    settings = {**setup.options.settings, setup.protocol.setting_names.max_iterations: _ITERATIONS}
    options = replace(setup.options, engine="messages", settings=settings, history=0)
    with TemporaryDirectory(prefix="securepf-") as temporary:
        execute(prepare(setup.protocol, setup.nominal, options), Path(temporary))
        return _first(RunFolder.open(temporary), parties)
