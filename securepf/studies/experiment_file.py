"""An experiment's TOML file, and the trials that it stands for."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping
from hashlib import sha256
from importlib.resources import files
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
import tomli_w
from msgspec import Meta, field, structs, to_builtins

from securepf import registry
from securepf.audit.threat import EAVESDROPPER, KNOWLEDGE, split
from securepf.channels import find_channel
from securepf.channels.defences import Defences
from securepf.errors import InputError, unknown, within
from securepf.files.areas import choose_areas
from securepf.files.cases import load_case
from securepf.files.profiles import load_profiles, source_of
from securepf.files.toml import Document, Table, convert
from securepf.grid.model import Grid
from securepf.parties.codec import pack
from securepf.parties.party import Protocol, Settings
from securepf.parties.settings import parse
from securepf.privacy.attacks.attack import Attack
from securepf.runs.draws import SPREAD
from securepf.runs.options import check_one_problem
from securepf.studies.adversaries import EACH_ROLE, coalitions
from securepf.studies.results import AXES
from securepf.studies.series.study import check_series, days_for
from securepf.studies.trials import Trial

_MOST_TRIALS = 1_000_000
_Some = Meta(min_length=1)
Values = dict[str, Any]  # a list stands for each of its values in turn


class Choice(Table, frozen=True):
    name: str
    settings: Values = field(default_factory=dict)


class Spec(Document, frozen=True):
    cases: Annotated[tuple[str, ...], _Some]
    protocols: Annotated[tuple[str | Choice, ...], _Some]
    title: str = ""
    channels: Annotated[tuple[str | Choice, ...], _Some] = ("plain",)
    defences: Annotated[tuple[Values, ...], _Some] = ({},)
    areas: tuple[int | str, ...] = ()
    adversaries: Annotated[tuple[str, ...], _Some] = (EACH_ROLE,)
    knows: tuple[str, ...] = ()
    draws: Annotated[int, Meta(ge=0, le=_MOST_TRIALS)] = 10
    seed: Annotated[int, Meta(ge=0, le=2**32)] = 0
    spread: float = SPREAD
    factors: int = 0
    profiles: str | None = None
    profile_unit: str | None = None
    profile_columns: str | None = None
    meters: str | None = None
    fill_gaps: bool = False
    problem: str | None = None
    secrets: Annotated[tuple[str, ...], _Some] | None = None
    probe: str | None = None
    engine: Literal["messages", "compiled"] = "messages"
    attack: str | None = None
    effort: Annotated[float, Meta(gt=0)] | None = None
    generic: bool = True
    leakage: bool = True
    epsilon: bool = False
    runs: int | None = None
    persistence: float | None = None
    labels: dict[str, Annotated[str, _Some]] = field(default_factory=dict)
    columns: tuple[str, ...] = ()


class _Variant(NamedTuple):
    label: str
    name: str
    values: Values


class Planned(NamedTuple):
    labels: dict[str, str]  # for each of AXES
    trial: Trial


class Plan(NamedTuple):
    planned: list[Planned]
    skipped: list[str]
    grids: dict[str, Grid]
    adversaries: set[str]  # the labels of those that some run has


def shipped() -> dict[str, Path]:
    return {
        path.stem: path for path in sorted(Path(str(files("securepf.experiments"))).glob("*.toml"))
    }


def locate(name: str) -> Path:
    path = Path(name)
    if path.is_file() or path.suffix or path.name != name:
        return path
    if name not in shipped():
        raise unknown("experiment", name, shipped())
    return shipped()[name]


def from_mapping(given: Mapping[str, object]) -> tuple[Spec, str]:
    """An experiment that is given as a dictionary, and the text of a file that says the same."""

    def simple(value: object) -> object:
        if isinstance(value, os.PathLike):
            return os.fspath(value)
        if isinstance(value, range | np.ndarray | np.generic):
            return np.asarray(value).tolist()
        raise InputError(f"a file could not hold a {type(value).__name__}; give its name or path")

    try:
        data = to_builtins({k: v for k, v in given.items() if v is not None}, enc_hook=simple)
        return convert(data, Spec), tomli_w.dumps(data)
    except TypeError as error:
        raise InputError(f"a file could not hold this: {error}") from error


def expand(spec: Spec, folder: Path) -> Plan:
    """Check the whole file. A mistake is an error; a pair that cannot go together is skipped."""
    with within("protocols"):
        protocols = list(
            _variants(spec.protocols, lambda name: registry.find(Protocol, name).settings)
        )
        check_one_problem([registry.find(Protocol, one.name) for one in protocols], spec.problem)
    with within("channels"):
        channels = list(_variants(spec.channels, lambda name: find_channel(name).settings))
    with within("defences"):
        defences = list(
            _variants([Choice("", values) for values in spec.defences], lambda name: Defences)
        )
    _check_threats(spec)
    if spec.runs is not None:
        with within("runs"):
            check_series(spec.runs, spec.persistence, spec.profiles is not None)
    elif spec.persistence is not None:
        raise InputError("persistence needs runs")
    with within("cases"):
        grids = {
            case: load_case(folder / case if (folder / case).is_file() else case)
            for case in spec.cases
        }
    if len(grids) * len(protocols) * len(channels) * len(defences) * spec.draws > _MOST_TRIALS:
        raise InputError(f"the experiment has over {_MOST_TRIALS:,} trials")

    plan = Plan([], [], grids, set())
    matched: set[str] = set()  # the adversaries that some run has
    names: dict[str, None] = {}  # of the parties of every run that can be made
    for (case, grid), protocol in product(grids.items(), protocols):
        for (areas, base), channel, defence in product(
            _bases(spec, folder, grid, protocol.name), channels, defences
        ):
            labels = dict(
                zip(AXES, (case, areas, protocol.label, channel.label, defence.label), strict=True)
            )
            trial = structs.replace(
                base,
                channel=channel.name,
                settings=protocol.values | channel.values | defence.values,
            )
            try:
                setup = structs.replace(trial, draw=0 if spec.draws else None).setup()
                here = {who for who in spec.adversaries if coalitions(setup, [who])}
                matched |= here
                plan.adversaries.update(who.label for who in coalitions(setup, spec.adversaries))
                names |= dict.fromkeys(party.name for party in setup.parties)
                if not here:
                    raise InputError("it has none of the adversaries")
            except InputError as error:
                plan.skipped.append(f"{', '.join(filter(None, labels.values()))}: {error}")
                continue
            # Every setting meets the same draws, so that differences between them are paired.
            draws = [spec.seed * _MOST_TRIALS + k for k in range(spec.draws)]
            plan.planned.extend(
                Planned(
                    labels,
                    structs.replace(
                        trial, draw=draw, curves=k == 0, epsilon=spec.epsilon and k == 0
                    ),
                )
                for k, draw in enumerate(draws or [None])
            )
    absent = set(spec.adversaries) - matched
    if absent and names:
        choices = [EAVESDROPPER, EACH_ROLE, *names]
        raise InputError(f"adversaries: {unknown('adversary', min(absent), choices)}")
    if not plan.planned:
        raise InputError(f"nothing can run. {plan.skipped[0]}")
    return plan


def _variants(
    choices: Iterable[str | Choice], kind_of: Callable[[str], type[Settings]]
) -> Iterator[_Variant]:
    """Each choice with each combination of its settings."""
    labels = set()
    for choice in (Choice(one) if isinstance(one, str) else one for one in choices):
        kind = kind_of(choice.name)
        lists = {k: v if isinstance(v, list) else [v] for k, v in choice.settings.items()}
        if [] in lists.values():
            raise InputError("a list of values is empty")
        for values in (
            dict(zip(lists, picked, strict=True)) for picked in product(*lists.values())
        ):
            parse(values, kind)
            shown = (f"{k}={shown_value(v)}" for k, v in values.items() if k != "insecure")
            label = " ".join(filter(None, [choice.name, *shown]))
            if label in labels:
                raise InputError(f"{label or 'no defence'} is listed twice")
            labels.add(label)
            yield _Variant(label, choice.name, values)


def shown_value(value: object) -> str:
    """Of a setting."""
    return f"{value:g}" if isinstance(value, float) else str(value)


def _check_threats(spec: Spec) -> None:
    with within("knows"):
        for item in (item for knows in spec.knows for item in split(knows)):
            if item not in ("none", *KNOWLEDGE):
                raise unknown("knowledge", item, ["none", *KNOWLEDGE])
            if item in ("nominal", "bounds", "history") and not spec.draws:
                raise InputError(f"{item} needs draws")
    if spec.attack is not None:
        with within("attack"):
            registry.find(Attack, spec.attack)


def _bases(spec: Spec, folder: Path, grid: Grid, protocol: str) -> Iterator[tuple[str, Trial]]:
    """A trial for each division into areas, with every file read into it."""
    with within("profiles"):
        reading = spec.profile_unit, spec.profile_columns, spec.meters, spec.fill_gaps
        source = source_of(spec.profiles, *reading, folder)
        days = {"days": days_for(spec.runs)} if spec.runs else {}
        profiles = load_profiles(source, grid, **days) if source else None
    trial = Trial(
        grid=grid,
        protocol=protocol,
        settings={},
        profiles=profiles,
        knows=spec.knows or (None,),
        generic=spec.generic,
        leakage=spec.leakage,
        runs=spec.runs,
        persistence=spec.persistence,
        spread=spec.spread,
        factors=spec.factors,
        secrets=spec.secrets,
        probe=spec.probe,
        engine=spec.engine,
        adversaries=spec.adversaries,
        attack=spec.attack,
        effort=spec.effort,
    )
    if not (spec.areas and registry.find(Protocol, protocol).accepts.areas):
        yield "", trial
        return
    for choice in spec.areas:
        with within("areas"):
            areas = choose_areas(grid, choice if isinstance(choice, int) else folder / choice)
        label = f"{choice} areas" if isinstance(choice, int) else choice
        yield label, structs.replace(trial, areas=dict(areas.of_bus))


def digest(value: object) -> str:
    return sha256(pack(value)).hexdigest()
