"""The parties' randomness in a replay, which an analysis holds fixed, moves, or draws anew."""

from collections.abc import Collection
from hashlib import sha256

import numpy as np
from msgspec import structs

from securepf.arrays import Floats
from securepf.parties.codec import Record
from securepf.parties.randomness import Law, Random


class Randomness(Record, frozen=True):
    """Two replays with the same Randomness get the same draws from `link.random`."""

    # The seed of the real draws. None gives the usual ones, and leaves messages without noise.
    noise: int | None = None
    masks: int = 0  # the seed of the Residues
    # By party, a key that it keeps whatever the seeds are. A Record copies such a default.
    held: dict[str, bytes] = {}  # noqa: RUF012
    centred: bool = False  # the usual real draws of all other parties are at their median
    # How many of each party's real draws are unknowns. A point has their moves after its secrets.
    moved: dict[str, int] = {}  # noqa: RUF012

    def anew(self, seed: int) -> "Randomness":
        return structs.replace(self, noise=seed, masks=seed + 1)

    def holding(self, parties: Collection[str]) -> "Randomness":
        return structs.replace(self, held={party: _key(party, None) for party in parties})

    def sources(self, parties: Collection[str], moves: Floats) -> dict[str, "ReplayedRandom"]:
        ends = np.cumsum([*self.moved.values()], dtype=int)
        own = dict(zip(self.moved, np.split(moves, ends), strict=False))
        return {party: ReplayedRandom(self, party, own.get(party, moves[:0])) for party in parties}


class ReplayedRandom(Random):
    """Counts its real draws, and moves each by so many deviations."""

    def __init__(self, randomness: Randomness, party: str, moves: Floats) -> None:
        held = randomness.held.get(party)
        super().__init__(held or _key(party, randomness.noise))
        self._mask_key = held or _key(party, randomness.masks or None)
        self._centred = randomness.centred and randomness.noise is None and not held
        self._moves = moves
        self.count = 0
        self.laws: set[str] = set()

    def _standard(self, law: Law, count: int) -> Floats:
        drawn = super()._standard(law, count)
        if self._centred:
            drawn = law.quantile(np.full(count, 0.5))
        moves = self._moves[self.count : self.count + count]
        drawn[: len(moves)] += law.deviation * moves
        self.count += count
        self.laws.add(law.name)
        return drawn


def _key(party: str, seed: int | None) -> bytes:
    """A replay hides nothing from anyone, so its keys can be the same in every analysis."""
    return sha256(f"{seed} {party}".encode()).digest()
