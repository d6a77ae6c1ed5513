"""A protocol's code under limits that suit the protocol and the grid."""

from collections.abc import Mapping, Sequence
from typing import Any

from securepf.errors import RunError
from securepf.grid.model import Grid
from securepf.parties.guard import guarded
from securepf.parties.limits import Limits
from securepf.parties.party import Party, Protocol
from securepf.solvers.solution import Solution


def limits_of(
    protocol: Protocol, grid: Grid, settings: Any, snapshots: int, seconds: float = 0
) -> Limits:
    """For its parties. `seconds` is what a channel is forecast to add."""
    hints, buses = protocol.hints, len(grid.network) * snapshots
    with guarded(f"the hints of {protocol.name}", Limits.of(buses)):
        seconds += hints.seconds(grid, settings)
        messages = hints.forecast(grid, settings) if hints.forecast else 0
    iterations = getattr(settings, protocol.setting_names.max_iterations, None)
    if not isinstance(iterations, int):
        iterations = 0
    return Limits.of(buses, float(seconds), float(messages), iterations)


def planned(protocol: Protocol, grid: Grid, settings: Any) -> Sequence[Party]:
    with guarded(f"the plan of {protocol.name}", _of_one_call(grid)):
        return list(protocol.plan(grid, settings))


def assembled(protocol: Protocol, grid: Grid, results: Mapping[str, Any]) -> Solution:
    if protocol.assemble is None:
        raise RunError(f"the protocol {protocol.name} has no assemble")
    with guarded(f"the assemble of {protocol.name}", _of_one_call(grid)):
        return protocol.assemble(grid, results)


def _of_one_call(grid: Grid) -> Limits:
    return Limits.of(len(grid.network) * (1 + len(grid.later)))
