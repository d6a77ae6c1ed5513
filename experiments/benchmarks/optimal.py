"""Dispatch and DC optimal power flow."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np

import securepf
from securepf.files.writer import to_tables
from securepf.sheets import Benchmark, Sheet

from ._measure import HEADINGS, LIMITS, cpu_seconds, faster, peer, seconds, within

_ITERATIONS = (("case14", 3, 300), ("case30", 3, 300), ("case118", 6, 2000))


def run(full: bool) -> Iterator[Sheet]:
    if full:
        rows = [_beside_pypower(case) for case in ("case118", "case2383wp")]
        note = "From a loaded case to the dispatch, prices and flows. The peer is `rundcopf`."
        yield Sheet("The central solve", HEADINGS, rows, note)
    rows = [_admm(*one) for one in (_ITERATIONS if full else _ITERATIONS[:1])]
    note = "To its own stop test. A target also needs the cost within 1e-5 of the least."
    yield Sheet(
        "Iterations of opf-admm", ("what", "gap", "iterations", "target", "verdict"), rows, note
    )
    case = "case118" if full else "case5"
    on_shares = partial(securepf.run, "dispatch-mpc", case)
    rows = [
        within(f"rounds, {case}", on_shares().rounds, 500, "rounds"),
        within(f"a whole run, {case}", cpu_seconds(on_shares), 3),
    ]
    yield Sheet("dispatch-mpc", LIMITS, rows, "In CPU time. The rounds are the same at any size.")


def _beside_pypower(case: str) -> list[str]:
    grid, pypower = securepf.load_case(case), peer("pypower.api")
    tables = to_tables(grid)
    tables["gen"] = np.pad(tables["gen"], ((0, 0), (0, 11)))  # or PYPOWER takes it for version 1
    tables["bus"][:, 8] = 0  # from the file's angles it does not converge on case2383wp
    given = {**tables, "baseMVA": grid.network.base_mva, "version": "2"}
    options = pypower.ppoption(VERBOSE=0, OUT_ALL=0, PDIPM_MAX_IT=400, OPF_IGNORE_ANG_LIM=True)
    theirs = partial(pypower.rundcopf, given, options)
    ours = partial(securepf.solve, grid, problem="dc-opf")
    with warnings.catch_warnings(action="ignore"):
        if not np.isclose(theirs()["f"], ours().to_dict()["cost"], rtol=1e-6):
            raise securepf.RunError(f"PYPOWER finds another cost for {case}")
        return faster(f"dc-opf beside PYPOWER, {case}", seconds(ours), seconds(theirs, 1), 3)


def _admm(case: str, areas: int, target: int) -> list[str]:
    found = securepf.run("opf-admm", case, areas=areas)
    count = found.solution.iterations
    verdict = "met" if count <= target and found.cost_gap <= 1e-5 else "missed"
    return [f"{case}, {areas} areas", f"{found.cost_gap:.0e}", str(count), str(target), verdict]


OPTIMAL = Benchmark(name="optimal", summary="Dispatch and DC optimal power flow.", run=run)
