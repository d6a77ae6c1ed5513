"""Sparing the replays of an analysis the work that is the same in all of them.

Nothing is remembered outside an analysis, so a real run or a solve takes the time that it reports.
"""

from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np
from msgspec import Struct, structs

P = ParamSpec("P")
T = TypeVar("T")
Memory = dict[object, dict[Hashable, Any]]  # by function, then by its arguments

_MOST = 256  # results of one function
_PLAIN = (str, bytes, int, float, complex, np.generic, type(None))

_memory: ContextVar[Memory | None] = ContextVar("memory", default=None)
_random_draws: ContextVar[int] = ContextVar("random_draws", default=0)


def remembered(function: Callable[P, T]) -> Callable[P, T]:
    """Within an analysis, call `function` only once for arguments that are equal to the last bit.

    Its result must depend on nothing else, and no caller may change it.
    """

    @wraps(function)
    def called(*arguments: P.args, **keywords: P.kwargs) -> T:
        if (memory := _memory.get()) is None:
            return function(*arguments, **keywords)
        results, key = memory.setdefault(function, {}), _contents((*arguments, keywords))
        if key in results:
            found: T = results[key]
            return found
        before = _random_draws.get()
        found = function(*arguments, **keywords)
        if _random_draws.get() == before:
            if len(results) == _MOST:
                del results[next(iter(results))]
            results[key] = found
        return found

    return called


def note_random_draw() -> None:
    """Keeps every function that is running from being remembered, as it would not repeat."""
    _random_draws.set(_random_draws.get() + 1)


@contextmanager
def remembering(memory: Memory | None = None) -> Iterator[None]:
    """An analysis. One that is part of another shares that one's memory."""
    outer = _memory.get()
    token = _memory.set(next(one for one in (outer, memory, {}) if one is not None))
    try:
        yield
    finally:
        _memory.reset(token)


def _contents(value: Any) -> Hashable:
    if isinstance(value, np.ndarray) and value.dtype != object:
        return value.dtype, value.shape, value.tobytes()
    if isinstance(value, _PLAIN):
        return repr(value)  # which tells 1 from 1.0, and 0.0 from -0.0
    if isinstance(value, Struct):
        return type(value), *map(_contents, structs.astuple(value))
    if isinstance(value, (tuple, list)):
        return type(value), *map(_contents, value)
    if isinstance(value, dict):
        return dict, *map(_contents, value.items())
    kind = type(value).__name__
    raise TypeError(f"a remembered function takes records, arrays, numbers and text, not a {kind}")
