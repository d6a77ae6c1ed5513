"""The parties' randomness in a replay, which an analysis holds fixed, moves, or draws anew."""

from collections.abc import Collection
from hashlib import sha256

import numpy as np
from msgspec import structs

from securepf.arrays import Floats
from securepf.parties.codec import Record
from securepf.parties.randomness import KEY_BYTES, Law, Random


class Randomness(Record, frozen=True):
    """Two replays with the same Randomness get the same draws from every source."""

    # The seed of the real draws. None gives the usual ones, and leaves messages without noise.
    noise: int | None = None
    masks: int = 0  # the seed of the Residues
    # By source, a key that it keeps whatever the seeds are. A Record copies such a default.
    held: dict[str, bytes] = {}  # noqa: RUF012
    centred: bool = False  # the usual real draws of all other sources are at their median
    # How many of each source's real draws are unknowns. A point has their moves after its secrets.
    moved: dict[str, int] = {}  # noqa: RUF012

    def anew(self, seed: int) -> "Randomness":
        return structs.replace(self, noise=seed, masks=seed + 1)

    def holding(self, sources: Collection[str]) -> "Randomness":
        return structs.replace(self, held={source: _key(source, None) for source in sources})


class Sources:
    """Those of one replay."""

    def __init__(self, randomness: Randomness, moves: Floats) -> None:
        self.randomness = randomness
        ends = np.cumsum([*randomness.moved.values()], dtype=int)
        self._moves = dict(zip(randomness.moved, np.split(moves, ends), strict=False))
        self._opened: list[tuple[str, ReplayedRandom]] = []

    def opened(self, source: str, is_pair: bool = False) -> "ReplayedRandom":
        random = ReplayedRandom(self, source, is_pair, self._moves.get(source, np.zeros(0)))
        self._opened.append((source, random))
        return random

    def used(self) -> dict[str, "ReplayedRandom"]:
        """Of a pair's two ends, the one that has drawn more real numbers."""
        found: dict[str, ReplayedRandom] = {}
        for source, random in self._opened:
            if source not in found or random.count > found[source].count:
                found[source] = random
        return found


class ReplayedRandom(Random):
    """Counts its real draws, and moves each by so many deviations.

    Key agreement is taken as ideal: a public key says nothing, and a pair just has its own source.
    """

    public_key = bytes(KEY_BYTES)

    def __init__(self, sources: Sources, source: str, is_pair: bool, moves: Floats) -> None:
        randomness = sources.randomness
        held = randomness.held.get(source)
        super().__init__(held or _key(source, randomness.noise), source if is_pair else None)
        self._sources = sources
        self._mask_key = held or _key(source, randomness.masks or None)
        self._centred = randomness.centred and randomness.noise is None and not held
        self._moves = moves
        self.is_pair = is_pair
        self.count = 0
        self.drawn: list[tuple[Law, Floats]] = []  # at the location 0 and the scale 1

    @property
    def laws(self) -> set[str]:
        return {law.name for law, _ in self.drawn}

    def agreed(self, pair: str, public_key: bytes) -> Random:
        return self._sources.opened(pair, is_pair=True)

    def _standard(self, law: Law, count: int) -> Floats:
        drawn = super()._standard(law, count)
        if self._centred:
            drawn = law.quantile(np.full(count, 0.5))
        moves = self._moves[self.count : self.count + count]
        drawn[: len(moves)] += law.deviation * moves
        self.count += count
        self.drawn.append((law, drawn))
        return drawn


def _key(source: str, seed: int | None) -> bytes:
    """A replay hides nothing from anyone, so its keys can be the same in every analysis."""
    return sha256(f"{seed} {source}".encode()).digest()
