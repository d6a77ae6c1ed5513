"""One result as a flat record, which is what tables, figures and CSV files are made from."""

from typing import Any

from securepf.solvers.solution import finite
from securepf.study.attacking import Finding
from securepf.study.running import Run
from securepf.study.setup import Setup

Row = dict[str, Any]

_OF_RUN = ("rounds", "messages", "bytes", "seconds", "error_vm_pu", "error_va_deg", "fingerprint")
_OF_FINDING = ("adversary", "threat", "attack", "resolution")
_OF_SCORE = (
    "targets",
    "error_mw",
    "prior_error_mw",
    "error_ratio",
    "floor_error_mw",
    "floor_ratio",
)


def row(
    setup: Setup, run: Run | None = None, finding: Finding | None = None, failure: str | None = None
) -> Row:
    """Every row has every key. What was not measured is None."""
    score = finding.score if finding else None
    cells = {
        "protocol": setup.protocol.name,
        "channel": setup.channel.name,
        "insecure": bool(setup.channel.weakness(setup.channel_settings)),
        "failure": failure,
        "iterations": run.solution.iterations if run else None,
        **{key: getattr(run, key, None) for key in _OF_RUN},
        **{key: getattr(finding, key, None) for key in _OF_FINDING},
        "exposed": len(score.exposed) if score else None,
        "exposed_buses": list(score.exposed) if score else None,
        "floor_exposed": len(score.floor_exposed) if score else None,
        **{key: getattr(score, key, None) for key in _OF_SCORE},
    }
    return {key: finite(cell) if isinstance(cell, float) else cell for key, cell in cells.items()}
