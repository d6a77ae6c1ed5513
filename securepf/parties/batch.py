"""A protocol's fast way to the real numbers of its messages, for many replays at once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from securepf.arrays import Complexes, Floats
from securepf.grid.model import Grid


class Carried(NamedTuple):
    """One message in every replay."""

    sender: str
    receiver: str  # the sender itself, for a note
    kind: str
    numbers: Floats  # a row for each replay, with the message's real numbers in order


@dataclass(frozen=True)
class Batch:
    """`iterate(grid, settings, sbus)` starts a run for each row of `sbus`, and never stops. It
    yields the messages of one iteration after another. Kinds without real numbers can be left out.

    It is used only while the protocol still has `plan`, and only if it agrees with the parties' own
    messages in the first replays of an analysis.
    """

    plan: Callable[[Grid, Any], Sequence[Any]]
    iterate: Callable[[Grid, Any, Complexes], Iterator[Iterable[Carried]]]
