"""Real numbers as whole numbers, at one public scale that says nothing about any value."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from scipy import sparse

from securepf.arrays import Floats
from securepf.crypto import keys
from securepf.errors import InputError, RunError
from securepf.parties.party import Settings

SAFE_KEY_BITS = 2048
INTEGER_BITS = 32  # with the sign


class PaillierSettings(Settings, frozen=True):
    key_bits: Annotated[int, msgspec.Meta(ge=256, le=8192, multiple_of=16)] = SAFE_KEY_BITS
    fraction_bits: Annotated[int, msgspec.Meta(ge=1, le=96)] = 48
    randomiser: Literal["djn", "textbook"] = "djn"
    mode: Literal["real", "modelled"] = "real"
    insecure: bool = False

    def __post_init__(self) -> None:
        if self.weakness() and not self.insecure:
            raise InputError(f"{self.weakness()}; to use them all the same, set insecure=true")

    def weakness(self) -> str | None:
        if self.key_bits >= SAFE_KEY_BITS:
            return None
        return f"Paillier keys of {self.key_bits} bits are insecure (under {SAFE_KEY_BITS})"

    def keygen(self) -> keys.KeyPair:
        return keys.keygen(self.key_bits, self.mode == "modelled", self.insecure)

    def public(self, key: bytes) -> keys.PublicKey:
        return keys.public_key(key, self.randomiser == "textbook")

    def in_fixed_point(self, matrix: sparse.sparray | Floats) -> list[dict[int, int]]:
        """For `Encrypted.times`: each row, from column to entry."""
        rows = sparse.csr_array(matrix)
        rows.eliminate_zeros()
        to_fixed(
            np.abs(rows.data).max(initial=0), self.fraction_bits
        )  # to refuse what would overflow
        columns, whole = (
            rows.indices.tolist(),
            list(map(round, (rows.data * 2.0**self.fraction_bits).tolist())),
        )
        return [dict(zip(columns[a:b], whole[a:b], strict=True)) for a, b in pairwise(rows.indptr)]

    def precision(self) -> float:
        return 0.5 ** (self.fraction_bits + 1)


def as_modelled(settings: Settings) -> Settings:
    """For a forecast of replays, which model Paillier whatever the settings say."""
    if isinstance(settings, PaillierSettings):
        return msgspec.structs.replace(settings, mode="modelled")
    return settings


def to_fixed(value: float, fraction_bits: int) -> int:
    if not abs(value) < 2 ** (INTEGER_BITS - 1) - 1:
        raise RunError(f"{value} overflows the {INTEGER_BITS} integer bits of the fixed point")
    return round(value * 2.0**fraction_bits)


def to_float(value: int, fraction_bits: int) -> float:
    return value / (1 << fraction_bits)


def map_floats(value: Any, change: Callable[[float], Any]) -> Any:
    """A decoded payload with each of its real numbers changed, in a fixed order."""
    if isinstance(value, float):
        return change(value)
    if isinstance(value, list | tuple):
        return [map_floats(item, change) for item in value]
    if isinstance(value, dict):
        return {key: map_floats(item, change) for key, item in value.items()}
    return value


def hollowed(payload: bytes) -> tuple[bytes, list[float]]:
    """A payload with zeros for its real numbers, and those numbers."""
    decoded = msgspec.msgpack.decode(payload)
    return msgspec.msgpack.encode(map_floats(decoded, lambda _: 0.0)), floats_in(decoded)


def filled(shape: bytes, values: Iterable[float]) -> bytes:
    """The reverse of `hollowed`."""
    left = iter(values)
    return msgspec.msgpack.encode(
        map_floats(msgspec.msgpack.decode(shape), lambda _: next(left, None))
    )


def floats_in(value: Any) -> list[float]:
    """The real numbers of a decoded payload, in order."""
    found = []
    for item in value.values() if type(value) is dict else value:
        if type(item) is float:
            found.append(item)
        elif type(item) is list or type(item) is dict:
            found += floats_in(item)
    return found
