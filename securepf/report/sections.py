"""A report's section on one protocol or setting: the verdicts, and the drawings of its run."""

from collections.abc import Iterator
from typing import NamedTuple

from securepf.report import growth, symbols
from securepf.report.canvas import Canvas
from securepf.report.cells import verdict
from securepf.report.grid_map import recovery_map
from securepf.report.matrix import matrix
from securepf.report.outcomes import AdversaryOutcome, Outcome
from securepf.report.paper_files import PageFigure, PaperFiles
from securepf.report.sequence import sequence
from securepf.report.wording import named, recovers, sentence
from securepf.studies.details import RunDetails
from securepf.studies.store import Topology

_CAPTIONS = {
    "map": "The darker a bus, the more of its secret the worst adversary recovers.",
    "matrix": "A row is one adversary acting alone, and a column is one bus.",
    "sequence": "Time runs down the page. Each line is a message, or several of one kind.",
    "rounds": "What an adversary has if it stops watching early.",
    "digits": "What an adversary has if every number is rounded.",
}


class VerdictLine(NamedTuple):
    verdict: str | None
    text: str
    reason: str | None


class Section(NamedTuple):
    name: str
    summary: str
    verdicts: list[VerdictLine]
    figures: list[PageFigure]


def section(one: Outcome, network: Topology | None, files: PaperFiles, stem: str) -> Section:
    """Without a network, nothing is drawn. `stem` ends the names of its files."""
    figures = []
    if one.details and network:
        for kind, canvas in _drawings(one, one.details, network):
            figures.append(files.drawing(f"{kind}-{stem}", canvas, _CAPTIONS[kind]))
    taps_last = sorted(one.adversaries, key=lambda adversary: adversary.who.is_tap)
    summary = one.about.summary if one.about else ""
    return Section(one.name, summary, list(map(_verdict_line, taps_last)), figures)


def _verdict_line(adversary: AdversaryOutcome) -> VerdictLine:
    text = recovers(adversary.who, adversary.recovery, adversary.floor, adversary.lower_bound)
    if adversary.recovery is None and adversary.verdict != "at-floor":
        text = f"the recovery of {named(adversary.who)} was not measured"
    if adversary.who.is_tap:
        text = f"On {'encrypted' if adversary.encrypted else 'plain'} links, {text}"
    if adversary.knows:
        text += f", knowing {', '.join(adversary.knows)}"
    shown = adversary.verdict and verdict(adversary.verdict, adversary.floor)
    return VerdictLine(shown, sentence(text), adversary.reason)


def _drawings(one: Outcome, details: RunDetails, network: Topology) -> Iterator[tuple[str, Canvas]]:
    name = one.name
    adversaries = details.adversaries
    notes = [symbols.MODELLED] if one.modelled else []
    worst = next((s for s in adversaries if s.adversary == details.worst), None)
    if worst:
        yield "map", recovery_map(name, network, worst, notes)
    if any(s.recovery is not None for s in adversaries):
        tap = []
        if adversaries[0].who.is_tap:
            tap.append(f"The tap is on {one.first.setting.channel} links.")
        yield "matrix", matrix(name, network.buses, adversaries, details.worst, [*tap, *notes])
    source = ["From a short run on the same secrets."] if details.shortened else []
    whose = f", as {named(worst.who)} sees them" if worst else ""
    title = f"The first messages of {name}{whose}"
    yield "sequence", sequence(title, details.messages, details.parties, worst, [*source, *notes])
    if any(s.growth for s in adversaries):
        yield "rounds", growth.by_rounds(name, adversaries, one.first.run.rounds or 1, notes)
        yield "digits", growth.by_digits(name, adversaries, notes)
