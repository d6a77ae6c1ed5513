"""The report of `compare`."""

from collections.abc import Sequence

from securepf.grid.model import Grid
from securepf.privacy.attacks.finding import CAVEAT
from securepf.report import overview
from securepf.report.cells import COMPARISON, comparison_cells
from securepf.report.headline import CAPTION, headline
from securepf.report.methods import Design, methods
from securepf.report.opening import opening
from securepf.report.outcomes import of_comparison
from securepf.report.page import write_page
from securepf.report.paper_files import Shelf
from securepf.report.sections import section
from securepf.report.tables import Table
from securepf.runs.draws import SPREAD
from securepf.studies.comparison import Comparison
from securepf.studies.environment import environment, versions
from securepf.studies.experiment_file import digest
from securepf.studies.store import Drawing
from securepf.studies.trials import Row


def write_comparison(
    comparison: Comparison, rows: Sequence[Row], grid: Grid, adversaries: Sequence[str]
) -> None:
    """`rows` are the comparison's, with their portraits. The files for a paper go in `report/`."""
    standings, shelf = of_comparison(rows), Shelf(comparison.report.with_suffix(""))
    design = Design(
        cases=[comparison.case],
        adversaries=adversaries,
        draws=int(comparison.draw is not None),
        seed=comparison.draw,
        versions=versions(grid.opaque),
        fingerprints={"code and plug-ins": digest(environment()), "case, as read": digest(grid)},
        spread=SPREAD,
    )
    network, first = Drawing.of(grid.network), headline(standings)
    shelf.tables(tables := [overview.table(standings), _every_run(rows)])
    write_page(
        comparison.report,
        "comparison.html",
        comparison=comparison,
        opening=opening(standings, "protocol", comparison.case),
        names=[one.name for one in standings],
        headline=first and shelf.drawing("cost", first, CAPTION),
        threat=threat_model(comparison),
        caveat=CAVEAT,
        warnings=comparison.warnings,
        tables=tables,
        failures=list(overview.failures(rows)),
        sections=[section(one, network, shelf, one.name) for one in standings],
        methods=shelf.methods(methods(design, standings, rows)),
    )


def threat_model(comparison: Comparison) -> str:
    if comparison.draw is None:
        return "Adversaries follow the protocol and know the network. The loads are the case's own."
    return (
        "Adversaries follow the protocol, and know the network and the loads to "
        f"{SPREAD:.0%} (draw {comparison.draw})."
    )


def _every_run(rows: Sequence[Row]) -> Table:
    meanings = (f"{column.heading}: {column.meaning}." for column in COMPARISON if column.meaning)
    return Table(
        "runs",
        "Every run and adversary.",
        [column.heading for column in COMPARISON],
        comparison_cells(rows),
        [k for k, column in enumerate(COMPARISON) if column.text],
        list(meanings),
    )
