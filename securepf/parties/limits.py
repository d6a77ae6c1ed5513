"""How long a plug-in may take, and how much it may send, as in `docs/reference/limits.md`."""

import os
from collections.abc import Mapping
from math import inf, nan

from msgspec import structs

from securepf.errors import InputError
from securepf.parties.codec import Record

SECONDS_VARIABLE = "SECUREPF_MAX_SECONDS"
MESSAGES_VARIABLE = "SECUREPF_MAX_MESSAGES"
BYTES_VARIABLE = "SECUREPF_MAX_BYTES"
_VARIABLES = {"seconds": SECONDS_VARIABLE, "messages": MESSAGES_VARIABLE, "bytes": BYTES_VARIABLE}

_SECONDS = 30
_SECONDS_PER_BUS = 0.01
_MESSAGES = 100_000
_MESSAGES_PER_BUS = 100
_BYTES = 100_000_000
_BYTES_PER_BUS = 100_000
_MARGIN = 20  # over a protocol's own forecasts, which are rough and may be for a faster computer
_MESSAGE_BYTES = 200  # what a forecast message is taken to hold, and below, how it grows
_MESSAGE_BYTES_PER_BUS = 20
_ITERATIONS = 1000  # that the limits of one turn are enough for


class Limits(Record, frozen=True):
    """Of one turn: a party's work from one wait to the next, or one call such as that of `plan`.

    In a whole run, a party may send `stretch` times the messages for each of its peers, and all
    parties together `stretch` times the bytes.
    """

    seconds: float = _SECONDS
    messages: float = _MESSAGES
    bytes: float = _BYTES
    stretch: float = 1

    @classmethod
    def of(
        cls, buses: int, seconds: float = 0, messages: float = 0, iterations: int = 0
    ) -> "Limits":
        """For a run that is forecast to take so much, and that ends after so many iterations."""
        size = _MESSAGE_BYTES + _MESSAGE_BYTES_PER_BUS * buses
        return cls(
            seconds=_SECONDS + _SECONDS_PER_BUS * buses + _MARGIN * seconds,
            messages=_MESSAGES + _MESSAGES_PER_BUS * buses + _MARGIN * messages,
            bytes=_BYTES + _BYTES_PER_BUS * buses + _MARGIN * messages * size,
            stretch=max(1, iterations / _ITERATIONS),
        )

    def as_set(self) -> "Limits":
        """With those that the user has set in place of the defaults."""
        given = users_limits()
        if not given:
            return self
        chosen = {
            field: _number(name, given) for field, name in _VARIABLES.items() if name in given
        }
        return structs.replace(self, **chosen)


NO_LIMITS = Limits(inf, inf, inf)


def users_limits() -> dict[str, str]:
    """They are environment variables, so that they hold for every command and in every worker."""
    return {name: text for name in _VARIABLES.values() if (text := os.environ.get(name))}


def _number(name: str, given: Mapping[str, str]) -> float:
    try:
        value = float(given[name])
    except ValueError:
        value = nan
    if not value > 0:
        raise InputError(f"{name} must be a number above 0, or inf; not {given[name]!r}")
    return value
