"""Playing a run again turn by turn, with each party hearing what it heard the first time."""

import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

from securepf.channels.defences import Defences
from securepf.channels.plain import PLAIN
from securepf.grid.model import Grid
from securepf.parties.codec import copied, pack, plain
from securepf.parties.link import Envelope, Link, Post, deliver
from securepf.parties.randomness import Random
from securepf.runs.setup import Setup
from securepf.transports.simulator import Simulator, Task
from securepf.transports.wiring import Wiring


class _Step(NamedTuple):
    """One party's turn."""

    name: str
    arrived: bool | None
    sent: list[Envelope]


class _Recorder(Simulator):
    def __init__(self) -> None:
        super().__init__()
        self.steps: list[_Step] = []

    def connect(self, links: Mapping[str, Link]) -> None:
        """Every message must pass through `post`."""

    def post(self, envelope: Envelope, reliable: bool = True) -> bool | None:
        self.steps[-1].sent.append(envelope)
        return super().post(envelope, reliable)

    def _step(self, name: str, task: Task, arrived: bool | None) -> None:
        self.steps.append(_Step(name, arrived, []))
        super()._step(name, task, arrived)


class Actions(NamedTuple):
    """All that some parties did."""

    sent: list[Envelope]
    results: dict[str, bytes]


class Script:
    """A run's turns and messages, by which it can be played again whatever its parties say."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        recorder = _Recorder()
        wiring = Wiring(setup.parties, PLAIN, None)
        self.results = wiring.simulate(recorder, lambda _: None, Defences(), None)
        self._seats = wiring.seats
        self._steps = recorder.steps

    def actions_of(self, names: set[str]) -> Actions:
        sent = [one for step in self._steps if step.name in names for one in step.sent]
        return Actions(sent, {name: pack(as_plain(self.results[name])) for name in names})

    def replayed(self, names: set[str], grid: Grid) -> Actions:
        """What those parties do with their first inputs, while the others get those of `grid`."""
        actions = Actions([], {})

        def post(envelope: Envelope, reliable: bool) -> bool:
            if envelope.sender in names:
                actions.sent.append(envelope)
            return True

        links = {name: self._link(name, post) for name in self._seats}
        first = {party.name: party.input for party in self._setup.parties}
        tasks = {
            p.name: p.program(copied(first[p.name] if p.name in names else p.input), links[p.name])
            for p in self._setup.protocol.plan(grid, self._setup.settings)
            if p.name in links
        }
        with warnings.catch_warnings(action="ignore"):
            results = self._play(tasks, links)
        actions.results.update({n: pack(as_plain(results[n])) for n in names & results.keys()})
        return actions

    def _link(self, name: str, post: Post) -> Link:
        seat = self._seats[name]
        return replace(seat, random=Random(seat.random.key)).link(
            post, None, None, Defences(), None
        )

    def _play(self, tasks: dict[str, Task], links: Mapping[str, Link]) -> dict[str, Any]:
        results = {}
        running = dict(tasks)
        try:
            for name, arrived, sent in self._steps:
                # Messages that do not fit a party's input may well make it fail. It then drops out.
                with suppress(Exception):
                    task = running.pop(name)
                    try:
                        task.send(arrived)
                        running[name] = task
                    except StopIteration as finished:
                        results[name] = finished.value
                for envelope in sent:
                    deliver(links[envelope.receiver], envelope)
        finally:
            for task in tasks.values():
                task.close()
        return results


def as_plain(value: object) -> Any:
    try:
        return plain(value)
    except (TypeError, OverflowError):
        return None  # such as a function
