"""The commands that run an experiment and report on it."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import securepf
from securepf.cli import console
from securepf.cli.options import AllPdfs, Json, Plugins
from securepf.errors import RunError

if TYPE_CHECKING:
    from securepf.report.studies import Experiment


def experiment(
    file: Annotated[
        str, Argument(metavar="FILE|NAME", help="A TOML file, or see `securepf list`.")
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Default: runs/NAME. An earlier start is resumed.")
    ] = None,
    workers: Annotated[int | None, Option(metavar="N", help="Default: one a core.")] = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Of a Dask cluster.")] = None,
    dry_run: Annotated[bool, Option("--dry-run", help="Check the file and list the work.")] = False,
    all_pdfs: AllPdfs = False,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """Run a sweep, and write its tables and figures.

    Example: securepf experiment smoke
    """
    with console.progress("run the same command to resume") as progress:
        found = securepf.experiment(
            file,
            out=out,
            workers=workers,
            scheduler=scheduler,
            dry_run=dry_run,
            all_pdfs=all_pdfs,
            progress=progress,
        )
    if dry_run and not json:
        from securepf.studies.rows import setting_of

        work = Counter(setting_of(row).name for row in found.rows)
        console.table(
            ("setting", "trials"), ([name, str(count)] for name, count in work.items()), left=(0,)
        )
        print(f"\n{found.pending} of {len(found.rows)} trials are still to run.")
    _show(found, json)
    if found.failure:
        raise RunError(found.failure)


def report(
    folder: Annotated[Path, Argument(metavar="DIR", help="An experiment's folder.")],
    all_pdfs: AllPdfs = False,
    json: Json = False,
) -> None:
    """Make an experiment's tables, figures and page anew.

    Example: securepf report runs/smoke
    """
    _show(securepf.write_report(folder, all_pdfs=all_pdfs), json)


def _show(found: "Experiment", json: bool) -> None:
    from securepf.privacy.attacks.finding import CAVEAT

    if found.pending and found.report:
        console.warn([f"the report is incomplete: {found.pending} trials have not run"])
    if json:
        console.print_json(found.to_dict())
        return
    if found.summary:
        console.say(" ".join(found.summary))
        print()
    for line in (*found.findings, *(f"Left out: {reason}." for reason in found.skipped)):
        console.say(line)
    if found.report:
        console.say(f"Brackets are 95% intervals. {CAVEAT}")
        print(f"Report: {found.report}")
