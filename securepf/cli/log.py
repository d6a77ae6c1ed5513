"""The `log` commands."""

import csv
import json as jsonlib
import re
import sys
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TextIO

from typer import Option

import securepf
from securepf.cli import console
from securepf.cli.options import Json, Plugins, RunArgument
from securepf.errors import InputError, LogError, RunError, unknown

if TYPE_CHECKING:
    from securepf.audit.transcript import Seen
    from securepf.audit.verify import Verification

Party = Annotated[str | None, Option(metavar="P", help="Only what this party sent or received.")]
Kind = Annotated[str | None, Option(metavar="K", help="Only messages of this kind.")]
Rounds = Annotated[str | None, Option("--round", metavar="R|A-B", help="Only these rounds.")]
WireOnly = Annotated[bool, Option("--wire-only", help="Use only wire/, as a tap would.")]

_COLUMNS = ("format", "round", "sender", "receiver", "seq", "kind", "lost", "fields", "frame")
_EXPORT_FORMAT = 1
_STYLES = ("jsonl", "csv")


def verify(
    run: RunArgument,
    fingerprint: Annotated[
        str | None, Option(metavar="HASH", help="Also check against a published fingerprint.")
    ] = None,
    wire_only: WireOnly = False,
    json: Json = False,
) -> None:
    """Check that the logs are as their parties signed them.

    Example: securepf log verify runs/pa
    """
    try:
        found = securepf.verify(run, fingerprint, wire_only=wire_only)
    except LogError as error:
        if json:
            console.print_json({"verified": False, "error": str(error)})
        raise
    if json:
        console.print_json(found.to_dict())
        return
    logs = "wire logs" if wire_only else "logs"
    print(f"The {logs} of {found.parties:,} parties verify: {found.messages:,} messages.")
    if not found.complete:
        print("The run is incomplete: its parties signed that it was aborted.")
    say_unchecked(found)
    _warn_if_excerpt(run)
    print(f"Fingerprint: {found.fingerprint}")


def _warn_if_excerpt(run: Path) -> None:
    from securepf.audit.folder import RunFolder

    if note := RunFolder.open(run).manifest.excerpt_note:
        console.warn([note])


def say_unchecked(found: "Verification") -> None:
    for part in found.unchecked:
        why = "is absent" if part in found.absent else "is left out by --wire-only"
        print(f"{part} {why}, and so was not checked.")


def show(
    run: RunArgument,
    party: Party = None,
    kind: Kind = None,
    rounds: Rounds = None,
    limit: Annotated[int, Option(min=0, help="The most messages shown; 0 for all.")] = 0,
    wire_only: WireOnly = False,
    diagram: Annotated[
        Path | None, Option(metavar="FILE", help="Draw them instead, as .pdf, .svg or .png.")
    ] = None,
    adversary: Annotated[
        str | None, Option(metavar="WHO", help="In the diagram, mark what leaks to this adversary.")
    ] = None,
    plugin: Plugins = None,
    json: Json = False,
) -> None:
    """List a run's messages, in order of round.

    Example: securepf log show runs/pa --party bus:4 --kind Voltage --round 20-30
    """
    if adversary and not diagram:
        raise InputError("--adversary marks a diagram, so give --diagram FILE too")
    found = securepf.read_log(
        run, party=party, kind=kind, rounds=_span(rounds), wire_only=wire_only
    )
    _warn_if_excerpt(run)
    messages = islice(found, min(limit, sys.maxsize) or None)
    if diagram:
        _draw(run, messages, adversary, diagram)
        print(jsonlib.dumps({"diagram": str(diagram)}) if json else f"Diagram: {diagram}")
        return
    if json:
        console.print_json({"messages": [_record(message) for message in messages]})
        return
    for m in messages:
        fields = " ".join(f"{key}={_brief(value)}" for key, value in m.fields.items())
        content = f"{m.kind} {fields}" if m.kind else f"(encrypted, {len(m.payload)} bytes)"
        line = f"{m.round:>6}  {m.sender:>11} > {m.receiver:<11}  {'LOST ' * m.lost}{content}"
        print(line if len(line) <= console.WIDTH else line[: console.WIDTH - 3] + "...")


def _draw(run: Path, messages: Iterable["Seen"], adversary: str | None, path: Path) -> None:
    from securepf.report.figures import check_figure_path
    from securepf.report.sequence import write_sequence

    check_figure_path(path)
    with console.progress() as progress:
        found = securepf.leakage(run, adversary, progress=progress) if adversary else None
    write_sequence(run, messages, found, path)


def export(
    run: RunArgument,
    style: Annotated[
        str | None,
        Option(
            "--format", metavar="jsonl|csv", help="Default: csv if --out ends in .csv, else jsonl."
        ),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE", help="A new file. Default: stdout.")] = None,
    party: Party = None,
    kind: Kind = None,
    rounds: Rounds = None,
    wire_only: WireOnly = False,
) -> None:
    """Write a run's messages as JSON Lines or CSV.

    Example: securepf log export runs/pa --kind Partials --out partials.csv
    """
    from securepf.audit.folder import owner_only

    if style is not None and style not in _STYLES:
        raise unknown("format", style, _STYLES)
    _warn_if_excerpt(run)
    found = securepf.read_log(
        run, party=party, kind=kind, rounds=_span(rounds), wire_only=wire_only
    )
    as_csv = style == "csv" if style else out is not None and out.suffix.lower() == ".csv"
    if out is None:
        _write(found, sys.stdout, as_csv)
        return
    try:
        file = open(out, "x", encoding="utf-8", newline="", opener=owner_only)  # noqa: SIM115
    except OSError as error:
        raise InputError(f"cannot create {out}: {error.strerror}") from error
    try:
        with file:
            _write(found, file, as_csv)
    except BaseException as error:
        out.unlink()  # half an export would pass for a whole one
        if isinstance(error, OSError):
            raise RunError(f"cannot write {out}: {error.strerror}") from error
        raise


def _write(messages: Iterable["Seen"], file: TextIO, as_csv: bool) -> None:
    records = map(_record, messages)
    if not as_csv:
        file.writelines(jsonlib.dumps(record) + "\n" for record in records)
        return
    writer = csv.DictWriter(file, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    writer.writerows(r | {"fields": r["kind"] and jsonlib.dumps(r["fields"])} for r in records)


def _record(m: "Seen") -> dict[str, Any]:
    from securepf.parties.codec import to_json

    content = (jsonlib.loads(to_json(m.fields)), None) if m.kind else (None, m.payload.hex())
    cells = _EXPORT_FORMAT, m.round, m.sender, m.receiver, m.seq, m.kind, m.lost, *content
    return dict(zip(_COLUMNS, cells, strict=True))


def _brief(value: object) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(_brief, value[:8]))}{',...' * (len(value) > 8)}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def _span(text: str | None) -> range | None:
    if text is None:
        return None
    match = re.fullmatch(r"(\d+)(?:[-:](\d+))?", text.strip())
    if not match or not (span := range(int(match[1]), int(match[2] or match[1]) + 1)):
        raise InputError(f"--round takes a round or a span such as 20-30, not {text!r}")
    return span
