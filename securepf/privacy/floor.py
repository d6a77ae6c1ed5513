"""The floor: what an adversary's own inputs and rightful outputs tell it, under any protocol.

It is computed here alone, from the ideal world's outputs: as equations for the analysis, as an
estimate for scoring an attack, and by the learned attack where the outputs have no useful slopes.
"""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.audit.view import View
from securepf.parties.party import Learns, Outputs
from securepf.privacy.estimate import Estimate
from securepf.privacy.learning.models import Fitted, dependent, fit
from securepf.privacy.prior import prior
from securepf.privacy.slopes.neighbourhood import Neighbourhood
from securepf.privacy.slopes.regularity import irregular, scan
from securepf.problems.problem import Problem, Rights, Slopes, Solved
from securepf.replay.replays import replayer_of


def rights_of(view: View, parties: Sequence[str], learns: Mapping[str, Learns]) -> Rights:
    """Noise or coarse rounding leaves parties without their exact outputs, so then none count."""
    if view.spoilt:
        return Rights()
    outputs = [view.parties[party].outputs for party in parties]
    return Rights(
        tuple(one for one in outputs if one != Outputs()),
        tuple((party, learns[party]) for party in parties if party in learns),
    )


def declared_functions(view: View, point: Floats) -> dict[str, Learns]:
    """Each party's `learns`. A run folder holds no code, so they come from the plan."""
    if not any(member.learns for member in view.parties.values()):
        return {}
    replayer = replayer_of(view)
    parties, _ = replayer.plan(replayer.problem.join(point))
    return {party.name: party.learns for party in parties if party.learns}


class Floor:
    """One adversary's, near one point."""

    def __init__(self, problem: Problem, solved: Solved, rights: Rights, around: Neighbourhood):
        self._problem, self._solved, self._rights, self._around = problem, solved, rights, around

    def equations(
        self,
        secrets: Ints,
        digits: float,
        beside_view: bool = False,
        regular: bool = True,
        blur: Floats | float = 0,
    ) -> Floats:
        """A row for each output, and a column for each of `secrets`, in units of its precision.

        With `beside_view`, outputs get a coarser precision, so that the error of differencing is
        not counted as information. With `regular`, outputs whose slopes mislead are left out.
        `blur` is the deviation of any noise on each output.
        """
        values, (matrix, error) = self._solved.outputs(self._rights), self._slopes
        reach = self._around.reach_of(secrets)
        swing = np.linalg.norm(matrix[:, secrets] * reach, axis=1)
        size = np.maximum(np.abs(values), swing)
        counted = swing > tolerances.CONSTANT_OUTPUT * np.maximum(size, swing.max(initial=0))
        if regular:
            counted &= ~self.irregular
        precision = np.maximum(
            size * 10.0 ** -min(digits, tolerances.OUTPUT_DIGITS),
            tolerances.BURIED * np.linalg.norm(error[:, secrets] * reach, axis=1),
        )
        precision = np.maximum(precision, blur)
        if beside_view:
            precision = np.maximum(precision, swing / 2 ** (tolerances.MOST_BITS + 2))
        return np.asarray(matrix[:, secrets][counted] / precision[counted, None])

    @cached_property
    def irregular(self) -> Bools:
        """The outputs that fold or jump within the prior's range."""
        outputs = self._solved.outputs(self._rights)
        found = np.zeros(len(outputs), dtype=bool)
        smooth = self._problem.smooth(self._solved, self._rights)
        if smooth < len(outputs):
            values = self._outputs_at(self._around.moved(scan(self._around)))
            found[smooth:] = irregular(values, tolerances.CONSTANT_OUTPUT * np.abs(outputs))[
                smooth:
            ]
        return found

    def learnt(self, belief: Estimate, rows: Ints, own: Ints) -> Fitted:
        """What models make of these `rows` of the point, from the outputs and the `own` rows."""
        root = belief.of(np.union1d(rows, own)).root
        steps = np.random.default_rng(0).normal(size=(tolerances.FLOOR_DRAWS, root.shape[1]))
        points = np.tile(self._solved.point, (tolerances.FLOOR_DRAWS, 1))
        varied = np.union1d(rows, own)
        moves = (root @ steps.clip(-tolerances.FURTHEST, tolerances.FURTHEST).T).T
        points[:, varied] = belief.mean[varied] + moves
        features = np.hstack([self._outputs_at(points), points[:, own]])
        kept = np.isfinite(features).all(axis=1)
        secrets = (points[kept][:, rows] - belief.mean[rows]) / belief.deviation[rows]
        features, every = features[kept], np.arange(features.shape[1])
        # The adversary's own secrets say nothing alone, but may beside an output that does.
        owned = [every if len(some) else some for some in dependent(features, secrets)]
        return fit(features[[*range(len(features)), 0]], secrets, owned)

    @cached_property
    def _slopes(self) -> Slopes:
        return self._solved.slopes(self._rights)

    def _outputs_at(self, points: Floats) -> Floats:
        """NaN where there is no solution."""
        found = np.full((len(points), len(self._slopes.matrix)), np.nan)
        for row, point in zip(found, points, strict=True):
            if solved := self._problem.solve(point, self._solved):
                row[:] = solved.outputs(self._rights)
        return found


def floor_estimate(view: View, point: Floats, solvable: bool) -> Estimate:
    """What the adversary would believe in the ideal world, linearised at the true `point`. NaN
    marks an entry of that which is not known.

    Without the network, only outputs that are injections tell it anything.
    """
    replayable = view.problem is not None and not isinstance(view.scenario, str)
    learns = declared_functions(view, np.nan_to_num(point)) if replayable else {}
    rights = rights_of(view, view.threat.parties, learns)
    told = view.layout.of_kind("injection") & view.layout.at_buses(
        [bus for outputs in rights.outputs for bus in outputs.injections]
    )
    rows = np.flatnonzero(told & np.isfinite(point))
    belief = prior(view).measured(rows, point[rows], 0.0)
    if not (rights and solvable and view.problem) or belief.determined[view.layout.scored].all():
        return belief
    if not (solved := view.problem.solve(np.nan_to_num(point))):
        return belief
    matrix = np.vstack([solved.slopes(rights).matrix, ties(solved, view)])
    return belief.given(matrix, matrix @ solved.point, view.resolution)


def ties(solved: Solved, view: View) -> Floats:
    """Rows that are constant near a point. Each ties an entry that is not secret to the secrets."""
    rows = np.flatnonzero(~view.layout.secret & view.layout.modelled)
    matrix: Floats = solved.point_slopes()[rows].toarray()
    matrix[np.arange(len(rows)), rows] -= 1
    return matrix
