"""The house style: IEEE column widths, embedded fonts, and nothing told by colour alone."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_INCHES = {1: 3.48, 2: 7.13}  # just inside IEEEtran's column and page
COLOURS = ("#000000", "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#7f7f7f")
DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
MARKERS = "osD^v<>PX*hp"


@contextmanager
def new_figure(columns: int = 1, height: float = 2.6) -> Iterator["Figure"]:
    """Draw and save inside the block, where the style holds."""
    from cycler import cycler
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    style: Any = {
        "font.family": "STIXGeneral",  # like Times, and shipped with matplotlib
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
        "svg.fonttype": "path",
        "svg.hashsalt": "securepf",
    }
    with rc_context(style):
        yield Figure(figsize=(_INCHES[columns], height), layout="constrained")


def save(figure: "Figure", stem: Path, formats: Iterable[str]) -> None:
    """Without dates, so that the same results give the same files."""
    blank = {"svg": {"Date": None, "Creator": None}, "pdf": {"CreationDate": None}}
    for suffix in formats:
        figure.savefig(f"{stem}.{suffix}", dpi=200, metadata=blank.get(suffix))


def literal(text: str) -> str:
    """A user's name, which must not be read as mathematics."""
    return text.replace("$", r"\$")
