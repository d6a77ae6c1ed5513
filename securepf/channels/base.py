"""What every channel provides."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from securepf.runtime.link import Endpoint
from securepf.runtime.party import Settings


class KeyPair(NamedTuple):
    public: bytes = b""
    private: bytes = b""


@dataclass(frozen=True, kw_only=True)
class Channel:
    name: str
    summary: str
    settings: type[Settings] = Settings
    keygen: Callable[[Any], KeyPair]
    # From the settings, the party's name, its private key, and its peers' public keys.
    endpoint: Callable[[Any, str, bytes, Mapping[str, bytes]], Endpoint]
    encrypted: bool = True
    overhead: int | None = None  # bytes a frame, if the payload itself passes unchanged
    # Rough seconds for a party's keys and for a short message. They only size `compare`.
    cost: tuple[float, float]
    # The largest error that it adds to a number.
    precision: Callable[[Any], float] = lambda settings: 0.0
    # Why these settings protect nothing, if so.
    weakness: Callable[[Any], str | None] = lambda settings: None
