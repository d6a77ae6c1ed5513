"""Exact AC power flow whose operator works only on ciphertexts. It is this project's own.

Each bus keeps its injection and voltage. An iteration takes two linear maps, which only the
operator knows: the currents Y v, and the correction inv(J0) (mismatch / |v|). For each, the buses
encrypt their inputs and a mask to the keyholder's key. The operator applies the map and adds the
masks. The keyholder decrypts, and each bus takes its own mask off.
"""

import cmath
from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from typing import Annotated, Any

import numpy as np
from msgspec import Meta
from scipy import sparse

import securepf.plugin as pf

from ._reporting import OPERATOR

KEYHOLDER = "keyholder"
_RESULT_BITS = 64  # beyond the fractions: room for any input times any row of either map
_HIDING_BITS = 40  # a mask is so much larger again, and hides its value to within 2 ** -40
_RUNAWAY = 1e3  # p.u.


class BlindSettings(pf.PaillierSettings, frozen=True):
    tolerance: pf.Mismatch = 1e-6
    max_iterations: Annotated[int, Meta(ge=0, le=2**40)] = 40

    @property
    def slot_bits(self) -> int:
        return 2 * self.fraction_bits + _RESULT_BITS + _HIDING_BITS + 2


class Input(pf.Record, frozen=True):
    settings: BlindSettings
    public_key: bytes


class BusInput(Input, frozen=True):
    number: int
    kind: int
    s: complex
    vm: float
    va: float


class OperatorInput(Input, frozen=True):
    network: pf.Network


class KeyholderInput(Input, frozen=True):
    paillier_key: bytes
    sizes: tuple[int, ...]  # how many unknowns each bus has


class Share(pf.Message, frozen=True):
    values: tuple[pf.Ciphertext, ...]
    masks: tuple[pf.Ciphertext, ...]


class Masked(pf.Message, frozen=True):
    values: pf.Ciphertext


class Opened(pf.Message, frozen=True):
    values: pf.Residues  # still masked


class Vote(pf.Message, frozen=True):
    settled: bool


class Verdict(pf.Message, frozen=True):
    stop: bool


class Values(pf.Message, frozen=True):
    """Never sent. A bus notes what it has unmasked, so that its view is complete."""

    values: tuple[float, ...]


class BusResult(pf.Record, frozen=True):
    vm: float
    va: float
    iterations: int
    mismatch: tuple[float, ...]
    settled: bool


def unknowns(kind: int) -> int:
    return {pf.PQ: 2, pf.PV: 1}.get(kind, 0)


def currents(network: pf.Network) -> sparse.sparray:
    """Y, in real numbers and bus by bus. Neither map holds an injection."""
    y = pf.ybus(network)
    return sparse.kron(y.real, np.eye(2)) + sparse.kron(y.imag, [[0, -1], [1, 0]])


def corrections(network: pf.Network) -> pf.Floats:
    """inv(J0), where J0 is the Jacobian at a flat start."""
    j0 = pf.flat_jacobian(network)
    by_bus = [
        i + k * len(network) for i, kind in enumerate(network.kinds) for k in range(unknowns(kind))
    ]
    try:
        return np.linalg.inv(j0[by_bus][:, by_bus].toarray())
    except np.linalg.LinAlgError:
        raise pf.DivergenceError("the Jacobian at a flat start is singular") from None


@pf.remembered
def maps(network: pf.Network, settings: BlindSettings) -> list[list[dict[int, int]]]:
    return [settings.in_fixed_point(each(network)) for each in (currents, corrections)]


async def bus(me: BusInput, link: pf.Link) -> BusResult:
    """Learns its own current and correction in every iteration. Reveals one bit in each."""
    key = me.settings.public(me.public_key)
    vm = me.vm
    va = me.va
    iteration = 0
    while True:
        v = cmath.rect(vm, va)
        current = complex(*await mapped(me, link, key, (v.real, v.imag)))
        f = me.s - v * current.conjugate()
        mismatch = (f.real, f.imag)[: unknowns(me.kind)]
        worst = max(map(abs, mismatch), default=0.0)
        if link.observer:
            link.observer(iteration, me.number, vm, va, worst)
        if not worst < _RUNAWAY or vm <= 0:
            raise pf.DivergenceError(
                f"diverged at iteration {iteration}; the worst bus is {me.number}", iteration
            )
        settled = worst < me.settings.tolerance
        link.send(OPERATOR, Vote(settled))
        if (await link.receive(OPERATOR, Verdict)).stop:
            return BusResult(vm, va, iteration, mismatch, settled)
        step = await mapped(me, link, key, [part / vm for part in mismatch])
        angle, magnitude = [*step, 0.0, 0.0][:2]  # what a PV or slack bus holds does not move
        vm, va, iteration = vm + magnitude, va + angle, iteration + 1


async def mapped(
    me: BusInput, link: pf.Link, key: pf.PublicKey, values: Sequence[float]
) -> list[float]:
    """This bus's entries of the operator's next map, of which `values` are its inputs."""
    if not values:
        return []
    scale, slot = me.settings.fraction_bits, me.settings.slot_bits
    masks = link.random.residues(len(values), slot - 2)
    sealed = [pf.Encrypted.of(key, [x], scale, None) for x in link.blurred(values)]
    hidden = [pf.Encrypted.of_whole(key, [r], slot, 2 * scale, slot - 2) for r in masks.integers()]
    link.send(OPERATOR, Share(tuple(x.sent() for x in sealed), tuple(x.sent() for x in hidden)))
    found: list[float] = (
        ((await link.receive(KEYHOLDER, Opened)).values - masks).decode(2 * scale).tolist()
    )
    link.note(Values(tuple(found)))
    return found


async def operator(me: OperatorInput, link: pf.Link) -> None:
    """Learns each bus's vote, and nothing else."""
    key = me.settings.public(me.public_key)
    buses = link.peers[:-1]
    y, inverse = maps(me.network, me.settings)
    moving = [name for name, kind in zip(buses, me.network.kinds, strict=True) if unknowns(kind)]

    async def apply(rows: list[dict[int, int]], senders: Sequence[str]) -> None:
        shares = [await link.receive(sender, Share) for sender in senders]
        values = pf.Encrypted.joined(
            [pf.Encrypted.received(key, x) for share in shares for x in share.values]
        )
        masks = pf.Encrypted.joined(
            [pf.Encrypted.received(key, x) for share in shares for x in share.masks]
        )
        results = values.times(rows, me.settings.fraction_bits, me.settings.slot_bits)
        if results.bound.bit_length() + _HIDING_BITS > masks.bound.bit_length():
            raise OverflowError("the masks are too small to hide this network's currents")
        link.send(KEYHOLDER, Masked((results + masks).sent()))

    for iteration in range(me.settings.max_iterations + 1):
        await apply(y, buses)
        settled = [(await link.receive(name, Vote)).settled for name in buses]
        stop = all(settled) or iteration == me.settings.max_iterations or not moving
        link.broadcast(link.peers, Verdict(stop))
        if stop:
            return
        await apply(inverse, moving)


async def keyholder(me: KeyholderInput, link: pf.Link) -> None:
    """Learns only masked values, so long as it never sees a bus's Share."""
    key = pf.PrivateKey(me.paillier_key)
    buses = link.peers[:-1]

    async def hand_out(sizes: Sequence[int]) -> None:
        masked = pf.Encrypted.received(key.public, (await link.receive(OPERATOR, Masked)).values)
        values = iter(masked.whole(key))
        for name, size in zip(buses, sizes, strict=True):
            if size:
                link.send(name, Opened(pf.Residues(islice(values, size), masked.slot_bits - 2)))

    while True:
        await hand_out([2] * len(buses))
        if (await link.receive(OPERATOR, Verdict)).stop:
            return
        await hand_out(me.sizes)


def plan(grid: pf.Grid, settings: BlindSettings) -> list[pf.Party]:
    if settings.slot_bits > settings.key_bits - 2:
        raise pf.InputError(
            f"blind needs key_bits above {settings.slot_bits + 1} at this precision"
        )
    network = grid.network
    public, private = settings.keygen()
    hubs = [OPERATOR, KEYHOLDER]
    start = grid.public_network.flat_angles()
    columns = network.buses, network.kinds, grid.sbus, network.vm, start
    rows = zip(*(column.tolist() for column in columns), strict=True)
    inputs = [BusInput(settings, public, *row) for row in rows]
    buses = pf.bus_parties(grid, bus, inputs, hubs, outputs=["voltages", "injections"])
    names = [party.name for party in buses]
    sizes = tuple(map(unknowns, network.kinds))
    return [
        *buses,
        pf.Party(OPERATOR, operator, OperatorInput(settings, public, network), [*names, KEYHOLDER]),
        pf.Party(
            KEYHOLDER,
            keyholder,
            KeyholderInput(settings, public, private, sizes),
            [*names, OPERATOR],
        ),
    ]


def assemble(grid: pf.Grid, results: Mapping[str, Any]) -> pf.Solution:
    *buses, _, _ = results.values()
    iterations, failure = buses[0].iterations, None
    if not all(result.settled for result in buses):
        left = [max(map(abs, result.mismatch), default=0) for result in buses]
        failure = (
            f"no convergence after {iterations} iterations; the worst mismatch is "
            f"{max(left):.3g} p.u., at bus {grid.network.buses[np.argmax(left)]}"
        )
    vm, va = np.array([(result.vm, result.va) for result in buses]).T
    return pf.ac_solution(grid.network, vm, va, iterations, failure)


def iterate(
    grid: pf.Grid, settings: BlindSettings, sbus: pf.Complexes
) -> Iterator[list[pf.Carried]]:
    """What the buses unmask, for many runs at once and with no encryption."""
    network = grid.network
    y, inverse = pf.ybus(network), corrections(network)
    names = [f"bus:{n}" for n in network.buses]
    moving = np.arange(2) < np.array([*map(unknowns, network.kinds)])[:, None]  # by bus and part
    vm, va = network.vm + 0 * sbus.real, grid.public_network.flat_angles()
    while True:
        v = vm * np.exp(1j * va)
        current = v @ y.T
        f, step = (sbus - v * current.conj()) / vm, np.zeros((*v.shape, 2))
        step[:, moving] = np.dstack([f.real, f.imag])[:, moving] @ inverse.T
        parts = np.dstack([current.real, current.imag])
        yield [
            pf.Carried(name, name, "Values", values)
            for i, name in enumerate(names)
            for values in (parts[:, i], step[:, i, moving[i]])
            if values.size
        ]
        vm, va = vm + step[..., 1], va + step[..., 0]


def seconds(grid: pf.Grid, settings: BlindSettings) -> float:
    """Each bus encrypts, and the correction is a dense matrix."""
    n = len(grid.network)
    return n * (0.25 + n / 1500) * (1 if settings.mode == "real" else 0.012)


BLIND = pf.Protocol(
    name="blind",
    summary="Exact AC on ciphertexts: an operator has the network, and a keyholder has the key.",
    plan=plan,
    assemble=assemble,
    settings=BlindSettings,
    accepts=pf.Accepts(several_slacks=True, islands=True),
    hints=pf.Hints(
        forecast=lambda grid, settings: 60 * len(grid.network),
        seconds=seconds,
        batch=pf.Batch(plan, iterate),
    ),
)
