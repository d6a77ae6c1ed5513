"""The network's matrices, AC and DC, as MATPOWER defines them."""

from typing import NamedTuple

import numpy as np
from msgspec import structs
from scipy import sparse

from securepf.arrays import Complexes, Floats, as_complex
from securepf.grid.model import Branches, Network, wrapped
from securepf.memo import remembered


class TwoPort(NamedTuple):
    """Each branch's currents: I_from = ff V_from + ft V_to and I_to = tf V_from + tt V_to."""

    ff: Complexes
    ft: Complexes
    tf: Complexes
    tt: Complexes


def two_port(branches: Branches) -> TwoPort:
    series = np.reciprocal(as_complex(branches.r, branches.x))
    ratio = branches.tap * np.exp(1j * branches.shift)
    own = series + 0.5j * branches.b
    return TwoPort(own / branches.tap**2, -series / ratio.conj(), -series / ratio, own)


def linear_two_port(network: Network) -> TwoPort:
    """For the linearised model, in which a shift is added to the angle across its branch. What it
    drives is constant, and is put on the diagonal."""
    lines, turns = network.branches, network.turns()
    y = two_port(structs.replace(lines, shift=np.zeros(len(lines))))
    at_rest = turns[lines.source] - turns[lines.target]
    shift = at_rest + wrapped(lines.shift - at_rest)  # the same whole turns around every loop
    return y._replace(ff=y.ff + 1j * shift * y.ft, tt=y.tt - 1j * shift * y.tf)


def ybus(network: Network, model: str = "ac") -> sparse.csr_array:
    """The bus admittance matrix, or the one that the model "lacpf" uses. Its pattern holds the
    diagonal and every pair of neighbours."""
    f = network.branches.source
    t = network.branches.target
    buses = np.arange(len(network))
    rows = np.concatenate([f, f, t, t, buses])
    columns = np.concatenate([f, t, f, t, buses])
    y = linear_two_port(network) if model == "lacpf" else two_port(network.branches)
    values = np.concatenate([*y, network.shunt])
    return sparse.csr_array((values, (rows, columns)), shape=(len(network), len(network)))


shared_ybus = remembered(ybus)  # for callers that only read it


def without_shunts(y: sparse.csr_array) -> sparse.csr_array:
    """With its row sums taken off the diagonal, so that equal voltages drive no current."""
    return y - sparse.diags_array(y.sum(axis=1))


class DcModel(NamedTuple):
    """Flows are `bf @ va + flow_offset`, and net injections `bbus @ va + bus_offset`."""

    bbus: sparse.csr_array
    bus_offset: Floats
    bf: sparse.csr_array
    flow_offset: Floats


def dc_model(network: Network) -> DcModel:
    branches = network.branches
    susceptance = 1 / network.dc_reactance()
    leaves = network.graph.incidence()
    bf = sparse.diags_array(susceptance) @ leaves.T
    flow_offset = -susceptance * branches.shift
    bus_offset = leaves @ flow_offset + network.shunt.real
    return DcModel((leaves @ bf).tocsr(), bus_offset, bf.tocsr(), flow_offset)
