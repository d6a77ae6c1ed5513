"""The fast non-iterative method: its errors, and what an operator who runs it learns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import securepf
from securepf.plugin import Floats
from securepf.report.cells import small
from securepf.sheets import IRREPRODUCIBLE, Reproduction, Sheet, verdict

from . import _claims

# Table 1: mean relative error of the angles, fast and DC. Table 2: largest and mean, of voltages.
PRINTED = {
    "case14": (0.0122, 0.0515, 0.0010, 0.0005),
    "case_ieee30": (0.0299, 0.0324, 0.0061, 0.0033),
    "case33bw": (0.0995, 7.6860, 0.0018, 0.0005),
    "case118": (0.0609, 0.1027, 0.0034, 0.0009),
}
CASES = ("case14", "case_ieee30", "case33bw", "case69", "case118", "case300", "case1354pegase")


def run(full: bool) -> Iterator[Sheet]:
    yield from relative_errors()
    yield flows()
    yield largest_errors()
    yield Sheet("Figs. 3 and 7: the 33-bus feeder", draw=draw_feeder)
    result = securepf.run("fast", "case14")
    rows = [
        _claims.attacked("case14", result, who, "network")[:-1]
        for who in ("eavesdropper", "operator")
    ]
    note = (
        "The paper claims no privacy. Its method is central, and its operator is told everything."
    )
    yield Sheet("Privacy", _claims.HEADINGS[:-1], rows, note)


def _relative(ours: Floats, exact: Floats) -> Floats:
    """(25), where it is defined."""
    defined = np.abs(exact) > 1e-9
    return np.abs(ours[defined] / exact[defined] - 1)


def relative_errors() -> Iterator[Sheet]:
    angles, voltages = [], []
    for case, (by_fast, by_dc, largest, mean) in PRINTED.items():
        exact, fast, dc = (securepf.solve(case, method) for method in ("newton", "fast", "dc"))
        ours = [_relative(found.va_deg, exact.va_deg).mean() for found in (fast, dc)]
        same = verdict(by_fast, ours[0], 0.1 * by_fast, IRREPRODUCIBLE)
        angles.append([case, *(f"{x:.4f}" for x in (by_fast, ours[0], by_dc, ours[1])), same])
        error = _relative(fast.vm_pu, exact.vm_pu)[fast.vm_pu != exact.vm_pu]
        same = verdict([largest, mean], [error.max(), error.mean()], [largest / 2, mean / 2])
        voltages.append(
            [case, *(f"{x:.4f}" for x in (largest, error.max(), mean, error.mean())), same]
        )
    note = (
        "A match is within 10%. No reading of the paper that we tried gives the other figures. Its "
        '"total deviation" is a root mean square that is printed below its own mean, so we skip it.'
    )
    headings = ("case", "fast printed", "fast ours", "DC printed", "DC ours", "verdict")
    yield Sheet("Table 1: mean relative error of the angles", headings, angles, note)
    headings = ("case", "largest printed", "largest ours", "mean printed", "mean ours", "verdict")
    note = "Of PQ buses. A match is only rough: within half of the printed figure."
    yield Sheet("Table 2: relative error of the voltages", headings, voltages, note)


def flows() -> Sheet:
    exact, fast, dc, lossy = (
        securepf.solve("case118", m) for m in ("newton", "fast", "dc", "dc-lossy")
    )

    def heaviest(found: Floats, true: Floats) -> float:
        top = np.argsort(-np.abs(true))[:5]
        return float(_relative(found[top], true[top]).mean())

    def of_losses(found: securepf.Solution) -> float:
        return float(
            _relative(found.p_from_mw + found.p_to_mw, exact.p_from_mw + exact.p_to_mw).mean()
        )

    figures = {
        "P of the five heaviest branches, DC": (0.0966, heaviest(dc.p_from_mw, exact.p_from_mw)),
        "P of the five heaviest branches, fast": (
            0.0877,
            heaviest(fast.p_from_mw, exact.p_from_mw),
        ),
        "Q of the five heaviest branches, fast": (
            0.0175,
            heaviest(fast.q_from_mvar, exact.q_from_mvar),
        ),
        "branch losses, fast": (0.0027, of_losses(fast)),
        "branch losses, dc-lossy": (0.0040, of_losses(lossy)),
    }
    rows = [
        [what, f"{a:.4f}", f"{b:.4f}", verdict(a, b, 0.1 * a, IRREPRODUCIBLE)]
        for what, (a, b) in figures.items()
    ]
    note = "Table 5 is a timing; `securepf benchmark central` measures it."
    return Sheet(
        "Tables 3 and 4: mean relative errors on case118",
        ("of", "printed", "ours", "verdict"),
        rows,
        note,
    )


def largest_errors() -> Sheet:
    rows = []
    for case in CASES:
        exact, cells = securepf.solve(case), []
        for found in (
            securepf.solve(case, "dc"),
            *(securepf.solve(case, "fast", corrected=c) for c in (False, True)),
        ):
            gaps = found.va_deg - exact.va_deg, found.vm_pu - exact.vm_pu
            cells.append(" / ".join(small(np.abs(gap).max()) for gap in gaps))
        rows.append([case, *cells])
    note = "Degrees / p.u., against Newton. This table and `corrected` are this project's."
    return Sheet("Largest errors", ("case", "dc", "fast", "corrected"), rows, note)


def draw_feeder(figure: Any) -> None:
    angles, voltages = figure.subplots(1, 2)
    for method in ("sweep", "fast", "dc"):
        found = securepf.solve("case33bw", method)
        angles.plot(found.buses, found.va_deg, label=method)
        voltages.plot(found.buses, found.vm_pu)
    angles.set(xlabel="bus", ylabel="angle (degrees)")
    voltages.set(xlabel="bus", ylabel="voltage (p.u.)")
    figure.legend(loc="outside right center")


WANG2020 = Reproduction(
    name="wang2020",
    summary='Yansong Wang, Hao Wu, Hailiang Xu, Qiang Li and Shunchao Liu, "A General Fast Power '
    'Flow Algorithm for Transmission and Distribution Networks".',
    run=run,
)
