"""From `--set KEY=VALUE` to typed settings."""

import math
from collections.abc import Mapping
from typing import Any, get_origin

import msgspec

from securepf.errors import InputError, unknown
from securepf.parties.codec import plain
from securepf.parties.party import Mismatch, Settings


def parse(given: Mapping[str, object], *kinds: type[Settings]) -> list[Any]:
    """One settings record of each kind. Each key goes to the kinds that have it."""
    names = [name for kind in kinds for name in kind.__struct_fields__]
    for key in given:
        if key not in names:
            raise unknown("setting", key, names)
    return [
        kind(**{f.name: _convert(f, given[f.name]) for f in fields if f.name in given})
        for kind, fields in ((kind, msgspec.structs.fields(kind)) for kind in kinds)
    ]


def scaled_defaults(kind: type[Settings], scale: float) -> dict[str, float]:
    """The defaults of the settings that are tolerances on power, times `scale`."""
    return {f.name: f.default * scale for f in msgspec.structs.fields(kind) if f.type == Mismatch}


def _convert(field: msgspec.structs.FieldInfo, value: object) -> object:
    if isinstance(value, str) and get_origin(field.type) is tuple:
        value = [item.strip() for item in value.split(",") if item.strip()]
    described = msgspec.inspect.type_info(field.type)
    if isinstance(described, msgspec.inspect.LiteralType) and value not in described.values:
        raise unknown(field.name, str(value), map(str, described.values))
    try:
        converted = msgspec.convert(plain(value), field.type, strict=False)
    except (msgspec.ValidationError, TypeError, OverflowError) as error:
        raise InputError(f"setting {field.name}={value}: {error}") from error
    # run.json could not hold it, so the run could not be replayed.
    if isinstance(converted, float) and not math.isfinite(converted):
        raise InputError(f"setting {field.name}={value}: it must be a finite number")
    return converted
