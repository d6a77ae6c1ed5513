"""What all drawings share: the shades of recovery, markers, and legends."""

from collections.abc import Callable, Iterable, Sequence
from functools import cache, partial

from securepf.report import typeface
from securepf.report.canvas import INK, QUIET, SIZE, WHITE, Canvas, Pen, Point, box

ACCENT = "#b04400"  # marks the adversary and what leaks, always together with a shape
SMALL = 6.5
SHADES = 10
LOWER_BOUND = "Lower bounds: more may leak."
MODELLED = "Paillier was modelled."

# The corners of each marker, at a radius of 1.
_CORNERS = {
    "square": [(-0.9, -0.9), (0.9, -0.9), (0.9, 0.9), (-0.9, 0.9)],
    "diamond": [(0, -1.25), (1.25, 0), (0, 1.25), (-1.25, 0)],
    "triangle": [(0, -1.2), (1.15, 0.85), (-1.15, 0.85)],
    "right": [(0, 0), (-1.8, -0.85), (-1.8, 0.85)],  # an arrowhead, with its tip at the point
    "left": [(0, 0), (1.8, -0.85), (1.8, 0.85)],
    "bar": [(-0.22, -1.5), (0.22, -1.5), (0.22, 1.5), (-0.22, 1.5)],
}
Key = tuple[Callable[[Canvas, Point], None], str]  # what draws a symbol, and what that means


def grade(recovery: float) -> int:
    return min(max(int(recovery * SHADES), 0), SHADES - 1)


@cache
def shade(step: int) -> str:
    """From pale to dark, so that the order holds in greyscale."""
    from matplotlib import colormaps, colors

    return colors.to_hex(colormaps["YlGnBu"](0.08 + 0.87 * step / (SHADES - 1)))


def solid(colour: str) -> Pen:
    return Pen(None, fill=colour)


def marker(canvas: Canvas, at: Point, shape: str, radius: float, pen: Pen, hint: str = "") -> None:
    if shape == "disc":
        canvas.disc(at, radius, pen, hint)
    elif shape == "cross":
        strokes = ([(-1, -1), (1, 1)], [(-1, 1), (1, -1)])
        canvas.lines((_placed(s, at, radius) for s in strokes), pen._replace(fill=None), hint)
    else:
        canvas.line(_placed(_CORNERS[shape], at, radius), pen, hint)


def _placed(corners: Iterable[Point], at: Point, radius: float) -> list[Point]:
    return [(at[0] + radius * x, at[1] + radius * y) for x, y in corners]


def key(shape: str, radius: float, pen: Pen, meaning: str) -> Key:
    return partial(marker, shape=shape, radius=radius, pen=pen), meaning


def line_key(pen: Pen, meaning: str, shape: str | None = None, filled: Pen | None = None) -> Key:
    def draw(canvas: Canvas, at: Point) -> None:
        canvas.line([(at[0] - 6, at[1]), (at[0] + 6, at[1])], pen)
        if shape and filled:
            marker(canvas, at, shape, 1.8, filled)

    return draw, meaning


def titled(title: str, width: float) -> Canvas:
    canvas = Canvas(title, width)
    canvas.paragraph(title, SIZE + 1)
    canvas.height += 3
    return canvas


def legend(canvas: Canvas, keys: Sequence[Key]) -> None:
    """Below all that is drawn so far, in as many lines as it takes."""
    x = canvas.width
    for draw, meaning in keys:
        text = typeface.shortened(meaning, SIZE, canvas.width - 18)
        length = 17 + typeface.width(text, SIZE)
        if x + length > canvas.width:
            x = 0
            canvas.height += 11
        draw(canvas, (x + 7, canvas.height - 5))
        canvas.words((x + 16, canvas.height - 5), text)
        x += length + 6
    canvas.height += 2


def scale(canvas: Canvas, label: str) -> None:
    """The shades of recovery, as a bar."""
    top = canvas.height + 4
    left = typeface.width(label, SIZE) + 10
    step = 12
    canvas.words((1, top + 3.5), label)
    for k in range(SHADES):
        canvas.line(box(left + k * step, top, left + (k + 1) * step, top + 7), solid(shade(k)))
    canvas.line([*box(left, top, left + SHADES * step, top + 7), (left, top)], Pen(QUIET, 0.4))
    for share, text in ((0, "0: nothing"), (0.5, "0.5"), (1, "1: all")):
        canvas.words((left + share * SHADES * step, top + 13), text, "middle", SMALL)
    canvas.height = top + 19


def footnote(canvas: Canvas, notes: Iterable[str]) -> Canvas:
    """What a reader must know of a drawing that stands alone in a paper."""
    canvas.paragraph(" ".join(notes), SMALL + 0.5, QUIET)
    canvas.height += 1
    return canvas


def ink_on(step: int) -> str:
    return WHITE if step >= 0.6 * SHADES else INK
