"""Running a protocol again on other secrets, with no logs and no real encryption.

A replay has the run's own settings, unless it is asked to go on past its stop test. It differs from
a real run in three ways only: links are plain (`adversary.py` stands in for the channels), Paillier
keys are modelled, and `link.random` is seeded.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np

from securepf import cost
from securepf.arrays import Floats
from securepf.audit.manifest import Manifest, Scenario
from securepf.channels import find_channel
from securepf.channels.defences import Defences
from securepf.channels.plain import PLAIN
from securepf.crypto.fixed_point import as_modelled
from securepf.errors import DeadlockError, DivergenceError, HaltError, InputError, RunError
from securepf.memo import Memory, remembering
from securepf.parties.guard import guarded
from securepf.parties.key_log import KeyLog, key_log
from securepf.parties.limits import Limits
from securepf.parties.link import Envelope
from securepf.parties.mistakes import explained
from securepf.parties.party import Party
from securepf.parties.settings import parse
from securepf.parties.tape import Tape, recording
from securepf.problems import problem_of
from securepf.problems.problem import Problem
from securepf.replay.inputs import input_streams, key_holders
from securepf.replay.provenance import protocol_of
from securepf.replay.randomness import Randomness, Sources
from securepf.replay.replay import Replay
from securepf.replay.tap import RelayedLink, Tap, TapedSimulator, TappedLink
from securepf.runs.limits import limits_of, planned
from securepf.runs.roster import as_run
from securepf.transports.wiring import Wiring


class NoReplayError(InputError):
    """The run is of a kind or a size that cannot be replayed."""


class Replayer:
    def __init__(
        self,
        scenario: Scenario,
        problem: Problem,
        blur: float = 0,
        fresh: bool = False,
        randomness: Randomness | None = None,
        defences: Defences | None = None,
    ) -> None:
        """`blur` is the noise on messages. It is `fresh` in each, unless it is only rounding.
        `defences` in its place are applied as in a real run, with noise from `link.random`."""
        self.defences = defences
        self.scenario = scenario
        self.problem = problem
        self.blur = blur
        self.fresh = fresh
        self.randomness = randomness or Randomness()
        self.protocol = protocol_of(scenario)
        kind = self.protocol.settings
        stored = {**kind.IF_NOT_STORED, **scenario.settings}
        self._given = {k: v for k, v in stored.items() if k in kind.__struct_fields__}
        (self.settings,) = parse(self._given, kind)
        self._endless = self.changed(self.protocol.setting_names.tolerance, 0) or self.settings
        self.errors: list[str] = []  # with which any of its replays ended
        self._memory = Memory()
        self._forecast: tuple[float, float] | None = None  # seconds of computing, and messages
        self._limits: Limits | None = None
        relayed = find_channel(scenario.channel).sums
        self._channel = replace(PLAIN, link=RelayedLink if relayed else TappedLink)

    @classmethod
    def of(cls, run: Manifest) -> Self:
        return cls(run.scenario, problem_of(run.public), run.blur, run.fresh_noise)

    @classmethod
    def with_defences(cls, run: Manifest) -> Self:
        (defences,) = parse(run.defences, Defences)
        return cls(run.scenario, problem_of(run.public), defences=defences)

    def changed(self, setting: str, value: float) -> Any:
        """The settings with another value for one. None unless the protocol has and allows it."""
        try:
            return parse(self._given | {setting: value}, self.protocol.settings)[0]
        except InputError:
            return None

    def play(
        self,
        point: Floats,
        rounds: float = math.inf,
        stops: bool = True,
        *,
        most: float = math.inf,
        randomness: Randomness | None = None,
        kinds: Collection[str] | None = None,
        taped: bool = True,
        inputs: Collection[str] = (),
        settings: Any = None,
    ) -> Replay:
        """Up to a round, and to no more than `most` messages.

        Unless it `stops`, its declared tolerance is 0, so that its length never depends on the
        secrets. With `kinds`, only those messages are kept. If it is `taped`, arithmetic on
        Residues is recorded. The `inputs` of these parties count as messages to themselves.
        """
        settings = settings or (self.settings if stops else self._endless)
        randomness = randomness or self.randomness
        count = len(self.problem.layout)  # any further entries of the point move draws of noise
        grid = self.problem.join(point[:count])
        tape = Tape()
        keys = KeyLog()
        tap = Tap(kinds)

        def limit(envelope: Envelope) -> bool:
            if simulator.traffic.messages > most:
                simulator.last_round = min(simulator.last_round, envelope.round - 1)
            return False  # nothing is lost

        simulator = TapedSimulator(loses=limit if most < math.inf else None, last_round=rounds)
        noise = self.defences or Defences(
            message_noise=0 if randomness.noise is None else self.blur
        )
        parties: Sequence[Party] = []
        sources = Sources(randomness, point[count:])
        results = None
        abort = None
        if self._limits is None:
            modelled = as_modelled(self.settings)
            self._limits = limits_of(self.protocol, grid, modelled, self.scenario.snapshots)
        try:
            with guarded("it", self._limits), self._replaying(keys), recording(tape):
                parties = self._planned(grid, settings)
                wiring = Wiring(parties, self._channel, None, sources.opened)
                with recording(tape if taped else None):
                    results = wiring.simulate(
                        simulator,
                        lambda _: tap,
                        noise,
                        randomness.noise,
                        noise_from_link=self.defences is not None,
                    )
        except HaltError as error:
            raise type(error)(f"in a replay, {error}") from error
        except (DivergenceError, RunError) as error:
            if not (simulator.cut and _is_waiting_in_vain(error)):
                abort = str(error)
                self.errors.append(abort)

        traffic = simulator.traffic
        last = int(min(simulator.last_round, max(traffic.rounds, tap.summed)))
        streams, order = tap.heard(last)
        sending = cost.of_replay(len(parties), traffic.messages, traffic.bytes)
        return Replay(
            streams=streams | input_streams(parties, inputs, keys),
            order=order,
            rounds=last,
            cut=simulator.cut,
            abort=abort,
            results=results,
            keys=key_holders(parties, keys, streams),
            key_log=keys,
            tape=tape,
            random=sources.used(),
            seconds=sending
            + self._computing(grid, traffic.messages if simulator.cut else math.inf),
        )

    def _computing(self, grid: Any, messages: float) -> float:
        """The parties' own time, up to so many messages. It is much the same in every replay."""
        if self._forecast is None:
            hints, settings = self.protocol.hints, as_modelled(self.settings)
            whole = hints.forecast(grid, settings) if hints.forecast else 0
            self._forecast = hints.seconds(grid, settings), whole
        seconds, whole = self._forecast
        return seconds * messages / whole if messages < whole else seconds

    def plan(self, grid: Any) -> tuple[Sequence[Party], KeyLog]:
        keys = KeyLog()
        with self._replaying(keys):
            return self._planned(grid, self.settings), keys

    def _planned(self, grid: Any, settings: Any) -> Sequence[Party]:
        try:
            parties = planned(self.protocol, grid, settings)
        except (MemoryError, HaltError):
            raise
        except Exception as error:
            raise RunError(f"the plan failed: {explained(error)}") from error
        return as_run(parties, self.protocol, PLAIN, self.scenario.probe)

    @contextmanager
    def _replaying(self, keys: KeyLog) -> Iterator[None]:
        token = key_log.set(keys)
        try:
            with np.errstate(all="ignore"), remembering(self._memory):
                yield
        finally:
            key_log.reset(token)


def _is_waiting_in_vain(error: Exception) -> bool:
    """Whether a party waited for a message that never came, as in a replay that is cut short."""
    return isinstance(error, DeadlockError) or isinstance(error.__cause__, TimeoutError)
