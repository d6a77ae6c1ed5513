"""Fixed taps and on-load tap changers. A branch is named `4-7`, `dso:1/2-3`, or for a coupling
transformer by its root: `dso:1/1`, or `dso:1` if there is only one."""

import re
from dataclasses import replace

import numpy as np
from msgspec import structs

from securepf.errors import InputError
from securepf.grid import edit
from securepf.grid.model import Grid, TapChanger
from securepf.grid.names import in_feeder, label, number, owners


def with_tap(grid: Grid, name: str, ratio: float) -> Grid:
    """The tap is at the bus named first."""
    if not 1e-6 <= ratio <= 1e6:
        raise InputError(f"a tap ratio must be positive, from 1e-6 to 1e6; not {ratio}")
    grid, branch = _oriented(grid, name)
    return replace(grid, network=grid.network.retapped({branch: ratio}))


def with_tap_changer(
    grid: Grid,
    branch: str,
    bus: int | str | None,
    band: tuple[float, float],
    range: tuple[float, float],
    step: float,
) -> Grid:
    """Without `bus`, it watches the far end of its branch."""
    grid, k = _oriented(grid, branch)
    network, lines = grid.network, grid.network.branches
    source, target = network.buses[[lines.source[k], lines.target[k]]].tolist()
    watched = target if bus is None else number(bus)
    owner, its_owner = owners(np.array([source, watched]))
    if watched != target and (owner != its_owner or watched not in network.buses):
        raise InputError(f"bus: the operator of {branch} has no bus {label(watched)}")
    if any(changer.ends == (source, target) for changer in grid.tap_changers):
        raise InputError(f"{branch} has a tap changer already")
    changer = TapChanger((source, target), watched, band, range, step)
    return replace(grid, tap_changers=(*grid.tap_changers, changer))


def _oriented(grid: Grid, name: str) -> tuple[Grid, int]:
    """The named branch's position, turned round if need be so that its tap is at the first bus."""
    network, lines = grid.network, grid.network.branches
    source, target = network.buses[lines.source], network.buses[lines.target]
    if match := re.fullmatch(r"(dso:\d+/)?(\d+)-(\d+)", name):
        one, other = (number(f"{match[1] or ''}{bus}") for bus in match.groups()[1:])
        found = np.isin(source, (one, other)) & np.isin(target, (one, other))
    elif match := re.fullmatch(r"dso:(\d+)(?:/(\d+))?", name):
        found = (source >= 0) & (owners(target) == int(match[1]))
        one = None
        found &= True if match[2] is None else target == in_feeder(int(match[1]), int(match[2]))
    else:
        raise InputError(f"{name!r} is not a branch, such as 4-7, dso:1/2-3 or dso:1")
    if found.sum() != 1:
        raise InputError(f"{name} names {found.sum()} branches in service, not one")
    branch = int(found.argmax())
    if one is None or source[branch] == one:
        return grid, branch
    if lines.tap[branch] != 1 or lines.shift[branch]:
        raise InputError(f"{name} has a tap at its other end; name that end first")
    ends = np.where(found, [lines.target, lines.source], [lines.source, lines.target])
    return edit.with_branches(grid, structs.replace(lines, source=ends[0], target=ends[1])), branch
