"""From voltages to injections, for an adversary who knows the network.

Where a bus and all its neighbours are seen, its injection follows from its own equation. Elsewhere,
the estimate is the most probable set of injections whose power flow has the voltages seen.
"""

import numpy as np

from securepf.arrays import as_complex, stacked
from securepf.plugin import (
    REF,
    Attack,
    Complexes,
    Estimate,
    Floats,
    Ints,
    Network,
    Seen,
    View,
    prior,
    ybus,
)
from securepf.solvers.reference import reference
from securepf.solvers.sensitivity import balance, voltage_sensitivity

_KEPT = 4  # voltages of each bus: enough to reach back to what any neighbour last used
_MOST_STEPS = 12


def invert(view: View) -> Estimate:
    belief, network = prior(view), view.network
    tails = {
        view.positions_of(party)[0]: tail for party, tail in view.last("Voltage", _KEPT).items()
    }
    if network is None or not tails:
        return belief
    v, step = np.zeros(len(network), dtype=complex), np.zeros(len(network))
    for i, tail in tails.items():
        v[i] = _voltage(tail[-1])
        if network.kinds[i] != REF:
            step[i] = np.abs(np.diff([_voltage(m) for m in tail[-3:]])).sum() if tail[1:] else 1.0
    buses, s = _own_equations(network, tails)
    if len(buses) < len(network):
        seen = np.array(sorted(tails))
        noise = max(view.resolution, step.max())
        belief = _most_probable(belief, network, seen, v[seen], noise)
    # The last steps bound the mismatch that is left, and so the error.
    doubt = np.maximum(view.resolution, abs(ybus(network)) @ step)[buses]
    return belief.measured(np.append(buses, len(network) + buses), stacked(s), np.tile(doubt, 2))


def _voltage(message: Seen) -> complex:
    return complex(message.fields["re"], message.fields["im"])


def _own_equations(network: Network, tails: dict[int, list[Seen]]) -> tuple[Ints, Complexes]:
    """Each bus's power at the moment of its last move, when its mismatch was least."""
    y, found = ybus(network), {}
    for i, (*_, last) in tails.items():
        span = slice(y.indptr[i], y.indptr[i + 1])
        if all(j in tails for j in y.indices[span]):
            moment = np.inf if network.kinds[i] == REF else last.round
            used = [last if j == i else _before(tails[j], moment) for j in y.indices[span]]
            found[i] = _voltage(last) * (y.data[span] @ [_voltage(m) for m in used]).conjugate()
    return np.array(list(found), dtype=int), np.array(list(found.values()), dtype=complex)


def _before(tail: list[Seen], moment: float) -> Seen:
    return next((message for message in reversed(tail) if message.round < moment), tail[0])


def _most_probable(
    start: Estimate, network: Network, seen: Ints, v: Complexes, noise: float
) -> Estimate:
    """Gauss-Newton on the injections. If it does not settle, the prior is all there is."""
    point: Floats = start.mean
    for _ in range(_MOST_STEPS):
        vm, va, solved = reference(network, "ac", as_complex(*np.split(point, 2)))
        if np.isnan(vm).any():
            break
        ties = balance(network, "ac", vm, va)
        matrix = np.vstack([voltage_sensitivity(network, vm, va, seen), ties])
        turn = np.angle(v * np.exp(-1j * va[seen]))
        miss = np.concatenate([turn, np.abs(v) - vm[seen], np.zeros(len(ties))])
        belief = start.given(matrix, matrix @ solved + miss, noise)
        if np.abs(belief.mean - point).max() < 100 * noise:
            return belief
        point = belief.mean
    return start


VOLTAGES = Attack(
    name="voltages",
    summary="Puts the last voltages into the network's equations.",
    run=invert,
    protocols=("sa", "pa"),
)
