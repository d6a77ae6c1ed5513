"""The distributed stop test. It passes single bits, never a mismatch.

After every iteration, each bus sends one Vote up the tree and one Verdict down, and reads those of
the iteration before. So nobody waits for the test, and news travels one level an iteration. In a
tree of height h, the votes on iterate K reach the root at K + h and the verdict reaches the last
bus at K + 2h. All stop then, and report iterate K.
"""

from collections import deque

from securepf.plugin import Link, Message

from ._tree import Tree


class Vote(Message, frozen=True):
    settled: bool  # the sender's whole subtree, at one and the same iterate


class Verdict(Message, frozen=True):
    settled: bool


class StopTest:
    def __init__(self, link: Link, tree: Tree, cap: int) -> None:
        self._link, self._tree = link, tree
        self.lag = 2 * tree.height
        self.iterations, self.converged = cap, False
        # A bus holds its own bit back until its deepest cousins' bits have climbed to its level.
        self._own = deque([False] * (tree.height - tree.depth))

    async def over(self, iteration: int, settled: bool) -> bool:
        """Call it for the start, as iteration 0, and after every iteration."""
        link, tree = self._link, self._tree
        self._own.append(settled)
        vote = self._own.popleft()
        if iteration:
            for child in tree.children:
                vote &= (await link.receive(child, Vote)).settled
        if tree.parent is None:
            verdict = vote
        else:
            verdict = iteration > 0 and (await link.receive(tree.parent, Verdict)).settled
        judged = iteration - tree.height - tree.depth
        if verdict and not self.converged and judged <= self.iterations:
            self.iterations, self.converged = judged, True
        if iteration == self.iterations + self.lag:
            return True
        if tree.parent is not None:
            link.send(tree.parent, Vote(vote))
        if tree.children:
            link.broadcast(tree.children, Verdict(verdict))
        return False
