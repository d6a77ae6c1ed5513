"""Tables, in CSV and LaTeX. Names from users' files stay text."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from securepf.studies.rows import Row

_LATEX = {c: f"\\{c}" for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}",
    "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "*": "{*}",
    "±": r"$\pm$", "…": r"\ldots{}", "≥": r"$\geq$", "≤": r"$\leq$",
}  # fmt: skip
# Letters that LaTeX's default font encoding lacks: borrowed from T1, drawn, or spelt otherwise.
_T1 = dict(zip("ÐðÞþĐđŊŋ", ("DH", "dh", "TH", "th", "DJ", "dj", "NG", "ng"), strict=True))
_T1 |= {"«": "guillemotleft", "»": "guillemotright"}
_OGONEKS = dict(zip("ĄąĘęĮįŲų", "AaEeIiUu", strict=True))
_BARS = {"Ħ": ("H", 1.2, 0.75), "ħ": ("h", 1.2, 0.35), "Ŧ": ("T", 0.7, 0.7), "ŧ": ("t", 0.5, 0.35)}
_LATEX |= {c: rf"\protect\UseTextSymbol{{T1}}{{\{name}}}" for c, name in _T1.items()}
_LATEX |= {c: rf"\protect\UseTextAccent{{T1}}{{\k}}{{{base}}}" for c, base in _OGONEKS.items()}
_LATEX |= {
    c: rf"\makebox[0pt][l]{{\rule[{height}ex]{{{width}em}}{{.04em}}}}{base}"
    for c, (base, height, width) in _BARS.items()
}
_LATEX |= {"ĸ": r"\textsc{k}", "Ŀ": "L·", "ŀ": "l·", "ŉ": "'n", "ſ": "s"}  # noqa: RUF001
_LATEX |= {c: c for c in "ȘșȚț"}  # beyond Latin Extended-A, and known all the same
_GREEK = "alpha beta gamma delta varepsilon eta theta lambda mu rho sigma tau Delta"  # for labels
_LATEX |= {c: rf"$\{name}$" for c, name in zip("αβγδεηθλμρστΔ", _GREEK.split(), strict=True)}
_ROWS_PER_PAGE = 55


class Table(NamedTuple):
    name: str
    caption: str
    headings: list[str]
    rows: list[list[str]]
    text: Collection[int]  # the columns that hold words
    notes: Sequence[str] = ()  # printed below it


def latex(table: Table) -> str:
    """For booktabs and graphicx, as wide as both columns. A long table continues in another."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    floats = []
    notes = escaped(" ".join(table.notes))
    align = "".join("l" if k in table.text else "r" for k in range(len(table.headings)))
    for start in range(0, len(table.rows), _ROWS_PER_PAGE):
        caption = f"{table.name.capitalize()}, continued." if start else table.caption
        last = start + _ROWS_PER_PAGE >= len(table.rows)
        floats += [
            r"\begin{table*}[!t]",
            rf"\caption{{{escaped(caption)}}}",
            rf"\label{{tab:{table.name}{start // _ROWS_PER_PAGE or ''}}}",
            r"\centering\footnotesize\setlength{\tabcolsep}{4pt}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{{align}}}",
            r"\toprule",
            line(table.headings),
            r"\midrule",
            *map(line, table.rows[start : start + _ROWS_PER_PAGE]),
            r"\bottomrule",
            r"\end{tabular}}",
        ]
        if notes and last:
            floats.append(rf"\par\smallskip\raggedright {notes}")
        floats += [r"\end{table*}", ""]
    return "\n".join(floats)


def escaped(text: str) -> str:
    """pdfLaTeX stops at letters beyond Latin Extended-A, so those go by their code points."""
    return "".join(
        _LATEX.get(c, c if " " <= c <= "~" or "\xa0" <= c < "\u0180" else f"U+{ord(c):04X}")
        for c in unicodedata.normalize("NFC", text)
    )


def write_csv(path: Path, rows: Sequence[Row]) -> None:
    """A leading apostrophe keeps a spreadsheet from taking a name for a formula."""

    def cell(value: object) -> object:
        if isinstance(value, float) and math.isnan(value):
            return None
        if isinstance(value, dict):
            return json.dumps(value)
        if isinstance(value, str) and re.match(r"\s*[-+=@]|[\t\r]", value):
            return f"'{value}"
        return value

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["format", *(rows[0] if rows else ())])
        writer.writerows([1, *map(cell, row.values())] for row in rows)
