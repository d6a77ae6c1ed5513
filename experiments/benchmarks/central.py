"""The central solvers."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import securepf
from securepf.plugin import Grid
from securepf.sheets import Benchmark, Sheet

from ._measure import HEADINGS, faster, peer, seconds


def run(full: bool) -> Iterator[Sheet]:
    def taken(case: str, method: str) -> float:
        return seconds(partial(securepf.solve, _flat(case), method), 50 if full else 1)

    rows = [
        faster(f"fast beside {method}, {case}", taken(case, "fast"), taken(case, method), claim)
        for case, method, claim in (("case33bw", "sweep", 7.6), ("case118", "newton", 6.1))
    ]
    note = (
        "The target is the ratio in Table 5 of Wang and others. Each time is from a loaded case "
        "and a flat start to voltages and branch flows."
    )
    yield Sheet("The fast method", HEADINGS, rows, note)
    if full:
        note = (
            "From a loaded case and a flat start to a mismatch of 1e-8 p.u., with branch flows. "
            "pandapower runs with numba. lightsim2grid is timed alone, without pandapower."
        )
        rows = [
            row for case in ("case118", "case1354pegase", "case9241pegase") for row in _newton(case)
        ]
        yield Sheet("Newton's method", HEADINGS, rows, note)


def _flat(case: str) -> Grid:
    grid = securepf.load_case(case)
    return replace(grid, start_vm=grid.network.vm, start_va=grid.network.flat_angles())


def _newton(case: str) -> Iterator[list[str]]:
    grid = _flat(case)
    if not securepf.solve(grid).converged:
        raise securepf.RunError(f"{case} does not converge from a flat start")
    ours = seconds(partial(securepf.solve, grid), 7)
    with warnings.catch_warnings(action="ignore"):
        net = getattr(peer("pandapower.networks"), case)()
        options = {
            "init": "flat",
            "lightsim2grid": False,
            "tolerance_mva": 1e-8,
            "max_iteration": 30,
        }
        solve = partial(peer("pandapower").runpp, net, numba=True, **options)
        yield faster(f"beside pandapower, {case}", ours, seconds(solve, 7), 2)
        model = peer("lightsim2grid.network").init_from_pandapower(net)
    start = peer("numpy").ones(len(net.bus), dtype=complex)
    if not model.ac_pf(start.copy(), 30, 1e-8).size:
        raise securepf.RunError(f"lightsim2grid does not converge on {case}")
    yield faster(
        f"beside lightsim2grid, {case}",
        ours,
        seconds(lambda: model.ac_pf(start.copy(), 30, 1e-8), 7),
    )


CENTRAL = Benchmark(name="central", summary="Newton's method and the fast method.", run=run)
