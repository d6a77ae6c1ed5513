"""Why a run among areas failed on a case that has a solution, and what to try."""

import numpy as np

import securepf.plugin as pf

from ._partition import AreaSettings, Partition


def advice(grid: pf.Grid, settings: AreaSettings, remedies: str) -> str:
    """The `remedies` are the protocol's own, for when the start is not to blame."""
    va, vm = np.split(Partition.of(grid, settings).start, 2)
    found = pf.newton(grid.network, grid.sbus, vm, va)
    if found.failure or pf.inoperable(grid.network, grid.sbus, found):
        others = " or ".join(f"start={one}" for one in ("flat", "no-load") if one != settings.start)
        return (
            "The public start is too far from the solution, since central Newton fails from it "
            f"too: try --set {others}, or the protocol central, whose start may use the injections"
        )
    return f"Central Newton converges from the same start, so try {remedies}"


def with_ties(grid: pf.Grid, settings: AreaSettings, remedies: str) -> str:
    """As `advice`, for a protocol in which the two ends of a tie move apart on the way."""
    ties = grid.public_network.branches.take(Partition.of(grid, settings).ties)
    if len(ties):
        impedance = np.hypot(ties.r, ties.x)
        k = impedance.argmin()
        source, target = grid.network.labels[[ties.source[k], ties.target[k]]]
        remedies += (
            ". A tie of almost no impedance belongs inside an area; "
            f"the least here is {impedance[k]:.3g} p.u., on {source}-{target}"
        )
    return advice(grid, settings, remedies)
