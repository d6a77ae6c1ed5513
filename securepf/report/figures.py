"""The house style: IEEE column widths, embedded fonts, and nothing told by colour alone."""

import io
import textwrap
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from securepf.errors import InputError, RunError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCHES = {1: 3.48, 2: 7.13}  # just inside IEEEtran's column and page
COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#7f7f7f")
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
MARKERS = "osD^v<>PX*hp"
_DOTS_PER_INCH = 300


class Plot(NamedTuple):
    """A figure that is not drawn yet."""

    name: str
    caption: str
    columns: int
    height: float  # in inches
    draw: Callable[[Any], None]  # on a matplotlib figure


@contextmanager
def new_figure(columns: int = 1, height: float = 2.6) -> Iterator["Figure"]:
    """Draw and save inside the block, where the style holds."""
    from cycler import cycler
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    style: Any = {
        "font.family": "serif",
        # The first comes with matplotlib. The others stand in for it where an SVG is shown.
        "font.serif": ["STIXGeneral", "Times New Roman", "Liberation Serif"],
        "mathtext.fontset": "stix",
        "font.size": 8,
        "axes.titlesize": 8,
        "legend.fontsize": 7,
        "legend.frameon": False,
        "axes.linewidth": 0.6,
        "axes.spines.top": False,
        "axes.spines.right": False,
        "axes.prop_cycle": cycler(color=COLOURS, linestyle=DASHES),
        "lines.linewidth": 1,
        "lines.markersize": 4,
        "pdf.fonttype": 42,  # IEEE refuses Type 3
        "svg.fonttype": "none",  # words stay words, which can be searched and edited
        "svg.hashsalt": "securepf",
    }
    with rc_context(style), any_letters():
        yield Figure(figsize=(_INCHES[columns], height), layout="constrained")


@contextmanager
def any_letters() -> Iterator[None]:
    """A user's name may have letters that the font lacks. An SVG shows them all the same."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not")
        yield


def rendered(plot: Plot, *formats: str) -> list[bytes]:
    """A file in each format. They have no dates, so that the same results give the same files."""
    blank = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    files = []
    with new_figure(plot.columns, plot.height) as figure:
        plot.draw(figure)
        for suffix in formats:
            file = io.BytesIO()
            figure.savefig(file, format=suffix, dpi=_DOTS_PER_INCH, metadata=blank.get(suffix))
            files.append(file.getvalue())
    return files


def check_figure_path(path: Path) -> None:
    if path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"{path}: a figure's name must end in .png, .svg or .pdf")
    if path.exists() or not path.parent.is_dir():
        raise InputError(f"cannot create {path}: it exists already, or its folder does not")


def write_figure(plot: Plot, path: Path) -> None:
    """As a new file that a user has named."""
    check_figure_path(path)
    (data,) = rendered(plot, path.suffix[1:].lower())
    try:
        path.write_bytes(data)
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from error


def line_style(k: int) -> dict[str, Any]:
    """Of the k-th line of a figure. Its colour is the user's, unless the house style holds."""
    from matplotlib import rcParams

    colours = rcParams["axes.prop_cycle"].by_key().get("color", COLOURS)
    return {"color": colours[k % len(colours)], "marker": MARKERS[k % len(MARKERS)], "mfc": "none"}


def in_legend(name: str) -> str:
    """In lines that fit a column, so that no part of it is cut."""
    return textwrap.fill(name, 60)


def literal(text: str) -> str:
    """A user's name, which must not be read as mathematics."""
    return text.replace("$", r"\$")
