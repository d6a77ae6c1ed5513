"""Results without runs, to try a report at sizes that would take minutes to compute."""

import shutil
from pathlib import Path

import numpy as np

import securepf
from securepf.parties.codec import plain
from securepf.privacy.slopes.curves import Growth
from securepf.report.comparison import write_comparison
from securepf.report.experiment import write_experiment
from securepf.studies import store
from securepf.studies.details import Arrow, Recovered, RunDetails
from securepf.studies.rows import comparison_row, from_row, to_row

REASON = "Partials and Voltage from bus:2, bus:3 and 3 more: real numbers change with the secrets"
AWKWARD = "<b>&$#_{%}" + "W" * 40


def result(protocol, adversary, recovery, floor=0.0, verdict="leaks", **more):
    return from_row({
        "protocol": protocol, "channel": "plain", "mode": "real", "converged": True,
        "adversary": adversary, "knows": "network", "threat": "it, knowing the network",
        "recovery": recovery, "floor_recovery": floor, "lower_bound": verdict == "unknown",
        "verdict": verdict, "reason": verdict and f"{REASON} of {protocol}",
        "witness_kinds": "Voltage", "rounds": 123_456, "bytes": 12_345_678, "seconds": 123.4,
        "error_vm_pu": 1e-8, "error_va_deg": 1e-5, "fingerprint": "f" * 32,
    } | more)  # fmt: skip


def details(grid):
    """A party for each bus, of whom the 49th talks to everyone."""
    names = [f"bus:{bus}" for bus in grid.network.buses]
    shares = np.random.default_rng(0).random((len(names), len(names))).round(2).tolist()
    growth = Growth([(1, 0.1), (900, 0.4), (123_456, 0.5)], [(1, 0.1), (12, 0.5)], 2000)
    adversaries = [
        Recovered(
            adversary=name, recovery=0.5, floor=0.1, lower_bound=i % 9 == 3, own=[i],
            buses=shares[i], growth=growth if i == 48 else None, verdict="leaks",
            witnesses=(("bus:50", AWKWARD),),
        )
        for i, name in enumerate(names)
    ]  # fmt: skip
    messages = [
        Arrow(k, other, "bus:49", AWKWARD if k % 2 else "Vote", k == 2)
        for k in range(1, 40)
        for other in names[49:]
    ]
    made = RunDetails(
        adversaries=adversaries, worst="bus:49", parties=names, messages=messages, shortened=True
    )
    return plain(made)


def comparison(results, report=Path("report.html")):
    return securepf.Comparison(
        case="case118",
        draw=1,
        rows=tuple(map(comparison_row, results)),
        left_out=(),
        warnings=(),
        report=report,
    )


def large_comparison(folder):
    grid = securepf.load_case("case118")
    results = [
        result(f"protocol-{k}", "bus:49", k / 20, bytes=int(10 ** (3 + k / 3))) for k in range(20)
    ]
    results += [result(AWKWARD, "bus:49", 0.5, 0.1, portrait=details(grid), mode="modelled")]
    folder.mkdir()
    write_comparison(comparison(results, folder / "report.html"), results, grid, ["each-role"])
    return folder / "report.html"


def broad_experiment(folder):
    """The stored experiment, as if each of its axes had varied."""
    index, stored, _ = store.load(
        shutil.copytree(Path(__file__).parents[1] / "experiment-1", folder)
    )
    results = [
        from_row(to_row(one) | {
            "case": case, "areas": f"{k + 2} areas", "protocol": f"diakoptics-secure every={k}",
            "channel": f"paillier-sum fraction_bits={k}", "knows": knows,
            "defence": f"epsilon={k} sensitivity_mw=1", "recovery": 0.3 + i / 10,
            "floor_recovery": 0.1 + i / 50, "verdict": "leaks", "reason": REASON, "bits": 100 + i,
        })
        for k, case in enumerate(["cvijic14", "case_ACTIVSg2000"])
        for knows in ("network,nominal", "network,zeros,signs")
        for i, one in enumerate(stored)
    ]  # fmt: skip
    return write_experiment(folder, index, results, 0)[-1]
