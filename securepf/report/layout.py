"""Places for a network's buses on a page. Case files have no coordinates."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path
from scipy.spatial import KDTree

from securepf.arrays import Floats

_LARGEST = 600  # buses, beyond which the first rough layout must do
_PIVOTS = 50
_PASSES = 80

Edges = tuple[tuple[int, int], ...]


@lru_cache(4)
def positions(nodes: int, edges: Edges) -> Floats:
    """Distances on the page follow the number of hops, and the first axis is the longer.

    It starts by classical scaling from a few pivots, and goes on by stress majorisation.
    """
    ends = np.array(edges, dtype=int).reshape(-1, 2)
    graph = sparse.csr_array((np.ones(len(ends)), tuple(ends.T)), shape=(nodes, nodes))
    pivots = np.linspace(0, nodes - 1, nodes if nodes <= _LARGEST else _PIVOTS).round().astype(int)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=pivots)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    squares = hops**2 - (hops**2).mean(axis=0)
    _, values, axes = np.linalg.svd((squares - squares.mean(axis=1)[:, None]) / 2, False)
    at = np.random.default_rng(0).normal(size=(nodes, 2)) / 10  # or alike nodes would coincide
    at[:, : min(nodes, 2)] += (axes.T * np.sqrt(values))[:, :2]
    if nodes > _LARGEST:
        return at
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(_PASSES):
        pull = weight * hops / np.maximum(np.linalg.norm(at[:, None] - at, axis=2), 1e-9)
        at = inverse @ ((np.diag(pull.sum(axis=1)) - pull) @ at)
    return np.asarray(at @ np.linalg.eigh(at.T @ at)[1][:, ::-1])


@lru_cache(4)
def placed(nodes: int, edges: Edges, width: float, height: float, gap: float) -> Floats:
    """Within a box that starts at (0, 0), and pushed apart to about `gap` where there is room."""
    at = positions(nodes, edges)
    if width < height:
        at = at[:, ::-1]
    room = np.array([width, height])
    extent = np.maximum(np.ptp(at, axis=0), 0.3 * np.ptp(at) + 1e-9)  # a chain is not stretched
    at = ((at - (at.min(axis=0) + at.max(axis=0)) / 2) / extent + 0.5) * room
    for _ in range(2 * _PASSES):
        one, other = KDTree(at).query_pairs(0.98 * gap, output_type="ndarray").T
        if not len(one):
            break
        apart = at[one] - at[other] + 1e-6
        push = apart * (gap / np.linalg.norm(apart, axis=1, keepdims=True) - 1) / 2
        np.add.at(at, one, push)
        np.add.at(at, other, -push)
        at = at.clip(0, room)
    return np.asarray(at)
