"""Which trials of a comparison fit its time. Costs are forecast, so the choice repeats."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from securepf import cost
from securepf.crypto.fixed_point import as_modelled
from securepf.grid.model import specified
from securepf.runs.setup import Setup
from securepf.solvers.optimal import POWER_FLOW
from securepf.studies import measurement
from securepf.transports.job import Compiled

USUAL_BUDGET = 1800  # seconds of one core


class Choice(NamedTuple):
    runs: set[int]
    analysed: set[str]  # protocols


def replay_seconds(setup: Setup) -> float:
    """For the one set of replays that serves all of a protocol's channels."""
    network = setup.grid.network
    secrets = len(network.pvpq) if setup.protocol.model == "dc" else specified(network.kinds).sum()
    if setup.protocol.problem != POWER_FLOW:
        secrets = np.count_nonzero(setup.problem.layout.secret & setup.problem.layout.modelled)
    if Compiled.of(setup.protocol):
        return cost.of_slopes(int(secrets), cost.of_compiled(setup.forecast))
    computing = setup.protocol.hints.seconds(setup.nominal, as_modelled(setup.settings))
    sending = cost.of_replay(len(setup.parties), setup.forecast)
    return cost.of_slopes(int(secrets), computing + sending)


def _run_seconds(setup: Setup) -> float:
    if measurement.is_long(setup):
        return measurement.SHORT + cost.of_compiled(setup.forecast)
    return setup.seconds()


def choose(setups: Mapping[int, Setup], budget: float) -> Choice:
    """First each protocol's first channel, then its leakage, then the other channels. Within each,
    the cheapest comes first."""
    firsts: dict[str, int] = {}
    for i, setup in setups.items():
        firsts.setdefault(setup.protocol.name, i)
    seconds = {i: _run_seconds(setup) for i, setup in setups.items()}

    def fitting(prices: Mapping[int, float]) -> set[int]:
        nonlocal budget
        taken = set()
        for i in sorted(prices, key=prices.__getitem__):
            if prices[i] <= budget:
                budget -= prices[i]
                taken.add(i)
        return taken

    runs = fitting({i: seconds[i] for i in firsts.values()})
    analysed = fitting({i: replay_seconds(setups[i]) for i in sorted(runs)})
    further = (i for i in setups if i not in runs and firsts[setups[i].protocol.name] in runs)
    return Choice(
        runs | fitting({i: seconds[i] for i in further}),
        {setups[i].protocol.name for i in analysed},
    )
