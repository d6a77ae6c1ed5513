"""Choosing the replays of an analysis or an attack: through which engine, and how far."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial, reduce
from typing import NamedTuple

import numpy as np
from msgspec import structs

from securepf.arrays import Ints
from securepf.audit.manifest import Scenario
from securepf.audit.view import View
from securepf.grid.model import Grid
from securepf.parties.codec import pack
from securepf.parties.party import Party, housemates
from securepf.parties.tape import Tape, recording
from securepf.privacy.slopes.stencil import Neighbourhood
from securepf.replay import shapes
from securepf.replay.adversary import Address, Adversaries, Adversary, Numbers, address
from securepf.replay.compiled import CompiledNumbers, trace_of
from securepf.replay.messages import MessageNumbers, Sum
from securepf.replay.randomness import Randomness
from securepf.replay.reasons import RUN_LENGTH, USE_LINK, Reason
from securepf.replay.replayer import NoReplayError, Replayer
from securepf.replay.samples import Samples
from securepf.runs.progress import Progress, silent

MOST_SECRETS = 5000
_BEYOND = 100  # rounds, in which a run that has no stop test shows that it goes on


class Extent(NamedTuple):
    """How much of a run to replay. By default, all of it."""

    rounds: float = math.inf
    stops: bool = True  # by its own stop test. Otherwise the run is known to have `rounds`.
    early: bool = False  # in that case, whether those are only its start
    messages: float = math.inf  # the most for all replays of one Jacobian together
    logged: Mapping[Address, int] | None = None  # how many each stream has in `rounds`, if known


def check_replayable(view: View, secrets: Ints, advice: str = "") -> Scenario:
    if isinstance(view.scenario, str):
        raise NoReplayError(f"the run cannot be replayed: {view.scenario}")
    if len(secrets) > MOST_SECRETS:
        raise NoReplayError(
            f"there are {len(secrets)} secrets to vary, and the limit is {MOST_SECRETS}{advice}"
        )
    return view.scenario


class Sight:
    def __init__(
        self,
        replayer: Replayer,
        adversaries: Sequence[Adversary],
        around: Neighbourhood,
        extent: Extent,
        progress: Progress = silent,
    ) -> None:
        rounds, stops, early, messages, counts = extent
        self.trace, self.adversaries = trace_of(replayer, adversaries), Adversaries(adversaries)
        self.replayer, self.cut, self.spent = replayer, early, False
        if messages < math.inf or (rounds < math.inf and counts is None):
            most = messages / (2 * len(around.secrets) + 12)
            start = replayer.play(around.point, rounds, stops, most)
            self.spent = start.cut and start.rounds < rounds
            self.cut |= self.spent or (start.cut and stops)
            rounds = start.rounds if start.cut else rounds
            counts = {address(stream): len(messages) for stream, messages in start.streams.items()}
        self.rounds = rounds
        parties = replayer.plan(replayer.grid(around.point))
        inputs = _Inputs(replayer, around)
        self._dealt = _dealt_others(replayer, parties, around, inputs)
        self._random_inputs, self._beyond = (
            inputs.unrepeatable,
            _reads_beyond_sbus(replayer, around, inputs),
        )
        self._progress, self._compiled, self.samples = progress, None, None
        if self.trace:
            local = housemates(parties)
            self._compiled = CompiledNumbers(
                self.trace, self.adversaries, around.point, local, counts, progress
            )
            self._changes = list(map(self._compiled.reasons, range(len(adversaries))))
        else:
            self.samples = Samples(replayer, around.samples(), rounds, stops)
            self._changes = _changes(self.samples, self.adversaries)

    def replays(
        self,
        among: Iterable[int] | None = None,
        sums: Sequence[Sum] = (),
        randomness: Randomness | None = None,
    ) -> Numbers:
        """Of the real numbers that some of the adversaries read, and of these `sums`."""
        if self._compiled:
            return self._compiled
        assert self.samples  # noqa: S101 (there is one or the other)
        return MessageNumbers(
            self.samples, self.adversaries.only(among), sums, randomness, self._progress
        )

    def changes(self, adversary: int) -> set[Reason]:
        """What in its view changes with the secrets, and is neither real numbers nor Residues."""
        return self._changes[adversary]

    def limits(self, adversary: int) -> list[str]:
        """Why more may leak to it than any replay shows."""
        limits = [f"only the first {self.rounds:,} rounds were replayed"] * self.cut
        inside = self.adversaries[adversary].inside
        for party in sorted(self._dealt & inside)[:1]:
            limits.append(f"the input of {party} varies with others' secrets, and was not analysed")
        for party in sorted(self._random_inputs & inside)[:1]:
            limits.append(f"the input of {party} holds randomness from the plan; {USE_LINK}")
        if self._beyond:
            limits.append("the plan reads more of the grid than `sbus`, which replays cannot vary")
        if self.samples and self.samples.first.broke and self.samples.stops:
            limits.append("the run breaks down, so its end was not analysed")
        return limits


def _changes(samples: Samples, adversaries: Adversaries) -> list[set[Reason]]:
    """Where a part changes even with the same secrets, that is what to tell its author."""
    found = shapes.changes(samples.first, samples.others, adversaries)
    for i in _sees_stop(samples, adversaries):
        found[i].add(RUN_LENGTH)
    if not any(reasons - {RUN_LENGTH} for reasons in found):
        return found
    cause = f"a party's own randomness; {USE_LINK}"
    random = shapes.changes(samples.first, [samples.repeated()], adversaries, cause)
    return [
        {c for c in reasons if c[1:] not in {r[1:] for r in own}} | own
        for reasons, own in zip(found, random, strict=True)
    ]


def _sees_stop(samples: Samples, adversaries: Adversaries) -> set[int]:
    """Who sees that the run ends by its tolerance. Some secrets then give it another length, even
    if no replay happens to."""
    first, replayer = samples.first, samples.replayer
    if not samples.stops or first.cut or not replayer.scenario.settings.get("tolerance"):
        return set()
    endless = replayer.play(samples.home, first.rounds + _BEYOND, stops=False).streams
    longer = (s for s, messages in endless.items() if len(messages) > len(first.streams.get(s, ())))
    return {i for stream in longer for i in adversaries.told(stream)}


def _dealt_others(
    replayer: Replayer, parties: Sequence[Party], around: Neighbourhood, inputs: "_Inputs"
) -> set[str]:
    """The parties whose own input depends on a secret that they do not hold.

    Each bit of a party's number splits the parties in two. For any two parties, some split moves
    the secrets of one and not of the other, so a few plans test all pairs.
    """

    network = replayer.scenario.network
    position, holder = network.positions(), np.full(len(network), len(parties))
    for k, party in enumerate(parties):
        holder[[position[bus] for bus in party.buses]] = k
    holder = holder[around.secrets % len(network)]
    found = set()
    for bit, side in np.ndindex(len(parties).bit_length(), 2):
        (point,) = around.elsewhere(around.directions(1, 5) * ((holder >> bit & 1) == side))
        still = {party.name for k, party in enumerate(parties) if (k >> bit & 1) != side}
        found |= still & inputs.changed(replayer.grid(point))
    return found


def _reads_beyond_sbus(replayer: Replayer, around: Neighbourhood, inputs: "_Inputs") -> bool:
    """Whether an input depends on loads apart from generation, or on the file's solved voltages."""
    grid = replayer.grid(around.point)
    other = replace(grid, generation=-grid.load, load=-grid.generation)
    other = replace(other, start_vm=grid.start_vm + 0.01, start_va=grid.start_va + 0.01)
    return bool(inputs.changed(other))


class _Inputs:
    """What the plan deals to each party."""

    def __init__(self, replayer: Replayer, around: Neighbourhood) -> None:
        self._replayer = replayer
        first, again = (self._dealt(replayer.grid(around.point)) for _ in range(2))
        self._steady = {key: value for key, value in first.items() if again.get(key) == value}
        self.unrepeatable = {party for party, _ in first.keys() - self._steady.keys()}

    def changed(self, grid: Grid) -> set[str]:
        """The parties whose input for a grid is not as at the site, random fields aside."""
        other = self._dealt(grid)
        return {key[0] for key, value in self._steady.items() if other.get(key) != value}

    def _dealt(self, grid: Grid) -> dict[tuple[str, str], bytes]:
        """Each field, without the Paillier keys, which are new each time and say nothing."""
        with recording(tape := Tape()):
            parties = self._replayer.plan(grid)
        keys = [key for _, *pair in tape.keys for key in pair]
        return {
            (party.name, name): reduce(lambda data, key: data.replace(key, b""), keys, pack(value))
            for party in parties
            for name, value in _given(party).items()
        }


def _given(party: Party) -> dict[str, object]:
    """All that the plan hands to a party: its input, its peers, and its program's arguments."""
    given, program = structs.asdict(party.input) | {"its peers": list(party.peers)}, party.program
    if isinstance(program, partial):
        for name, value in (*enumerate(program.args), *program.keywords.items()):
            with suppress(TypeError, OverflowError):  # a function, say
                given[f"its argument {name}"] = pack(value)
    return given
