"""The one interface of replays for slopes: secrets in, numbers out.

Three engines stand behind it. `messages.py` runs the parties, and works for any protocol.
`compiled.py` and `batch.py` use a protocol's own faster code, once that has been seen to give the
same numbers as the parties do.
"""

from collections.abc import Iterable, Iterator, Mapping
from itertools import groupby
from typing import NamedTuple, Protocol

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints
from securepf.replay.adversary import Audience, Logged, Stream


class Span(NamedTuple):
    """Neighbouring numbers with the same readers."""

    audience: Audience
    kind: str
    at: slice


def spans(labels: Iterable[tuple[Audience, str]], counts: Iterable[int]) -> list[Span]:
    """From sorted labels, each of which stands for so many numbers."""
    found = []
    start = 0
    for (audience, kind), group in groupby(zip(labels, counts, strict=True), lambda pair: pair[0]):
        total = sum(count for _, count in group)
        if total:
            found.append(Span(audience, kind, slice(start, start + total)))
            start += total
    return found


class Block(NamedTuple):
    values: Floats  # a row for each replay. NaN marks a number that it did not send.
    spans: list[Span]


class Numbers(Protocol):
    """The real numbers that some adversaries read, as a function of the secrets."""

    @property
    def counts(self) -> Mapping[Audience, int]:
        """How many numbers each audience reads."""

    def blocks(self, points: Floats, noisy: int = 0, shown: bool = False) -> Iterator[Block]:
        """Each distinct number once, always in the same order. The last `noisy` replays have the
        run's noise on their messages. With `shown`, progress is reported."""

    def observed(self, logged: Logged) -> Floats:
        """The same numbers as a log has them, with NaN where it does not."""

    def carriers(self) -> Iterator[tuple[Stream, Ints, Ints]]:
        """Which messages of a stream carry which numbers, as pairs of a position and a place."""


def agree(fast: Floats, sent: Floats, kinds: Iterable[str]) -> bool:
    """Whether an engine's numbers are those that the parties sent. Each row is a replay, each
    column has its kind of message, and NaN marks a number that was not sent."""
    miss = np.where(np.isnan(sent), 0, np.abs(fast - sent))
    labels = np.array(list(kinds))
    for kind in set(labels.tolist()):
        largest = np.fmax.reduce(np.abs(sent[:, labels == kind]), axis=None, initial=0)
        if not miss[:, labels == kind].max() <= tolerances.AGREES * largest:
            return False
    return True
