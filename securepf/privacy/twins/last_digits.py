"""Whether the last digits of a number hold something else than its first digits do.

Twins' outputs agree only to rounding, so their views may differ in their last digits, and a secret
could hide there. For such numbers we make *nearby* replays, whose secrets differ by a millionth.
Rounding errors are scrambled between those. Digits that spell out a secret stay nearly as they are.
"""

import cmath
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats, Ints
from securepf.parties.modulus import zeros
from securepf.privacy.masks.check import MaskCheck, bare_reals
from securepf.privacy.reasons import Code, Reason
from securepf.privacy.twins.differences import Spot
from securepf.privacy.twins.making import TwinMaker
from securepf.replay.randomness import Randomness
from securepf.replay.replay import Replay
from securepf.replay.replays import Replays

_FAR_REPLAYS = 24  # of twins, whose numbers are kept
# The nearby replays lie on a line, at uneven steps. All that a parabola leaves of them is rounding.
_ALONG = np.random.default_rng(0).uniform(-2, 2, tolerances.NEARBY_REPLAYS)
_ROUNDING = np.linalg.svd(np.vander(_ALONG, 3))[0][:, 3:].T

Row = dict[Spot, Sequence[float | int]]  # the numbers of one view


class Gaps(NamedTuple):
    """For each number of a spot, its largest gap between twins, and which pair had it."""

    largest: Floats
    pair: Ints


class DigitCheck:
    def __init__(self, replays: Replays, masks: MaskCheck, maker: TwinMaker) -> None:
        self._replays, self._masks, self._maker = replays, masks, maker
        self._gaps: dict[int, dict[Spot, Gaps]] = defaultdict(dict)
        self._far: dict[int, list[Row]] = defaultdict(list)

    def note(
        self, adversary: int, pair: int, twins: Sequence[Replay], slight: Mapping[Spot, Floats]
    ) -> None:
        """Of the so-many-th pair, which looked alike but for these gaps."""
        noted = self._gaps[adversary]
        for spot, gaps in slight.items():
            before = noted.setdefault(spot, Gaps(gaps, np.full(len(gaps), pair)))
            if before.largest.shape == gaps.shape:
                where = np.where(gaps > before.largest, pair, before.pair)
                noted[spot] = Gaps(np.maximum(before.largest, gaps), where)
        if slight and len(self._far[adversary]) < _FAR_REPLAYS:
            self._far[adversary] += [self._row(replay, adversary) for replay in twins]

    def suspects(self, among: Sequence[int]) -> Iterator[tuple[int, Reason]]:
        """The messages whose last digits fail the check, each after its adversary."""
        inexact = [i for i in among if self._gaps[i]]
        nearby = cache(partial(self._nearby, inexact))
        for i in inexact:
            gaps = self._gaps[i]
            for spot in _copied(self._far[i], nearby(0)[i]) & gaps.keys():
                yield i, self._reason(i, spot)
            for spot, (largest, pairs) in gaps.items():
                # A number may be flat at the run's own point, as a clipped one is. So one that
                # fails there is tried again where its gap was.
                if not all(
                    _passes(largest[k], nearby(0)[i], spot, k)
                    or _passes(largest[k], nearby(int(pairs[k]))[i], spot, k)
                    for k in np.flatnonzero(largest).tolist()
                ):
                    yield i, self._reason(i, spot)

    def _nearby(self, among: Sequence[int], pair: int) -> dict[int, list[Row]]:
        """Each adversary's views of the replays near the first point of a pair."""
        maker, inputs = self._maker, self._replays.adversaries.only(among).parties
        centre = (maker.first(pair) or maker.home).point
        direction = np.random.default_rng(0).choice([-1.0, 1.0], len(maker.deviation))
        rows: dict[int, list[Row]] = defaultdict(list)
        for step in _ALONG:
            point = centre + tolerances.NEARBY * step * direction * maker.deviation
            replay = self._replays.play(point, Randomness(), inputs)
            for i in among:
                rows[i].append(self._row(replay, i))
        return rows

    def _row(self, replay: Replay, adversary: int) -> Row:
        adversaries, row = self._replays.adversaries.only([adversary]), Row()
        for reading, _ in replay.readings(adversaries):
            if adversaries[adversary].hears(reading.stream):
                row[reading] = bare_reals(replay, reading)
        for k, leftover in enumerate(self._masks.of(adversary).left):
            if (value := leftover.combination.value(replay.tape)) is not None:
                row[k] = [value]
        return row

    def _reason(self, adversary: int, spot: Spot) -> Reason:
        if isinstance(spot, int):
            reason = self._masks.of(adversary).left[spot].reason
            return Reason(Code.LAST_DIGITS, reason.kind, reason.sender)
        return Reason(Code.LAST_DIGITS, spot.stream.kind, spot.stream.sender)


def _passes(gap: float, nearby: list[Row], spot: Spot, k: int) -> bool:
    """Whether rounding explains how the k-th number of a spot differs between twins, and it has no
    digits that stay put."""
    if any(len(row.get(spot, ())) <= k for row in nearby):
        return False
    values = [row[spot][k] for row in nearby]
    return _is_rounding(gap, values) and not stuck(values)


def _copied(far: list[Row], nearby: list[Row]) -> set[Spot]:
    """The spots that hold a near copy of another number in the view."""
    everywhere = [
        spot
        for spot, numbers in nearby[0].items()
        if all(len(row.get(spot, ())) == len(numbers) for row in (*far, *nearby))
    ]
    places = [(spot, k) for spot in everywhere for k in range(len(nearby[0][spot]))]
    table = np.array([[row[spot][k] for spot, k in places] for row in (*far, *nearby)], dtype=float)
    copies = near_copies(table, np.arange(len(table)) >= len(far))
    return {spot for (spot, _), is_copy in zip(places, copies, strict=True) if is_copy}


def _is_rounding(gap: float, nearby: Sequence[float | int]) -> bool:
    """Of the number itself, or of the outputs that it follows."""
    moves = np.array([float(value - nearby[0]) for value in nearby])
    own = tolerances.CLEARLY * np.abs(_ROUNDING @ moves).max()
    return bool(gap <= max(own, tolerances.FOLLOWED * np.ptp(moves)))


def stuck(nearby: Sequence[float | int]) -> bool:
    """Whether, below some binary or decimal place, a number stays put while above it moves."""
    exact = [Fraction(value) for value in nearby]
    scale = max(value.denominator for value in exact)
    wholes = [int(value * scale) for value in exact]
    for unit, error in _places(wholes, scale):
        turns = [x * unit.denominator % unit.numerator / unit.numerator for x in wholes]
        mean = sum(cmath.rect(1, 2 * math.pi * turn) for turn in turns) / len(turns)
        if abs(mean) > tolerances.ALIGNED and any(min(turn, 1 - turn) > error for turn in turns):
            return True
    return False


def _places(wholes: list[int], scale: int) -> Iterator[tuple[Fraction, float]]:
    """The unit of each place above which the number moves, and a float's error in that unit."""
    if len(set(wholes)) < len(wholes) - 2:
        return
    bit, highest = 1 << min(zeros(x) for x in wholes if x), (max(wholes) - min(wholes)) // 4
    for power in range((4 * bit).bit_length() - 1, highest.bit_length()):
        yield Fraction(1 << power), 0
    unit = scale * Fraction(10) ** math.ceil(
        math.log10(2 * tolerances.ROUNDED_BITS * bit) - math.log10(scale)
    )
    while unit <= highest:
        yield unit, float(2 * bit / unit)
        unit *= 10


@np.errstate(invalid="ignore")
def near_copies(values: Floats, nearby: Bools) -> Bools:
    """The columns that differ from another only in their last digits, and there by more than
    rounding. Each row is a replay."""
    found = np.zeros(values.shape[1], dtype=bool)
    if values.shape[1] < 2:
        return found
    order = np.argsort(np.abs(values[0]))
    ordered = np.abs(values[:, order])
    size, apart = ordered[:, 1:].max(axis=0), np.diff(ordered, axis=1)
    copies = (np.abs(apart) <= tolerances.COPIES * size).all(axis=0)
    rounding = np.maximum(
        tolerances.ROUNDED_BITS * np.spacing(size), 4 * np.ptp(apart[nearby], axis=0)
    )
    copies &= np.ptp(apart, axis=0) > rounding
    found[order[1:][copies]] = found[order[:-1][copies]] = True
    return found
