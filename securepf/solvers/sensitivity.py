"""How a solved state moves with the injections: one row a quantity, one column an injection.

Columns are all P and then, for AC, all Q. Those that the solve itself decides, such as the
slack's P, are zero.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from securepf.arrays import Floats, Ints
from securepf.grid.admittance import dc_model, ybus
from securepf.grid.model import Network
from securepf.solvers.newton import free, jacobian


def voltage_sensitivity(network: Network, vm: Floats, va: Floats, buses: Ints) -> Floats:
    """Rows: the angles of `buses`, then their magnitudes."""
    rows = np.concatenate([buses, len(network) + buses])
    picked = sparse.eye_array(2 * len(network), format="csr")[rows]
    return _through(jacobian(ybus(network), vm, va), free(network), picked)


def power_sensitivity(network: Network, vm: Floats, va: Floats, rows: Ints) -> Floats:
    """Rows: the chosen ones of all P and all Q."""
    power = jacobian(ybus(network), vm, va)
    return _through(power, free(network), power[rows])


def dc_flow_sensitivity(network: Network, branches: Ints) -> Floats:
    model = dc_model(network)
    return _through(model.bbus, network.pvpq, model.bf[branches])


def dc_slack_sensitivity(network: Network) -> Floats:
    model = dc_model(network)
    return _through(model.bbus, network.pvpq, model.bbus[network.ref])


def _through(power: sparse.csr_array, unknown: Ints, quantity: sparse.csr_array) -> Floats:
    """The chain rule, from the derivatives of the powers and of the quantities by the state."""
    rows = np.zeros(quantity.shape)
    if rows.size and unknown.size:
        factors = splu(power[unknown][:, unknown].tocsc())
        rows[:, unknown] = factors.solve(quantity[:, unknown].toarray().T, trans="T").T
    return rows
