"""A frame for small protocols, in which a test writes only what is sent.

Each bus knows its P and Q, and can reach the other buses and two servers, `a` and `b`.
"""

from typing import NamedTuple

from grids import branch, bus, gen, grid_of, tables

import securepf.plugin as pf

PAILLIER = pf.PaillierSettings(mode="modelled")


class Held(pf.Record, frozen=True):
    p: float = 0.0
    q: float = 0.0
    key: bytes = b""
    paillier_key: bytes = b""
    network: pf.Network | None = None


class Share(pf.Message, frozen=True):
    values: pf.Residues


class Second(pf.Message, frozen=True):
    values: pf.Residues


class Reals(pf.Message, frozen=True):
    values: tuple[float, ...]


class Other(pf.Message, frozen=True):
    value: int | bool | str


class Blob(pf.Message, frozen=True):
    value: bytes


class Sealed(pf.Message, frozen=True):
    value: pf.Ciphertext


class End(pf.Message, frozen=True):
    pass


class Toy(NamedTuple):
    bus: object
    a: object = None
    b: object = None
    outputs: dict = {}  # noqa: RUF012
    model: str = "dc"


def street():
    """Three loads of about 20, 30 and 40 MW, in a row."""
    buses = [bus(1, 3), *(bus(n, 1, 10.0 * n, 2.0 * n) for n in (2, 3, 4))]
    return grid_of(tables(buses, [gen(1)], [branch(n, n + 1, 0.005, 0.02) for n in (1, 2, 3)]))


def ring():
    """The same loads on a mesh, with a generator and an idle bus."""
    loads = [bus(n, 1, 10.0 * n, 2.0 * n) for n in (2, 3, 4)]
    ends = (1, 2), (2, 3), (3, 4), (4, 5), (5, 6), (6, 1), (2, 5)
    lines = [branch(i, j, 0.01, 0.03 + 0.01 * j) for i, j in ends]
    made = [gen(1), gen(5, 25.0)]
    return grid_of(tables([bus(1, 3), *loads, bus(5, 2), bus(6, 1)], made, lines))


def protocol(toy, name="toy"):
    async def at_bus(me, link):
        if (waiting := toy.bus(me, link)) is not None and hasattr(waiting, "__await__"):
            await waiting
        link.broadcast(["a", "b"], End())

    async def at_server(me, link):
        if program := getattr(toy, link.name):
            await program(me, link)
        for peer in buses_of(link):
            await link.receive(peer, End)

    def plan(grid, settings):
        public, private = PAILLIER.keygen()
        numbers = grid.network.buses.tolist()
        inputs = {
            f"bus:{n}": Held(s.real, s.imag, public)
            for n, s in zip(numbers, grid.sbus.tolist(), strict=True)
        }
        inputs["a"] = Held(key=public, network=grid.network)
        inputs["b"] = Held(key=public, paillier_key=private, network=grid.network)
        return [
            pf.Party(
                name,
                at_bus if ":" in name else at_server,
                held,
                [other for other in inputs if other != name],
                numbers[k : k + 1],
                toy.outputs.get(name, pf.Outputs()),
            )
            for k, (name, held) in enumerate(inputs.items())
        ]

    def assemble(grid, results):
        if toy.model == "dc":
            return pf.dc_flow(grid.network, grid.sbus.real)
        return pf.ac_solution(grid.network, *pf.ac_flow(grid.network, grid.sbus))

    return pf.Protocol(name=name, summary="", plan=plan, assemble=assemble, model=toy.model)


def buses_of(link):
    return [peer for peer in link.peers if peer.startswith("bus")]


def fixed(*values):
    return pf.Residues.encode(values)


def tells(*messages):
    """Each is a function of P and the party's randomness, and goes to `a`."""

    def program(me, link):
        for message in filter(None, (make(me.p, link.random) for make in messages)):
            link.send("a", message)

    return Toy(program)


def says(make):
    return tells(lambda p, random: make(p))
