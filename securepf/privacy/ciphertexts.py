"""Which Paillier ciphertexts in a view are not known to be opaque.

One is opaque if it was freshly randomised, under a secure key that was made in the replay and that
the adversary does not have. Since that key is new in each replay, any trace of it elsewhere in the
view shows as a change. A key from before the run leaves no such trace, so nothing can be shown.
"""

from collections.abc import Iterator
from typing import Any

from securepf.audit.key_ring import ciphertexts_in, is_sealed
from securepf.crypto.keys import PrivateKey, public_key
from securepf.privacy.reasons import Code, Reason
from securepf.replay.adversary import Adversaries
from securepf.replay.replay import Replay


def doubtful_ciphertexts(replay: Replay, adversaries: Adversaries) -> Iterator[tuple[int, Reason]]:
    """Each after the position of an adversary who reads it and cannot open it."""
    insecure = {public_key(key.public).name for key in replay.key_log.made if key.insecure}
    for stream, messages in replay.streams.items():
        sealed = [message.payload for message in messages if is_sealed(message.payload)]
        if not sealed:
            continue
        readers = [i for i, _ in adversaries.audience(stream) if adversaries[i].hears(stream)]
        if not readers:
            continue
        for part in (part for payload in sealed for part in ciphertexts_in(payload)):
            if code := _fault(replay, part, insecure):
                for i in readers:
                    if not _opens(replay, adversaries[i].inside, part["key"]):
                        yield i, Reason(code, stream.kind, stream.sender)


def _fault(replay: Replay, part: dict[str, Any], insecure: set[bytes]) -> Code | None:
    if not (size := replay.ciphertext_sizes.get(part["key"])):
        return Code.OUTSIDE_KEY
    if part["key"] in insecure:
        return Code.INSECURE_KEY
    if any(PrivateKey(key).public.name == part["key"] for key in _loaded_by_plan(replay)):
        return Code.LOOSE_KEY
    pieces = {part["data"][k : k + size] for k in range(0, len(part["data"]), size)}
    return None if pieces <= replay.key_log.fresh else Code.STALE_CIPHERTEXT


def _loaded_by_plan(replay: Replay) -> list[bytes]:
    """As objects, which it may have given to anyone by ways that leave no trace in an input."""
    return [key for party, key in replay.key_log.used if not party]


def _opens(replay: Replay, parties: frozenset[str], name: bytes) -> bool:
    held = (key for party in parties for key in replay.keys.get(party, ()))
    return any(PrivateKey(key).public.name == name for key in held)
