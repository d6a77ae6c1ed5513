"""The `securepf` command. Commands import what is heavy only when they run."""

import sys
import traceback
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Annotated, TextIO

from typer import Exit, Option, Typer

import securepf
from securepf.cli import (
    check,
    console,
    epsilon,
    experiments,
    flow,
    listing,
    log,
    privacy,
    series,
    site,
    studies,
    variants,
)
from securepf.errors import InputError, SecurePFError
from securepf.garbage import collect_garbage_seldom
from securepf.parties.interrupts import terminable

app = Typer(
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
logs = Typer(
    no_args_is_help=True,
    help="Verify, show or export a run's logs.\n\nExample: securepf log verify runs/pa",
)

_COMMANDS: tuple[Callable[..., None], ...] = (
    *(privacy.compare, flow.solve, flow.run, privacy.attack, privacy.leakage),
    *(privacy.coalitions, epsilon.epsilon, series.series),
    *(experiments.experiment, experiments.report, studies.reproduce, studies.benchmark),
    *(check.new, check.check),
    *(flow.convergence, variants.contingency, variants.taps),
)
for command in _COMMANDS:
    app.command()(command)
app.command("list")(listing.list_all)
app.add_typer(logs, name="log")
for subcommand in (log.verify, log.show, log.export):
    logs.command()(subcommand)
sites = Typer(
    no_args_is_help=True,
    help="Run parties on different computers.\n\nExample: securepf site run tso.json --out logs",
)
app.add_typer(sites, name="site")
for step in (site.prepare, site.run, site.merge):
    sites.command()(step)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"securepf {securepf.__version__}")
        raise Exit


@app.callback()
def _about(
    version: Annotated[
        bool, Option("--version", callback=_version, help="Show the version.")
    ] = False,
) -> None:
    """A research testbed for privacy in distributed power flow.

    Start with: securepf compare case14
    """
    collect_garbage_seldom()


def main(arguments: list[str] | None = None) -> None:
    """Exits 0 when done, 1 if something ran and failed, and 2 on bad input or usage."""
    console.escape_unprintable()
    wants_json = "--json" in (sys.argv if arguments is None else arguments)
    reserved = console.stdout_reserved(for_good=arguments is None) if wants_json else nullcontext()
    with terminable() as termination, reserved:
        try:
            _perform(arguments)
        except (SystemExit, KeyboardInterrupt):
            if termination.number:
                sys.exit(128 + termination.number)  # as a shell reports it
            raise


def _perform(arguments: list[str] | None) -> None:
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            app(arguments, prog_name="securepf")
    except SecurePFError as error:
        console.warn([str(error)], "error")
        sys.exit(2 if isinstance(error, InputError) else 1)
    except MemoryError as error:
        console.warn([f"the computer ran out of memory. {error}".strip()], "error")
        sys.exit(1)
    except SystemExit as leaving:
        _refuse_a_plugins_exit(leaving)
        raise
    except Exception as error:
        from securepf.parties.mistakes import explained, is_users

        if not is_users(error):
            raise  # a bug in securepf, for which the traceback is wanted
        console.warn([explained(error)], "error")
        sys.exit(1)


def _refuse_a_plugins_exit(leaving: SystemExit) -> None:
    """From code that runs under no guard. Its status would pass for the command's own."""
    _, *inner = traceback.walk_tb(leaving.__traceback__)
    if all(frame.f_globals["__name__"].startswith(("typer.", "click.")) for frame, _ in inner):
        return
    from securepf.parties.guard import tried_to_exit

    console.warn([f"a plug-in {tried_to_exit(leaving)}"], "error")
    sys.exit(1)


def _show_warning(
    message: Warning | str,
    category: type[Warning],
    filename: str,
    lineno: int,
    file: TextIO | None = None,
    line: str | None = None,
) -> None:
    from securepf.parties.mistakes import never_awaited

    console.warn([never_awaited(str(message), filename, lineno) or str(message)])
