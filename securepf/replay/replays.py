"""The replays of one analysis or attack: how far they go, and through which engine.

This is the only place that chooses an engine. What is above it asks for `samples`, for one more
replay, or for `numbers`.
"""

import math
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from securepf import cost, tolerances
from securepf.arrays import Floats, Ints
from securepf.audit.view import View
from securepf.replay.adversary import Address, Adversaries, address
from securepf.replay.compiled import CompiledEngine
from securepf.replay.messages import MessageNumbers, Sum
from securepf.replay.numbers import Numbers
from securepf.replay.randomness import Randomness
from securepf.replay.replay import Replay
from securepf.replay.replayer import NoReplayError, Replayer
from securepf.replay.samples import Samples
from securepf.replay.stop_tests import stopped_streams
from securepf.runs.progress import Progress, silent

_SPARE_REPLAYS = 12  # that a Jacobian is taken to need, beside two for each secret


class Extent(NamedTuple):
    """How much of a run to replay. By default, all of it."""

    rounds: float = math.inf
    stops: bool = True  # by its own stop test. Otherwise the run is known to have `rounds`.
    early: bool = False  # in that case, whether those are only its start
    messages: float = math.inf  # the most for all replays of one Jacobian together
    logged: Mapping[Address, int] | None = None  # how many each stream has in `rounds`, if known
    limits_fast_engines: bool = True  # whether `messages` holds for them too
    noisy_seconds: float = math.inf  # the most for one replay for each draw of noise


def replayer_of(view: View, randomness: Randomness | None = None) -> Replayer:
    if isinstance(view.scenario, str):
        raise NoReplayError(f"the run cannot be replayed: {view.scenario}")
    if view.problem is None:
        raise NoReplayError("the run cannot be replayed: the network is unknown")
    return Replayer(view.scenario, view.problem, view.blur, view.fresh, randomness)


def check_count(secrets: int, advice: str = "") -> None:
    if secrets > tolerances.MOST_SECRETS:
        raise NoReplayError(
            f"there are {secrets} secrets to vary, "
            f"and the limit is {tolerances.MOST_SECRETS}{advice}"
        )


def _start_of_run(parties: int) -> int:
    """How many messages get a long run past its set-up."""
    return tolerances.START_MESSAGES + tolerances.START_MESSAGES_PER_PARTY * parties


def messages_follow(replayer: Replayer, point: Floats, rows: Ints) -> bool:
    """Whether the start of a run sends other real numbers when these entries of the point move."""
    if not rows.size:
        return False
    moved = point.copy()
    shares = np.linspace(*tolerances.UNMODELLED_MOVES, len(rows))
    moved[rows] += replayer.problem.layout.vague[rows] * shares
    most = _start_of_run(len(rows))
    here, again, there = (replayer.play(x, most=most, taped=False) for x in (point, point, moved))
    for stream, messages in here.streams.items():
        for k, message in enumerate(messages):
            steady = message == again.message(stream, k)
            if steady and there.message(stream, k) and message != there.message(stream, k):
                return True
    return False


class Replays:
    def __init__(
        self,
        replayer: Replayer,
        adversaries: Adversaries,
        points: Floats,
        secrets: int,
        extent: Extent,
        progress: Progress = silent,
    ) -> None:
        """The run is that at the first of `points`, and the others are for the samples. So many
        `secrets` will be varied."""
        self.replayer = replayer
        self.adversaries = adversaries
        self._points = points
        self._progress = progress
        self.stops = extent.stops
        self._inputs = adversaries.parties
        self._parties, _ = replayer.plan(replayer.problem.join(points[0]))
        self.rounds = extent.rounds
        self._counts = extent.logged
        self.cut = extent.early  # the replays end before the run does
        self.spent = False  # and that is for lack of budget
        self.disagrees = False  # it has a compiled engine, which failed the check
        self._compiled = self._checked_engine()
        most = extent.messages / (2 * secrets + _SPARE_REPLAYS)
        if self._compiled and not extent.limits_fast_engines:
            most = math.inf
        if extent.noisy_seconds < math.inf and not self._compiled:
            most = min(most, self._messages_if_noisy(extent.noisy_seconds))
        if most < math.inf or (self.rounds < math.inf and self._counts is None):
            self._limit(most)
        if not self._compiled:
            self.samples = self._whole_samples
        elif self._compiled.samples.first.rounds <= self.rounds:
            self.samples = self._compiled.samples
        else:
            self.samples = self._sampled(2, self.rounds)

    @property
    def is_long(self) -> bool:
        """Whether the samples hold less of the run than `play` and `numbers` do."""
        return self.samples.first.cut and self.samples.first.rounds < self.rounds

    @cached_property
    def seconds(self) -> float:
        """Of one whole replay through the parties."""
        if not self.is_long:
            return self.samples.first.seconds
        return max(cost.of_replay(len(self._parties), self._forecast), self.samples.first.seconds)

    def play(
        self,
        point: Floats,
        randomness: Randomness,
        inputs: Collection[str],
        rounds: int | None = None,
    ) -> Replay:
        """Through the parties. Without `rounds` it is whole, unless it gets far too long."""
        last: float = self.samples.longest
        most = math.inf
        if rounds is not None:
            last = rounds
        elif self.is_long:
            last = self.rounds
            most = tolerances.LONGEST_REPLAY * self._forecast + tolerances.START_MESSAGES
        return self.replayer.play(
            point, last, self.stops, most=most, randomness=randomness, inputs=inputs
        )

    def numbers(
        self,
        among: Iterable[int] | None = None,
        sums: Sequence[Sum] = (),
        randomness: Randomness | None = None,
        inputs: Collection[str] = (),
    ) -> Numbers:
        """The real numbers that some of the adversaries read, those in the `inputs` of some
        parties, and these `sums`."""
        adversaries = self.adversaries.only(among)
        if self._compiled and not (sums or randomness or inputs):
            return self._compiled.numbers(adversaries, self._counts, self._progress)
        samples = self._whole_samples
        return MessageNumbers(samples, adversaries, sums, randomness, inputs, self._progress)

    @property
    def unanalysed(self) -> str | None:
        """What else changes with the secrets, in messages that the samples may not reach."""
        return self._compiled.trace.unanalysed if self._compiled else None

    @property
    def iterations(self) -> Callable[[Floats], Mapping[str, int]] | None:
        """A fast way to how many iterations each party takes at a point, if there is one."""
        return self._compiled.iterations if self._compiled and not self.cut else None

    @cached_property
    def sees_stop(self) -> set[int]:
        """The adversaries who see the run end by a stop test."""
        first = self.samples.first
        if not self.stops or self.cut or first.abort:
            return set()
        if not self.is_long:
            stopped = stopped_streams(self.samples)
        elif self.unanalysed:  # the compiled engine says that the run has no fixed length
            set_up = tolerances.SET_UP_SHARE * first.rounds
            stopped = {stream for stream, when in first.order if when > set_up}
        else:
            stopped = set()
        return {i for stream in stopped for i in self.adversaries.told(stream)}

    @cached_property
    def _forecast(self) -> float:
        forecast = self.replayer.protocol.hints.forecast
        grid = self.replayer.problem.join(self._points[0])
        return forecast(grid, self.replayer.settings) if forecast else math.inf

    @cached_property
    def _whole_samples(self) -> Samples:
        return self._sampled(len(self._points), self.rounds)

    def _sampled(self, count: int, rounds: float) -> Samples:
        return Samples(self.replayer, self._points[:count], rounds, self.stops, self._inputs)

    def _checked_engine(self) -> CompiledEngine | None:
        if not (compiled := CompiledEngine.suited(self.replayer, self._points[0])):
            return None
        most = _start_of_run(len(self._parties))
        start = self.replayer.play(self._points[0], self.rounds, self.stops, most=most)
        samples = self._sampled(2, start.rounds if start.cut else self.rounds)
        engine = CompiledEngine(compiled, samples, self._parties)
        self.disagrees = not engine.agrees(self.adversaries)
        return None if self.disagrees else engine

    def _messages_if_noisy(self, seconds: float) -> float:
        whole = self.replayer.play(self._points[0], self.rounds, self.stops, taped=False)
        draws = sum(one.count for one in whole.random.values())
        share = cost.share_of_noisy_run(draws, whole.seconds, seconds)
        return len(whole.order) * share if share < 1 else math.inf

    def _limit(self, most: float) -> None:
        """End the replays where one of them has `most` messages, and count what they then hold."""
        start = self.replayer.play(self._points[0], self.rounds, self.stops, most=most)
        self.spent = start.cut and start.rounds < self.rounds
        if self.spent or (start.cut and self.stops):
            self.cut = True
        if start.cut:
            self.rounds = start.rounds
        self._counts = {address(stream): len(sent) for stream, sent in start.streams.items()}
