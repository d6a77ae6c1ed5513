"""The property that a protocol keeps the epsilon that it claims."""

from collections.abc import Iterator
from pathlib import Path

from securepf.audit.threat import EAVESDROPPER, role_of
from securepf.errors import SecurePFError
from securepf.privacy.epsilon.view import NoTargetError
from securepf.runs.options import Options
from securepf.runs.setup import prepare
from securepf.studies.check.subject import FaultError, Instance, check_roles
from securepf.studies.epsilon import Audit, EpsilonBound, Terms

_TRIALS = 200  # for a view of which slopes leave something out, or are only a linearisation


def epsilon(instance: Instance) -> None:
    instance.converged_run()
    for _, found in _audits(instance):
        if found.exceeds_claim:
            raise FaultError(
                f"it claims an epsilon of {found.claimed:g}, but for {found.adversary} and bus "
                f"{found.bus} that is {_in_words(found)}"
            )
        instance.notes += [f"epsilon may be larger than was found: {gap}" for gap in found.gaps]


def neighbours_against_claim(instance: Instance, folder: Path) -> tuple[str, ...]:
    """The two grids that break the claim, written to the folder."""
    try:
        for audit, found in _audits(instance):
            if found.exceeds_claim:
                folder.mkdir(exist_ok=True)
                return audit.save_neighbours(folder)
    except FaultError:
        pass  # the property has said so
    return ()


def _audits(instance: Instance) -> Iterator[tuple[Audit, EpsilonBound]]:
    subject = instance.subject
    claims = subject.protocol.claims
    options = Options(channel=claims.channel, settings=subject.settings_over(claims.channel))
    setup = prepare(subject.protocol, instance.grid, options)
    names = [*(party.name for party in setup.parties), EAVESDROPPER]
    check_roles(claims.private_from, names)
    terms = Terms(claims.epsilon, claims.delta, claims.sensitivity_mw)
    for name in names:
        if claims.private_from and role_of(name) not in claims.private_from:
            continue
        try:
            audit = Audit(setup, [name], terms)
            found = audit.result()
            is_settled = found.exact or found.exceeds_claim
            yield audit, found if is_settled else audit.result(_TRIALS, subject.seed)
        except NoTargetError:
            continue
        except SecurePFError as error:
            raise FaultError(f"its epsilon for {name} was not analysed: {error}") from error


def _in_words(found: EpsilonBound) -> str:
    if found.unbounded:
        return f"unbounded. {found.blame}"
    return f"at least {found.lower_bound:.3g}" if found.refuted else f"{found.estimate:.4g}"
