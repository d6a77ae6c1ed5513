"""Running attacks on a run folder."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from securepf import registry
from securepf.arrays import Bools, Floats, plain_numbers, records
from securepf.audit.folder import PathLike, RunFolder
from securepf.audit.manifest import Manifest
from securepf.audit.threat import Names, Threat
from securepf.audit.view import View
from securepf.audit.viewing import narrowed, view_of
from securepf.errors import InputError, RunError, SecurePFError
from securepf.memo import remembering
from securepf.parties.guard import guarded
from securepf.parties.limits import NO_LIMITS
from securepf.privacy.attacks.attack import Attack
from securepf.privacy.attacks.score import Score, score
from securepf.privacy.estimate import Estimate, best
from securepf.privacy.prior import about_secrets, prior
from securepf.privacy.result import NOT_MEASURED
from securepf.replay.replayer import NoReplayError
from securepf.shown import Plotted, Rows
from securepf.tolerances import DIGITS

CAVEAT = f"A failed attack is not proof of privacy. {NOT_MEASURED}"
PRIOR, OWN = "prior", "own"
_NOT_DONE = "not done"


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Finding(Plotted):
    """What an adversary believes of each bus's net injection, and how right that is."""

    attack: str  # those that improved on the prior guess, joined by "+", or "prior"
    tried: tuple[str, ...]
    adversary: str
    knows: tuple[str, ...]
    threat: str  # in words
    resolution: float
    buses: np.ndarray[Any, Any]
    p_mw: Floats
    q_mvar: Floats  # NaN under a DC protocol
    deviation_mw: Floats
    determined: Bools
    sources: tuple[str, ...]  # the attack behind each bus's P
    facts: Mapping[str, float | str]  # findings of other kinds, such as a total
    limits: tuple[str, ...]  # why an attack used only part of the view, so that more may leak
    score: Score | None  # None without `truth/`
    warnings: tuple[str, ...]

    @property
    def attacked(self) -> bool:
        """Whether any attack ran. If none did, the score is only that of the prior guess."""
        refused = {limit.partition(f": {_NOT_DONE}")[0] for limit in self.limits}
        return not refused.issuperset(self.tried)

    def _summary(self) -> str:
        if not self.attacked:
            return f"no attack ran for {self.adversary}"
        score = f"; {self.score._summary()}" if self.score else ""
        limits = "; more may leak" if self.limits else ""
        return f"{self.attack} by {self.adversary}{score}{limits}"

    def _rows(self) -> Rows:
        scores = self.score._rows() if self.score else [{}] * len(self.buses)
        return [
            {**bus, **score} for bus, score in zip(self.to_dict()["buses"], scores, strict=True)
        ]

    def to_dict(self) -> dict[str, Any]:
        """What `attack --json` prints."""
        about = ("attack", "tried", "adversary", "knows", "threat", "resolution")
        remarks = ("facts", "limits", "warnings")
        columns = {k: getattr(self, k) for k in ("p_mw", "q_mvar", "deviation_mw", "determined")}
        return {key: getattr(self, key) for key in about + remarks} | {
            "buses": records({"bus": self.buses} | columns | {"source": self.sources}),
            "score": self.score and self.score.to_dict(),
            "caveat": CAVEAT,
        }


@plain_numbers
def attack(
    run: PathLike,
    adversary: Names,
    *,
    knows: Names | None = None,
    links: Names | None = None,
    attack: str | Attack | None = None,
    rounds: int | None = None,
    effort: float | None = None,
    digits: float = DIGITS,
) -> Finding:
    """Attack a run with the attack named, or with all that apply.

    `adversary` is "eavesdropper" or parties; `links` limits what an eavesdropper taps, and
    `rounds` how long it watches. `effort` limits how far into a long run `replay` reaches, and
    `digits` how much of each number it may use.
    """
    folder = RunFolder.open(run)
    threat = Threat.parse(folder.manifest, adversary, knows, links)
    return finding(folder, view_of(folder, threat, effort, rounds, digits), attack)


class Attempts(NamedTuple):
    view: View  # as the attacks got it
    names: list[str]  # of the prior guess, and then of each attack
    estimates: list[Estimate]
    untried: list[str]  # each with its reason


@remembering()
def attempted(
    folder: RunFolder, view: View, attack: str | Attack | None, generic: bool = True
) -> Attempts:
    """Without `generic`, only the attacks that were written for the protocol are tried."""
    of_injections = narrowed(view, folder.manifest, injections_only=True)
    view = narrowed(view, folder.manifest, injections_only=False)
    attacks, untried = [], []
    estimates, n = [prior(view)], len(view.buses)
    for one in _chosen(view.protocol, attack):
        # A generic attack is slow, and has nothing to add once every bus is determined.
        slow = one.protocols is None and not attack
        if slow and best(estimates)[0].determined[:n].all():
            continue
        if not slow or generic:
            attacks.append(one)
            # An attack that was written for a protocol knows only of injections.
            found = _run(one, view if one.protocols is None else of_injections)
            estimates.append(_widened(found, estimates[0]))
        elif any(message.kind for message in view.transcript()):
            untried.append(f"{one.name}: not tried, since it is slow here; `securepf attack` does")
    return Attempts(view, [PRIOR, *(one.name for one in attacks)], estimates, untried)


def has_own_attacks(protocol: str) -> bool:
    """Whether any attack was written for this protocol."""
    return any(one.protocols is not None for one in _chosen(protocol, None))


@remembering()
def finding(
    folder: RunFolder, view: View, attack: str | Attack | None, generic: bool = True
) -> Finding:
    """The best of the attempts for each bus, and its score."""
    view, names, estimates, untried = attempted(folder, view, attack, generic)
    threat, n = view.threat, len(view.buses)
    estimate, winners = best(estimates)
    estimate = about_secrets(estimate, view)
    truth = folder.truth()  # only now, when every attack has answered
    p, q = np.split(estimate.mean[: 2 * n] * view.base_mva, 2)
    return Finding(
        attack="+".join(names[i] for i in sorted(set(winners) - {0})) or PRIOR,
        tried=tuple(names[1:]),
        adversary=threat.adversary,
        knows=threat.knows,
        threat=str(threat),
        resolution=view.resolution,
        buses=view.labels,
        p_mw=p,
        q_mvar=q if view.model != "dc" else np.full(n, np.nan),
        deviation_mw=estimate.deviation[:n] * view.base_mva,
        determined=estimate.determined[:n],
        sources=tuple(
            OWN if i in view.own and not k else names[k] for i, k in enumerate(winners[:n])
        ),
        facts=estimate.facts,
        limits=(*_limits(folder.manifest, names, estimates), *untried),
        score=score(estimate, view, truth) if truth else None,
        warnings=tuple(_warnings(folder.manifest)),
    )


def _chosen(protocol: str, name: str | Attack | None) -> list[Attack]:
    if name is None:
        every = sorted(registry.available(Attack).values(), key=lambda one: one.protocols is None)
        return [one for one in every if one.by_default and one.applies_to(protocol)]
    if not (one := registry.find(Attack, name)).applies_to(protocol):
        raise InputError(f"{one.name} attacks {', '.join(one.protocols or ())}, and not {protocol}")
    return [one]


def _widened(found: Estimate, start: Estimate) -> Estimate:
    """With the prior for the rows that it lacks."""
    if len(found.mean) >= len(start.mean):
        return found
    merged = start.merged(np.arange(len(found.mean)), found)
    return replace(merged, facts=found.facts, limits=found.limits)


def _run(one: Attack, view: View) -> Estimate:
    try:
        # An attack forecasts nothing, so its time has a limit only if the user sets one.
        with guarded(f"the attack {one.name}", NO_LIMITS):
            return one.run(view)
    except NoReplayError as error:
        return replace(prior(view), limits=(f"{_NOT_DONE}, because {error}",))
    except SecurePFError:
        raise
    except Exception as error:  # it must not pass for an attack that found nothing
        raise RunError(f"the attack {one.name} failed: {type(error).__name__}: {error}") from error


def _limits(run: Manifest, names: list[str], estimates: list[Estimate]) -> Iterator[str]:
    if run.compiled:
        yield "the compiled engine logged only part of the run"
    if run.excerpt_note:
        yield run.excerpt_note
    for name, estimate in zip(names, estimates, strict=True):
        yield from (f"{name}: {limit}" for limit in estimate.limits)


def _warnings(run: Manifest) -> list[str]:
    notes = {
        "the run used insecure keys, which no attack here breaks": run.insecure,
        "Paillier was modelled, and its secrecy is taken as given": run.modelled,
        "the run is from before the linearised model had phase shifts; make it again": (
            run.format == 1 and run.model == "lacpf" and run.scenario.network.branches.shift.any()
        ),
    }
    return [note for note, holds in notes.items() if holds]
