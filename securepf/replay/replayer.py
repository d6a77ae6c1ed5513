"""Running a protocol again on other injections, with no logs and no real encryption."""

import math
from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

from securepf.arrays import Floats, as_complex
from securepf.audit.key_ring import KeyRing, ciphertexts
from securepf.audit.manifest import Scenario
from securepf.audit.transcript import Seen
from securepf.channels import find_channel
from securepf.channels.defences import Defences
from securepf.channels.plain import PLAIN
from securepf.crypto.fixed_point import PaillierSettings, floats_in
from securepf.crypto.keys import PrivateKey, public_key
from securepf.errors import DivergenceError, InputError, RunError
from securepf.grid.model import PQ, Areas, Grid
from securepf.memo import Memory, remembering
from securepf.parties.codec import M, Message, encode, holds_residues, kind_of, pack
from securepf.parties.link import Envelope, Link, Witness
from securepf.parties.party import Party
from securepf.parties.settings import parse
from securepf.parties.tape import Tape, recording, running
from securepf.replay.adversary import Route, Stream
from securepf.replay.provenance import protocol_of
from securepf.replay.randomness import Randomness, ReplayedRandom
from securepf.runs.roster import as_run
from securepf.transports.simulator import Simulator, Task
from securepf.transports.wiring import Wiring

_MODELLED = {"mode": "modelled", "fraction_bits": 56, "key_bits": 2048}
_SECONDS = 2e-3, 1e-4, 1e-5, 1e-7  # for a replay, and for each party, message and byte
_TIGHT = 1e-12  # for inner solves, whose leftovers would pass for dependence on the secrets


class NoReplayError(InputError):
    """The run is of a kind or a size that cannot be replayed."""


class Sent(NamedTuple):
    seq: int
    round: int
    payload: bytes


Place = tuple[Stream, int, int]  # of a ciphertext: its stream, its round, and its position


@dataclass(frozen=True)
class Replay:
    """One replay."""

    streams: Mapping[Stream, list[Sent]]
    order: Sequence[tuple[Stream, int]]  # of all messages as they were sent, with their rounds
    rounds: int  # up to which no message is missing
    cut: bool  # it was stopped there
    broke: bool  # it diverged, or a party failed
    diverged: bool
    keys: Mapping[str, list[bytes]]  # the private Paillier keys of the parties that have any
    tape: Tape
    random: Mapping[str, ReplayedRandom]
    seconds: float  # roughly, from counts, so that what fits a budget is the same on any machine

    def ring(self, holders: Collection[str]) -> KeyRing:
        return KeyRing(key for name in holders for key in self.keys.get(name, ()))

    def public(self) -> set[bytes]:
        """The Paillier keys whose holders are known, each whole and by its name."""
        held = {PrivateKey(key).public.name for keys in self.keys.values() for key in keys}
        made = [public for _, public, _ in self.tape.keys]
        return {*held, *made, *(public_key(key).name for key in made)}

    @cached_property
    def repeats(self) -> list[list[Place]]:
        """The places of each ciphertext that is sent more than once."""
        sizes = {(key := public_key(public)).name: key.size for _, public, _ in self.tape.keys}
        places: dict[bytes, list[Place]] = defaultdict(list)
        for stream, messages in self.streams.items() if sizes else ():
            found = ((m.round, c) for m in messages for c in ciphertexts(m.payload, sizes))
            for k, (when, ciphertext) in enumerate(found):
                places[ciphertext].append((stream, when, k))
        return [same for same in places.values() if len(same) > 1]

    def fields(self, stream: Stream, index: int, holders: Collection[str] = ()) -> dict[str, Any]:
        """Of a message, with the ciphertexts opened that the keys of `holders` open."""
        if index >= len(messages := self.streams.get(stream, ())):
            return {}
        seen = Seen("", "", 0, 0, stream.kind, messages[index].payload)
        if holders:
            (seen,) = self.ring(holders).opened([seen])
        return seen.fields

    def numbers(self, stream: Stream, index: int, holders: Collection[str] = ()) -> list[float]:
        return floats_in(self.fields(stream, index, holders))


class _TapedSimulator(Simulator):
    def _step(self, name: str, task: Task, arrived: bool | None) -> None:
        if tape := running.get():
            tape.party = name
        super()._step(name, task, arrived)


class _Tap(Witness):
    def __init__(self, kinds: Collection[str] | None) -> None:
        self.route = Route.MESSAGE
        self.summed = 0  # the last round in which a total was read
        self.caught: list[tuple[Envelope, Route]] = []
        self._starts = (b"",) if kinds is None else tuple(pack((kind, None))[:-1] for kind in kinds)

    def sent(self, envelope: Envelope, payload: bytes, lost: bool) -> None:
        self._keep(envelope)

    def keepers(self, on_wire: bool) -> list[Callable[[Any], None]]:
        return [self._keep]

    def _keep(self, envelope: Envelope) -> None:
        if envelope.frame.startswith(self._starts):
            self.caught.append((envelope, self.route))

    def heard(self, rounds: float) -> tuple[dict[Stream, list[Sent]], list[tuple[Stream, int]]]:
        """Each stream's messages, and the order of them all."""
        found: dict[Any, tuple[Stream, list[Sent]]] = {}
        order = []
        for e, route in self.caught:
            if e.round <= rounds:
                key = e.sender, e.receiver, kind_of(e.frame), route, e.local
                stream, messages = found.get(key) or found.setdefault(key, (Stream(*key), []))
                messages.append(Sent(e.seq, e.round, e.frame))
                order.append((stream, e.round))
        return dict(found.values()), order


class _TappedLink(Link):
    """Tells the tap which messages are terms, and what they add up to."""

    _journal: _Tap
    _detour = 0

    def contribute(self, receiver: str, term: Message) -> None:
        self._journal.route = Route.MESSAGE if holds_residues(type(term)) else Route.TERM
        super().contribute(receiver, term)
        self._journal.route = Route.MESSAGE

    async def total(self, senders: Sequence[str], kind: type[M]) -> M:
        asked = self._depth + self._detour
        total = await super().total(senders, kind)
        if holds_residues(kind):
            return total
        self._depth = max(asked, self._depth) + self._detour
        self._journal.summed = max(self._journal.summed, self._depth)
        self._journal.caught.append(
            (Envelope("", self.name, 0, self._depth, encode(total)), Route.TOTAL)
        )
        return total


class _RelayedLink(_TappedLink):
    """Counts rounds as a channel with a relay does, where a total is asked for and sent back."""

    _detour = 1


class Replayer:
    def __init__(
        self,
        scenario: Scenario,
        blur: float = 0,
        fresh: bool = False,
        randomness: Randomness | None = None,
    ) -> None:
        """`blur` is the noise on messages. It is `fresh` in each, unless it is only rounding."""
        self.scenario, self.blur, self.fresh = scenario, blur, fresh
        self.randomness, self._memory = randomness or Randomness(), Memory()
        self.protocol = protocol_of(scenario)
        relayed = find_channel(scenario.channel).helpers
        self._channel = replace(PLAIN, link=_RelayedLink if relayed else _TappedLink)
        self.settings = _replayed(scenario.settings, self.protocol.settings)
        self._endless = _replayed(scenario.settings | {"tolerance": 0}, self.protocol.settings)

    def play(
        self,
        point: Floats,
        rounds: float = math.inf,
        stops: bool = True,
        most: float = math.inf,
        randomness: Randomness | None = None,
        kinds: Collection[str] | None = None,
        taped: bool = True,
    ) -> Replay:
        """Up to a round, and to no more than `most` messages.

        Unless it `stops`, its tolerance is 0, so that its length never depends on the injections.
        With `kinds`, only those are kept. If it is `taped`, Residues are a few bytes longer.
        """

        def loses(envelope: Envelope) -> bool:
            if simulator.traffic.messages > most:
                simulator.last_round = min(simulator.last_round, envelope.round - 1)
            return False

        randomness, grid, tape, tap = (
            randomness or self.randomness,
            self.grid(point),
            Tape(),
            _Tap(kinds),
        )
        with recording(tape):
            parties = self.plan(grid, stops)
        random = randomness.sources([p.name for p in parties], point[2 * len(grid.network) :])
        wiring = Wiring(parties, self._channel, None, random.__getitem__)
        simulator = _TapedSimulator(loses=loses if most < math.inf else None, last_round=rounds)
        noise = Defences(message_noise=0 if randomness.noise is None else self.blur)
        broke = diverged = False
        try:
            with (
                np.errstate(all="ignore"),
                recording(tape if taped else None),
                remembering(self._memory),
            ):
                wiring.simulate(simulator, lambda _: tap, noise, randomness.noise)
        except (DivergenceError, RunError) as error:
            diverged = isinstance(error, DivergenceError)
            broke = diverged or not simulator.cut  # a cut ends in deadlock
        traffic = simulator.traffic
        last = int(min(simulator.last_round, max(traffic.rounds, tap.summed)))
        seconds = np.dot(_SECONDS, (1, len(parties), traffic.messages, traffic.bytes))
        seconds += self.protocol.hints.seconds(grid, self.settings)
        (messages, order), outcome = tap.heard(last), (last, simulator.cut, broke, diverged)
        return Replay(messages, order, *outcome, _keys(parties, tape), tape, random, seconds)

    def plan(self, grid: Grid, stops: bool = True) -> Sequence[Party]:
        with remembering(self._memory):
            planned = self.protocol.plan(grid, self.settings if stops else self._endless)
        return as_run(planned, self.protocol, PLAIN, self.scenario.probe)

    def grid(self, point: Floats) -> Grid:
        """The secrets are net injections. Those of PQ buses are taken for loads."""
        scenario = self.scenario
        network = scenario.network
        sbus, nothing = as_complex(*np.split(point[: 2 * len(network)], 2)), np.zeros(len(network))
        operators = (
            structs.replace(o, tolerance=_TIGHT) if o.tolerance <= 1e-10 else o
            for o in scenario.operators
        )
        return Grid(
            name="replayed",
            network=network,
            generation=np.where(network.kinds == PQ, 0, sbus),
            load=np.where(network.kinds == PQ, -sbus, 0),
            q_min=nothing,
            q_max=nothing,
            start_vm=network.vm,
            start_va=network.va,
            areas=scenario.areas or Areas({}),
            operators=tuple(operators),
        )


def _keys(parties: Sequence[Party], tape: Tape) -> dict[str, list[bytes]]:
    """A party has the keys that it made, and those anywhere in its input."""
    found = {}
    for party in parties:
        held = pack(party.input) if tape.keys else b""
        keys = {key for maker, _, key in tape.keys if maker == party.name or key in held}
        if keys := (keys | {getattr(party.input, "paillier_key", b"")}) - {b""}:
            found[party.name] = sorted(keys)
    return found


def _replayed(settings: dict[str, Any], kind: Any) -> Any:
    kept = settings | (_MODELLED if issubclass(kind, PaillierSettings) else {})
    return parse({key: kept[key] for key in kind.__struct_fields__ if key in kept}, kind)[0]
