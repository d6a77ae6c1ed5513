"""A report's figures and tables, each as files for a paper and as what the page shows."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup

from securepf.report.canvas import Canvas
from securepf.report.figures import new_figure, save
from securepf.report.methods import Methods
from securepf.report.page import data_uri
from securepf.report.pdf import pdf
from securepf.report.plots import Plot
from securepf.report.tables import Table, latex


class PageFigure(NamedTuple):
    picture: Markup
    caption: str
    file: str
    wide: bool = False


class PaperFiles:
    """The folder of those files. Their names all start alike, so that stale ones can be cleared."""

    def __init__(self, folder: Path) -> None:
        folder.mkdir(exist_ok=True)
        for kind in ("pdf", "svg", "tex", "bib"):
            for stale in list(folder.glob(f"securepf-*.{kind}")):
                stale.unlink()
        self._folder = folder
        self._taken: set[str] = set()

    def drawing(self, name: str, canvas: Canvas, caption: str) -> PageFigure:
        stem = self._stem(name)
        svg = canvas.svg()
        stem.with_suffix(".pdf").write_bytes(pdf(canvas))
        stem.with_suffix(".svg").write_text(svg, encoding="utf-8")
        return PageFigure(Markup(svg), caption, f"{stem.name}.pdf")  # noqa: S704 (a canvas escapes)

    def plot(self, plot: Plot) -> PageFigure:
        stem = self._stem(plot.name)
        with new_figure(plot.columns, plot.height) as figure:
            plot.draw(figure)
            save(figure, stem, ("pdf", "svg"))
        source = data_uri(stem.with_suffix(".svg").read_bytes())
        picture = Markup('<img src="{}" alt="{}">').format(source, plot.caption)
        return PageFigure(picture, plot.caption, f"{stem.name}.pdf", plot.columns > 1)

    def tables(self, tables: Sequence[Table]) -> None:
        for table in tables:
            self._write(f"{table.name}.tex", latex(table))

    def methods(self, methods: Methods) -> Methods:
        self._write("methods.tex", methods.latex)
        self._write("references.bib", methods.bibtex)
        return methods

    def _write(self, name: str, text: str) -> None:
        (self._folder / f"securepf-{name}").write_text(text, encoding="utf-8")

    def _stem(self, name: str) -> Path:
        """Users name protocols, so only letters and digits of a name reach the disk."""
        plain = re.sub(r"[^a-z0-9]+", "-", name.lower())[:80].strip("-")
        while plain in self._taken:
            plain += "-again"
        self._taken.add(plain)
        return self._folder / f"securepf-{plain}"
