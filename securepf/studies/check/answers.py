"""The properties of a protocol's answer: it is right, and only the physics decides it."""

import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from securepf.arrays import Floats
from securepf.audit.transcript import read_log
from securepf.audit.verify import verify
from securepf.channels import CHANNELS
from securepf.crypto.fixed_point import INTEGER_BITS, PaillierSettings, floats_in
from securepf.errors import LogError
from securepf.grid.model import Areas, Grid, Network
from securepf.parties.party import Claims, Protocol
from securepf.runs.run import Run
from securepf.solvers.dc import dc_flow
from securepf.solvers.dispatching import solve_optimal
from securepf.solvers.linear import linear_flow
from securepf.solvers.reference import Model, ac_flow
from securepf.solvers.solution import Solution, ac_solution
from securepf.studies.check.subject import (
    FaultError,
    Instance,
    NotApplicableError,
    NotConvergedError,
)

_JITTERS_MS = (10, 10, 3000)  # the last outlasts any usual time limit on a message
_FINE_FRACTION = 96  # bits, so that a channel's rounding plays no part


class Accuracy(NamedTuple):
    vm_pu: float
    va_deg: float


def ends(instance: Instance) -> None:
    if isinstance(instance.outcome, FaultError):
        raise instance.outcome


def converges(instance: Instance) -> None:
    if isinstance(instance.outcome, NotConvergedError):
        raise instance.outcome
    if isinstance(instance.outcome, FaultError):
        raise NotApplicableError


def agrees(instance: Instance) -> None:
    grid = instance.grid
    protocol = instance.subject.protocol
    found = instance.converged_run().solution
    if not protocol.is_power_flow:
        if gap := _gap_to_ideal(instance.converged_run(), protocol) or _price_gap(instance):
            raise FaultError(gap)
        return
    exact = _central(grid, protocol.model)
    if not exact.converged:
        raise NotApplicableError("the case has no central solution to compare with")
    claimed = Accuracy(protocol.claims.error_vm_pu, protocol.claims.error_va_deg)
    if gap := _gap(grid.network, found, exact, claimed):
        raise FaultError(f"against the central {protocol.model.upper()} solution, {gap}")


def _gap_to_ideal(run: Run, protocol: Protocol, times: float = 1) -> str | None:
    """For a protocol that is no power flow: its first error that is above `times` its claim."""
    claims = protocol.claims
    if not protocol.assemble:
        errors = {
            "what a party returns differs from what it `learns` by": (
                run.error_learns,
                claims.error_learns,
                "",
            )
        }
    else:
        traded = np.abs(run.solution.dispatch.generator_p_mw).sum() if run.solution.dispatch else 0
        errors = {
            "it breaks a limit, or the balance of power, by": (
                run.breach_mw,
                claims.breach * traded,
                " MW",
            ),
            "its cost differs from the least by a share of": (run.cost_gap, claims.cost_gap, ""),
        }
    for what, (error, allowed, unit) in errors.items():
        if not error <= times * allowed:
            return f"{what} {error:.3g}{unit}, and may be off by only {times * allowed:.2g}"
    return None


def _price_gap(instance: Instance) -> str | None:
    protocol, found = instance.subject.protocol, instance.converged_run().solution
    if not found.dispatch or not (right := solve_optimal(instance.grid, protocol.problem).dispatch):
        return None
    errors = np.abs(found.dispatch.price - right.price)
    k, allowed = errors.argmax(), protocol.claims.error_price * np.abs(right.price).max()
    if errors[k] <= allowed:
        return None
    return (
        f"the price at bus {found.buses[k]} is {found.dispatch.price[k]:.7g} $/MWh instead of "
        f"{right.price[k]:.7g}, and may be off by only {allowed:.2g}"
    )


def _central(grid: Grid, model: Model) -> Solution:
    if model == "dc":
        return dc_flow(grid.network, grid.sbus.real)
    if model == "lacpf":
        return linear_flow(grid.network, grid.sbus)
    start = grid.start_vm, grid.start_va
    return ac_solution(grid.network, *ac_flow(grid.network, grid.sbus, start))


def renumbering(instance: Instance) -> None:
    """The rows keep their order. The new numbers have gaps, and rise where the old ones fell."""
    grid = instance.grid
    old = grid.network.buses
    numbers = 3 * (old.max() - old) + 11
    new = dict(zip(old.tolist(), numbers.tolist(), strict=True))
    areas = Areas({new[bus]: area for bus, area in grid.areas.of_bus.items()})
    other = replace(grid, network=structs.replace(grid.network, buses=numbers), areas=areas)
    shown = ", ".join(map(str, numbers[:8]))
    if len(numbers) > 8:
        shown += ", ..."
    _unchanged(instance, f"with the buses numbered {shown}", lambda: instance.subject.run(other))


def base_mva(instance: Instance) -> None:
    """A smaller base, on which a tolerance in p.u. is tighter and so costs no accuracy."""
    grid = instance.grid
    network = grid.network
    lines = network.branches
    branches = structs.replace(lines, r=lines.r / 10, x=lines.x / 10, b=lines.b * 10)
    branches = structs.replace(branches, rating=lines.limits() * 10)
    units = grid.generators
    generators = structs.replace(
        units, p_min=units.p_min * 10, p_max=units.p_max * 10, c2=units.c2 / 100, c1=units.c1 / 10
    )
    base = network.base_mva / 10
    rebased = structs.replace(network, base_mva=base, shunt=network.shunt * 10, branches=branches)
    powers = {k: getattr(grid, k) * 10 for k in ("generation", "load", "q_min", "q_max")}
    other = replace(grid, network=rebased, generators=generators, **powers)
    _unchanged(instance, f"on a base of {base:g} MVA", lambda: instance.subject.run(other), 10)


def channels(instance: Instance) -> None:
    for name, settings in _suitable(instance):

        def run(name: str = name, settings: dict[str, int] = settings) -> Run:
            return _verified(instance.subject.run(instance.grid, name, None, **settings))

        _unchanged(instance, f"over the channel {name}", run)


def _suitable(instance: Instance) -> Iterator[tuple[str, dict[str, int]]]:
    protocol = instance.subject.protocol
    for name, channel in CHANNELS.items():
        if not channel.encrypted or (channel.with_helpers and not protocol.accepts.sums):
            continue
        if not issubclass(channel.settings, PaillierSettings):
            yield name, {}
        elif not _fits_fixed_point(instance.converged_run()):
            instance.notes.append(f"{name} was not tried where a number was too large for it")
        elif issubclass(protocol.settings, PaillierSettings):
            yield name, {}  # the protocol shares the setting, and may not have room for more bits
        else:
            yield name, {"fraction_bits": _FINE_FRACTION}


def _fits_fixed_point(run: Run) -> bool:
    """Whether every number sent fits, with a margin, since random ones differ in the next run."""
    numbers = (x for message in read_log(run) for x in floats_in(message.fields))
    return all(abs(x) < 2 ** (INTEGER_BITS - 8) for x in numbers)


def delays(instance: Instance) -> None:
    source = random.Random(instance.subject.seed)  # noqa: S311
    for jitter in _JITTERS_MS:
        faults = {"jitter_ms": jitter, "fault_seed": source.randrange(1000)}

        def run(faults: dict[str, int] = faults) -> Run:
            return instance.subject.run(instance.grid, "plain", None, **faults)

        _unchanged(instance, "with " + " ".join(f"--set {k}={v}" for k, v in faults.items()), run)


def logs(instance: Instance) -> None:
    _verified(instance.converged_run())


def _verified(run: Run) -> Run:
    try:
        found = verify(run, run.fingerprint)
    except LogError as error:
        raise FaultError(f"the logs do not verify: {error}") from error
    if not found.complete or found.messages != run.messages:
        raise FaultError(f"the logs hold {found.messages} of the run's {run.messages} messages")
    return run


def _unchanged(instance: Instance, change: str, run: Callable[[], Run], scale: float = 1) -> None:
    """Raise FaultError unless `run` gives the same answer as the plain run.

    Each answer may be as far from the truth as the protocol claims, so two may be twice that
    apart. That excuses only a protocol that iterates, or whose answer is random. The change
    makes powers in p.u. `scale` times as large.
    """
    network = instance.grid.network
    first = instance.converged_run().solution
    try:
        changed = run()
    except (FaultError, NotConvergedError) as error:
        raise type(error)(f"{change}, {error}") from error
    claims = instance.subject.protocol.claims
    if not (protocol := instance.subject.protocol).is_power_flow:
        times = 2 if protocol.assemble else 2 * scale  # only `learns` has the grid's units
        was_right = not _gap_to_ideal(instance.converged_run(), protocol)
        if was_right and (gap := _gap_to_ideal(changed, protocol, times)):
            raise FaultError(f"{change}, {gap}")
        return
    second = changed.solution
    usual = Claims()
    loose = Accuracy(2 * claims.error_vm_pu, 2 * claims.error_va_deg)
    tight = Accuracy(*map(min, loose, (2 * usual.error_vm_pu, 2 * usual.error_va_deg)))
    gap = _gap(network, second, first, tight)
    if gap and loose != tight and (_iterates(instance) or _is_random(instance)):
        gap = _gap(network, second, first, loose)
    if gap:
        raise FaultError(f"{change}, {gap}")


def _iterates(instance: Instance) -> bool:
    protocol = instance.subject.protocol
    stops = protocol.has_setting(protocol.setting_names.tolerance)
    return instance.converged_run().solution.iterations > 1 or stops


def _is_random(instance: Instance) -> bool:
    first = instance.converged_run().solution
    for _ in range(instance.subject.repeats):
        with suppress(NotConvergedError):
            again = instance.subject.run(instance.grid).solution
            if not np.array_equal([again.vm_pu, again.va_deg], [first.vm_pu, first.va_deg], True):
                return True
    return False


def _gap(network: Network, found: Solution, right: Solution, accuracy: Accuracy) -> str | None:
    """The first quantity that is further from `right` than `accuracy` allows, in words."""
    lines = network.branches
    # What voltages that are so far off at both ends of a branch can do to its flow, with a margin.
    off = accuracy.vm_pu + np.radians(accuracy.va_deg)
    in_flows = 4 * off * network.base_mva / np.hypot(lines.r, lines.x)
    in_buses = abs(network.graph.incidence()) @ in_flows + off * network.base_mva
    quantities: list[tuple[str, str, str, float | Floats]] = [
        ("va_deg", "the angle at bus", "degrees", accuracy.va_deg),
        ("vm_pu", "the voltage at bus", "p.u.", accuracy.vm_pu),
        ("p_from_mw", "the flow into branch", "MW", in_flows),
        ("q_from_mvar", "the flow into branch", "Mvar", in_flows),
        ("p_mw", "the injection at bus", "MW", in_buses),
        ("q_mvar", "the injection at bus", "Mvar", in_buses),
    ]
    for name, what, unit, allowed in quantities:
        ours = np.asarray(getattr(found, name))
        theirs = getattr(right, name)
        if ours.shape != theirs.shape:
            return f"{name} has the shape {ours.shape}, and not {theirs.shape}"
        error = (ours - theirs + 180) % 360 - 180 if name == "va_deg" else ours - theirs
        excess = np.where(np.isnan(theirs), 0, np.nan_to_num(np.abs(error) / allowed, nan=np.inf))
        if excess.max(initial=0) > 1:
            k = int(excess.argmax())
            label = (lines.row if "branch" in what else network.buses)[k]
            limit = np.broadcast_to(allowed, theirs.shape)[k]
            return (
                f"{what} {label} is {ours[k]:.7g} {unit} instead of {theirs[k]:.7g}, "
                f"and may be off by only {limit:.2g}"
            )
    return None
