"""Protocols by channels by adversaries, on one case, within a budget of time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from securepf.audit.manifest import FORMAT
from securepf.audit.threat import EAVESDROPPER, split
from securepf.errors import InputError, RunError
from securepf.grid.areas import AreaChoice
from securepf.grid.model import Grid
from securepf.runtime.party import Protocol
from securepf.study.attacking import CAVEAT, attack
from securepf.study.engines import Progress
from securepf.study.rows import Row, row
from securepf.study.running import execute
from securepf.study.setup import Options, Setup, prepare

_SECONDS_TO_ATTACK = 4e-5  # for each message, by all adversaries together


@dataclass(frozen=True, kw_only=True)
class Comparison:
    case: str
    draw: int | None
    rows: tuple[Row, ...]
    left_out: tuple[str, ...]  # each with its reason
    warnings: tuple[str, ...]
    report: Path

    def to_dict(self) -> dict[str, Any]:
        """What `compare --json` prints."""
        return {"format": FORMAT, **vars(self), "report": str(self.report), "caveat": CAVEAT}


def candidates(
    grid: Grid,
    protocols: Sequence[Protocol],
    channels: Sequence[str],
    areas: AreaChoice,
    draw: int | None,
) -> tuple[list[Setup], list[str]]:
    """Every pair that can run on this grid, and why each other cannot."""
    setups, refused = [], dict[str, list[str]]()
    for protocol, channel in product(protocols, channels):
        options = Options(channel=channel, areas=areas if protocol.uses_areas else None, draw=draw)
        try:
            setups.append(prepare(protocol, grid, options))
        except InputError as error:
            refused.setdefault(str(error), []).append(protocol.name)
    return setups, [f"{', '.join(dict.fromkeys(names))}: {why}" for why, names in refused.items()]


def affordable(setups: Sequence[Setup], budget: float) -> tuple[list[Setup], list[str]]:
    """The cheapest runs that fit. Costs are forecast, not timed, so the choice is repeatable."""
    costs, chosen = {setup: _seconds(setup, budget) for setup in setups}, set()
    for setup in sorted(setups, key=costs.__getitem__):
        if (budget := budget - costs[setup]) >= 0:
            chosen.add(setup)
    slow: dict[str, list[str]] = {}
    for setup in setups:
        if setup not in chosen:
            slow.setdefault(setup.protocol.name, []).append(setup.channel.name)
    reasons = [
        f"{name} over {', '.join(channels)}: beyond the budget" for name, channels in slow.items()
    ]
    return [setup for setup in setups if setup in chosen], reasons


def _seconds(setup: Setup, budget: float) -> float:
    per_party, per_message = setup.channel.cost
    if (keys := per_party * len(setup.parties)) > budget:
        return keys  # a forecast can itself be slow on such a grid
    return keys + setup.forecast() * (per_message + _SECONDS_TO_ATTACK)


def adversaries(setup: Setup, wanted: Sequence[str] | None) -> list[str]:
    """Those wanted that exist here, or an eavesdropper and each role's best-connected party."""
    if wanted is not None:
        names = {EAVESDROPPER, *(party.name for party in setup.parties)}
        return [who for who in wanted if set(split(who)) <= names]
    roles: dict[str, list[tuple[int, str]]] = {}
    for party in setup.parties:
        roles.setdefault(party.name.partition(":")[0], []).append((len(party.peers), party.name))
    return [EAVESDROPPER, *(max(role, key=lambda party: party[0])[1] for role in roles.values())]


def measure(setup: Setup, against: Sequence[str], path: Path, progress: Progress) -> Iterator[Row]:
    """A run that breaks down or does not converge is a row with its reason."""
    try:
        result = execute(setup, path, progress)
    except RunError as error:
        yield row(setup, failure=str(error))
        return
    if not result.solution.converged:
        yield row(setup, result, failure=result.solution.failure)
        return
    for adversary in against:
        progress(f"attack by {adversary}")
        yield row(setup, result, attack(result, adversary))
