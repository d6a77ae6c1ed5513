"""A report's section on one protocol or setting: the verdicts, and the drawings of its run."""

from collections.abc import Iterator
from typing import NamedTuple

from securepf.audit.threat import EAVESDROPPER
from securepf.report import growth, symbols
from securepf.report.canvas import Canvas
from securepf.report.grid_map import recovery_map
from securepf.report.matrix import matrix
from securepf.report.outcomes import Gain, Standing
from securepf.report.paper_files import Exhibit, Shelf
from securepf.report.sequence import sequence
from securepf.report.wording import named, recovers, sentence
from securepf.studies.details import Portrait
from securepf.studies.store import Drawing

_CAPTIONS = {
    "map": "The darker a bus, the more of its injection the worst adversary recovers.",
    "matrix": "A row is one adversary acting alone, and a column is one bus.",
    "sequence": "Time runs down the page. Each line is a message, or several of one kind.",
    "rounds": "What an adversary has if it stops watching early.",
    "digits": "What an adversary has if every number is rounded.",
}


class Ruling(NamedTuple):
    verdict: str | None
    text: str
    reason: str | None


class Section(NamedTuple):
    name: str
    summary: str
    rulings: list[Ruling]
    exhibits: list[Exhibit]


def section(one: Standing, network: Drawing | None, shelf: Shelf, stem: str) -> Section:
    """Without a network, nothing is drawn. `stem` ends the names of its files."""
    drawn = _drawings(one, one.portrait, network) if one.portrait and network else ()
    return Section(
        one.name,
        about.summary if (about := one.about) else "",
        list(map(_ruling, sorted(one.gains, key=lambda gain: gain.adversary == EAVESDROPPER))),
        [shelf.drawing(f"{kind}-{stem}", canvas, _CAPTIONS[kind]) for kind, canvas in drawn],
    )


def _ruling(gain: Gain) -> Ruling:
    text = recovers(gain.adversary, gain.recovery, gain.floor, gain.bounded)
    if gain.recovery is None and gain.verdict != "at-floor":
        text = f"the recovery of {named(gain.adversary)} was not measured"
    if gain.adversary == EAVESDROPPER:
        text = f"On {'encrypted' if gain.encrypted else 'plain'} links, {text}"
    if gain.knows:
        text += f", knowing {gain.knows.replace(',', ', ')}"
    return Ruling(gain.verdict, sentence(text), gain.reason)


def _drawings(one: Standing, portrait: Portrait, network: Drawing) -> Iterator[tuple[str, Canvas]]:
    name, sightings = one.name, portrait.sightings
    notes = [symbols.MODELLED] * one.modelled
    worst = next((s for s in sightings if s.adversary == portrait.worst), None)
    if worst:
        yield "map", recovery_map(name, network, worst, notes)
    if any(s.recovery is not None for s in sightings):
        tap = [f"The tap is on {one.run['channel']} links."] * (
            sightings[0].adversary == EAVESDROPPER
        )
        yield "matrix", matrix(name, network.buses, sightings, portrait.worst, [*tap, *notes])
    source = ["From a short run on the same secrets."] * portrait.shortened
    whose = f", as {named(worst.adversary)} sees them" if worst else ""
    title = f"The first messages of {name}{whose}"
    yield "sequence", sequence(title, portrait.messages, portrait.parties, worst, [*source, *notes])
    if any(s.growth for s in sightings):
        yield "rounds", growth.by_rounds(name, sightings, one.run["rounds"] or 1, notes)
        yield "digits", growth.by_digits(name, sightings, notes)
