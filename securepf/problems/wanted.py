"""From the bus numbers and branch rows in parties' `Outputs` to positions."""

from collections.abc import Iterable, Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from securepf.arrays import Ints
from securepf.parties.party import Outputs
from securepf.problems.problem import Public


class Wanted(NamedTuple):
    """Some parties' outputs together."""

    voltages: Ints
    injections: Ints
    flows: Ints
    prices: Ints
    generators: Ints


def wanted(public: Public, outputs: Sequence[Outputs]) -> Wanted:
    buses, rows = public.network.buses, public.network.branches.row
    flows = _positions(rows, (one.flows for one in outputs))
    return Wanted(
        voltages=_positions(buses, (one.voltages for one in outputs)),
        injections=_positions(buses, (one.injections for one in outputs)),
        flows=flows if public.model == "dc" else flows[:0],
        prices=_positions(buses, (one.prices for one in outputs)),
        generators=_positions(buses[public.generators.bus], (one.generation for one in outputs)),
    )


def _positions(labels: Ints, named: Iterable[tuple[int, ...]]) -> Ints:
    chosen = list(chain(*named))
    return np.flatnonzero(np.isin(labels, chosen)) if chosen else np.zeros(0, dtype=int)
