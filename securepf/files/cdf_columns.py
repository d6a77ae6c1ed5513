"""Cutting a record of the IEEE Common Data Format into its fields.

Real files are often a column off, and cutting at the columns would silently drop a digit or a sign.
So a word is taken whole, and belongs to the field that holds its middle. But the format has no
blank between most fields, so a word is cut where it can be told to be two numbers that touch.
"""

import re
from bisect import bisect_left
from typing import NamedTuple

from securepf.errors import InputError

NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d+)?", re.ASCII)
_WORD = re.compile(r"\S(?:[eE][-+]|[^\s-])*")  # a minus sign may touch the number before it
_WIDTH = 140
_BUS_NUMBER_WIDTH = 4
# These are so narrow that a digit which is one column late has left its field altogether.
_NARROW = ("area", "-zone", "type")


class Field(NamedTuple):
    name: str  # starts with "-" if the field plays no part
    start: int
    end: int  # its last column, counted from 1


def layout(last_columns: dict[str, int]) -> list[Field]:
    ends = list(last_columns.values())
    return list(map(Field, [*last_columns, "-rest"], [0, *ends], [*ends, _WIDTH]))


def indent(lines: list[str]) -> int:
    """How many columns all of these records are late by, to judge from their bus numbers."""
    late = []
    for line in lines:
        blanks = len(line) - len(line.lstrip(" "))
        late.append(min(blanks, blanks + len(line.split()[0]) - _BUS_NUMBER_WIDTH))
    return max(0, min(late, default=0))


def split(line: str, fields: list[Field]) -> dict[str, str]:
    """The text of each field."""
    line = line[:_WIDTH].expandtabs()[:_WIDTH]
    words = list(_WORD.finditer(line))
    reach = [field.end + 1 if field.name in _NARROW else field.end for field in fields]
    homes = [fields[bisect_left(reach, (word.start() + word.end() + 1) // 2)] for word in words]
    found: dict[str, list[str]] = {field.name: [] for field in fields}
    touching, astray = [], []
    for i, (word, home) in enumerate(zip(words, homes, strict=True)):
        covered = [f for f in fields if f.start < word.end() and word.start() < f.end]
        if _touch(word, covered, taken=homes[:i] + homes[i + 1 :]):
            touching.append(word[0])
            for name, start, end in covered:
                found[name].append(line[max(start, word.start()) : min(end, word.end())])
        else:
            found[home.name].append(word[0])
            if covered != [home] and not home.name.startswith("-"):
                astray.append(word[0])
    if touching and astray:
        raise InputError(
            f"{touching[0]!r} fills several fields of IEEE Common Data Format, and cannot be cut "
            f"at their columns, since {astray[0]!r} is out of its own"
        )
    return {name: " ".join(parts) for name, parts in found.items()}


def _touch(word: re.Match[str], covered: list[Field], taken: list[Field]) -> bool:
    """Whether a word is several fields' values. `taken` are the fields that have other words."""
    if len(covered) < 2 or any(field in taken and field.name != "-name" for field in covered):
        return False
    if all(field.name.startswith("-") for field in covered):
        return False
    if word.end() == covered[-1].end or len(covered) > 2:
        return True  # a number that only strays does not fill the next field
    return covered[0].name in ("area", "type") or not NUMBER.fullmatch(word[0])
