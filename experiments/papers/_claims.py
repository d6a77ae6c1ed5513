"""Testing a paper's privacy claim."""

from typing import Any

import numpy as np

import securepf
from securepf.report.cells import small

HEADINGS = ("case", "adversary", "knows", "attack", "exposed", "largest error, p.u.", "claim")


def attacked(case: str, run: securepf.Run, adversary: str, knows: str, **options: Any) -> list[str]:
    """A row of HEADINGS. One bus exposed beyond the floor refutes the claim."""
    found = securepf.attack(run, adversary, knows=knows, **options)
    if found.score is None:
        raise securepf.RunError(f"{run.path} has no truth to score against")
    exposed = np.isin(found.buses, found.score.exposed)
    error = (
        np.abs(found.score.buses["error_mw"])[exposed] / securepf.load_case(case).network.base_mva
    )
    beyond = set(found.score.exposed) - set(found.score.floor_exposed)
    return [
        case,
        adversary,
        knows,
        found.attack,
        f"{exposed.sum()} of {found.score.targets}",
        small(error.max() if error.size else None),
        "refuted" if beyond else "not refuted here",
    ]
