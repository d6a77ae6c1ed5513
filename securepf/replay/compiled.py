"""Replays through a protocol's compiled engine, which all advance side by side."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from securepf.arrays import Complexes, Floats, Ints
from securepf.parties.party import Party, housemates
from securepf.replay.adversary import (
    Address,
    Adversaries,
    Audience,
    Logged,
    Route,
    Stream,
    address,
    joined,
)
from securepf.replay.inputs import INPUT
from securepf.replay.numbers import Block, agree, spans
from securepf.replay.replay import Replay
from securepf.replay.replayer import Replayer
from securepf.replay.samples import Samples
from securepf.runs.progress import Progress, bar, silent
from securepf.transports.job import Compiled

_BLOCK = 1 << 22  # numbers, when there are two replays for each secret


class CompiledEngine:
    """A protocol's `Compiled`, beside the start of a few replays through its parties."""

    @staticmethod
    def suited(replayer: Replayer, point: Floats) -> Compiled | None:
        """A compiled engine varies injections alone, and plays honest parties on exact links."""
        if replayer.scenario.probe or replayer.blur:
            return None
        if replayer.problem.injections(point[None]) is None:
            return None
        return Compiled.of(replayer.protocol)

    def __init__(self, engine: Compiled, samples: Samples, parties: Sequence[Party]) -> None:
        replayer = samples.replayer
        self.samples = samples
        self.local = housemates(parties)
        idle = replayer.problem.without_injections()
        self.trace = engine.trace(idle, replayer.settings)

    def injections(self, points: Floats) -> Complexes:
        return np.asarray(self.samples.replayer.problem.injections(points))

    def iterations(self, point: Floats) -> Mapping[str, int]:
        return self.trace.iterations(self.injections(point[None])[0])

    def numbers(
        self,
        adversaries: Adversaries,
        messages: Mapping[Address, int] | None,
        progress: Progress = silent,
    ) -> "CompiledNumbers":
        return CompiledNumbers(self, adversaries, messages, progress)

    def agrees(self, adversaries: Adversaries) -> bool:
        """Whether it gives every real number that these adversaries hear in the samples and that
        varies, and gives it rightly."""
        first = self.samples.first
        others = self.samples.others
        counts = {address(stream): len(sent) for stream, sent in first.streams.items()}
        numbers = self.numbers(adversaries, counts)
        carried = {(s, k) for s, positions, _ in numbers.carriers() for k in positions.tolist()}
        for (stream, k, _), audience in first.readings(adversaries):
            heard = stream.kind != INPUT and any(adversaries[i].hears(stream) for i, _ in audience)
            if heard and (stream, k) not in carried and _varies(first, others, stream, k):
                return False
        blocks = list(numbers.blocks(self.samples.points))
        if not blocks:
            return True
        try:
            sent = np.array([numbers.observed(_logged(replay)) for replay in (first, *others)])
        except ValueError:  # a message has more numbers than its track says, or fewer
            return False
        kinds = [
            s.kind for block in blocks for s in block.spans for _ in range(s.at.stop - s.at.start)
        ]
        return agree(np.hstack([block.values for block in blocks]), sent, kinds)


def _varies(first: Replay, others: Sequence[Replay], stream: Stream, k: int) -> bool:
    changed = (x for x in others if x.message(stream, k) not in (None, first.message(stream, k)))
    return any(other.numbers(stream, k) != first.numbers(stream, k) for other in changed)


def _logged(replay: Replay) -> Logged:
    return {
        address(stream): [replay.numbers(stream, k) for k in range(len(sent))]
        for stream, sent in replay.streams.items()
    }


class CompiledNumbers:
    """The `Numbers` of a compiled engine.

    Its trace keeps the numbers of one iteration in *slots*. A *track* says which slots the messages
    of one stream carry in each iteration, and how many messages of set-up come before those.
    """

    def __init__(
        self,
        engine: CompiledEngine,
        adversaries: Adversaries,
        messages: Mapping[Address, int] | None,
        progress: Progress,
    ) -> None:
        """The run is the samples' whole one, or else has so many `messages` in each stream."""
        self._engine = engine
        self._progress = progress
        point = engine.samples.home
        whole = engine.iterations(point) if messages is None else {}
        self._tracks: list[tuple[Stream, int, Ints]] = []
        audiences: dict[int, set[Audience]] = {}
        kinds: dict[int, str] = {}
        lengths = Counter[int]()  # for how many iterations each slot is sent
        for summed in {adversary.summed for adversary in adversaries}:
            for sender, receiver, kind, skipped, slots in engine.trace.tracks(summed):
                route = Route.MESSAGE if sender else Route.TOTAL
                stream = Stream(
                    sender or "", receiver, kind, route, sender in engine.local[receiver]
                )
                readers = adversaries.audience(stream)
                audience = tuple(r for r in readers if adversaries[r[0]].summed == summed)
                if not audience:
                    continue
                self._tracks.append((stream, skipped, slots))
                for k, row in enumerate(slots.tolist()):
                    sent = range(skipped + k, (messages or {}).get(address(stream), 0), len(slots))
                    for slot in row:
                        audiences.setdefault(slot, set()).add(audience)
                        kinds[slot] = stream.kind
                        lengths[slot] = max(lengths[slot], whole.get(stream.receiver, len(sent)))
        ordered = sorted(((joined(a), kinds[slot]), slot) for slot, a in audiences.items())
        self._labels = [label for label, _ in ordered]
        self._slots = np.array([slot for _, slot in ordered], dtype=np.int64)
        self._lengths = np.array([lengths[slot] for _, slot in ordered], dtype=np.int64)
        self._last = int(self._lengths.max(initial=0))
        self._step = int(np.clip(_BLOCK // (2 * len(point) * len(ordered) + 1), 1, self._last + 1))
        self.counts = Counter[Audience]()
        for (audience, _), slot in ordered:
            self.counts[audience] += lengths[slot]

    def blocks(self, points: Floats, noisy: int = 0, shown: bool = False) -> Iterator[Block]:
        show = bar(self._progress if shown else silent, "replaying")
        tapes = self._engine.trace.follow(self._engine.injections(points), self._slots, self._step)
        for start, tape in zip(range(0, self._last, self._step), tapes, strict=False):
            counts = np.clip(self._lengths - start, 0, self._step)
            yield Block(self._sent(tape, start), spans(self._labels, counts.tolist()))
            show(min((start + self._step) / self._last, 1))

    def observed(self, logged: Logged) -> Floats:
        starts = range(0, self._last, self._step)
        tape = np.full((1, len(self._slots), len(starts) * self._step), np.nan)
        place = {slot: i for i, slot in enumerate(self._slots.tolist())}
        for stream, skipped, slots in self._tracks:
            for k, row in enumerate(slots.tolist()):
                messages = logged.get(address(stream), [])[skipped + k :: len(slots)]
                messages = messages[: self._last]
                if messages:
                    tape[0, [place[slot] for slot in row], : len(messages)] = np.array(messages).T
        parts = (self._sent(tape[..., k : k + self._step], k)[0] for k in starts)
        return np.concatenate([np.zeros(0), *parts])

    def carriers(self) -> Iterator[tuple[Stream, Ints, Ints]]:
        iterations = np.arange(self._last)
        places = np.full((len(self._slots), self._last), -1)
        done = 0
        for start in range(0, self._last, self._step):
            at = slice(start, start + self._step)
            sent = iterations[at] < self._lengths[:, None]
            count = int(sent.sum())
            places[:, at][sent] = done + np.arange(count)
            done += count
        of_slot = dict(zip(self._slots.tolist(), places, strict=True))
        for stream, skipped, slots in self._tracks:
            for (k, _), slot in np.ndenumerate(slots):
                sent = of_slot[slot] >= 0
                yield stream, skipped + k + len(slots) * iterations[sent], of_slot[slot][sent]

    def _sent(self, tape: Floats, start: int) -> Floats:
        """Without what would come after a stream's end."""
        sent = (start + np.arange(self._step) < self._lengths[:, None]).ravel()
        flat = tape.reshape(len(tape), -1)
        return flat if sent.all() else flat[:, sent]
