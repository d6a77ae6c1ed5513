"""What the servers work out from the network alone, before they touch a share.

There is one equation for each P of a PQ or PV bus, each Q of a PQ bus, and each |V|^2 of a PV bus,
in that order. A bus's powers are counted in its own `unit`, so that every shared value is near 1 or
smaller, whatever the case's base.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import securepf.plugin as pf

SHARING = pf.Sharing(bits=192, fraction_bits=64)
_INVERSE_BITS = 20  # its rounding can only slow the iteration, and never moves the solution
_FINEST = 2.0**-52  # the least tolerance, in a bus's unit


@dataclass(frozen=True, kw_only=True)
class Model:
    pvpq: pf.Ints
    pq: pf.Ints
    pv: pf.Ints
    unit: pf.Floats
    start: pf.Complexes
    y: pf.PublicMatrix  # from voltages to currents, in units
    inverse: pf.PublicMatrix  # from mismatches to d = dV / V

    @staticmethod
    @pf.remembered
    def of(network: pf.Network) -> "Model":
        unit = units(network)
        y = sparse.diags_array(1 / unit) @ pf.ybus(network)
        return Model(
            pvpq=network.pvpq,
            pq=network.pq,
            pv=pv_buses(network),
            unit=unit,
            start=network.vm * np.exp(1j * network.flat_angles()),
            y=pf.PublicMatrix(y, SHARING.fraction_bits),
            inverse=pf.PublicMatrix(_inverse(network, unit), _INVERSE_BITS),
        )

    def weights(self, tolerance: float) -> pf.Ints:
        """For each equation, how many times the tolerance goes into its bus's unit."""
        unit = self.unit[np.concatenate([self.pvpq, self.pq, self.pv])]
        return np.asarray(np.ceil(1 / np.maximum(tolerance / unit, _FINEST)), np.int64)


def pv_buses(network: pf.Network) -> pf.Ints:
    return np.flatnonzero(network.kinds == pf.PV)


@pf.remembered
def units(network: pf.Network) -> pf.Floats:
    """For each bus, the power of two above all that it could exchange with voltages of 1 p.u."""
    _, exponents = np.frexp(abs(pf.ybus(network)).sum(axis=1))
    return np.asarray(2.0**exponents)


def _inverse(network: pf.Network, unit: pf.Floats) -> pf.Complexes:
    """Of the Jacobian at a flat start. The real part of d is d|V| / |V|, and its imaginary part is
    the change of angle."""
    n, pvpq, pv = len(network), network.pvpq, pv_buses(network)
    powers = sparse.diags_array(np.tile(1 / unit, 2)) @ pf.flat_jacobian(network)
    squares = sparse.diags_array(2 * np.tile(network.vm**2, 2), format="csr")
    rows = sparse.vstack([powers[pvpq], powers[n + network.pq], squares[n + pv]], format="csc")
    inverse = np.zeros((n, rows.shape[0]), complex)
    if not pvpq.size:
        return inverse
    try:
        solved = splu(rows[:, np.concatenate([pvpq, n + pvpq])]).solve(np.eye(rows.shape[0]))
    except RuntimeError:
        raise pf.DivergenceError("the Jacobian at a flat start is singular") from None
    inverse.imag[pvpq], inverse.real[pvpq] = np.split(solved, 2)
    return inverse
