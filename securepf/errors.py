"""The errors that securepf raises on purpose. Anything else is a bug."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from importlib import import_module
from types import ModuleType

_MOST_CHOICES_LISTED = 16


class SecurePFError(Exception):
    """Base of every error below."""


class InputError(SecurePFError):
    """A file, name or setting cannot be used. The command line exits 2."""


class RunError(SecurePFError):
    """A run broke down: a deadlock, a party's exception or a refused message. Exit 1."""


class DeadlockError(RunError):
    """Every party that has not ended waits for a message."""


class HaltError(RunError):
    """A plug-in tried to end the program, or had to be stopped. No replay goes on after it."""


class LimitError(HaltError):
    """A plug-in passed a limit on its time, its messages or its bytes."""


class SlowRunError(LimitError):
    """The time for a whole run was up, though no party was stuck."""


class DivergenceError(SecurePFError):
    """Raised by a party that sees its iterates run away. The run ends as not converged."""

    def __init__(self, reason: str, iteration: int = 0) -> None:
        super().__init__(reason)
        self.iteration = iteration


class LogError(SecurePFError):
    """A run folder is not what its parties signed. Exit 1."""


def unknown(what: str, name: str, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one."""
    choices = list(choices)
    text = f"unknown {what} {name!r}."
    if nearest := get_close_matches(name.lower(), choices, n=1, cutoff=0.5):
        text += f" Did you mean {nearest[0]!r}?"
    if choices:
        more = ", ..." if len(choices) > _MOST_CHOICES_LISTED else "."
        text += f" Choose from: {', '.join(choices[:_MOST_CHOICES_LISTED])}{more}"
    return InputError(text)


def need(module: str, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs {module}: pip install 'securepf[{extra}]'") from error


@contextmanager
def within(place: str) -> Iterator[None]:
    """Say where in the input an InputError arose."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error
