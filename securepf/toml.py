"""Users' TOML files, checked whole against a record type."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Literal, TypeVar

import msgspec
from msgspec import inspect

from securepf.errors import InputError, unknown
from securepf.text import read_text

T = TypeVar("T")


class Table(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """Base of a table in a user's file. A ValueError from `__post_init__` is reported in place."""


class Document(Table, frozen=True, kw_only=True):
    format: Literal[1] = 1


def read_toml(path: Path, kind: type[T]) -> T:
    try:
        return convert(
            tomllib.loads(read_text(path).replace("\r\n", "\n").replace("\r", "\n")), kind
        )
    except tomllib.TOMLDecodeError as error:
        hint = (
            "; write a path with / or in 'single quotes'"
            if "\\" in str(error) or "hex" in str(error)
            else ""
        )
        raise InputError(f"{path} is not valid TOML: {error}{hint}") from error
    except RecursionError:
        raise InputError(f"{path} is nested too deeply") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def convert(data: Any, kind: type[T]) -> T:
    """Keys may be in any letter case. An error names the key, and counts tables from 1."""
    keys = sorted(set(_keys(inspect.type_info(kind))))
    try:
        return msgspec.convert(_lowered(data), kind)
    except msgspec.ValidationError as error:
        cause, _, place = str(error).partition(" - at `$")
        place = re.sub(r"\[(\d+)\]", lambda m: f" {int(m[1]) + 1}", place.strip(".`"))
        if stray := re.search(r"unknown field `(.*)`", cause):
            cause = str(unknown("key", stray[1], [key for key in keys if key != stray[1]]))
        cause = cause.replace("Object missing required field", "missing key")
        raise InputError(f"{place.replace('.', ', ')}: {cause}" if place else cause) from error


def _lowered(data: Any) -> Any:
    if isinstance(data, list | tuple):
        return [_lowered(item) for item in data]
    if isinstance(data, float) and data - data != 0:
        raise InputError(f"{data} is not a usable number")
    if not isinstance(data, dict):
        return data
    lowered = {key.lower(): _lowered(value) for key, value in data.items()}
    if twice := [key for key in data if key != key.lower() and len(lowered) < len(data)]:
        raise InputError(f"the key {twice[0]!r} is given twice, in different letter case")
    return lowered


def _keys(described: Any) -> Iterator[str]:
    for field in getattr(described, "fields", ()):
        yield field.encode_name
        yield from _keys(field.type)
    for inner in (*getattr(described, "types", ()), getattr(described, "item_type", None)):
        if inner is not None:
            yield from _keys(inner)
