"""Trying every property on many grids, and shrinking the first grid on which each fails."""

import random
import shlex
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import count
from pathlib import Path
from typing import NamedTuple

from securepf import registry
from securepf.errors import InputError, LimitError
from securepf.files.cases import Case, load_case
from securepf.files.writer import to_tables, write_case
from securepf.grid.features import FEATURES, features, in_words
from securepf.grid.model import Grid
from securepf.parties.mistakes import shortest
from securepf.parties.party import Accepts
from securepf.runs.options import check_grid
from securepf.runs.progress import Progress, bar
from securepf.solvers.optimal import POWER_FLOW
from securepf.studies.check.epsilon import epsilon, neighbours_against_claim
from securepf.studies.check.generator import Family, generate
from securepf.studies.check.pricing import priced
from securepf.studies.check.properties import PROPERTIES, Property, PropertyResult, Report
from securepf.studies.check.shrinker import shrink
from securepf.studies.check.sketch import Sketch
from securepf.studies.check.subject import (
    TIME_LIMIT,
    FaultError,
    Instance,
    NotApplicableError,
    NotConvergedError,
    Subject,
    Verdict,
)
from securepf.studies.check.verdicts import at_floor, privacy, twins_against_claim, worst_of

# Unless a number of grids is asked for: as many as the time allows, between these.
_FEWEST = 6
_MOST = 100
_SECONDS = 50
_SMALL = 5  # buses
_LARGE = 8
_REFUSALS_PER_GRID = 20
_CLAIM_GRIDS = 3  # on which a claim of privacy is analysed
_PRIVACY = Property("privacy", "each role that it claims stays at its floor", privacy)
_EPSILON = Property("epsilon", "no adversary gets more than the epsilon that it claims", epsilon)


class Example(NamedTuple):
    grid: Grid
    sketch: Sketch | None  # None for one that is not to be shrunk, such as the user's own case


@dataclass
class _Tally:
    """How one property has fared so far."""

    property: Property
    grids: int = 0
    fault: tuple[Example, str] | None = None
    unconverged: list[tuple[Example, str]] = field(default_factory=list)

    def judge(self, instance: Instance, example: Example) -> None:
        try:
            self.property.test(instance)
        except NotApplicableError as error:
            instance.notes += error.args
            return
        except FaultError as error:
            if isinstance(error.__cause__, LimitError):  # each step of shrinking would take as long
                example = example._replace(sketch=None)
            self.fault = example, str(error)
        except NotConvergedError as error:
            self.unconverged.append((example, str(error)))
        self.grids += 1


def checked(
    subject: Subject,
    examples: int | None,
    case: Case | None,
    verdicts: bool,
    folder: Callable[[], Path],
    progress: Progress,
) -> Report:
    """`folder` is asked for a place to keep counterexamples, once there is one."""
    if examples is not None and (case is not None or examples < 1):
        raise InputError("examples must be at least 1, and cannot go with a case")
    checker = _Checker(subject, verdicts, folder, progress)
    if case is None:
        checker.try_generated(examples)
    else:
        checker.try_case(case)
    return checker.report()


class _Checker:
    def __init__(
        self, subject: Subject, verdicts: bool, folder: Callable[[], Path], progress: Progress
    ) -> None:
        protocol = subject.protocol
        self._subject = subject
        self._folder = cache(folder)
        self._progress = progress
        self._family = _family(protocol.accepts)
        self._tallies = [_Tally(one) for one in PROPERTIES]
        self._privacy = _Tally(_PRIVACY)
        self._claims = verdicts and bool(at_floor(protocol.claims))
        self._epsilon = (
            _Tally(_EPSILON) if verdicts and protocol.claims.epsilon is not None else None
        )
        self._analyses = _CLAIM_GRIDS if self._claims else int(verdicts)
        self._verdicts: list[Verdict] = []
        self._notes: list[str] = []
        self._refusals = Counter[str]()
        self._grids = 0

    def try_case(self, case: Case) -> None:
        grid = load_case(case)
        check_grid(self._subject.protocol, grid)
        to_tables(grid)  # to refuse what could not be saved
        self._try(Instance(self._subject, grid), Example(grid, None))

    def try_generated(self, wanted: int | None) -> None:
        started = time.monotonic()
        show = bar(self._progress, "checking")
        for sketch in _sketches(self._family, self._subject.seed):
            instance = Instance(self._subject, self._grid_of(sketch))
            if instance.refusal and self._refusals.total() < _REFUSALS_PER_GRID * (self._grids + 2):
                self._refusals[instance.refusal] += 1
                continue
            self._try(instance, Example(instance.grid, sketch))
            spent = min((time.monotonic() - started) / _SECONDS, self._grids / _FEWEST)
            share = self._grids / wanted if wanted else max(self._grids / _MOST, spent)
            show(min(share, 1))
            if share >= 1 or instance.timed_out or instance.refusal:
                return

    def _grid_of(self, sketch: Sketch) -> Grid:
        grid = sketch.grid()
        return grid if self._subject.protocol.problem == POWER_FLOW else priced(grid)

    def _try(self, instance: Instance, example: Example) -> None:
        self._grids += 1
        for tally in self._tallies:
            if not tally.fault:
                tally.judge(instance, example)
        if self._privacy.grids < self._analyses and not self._privacy.fault:
            self._progress("analysing what each role learns: replaying")
            self._privacy.judge(instance, example)
            self._verdicts += instance.verdicts
        if self._epsilon and self._epsilon.grids < _CLAIM_GRIDS and not self._epsilon.fault:
            self._progress("estimating epsilon: replaying")
            self._epsilon.judge(instance, example)
        self._notes += instance.notes

    def report(self) -> Report:
        protocol = self._subject.protocol
        tallies = [*self._tallies, self._privacy] if self._claims else self._tallies
        if self._epsilon:
            tallies = [*tallies, self._epsilon]
        refused = [f"{n} grids that it refused: {why}" for why, n in self._refusals.most_common(3)]
        obstacle = self._privacy.fault or next(iter(self._privacy.unconverged), None)
        if obstacle and not self._claims:
            _, reason = obstacle
            self._notes.append(f"there are no verdicts, because {reason}")
        if self._subject.settings_over("plain").get("mode") == "modelled":
            self._notes.append("Paillier was modelled; --set mode=real encrypts")
        return Report(
            protocol=protocol.name,
            seed=self._subject.seed,
            grids=self._grids,
            properties=tuple(map(self._result, tallies)),
            not_tried=(*_not_tried(protocol.accepts, self._family), *refused),
            verdicts=tuple(worst_of(self._verdicts)),
            channel=protocol.claims.channel,
            analysed=self._privacy.grids - len(self._privacy.unconverged),
            notes=tuple(dict.fromkeys(self._notes)),
        )

    def _result(self, tally: _Tally) -> PropertyResult:
        name, summary, _ = tally.property
        unconverged = len(tally.unconverged)
        result = PropertyResult(
            name=name, summary=summary, grids=tally.grids, unconverged=unconverged
        )
        if tally.fault:
            grid, reason = self._shrunk(tally.property, FaultError, *tally.fault)
        elif 2 * unconverged > tally.grids:
            grid, reason = self._shrunk(tally.property, NotConvergedError, *tally.unconverged[0])
            share = f"{unconverged} of {tally.grids} grids"
            reason = f"it did not converge on {share}; on this, {reason}"
        else:
            return result
        path = self._folder() / f"{name.replace('-', '_')}.m"  # a name that MATLAB can call
        command = self._command(path)
        if tally.property is _PRIVACY:
            proof = twins_against_claim(Instance(self._subject, grid), self._folder() / "twins")
            if proof and proof.cases:
                reason += f"; two grids that it must not tell apart differ first in {proof.message}"
                result = replace(result, twins=proof.cases)
        if tally.property is _EPSILON:
            cases = neighbours_against_claim(
                Instance(self._subject, grid), self._folder() / "grids"
            )
            result = replace(result, twins=cases)
        write_case(grid, path, f"{name} failed: {reason}\n{command}")
        return replace(
            result, reason=reason, counterexample=path, grid=_described(grid), command=command
        )

    def _shrunk(
        self, what: Property, kind: type[Exception], example: Example, reason: str
    ) -> tuple[Grid, str]:
        if example.sketch is None:
            return example.grid, reason
        # That the fault is not chance has been shown, so it need not be shown at each step.
        quick = replace(self._subject, repeats=2)
        fault_of = partial(self._fault_of, quick, what, kind)
        sketch, reason = shrink(example.sketch, reason, self._family, fault_of)
        return self._grid_of(sketch), reason

    def _fault_of(
        self, subject: Subject, what: Property, kind: type[Exception], sketch: Sketch
    ) -> str | None:
        self._progress(f"shrinking the grid on which {what.name} failed: {len(sketch.buses)} buses")
        instance = Instance(subject, self._grid_of(sketch))
        with suppress(FaultError, NotConvergedError, NotApplicableError):
            try:
                if not instance.refusal:
                    what.test(instance)
            except kind as error:
                return str(error)
        return None

    def _command(self, case: Path) -> str:
        subject = self._subject
        words = ["securepf", "check", subject.protocol.name]
        if file := registry.file_of(subject.protocol):
            words += ["--plugin", str(shortest(file))]
        words += ["--case", str(case), "--seed", str(subject.seed)]
        for key, value in subject.settings.items():
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else value
            words += ["--set", f"{key}={text}"]
        if subject.time_limit != TIME_LIMIT:
            words += ["--time-limit", f"{subject.time_limit:g}"]
        return shlex.join(words)


def _family(accepts: Accepts) -> Family:
    wanted = {name: None if getattr(accepts, name) else False for name in FEATURES}
    fewest = max(2, accepts.least_areas)
    areas = (fewest, fewest + 1) if accepts.areas else (1, 1)
    least = max(3, accepts.least_buses, areas[0])
    return Family(least, max(_LARGE, least + 2), wanted | {"unordered": None}, areas)


def _sketches(family: Family, seed: int) -> Iterator[Sketch]:
    """The first grid is small and has every feature, so most faults show at once. From the second
    on, small grids take turns with those of any size."""
    choose = random.Random(seed).choice  # noqa: S311
    small = max(_SMALL, family.least)
    everything = {name: name in family.allowed - {"islands"} for name in family.wanted}
    yield generate(choose, replace(family, least=small, most=small, wanted=everything))
    for k in count():
        yield generate(choose, replace(family, most=small) if k % 2 else family)


def _not_tried(accepts: Accepts, family: Family) -> Iterator[str]:
    for name in FEATURES:
        if name not in family.allowed:
            undeclared = getattr(accepts, name) is None
            yield in_words(name) + (" (not declared)" if undeclared else " (not supported)")


def _described(grid: Grid) -> str:
    network = grid.network
    unusual = {
        "bus numbers other than 1 to n": network.buses.tolist() != [*range(1, len(network) + 1)],
        "a slack that is not the first bus": network.ref[0] != 0,
        "a slack angle other than 0": network.va.any(),
        "a set point other than 1": (network.vm != 1).any(),
        f"a base of {network.base_mva:g} MVA": network.base_mva != 100,
    }
    found = [*map(in_words, features(network)), *(text for text, has in unusual.items() if has)]
    return f"{len(network)} buses" + (f", with {', '.join(found)}" if found else "")
