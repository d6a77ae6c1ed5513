"""From the analysis of a few runs to the equations of every run in a series.

A protocol that keeps nothing between runs is analysed at a few operating points, and each run takes
the equations of the nearest. One that accepts snapshots gets a *block* of runs at once, so its
equations may span them. Each equation then counts from the last run that it involves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats, Ints
from securepf.privacy.gaussian import Equations
from securepf.privacy.posterior import Unknowns
from securepf.problems.layout import Layout


class Secrets(NamedTuple):
    """Those that vary in a series."""

    rows: Ints  # in the layout of one snapshot
    deviation: Floats
    scored: Ints  # by position among those


class Told(NamedTuple):
    """What one block of runs tells an adversary, in prior deviations."""

    equations: list[Floats]  # for each of its runs, with a column for each secret of each run
    learnt: Floats | float = np.inf  # the deviation that learning leaves of each scored secret


def rows_of_snapshot(layout: Layout, snapshot: int) -> Ints:
    """For each entry of one snapshot, its row. What all snapshots share is in the first."""
    later = {q.name for q in layout.quantities if q.snapshot == snapshot}
    first = (q.name for q in layout.quantities if not q.snapshot)
    return np.concatenate([layout.rows(name, snapshot * (name in later)) for name in first])


def told(
    equations: Floats, unknowns: Unknowns, secrets: Secrets, runs: int, window: int
) -> list[Floats]:
    """From the `equations` of a block of so many runs, with the adversary's own secrets added."""
    layout, count = unknowns.view.layout, len(secrets.rows)
    whole = np.zeros((len(equations), len(layout)))
    whole[:, unknowns.secrets] = equations
    matrix = np.zeros((len(whole), window * count))
    for k in range(runs):
        rows = rows_of_snapshot(layout, k)[secrets.rows]
        matrix[:, k * count : (k + 1) * count] = whole[:, rows] * secrets.deviation
        whole[:, rows] = 0  # so that what they share counts once
    own = tolerances.SERIES_GAIN * np.eye(count)[unknowns.view.own_rows[secrets.rows]]
    return [
        np.vstack([rows_k, np.pad(own, ((0, 0), (k * count, (window - k - 1) * count)))])
        for k, rows_k in enumerate(_by_last_run(_tamed(matrix), count, runs))
    ]


def _tamed(matrix: Floats) -> Floats:
    """Independent rows, none so sharp that the filter would lose its digits."""
    if not matrix.size:
        return matrix
    _, gains, directions = Equations.of(matrix)
    kept = gains > 1 / tolerances.SERIES_GAIN
    return np.asarray(gains[kept, None].clip(max=tolerances.SERIES_GAIN) * directions[kept])


def _by_last_run(matrix: Floats, count: int, runs: int) -> Sequence[Floats]:
    """The rows, rotated so that as many as can be involve only early runs."""
    later = []
    for k in range(runs - 1, 0, -1):
        basis, gains, _ = Equations.of(matrix[:, k * count : (k + 1) * count])
        basis = basis[:, gains > 1 / tolerances.SERIES_GAIN]
        later.append(basis.T @ matrix)
        matrix = matrix - basis @ later[-1]
        matrix[:, k * count :] = 0
    return [_tamed(matrix), *reversed(later)]
