"""All that one set of replays shows of each view: slopes, masks, and what has neither."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from securepf.arrays import Ints
from securepf.audit.view import View
from securepf.parties.randomness import NORMAL
from securepf.privacy.accounts import Account, Accounts, real_numbers
from securepf.privacy.attacks.score import rightful_outputs, told_rows
from securepf.privacy.masks.check import Checked, MaskCheck
from securepf.privacy.sight import Sight
from securepf.privacy.slopes.jacobian import Differencing, Jacobian, Listener
from securepf.privacy.slopes.stencil import Neighbourhood
from securepf.replay import shapes
from securepf.replay.messages import Sum
from securepf.replay.randomness import Randomness
from securepf.replay.reasons import RUN_LENGTH, Reason, told
from securepf.replay.samples import Samples

_MOST_DRAWS, _DRAW_SECONDS = 3500, 150  # of noise that is followed draw by draw, and not sampled
_SUMS_PER_SECRET = 8


@dataclass(frozen=True, kw_only=True)
class Evidence:
    """Of one adversary's view."""

    jacobian: Jacobian
    limits: list[str]  # why no replay shows all of it
    changes: set[Reason]  # parts that change with the secrets, and have no slope
    numbers: set[Reason]  # numbers that change with them, and are not known to be rightful outputs
    accounted: bool  # all else was found to be constant, masked, encrypted or a rightful output
    replays: int  # in which that was found
    masked: bool
    stand_ins: list[str]  # the distributions of noise for which a Gaussian stands in

    @property
    def has_reals_without_slope(self) -> bool:
        return bool(self.jacobian.kinds or self.stand_ins)

    @property
    def has_more(self) -> bool:
        """Whether anything in the view has no slope."""
        return bool(self.changes) or self.has_reals_without_slope

    def summary(self, limits: Sequence[str]) -> "Evidence":
        """With further limits, and without the Jacobian's table, which is large."""
        jacobian = replace(self.jacobian, table=np.zeros((0, 0)))
        return replace(self, jacobian=jacobian, limits=[*limits, *self.limits])

    @property
    def gaps(self) -> list[str]:
        """Why more may leak than the slopes show."""
        gaps = [*self.limits, *told(sorted(self.changes)), *self.jacobian.gaps]
        if laws := " and ".join(self.stand_ins):  # of all noise with one deviation, it hides most
            gaps.append(
                f"a Gaussian of the same deviation stands in for {laws} noise, and hides more"
            )
        return gaps


class _Noise(NamedTuple):
    randomness: Randomness | None = None
    owners: Sequence[str] = ()  # of each draw that is an unknown of its own
    sampled: bool = False


class Inquiry:
    """Masks and accounts come first, since a view that is accounted for needs no slopes."""

    def __init__(self, sight: Sight, views: Sequence[View], around: Neighbourhood) -> None:
        self._sight, self._around, everyone = sight, around, range(len(views))
        self._changes = [set(sight.changes(i)) for i in everyone]
        self._checked = [Checked([], 0, set()) for _ in everyone]
        self._accounts: dict[int, Account] = {}
        if sight.samples:
            self._account(sight.samples, views)
        self._open = [i for i in everyone if not self._settled(i)]
        self._noise = self._noise_of(sight.samples) if sight.samples else _Noise()
        self.around = around.with_draws(len(self._noise.owners))
        sums = [one for i in self._open for one in self._sums(i)]
        self.replays = sight.replays(self._open, sums, self._noise.randomness)

    def evidence(self, digits: float, blur: float, listener: Listener | None) -> Iterator[Evidence]:
        """In the adversaries' order."""
        sight, noise = self._sight, self._noise
        differencing = Differencing(self.replays, self.around, digits, blur, noise.sampled)
        for i, jacobian in enumerate(differencing.jacobians(len(self._changes), listener)):
            adversary, account, checked = (
                sight.adversaries[i],
                self._accounts.get(i),
                self._checked[i],
            )
            jacobian.draws = self._others_draws(adversary.inside)
            heard = filter(adversary.hears, self.replays.streams(i))
            numbers = {*map(real_numbers, heard), *(x.reason for x in checked.left if x.varies)}
            yield Evidence(
                jacobian=jacobian,
                limits=sight.limits(i),
                changes=self._changes[i],
                numbers=(account.numbers if account else numbers) - self._changes[i],
                accounted=account is not None or not (sight.samples or numbers),
                replays=account.replays if account else 0,
                masked=checked.hidden > 0,
                stand_ins=self._stand_ins(adversary.inside) if jacobian.numbers else [],
            )

    def _account(self, samples: Samples, views: Sequence[View]) -> None:
        masks, clean = MaskCheck(samples, self._sight.adversaries), {}
        for i, changes in enumerate(self._changes):
            self._checked[i] = checked = masks.of(i)
            changes |= checked.reasons
            # Behind masks, it is worth showing that the run's length is all that gets out.
            harmless = changes <= ({RUN_LENGTH} if checked.hidden else set())
            entitled = np.isin(self._around.secrets, told_rows(views[i])).all()  # to every secret
            due = views[i].own or rightful_outputs(views[i])
            undue = not due and any(one.varies for one in checked.left)
            if harmless and not (entitled or undue or self._sight.limits(i)):
                clean[i] = checked
        if clean:
            adversaries = self._sight.adversaries
            self._accounts = Accounts(
                samples, self._around, adversaries, masks, clean, views
            ).settle()
            for i, account in self._accounts.items():
                self._changes[i] |= account.changes

    def _settled(self, adversary: int) -> bool:
        account = self._accounts.get(adversary)
        return bool(account and not account.numbers and not account.loose)

    def _sums(self, adversary: int) -> list[Sum]:
        """The earliest, if there are very many."""
        bare = [one for one in self._checked[adversary].left if one.bare and one.varies]
        bare.sort(key=lambda one: one.combination.round)
        most = _SUMS_PER_SECRET * len(self._around.secrets) + 100
        if len(bare) > most:
            self._changes[adversary].add(
                Reason(f"only the first {most} sums of Residues were analysed")
            )
        return [Sum(adversary, one.combination, one.reason.kind) for one in bare[:most]]

    def _noise_of(self, samples: Samples) -> _Noise:
        """Each draw is an unknown if there are few enough. Draws that they all hold are not."""
        insides = [self._sight.adversaries[i].inside for i in self._open]
        held = frozenset.intersection(*insides) if insides else frozenset(samples.draws)
        draws = {party: count for party, count in samples.draws.items() if party not in held}
        if not (total := sum(draws.values())):
            return _Noise()
        noted = shapes.changes(
            samples.first, samples.renoised, self._sight.adversaries, "the noise"
        )
        for i in self._open:
            self._changes[i] |= noted[i]
        affordable = total <= min(_MOST_DRAWS, _DRAW_SECONDS / samples.first.seconds)
        if samples.replayer.blur or not affordable:
            return _Noise(Randomness().holding(held), sampled=True)
        return _Noise(
            Randomness(moved=draws), [party for party, n in draws.items() for _ in range(n)]
        )

    def _others_draws(self, inside: frozenset[str]) -> Ints:
        hidden = np.array([party not in inside for party in self._noise.owners], dtype=bool)
        return len(self._around.point) + np.flatnonzero(hidden)

    def _stand_ins(self, inside: frozenset[str]) -> list[str]:
        random = self._sight.samples.first.random if self._sight.samples else {}
        laws = {
            law for party, source in random.items() if party not in inside for law in source.laws
        }
        return sorted(laws - {NORMAL.name})
