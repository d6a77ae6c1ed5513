"""An adversary's view as a function of the secrets, for an attack to fit. It holds no truth."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from securepf.arrays import Floats, Ints
from securepf.audit.view import View
from securepf.channels import find_channel
from securepf.privacy.estimate import Estimate
from securepf.privacy.gaussian import TILT
from securepf.privacy.logged import by_stream, readable
from securepf.privacy.prior import prior, varied
from securepf.privacy.sight import Extent, Sight, check_replayable
from securepf.privacy.slopes.jacobian import SHARPEST, Differencing, Jacobian
from securepf.privacy.slopes.stencil import STRAIGHT, Neighbourhood
from securepf.replay.adversary import Adversary
from securepf.replay.compiled import trace_of
from securepf.replay.randomness import Randomness
from securepf.replay.reasons import told
from securepf.replay.replayer import NoReplayError, Replayer
from securepf.solvers.sensitivity import OperatingPoint

_BUDGET = 1.4e5  # messages in the replays of one Jacobian, at an effort of 1
_USUAL_EFFORT = 5  # through the message engine. The compiled one replays the whole run.
_MOST_ENTRIES = 1 << 26  # of a Jacobian, which an attack keeps whole
# The largest gain in a curved fit. Far from the answer, curvature fills the faint directions, and
# only the sharp ones lead the way. So those must keep their weight.
_GUIDING = 1e14


class Tangent(NamedTuple):
    """Near a point, `matrix @ change of the secrets = mixed(change of the view)`, in unit noise."""

    matrix: Floats
    mix: Floats

    def mixed(self, miss: Floats) -> Floats:
        """NaN if a number that counts is missing, as it is where the run breaks down."""
        absent = ~np.isfinite(miss)
        if self.mix[:, absent].any():
            return np.full(len(self.mix), np.nan)
        return self.mix @ np.where(absent, 0, miss)


class Forward:
    """If there can be no replay, the attack that makes one ends, and its result says why."""

    def __init__(self, view: View) -> None:
        self._view, self.prior = view, (start := prior(view))
        secrets = varied(start, view)
        self.secrets = secrets[start.deviation[secrets] > 0]  # those that the prior leaves open
        randomness = Randomness(held=dict(view.random_keys), centred=True)
        replayer = Replayer(check_replayable(view, secrets), view.blur, view.fresh, randomness)
        adversary = Adversary(view.threat, find_channel(replayer.scenario.channel), view.rounding)
        if not (messages := list(readable(view))):
            raise NoReplayError("the logs do not hold the start of the run")
        logged = by_stream(messages)
        last = max(message.round for message in messages)
        numbers = sum(len(values) for stream in logged.values() for values in stream)
        rounds = min(last, last * _MOST_ENTRIES // max(numbers * len(secrets), 1))
        whole = not view.limited and trace_of(replayer, [adversary]) is not None
        budget = _BUDGET * (view.effort if view.limited else _USUAL_EFFORT)
        counts = {stream: len(found) for stream, found in logged.items()}
        extent = Extent(
            rounds,
            stops=False,
            early=rounds < last,
            messages=math.inf if whole else budget,
            logged=counts if rounds == last else None,
        )
        self._around = Neighbourhood.of(start.mean, secrets, start)
        self._sight = Sight(replayer, [adversary], self._around, extent)
        self._replays, samples = self._sight.replays(), self._sight.samples
        self._limits = [*self._sight.limits(0), *told(sorted(self._sight.changes(0)))]
        if any(b"residues" in message.payload for message in messages):
            self._limits.append("Residues are not fitted; `securepf leakage` checks their masks")
        self._observed = _rounded(self._replays.observed(logged), view.digits)
        self._unseen = np.isnan(self._observed)
        drawn = bool(samples and samples.draws.keys() - adversary.inside)
        self._differencing = Differencing(
            self._replays, self._around, view.digits, view.blur, drawn
        )
        self.empty = not self.secrets.size or self._unseen.all()  # there is nothing to fit
        self._near: tuple[Jacobian, Floats] | None = None
        self.linear = self._differencing.stencil.rule is STRAIGHT

    def miss(self, point: Floats) -> Floats:
        """How far the view is from a replay. NaN marks a number that the replay did not send."""
        blocks = self._replays.blocks(point[None])
        replayed = np.concatenate([block.values[0] for block in blocks])
        return np.where(self._unseen, 0, self._observed - replayed)

    def tangent(self, point: Floats) -> Tangent:
        jacobian, _ = self._near = self._differencing.unfolded(self._around._replace(point=point))
        jacobian.table[self._unseen] = 0
        return self._tangent(self.secrets, *self._near, SHARPEST if self.linear else _GUIDING)

    def _tangent(
        self, secrets: Ints, jacobian: Jacobian, precision: Floats, sharpest: float = SHARPEST
    ) -> Tangent:
        left, gains, directions = jacobian.equations(secrets, sharpest)
        matrix = gains[:, None] * directions / self._around.reach_of(secrets)
        return Tangent(matrix, left.T / precision)

    def belief(self, point: Floats, noise: float = 1) -> Estimate:
        """From the last tangent, with the numbers `noise` times less precise than they are."""
        view, start, limits = self._view, self.prior, list(self._limits)
        if self._near is None:
            return replace(start, limits=tuple(limits))
        resolution = max(view.resolution, TILT * view.size * (not self.linear))
        near, miss, scale = self._near, self.miss(point), resolution / noise
        # How what the solve decides, such as a slack's P, follows the secrets.
        there = view.network and OperatingPoint.solved(view.network, view.model, point)
        ties = there.balance() if there else np.zeros((0, len(point)))
        decided = ties @ (there.injections if there else point)

        def given(secrets: Ints) -> Estimate:
            if not (tangent := self._tangent(secrets, *near)).matrix.size:
                return start
            matrix = np.zeros((len(tangent.matrix), len(point)))
            matrix[:, secrets] = scale * tangent.matrix
            values = matrix @ point + scale * tangent.mixed(miss)
            return start.given(np.vstack([matrix, ties]), np.append(values, decided), resolution)

        # Only what is fixed with every secret left free is determined, whatever the prior says.
        free, held = given(self._around.secrets), given(self.secrets)
        fixed = np.flatnonzero(free.determined)
        found = replace(held, determined=start.determined).merged(fixed, free.of(fixed))
        limits += near[0].gaps
        limits += [f"the view was fitted only to {noise:.2g} times its precision"] * (noise > 1)
        return replace(found, limits=tuple(limits))


def _rounded(numbers: Floats, digits: float) -> Floats:
    """With an error whose deviation is the share 10 ** -digits of each, as the analysis has it."""
    step = 12**0.5 * 10.0**-digits
    with np.errstate(all="ignore"):
        return np.asarray(
            np.sign(numbers) * np.exp(step * np.round(np.log(np.abs(numbers)) / step))
        )
