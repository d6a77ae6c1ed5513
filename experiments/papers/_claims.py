"""Testing a paper's privacy claim."""

from typing import Any

import numpy as np

import securepf
from securepf.plugin import Floats
from securepf.report.cells import ratio, recovery, small

HEADINGS = ("case", "adversary", "knows", "attack", "exposed", "largest error, p.u.", "claim")
LEAKED = ("recovery", "floor", "verdict", "rank", "bits")


def leaked(found: securepf.Leakage) -> list[str]:
    """The cells of LEAKED."""
    rank = f"{found.rank} of {found.secrets}"
    headline = [recovery(found), ratio(found.floor_recovery), found.verdict]
    return [*headline, rank, f"{found.bits:.0f}"]


def attacked(case: str, run: securepf.Run, adversary: str, knows: str, **options: Any) -> list[str]:
    """A row of HEADINGS. One bus exposed beyond the floor refutes the claim."""
    found = securepf.attack(run, adversary, knows=knows, **options)
    score = scored(found)
    exposed = np.isin(found.buses, score.exposed)
    error = np.abs(misses(found)[0, exposed]) / securepf.load_case(case).network.base_mva
    beyond = set(score.exposed) - set(score.floor_exposed)
    return [
        case,
        adversary,
        knows,
        found.attack,
        f"{exposed.sum()} of {score.targets}",
        small(error.max() if error.size else None),
        "refuted" if beyond else "not refuted here",
    ]


def scored(found: securepf.Finding) -> securepf.Score:
    if found.score is None:
        raise securepf.RunError("the run has no truth to score against")
    return found.score


def misses(found: securepf.Finding) -> Floats:
    """In MW, a column a bus: the attack's errors, then the prior guess's."""
    return np.array([scored(found).buses[key] for key in ("error_mw", "prior_error_mw")])
