"""MSSM and SIAM: Tables I to V, Figs. 4 and 5, and what the boundary gives away."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import securepf
from securepf.report.cells import small
from securepf.sheets import Reproduction, Sheet, verdict

from . import _feeders

# Table I: for each case and boundary bus, V, angle, P and Q under the global and equivalent models.
_A = (1.0258, -16.7129, 3.8022, 2.6946)
_C = {
    5: (1.0109, -10.2009, 8.5019, 5.1096),
    11: (1.0340, -18.2127, 15.1057, 8.7284),
    14: (1.0184, -19.0040, 5.1007, 3.5037),
}
BOUNDARY = {
    ("a1", 14): ((1.0250, -16.7862, 4.1870, 2.8673), _A),
    ("a2", 14): ((1.0253, -16.4631, 2.7328, 3.3923), _A),
    ("a4", 14): ((1.0284, -16.8432, 4.1749, 1.3482), _A),
    ("c1", 5): ((1.0084, -10.8158, 10.8995, 5.3294), _C[5]),
    ("c1", 11): ((1.0284, -19.8116, 21.1376, 9.6970), _C[11]),
    ("c1", 14): ((1.0133, -20.5695, 8.7928, 3.6529), _C[14]),
    ("c3", 5): ((1.0122, -11.0737, 28.2841, -3.4064), _C[5]),
    ("c3", 11): ((1.0252, -17.9815, 10.0556, 16.2091), _C[11]),
    ("c3", 14): ((1.0090, -19.0012, 3.7782, 7.5014), _C[14]),
}
WITHIN = (1e-4, 5e-4, 1e-3, 1e-3)
PROTOCOLS = ("mssm", "mssm-equivalent", "siam")
DIVERGES = 0
ITERATIONS = {  # Table II
    "a1": (4, 4, 4), "a2": (20, 20, 6), "a3": (0, 0, 8), "a4": (9, 9, 6), "a5": (45, 45, 8),
    "b1": (4, 4, 4), "b2": (19, 19, 4), "b3": (0, 0, 6), "b4": (6, 6, 5), "b5": (11, 11, 6),
    "c1": (5, 4, 4), "c2": (12, 5, 5), "c3": (25, 5, 5), "d1": (20, 16, 8), "d2": (39, 30, 12),
}  # fmt: skip
# The paper's branch 45-46 is MATPOWER's 56-57.
CHANGERS = {
    "boundary": ["dso:1"],
    "2-3": ["dso:1/2-3"],
    "boundary, 45-46": ["dso:1", "dso:1/56-57"],
}
TAPS = {  # Table III: V, P, Q, and the total iterations of MSSM and SIAM.
    ("a1", "boundary"): (1.0049, 4.2083, 2.8768, 12, 12),
    ("a1", "2-3"): (1.0250, 4.2082, 2.8768, 10, 10),
    ("a1", "boundary, 45-46"): (1.0050, 4.1621, 2.8594, 33, 33),
    ("a2", "boundary"): (1.0050, 2.7072, -1.0510, 74, 24),
    ("a2", "2-3"): (1.0351, 2.7071, -1.0503, 70, 24),
    ("a2", "boundary, 45-46"): (1.0050, 2.6833, -1.0180, 92, 32),
    ("a3", "boundary"): (1.0090, 3.2539, 1.4273, 0, 20),
    ("a3", "2-3"): (1.0292, 3.2538, 1.4307, 0, 20),
    ("a3", "boundary, 45-46"): (1.0090, 3.2382, 1.4440, 0, 24),
}
OUTAGES = {  # Table IV: alarms, and the iterations of MSSM and SIAM
    "(6-13)": ((), 28, 6),
    "(9-14)": ((7, 9, 11), 0, 6),
    "(10-11)": ((11,), 21, 6),
    "(bus 6)": ((), 34, 6),
}
CONVERGING = {"a1": (23, 23), "a2": (21, 23), "a3": (0, 23)}  # Table V


def run(full: bool) -> Iterator[Sheet]:
    yield boundary_table()
    yield iteration_table([case for case in ITERATIONS if full or case < "d"])
    yield Sheet("Fig. 4: the boundary voltage", draw=draw_boundary)
    if full:
        yield Sheet("Fig. 5: iterations on A2 under fixed taps", draw=draw_taps)
    yield tap_table()
    yield from outage_tables(list(CONVERGING) if full else ["a2"])
    yield from _feeders.sheets(full)


def count(solution: securepf.Solution | None) -> int:
    return solution.iterations if solution and solution.converged else DIVERGES


def _shown(counts: Any) -> str:
    return " / ".join(str(n) if n else "div" for n in counts)


def boundary(solution: securepf.Solution, bus: int, at_root: bool = True) -> list[float]:
    """V and angle at the root, and P and Q at one end of its transformer."""
    (k,) = np.flatnonzero(
        (solution.from_bus == bus) & [isinstance(to, str) for to in solution.to_bus]
    )
    (i,) = np.flatnonzero(solution.buses == solution.to_bus[k])
    ends = (
        (-solution.p_to_mw, -solution.q_to_mvar)
        if at_root
        else (solution.p_from_mw, solution.q_from_mvar)
    )
    return [solution.vm_pu[i], solution.va_deg[i], ends[0][k], ends[1][k]]


def boundary_table() -> Sheet:
    rows = []
    for (case, bus), (exact, equivalent) in BOUNDARY.items():
        for model, printed, found in (
            ("global", exact, securepf.solve(f"tang-{case}")),
            ("siam", exact, securepf.run("siam", f"tang-{case}").solution),
            ("equivalent", equivalent, securepf.solve(f"tang-{case}", "equivalent")),
        ):
            ours = boundary(found, bus, at_root=case < "c")
            cells = [" ".join(f"{x:.4f}" for x in values) for values in (printed, ours)]
            rows.append([case.upper(), str(bus), model, *cells, verdict(printed, ours, WITHIN)])
    note = (
        "Each cell is V, angle, P and Q. A match is within 1e-4 p.u., 5e-4 degree and 1e-3 MW or "
        "Mvar. The paper gives P and Q at the root for A cases, and on the transmission side for C "
        "cases. Its 69-bus feeder is not published, and ours is fitted to this table."
    )
    headings = ("case", "bus", "model", "printed", "ours", "verdict")
    return Sheet("Table I: the boundary", headings, rows, note, examples=[4])


def iteration_table(cases: list[str]) -> Sheet:
    rows = []
    for case in cases:
        grid = securepf.load_case(f"tang-{case}")
        runs = [securepf.run(protocol, grid) for protocol in (*PROTOCOLS, "boundary-newton")]
        *ours, newton = (count(result.solution) for result in runs)
        error = max(result.error_vm_pu for result in runs if result.solution.converged)
        printed = ITERATIONS[case]
        rows.append(
            [
                case.upper(),
                _shown(printed),
                _shown(ours),
                verdict(printed, ours, 0),
                str(newton),
                small(error),
            ]
        )
    note = (
        "MSSM-I / MSSM-II / SIAM. SIAM matches throughout. MSSM's counts differ only in cases "
        "with meshed feeders, and we do not know why. The error is the largest of the "
        "converged runs against the global model, in p.u."
    )
    headings = ("case", "printed", "ours", "verdict", "boundary-newton", "V error")
    return Sheet("Table II: iterations", headings, rows, note, examples=[1, 2])


def draw_boundary(figure: Any) -> None:
    for axes, case in zip(figure.subplots(1, 2), ("a2", "a3"), strict=True):
        for protocol, marker in (("mssm", "o"), ("siam", "s")):
            if kept := securepf.run(protocol, f"tang-{case}").history:
                axes.plot(kept.iterations[:21], kept.vm_pu[:21, 0], marker=marker, label=protocol)
        axes.set(
            title=case.upper(), xlabel="iteration", ylabel="voltage (p.u.)", xticks=range(0, 21, 5)
        )
    figure.legend(*axes.get_legend_handles_labels(), loc="outside right center")


def draw_taps(figure: Any) -> None:
    ratios = np.linspace(0.85, 1.15, 7)
    branches = ("dso:1", "dso:1/2-3", "dso:1/6-7", "dso:1/56-57")
    for axes, branch in zip(figure.subplots(1, 4, sharey=True), branches, strict=True):
        for protocol, marker in (("mssm", "o"), ("siam", "s")):
            found = securepf.tap_sweep("tang-a2", branch, ratios, protocol)
            axes.plot(
                ratios,
                [count(one.solution) or np.nan for one in found],
                marker=marker,
                label=protocol,
            )
        axes.set(title=branch, xlabel="ratio", xlim=(0.83, 1.17))
    figure.axes[0].set(ylabel="iterations (no mark: diverged)")
    axes.legend()


def with_changers(case: str, where: str) -> dict[str, Any]:
    return {"transmission": f"tang-{case}", "tap_changer": [{"branch": b} for b in CHANGERS[where]]}


def tap_table() -> Sheet:
    rows = []
    for (case, where), (*printed, by_mssm, by_siam) in TAPS.items():
        mssm, siam = (
            securepf.run(p, with_changers(case, where)).solution for p in ("mssm", "siam")
        )
        vm, _, p, q = boundary(siam, 14)
        counts = (by_mssm, by_siam), (count(mssm), count(siam))
        same = verdict([*printed, *counts[0]], [vm, p, q, *counts[1]], [1e-4, 1e-3, 1e-3, 0, 0])
        values = [" ".join(f"{x:.4f}" for x in of) for of in (printed, (vm, p, q))]
        rows.append([case.upper(), where, *values, *map(_shown, counts), same])
    note = "Each cell is V, P and Q at the root, or the total iterations of MSSM / SIAM."
    headings = ("case", "changers", "printed", "ours", "printed total", "our total", "verdict")
    return Sheet("Table III: on-load tap changers", headings, rows, note, examples=[3])


def outage_tables(cases: list[str]) -> Iterator[Sheet]:
    found = {
        case: [securepf.contingencies(f"tang-{case}", by) for by in ("mssm", "siam")]
        for case in cases
    }
    rows = []
    for ending, (alarms, *printed) in OUTAGES.items():
        mssm, siam = (next(v for v in study if v.name.endswith(ending)) for study in found["a2"])
        ours = count(mssm.solution), count(siam.solution)
        same = verdict([*printed, True], [*ours, siam.alarms == alarms], 0)
        lists = [" ".join(map(str, buses)) or "none" for buses in (alarms, siam.alarms)]
        rows.append([siam.name, *lists, _shown(printed), _shown(ours), same])
    headings = ("outage", "printed alarms", "our alarms", "printed", "ours", "verdict")
    note = (
        "Iterations of MSSM / SIAM on A2, with an upper limit of 1.06 p.u. Where a count "
        "differs by one, we do not know why."
    )
    yield Sheet("Table IV: single outages", headings, rows, note, examples=[0])
    rows = []
    for case, studies in found.items():
        solved = [sum(count(v.solution) > 0 for v in study) for study in studies]
        tried = sum(v.solution is not None for v in studies[0])
        cells = [" / ".join(map(str, of)) for of in (CONVERGING[case], solved)]
        rows.append([case.upper(), str(tried), *cells, verdict(CONVERGING[case], solved, 0)])
    note = "How many converge under MSSM / SIAM. Branch 7-8 and the slack are not taken out."
    yield Sheet(
        "Table V: all outages", ("case", "outages", "printed", "ours", "verdict"), rows, note
    )


TANG2020 = Reproduction(
    name="tang2020",
    summary='Kunjie Tang, Shufeng Dong and Yonghua Song, "Successive-Intersection-Approximation-'
    'Based Power Flow Method for Integrated Transmission and Distribution Networks".',
    run=run,
)
