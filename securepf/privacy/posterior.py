"""What a set of linear equations tells one adversary of the secrets that are scored."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linprog

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.audit.view import View
from securepf.privacy.gaussian import Equations, posterior
from securepf.privacy.prior import prior, secret_prior
from securepf.problems.problem import Solved


class Known(NamedTuple):
    """A posterior, in the figures that a result reports."""

    rank: int
    bits: float
    determined: Bools  # these two follow `Unknowns.targets`
    deviation: Floats
    equations: Floats  # that it comes from, in unit noise, with a column for each secret

    def at_least(self, other: "Known") -> "Known":
        return Known(
            max(self.rank, other.rank),
            max(self.bits, other.bits),
            self.determined | other.determined,
            np.minimum(self.deviation, other.deviation),
            self.equations,
        )


class Unknowns:
    """One adversary's. A matrix here has a column for each of `secrets`, and its rows are known
    to within unit noise."""

    def __init__(self, view: View, varied: Bools) -> None:
        """Of the entries that are `varied`, those that it does not hold are unknown to it."""
        self.view = view
        self.prior = prior(view)
        layout = view.layout
        self.secrets: Ints = np.flatnonzero(varied & ~self.prior.determined)
        self.doubtful = self.prior.deviation[self.secrets] > 0  # the prior leaves them open
        self._before = secret_prior(view).of(self.secrets)
        reported = np.any([layout.of_kind(k) for k in (*layout.kinds, layout.shown.kind)], axis=0)
        self.targets: Ints = np.flatnonzero(layout.scored & reported)  # the rows that get figures

    def known(
        self,
        solved: Solved,
        matrix: Floats,
        within_prior: Floats | None = None,
        curved: bool = False,
    ) -> Known:
        """`within_prior` is the matrix for the doubtful secrets alone, if that is more exact.
        A `curved` view has slopes with small errors."""
        view = self.view
        equations = Equations.of(matrix)
        targets = solved.point_slopes()[self.targets][:, self.secrets]
        resolution = view.resolution
        if curved:
            resolution = max(resolution, tolerances.TILT * view.size)
        scaled = equations._replace(gains=equations.gains * resolution)
        fixed = scaled.pinned(targets, resolution, view.size)[0]
        if view.input_noise:  # the parties added it to their secrets, so no view gets behind it
            noise = view.noise[self.secrets]
            fixed &= np.sqrt(targets.power(2) @ noise**2) < tolerances.SHARP * view.size
            matrix = _behind(equations, noise)
        elif within_prior is not None:
            matrix = np.zeros((len(within_prior), len(self.secrets)))
            matrix[:, self.doubtful] = within_prior
        after = posterior(matrix, self._before.root, targets)
        gains = equations.gains * view.size
        rank = int(np.count_nonzero(gains > max(1, tolerances.RANK_CUTOFF * gains.max(initial=0))))
        # A target is known beforehand if the prior determines every secret that it depends on.
        undetermined = np.where(self._before.determined, 0.0, 1.0)
        stated = abs(targets) @ undetermined == 0
        return Known(rank, after.bits, fixed | stated, after.deviation, matrix)

    def intervals(self, solved: Solved, matrix: Floats) -> Floats:
        """The least and the most that each target can be within its limits, by linear
        programming."""
        view = self.view
        ends = np.full((2, len(self.targets)), np.nan)
        if view.limits is None or view.input_noise or not self.secrets.size:
            return ends
        _, gains, directions = Equations.of(matrix * view.size)
        shown = gains > 1
        room = np.column_stack([(limit - solved.point)[self.secrets] for limit in view.limits])
        seen = {
            "A_ub": np.vstack([directions[shown], -directions[shown]]),
            "b_ub": np.tile(np.maximum(1 / gains[shown], tolerances.RESOLUTION), 2),
        }
        targets = solved.point_slopes()[self.targets][:, self.secrets].toarray()
        for i, (row, target) in enumerate(zip(self.targets, targets, strict=True)):
            for end, sign in enumerate((1, -1)):
                found = linprog(sign * target, bounds=room / view.size, **seen)
                furthest = found.fun if found.success else -np.inf
                ends[end, i] = solved.point[row] + sign * view.size * furthest
        return ends

    @property
    def deviation(self) -> Floats:
        """Of each target under the prior. It is 0 for one that is the adversary's own, is no
        secret, or is certain beforehand."""
        whole = np.zeros(len(self.view.layout))
        whole[self.secrets] = self._before.deviation
        return whole[self.targets]

    def recovered(self, known: Known) -> Floats:
        """For each target, 1 - posterior deviation / prior deviation. NaN if it has no
        deviation."""
        before = np.where(self.deviation > 0, self.deviation, np.nan)
        shares = 1 - known.deviation / before
        return np.where(shares < tolerances.NEGLIGIBLE, 0, shares)

    def recovery(self, known: Known, kind: str | None = None) -> float:
        """The mean over one kind of secret, by default the first. Kinds are never mixed."""
        layout = self.view.layout
        shares = self.recovered(known)[layout.of_kind(kind or layout.kinds[0])[self.targets]]
        counted = shares[np.isfinite(shares)]
        return float(counted.mean()) if counted.size else np.nan


def _behind(equations: Equations, noise: Floats) -> Floats:
    """The same equations, for what the unknowns were before this noise was added to them."""
    rows = equations.gains[:, None] * equations.directions
    mix, spread, _ = Equations.of(rows * noise)
    return np.asarray(mix.T @ rows / np.hypot(1, spread)[:, None])
