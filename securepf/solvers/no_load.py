"""An estimate of the voltages at no load. It holds no injection, so it is public."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from securepf.arrays import Floats, Ints
from securepf.grid.model import Network, wrapped


def no_load_estimate(network: Network) -> tuple[Floats, Floats]:
    """The magnitudes and angles that leave the least voltage across the branches' impedances.

    A flat start ignores taps, small shifts and the setpoint of the bus next door. Across a branch
    of little impedance, any of those drives hundreds of p.u., and misleads Newton's first step.
    """
    lines, across = network.branches, network.graph.incidence().T
    log_vm, va = np.log(network.vm), network.flat_angles()
    log_vm += _fitted(network, network.pq, np.log(lines.tap) - across @ log_vm)
    va += _fitted(network, network.pvpq, wrapped(lines.shift - across @ va))
    vm = network.vm.copy()
    vm[network.pq] = np.exp(log_vm[network.pq])
    return vm, va


def _fitted(network: Network, free: Ints, wanted: Floats) -> Floats:
    """Moves of the `free` buses whose differences are nearest to those `wanted` across the
    branches, each weighted by its admittance."""
    moves = np.zeros(len(network))
    if not free.size:
        return moves
    lines, leaves = network.branches, network.graph.incidence()
    weighted = leaves @ sparse.diags_array(1 / np.hypot(lines.r, lines.x))
    # The least addition keeps a bus that has not joined yet from making it singular.
    laplacian = (weighted @ leaves.T)[free][:, free] + 1e-12 * sparse.eye_array(len(free))
    moves[free] = splu(laplacian.tocsc()).solve((weighted @ wanted)[free])
    return moves
