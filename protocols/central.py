"""The baseline that hides nothing: every bus tells an operator its injection."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from securepf.plugin import (
    DivergenceError,
    Grid,
    Link,
    Message,
    Network,
    Outputs,
    Party,
    Protocol,
    Record,
    Settings,
    Solution,
    ac_solution,
    ybus,
)
from securepf.solvers.reference import newton_from_scratch

OPERATOR = "operator"


class Injection(Message, frozen=True):
    s: complex  # what is not specified for this kind of bus is zero


class BusState(Message, frozen=True):
    vm: float
    va: float
    s: complex


class BusInput(Record, frozen=True):
    s: complex


class OperatorInput(Record, frozen=True):
    network: Network


async def bus(me: BusInput, link: Link) -> BusState:
    """Learns its own voltage and injection. Reveals its injection."""
    link.send(OPERATOR, Injection(me.s))
    return await link.receive(OPERATOR, BusState)


class OperatorResult(Record, frozen=True):
    iterations: int


async def operator(me: OperatorInput, link: Link) -> OperatorResult:
    """Learns everything. Its peers are the buses, in the network's order."""
    sbus = np.array([(await link.receive(peer, Injection)).s for peer in link.peers])
    vm, va, iterations, failure = newton_from_scratch(me.network, sbus)
    if failure:
        raise DivergenceError(failure, iterations)
    v = vm * np.exp(1j * va)
    solved = v * (ybus(me.network) @ v).conj()
    for peer, *state in zip(link.peers, vm, va, solved, strict=True):
        link.send(peer, BusState(*state))
    return OperatorResult(iterations)


def plan(grid: Grid, settings: Settings) -> list[Party]:
    numbers = tuple(grid.network.buses.tolist())
    buses = [
        Party(f"bus:{n}", bus, BusInput(s), [OPERATOR], [n], Outputs((n,), (n,)))
        for n, s in zip(numbers, grid.sbus.tolist(), strict=True)
    ]
    names, everything = [party.name for party in buses], Outputs(numbers, numbers)
    return [*buses, Party(OPERATOR, operator, OperatorInput(grid.network), names, [], everything)]


def assemble(grid: Grid, results: Mapping[str, Any]) -> Solution:
    *buses, solved = results.values()
    vm, va = np.array([(state.vm, state.va) for state in buses]).T
    return ac_solution(grid.network, vm, va, solved.iterations)


CENTRAL = Protocol(
    name="central",
    summary="Every bus sends its injection to an operator, who solves by Newton's method.",
    plan=plan,
    assemble=assemble,
)
