"""How a protocol hands its equations to the compiled engine, which imports no protocol."""

from collections.abc import Callable, Coroutine
from typing import Any, Literal, NamedTuple

from ._bus import PHASOR, Bus, Form, Update

Change = tuple[float, float]  # of a bus's angle and magnitude
Schedule = Literal["latest", "synchronous", "stepped"]


class Kernel(NamedTuple):
    """An iteration in which a bus's next voltage follows from its inflow alone."""

    update: Update
    in_turn: bool  # otherwise all buses move at once
    calls: tuple[Callable[..., Any], ...] = ()  # what `update` calls, other than from `_bus`


class ForesightKernel(NamedTuple):
    """An iteration in which a bus also allows for its neighbours' next steps, as in `pa`."""

    schedule: Schedule
    update: Update  # the step that a bus takes alone
    linearise: Callable[[complex, complex, complex, complex], tuple[complex, complex, complex]]
    step: Callable[[int, complex, complex, complex], Change]
    moved: Callable[[complex, Change], complex]
    drift: Callable[[complex, Change], complex]
    foreseen: Callable[[complex, complex, complex], complex]


class Scheme(NamedTuple):
    """What the compiled engine needs of a protocol."""

    sweep: Callable[[Bus], Coroutine[Any, Any, None]]  # one iteration, as a party
    kernel: Kernel | ForesightKernel  # the equations of the same, to be run over arrays
    form: Form = PHASOR
