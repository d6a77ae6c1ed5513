"""The room that words take in a drawing. Its typeface is STIX, which is like Times."""

from functools import cache
from pathlib import Path

from securepf.report.figures import any_letters


@cache
def path() -> Path:
    import matplotlib

    return Path(matplotlib.get_data_path(), "fonts", "ttf", "STIXGeneral.ttf")


@cache
def _advance(letter: str) -> float:
    """In ems. It is measured between two bars, since a letter's ink is narrower than its room."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(fname=path(), size=1)
    with any_letters():
        with_it, without = (
            text_to_path.get_text_width_height_descent(text, font, ismath=False)[0]
            for text in (f"|{letter}|", "||")
        )
    return with_it - without


def width(text: str, size: float) -> float:
    return size * sum(map(_advance, text))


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
