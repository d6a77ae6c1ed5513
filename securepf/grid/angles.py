"""Bus angles from the angles across branches."""

import numpy as np

from securepf.arrays import Floats
from securepf.grid.graph import incidence, paths_to_roots
from securepf.grid.model import Network


def from_differences(network: Network, across: Floats) -> Floats:
    """Add up `across`, source minus target, along a path from each bus to a slack."""
    lines = network.branches
    paths = paths_to_roots(len(network), lines.source, lines.target, network.ref)
    at_ends = incidence(len(network), lines.source, lines.target).T @ network.va
    return np.asarray(network.va + paths.T @ (across - at_ends))


def unwrapped(network: Network, va: Floats) -> Floats:
    """The same angles, with whole turns added where a path from the slack passes 180 degrees."""
    across = va[network.branches.source] - va[network.branches.target]
    continuous = from_differences(network, np.angle(np.exp(1j * across)))
    return va + 2 * np.pi * np.round((continuous - va) / (2 * np.pi))
