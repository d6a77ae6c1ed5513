"""Graphs given as two arrays of end nodes. Parallel edges are allowed."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster.hierarchy import DisjointSet
from scipy.sparse.csgraph import connected_components

from securepf.arrays import Floats, Ints
from securepf.memo import remembered


class Graph(NamedTuple):
    nodes: int
    source: Ints
    target: Ints

    def only(self, edges: Ints | slice) -> "Graph":
        return Graph(self.nodes, self.source[edges], self.target[edges])

    def incidence(self) -> sparse.csr_array:
        """Nodes by edges. It turns flows into the net flow out of each node."""
        nodes, source, target = self
        edges = np.arange(len(source))
        signs = np.repeat([1.0, -1.0], len(edges))
        where = np.concatenate([source, target]), np.tile(edges, 2)
        return sparse.csr_array((signs, where), shape=(nodes, len(edges)))

    def outflow(self, flows: Floats) -> Floats:
        """`incidence() @ flows`, without the cost of building that."""
        ends = np.append(self.source, self.target)
        return np.bincount(ends, np.append(flows, -flows), self.nodes).astype(float)

    def components(self) -> Ints:
        """The connected component of each node, numbered in order of first appearance."""
        return _components(self).copy()

    def spanning_forest(self, order: Iterable[int]) -> Ints:
        """The edges, taken in `order`, that close no loop. They are returned sorted."""
        nodes, source, target = self
        joined = DisjointSet(range(nodes))
        return np.array(
            sorted(e for e in order if joined.merge(source[e], target[e])), dtype=np.int64
        )

    def paths_to_roots(self, roots: Ints) -> sparse.csc_array:
        """Edges by nodes, for a forest: the flows that carry a unit from each node to its root."""
        nodes, source, target = self
        around: list[list[tuple[int, int, int]]] = [[] for _ in range(nodes)]
        for edge, (f, t) in enumerate(zip(source.tolist(), target.tolist(), strict=True)):
            around[f].append((t, edge, -1))
            around[t].append((f, edge, 1))
        queue: list[int] = roots.tolist()
        paths: dict[int, list[tuple[int, int]]] = {root: [] for root in queue}
        for parent in queue:
            for child, edge, sign in around[parent]:
                if child not in paths:
                    paths[child] = [*paths[parent], (edge, sign)]
                    queue.append(child)
        entries = [(edge, node, sign) for node, path in paths.items() for edge, sign in path]
        rows, columns, signs = np.array(entries, dtype=np.int64).reshape(-1, 3).T
        return sparse.csc_array((signs.astype(float), (rows, columns)), shape=(len(source), nodes))


@remembered
def _components(graph: Graph) -> Ints:
    nodes, source, target = graph
    edges = sparse.csr_array((np.ones(len(source)), (source, target)), shape=(nodes, nodes))
    return np.asarray(connected_components(edges, directed=False)[1], dtype=np.int64)
