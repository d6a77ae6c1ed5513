"""The leakage analysis of some trials' runs. Trials reach the analyser only through here."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, zip_longest
from typing import NamedTuple

import numpy as np

from securepf.audit.threat import EAVESDROPPER, Threat
from securepf.memo import remembering
from securepf.privacy.analysis import BUDGET, Request, analyse
from securepf.privacy.result import Leakage, gravest, worst
from securepf.privacy.slopes.curves import Curves, Growth
from securepf.replay.logged import check_every_log
from securepf.replay.replays import Extent
from securepf.runs.recording import manifest_of
from securepf.studies.trials import TrialRun, failure_reason

STUDY_BUDGET = BUDGET / 4  # a study has many analyses
_NOISY_SECONDS = 30  # to replay each draw of noise once. Of a longer run, the start is analysed.


class _Key(NamedTuple):
    channel: str
    knows: str | None
    members: str


@dataclass
class Analyses:
    # For each candidate adversary: its leakage, or why the analysis failed.
    found: dict[_Key, Leakage | str] = field(default_factory=dict)
    growths: dict[Leakage, Growth] = field(default_factory=dict)  # for those that a report draws

    def worst_candidate(
        self, run: TrialRun, knows: str | None, candidates: Sequence[str]
    ) -> tuple[str, Leakage | str | None]:
        """The candidate that recovers most, and its leakage with the gravest verdict of them all.

        If none was analysed: the first candidate, and the reason if there is one.
        """
        found = {who: self.found.get(_Key(run.trial.channel, knows, who)) for who in candidates}
        members_of = {one: who for who, one in found.items() if isinstance(one, Leakage)}
        if not members_of:
            return candidates[0], found[candidates[0]]
        analysed = list(members_of)
        chosen = worst(analysed)
        return members_of[chosen], replace(chosen, **gravest(analysed))

    def to_draw(self, run: TrialRun) -> tuple[list[Leakage], str | None]:
        """The leakages that a report draws of a run, and the adversary that it follows.

        That is the worst insider, or the tap if no insider was analysed.
        """
        wanted = [self.found.get(key) for key in _keys_to_draw(run)]
        found = [one for one in wanted if isinstance(one, Leakage)]
        if not found:
            return [], None
        insiders = [one for one in found if one.adversary != EAVESDROPPER]
        return found, worst(insiders or found).adversary


@remembering()
def analyse_runs(runs: Sequence[TrialRun]) -> Analyses:
    """The runs differ only in their channel. Those that send the same messages share replays."""
    analyses = Analyses()
    wanted = sorted((run for run in runs if run.trial.leakage), key=_sends_sums)
    for _, group in groupby(wanted, _sends_sums):
        alike = sorted(group, key=lambda run: run.setup.channel.sums)
        for knows in alike[0].trial.knows:
            analyses.found |= _analyse_together(alike, knows, analyses.growths)
    return analyses


def _sends_sums(run: TrialRun) -> bool:
    """A channel that sums may change a setting, and so what is sent."""
    protocol = run.setup.protocol
    summed = getattr(run.setup.settings, protocol.setting_names.summed, False)
    return bool(summed)


def _analyse_together(
    runs: Sequence[TrialRun], knows: str | None, growths: dict[Leakage, Growth]
) -> dict[_Key, Leakage | str]:
    """Analyse each distinct view once, from one set of replays. Adds to `growths`."""
    asked, position = _distinct_views(runs, knows)
    first = runs[0]
    setup = first.setup
    # Noise or coarse rounding changes when a run stops, so then its replays cannot tell.
    extent = Extent(first.measured.run.rounds, stops=False) if setup.distorted else Extent()
    try:
        manifests = {run.trial.channel: manifest_of(run.setup) for run in runs}
        subjects = [
            (manifests[key.channel], Threat.parse(manifests[key.channel], key.members, knows))
            for key in asked
        ]
        point = setup.truth.ran_on()
        is_whole = not (first.folder.manifest.partial or first.measured.limit)
        request = Request(
            extent=extent._replace(noisy_seconds=_NOISY_SECONDS),
            budget=STUDY_BUDGET,
            strays=check_every_log(first.folder, point) if is_whole else (),
        )
        drawn = [position[key] for key in _keys_to_draw(first) if key in position]
        curves = Curves(drawn)
        found = analyse(subjects, point, request, curves)
        growths |= _growths(curves, found, drawn)
        return {key: found[i] for key, i in position.items()}
    except Exception as error:
        return dict.fromkeys(position, failure_reason(error, first.trial))


def _distinct_views(
    runs: Sequence[TrialRun], knows: str | None
) -> tuple[list[_Key], dict[_Key, int]]:
    """One key for each distinct view, and for every key the position of its view among those."""
    distinct: list[_Key] = []
    position_of_view: dict[object, int] = {}
    position: dict[_Key, int] = {}
    for run in runs:
        for candidates in run.adversaries().values():
            for members in candidates:
                key = _Key(run.trial.channel, knows, members)
                view = (run.view_key(members), run.folder.manifest.precision)
                if view not in position_of_view:
                    position_of_view[view] = len(distinct)
                    distinct.append(key)
                position[key] = position_of_view[view]
    return distinct, position


def _keys_to_draw(run: TrialRun) -> list[_Key]:
    """The first candidate of each role, then the second of each, and so on. Ties go by this."""
    trial = run.trial
    if not trial.keeps_details:
        return []
    ranks = zip_longest(*run.adversaries().values())
    ordered = dict.fromkeys(members for rank in ranks for members in rank if members)
    return [_Key(trial.channel, trial.knows[0], members) for members in ordered]


def _growths(
    curves: Curves, found: Sequence[Leakage], drawn: Sequence[int]
) -> dict[Leakage, Growth]:
    """The curves of the tap, and of the worst insider among those that `curves` could follow."""
    followed = {found[i]: i for i in drawn if curves.follows(i) and np.isfinite(found[i].recovery)}
    chosen = [one for one in followed if one.adversary == EAVESDROPPER]
    insiders = [one for one in followed if one.adversary != EAVESDROPPER]
    if insiders:
        chosen.append(worst(insiders))
    return {one: curves.growth(followed[one], one.digits) for one in chosen}
