"""Results to flat rows and back.

Rows are what experiments store, and what JSON, CSV, `Comparison.rows` and `Experiment.rows`
publish. Their keys are released, and do not change.
"""

from collections.abc import Mapping
from typing import Any, TypeVar

import msgspec
from msgspec import Struct, structs

from securepf.arrays import finite
from securepf.parties.codec import plain
from securepf.studies.adversaries import Adversary
from securepf.studies.details import RunDetails
from securepf.studies.results import (
    AXES,
    AttackResult,
    LeakageResult,
    NameList,
    NoiseResult,
    Result,
    RunResult,
    SeriesResult,
    Setting,
)

Row = dict[str, Any]
Part = TypeVar("Part", bound=Struct)

# Lists that fit in no table. A row has these keys only where they have a value.
_OPTIONAL = ("convergence", "exposed_buses", "own_buses", "buses", "timeline")
_DETAILS = "portrait"  # the stored key of `Result.details`
_NAME_LISTS = {
    field.name
    for part in (RunResult, AttackResult, LeakageResult)
    for field in structs.fields(part)
    if field.type == NameList
}


def _keys() -> tuple[str, ...]:
    first = ["protocol", "channel", "mode", "insecure", "draw", "converged", "failure"]
    last = ["estimated", "notes", *NoiseResult.__struct_fields__, *SeriesResult.__struct_fields__]
    fields = [
        *RunResult.__struct_fields__,
        "adversary",
        *AttackResult.__struct_fields__,
        *LeakageResult.__struct_fields__,
    ]
    middle = [key for key in fields if key not in (*first, *last, *_OPTIONAL)]
    return (*first, *middle, *last)


# The keys that say most of a row, after those that name its setting.
BRIEF = ("adversary", "recovery", "floor_recovery", "lower_bound", "verdict", "rounds", "bytes")
KEYS = _keys()  # those that every row has, in their published order


def to_row(result: Result) -> Row:
    """All of a result, but for the labels that only an experiment has."""
    values = plain(result.run) | plain(result.attack) | plain(result.leakage)
    values |= plain(result.noise) | plain(result.series)
    for key in _NAME_LISTS:
        values[key] = ",".join(values[key]) or None
    values |= {
        "protocol": result.setting.protocol,
        "channel": result.setting.channel,
        "draw": result.draw,
        "adversary": result.adversary.label if result.adversary else None,
        "failure": result.failure,
        "notes": result.notes,
    }
    row = {key: values[key] for key in KEYS}
    row |= {key: values[key] for key in _OPTIONAL if values[key] is not None}
    if result.details:
        row[_DETAILS] = plain(result.details)
    return row


def comparison_row(result: Result) -> Row:
    """One of `Comparison.rows`."""
    published = {*KEYS, "exposed_buses", "own_buses"}
    return {key: value for key, value in to_row(result).items() if key in published}


def experiment_row(result: Result) -> Row:
    """One of `Experiment.rows`."""
    row = to_row(result)
    return result.setting.labels | {key: row[key] for key in KEYS}


def from_row(row: Mapping[str, Any]) -> Result:
    """A key that the row lacks, such as one that is newer than it, gets its default."""
    values = {key: value for key, value in row.items() if value is not None}
    for key in _NAME_LISTS & values.keys():
        values[key] = msgspec.convert(values[key], str).split(",")
    adversary = msgspec.convert(row.get("adversary"), str | None)
    return Result(
        setting=setting_of(row),
        draw=row.get("draw"),
        adversary=Adversary.parse(adversary) if adversary else None,
        run=msgspec.convert(values, RunResult, strict=False),
        attack=msgspec.convert(values, AttackResult, strict=False),
        leakage=msgspec.convert(values, LeakageResult, strict=False),
        noise=msgspec.convert(values, NoiseResult, strict=False),
        series=msgspec.convert(values, SeriesResult, strict=False),
        failure=row.get("failure"),
        notes=row.get("notes"),
        details=msgspec.convert(row.get(_DETAILS), RunDetails | None),
    )


def setting_of(row: Mapping[str, Any]) -> Setting:
    """Rows hold only the labels, which `experiment_file.py` writes. This reads the facts back."""
    labels = {axis: row.get(axis) or "" for axis in AXES}
    count = labels["areas"].removesuffix(" areas")
    return Setting(
        **labels,
        protocol_name=labels["protocol"].partition(" ")[0],
        channel_name=labels["channel"].partition(" ")[0],
        area_count=int(count) if count.isdecimal() else None,
    )


def filled(part: type[Part], values: Mapping[str, Any]) -> Part:
    """A part of a result, from those of `values` that it has a field for."""
    wanted = plain({key: values[key] for key in part.__struct_fields__ if key in values})
    for key, value in wanted.items():
        if isinstance(value, float):
            wanted[key] = finite(value)
    return msgspec.convert(wanted, part, strict=False)
