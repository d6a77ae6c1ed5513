"""An adversary's numbers, as a function of one vector: the secrets, and then all hidden noise.

A draw of noise is in units of its own scale. Noise that parties add to their injections counts as
so many more Gaussian draws. The adversary's own draws are known to it, and stay as they are.
"""

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from msgspec import structs

from securepf import cost, tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.audit.manifest import Manifest
from securepf.audit.threat import Threat
from securepf.channels import find_channel
from securepf.errors import InputError, RunError
from securepf.parties.randomness import LAWS, NORMAL, is_known
from securepf.privacy.ciphertexts import doubtful_ciphertexts
from securepf.privacy.masks.check import MaskCheck
from securepf.privacy.reasons import Code, Reason
from securepf.privacy.slopes.neighbourhood import Neighbourhood
from securepf.replay.adversary import Adversaries, Adversary
from securepf.replay.messages import MessageNumbers, Origin, Sum
from securepf.replay.randomness import Randomness
from securepf.replay.replay import Replay
from securepf.replay.replayer import NoReplayError, Replayer
from securepf.replay.samples import Samples
from securepf.runs.progress import Progress, bar

_LADDER = len(tolerances.EPSILON_STEPS) * tolerances.EPSILON_CHECKS  # replays to choose a step


class NoTargetError(InputError):
    """The adversary holds every secret that could differ."""


class Slopes(NamedTuple):
    """At one vector. Each table has a row for each number."""

    at: Floats
    values: Floats
    noise: Floats  # a column for each draw
    secrets: Floats  # a column for each target, which moves by the sensitivity
    # How far each of those two tables misses what further replays measure, in a few directions.
    noise_misses: Floats
    secret_misses: Floats


class NoisyView:
    def __init__(
        self,
        run: Manifest,
        threat: Threat,
        point: Floats,
        sensitivity_mw: float,
        bus: int | None,
        effort: float,
        progress: Progress,
    ) -> None:
        """The *targets* are the P of this `bus`, or else of all that are not the adversary's."""
        if run.unrepeatable:
            raise NoReplayError(f"the run cannot be replayed: {run.unrepeatable}")
        self._replayer, self._progress = Replayer.with_defences(run), progress
        self.problem, self._point = self._replayer.problem, point
        self.adversaries = Adversaries([Adversary(threat, find_channel(run.scenario.channel))])
        layout, inside = self.problem.layout, self.adversaries[0].inside
        own = layout.held_by([b for one in run.parties if one.name in inside for b in one.buses])
        self.sensitivity = sensitivity_mw / layout.shown.scale
        self.targets = _targets(self._replayer, own, bus)
        noisy = layout.secret & layout.of_kind("injection") & ~own & (run.input_noise > 0)
        self._noisy, self._input_noise = np.flatnonzero(noisy), run.input_noise
        self._varied = np.union1d(self.targets, self._noisy)
        self.around = _around(point, self.targets, self.sensitivity)

        self.samples = self._affordable_samples(effort)
        random = self.samples.first.random
        hidden = {s: one for s, one in random.items() if one.count and not is_known(s, inside)}
        self._randomness = structs.replace(
            Randomness().holding([source for source in random if is_known(source, inside)]),
            moved={source: one.count for source, one in hidden.items()},
        )
        drawn = [pair for one in hidden.values() for pair in one.drawn]
        self._usual = np.concatenate([np.zeros(0), *(values for _, values in drawn)])
        names = [law.name for law, values in drawn for _ in values]
        self._deviations = np.array([LAWS[name].deviation for name in names])
        self.laws = np.array([NORMAL.name] * len(self._noisy) + names, dtype=str)
        self.home = np.concatenate([point, np.zeros(len(self._noisy)), self._usual])
        self.noise = slice(len(point), None)  # of a vector

        self._masks = MaskCheck(self.samples, self.adversaries)
        left = [one for one in self._masks.of(0).left if one.bare]
        self._sums = [Sum(0, one.combination, one.reason.kind) for one in left]
        self._numbers = self._message_numbers(keeps_stop=False)
        self._order, self.origins, self.random_kinds = self._heard()

    @property
    def gaps(self) -> set[Reason]:
        """What is in view, and is neither among the numbers nor known to say nothing."""
        checked = self._masks.of(0)
        found = checked.reasons | {x.reason for x in checked.left if x.varies and not x.bare}
        found |= {why for _, why in doubtful_ciphertexts(self.samples.first, self.adversaries)}
        found |= {Reason(Code.OWN_RANDOMNESS, kind) for kind in self.random_kinds}
        if self.samples.first.cut:
            found.add(Reason(Code.CUT_SHORT, detail=f"{self.samples.first.rounds:,}"))
        return found

    def values(self, vectors: Sequence[Floats] | Floats) -> Floats:
        """A row for each. The stop test is off, if the run sends the same numbers without it."""
        return self._table(np.array([self._as_point(vector) for vector in vectors]))

    def replay(self, vector: Floats, masks: int = 0, rounds: float = math.inf) -> Replay:
        """With the stop test."""
        randomness = structs.replace(self._randomness, masks=masks)
        inputs, last = self.adversaries.parties, min(rounds, self.samples.longest)
        return self._replayer.play(
            self._as_point(vector), last, randomness=randomness, inputs=inputs
        )

    def values_in(self, replay: Replay) -> Floats:
        return self._numbers.of(replay)[self._order]

    def fresh_noise(self, random: np.random.Generator, width: float = 1) -> Floats:
        """With a `width` above 1, every draw is that much further into its tails."""
        noise = np.zeros(len(self.laws))
        for law in LAWS.values():
            count = int((these := self.laws == law.name).sum())
            drawn = law.quantile(random.uniform(tolerances.NEGLIGIBLE, 1, count))
            noise[these] = law.widened(drawn, width)
        return noise

    def trials(self, vector: Floats, seeds: Sequence[int]) -> Iterator[tuple[int, Floats]]:
        """Runs as they really go, on the secrets of a vector and with all hidden noise drawn anew.
        Yields a few at a time, after the index of the first. A row has the numbers in order, and
        then those with randomness from outside the link."""
        points = np.tile(vector[: len(self._point)], (len(seeds), 1))
        points[:, self._noisy] += self._input_noises(len(seeds), seeds[0])
        columns = np.concatenate([self._order, np.flatnonzero(self._is_random)])
        for first, table in self._real_numbers.rows(points, seeds):
            yield first, table[:, columns]

    @np.errstate(all="ignore")  # a replay that diverges leaves NaN
    def slopes(self, at: Floats) -> Slopes:
        (here,) = self.values([at])
        by_secret, secret_misses = self._differenced(at, here, self._varied, self.sensitivity)
        draws = np.arange(len(at) - len(self._usual), len(at))
        by_draw, noise_misses = self._differenced(at, here, draws, 1)
        # Noise on an injection has the very slopes of that injection.
        scale = self._input_noise / self.sensitivity
        by_input = scale * by_secret[:, np.searchsorted(self._varied, self._noisy)]
        return Slopes(
            at=at,
            values=here,
            noise=np.hstack([by_input, by_draw]),
            secrets=by_secret[:, np.searchsorted(self._varied, self.targets)],
            noise_misses=noise_misses + scale * secret_misses,
            secret_misses=secret_misses,
        )

    @property
    def seconds(self) -> float:
        """Of `slopes`, by the model of cost."""
        replays = len(self._varied) + len(self._usual) + 2 * _LADDER
        return replays * self.samples.first.seconds

    def _differenced(
        self, at: Floats, here: Floats, entries: Ints, unit: float
    ) -> tuple[Floats, Floats]:
        """Forward differences for these entries of the vector, and their misses."""
        count, checks = len(entries), tolerances.EPSILON_CHECKS
        if not count or not len(here):
            return np.zeros((len(here), count)), np.zeros((len(here), checks))
        draws = np.random.default_rng(0).uniform(-1, 1, (checks, count))
        directions = np.sign(draws) / 2 + draws

        def moves(steps: Floats) -> Floats:
            vectors = np.tile(at, (len(steps), 1))
            vectors[:, entries] += unit * steps
            return self.values(vectors) - here

        lengths = np.array(tolerances.EPSILON_STEPS)[:, None, None]
        ladder = moves((lengths * directions).reshape(-1, count))
        secants = ladder.reshape(len(lengths), checks, -1) / lengths
        best = _best_step(secants.reshape(len(lengths), -1))
        step, measured = tolerances.EPSILON_STEPS[best], secants[best].T
        slopes = moves(step * np.eye(count)).T / step
        rounding = tolerances.FLOAT_NOISE * np.abs(here)[:, None] / step
        return slopes, measured - slopes @ directions.T + rounding * directions[:, 0]

    def _table(self, points: Floats) -> Floats:
        found = np.empty((len(points), len(self._order)))
        show, done = bar(self._progress, "replaying"), 0
        for first, table in self._numbers.rows(points, [None] * len(points)):
            found[first : first + len(table)] = table[:, self._order]
            done += len(table)
            if len(points) > _LADDER:
                show(done / len(points))
        return found

    def _as_point(self, vector: Floats) -> Floats:
        """For a replay, which takes each draw's move in deviations."""
        point, added, drawn = np.split(
            vector.copy(), np.cumsum([len(self._point), len(self._noisy)])
        )
        point[self._noisy] += self._input_noise * added
        return np.append(point, (drawn - self._usual) / self._deviations)

    def _input_noises(self, count: int, seed: int) -> Floats:
        return np.random.default_rng(seed).normal(0, self._input_noise, (count, len(self._noisy)))

    def _affordable_samples(self, effort: float) -> Samples:
        """Of the whole run, or of as much as has few enough draws to replay each one."""
        points, inputs = self.around.samples(), self.adversaries.parties
        points[1:, self._noisy] += self._input_noises(len(points) - 1, seed=0)
        samples = Samples(self._replayer, points, math.inf, True, inputs)
        if samples.first.abort:
            raise RunError(f"the run breaks down, so it has no epsilon: {samples.first.abort}")
        draws = max(sum(samples.draws.values()), 1)
        by_count = effort * tolerances.MOST_NOISE_DRAWS / draws
        by_time = cost.share_of_noisy_run(
            draws, samples.first.seconds, effort * tolerances.NOISE_SECONDS
        )
        if not samples.draws or (share := min(by_count, by_time)) >= 1:
            return samples
        rounds = max(int(share * samples.first.rounds), 1)
        return Samples(self._replayer, points, rounds, True, inputs)

    def _message_numbers(self, keeps_stop: bool) -> MessageNumbers:
        inputs = self.adversaries.parties
        return MessageNumbers(
            self.samples,
            self.adversaries,
            self._sums,
            self._randomness,
            inputs,
            keeps_stop=keeps_stop,
        )

    @cached_property
    def _real_numbers(self) -> MessageNumbers:
        return self._message_numbers(keeps_stop=True)

    @cached_property
    def _is_random(self) -> Bools:
        """The numbers that differ between replays in which all is the same."""
        one, other = (self._numbers.of(x) for x in (self.samples.first, self.samples.repeated))
        return np.asarray(one != other)

    def _heard(self) -> tuple[Ints, list[Origin], set[str]]:
        """The numbers that come from others, in order of time. The rest follow from those."""
        origins = self._numbers.origins(self.adversaries[0])
        heard = sorted((one.round, k, one) for k, one in enumerate(origins) if one)
        kept = [(k, one) for _, k, one in heard if not self._is_random[k]]
        random = {one.kind for _, k, one in heard if self._is_random[k]}
        return np.array([k for k, _ in kept], dtype=int), [one for _, one in kept], random


def _targets(replayer: Replayer, own: Bools, bus: int | None) -> Ints:
    layout = replayer.problem.layout
    rows = layout.rows(layout.shown.name)
    rows = rows[layout.secret[rows]]
    if bus is not None:
        rows = rows[layout.holders[rows, 0] == bus]
        if not rows.size:
            raise InputError(
                f"epsilon needs a bus whose P is specified, which that of {bus} is not"
            )
    if own[rows].all():
        whose = (
            f"that of bus {bus} is its own" if bus is not None else "it holds all that are secret"
        )
        raise NoTargetError(f"epsilon needs a bus whose P the adversary lacks, and {whose}")
    return rows[~own[rows]]


def _around(point: Floats, targets: Ints, sensitivity: float) -> Neighbourhood:
    """Each target ranges over a fifth of its value, and an idle one over that of a usual bus."""
    sizes = np.abs(point[targets])
    usual = np.median(sizes[sizes > 0]) if sizes.any() else sensitivity
    reach = tolerances.LONGEST_REACH * np.maximum(sizes, usual)
    return Neighbourhood(point, targets, reach, reach, point[targets], reach)


def _best_step(secants: Floats) -> int:
    """From each number's slope at each of the steps: the one that agrees best with both beside it.
    A short step suffers from rounding, and a long one from curvature. A number that was rounded on
    purpose needs a long one."""
    moving = np.nan_to_num(secants).any(axis=0)
    apart = np.nan_to_num(np.abs(np.diff(secants, axis=0) / secants[1:])[:, moving], nan=1)
    worse = np.maximum(apart[1:], apart[:-1]).clip(tolerances.FLOAT_NOISE, 1)
    return 1 + int(np.argmin(np.log(worse).sum(axis=1)))
