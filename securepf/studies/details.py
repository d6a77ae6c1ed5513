"""What a report draws of one run: who learns whose injection, how soon, and from which messages."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from msgspec import field

from securepf.arrays import finite
from securepf.audit.folder import RunFolder
from securepf.audit.manifest import Manifest
from securepf.audit.threat import EAVESDROPPER, split
from securepf.audit.transcript import Seen, seen
from securepf.parties.codec import Record, plain
from securepf.privacy.result import Leakage
from securepf.privacy.slopes.curves import Growth
from securepf.runs.run import execute
from securepf.runs.setup import Setup, prepare
from securepf.studies.adversaries import Adversary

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


class Recovered(Record, frozen=True, kw_only=True):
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
    def who(self) -> Adversary:
        return Adversary.parse(self.adversary)

    @property
    def may_be_more(self) -> bool:
        return self.lower_bound and round(self.recovery or 0, 2) < 1

    @classmethod
    def of(cls, found: Leakage, run: Manifest, growth: Growth | None = None) -> "Recovered":
        position = run.scenario.network.positions()
        members = split(found.adversary)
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


class RunDetails(Record, frozen=True, kw_only=True):
    # A tap, then the parties in the run's order. Empty if the run was not analysed.
    adversaries: list[Recovered] = field(name="sightings")  # the key in stored results
    worst: str | None  # the insider that recovers most, or the tap if no insider was asked about
    parties: list[str]
    messages: list[Arrow]  # the first that `worst` sends or receives, or the first of all
    shortened: bool  # they come from a short run on the same secrets, as the log lacks its start
    # The protocol's own, kept here because its plug-in may be gone when a report is made.
    summary: str = ""
    bibtex: str = ""
    settings: dict[str, Any] = field(default_factory=dict)  # with the defaults


def details_of(
    setup: Setup,
    folder: RunFolder,
    found: Sequence[Leakage],
    worst: str | None,
    growths: Mapping[Leakage, Growth],
) -> RunDetails:
    order = {name: i for i, name in enumerate([EAVESDROPPER, *folder.names])}
    listed = sorted(found, key=lambda one: order.get(one.adversary, len(order)))
    members = split(worst or EAVESDROPPER)
    watched = folder.names if EAVESDROPPER in members else members
    can_stop_early = setup.protocol.has_setting(setup.protocol.setting_names.max_iterations)
    short = folder.manifest.partial and can_stop_early
    return RunDetails(
        adversaries=[Recovered.of(one, folder.manifest, growths.get(one)) for one in listed],
        worst=worst,
        parties=folder.names,
        messages=_messages_of_short_run(setup, watched)
        if short
        else _first_messages(folder, watched),
        shortened=short,
        summary=setup.protocol.summary,
        bibtex=setup.protocol.bibtex,
        settings=plain(setup.settings),
    )


def _first_messages(folder: RunFolder, parties: Sequence[str]) -> list[Arrow]:
    messages = (m for m in seen(folder, parties, None) if m.sender != m.receiver)
    return list(map(Arrow.of, islice(messages, _MESSAGES)))


def _messages_of_short_run(setup: Setup, parties: Sequence[str]) -> list[Arrow]:
    settings = {**setup.options.settings, setup.protocol.setting_names.max_iterations: _ITERATIONS}
    options = replace(setup.options, engine="messages", settings=settings, history=0)
    with TemporaryDirectory(prefix="securepf-") as temporary:
        execute(prepare(setup.protocol, setup.nominal, options), Path(temporary))
        return _first_messages(RunFolder.open(temporary), parties)
