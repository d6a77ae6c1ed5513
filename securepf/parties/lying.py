"""An active adversary that runs the honest program, and changes its messages on their way out."""

from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from securepf.errors import RunError
from securepf.parties.codec import Message, Record, decode, encode
from securepf.parties.link import AgreementKey, Link
from securepf.parties.party import Party, Program

# From a message, its receiver, and how many of its kind that receiver was sent before.
Change = Callable[[Any, str, int], Message]


def altered(party: Party, change: Change) -> Party:
    """The same party, but it sends `change(message, receiver, count)` in each message's place.

    `count` is how many of that kind it has sent to that receiver before. So `change` needs no
    memory, which would last from one replay into the next.
    """
    return replace(party, program=partial(_lying, change, party.program))


async def _lying(change: Change, honest: Program, me: Record, link: Link) -> Any:
    sent = Counter[tuple[str, type[Message]]]()

    def lie(receiver: str, kind: type[Message], payload: bytes) -> bytes:
        if kind is AgreementKey or receiver not in link.peers:  # not the protocol's own messages
            return payload
        changed = change(decode(payload, kind), receiver, sent[receiver, kind])
        sent[receiver, kind] += 1
        if type(changed) is not kind:
            raise RunError(
                "a probe's change must return a message of the kind that it was given, "
                f"{kind.__name__}, and returned a {type(changed).__name__}"
            )
        return encode(changed)

    link.lies.insert(0, lie)  # of nested changes, the innermost comes first
    return await honest(me, link)
