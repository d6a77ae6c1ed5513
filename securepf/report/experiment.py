"""An experiment's report: CSV files, LaTeX tables, figures, and one page that holds them all."""

import math
import re
import tomllib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from msgspec import structs

from securepf.errors import InputError
from securepf.files.toml import convert
from securepf.privacy.attacks.finding import CAVEAT
from securepf.privacy.result import is_trusted
from securepf.report.cells import marked, percent, ratio, small
from securepf.report.grid_map import attack_map
from securepf.report.headline import CAPTION, headline
from securepf.report.methods import Design, methods
from securepf.report.opening import opening
from securepf.report.outcomes import Outcome, most_severe, of_setting
from securepf.report.page import write_page
from securepf.report.paper_files import PaperFiles
from securepf.report.plots import Plot, plots
from securepf.report.sections import Section, section
from securepf.report.tables import numbered, ranged, tables, varying, write_csv
from securepf.report.wording import counted, listed, named, unfinished
from securepf.studies.experiment_file import Spec
from securepf.studies.results import Result, Setting
from securepf.studies.rows import experiment_row
from securepf.studies.store import Index
from securepf.studies.summary import Group, strongest, summarise
from securepf.tolerances import DIGITS

_MOST_DRAWN = 40  # settings
_LINKS = {"case": "on", "areas": "by", "channel": "over", "defence": "with"}  # in a setting's name


def write_experiment(
    folder: Path, index: Index, results: Sequence[Result], pending: int
) -> tuple[list[str], list[str], Path]:
    """Returns the opening sentences, the findings and the page. It all goes in `report/`."""
    out = folder / "report"
    files = PaperFiles(out)
    groups = summarise(results)
    _write_data(out, results, groups)
    threat = threat_model(groups)
    design = _design(index)
    made = tables(groups, threat) if groups else []
    files.tables(made)
    settings = _by_setting(groups, results)
    outcomes = [outcome for outcome, _ in settings]
    first = headline(outcomes)
    where = listed(design.cases)
    if design.draws:
        where += f", with {counted(design.draws, 'random draw')} of the loads"
    said = opening(outcomes, "setting", where) if results else []
    write_page(
        out / "index.html",
        "experiment.html",
        index=index,
        opening=said,
        names=[one.name for one in outcomes],
        headline=first and files.drawing("cost", first, CAPTION),
        threat=f"{threat} Brackets are 95% intervals over the draws.",
        caveat=CAVEAT,
        warnings=index.warnings,
        pending=pending,
        tables=made,
        sections=[_section(k, *one, index, files) for k, one in enumerate(settings, start=1)],
        most_drawn=_MOST_DRAWN,
        plots=[
            files.plot(plot) for plot in sorted(_plots(index, groups), key=lambda p: -p.columns)
        ],
        failures=_remarks(results, lambda result: result.failure),
        notes=_remarks(results, lambda result: result.notes),
        methods=files.methods(methods(design, outcomes, results)) if results else None,
    )
    return said, list(findings(groups)), out / "index.html"


def _design(index: Index) -> Design:
    try:
        spec = convert(tomllib.loads(index.file), Spec)
    except ValueError as error:
        raise InputError(f"experiment.json does not hold an experiment's file: {error}") from error
    shared = {key: getattr(spec, key) for key in Design._fields if key in Spec.__struct_fields__}
    return Design(**shared, versions=index.versions, fingerprints=index.hashes)


def _by_setting(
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

    def name(setting: Setting) -> str:
        labels = setting.labels | {"defence": setting.defence or "no defence"}
        more = (f" {_LINKS[axis]} {labels[axis]}" for axis in others if labels[axis])
        return setting.protocol + "".join(more)

    return [
        (of_setting(name(setting), these, results_of[setting]), these)
        for setting, these in groups_of.items()
    ]


def _section(
    number: int, one: Outcome, groups: Sequence[Group], index: Index, files: PaperFiles
) -> Section:
    network = index.networks.get(one.first.setting.case) if number <= _MOST_DRAWN else None
    found = section(one, network, files, f"setting-{number}")
    worst = strongest(groups)
    if network and worst.results and not (one.details and one.details.adversaries):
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
        for bus in result.attack.buses or ():
            bus_rows.append(labels | structs.asdict(bus) | {"exposed": bus.bus in exposed})
    write_csv(out / "results.csv", rows)
    write_csv(out / "buses.csv", bus_rows)
    write_csv(
        out / "summary.csv",
        [
            group.labels | {"draws": len(group.results), "metric": metric} | found._asdict()
            for group in groups
            for metric, found in group.figures._asdict().items()
        ],
    )


def _plots(index: Index, groups: Sequence[Group]) -> Iterator[Plot]:
    for k, case in enumerate(index.networks, start=1):
        these = [group for group in groups if group.results and group.setting.case == case]
        if not these:
            continue
        for plot in plots(these, numbered(groups)):
            name = f"{plot.name}-{k}" if len(index.networks) > 1 else plot.name
            yield plot._replace(name=name, caption=f"{case}. {plot.caption}")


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
    who = worst.labels["adversary"]
    tied = sum(group.strength == worst.strength for group in groups) - 1
    if tied:
        who += f" (level with {tied} more)"
    exposed = ranged(figures.exposed_share, percent)
    recovered = ranged(figures.recovered_share, percent)
    does = f"exposes {exposed}% of the buses"
    if recovered != exposed:  # under noise nothing is determined, though much may be known
        does += f", recovers {recovered}%"
    if worst.analysed:
        may_be_more = worst.lower_bound and worst.leakage.value < 0.995
        recovery = marked(ranged(figures.recovery, ratio), "at least ", may_be_more)
        floor = ratio(worst.floor)
        does = f"has a recovery of {recovery} beside a floor of {floor}. Its attack {does}"
    said = (
        f"the strongest adversary, {who}, {does}, and errs by "
        f"{ranged(figures.error_ratio, ratio)} of the prior guess's error.{unfinished([worst])} "
    )
    if not math.isnan(figures.cost_gap.value):
        said += f"Its cost is off the least by {small(figures.cost_gap.value)} of that."
    elif math.isnan(figures.error_learns.value):
        said += f"The largest angle error is {small(figures.error_va_deg.value)} degrees."
    else:
        said += f"The largest error of what is learnt is {small(figures.error_learns.value)}."
    most = max(groups, key=lambda group: group.figures.exposed_share.value)
    share = most.figures.exposed_share
    if share.value > figures.exposed_share.value:
        said += f" {most.labels['adversary']} exposes more: {ranged(share, percent)}%."
    if failed := worst.draws - worst.converged:
        said += f" {failed} of {worst.draws} runs did not converge."
    cut = dict.fromkeys(
        group.labels["adversary"]
        for group in groups
        if group.limited and not group.analysed and group is not worst
    )
    if cut:
        said += f" More may leak, since only part of these views was used: {'; '.join(cut)}."
    return said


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
