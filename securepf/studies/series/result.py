"""What `series` returns."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from securepf.arrays import Floats, finite, records
from securepf.privacy.result import NOT_MEASURED, is_trusted
from securepf.privacy.series.traits import Area
from securepf.privacy.verdict import Verdict
from securepf.shown import Plotted, Rows, recovery_beside_floor

FORMAT = 1


class Recoveries(NamedTuple):
    """After so many runs: of the latest one's secrets, and of their mean over all so far."""

    runs: int
    recovery: float
    floor_recovery: float
    habit_recovery: float
    floor_habit_recovery: float
    epsilon: float | None = None


class Trait(NamedTuple):
    """How well it is told from what is public, from the floor, and from the whole view."""

    homes: int  # for which it is known
    with_it: int
    prior: Area | None = None
    floor: Area | None = None
    protocol: Area | None = None
    floor_most_exposed: Area | None = None  # the others are means over the buses
    protocol_most_exposed: Area | None = None
    note: str | None = None  # why there are no figures

    def to_dict(self) -> dict[str, Any]:
        return {k: v._asdict() if isinstance(v, Area) else v for k, v in self._asdict().items()}


class Day(NamedTuple):
    """The last day of one bus, as the adversary follows it."""

    bus: int | str
    quantity: str
    hours: Floats | None  # from the first midnight
    true_mw: Floats
    estimate_mw: Floats
    deviation_mw: Floats


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Series(Plotted):
    protocol: str
    case: str
    adversary: str
    source: str  # of the secrets, in words
    method: str
    verdict: Verdict
    reason: str
    lower_bound: bool  # more may leak, for the reasons in `notes`
    curve: tuple[Recoveries, ...]
    buses: np.ndarray[Any, Any]
    by_bus: Mapping[str, Floats]  # the four recoveries at the end; NaN where there is none
    achieved: float  # what the filter's estimates reach on this series, over all its runs
    habit_achieved: float
    delta: float = 0.0  # of `epsilon`
    epsilon_note: str | None = None  # why there is none, or why it may be larger
    traits: Mapping[str, Trait] = field(default_factory=dict)
    day: Day | None = None
    notes: tuple[str, ...] = ()
    report: Path | None = None

    @property
    def runs(self) -> int:
        return self.curve[-1].runs

    @property
    def recovery(self) -> float:
        return self.curve[-1].recovery

    @property
    def floor_recovery(self) -> float:
        return self.curve[-1].floor_recovery

    @property
    def habit_recovery(self) -> float:
        return self.curve[-1].habit_recovery

    @property
    def floor_habit_recovery(self) -> float:
        return self.curve[-1].floor_habit_recovery

    @property
    def epsilon(self) -> float | None:
        """Composed over all runs, for a bus whose P differs by the sensitivity in each."""
        return self.curve[-1].epsilon

    def _summary(self) -> str:
        latest = recovery_beside_floor(self.recovery, self.floor_recovery, self.lower_bound)
        verdict = "trusted" if is_trusted(self.verdict, self.floor_recovery) else self.verdict
        return (
            f"{self.runs:,} runs of {self.protocol} against {self.adversary}; {latest}; "
            f"of habits {self.habit_recovery:.2f}; {verdict}"
        )

    def _rows(self) -> Rows:
        return [_plain(point._asdict()) for point in self.curve]

    def to_dict(self) -> dict[str, Any]:
        """What `series --json` prints."""
        found = {key: x for key, x in vars(self).items() if key not in ("by_bus", "day")}
        return _plain({"format": FORMAT, **found, **self.curve[-1]._asdict()}) | {
            "curve": [_plain(point._asdict()) for point in self.curve],
            "buses": records({"bus": self.buses, **self.by_bus}),
            "traits": {name: trait.to_dict() for name, trait in self.traits.items()},
            "report": self.report and str(self.report),
            "caveat": NOT_MEASURED,
        }


def _plain(values: Mapping[str, Any]) -> dict[str, Any]:
    return {key: finite(x) if isinstance(x, float) else x for key, x in values.items()}
