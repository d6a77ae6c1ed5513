"""The steps of an analysis, in order. One set of replays serves all its adversaries.

1. The check of masks, and whatever else keeps a view from the floor (`doubts.py`).
2. Twins. A view that looks alike in all pairs needs nothing more: its recovery is its floor.
3. Slopes, for the real numbers of the other views.
4. The learned attack, for what has no slope, or has slopes that mislead.
5. A proof for the difference between twins, and the verdict.

This is the analyst's tool, and not an attack: it works from the true secrets.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import numpy as np

from securepf import cost, tolerances
from securepf.arrays import Floats
from securepf.audit.threat import Names
from securepf.privacy import doubts
from securepf.privacy.figures import Findings, leakage_of
from securepf.privacy.floor import Floor
from securepf.privacy.learning.learner import Learner, Scope
from securepf.privacy.masks.check import MaskCheck
from securepf.privacy.prior import secret_prior
from securepf.privacy.reasons import Reason, sentences
from securepf.privacy.recovery import Measured, measure, with_learning, with_learnt_floor
from securepf.privacy.result import Counterexample, Leakage
from securepf.privacy.setting import Setting, Subject
from securepf.privacy.slopes.curves import Curves
from securepf.privacy.slopes.jacobian import Jacobian
from securepf.privacy.slopes.measuring import SlopeMeter
from securepf.privacy.twins.differences import Difference
from securepf.privacy.twins.search import TwinSearch
from securepf.privacy.verdict import Evidence, judge
from securepf.problems.problem import Solved
from securepf.replay.inputs import INPUT
from securepf.replay.replayer import NoReplayError
from securepf.replay.replays import Extent
from securepf.runs.progress import Progress, Steps, silent

BUDGET = 8.0  # seconds of replays, by the model of cost
_TWINS_SHARE = 0.25  # of the budget. The learned attack may have all of it.


@dataclass(frozen=True, kw_only=True)
class Request:
    extent: Extent = Extent()  # noqa: RUF009 (a tuple)
    buses: Names | None = None  # whose secrets alone are varied
    digits: float = tolerances.DIGITS
    budget: float = BUDGET
    aborted: bool = False  # the run itself did not come to its end
    strays: Collection[str] = ()  # the kinds of logged message that replays do not repeat
    counterexamples: bool = False  # prove a leak by twins even if slopes show it already


def analyse(
    subjects: Sequence[Subject],
    point: Floats,
    request: Request | None = None,
    curves: Curves | None = None,
) -> list[Leakage]:
    return Analysis(subjects, point, request or Request(), curves).results


class Analysis:
    def __init__(
        self,
        subjects: Sequence[Subject],
        point: Floats,
        request: Request,
        curves: Curves | None = None,
        progress: Progress = silent,
    ) -> None:
        progress = Steps.of(progress)
        progress.begin("finding what varies", 0.1)
        self._request, self._progress = request, progress
        self._setting = setting = Setting(subjects, point, request.extent, request.buses, progress)
        replays, everyone = setting.replays, range(len(subjects))

        progress.begin("checking masks", 0.15)
        self._masks = MaskCheck(replays.samples, replays.adversaries)
        of_run = doubts.of_run(replays, request.aborted, request.strays)
        self._doubts = [of_run | own for own in doubts.of_views(replays, self._masks, setting.runs)]

        progress.begin("comparing twins", 0.35)
        search = TwinSearch(
            replays, self._masks, setting.maker, setting.grouping(), setting.entitlements
        )
        doubted = [i for i in everyone if self._doubts[i]]
        self._twins = search.run(_TWINS_SHARE * request.budget, doubted, progress)
        self._prover = search.prover

        progress.begin("measuring slopes", 0.8)
        self._findings = self._by_slopes(curves)
        self._average_slopes()
        progress.begin("learning", 0.9)
        self._learn()
        progress.begin("looking for a proof", 1)
        self._proofs = self._proved()
        self.results = [self._result(i) for i in everyone]
        progress("done", 1)

    def counterexample(self, adversary: int, folder: Path) -> Counterexample | None:
        """As two case files, brought as close together as they can be."""
        pair, setting = self._twins[adversary].pair, self._setting
        if pair is None or adversary not in self._proofs:
            return None
        same = setting.entitlements[adversary]
        pair, proof = self._prover.closest(pair, adversary, same, self._proofs[adversary])
        paths = folder / "twin_1.m", folder / "twin_2.m"
        comment = (
            f"One of two grids that {setting.views[adversary].threat.adversary} has no right to "
            f"tell apart.\nUnder {setting.outsider.protocol}, it can: see {proof.message}."
        )
        for solved, path in zip((pair.one, pair.other), paths, strict=True):
            setting.problem.save(solved.point, path, comment)
        return Counterexample(proof.message, tuple(map(str, paths)))

    def needs_learning(self, adversary: int) -> bool:
        """Whether some of its recovery is the learned attack's."""
        return self._findings[adversary].measured.learnt

    def measured(self, adversary: int) -> Measured:
        return self._findings[adversary].measured

    def measured_at(self, solved: Solved) -> list[Measured]:
        """By slopes alone, at other secrets than the run's."""
        jacobians = enumerate(self._meter.jacobians(solved.point))
        return [self._measured(i, solved, self.floor(i, solved), one) for i, one in jacobians]

    @property
    def has_noise(self) -> bool:
        run, samples = self._setting.runs[0], self._setting.replays.samples
        return bool(samples.draws or run.input_noise or run.fresh_noise)

    def _by_slopes(self, curves: Curves | None) -> list[Findings]:
        setting, twins, replays = self._setting, self._twins, self._setting.replays
        among = [i for i, one in enumerate(twins) if not one.alike]
        inputs = {
            difference.reason.sender
            for one in twins
            for difference in one.differences
            if difference.reason.kind == INPUT
        }
        self._meter = meter = SlopeMeter(
            replays, self._masks, setting.around, among, inputs, self._request.digits
        )
        if replays.spent and not self._shows_secrets():
            raise NoReplayError(
                "the replays that fit the budget end before any secret shows; "
                "narrow it with --buses, or raise --effort"
            )
        unsloped = doubts.unsloped(replays, self._masks, among)
        listener = curves.listener(replays, meter.numbers) if curves else None
        found = []
        for i, jacobian in enumerate(meter.jacobians(listener=listener)):
            floor = self.floor(i, setting.solved)
            if curves:
                curves.keep(i, jacobian, setting.unknowns[i], setting.solved, floor)
            measured = self._measured(i, setting.solved, floor, jacobian)
            if floor.irregular.any():
                measured = with_learnt_floor(measured, floor, setting.everyones)
            changes = self._doubts[i] | twins[i].doubts | unsloped.get(i, set())
            misleading = jacobian.regular is not None and not measured.slopes_hold
            noisy = bool(jacobian.numbers and meter.stand_ins(i))
            found.append(
                Findings(
                    measured=measured,
                    changes=changes,
                    gaps=[*sentences(sorted(changes)), *meter.gaps(i, jacobian)],
                    reals_to_learn=bool(jacobian.kinds)
                    or noisy
                    or misleading
                    or twins[i].hides_in_digits,
                    blurred="random" in jacobian.kinds,
                    linear=jacobian.linear,
                )
            )
        return found

    def _shows_secrets(self) -> bool:
        """Whether any message differs between the samples."""
        samples = self._setting.replays.samples
        for stream, sent in samples.first.streams.items():
            if stream.kind != INPUT and any(x.streams.get(stream) != sent for x in samples.others):
                return True
        return False

    def floor(self, adversary: int, solved: Solved) -> Floor:
        setting = self._setting
        around = setting.around._replace(point=solved.point)
        return Floor(setting.problem, solved, setting.entitlements[adversary].rights, around)

    def _measured(self, i: int, solved: Solved, floor: Floor, jacobian: Jacobian) -> Measured:
        unknowns, cut = self._setting.unknowns[i], self._setting.replays.cut
        return measure(unknowns, solved, floor, jacobian, self._request.digits, with_outputs=cut)

    def _average_slopes(self) -> None:
        """Slopes that do not hold differ from draw to draw, so they are taken at several."""
        setting, around = self._setting, self._setting.around
        among = [i for i, one in enumerate(self._findings) if not one.measured.slopes_hold]
        if not among:
            return
        each = cost.of_slopes(len(self._meter.around.secrets) + 10, setting.replays.seconds)
        draws = min(int(self._request.budget / each), tolerances.LOCAL_DRAWS - 1)
        for steps in np.random.default_rng(0).normal(size=(draws, len(around.secrets))):
            point = around.point.copy()
            point[around.secrets] = around.mean + around.span * steps
            if solved := setting.problem.solve(point, setting.solved):
                for i, jacobian in enumerate(self._meter.jacobians(solved.point)):
                    if i in among:
                        found = self._measured(i, solved, self.floor(i, solved), jacobian)
                        self._findings[i].local.append(found.local)

    def _learn(self) -> None:
        wanting = [
            i
            for i, one in enumerate(self._findings)
            if one.has_more_to_learn and not self._twins[i].has_no_twins
        ]

        @cache
        def learner(reals: bool) -> Learner | str:
            among = [i for i in wanting if self._findings[i].reals_to_learn == reals]
            try:
                return self._learner(among, reals)
            except NoReplayError as error:
                return f"the learned attack was not tried, since {error}"

        for i in wanting:
            found = self._findings[i]
            if isinstance(models := learner(found.reals_to_learn), str):
                found.notes.append(models)
            else:
                found.measured, note = with_learning(found.measured, models, i)
                found.notes.append(note)

    def _learner(self, among: Sequence[int], reals: bool) -> Learner:
        """Secrets that the analysis does not vary stay as they are."""
        setting, replays, budget = self._setting, self._setting.replays, self._request.budget
        belief = secret_prior(setting.views[0] if len(setting.views) == 1 else setting.outsider)
        mean = setting.solved.point.copy()
        mean[setting.around.secrets] = belief.mean[setting.around.secrets]
        changing: set[Reason] = set().union(*(self._findings[i].changes for i in among))
        changing |= {x.reason for i in among for x in self._twins[i].differences if not x.read}
        scope = Scope(
            reals=reals,
            kinds=None if reals or replays.iterations else {reason.kind for reason in changing},
            rounds=replays.rounds if replays.cut else math.inf,
            iterations=replays.iterations
            if tolerances.FEWEST_DRAWS * replays.seconds > budget
            else None,
        )
        return Learner(
            replays.replayer,
            replays.adversaries.only(among),
            replace(belief, mean=mean),
            setting.around.secrets,
            budget,
            scope,
            setting.outsider.noise,
            self._progress,
        )

    def _proved(self) -> dict[int, Difference]:
        """Noise on the injections touches every part of a view, though no replay draws it."""
        if self._setting.outsider.input_noise:
            return {}
        by_pair: dict[int, list[int]] = {}
        for i, twins in enumerate(self._twins):
            if twins.pair and (self._request.counterexamples or not self._findings[i].gains):
                by_pair.setdefault(id(twins.pair), []).append(i)
        found: dict[int, Difference] = {}
        for done, members in enumerate(by_pair.values()):
            self._progress("looking for a proof", done / len(by_pair))
            if pair := self._twins[members[0]].pair:
                found |= self._prover.proofs(pair, {i: self._twins[i].differences for i in members})
        return found

    def _result(self, i: int) -> Leakage:
        setting, found, proof = self._setting, self._findings[i], self._proofs.get(i)
        twins = self._twins[i]
        evidence = Evidence(
            twins=twins,
            doubts=found.changes if twins.pair else self._doubts[i],
            proof=proof.reason if proof else None,
            gains=found.gains,
            masked=self._masks.of(i).hidden > 0,
            agreed_keys=any(x.is_pair for x in setting.replays.samples.first.random.values()),
            failure_is_output=setting.replays.replayer.protocol.failure_is_output,
        )
        result = leakage_of(setting, found, judge(evidence), self._request.digits)
        example = Counterexample(proof.message) if proof and result.verdict == "leaks" else None
        return replace(result, pairs=twins.pairs, counterexample=example)
