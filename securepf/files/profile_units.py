"""The unit of a load profile's columns, from its titles, its headings or a row of units."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

from securepf.files.spreadsheet import Sheet

_IN_MW = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3}
_PREFIXES = {"kilo": "k", "k": "k", "mega": "M", "m": "M", "giga": "G", "g": "G", "": ""}
_PREFIX = "(?:(?:kilo|mega|giga)[ -]?|[kmg])?"
# Each of these could be turned into MW in several ways, or in none.
_REFUSED = {
    rf"{_PREFIX}(?:w[ ·*.-]?h|watt[ -]?hours?|wattstunden?)": "an energy, and not a power",
    rf"{_PREFIX}(?:var|va[ -]r)h?s?": "a reactive power",
    rf"{_PREFIX}(?:va|volt[ -]?amp(?:ere)?s?)": "an apparent power",
    r"p\. ?u\.?|p/u|pu|per[ _-]?unit|per ?cent|%|normali[sz]ed": "a share, of the base or a load",
    r"amps?|amperes?": "a current",
}
_WATT = "(?:watts?|w|we|wel)"
UNIT = "(?:{})".format("|".join([*_REFUSED, _PREFIX + _WATT]))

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
_ADVICE = "give active power, with one of W, kW, MW and GW in each heading, as in 'bus 4 (kW)'"
_LONGEST_TITLE = 2_000


class Said(NamedTuple):
    line: int
    text: str  # as typed
    unit: str  # in lower case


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


def to_mw(
    sheet: Sheet, headed: dict[int, str | None], below: dict[int, Said], warnings: list[str]
) -> list[float]:
    """Each column's factor. `headed` has the unit in its heading, and `below` that in its row."""
    own = {i: _of_column(sheet, i, unit, below.get(i)) for i, unit in headed.items()}
    captions = [(sheet.header_line, cell) for i, cell in enumerate(sheet.typed) if i not in headed]
    mentions = [found for title in [*sheet.titles, *captions] for found in _mentions(*title)]
    stated = [said for said, is_sure in mentions if is_sure]
    if None not in own.values():
        _check_agreement(sheet, own, stated)
        return [_IN_MW[unit] for unit in own.values() if unit]
    common = _of_titles(sheet, stated, warnings)
    for i, unit in own.items():
        if unit not in (None, common):
            cause = f"{sheet.typed[i][:40]!r} is in {unit}, but other columns would be in {common}"
            raise sheet.fault(sheet.header_line, f"{cause}; {_ADVICE}")
    if not stated:
        doubtful = (said for said, _ in mentions if _symbol(said.unit) != "MW")
        hints = [f"line {said.line} says {said.text!r}" for said in doubtful]
        warnings += [
            f"{hint}, but the loads are read as MW; if they are not, {_ADVICE}"
            for hint in [*hints, *_hints(sheet, headed)][:1]
        ]
    return [_IN_MW[common]] * len(own)


def _of_column(sheet: Sheet, i: int, headed: str | None, below: Said | None) -> str | None:
    in_row = _active(sheet, below) if below else None
    if headed is None:
        return in_row
    unit = _active(sheet, Said(sheet.header_line, sheet.typed[i][:40], headed))
    if below and in_row != unit:
        raise sheet.fault(below.line, f"{below.text!r} contradicts {sheet.typed[i][:40]!r} above")
    return unit


def _of_titles(sheet: Sheet, stated: list[Said], warnings: list[str]) -> str:
    if not stated:
        return "MW"
    first = stated[0]
    unit = _active(sheet, first)
    for said in stated:
        if (other := _active(sheet, said)) != unit:
            cause = f"{said.text!r} names {other}, and line {first.line} names {unit}"
            raise sheet.fault(said.line, f"{cause}; {_ADVICE}")
    if unit != "MW":
        warnings.append(
            f"the loads are read as {unit}, since line {first.line} says {first.text!r}"
        )
    return unit


def _check_agreement(sheet: Sheet, own: dict[int, str | None], stated: list[Said]) -> None:
    """A title may speak of other things too, but not of another active power alone."""
    named = {_symbol(said.unit): said for said in stated}
    named.pop(None, None)
    if named and not named.keys() & set(own.values()):
        said = next(iter(named.values()))
        raise sheet.fault(said.line, f"{said.text!r} contradicts the units of the columns")


def _symbol(unit: str) -> str | None:
    """Of an active power."""
    match = re.fullmatch(f"({_PREFIX}){_WATT}", unit)
    return f"{_PREFIXES[match[1].strip(' -')]}W" if match else None


def _active(sheet: Sheet, said: Said) -> str:
    if symbol := _symbol(said.unit):
        return symbol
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


def _hints(sheet: Sheet, headed: dict[int, str | None]) -> Iterator[str]:
    """Other units than MW in the file's name, or in the cells beside the loads."""
    if any(_symbol(said.unit) != "MW" for said, _ in _mentions(0, sheet.path.stem)):
        yield f"the file is called {sheet.path.name!r}"
    others = [i for i in range(len(sheet.header)) if i not in headed]
    for line, cells in sheet.rows() if others else ():
        for said, is_sure in _mentions(line, ",".join(cells[i] for i in others)):
            if is_sure and _symbol(said.unit) != "MW":
                yield f"line {line} says {said.text!r}"
                return
