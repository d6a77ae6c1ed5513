"""Analysing the runs of a series: a few of them, or blocks if the protocol takes snapshots."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from msgspec import structs

from securepf import tolerances
from securepf.arrays import Bools, Floats
from securepf.audit.manifest import Expectation
from securepf.audit.threat import Names, Threat
from securepf.errors import InputError, RunError
from securepf.privacy.analysis import Analysis, Request
from securepf.privacy.recovery import Measured
from securepf.privacy.result import Leakage, gravest
from securepf.privacy.series.runs import Told, rows_of_snapshot, told
from securepf.problems.problem import Solved
from securepf.problems.wanted import wanted
from securepf.runs.progress import Progress
from securepf.runs.recording import manifest_of
from securepf.runs.setup import Setup, prepare
from securepf.studies.series.history import History


class Coarser(NamedTuple):
    """Voltages for the floor, in place of the exact ones that parties have a right to."""

    step: float = 0  # to which they are rounded, in p.u. and in radians
    magnitudes_only: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysed:
    view: list[Told]  # these two have one for each block of runs
    floor: list[Told]
    leakage: Leakage  # of one block, with the verdict on the series
    own: Bools  # for each of the history's secrets: whether the adversary holds it
    has_noise: bool
    method: str  # in words


class _Block:
    """The analysis of so many runs, from a first one."""

    def __init__(
        self,
        single: Setup,
        history: History,
        adversary: Names,
        runs: range,
        budget: float,
        progress: Progress,
    ) -> None:
        self._history, self._runs = history, len(runs)
        options = replace(single.options, snapshots=len(runs))
        self._setup = (
            single if len(runs) == 1 else prepare(single.protocol, single.nominal, options)
        )
        deviation = np.zeros(len(history.nominal))
        deviation[history.secrets.rows] = history.secrets.deviation
        mean = self._whole([history.point(history.mean[k]) for k in runs])
        spread = self._whole([deviation] * len(runs))
        reach = tolerances.FURTHEST * spread
        expected = Expectation(mean, spread, mean - reach, mean + reach)
        manifest = structs.replace(manifest_of(self._setup), expectation=expected)
        self.threat = Threat.parse(manifest, adversary)
        point = self._whole([history.point(history.true[k]) for k in runs])
        subjects = [(manifest, self.threat)]
        self.analysis = Analysis(subjects, point, Request(budget=budget), progress=progress)

    def told(self, measured: Measured, window: int) -> tuple[Told, Told]:
        """By its view, and by its floor. What was learnt at the block's own secrets holds over the
        prior's whole range, and so at any others."""
        own, unknowns, secrets = self.analysis.measured(0), measured.unknowns, self._history.secrets
        has_learnt = self._runs == 1 and (own.learnt or not own.slopes_hold)
        at = np.searchsorted(unknowns.targets, secrets.rows[secrets.scored])
        view, floor = (
            Told(
                told(here.equations, unknowns, secrets, self._runs, window),
                known.deviation[at] / secrets.deviation[secrets.scored] if has_learnt else np.inf,
            )
            for here, known in ((measured.total, own.total), (measured.floor, own.floor))
        )
        return view, floor

    def coarse_floor(self, solved: Solved, measured: Measured, coarser: Coarser) -> Told:
        """An AC problem's outputs start with the angles, and then the magnitudes."""
        public, unknowns = self._setup.problem.public, measured.unknowns
        members = unknowns.view.parties
        count = len(wanted(public, [members[x].outputs for x in self.threat.parties]).voltages)
        floor = self.analysis.floor(0, solved)
        blur = np.zeros(len(floor.irregular))
        blur[: 2 * count] = public.size * coarser.step / math.sqrt(12)
        if coarser.magnitudes_only:
            blur[:count] = np.inf
        equations = floor.equations(unknowns.secrets, tolerances.DIGITS, blur=blur)
        behind_noise = unknowns.known(solved, equations).equations
        return Told(told(behind_noise, unknowns, self._history.secrets, 1, 1))

    def _whole(self, snapshots: list[Floats]) -> Floats:
        layout = self._setup.problem.layout
        point = np.zeros(len(layout))
        for k, values in enumerate(snapshots):
            point[rows_of_snapshot(layout, k)] = values
        return point


def analysed(
    single: Setup,
    history: History,
    adversary: Names,
    coarser: Coarser,
    budget: float,
    progress: Progress,
) -> Analysed:
    """`single` is set up for one run."""

    def block(runs: range) -> _Block:
        return _Block(single, history, adversary, runs, budget, progress)

    is_coarse, has_snapshots = coarser != Coarser(), single.protocol.accepts.snapshots
    if is_coarse and (has_snapshots or single.protocol.model == "dc"):
        raise InputError("coarser voltages are for an AC protocol that takes no snapshots")
    if has_snapshots and len(history.true) > 1:
        return _in_blocks(single, history, block)
    return _at_operating_points(single, history, block, coarser, progress)


def _at_operating_points(
    single: Setup,
    history: History,
    block: Callable[[range], _Block],
    coarser: Coarser,
    progress: Progress,
) -> Analysed:
    """At the runs of middling, low and high load. The first gives the verdict."""
    totals = history.true[:, history.secrets.scored].sum(axis=1)
    order = np.argsort(totals, kind="stable")
    chosen = order[(np.array(tolerances.OPERATING_POINTS) * len(order)).astype(int)].tolist()
    solutions = {k: single.problem.solve(history.point(history.true[k])) for k in chosen}
    if not (points := {k: solved for k, solved in solutions.items() if solved}):
        raise RunError("the grid has no solution at these loads; are the profiles' units right?")
    middle, *others = points
    first = block(range(middle, middle + 1))
    measured = {middle: first.analysis.measured(0)}
    for k in [] if first.analysis.results[0].exact else others:
        progress(f"analysing operating point {len(measured) + 1} of {len(points)}")
        (measured[k],) = first.analysis.measured_at(points[k])
    view, floor = {}, {}
    for k, one in measured.items():
        view[k], floor[k] = first.told(one, 1)
        if coarser != Coarser():
            floor[k] = first.coarse_floor(points[k], one, coarser)
    runs = np.array(list(measured))
    nearest = runs[np.abs(totals[:, None] - totals[runs]).argmin(axis=1)].tolist()
    count = f"{len(runs)} operating point{'s' * (len(runs) > 1)}"
    return _gathered(
        [first],
        history,
        [view[k] for k in nearest],
        [floor[k] for k in nearest],
        f"The protocol keeps nothing between runs, so it was analysed at {count}, and a Kalman "
        "filter combined the runs",
    )


def _in_blocks(single: Setup, history: History, block: Callable[[range], _Block]) -> Analysed:
    """The first block stands for all that are as long."""
    runs = len(history.true)
    each = int(single.problem.layout.modelled[history.secrets.rows].sum())
    blocks = math.ceil(runs / max(tolerances.BLOCK_SECRETS // max(each, 1), 2))
    window = math.ceil(runs / blocks)
    lengths = [min(window, runs - start) for start in range(0, runs, window)]
    analyses = {length: block(range(length)) for length in lengths}
    found = {n: one.told(one.analysis.measured(0), window) for n, one in analyses.items()}
    view, floor = ([found[length][k] for length in lengths] for k in (0, 1))
    method = f"The protocol takes snapshots, so it got {window:,} of them in one run"
    if blocks == 1:
        return _gathered(list(analyses.values()), history, view, floor, method)
    method += ", and a Kalman filter combined such runs"
    whole = _gathered(list(analyses.values()), history, view, floor, method)
    note = f"only {window:,} of the {runs:,} snapshots fit one analysis, and more may leak beyond"
    leakage = replace(whole.leakage, lower_bound=True, notes=(*whole.leakage.notes, note))
    if leakage.verdict == "at-floor":
        leakage = replace(
            leakage, verdict="unknown", reason=f"{note}, though so many are at the floor"
        )
    return replace(whole, leakage=leakage)


def _gathered(
    blocks: list[_Block], history: History, view: list[Told], floor: list[Told], method: str
) -> Analysed:
    first, results = blocks[0].analysis, [one.analysis.results[0] for one in blocks]
    return Analysed(
        view=view,
        floor=floor,
        leakage=replace(results[0], **gravest(results)),
        own=first.measured(0).unknowns.view.own_rows[history.secrets.rows],
        has_noise=first.has_noise,
        method=method,
    )
