"""The typeface of drawings: STIX, which is like Times and comes with matplotlib."""

import io
from functools import cache
from pathlib import Path
from typing import Any

_USUAL = frozenset(map(chr, range(32, 127))) | frozenset("°…≥")


@cache
def path() -> Path:
    import matplotlib

    return Path(matplotlib.get_data_path(), "fonts", "ttf", "STIXGeneral.ttf")


@cache
def _font() -> Any:
    from fontTools.ttLib import TTFont

    return TTFont(path())


@cache
def advance(letter: str) -> float:
    """In ems. A letter that the typeface lacks gets the room of a wide one."""
    font = _font()
    glyph = font.getBestCmap().get(ord(letter))
    return float(font["hmtx"][glyph][0] / font["head"].unitsPerEm) if glyph else 1.0


def width(text: str, size: float) -> float:
    return size * sum(map(advance, text))


def shortened(text: str, size: float, room: float) -> str:
    """From the middle, since names tend to differ at their ends."""
    short = text
    longest = min(len(text), int(4 * room / size))
    for kept in range(longest - 1, 0, -1):
        if width(short, size) <= room:
            break
        short = f"{text[: kept // 2]}…{text[-(kept - kept // 2) :]}"
    return short


def wrapped(text: str, size: float, room: float) -> list[str]:
    lines: list[str] = []
    for word in text.split():
        if lines and width(f"{lines[-1]} {word}", size) <= room:
            lines[-1] += f" {word}"
        else:
            lines.append(shortened(word, size, room))
    return lines


def subset(letters: frozenset[str]) -> tuple[bytes, dict[str, int]]:
    """A TrueType file with at least these letters, and the number of each glyph in it."""
    return _subset(letters | _USUAL)  # so that nearly all drawings share one


@cache
def _subset(letters: frozenset[str]) -> tuple[bytes, dict[str, int]]:
    from fontTools.subset import Options, Subsetter
    from fontTools.ttLib import TTFont

    unused = ["FFTM", "GDEF", "GPOS", "GSUB", "PfEd"]
    subsetter = Subsetter(Options(drop_tables=unused, hinting=False, notdef_outline=True))
    subsetter.populate(text="".join(letters))
    with TTFont(path(), recalcTimestamp=False) as font:
        subsetter.subset(font)
        file = io.BytesIO()
        font.save(file)
        glyphs = {chr(code): font.getGlyphID(name) for code, name in font.getBestCmap().items()}
    return file.getvalue(), glyphs
