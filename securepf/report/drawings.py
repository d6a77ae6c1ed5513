"""A canvas as a file that a user has named."""

import io
from pathlib import Path

from securepf.errors import InputError, RunError
from securepf.report import typeface
from securepf.report.canvas import Canvas, Disc, Words
from securepf.report.pdf import pdf

_DOTS_PER_INCH = 300


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    if path.exists() or not path.parent.is_dir():
        raise InputError(f"cannot create {path}: it exists already, or its folder does not")


def write_drawing(canvas: Canvas, path: Path) -> None:
    check_figure_path(path)
    writers = {".svg": lambda canvas: canvas.svg().encode(), ".pdf": pdf, ".png": _png}
    try:
        path.write_bytes(writers[path.suffix.lower()](canvas))
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error


def _png(canvas: Canvas) -> bytes:
    from matplotlib.figure import Figure
    from matplotlib.patches import Circle, Polygon

    figure = Figure(figsize=(canvas.width / 72, canvas.height / 72))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, canvas.width), ylim=(canvas.height, 0))
    axes.set_axis_off()
    for mark in canvas.marks:
        if isinstance(mark, Words):
            font = {"font": typeface.path(), "size": mark.size, "color": mark.colour}
            turn = {"rotation": 90 * mark.upwards, "rotation_mode": "anchor"}
            axes.text(*mark.at, mark.text, font | turn, parse_math=False)
            continue
        stroke, width, fill, dashes = mark.pen
        shapes = (
            [Circle(mark.at, mark.radius)]
            if isinstance(mark, Disc)
            else [Polygon(run, closed=bool(fill)) for run in mark.runs]
        )
        for shape in shapes:
            shape.set(ec=stroke or "none", fc=fill or "none", lw=width)
            shape.set_linestyle((0, [length / width for length in dashes]) if dashes else "-")
            axes.add_artist(shape)
    file = io.BytesIO()
    figure.savefig(file, format="png", dpi=_DOTS_PER_INCH)
    return file.getvalue()
