"""The two descriptions of a run: `run.json`, which is public, and the truth, which is not."""

from typing import Any

import numpy as np

from securepf.arrays import Complexes, Floats, Ints
from securepf.grid.generators import NO_COSTS, Generators
from securepf.grid.model import Areas, Network, Operator
from securepf.parties.codec import Record
from securepf.parties.party import Outputs
from securepf.problems.problem import Public
from securepf.solvers.optimal import POWER_FLOW, ProblemName
from securepf.solvers.reference import Model

FORMAT = 1  # of the result and the history
# Of run.json and the logs. Format 1 has no `size` and no batches, and format 2 no other secrets
# than the first snapshot's injections.
RUN_FORMAT = 3
TRUTH_FORMAT = 2  # format 1 has no `point`


class Member(Record, frozen=True):
    """What everyone knows of a party."""

    name: str
    peers: tuple[str, ...]
    buses: tuple[int, ...]
    outputs: Outputs
    host: str | None
    signing_key: bytes
    channel_key: bytes
    learns: bool = False  # whether its Party also declares a function of the grid


class Expectation(Record, frozen=True):
    """How a run's secrets were drawn. Each array follows their `Layout`."""

    mean: Floats
    deviation: Floats
    low: Floats
    high: Floats
    history: Floats | None = None  # a row for each past snapshot, with the first one's entries


class Source(Record, frozen=True):
    """The file that a protocol came from. It is only ever shown: a run folder loads no code."""

    path: str
    sha256: str


class Scenario(Record, frozen=True, kw_only=True):
    """All that decides a run but its secrets, and so all that a replay needs."""

    protocol: str
    settings: dict[str, Any]
    channel: str
    channel_settings: dict[str, Any]
    network: Network
    areas: Areas | None
    operators: tuple[Operator, ...]
    probe: str | None  # the party that an active adversary replaced
    plugin: Source | None = None
    secrets: tuple[str, ...] = ("injection",)
    snapshots: int = 1
    generation: Complexes | None = None  # these two are None where they are secret
    load: Complexes | None = None
    problem: ProblemName = POWER_FLOW
    generators: Generators = NO_COSTS  # the nominal ones


class Manifest(Record, frozen=True, kw_only=True):
    format: int = RUN_FORMAT
    version: str
    scenario: Scenario
    model: Model
    encrypted: bool
    precision: float  # the largest rounding error of fixed point
    insecure: bool
    modelled: bool  # Paillier's arithmetic without its encryption
    defences: dict[str, Any]
    input_noise: float  # the deviation of the noise on each injection, in p.u.
    blur: float  # the deviation of the noise and rounding on each number in a message
    partial: bool  # the logs hold only some of the messages
    last_round: int | None = None  # of an excerpt, whose logs end there
    unrepeatable: str | None  # why the scenario alone cannot repeat the run
    parties: tuple[Member, ...]
    # With the scenario's network, what `--knows` can grant.
    zeros: Ints  # the positions of the buses with no specified injection
    signs: Ints  # of all P, then all Q
    expectation: Expectation | None  # only if the secrets were drawn
    size: float = 1.0  # of the injections, as `size_of` gives it. Format 1 assumed 1 p.u.
    truth_digest: bytes

    @property
    def compiled(self) -> bool:
        """Whether the compiled engine made the run."""
        return self.partial and self.last_round is None

    @property
    def excerpt_note(self) -> str | None:
        if self.last_round is None:
            return None
        return f"the logs end at round {self.last_round:,}; `compare --logs` keeps them whole"

    @property
    def fresh_noise(self) -> bool:
        """Whether `blur` is drawn anew for each message, and is not only rounding."""
        return bool(self.defences.get("message_noise"))

    @property
    def public(self) -> Public:
        scenario = self.scenario
        return Public(
            network=scenario.network,
            model=self.model,
            size=self.size,
            secrets=scenario.secrets,
            snapshots=scenario.snapshots,
            areas=scenario.areas,
            operators=scenario.operators,
            generation=scenario.generation,
            load=scenario.load,
            problem=scenario.problem,
            generators=scenario.generators,
        )


class Truth(Record, frozen=True, kw_only=True):
    """Only the scorer opens this. NaN marks what the central reference could not give."""

    format: int = TRUTH_FORMAT
    salt: bytes  # so that the digest in `run.json` cannot be used to test a guess
    case: str
    draw: int | None
    injections: Floats  # all P, then all Q
    used: Floats  # the injections with any noise added, which `vm` and `va` solve
    vm: Floats
    va: Floats
    earlier: tuple[Floats, ...] = ()  # the secrets before each event; NaN where there was none
    point: Floats | None = None  # all secrets as the parties ran on them, in their `Layout`

    def ran_on(self) -> Floats:
        return np.nan_to_num(self.used) if self.point is None else self.point
