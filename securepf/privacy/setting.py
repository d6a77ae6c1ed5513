"""What an analysis starts from: the adversaries, their priors and rights, and the replays."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from securepf.arrays import Bools, Floats
from securepf.audit.manifest import Manifest
from securepf.audit.threat import Names, Threat, split
from securepf.audit.view import View
from securepf.audit.viewing import view_before
from securepf.channels import find_channel
from securepf.errors import InputError, RunError
from securepf.privacy.floor import declared_functions, rights_of
from securepf.privacy.posterior import Unknowns
from securepf.privacy.slopes.neighbourhood import Neighbourhood
from securepf.privacy.twins.groups import Grouping
from securepf.privacy.twins.making import Entitlement, TwinMaker
from securepf.replay.adversary import Adversaries, Adversary
from securepf.replay.replays import Extent, Replays, check_count, messages_follow, replayer_of
from securepf.runs.progress import Progress

Subject = tuple[Manifest, Threat]


class Setting:
    """The runs of its subjects may differ in their channel, and the threats in who attacks."""

    def __init__(
        self,
        subjects: Sequence[Subject],
        point: Floats,
        extent: Extent,
        buses: Names | None,
        progress: Progress,
    ) -> None:
        self.runs = [run for run, _ in subjects]
        self.views = [_holding(run, threat, point) for run, threat in subjects]
        nobody = replace(subjects[0][1], parties=())
        self.outsider = view_before(self.runs[0], nobody, has_network=True)
        replayer = replayer_of(self.outsider)
        self.problem, layout = replayer.problem, replayer.problem.layout
        self.asked = _asked_about(self.outsider, buses)

        varied = layout.secret & self.asked & layout.modelled
        fewest = self.views[0] if len(subjects) == 1 else self.outsider
        check_count(len(Unknowns(fewest, varied).secrets), "; narrow it with --buses")
        if not (solved := self.problem.solve(point)):
            raise RunError("the grid has no solution at these injections to linearise around")
        self.solved = solved
        # A secret that the equations ignore, such as Q under DC, needs slopes only if it is sent.
        ignored = layout.secret & self.asked & ~layout.modelled
        if messages_follow(replayer, solved.point, np.flatnonzero(ignored)):
            varied |= ignored
        self.unknowns = [Unknowns(view, varied) for view in self.views]
        self.everyones = Unknowns(self.outsider, varied)
        self.informed = self.outsider.nominal is not None or self.outsider.history is not None
        secrets = np.unique(np.concatenate([one.secrets for one in self.unknowns]))
        around = Neighbourhood.of(solved.point, secrets, self.everyones.prior, self.informed)
        self.around = around._replace(piecewise=self.problem.is_piecewise)

        self._learns = declared_functions(self.outsider, solved.point)
        self.entitlements = [self._entitlement(view, view.threat.parties) for view in self.views]
        adversaries = Adversaries(
            Adversary(threat, find_channel(run.scenario.channel), run.precision)
            for run, threat in subjects
        )
        self.replays = Replays(
            replayer, adversaries, self.around.samples(), len(secrets), extent, progress
        )

    @cached_property
    def maker(self) -> TwinMaker:
        """Twins range over the prior. A secret that it is certain of is no secret."""
        belief, layout = self.everyones.prior, self.problem.layout
        deviation = belief.deviation * (layout.secret & self.asked)
        mean = belief.mean if self.informed else self.solved.point
        return TwinMaker(self.problem, self.solved, mean, deviation)

    def grouping(self) -> Grouping:
        members = self.outsider.parties.values()
        guests: dict[str | None, list[str]] = {}
        for member in members:
            guests.setdefault(member.host, []).append(member.name)
        alone = ([member.name, *guests.get(member.name, ())] for member in members)
        parties = {frozenset(names): self._entitlement(self.outsider, names) for names in alone}
        asked = [frozenset(view.threat.parties) for view in self.views]
        return Grouping(self.maker, parties, asked)

    def _entitlement(self, view: View, parties: Sequence[str]) -> Entitlement:
        held = view.layout.held_by([bus for party in parties for bus in view.parties[party].buses])
        return Entitlement(held, rights_of(view, parties, self._learns))


def _holding(run: Manifest, threat: Threat, point: Floats) -> View:
    """The adversary before any message, with its own secrets and the network."""
    view = view_before(run, threat, has_network=True)
    rows = np.flatnonzero(view.layout.secret & view.own_rows)
    return replace(view, held=dict(zip(rows.tolist(), point[rows].tolist(), strict=True)))


def _asked_about(view: View, buses: Names | None) -> Bools:
    """The entries of the point that these buses hold."""
    if buses is None:
        return np.ones(len(view.layout), dtype=bool)
    numbers = dict(zip(map(str, view.layout.shown.labels), view.buses.tolist(), strict=True))
    for bus in split(buses):
        if bus not in numbers:
            raise InputError(f"there is no bus {bus} in service")
    return view.layout.held_by([numbers[bus] for bus in split(buses)])
