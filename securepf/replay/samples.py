"""A few replays that show which parts of a run vary, and with what."""

from collections.abc import Collection, Iterator
from functools import cached_property

import numpy as np
from msgspec import structs

from securepf import tolerances
from securepf.arrays import Floats
from securepf.replay.replay import Replay
from securepf.replay.replayer import Replayer


class Samples:
    """The replay of the run itself is `first`. The others are made when they are first needed."""

    def __init__(
        self,
        replayer: Replayer,
        points: Floats,
        rounds: float,
        stops: bool,
        inputs: Collection[str] = (),
    ) -> None:
        """The run is that at the first point. The `inputs` of these parties are kept."""
        self.replayer = replayer
        self.stops = stops
        self.inputs = inputs
        self.home = points[0]
        self._elsewhere = points[1:]
        self.first = replayer.play(self.home, rounds, stops, inputs=inputs)
        longest = tolerances.LONGEST_REPLAY * self.first.rounds + tolerances.SPARE_ROUNDS
        self.longest = int(min(rounds, longest))  # the most rounds that any replay gets
        # How many real numbers are drawn from each source.
        self.draws = {source: r.count for source, r in self.first.random.items() if r.count}

    @property
    def others(self) -> list[Replay]:
        """Other secrets, with the same randomness."""
        return [replay for _, replay in self._completed]

    @property
    def points(self) -> Floats:
        """Of `first` and `others`."""
        return np.array([self.home, *(point for point, _ in self._completed)])

    @cached_property
    def renoised(self) -> list[Replay]:
        """The same secrets with other real draws, if there are any."""
        return [self.again(noise=seed) for seed in range(2)] if self.draws else []

    @cached_property
    def remasked(self) -> list[Replay]:
        """The same secrets with other masks, for every party."""
        return [self.again(masks=seed + 1, held={}) for seed in range(tolerances.REMASKINGS)]

    def remasked_often(self) -> Iterator[Replay]:
        """More of those. They are not kept, since they would fill the memory."""
        seeds = range(tolerances.REMASKINGS, tolerances.MANY_REMASKINGS)
        return (self.again(masks=seed + 1, held={}) for seed in seeds)

    @cached_property
    def repeated(self) -> Replay:
        """The same in every way. What differs in it holds randomness that no replay controls."""
        return self.again()

    def again(self, **changes: object) -> Replay:
        """The same secrets, with these changes to the randomness."""
        randomness = structs.replace(self.replayer.randomness, **changes)
        return self.replayer.play(
            self.home, self.longest, self.stops, randomness=randomness, inputs=self.inputs
        )

    @cached_property
    def _completed(self) -> list[tuple[Floats, Replay]]:
        return list(map(self._completed_near, self._elsewhere))

    def _completed_near(self, point: Floats) -> tuple[Floats, Replay]:
        """A replay at `point`, or nearer to the run's own point if the run aborts there."""
        for retry in range(tolerances.SAMPLE_RETRIES + 1):
            nearer = self.home + (point - self.home) / tolerances.SAMPLE_SHRINKAGE**retry
            replay = self.replayer.play(nearer, self.longest, self.stops, inputs=self.inputs)
            if self.first.abort or not replay.abort:
                break
        return nearer, replay
