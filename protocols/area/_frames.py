"""The reference frames of Cvijić and Ilić, and the one reduction that both layers use.

1. an area's lines
2. its spanning tree and its loops
3. its tree alone, with the loops eliminated
4. all areas' trees, and the ties
5. those trees, an external tree that feeds each area, and the external loops

A connection matrix C_ab gives the flows of frame a from those of frame b. In every frame, the angle
across the branches is X @ flows + shift.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from securepf.plugin import Floats, Graph, Ints, RunError, remembered


class Affine(NamedTuple):
    matrix: Floats
    offset: Floats  # what phase shifters drive, even at no load

    def __call__(self, flows: Floats) -> Floats:
        return self.matrix @ flows + self.offset


class Forest(NamedTuple):
    """Some of a graph's edges, which lead from every node to a root."""

    graph: Graph
    edges: Ints
    paths: sparse.csc_array  # flows on those edges, from injections (theorem 1)

    @classmethod
    def of(cls, graph: Graph, order: Iterable[int], roots: Ints) -> "Forest":
        """It takes edges in the `order` given."""
        edges = graph.spanning_forest(order)
        return cls(graph, edges, graph.only(edges).paths_to_roots(roots))

    def to_roots(self, nodes: Ints) -> Floats:
        """A column for each node: the flows on all edges that carry a unit to its root."""
        flows = np.zeros((len(self.graph.source), len(nodes)))
        flows[self.edges] = self.paths[:, nodes].toarray()
        return flows

    def loops(self, chords: Ints) -> Floats:
        """A column for each chord: a unit of flow along it, and back through the forest."""
        ends = np.append(self.graph.target[chords], self.graph.source[chords])
        back, forth = np.hsplit(self.to_roots(ends), 2)
        back[chords, np.arange(len(chords))] += 1
        return back - forth


def loop_flows(x_cc: Floats, x_ct: Floats, shift: Floats) -> Affine:
    """The flows in the loops that leave no angle around them, from the tree's flows: (3), (6).
    `shift` is that around each loop."""
    try:
        solved = -np.linalg.solve(x_cc, np.column_stack([x_ct, shift])).astype(float)
    except np.linalg.LinAlgError:
        raise RunError("the reactances around a loop cancel") from None
    return Affine(solved[:, :-1], solved[:, -1])


class Tree(NamedTuple):
    """An area in frame 3. It is a forest if the area is in pieces, each with its own root."""

    branches: Ints  # among the area's lines
    paths: sparse.csc_array  # tree flows from injections (theorem 1)
    c13: Affine  # line flows from tree flows (9)
    x33: Floats
    shift: Floats


@remembered
def reduce_to_tree(lines: Graph, x: Floats, shift: Floats, roots: Ints, order: Ints) -> Tree:
    """From frame 1 to frame 3. The tree takes lines in the `order` given."""
    _, branches, paths = forest = Forest.of(lines, order, roots)
    loop = forest.loops(np.delete(np.arange(len(x)), branches))  # with the tree, this is C12 (4)
    x_c = loop.T * x
    closing = loop_flows(x_c @ loop, x_c[:, branches], loop.T @ shift)  # C23, below its I (7)
    c13 = Affine(loop @ closing.matrix, loop @ closing.offset)
    c13.matrix[branches, np.arange(len(branches))] += 1
    x33 = (c13.matrix.T * x) @ c13.matrix
    return Tree(branches, paths, c13, x33, c13.matrix.T @ (x * c13.offset + shift))
