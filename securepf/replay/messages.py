"""Replays of any protocol, through the message engine and on all cores.

The samples show which numbers in a view vary, and which are copies of each other. A `_Plan` lists
one of each, with the round by which all have been sent. Every further replay then stops at that
round, and returns only those numbers.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from tempfile import SpooledTemporaryFile
from typing import NamedTuple

import numpy as np
from msgspec import structs

from securepf import workers
from securepf.arrays import Bools, Floats, Ints
from securepf.audit.manifest import Scenario
from securepf.channels.defences import Defences
from securepf.parties.codec import Record, pack, unpack
from securepf.problems import problem_of
from securepf.problems.problem import Public
from securepf.replay.adversary import (
    Adversaries,
    Adversary,
    Audience,
    Logged,
    Stream,
    address,
    joined,
)
from securepf.replay.batch import Batched, Wanted
from securepf.replay.combinations import Combination
from securepf.replay.inputs import INPUT
from securepf.replay.numbers import Block, spans
from securepf.replay.randomness import Randomness
from securepf.replay.replay import Replay
from securepf.replay.replayer import Replayer
from securepf.replay.samples import Samples
from securepf.runs.progress import Progress, bar, silent

_IN_MEMORY = 1 << 27  # bytes of replayed numbers. More go to a temporary file.
_BLOCK = 1 << 23  # numbers
_WORTH_WORKERS = 5  # seconds
_JOBS = 50


class _Entry(NamedTuple):
    """A message with `size` real numbers, once the keys of `holders` have opened what they can."""

    stream: Stream
    position: int
    holders: tuple[str, ...]
    size: int


class Sum(NamedTuple):
    """Residues that an adversary can add up to a number which no mask hides."""

    adversary: int
    combination: Combination
    kind: str


class Origin(NamedTuple):
    """Where a part of a view first shows."""

    kind: str
    sender: str
    round: float

    def __str__(self) -> str:
        sender = f" from {self.sender}" if self.sender else ""
        when = f", in round {self.round:,.0f}" if 0 < self.round < math.inf else ""
        return f"{self.kind}{sender}{when}"


class _Plan(Record, frozen=True, kw_only=True):
    """Complete enough to hand to another process."""

    scenario: Scenario
    public: Public
    blur: float
    defences: Defences | None
    randomness: Randomness
    rounds: int
    stops: bool
    entries: list[_Entry]
    sums: list[Combination]
    picks: Ints  # the numbers that count, among all those of the entries and then the sums


class _Job(Record, frozen=True):
    plan: _Plan
    points: Floats
    seeds: list[int | None]


class MessageNumbers:
    def __init__(
        self,
        samples: Samples,
        adversaries: Adversaries,
        sums: Sequence[Sum] = (),
        randomness: Randomness | None = None,
        inputs: Collection[str] = (),
        progress: Progress = silent,
        keeps_stop: bool = False,
    ) -> None:
        """With `keeps_stop`, replays have their stop test even where they could do without."""
        self._first = samples.first
        replayer = samples.replayer
        self._replayer = replayer
        self._progress = progress
        self._seconds = samples.first.seconds
        replays = [samples.first, *samples.others, *samples.renoised]
        listed = list(_entries(replays, adversaries, inputs))
        entries = [entry for entry, _ in listed]
        self._homes = [entry for entry in entries for _ in range(entry.size)]  # of each number
        readers = [(audience, e.stream.kind) for e, audience in listed for _ in range(e.size)]
        reals = np.array([_vector(replay, entries, ()) for replay in replays])

        sums, self._decoded = _not_decoded(sums, replays, reals, readers)
        self._sums = sums
        combinations = [one.combination for one in sums]
        readers += [(((one.adversary, 0.0),), one.kind) for one in sums]
        values = np.hstack([reals, [_vector(replay, (), combinations) for replay in replays]])
        self._copies, self._labels = _distinct(values, readers, merge=not replayer.fresh)
        self.counts = Counter(audience for audience, _ in self._labels)
        picks = np.array([same[0] for same in self._copies], dtype=np.int64)

        plan = _Plan(
            scenario=replayer.scenario,
            public=replayer.problem.public,
            blur=replayer.blur,
            defences=replayer.defences,
            randomness=randomness or replayer.randomness,
            rounds=samples.longest,
            stops=samples.stops and bool(picks.size),
            entries=entries,
            sums=combinations,
            picks=picks,
        )
        if keeps_stop:
            plan = structs.replace(plan, rounds=self._last_round(samples, plan))
        elif not plan.stops or _same_without_stop_test(samples, plan, values[0, picks]):
            plan = structs.replace(plan, stops=False, rounds=self._last_round(samples, plan))
        self._plan = plan
        self._batched: Batched | None = None
        if picks.size and not (
            plan.stops or sums or samples.draws or replayer.blur or replayer.defences
        ):
            kinds = [kind for _, kind in self._labels]
            self._batched = Batched.checked(
                replayer, _wanted(entries, picks), samples.points, values[:, picks], kinds
            )

    def _last_round(self, samples: Samples, plan: _Plan) -> int:
        """The last round that brings a number which counts. Replays can end there."""
        first = samples.first
        rounds = [first.streams[e.stream][e.position].round for e in self._homes]
        rounds += [one.complete for one in plan.sums]
        return min(max((rounds[k] for k in plan.picks), default=0), first.rounds)

    def observed(self, logged: Logged) -> Floats:
        def numbers(entry: _Entry) -> list[float]:
            messages = logged.get(address(entry.stream), ())
            if entry.position >= len(messages):
                return _fitted([], entry)
            return _fitted(messages[entry.position], entry)

        return np.array([x for e in self._plan.entries for x in numbers(e)])[self._plan.picks]

    def of(self, replay: Replay) -> Floats:
        return _vector(replay, self._plan.entries, self._plan.sums)[self._plan.picks]

    def origins(self, adversary: Adversary) -> list[Origin | None]:
        """Of each number's earliest copy from others. None if only the adversary sends it,
        unless it stands for a sum of Residues."""
        every: list[Origin | None] = []
        for k, (stream, position, _, _) in enumerate(self._homes):
            origin = Origin(stream.kind, stream.sender, self._first.streams[stream][position].round)
            every.append(origin if adversary.hears(stream) or k in self._decoded else None)
        every += [Origin(one.kind, "", one.combination.round) for one in self._sums]
        heard = ([one for k in same if (one := every[k])] for same in self._copies)
        return [min(these, key=lambda one: one.round, default=None) for these in heard]

    def rows(self, points: Floats, seeds: Sequence[int | None]) -> Iterator[tuple[int, Floats]]:
        """The numbers of a few consecutive replays at a time, after the index of the first. Each
        has a seed for its noise."""
        count = len(self._labels)
        if not count:
            yield 0, np.zeros((len(points), 0))
            return
        for first, data in self._played(points, seeds):
            yield first, np.frombuffer(data).reshape(-1, count)

    def carriers(self) -> Iterator[tuple[Stream, Ints, Ints]]:
        homes = self._homes
        pairs: dict[Stream, list[tuple[int, int]]] = {}
        for place, same in enumerate(self._copies):
            for k in (k for k in same if k < len(homes)):
                pairs.setdefault(homes[k].stream, []).append((homes[k].position, place))
        for stream, these in pairs.items():
            positions, places = np.array(these).T
            yield stream, positions, places

    def blocks(self, points: Floats, noisy: int = 0, shown: bool = False) -> Iterator[Block]:
        """A replay gives all numbers at once, so they are stored and read back in parts."""
        count = len(self._labels)
        if not count:
            return
        show = bar(self._progress if shown else silent, "replaying")
        with SpooledTemporaryFile(_IN_MEMORY) as file:
            done = 0
            seeds = [*[None] * (len(points) - noisy), *range(noisy)]
            for first, data in self._played(points, seeds):
                file.seek(8 * count * first)
                done += file.write(data)
                show(done / (8 * count * len(points)))
            width = max(_BLOCK // len(points), 1)
            for start in range(0, count, width):
                labels = self._labels[start : start + width]
                values = np.empty((len(points), len(labels)))
                for k, row in enumerate(values):
                    file.seek(8 * (count * k + start))
                    row[:] = np.frombuffer(file.read(row.nbytes))
                yield Block(values, spans(labels, [1] * len(labels)))

    def _played(self, points: Floats, seeds: Sequence[int | None]) -> Iterator[tuple[int, bytes]]:
        if self._batched:
            most = self._batched.most
            for k in range(0, len(points), most):
                yield k, self._batched.numbers(points[k : k + most]).tobytes()
            return
        if workers.cores() == 1 or self._seconds * len(points) < _WORTH_WORKERS:
            for k, point in enumerate(points):
                yield k, _numbers(self._replayer, self._plan, point, seeds[k])
            return
        step = math.ceil(len(points) / _JOBS)
        starts = range(0, len(points), step)
        jobs = (
            pack(_Job(self._plan, points[k : k + step], list(seeds[k : k + step]))) for k in starts
        )
        for i, data in workers.spread(replay_points, jobs, min(workers.cores(), len(starts))):
            yield starts[i], data


def replay_points(data: bytes) -> bytes:
    """A task for a worker."""
    job = unpack(data, _Job)
    plan = job.plan
    replayer = Replayer(plan.scenario, problem_of(plan.public), plan.blur, defences=plan.defences)
    pairs = zip(job.points, job.seeds, strict=True)
    return b"".join(_numbers(replayer, plan, point, seed) for point, seed in pairs)


def _numbers(replayer: Replayer, plan: _Plan, point: Floats, seed: int | None) -> bytes:
    replay = replayer.play(
        point,
        plan.rounds,
        plan.stops,
        randomness=structs.replace(plan.randomness, noise=seed),
        kinds={entry.stream.kind for entry in plan.entries},
        taped=bool(plan.sums),
        inputs={entry.stream.sender for entry in plan.entries if entry.stream.kind == INPUT},
    )
    return _vector(replay, plan.entries, plan.sums)[plan.picks].tobytes()


def _same_without_stop_test(samples: Samples, plan: _Plan, sent: Floats) -> bool:
    """Whether the run still sends these numbers when its stop test is switched off.

    We prefer such replays, since a nearby point cannot end at another iteration. But they never get
    to what follows the test, and the setting may do more than stop the run.
    """
    endless = samples.replayer.play(
        samples.home, samples.first.rounds, stops=False, inputs=samples.inputs
    )
    found = _vector(endless, plan.entries, plan.sums)[plan.picks]
    if ((found == sent) | np.isnan(sent)).all():
        return True
    steady = _vector(samples.repeated, plan.entries, plan.sums)[plan.picks] == sent
    # A number with randomness of its own cannot be the same, and need only be there.
    present = ~np.isnan(found) | np.isnan(sent)
    return bool(np.where(steady, found == sent, present).all())


def _wanted(entries: Sequence[_Entry], picks: Ints) -> Wanted:
    ends = np.cumsum([entry.size for entry in entries])
    columns: dict[int, list[int]] = defaultdict(list)
    for column, k in enumerate(ends.searchsorted(picks, side="right").tolist()):
        columns[k].append(column)
    wanted = {}
    for k, at in columns.items():
        entry = entries[k]
        places = picks[at] - (ends[k] - entry.size)
        wanted[address(entry.stream), entry.position] = entry.size, places, np.array(at)
    return wanted


def _entries(
    replays: Sequence[Replay], adversaries: Adversaries, inputs: Collection[str]
) -> Iterator[tuple[_Entry, Audience]]:
    """The messages that someone reads, that hold real numbers and that are not always the same."""
    first, *others = replays
    for (stream, k, holders), audience in first.readings(adversaries):
        if stream.kind == INPUT and stream.sender not in inputs:
            continue
        payload = first.streams[stream][k].payload
        elsewhere = (other.message(stream, k) for other in others)
        same = all(message and message.payload == payload for message in elsewhere)
        if not same and (size := len(first.numbers(stream, k, holders))):
            yield _Entry(stream, k, holders, size), audience


def _differs(values: Floats) -> Bools:
    bits = values.view(np.int64)  # which tells 0.0 from -0.0
    return np.asarray((bits != bits[0]).any(axis=0))


def _not_decoded(
    sums: Sequence[Sum],
    replays: Sequence[Replay],
    reals: Floats,
    readers: Sequence[tuple[Audience, str]],
) -> tuple[list[Sum], set[int]]:
    """Without the sums that their adversary also reads decoded, as real numbers. And those."""

    def unscaled(values: Floats) -> list[bytes]:
        return [x.tobytes() for x in np.ldexp(values, -np.frexp(values[0])[1]).T]

    if not sums:
        return [], set()
    decoded = enumerate(zip(unscaled(reals), readers, strict=True))
    had = {(key, i): k for k, (key, (audience, _)) in decoded for i, _ in audience}
    keys = unscaled(np.array([_vector(one, (), [s.combination for s in sums]) for one in replays]))
    places = [had.get((key, one.adversary)) for one, key in zip(sums, keys, strict=True)]
    left = [one for one, place in zip(sums, places, strict=True) if place is None]
    return left, {place for place in places if place is not None}


def _vector(replay: Replay, entries: Sequence[_Entry], sums: Sequence[Combination]) -> Floats:
    found: list[float | None] = []
    for entry in entries:
        found += _fitted(replay.numbers(entry.stream, entry.position, entry.holders), entry)
    return np.array(found + [one.value(replay.tape) for one in sums], dtype=float)


def _fitted(numbers: list[float], entry: _Entry) -> list[float]:
    return numbers if len(numbers) == entry.size else [np.nan] * entry.size


def _distinct(
    values: Floats, labels: Sequence[tuple[Audience, str]], merge: bool
) -> tuple[list[list[int]], list[tuple[Audience, str]]]:
    """The copies of each number that varies, by its readers. With `merge`, all count as one."""
    copies: dict[bytes | int, list[int]] = {}
    unsigned = (values * np.copysign(1, values[0])).T  # a number and its negative are one
    for k in np.flatnonzero(_differs(values)).tolist():
        copies.setdefault(unsigned[k].tobytes() if merge else k, []).append(k)
    kept = sorted(
        ((joined({labels[k][0] for k in same}), labels[same[0]][1]), same)
        for same in copies.values()
    )
    return [same for _, same in kept], [label for label, _ in kept]
