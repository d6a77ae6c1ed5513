"""Contributions are added up, still encrypted, by a relay that holds no key to them.

A contributor encrypts its term to the receiver's Paillier key and sends it to the relay. The
receiver asks the relay for a sum, and is sent only that. Every link is also sealed as in `aead`:
otherwise a receiver that tapped the relay's links could open each term.

A term that holds Residues brings its own masks, and goes straight to its receiver.
"""

from collections import defaultdict, deque
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import add
from typing import Any

from securepf.channels import aead
from securepf.channels.base import Channel
from securepf.crypto import keys
from securepf.crypto.fixed_point import PaillierSettings, filled, hollowed
from securepf.crypto.vectors import Ciphertext, Encrypted
from securepf.errors import InputError, RunError
from securepf.parties.codec import M, Message, Record, decode, encode, holds_residues, kind_of
from securepf.parties.link import Link
from securepf.parties.party import Party, Program

RELAY = "relay"
_HEADROOM = 16  # bits, for sums of up to 65,536 terms
_AEAD_KEY = 32  # bytes. A Paillier key follows, for a party that reads totals.


class Term(Message, frozen=True):
    to: str
    shape: bytes  # the message with its numbers taken out
    values: Ciphertext


class Request(Message, frozen=True):
    kind: str
    senders: tuple[str, ...]


class Sum(Message, frozen=True):
    senders: tuple[str, ...]
    shape: bytes
    values: Ciphertext


class Done(Message, frozen=True):
    pass


class _End(aead.Aead):
    def __init__(
        self, settings: PaillierSettings, name: str, private: bytes, publics: Mapping[str, bytes]
    ) -> None:
        super().__init__(
            name, private[:_AEAD_KEY], {p: key[:_AEAD_KEY] for p, key in publics.items()}
        )
        self.fraction_bits = settings.fraction_bits
        self.private = keys.PrivateKey(private[_AEAD_KEY:]) if private[_AEAD_KEY:] else None
        self.publics = {
            p: settings.public(key[_AEAD_KEY:]) for p, key in publics.items() if key[_AEAD_KEY:]
        }


class _SummingLink(Link):
    _endpoint: _End

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        # Party code never meets the relay.
        self.peers = tuple(peer for peer in self.peers if peer != RELAY)

    def contribute(self, receiver: str, term: Message) -> None:
        if holds_residues(type(term)):
            return super().contribute(receiver, term)
        if receiver not in self._endpoint.publics:
            raise RunError(f"{receiver} is not a peer that reads totals")
        shape, values = hollowed(self._told(receiver, type(term), self.distorted(encode(term))))
        key, scale = self._endpoint.publics[receiver], self._endpoint.fraction_bits
        self.send(RELAY, Term(receiver, shape, Encrypted.of(key, values, scale, _HEADROOM).sent()))
        return None

    async def total(self, senders: Sequence[str], kind: type[M]) -> M:
        if holds_residues(kind):
            return await super().total(senders, kind)
        if (key := self._endpoint.private) is None:
            raise RunError("it reads a total, but its Party does not say `sums=True`")
        self.send(RELAY, Request(kind.__name__, tuple(senders)))
        found = await self.receive(RELAY, Sum)
        return decode(
            filled(found.shape, Encrypted.received(key.public, found.values).decrypt(key)), kind
        )

    async def relay(self) -> None:
        """Learns who contributes to whom, and how many numbers. Each sum takes its round from its
        own terms, so that the count does not hang on the order in which others arrive."""
        terms: dict[tuple[str, str, str], deque[tuple[int, Term]]] = defaultdict(deque)
        asked: dict[str, tuple[int, Request]] = {}
        working = set(self.peers)
        while working:
            self._depth = 0
            sender, message = await self.receive_any(Term, Request, Done)
            receiver = message.to if isinstance(message, Term) else sender
            if isinstance(message, Term):
                terms[sender, receiver, kind_of(message.shape)].append((self._depth, message))
            elif isinstance(message, Request):
                asked[sender] = self._depth, message
            else:
                working.discard(sender)
            if receiver in asked:
                depth, request = asked[receiver]
                if all(queues := [terms[s, receiver, request.kind] for s in request.senders]):
                    del asked[receiver]
                    self._answer(receiver, depth, request, [queue.popleft() for queue in queues])

    def _answer(
        self, receiver: str, depth: int, request: Request, terms: list[tuple[int, Term]]
    ) -> None:
        if len({term.shape for _, term in terms}) != 1:
            raise RunError(f"the terms for {receiver} differ in more than their real numbers")
        key = self._endpoint.publics[receiver]
        self._depth = max(depth, *(d for d, _ in terms))
        total = reduce(add, (Encrypted.received(key, term.values) for _, term in terms))
        self.send(receiver, Sum(request.senders, terms[0][1].shape, total.sent()))


async def _relay(me: Record, link: Any) -> None:
    await link.relay()


async def _then_done(program: Program, me: Record, link: Link) -> Any:
    result = await program(me, link)
    link.send(RELAY, Done())
    return result


def _with_relay(parties: Sequence[Party]) -> list[Party]:
    if not any(party.sums for party in parties):
        raise InputError("the protocol has no sums for paillier-sum to hide; use aead or paillier")
    served = [
        replace(p, peers=[*p.peers, RELAY], program=partial(_then_done, p.program)) for p in parties
    ]
    return [*served, Party(RELAY, _relay, Record(), [party.name for party in parties])]


def _keygen(settings: PaillierSettings, party: Party) -> keys.KeyPair:
    sealing = aead.keygen()
    summing = settings.keygen() if party.sums else keys.KeyPair()
    return keys.KeyPair(sealing.public + summing.public, sealing.private + summing.private)


PAILLIER_SUM = Channel(
    name="paillier-sum",
    summary="As aead, and a relay with no key adds up contributions: a receiver sees only the sum.",
    settings=PaillierSettings,
    keygen=_keygen,
    endpoint=_End,
    link=_SummingLink,
    helpers=(RELAY,),
    with_helpers=_with_relay,
    sums=True,
    paillier_key=lambda private: private[_AEAD_KEY:],
)
