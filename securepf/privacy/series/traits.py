"""How well a series tells a trait of a home, such as whether it has a charger.

The figure is the *area under the ROC curve*: the chance that a home with the trait is ranked above
one without. A guess gives 0.5. We fill many streets with homes at random, and pass them all through
the filter. For each bus, a linear discriminant learns the trait from half of the homes on earlier
days, and ranks the other half on the days attacked. Then the halves change places.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.stats import rankdata

from securepf import tolerances
from securepf.arrays import Floats, Ints
from securepf.privacy.series.filter import Belief
from securepf.privacy.series.following import beliefs
from securepf.privacy.series.prior import Factors
from securepf.privacy.series.runs import Secrets, Told

_STREETS = 300  # for each half of the homes, to learn from; and as many to be judged on
_PARTS_OF_DAY = 6
_STEP_SIZES = np.geomspace(2, 40, 14)  # prior deviations: the edges of the bins that count steps
_Z = 1.96  # deviations, for 95%


class Area(NamedTuple):
    """Under the ROC curve, with its 95% interval."""

    auc: float
    low: float
    high: float


class Areas(NamedTuple):
    mean: Area  # over the buses
    # At the most exposed bus. That is chosen on one half of the homes, and judged on the other.
    highest: Area


@dataclass(frozen=True, eq=False, kw_only=True)
class Homes:
    """Powers are by time, home, and P or Q, in each home's own unit and from the prior's mean."""

    earlier: Floats
    attacked: Floats
    hours: Floats  # of the runs
    public: Floats  # what everyone knows of each: its nominal load
    traits: Mapping[str, Floats]  # for each home: 1, 0, or NaN
    rows: Ints  # for each bus that takes a home: where its P and Q are among the secrets,
    scales: Floats  # and their units


class Streets:
    """Those for one trait. The axes of `_homes` are the half, learning or judging, street, bus."""

    def __init__(self, homes: Homes, trait: str, seed: int) -> None:
        self._all, self._has = homes, homes.traits[trait]
        random = np.random.default_rng([seed, 5])
        kinds = [random.permutation(np.flatnonzero(self._has == kind)) for kind in (0, 1)]
        halves = [np.concatenate([kind[k::2] for kind in kinds]) for k in (0, 1)]
        shape = _STREETS, len(homes.rows)
        self._homes = np.array(
            [[random.choice(half, shape) for half in order] for order in (halves, halves[::-1])]
        )
        self._fewest = min(map(len, kinds))

    def areas(
        self, factors: Factors, secrets: Secrets, blocks: Sequence[Told], others: Ints
    ) -> Areas:
        """For the buses at these positions among those that take a home. With no `blocks`, it is
        from what is public alone."""
        features = np.log(self._all.public)[self._homes][..., None]
        if blocks:
            features = np.concatenate([features, self._features(factors, secrets, blocks)], axis=-1)
        has = self._has[self._homes]
        areas = np.array(
            [
                [_area(_ranking(x[0, :, k], y[0, :, k], x[1, :, k]), y[1, :, k]) for k in others]
                for x, y in zip(features, has, strict=True)
            ]
        )
        highest = areas[[0, 1], np.nan_to_num(areas).argmax(axis=1)[::-1]]
        return Areas(
            *(_with_interval(float(np.nanmean(x)), self._fewest) for x in (areas, highest))
        )

    def _features(self, factors: Factors, secrets: Secrets, blocks: Sequence[Told]) -> Floats:
        """Sums over the runs, of what the filter makes of each bus's P."""
        count = math.prod(self._homes.shape[:-1])
        at = np.searchsorted(secrets.scored, self._all.rows[:, 0])
        steps = beliefs(factors, secrets, blocks, self._worlds(secrets), count)
        sums, last = np.zeros((4, len(at), count)), np.zeros(1)
        by_hour = np.zeros((_PARTS_OF_DAY, len(at), count))
        by_size = np.zeros((len(_STEP_SIZES) + 1, len(at), count))
        every = np.indices((len(at), count))
        for (belief, _), hour in zip(steps, self._all.hours, strict=True):
            p = belief.estimate[at]
            size, fit = _steps(belief, at)
            sums += p * p, p * p * p, np.abs(p - last), fit
            by_hour[int(hour * _PARTS_OF_DAY // 24) % _PARTS_OF_DAY] += p
            by_size[np.searchsorted(_STEP_SIZES, size), *every] += 1
            last = p
        sums[:2] = np.sqrt(sums[0]), np.cbrt(sums[1])
        return np.vstack([sums, by_hour, np.sqrt(by_size)]).T.reshape(*self._homes.shape, -1)

    def _worlds(self, secrets: Secrets) -> Iterator[Floats]:
        homes = self._all
        for time, attacked in enumerate(homes.attacked):
            earlier = homes.earlier[time % len(homes.earlier)]
            powers = np.stack([earlier[self._homes[:, 0]], attacked[self._homes[:, 1]]], axis=1)
            powers = powers.reshape(-1, *homes.rows.shape) * homes.scales
            found = np.zeros((len(secrets.rows), len(powers)))
            for part in (1, 0):  # P last, since a Q that is no secret has the place of its P
                found[homes.rows[:, part]] = powers[..., part].T
            yield found / secrets.deviation[:, None]


def why_too_few(has: Floats) -> str | None:
    with_it, without = (int((has == kind).sum()) for kind in (1, 0))
    if min(with_it, without) >= tolerances.FEWEST_HOMES:
        return None
    return (
        f"too few homes to tell: {with_it} have it and {without} lack it, and it takes "
        f"{tolerances.FEWEST_HOMES} of each"
    )


def _steps(belief: Belief, at: Ints) -> tuple[Floats, Floats]:
    """If the latest surprise was a sudden step at one bus: for each bus, how large that step was,
    and how well it explains the surprise. Both tell where on the street it happened."""
    signatures = belief.signatures[:, at]
    lengths = np.linalg.norm(signatures, axis=0)[:, None]
    lengths = np.where(lengths > 0, lengths, np.inf)
    along = np.abs(signatures.T @ belief.surprise) / lengths
    return along / lengths, np.where(along == along.max(axis=0), along**4, 0)


def _ranking(features: Floats, has: Floats, judged: Floats) -> Floats:
    """Fisher's discriminant, as a ridge regression on the trait."""
    centre, spread = features.mean(axis=0), features.std(axis=0)
    spread = np.where(spread > tolerances.NEGLIGIBLE * np.abs(centre), spread, np.inf)
    x = (features - centre) / spread
    weights = np.linalg.solve(x.T @ x + np.eye(x.shape[1]), x.T @ (has - has.mean()))
    return np.asarray(((judged - centre) / spread * weights).sum(axis=1))


def _area(scores: Floats, has: Floats) -> float:
    """By Mann and Whitney's count, in which a tie is half a win."""
    with_it, without = has.sum(), (1 - has).sum()
    if not with_it or not without:
        return math.nan
    return float((rankdata(scores) @ has - with_it * (with_it + 1) / 2) / (with_it * without))


def _with_interval(area: float, fewest: int) -> Area:
    """An area's variance is at most A (1 - A) / n, for n homes of the rarer kind, however many
    streets are made of them. So Wilson's interval for a share of n holds for it too."""
    pull = _Z**2 / fewest
    centre = (area + pull / 2) / (1 + pull)
    half = math.sqrt(pull * area * (1 - area) + pull**2 / 4) / (1 + pull)
    return Area(area, max(centre - half, 0), min(centre + half, 1))
