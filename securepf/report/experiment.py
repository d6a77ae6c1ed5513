"""An experiment's report: CSV files, LaTeX tables, figures, and one page that holds them all."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path

from securepf.audit.view import DIGITS
from securepf.errors import InputError
from securepf.files.toml import convert
from securepf.privacy.attacks.finding import CAVEAT
from securepf.report.cells import percent, ratio, small
from securepf.report.grid_map import attack_map
from securepf.report.headline import CAPTION, headline
from securepf.report.methods import Design, methods
from securepf.report.opening import opening
from securepf.report.outcomes import Standing, gravest_row, of_setting
from securepf.report.page import write_page
from securepf.report.paper_files import Shelf
from securepf.report.plots import Plot, plots
from securepf.report.sections import Section, section
from securepf.report.tables import numbered, ranged, tables, varying, write_csv
from securepf.report.wording import counted, listed, named, unfinished
from securepf.studies.experiment_file import AXES, Spec
from securepf.studies.store import Index
from securepf.studies.summary import Group, strongest, summarise
from securepf.studies.trials import KEYS, Row

_MOST_DRAWN = 40  # settings
_LINKS = {"case": "on", "areas": "by", "channel": "over", "defence": "with"}  # in a setting's name


def write_experiment(
    folder: Path, index: Index, rows: Sequence[Row], pending: int
) -> tuple[list[str], list[str], Path]:
    """Returns the opening sentences, the findings and the page. It all goes in `report/`."""
    groups, shelf = summarise(rows), Shelf(out := folder / "report")
    _write_data(out, rows, groups)
    threat, design = threat_model(groups), _design(index)
    shelf.tables(made := tables(groups, threat) if groups else [])
    settings = _by_setting(groups, rows)
    first = headline(standings := [one for one, _ in settings])
    draws = f", with {counted(design.draws, 'random draw')} of the loads" * bool(design.draws)
    said = opening(standings, "setting", listed(design.cases) + draws) if rows else []
    write_page(
        out / "index.html",
        "experiment.html",
        index=index,
        opening=said,
        names=[one.name for one in standings],
        headline=first and shelf.drawing("cost", first, CAPTION),
        threat=f"{threat} Brackets are 95% intervals over the draws.",
        caveat=CAVEAT,
        warnings=index.warnings,
        pending=pending,
        tables=made,
        sections=[_section(k, *one, index, shelf) for k, one in enumerate(settings, start=1)],
        most_drawn=_MOST_DRAWN,
        plots=[
            shelf.plot(plot) for plot in sorted(_plots(index, groups), key=lambda p: -p.columns)
        ],
        failures=_counted(rows, "failure"),
        notes=_counted(rows, "notes"),
        methods=shelf.methods(methods(design, standings, rows)) if rows else None,
    )
    return said, list(findings(groups)), out / "index.html"


def _design(index: Index) -> Design:
    try:
        spec = convert(tomllib.loads(index.file), Spec)
    except ValueError as error:
        raise InputError(f"experiment.json does not hold an experiment's file: {error}") from error
    shared = {key: getattr(spec, key) for key in Design._fields if key in Spec.__struct_fields__}
    return Design(**shared, versions=index.versions, fingerprints=index.hashes)


def _by_setting(groups: Sequence[Group], rows: Sequence[Row]) -> list[tuple[Standing, list[Group]]]:
    """Each is named by its protocol, and by whatever else tells it from the others."""
    others = [axis for axis in varying(groups) if axis != "protocol"]
    parts: dict[tuple[str, ...], tuple[list[Group], list[Row]]] = {}
    for group in groups:
        parts.setdefault(group.setting, ([], []))[0].append(group)
    for row in rows:
        parts[tuple(row[axis] for axis in AXES)][1].append(row)

    def name(labels: dict[str, str]) -> str:
        told = labels | {"defence": labels["defence"] or "no defence"}
        return told["protocol"] + "".join(f" {_LINKS[a]} {told[a]}" for a in others if told[a])

    return [(of_setting(name(g[0].labels), g, these), g) for g, these in parts.values()]


def _section(
    number: int, one: Standing, groups: Sequence[Group], index: Index, shelf: Shelf
) -> Section:
    network = index.networks.get(one.run["case"]) if number <= _MOST_DRAWN else None
    found, worst = section(one, network, shelf, f"setting-{number}"), strongest(groups)
    if network and worst.rows and not (one.portrait and one.portrait.sightings):
        drawn = attack_map(one.name, network, worst.rows)
        caption = "The darker a bus, the nearer the attacks came to its injection, over all draws."
        caption += unfinished([worst])
        found.exhibits.insert(0, shelf.drawing(f"map-setting-{number}", drawn, caption))
    return found._replace(name=f"{number}. {one.name}")


def _write_data(out: Path, rows: Sequence[Row], groups: Sequence[Group]) -> None:
    columns = [key for key in dict.fromkeys((*AXES, *KEYS)) if key != "fingerprint"]
    write_csv(out / "results.csv", [{key: row.get(key) for key in columns} for row in rows])
    write_csv(
        out / "buses.csv",
        [
            {key: row[key] for key in (*AXES, "draw", "adversary", "knows")}
            | bus
            | {"exposed": bus["bus"] in row["exposed_buses"]}
            for row in rows
            for bus in row.get("buses", ())
        ],
    )
    write_csv(
        out / "summary.csv",
        [
            group.labels | {"draws": len(group.rows), "metric": metric} | found._asdict()
            for group in groups
            for metric, found in group.figures.items()
        ],
    )


def _plots(index: Index, groups: Sequence[Group]) -> Iterator[Plot]:
    for k, case in enumerate(index.networks, start=1):
        these = [group for group in groups if group.rows and group.labels["case"] == case]
        for plot in plots(these, numbered(groups)) if these else ():
            name = plot.name + f"-{k}" * (len(index.networks) > 1)
            yield plot._replace(name=name, caption=f"{case}. {plot.caption}")


def threat_model(groups: Sequence[Group]) -> str:
    rows = [row for group in groups for row in group.rows]
    known = sorted({row["threat"].partition(", knowing ")[2] for row in rows})
    knowing = f" and know {known[0]}" if len(known) == 1 else ""
    digits = f" Each number counts as known to {DIGITS} digits." * any(g.analysed for g in groups)
    return f"Adversaries pool what they see{knowing}.{digits}"


def findings(groups: Sequence[Group]) -> Iterator[str]:
    """For each setting, its strongest adversary, its accuracy and its verdict."""
    axes = varying(groups) or ["protocol"]
    for setting, number in numbered(groups).items():
        these = [group for group in groups if group.setting == setting]
        yield f"{number}. {these[0].name(axes)}: {_finding(these)}{_verdict(these)}"


def _verdict(groups: Sequence[Group]) -> str:
    """The gravest of any adversary in any draw."""
    ranked = sorted(groups, key=lambda group: group.strength, reverse=True)
    row = gravest_row([row for group in ranked for row in group.rows])
    if not row.get("verdict"):
        return ""
    whose = "" if row["verdict"] == "at-floor" else f", for {named(row['adversary'])}"
    return f" Verdict: {row['verdict']}{whose}. Reason: {row['reason']}."


def _finding(groups: Sequence[Group]) -> str:
    worst = strongest(groups)
    if not worst.rows:
        return "every run failed."
    f = worst.figures
    alike = sum(group.strength == worst.strength for group in groups) - 1
    who = worst.labels["adversary"] + f" (level with {alike} more)" * bool(alike)
    exposed, recovered = (ranged(f[f"{key}_share"], percent) for key in ("exposed", "recovered"))
    gains = f"exposes {exposed}% of the buses"
    if recovered != exposed:  # under noise nothing is determined, though much may be known
        gains += f", recovers {recovered}%"
    if worst.analysed:
        figure = "at least " * (worst.bounded and worst.leakage.value < 0.995) + ranged(
            f["recovery"], ratio
        )
        gains = (
            f"has a recovery of {figure} beside a floor of {ratio(worst.floor)}. Its attack {gains}"
        )
    said = (
        f"the strongest adversary, {who}, {gains}, and errs by {ranged(f['error_ratio'], ratio)} "
        f"of the prior guess's error.{unfinished([worst])} The largest angle error is "
        f"{small(f['error_va_deg'].value)} degrees."
    )
    most = max(groups, key=lambda group: group.figures["exposed_share"].value)
    if (share := most.figures["exposed_share"]).value > f["exposed_share"].value:
        said += f" {most.labels['adversary']} exposes more: {ranged(share, percent)}%."
    if failed := worst.draws - worst.converged:
        said += f" {failed} of {worst.draws} runs did not converge."
    if cut := dict.fromkeys(
        group.labels["adversary"]
        for group in groups
        if group.limited and not group.analysed and group is not worst
    ):
        said += f" More may leak, since only part of these views was used: {'; '.join(cut)}."
    return said


def _counted(rows: Sequence[Row], key: str) -> list[str]:
    """Each kind of remark once, for each setting that it concerns."""
    found: dict[tuple[str, str], list[Row]] = {}
    for row in rows:
        if row[key]:
            setting = ", ".join(filter(None, (row[axis] for axis in AXES)))
            found.setdefault((setting, re.sub(r"[-+.e\d]*\d", "#", row[key])), []).append(row)
    return [
        f"{setting}, in {len({row['draw'] for row in these})} of the draws, "
        f"such as: {these[0][key]}."
        for (setting, _), these in found.items()
    ]
