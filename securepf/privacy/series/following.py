"""Following one series through the filter, and keeping its figures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from securepf.arrays import Floats
from securepf.privacy.series.filter import Belief, Filter, Observer
from securepf.privacy.series.prior import Factors
from securepf.privacy.series.runs import Secrets, Told


@dataclass(frozen=True, eq=False)
class Followed:
    """Each table has a row for each number of runs seen, and a column for each scored secret.
    Estimates are in prior deviations, from the prior's mean."""

    recovery: Floats  # of the latest run
    habit_recovery: Floats
    estimate: Floats
    habit_estimate: Floats  # only at the end

    def at_least(self, other: "Followed") -> "Followed":
        recovery = np.maximum(self.recovery, other.recovery)
        habit = np.maximum(self.habit_recovery, other.habit_recovery)
        return Followed(recovery, habit, self.estimate, self.habit_estimate)


def beliefs(
    factors: Factors, secrets: Secrets, blocks: Sequence[Told], worlds: Iterator[Floats], count: int
) -> Iterator[tuple[Belief, Told]]:
    """After each run. `worlds` yields a run's true secrets, with a column for each of `count`."""
    window = len(blocks[0].equations)
    kalman = Filter(factors, secrets.scored, window, count)
    observer = Observer(len(secrets.rows), window, count)
    for block in blocks:
        for equations in block.equations:
            yield kalman.step(equations, observer.seen(equations, next(worlds))), block


def followed(factors: Factors, secrets: Secrets, blocks: Sequence[Told], true: Floats) -> Followed:
    """The filter has only what slopes give. Where one run's analysis found more, by learning, that
    run's estimate can stand in, and the mean of such estimates errs by no more than each does."""
    steps = beliefs(factors, secrets, blocks, iter(true[:, :, None]), 1)
    recovery, habit, estimate = [], [], []
    for (belief, block), before in zip(steps, factors.habit_deviations(), strict=False):
        before = (before / factors.deviation)[secrets.scored]
        recovery.append(1 - np.minimum(belief.deviation, block.learnt))
        habit.append(1 - np.minimum(belief.habit_deviation, block.learnt) / before)
        estimate.append(belief.estimate[:, 0])
    return Followed(
        recovery=np.clip(recovery, 0, 1),
        habit_recovery=np.clip(habit, 0, 1),
        estimate=np.array(estimate),
        habit_estimate=belief.habit_estimate[:, 0],
    )
