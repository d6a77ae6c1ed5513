"""Computing on secret shares, with two servers that do not collude and a dealer.

Clients split their inputs between the servers, and later add up the two shares of their outputs.
The dealer receives nothing. It gives the servers a random triple for each product that they take,
and a mask with its bits for each sign.
Every party is assumed to follow the protocol.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from securepf.crypto.comparison import is_less
from securepf.crypto.shared import (
    Parts,
    Shared,
    alike,
    constant,
    encoded,
    minus,
    plus,
    split,
    times,
)
from securepf.errors import RunError
from securepf.parties.codec import Message
from securepf.parties.link import Link
from securepf.parties.modulus import chosen
from securepf.parties.residues import Residues, binary_digits


class _Vector(Message, frozen=True):
    parts: Parts  # the real parts, then the imaginary parts if there are any


class InputShare(_Vector, frozen=True):
    """From a client to a server."""


class OutputShare(_Vector, frozen=True):
    """From a server to a client."""


class OpenedShare(_Vector, frozen=True):
    """Between the servers, of a value that both may learn."""


class ZeroShare(_Vector, frozen=True):
    """Between the servers: a mask that one adds and the other takes away."""


class Triple(Message, frozen=True):
    """From the dealer: shares of random a and b, and of c = a b."""

    a: Parts
    b: Parts
    c: Parts


class MaskedFactors(Message, frozen=True):
    """Between the servers: shares of x - a and of y - b."""

    x: Parts
    y: Parts


class MaskAndBits(Message, frozen=True):
    """From the dealer: shares of a mask r, and of each of its last bits."""

    r: Residues
    bits: Residues


class MaskedValue(Message, frozen=True):
    """Between the servers: a share of x + r."""

    value: Residues


class Product(NamedTuple):
    """What the dealer must know of one product of Shared vectors."""

    size: int
    complex: bool = False

    def __str__(self) -> str:
        return f"{self.size} {'complex' if self.complex else 'real'} numbers"


@dataclass(frozen=True, kw_only=True)
class Sharing:
    """What all parties agree on. Its methods are what a client and the dealer do."""

    servers: tuple[str, str] = ("server:1", "server:2")
    dealer: str = "dealer"
    bits: int = 192
    fraction_bits: int = 64

    def __post_init__(self) -> None:
        if len({*self.servers, self.dealer}) != 3 or len(self.servers) != 2:
            raise RunError("a Sharing needs three different parties: two servers and a dealer")
        chosen(self.bits, None)  # which checks them
        if not 0 <= 2 * self.fraction_bits < self.bits:
            raise RunError(
                f"a product has twice {self.fraction_bits} fraction bits, "
                f"which do not fit {self.bits} bits"
            )

    def send(self, link: Link, values: ArrayLike) -> None:
        """Split a client's real or complex numbers between the servers."""
        secret = encoded(values, self.bits, self.fraction_bits)
        mask = _masks(link, secret)
        for server, share in zip(self.servers, (mask, minus(secret, mask)), strict=True):
            link.send(server, InputShare(share))

    async def receive(self, link: Link) -> NDArray[Any]:
        """The numbers that the servers hand out to this client."""
        one, other = [(await link.receive(server, OutputShare)).parts for server in self.servers]
        return _decoded(plus(one, other), self.fraction_bits)

    async def deal(self, link: Link, products: Iterable[Product]) -> None:
        """The dealer's whole program, given the servers' products in the order they take them."""
        dealer = Dealer(self, link)
        for product in products:
            await dealer.deal(product)


class Server:
    """One of the two servers. Both must take the same steps in the same order."""

    def __init__(self, sharing: Sharing, link: Link) -> None:
        if link.name not in sharing.servers:
            raise RunError(f"{link.name} is not one of the servers {' and '.join(sharing.servers)}")
        self.sharing, self.link = sharing, link
        self.first = link.name == sharing.servers[0]
        self.other = sharing.servers[self.first]

    def constant(self, values: ArrayLike) -> Shared:
        """Public numbers, as Shared values."""
        return constant(self, values, self.sharing.bits, self.sharing.fraction_bits)

    async def collect(self, clients: Sequence[str]) -> Shared:
        """What these clients sent, as one vector."""
        shares = [(await self.link.receive(client, InputShare)).parts for client in clients]
        return Shared.joined(Shared(self, parts, self.sharing.fraction_bits) for parts in shares)

    async def multiply(self, x: Shared, y: Shared) -> Shared:
        """`x * y`, in one round. The servers open x - a and y - b, which a and b hide, and then

            x y = (x - a) y + (y - b) a + a b.

        Beaver, "Efficient Multiparty Protocols Using Circuit Randomization".
        """
        x, y = alike(x, y)
        triple = await self.triple(Product(_common_length(x, y), len(x.parts) == 2))
        mine = MaskedFactors(minus(x.parts, triple.a), minus(y.parts, triple.b))
        self.link.send(self.other, mine)
        theirs = await self.link.receive(self.other, MaskedFactors)
        masked_x, masked_y = plus(mine.x, theirs.x), plus(mine.y, theirs.y)
        product = plus(plus(times(masked_x, y.parts), times(masked_y, triple.a)), triple.c)
        exact = Shared(self, product, x.fraction_bits + y.fraction_bits)
        return exact.rounded(max(x.fraction_bits, y.fraction_bits))

    async def triple(self, product: Product) -> Triple:
        """The dealer's next. One that is used twice gives away the difference of two secrets."""
        triple = await self.link.receive(self.sharing.dealer, Triple)
        if (dealt := Product(len(triple.a[0]), len(triple.a) == 2)) != product:
            raise RunError(f"the next product is of {product}, but the next triple is of {dealt}")
        return triple

    async def is_negative(self, x: Shared, integer_bits: int | None) -> Shared:
        """The servers open c = x + r, which r hides, and hold the bits of r in shares. The sign is
        the top bit of c - r: that of c, plus that of r, plus a borrow if the rest of c is less than
        the rest of r, all modulo 2.
        """
        if len(x.parts) == 2:
            raise RunError("a complex number has no sign; take its `real` or `imag`")
        room = self.sharing.bits - 1 - x.fraction_bits
        if integer_bits is not None and not 0 <= integer_bits <= room:
            raise RunError(f"these values have from 0 to {room} integer bits, not {integer_bits}")
        below = max(x.fraction_bits + (room if integer_bits is None else integer_bits), 1)
        c, r = await self._masked_bits(x.parts[0], below + 1)
        both = Shared(self, (r.parts[0] * c,), 0)  # both servers know c, so this needs no message
        differs = r + Shared(self, (c * int(self.first),), 0) - 2 * both
        top = below * len(x)
        borrow = await is_less(less=(r - both)[:top], equal=1 - differs[:top], size=len(x))
        sign = differs[top:] + borrow - 2 * await (differs[top:] * borrow)
        return sign.rounded(x.fraction_bits)

    async def _masked_bits(self, share: Residues, count: int) -> tuple[Residues, Shared]:
        """The last bits of x + r, and of r. The order is that of `binary_digits`."""
        dealt = await self.link.receive(self.sharing.dealer, MaskAndBits)
        if (len(dealt.r), len(dealt.bits)) != (len(share), count * len(share)):
            raise RunError("the dealer and the servers take the signs of different vectors")
        mine = share + dealt.r
        self.link.send(self.other, MaskedValue(mine))
        theirs = await self.link.receive(self.other, MaskedValue)
        return binary_digits(mine + theirs.value, count), Shared(self, (dealt.bits,), 0)

    async def open(self, x: Shared) -> NDArray[Any]:
        """Both servers learn x."""
        self.link.send(self.other, OpenedShare(x.parts))
        theirs = await self.link.receive(self.other, OpenedShare)
        return _decoded(plus(x.parts, theirs.parts), x.fraction_bits)

    async def refreshed(self, x: Shared) -> Shared:
        """With a fresh sharing of zero added, after which the two shares tell only their sum."""
        if self.first:
            mask = _masks(self.link, x.parts)
            self.link.send(self.other, ZeroShare(mask))
            return Shared(self, plus(x.parts, mask), x.fraction_bits)
        mask = (await self.link.receive(self.other, ZeroShare)).parts
        return Shared(self, minus(x.parts, mask), x.fraction_bits)

    async def hand_out(self, x: Shared, clients: Sequence[str], exact_bits: int = 40) -> None:
        """Each client in turn learns an equal part of x, and nobody else does.

        Each server first adds noise of up to 2 ** -`exact_bits`. The digits beyond hold only the
        error of the computation, which depends on all inputs and would tell a client of them.
        """
        if not clients or len(x) % len(clients):
            raise RunError(f"{len(x)} numbers cannot be shared out among {len(clients)} clients")
        fresh = await self.refreshed(
            self._drowned(x.rounded(self.sharing.fraction_bits), exact_bits)
        )
        pieces = zip(*(split(part, len(clients)) for part in fresh.parts), strict=True)
        for client, parts in zip(clients, pieces, strict=True):
            self.link.send(client, OutputShare(parts))

    def _drowned(self, x: Shared, exact_bits: int) -> Shared:
        if (width := x.fraction_bits - exact_bits) <= 0:
            return x
        noise = tuple(self.link.random.dither(len(x), part.bits, width) for part in x.parts)
        return Shared(self, plus(x.parts, noise), x.fraction_bits)


class Dealer(Server):
    """Takes the servers' steps on zeros, and so deals just what each step needs. The steps must not
    depend on what the servers open, since all that is 0 here.

        await compute(Server(sharing, link))  # at each server
        await compute(Dealer(sharing, link))  # at the dealer
    """

    def __init__(self, sharing: Sharing, link: Link, like: ArrayLike = 0.0) -> None:
        """Each client sends as many real or complex numbers as `like` has."""
        self.sharing, self.link, self.first = sharing, link, False
        self._like = np.ravel(like)

    async def deal(self, product: Product) -> None:
        size, is_complex = product
        a1, a2, b1, b2, c1 = (
            tuple(self.link.random.residues(size, self.sharing.bits) for _ in range(1 + is_complex))
            for _ in range(5)
        )
        c = times(plus(a1, a2), plus(b1, b2))
        await self._send(Triple(a1, b1, c1), Triple(a2, b2, minus(c, c1)))

    async def collect(self, clients: Sequence[str]) -> Shared:
        return self.constant(np.tile(self._like, len(clients)))

    async def multiply(self, x: Shared, y: Shared) -> Shared:
        x, y = alike(x, y)
        size = _common_length(x, y)
        await self.deal(Product(size, len(x.parts) == 2))
        return Shared(
            self, (self._zeros(size),) * len(x.parts), max(x.fraction_bits, y.fraction_bits)
        )

    async def open(self, x: Shared) -> NDArray[Any]:
        return np.zeros(len(x), complex if len(x.parts) == 2 else float)

    async def refreshed(self, x: Shared) -> Shared:
        return x

    async def hand_out(self, x: Shared, clients: Sequence[str], exact_bits: int = 40) -> None:
        """It has nothing to deal for that."""

    async def _masked_bits(self, share: Residues, count: int) -> tuple[Residues, Shared]:
        r1, r2 = _masks(self.link, (share, share))
        bits = binary_digits(r1 + r2, count)
        (mask,) = _masks(self.link, (bits,))
        await self._send(MaskAndBits(r1, mask), MaskAndBits(r2, bits - mask))
        zeros = self._zeros(len(bits))
        return zeros, Shared(self, (zeros,), 0)

    async def _send(self, *messages: Message) -> None:
        for server, message in zip(self.sharing.servers, messages, strict=True):
            self.link.send(server, message)
        await self.link.pause(0)  # so that they do not pile up in a simulator's memory

    def _zeros(self, size: int) -> Residues:
        return Residues([0] * size, self.sharing.bits)


def _masks(link: Link, like: Parts) -> Parts:
    return tuple(link.random.residues(len(part), part.bits) for part in like)


def _decoded(parts: Parts, fraction_bits: int) -> NDArray[Any]:
    real, *imag = (part.decode(fraction_bits) for part in parts)
    return np.asarray(real + 1j * imag[0]) if imag else real


def _common_length(x: Shared, y: Shared) -> int:
    if len(x) != len(y) and 1 not in (len(x), len(y)):
        raise RunError(f"Shared vectors of {len(x)} and of {len(y)} numbers cannot be multiplied")
    return len(y) if len(x) == 1 else len(x)
