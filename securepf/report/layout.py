"""Places for a network's buses on a page. Case files have no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from securepf.arrays import Floats, Ints

LARGEST = 1500
_PASSES = 80


def positions(nodes: int, edges: Ints) -> Floats:
    """Distances on the page follow the number of hops: classical scaling, then stress
    majorisation."""
    graph = sparse.csr_array((np.ones(len(edges)), tuple(edges.T)), shape=(nodes, nodes))
    hops = shortest_path(graph, directed=False, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 2
    centre = np.eye(nodes) - 1 / nodes
    values, vectors = np.linalg.eigh(-centre @ hops**2 @ centre / 2)
    at = np.random.default_rng(0).normal(size=(nodes, 2)) / 10  # parts twins, which would coincide
    at[:, : min(nodes, 2)] += (vectors * np.sqrt(values.clip(0)))[:, :-3:-1]
    weight = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    inverse = np.linalg.pinv(np.diag(weight.sum(axis=1)) - weight, hermitian=True)
    for _ in range(_PASSES):
        pull = weight * hops / np.maximum(np.linalg.norm(at[:, None] - at, axis=2), 1e-9)
        at = inverse @ (np.diag(pull.sum(axis=1)) - pull) @ at
    return at
