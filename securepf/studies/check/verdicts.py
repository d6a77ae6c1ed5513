"""Each role's verdict, and the property that a protocol keeps the privacy that it claims."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

from securepf.audit.folder import RunFolder
from securepf.audit.threat import EAVESDROPPER, role_of
from securepf.errors import SecurePFError
from securepf.parties.party import Claims
from securepf.privacy.coalitions import coalitions
from securepf.privacy.leakage import EACH, leakage
from securepf.privacy.result import Counterexample, Leakage
from securepf.runs.run import Run
from securepf.solvers.optimal import InfeasibleError
from securepf.studies.check.subject import (
    FaultError,
    Instance,
    NotApplicableError,
    NotConvergedError,
    Verdict,
    check_roles,
)

_DRAWS = range(1, 20)


def at_floor(claims: Claims) -> set[str]:
    """The roles that are claimed to be. With an epsilon, that is what they are held to instead."""
    return set(claims.private_from) if claims.epsilon is None else set()


def privacy(instance: Instance) -> None:
    instance.converged_run()
    subject = instance.subject
    claims = subject.protocol.claims
    run = _drawn_run(instance)
    instance.verdicts = worst_of(_verdicts(run, at_floor(claims)))
    for one in instance.verdicts:
        if one.claimed and one.verdict != "at-floor":
            raise FaultError(
                f"it claims privacy from the role {one.role}, but the verdict on {one.party} is "
                f"{one.verdict}: {one.reason}"
            )
    try:
        broken = _beyond_floor(run, claims)
    except SecurePFError as error:
        raise FaultError(f"its claim about coalitions was not analysed: {error}") from error
    if broken:
        raise FaultError(
            f"it claims privacy from any {claims.threshold} parties together, but the verdict on "
            f"{broken.adversary} is {broken.verdict}: {broken.reason}"
        )


def _beyond_floor(run: Run, claims: Claims) -> Leakage | None:
    """A coalition within the claimed threshold that leaks, or else one that is unknown."""
    if claims.threshold == 1:
        return None
    found = coalitions(run, most=claims.threshold, among=claims.private_from)
    return next(iter((*found.leaking, *found.unknown)), None)


def _drawn_run(instance: Instance) -> Run:
    """On the first draw whose demand can be met."""
    subject = instance.subject
    for draw in _DRAWS:
        try:
            return subject.run(instance.grid, subject.protocol.claims.channel, draw)
        except FaultError as error:
            if not isinstance(error.__cause__, InfeasibleError):
                raise
    raise NotApplicableError("privacy was not analysed where no draw's demand could be met")


def twins_against_claim(instance: Instance, folder: Path) -> Counterexample | None:
    """Written to the folder, if twins prove that a claimed role leaks on this grid."""
    claims = instance.subject.protocol.claims
    with suppress(FaultError, NotConvergedError, SecurePFError):
        run = _drawn_run(instance)
        for one in worst_of(_verdicts(run, at_floor(claims))):
            if one.claimed and one.verdict == "leaks":
                return leakage(run, one.party, counterexample=folder).counterexample
        if broken := _beyond_floor(run, claims):
            return leakage(run, broken.adversary, counterexample=folder).counterexample
    return None


def worst_of(verdicts: Iterable[Verdict]) -> list[Verdict]:
    """One for each role."""
    worst: dict[str, Verdict] = {}
    for one in verdicts:
        if one.severity > worst.setdefault(one.role, one).severity:
            worst[one.role] = one
    return list(worst.values())


def _verdicts(run: Run, claimed: set[str]) -> Iterator[Verdict]:
    names = RunFolder.open(run).names
    roles = {name: role_of(name) for name in (*names, EAVESDROPPER)}
    check_roles(claimed, roles)
    for adversary, parties in ((EACH, names), (EAVESDROPPER, [EAVESDROPPER])):
        try:
            found = leakage(run, adversary)
            rows = [
                (one.verdict, one.reason, one.recovery, one.floor_recovery)
                for one in found.parties or [found]
            ]
        except SecurePFError as error:
            rows = [("unknown", f"it was not analysed: {error}", math.nan, math.nan)] * len(parties)
        for party, row in zip(parties, rows, strict=True):
            yield Verdict(roles[party], party, *row, claimed=roles[party] in claimed)
