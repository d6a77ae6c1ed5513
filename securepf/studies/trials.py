"""Runs, their leakage and the attacks on them, as flat rows. `compare` and `experiment` are made
of these."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import fields, replace
from itertools import groupby
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import numpy as np

from securepf.arrays import Floats
from securepf.audit.folder import RunFolder
from securepf.audit.threat import EAVESDROPPER, Threat, split
from securepf.audit.view import view_of
from securepf.errors import RunError, SecurePFError
from securepf.grid.model import Grid
from securepf.memo import remembering
from securepf.parties.codec import Record, plain
from securepf.privacy.attacks.finding import Finding, finding
from securepf.privacy.leakage import Leakage, analyse, gravest, worst
from securepf.privacy.logged import check_every_log
from securepf.privacy.sight import Extent
from securepf.privacy.slopes.curves import Curves, Growth
from securepf.runs.draws import SPREAD
from securepf.runs.options import Options
from securepf.runs.recording import manifest_of
from securepf.runs.run import Run, execute
from securepf.runs.setup import Setup, prepare
from securepf.solvers.solution import finite
from securepf.studies import details, measurement
from securepf.studies.coalitions import EACH_ROLE, WORST, coalitions
from securepf.transports.job import Compiled
from securepf.workers import ChildDiedError

Row = dict[str, Any]

_OF_RUN = (
    *("rounds", "messages", "bytes", "seconds", "simulated_seconds"),
    *("error_vm_pu", "error_va_deg", "fingerprint"),
)
_OF_SCORE = (
    *("targets", "exposed_mw_share", "error_mw", "prior_error_mw", "floor_error_mw", "error_ratio"),
    *("floor_ratio", "weighted_error", "prior_weighted_error", "floor_weighted_error"),
)
_OF_LEAKAGE = (
    "rank",
    "bits",
    "floor_bits",
    "lower_bound",
    "recovery",
    "floor_recovery",
    "cut_short",
    "verdict",
    "reason",
)
KEYS = (
    *("protocol", "channel", "mode", "insecure", "draw", "converged", "failure", "iterations"),
    *(*_OF_RUN, "encryptions", "decryptions"),
    *("adversary", "coalition", "knows", "threat", "attack", "resolution"),
    *("exposed", "recovered", "floor_exposed", "attack_limited"),
    *(*_OF_SCORE, *_OF_LEAKAGE, "witness_kinds", "estimated", "notes"),
)
_MOMENTS, _POINTS = 5, 150  # of a timeline, and of a convergence curve
_OF_THE_MACHINE = (OSError, MemoryError, ImportError, ChildDiedError)


class MachineError(RunError):
    """A trial was stopped by something other than itself, such as a full disk."""


class Trial(Record, frozen=True, kw_only=True):
    """Complete in itself, so that it can go to a worker that shares no disk."""

    grid: Grid
    protocol: str
    channel: str = "plain"
    settings: dict[str, Any]
    areas: dict[int, int] | None = None
    draw: int | None = None
    spread: float = SPREAD
    factors: int = 0
    profiles: Floats | None = None
    probe: str | None = None
    engine: str = "messages"
    adversaries: tuple[str, ...] = (EACH_ROLE,)
    knows: tuple[str | None, ...] = (None,)
    attack: str | None = None
    effort: float | None = None
    generic: bool = True  # whether the attacks that fit any protocol are tried
    leakage: bool = True
    thrifty: bool = False  # what would be slow is modelled or extrapolated, as in `costs`
    resumable: bool = False  # the machine's failure raises MachineError, in place of a row
    curves: bool = False  # also keep how it converges, and how leakage grows with the rounds
    portrait: bool = False  # also keep what a report draws of the run. `curves` implies it.

    def setup(self) -> Setup:
        every = 1 if self.engine == "messages" else 10
        shared = {f.name: getattr(self, f.name) for f in fields(Options) if hasattr(self, f.name)}
        options = Options(**shared, history=every if self.curves else 0)
        setup = prepare(self.protocol, self.grid, options)
        return measurement.affordable(setup) if self.thrifty else setup


class _Made(NamedTuple):
    """A trial whose run has a result."""

    trial: Trial
    setup: Setup
    measured: measurement.Measured
    folder: RunFolder


# For each channel, knowledge and candidate: its leakage, or why that is not known.
_Analyses = dict[tuple[str, str | None, str], Leakage | str]


def perform(trials: Sequence[Trial], keep: Path | None = None) -> list[Row]:
    """Of trials that differ only in their channel, and so share their replays. One that breaks
    down is a row with its reason. Run folders are kept in `keep`."""
    rows: dict[str, list[Row]] = {}
    made = []
    with TemporaryDirectory(prefix="securepf-") as temporary:
        for trial in trials:
            row = dict.fromkeys(KEYS) | {
                k: getattr(trial, k) for k in ("protocol", "channel", "draw")
            }
            try:
                one = _make(trial, Path(keep or temporary, f"{trial.protocol}_{trial.channel}"))
            except Exception as error:
                failure = _reason(error, trial)
                rows[trial.channel] = [row | {"converged": False, "failure": failure}]
                continue
            rows[trial.channel] = [row | _of_run(one.measured)]
            if np.isfinite(one.measured.run.solution.va_deg).all():
                made.append(one)
        grown, attacks = dict[Leakage, Growth](), dict[Any, Row]()
        analyses = _analysed(made, grown)
        for one in made:
            (row,) = rows[one.trial.channel]
            rows[one.trial.channel] = [row | more for more in _studied(one, analyses, attacks)]
            if rows[one.trial.channel] and (one.trial.portrait or one.trial.curves):
                rows[one.trial.channel][0]["portrait"] = _portrait(one, analyses, grown)
    return [_clean(row) for these in rows.values() for row in these]


def _make(trial: Trial, path: Path) -> _Made:
    setup = trial.setup()
    measured = (
        measurement.measure(setup, path)
        if trial.thrifty
        else measurement.Measured(execute(setup, path))
    )
    return _Made(trial, setup, measured, RunFolder.open(path))


def _reason(error: Exception, trial: Trial) -> str:
    text = str(error) if isinstance(error, SecurePFError) else f"{type(error).__name__}: {error}"
    if trial.resumable and _of_the_machine(error):
        raise MachineError(text) from error
    return text


def _of_the_machine(error: BaseException | None) -> bool:
    if error is None or (isinstance(error, TimeoutError) and not error.errno):  # a link's own
        return False
    return isinstance(error, _OF_THE_MACHINE) or _of_the_machine(error.__cause__)


def _clean(row: Row) -> Row:
    return {key: finite(cell) if isinstance(cell, float) else cell for key, cell in row.items()}


def _of_run(measured: measurement.Measured) -> Row:
    run = measured.run
    row = {key: getattr(run, key) for key in (*_OF_RUN, "mode", "insecure")}
    row |= {key: getattr(run.solution, key) for key in ("converged", "failure", "iterations")}
    row |= {key: run.operations[key] for key in ("encryptions", "decryptions")}
    if (kept := run.history) is not None:
        some = np.unique(np.linspace(0, len(kept.iterations) - 1, _POINTS).astype(int))
        largest = map(finite, np.fmax.reduce(kept.residual, axis=1)[some])
        row["convergence"] = list(zip(kept.iterations[some].tolist(), largest, strict=True))
    return row | {"estimated": ",".join(measured.estimated) or None}


@remembering()
def _analysed(made: Sequence[_Made], grown: dict[Leakage, Growth]) -> _Analyses:
    """The curves that portraits need go into `grown`."""

    def program(one: _Made) -> bool:
        """A channel that sums may change a setting, and so what is sent."""
        protocol = one.setup.protocol
        summed = getattr(one.setup.settings, protocol.setting_names.summed, False)
        return bool(summed) and not Compiled.of(protocol)

    found: _Analyses = {}
    wanted = sorted((one for one in made if one.trial.leakage), key=program)
    for _, group in groupby(wanted, program):
        these = sorted(group, key=lambda one: one.setup.channel.sums)
        for knows in these[0].trial.knows:
            found |= _analysed_together(these, knows, grown)
    return found


def _analysed_together(
    made: Sequence[_Made], knows: str | None, grown: dict[Leakage, Growth]
) -> _Analyses:
    sights = {
        (one.trial.channel, knows, who): (*_sight(one, who), one.folder.manifest.precision)
        for one in made
        for candidates in coalitions(one.setup, one.trial.adversaries).values()
        for who in candidates
    }
    firsts: dict[object, tuple[str, str | None, str]] = {}
    asked = [key for key, sight in sights.items() if firsts.setdefault(sight, key) == key]
    setup, run = made[0].setup, made[0].measured.run
    # Noise or coarse rounding changes when a run stops, so then its replays cannot tell.
    extent = Extent(run.rounds, stops=False) if setup.distorted else Extent()
    try:
        manifests = {one.trial.channel: manifest_of(one.setup) for one in made}
        subjects = [(manifests[c], Threat.parse(manifests[c], who, knows)) for c, _, who in asked]
        point = np.nan_to_num(setup.truth.used)
        gaps = [] if Compiled.of(setup.protocol) else check_every_log(made[0].folder, point)
        order = {key: i for i, key in enumerate(asked)}
        place = {key: order[firsts[sight]] for key, sight in sights.items()}
        drawn = [place[key] for key in _portrayed(made[0]) if key in place]
        found = list(analyse(subjects, point, extent, gaps=gaps, curves=(curves := Curves(drawn))))
        grown |= {found[i]: one for i, one in details.growths(curves, found, drawn).items()}
        return {key: found[i] for key, i in place.items()}
    except Exception as error:
        return dict.fromkeys(sights, _reason(error, made[0].trial))


def _sight(made: _Made, members: str) -> tuple[str, str | None]:
    """A channel without a party of its own only rounds what an insider sees."""
    matters = EAVESDROPPER in split(members) or made.setup.channel.helpers
    return members, made.trial.channel if matters else None


def _portrayed(made: _Made) -> list[tuple[str, str | None, str]]:
    """The analyses that a trial's portrait shows, in order of priority."""
    trial = made.trial
    roles = coalitions(made.setup, trial.adversaries) if trial.portrait or trial.curves else {}
    return [(trial.channel, trial.knows[0], who) for who in details.by_priority(roles.values())]


def _portrait(made: _Made, analyses: _Analyses, grown: dict[Leakage, Growth]) -> Any:
    found = [one for key in _portrayed(made) if isinstance(one := analyses.get(key), Leakage)]
    return plain(details.portrait(made.setup, made.folder, found, grown))


def _studied(made: _Made, analyses: _Analyses, attacks: dict[Any, Row]) -> Iterator[Row]:
    trial = made.trial
    for name, candidates in coalitions(made.setup, trial.adversaries).items():
        for knows in trial.knows:
            found = {who: analyses.get((trial.channel, knows, who)) for who in candidates}
            figures = {one: who for who, one in found.items() if isinstance(one, Leakage)}
            members = figures[worst(list(figures))] if figures else candidates[0]
            if (key := (*_sight(made, members), knows)) not in attacks:
                attacks[key] = _attacked(made, members, knows)
            row = {"adversary": members if name.startswith(WORST) and not figures else name}
            one = found[members]
            if isinstance(one, Leakage):
                one = replace(one, **gravest(list(figures)))
            yield _with_leakage(row | attacks[key], one)


def _with_leakage(row: Row, found: Leakage | str | None) -> Row:
    notes = list(row.get("notes", ()))
    if isinstance(found, Leakage):
        row |= {key: getattr(found, key) for key in _OF_LEAKAGE}
        row["witness_kinds"] = ",".join(sorted({kind for _, kind in found.witnesses})) or None
        notes += [f"leakage: {note}" for note in found.notes]
    elif found:
        row |= {"verdict": "unknown", "reason": f"the analysis failed: {found}"}
        notes.append(f"leakage: {found}")
    return row | {"notes": "; ".join(notes) or None}


def _attacked(made: _Made, members: str, knows: str | None) -> Row:
    trial, folder = made.trial, made.folder

    def attack(rounds: int | None = None) -> Finding:
        view = view_of(folder, Threat.parse(folder.manifest, members, knows), trial.effort, rounds)
        return finding(folder, view, trial.attack, trial.generic)

    try:
        found = attack()
        row = _of_finding(found, made.measured.limit)
        if trial.curves:
            row["timeline"] = list(_timeline(made.measured.run, found, attack))
    except Exception as error:
        return {
            "coalition": members,
            "knows": knows,
            "failure": f"the attack failed: {_reason(error, trial)}",
        }
    return row


def _of_finding(found: Finding, limit: str | None) -> Row:
    row = {key: getattr(found, key) for key in ("threat", "attack", "resolution")}
    row |= {"coalition": found.adversary, "knows": ",".join(found.knows) or "none"}
    row["notes"] = limits = [*found.limits, *filter(None, [limit])]
    if score := found.score:
        row |= {key: getattr(score, key) for key in _OF_SCORE}
        row |= {key: len(getattr(score, key)) for key in ("exposed", "recovered", "floor_exposed")}
        row["attack_limited"] = bool(limits) and len(score.exposed) < score.targets
        row |= {
            "exposed_buses": list(score.exposed),
            "own_buses": list(score.own),
            "buses": score.to_dict()["buses"],
        }
    return row


def _timeline(
    run: Run, whole: Finding, attack: Callable[[int], Finding]
) -> Iterator[tuple[int, float | None]]:
    """The error ratio of an adversary who stops watching at each of a few rounds."""
    moments = np.geomspace(1, max(run.rounds, 1), _MOMENTS).round().astype(int)
    for rounds in np.unique(moments).tolist():
        found = attack(rounds) if rounds < run.rounds else whole
        yield rounds, finite(found.score.error_ratio) if found.score else None
