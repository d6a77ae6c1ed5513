"""Running attacks on a run folder."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from securepf import registry
from securepf.arrays import Bools, Floats
from securepf.audit.folder import PathLike, RunFolder
from securepf.audit.threat import Names, Threat
from securepf.audit.view import View, view_of
from securepf.errors import InputError, RunError, SecurePFError
from securepf.grid.names import Labels, labels
from securepf.solvers.solution import records
from securepf.study.inference import Attack, Estimate, best
from securepf.study.prior import prior
from securepf.study.score import Score, score

CAVEAT = (
    "A failed attack is not proof of privacy. What the number, timing and length of messages "
    "reveal is not measured."
)
PRIOR = "prior"


@dataclass(frozen=True, eq=False, kw_only=True)
class Finding:
    """What an adversary believes of each bus's net injection, and how right that is."""

    attack: str  # those that improved on the prior guess, joined by "+", or "prior"
    tried: tuple[str, ...]
    adversary: str
    knows: tuple[str, ...]
    threat: str  # in words
    resolution: float
    buses: Labels
    p_mw: Floats
    q_mvar: Floats  # NaN under a DC protocol
    deviation_mw: Floats
    determined: Bools
    sources: tuple[str, ...]  # the attack behind each bus's P
    facts: Mapping[str, float | str]  # findings of other kinds, such as a total
    score: Score | None  # None without `truth/`
    warnings: tuple[str, ...]

    def to_dict(self) -> dict[str, Any]:
        """What `attack --json` prints."""
        about = (
            "attack",
            "tried",
            "adversary",
            "knows",
            "threat",
            "resolution",
            "facts",
            "warnings",
        )
        columns = {k: getattr(self, k) for k in ("p_mw", "q_mvar", "deviation_mw", "determined")}
        return {key: getattr(self, key) for key in about} | {
            "buses": records({"bus": self.buses} | columns | {"source": self.sources}),
            "score": self.score and self.score.to_dict(),
            "caveat": CAVEAT,
        }


def attack(
    run: PathLike,
    adversary: Names,
    *,
    knows: Names | None = None,
    links: Names | None = None,
    attack: str | Attack | None = None,
) -> Finding:
    """Attack a run with the attack named, or with all that apply.

    `adversary` is "eavesdropper" or parties; `links` limits what an eavesdropper taps.
    """
    folder = RunFolder.open(run)
    threat = Threat.parse(folder.manifest, adversary, knows, links)
    attacks = _chosen(folder.manifest.protocol, attack)
    view = view_of(folder, threat)
    estimate, winners = best([prior(view), *(_run(one, view) for one in attacks)])
    names, n = [PRIOR, *(one.name for one in attacks)], len(view.buses)
    truth = folder.truth()  # only now, when every attack has answered
    p, q = np.split(estimate.mean * view.base_mva, 2)
    return Finding(
        attack="+".join(names[i] for i in sorted(set(winners) - {0})) or PRIOR,
        tried=tuple(names[1:]),
        adversary=threat.adversary,
        knows=threat.knows,
        threat=str(threat),
        resolution=view.resolution,
        buses=labels(view.buses),
        p_mw=p,
        q_mvar=q if view.model != "dc" else np.full(n, np.nan),
        deviation_mw=estimate.deviation[:n] * view.base_mva,
        determined=estimate.determined[:n],
        sources=tuple(names[i] for i in winners[:n]),
        facts=estimate.facts,
        score=score(estimate, view, truth) if truth else None,
        warnings=tuple(_warnings(folder, attacks)),
    )


def _chosen(protocol: str, name: str | Attack | None) -> list[Attack]:
    if name is None:
        return [
            one
            for one in registry.available(Attack).values()
            if one.by_default and protocol in one.protocols
        ]
    if protocol not in (one := registry.find(Attack, name)).protocols:
        raise InputError(f"{one.name} attacks {', '.join(one.protocols)}, and not {protocol}")
    return [one]


def _run(one: Attack, view: View) -> Estimate:
    try:
        return one.run(view)
    except SecurePFError:
        raise
    except Exception as error:  # it must not pass for an attack that found nothing
        raise RunError(f"the attack {one.name} failed: {type(error).__name__}: {error}") from error


def _warnings(folder: RunFolder, attacks: list[Attack]) -> list[str]:
    notes = {
        f"no attack knows the protocol {folder.manifest.protocol}, so none was tried": not attacks,
        "the run used insecure keys, which no attack here breaks": folder.manifest.insecure,
        "only part of the run was logged, so more may leak": folder.manifest.partial,
    }
    return [note for note, holds in notes.items() if holds]
