"""`leakage --confirm`: what attacks achieve on real runs with new secrets."""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from securepf import tolerances
from securepf.arrays import Floats
from securepf.audit.folder import RunFolder
from securepf.audit.manifest import Expectation, Manifest
from securepf.audit.threat import Threat
from securepf.audit.viewing import view_of
from securepf.errors import InputError, RunError
from securepf.privacy.attacks.finding import attempted
from securepf.privacy.estimate import best
from securepf.privacy.learning.learner import learn
from securepf.privacy.prior import about_secrets, secret_prior
from securepf.privacy.result import Achieved
from securepf.replay.provenance import protocol_of
from securepf.runs.progress import Progress, bar
from securepf.runs.repeating import repeated
from securepf.runs.run import execute

FEWEST_DRAWS = 2
_RESAMPLES = 2000


def check_confirmable(run: Manifest, draws: int, narrowed: bool) -> None:
    if draws < FEWEST_DRAWS:
        raise InputError(f"--confirm needs at least {FEWEST_DRAWS} draws, for an interval")
    if run.expectation is None:
        raise InputError("--confirm draws new secrets as the run did, so make the run with --draw")
    if narrowed:
        raise InputError("--confirm draws all secrets anew, so it cannot go with --buses")


def confirm(
    run: Manifest,
    threat: Threat,
    draws: int,
    *,
    learning: bool,
    effort: float | None,
    rounds: int | None,
    digits: float,
    progress: Progress,
) -> Achieved | None:
    """With every attack that applies, and with the learned one if `learning`. None if the adversary
    has nothing to recover."""
    if run.expectation is None:
        return None
    protocol, show = protocol_of(run.scenario), bar(progress, "confirming")
    errors, prior_errors = [], []
    for draw in range(draws):
        point = _drawn(run.expectation, draw)
        with TemporaryDirectory(prefix="securepf-") as path:
            execute(repeated(protocol, run, point), Path(path))
            folder = RunFolder.open(path)
            view = view_of(folder, threat, effort, rounds, digits)
            found = attempted(folder, view, None)
            estimates = [*found.estimates, learn(found.view)] if learning else found.estimates
            guess = about_secrets(best(estimates)[0], found.view).mean
        before, layout = secret_prior(found.view), found.view.layout
        rows = layout.secret & layout.scored & layout.of_kind(layout.kinds[0])
        rows &= (before.deviation > 0) & (run.expectation.deviation > 0)
        errors.append((guess - point)[rows])
        prior_errors.append((before.mean - point)[rows])
        show((draw + 1) / draws)
    if not np.isfinite(errors).all():
        raise RunError("an attack gave an estimate that is not a number")
    return _achieved(np.array(errors), np.array(prior_errors)) if np.size(errors) else None


def _drawn(expected: Expectation, draw: int) -> Floats:
    """From the prior that the prediction is for. The seed is apart from those of `--draw`."""
    steps = np.random.default_rng([draw, 4]).standard_normal(len(expected.mean))
    steps = steps.clip(-tolerances.FURTHEST, tolerances.FURTHEST)
    return np.asarray(expected.mean + expected.deviation * steps)


def _achieved(errors: Floats, prior_errors: Floats) -> Achieved:
    """Each has a row for each draw, and a column for each secret. The interval is a bootstrap's."""
    draws = len(errors)

    def recovery(weights: Floats) -> Floats:
        left = np.sqrt((weights @ errors**2) / (weights @ prior_errors**2))
        return np.asarray(1 - left.mean(axis=-1))

    resampled = np.random.default_rng(0).multinomial(draws, np.full(draws, 1 / draws), _RESAMPLES)
    low, high = np.quantile(recovery(resampled.astype(float)), [0.025, 0.975]).tolist()
    return Achieved(float(recovery(np.ones(draws))), low, high, draws)
