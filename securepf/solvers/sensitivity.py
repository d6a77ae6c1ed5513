"""How a solved state moves with the injections: one row a quantity, one column an injection.

Columns are all P, then all Q. A quantity does not move with those that the solve itself decides,
such as the slack's P.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from securepf.arrays import Floats, Ints
from securepf.grid.admittance import dc_model, ybus
from securepf.grid.model import Network
from securepf.solvers import linear
from securepf.solvers.newton import droop_response, free, given, jacobian
from securepf.solvers.reference import Model


class _Linearised(NamedTuple):
    power: sparse.csr_array  # the derivative of all powers by the whole state
    equations: Ints
    unknown: Ints

    def through(self, quantity: sparse.csr_array, width: int) -> Floats:
        """The chain rule: from quantities' derivatives by the state to those by the injections."""
        rows = np.zeros((quantity.shape[0], width))
        if rows.size and self.unknown.size:
            factors = splu(self.power[self.equations][:, self.unknown].tocsc())
            rows[:, self.equations] = factors.solve(
                quantity[:, self.unknown].toarray().T, trans="T"
            ).T
        return rows


def _linearised(network: Network, model: Model, vm: Floats, va: Floats) -> _Linearised:
    if model == "dc":
        return _Linearised(dc_model(network).bbus, network.pvpq, network.pvpq)
    power = linear.derivative(network) if model == "lacpf" else jacobian(ybus(network), vm, va)
    if network.droops:
        power = power + droop_response(network)(vm, va)[1]
    return _Linearised(power, given(network), free(network))


def voltage_sensitivity(
    network: Network, model: Model, vm: Floats, va: Floats, buses: Ints
) -> Floats:
    """Rows: the angles of `buses`, then their magnitudes."""
    picked = sparse.eye_array(2 * len(network), format="csr")[
        np.append(buses, len(network) + buses)
    ]
    return _linearised(network, model, vm, va).through(picked, 2 * len(network))


def dc_flow_sensitivity(network: Network, branches: Ints) -> Floats:
    flows = dc_model(network).bf[branches]
    return _linearised(network, "dc", network.vm, network.va).through(flows, 2 * len(network))


def balance(network: Network, model: Model, vm: Floats, va: Floats) -> Floats:
    """Rows that are constant near this state: each ties an injection that the solve decides to
    those that are specified."""
    near = _linearised(network, model, vm, va)
    decided = np.setdiff1d(np.arange(near.power.shape[0]), near.equations)
    rows = near.through(near.power[decided], 2 * len(network))
    rows[np.arange(len(decided)), decided] = -1
    return rows


def slack_response(network: Network, vm: Floats, va: Floats, slacks: Ints) -> Floats:
    """The slacks' P, then Q, by their own angles, then magnitudes, with all injections held."""
    near = _linearised(network, "ac", vm, va)
    own = np.append(slacks, len(network) + slacks)
    direct = near.power[:, own].toarray()
    return np.asarray(direct[own] - near.through(near.power[own], 2 * len(network)) @ direct)
