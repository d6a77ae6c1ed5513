"""Replays through a protocol's compiled engine, which all advance side by side."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from securepf.arrays import Floats, Ints, as_complex
from securepf.channels.paillier_sum import RELAY
from securepf.replay.adversary import (
    Address,
    Adversaries,
    Adversary,
    Audience,
    Block,
    Logged,
    Route,
    Stream,
    address,
    joined,
    spans,
)
from securepf.replay.reasons import RUN_LENGTH, Reason
from securepf.replay.replayer import Replayer
from securepf.runs.progress import Progress, bar, silent
from securepf.transports.job import Compiled, Trace

_BLOCK = 1 << 22  # numbers, when there are two replays for each secret


def trace_of(replayer: Replayer, adversaries: Sequence[Adversary]) -> Trace | None:
    """None if the protocol has no compiled engine, or that does not give these views."""
    engine, scenario = Compiled.of(replayer.protocol), replayer.scenario
    sees_terms = any(
        (RELAY in w.inside and len(w.inside) > 1) if w.summed else scenario.settings.get("summed")
        for w in adversaries
    )
    if not engine or sees_terms or scenario.probe or replayer.blur:
        return None
    return engine.trace(replayer.grid(np.zeros(2 * len(scenario.network))), replayer.settings)


class CompiledNumbers:
    def __init__(
        self,
        trace: Trace,
        adversaries: Adversaries,
        point: Floats,
        local: Mapping[str, frozenset[str]],
        messages: Mapping[Address, int] | None = None,
        progress: Progress = silent,
    ) -> None:
        """The run is the whole one at `point`, or else has so many `messages` in each stream.
        `local` has each party's peers on its own computer."""
        self._trace, self._progress = trace, progress
        whole = trace.iterations(as_complex(*np.split(point, 2))) if messages is None else {}
        self._tracks: list[tuple[Stream, int, Ints]] = []
        self._watching = set[int]()
        self._streams: dict[int, set[Stream]] = defaultdict(set)
        audiences: dict[int, set[Audience]] = {}
        kinds, lengths = dict[int, str](), Counter[int]()
        for summed in {adversary.summed for adversary in adversaries}:
            for sender, receiver, kind, skipped, slots in trace.tracks(summed):
                route = Route.MESSAGE if sender else Route.TOTAL
                stream = Stream(sender or "", receiver, kind, route, sender in local[receiver])
                self._watching |= {
                    i for i in adversaries.of(stream) if adversaries[i].summed == summed
                }
                readers = adversaries.audience(stream)
                if not (
                    audience := tuple(r for r in readers if adversaries[r[0]].summed == summed)
                ):
                    continue
                for i, _ in audience:
                    self._streams[i].add(stream)
                self._tracks.append((stream, skipped, slots))
                for k, row in enumerate(slots.tolist()):
                    sent = range(skipped + k, (messages or {}).get(address(stream), 0), len(slots))
                    for slot in row:
                        audiences.setdefault(slot, set()).add(audience)
                        kinds[slot] = stream.kind
                        lengths[slot] = max(lengths[slot], whole.get(stream.receiver, len(sent)))
        self._watching |= {i for i, w in enumerate(adversaries) if w.summed}  # the relay's links
        ordered = sorted(((joined(a), kinds[slot]), slot) for slot, a in audiences.items())
        self._labels = [label for label, _ in ordered]
        self._slots = np.array([slot for _, slot in ordered], dtype=np.int64)
        self._lengths = np.array([lengths[slot] for _, slot in ordered], dtype=np.int64)
        self._last = int(self._lengths.max(initial=0))
        self._step = int(np.clip(_BLOCK // (2 * len(point) * len(ordered) + 1), 1, self._last + 1))
        self.counts = Counter[Audience]()
        for (audience, _), slot in ordered:
            self.counts[audience] += lengths[slot]

    def streams(self, adversary: int) -> set[Stream]:
        return self._streams[adversary]

    def reasons(self, adversary: int) -> set[Reason]:
        """What else in its view changes with the secrets."""
        if not (unanalysed := self._trace.unanalysed) or adversary not in self._watching:
            return set()
        return {RUN_LENGTH, Reason(unanalysed)} if self._streams[adversary] else {RUN_LENGTH}

    def blocks(self, points: Floats, noisy: int = 0, shown: bool = False) -> Iterator[Block]:
        show = bar(self._progress if shown else silent, "replaying")
        tapes = self._trace.follow(as_complex(*np.hsplit(points, 2)), self._slots, self._step)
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
                if messages := messages[: self._last]:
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
            places[:, at][sent] = np.arange(done, done := done + int(sent.sum()))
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
