"""An empirical lower bound on epsilon, from a game between two neighbouring grids."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from scipy.stats import beta

from securepf.arrays import Floats, plain_numbers
from securepf.audit.threat import Names
from securepf.errors import InputError
from securepf.files.cases import Case, load_case
from securepf.grid.edit import position
from securepf.grid.model import specified
from securepf.grid.names import number
from securepf.parties.party import Protocol
from securepf.privacy.attacks.finding import attack
from securepf.runs.options import Options
from securepf.runs.progress import Progress
from securepf.runs.run import execute
from securepf.runs.setup import prepare

CONFIDENCE = 0.95


@dataclass(frozen=True, kw_only=True)
class EpsilonBound:
    claimed: float | None
    delta: float
    lower_bound: float  # holds with probability `confidence`
    confidence: float
    trials: int  # in each of the two grids; half choose the threshold, and half are judged by it

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


@plain_numbers
def epsilon_bound(
    protocol: str | Protocol,
    case: Case,
    bus: int | str,
    adversary: Names,
    *,
    settings: Mapping[str, object] | None = None,
    channel: str = "plain",
    trials: int = 400,
    seed: int = 0,
    progress: Progress | None = None,
) -> EpsilonBound:
    """How well the attacks tell a grid from one where `bus` injects `sensitivity_mw` more."""
    grid = load_case(case)
    options = Options(channel=channel, settings=settings or {})
    i = position(grid.network, number(bus))
    first = prepare(protocol, grid, options)
    if not specified(grid.network.kinds)[i]:
        raise InputError(f"the game needs a bus whose P is specified, which that of {bus} is not")
    if not 2 <= trials <= 10**7:
        raise InputError(f"the game needs at least 2 trials, and at most 10 million; not {trials}")
    shift = (
        (np.arange(len(grid.network)) == i) * first.defences.sensitivity_mw / grid.network.base_mva
    )
    guesses = np.empty((2, trials))
    for k, world in np.ndindex(trials, 2):
        if progress:
            progress(f"trial {k + 1} of {trials}")
        played = replace(options, noise_seed=2 * (seed * trials + k) + world)
        setup = prepare(protocol, replace(grid, generation=grid.generation + world * shift), played)
        with TemporaryDirectory(prefix="securepf-") as folder:
            guesses[world, k] = attack(execute(setup, Path(folder)), adversary).p_mw[i]
    delta = first.defences.delta if first.defences.epsilon else 0.0
    found = lower_bound(guesses, delta)
    return EpsilonBound(
        claimed=first.defences.epsilon,
        delta=delta,
        lower_bound=found,
        confidence=CONFIDENCE,
        trials=trials,
    )


def lower_bound(guesses: Floats, delta: float) -> float:
    """Any test has hits <= exp(epsilon) false alarms + delta. Row 1 is the grid with more."""
    choosing, judged = np.array_split(guesses, 2, axis=1)
    thresholds = np.unique(choosing)
    threshold = thresholds[np.argmax(_bound(choosing, thresholds, delta))]
    return float(max(_bound(judged, np.array([threshold]), delta)[0], 0))


def _bound(guesses: Floats, thresholds: Floats, delta: float) -> Floats:
    """Clopper-Pearson limits on both rates, each with half of the chance of error."""
    n, risk = guesses.shape[1], (1 - CONFIDENCE) / 2
    false, hits = (guesses[:, :, None] > thresholds).sum(axis=1)
    most_false = np.where(false < n, beta.ppf(1 - risk, false + 1, np.maximum(n - false, 1)), 1)
    least_hits = np.where(hits > 0, beta.ppf(risk, np.maximum(hits, 1), n - hits + 1), 0)
    return np.asarray(np.log(np.maximum(least_hits - delta, 1e-300) / most_false))
