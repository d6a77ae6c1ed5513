"""A report's figures and tables, each as files for a paper and as what the page shows."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from markupsafe import Markup, escape

from securepf.report.canvas import HINT, Canvas
from securepf.report.figures import Plot, rendered
from securepf.report.methods import Methods
from securepf.report.tables import Table, latex


class PageFigure(NamedTuple):
    picture: Markup
    caption: str
    file: str
    wide: bool = False


class PaperFiles:
    """The folder of those files. Their names all start alike, so that stale ones can be cleared."""

    def __init__(self, folder: Path, all_pdfs: bool = False) -> None:
        folder.mkdir(exist_ok=True)
        for kind in ("pdf", "svg", "tex", "bib"):
            for stale in list(folder.glob(f"securepf-*.{kind}")):
                stale.unlink()
        self._folder = folder
        self._all_pdfs = all_pdfs
        self._taken: set[str] = set()

    def plot(self, plot: Plot) -> PageFigure:
        return self._figure(plot, plot.caption, ("svg", "pdf"))

    def drawing(self, name: str, canvas: Canvas, caption: str) -> PageFigure:
        """Each protocol has several, and a PDF is slow to make, so that is only on request."""
        formats = ("svg", "pdf") if self._all_pdfs else ("svg",)
        return self._figure(canvas.plot()._replace(name=name), caption, formats)

    def _figure(self, plot: Plot, caption: str, formats: Sequence[str]) -> PageFigure:
        stem = self._stem(plot.name)
        files = dict(zip(formats, rendered(plot, *formats), strict=True))
        for suffix, data in files.items():
            stem.with_suffix(f".{suffix}").write_bytes(data)
        picture = _inline(files["svg"].decode(), plot.caption)
        return PageFigure(picture, caption, f"{stem.name}.{formats[-1]}", plot.columns > 1)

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


def _inline(svg: str, description: str) -> Markup:
    """An SVG file as an element of the page, whose marks show their hints under a pointer.

    matplotlib has escaped all that came from users.
    """
    element = svg[svg.index("<svg ") + len("<svg ") :]
    element = re.sub(r"<metadata>.*?</metadata>", "", element, count=1, flags=re.DOTALL)
    element = re.sub(f'<g id="{HINT}([^"<]*)">', r"<g><title>\1</title>", element)
    element = re.sub(r'<g id="[^"]*">', "<g>", element)  # every figure has the same
    return Markup(f'<svg role="img" aria-label="{escape(description)}" {element}')  # noqa: S704
