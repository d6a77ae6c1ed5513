"""What makes a bus's program into a protocol: dealing the grid out, and gathering."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from msgspec import structs

import securepf.plugin as pf

from ._records import BusInput, BusResult, BusSettings, Line
from ._scheme import Scheme

if TYPE_CHECKING:
    from ._compiled import Trace


def bus_protocol(
    name: str,
    summary: str,
    choose: Callable[[Any], tuple[pf.Program, Scheme]],
    per_link: int = 1,
    model: Literal["ac", "lacpf"] = "ac",
    **more: Any,
) -> pf.Protocol:
    """`choose` gives the program for some settings, and the scheme that it follows. In an
    iteration, each link carries about `per_link` messages each way."""

    def plan(grid: pf.Grid, settings: BusSettings) -> list[pf.Party]:
        return parties(grid, settings, choose(settings)[0], model)

    def run(job: pf.Job, settings: BusSettings) -> dict[str, BusResult]:
        from ._compiled import run  # numba is slow to import

        return run(job, choose(settings)[1])

    def trace(grid: pf.Grid, settings: BusSettings) -> "Trace":
        from ._compiled import Trace

        return Trace(grid.network, plan(grid, settings), choose(settings)[1])

    hints = pf.Hints(
        forecast=partial(forecast, per_link=per_link),
        patience=patience,
        compiled=pf.Compiled(plan, run, trace),
    )
    usual: dict[str, Any] = {
        "assemble": assemble,
        "settings": BusSettings,
        "hints": hints,
        "model": model,
    }
    accepts = pf.Accepts(events=True, sums=True, several_slacks=True, islands=True)
    return pf.Protocol(name=name, summary=summary, plan=plan, accepts=accepts, **usual | more)


class _Turned(pf.Network, frozen=True, eq=False, kw_only=True):
    """The true lines, with the public angles at no load.

    The true angles depend on every line of a mesh, and the linearised model's Y_ii is rounded
    with them. So they would put a trace of others' lines into a bus's input.
    """

    public_turns: pf.Floats

    def turns(self) -> pf.Floats:
        return self.public_turns


def parties(
    grid: pf.Grid, settings: BusSettings, program: pf.Program, model: str = "ac"
) -> list[pf.Party]:
    network = grid.network
    sbus = grid.sbus.tolist()
    hosts = _hosts(grid.network, settings.hosted)
    numbers = network.buses.tolist()
    rows = list[dict[int, complex]]()
    turned = _Turned(**structs.asdict(network), public_turns=grid.public_network.turns())
    y, turns = pf.ybus(turned, model), turned.turns().tolist()
    for start, end in zip(y.indptr[:-1], y.indptr[1:], strict=True):
        rows.append(
            dict(zip(y.indices[start:end].tolist(), y.data[start:end].tolist(), strict=True))
        )
    dealt = []
    for i, (number, row) in enumerate(zip(numbers, rows, strict=True)):
        me = BusInput(
            number=number,
            rank=i,
            kind=int(network.kinds[i]),
            s=sbus[i],
            vm=float(network.vm[i]),
            va=float(network.va[i]),
            own=row[i],
            lines=tuple(
                Line(f"bus:{numbers[j]}", row[j], rows[j][i], turns[i] - turns[j])
                for j in sorted(row)
                if j != i
            ),
            tolerance=settings.tolerance,
            max_iterations=settings.max_iterations,
            summed=settings.summed,
            asynchronous=settings.asynchronous,
            turn=turns[i],
        )
        peers = [line.to for line in me.lines]
        outputs = pf.Outputs((number,), (number,))
        host, name = hosts.get(number), f"bus:{number}"
        dealt.append(
            pf.Party(name, program, me, peers, [number], outputs, host, sums=settings.summed)
        )
    return dealt


def _hosts(network: pf.Network, pairs: tuple[str, ...]) -> dict[int, str]:
    hosts: dict[int, int] = {}
    for pair in pairs:
        guest, _, host = pair.partition(":")
        if not (guest.isdecimal() and host.isdecimal()):
            raise pf.InputError(f"setting hosted takes BUS:HOST pairs such as 8:7, not {pair!r}")
        if hosts.setdefault(int(guest), int(host)) != int(host):
            raise pf.InputError(f"setting hosted gives bus {guest} two hosts")
    for guest_bus, host_bus in hosts.items():
        if guest_bus not in network.buses or host_bus not in network.buses:
            raise pf.InputError(
                f"setting hosted: {guest_bus}:{host_bus} names a bus that does not exist"
            )
    return {guest: f"bus:{host}" for guest, host in hosts.items()}


def assemble(
    grid: pf.Grid,
    results: Mapping[str, BusResult],
    solution: Callable[..., pf.Solution] = pf.ac_solution,
) -> pf.Solution:
    buses, failure = list(results.values()), None
    iterations = max(bus.iterations for bus in buses)
    if not all(bus.converged for bus in buses):
        worst = int(np.argmax([bus.residual for bus in buses]))
        failure = (
            f"no convergence in {iterations} iterations; the worst bus is "
            f"{grid.network.buses[worst]}, still off by {buses[worst].residual:.3g} p.u."
        )
    vm, va = np.array([(bus.vm, bus.va) for bus in buses]).T
    return solution(grid.network, vm, va, iterations, failure)


def forecast(grid: pf.Grid, settings: BusSettings, per_link: int) -> float:
    """Messages, if each link carries `per_link` each way for each predicted iteration."""
    iterations = min(settings.max_iterations, _predicted(grid, settings.tolerance))
    per_link *= 2 if settings.summed else 1
    return iterations * 2 * (per_link * len(grid.network.branches) + len(grid.network))


def patience(grid: pf.Grid, settings: BusSettings) -> int:
    """Twice the prediction, rounded up to a power of two so that it says little of the loads."""
    return 1 << (2 * _predicted(grid, settings.tolerance)).bit_length()


@lru_cache(maxsize=1)
def _predicted(grid: pf.Grid, tolerance: float) -> int:
    """On the public network, since all buses are told a patience. A run that cannot converge soon
    ends, and is put down as one iteration a bus."""
    public = replace(grid, network=grid.public_network, nominal_network=None)
    with suppress(pf.RunError):
        if iterations := pf.convergence(public, min(max(tolerance, 1e-300), 0.5)).iterations:
            return iterations
    return len(grid.network)
