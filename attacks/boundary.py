"""Attacks on the boundary messages between a transmission operator and its feeders.

Each exchange is a measurement of one feeder: so much power at such a voltage.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from msgspec import structs

from securepf.arrays import as_complex, stacked
from securepf.grid.coupling import part, roots_of
from securepf.grid.names import label
from securepf.inference.estimate import most_probable
from securepf.plugin import (
    PQ,
    PV,
    Attack,
    Complexes,
    Estimate,
    Floats,
    Ints,
    Network,
    View,
    prior,
    ybus,
)
from securepf.solvers.equivalent import held_at
from securepf.solvers.newton import INNER_TOLERANCE, newton
from securepf.solvers.sensitivity import balance

PROTOCOLS = ("mssm", "mssm-equivalent", "siam", "boundary-newton")
_MOST_EXCHANGES = 8  # the later ones repeat nearly the same voltage
_WORST_FIT = 50  # squared deviations, beyond which a place is ruled out
_SETPOINT = 1.0  # p.u., assumed of a generator that is being looked for


class Exchange(NamedTuple):
    vm: Floats
    va: Floats
    drawn: Complexes


class Feeder(NamedTuple):
    network: Network
    rows: Ints  # of its P and Q among all unknowns
    roots: Ints


def exchanges(view: View) -> dict[str, list[Exchange]]:
    """Those before any tap moves, since the network is known with its first taps."""
    found: dict[str, list[Exchange]] = {}
    asked, equivalent, over = {}, {}, set()
    for message in view.transcript():
        fields = message.fields
        feeder = message.sender if message.receiver == "tso" else message.receiver
        if message.kind == "BoundaryVoltage":
            asked[feeder] = np.array(fields["vm"]), np.array(fields["va"])
            over |= {feeder} if fields["last"] else set()
        elif message.kind == "Equivalent":
            equivalent[feeder] = np.array(fields["y"]) @ [1, 1j]
        elif message.kind == "BoundaryPower" and feeder not in over:
            u = asked[feeder][0] * np.exp(1j * asked[feeder][1])
            virtual = u * (equivalent[feeder] @ u).conj() if feeder in equivalent else 0
            drawn = np.array(fields["s"]) @ [1, 1j] + virtual
            found.setdefault(feeder, []).append(Exchange(*asked[feeder], drawn))
    return found


def _feeders(view: View) -> Iterator[tuple[str, Feeder | None, list[Exchange]]]:
    for name, seen in exchanges(view).items():
        if name in view.inputs:
            continue
        feeder = None
        number = int(name.removeprefix("dso:"))
        if view.network is not None:
            network, at = part(view.network, number)
            roots = at.searchsorted(roots_of(view.network, number))
            if len(at) > len(roots):  # else its lines are in an OpenDSS file
                feeder = Feeder(network, np.append(at, len(view.buses) + at), roots)
        yield name, feeder, seen


def _linearised(
    feeder: Feeder, seen: list[Exchange], point: Floats
) -> tuple[Floats, Floats] | None:
    """How the boundary powers move with the feeder's injections, and how far off they are here."""
    n = len(feeder.network)
    matrices = []
    misses = []
    boundary = np.append(feeder.roots, n + feeder.roots)
    for exchange in seen:
        vm, va = np.ones(n), np.zeros(n)
        vm[feeder.roots], va[feeder.roots] = exchange.vm, exchange.va
        held = held_at(feeder.network, vm, va)
        state = newton(
            held, as_complex(*np.split(point, 2)), held.vm, held.flat_angles(), INNER_TOLERANCE
        )
        if state.failure:
            return None
        v = state.vm * np.exp(1j * state.va)
        # At a root, the feeder's lines take what comes from above plus the root's own injection.
        ties = balance(held, "ac", state.vm, state.va)
        matrices.append(ties[np.argmax(ties[:, boundary] == -1, axis=0)])
        misses.append(
            stacked(exchange.drawn) - (stacked(v * (ybus(held) @ v).conj()) - point)[boundary]
        )
    return np.vstack(matrices), np.concatenate(misses)


def feeder_loads(view: View) -> Estimate:
    belief, facts = prior(view), {}
    for name, feeder, seen in _feeders(view):
        total = seen[-1].drawn.real.sum()  # with its losses, unless they can be worked out
        if feeder:
            belief = _fitted(belief, feeder, seen[:_MOST_EXCHANGES], view)
            if view.nominal is not None or view.history is not None:
                total = -belief.mean[view.positions_of(name)].sum()
        facts[f"{name} net load, MW"] = float(total * view.base_mva)
    return replace(belief, facts=facts)


def _fitted(belief: Estimate, feeder: Feeder, seen: list[Exchange], view: View) -> Estimate:
    start = belief.of(feeder.rows)
    found = most_probable(start, lambda point: _linearised(feeder, seen, point), view.resolution)
    return belief.merged(feeder.rows, found)


def pv_location(view: View) -> Estimate:
    """Weigh each bus as the place of one PV generator, by how well two exchanges then fit.

    The View's network says where the generator is, so that and its output are first wiped out.
    """
    belief = prior(view)
    facts = dict[str, float | str]()
    for name, feeder, seen in _feeders(view):
        if feeder is None or len(seen) < 2:
            continue
        network = feeder.network
        passive = np.where(np.isin(np.arange(len(network)), feeder.roots), network.kinds, PQ)
        loads = belief.of(feeder.rows)
        wiped = np.tile(network.kinds != passive, 2)
        loads = Estimate(loads.mean * ~wiped, loads.deviation * ~wiped, loads.determined)
        candidates = np.flatnonzero(passive == PQ)
        weights = np.array(
            [_evidence(feeder, passive, i, loads, seen[:2], view) for i in candidates.tolist()]
        )
        if np.isfinite(weights).any():
            chance = 1 / np.exp(weights - weights.max()).sum()
            facts[f"{name} PV generator"] = label(network.buses[candidates[weights.argmax()]])
            facts[f"{name} PV generator, probability"] = float(chance)
    return replace(belief, facts=facts)


def _evidence(
    feeder: Feeder, kinds: Ints, i: int, loads: Estimate, seen: list[Exchange], view: View
) -> float:
    """The log-likelihood of the exchanges if the generator is at position i, with any output."""
    here = np.arange(len(kinds)) == i
    guess = structs.replace(
        feeder.network, kinds=np.where(here, PV, kinds), vm=np.full(len(kinds), _SETPOINT)
    )
    near = partial(_linearised, feeder._replace(network=guess), seen)
    size = abs(seen[0].drawn.sum())
    output = np.arange(len(loads.mean)) == i
    for share in (0.25, 0.5, 1):  # too small an output may have no power flow to start from
        start = replace(
            loads,
            mean=loads.mean + output * share * size,
            deviation=np.where(output, size, loads.deviation),
        )
        if (first := near(start.mean)) is not None:
            break
    if first is None or _fit(*first, start, size / 4) == -np.inf:  # a quick, coarse sieve
        return -np.inf
    best = most_probable(start, near, view.resolution).mean
    matrix, miss = near(best) or first
    return _fit(matrix, miss + matrix @ (best - start.mean), start, view.resolution)


def _fit(matrix: Floats, surprise: Floats, start: Estimate, noise: float) -> float:
    covariance = (matrix * start.deviation**2) @ matrix.T + noise**2 * np.eye(len(matrix))
    if (misfit := surprise @ np.linalg.solve(covariance, surprise)) > _WORST_FIT:
        return -np.inf
    return float(-(misfit + np.linalg.slogdet(covariance)[1]) / 2)


FEEDER_LOADS = Attack(
    name="feeder-loads",
    summary="Fits each feeder's loads to its boundary powers, and gives their total.",
    run=feeder_loads,
    protocols=PROTOCOLS,
)

PV_LOCATION = Attack(
    name="pv-location",
    summary="Finds the bus of a feeder's one PV generator from two exchanges. Runs only by name.",
    run=pv_location,
    protocols=PROTOCOLS,
    by_default=False,
)
