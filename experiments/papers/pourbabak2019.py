"""D-ACPF: the five-bus table, the load step, larger systems, and privacy."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from msgspec import structs

import securepf
from securepf.grid.edit import with_load
from securepf.report.cells import small
from securepf.sheets import Reproduction, Sheet, verdict

from . import _claims

# Table 2: the voltages of buses 2, 4 and 5, and the angles of buses 2 to 5.
PRINTED = {
    "ACPF": (0.834, 1.019, 0.974, -22.41, -0.60, -2.83, -4.55),
    "DCPF": (1, 1, 1, -18.6948, 0.5238, -1.9972, -4.1253),
    "L-ACPF": (0.815, 1.004, 0.963, -19.0686, 0.2978, -2.1682, -4.2144),
    "D-ACPF": (0.816, 1.004, 0.963, -19.0812, 0.3384, -2.1654, -4.2340),
}
LOAD_STEP = {"kind": "load", "iteration": 150, "bus": 2, "load_mw": 280, "load_mvar": 120}


def run(full: bool) -> Iterator[Sheet]:
    yield five_buses()
    yield load_step()
    yield scaling(
        ["case14", "case33bw", "case39", "case118", "case300", *["case_ACTIVSg2000"] * full]
    )
    rows = []
    for case, neighbour in (("glover5", "bus:4"), ("case33bw", "bus:17")):
        result = securepf.run("dacpf", case, engine="compiled")
        rows += [
            _claims.attacked(case, result, who, "network", attack="voltages")
            for who in ("eavesdropper", neighbour)
        ]
    probed = securepf.run("dacpf", "case33bw", probe="bus:10", settings={"max_iterations": 220})
    rows.append(_claims.attacked("case33bw", probed, "bus:10", "none", attack="probe-response"))
    note = "The claim is that privacy improves because only voltages are shared, with neighbours."
    yield Sheet("Privacy", _claims.HEADINGS, rows, note)


def five_buses() -> Sheet:
    grid = securepf.load_case("glover5")
    lines = structs.replace(grid.network.branches, b=-grid.network.branches.b)
    flipped = replace(grid, network=structs.replace(grid.network, branches=lines))
    solved = [
        ("ACPF", "ours", securepf.solve(grid)),
        ("DCPF", "ours", securepf.solve(grid, "dc")),
        ("L-ACPF", "ours", securepf.solve(grid, "lacpf")),
        ("D-ACPF", "ours", securepf.run("dacpf", grid).solution),
        ("D-ACPF", "charging negated", securepf.run("dacpf", flipped).solution),
    ]
    rows = []
    for method, label, found in solved:
        ours = [*np.nan_to_num(found.vm_pu[[1, 3, 4]], nan=1), *found.va_deg[1:]]
        if label == "ours":
            rows.append([method, "printed", *(f"{x:.3f}" for x in PRINTED[method]), ""])
        rows.append(
            [
                "",
                label,
                *(f"{x:.3f}" for x in ours),
                verdict(PRINTED[method], ours, [1e-3] * 3 + [0.011] * 4),
            ]
        )
    note = (
        "The linearised rows do not follow from the printed equations, which are what we run. "
        "Negating the line charging b_k gives the printed voltages. The printed angles also need Q "
        "negated in (28), which no change of input can mimic. Both are inferences about the "
        "authors' code."
    )
    headings = (
        "method",
        "source",
        "V2",
        "V4",
        "V5",
        "angle 2",
        "angle 3",
        "angle 4",
        "angle 5",
        "verdict",
    )
    return Sheet("Table 2: the five-bus system", headings, rows, note, examples=range(4, 9))


def load_step() -> Sheet:
    result = securepf.run("dacpf", "glover5", events=[LOAD_STEP], history=1)
    central = securepf.solve(with_load(securepf.load_case("glover5"), 2, 2.8 + 1.2j), "lacpf")
    gap = np.abs(result.solution.va_deg - central.va_deg).max()

    def draw(figure: Any) -> None:
        if kept := result.history:
            axes = figure.subplots()
            axes.plot(kept.iterations, kept.va_deg, label=[f"bus {bus}" for bus in kept.buses])
            axes.set(xlabel="iteration", ylabel="angle (degrees)")
            figure.legend(loc="outside right center")

    headings = ("iterations", "degrees from L-ACPF of the new load", "verdict")
    rows = [[str(result.solution.iterations), small(gap), verdict(0, gap, 0.01)]]
    return Sheet(
        "Fig. 4: a load step at bus 2", headings, rows, "The step is at iteration 150.", draw
    )


def scaling(cases: list[str]) -> Sheet:
    rows = []
    for case in cases:
        result = securepf.run("dacpf", case, engine="compiled", record="none")
        left = np.radians(result.solution.va_deg - securepf.solve(case, "lacpf").va_deg)
        errors = result.error_vm_pu, result.error_va_deg, np.abs(left).max()
        rows.append(
            [
                case,
                str(result.solution.iterations),
                str(result.solution.converged),
                *map(small, errors),
            ]
        )
    note = (
        "Errors are the largest against Newton. The angle error is the neglected loss. The last "
        "column is what a step under 1e-6 leaves undone. The paper's 37-bus case is not public, so "
        "its figures cannot be reproduced; case39 stands in, and case_ACTIVSg2000 for Texas."
    )
    headings = (
        "case",
        "iterations",
        "converged",
        "V error, p.u.",
        "degrees",
        "radians from L-ACPF",
    )
    return Sheet("Section 5.3: larger systems", headings, rows, note)


POURBABAK2019 = Reproduction(
    name="pourbabak2019",
    summary='Hajir Pourbabak, Adetokunbo Ajao, Tao Chen and Wencong Su, "Fully distributed AC '
    'power flow (ACPF) algorithm for distribution systems".',
    run=run,
)
