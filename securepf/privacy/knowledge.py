"""What a set of equations tells one adversary of each bus's P."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from securepf.arrays import Bools, Floats, Ints
from securepf.audit.view import View
from securepf.errors import RunError
from securepf.grid.model import Network
from securepf.privacy.attacks.score import outputs_near, told_rows
from securepf.privacy.estimate import Estimate
from securepf.privacy.gaussian import MOST_BITS, SHARP, TILT, Equations, posterior
from securepf.privacy.prior import prior, secret_prior, varied
from securepf.privacy.slopes.stencil import Neighbourhood
from securepf.solvers.sensitivity import OperatingPoint


class Flow(NamedTuple):
    """The power flow at the point of an analysis."""

    point: Floats
    near: OperatingPoint
    injections: sparse.csr_array  # how all P and Q move with the specified ones

    @classmethod
    def at(cls, point: Floats, network: Network, view: View) -> "Flow":
        if not (near := OperatingPoint.solved(network, view.model, point)):
            raise RunError("the grid has no solution at these injections to linearise around")
        ties = near.balance()
        decided = sparse.eye_array(len(point), format="csc")[:, ~view.specified][:, : len(ties)]
        every = sparse.diags_array(1.0 * view.specified) + decided @ sparse.csr_array(
            ties * view.specified
        )
        return cls(point, near, every.tocsr())


class Known(NamedTuple):
    rank: int
    bits: float
    determined: Bools
    deviation: Floats

    def at_least(self, floor: "Known") -> "Known":
        return Known(
            max(self.rank, floor.rank),
            max(self.bits, floor.bits),
            self.determined | floor.determined,
            np.minimum(self.deviation, floor.deviation),
        )


def secrets_of(view: View, belief: Estimate, asked: Bools) -> Ints:
    """Those that the adversary does not know, at the buses that are asked about."""
    secrets = varied(belief, view)
    return secrets[asked[secrets % len(asked)]]


class Unknowns:
    """One adversary's. A matrix here has a column for each of `secrets`, and its rows are known
    to within unit noise."""

    def __init__(self, view: View, flow: Flow, asked: Bools) -> None:
        self.view, self._flow = view, flow
        self.prior = prior(view)
        self.secrets = secrets_of(view, self.prior, asked)
        self.doubtful = self.prior.deviation[self.secrets] > 0
        self._before = secret_prior(view).of(self.secrets)
        self._root = self._before.root
        self._targets = flow.injections[: len(asked)][:, self.secrets]
        self._stated = abs(self._targets) @ ~self._before.determined == 0

    def rightful(self, digits: float, around: Neighbourhood, capped: bool = False) -> Floats:
        """The adversary's rightful outputs, to so many digits. If they are to stand beside a view,
        they are `capped`, or the error of differencing would show between the two."""
        flow, told = self._flow, told_rows(self.view)
        moving, values = outputs_near(self.view, flow.near)
        matrix = np.vstack([moving, flow.injections[told].toarray()])[:, self.secrets]
        swing = np.linalg.norm(matrix * around.reach_of(self.secrets), axis=1)
        size = np.maximum(np.abs(np.append(values, flow.point[told])), swing)
        shown = swing > 1e-12 * np.maximum(size, swing.max(initial=0))  # the rest is rounding
        precision = size * 10.0 ** -min(digits, 13)
        if capped:
            precision = np.maximum(precision, swing / 2 ** (MOST_BITS + 2))
        return np.asarray(matrix[shown] / precision[shown, None])

    def known(
        self, matrix: Floats, within_prior: Floats | None = None, curved: bool = False
    ) -> Known:
        """`within_prior` is the matrix for the doubtful secrets alone, if that is more exact.
        A `curved` view has slopes with small errors."""
        view, noise = self.view, self.view.input_noise
        equations = Equations.of(matrix)
        resolution = max(view.resolution, TILT * view.size * curved)
        scaled = equations._replace(gains=equations.gains * resolution)
        fixed = scaled.pinned(self._targets, resolution, view.size)[0]
        if noise:  # the parties added it to their secrets, so no view can get behind it
            fixed &= noise * np.sqrt(self._targets.power(2).sum(axis=1)) < SHARP * view.size
            matrix = equations.gains[:, None] * equations.directions
            matrix /= np.hypot(1, noise * equations.gains)[:, None]
        elif within_prior is not None:
            matrix = np.zeros((len(within_prior), len(self.secrets)))
            matrix[:, self.doubtful] = within_prior
        after = posterior(matrix, self._root, self._targets)
        shown = equations.gains * view.size > max(
            1, 1e-13 * view.size * equations.gains.max(initial=0)
        )
        return Known(int(shown.sum()), after.bits, fixed | self._stated, after.deviation)

    def intervals(self, matrix: Floats) -> Floats:
        """The least and the most that each P can be within its limits, by linear programming."""
        view, point = self.view, self._flow.point
        ends = np.full((2, len(view.buses)), np.nan)
        if view.limits is None or view.input_noise or not self.secrets.size:
            return ends
        _, gains, directions = Equations.of(matrix * view.size)
        shown = gains > 1
        room = np.column_stack([(limit - point)[self.secrets] for limit in view.limits]) / view.size
        seen = {
            "A_ub": np.vstack([directions[shown], -directions[shown]]),
            "b_ub": np.tile(np.maximum(1 / gains[shown], 1e-6), 2),
        }
        for i, target in enumerate(self._targets.toarray()):
            for end, sign in enumerate((1, -1)):
                found = linprog(sign * target, bounds=room, **seen)
                ends[end, i] = point[i] + sign * view.size * (
                    found.fun if found.success else -np.inf
                )
        return ends

    def recovered(self, known: Known) -> Floats:
        """For each bus, 1 - posterior deviation / prior deviation of its P. NaN marks a bus whose
        P is the adversary's own, is no secret, or is certain beforehand."""
        shares = np.full(len(known.deviation), np.nan)
        counted: Ints = np.flatnonzero((self.secrets < len(shares)) & (self._before.deviation > 0))
        buses = self.secrets[counted]
        shares[buses] = 1 - known.deviation[buses] / self._before.deviation[counted]
        return np.where(shares < 1e-12, 0, shares)
