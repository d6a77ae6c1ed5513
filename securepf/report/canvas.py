"""A drawing as a list of lines, discs and words, in points from its top left corner.

Maps and diagrams are laid out in this form, where a drawing can grow downwards as words wrap and
legends are added. matplotlib then draws the list.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from securepf.report import typeface
from securepf.report.figures import Plot

COLUMN, PAGE = 250.0, 513.0  # wide: just inside IEEEtran's column and page
INK = "#000000"
QUIET = "#595959"
FAINT = "#d9d9d9"
WHITE = "#ffffff"
SIZE = 7.5  # of most words. A column that fills a phone's screen shows them at 11 pixels.

Point = tuple[float, float]
Anchor = Literal["start", "middle", "end"]
_SHIFT = {"start": 0.0, "middle": 0.5, "end": 1.0}
HINT = "hint: "  # starts the id of a mark that has one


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

    def plot(self) -> Plot:
        return Plot("drawing", self.title, round(self.width / COLUMN), self.height / 72, self._draw)

    def _draw(self, figure: Any) -> None:
        from matplotlib.transforms import Affine2D

        figure.set_layout_engine(None)
        downwards = Affine2D().scale(1, -1).translate(0, self.height).scale(1 / 72)
        for mark in self.marks:
            artist = _text(mark) if isinstance(mark, Words) else _patch(mark)
            artist.set_transform(downwards + figure.dpi_scale_trans)
            figure.add_artist(artist)


def box(left: float, top: float, right: float, bottom: float) -> list[Point]:
    return [(left, top), (right, top), (right, bottom), (left, bottom)]


def _text(words: Words) -> Any:
    from matplotlib.text import Text

    turn: dict[str, Any] = {"rotation": 90 * words.upwards, "rotation_mode": "anchor"}
    return Text(
        *words.at, words.text, color=words.colour, size=words.size, parse_math=False, **turn
    )


def _patch(mark: Lines | Disc) -> Any:
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    stroke, width, fill, dashes = mark.pen
    if isinstance(mark, Disc):
        path = Path.circle(mark.at, mark.radius)
    else:
        runs = (Path([*run, run[0]], closed=True) if fill else Path(run) for run in mark.runs)
        path = Path.make_compound_path(*runs)
    return PathPatch(
        path,
        edgecolor=stroke or "none",
        facecolor=fill or "none",
        linewidth=width,
        linestyle=(0, [length / width for length in dashes]) if dashes else "-",
        joinstyle="round",
        zorder=3,  # that of words, so that each mark covers those before it
        gid=HINT + mark.hint if mark.hint else None,
    )
