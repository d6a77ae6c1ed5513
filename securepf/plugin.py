"""All that a protocol or an attack needs. `docs/reference/plugins.md` describes it."""

from securepf.arrays import Bools, Complexes, Floats, Ints, locate
from securepf.audit.transcript import Seen
from securepf.audit.view import View
from securepf.crypto.fixed_point import PaillierSettings
from securepf.crypto.keys import PrivateKey, PublicKey
from securepf.crypto.public_matrix import PublicMatrix
from securepf.crypto.shamir import shamir_secret, shamir_shares
from securepf.crypto.shared import Shared
from securepf.crypto.sharing import Dealer, Product, Server, Sharing
from securepf.crypto.vectors import Ciphertext, Encrypted
from securepf.errors import DivergenceError, InputError, RunError
from securepf.files.opendss import Circuit
from securepf.grid.admittance import dc_model, ybus
from securepf.grid.generators import Generators
from securepf.grid.graph import Graph
from securepf.grid.model import PQ, PV, REF, Grid, Network, Operator, TapChanger
from securepf.grid.parts import Region
from securepf.memo import remembered
from securepf.parties.batch import Batch, Carried
from securepf.parties.buses import bus_parties, neighbours
from securepf.parties.codec import Message, Record
from securepf.parties.link import Link
from securepf.parties.lying import altered
from securepf.parties.party import (
    Accepts,
    Claims,
    Hints,
    Mismatch,
    Outputs,
    Party,
    Probe,
    Program,
    Protocol,
    SettingNames,
    Settings,
)
from securepf.parties.residues import Residues
from securepf.privacy.attacks.attack import Attack
from securepf.privacy.attacks.forward import Forward
from securepf.privacy.estimate import Estimate
from securepf.privacy.learning.learner import learn
from securepf.privacy.prior import completed, prior
from securepf.solvers.controls import with_taps
from securepf.solvers.convergence import convergence
from securepf.solvers.dc import dc_flow, dc_inverse
from securepf.solvers.dispatching import dispatch_solution
from securepf.solvers.fast import fast_flow
from securepf.solvers.flat_start import flat_jacobian
from securepf.solvers.linear import lacpf_solution
from securepf.solvers.newton import (
    State,
    free,
    inoperable,
    jacobian,
    jacobian_pattern,
    jacobian_values,
    newton,
    public_start,
)
from securepf.solvers.no_load import no_load_estimate
from securepf.solvers.optimal import optimum
from securepf.solvers.quadratic import minimise
from securepf.solvers.reference import ac_flow
from securepf.solvers.sensitivity import OperatingPoint
from securepf.solvers.solution import Solution, ac_solution, dc_solution
from securepf.solvers.sweep import radial_flow
from securepf.transports.job import Compiled, Job, Track
from securepf.transports.rehearsal import Rehearsal

__all__ = [  # noqa: RUF022 (by topic)
    # A protocol
    "Protocol", "Party", "Program", "Link", "Message", "Record", "Outputs", "Settings", "Mismatch",
    "Accepts", "Claims", "Hints", "SettingNames", "DivergenceError", "InputError", "RunError",
    "bus_parties", "neighbours",
    # The grid
    "Grid", "Network", "Graph", "PQ", "PV", "REF", "Complexes", "Floats", "Ints", "Bools",
    "locate",
    # Power flow
    "ybus", "jacobian", "ac_flow", "dc_flow", "fast_flow", "radial_flow", "convergence", "State",
    "OperatingPoint", "Solution", "ac_solution", "dc_solution", "lacpf_solution", "flat_jacobian",
    "free", "jacobian_pattern", "jacobian_values", "newton", "inoperable", "public_start",
    "no_load_estimate", "dc_model", "dc_inverse",
    # Dispatch and optimal power flow
    "Generators", "optimum", "minimise", "dispatch_solution",
    # Coupled systems
    "Region", "Operator", "TapChanger", "with_taps", "Circuit",
    # Masks and Paillier
    "Residues", "PaillierSettings", "PublicKey", "PrivateKey", "Encrypted", "Ciphertext",
    # Secret shares
    "Sharing", "Server", "Dealer", "Shared", "Product", "PublicMatrix",
    "shamir_shares", "shamir_secret",
    # An attack
    "Attack", "Probe", "View", "Seen", "Estimate", "prior", "completed", "Forward", "learn",
    "altered",
    # Faster runs and replays
    "Compiled", "Job", "Rehearsal", "Track", "Batch", "Carried", "remembered",
]  # fmt: skip
