"""Gauss-Seidel, SA and PA: iteration counts, rho(H), disturbances, and privacy."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import securepf
from securepf.report.cells import size, small
from securepf.sheets import IRREPRODUCIBLE, Reproduction, Sheet, verdict

from . import _claims
from ._claims import LEAKED, leaked

# Tables 1 and 2: iterations of GS, SA and PA, and rho(H).
PRINTED = {
    "case14": (179, 176, 55, 0.9630),
    "case30": (473, 448, 86, 0.9873),
    "case39": (1759, 1789, 353, 0.9963),
    "case57": (590, 588, 338, 0.9894),
    "case33bw": (1317, 1383, 763, 0.9968),
    "case69": (23711, 23751, 17449, 0.9998),
    "case118": (2046, 2009, 463, 0.9968),
    "case300": (22512, 22194, 2717, 0.9997),
    "case1354pegase": (77975, 75034, 8462, 0.9999),
    "case2383wp": (323891, 313100, 54452, 0.9999),
}
VARIANTS: dict[str, tuple[str, dict[str, str]]] = {
    "GS": ("gauss-seidel", {}),
    "SA": ("sa", {}),
    "synchronous": ("pa", {"schedule": "synchronous"}),
    "latest": ("pa", {"schedule": "latest"}),
    "stepped": ("pa", {"schedule": "stepped"}),
}
DISTURBANCES: dict[str, list[dict[str, Any]]] = {
    "bus 15 joins": [
        {"kind": "join", "bus": 15, "to": 14, "r": 0.1, "x": 0.2, "load_mw": 3.5, "load_mvar": 1.8}
    ],
    "line 10-11 out": [{"kind": "outage", "from": 10, "to": 11}],
    "loads change": [
        {"kind": "load", "bus": bus, "scale": k} for bus, k in ((4, 1.75), (9, 0.75), (13, 1.5))
    ],
}
_CLOSE = 0.06  # the paper does not give its start or its stop test


def run(full: bool) -> Iterator[Sheet]:
    cases = list(PRINTED)[: None if full else 8]
    runs = {
        case: {
            label: securepf.run(protocol, case, settings=chosen, engine="compiled", record="none")
            for label, (protocol, chosen) in VARIANTS.items()
        }
        for case in cases
    }
    yield from iterations(runs)
    yield spectral_radius(runs)
    yield communication(runs)
    yield Sheet("Fig. 3: mismatch under each protocol", draw=draw_mismatch)
    yield disturbances()
    yield newton_leakage()
    yield privacy(["case14", "case33bw", "case118"])


def _count(result: securepf.Run) -> str:
    return f"{'' if result.solution.converged else '>'}{result.solution.iterations}"


def iterations(runs: dict[str, dict[str, securepf.Run]]) -> Iterator[Sheet]:
    baseline, proposed = [], []
    for case, of in runs.items():
        gs, sa, pa, _ = PRINTED[case]
        ours = [result.solution.iterations for result in of.values()]
        error = max(result.error_vm_pu for result in of.values() if result.solution.converged)
        same = verdict([gs, sa], ours[:2], _CLOSE * np.array([gs, sa]))
        baseline.append([case, str(gs), _count(of["GS"]), str(sa), _count(of["SA"]), same])
        counts = [_count(of[label]) for label in ("synchronous", "latest", "stepped")]
        same = verdict(pa, of["latest"].solution.iterations, _CLOSE * pa, IRREPRODUCIBLE)
        proposed.append([case, str(pa), *counts, small(error), same])
    yield Sheet(
        "Table 1: iterations of Gauss-Seidel and SA",
        ("case", "GS printed", "GS ours", "SA printed", "SA ours", "verdict"),
        baseline,
        f"To a mismatch of 1e-6 p.u. from a flat start; a match is within {_CLOSE:.0%}. The "
        "tolerance is in p.u., so a count depends on the MVA base. MATPOWER has the two feeders on "
        "10 MVA, and the paper does not state its base.",
        examples=[0],
    )
    yield Sheet(
        "Table 1: iterations of PA",
        ("case", "printed", "synchronous", "latest", "stepped", "V error", "verdict"),
        proposed,
        "`latest` is the paper's (15), and the verdict is on it. `synchronous` is its (14), and "
        "`stepped` is this project's variant. No reading of the paper that we tried gives the "
        "printed counts. The error is the largest of all converged runs against Newton, in p.u.",
    )


def spectral_radius(runs: dict[str, dict[str, securepf.Run]]) -> Sheet:
    rows = []
    for case, of in runs.items():
        found = securepf.convergence(case)
        printed = PRINTED[case][3]
        counts = str(found.iterations), _count(of["synchronous"])
        rows.append(
            [case, f"{printed:.4f}", f"{found.rho:.5f}", *counts, verdict(printed, found.rho, 6e-4)]
        )
    headings = ("case", "printed", "ours", "iterations predicted", "synchronous PA took", "verdict")
    return Sheet("Table 2: rho(H)", headings, rows, "A match is within 0.0006.", examples=[0])


def communication(runs: dict[str, dict[str, securepf.Run]]) -> Sheet:
    rows: list[list[str]] = []
    examples = []
    for case, of in runs.items():
        more = {
            "dacpf": securepf.run("dacpf", case, engine="compiled", record="none"),
            "tree-newton": securepf.run("tree-newton", case),
        }
        for k, (label, result) in enumerate((of | more).items()):
            name = " ".join([result.protocol, *VARIANTS.get(label, ("", {}))[1].values()])
            traffic = f"{result.rounds:,}", f"{result.messages:,}", size(result.bytes)
            if case == "case118":
                examples.append(len(rows))
            rows.append(
                ["" if k else case, name, _count(result), *traffic, small(result.error_vm_pu)]
            )
    note = (
        "Not in the paper. Set-up and the stop test are included, over `plain`. The counts of "
        "`tree-newton` are of real messages, and the others are the compiled engine's, which tests "
        "hold equal to those. A count after > did not converge."
    )
    headings = ("case", "protocol", "iterations", "rounds", "messages", "bytes", "V error")
    return Sheet(
        "Communication of every bus-level protocol", headings, rows, note, examples=examples
    )


def draw_mismatch(figure: Any) -> None:
    for axes, case in zip(
        figure.subplots(1, 3, sharey=True), ("case14", "case30", "case118"), strict=True
    ):
        for label, (protocol, chosen) in VARIANTS.items():
            every = 10 if case == "case118" else 1
            if kept := securepf.run(
                protocol, case, settings=chosen, engine="compiled", history=every
            ).history:
                axes.semilogy(kept.iterations, kept.residual.max(axis=1), label=label)
        axes.set(title=case, xlabel="iteration")
    figure.axes[0].set(ylabel="largest mismatch (p.u.)")
    axes.legend()


def disturbed(name: str, **options: Any) -> securepf.Run:
    events = [event | {"iteration": 40} for event in DISTURBANCES[name]]
    return securepf.run("pa", "case14", events=events, **options)


def disturbances() -> Sheet:
    runs = {name: disturbed(name, history=1) for name in DISTURBANCES}

    def draw(figure: Any) -> None:
        for axes, (name, result) in zip(
            figure.subplots(1, 3, sharey=True), runs.items(), strict=True
        ):
            if kept := result.history:
                axes.plot(kept.iterations, kept.vm_pu, "k-", linewidth=0.5)
            axes.set(title=name, xlabel="iteration")
        figure.axes[0].set(ylabel="voltage of each bus (p.u.)")

    return Sheet(
        "Figs. 8 to 13: disturbances at iteration 40",
        ("disturbance", "iterations", "V error against the changed grid", "verdict"),
        [
            [name, _count(result), small(result.error_vm_pu), verdict(0, result.error_vm_pu, 1e-5)]
            for name, result in runs.items()
        ],
        "The claim is that PA carries on to the new solution. The paper does not give the new "
        "bus's line; here it is 0.1 + j0.2 p.u. from bus 14.",
        draw,
        examples=[0],
    )


def newton_leakage() -> Sheet:
    rows = []
    for protocol in ("sa", "pa", "tree-newton"):
        result = securepf.run(protocol, "case14", draw=1)
        for bus in ("bus:4", "bus:8"):
            found = securepf.leakage(result, bus)
            others = [other for other in found.determined if f"bus:{other}" != bus]
            rows.append([protocol, str(result.rounds), bus, *leaked(found), str(len(others))])
    note = (
        "Not in the paper. On case14, over the whole run of one draw. The adversary knows the "
        "network and the nominal loads. Bus 4 is the best connected, and bus 8 is a leaf. "
        "+ marks a lower bound."
    )
    headings = ("protocol", "rounds", "adversary", *LEAKED, "others determined")
    return Sheet("Leakage beside rounds", headings, rows, note)


def privacy(cases: list[str]) -> Sheet:
    rows = []
    for case in cases:
        result = securepf.run("pa", case, engine="compiled")
        rows.append(_claims.attacked(case, result, "eavesdropper", "network", attack="voltages"))
        rows.append(_claims.attacked(case, result, "bus:5", "none", attack="one-message"))
        result = securepf.run("sa", case, engine="compiled", record="0-40")
        rows.append(_claims.attacked(case, result, "eavesdropper", "line", attack="unknown-lines"))
    result = securepf.run("sa", "case14")
    rows.append(_claims.attacked("case14", result, "bus:4", "network", attack="replay"))
    note = (
        "The claim is that a bus's injection stays private because it is never sent. The attacks "
        "`voltages` and `one-message` see only the last three iterations of PA. `unknown-lines` "
        "and `replay` see the start of SA, which sends nothing but voltages."
    )
    return Sheet("Privacy", _claims.HEADINGS, rows, note)


TAN2024 = Reproduction(
    name="tan2024",
    summary='Si-Kai Tan, Jian-Chun Peng, Ming-Huan Wu and Hui Jiang, "A Bus Privacy Preserving '
    'Decentralized Power Flow Algorithm Considering Neighbor Partial Derivative Information".',
    run=run,
)
