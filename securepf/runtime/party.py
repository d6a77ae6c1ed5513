"""How a protocol describes itself: who takes part, with what, and how their results combine."""

from collections.abc import Callable, Coroutine, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

from securepf.grid.model import Grid
from securepf.runtime.codec import Record
from securepf.runtime.link import Link
from securepf.solvers.solution import Solution

NUMBERS_PER_MESSAGE = 25  # in a forecast, a longer message counts as several

Program = Callable[[Any, Link], Coroutine[Any, Any, Any]]


class Outputs(Record, frozen=True):
    """What a party has a right to learn. It sets the floor that leakage is measured against."""

    voltages: tuple[int, ...] = ()  # bus numbers
    injections: tuple[int, ...] = ()  # bus numbers
    flows: tuple[int, ...] = ()  # DC flows, by row of the branch table


@dataclass(frozen=True)
class Party:
    """`program(input, link)` is all that runs. It gets a copy of `input`, made through bytes."""

    name: str
    program: Program
    input: Record
    peers: Sequence[str]
    buses: Sequence[int] = ()  # whose injections are this party's secret
    outputs: Outputs = Outputs()  # noqa: RUF009 (frozen)


class Settings(Record, frozen=True):
    """Base of what `--set` can change. Every field needs a default. Settings are public."""


@dataclass(frozen=True, kw_only=True)
class Protocol:
    """A plug-in. `plan` deals a grid out to parties, and `assemble` gathers their results."""

    name: str
    summary: str
    plan: Callable[[Grid, Any], Sequence[Party]]
    assemble: Callable[[Grid, Mapping[str, Any]], Solution]
    settings: type[Settings] = Settings
    model: Literal["ac", "dc"] = "ac"
    uses_areas: bool = False
    uses_snapshots: bool = False
    # Roughly how many messages a run takes. Without it, two each way on each link are assumed.
    forecast: Callable[[Grid, Any], float] | None = None
