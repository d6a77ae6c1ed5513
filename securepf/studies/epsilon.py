"""`securepf epsilon`: a protocol's real epsilon against one adversary, beside any claim."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

from securepf import registry
from securepf.arrays import finite, plain_numbers
from securepf.audit.folder import PathLike
from securepf.audit.folder import claim as claim_folder
from securepf.audit.threat import Names, Threat
from securepf.audit.viewing import check_limits
from securepf.channels.defences import Defences
from securepf.errors import InputError
from securepf.files.areas import AreaChoice
from securepf.files.cases import Case
from securepf.grid.edit import position
from securepf.grid.names import labels, number
from securepf.memo import remembering
from securepf.parties.party import Claims, Protocol, Settings
from securepf.parties.settings import parse
from securepf.privacy.epsilon import trials as trying
from securepf.privacy.epsilon.estimate import Estimated, estimate, is_gaussian
from securepf.privacy.epsilon.view import NoisyView
from securepf.runs.options import Options
from securepf.runs.progress import Progress, silent
from securepf.runs.recording import manifest_of
from securepf.runs.setup import Setup, prepare
from securepf.shown import Plotted, Rows
from securepf.tolerances import CLAIM_MARGIN

_MOST_TRIALS = 10**7
_OF_A_CLAIM = ("delta", "sensitivity_mw")


@dataclass(frozen=True, kw_only=True, repr=False)
class EpsilonBound(Plotted):
    """For two grids that differ in the P of `bus` by `sensitivity_mw`."""

    claimed: float | None
    delta: float
    lower_bound: float  # from the trials. It holds with the probability `confidence`.
    confidence: float
    trials: int  # on each of the two grids; half choose a test, and half are judged by it
    highest_bound: float = math.nan  # that so many trials could show
    estimate: float | None = None  # None if it is unbounded, or if nothing could be analysed
    unbounded: bool = False
    blame: str | None = None  # the message that makes it so, and why
    refuted: bool = False
    exact: bool = False
    draws: int = 0  # of the secrets and the noise. The estimate is the worst of them.
    gaps: tuple[str, ...] = ()  # what was not analysed, so that epsilon may be larger
    by_message: Mapping[str, float] = field(default_factory=dict)  # each kind's share
    curve: tuple[tuple[int, float], ...] = ()  # rounds, and the estimate for a view that ends there
    one_draw: float | None = None  # what counting only the worst single draw of noise would give
    with_delta: float | None = None  # a lower estimate, if it pays to spend delta on Laplace noise
    adversary: str = ""
    bus: int | str | None = None
    sensitivity_mw: float = 1.0
    cases: tuple[str, ...] = ()  # the two grids' files, if they were asked for

    @property
    def exceeds_claim(self) -> bool:
        """Whether the claim is refuted, or the estimate is above it."""
        if self.claimed is None:
            return False
        above = (self.with_delta or self.estimate or 0) > self.claimed * (1 + CLAIM_MARGIN)
        return self.refuted or self.unbounded or above

    def _summary(self) -> str:
        if self.unbounded:
            said = ["unbounded"]
        elif self.estimate is None:
            said = ["no estimate"]
        else:
            said = [f"estimate {'at least ' if self.gaps else ''}{self.estimate:.3g}"]
        if self.trials:
            said.append(f"trials show at least {self.lower_bound:.3g}")
        if self.refuted:
            said.append(f"the claim of {self.claimed:g} is refuted")
        elif self.exceeds_claim:
            said.append(f"by the estimate, the claim of {self.claimed:g} does not hold")
        elif self.claimed is not None:
            said.append(f"the claim of {self.claimed:g} is not refuted")
        return "; ".join(said)

    def _rows(self) -> Rows:
        row = self.to_dict()
        return [{key: row[key] for key in row if key not in ("curve", "by_message", "cases")}]

    def to_dict(self) -> dict[str, Any]:
        """What `epsilon --json` prints."""
        return vars(self) | {"exceeds_claim": self.exceeds_claim}


class Terms(NamedTuple):
    """What is claimed, and for which neighbours."""

    epsilon: float | None = None
    delta: float | None = None  # None: 0, or the usual one if there is Gaussian noise
    sensitivity_mw: float = 1.0

    @classmethod
    def of(cls, setup: Setup) -> "Terms":
        """Those of the setting `epsilon`, or else of the protocol's claims."""
        for stated in (setup.defences, setup.protocol.claims):
            if stated.epsilon is not None:
                return cls(stated.epsilon, stated.delta, stated.sensitivity_mw)
        return cls(sensitivity_mw=setup.protocol.claims.sensitivity_mw)


class Audit:
    """The estimate for one adversary of a run that is set up."""

    def __init__(
        self,
        setup: Setup,
        adversary: Names,
        terms: Terms,
        bus: int | None = None,
        effort: float = 1,
        progress: Progress = silent,
    ) -> None:
        manifest, point = manifest_of(setup), setup.problem.split(setup.grid)
        self._threat, self._terms = Threat.parse(manifest, adversary), terms
        self._view = NoisyView(
            manifest, self._threat, point, terms.sensitivity_mw, bus, effort, progress
        )
        usual = Defences().delta if is_gaussian(self._view) else 0.0
        self.delta = usual if terms.delta is None else terms.delta
        self.estimated: Estimated = estimate(self._view, self.delta, effort)

    def result(self, trials: int = 0, seed: int = 0, progress: Progress = silent) -> EpsilonBound:
        found, worst, claimed = self.estimated, self.estimated.worst, self._terms.epsilon
        bound = highest = 0.0
        if trials:
            scores = trying.scores(self._view, worst, trials, seed, progress)
            bound = trying.lower_bound(scores, self.delta)
            highest = trying.highest_bound(trials, self.delta)
        has_no_noise = bool(worst.blame and worst.blame.has_no_noise)
        holders = self._view.problem.layout.holders[self._view.targets, 0]
        return EpsilonBound(
            claimed=claimed,
            delta=self.delta,
            lower_bound=bound,
            confidence=trying.CONFIDENCE,
            trials=trials,
            highest_bound=highest,
            estimate=finite(found.epsilon),
            unbounded=math.isinf(found.epsilon),
            blame=self._blame(),
            refuted=claimed is not None and (bound > claimed or has_no_noise),
            exact=found.exact,
            draws=found.draws,
            gaps=found.gaps,
            by_message=found.by_message,
            curve=found.curve,
            one_draw=finite(found.one_draw),
            with_delta=finite(found.with_delta),
            adversary=self._threat.adversary,
            bus=labels(holders).tolist()[worst.target],
            sensitivity_mw=self._terms.sensitivity_mw,
        )

    def save_neighbours(self, folder: Path) -> tuple[str, ...]:
        worst, problem = self.estimated.worst, self._view.problem
        paths = folder / "neighbour_1.m", folder / "neighbour_2.m"
        comment = (
            f"One of the two neighbouring grids that {self._threat.adversary} tells apart best."
        )
        for vector, path in zip((worst.one, worst.other), paths, strict=True):
            problem.save(vector[: len(problem.layout)], path, comment)
        return tuple(map(str, paths))

    def _blame(self) -> str | None:
        if blame := self.estimated.worst.blame:
            return f"{blame.part.origin}: {blame.cause}"
        if math.isinf(self.estimated.epsilon):
            return "Gaussian noise gives no epsilon at a delta of 0; claim a delta such as 1e-5"
        return None


@plain_numbers
@remembering()
def epsilon_bound(
    protocol: str | Protocol,
    case: Case,
    bus: int | str | None = None,
    adversary: Names = "",
    *,
    claim: float | None = None,
    delta: float | None = None,
    sensitivity_mw: float | None = None,
    settings: Mapping[str, object] | None = None,
    channel: str = "plain",
    areas: AreaChoice = None,
    secrets: Names | None = None,
    trials: int = 400,
    seed: int = 0,
    effort: float = 1,
    neighbours: PathLike | None = None,
    progress: Progress | None = None,
) -> EpsilonBound:
    """Estimate epsilon over the whole run, and confirm it from below by trials.

    Without a `bus`, it is that of the worst one. `claim`, `delta` and `sensitivity_mw` state a
    claim in place of the protocol's own, and change nothing in the run. With no `trials`, there is
    only the estimate. `effort` scales how much noise is analysed. The two grids are written to the
    folder `neighbours`.
    """
    if trials and not 2 <= trials <= _MOST_TRIALS:
        raise InputError(f"there can be no trials, or from 2 to 10 million; not {trials}")
    if seed < 0:
        raise InputError(f"the seed cannot be negative, as {seed} is")
    check_limits(effort, None, 12)
    chosen, progress = registry.find(Protocol, protocol), progress or silent
    settings, stated = _without_terms(chosen, settings or {})
    given = {"epsilon": claim, "delta": delta, "sensitivity_mw": sensitivity_mw}
    stated |= {key: value for key, value in given.items() if value is not None}
    Claims(**stated)  # which checks them
    if neighbours is not None:
        claim_folder(Path(neighbours))
    options = Options(
        channel=channel, settings=settings, areas=areas, secrets=secrets, noise_seed=0
    )
    setup = prepare(chosen, case, options)
    network = setup.grid.network
    target = None if bus is None else int(network.buses[position(network, number(bus))])
    audit = Audit(setup, adversary, Terms.of(setup)._replace(**stated), target, effort, progress)
    found = audit.result(trials, seed, progress)
    if neighbours is None:
        return found
    return replace(found, cases=audit.save_neighbours(Path(neighbours)))


def _without_terms(
    protocol: Protocol, settings: Mapping[str, object]
) -> tuple[dict[str, object], dict[str, Any]]:
    """Without the setting `epsilon`, the two that go with it can only be meant as a claim's."""
    if "epsilon" in settings:
        return dict(settings), {}
    keys = [key for key in _OF_A_CLAIM if key in settings and not protocol.has_setting(key)]
    (stated,) = parse({key: settings[key] for key in keys}, _Stated)
    others = {key: value for key, value in settings.items() if key not in keys}
    return others, {key: getattr(stated, key) for key in keys}


class _Stated(Settings, frozen=True):
    delta: float = 0.0
    sensitivity_mw: float = 1.0
