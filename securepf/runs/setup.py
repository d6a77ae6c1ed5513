"""Everything that decides a run, checked before anything is written."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from msgspec import structs

from securepf import cost, registry
from securepf.arrays import Complexes, Floats, stacked
from securepf.audit.manifest import Expectation, Truth
from securepf.audit.threat import parse_links, split
from securepf.channels import find_channel
from securepf.channels.base import Channel
from securepf.channels.defences import Defences
from securepf.crypto.fixed_point import PaillierSettings
from securepf.errors import InputError, unknown
from securepf.files.areas import choose_areas
from securepf.files.cases import Case, load_case
from securepf.files.events import Stage, stages
from securepf.files.profiles import load_profiles
from securepf.grid.model import PQ, Grid, Merged, Profiles, specified
from securepf.grid.size import size_of, tolerance_scale
from securepf.parties.limits import Limits
from securepf.parties.party import Party, Protocol
from securepf.parties.settings import parse, scaled_defaults
from securepf.problems import problem_of
from securepf.problems.problem import Problem, Public
from securepf.problems.secrets import INJECTION, check_kinds, public_part
from securepf.runs import draws
from securepf.runs.limits import limits_of, planned
from securepf.runs.options import (
    Options,
    check_areas,
    check_engine,
    check_grid,
    check_network,
    check_options,
    is_asynchronous,
)
from securepf.runs.roster import as_run, check_parties, with_events
from securepf.solvers.controls import regulated
from securepf.solvers.dispatching import posed, solve_optimal
from securepf.solvers.newton import solve_newton
from securepf.solvers.optimal import POWER_FLOW, InfeasibleError, ProblemName
from securepf.solvers.reference import Model, Reference, reference
from securepf.solvers.solution import Solution
from securepf.transports.faults import Faults

_HARMLESS = 1e-12  # rounding that cannot keep a run from its tolerance


@dataclass(frozen=True, eq=False, kw_only=True)
class Setup:
    protocol: Protocol
    options: Options
    settings: Any
    channel: Channel
    channel_settings: Any
    defences: Defences
    faults: Faults
    nominal: Grid
    problem: Problem
    expectation: Expectation | None
    grid: Grid  # with the secrets of this run, after any events
    earlier: Sequence[Grid]  # before each of them
    used: Grid  # with the noise that parties add to those
    parties: Sequence[Party]

    @property
    def paillier(self) -> PaillierSettings | None:
        return _paillier(self.settings, self.channel_settings)

    @property
    def precision(self) -> float:
        return self.paillier.precision() if self.paillier else 0.0

    @property
    def distorted(self) -> bool:
        """Whether noise or rounding may keep the run from its tolerance."""
        return max(self.defences.blur, self.precision) > _HARMLESS

    @property
    def size(self) -> float:
        return self.problem.public.size

    @property
    def mode(self) -> str:
        return self.paillier.mode if self.paillier else "real"

    @property
    def unrepeatable(self) -> str | None:
        reasons = {
            "the secrets changed during the run": self.options.events is not None,
            "it was asynchronous": is_asynchronous(self.protocol, self.settings),
            "the taps moved during the run": self.grid.tap_changers,
            "an OpenDSS feeder is not in the run folder": self.grid.opaque,
        }
        return next((reason for reason, holds in reasons.items() if holds), None)

    @cached_property
    def newton(self) -> Reference:
        return _exact(self.grid, "ac")

    @cached_property
    def exact(self) -> Reference:
        """The power flow under the protocol's own model."""
        model = self.protocol.model
        return self.newton if model == "ac" else _exact(self.grid, model)

    @cached_property
    def optimal(self) -> Solution:
        """Unless its problem is a power flow."""
        return solve_optimal(self.grid, self.protocol.problem)

    @cached_property
    def truth(self) -> Truth:
        """The secrets, and their exact state under the protocol's own model."""
        model, name, draw = self.protocol.model, self.grid.name, self.options.draw
        if self.protocol.problem != POWER_FLOW:
            injected = self.optimal.p_mw / self.grid.network.base_mva
            clean = reference(self.grid.network, model, injected + 1j * self.grid.sbus.imag)
        else:
            clean = self.exact
        noisy = replace(self.used, start_vm=self.grid.start_vm, start_va=self.grid.start_va)
        vm, va, used = _exact(noisy, model) if self.defences.epsilon else clean
        return Truth(
            salt=os.urandom(32),
            case=name,
            draw=draw,
            injections=clean.injections,
            used=used,
            vm=vm,
            va=va,
            earlier=tuple(map(_secrets_of, self.earlier)),
            point=self.problem.split(self.used),
        )

    @cached_property
    def forecast(self) -> float:
        """Roughly how many messages the run will take."""
        if self.protocol.hints.forecast:
            return self.protocol.hints.forecast(self.nominal, self.settings)
        return 2 * sum(len(party.peers) for party in self.parties)

    @property
    def key_pairs(self) -> int:
        """How many Paillier keys the channel needs."""
        if not isinstance(self.channel_settings, PaillierSettings):
            return 0
        return sum(party.sums or not self.channel.with_helpers for party in self.parties)

    @property
    def _key_bits(self) -> int:
        return self.channel_settings.key_bits if self.key_pairs and self.mode == "real" else 0

    @cached_property
    def limits(self) -> Limits:
        """Much of a run's encryption may fall in one turn."""
        sealing = cost.of_run(0, self.forecast, 0, self._key_bits) if self._key_bits else 0
        return limits_of(
            self.protocol, self.nominal, self.settings, self.options.snapshots, sealing
        )

    def seconds(self) -> float:
        """Roughly how long the message engine will take."""
        sending = cost.of_run(len(self.parties), self.forecast, self.key_pairs, self._key_bits)
        return sending + self.protocol.hints.seconds(self.nominal, self.settings)


def _paillier(*settings: Any) -> PaillierSettings | None:
    return next((found for found in settings if isinstance(found, PaillierSettings)), None)


def _secrets_of(grid: Grid) -> Floats:
    injections = stacked(grid.sbus)
    return np.where(specified(grid.network.kinds) & (injections != 0), injections, np.nan)


def _exact(grid: Grid, model: Model) -> Reference:
    if grid.tap_changers and not grid.opaque:
        ended = zip(
            grid.tap_changers, regulated(solve_newton, grid).details.get("taps", []), strict=False
        )
        ratios = {changer.branch(grid.network): tap["ratio"] for changer, tap in ended}
        grid = replace(grid, network=grid.network.retapped(ratios))
    state = reference(grid.network, model, grid.sbus, (grid.start_vm, grid.start_va))
    if grid.opaque:
        injections = np.where(specified(grid.network.kinds), state.injections, np.nan)
        return Reference(state.vm * np.nan, state.va * np.nan, injections)
    return state


def prepare(protocol: str | Protocol, case: Case, options: Options) -> Setup:
    chosen = registry.find(Protocol, protocol)
    channel = find_channel(options.channel)
    check_options(chosen, options)
    check_grid(chosen, nominal := load_case(case))
    nominal = posed(nominal, chosen.problem)
    if chosen.accepts.areas:
        nominal = replace(nominal, areas=choose_areas(nominal, options.areas))
        check_areas(chosen, nominal.areas)
    defences = _defences(options)
    public = _public(chosen, nominal, options, defences)
    grid, expectation = _drawn(nominal, public, options)
    if chosen.problem != POWER_FLOW:
        _check_feasible(grid, chosen.problem, options.draw)
    staged: list[Stage] = [(0, grid)] if options.events is None else stages(grid, options.events)
    noisy = with_noise([then for _, then in staged], defences, options.seed)
    if defences.epsilon and options.draw is None:
        # The case's own injections are then the secrets, so all that is public follows the noisy.
        known = noisy[0]
        public = _public(chosen, known, options, defences)
    else:
        known = nominal
    settings, channel_settings, faults = _settings(chosen, channel, known, options)
    check_engine(chosen, channel, settings, defences.blur, options)
    check_network(chosen, settings, faults, options)
    if options.events is not None:
        nominal = stages(nominal, options.events)[-1][1]
        public = _public(chosen, nominal, options, defences)
        expectation = draws.around(nominal, public, options.spread) if expectation else None
    plans = [
        (when, planned(chosen, then, settings))
        for (when, _), then in zip(staged, noisy, strict=True)
    ]
    parties = as_run(with_events(plans), chosen, channel, options.probe)
    check_parties(chosen, parties, noisy[-1])
    if faults.crash not in (None, *(party.name for party in parties)):
        raise unknown("party", str(faults.crash), (party.name for party in parties))
    if options.record_links is not None:
        parse_links(parties, options.record_links)
    return Setup(
        protocol=chosen,
        options=options,
        settings=settings,
        channel=channel,
        channel_settings=channel_settings,
        defences=defences,
        faults=faults,
        nominal=nominal,
        problem=problem_of(public),
        expectation=expectation,
        grid=staged[-1][1],
        earlier=[then for _, then in staged[:-1]],
        used=noisy[-1],
        parties=parties,
    )


def _defences(options: Options) -> Defences:
    given = {k: v for k, v in options.settings.items() if k in Defences.__struct_fields__}
    defences: Defences = parse(given, Defences)[0]
    return defences


def _check_feasible(grid: Grid, problem: ProblemName, draw: int | None) -> None:
    try:
        solve_optimal(grid, problem)
    except InfeasibleError as error:
        if draw is None:
            raise
        advice = "lower --spread, or take another --draw"
        raise InfeasibleError(f"in draw {draw}, {error}; {advice}") from error


def _settings(protocol: Protocol, channel: Channel, grid: Grid, options: Options) -> list[Any]:
    names = protocol.setting_names
    defaults = scaled_defaults(protocol.settings, tolerance_scale(grid.network, grid.sbus))
    must_sum = channel.sums and protocol.has_setting(names.summed)
    if must_sum:
        defaults[names.summed] = True
    own, carried, defences, faults = parse(
        {**defaults, **options.settings}, protocol.settings, channel.settings, Defences, Faults
    )
    if must_sum and not getattr(own, names.summed):
        raise InputError(f"the channel {channel.name} needs the setting {names.summed}=True")
    rounding = paillier.precision() if (paillier := _paillier(own, carried)) else 0
    distorted = max(defences.blur, rounding) > _HARMLESS
    if distorted and protocol.hints.patience and names.max_iterations not in options.settings:
        own = structs.replace(own, **{names.max_iterations: protocol.hints.patience(grid, own)})
    return [own, carried, faults]


def _public(protocol: Protocol, nominal: Grid, options: Options, defences: Defences) -> Public:
    kinds = tuple(split(protocol.secrets if options.secrets is None else options.secrets))
    check_kinds(kinds, nominal, protocol.problem)
    if options.events is not None and kinds != (INJECTION,):
        raise InputError("a run with events can have no other secrets than injection")
    if defences.epsilon and INJECTION not in kinds:
        raise InputError("epsilon adds noise to the injections, so injection must be a secret")
    is_flow = protocol.problem == POWER_FLOW
    public = Public(
        network=nominal.network,
        model=protocol.model,
        problem=protocol.problem,
        size=size_of(nominal.network, nominal.sbus if is_flow else nominal.load),
        secrets=kinds,
        snapshots=options.snapshots,
        areas=nominal.areas if protocol.accepts.areas else None,
        operators=tuple(structs.replace(o, dss=None, nominal_draw=()) for o in nominal.operators),
    )
    return public_part(nominal, public)


def _drawn(nominal: Grid, public: Public, options: Options) -> tuple[Grid, Expectation | None]:
    if options.draw is None:
        return nominal, None
    profiles = options.profiles
    if profiles is not None and not isinstance(profiles, Profiles):
        profiles = load_profiles(profiles, nominal)
    model = draws.Model(options.spread, options.factors, profiles)
    return draws.drawn(nominal, options.draw, public, model)


def with_noise(grids: list[Grid], defences: Defences, seed: int | None) -> list[Grid]:
    """A party keeps its noise through events. Each further snapshot gets its own."""
    if not (deviation := defences.input_noise_mw / grids[0].network.base_mva):
        return grids
    if len(grids) > 1:
        raise InputError("noise on injections is added once, so it cannot cover events")
    first, *later = (
        _only_noisy(grid, draws.input_noise(grid, deviation, seed, str(k)))
        for k, grid in enumerate((grids[0], *grids[0].later))
    )
    return [replace(first, later=tuple(later))]


def _only_noisy(grid: Grid, noise: Complexes) -> Grid:
    """With the noisy net injections, and nothing else that follows the true ones: not the load
    apart from the generation, nor the file's voltages, which usually solve the case."""
    network = grid.public_network
    net, is_load = replace(grid, generation=grid.generation + noise).sbus, network.kinds == PQ
    return replace(
        grid,
        generation=np.where(is_load, 0, net),
        load=np.where(is_load, -net, 0),
        start_vm=network.vm,
        start_va=network.flat_angles(),
        units=(),
        merged={bus: Merged(part.into, 0, 0) for bus, part in grid.merged.items()},
        operators=tuple(structs.replace(one, nominal_draw=()) for one in grid.operators),
        warnings=(),
        load_notes={},
    )
