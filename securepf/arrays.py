"""Array types. The codec reads the dtype from these annotations when it decodes a field."""

import math
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
T = TypeVar("T")

Bools = np.ndarray[Any, np.dtype[np.bool_]]
Ints = np.ndarray[Any, np.dtype[np.int64]]
Floats = np.ndarray[Any, np.dtype[np.float64]]
Complexes = np.ndarray[Any, np.dtype[np.complex128]]


def as_complex(real: Floats, imaginary: Floats) -> Complexes:
    return np.asarray(real + 1j * imaginary, dtype=np.complex128)


def stacked(s: Complexes) -> Floats:
    """All real parts, then all imaginary parts: all P, then all Q."""
    return np.concatenate([s.real, s.imag])


def locate(labels: Ints | Floats, wanted: Ints | Floats) -> Ints:
    """The position in `labels` of each wanted label, which must be there."""
    order = np.argsort(labels)
    return order[np.searchsorted(labels, wanted, sorter=order)]


def plain_numbers(function: Callable[P, T]) -> Callable[P, T]:
    """For the public functions: an argument that is one of numpy's numbers becomes Python's."""

    def plain(value: Any) -> Any:
        return value.item() if isinstance(value, np.generic) else value

    @wraps(function)
    def called(*arguments: Any, **keywords: Any) -> T:
        return function(*map(plain, arguments), **{k: plain(v) for k, v in keywords.items()})

    return called


def finite(value: float) -> float | None:
    """JSON has no NaN."""
    return float(value) if math.isfinite(value) else None


def records(columns: dict[str, Any]) -> list[dict[str, Any]]:
    """Arrays as the rows of a JSON table."""
    rows = zip(*(np.asarray(column).tolist() for column in columns.values()), strict=True)
    return [
        {k: finite(v) if isinstance(v, float) else v for k, v in zip(columns, row, strict=True)}
        for row in rows
    ]
