"""Small protocols with known verdicts, in pairs: one is sound, and the other has one flaw.

The adversary is the server `a`, unless a pair names another.
"""

import os
import random
import struct

import numpy as np
from toys import (
    PAILLIER,
    Blob,
    Other,
    Reals,
    Sealed,
    Second,
    Share,
    Toy,
    buses_of,
    fixed,
    says,
    tells,
)

import securepf.plugin as pf


def padded(with_mask):
    """P under a mask, which is a function of P and the party's randomness."""
    return tells(lambda p, random: Share(fixed(p) + with_mask(p, random)))


def mixed(*rows):
    """A share for each row: its first entry times P, and the others times a mask each."""

    def program(me, link):
        parts = [fixed(me.p), *link.random.residues(len(rows[0]) - 1)]
        for row, kind in zip(rows, (Share, Second, Second), strict=False):
            link.send("a", kind(sum(k * x for k, x in zip(row, parts, strict=True))))

    return Toy(program)


def one_vector(masks):
    return tells(lambda p, random: Share(fixed(p, 3 * p) + random.residues(masks)))


def p_and_q(fresh):
    def program(me, link):
        mask = link.random.residues(1)
        link.send("a", Share(fixed(me.p) + mask))
        link.send("a", Second(fixed(me.q) + (link.random.residues(1) if fresh else mask)))

    return Toy(program, model="ac")


def masked_by(maker):
    async def deal(me, link):
        for peer in buses_of(link):
            link.send(peer, Second(link.random.residues(1)))

    async def program(me, link):
        link.send("a", Share(fixed(me.p) - (await link.receive(maker, Second)).values))

    return Toy(program, **{maker: deal})


def split(first, second):
    def program(me, link):
        mask = link.random.residues(1)
        link.send(first(me.p), Share(mask))
        link.send(second(me.p), Second(fixed(me.p) - mask))

    return Toy(program)


def ring_sum(outputs, weight=lambda name: 1, passed=lambda mask: mask):
    """Each bus adds a mask that the next takes away, so `a` can work out the total and no more."""

    async def program(me, link):
        names = sorted([link.name, *buses_of(link)])
        k, mask = names.index(link.name), link.random.residues(1)
        link.send(names[(k + 1) % len(names)], Second(passed(mask)))
        other = (await link.receive(names[k - 1], Second)).values
        own = fixed(me.p * weight(link.name) * (link.name != "bus:1"))
        link.send("a", Share(own + passed(mask) - other))

    return Toy(program, outputs={"a": outputs})


def sealed_for(receiver):
    def program(me, link):
        secret = pf.Encrypted.of(PAILLIER.public(me.key), [me.p], 40, None)
        link.send(receiver, Sealed(secret.sent()))

    return Toy(program)


def answered(answer):
    """`b` gets every injection, and answers bus 3, whose rightful output is its own voltage."""

    async def program(me, link):
        link.send("b", Reals((me.p, me.q)))
        if link.name == "bus:3":
            await link.receive("b", Reals)

    async def operator(me, link):
        s = np.array([complex(*(await link.receive(x, Reals)).values) for x in buses_of(link)])
        flow = pf.ac_flow(me.network, s, tolerance=1e-12)
        link.send("bus:3", Reals(tuple(map(float, answer(flow.vm, flow.va, s.real)))))

    return Toy(program, b=operator, outputs={"bus:3": pf.Outputs((3,))}, model="ac")


def multiplied(third):
    """The dealer `b` sends a product of masks, and `a` also gets P less one of those."""

    def program(me, link):
        x, y, fresh = link.random.residues(3)
        link.send("a", Share(fixed(me.p) - x))
        link.send("a", Second(x * y + third(fresh)))
        link.send("a", Second(y))

    return Toy(program)


def with_last_bits(value, p, bits=20):
    (whole,) = struct.unpack("<q", struct.pack("<d", value))
    low = round(abs(p) * (1 << bits)) % (1 << bits)
    return struct.unpack("<d", struct.pack("<q", whole >> bits << bits | low))[0]


def mask(p, random):
    return random.residues(1)


def widened(bits):
    return lambda p, random: pf.Residues(random.residues(1, bits).integers())


def bits_of(fresh):
    """Eight bits of P, each encrypted to `b` and sent to `a`."""

    def program(me, link):
        def sealed(bit):
            return Sealed(pf.Encrypted.of(PAILLIER.public(me.key), [bit], 40, None).sent())

        table = sealed(0), sealed(1)
        for bit in (round(-100 * me.p) >> k & 1 for k in range(8)):
            link.send("a", sealed(bit) if fresh else table[bit])

    return Toy(program)


def blinded(used):
    """To the keyholder, under a mask that is a whole number."""

    def program(me, link):
        value = used(link.random.residues(1).integers()[0]) + round(me.p * 2**40)
        sealed = pf.Encrypted.of_whole(PAILLIER.public(me.key), [value], 200, 40, 130)
        link.send("b", Sealed(sealed.sent()))

    return Toy(program)


def woken(order):
    """`b` learns every P and wakes the buses, which then call `a`."""

    async def program(me, link):
        link.send("b", Reals((me.p,)))
        await link.receive("b", Other)
        link.send("a", Other("here"))

    async def waker(me, link):
        p = {peer: (await link.receive(peer, Reals)).values[0] for peer in buses_of(link)}
        link.broadcast(order(p), Other("wake"))

    return Toy(program, b=waker)


def with_mask(*messages, bits=128, victim=None):
    """Each message is a function of the bus's input and two masks."""

    def program(me, link):
        x, y = link.random.residues(2, bits)
        for make in messages if victim in (None, link.name) else ():
            link.send("a", make(me, x, y))

    return Toy(program)


def flag(me, x, y):
    return Share(pf.Residues([me.p < -0.3], 1) + x)


def shared_q(me, x, y):
    return Share(fixed(me.q) + x)


def shared_p(me, x, y):
    return Share(fixed(me.p) + x)


TOTAL = pf.Outputs(injections=(1,))
# The sound one, the flawed one, a code of its reason (or several to choose from), and the
# adversary.
PAIRS = {
    "no mask": (padded(mask), padded(lambda p, r: 0), "no-mask"),
    "a reused mask": (mixed([1, 1, 0], [2, 0, 1]), mixed([1, 1], [2, 1]), "reused-mask"),
    "a mask reused for Q": (p_and_q(True), p_and_q(False), "reused-mask"),
    "one mask for a vector": (one_vector(2), one_vector(1), "reused-mask"),
    "a mask that the adversary made": (masked_by("b"), masked_by("a"), "held-mask"),
    "a mask that it is sent": (
        split(lambda p: "b", lambda p: "a"),
        split(lambda p: "a", lambda p: "a"),
        "reused-mask",
    ),
    "a short mask": (padded(widened(128)), padded(widened(32)), "no-mask|short-mask"),
    "a shifted mask": (
        padded(lambda p, r: -mask(p, r)),
        padded(lambda p, r: mask(p, r) >> 90),
        "product",
    ),
    "an even coefficient": (mixed([1, 3]), mixed([1, 1 << 60]), "even-mask"),
    "a coefficient of two": (mixed([1, -1]), mixed([1, 2]), "even-mask"),
    "masks that cancel": (
        mixed([1, 1, 0, 0], [1, 0, 1, 0], [1, 1, 1, 1]),
        mixed([1, 1, 0], [1, 0, 1], [1, 1, 1]),
        "reused-mask",
    ),
    "an even determinant": (
        mixed([1, 1, 1], [0, 1, 2]),
        mixed([1, 1, 1], [0, 1, 257]),
        "even-mask",
    ),
    "a mask less itself": (
        padded(lambda p, r: mask(p, r) - mask(p, r)),
        padded(lambda p, r: (m := mask(p, r)) - m),
        "no-mask",
    ),
    "a mask from a known seed": (
        padded(lambda p, r: mask(p, r) + random.Random(1).getrandbits(128)),
        padded(lambda p, r: random.Random(1).getrandbits(128)),
        "no-mask",
    ),
    "a mask of real numbers": (
        padded(lambda p, r: mask(p, r) + fixed(0.5)),
        padded(lambda p, r: pf.Residues.encode(r.uniform(-0.01, 0.01, 1))),
        "no-mask",
    ),
    "a mask that multiplies": (
        tells(lambda p, r: Share(fixed(p) * mask(p, r) + mask(p, r))),
        tells(lambda p, r: Share(fixed(p) * mask(p, r))),
        "product",
    ),
    "a mask inside a product": (
        multiplied(lambda x: x),
        multiplied(lambda x: 0),
        "mask-in-product",
    ),
    "a mask that is sent as text": (
        tells(lambda p, r: Share(fixed(p) + mask(p, r)), lambda p, r: Other("ready")),
        Toy(
            lambda me, link: (
                link.send("a", Share(fixed(me.p) + (m := link.random.residues(1)))),
                link.send("a", Other(hex(m.integers()[0]))),
            )
        ),
        "fields",
    ),
    "a total that is not its due": (ring_sum(TOTAL), ring_sum(pf.Outputs()), "cancelled-mask"),
    "a total with weights": (
        ring_sum(TOTAL, lambda name: -2),
        ring_sum(TOTAL, lambda name: int(name[-1])),
        "cancelled-mask",
    ),
    "a sum with even masks": (
        ring_sum(TOTAL, passed=lambda m: 5 * m),
        ring_sum(TOTAL, passed=lambda m: m * (1 << 64)),
        "even-mask",
    ),
    "a ciphertext to the keyholder": (sealed_for("a"), sealed_for("b"), "numbers", "a", "b"),
    "another's voltage": (
        answered(lambda vm, va, p: (vm[2], va[2])),
        answered(lambda vm, va, p: (vm[2], va[2], va[1])),
        "numbers",
        "bus:3",
        "bus:3",
    ),
    "the last digits of an output": (
        answered(lambda vm, va, p: (vm[2] * np.cos(va[2]),)),
        answered(lambda vm, va, p: (with_last_bits(vm[2], p[1], 12),)),
        "last-digits",
        "bus:3",
        "bus:3",
    ),
    "the last decimals of an output": (
        answered(lambda vm, va, p: (round(vm[2], 12),)),
        answered(lambda vm, va, p: (round(vm[2], 12) + 1e-12 * p[1],)),
        "last-digits",
        "bus:3",
        "bus:3",
    ),
    "an output that is sent twice": (
        answered(lambda vm, va, p: (vm[2], vm[2])),
        answered(lambda vm, va, p: (vm[2], vm[2] + 1e-13 * p[1])),
        "last-digits",
        "bus:3",
        "bus:3",
    ),
    "an echo of its own input": (
        answered(lambda vm, va, p: (p[2],)),
        answered(lambda vm, va, p: (p[2] + 1e-14 * p[1],)),
        "last-digits",
        "bus:3",
        "bus:3",
    ),
    "one bit of one mask": (
        padded(mask),
        Toy(
            lambda me, link: (
                link.send("a", Share(fixed(me.p) + (m := link.random.residues(1)))),
                link.send("a", Other(link.name == "bus:2" and m.integers()[0] % 2 == 0)),
            )
        ),
        "fields|numbers",
    ),
    "the last digits of a constant": (
        says(lambda p: Reals((np.pi,))),
        says(lambda p: Reals((with_last_bits(np.pi, p, 10),))),
        "numbers",
    ),
    "real noise": (
        tells(lambda p, r: Reals((float(r.normal()),))),
        tells(lambda p, r: Reals((p + float(r.normal(0, 1e6)),))),
        "numbers",
    ),
    "the width of noise": (
        tells(lambda p, r: Reals(tuple(r.laplace(0, 0.3, 4).tolist()))),
        tells(lambda p, r: Reals(tuple(r.laplace(0, abs(p), 4).tolist()))),
        "numbers",
    ),
    "the sign of zero": (
        says(lambda p: Reals((0.0,))),
        says(lambda p: Reals((0.0 * (p + 0.3),))),
        "numbers",
    ),
    "text": (says(lambda p: Other("load=?")), says(lambda p: Other(f"load={p:+.4f}")), "fields"),
    "bytes": (
        says(lambda p: Blob(bytes(8))),
        says(lambda p: Blob(struct.pack(">d", p))),
        "fields",
    ),
    "bytes from the system": (
        tells(lambda p, r: Other(mask(p, r).integers()[0] % 2 == 0)),
        says(lambda p: Blob(os.urandom(4) + struct.pack("<f", p))),
        "own-randomness|fields",
    ),
    "a message that is sent only sometimes": (
        says(lambda p: Other("alarm")),
        says(lambda p: Other("alarm") if p < -0.3 else None),
        "count",
    ),
    "a message that is sent rarely": (
        says(lambda p: None),
        says(lambda p: Other("alarm") if -0.255 < p < -0.25 else None),
        "count",
    ),
    "a leak that the dice decide": (
        tells(lambda p, r: Reals((1.0,)) if r.uniform() < 0.1 else None),
        tells(lambda p, r: Reals((p,)) if r.uniform() < 0.03 else None),
        "numbers",
    ),
    "the number of shares": (
        tells(lambda p, r: Share(r.residues(5))),
        tells(lambda p, r: Share(r.residues(1 + round(abs(p) * 50)))),
        "length",
    ),
    "the kind of a share": (
        tells(lambda p, r: Second(fixed(p) + mask(p, r))),
        tells(lambda p, r: (Share, Second)[p < -0.3](fixed(p) + mask(p, r))),
        "count",
    ),
    "who gets which share": (
        split(lambda p: "a", lambda p: "b"),
        split(lambda p: "ab"[p < -0.3], lambda p: "ba"[p < -0.3]),
        "count",
    ),
    "a ciphertext that is sent again": (bits_of(True), bits_of(False), "repeats"),
    "a mask that went through a float": (
        blinded(lambda m: m),
        blinded(lambda m: int(float(m))),
        "changed-mask",
        "b",
        "b",
    ),
    "the order of arrival": (woken(sorted), woken(lambda p: sorted(p, key=p.get)), "order"),
    "Q in a DC protocol": (
        with_mask(shared_q, lambda me, x, y: Second(y)),
        with_mask(shared_q, lambda me, x, y: Second(x)),
        "reused-mask",
    ),
    "a mask as a tiny real number": (
        with_mask(shared_p, lambda me, x, y: Reals((1e-60,))),
        with_mask(shared_p, lambda me, x, y: Reals((1e-60 * x.decode()[0],))),
        "fields|numbers",
    ),
    "a product that is usually zero": (
        with_mask(flag, lambda me, x, y: Second(x * y - y * x), bits=1, victim="bus:3"),
        with_mask(flag, lambda me, x, y: Second(x * y), bits=1, victim="bus:3"),
        "mask-in-product",
    ),
    "a public factor in Residues": (
        with_mask(lambda me, x, y: Share((fixed(me.p) + x) * pf.Residues([7]))),
        with_mask(lambda me, x, y: Share(fixed(me.p) + pf.Residues([1 << 90]) * x)),
        "even-mask",
    ),
    "a factor that is public but for rare loads": (
        with_mask(lambda me, x, y: Share(fixed(me.p) + pf.Residues([3]) * x)),
        with_mask(
            lambda me, x, y: Share(fixed(me.p) + pf.Residues([not -0.255 < me.p < -0.25]) * x)
        ),
        "varying-program|product",
    ),
}
