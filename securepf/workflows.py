"""The commands that measure and then report."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path

from securepf import registry
from securepf.audit.folder import PathLike, claim
from securepf.audit.threat import Names, split
from securepf.channels import CHANNELS, find_channel
from securepf.errors import InputError
from securepf.grid.areas import AreaChoice, choose_areas
from securepf.grid.cases import Case, load_case
from securepf.grid.model import Grid
from securepf.report.comparison import write_comparison
from securepf.runtime.codec import to_json
from securepf.runtime.party import Protocol
from securepf.solvers.reference import newton_from_scratch
from securepf.study import comparing
from securepf.study.comparing import Comparison
from securepf.study.engines import Progress
from securepf.study.prior import drawn
from securepf.study.rows import Row


def compare(
    case: Case,
    *,
    protocols: Names | None = None,
    channels: Names | None = None,
    adversaries: Sequence[str] | None = None,
    areas: AreaChoice = None,
    draw: int | None = 1,
    budget: float | None = None,
    out: PathLike | None = None,
    progress: Progress | None = None,
) -> Comparison:
    """Run protocols over channels, attack each run, and write `report.html` beside the runs.

    `budget` is in rough seconds: 40, or no limit if both protocols and channels are named. Without
    `out`, everything goes to a new temporary folder.
    """
    grid = load_case(case)
    names = list(registry.available(Protocol)) if protocols is None else split(protocols)
    carriers = [find_channel(c).name for c in (CHANNELS if channels is None else split(channels))]
    if areas is not None:
        choose_areas(grid, areas)  # a bad file is an error, not a reason to leave protocols out
    if budget is None:
        budget = math.inf if protocols and channels else 40
    draw, notes = _solvable_draw(grid, draw)
    chosen = [registry.find(Protocol, name) for name in names]
    setups, refused = comparing.candidates(grid, chosen, carriers, areas, draw)
    for who in adversaries or ():
        if setups and not any(comparing.adversaries(setup, [who]) for setup in setups):
            raise InputError(f"none of these protocols has the adversary {who!r}")
    setups, slow = comparing.affordable(
        [s for s in setups if comparing.adversaries(s, adversaries)], budget
    )
    if not setups:
        raise InputError(f"nothing can be compared. {'; '.join([*refused, *slow])}")

    path = Path(tempfile.mkdtemp(prefix="securepf-") if out is None else out)
    claim(path)
    rows: list[Row] = []
    for number, setup in enumerate(setups, start=1):
        pair = setup.protocol.name, setup.channel.name
        report = _prefixed(progress, f"[{number}/{len(setups)}] {' over '.join(pair)}")
        report("starting")
        against = comparing.adversaries(setup, adversaries)
        rows += comparing.measure(setup, against, path / "_".join(pair), report)
    comparison = Comparison(
        case=grid.name,
        draw=draw,
        rows=tuple(rows),
        left_out=(*refused, *slow),
        warnings=(*grid.warnings, *notes),
        report=path / "report.html",
    )
    (path / "comparison.json").write_bytes(to_json(comparison.to_dict()))
    write_comparison(comparison)
    return comparison


def _solvable_draw(grid: Grid, draw: int | None) -> tuple[int | None, list[str]]:
    if draw is None or not newton_from_scratch(grid.network, drawn(grid, draw).sbus).failure:
        return draw, []
    return None, [
        f"no AC solution was found for draw {draw}, so the secrets are the case's own loads"
    ]


def _prefixed(progress: Progress | None, prefix: str) -> Progress:
    return lambda text: progress(f"{prefix}: {text}") if progress else None
