"""The two descriptions of a run: `run.json`, which is public, and the truth, which is not."""

from typing import Any

from securepf.arrays import Complexes, Floats, Ints
from securepf.grid.model import Network
from securepf.runtime.codec import Record
from securepf.runtime.party import Outputs
from securepf.solvers.reference import Model

FORMAT = 1


class Member(Record, frozen=True):
    """What everyone knows of a party."""

    name: str
    peers: tuple[str, ...]
    buses: tuple[int, ...]
    outputs: Outputs
    host: str | None
    signing_key: bytes
    channel_key: bytes


class Knowledge(Record, frozen=True):
    """What `--knows` can grant."""

    network: Network
    zeros: Ints  # the positions of the buses with no specified injection
    nominal: Complexes | None  # only if the secrets were drawn around it


class Manifest(Record, frozen=True, kw_only=True):
    format: int = FORMAT
    version: str
    protocol: str
    model: Model
    settings: dict[str, Any]
    channel: str
    channel_settings: dict[str, Any]
    encrypted: bool
    precision: float
    insecure: bool
    partial: bool  # the logs hold only some of the messages
    parties: tuple[Member, ...]
    knowledge: Knowledge
    truth_digest: bytes


class Truth(Record, frozen=True, kw_only=True):
    """Only the scorer opens this. NaN marks what the central reference could not give."""

    format: int = FORMAT
    salt: bytes  # so that the digest in `run.json` cannot be used to test a guess
    case: str
    draw: int | None
    injections: Floats  # all P, then all Q
    vm: Floats
    va: Floats
