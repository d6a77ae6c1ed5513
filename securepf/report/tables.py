"""An experiment's summary as tables, in CSV and LaTeX. Names from users' files stay text."""

import csv
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from securepf.report.cells import ABSENT, number, percent, ratio, size, small
from securepf.report.outcomes import gravest_row
from securepf.studies.experiment_file import AXES
from securepf.studies.summary import Group, Interval
from securepf.studies.trials import Row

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
_ROWS_PER_PAGE = 55
SCORES = (
    "Recovery is the share of its doubt about others' active injections that a run removes. "
    "A bus is recovered if an attack's estimate is right to 1%, perhaps by chance, and exposed if "
    "the view also determines it."
)


class Table(NamedTuple):
    name: str
    caption: str
    headings: list[str]
    rows: list[list[str]]
    text: Collection[int]  # the columns that hold words
    notes: Sequence[str] = ()  # printed below it


def varying(groups: Sequence[Group], axes: Iterable[str] = AXES) -> list[str]:
    return [axis for axis in axes if len({group.labels[axis] for group in groups}) > 1]


def numbered(groups: Sequence[Group]) -> dict[tuple[str, ...], int]:
    """Each setting's number, by which figures refer to the tables."""
    return {s: i for i, s in enumerate(dict.fromkeys(group.setting for group in groups), start=1)}


def ranged(found: Interval, shown: Callable[[float], str]) -> str:
    value, low, high = map(shown, found)
    return value if math.isnan(found.low) or low == high else f"{value} [{low}, {high}]"


def _whole(value: float) -> str:
    return number(value, ".0f")


def _error(found: Interval) -> str:
    half = found.high - found.value
    return small(found.value) + (
        f" ± {half / found.value:.0%}" if half > 0.005 * found.value > 0 else ""
    )


def tables(groups: Sequence[Group], threat: str) -> list[Table]:
    axes = varying(groups) or ["protocol"]
    number_of = numbered(groups)
    threats = ["adversary", *varying([g for g in groups if g.rows], ["knows"])]
    recovery = any(group.analysed for group in groups)
    judged = any(row["verdict"] for group in groups for row in group.rows)
    bits = any(not math.isnan(group.figures["bits"].value) for group in groups)

    reasons: dict[str, int] = {}

    def names(group: Group, columns: list[str]) -> list[str]:
        return [str(number_of[group.setting]), *(group.labels[c] or ABSENT for c in columns)]

    def leakage(group: Group) -> list[str]:
        f = group.figures
        at_least = "≥" * any(row["lower_bound"] for row in group.rows)
        cells = [
            "≥" * group.limited + ranged(f["exposed_share"], percent),
            "≥" * group.limited + ranged(f["recovered_share"], percent),
            "≤" * group.limited + ranged(f["error_ratio"], ratio),
            ranged(f["floor_ratio"], ratio),
        ]
        first = [at_least + ranged(f["recovery"], ratio), ranged(f["floor_recovery"], ratio)]
        more = [at_least + ranged(f["bits"], _whole), ranged(f["floor_bits"], _whole)]
        counted = [*names(group, axes + threats), str(len(group.rows))]
        return [*counted, *first * recovery, *verdict(group) * judged, *cells, *more * bits]

    def verdict(group: Group) -> list[str]:
        """With the number of its reason."""
        row = gravest_row(group.rows)
        if not row.get("verdict"):
            return [ABSENT, ABSENT]
        return [row["verdict"], str(reasons.setdefault(row["reason"], len(reasons) + 1))]

    def cost(group: Group) -> list[str]:
        f = group.figures
        first = group.rows[0] if group.rows else {}
        mode = f"{first.get('mode', ABSENT)}{', insecure' * bool(first.get('insecure'))}"
        amounts = (
            ranged(f["rounds"], _whole),
            size(None if math.isnan(b := f["bytes"].value) else b),
            number(f["seconds"].value, ".2f"),
        )
        errors = _error(f["error_vm_pu"]), _error(f["error_va_deg"])
        return [*names(group, axes), mode, f"{group.converged}/{group.draws}", *errors, *amounts]

    fixed = ", ".join(filter(None, (groups[0].labels[axis] for axis in AXES if axis not in axes)))
    about = f"{f' ({fixed})' if fixed else ''}. Means over the draws, with 95% intervals."
    bounds = any(row["lower_bound"] or row["attack_limited"] for g in groups for row in g.rows)
    cut = (
        " ≥ and ≤ mark an attack or analysis that was left out or used only part of the view."
        * bounds
    )
    return [
        Table(
            "leakage",
            f"Leakage{about} {SCORES} Errors are relative to the prior guess's. {threat}{cut}",
            [
                "#",
                *axes,
                *threats,
                "draws",
                *["recovery", "floor"] * recovery,
                *["verdict", "reason"] * judged,
                "exposed, %",
                "recovered, %",
                "attack error",
                "floor error",
                *["bits", "floor bits"] * bits,
            ],
            [leakage(group) for group in groups],
            range(1 + len(axes + threats)),
            [f"Reason {k}: {reason}." for reason, k in reasons.items()],
        ),
        Table(
            "cost",
            f"Accuracy and cost{about} Errors are the largest against Newton's method, and include "
            "runs that reached their cap. Seconds are of all parties on one core.",
            [
                "#",
                *axes,
                "mode",
                "converged",
                "V error, p.u.",
                "angle error, deg",
                "rounds",
                "bytes",
                "seconds",
            ],
            [cost(group) for group in {group.setting: group for group in groups}.values()],
            range(2 + len(axes)),
        ),
    ]


def latex(table: Table) -> str:
    """For booktabs and graphicx, as wide as both columns. A long table continues in another."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(escaped, cells)) + r" \\"

    floats, notes = [], escaped(" ".join(table.notes))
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
            *(r"\toprule", line(table.headings), r"\midrule"),
            *map(line, table.rows[start : start + _ROWS_PER_PAGE]),
            *(r"\bottomrule", r"\end{tabular}}"),
            *([rf"\par\smallskip\raggedright {notes}"] if notes and last else []),
            *(r"\end{table*}", ""),
        ]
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
        return (
            f"'{value}"
            if isinstance(value, str) and re.match(r"\s*[-+=@]|[\t\r]", value)
            else value
        )

    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["format", *(rows[0] if rows else ())])
        writer.writerows([1, *map(cell, row.values())] for row in rows)
