"""What every channel provides."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from securepf.crypto.keys import KeyPair
from securepf.parties.link import Endpoint, Link
from securepf.parties.party import Party, Settings


@dataclass(frozen=True, kw_only=True, eq=False)
class Channel:
    name: str
    summary: str
    settings: type[Settings] = Settings
    keygen: Callable[[Any, Party], KeyPair]
    # From the settings, the party's name, its private key, and its peers' public keys.
    endpoint: Callable[[Any, str, bytes, Mapping[str, bytes]], Endpoint]
    encrypted: bool = True
    overhead: int | None = None  # bytes added to each frame; None if the payload is changed too

    # The rest is for a channel that changes who sees what.
    link: type[Link] = Link
    helpers: Sequence[str] = ()  # parties that the channel adds, such as a relay
    with_helpers: Callable[[Sequence[Party]], Sequence[Party]] | None = None
    sums: bool = False  # it adds up terms, and so turns on a protocol's setting `summed`
    # From a party's private channel key, the Paillier key that opens ciphertexts in its messages.
    paillier_key: Callable[[bytes], bytes] = lambda private: b""

    @property
    def shows_lengths(self) -> bool:
        """Whether a frame's length gives that of its payload to the byte."""
        return not self.encrypted or self.overhead is not None
