"""The parameters of admm, from the public network alone.

Two areas agree on R v, where v holds the voltages at the ends of their ties. The weights R matter.
With R = I, a tie's current is a small difference of two voltages, and takes thousands of iterations
to agree on. An impedance z for each tie, to weigh its current against its mean voltage, is better.
R is that impedance as a matrix, since a pair's ties are coupled through the areas behind them.

At no load, the weighted values that meet area a's equations form a plane, and P_a projects on it.

    G = sum over the areas of (I - P_a) / 2

then says how far agreed values are from the planes. Its least eigenvalue is sin^2 of the angle
between agreement and the planes, and the wider that angle, the faster admm converges. R is scaled
until each pair's own block of G is near a multiple of I, as one equilibrates a matrix.

Many R do that at no load, and the scaling ends at one that is near its first guess. So the guess
holds the ties' currents already. From I, the scaling would stretch the other voltages as far as a
stiff tie's difference, and the least load would then turn the planes out of their places.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.csgraph import shortest_path

import securepf.plugin as pf

from ._area import Area, factorised
from ._partition import Partition

Pair = tuple[str, str]

_SWEEPS = 12  # more would fit the weights to no load so closely that load upsets them
_CAUTION = 0.7  # load narrows the angle, and it costs less to take it too narrow than too wide
_LEAST = 1e-12  # an eigenvalue of G below this is rounding


class Border(pf.Record, frozen=True):
    """What an area shares with one neighbour: `weights @ (x - start)[at]`."""

    peer: str
    at: pf.Ints
    weights: pf.Floats


class Tuning(NamedTuple):
    borders: dict[str, tuple[Border, ...]]  # by area
    sine: float  # of the angle
    diameter: int  # the most borders that news must cross to get from one area to another


@lru_cache(maxsize=1)
def tuned(partition: Partition, tie_weights: bool) -> Tuning:
    shared = partition.borders()
    held = {
        name: {pair: part.places.searchsorted(at) for pair, at in shared.items() if name in pair}
        for name, part in partition.parts.items()
    }
    planes = [_plane(Area(partition.parts[name]), at) for name, at in held.items()]
    guess = {
        pair: _with_currents(partition, at) if tie_weights else np.eye(len(at))
        for pair, at in shared.items()
        if at.size
    }
    weights, sine = _balanced(guess, planes)
    borders = {
        name: tuple(
            Border(pair[pair[0] == name], at, weights.get(pair, np.zeros((0, 0))))
            for pair, at in own.items()
        )
        for name, own in held.items()
    }
    return Tuning(borders, _CAUTION * sine, _diameter(list(held), list(shared)))


def _with_currents(partition: Partition, places: pf.Ints) -> pf.Floats:
    """Weights under which each voltage counts once, and so does the drop that the current of each
    tie among them would cause across an average branch."""
    lines, n = partition.network.branches, len(partition.network)
    ties, buses, is_angle = lines.take(partition.ties), places % n, places < n
    ties = ties.take(np.flatnonzero(np.isin(ties.source, buses) & np.isin(ties.target, buses)))
    across = 1.0 * (buses == ties.source[:, None]) - (buses == ties.target[:, None])
    drops = across * (np.hypot(lines.r, lines.x).mean() / np.hypot(ties.r, ties.x))[:, None]
    counted = np.vstack([np.eye(len(places)), drops * is_angle, drops * ~is_angle])
    return np.asarray(np.linalg.qr(counted, mode="r"))


def _plane(area: Area, held: dict[Pair, pf.Ints]) -> dict[Pair, pf.Floats]:
    """How each border's voltages move with the area's copies, while its equations hold."""
    jacobian = area.jacobian(area.start)
    tangent = area.tangent(jacobian, factorised(jacobian[:, area.own], 0))
    return {pair: tangent[at] for pair, at in held.items() if at.size}


def _balanced(
    guess: dict[Pair, pf.Floats], planes: list[dict[Pair, pf.Floats]]
) -> tuple[dict[Pair, pf.Floats], float]:
    """The weights and the sine. No weight is below 1, so no voltage is less sure than R v is."""
    if not guess:
        return {}, 1.0
    ends = np.cumsum([len(matrix) for matrix in guess.values()])
    spans = dict(zip(guess, np.split(np.arange(ends[-1]), ends[:-1]), strict=True))
    weights = dict(guess)

    def distances() -> pf.Floats:
        g = np.eye(ends[-1])
        for plane in filter(None, planes):
            basis = np.linalg.qr(np.vstack([weights[pair] @ plane[pair] for pair in plane]))[0]
            at = np.concatenate([spans[pair] for pair in plane])
            g[np.ix_(at, at)] -= basis @ basis.T / 2
        return g

    for _ in range(_SWEEPS):
        g = distances()
        for pair, at in spans.items():
            block = g[np.ix_(at, at)] + _LEAST * np.eye(len(at))
            weights[pair] = linalg.cholesky(block) @ weights[pair]
    (lowest,) = linalg.eigvalsh(distances(), subset_by_index=(0, 0))
    least = min(linalg.svdvals(matrix)[-1] for matrix in weights.values())
    return {pair: matrix / least for pair, matrix in weights.items()}, max(lowest, _LEAST) ** 0.5


def _diameter(names: list[str], pairs: list[Pair]) -> int:
    adjacent = np.zeros((len(names), len(names)))
    for one, other in pairs:
        adjacent[names.index(one), names.index(other)] = 1
    hops = shortest_path(adjacent, directed=False, unweighted=True)
    return int(hops[np.isfinite(hops)].max())
