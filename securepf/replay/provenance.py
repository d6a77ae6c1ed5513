"""Finding a stored run's protocol again. Code is never loaded because a run folder names it."""

import shlex
from pathlib import Path
from warnings import warn

from securepf import registry
from securepf.audit.manifest import Scenario, Source
from securepf.errors import InputError
from securepf.parties.mistakes import shortest
from securepf.parties.party import Protocol

_DIGITS_SHOWN = 12


def protocol_of(scenario: Scenario) -> Protocol:
    name = scenario.protocol
    recorded = scenario.plugin
    if name not in registry.available(Protocol):
        advice = f": {_advice(recorded)}" if recorded else ""
        raise InputError(f"the run's protocol {name!r} needs its --plugin{advice}")
    protocol = registry.find(Protocol, name)
    if recorded and (loaded := registry.source_of(protocol)) and loaded[1] != recorded.sha256:
        warn(
            f"{shortest(Path(loaded[0]))} has changed since this run was made; "
            "if the protocol has changed too, make the run again",
            stacklevel=1,
        )
    return protocol


def _advice(source: Source) -> str:
    """The folder may be a stranger's, so what it says is made safe to print and to paste."""
    path, digest = (
        shlex.quote("".join(c if c.isprintable() else "?" for c in text))
        for text in (str(shortest(Path(source.path))), source.sha256[:_DIGITS_SHOWN])
    )
    return f"pass --plugin {path} if you trust that file (its SHA-256 started with {digest})"
