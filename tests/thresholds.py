"""The field's two standard designs, each with the mistakes that it invites."""

from typing import Literal

import numpy as np

import securepf.plugin as pf

PRIME = 2**127 - 1


class Own(pf.Record, frozen=True):
    p: float
    settings: "Options"


class Options(pf.Settings, frozen=True):
    servers: int = 3
    degree: int = 1
    flaw: Literal["", "narrow", "point-0", "reused", "missing"] = ""


class Share(pf.Message, frozen=True):
    y: pf.Residues


class Public(pf.Record, frozen=True):
    network: pf.Network


def flawed_shares(link, secret, settings):
    points = range(settings.servers) if settings.flaw == "point-0" else range(1, 4)
    if settings.flaw == "narrow":
        slope = pf.Residues(link.random.residues(2, bits=8).integers(), modulus=PRIME)
    else:
        slope = link.random.residues(1 if settings.flaw == "reused" else 2, modulus=PRIME)
    return points, [secret + slope * x for x in points]


async def client(me: Own, link):
    """Shares its injection and a 0, and gets its angle."""
    secret = pf.Residues.encode([me.p, 0], modulus=PRIME)
    points = range(1, me.settings.servers + 1)
    if me.settings.flaw:
        points, shares = flawed_shares(link, secret, me.settings)
    else:
        shares = pf.shamir_shares(link, secret, me.settings.degree, points)
    for server, share in zip(link.peers, shares, strict=True):
        link.send(server, Share(share))
    got = [(await link.receive(server, Share)).y for server in link.peers]
    return pf.shamir_secret(dict(zip(points, got, strict=True))).decode(96)[0] if points[0] else 0.0


async def server(me: Public, link):
    units = np.eye(len(me.network))
    angles = pf.PublicMatrix(np.radians([pf.dc_flow(me.network, p).va_deg for p in units]).T)
    p = pf.Residues.joined([(await link.receive(bus, Share)).y[0] for bus in link.peers])
    for bus, angle in zip(link.peers, angles @ p, strict=True):
        link.send(bus, Share(angle))


def shamir_plan(grid, settings):
    servers = [f"server:{k + 1}" for k in range(settings.servers)]
    buses = [
        pf.Party(f"bus:{n}", client, Own(s.real, settings), servers, [n], pf.Outputs((n,)))
        for n, s in zip(grid.network.buses.tolist(), grid.sbus, strict=True)
    ]
    names = [bus.name for bus in buses]
    return buses + [pf.Party(name, server, Public(grid.network), names) for name in servers]


def angles(grid, results):
    va = [results[f"bus:{n}"] for n in grid.network.buses]
    return pf.dc_solution(grid.network, np.array(va))


SHAMIR = pf.Protocol(
    name="shamir-dc",
    summary="DC power flow on Shamir's shares.",
    plan=shamir_plan,
    assemble=angles,
    model="dc",
    settings=Options,
    accepts=pf.Accepts(shifts=False, shunts=False),
)


async def seeded(me: Own, link):
    """Each pair of neighbours in a ring has a mask, which one adds and the other takes away."""
    term = pf.Residues.encode([me.p])
    for peer in link.peers[:-1]:
        if me.settings.flaw == "missing" and "bus:3" in (link.name, peer):
            continue
        mask = link.random_with(peer).residues(1)
        term = term + mask if link.name < peer else term - mask
    link.send("operator", Share(term))


async def operator(me, link):
    terms = [(await link.receive(bus, Share)).y for bus in link.peers]
    return pf.Residues.joined(terms).sum().decode()


def total(grid):
    return grid.sbus.real[grid.network.pvpq].sum()


def ring_plan(grid, settings):
    numbers = grid.network.buses[np.sort(grid.network.pvpq)].tolist()
    names = [f"bus:{n}" for n in numbers]
    p = dict(zip(grid.network.buses.tolist(), grid.sbus.real.tolist(), strict=True))
    buses = []
    for i, n in enumerate(numbers):
        peers = [*dict.fromkeys((names[i - 1], names[(i + 1) % len(names)])), "operator"]
        buses.append(pf.Party(names[i], seeded, Own(p[n], settings), peers, [n]))
    return [*buses, pf.Party("operator", operator, pf.Record(), names, learns=total)]


SEEDED_SUM = pf.Protocol(
    name="seeded-sum",
    summary="A secure sum from pairwise seeds.",
    plan=ring_plan,
    settings=Options,
    model="dc",
)
