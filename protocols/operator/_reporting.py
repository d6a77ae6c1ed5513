"""Buses that report their injections to an operator, and are told their voltages."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

import securepf.plugin as pf

OPERATOR = "operator"


class Injection(pf.Message, frozen=True):
    s: complex  # what is not specified for this kind of bus is zero


class BusState(pf.Message, frozen=True):
    vm: float
    va: float


class BusInput(pf.Record, frozen=True):
    s: complex


class OperatorInput(pf.Record, frozen=True):
    network: pf.Network


class OperatorResult(pf.Record, frozen=True):
    iterations: int


async def bus(me: BusInput, link: pf.Link) -> BusState:
    """Learns its own voltage. Reveals its injection."""
    link.send(OPERATOR, Injection(me.s))
    return await link.receive(OPERATOR, BusState)


async def serve(link: pf.Link, solve: Callable[[pf.Complexes], pf.State]) -> OperatorResult:
    """The operator's peers are the buses, in the network's order."""
    sbus = np.array([(await link.receive(peer, Injection)).s for peer in link.peers])
    vm, va, iterations, failure = solve(sbus)
    if failure:
        raise pf.DivergenceError(failure, iterations)
    for peer, *state in zip(link.peers, vm.tolist(), va.tolist(), strict=True):
        link.send(peer, BusState(*state))
    return OperatorResult(iterations)


def parties(grid: pf.Grid, operator: pf.Program) -> list[pf.Party]:
    numbers = tuple(grid.network.buses.tolist())
    inputs = map(BusInput, grid.sbus.tolist())
    buses = pf.bus_parties(grid, bus, inputs, [OPERATOR], outputs=["voltages"])
    names = [party.name for party in buses]
    everything = pf.Outputs(numbers, numbers)
    return [
        *buses,
        pf.Party(OPERATOR, operator, OperatorInput(grid.network), names, [], everything),
    ]


def gathered(results: Mapping[str, Any]) -> pf.State:
    *buses, solved = results.values()
    vm, va = np.array([(state.vm, state.va) for state in buses]).T
    return pf.State(vm, va, solved.iterations, None)
