"""The two studies that end in a report: `compare` and `experiment`."""

import math
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from securepf import registry
from securepf import workers as processes
from securepf.arrays import plain_numbers
from securepf.audit.folder import PathLike
from securepf.audit.threat import Names, split
from securepf.channels import CHANNELS, find_channel
from securepf.errors import InputError, RunError, within
from securepf.files.areas import AreaChoice, choose_areas
from securepf.files.cases import Case, load_case
from securepf.files.text import read_text
from securepf.files.toml import read_toml
from securepf.grid.model import Grid
from securepf.parties import codec
from securepf.parties.party import Protocol
from securepf.report.comparison import write_comparison
from securepf.report.experiment import (
    by_setting,
    check_labels_and_columns,
    spec_of,
    write_experiment,
)
from securepf.report.headline import draw_rows
from securepf.report.results import given_or_new, legend_above
from securepf.report.sweeps import draw_accuracy, draw_recovery, sweeps
from securepf.runs.draws import drawn
from securepf.runs.options import check_one_problem
from securepf.runs.progress import Progress
from securepf.shown import Rows, Shown
from securepf.solvers.dispatching import posed
from securepf.solvers.optimal import POWER_FLOW, problem_named
from securepf.solvers.reference import ac_flow
from securepf.studies import comparing, experiment_file, store, sweep
from securepf.studies.adversaries import EACH_ROLE
from securepf.studies.budget import USUAL_BUDGET
from securepf.studies.comparison import Comparison, feasible
from securepf.studies.naming import UNCHANGED, Naming
from securepf.studies.results import AXES
from securepf.studies.rows import BRIEF, Row, comparison_row, experiment_row, from_row
from securepf.studies.summary import summarise
from securepf.studies.trials import Trial


@plain_numbers
@registry.as_on_disk()
def compare(
    case: Case,
    *,
    protocols: Names | None = None,
    channels: Names | None = None,
    adversaries: Sequence[str] | None = None,
    areas: AreaChoice = None,
    draw: int | None = 1,
    problem: str | None = None,
    secrets: Names | None = None,
    budget: float | None = None,
    out: PathLike | None = None,
    logs: bool = False,
    all_pdfs: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Run protocols over channels, measure what leaks, and write `report.html` beside the runs.

    The protocols must all solve one `problem`. By default they are all those of the power flow.
    `secrets` names the kinds of secret. By default they are each protocol's own.

    `budget` is in rough seconds of one core. By default it is 1800, or has no limit if both
    protocols and channels are named. Without `out`, everything goes to a new temporary folder.
    If `out` holds an earlier comparison, only what has changed or was not finished is done again.

    A long run's folder keeps only its first rounds, unless `logs` is set. `all_pdfs` writes each
    protocol's drawings as PDF too.
    """
    if budget is not None and not budget >= 0:
        raise InputError(f"the budget must be a number of seconds, 0 or more; not {budget}")
    if draw is not None and draw >= 2**64:  # it goes to workers in a record
        raise InputError(f"the draw of a comparison must be under 2^64, not {draw}")
    grid = load_case(case)
    say = progress or (lambda text: None)
    chosen = _protocols(protocols, problem)
    channel_names = [find_channel(name).name for name in split(channels or CHANNELS)]
    of_bus = None if areas is None else dict(choose_areas(grid, areas).of_bus)
    notes: list[str] = []
    if chosen[0].problem == POWER_FLOW:
        draw, notes = _solvable_draw(grid, draw)
    else:
        posed(grid, chosen[0].problem)  # to say once what is wrong with its costs
    every = [
        Trial(
            grid=grid,
            protocol=protocol.name,
            channel=channel,
            settings={},
            areas=of_bus if protocol.accepts.areas else None,
            draw=draw,
            adversaries=tuple(adversaries or [EACH_ROLE]),
            secrets=None if secrets is None else tuple(split(secrets)),
            estimate_costs=True,
        )
        for protocol in chosen
        for channel in channel_names
    ]
    say("choosing what is feasible")
    if budget is None:
        budget = math.inf if protocols and channels else USUAL_BUDGET
    batches, left_out = feasible(every, budget)
    if not batches:
        raise InputError(f"nothing can be compared. {'. '.join(left_out)}")
    path = Path(tempfile.mkdtemp(prefix="securepf-") if out is None else out)
    with store.locked(path):
        comparing.take(path, grid.name)
        results, reused = comparing.perform_all(batches, path, logs, say)
        comparison = Comparison(
            case=grid.name,
            draw=draw,
            rows=tuple(map(comparison_row, results)),
            left_out=tuple(left_out),
            warnings=(*grid.warnings, *notes),
            report=path / "report.html",
            reused=tuple(reused),
        )
        say("writing the report")
        try:
            path.chmod(0o700)  # its results name the draw, and so give the secrets away
            (path / "comparison.json").write_bytes(codec.to_json(comparison.to_dict()))
            write_comparison(comparison, results, grid, every[0].adversaries, all_pdfs)
        except OSError as error:
            raise RunError(f"cannot write the report in {path}: {error.strerror}") from error
    return comparison


def _protocols(names: Names | None, problem: str | None) -> list[Protocol]:
    if not names:
        wanted = problem_named(problem or POWER_FLOW)
        return [one for one in registry.available(Protocol).values() if one.problem == wanted]
    chosen = [registry.find(Protocol, name) for name in split(names)]
    check_one_problem(chosen, problem)
    return chosen


def _solvable_draw(grid: Grid, draw: int | None) -> tuple[int | None, list[str]]:
    if draw is None or not ac_flow(grid.network, drawn(grid, draw)[0].sbus).failure:
        return draw, []
    return None, [f"no AC solution was found for draw {draw}, so the case's own loads are used"]


@dataclass(frozen=True, kw_only=True, repr=False)
class Experiment(Shown):
    """One row for each trial and adversary. After a dry run, one for each trial, and no report."""

    rows: tuple[Row, ...]
    skipped: tuple[str, ...]
    pending: int  # trials that have not run
    summary: tuple[str, ...] = ()  # the sentences that open the report
    findings: tuple[str, ...]  # one for each setting
    report: Path | None
    failure: str | None = None  # of the sweep as a whole: the machine failed, or every run did

    _naming: Naming = UNCHANGED

    _BRIEF = (*AXES, "draw", *BRIEF)

    def _summary(self) -> str:
        pending = f", {self.pending:,} trials still to run" if self.pending else ""
        return f"{len(self.rows):,} rows{pending}{'; it failed' if self.failure else ''}"

    def _rows(self) -> Rows:
        return self.rows

    def plot(self, ax: Any = None, *, accuracy: bool = False) -> Any:
        """Draw on matplotlib's axes, or on new ones, and return them.

        If a number was swept, that is recovery against it, or else its `accuracy`. Otherwise it is
        a row for each setting.
        """
        if self.report is None:
            raise InputError("a dry run has nothing to draw")
        results = [from_row(row) for row in self.rows]
        groups = summarise(results, self._naming)
        swept = next(sweeps(groups), None)
        if swept is None and accuracy:
            raise InputError("accuracy is drawn against a number, and this experiment sweeps none")
        axes = given_or_new(ax)
        if swept is None:
            legend_above(axes, draw_rows(axes, [one for one, _ in by_setting(groups, results)]))
        else:
            keys = (draw_accuracy if accuracy else draw_recovery)(axes, swept)
            axes.legend(keys.values(), keys)
        return axes

    def to_dict(self) -> dict[str, Any]:
        """What `experiment --json` prints."""
        public = {key: value for key, value in vars(self).items() if not key.startswith("_")}
        return public | {"report": self.report and str(self.report)}


@plain_numbers
@registry.as_on_disk()
def experiment(
    file: PathLike | Mapping[str, object],
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    dry_run: bool = False,
    all_pdfs: bool = False,
    progress: Progress | None = None,
) -> Experiment:
    """Run an experiment and write its report. `file` is a path, the name of a shipped one, or a
    dictionary with the keys of a file.

    `out` is `runs/NAME` by default, and a folder that holds an earlier start is resumed.
    `all_pdfs` writes each setting's drawings as PDF too.
    """
    if workers is not None and (workers < 1 or scheduler):
        raise InputError("workers must be at least 1, and a scheduler has its own")
    if isinstance(file, Mapping):
        spec, text = experiment_file.from_mapping(file)
        path = Path(f"experiment-{experiment_file.digest(text)[:8]}")
    else:
        path = experiment_file.locate(str(file))
        spec, text = read_toml(path, experiment_file.Spec), read_text(path)
    with within(str(path)):
        plan = experiment_file.expand(spec, path.parent)
        check_labels_and_columns(spec, plan)
    folder = Path("runs", path.stem) if out is None else Path(out)
    index = sweep.index_of(plan, spec.title or path.stem, text, spec.seed)
    if dry_run:
        done = [store.stored(folder, key) is not None for key, _ in index.trials]
        rows = (
            p.labels | {"draw": p.trial.draw, "done": d}
            for p, d in zip(plan.planned, done, strict=True)
        )
        return Experiment(
            rows=tuple(rows),
            skipped=tuple(plan.skipped),
            pending=done.count(False),
            findings=(),
            report=None,
        )
    count = (workers or processes.cores()) if registry.portable() else 0
    with store.locked(folder):
        machine_failures = sweep.sweep(
            plan, index, folder, count, scheduler, progress or (lambda text: None)
        )
        found = write_report(folder, all_pdfs=all_pdfs)
    return replace(found, failure=_failure(found.rows, machine_failures))


def _failure(rows: Sequence[Row], machine_failures: Sequence[str]) -> str | None:
    if machine_failures:
        return (
            f"{len(machine_failures)} of the trials could not finish ({machine_failures[0]}); "
            "run the same command to try them again"
        )
    if all(row["failure"] for row in rows):
        return f"every run failed, such as: {rows[0]['failure']}"
    return None


def write_report(folder: PathLike, *, all_pdfs: bool = False) -> Experiment:
    """Make an experiment's tables, figures and page anew, from the results stored so far."""
    index, results, pending = store.load(Path(folder))
    out = Path(folder, "report")
    store.make_private(out)
    try:
        summary, findings, page = write_experiment(Path(folder), index, results, pending, all_pdfs)
    except OSError as error:
        raise RunError(f"cannot write the report in {out}: {error.strerror}") from error
    store.make_private(out)  # for the new files, which may be copied with their modes
    return Experiment(
        rows=tuple(map(experiment_row, results)),
        skipped=tuple(index.skipped),
        pending=pending,
        summary=tuple(summary),
        findings=tuple(findings),
        report=page,
        _naming=Naming(spec_of(index).labels),
    )
