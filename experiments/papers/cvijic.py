"""Diakoptics: the worked example, read from the logs of a run, and its privacy claim."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import securepf
from securepf.report.cells import small
from securepf.sheets import Reproduction, Sheet, verdict

from . import _claims

WITHIN = 6e-5
# For areas A, B and C: the message and field that carry each equation, and what is printed.
SENT: dict[str, tuple[str, str, list[Any]]] = {
    "(20) F_ist": ("TreeFlows", "flows", [
        [1.313, 0.942, 0.554, -0.478], [0.035, 0.345, -0.061, 0.149], [-0.385, 0.385, 0.09],
    ]),
    "(20) F_est": ("NetImport", "power", [[0.492], [0.385]]),
    "(22) X33": ("TreeModel", "x33", [
        [[0.0496, -0.0054, -0.0135, -0.0035], [-0.0054, 0.1109, 0.0256, -0.0100],
         [-0.0135, 0.0256, 0.0646, 0.0168], [-0.0035, -0.0100, 0.0168, 0.0355]],
        [[0.1989, 0, 0, 0], [0, 0.1013, 0.0444, 0], [0, 0.0444, 0.1317, 0], [0, 0, 0, 0.3480]],
        [[0.1762, 0, 0], [0, 0.11, 0], [0, 0, 0.0845]],
    ]),
    "(23) C_ec_ist": ("LoopFactors", "matrix", [
        [[-0.0045, -0.0129, 0.0217, 0.0457], [-0.0017, -0.0047, 0.0079, 0.0167],
         [-0.0027, -0.0078, 0.0131, 0.0275]],
        [[0.1542, 0.0519, 0.0228, 0.1783], [0.0562, 0.0189, 0.0083, 0.0650],
         [0.2593, -0.0535, -0.0235, -0.1838]],
        [[0, -0.0900, -0.0655], [0, 0.0929, -0.0239], [0, -0.0542, -0.1102]],
    ]),
    "(24) F_ec_ist": ("LoopEffect", "flows", [
        [-0.0280, -0.0102, -0.0168], [0.0485, 0.0177, -0.0353], [-0.0405, 0.0336, -0.0308],
    ]),
    "(26) EFF": ("TieEffect", "flows", [
        [0.877, 0, 0.877, -0.4562], [0.028, -0.0992, 0, -0.0992], [0.385, -0.0951, -0.028],
    ]),
}  # fmt: skip
# By row of the branch table. The loop flows of (25) follow from those of three ties.
TIES = {8: 0.2899, 9: 0.1663, 10: 0.4208, 17: 0.0992, 18: -0.0280}
LINES = {
    1: 1.4788, 2: 0.7112, 3: 0.7005, 4: 0.5523, 5: 0.4090, 6: -0.2415, 7: -0.6234, 11: 0.0630,
    12: 0.0755, 13: 0.1703, 19: 0.0145, 20: 0.0498, 14: 0, 15: 0.2899, 16: 0.0620,
}  # fmt: skip
LOOPS = (0.0712, 0.1663, -0.0280)


def run(full: bool) -> Iterator[Sheet]:
    yield worked_example()
    secure = securepf.run("diakoptics-secure", "cvijic14")
    rows = [
        _claims.attacked("cvijic14", secure, who, "none") for who in ("eavesdropper", "coordinator")
    ]
    note = (
        "The claim is that the four-way exchange keeps injections secret, because the matrices "
        "that would give them are singular. A singular matrix can still pin single unknowns: "
        "here, buses 9, 10 and 11."
    )
    yield Sheet("Privacy", _claims.HEADINGS, rows, note)
    yield encrypted_sums()
    yield correlated_loads(30 if full else 6)


def worked_example() -> Sheet:
    two_way, secure = (securepf.run(p, "cvijic14") for p in ("diakoptics", "diakoptics-secure"))
    pairs: dict[str, tuple[Any, Any]] = {}
    for name, (kind, key, printed) in SENT.items():
        messages = securepf.read_log(two_way if kind == "TreeFlows" else secure, kind=kind)
        ours = [m.fields[key] for m in sorted(messages, key=lambda m: min(m.sender, m.receiver))]
        pairs[name] = (
            np.hstack(list(map(np.ravel, printed))),
            np.hstack(list(map(np.ravel, ours))),
        )
    flow = dict(
        zip(secure.solution.branches.tolist(), secure.solution.p_from_mw / 100, strict=True)
    )
    pairs["(25) F_ec"] = LOOPS, (flow[17] + flow[18], flow[9], flow[18])
    for name, rows in (("(27) tie flows", TIES), ("(28) line flows", LINES)):
        pairs[name] = list(rows.values()), [flow[row] for row in rows]
    table = [
        [name, str(len(a)), small(np.abs(np.subtract(a, b)).max()), verdict(a, b, WITHIN)]
        for name, (a, b) in sorted(pairs.items())
    ]
    note = (
        f"A match is within {WITHIN:.0e} p.u. The example is case14 without its taps. (21) and the "
        "last matrix of (23) never cross a link, and the tests check them."
    )
    headings = ("equation", "numbers", "largest difference", "verdict")
    return Sheet("The worked example", headings, table, note, examples=[len(table) - 1])


def encrypted_sums() -> Sheet:
    rows = []
    for case, areas in (("cvijic14", None), ("case118", 6)):
        for channel in ("aead", "paillier-sum"):
            result = securepf.run("diakoptics-secure", case, channel=channel, areas=areas)
            found = securepf.leakage(result, "coordinator")
            determined = " ".join(map(str, found.determined)) or "none"
            rows.append([case, channel, *_claims.leaked(found), determined])
    note = (
        "To the coordinator, who knows the network but not the nominal loads, with case118 in six "
        "clusters. The rank counts equations on the specified injections. With the slack's "
        "injection as one more unknown, the power balance would be one more equation. At the "
        "floor, the buses that are determined follow from the tie flows alone."
    )
    return Sheet(
        "With encrypted sums", ("case", "channel", *_claims.LEAKED, "determined"), rows, note
    )


def correlated_loads(draws: int) -> Sheet:
    rows, grid = [], securepf.load_case("case118")
    for channel, settings in (("aead", {}), ("paillier-sum", {"mode": "modelled"})):
        misses: dict[str, list[Any]] = {"network,nominal": [], "network,nominal,history": []}
        for draw in range(draws):
            result = securepf.run(
                "diakoptics-secure",
                grid,
                channel=channel,
                areas=6,
                settings=settings,
                draw=draw,
                factors=3,
            )
            for knows, kept in misses.items():
                found = securepf.attack(
                    result, "coordinator", knows=knows, attack="linear-inversion"
                )
                kept.append(_claims.misses(found)[:, grid.sbus.real != 0])
        explained = (1 - np.divide(*np.linalg.norm(kept, axis=0)) ** 2 for kept in misses.values())
        rows.append([channel, *(f"{np.median(r_squared):.3f}" for r_squared in explained)])
    note = (
        f"The median over buses of R^2, over {draws} draws from 3 common factors plus 2% noise, on "
        "case118. The history is 24 past snapshots. The sums are modelled."
    )
    return Sheet(
        "With correlated loads", ("channel", "without history", "with history"), rows, note
    )


CVIJIC = Reproduction(
    name="cvijic",
    summary='Sanja Cvijić and Marija Ilić, "Distributed Multiparty DC Power Flow Algorithm with '
    'Secure Exchange of Information".',
    run=run,
)
