"""The unit of a load profile's columns, from its titles, its headings or a row of units."""

import re
import unicodedata
from collections.abc import Container, Iterator
from dataclasses import replace
from typing import NamedTuple

from securepf.files.spreadsheet import Sheet

_IN_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_PREFIXES = {"kilo": "k", "k": "k", "mega": "M", "m": "M", "giga": "G", "g": "G", "": ""}
_PREFIX = "(?:(?:kilo|mega|giga)[ -]?|[kmg])?"
_WATT_HOUR = "(?:w[ ·*.-]?h|watt[ -]?hours?|wattstunden?)"
_VAR = "(?:var|va[ -]r)"
_PERCENT = "per ?cent|%"
_SHARE = rf"p\. ?u\.?|p/u|pu|per[ _-]?unit|{_PERCENT}|normali[sz]ed"
# As an active load, each of these could be turned into MW in several ways, or in none.
_REFUSED = {
    rf"{_PREFIX}{_VAR}h?s?": "a reactive power",
    rf"{_PREFIX}(?:va|volt[ -]?amp(?:ere)?s?)": "an apparent power",
    _SHARE: "a share; if it is of the case's loads, give --profile-columns shapes",
    r"amps?|amperes?": "a current",
}
_WATT = "(?:watts?|w|we|wel)"
UNIT = "(?:{})".format("|".join([_PREFIX + _WATT_HOUR, *_REFUSED, _PREFIX + _WATT]))

_MENTION = re.compile(rf"(?:(?<![^\W\d_])|(?=kw|kva)){UNIT}(?![^\W\d_])")
_ALONE = re.compile(rf"(?:p[ _]*)?[(\[]? *(?:in )?({UNIT}) *[)\]]?")
_INTRODUCED = re.compile(r"(?:\b(?:in|en|units?)\b|[(\[:=_]|(?: |\bp|loads?|power)/)[ \"']*$")
_WHOLE_CELL = re.compile(r"[,;|\t\"]|$")
_SPELLINGS = {
    "kws": "kw",
    "квт": "kw",
    "мвт": "mw",
    "千瓦时": " kwh ",
    "千瓦": " kw ",
    "兆瓦": " mw ",
}
_ALSO_WORDS = ("w", "we", "wel", "va", "var", "vars", "%", "amp")  # as in "Zone W" and "Norfolk VA"
_ADVICE = "give a unit such as kW or kWh in each heading, as in 'bus 4 (kW)', or in --profile-unit"
_LONGEST_TITLE = 2_000


class Said(NamedTuple):
    line: int
    text: str  # as typed
    unit: str  # in lower case


class Column(NamedTuple):
    said: list[Said]  # in its heading, and in a row of units
    reactive: bool


def without_units_row(sheet: Sheet, listed: list[int]) -> tuple[Sheet, dict[int, Said]]:
    """If the row below the header holds units, the sheet without it and each column's unit."""
    line, cells = next(sheet.rows(), (0, []))
    filled = {i: _ALONE.fullmatch(cells[i]) for i in listed if cells and cells[i]}
    if not filled or not all(filled.values()):
        return sheet, {}
    lines = [""] * (line - sheet.header_line) + sheet.lines[line - sheet.header_line :]
    said = {i: Said(line, cells[i], match[1]) for i, match in filled.items() if match}
    return replace(sheet, lines=lines), said


def is_unit(cell: str) -> bool:
    return bool(_ALONE.fullmatch(cell.strip(' "').lower()))


def is_reactive(unit: str) -> bool:
    return bool(re.fullmatch(f"{_PREFIX}{_VAR}h?s?", unit))


def is_energy(symbol: str) -> bool:
    return symbol.endswith("h")


def in_mw(symbol: str, hours: float) -> float:
    """One of that unit, in an interval of so many hours."""
    return _IN_MW[symbol.removesuffix("h")] / (hours if is_energy(symbol) else 1)


def of_powers(
    sheet: Sheet, columns: dict[int, Column], given: str | None, plain: bool, warnings: list[str]
) -> list[str]:
    """Each column's unit, with kvar as kW. `plain` headings are in MW unless something says not."""
    own = {i: _of_column(sheet, column) for i, column in columns.items()}
    mentions = _of_captions(sheet, columns)
    stated = [said for said, is_sure in mentions if is_sure]
    for i, unit in own.items():
        if given and unit not in (None, given):
            cause = f"{sheet.typed[i][:40]!r} is not in {given}, as --profile-unit says"
            raise sheet.fault(sheet.header_line, cause)
    if None not in own.values():
        _check_agreement(sheet, own, stated)
        return [unit for unit in own.values() if unit]
    with_q = any(column.reactive for column in columns.values())
    common = _of_titles(sheet, stated, with_q, given, warnings) or ("MW" if plain else None)
    if common is None:
        typed = next(sheet.typed[i] for i, unit in own.items() if unit is None)
        cause = f"{typed[:40]!r} has no unit; give --profile-unit, such as kW, MW or kWh"
        raise sheet.fault(sheet.header_line, cause)
    for i, unit in own.items():
        if unit not in (None, common):
            cause = f"{sheet.typed[i][:40]!r} is in {unit}, but other columns would be in {common}"
            raise sheet.fault(sheet.header_line, f"{cause}; {_ADVICE}")
    if not stated and not given:
        doubtful = (said for said, _ in mentions if _symbol(said.unit) != "MW")
        hints = [f"line {said.line} says {said.text!r}" for said in doubtful]
        warnings += [
            f"{hint}, but the loads are read as MW; if they are not, {_ADVICE}"
            for hint in [*hints, *_hints(sheet, columns)][:1]
        ]
    return [common] * len(own)


def of_shapes(sheet: Sheet, columns: dict[int, Column]) -> list[float]:
    """What makes a factor of each column's numbers."""
    stated = [said for said, is_sure in _of_captions(sheet, columns) if is_sure]
    found = []
    for column in columns.values():
        for said in (units := column.said or stated):
            if not re.fullmatch(_SHARE, said.unit):
                raise sheet.fault(said.line, f"{said.text!r} names a unit, but a shape has none")
        found.append(0.01 if any(re.fullmatch(_PERCENT, said.unit) for said in units) else 1.0)
    return found


def _of_captions(sheet: Sheet, columns: Container[int]) -> list[tuple[Said, bool]]:
    captions = [(sheet.header_line, cell) for i, cell in enumerate(sheet.typed) if i not in columns]
    return [found for title in [*sheet.titles, *captions] for found in _mentions(*title)]


def _of_column(sheet: Sheet, column: Column) -> str | None:
    found = [_read(sheet, said, column.reactive) for said in column.said]
    for said, unit in zip(column.said, found, strict=True):
        if unit != found[0]:
            raise sheet.fault(said.line, f"{said.text!r} contradicts {column.said[0].text!r} above")
    return found[0] if found else None


def _of_titles(
    sheet: Sheet, stated: list[Said], with_q: bool, given: str | None, warnings: list[str]
) -> str | None:
    if not stated:
        return given
    first = stated[0]
    unit = _read(sheet, first, with_q)
    for said in stated:
        if (other := _read(sheet, said, with_q)) != unit:
            cause = f"{said.text!r} names {other}, and line {first.line} names {unit}"
            raise sheet.fault(said.line, f"{cause}; {_ADVICE}")
    if given not in (None, unit):
        raise sheet.fault(first.line, f"{first.text!r} contradicts --profile-unit {given}")
    if unit != "MW" and not given:
        warnings.append(
            f"the loads are read as {unit}, since line {first.line} says {first.text!r}"
        )
    return unit


def _check_agreement(sheet: Sheet, own: dict[int, str | None], stated: list[Said]) -> None:
    """A title may speak of other things too, but not of another active power alone."""
    named = {_symbol(said.unit): said for said in stated}
    named.pop(None, None)
    if named and not named.keys() & {unit.removesuffix("h") for unit in own.values() if unit}:
        said = next(iter(named.values()))
        raise sheet.fault(said.line, f"{said.text!r} contradicts the units of the columns")


def _symbol(unit: str) -> str | None:
    """Of an active power."""
    match = re.fullmatch(f"({_PREFIX}){_WATT}", unit)
    return f"{_PREFIXES[match[1].strip(' -')]}W" if match else None


def _read(sheet: Sheet, said: Said, may_be_reactive: bool) -> str:
    unit = said.unit
    if may_be_reactive and is_reactive(unit):
        unit = re.sub(_VAR, "w", unit).removesuffix("s")
    if symbol := _symbol(unit):
        return symbol
    if energy := re.fullmatch(f"({_PREFIX}){_WATT_HOUR}", unit):
        return f"{_PREFIXES[energy[1].strip(' -')]}Wh"
    kind = next(kind for pattern, kind in _REFUSED.items() if re.fullmatch(pattern, said.unit))
    raise sheet.fault(said.line, f"{said.text!r} names {kind}; {_ADVICE}")


def _mentions(line: int, typed: str) -> Iterator[tuple[Said, bool]]:
    """Each unit in a text, and whether it is surely meant as that of the table."""
    typed = unicodedata.normalize("NFKC", typed[:_LONGEST_TITLE])
    text = typed.lower()
    for spelling, usual in _SPELLINGS.items():
        text = text.replace(spelling, usual)
    for match in _MENTION.finditer(text):
        before, after = text[: match.start()], text[match.end() :]
        excerpt = typed[max(0, match.start() - 40) : match.end() + 20].strip()
        said = Said(line, excerpt, match[0])
        fills_cell = _WHOLE_CELL.match(before.rstrip(" ")[::-1]) and _WHOLE_CELL.match(after)
        if _INTRODUCED.search(before) or fills_cell:
            yield said, True
        elif match[0] in _ALSO_WORDS:
            if match[0] == "w" and not after.startswith("/"):
                yield said, False
        else:
            # "630 kVA" may be a rating, and "KW 12" is a week in German.
            is_quantity = re.search(r"\d[ -]?$", before) or re.match(
                r" ?\d\d?\b(?![ -]?min)", after
            )
            yield said, not is_quantity


def _hints(sheet: Sheet, headed: Container[int]) -> Iterator[str]:
    """Other units than MW in the file's name, or in the cells beside the loads."""
    if any(_symbol(said.unit) != "MW" for said, _ in _mentions(0, sheet.path.stem)):
        yield f"the file is called {sheet.path.name!r}"
    others = [i for i in range(len(sheet.header)) if i not in headed]
    for line, cells in sheet.rows() if others else ():
        for said, is_sure in _mentions(line, ",".join(cells[i] for i in others)):
            if is_sure and _symbol(said.unit) != "MW":
                yield f"line {line} says {said.text!r}"
                return
