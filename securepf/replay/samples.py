"""A few replays that show which parts of a run vary, and with what."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from msgspec import structs

from securepf.arrays import Floats
from securepf.audit.key_ring import is_sealed
from securepf.replay.adversary import Adversaries, Audience, Stream
from securepf.replay.replayer import Replay, Replayer

_RETREATS = 3
_REMASKINGS, _OFTEN = 3, 50
_PATIENCE = 20  # seconds

Reading = tuple[Stream, int, tuple[str, ...]]  # a message, as those read it who have these keys


class Samples:
    def __init__(self, replayer: Replayer, points: Floats, rounds: float, stops: bool) -> None:
        """The run is that at the first point. The others have other secrets, and its randomness."""
        self.replayer, self.home, self.stops = replayer, points[0], stops
        self.first = replayer.play(self.home, rounds, stops)
        self.longest = int(min(rounds, 4 * self.first.rounds + 100))  # that any replay may get
        survivors = [self._survivor(point) for point in points[1:]]
        self.others = [replay for _, replay in survivors]
        self.points = np.array([self.home, *(point for point, _ in survivors)])  # of all those
        # How many real numbers each party draws from `link.random`.
        self.draws = {party: r.count for party, r in self.first.random.items() if r.count}

    @cached_property
    def renoised(self) -> list[Replay]:
        """The same secrets with other real draws, if there are any."""
        return [self._again(noise=seed) for seed in range(2 * bool(self.draws))]

    @cached_property
    def remasked(self) -> list[Replay]:
        """The same secrets with other masks, for every party."""
        return [self._again(masks=seed + 1, held={}) for seed in range(_REMASKINGS)]

    @cached_property
    def remasked_often(self) -> list[Replay]:
        """More of those, or none if they would be too slow."""
        seeds = range(_REMASKINGS, _OFTEN if _OFTEN * self.first.seconds < _PATIENCE else 0)
        return [self._again(masks=seed + 1, held={}) for seed in seeds]

    def repeated(self) -> Replay:
        """The same in every way. What differs in it holds randomness that no replay controls."""
        return self._again()

    def _again(self, **changes: object) -> Replay:
        randomness = structs.replace(self.replayer.randomness, **changes)
        return self.replayer.play(self.home, self.longest, self.stops, randomness=randomness)

    def _survivor(self, point: Floats) -> tuple[Floats, Replay]:
        """A replay at `point`, or nearer home if the grid has no solution there."""
        for retreat in range(_RETREATS + 1):
            nearer = self.home + (point - self.home) / 4**retreat
            replay = self.replayer.play(nearer, self.longest, self.stops)
            if self.first.broke or not replay.broke:
                break
        return nearer, replay


def readings(replay: Replay, adversaries: Adversaries) -> Iterator[tuple[Reading, Audience]]:
    """Each message that someone reads, once for each set of keys that opens more of it."""
    for stream, messages in replay.streams.items():
        audience = adversaries.audience(stream)
        by_keys: dict[tuple[str, ...], Audience] = {}
        for reader in audience:
            keys = tuple(sorted(adversaries[reader[0]].inside & replay.keys.keys()))
            by_keys[keys] = (*by_keys.get(keys, ()), reader)
        for k, message in enumerate(messages if audience else ()):
            ways = by_keys.items() if is_sealed(message.payload) else [((), audience)]
            yield from (((stream, k, keys), readers) for keys, readers in ways)
