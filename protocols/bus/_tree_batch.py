"""The messages of tree-newton in many replays at once. Each array has a row for each replay."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from msgspec import structs

import securepf.plugin as pf

from ._bus import Bus
from ._family import meet_neighbours
from .tree_newton import Schur, eliminate, own_rows


class _Node(NamedTuple):
    name: str
    bus: Bus
    front: Schur  # of its own rows, for their layout
    entries: pf.Ints  # where those rows are among the Jacobian's values


def iterate(
    network: pf.Network, parties: Sequence[pf.Party], sbus: pf.Complexes
) -> Iterator[list[pf.Carried]]:
    nodes = _nodes(network, {party.name: party.input for party in parties})
    y, v = pf.ybus(network), np.tile([node.bus.v for node in nodes], (len(sbus), 1))
    upwards = sorted(nodes, key=lambda node: -node.bus.tree.depth)
    yield _voltages(nodes, v)
    while True:
        jacobian = np.array([pf.jacobian_values(y, np.abs(one), np.angle(one)) for one in v])
        mismatch = np.ascontiguousarray(sbus - v * (v @ y.T).conj()).view(float)
        rests, pivots = dict[str, Schur](), []
        for name, bus, front, entries in upwards:
            own = structs.replace(
                front, matrix=jacobian[:, entries], mismatch=mismatch[:, list(front.rows)]
            )
            rests[name], pivot = eliminate([own, *(rests[child] for child in bus.tree.children)])
            pivots.append(pivot)
        step = np.zeros(mismatch.shape)
        for own_ones, others, gain, offset in reversed(pivots):
            step[:, own_ones] = offset - np.einsum("rij,rj->ri", gain, step[:, others])
        v = v * (1 + step[:, 1::2] / np.abs(v)) * np.exp(1j * step[:, ::2])
        sent = _voltages([node for node in nodes if node.bus.moves], v)
        for name, bus, *_ in nodes:
            if parent := bus.tree.parent:
                rest = rests[name]
                numbers = np.hstack([rest.matrix.reshape(len(v), -1), rest.mismatch])
                sent.append(pf.Carried(name, parent, "Schur", numbers))
                sent.append(pf.Carried(parent, name, "Step", step[:, list(rest.columns)]))
        yield sent


def _voltages(senders: Sequence[_Node], v: pf.Complexes) -> list[pf.Carried]:
    parts = np.dstack([v.real, v.imag])
    return [
        pf.Carried(name, neighbour.name, "Voltage", parts[:, bus.me.rank])
        for name, bus, *_ in senders
        for neighbour in bus.neighbours
    ]


@pf.remembered
def _nodes(network: pf.Network, inputs: dict[str, Any]) -> list[_Node]:
    """The parties' own code grows the tree."""
    parties = [
        pf.Party(name, meet_neighbours, me, [line.to for line in me.lines])
        for name, me in inputs.items()
    ]
    met = pf.Rehearsal(parties).play(lambda link: meet_neighbours(inputs[link.name], link))
    rows, columns = pf.jacobian_pattern(pf.ybus(network))
    n = len(network)  # the Jacobian has all P first, and a Schur goes bus by bus
    cells = zip(*(2 * (at % n) + at // n for at in (rows, columns)), strict=True)
    entry = {cell: k for k, cell in enumerate(cells)}
    nodes = []
    for name, bus in met.items():
        front = own_rows(bus, settled=False)
        entries = np.array([entry[i, j] for i in front.rows for j in front.columns], dtype=int)
        nodes.append(_Node(name, bus, front, entries.reshape(len(front.rows), len(front.columns))))
    return nodes
