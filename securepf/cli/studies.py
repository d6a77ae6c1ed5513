"""The commands that run scripted studies."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from securepf.cli import console
from securepf.cli.options import Json

if TYPE_CHECKING:
    from securepf.sheets import Benchmark, Reproduction

Keep = Annotated[
    Path | None, Option("--out", metavar="DIR", help="Also keep the text and figures here.")
]


def reproduce(
    paper: Annotated[str | None, Argument(metavar="[PAPER]", help="Default: all five.")] = None,
    full: Annotated[bool, Option("--full", help="Run every case, not only the quick.")] = False,
    brief: Annotated[
        bool, Option("--brief", help="Cut long tables to examples and all that does not match.")
    ] = False,
    out: Keep = None,
    json: Json = False,
) -> None:
    """Recompute the papers' results and test their privacy claims.

    Example: securepf reproduce cvijic
    """
    from securepf import registry
    from securepf.sheets import Reproduction

    chosen = (
        [registry.find(Reproduction, paper)] if paper else registry.available(Reproduction).values()
    )
    _perform(chosen, full, out, json, brief)


def benchmark(
    name: Annotated[str | None, Argument(metavar="[NAME]", help="Default: all.")] = None,
    quick: Annotated[bool, Option("--quick", help="Small sizes, to see that it runs.")] = False,
    out: Keep = None,
    json: Json = False,
) -> None:
    """Measure speed beside peers, as ratios in one run.

    Example: securepf benchmark bus-level
    """
    from securepf import registry
    from securepf.sheets import Benchmark

    chosen = [registry.find(Benchmark, name)] if name else registry.available(Benchmark).values()
    _perform(chosen, not quick, out, json)


def _perform(
    studies: Iterable["Reproduction | Benchmark"],
    full: bool,
    out: Path | None,
    json: bool,
    brief: bool = False,
) -> None:
    from securepf.audit.folder import claim
    from securepf.report.sheets import markdown

    if out:
        claim(out)
    found: dict[str, list[object]] = {}

    def put(text: str) -> None:
        if not json:
            print(text, flush=True)
        if out:
            with (out / "README.md").open("a", encoding="utf-8") as file:
                print(text, file=file)

    for study in studies:
        put(f"## {study.name}\n\n{console.wrapped(study.summary)}\n")
        for sheet in study.run(full):
            found.setdefault(study.name, []).append(sheet.to_dict())
            if sheet.rows or out:
                put(markdown(sheet.brief() if brief else sheet, out, study.name))
    if json:
        console.print_json(found)
