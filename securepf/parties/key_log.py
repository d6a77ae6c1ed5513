"""A record of the Paillier keys and ciphertexts of one replay. A real run keeps none.

The verdict takes a ciphertext as opaque only if this shows that its key was made in the replay, who
has that key, and that the ciphertext was freshly randomised.
"""

from contextvars import ContextVar
from typing import NamedTuple


class MadeKey(NamedTuple):
    maker: str  # a party, or "" for the plan
    public: bytes
    private: bytes
    insecure: bool


class KeyLog:
    def __init__(self) -> None:
        self.party = ""  # the one that is running
        self.made: list[MadeKey] = []
        self.used: set[tuple[str, bytes]] = set()  # each private key, after a party that loads it
        self.fresh: set[bytes] = set()  # the ciphertexts that were randomised


key_log: ContextVar[KeyLog | None] = ContextVar("key_log", default=None)
