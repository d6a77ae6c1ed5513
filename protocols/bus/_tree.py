"""A breadth-first spanning tree of each island, grown by the buses themselves.

In every step each bus sends each neighbour one Wave. All slacks flood at once, and the first in the
file wins. Heights echo back to it, and it floods the step at which all stop. A tree of height h
takes 3h or 3h + 1 rounds.
"""

from itertools import count
from math import inf
from typing import NamedTuple

from securepf.plugin import Link, Message


class Wave(Message, frozen=True):
    root: int | None  # the rank of the first slack that the sender has heard of
    angle: float  # that slack's
    child: bool  # whether the receiver is the sender's parent
    height: int | None  # of the sender's subtree once complete; with `last`, of the whole tree
    last: int | None


class Tree(NamedTuple):
    parent: str | None
    children: list[str]
    depth: int
    height: int  # of the whole tree
    angle: float  # of the root


async def grow(link: Link, root: int | None, angle: float) -> Tree:
    """`root` is the bus's rank if it is a slack."""
    parent, depth, height, last = None, 0, None, None
    for step in count(1):
        for peer in link.peers:
            link.send(peer, Wave(root, angle, peer == parent, height, last))
        waves = {peer: await link.receive(peer, Wave) for peer in link.peers}
        for peer, wave in waves.items():
            if _rank(wave.root) < _rank(root):
                root = wave.root
                angle = wave.angle
                parent = peer
                depth = step
                height = None
        children = [peer for peer, wave in waves.items() if wave.child]
        if height is None and root is not None:
            height = _echo(root, list(waves.values()))
        if parent is not None and waves[parent].last is not None:
            height, last = waves[parent].height, waves[parent].last
        elif parent is None and height is not None and last is None:
            last = step + height
        if step == last:
            break
    return Tree(parent, children, depth, height or 0, angle)


def _rank(root: int | None) -> float:
    return inf if root is None else root


def _echo(root: int, waves: list[Wave]) -> int | None:
    """The subtree's height, if every neighbour has this root and every child knows its own."""
    below = [wave.height for wave in waves if wave.child]
    if any(wave.root != root for wave in waves) or None in below:
        return None
    return max((height + 1 for height in below if height is not None), default=0)
