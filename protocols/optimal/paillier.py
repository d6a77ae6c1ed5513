"""Economic dispatch by consensus, with an encrypted exchange after Ruan, Gao and Wang.

A link's weight is a_i a_j, where each end draws its own factor anew in every iteration. So a bus
learns the weighted difference to a neighbour, but neither the weight nor the neighbour's numbers:

    i sends -x_i, encrypted under its own key                                          (1)
    j adds its x_j, multiplies by a_j, and sends that back                              (2)
    i decrypts a_j (x_j - x_i), and multiplies by a_i                                   (3)
"""

from typing import Annotated

import numpy as np
from msgspec import Meta

from securepf.plugin import (
    Ciphertext,
    Encrypted,
    Floats,
    Grid,
    Hints,
    Link,
    Message,
    PaillierSettings,
    Party,
    PrivateKey,
    Protocol,
    Record,
    bus_parties,
    neighbours,
)

from ._consensus import ACCEPTS, CLAIMS, Heard, Node, forecast, iterate, nodes
from ._family import RIGHTS, Result, of_buses

_LEAST = 0.6  # of its largest value, which is the root of the link's usual weight: the least a_i
_SLOT_MARGIN = 40  # bits of a product beyond its fraction
_MODELLED_SECONDS, _REAL_SECONDS = 1.2e-4, 1.2e-2  # of one exchange
_SLOWER = 2  # than plain consensus, in iterations, since the weights are smaller


class EncryptedSettings(PaillierSettings, frozen=True):
    tolerance: Annotated[float, Meta(ge=0, le=1)] = 1e-6  # as a share of a usual output and price
    max_iterations: Annotated[int, Meta(ge=1)] = 50_000


class BusInput(Record, frozen=True):
    node: Node
    public_key: bytes
    private_key: bytes
    neighbours_keys: tuple[bytes, ...]
    settings: EncryptedSettings


class Ask(Message, frozen=True):
    minus_x: Ciphertext
    agreed: bool


class Reply(Message, frozen=True):
    difference: Ciphertext


async def bus(me: BusInput, link: Link) -> Result:
    node, settings, bits = me.node, me.settings, me.settings.fraction_bits
    own, private = settings.public(me.public_key), PrivateKey(me.private_key)
    theirs = [settings.public(key) for key in me.neighbours_keys]

    async def exchange(iteration: int, x: Floats, agreed: bool) -> Heard:
        factors = np.sqrt(node.weights) * link.random.uniform(_LEAST, 1, len(link.peers))
        minus_x = Encrypted.of(own, (-x).tolist(), bits, headroom=None).sent()
        link.broadcast(link.peers, Ask(minus_x, agreed))  # (1)
        asks = [await link.receive(peer, Ask) for peer in link.peers]
        for peer, key, ask, a in zip(link.peers, theirs, asks, factors.tolist(), strict=True):
            difference = Encrypted.received(key, ask.minus_x)
            difference += Encrypted.of(key, x.tolist(), bits, headroom=None)
            times_a = [{k: round(a * 2**bits)} for k in range(len(x))]
            weighted = difference.times(times_a, bits, 2 * bits + _SLOT_MARGIN, gain=1)  # of any a
            link.send(peer, Reply(weighted.sent()))  # (2)
        pull = np.zeros(len(x))
        for peer, a in zip(link.peers, factors.tolist(), strict=True):
            reply = Encrypted.received(own, (await link.receive(peer, Reply)).difference)
            pull += a * np.array(reply.decrypt(private))  # (3)
        return Heard(x, pull, [ask.agreed for ask in asks])

    return await iterate(node, exchange, settings.tolerance, settings.max_iterations)


def plan(grid: Grid, settings: EncryptedSettings) -> list[Party]:
    peers, inputs = neighbours(grid.network), []
    keys = {name: settings.keygen() for name in peers}
    for name, node in zip(peers, nodes(grid), strict=True):
        theirs = tuple(keys[peer].public for peer in peers[name])
        inputs.append(BusInput(node, *keys[name], theirs, settings))
    return bus_parties(grid, bus, inputs, peers, outputs=RIGHTS)


def _exchanges(grid: Grid, settings: EncryptedSettings) -> float:
    return _SLOWER * forecast(grid, settings.max_iterations // _SLOWER)


def _seconds(grid: Grid, settings: EncryptedSettings) -> float:
    each = _REAL_SECONDS if settings.mode == "real" else _MODELLED_SECONDS
    return each * _exchanges(grid, settings)


DISPATCH_PAILLIER = Protocol(
    name="dispatch-paillier",
    summary="Consensus on the price, with differences exchanged under Paillier and secret weights.",
    problem="dispatch",
    plan=plan,
    assemble=of_buses,
    settings=EncryptedSettings,
    accepts=ACCEPTS,
    claims=CLAIMS,
    hints=Hints(
        forecast=lambda grid, settings: 2 * _exchanges(grid, settings),
        seconds=_seconds,
    ),
)
