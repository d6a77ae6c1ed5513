"""An adversary's view as a function of the secrets, for an attack to fit. It holds no truth."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from securepf.arrays import Bools, Floats, Ints
from securepf.audit.view import View
from securepf.channels import find_channel
from securepf.parties.randomness import is_known
from securepf.privacy import doubts
from securepf.privacy.estimate import Estimate
from securepf.privacy.floor import ties
from securepf.privacy.prior import prior, unknown_secrets
from securepf.privacy.reasons import RUN_LENGTH, Code, Reason, sentences
from securepf.privacy.slopes.jacobian import Differencing, Jacobian
from securepf.privacy.slopes.neighbourhood import Neighbourhood
from securepf.privacy.slopes.regularity import irregular, scan
from securepf.privacy.slopes.stencil import STRAIGHT
from securepf.replay.adversary import Adversaries, Adversary, Logged
from securepf.replay.logged import by_stream, own_randomness, readable
from securepf.replay.randomness import Randomness
from securepf.replay.replayer import NoReplayError
from securepf.replay.replays import Extent, Replays, check_count, messages_follow, replayer_of
from securepf.tolerances import BURIED, GUIDING, SHARPEST, TILT

_BUDGET = 1.4e5  # messages in the replays of one Jacobian, at an effort of 1
_USUAL_EFFORT = 5  # through the message engine. The compiled one replays the whole run.
_MOST_ENTRIES = 1 << 26  # of a Jacobian, which an attack keeps whole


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
        replayer = replayer_of(view, Randomness(held=own_randomness(view), centred=True))
        self._problem, secrets = replayer.problem, unknown_secrets(start, view)
        modelled = view.layout.modelled[secrets]
        check_count(int(modelled.sum()))
        if not messages_follow(replayer, start.mean, secrets[~modelled]):
            secrets = secrets[modelled]
        self.secrets = secrets[start.deviation[secrets] > 0]  # those that the prior leaves open
        if not (messages := list(readable(view))):
            raise NoReplayError("the logs do not hold the start of the run")
        logged = by_stream(messages)
        extent = _extent(view, logged, max(message.round for message in messages), len(secrets))
        adversary = Adversary(view.threat, find_channel(replayer.scenario.channel), view.rounding)
        informed = view.nominal is not None or view.history is not None
        self._around = Neighbourhood.of(start.mean, secrets, start, informed)
        replays = Replays(
            replayer, Adversaries([adversary]), self._around.samples(), len(secrets), extent
        )
        self._numbers, self._limits = replays.numbers(), _limits(replays)
        if any(b"residues" in message.payload for message in messages):
            self._limits.append("Residues are not fitted; `securepf leakage` checks their masks")
        self._observed = _rounded(self._numbers.observed(logged), view.digits)
        self._unseen = np.isnan(self._observed)
        drawn = not all(is_known(source, adversary.inside) for source in replays.samples.draws)
        self._differencing = Differencing(
            self._numbers, self._around, view.digits, view.blur, drawn, scans=False
        )
        self.empty = not self.secrets.size or self._unseen.all()  # there is nothing to fit
        self._near: tuple[Jacobian, Floats] | None = None
        self.linear = self._differencing.stencil.rule is STRAIGHT

    def miss(self, point: Floats) -> Floats:
        """How far the view is from a replay. NaN marks a number that the replay did not send."""
        blocks = self._numbers.blocks(point[None])
        replayed = np.concatenate([block.values[0] for block in blocks])
        return np.where(self._unseen, 0, self._observed - replayed)

    def irregular(self) -> Bools:
        """The numbers that fold, jump or meet a limit within the prior's range. Other secrets may
        give them too, so they determine nothing. It needs a tangent first."""
        if self._near is None:
            return np.zeros(len(self._observed), dtype=bool)
        points = self._around.moved(scan(self._around))
        blocks = self._numbers.blocks(np.vstack([points[0], points]))
        again, *scanned = np.hstack([block.values for block in blocks])
        random = again != scanned[0]
        found = irregular(np.array(scanned), BURIED * self._near[1])
        return np.asarray(found & ~random & ~self._unseen)

    def tangent(self, point: Floats) -> Tangent:
        jacobian, _ = self._near = self._differencing.unfolded(self._around._replace(point=point))
        jacobian.table[self._unseen] = 0
        return self._tangent(self.secrets, *self._near, SHARPEST if self.linear else GUIDING)

    def _tangent(
        self, secrets: Ints, jacobian: Jacobian, precision: Floats, sharpest: float = SHARPEST
    ) -> Tangent:
        left, gains, directions = jacobian.equations(secrets, sharpest)
        matrix = gains[:, None] * directions / self._around.reach_of(secrets)
        return Tangent(matrix, left.T / precision)

    def belief(self, point: Floats, noise: float = 1, without: Bools | None = None) -> Estimate:
        """From the last tangent, with the numbers `noise` times less precise than they are, and
        `without` some of them."""
        view, start, limits = self._view, self.prior, list(self._limits)
        if self._near is None:
            return replace(start, limits=tuple(limits))
        resolution = max(view.resolution, TILT * view.size * (not self.linear))
        near, miss, scale = self._near, self.miss(point), resolution / noise
        if without is not None:
            near = replace(near[0], table=near[0].table * ~without[:, None]), near[1]
            miss = np.where(without, 0, miss)
        # How what the solve decides, such as a slack's P, follows the secrets.
        tied, results = np.zeros((0, len(point))), np.zeros(0)
        if there := self._problem.solve(point):
            tied = ties(there, view)
            results = tied @ there.point

        def given(secrets: Ints) -> Estimate:
            if not (tangent := self._tangent(secrets, *near)).matrix.size:
                return start
            matrix = np.zeros((len(tangent.matrix), len(point)))
            matrix[:, secrets] = scale * tangent.matrix
            values = matrix @ point + scale * tangent.mixed(miss)
            return start.given(np.vstack([matrix, tied]), np.append(values, results), resolution)

        # Only what is fixed with every secret left free is determined, whatever the prior says.
        free, held = given(self._around.secrets), given(self.secrets)
        fixed = np.flatnonzero(free.determined)
        found = replace(held, determined=start.determined).merged(fixed, free.of(fixed))
        limits += near[0].gaps
        limits += [f"the view was fitted only to {noise:.2g} times its precision"] * (noise > 1)
        return replace(found, limits=tuple(limits))


def _extent(view: View, logged: Logged, last: int, secrets: int) -> Extent:
    """As far as the log goes, or as far as the slopes fit in memory."""
    numbers = sum(len(values) for stream in logged.values() for values in stream)
    rounds = min(last, last * _MOST_ENTRIES // max(numbers * secrets, 1))
    counts = {stream: len(found) for stream, found in logged.items()}
    return Extent(
        rounds,
        stops=False,
        early=rounds < last,
        messages=_BUDGET * (view.effort if view.limited else _USUAL_EFFORT),
        logged=counts if rounds == last else None,
        limits_fast_engines=view.limited,
    )


def _limits(replays: Replays) -> list[str]:
    """Why the fit uses only a part of the view."""
    reasons = doubts.of_replays(replays) | doubts.in_shapes(replays, [0])[0]
    if replays.unanalysed:
        reasons |= {RUN_LENGTH, Reason(Code.UNSLOPED, detail=replays.unanalysed)}
    return sentences(sorted(reasons))


def _rounded(numbers: Floats, digits: float) -> Floats:
    """With an error whose deviation is the share 10 ** -digits of each, as the analysis has it."""
    step = 12**0.5 * 10.0**-digits
    with np.errstate(all="ignore"):
        return np.asarray(
            np.sign(numbers) * np.exp(step * np.round(np.log(np.abs(numbers)) / step))
        )
