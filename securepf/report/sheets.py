"""Sheets as Markdown, which reads in a terminal and is what the docs hold."""

import re
import textwrap
from pathlib import Path

from securepf.report.figures import Plot, rendered
from securepf.sheets import Sheet


def markdown(sheet: Sheet, folder: Path | None = None, stem: str = "") -> str:
    """With a folder, the sheet's figure is drawn there and linked."""
    parts = [f"### {sheet.title}"]
    if sheet.rows:
        lines = [sheet.headings, *sheet.rows]
        widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
        lines.insert(1, ["-" * width for width in widths])
        padded = ([cell.ljust(w) for cell, w in zip(line, widths, strict=True)] for line in lines)
        parts.append("\n".join(f"| {' | '.join(cells)} |" for cells in padded))
    if sheet.draw and folder:
        name = f"{stem}-{re.sub(r'[^a-z0-9]+', '-', sheet.title.partition(':')[0].lower())}"
        svg, pdf = rendered(Plot(name, sheet.title, 2, 2.4, sheet.draw), "svg", "pdf")
        (folder / f"{name}.svg").write_bytes(svg)
        (folder / f"{name}.pdf").write_bytes(pdf)
        parts.append(f"![{sheet.title}]({name}.svg)")
    if sheet.note:
        parts.append(textwrap.fill(sheet.note, 100, break_on_hyphens=False))
    return "\n\n".join(parts) + "\n"
