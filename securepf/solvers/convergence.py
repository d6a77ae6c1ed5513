"""The local convergence test of Tan, Peng, Wu and Jiang, section IV.

Near the solution, one Jacobi step of all buses multiplies the error by H = I - inv(D) J (26), where
D holds each bus's own block of the Jacobian J. A sweep is worth about two such steps (28).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import ArpackNoConvergence, eigs

from securepf.arrays import Complexes, Ints, plain_numbers
from securepf.errors import InputError, RunError
from securepf.files.cases import Case, load_case
from securepf.grid.admittance import ybus
from securepf.shown import Plotted, Rows
from securepf.solvers.newton import free, jacobian, newton_from

_LARGEST_DENSE = 200
_EIGENVALUES = 6
_RESTARTS = 20


@dataclass(frozen=True, repr=False)
class Convergence(Plotted):
    rho: float  # the spectral radius of H
    iterations: int | None  # sweeps to shrink an error of 1 p.u. to the tolerance, if rho < 1

    def _summary(self) -> str:
        if self.iterations is None:
            return f"rho {self.rho:.5f}, which does not converge"
        return f"rho {self.rho:.5f}, about {self.iterations:,} iterations"

    def _rows(self) -> Rows:
        return [self.to_dict()]

    def to_dict(self) -> dict[str, Any]:
        return {"rho": self.rho, "converges": self.rho < 1, "iterations": self.iterations}


@plain_numbers
def convergence(case: Case, tolerance: float = 1e-6) -> Convergence:
    """Whether bus-by-bus iteration converges near a case's solution, and how fast."""
    if not 0 < tolerance < 1:
        raise InputError(f"the tolerance must lie between 0 and 1, not {tolerance}")
    grid = load_case(case)
    if grid.operators:
        raise InputError("the convergence test is for a single grid, not a coupled system")
    network, state = grid.network, newton_from(grid)
    if state.failure:
        raise RunError(f"the test needs the case's solution, but {state.failure}")
    unknown = free(network)
    j = jacobian(ybus(network), state.vm, state.va)[unknown][:, unknown].tocoo()
    h = sparse.eye_array(len(unknown)) - _own_blocks_inverted(j, unknown % len(network)) @ j
    rho = float(np.abs(_outermost(h.tocsc())).max(initial=0))
    if rho >= 1:
        return Convergence(rho, None)
    return Convergence(rho, math.ceil(math.log(tolerance) / (2 * math.log(max(rho, 1e-9)))))


def _own_blocks_inverted(j: sparse.coo_array, bus: Ints) -> sparse.csr_array:
    """inv(D), as each 1 x 1 or 2 x 2 block's adjugate over its determinant."""
    cross = (bus[j.row] == bus[j.col]) & (j.row != j.col)
    off = sparse.csr_array((j.data[cross], (j.row[cross], j.col[cross])), j.shape)
    opposite = np.ones(len(bus))
    opposite[j.row[cross]] = j.diagonal()[j.col[cross]]
    determinant = j.diagonal() * opposite - (off @ off).diagonal()
    return sparse.diags_array(1 / determinant) @ (sparse.diags_array(opposite) - off)


def _outermost(h: sparse.csc_array) -> Complexes:
    """Eigenvalues of H, among them the largest."""
    if (size := h.shape[0]) <= _LARGEST_DENSE:
        return np.asarray(np.linalg.eigvals(h.toarray()), dtype=complex)
    start = np.random.default_rng(0).normal(size=size)
    options = {"k": _EIGENVALUES, "v0": start, "return_eigenvectors": False}
    # They crowd just inside +1 and -1, where only shift-and-invert tells them apart. One that lies
    # well outside the unit circle stands alone, and plain Arnoldi finds it quickly.
    found = [eigs(h, sigma=shift, **options) for shift in (1, -1)]
    try:
        found.append(eigs(h, maxiter=_RESTARTS, **options))
    except ArpackNoConvergence as partly:
        found.append(partly.eigenvalues)
    return np.concatenate(found)
