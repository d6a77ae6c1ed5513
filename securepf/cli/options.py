"""Arguments that several commands share."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import securepf
from securepf.cli import console
from securepf.errors import InputError

if TYPE_CHECKING:
    from securepf.files.profiles import ProfileSource

CaseArgument = Annotated[
    str, Argument(metavar="CASE", help="A case file, or a name such as case14.")
]
RunArgument = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object.")]
Areas = Annotated[
    str | None, Option(metavar="N|FILE", help="A number of areas, or a CSV file of bus,area.")
]
Out = Annotated[
    Path | None, Option(metavar="DIR", help="A new or empty folder. By default, one under runs/.")
]
AllPdfs = Annotated[
    bool, Option("--all-pdfs", help="Also write each protocol's drawings as PDF, which is slow.")
]
Set = Annotated[
    list[str] | None, Option("--set", metavar="KEY=VALUE", help="A setting; see `securepf list`.")
]
Adversary = Annotated[
    str,
    Option(metavar="WHO", help="eavesdropper, or parties such as bus:4; commas join a coalition."),
]
Knows = Annotated[
    str | None,
    Option(
        metavar="K,...",
        help="none, or any of network, line, zeros, signs, bounds, nominal, history. "
        "Default: network, and nominal if drawn.",
    ),
]
Problem = Annotated[str, Option(metavar="P", help="power-flow, dispatch or dc-opf.")]
Secrets = Annotated[
    str | None,
    Option(
        metavar="KIND,...", help="injection, load, line, cost, capacity. Default: the protocol's."
    ),
]
Until = Annotated[
    int | None, Option("--rounds", metavar="R", help="Watch only the first R rounds.")
]
Effort = Annotated[
    float | None,
    Option(metavar="E", help="Limit how far into a long run replays reach, such as 0.1."),
]
Digits = Annotated[int, Option(metavar="N", help="Significant digits known of each real number.")]
Channel = Annotated[str, Option(metavar="C", help="See `securepf list`.")]
ProtocolArgument = Annotated[str, Argument(metavar="PROTOCOL", help="See `securepf list`.")]
TimeLimit = Annotated[
    float, Option(metavar="SECONDS", help="For a peer to connect, or to stay silent.")
]
Links = Annotated[
    str | None, Option(metavar="A-B,...", help="The links tapped, such as 4-5. Default: all.")
]
Profiles = Annotated[
    str | None,
    Option(metavar="FILE|NAME", help="A CSV file of loads, households (synthetic) or simbench."),
]
ProfileUnit = Annotated[
    str | None, Option(metavar="U", help="W, kW, MW, or Wh, kWh, MWh for each interval.")
]
ProfileColumns = Annotated[
    str | None, Option(metavar="C", help="What the file's columns are: buses, areas or shapes.")
]
Meters = Annotated[
    Path | None, Option(metavar="FILE", help="A CSV file of meter,bus for the profiles.")
]
FillGaps = Annotated[bool, Option("--fill-gaps", help="Interpolate where profiles have gaps.")]


def _load(files: list[Path] | None) -> list[Path] | None:
    for file in files or ():
        with console.stdout_reserved():
            securepf.load_plugin(file)
    return files


Plugins = Annotated[
    list[Path] | None,
    Option("--plugin", metavar="FILE.py", callback=_load, help="Load your own protocol or attack."),
]


def area_choice(text: str | None) -> int | str | None:
    return int(text) if text and text.removeprefix("-").isdecimal() else text


def profile_source(
    profiles: str | None,
    unit: str | None,
    columns: str | None,
    meters: Path | None,
    fill_gaps: bool,
) -> "ProfileSource | None":
    from securepf.files.profiles import source_of

    return source_of(profiles, unit, columns, meters, fill_gaps)


def settings(pairs: list[str] | None) -> dict[str, str]:
    found: dict[str, str] = {}
    for pair in pairs or ():
        key, equals, value = (part.strip() for part in pair.partition("="))
        if not equals:
            raise InputError(f"--set takes KEY=VALUE, not {pair!r}")
        if found.setdefault(key, value) != value:
            raise InputError(f"{key} is set twice, to {found[key]} and to {value}")
    return found


def folder(out: Path | None, stem: str) -> Path:
    """The default is named after the command and not the case, which an attack must not learn."""
    from securepf.audit.folder import next_free

    return out or next_free(Path("runs"), stem)
