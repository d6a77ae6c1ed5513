"""The generic attack: the most probable injections whose replayed view matches the one observed.

It knows no protocol. It needs the network, and replays the run through the registry.
"""

from dataclasses import replace
from hashlib import sha256

import numpy as np

from securepf.arrays import as_complex
from securepf.errors import InputError, RunError
from securepf.plugin import Attack, Estimate, Floats, Ints, View, prior
from securepf.solvers.reference import reference
from securepf.solvers.sensitivity import balance
from securepf.study.linearising import Linearisation, Sight, distinct
from securepf.study.prior import varied

_BUDGET = 5e5  # replayed messages, at an effort of 1
_USUAL_PASSES, _MOST_PASSES = 3, 7
_CHORD_STEPS = 6
_FITS = 3  # the largest root mean square of what is left, in resolutions


def fit(view: View) -> Estimate:
    start = prior(view)
    if not (secrets := varied(start, view)).size or not any(m.kind for m in view.transcript()):
        return start
    try:
        sight = Sight(view, start.mean, secrets, _USUAL_PASSES * (2 * len(secrets) + 16), _BUDGET * view.effort)
        found = _most_probable(start, sight, secrets, view) if sight.observed.size else start
    except (InputError, RunError) as error:
        return replace(start, facts={"replay": f"not done, because {error}"})
    if found is None:
        return replace(start, facts={"replay": "no injections were found that explain the view"})
    return replace(found, facts={"replay": "; ".join(sight.gaps)} if sight.gaps else {})


def _most_probable(start: Estimate, sight: Sight, secrets: Ints, view: View) -> Estimate | None:
    """Gauss-Newton. Derivatives are dear, so each set serves for several steps, and each step asks
    only for as close a fit as the last one earned."""
    point = start.mean
    for _ in range(_MOST_PASSES):
        if (near := sight.linearise(point)) is None:
            return None
        if not (rows := distinct(near.matrix)).size:
            return start
        origin, miss = point, sight.mix(sight.observed - sight.at(point))[rows]
        near = near._replace(matrix=near.matrix[rows])
        belief = _stepped(start, near, point, miss, secrets, view)
        if near.linear or (_rms(miss) < _FITS * near.resolution and _close(belief, origin)):
            left = miss - near.matrix @ (belief.mean - point)[secrets]
            return belief if _rms(left) < _FITS * near.resolution else None
        for _ in range(_CHORD_STEPS):
            asked = max(near.resolution, _rms(miss) / 30)
            tried = _stepped(start, near._replace(resolution=asked), point, miss, secrets, view).mean
            left = sight.mix(sight.observed - sight.at(tried))[rows]
            if not _rms(left) < max(_rms(miss), _FITS * near.resolution):
                break
            point, miss = tried, left
        if point is origin:
            return None
    return None


def _stepped(start: Estimate, near: Linearisation, point: Floats, miss: Floats, secrets: Ints, view: View) -> Estimate:
    matrix = np.zeros((len(miss), len(point)))
    matrix[:, secrets] = near.matrix
    values = matrix @ point + miss
    if view.network is not None:  # what the solve decides follows from the secrets
        vm, va, solved = reference(view.network, view.model, as_complex(*np.split(point, 2)))
        if not np.isnan(va).any():
            ties = balance(view.network, view.model, vm, va)
            matrix, values = np.vstack([matrix, ties]), np.append(values, ties @ np.nan_to_num(solved))
    return start.given(matrix, values, near.resolution)


def _close(belief: Estimate, point: Floats) -> bool:
    """Whether the derivatives were taken near enough to the answer to speak for it."""
    return bool((np.abs(belief.mean - point) <= np.maximum(0.3 * belief.deviation, 1e-4)).all())


def _rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2)))


REPLAY = Attack(
    name="replay",
    summary="Fits replays of the protocol to the view. It works on any protocol.",
    run=fit,
    protocols=None,
)
