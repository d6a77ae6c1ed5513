"""The report of `compare`."""

from collections.abc import Sequence

from securepf.grid.model import Grid
from securepf.privacy.attacks.finding import CAVEAT
from securepf.report import overview
from securepf.report.cells import COMPARISON, comparison_cells, suited
from securepf.report.headline import by_recovery, headline
from securepf.report.methods import Design, methods
from securepf.report.opening import in_detail, opening
from securepf.report.outcomes import of_comparison
from securepf.report.page import write_page
from securepf.report.paper_files import PaperFiles
from securepf.report.sections import section
from securepf.report.tables import Table
from securepf.runs.draws import SPREAD
from securepf.studies.comparison import Comparison
from securepf.studies.environment import environment, versions
from securepf.studies.experiment_file import digest
from securepf.studies.results import Result
from securepf.studies.store import Topology


def write_comparison(
    comparison: Comparison,
    results: Sequence[Result],
    grid: Grid,
    adversaries: Sequence[str],
    all_pdfs: bool = False,
) -> None:
    """`results` are those of the comparison's rows. The files for a paper go in `report/`."""
    outcomes = of_comparison(results)
    files = PaperFiles(comparison.report.with_suffix(""), all_pdfs)
    design = Design(
        cases=[comparison.case],
        adversaries=adversaries,
        draws=int(comparison.draw is not None),
        seed=comparison.draw,
        versions=versions(grid.opaque),
        fingerprints={"code and plug-ins": digest(environment()), "case, as read": digest(grid)},
        spread=SPREAD,
    )
    network = Topology.of(grid.network)
    first = headline(by_recovery(outcomes))
    tables = [overview.table(outcomes), _every_run(results)]
    files.tables(tables)
    write_page(
        comparison.report,
        "comparison.html",
        comparison=comparison,
        results=results,
        opening=opening(outcomes, "protocol", comparison.case),
        names=[one.name for one in outcomes],
        findings=in_detail(outcomes, "protocol"),
        leading=[files.plot(first)] if first else [],
        threat=threat_model(comparison),
        caveat=CAVEAT,
        warnings=comparison.warnings,
        tables=tables,
        failures=list(overview.failures(results)),
        sections=[section(one, network, files, one.name) for one in outcomes],
        methods=files.methods(methods(design, outcomes, results)),
    )


def threat_model(comparison: Comparison) -> str:
    if comparison.draw is None:
        return "Adversaries follow the protocol and know the network. The loads are the case's own."
    return (
        "Adversaries follow the protocol, and know the network and the loads to "
        f"{SPREAD:.0%} (draw {comparison.draw})."
    )


def _every_run(results: Sequence[Result]) -> Table:
    columns = suited(COMPARISON, results)
    meanings = (f"{column.heading}: {column.meaning}." for column in columns if column.meaning)
    return Table(
        "runs",
        "Every run and adversary.",
        [column.heading for column in columns],
        comparison_cells(results),
        [k for k, column in enumerate(columns) if column.text],
        list(meanings),
    )
