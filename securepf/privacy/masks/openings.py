"""Where a party adds a share that it received to its own, and so opens a value.

Each share of a product is an atom, and nothing can be proved of it. Their sum is a plain value,
such as x - a in a Beaver product. An adversary who has the one share knows the sum exactly when it
knows the other, so the sum can stand for that share in its view.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from securepf.arrays import Bools, Ints
from securepf.parties.modulus import has_inverse
from securepf.parties.tape import Element, Op, Step, Tape

_PLACES = 1 << 32  # an element is coded as step * _PLACES + place, so that later ones are larger
_UNKNOWN = 1 << 62  # later than anything


class _Origin(NamedTuple):
    """For each element of a step."""

    latest: Ints  # of the received elements that it was made from, the one sent last; or -1
    added: Bools  # whether that one was only added or subtracted, and once


def openings(
    tape: Tape, inside: Collection[str], received: Collection[int]
) -> Iterator[tuple[Element, Element]]:
    """Pairs of a received element, and a sum made by these parties that can stand for it.

    A sum stands only for the last-sent element in it, so no two sums can stand on each other.
    """
    origins = {}
    for at in received:
        size = tape.steps[at].size
        origins[at] = _Origin(at * _PLACES + np.arange(size), np.ones(size, dtype=bool))
    for at in sorted(at for party in {"", *inside} for at in tape.of_party.get(party, ())):
        step = tape.steps[at]
        operands = [origins.get(k) or _fixed(_UNKNOWN, tape.steps[k].size) for k in step.operands]
        origins[at] = _origin(step, operands)
        if step.op in (Op.ADD, Op.SUM):
            latest, added = origins[at]
            for place in np.flatnonzero(added).tolist():
                yield Element(*divmod(int(latest[place]), _PLACES)), Element(at, place)


def _origin(step: Step, operands: list[_Origin]) -> _Origin:
    match step.op:
        case Op.SENT | Op.JOIN:
            return _Origin(*map(np.concatenate, zip(*operands, strict=True)))
        case Op.PICK:
            places = list(step.detail)
            return _Origin(operands[0].latest[places], operands[0].added[places])
        case Op.SCALE:
            kept = np.array([has_inverse(k, step.modulus) for k in step.detail], dtype=bool)
            return _Origin(*np.broadcast_arrays(operands[0].latest, operands[0].added & kept))
        case Op.ADD:
            (one, added), (other, also) = operands
            once = np.where(one > other, added, also) & (one != other)
            return _Origin(np.maximum(one, other), once)
        case Op.SUM if len(operands[0].latest):
            latest, added = operands[0]
            (last,) = np.nonzero(latest == latest.max())
            return _Origin(latest[last[:1]], added[last[:1]] & (len(last) == 1))
    return _fixed(max((int(x.latest.max(initial=-1)) for x in operands), default=-1), step.size)


def _fixed(latest: int, size: int) -> _Origin:
    return _Origin(np.full(size, latest), np.zeros(size, dtype=bool))
