"""A drawing as a list of lines, discs and words, in points from its top left corner.

A report has five drawings for each protocol, and matplotlib takes a third of a second to lay out
and save one. Written from this list, the SVG and the PDF of one take a few milliseconds.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from html import escape
from typing import Literal, NamedTuple

from securepf.report import typeface

COLUMN, PAGE = 250.0, 513.0  # wide: just inside IEEEtran's column and page
INK = "#000000"
QUIET = "#595959"
FAINT = "#d9d9d9"
WHITE = "#ffffff"
SIZE = 7.5  # of most words. A column that fills a phone's screen shows them at 11 pixels.

Point = tuple[float, float]
Anchor = Literal["start", "middle", "end"]
_SHIFT = {"start": 0.0, "middle": 0.5, "end": 1.0}
_FONTS = "securepf,STIXGeneral,'Times New Roman','Liberation Serif',Times,serif"


class Pen(NamedTuple):
    stroke: str | None = INK
    width: float = 0.6
    fill: str | None = None
    dashes: tuple[float, ...] = ()


class Lines(NamedTuple):
    """Each run of points is closed if the pen fills."""

    runs: Sequence[Sequence[Point]]
    pen: Pen
    hint: str = ""  # shown where a pointer rests on it


class Disc(NamedTuple):
    at: Point
    radius: float
    pen: Pen
    hint: str = ""


class Words(NamedTuple):
    at: Point  # where the baseline starts
    text: str
    size: float
    colour: str
    upwards: bool


@dataclass
class Canvas:
    title: str  # what it shows, for those who cannot see it
    width: float = COLUMN
    height: float = 0
    marks: list[Lines | Disc | Words] = field(default_factory=list)

    def line(self, points: Sequence[Point], pen: Pen, hint: str = "") -> None:
        self.lines([points], pen, hint)

    def lines(self, runs: Iterable[Sequence[Point]], pen: Pen, hint: str = "") -> None:
        if kept := list(runs):
            self.marks.append(Lines(kept, pen, hint))

    def disc(self, at: Point, radius: float, pen: Pen, hint: str = "") -> None:
        self.marks.append(Disc(at, radius, pen, hint))

    def words(
        self,
        at: Point,
        text: str,
        anchor: Anchor = "start",
        size: float = SIZE,
        colour: str = INK,
        upwards: bool = False,
    ) -> None:
        """`at` is level with the middle of a digit."""
        text = "".join(letter if letter.isprintable() else "?" for letter in text)
        x, y = at
        back = _SHIFT[anchor] * typeface.width(text, size)
        drop = size / 3
        start = (x + drop, y + back) if upwards else (x - back, y + drop)
        self.marks.append(Words(start, text, size, colour, upwards))

    def paragraph(self, text: str, size: float = SIZE, colour: str = INK) -> None:
        """Below all that is drawn so far."""
        for line in typeface.wrapped(text, size, self.width - 2):
            self.words((1, self.height + 0.65 * size), line, size=size, colour=colour)
            self.height += 1.3 * size

    def svg(self) -> str:
        """It fits in an HTML page as it is, and has the same layout with any font."""
        box = f"{self.width:g} {self.height:.1f}"
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {box}" '
            f'width="{self.width:g}pt" height="{self.height:.1f}pt" role="img" '
            f'aria-label="{escape(self.title)}" font-family="{_FONTS}" stroke-linejoin="round">'
            f'<rect width="100%" height="100%" fill="{WHITE}"/>'
            f"{''.join(map(_element, self.marks))}</svg>"
        )


def box(left: float, top: float, right: float, bottom: float) -> list[Point]:
    return [(left, top), (right, top), (right, bottom), (left, bottom)]


def _element(mark: Lines | Disc | Words) -> str:
    if isinstance(mark, Words):
        x, y = (f"{value:.1f}" for value in mark.at)
        turn = f' transform="rotate(-90 {x} {y})"' if mark.upwards else ""
        colour = f' fill="{mark.colour}"' if mark.colour != INK else ""
        return (
            f'<text x="{x}" y="{y}" font-size="{mark.size:g}"{colour}{turn} '
            f'textLength="{typeface.width(mark.text, mark.size):.1f}" '
            f'lengthAdjust="spacingAndGlyphs">{escape(mark.text)}</text>'
        )
    stroke, width, fill, dashes = mark.pen
    if isinstance(mark, Disc):
        tag = "circle"
        shape = f'cx="{mark.at[0]:.1f}" cy="{mark.at[1]:.1f}" r="{mark.radius:.1f}"'
    else:
        runs = ("M" + " ".join(f"{x:.1f} {y:.1f}" for x, y in run) for run in mark.runs)
        close = "z" if fill else ""
        tag = "path"
        shape = f'd="{"".join(run + close for run in runs)}"'
    style = f'fill="{fill or "none"}"'
    if stroke:
        style += f' stroke="{stroke}" stroke-width="{width:g}"'
    if dashes:
        style += f' stroke-dasharray="{" ".join(map(str, dashes))}"'
    end = f"><title>{escape(mark.hint)}</title></{tag}>" if mark.hint else "/>"
    return f"<{tag} {shape} {style}{end}"
