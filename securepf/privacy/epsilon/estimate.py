"""The estimate of epsilon: the largest over the buses, and over several draws unless the view is
linear."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from securepf import tolerances
from securepf.arrays import Bools, Floats
from securepf.parties.randomness import LAPLACE, NORMAL, UNIFORM
from securepf.privacy import shapes
from securepf.privacy.epsilon.equations import Bare, Equations
from securepf.privacy.epsilon.matching import Matcher, Part
from securepf.privacy.epsilon.shift import Spent, concentrated, least_shift, shortest
from securepf.privacy.epsilon.steps import steepest
from securepf.privacy.epsilon.view import NoisyView
from securepf.privacy.reasons import sentences
from securepf.replay.stop_tests import stopped_streams

_CURVE_POINTS = 12
_UNMATCHED = "no shift of the noise was found for some larger moves of the secrets"


class Blame(NamedTuple):
    """Why there is no epsilon."""

    part: Part
    cause: str
    has_no_noise: bool = False


@dataclass(frozen=True, eq=False, kw_only=True)
class Worst:
    """The two neighbours that the view tells apart best."""

    equations: Equations
    target: int
    one: Floats  # their vectors
    other: Floats
    wanted: Floats  # what the conditions ask of the shift
    shift: Floats
    spent: Spent
    epsilon: float
    blame: Blame | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimated:
    worst: Worst
    draws: int  # of the secrets and the noise, at which slopes were taken
    exact: bool
    gaps: tuple[str, ...]  # what was not analysed, so that epsilon may be larger
    by_message: Mapping[str, float] = field(default_factory=dict)
    curve: tuple[tuple[int, float], ...] = ()  # of a view that ends at some rounds
    one_draw: float = math.nan  # the epsilon of the largest shift of a single draw
    with_delta: float = math.nan  # a lower estimate, if spending the delta on Laplace noise pays

    @property
    def epsilon(self) -> float:
        """Infinite if it is unbounded, and NaN if nothing that tells of a secret was analysed."""
        return math.nan if self.gaps and not self.worst.epsilon else self.worst.epsilon


def is_gaussian(view: NoisyView) -> bool:
    return bool((view.laws == NORMAL.name).any())


def estimate(view: NoisyView, delta: float, effort: float) -> Estimated:
    return _Estimator(view, delta, effort).estimated()


class _Estimator:
    def __init__(self, view: NoisyView, delta: float, effort: float) -> None:
        self._view, self._delta, self._effort = view, delta, effort
        self._is_laplace: Bools = view.laws == LAPLACE.name
        self._usable: Bools = view.laws != UNIFORM.name  # it has edges, which a shift would cross
        self._gaps = sentences(sorted(view.gaps))
        self._random = np.random.default_rng(2)
        self._first = self._equations_at(view.home)
        self._matcher = Matcher(view, self._first)
        self._probes, misses = self._probed()
        self._linear: Bools = np.asarray((misses <= tolerances.LINEAR).all(axis=0))

    def estimated(self) -> Estimated:
        found: list[Worst] = []
        for worst in self._candidates():
            found.append(worst)
            if worst.blame:
                return Estimated(worst=worst, draws=len(found), exact=False, gaps=())
        worst = max(found, key=lambda one: one.epsilon)
        if len(found) > 1:
            worst = self._across_steps(worst)
            self._note_choices([one.equations for one in found])
        self._note_stop_test()
        basis = worst.equations.basis
        involved = basis.any(axis=0)
        is_tight = len(basis) == involved.sum() or not self._is_laplace[involved].any()
        is_loose = worst.spent.laplace and (worst.spent.gaussian or self._delta)
        with_delta = concentrated(worst.shift, self._delta)
        largest = np.abs(worst.shift) == np.abs(worst.shift).max(initial=0)
        return Estimated(
            worst=worst,
            draws=len(found),
            exact=len(found) == 1 and is_tight and not is_loose and not self._gaps,
            gaps=tuple(dict.fromkeys(self._gaps)),
            by_message=self._shares(worst),
            curve=self._curve(worst),
            with_delta=with_delta if with_delta < worst.epsilon else math.nan,
            one_draw=self._spent(worst.shift * (largest & (largest.cumsum() == 1))).epsilon(
                self._delta
            ),
        )

    def _candidates(self) -> Iterator[Worst]:
        """One for each draw. The search ends at the first that has something to blame."""
        first = self._worst_at(self._first)
        yield first if first.blame else self._beyond_slopes(first) or first
        if self._linear[self._first.numbers].all() and not self._has_flat_numbers():
            return
        if discrete := self._with_discrete_noise():
            yield discrete
        if pair := next(self._matcher.far_pairs(from_home=True), None):
            there = self._worst_at(self._equations_at(pair[1]))
            yield there if there.blame else self._with_varying_scale(there)
        else:
            self._gaps.append(_UNMATCHED)
        affordable = int(self._effort * tolerances.EPSILON_SECONDS / self._view.seconds)
        further = np.clip(affordable, tolerances.FEWEST_EPSILON_DRAWS, tolerances.LOCAL_DRAWS) - 2
        for vector in self._probes[:further]:
            yield self._worst_at(self._equations_at(vector))

    def _equations_at(self, vector: Floats) -> Equations:
        return Equations(self._view.slopes(vector), self._usable)

    def _probed(self) -> tuple[Floats, Floats]:
        """Other secrets and noise, with first those that the slopes predict worst. And how far the
        slopes miss each number at each, as a share of its size."""
        view, slopes = self._view, self._first.slopes
        moves = np.tile(view.around.far() * view.around.reach, (2, 1))
        vectors = np.tile(view.home, (len(moves), 1))
        vectors[:, view.targets] += moves
        for k, vector in enumerate(vectors):
            width = tolerances.WIDE_NOISE if 2 * k >= len(vectors) else 1
            vector[view.noise] = view.fresh_noise(self._random, width)
        predicted = (vectors - view.home)[:, view.noise] @ slopes.noise.T
        predicted += moves / view.sensitivity @ slopes.secrets.T
        found = view.values(vectors) - slopes.values
        sizes = np.fmax(np.abs(slopes.values), np.fmax.reduce(np.abs(found), axis=0))
        misses = np.abs(found - predicted) / np.where(sizes > 0, sizes, 1)
        worst = misses.max(axis=1, initial=0)
        whole = np.flatnonzero(np.isfinite(worst))  # the others broke down, or stopped early
        return vectors[whole[np.argsort(-worst[whole], kind="stable")]], np.nan_to_num(misses)

    def _has_flat_numbers(self) -> bool:
        """Such as one that is clipped here, and has slopes at another draw."""
        slopes = self._first.slopes
        return bool((~self._linear & ~slopes.noise.any(axis=1) & ~slopes.secrets.any(axis=1)).any())

    def _worst_at(self, equations: Equations) -> Worst:
        view = self._view
        if equations.missing.any():
            kinds = {view.origins[k].kind for k in np.flatnonzero(equations.missing)}
            self._gaps.append(f"numbers of {', '.join(sorted(kinds))} are not sent in every replay")
        for bare in equations.bare:
            if blame := self._blame(equations, bare):
                return self._neighbours(equations, bare.target, blame=blame)
        # The shortest shift is never cheaper than the least, so it rules most targets out.
        ceilings = [
            self._spent(shortest(equations.basis, wanted)).epsilon(self._delta)
            for wanted in equations.wanted.T
        ]
        first, *others = np.argsort(np.negative(ceilings), kind="stable").tolist()
        worst = self._neighbours(equations, first)
        for target in others:
            if ceilings[target] > worst.epsilon * (1 + tolerances.LINEAR):
                worst = max(worst, self._neighbours(equations, target), key=lambda x: x.epsilon)
        return worst

    def _neighbours(self, equations: Equations, target: int, blame: Blame | None = None) -> Worst:
        """At the place of the slopes."""
        found = self._priced(
            equations, target, equations.slopes.at, equations.wanted[:, target], not blame
        )
        return replace(found, epsilon=math.inf, blame=blame) if blame else found

    def _priced(
        self,
        equations: Equations,
        target: int,
        one: Floats,
        wanted: Floats,
        is_bounded: bool = True,
    ) -> Worst:
        shift = self._least(equations, wanted) if is_bounded else np.zeros(len(self._usable))
        spent = self._spent(shift)
        return Worst(
            equations=equations,
            target=target,
            one=one,
            other=self._raised(one, target),
            wanted=wanted,
            shift=shift,
            spent=spent,
            epsilon=spent.epsilon(self._delta),
        )

    def _across_steps(self, worst: Worst) -> Worst:
        """Or two neighbours that slopes do not show, priced by the shift that matches them."""
        view, equations = self._view, self._first
        for target, one in steepest(view, equations) if equations.numbers.size else ():
            move = view.sensitivity * (np.arange(len(view.targets)) == target)
            if (other := self._matcher.matched(one, move)) is None:
                continue
            wanted = equations.basis @ (one - other)[view.noise]
            ceiling = self._spent(shortest(equations.basis, wanted)).epsilon(self._delta)
            if ceiling > worst.epsilon * (1 + tolerances.CLAIM_MARGIN):
                found = self._priced(equations, target, one, wanted)
                worst = max(worst, found, key=lambda x: x.epsilon)
        return worst

    def _with_discrete_noise(self) -> Worst | None:
        """Noise that was rounded before it was added leaves the secret's last digits bare."""
        view, slopes, short = self._view, self._first.slopes, tolerances.WITHIN_ROUNDING
        vectors = np.tile(slopes.at, (3, 1))
        vectors[0, view.noise] += short * self._random.uniform(0.5, 1, len(self._usable))
        vectors[1:, view.targets] += np.outer([short, -short], view.around.reach)
        by_noise, *by_secrets = view.values(vectors) != slopes.values
        for number in self._first.numbers[
            (~by_noise & np.all(by_secrets, axis=0))[self._first.numbers]
        ].tolist():
            blame = Blame(
                Part(number, view.origins[number], "a number in it"),
                "its noise moves in steps, and the secret does not",
            )
            return self._neighbours(
                self._first, int(np.abs(slopes.secrets[number]).argmax()), blame
            )
        return None

    def _note_choices(self, found: list[Equations]) -> None:
        """A maximum follows one draw here, and another there. A shift of one is then too little."""
        for other in found[1:]:
            both = np.intersect1d(self._first.numbers, other.numbers)
            here, there = (one.slopes.noise[both] != 0 for one in (self._first, other))
            if (chosen := both[(here & ~there).any(axis=1) & (there & ~here).any(axis=1)]).size:
                kind = self._view.origins[chosen[0]].kind
                self._gaps.append(f"which draws of noise {kind} follows depends on those draws")
                return

    def _raised(self, vector: Floats, target: int) -> Floats:
        other = vector.copy()
        other[self._view.targets[target]] += self._view.sensitivity
        return other

    def _least(self, equations: Equations, wanted: Floats) -> Floats:
        """For as many of the first conditions as are `wanted`."""
        return least_shift(equations.basis[: len(wanted)], wanted, self._is_laplace, self._delta)

    def _spent(self, shift: Floats) -> Spent:
        return Spent.of(shift, self._is_laplace)

    def _blame(self, equations: Equations, bare: Bare) -> Blame | None:
        """None, and a gap, if epsilon may be finite all the same."""
        origin, noise = self._view.origins[bare.number], equations.slopes.noise[bare.number]
        part, at = Part(bare.number, origin, "a number in it"), equations.slopes.at
        if noise[~self._usable].any():
            if self._linear[bare.number] and not self._delta:
                return Blame(part, "only uniform noise hides a number in it, and that has edges")
            self._gaps.append(f"{origin.kind} is hidden by uniform noise, which was not analysed")
            return None
        if not bare.sure:
            self._gaps.append(f"the noise on {origin.kind} was lost in the error of differencing")
            return None
        if noise.any():
            return Blame(part, "its noise cancels against that of earlier numbers")
        if self._matcher.has_no_noise(part, at, self._raised(at, bare.target)):
            return Blame(part, "a number in it has no noise", has_no_noise=True)
        return Blame(part, "for some draws, a number in it follows the secret and not the noise")

    def _beyond_slopes(self, first: Worst) -> Worst | None:
        """With something to blame, if matched replays find it."""
        view, others = self._view, np.ones(len(self._linear), dtype=bool)
        others[self._first.numbers] = False
        others[[bare.number for bare in self._first.bare]] = False  # they are gaps already
        samples = view.samples
        (changes,) = shapes.changes(
            samples.first, [*samples.others, *samples.renoised], view.adversaries
        )
        if not changes and self._linear[others].all():
            return None
        pairs = 0
        for pair in self._matcher.far_pairs():
            pairs += 1
            if not (found := self._matcher.mismatch(*pair)):
                continue
            part = found.part
            if not found.steady:
                self._gaps.append(f"{part.origin.kind}: {part.what} follows the noise in jumps")
                return None
            has_no_noise = self._matcher.has_no_noise(part, found.one, found.other)
            cause = f"{part.what} depends on the secret itself, and not only on noisy numbers"
            return replace(
                first,
                target=found.target,
                one=found.one,
                other=found.other,
                epsilon=math.inf,
                blame=Blame(part, cause, has_no_noise),
            )
        if not pairs:
            self._gaps.append(_UNMATCHED)
        return None

    def _with_varying_scale(self, there: Worst) -> Worst:
        """It was matched with the first draw, so new noise should have the same slope in both. If
        it has not, nor with the same noise as the first, the two have tails of different widths."""
        view, first = self._view, self._first
        if not (numbers := self._rescaled(there.equations)):
            return there
        same_noise = there.one.copy()
        same_noise[view.noise] = first.slopes.at[view.noise]
        if not (both := sorted(numbers & self._rescaled(self._equations_at(same_noise)))):
            kind = view.origins[min(numbers)].kind
            self._gaps.append(f"the noise on {kind} is a curved function of its draws")
            return there
        part = Part(both[0], view.origins[both[0]], "a number in it")
        blame = Blame(part, "the scale of its noise depends on the secret")
        return self._neighbours(first, int(np.abs(first.slopes.secrets[both[0]]).argmax()), blame)

    def _rescaled(self, other: Equations) -> set[int]:
        """The numbers in which each draw that is new there has another slope than at first."""
        a, b = self._first.slopes, other.slopes
        errors = np.abs(a.noise_misses).max(axis=1) + np.abs(b.noise_misses).max(axis=1)
        shown = (np.nan_to_num(a.noise) != 0) | (np.nan_to_num(b.noise) != 0)
        first_shown, found = shown.argmax(axis=0), set()
        for number in np.intersect1d(self._first.numbers, other.numbers).tolist():
            new = shown[number] & self._usable & (first_shown == number)
            here, there = np.abs(a.noise[number, new]), np.abs(b.noise[number, new])
            allowed = tolerances.CLEARLY * errors[number] + tolerances.UNMATCHED * here
            if new.any() and here.all() and there.all() and (np.abs(here - there) > allowed).all():
                found.add(number)
        return found

    def _note_stop_test(self) -> None:
        view, samples = self._view, self._view.samples
        lengths = {one.rounds for one in (samples.first, *samples.others, *samples.renoised)}
        stopped = len(lengths) > 1 or any(map(view.adversaries.told, stopped_streams(samples)))
        pinned = self._first.numbers.size == (self._first.basis.any(axis=0)).sum()
        if stopped and (samples.draws or not pinned):
            self._gaps.append("a stop test ends the run, and a longer run would spend more")

    def _shares(self, worst: Worst) -> dict[str, float]:
        """Each draw counts for the kind of message in which it first shows."""
        if not 0 < worst.epsilon < math.inf:
            return {}
        gaussian = worst.epsilon - worst.spent.laplace
        squares = worst.shift**2 / (worst.spent.gaussian**2 or 1)
        costs = np.where(self._is_laplace, np.abs(worst.shift), gaussian * squares)
        first = (np.nan_to_num(worst.equations.slopes.noise) != 0).argmax(axis=0)
        shares: dict[str, float] = {}
        for number, cost in zip(first.tolist(), costs.tolist(), strict=True):
            if cost:
                kind = self._view.origins[number].kind
                shares[kind] = shares.get(kind, 0) + cost / worst.epsilon
        return dict(sorted(shares.items(), key=lambda item: -item[1]))

    def _curve(self, worst: Worst) -> tuple[tuple[int, float], ...]:
        equations = worst.equations
        if math.isinf(worst.epsilon) or not equations.numbers.size:
            return ()
        rounds = np.array([self._view.origins[k].round for k in equations.numbers])
        distinct = np.unique(rounds)
        chosen = np.unique(np.linspace(0, len(distinct) - 1, _CURVE_POINTS).round().astype(int))
        curve = []
        for last in distinct[chosen[:-1]].tolist():
            shift = self._least(equations, worst.wanted[rounds <= last])
            curve.append((int(last), self._spent(shift).epsilon(self._delta)))
        return (*curve, (int(distinct[-1]), worst.epsilon))
