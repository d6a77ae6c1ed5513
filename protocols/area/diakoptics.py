"""Sanja Cvijić and Marija Ilić, "Distributed Multiparty DC Power Flow Algorithm with Secure
Exchange of Information".

Each area reduces its lines to a tree, and a coordinator solves the loops that the ties close. In
the two-way exchange an area sends its tree flows. In the four-way exchange, which the paper calls
secure, it sends only their effect on those loops.
"""

from dataclasses import replace

import numpy as np

from securepf.plugin import Accepts, Floats, Hints, Link, Protocol, remembered

from ._frames import Tree, reduce_to_tree
from ._outer import OuterLayer
from ._plan import assemble, forecast, parties
from ._records import (
    COORDINATOR,
    AreaInput,
    CoordinatorInput,
    Flows,
    LoopEffect,
    LoopFactors,
    NetImport,
    TieEffect,
    TreeFlows,
    TreeModel,
)

_outer_layer = remembered(OuterLayer)


async def area(me: AreaInput, link: Link) -> Flows:
    """Learns the ties' effect on its tree. Reveals its network and, in effect, its injections."""
    tree, solved = send_tree(me, link), []
    for injections in me.injections:
        flows = tree.paths @ injections
        send_imports(me, link, injections)
        link.send(COORDINATOR, TreeFlows(flows))
        effect = await link.receive(COORDINATOR, TieEffect)
        solved.append(tree.c13(flows + effect.flows))  # (8), (9)
    return Flows(me.lines.row, np.array(solved))


async def coordinator(me: CoordinatorInput, link: Link) -> Flows:
    """Learns every area's tree and tree flows."""
    outer = await receive_trees(me, link)
    solved = []
    for _ in range(me.snapshots):
        effects = [outer.factors(a) @ (await link.receive(a, TreeFlows)).flows for a in link.peers]
        solved.append(await answer(link, outer, np.sum(effects, axis=0)))
    return Flows(me.ties.row, np.array(solved))


async def secure_area(me: AreaInput, link: Link) -> Flows:
    """Learns the ties' effect on its tree. Reveals its network, net import and loop effects."""
    tree, solved = send_tree(me, link), []
    factors = (await link.receive(COORDINATOR, LoopFactors)).matrix
    factors = factors.reshape(len(factors), len(tree.branches))  # an empty list has no shape
    for injections in me.injections:
        flows = tree.paths @ injections
        send_imports(me, link, injections)
        link.contribute(COORDINATOR, LoopEffect(factors @ flows))  # (17); only the sum is needed
        effect = await link.receive(COORDINATOR, TieEffect)
        solved.append(tree.c13(flows + effect.flows))  # (8), (9)
    return Flows(me.lines.row, np.array(solved))


async def secure_coordinator(me: CoordinatorInput, link: Link) -> Flows:
    """Learns every area's tree, net import and loop effects."""
    outer = await receive_trees(me, link)
    solved = []
    for peer in link.peers:
        link.send(peer, LoopFactors(outer.factors(peer)))
    for _ in range(me.snapshots):
        effect = await link.total(link.peers, LoopEffect)
        solved.append(await answer(link, outer, effect.flows))
    return Flows(me.ties.row, np.array(solved))


def send_tree(me: AreaInput, link: Link) -> Tree:
    lines = me.lines
    tree = reduce_to_tree(me.graph, lines.x, lines.shift, me.at(me.roots), me.order)
    branches = lines.source[tree.branches], lines.target[tree.branches]
    slacks = me.slacks, me.slack_angles
    link.send(COORDINATOR, TreeModel(me.buses, *branches, tree.x33, tree.shift, me.roots, *slacks))
    return tree


def send_imports(me: AreaInput, link: Link, injections: Floats) -> None:
    """A piece that holds a slack has no import to declare: the slack makes up the difference."""
    piece = me.graph.components()
    fed = me.at(me.roots[~np.isin(me.roots, me.slacks)])
    if fed.size:
        link.send(COORDINATOR, NetImport(-np.bincount(piece, injections).astype(float)[piece[fed]]))


async def receive_trees(me: CoordinatorInput, link: Link) -> OuterLayer:
    return _outer_layer({peer: await link.receive(peer, TreeModel) for peer in link.peers}, me.ties)


async def answer(link: Link, outer: OuterLayer, effect: Floats) -> Floats:
    imports = [(await link.receive(peer, NetImport)).power for peer in outer.importers]
    effects, on_ties = outer.flows(effect, np.concatenate([[], *imports]))
    for peer, message in effects.items():
        link.send(peer, message)
    return on_ties


_BIBTEX = r"""@misc{cvijic,
  author = {Cviji{\'c}, Sanja and Ili{\'c}, Marija},
  title = {Distributed Multiparty {DC} Power Flow Algorithm with Secure Exchange of Information},
  note = {Carnegie Mellon University},
}"""

DIAKOPTICS = Protocol(
    name="diakoptics",
    bibtex=_BIBTEX,
    summary="DC among areas, two-way: each sends a coordinator its tree flows (Cvijić, Ilić).",
    plan=lambda grid, settings: parties(grid, area, coordinator),
    assemble=assemble,
    model="dc",
    accepts=Accepts(areas=True, snapshots=True, several_slacks=True, islands=True),
    hints=Hints(forecast=forecast, seconds=lambda grid, _: 3e-3 + 5e-5 * len(grid.network)),
)

DIAKOPTICS_SECURE = replace(
    DIAKOPTICS,
    name="diakoptics-secure",
    bibtex=_BIBTEX,
    summary="DC among areas, four-way: each sends only its effect on the loops (Cvijić, Ilić).",
    plan=lambda grid, settings: parties(grid, secure_area, secure_coordinator, sums=True),
    accepts=replace(DIAKOPTICS.accepts, sums=True),
)
