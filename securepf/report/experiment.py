"""An experiment's report: CSV files, LaTeX tables, figures, and one page that holds them all."""

import math
import re
import tomllib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
from msgspec import structs

from securepf.errors import InputError, unknown
from securepf.files.toml import convert
from securepf.privacy.attacks.finding import CAVEAT
from securepf.privacy.result import is_trusted
from securepf.report.cells import ABSENT, marked, percent, ranged, ratio, small
from securepf.report.columns import COLUMNS, tables
from securepf.report.figures import Plot
from securepf.report.grid_map import attack_map
from securepf.report.headline import headline
from securepf.report.methods import Design, methods
from securepf.report.opening import in_detail, opening
from securepf.report.outcomes import Outcome, most_severe, of_setting
from securepf.report.page import write_page
from securepf.report.paper_files import PaperFiles
from securepf.report.plots import plots
from securepf.report.sections import Section, section
from securepf.report.sweeps import sweep_plot, sweeps
from securepf.report.tables import write_csv
from securepf.report.wording import counted, listed, named, unfinished
from securepf.studies.experiment_file import Plan, Spec
from securepf.studies.naming import Naming, names_in
from securepf.studies.results import Result, Setting
from securepf.studies.rows import experiment_row
from securepf.studies.store import Index
from securepf.studies.summary import Group, numbered, strongest, summarise, varying
from securepf.tolerances import DIGITS

_MOST_DRAWN = 40  # settings
_LINKS = {"case": "on", "areas": "by", "channel": "over", "defence": "with"}  # in a setting's name


def write_experiment(
    folder: Path, index: Index, results: Sequence[Result], pending: int, all_pdfs: bool = False
) -> tuple[list[str], list[str], Path]:
    """Returns the opening sentences, the findings and the page. It all goes in `report/`."""
    out = folder / "report"
    spec = spec_of(index)
    files = PaperFiles(out, all_pdfs)
    groups = summarise(results, Naming(spec.labels))
    _write_data(out, results, groups)
    threat = threat_model(groups)
    design = _design(spec, index)
    made = tables(groups, spec.columns, threat) if groups else []
    files.tables(made)
    settings = by_setting(groups, results)
    outcomes = [outcome for outcome, _ in settings]
    where = listed(design.cases)
    if groups and (shared := groups[0].naming.of_shared()):
        where += f", at {listed(shared)}"
    if design.draws:
        where += f", with {counted(design.draws, 'random draw')} of the secrets"
    said = opening(outcomes, "setting", where) if results else []
    swept = list(_for_each_case(index, groups, lambda these: map(sweep_plot, sweeps(these))))
    leading = [*swept[:1], *filter(None, [headline(outcomes)])]
    measured = [group for group in groups if group.analysed or group.attacked]
    others = _for_each_case(index, measured, lambda these: plots(these, numbered(groups)))
    write_page(
        out / "index.html",
        "experiment.html",
        index=index,
        opening=said,
        findings=in_detail(outcomes, "setting") if results else [],
        names=[one.name for one in outcomes],
        leading=[files.plot(plot) for plot in leading],
        threat=f"{threat} Brackets are 95% intervals over the draws.",
        caveat=CAVEAT,
        warnings=index.warnings,
        pending=pending,
        tables=made,
        sections=[_section(k, *one, index, files) for k, one in enumerate(settings, start=1)],
        most_drawn=_MOST_DRAWN,
        plots=[files.plot(p) for p in sorted([*swept[1:], *others], key=lambda p: -p.columns)],
        failures=_remarks(results, lambda result: result.failure),
        notes=_remarks(results, lambda result: result.notes),
        methods=files.methods(methods(design, outcomes, results)) if results else None,
    )
    return said, list(findings(groups)), out / "index.html"


def spec_of(index: Index) -> Spec:
    try:
        return convert(tomllib.loads(index.file), Spec)
    except ValueError as error:
        raise InputError(f"experiment.json does not hold an experiment's file: {error}") from error


def check_labels_and_columns(spec: Spec, plan: Plan) -> None:
    """That the file's labels and columns name what there is, before any trial runs."""
    for column in spec.columns:
        if column not in COLUMNS:
            raise InputError(f"columns: {unknown('column', column, COLUMNS)}")
    labels = {label for one in plan.planned for label in one.labels.values()}
    labels |= {*spec.adversaries, *spec.knows, *plan.adversaries}
    names = set(COLUMNS).union(*map(names_in, labels))
    for name in spec.labels:
        if name not in names:
            raise InputError(f"labels: {unknown('name', name, sorted(names))}")
    for label, count in Counter(spec.labels.values()).items():
        if count > 1:
            raise InputError(f"labels: {label!r} stands for more than one name")


def _design(spec: Spec, index: Index) -> Design:
    shared = {key: getattr(spec, key) for key in Design._fields if key in Spec.__struct_fields__}
    return Design(**shared, versions=index.versions, fingerprints=index.hashes)


def by_setting(
    groups: Sequence[Group], results: Sequence[Result]
) -> list[tuple[Outcome, list[Group]]]:
    """Each is named by its protocol, and by whatever else tells it from the others."""
    others = [axis for axis in varying(groups) if axis != "protocol"]
    groups_of: dict[Setting, list[Group]] = {}
    for group in groups:
        groups_of.setdefault(group.setting, []).append(group)
    results_of: dict[Setting, list[Result]] = {}
    for result in results:
        results_of.setdefault(result.setting, []).append(result)

    def name(group: Group) -> str:
        labels = group.labels | {"defence": group.labels["defence"] or "no defence"}
        more = (f" {_LINKS[axis]} {labels[axis]}" for axis in others if labels[axis])
        return labels["protocol"] + "".join(more)

    return [
        (of_setting(name(these[0]), these, results_of[setting]), these)
        for setting, these in groups_of.items()
    ]


def _section(
    number: int, one: Outcome, groups: Sequence[Group], index: Index, files: PaperFiles
) -> Section:
    network = index.networks.get(one.first.setting.case) if number <= _MOST_DRAWN else None
    found = section(one, network, files, f"setting-{number}")
    worst = strongest(groups)
    if network and worst.attacked and not (one.details and one.details.adversaries):
        drawn = attack_map(one.name, network, worst.results)
        caption = "The darker a bus, the nearer the attacks came to its injection, over all draws."
        caption += unfinished([worst])
        found.figures.insert(0, files.drawing(f"map-setting-{number}", drawn, caption))
    return found._replace(name=f"{number}. {one.name}")


def _write_data(out: Path, results: Sequence[Result], groups: Sequence[Group]) -> None:
    rows = [experiment_row(result) for result in results]
    bus_rows = []
    for result, row in zip(results, rows, strict=True):
        del row["fingerprint"]
        labels = result.setting.labels | {key: row[key] for key in ("draw", "adversary", "knows")}
        exposed = result.attack.exposed_buses or ()
        for bus in (result.attack.buses or ()) if result.attack.ran else ():
            bus_rows.append(labels | structs.asdict(bus) | {"exposed": bus.bus in exposed})
    write_csv(out / "results.csv", rows)
    write_csv(out / "buses.csv", bus_rows)
    write_csv(
        out / "summary.csv",
        [
            group.own_labels | {"draws": len(group.results), "metric": metric} | found._asdict()
            for group in groups
            for metric, found in group.figures._asdict().items()
        ],
    )


def _for_each_case(
    index: Index, groups: Sequence[Group], make: Callable[[list[Group]], Iterable[Plot]]
) -> Iterator[Plot]:
    for k, case in enumerate(index.networks, start=1):
        these = [group for group in groups if group.setting.case == case]
        for plot in make(these) if these else ():
            name = f"{plot.name}-{k}" if len(index.networks) > 1 else plot.name
            yield plot._replace(name=name, caption=f"{these[0].labels['case']}. {plot.caption}")


def threat_model(groups: Sequence[Group]) -> str:
    known = {result.attack.knowledge for group in groups for result in group.results}
    text = "Adversaries pool what they see"
    if len(known) == 1:
        text += f" and know {known.pop()}"
    if any(group.analysed for group in groups):
        text += f". Each number counts as known to {DIGITS} digits"
    return f"{text}."


def findings(groups: Sequence[Group]) -> Iterator[str]:
    """For each setting, its strongest adversary, its accuracy and its verdict."""
    axes = varying(groups) or ["protocol"]
    for setting, number in numbered(groups).items():
        these = [group for group in groups if group.setting == setting]
        yield f"{number}. {these[0].name(axes)}: {_finding(these)}{_verdict(these)}"


def _verdict(groups: Sequence[Group]) -> str:
    """The most severe of any adversary in any draw."""
    ranked = sorted(groups, key=lambda group: group.strength, reverse=True)
    results = [result for group in ranked for result in group.results]
    if not results:
        return ""
    result = most_severe(results)
    verdict = result.leakage.verdict
    if not verdict:
        return ""
    if verdict != "at-floor" and result.adversary:
        verdict += f", for {named(result.adversary)}"
    elif any(is_trusted(verdict, one.leakage.floor_recovery) for one in results):
        verdict = "trusted"
    return f" Verdict: {verdict}. Reason: {result.leakage.reason}."


def _finding(groups: Sequence[Group]) -> str:
    worst = strongest(groups)
    if not worst.results:
        return "every run failed."
    figures = worst.figures
    said = [_of_strongest(worst, groups), _of_accuracy(worst)]
    attacked = [group for group in groups if group.attacked]
    most = max(attacked, key=lambda group: group.figures.exposed_share.value, default=worst)
    share = most.figures.exposed_share
    if share.value > np.nan_to_num(figures.exposed_share.value):
        said.append(f"{most.labels['adversary']} exposes more: {ranged(share, percent)}%.")
    if failed := worst.draws - worst.converged:
        said.append(f"{failed} of {worst.draws} runs did not converge.")
    cut = dict.fromkeys(
        group.labels["adversary"]
        for group in groups
        if (group.limited or not group.attacked) and not group.analysed and group is not worst
    )
    if cut and (worst.analysed or worst.attacked):
        said.append(f"More may leak, since only part of these views was used: {'; '.join(cut)}.")
    return " ".join(said)


def _of_strongest(worst: Group, groups: Sequence[Group]) -> str:
    if not (worst.analysed or worst.attacked):
        return "no leakage was measured."
    who = worst.labels["adversary"]
    if tied := sum(group.strength == worst.strength for group in groups) - 1:
        who += f" (level with {tied} more)"
    if not worst.analysed:
        return f"the strongest adversary, {who}, {_of_attack(worst)}"
    recovery = marked(ranged(worst.figures.recovery, ratio), "at least ", worst.may_be_more)
    said = (
        f"the strongest adversary, {who}, has a recovery of {recovery} beside a floor of "
        f"{ratio(worst.floor)}."
    )
    return f"{said} Its attack {_of_attack(worst)}" if worst.attacked else said


def _of_attack(group: Group) -> str:
    exposed = ranged(group.figures.exposed_share, percent)
    recovered = ranged(group.figures.recovered_share, percent)
    does = f"exposes {exposed}% of the buses"
    if recovered != exposed:  # under noise nothing is determined, though much may be known
        does += f", recovers {recovered}%"
    error = ranged(group.figures.error_ratio, ratio)
    return f"{does}, and errs by {error} of the prior guess's error.{unfinished([group])}"


def _of_accuracy(group: Group) -> str:
    figures = group.figures
    if not math.isnan(figures.cost_gap.value):
        return f"Its cost is off the least by {small(figures.cost_gap.value)} of that."
    if not math.isnan(figures.error_learns.value):
        return f"The largest error of what is learnt is {small(figures.error_learns.value)}."
    error, in_model = small(figures.error_va_deg.value), small(figures.model_error_va_deg.value)
    if in_model in (error, ABSENT):
        return f"The largest angle error is {error} degrees."
    return f"The largest angle error is {error} degrees, and {in_model} against its own model."


def _remarks(results: Sequence[Result], remark_of: Callable[[Result], str | None]) -> list[str]:
    """Each kind of remark once for each setting. Those that differ only in numbers are one kind."""
    found: dict[tuple[Setting, str], list[Result]] = {}
    for result in results:
        if remark := remark_of(result):
            kind = re.sub(r"[-+.e\d]*\d", "#", remark)
            found.setdefault((result.setting, kind), []).append(result)
    return [
        f"{setting.name}, in {len({result.draw for result in these})} of the draws, "
        f"such as: {remark_of(these[0])}."
        for (setting, _), these in found.items()
    ]
