"""The IEEE Common Data Format of 1973: a title card, then records in fixed columns."""

import re
from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from securepf.arrays import Floats
from securepf.errors import InputError, within
from securepf.files.cdf_columns import NUMBER, Field, indent, layout, split
from securepf.files.tables import NOTES, Tables, listed

Record = dict[str, float]

# Each field's last column. A name that starts with "-" is a field that plays no part.
_TITLE = layout({"-originator": 30, "MVA base": 38, "-year": 42})
_BUS = layout(
    {"bus": 5, "-name": 17, "area": 20, "-zone": 23, "type": 26, "Vm": 33, "Va": 40}
    | {"Pd": 49, "Qd": 59, "Pg": 67, "Qg": 75, "-kV": 83, "Vg": 90, "Qmax": 98, "Qmin": 106}
    | {"Gs": 114, "Bs": 122, "remote bus": 127, "-sequence": 132}
)
_BRANCH = layout(
    {"from": 5, "to": 10, "-area": 12, "-loss zone": 15, "-circuit": 18, "type": 19}
    | {"r": 29, "x": 40, "b": 50, "-rating 1": 55, "-rating 2": 61, "-rating 3": 67}
    | {"-control bus": 72, "-side": 75, "tap": 82, "shift": 90, "-least tap": 97, "-most tap": 104}
)
_REQUIRED = {"MVA base", "bus", "Vm", "from", "to", "x"}  # any other is 0 if it is blank

_START = re.compile(r"(?:(?![ \t]*[%#]).*\n){0,9}[ \t]*BUS DATA FOLLOWS", re.IGNORECASE)
_MOST_LINES = 100_000
_NO_BREAK_SPACE = "\xa0"  # in text that was copied from a web page


def recognises(text: str) -> bool:
    return bool(_START.match(text[:2_000].replace(_NO_BREAK_SPACE, " ")))


def read(text: str) -> Tables:
    if text.count("\n") > _MOST_LINES:
        raise InputError(f"it has over the limit of {_MOST_LINES:,} lines")
    text = text.replace(_NO_BREAK_SPACE, " ")
    rows = [row for row in enumerate(text.split("\n"), 1) if row[1].strip()]
    titles = list(takewhile(lambda row: not _heads(row[1], "BUS"), rows))
    base = _record(*(titles[-1] if titles else (1, "")), _TITLE)["MVA base"]
    buses, branches = _section(rows, "BUS", _BUS), _section(rows, "BRANCH", _BRANCH)
    if odd := [bus["bus"] for bus in buses if bus["type"] not in (0, 1, 2, 3)]:
        raise InputError(f"the type of {listed(odd)} is not 0 to 3")
    for bus in buses:
        bus |= {"kind": bus["type"] or 1, "Vg": bus["Vg"] or bus["Vm"]}
        bus |= {"Gs": bus["Gs"] * base, "Bs": bus["Bs"] * base}
    units = [bus for bus in buses if bus["type"] >= 2 or bus["Pg"] or bus["Qg"]]
    return {
        "baseMVA": np.array([[base]]),
        "bus": _matrix(buses, "bus kind Pd Qd Gs Bs area Vm Va"),
        "gen": _matrix(units, "bus Pg Qg Qmax Qmin Vg - status"),
        "branch": _matrix(branches, "from to r x b - - - tap shift status"),
        NOTES: tuple(_left_out(buses, branches)),
    }


def _heads(line: str, section: str) -> bool:
    return line.upper().split()[:2] == [section, "DATA"]


def _section(rows: list[tuple[int, str]], name: str, fields: list[Field]) -> list[Record]:
    """The count of items in a heading is ignored. It is wrong even in the 118-bus case."""
    start = next((i for i, (_, line) in enumerate(rows) if _heads(line, name)), len(rows))
    below = rows[start + 1 :]
    body = list(takewhile(lambda row: not row[1].lstrip().startswith("-9"), below))
    if len(body) == len(below):
        cause = f"no -999 ends its {name} DATA"
        raise InputError(f"this IEEE Common Data Format file is cut off: {cause}")
    late = indent([line for _, line in body])
    return [_record(number, line[late:], fields) for number, line in body]


def _record(number: int, line: str, fields: list[Field]) -> Record:
    with within(f"line {number}"):
        found = split(line, fields)
    record = {}
    for name, start, end in fields:
        if name.startswith("-"):
            continue
        required = name in _REQUIRED or (name == "type" and fields is _BUS)
        text = found[name] or ("" if required else "0")
        if not NUMBER.fullmatch(text):
            place = f"IEEE Common Data Format has {name} in columns {start + 1} to {end}"
            raise InputError(f"line {number}: {place}, and {text!r} is not one number")
        record[name] = float(text)
    return record


def _matrix(records: list[Record], columns: str) -> Floats:
    """What the format does not have, such as a status, is 1."""
    return np.array([[record.get(key, 1.0) for key in columns.split()] for record in records])


def _left_out(buses: list[Record], branches: list[Record]) -> Iterator[str]:
    if any(branch["type"] >= 2 for branch in branches):
        yield "taps and phase shifts stay as saved, without their automatic control"
    if held := [bus["bus"] for bus in buses if bus["type"] == 1]:
        yield f"the reactive power at {listed(held)} stays as saved, whatever the voltage"
    units = [bus for bus in buses if bus["type"] >= 2]
    if far := [bus["bus"] for bus in units if bus["remote bus"] not in (0, bus["bus"])]:
        yield f"the generators at {listed(far)} hold their own bus, not the remote one"
