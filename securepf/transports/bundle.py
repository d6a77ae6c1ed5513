"""All that one party needs to run on its own, and nothing of any other's secrets."""

import inspect
import sys
from functools import partial
from typing import Any

from securepf import registry
from securepf.arrays import Floats
from securepf.errors import InputError
from securepf.parties.codec import Record, unpack
from securepf.parties.limits import Limits
from securepf.transports.simulator import Traffic

FORMAT = 2  # format 1 has no `secrets`
_MOVED = {"securepf.runtime.codec": "securepf.parties.codec"}  # as earlier bundles name it


class Reference(Record, frozen=True):
    """A function or class, by name. A bundle holds no code, and may name only what is in
    securepf and its plug-ins."""

    module: str
    name: str
    arguments: tuple["Reference | str | float | bool", ...] = ()
    keywords: dict[str, "Reference | str | float | bool"] | None = None


class Peer(Record, frozen=True):
    host: str
    port: int
    certificate: bytes
    channel_key: bytes
    local: bool


class Bundle(Record, frozen=True, kw_only=True):
    format: int = FORMAT
    name: str
    manifest_digest: bytes
    program: Reference
    input_type: Reference
    input: bytes
    events: list[tuple[int, bytes]]
    injections: list[list[float]]
    secrets: tuple[float, ...] = ()
    channel: str
    channel_settings: dict[str, Any]
    defences: dict[str, Any]
    history: int
    channel_key: bytes
    signing_key: bytes
    tls: bytes  # its key and certificate
    host: str
    port: int
    peers: dict[str, Peer]
    limits: Limits | None = None  # earlier bundles have none


class Outcome(Record, frozen=True, kw_only=True):
    format: int = FORMAT
    error: str | None
    diverged_at: int | None
    result_type: Reference | None
    result: bytes
    numbers: Floats | None = None  # in place of those two, if the result is no Record
    traffic: Traffic
    operations: dict[str, int]
    notes: list[tuple[int, int, float, float, float]]
    last_hash: bytes

    def value(self) -> Any:
        """What the party's program returned."""
        if self.numbers is not None:
            return self.numbers
        return self.result_type and unpack(self.result, resolve(self.result_type))


def refer(code: Any) -> Reference:
    if isinstance(code, partial):

        def part(value: Any) -> Any:
            return refer(value) if callable(value) else value

        inner = refer(code.func)
        keywords = {key: part(value) for key, value in code.keywords.items()}
        return Reference(inner.module, inner.name, tuple(map(part, code.args)), keywords)
    found: object = getattr(sys.modules.get(code.__module__), code.__qualname__, None)
    if found != code or code.__module__ == "__main__":
        raise InputError(
            f"{code.__qualname__} must be at the top of a plug-in to run in another process"
        )
    return Reference(code.__module__, code.__qualname__)


def resolve(reference: Reference) -> Any:
    plugins = registry.module_names()  # which imports them
    module = _MOVED.get(reference.module, reference.module)
    homes = (
        "securepf.protocols.",
        "securepf.attacks.",
        "securepf.channels.",
        "securepf.parties.codec",
        "securepf.parties.lying",
    )
    allowed = module.startswith(homes) or module in plugins
    code = getattr(sys.modules.get(module), reference.name, None) if allowed else None
    if (
        code is None
        or getattr(code, "__module__", None) != module
        or not (inspect.isfunction(code) or (isinstance(code, type) and issubclass(code, Record)))
    ):
        raise InputError(
            f"there is no {reference.name} in {reference.module}; is a --plugin missing?"
        )
    if not reference.arguments and not reference.keywords:
        return code

    def part(value: Any) -> Any:
        return resolve(value) if isinstance(value, Reference) else value

    keywords = {key: part(value) for key, value in (reference.keywords or {}).items()}
    return partial(code, *map(part, reference.arguments), **keywords)
