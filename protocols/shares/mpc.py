"""Exact AC power flow in which nobody learns more than their own voltage. It is this project's own.

Each bus splits its injection between two servers. On those shares they take a fixed number of
Newton steps, all with the public Jacobian J0 of a flat start:

    f = S - V conj(Y V)     where Vset^2 - |V|^2 takes the place of a PV bus's Q
    d = inv(J0) f
    V = V (1 + d)

They open only whether the last f is small. If it is, each bus gets the shares of its own voltage.
"""

import cmath
import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any

import numpy as np
from msgspec import Meta

import securepf.plugin as pf

from ._memory import check_memory
from ._model import SHARING, Model, pv_buses, units

_LONG_STEPS = 2  # the first ones, which may turn a voltage by a radian or more
_SQUARINGS = 3
_TEST_BITS = 16  # of the fraction, in the test for convergence. The rest is room for its squares.
_LARGEST = 2.0**8  # of an injection in its bus's unit, and of a voltage, for that room to suffice
_EXACT_BITS = 37  # of a voltage. Twins show any error of the last iterate that is larger.
_HOPELESS = 1e3  # p.u.


class MpcSettings(pf.Settings, frozen=True):
    iterations: Annotated[int, Meta(ge=1, le=10_000)] = 30
    # Not a `tolerance`, since it stops nothing. It bounds the root of the sum of squares.
    max_mismatch: pf.Mismatch = 1e-6


class BusInput(pf.Record, frozen=True):
    settings: MpcSettings
    s: complex
    unit: float  # in the public network


class PublicInput(pf.Record, frozen=True):
    settings: MpcSettings
    network: pf.Network  # the true one for a server, and the public one for the dealer


class Outcome(pf.Message, frozen=True):
    converged: bool


class BusResult(pf.Record, frozen=True):
    v: complex
    iterations: int


async def bus(me: BusInput, link: pf.Link) -> BusResult:
    """Learns whether the run converged, and if so its own voltage."""
    iterations = me.settings.iterations
    s = complex(*link.blurred([me.s.real, me.s.imag]))
    if not abs(s) < _LARGEST * me.unit:  # peers hear of an error, so it must not quote s
        raise pf.DivergenceError(
            f"the injection of {link.name} does not fit the shares: "
            f"it is over {_LARGEST:.0f} times what its branches can carry"
        )
    SHARING.send(link, s)
    if not (await link.receive(SHARING.servers[0], Outcome)).converged:
        raise pf.DivergenceError(f"no convergence after {iterations} iterations", iterations)
    (v,) = await SHARING.receive(link)
    if not abs(v) < _LARGEST:
        raise pf.DivergenceError(f"diverged: the voltage of {link.name} wrapped around", iterations)
    return BusResult(v, iterations)


async def server(me: PublicInput, link: pf.Link) -> None:
    """Learns whether the run converged, and if not, the size of the mismatch that is left."""
    here, model = pf.Server(SHARING, link), Model.of(me.network)
    buses = link.peers[:-2]
    s = await here.collect(buses) / model.unit
    setpoints = here.constant(me.network.vm[model.pv] ** 2)
    wanted = pf.Shared.joined([s.real[model.pvpq], s.imag[model.pq], setpoints])
    v = here.constant(model.start)
    for iteration in range(me.settings.iterations):
        d = model.inverse @ (wanted - await reached(model, v))
        v = await (v * (await exp(d) if iteration < _LONG_STEPS else 1 + d))
    left = await excess(
        here, (wanted - await reached(model, v)) * model.weights(me.settings.max_mismatch)
    )
    if here.first:
        link.broadcast(buses, Outcome(converged=not left))
    if left:
        raise pf.DivergenceError(failure(left, me.settings), me.settings.iterations)
    await here.hand_out(v, buses, _EXACT_BITS)


async def dealer(me: PublicInput, link: pf.Link) -> None:
    """Receives nothing."""
    await SHARING.deal(link, products(me.network, me.settings.iterations))


async def reached(model: Model, v: pf.Shared) -> pf.Shared:
    """Each equation's P, Q or |V|^2 at these voltages, in one round."""
    held = v[model.pv]
    both = await (pf.Shared.joined([v, held]) * pf.Shared.joined([model.y @ v, held]).conj())
    return pf.Shared.joined([both.real[model.pvpq], both.imag[model.pq], both.real[len(v) :]])


async def exp(d: pf.Shared) -> pf.Shared:
    """(1 + z + z^2 / 2)^8 with z = d / 8. Unlike 1 + d, it can turn a voltage far."""
    z = d / (1 << _SQUARINGS)
    power = 1 + await (z * (1 + z / 2))
    for _ in range(_SQUARINGS):
        power = await (power * power)
    return power


async def excess(here: pf.Server, f: pf.Shared) -> float:
    """Opens 0 if the mismatches, which are in tolerances, have a length under 1 / sqrt(2). Never
    opens 0 if it is over 1.

    Truncation rounds at random, so below 1 it gives a count of 0 or 1. Either makes the product 0.
    """
    f = f.rounded(_TEST_BITS)
    count = (2 * (await (f * f)).sum()).rounded(0)
    (opened,) = await here.open(await (count * (count - 1)))
    return float(opened)


def products(network: pf.Network, iterations: int) -> Iterator[pf.Product]:
    """Those that a server takes, in order."""
    step = pf.Product(len(network), complex=True)
    powers = pf.Product(len(network) + len(pv_buses(network)), complex=True)
    for iteration in range(iterations):
        yield powers
        yield from [step] * (1 + _SQUARINGS if iteration < _LONG_STEPS else 0)
        yield step
    yield from (powers, pf.Product(2 * len(network.pvpq)), pf.Product(1))


def failure(opened: float, settings: MpcSettings) -> str:
    mismatch = settings.max_mismatch * math.sqrt(math.sqrt(abs(opened)) / 2)
    if opened < 0 or not 0 < mismatch < _HOPELESS:
        return f"no convergence after {settings.iterations} iterations: the shares ran away"
    return (
        f"no convergence after {settings.iterations} iterations; a mismatch of about "
        f"{mismatch:.1g} p.u. is left. If the case has a solution, raise --set iterations"
    )


def plan(grid: pf.Grid, settings: MpcSettings) -> list[pf.Party]:
    """The servers need the true lines. Nobody else is given anything that depends on them."""
    check_memory(len(grid.network))
    network, servers = grid.public_network, SHARING.servers
    rows = zip(grid.sbus.tolist(), units(network).tolist(), strict=True)
    inputs = [BusInput(settings, s, unit) for s, unit in rows]
    buses = pf.bus_parties(grid, bus, inputs, servers, outputs=["voltages"])
    names = [party.name for party in buses]
    true, public = PublicInput(settings, grid.network), PublicInput(settings, network)
    return [
        *buses,
        pf.Party(servers[0], server, true, [*names, servers[1], SHARING.dealer]),
        pf.Party(servers[1], server, true, [*names, servers[0], SHARING.dealer]),
        pf.Party(SHARING.dealer, dealer, public, servers, offline=True),
    ]


def assemble(grid: pf.Grid, results: Mapping[str, Any]) -> pf.Solution:
    *buses, _, _, _ = results.values()
    vm, va = np.array([cmath.polar(result.v) for result in buses]).T
    return pf.ac_solution(grid.network, vm, va, buses[0].iterations)


def messages(grid: pf.Grid, settings: MpcSettings) -> float:
    """Five for each bus, and four for each product."""
    return 5 * len(grid.network) + 4 * len([*products(grid.network, settings.iterations)]) + 3


def seconds(grid: pf.Grid, settings: MpcSettings) -> float:
    """The inverse is a dense matrix."""
    n = len(grid.network)
    return (settings.iterations + 5) * (2e-3 + 7e-5 * n + 5e-8 * n**2)


MPC = pf.Protocol(
    name="mpc",
    summary="Exact AC on secret shares: two servers compute, and each bus learns only its voltage.",
    plan=plan,
    assemble=assemble,
    settings=MpcSettings,
    accepts=pf.Accepts(several_slacks=True, islands=True),
    failure_is_output=True,
    claims=pf.Claims(error_vm_pu=1e-6, private_from=("bus", "server", "dealer")),
    hints=pf.Hints(forecast=messages, seconds=seconds),
)
