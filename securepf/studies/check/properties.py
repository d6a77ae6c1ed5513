"""What every protocol must do, and the record of how one fared."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from securepf.arrays import finite
from securepf.studies.check import answers, secrets
from securepf.studies.check.subject import Instance, Verdict


class Property(NamedTuple):
    name: str
    summary: str
    test: Callable[[Instance], None]  # raises unless the property holds


PROPERTIES = (
    Property("ends", "it ends, with no error and no deadlock", answers.ends),
    Property("converges", "it converges on at least half of the grids", answers.converges),
    Property("agrees", "it agrees with the central solution of its model", answers.agrees),
    Property("renumbering", "other bus numbers change nothing", answers.renumbering),
    Property("base-mva", "another baseMVA changes nothing", answers.base_mva),
    Property("channels", "every channel that suits it gives the same answer", answers.channels),
    Property("delays", "delayed messages give the same answer", answers.delays),
    Property("logs", "its logs verify, and hold every message", answers.logs),
    Property("inputs", "no party's input depends on others' secrets", secrets.inputs),
    Property("isolation", "parties share nothing except through their links", secrets.isolation),
)


@dataclass(frozen=True, kw_only=True)
class PropertyResult:
    name: str
    summary: str
    grids: int  # on how many it was judged
    unconverged: int  # on how many of those a run did not converge
    reason: str | None = None  # why it failed
    counterexample: Path | None = None
    grid: str | None = None  # the counterexample, in words
    command: str | None = None  # that repeats the failure
    twins: tuple[str, ...] = ()  # for a failed claim of privacy, the two case files that show it

    @property
    def passed(self) -> bool:
        return self.reason is None

    def to_dict(self) -> dict[str, Any]:
        path = self.counterexample and str(self.counterexample)
        return {"name": self.name, "passed": self.passed, **vars(self), "counterexample": path}

    def failure(self) -> list[str]:
        """The lines that tell a user what went wrong."""
        lines = [f"{self.name} failed: {self.reason}", f"Grid: {self.counterexample} ({self.grid})"]
        if self.twins:
            lines.append(
                f"{'Neighbours' if self.name == 'epsilon' else 'Twins'}: {' and '.join(self.twins)}"
            )
        return [*lines, f"Repeat: {self.command}"]


@dataclass(frozen=True, kw_only=True)
class Report:
    """What `check` found."""

    protocol: str
    seed: int
    grids: int
    properties: tuple[PropertyResult, ...]
    not_tried: tuple[str, ...]
    verdicts: tuple[Verdict, ...]
    channel: str  # of the verdicts
    analysed: int  # on how many grids they were taken
    notes: tuple[str, ...]

    @property
    def passed(self) -> bool:
        return all(one.passed for one in self.properties)

    def to_dict(self) -> dict[str, Any]:
        """What `check --json` prints."""
        verdicts = [
            {k: finite(v) if isinstance(v, float) else v for k, v in one._asdict().items()}
            for one in self.verdicts
        ]
        properties = [one.to_dict() for one in self.properties]
        return {"passed": self.passed, **vars(self), "properties": properties, "verdicts": verdicts}
