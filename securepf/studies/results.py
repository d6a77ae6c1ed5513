"""What a trial gives, for one adversary: the run, the attack on it, and what leaked.

A figure is None where it was not measured, or is not finite. Each field's name is also its key in
the stored and published rows, which `rows.py` makes.
"""

from contextlib import suppress
from typing import NamedTuple

from msgspec import Struct

from securepf.studies.adversaries import Adversary
from securepf.studies.details import RunDetails

AXES = ("case", "areas", "protocol", "channel", "defence")

NameList = tuple[str, ...]  # in a row, joined by commas
Curve = tuple[tuple[int, float | None], ...]


class Setting(NamedTuple):
    """What was run. A comparison varies only the protocol and the channel."""

    # A label for each of AXES, as tables show it.
    protocol: str  # with any settings, as in "pa schedule=latest"
    channel: str  # likewise
    case: str
    areas: str
    defence: str
    # The facts in those labels.
    protocol_name: str
    channel_name: str
    area_count: int | None  # None unless the areas were given as a number

    @property
    def labels(self) -> dict[str, str]:
        return {axis: getattr(self, axis) for axis in AXES}

    @property
    def values(self) -> dict[str, str]:
        """The settings in its labels, by their names."""
        parts = (
            part.partition("=") for part in f"{self.protocol} {self.channel} {self.defence}".split()
        )
        return {name: value for name, sign, value in parts if sign}

    @property
    def numbers(self) -> dict[str, float]:
        """Those that are numbers."""
        found = {}
        for name, value in self.values.items():
            with suppress(ValueError):
                found[name] = float(value)
        return found

    @property
    def name(self) -> str:
        return ", ".join(label for label in self.labels.values() if label)


class RunResult(Struct, frozen=True, kw_only=True):
    """A run's accuracy and cost. All its adversaries share it."""

    mode: str | None = None
    insecure: bool | None = None
    converged: bool | None = None
    iterations: int | None = None
    rounds: int | None = None
    messages: int | None = None
    bytes: int | None = None
    seconds: float | None = None
    simulated_seconds: float | None = None
    error_vm_pu: float | None = None
    error_va_deg: float | None = None
    model_error_vm_pu: float | None = None
    model_error_va_deg: float | None = None
    error_learns: float | None = None
    cost_gap: float | None = None
    breach_mw: float | None = None
    secrets: NameList = ()  # their kinds
    fingerprint: str | None = None
    encryptions: int | None = None
    decryptions: int | None = None
    estimated: NameList = ()  # the fields above that were not measured
    convergence: Curve | None = None  # the largest residual at some iterations

    @property
    def modelled(self) -> bool:
        """Whether Paillier's arithmetic was done without encrypting."""
        return self.mode == "modelled"


class BusError(Struct, frozen=True):
    """How far the attack, the prior guess and the floor are from one bus's injection."""

    bus: int | str
    true_p_mw: float | None
    error_mw: float | None
    prior_error_mw: float | None
    floor_error_mw: float | None


class AttackResult(Struct, frozen=True, kw_only=True):
    """What the attacks achieved. `Finding` and `Score` define the fields."""

    coalition: NameList = ()  # the adversary's members in this run
    knows: NameList = ()
    threat: str | None = None
    attack: str | None = None
    attacked: bool | None = None  # whether any attack ran. None in results from before this.
    resolution: float | None = None
    exposed: int | None = None  # these three count buses
    recovered: int | None = None
    floor_exposed: int | None = None
    attack_limited: bool | None = None  # an attack was left out, or used only part of the view
    targets: int | None = None
    exposed_mw_share: float | None = None
    error_mw: float | None = None
    prior_error_mw: float | None = None
    floor_error_mw: float | None = None
    error_ratio: float | None = None
    floor_ratio: float | None = None
    p_value: float | None = None
    weighted_error: float | None = None
    prior_weighted_error: float | None = None
    floor_weighted_error: float | None = None
    exposed_buses: tuple[int | str, ...] | None = None
    own_buses: tuple[int | str, ...] | None = None
    buses: tuple[BusError, ...] | None = None
    timeline: Curve | None = None  # the error ratio if it stops watching at some rounds

    @property
    def scored(self) -> bool:
        return self.exposed is not None

    @property
    def ran(self) -> bool:
        """Whether its score is an attack's, and not just that of the prior guess."""
        return self.scored and self.attacked is not False

    @property
    def knowledge(self) -> str:
        """What the adversary knows beforehand, in the words of `threat`."""
        return (self.threat or "").partition(", knowing ")[2]


class LeakageResult(Struct, frozen=True, kw_only=True):
    """What the analysis found. `Leakage` defines the fields.

    To keep another key of `Leakage.to_dict()`, add a field of that name with a default. It is then
    filled, stored and published, and results that were stored without it get the default.
    """

    rank: int | None = None
    bits: float | None = None
    floor_bits: float | None = None
    lower_bound: bool | None = None
    recovery: float | None = None
    floor_recovery: float | None = None
    cut_short: bool | None = None
    verdict: str | None = None
    reason: str | None = None
    local_recovery: float | None = None
    codes: NameList = ()
    witness_kinds: NameList = ()  # the kinds of message on which the verdict rests


class NoiseResult(Struct, frozen=True, kw_only=True):
    """The estimate of epsilon for one run, at the worst bus."""

    epsilon: float | None = None
    epsilon_delta: float | None = None
    epsilon_unbounded: bool | None = None
    epsilon_lower_bound: bool | None = None  # part of the view was not analysed


class SeriesResult(Struct, frozen=True, kw_only=True):
    """Of a series of runs. `Series` defines the fields, some without "series_" before them."""

    runs: int | None = None
    series_recovery: float | None = None
    series_floor_recovery: float | None = None
    habit_recovery: float | None = None
    floor_habit_recovery: float | None = None
    series_epsilon: float | None = None
    series_verdict: str | None = None
    series_lower_bound: bool | None = None


class Result(Struct, frozen=True, kw_only=True):
    """One trial against one adversary."""

    setting: Setting
    draw: int | None
    adversary: Adversary | None = None  # None if the run gave nothing to attack
    run: RunResult = RunResult()
    attack: AttackResult = AttackResult()
    leakage: LeakageResult = LeakageResult()
    noise: NoiseResult = NoiseResult()
    series: SeriesResult = SeriesResult()
    failure: str | None = None  # of the run, or of the attack on it
    notes: str | None = None  # on the limits of the attack and the analysis
    broke: bool = False  # the run, its analysis or an attack raised an error. It is not stored.
    details: RunDetails | None = None  # only in a trial's first result, and only if asked for
