"""An experiment's summary as tables, in CSV and LaTeX. Names from users' files stay text."""

import csv
import json
import math
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from securepf.arrays import finite
from securepf.privacy.verdict import SEVERITY
from securepf.report.cells import ABSENT, marked, number, percent, ratio, size, small, verdict
from securepf.report.outcomes import most_severe
from securepf.studies.results import AXES, Setting
from securepf.studies.rows import Row
from securepf.studies.summary import Group, Interval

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
    "Recovery is the share of its doubt about others' secrets that a run removes. "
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


def numbered(groups: Sequence[Group]) -> dict[Setting, int]:
    """Each setting's number, by which figures refer to the tables."""
    return {s: i for i, s in enumerate(dict.fromkeys(group.setting for group in groups), start=1)}


def ranged(found: Interval, shown: Callable[[float], str]) -> str:
    value, low, high = map(shown, found)
    return value if math.isnan(found.low) or low == high else f"{value} [{low}, {high}]"


def _whole(value: float) -> str:
    return number(value, ".0f")


def _error(found: Interval) -> str:
    half = found.high - found.value
    if half > 0.005 * found.value > 0:
        return f"{small(found.value)} ± {half / found.value:.0%}"
    return small(found.value)


def tables(groups: Sequence[Group], threat: str) -> list[Table]:
    axes = varying(groups) or ["protocol"]
    fixed = groups[0].setting.labels
    common = ", ".join(label for axis, label in fixed.items() if label and axis not in axes)
    about = f" ({common})" if common else ""
    about += ". Means over the draws, with 95% intervals."
    found = [_leakage_table(groups, axes, about, threat), _cost_table(groups, axes, about)]
    if series := [group for group in groups if any(x.series.runs for x in group.results)]:
        found.append(_series_table(series, numbered(groups), axes, about))
    return found


def _series_table(
    groups: Sequence[Group], number_of: dict[Setting, int], axes: list[str], about: str
) -> Table:
    def cells(group: Group) -> dict[str, str]:
        figures, results = group.figures, [x.series for x in group.results if x.series.runs]
        least = any(one.series_lower_bound for one in results)
        gravest = max(
            (one.series_verdict or "unknown" for one in results), key=SEVERITY.__getitem__
        )
        return {
            "#": str(number_of[group.setting]),
            **{axis: group.labels[axis] or ABSENT for axis in (*axes, "adversary")},
            "runs": str(results[0].runs),
            "recovery": marked(ranged(figures.series_recovery, ratio), "≥", least),
            "floor": ranged(figures.series_floor_recovery, ratio),
            "habit recovery": marked(ranged(figures.habit_recovery, ratio), "≥", least),
            "habit floor": ranged(figures.floor_habit_recovery, ratio),
            "epsilon": number(results[0].series_epsilon, ".3g"),
            "verdict": verdict(gravest, figures.series_floor_recovery.value),
        }

    rows = [cells(group) for group in groups]
    return Table(
        name="series",
        caption=f"A series of runs{about} Recovery is of the last run's secrets, and a habit is a "
        "bus's mean over all runs. Epsilon is composed over them.",
        headings=list(rows[0]),
        rows=[list(row.values()) for row in rows],
        text=range(2 + len(axes)),
    )


def _about_epsilon(deltas: Collection[float | None]) -> str:
    if not deltas:
        return ""
    largest = max(delta or 0 for delta in deltas)
    return f" Epsilon is of the first draw and the worst bus, at a delta of up to {largest:g}."


def _epsilon(group: Group) -> str:
    for noise in (result.noise for result in group.results):
        if noise.epsilon_unbounded:
            return "unbounded"
        if noise.epsilon is not None:
            return marked(number(noise.epsilon, ".3g"), "≥", bool(noise.epsilon_lower_bound))
    return ABSENT


def _leakage_table(groups: Sequence[Group], axes: list[str], about: str, threat: str) -> Table:
    columns = [*axes, "adversary", *varying([g for g in groups if g.results], ["knows"])]
    results = [result for group in groups for result in group.results]
    has_recovery = any(group.analysed for group in groups)
    has_verdicts = any(result.leakage.verdict for result in results)
    has_local = any(g.figures.local_recovery.value > g.figures.recovery.value for g in groups)
    deltas = {x.noise.epsilon_delta for x in results} - {None}
    has_bits = any(not math.isnan(group.figures.bits.value) for group in groups)
    number_of = numbered(groups)
    reasons: dict[str | None, int] = {}  # each with its number

    def cells(group: Group) -> dict[str, str]:
        """By their headings."""
        figures = group.figures
        lower_bound = any(result.leakage.lower_bound for result in group.results)
        row = {"#": str(number_of[group.setting])}
        row |= {column: group.labels[column] or ABSENT for column in columns}
        row["draws"] = str(len(group.results))
        if has_recovery:
            row["recovery"] = marked(ranged(figures.recovery, ratio), "≥", lower_bound)
            if has_local:
                row["local recovery"] = ranged(figures.local_recovery, ratio)
            row["floor"] = ranged(figures.floor_recovery, ratio)
        if deltas:
            row["epsilon"] = _epsilon(group)
        if has_verdicts:
            row["verdict"] = row["reason"] = ABSENT
            leakage = most_severe(group.results).leakage if group.results else None
            if leakage and leakage.verdict:
                row["verdict"] = verdict(leakage.verdict, figures.floor_recovery.value)
                row["reason"] = str(reasons.setdefault(leakage.reason, len(reasons) + 1))
        row["exposed, %"] = marked(ranged(figures.exposed_share, percent), "≥", group.limited)
        row["recovered, %"] = marked(ranged(figures.recovered_share, percent), "≥", group.limited)
        row["attack error"] = marked(ranged(figures.error_ratio, ratio), "≤", group.limited)
        row["floor error"] = ranged(figures.floor_ratio, ratio)
        if has_bits:
            row["bits"] = marked(ranged(figures.bits, _whole), "≥", lower_bound)
            row["floor bits"] = ranged(figures.floor_bits, _whole)
        return row

    rows = [cells(group) for group in groups]
    caption = f"Leakage{about} {SCORES} Errors are relative to the prior guess's. {threat}"
    if any(result.leakage.lower_bound or result.attack.attack_limited for result in results):
        caption += (
            " ≥ and ≤ mark an attack or analysis that was left out or used only part of the view."
        )
    caption += _about_epsilon(deltas)
    if has_local:
        caption += " Local recovery is what slopes promise, and an attack may fall far short of it."
    return Table(
        name="leakage",
        caption=caption,
        headings=list(rows[0]),
        rows=[list(row.values()) for row in rows],
        text=range(1 + len(columns)),
        notes=[f"Reason {k}: {reason}." for reason, k in reasons.items()],
    )


def _cost_table(groups: Sequence[Group], axes: list[str], about: str) -> Table:
    number_of = numbered(groups)
    has_gaps = any(not math.isnan(group.figures.cost_gap.value) for group in groups)
    against = "the central optimum" if has_gaps else "Newton's method"
    has_learns = any(not math.isnan(group.figures.error_learns.value) for group in groups)

    def cells(group: Group) -> dict[str, str]:
        figures = group.figures
        errors = {
            "V error, p.u.": _error(figures.error_vm_pu),
            "angle error, deg": _error(figures.error_va_deg),
        }
        if has_gaps:
            errors = {"cost gap": _error(figures.cost_gap), "breach, MW": _error(figures.breach_mw)}
        if has_learns:
            errors["error of what is learnt"] = _error(figures.error_learns)
        return {
            "#": str(number_of[group.setting]),
            **{axis: group.labels[axis] or ABSENT for axis in axes},
            "mode": _mode(group),
            "converged": f"{group.converged}/{group.draws}",
            **errors,
            "rounds": ranged(figures.rounds, _whole),
            "bytes": size(finite(figures.bytes.value)),
            "seconds": number(figures.seconds.value, ".2f"),
        }

    one_per_setting = {group.setting: group for group in groups}.values()
    rows = [cells(group) for group in one_per_setting]
    return Table(
        name="cost",
        caption=f"Accuracy and cost{about} Errors are the largest against {against}, and "
        "include runs that reached their cap. Seconds are of all parties on one core.",
        headings=list(rows[0]),
        rows=[list(row.values()) for row in rows],
        text=range(2 + len(axes)),
    )


def _mode(group: Group) -> str:
    if not group.results:
        return ABSENT
    run = group.results[0].run
    mode = run.mode or ABSENT
    return f"{mode}, insecure" if run.insecure else mode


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
