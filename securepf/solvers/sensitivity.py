"""How a solved state moves with the injections: one row a quantity, one column an injection.

Columns are all P, then all Q. A quantity does not move with those that the solve itself decides,
such as the slack's P.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from securepf.arrays import Floats, Ints
from securepf.grid.admittance import dc_model, ybus
from securepf.grid.model import Network
from securepf.solvers import linear
from securepf.solvers.newton import free, jacobian
from securepf.solvers.reference import Model


def voltage_sensitivity(
    network: Network, model: Model, vm: Floats, va: Floats, buses: Ints
) -> Floats:
    """Rows: the angles of `buses`, then their magnitudes."""
    rows = np.concatenate([buses, len(network) + buses])
    picked = sparse.eye_array(2 * len(network), format="csr")[rows]
    return _through(network, *_derivative(network, model, vm, va), picked)


def dc_flow_sensitivity(network: Network, branches: Ints) -> Floats:
    model = dc_model(network)
    return _through(network, model.bbus, network.pvpq, model.bf[branches])


def balance(network: Network, model: Model, vm: Floats, va: Floats) -> Floats:
    """Rows that are constant near this state: each ties an injection that the solve decides to
    those that are specified."""
    power, unknown = _derivative(network, model, vm, va)
    decided = np.setdiff1d(np.arange(power.shape[0]), unknown)
    rows = _through(network, power, unknown, power[decided])
    rows[np.arange(len(decided)), decided] = -1
    return rows


def _derivative(
    network: Network, model: Model, vm: Floats, va: Floats
) -> tuple[sparse.csr_array, Ints]:
    """Of the powers by the state, and which of each are free."""
    if model == "dc":
        return dc_model(network).bbus, network.pvpq
    if model == "lacpf":
        return linear.derivative(network), free(network)
    return jacobian(ybus(network), vm, va), free(network)


def _through(
    network: Network, power: sparse.csr_array, unknown: Ints, quantity: sparse.csr_array
) -> Floats:
    """The chain rule, from the derivatives of the powers and of the quantities by the state."""
    rows = np.zeros((quantity.shape[0], 2 * len(network)))
    if rows.size and unknown.size:
        factors = splu(power[unknown][:, unknown].tocsc())
        rows[:, unknown] = factors.solve(quantity[:, unknown].toarray().T, trans="T").T
    return rows
