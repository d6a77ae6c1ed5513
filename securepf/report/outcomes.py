"""How each protocol of a comparison, or setting of an experiment, fares. The opening sentences,
the first figure and the verdicts are all made from these."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import msgspec

from securepf import registry
from securepf.audit.threat import EAVESDROPPER
from securepf.channels import CHANNELS
from securepf.parties.party import Protocol
from securepf.solvers.solution import finite
from securepf.studies.details import Portrait
from securepf.studies.summary import Group, strongest
from securepf.studies.trials import Row

ACCURATE = 0.01  # degrees
NOTICEABLE = 0.01  # of recovery
# What has no verdict, because it was not analysed or is older than verdicts, is never at the floor.
_SEVERITY = {"at-floor": 0, None: 1, "unknown": 2, "leaks": 3}


class Gain(NamedTuple):
    """What one adversary recovers. None marks what was not measured."""

    adversary: str
    recovery: float | None
    floor: float | None
    bounded: bool  # more may leak
    verdict: str | None = None
    reason: str | None = None
    kinds: str | None = None  # of the messages that the reason names, joined by commas
    encrypted: bool = False  # the channel is
    error_ratio: float | None = None  # of its attack's error to the prior guess's
    knows: str | None = None  # if that differs between a setting's adversaries
    interval: tuple[float, float] | None = None

    @property
    def shown(self) -> float:
        """Its recovery as finely as tables show it, or -1 if that is not known."""
        return -1 if self.recovery is None else round(self.recovery, 2)

    @property
    def leaks(self) -> bool:
        if self.verdict or self.recovery is None or self.floor is None:
            return self.verdict == "leaks"
        return self.recovery > self.floor + NOTICEABLE


class Standing(NamedTuple):
    name: str
    run: Row  # the first
    bytes: float | None
    error: float | None  # the largest of an angle, in degrees
    converged: bool
    gains: list[Gain]
    portrait: Portrait | None
    again: bool = False  # a comparison has shown this protocol already, without sums

    @property
    def protocol(self) -> str:
        return str(self.run["protocol"]).partition(" ")[0]  # an experiment's has its settings too

    @property
    def about(self) -> Portrait | Protocol | None:
        """Whatever has its `summary` and `bibtex`. A plug-in may be gone when a report is made."""
        return self.portrait or registry.available(Protocol).get(self.protocol)

    @property
    def insiders(self) -> list[Gain]:
        return [gain for gain in self.gains if gain.adversary != EAVESDROPPER]

    def tap(self, encrypted: bool) -> Gain | None:
        taps = (gain for gain in self.gains if gain.adversary == EAVESDROPPER)
        return most(gain for gain in taps if gain.encrypted == encrypted)

    @property
    def worst(self) -> Gain | None:
        """The insider that recovers most, or a tap if no insider was asked about."""
        return most(self.insiders or self.gains)

    @property
    def gravest(self) -> Gain | None:
        """The one of those whose verdict speaks for all. Another may recover more."""
        judged = self.insiders or self.gains
        return max(judged, key=lambda g: (g.leaks, _SEVERITY[g.verdict], g.shown), default=None)

    @property
    def verdict(self) -> str | None:
        return self.gravest.verdict if self.gravest else None

    @property
    def accurate(self) -> bool:
        return self.converged and self.error is not None and self.error <= ACCURATE

    @property
    def modelled(self) -> bool:
        return bool(self.run["mode"] == "modelled")

    @property
    def estimated(self) -> bool:
        """Whether its bytes were extrapolated."""
        return "bytes" in (self.run["estimated"] or "").split(",")


def most(gains: Iterable[Gain]) -> Gain | None:
    return max(gains, key=lambda g: (g.shown, _SEVERITY[g.verdict], g.bounded), default=None)


def gravest_row(rows: Sequence[Row]) -> Row:
    """The draw or channel whose verdict speaks for all."""
    return max(rows, key=lambda row: _SEVERITY[row["verdict"]], default={})


def of_comparison(rows: Sequence[Row]) -> list[Standing]:
    """One for each protocol. A channel that sums changes what insiders see, and so makes a second
    where that changes their recovery or the verdict."""
    found = []
    for protocol in dict.fromkeys(row["protocol"] for row in rows):
        own = [row for row in rows if row["protocol"] == protocol]
        parts = ([r for r in own if _sums(r) == summed] for summed in (False, True))
        first, *rest = (_of_runs(protocol, part) for part in parts if part)
        found.append(first)
        for one in rest:
            if one.insiders and _outcome(one) != _outcome(first):
                found.append(one._replace(name=f"{protocol} over {one.run['channel']}", again=True))
    return found


def _sums(row: Row) -> bool:
    return bool(CHANNELS[row["channel"]].helpers)


def _encrypted(row: Row) -> bool:
    return bool(CHANNELS[row["channel"].partition(" ")[0]].encrypted)


def _outcome(one: Standing) -> tuple[float, str | None]:
    return one.worst.shown if one.worst else -1, one.verdict


def _of_runs(name: str, rows: Sequence[Row]) -> Standing:
    """Each adversary counts once, on the channel that is worst. A tap counts once with encryption
    and once without."""
    alike: dict[tuple[str, bool], list[Row]] = {}
    for row in rows:
        if who := row["adversary"]:
            alike.setdefault((who, who == EAVESDROPPER and _encrypted(row)), []).append(row)
    gains = []
    for these in alike.values():
        row = max(these, key=lambda row: -1 if row["recovery"] is None else row["recovery"])
        bounded = any(other["lower_bound"] for other in these)
        gains.append(_gain(these, row["recovery"], row["floor_recovery"], bounded))
    run = rows[0]
    figures = run["bytes"], run["error_va_deg"], bool(run["converged"])
    return Standing(name, run, *figures, gains, _portrait(rows))


def _gain(rows: Sequence[Row], recovery: float | None, floor: float | None, bounded: bool) -> Gain:
    row = gravest_row(rows)
    judged = row["verdict"], row["reason"], row["witness_kinds"]
    more = _encrypted(row), row["error_ratio"]
    return Gain(row["adversary"], recovery, floor, bounded, *judged, *more)


def of_setting(name: str, groups: Sequence[Group], rows: Sequence[Row]) -> Standing:
    """From the groups and the rows of one setting. The figures are means over its draws."""
    varies = len({group.labels["knows"] for group in groups}) > 1

    def gain(group: Group) -> Gain:
        value, low, high = group.figures["recovery"]
        floor = group.figures["floor_recovery"].value
        return _gain(group.rows, finite(value), finite(floor), group.bounded)._replace(
            error_ratio=finite(group.figures["error_ratio"].value),
            knows=group.labels["knows"] if varies else None,
            interval=None if math.isnan(low) else (low, high),
        )

    first = strongest(groups)
    sent, error = (finite(first.figures[key].value) for key in ("bytes", "error_va_deg"))
    gains = [gain(group) for group in groups if group.rows]
    return Standing(
        name, rows[0], sent, error, first.converged == first.draws, gains, _portrait(rows)
    )


def _portrait(rows: Sequence[Row]) -> Portrait | None:
    kept = (row["portrait"] for row in rows if row.get("portrait"))
    return msgspec.convert(next(kept, None), Portrait | None)
