"""What a column's heading says: whose values it holds, of which quantity, and in which unit."""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

from securepf.files.profiles import units
from securepf.files.spreadsheet import BUS, NUMBERED

NOT_A_BUS = (
    "is not a bus, such as 4, bus 4 (kW) or dso:1/45, or a column called time. Map meters to "
    "buses with --meters; for factors of the case's loads, give --profile-columns shapes"
)
AREA = rf"(?:area|zone|region){NUMBERED}"

PLAIN = re.compile(
    rf"(?P<word>{BUS}[ :_#-]*)?(?P<bus>(?:dso:\d{{1,6}}/)?\d{{1,16}})"
    # Without the word, the unit needs brackets, or a title's "630 kVA" would be a heading.
    rf"(?:(?(word)[ _,/-]*[(\[]?|[ ]*[(\[_]) *(?:in )?(?P<unit>{units.UNIT}) *[)\]]?)?",
    re.ASCII,
)
# Headings of time columns. The list is closed, so that a mistyped bus is never skipped as one.
TIME = re.compile(
    r"(t|h|time\w*|date\w*|index|unnamed: 0|yr|hr|min|sec|doy|dow)\b"
    r"|(year|season|quarter|month|week|weekday|weekend|day|hour|minute|second"
    r"|step|period|interval|snapshot)s?(\b|_[a-z]|of)"
    r"|([a-z_]+[ _](time|date|timestamp|datetime)|start|end|datum|(uhr)?zeit|zeitstempel)$"
)
REMARK = re.compile(r"(remark|comment|note|description|price|temperature)s?")

_REACTIVE = "reactive|qload|qgen|qd|qg|q"
_GENERATED = "generation|generated|[pqs]?gen|pg|qg|pv|solar|wind|renewable|production|export"
_DEMANDED = "[pq]?load|demand|consumption|usage|import|pd|qd"
_NEUTRAL = "active|real|power|energy|value|reading|p|in|at|of"
_WORD = f"{_REACTIVE}|{_GENERATED}|{_DEMANDED}|{_NEUTRAL}|{units.UNIT}"
_BETWEEN = " _,:/()[]-"
_APART = f"[{re.escape(_BETWEEN)}]"
_LAST = re.compile(rf"(?:^|(?<={_APART}))({_WORD})[ )\]]*$")
_FIRST = re.compile(rf"({_WORD})(?={_APART}|\d+$)")
_NAMED = re.compile(
    rf"(?:(?P<buses>{BUS})|(?P<areas>{AREA}))?[ :_#-]*(?P<number>(?:dso:\d{{1,6}}/)?\d{{1,16}})",
    re.ASCII,
)
_LONGEST = 200


class Heading(NamedTuple):
    typed: str
    name: str  # of a bus, an area, a meter or a shape
    words: tuple[str, ...]  # those around the name

    @property
    def units(self) -> list[str]:
        return [word for word in self.words if re.fullmatch(units.UNIT, word)]

    @property
    def reactive(self) -> bool:
        return self._says(_REACTIVE) or any(map(units.is_reactive, self.units))

    @property
    def generated(self) -> bool:
        return self._says(_GENERATED)

    @property
    def demanded(self) -> bool:
        return self._says(_DEMANDED)

    @property
    def number(self) -> str | None:
        match = _NAMED.fullmatch(self.name)
        return match["number"] if match else None

    @property
    def names(self) -> str | None:
        """Buses or areas, if it says which."""
        if not (match := _NAMED.fullmatch(self.name)):
            return None
        if match["buses"] or "dso" in match["number"]:
            return "buses"
        return "areas" if match["areas"] else None

    @property
    def is_plain(self) -> bool:
        """Whether it is a bus's number or name, and at most the unit of an active load."""
        return bool(PLAIN.fullmatch(self.typed.lower())) and not self.reactive

    def _says(self, pattern: str) -> bool:
        return any(re.fullmatch(pattern, word) for word in self.words)


def parse(typed: str, meters: Container[str] = ()) -> Heading:
    """A meter's name is kept whole, whatever words it has."""
    text = typed.lower()
    if text not in meters and (plain := PLAIN.fullmatch(text)):
        unit = (plain["unit"],) if plain["unit"] else ()
        return Heading(typed, text[: plain.end("bus")], unit)
    stages = [Heading(typed, name, words) for name, words in _peeled(text)]
    return next((stage for stage in stages if stage.name in meters), stages[-1])


def _peeled(name: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """The heading, with one more known word taken from an end each time."""
    words: tuple[str, ...] = ()
    yield name, words
    while len(name) <= _LONGEST and (match := _LAST.search(name) or _FIRST.match(name)):
        name = (name[: match.start()] + name[match.end() :]).strip(_BETWEEN)
        words = (*words, match[1])
        yield name, words


def is_quantity(cell: str) -> bool:
    """Whether it is like `P (kW)` or `value`, which name nobody."""
    return bool(cell) and not parse(cell).name


def roles(header: list[str], meters: Container[str] = ()) -> tuple[list[int], list[int]]:
    """The columns of times, and those of values. The rest are remarks."""
    others = [
        i for i, cell in enumerate(header) if not (meters and parse(cell, meters).name in meters)
    ]
    times = [i for i in others if TIME.match(header[i]) or not (i or header[i])]
    skipped = {*times, *(i for i in others if REMARK.fullmatch(header[i]))}
    return times, [i for i in range(len(header)) if i not in skipped]
