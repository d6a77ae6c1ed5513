"""Small mechanisms of differential privacy, right and wrong. Each claims an epsilon of 1.

Each gives the values that a bus sends, one in each round, from its P in MW and its randomness.
"""

import math

import numpy as np

import securepf.plugin as pf

DELTA = 1e-5
SIGMA = 3.730631635  # gives an epsilon of 1 at that delta, by dp-accounting


def until_exact_iterate_settles(p, r):
    x = 0.0
    while abs(p - x) > 1e-3:
        x += (p - x) / 3
        yield r.laplace(0, 1)


def one_noise_twice(p, r):
    noise = r.laplace(0, 10)
    return [p + noise, 2 * p + noise]


def noise_sent_later(p, r):
    noise = r.laplace(0, 1)
    return [p + noise, noise]


def sign_of_noise(p, r):
    noise = r.laplace(0, 1)
    return [p + noise, bool(noise > 0)]


def post_processed(p, r):
    y = p + r.laplace(0, 1)
    return [y, math.tanh(y / 50), y**2, bool(y > -60), round(y)]


def until_noisy_iterate_settles(p, r):
    y, x = p + r.laplace(0, 1), 0.0
    while abs(y - x) > 1e-3:
        x += (y - x) / 2
        yield x


def adaptive_scale(p, r):
    y = p + r.laplace(0, 2)
    return [y, p + r.laplace(0, 2 + abs(y) / 100)]


def randomised_response(p, r):
    return [bool(p < -60) != bool(r.uniform() < 1 / (1 + math.e))]


def inverse_distribution(p, r):
    u = r.uniform(-0.5, 0.5)
    return [p - np.sign(u) * np.log1p(-2 * abs(u))]


def fed_back(p, r):
    x = 0.0
    for _ in range(10):
        x = x / 2 + p / 10 + r.laplace(0, 1)
        yield x


# Each with its true epsilon, or None if slopes cannot give that.
RIGHT = {
    "laplace": (lambda p, r: [p + r.laplace(0, 1)], 1),
    "gaussian": (lambda p, r: [p + r.normal(0, SIGMA)], 1),
    "six": (lambda p, r: [p + r.laplace(0, 6, 6)], 1),
    "six gaussian": (lambda p, r: [p + r.normal(0, SIGMA * 6**0.5, 6)], 1),
    "fifty": (lambda p, r: [p + r.laplace(0, 50) for _ in range(50)], 1),
    "fifty gaussian": (lambda p, r: [p + r.normal(0, SIGMA * 50**0.5) for _ in range(50)], 1),
    "decaying": (
        lambda p, r: [p * 0.4**k + r.laplace(0, 2 * 0.8**k) for k in range(30)],
        1,
    ),
    "scaled": (lambda p, r: [1e6 + 1e3 * p + r.laplace(0, 2e3)], 0.5),
    "sent twice": (lambda p, r: [p + r.laplace(0, 1)] * 2, 1),
    "post-processed": (post_processed, 1),
    "exponential": (lambda p, r: [np.exp((p + r.laplace(0, 1)) / 100)], 1),
    "rounded": (lambda p, r: [np.round(p + r.laplace(0, 1), 1)], 1),
    "clipped input": (lambda p, r: [np.clip(p, -70, 0) + r.laplace(0, 1)], 1),
    "clipped output": (lambda p, r: [np.clip(p + r.laplace(0, 1), -70, 0)], 1),
    "two draws": (lambda p, r: [p + r.laplace(0, 1) + r.laplace(0, 2)], 0.5),
    "noisy stop": (until_noisy_iterate_settles, 1),
    "fed back": (fed_back, 1),
    "count": (lambda p, r: [(p < -75) + r.laplace(0, 1)], 1),
    "median": (lambda p, r: [np.median(p + r.laplace(0, 5, 5))], None),
    "mixture": (lambda p, r: [p + r.normal() * np.sqrt(2 * abs(r.laplace()))], None),
    "adaptive scale": (adaptive_scale, None),
    "randomised response": (randomised_response, None),
    "inverse distribution": (inverse_distribution, None),
}

WRONG = {
    "half the scale": lambda p, r: [p + r.laplace(0, 0.5)],
    "in per unit": lambda p, r: [p + r.laplace(0, 0.01)],
    "deviation for scale": lambda p, r: [p + r.laplace(0, 0.5**0.5)],
    "gaussian like laplace": lambda p, r: [p + r.normal(0, 1)],
    "each coordinate": lambda p, r: [p + r.laplace(0, 1, 6)],
    "each round": lambda p, r: [p + r.laplace(0, 1) for _ in range(20)],
    "decaying scale": lambda p, r: [p + r.laplace(0, 10 * 0.7**k) for k in range(10)],
    "gain": lambda p, r: [3 * p + r.laplace(0, 1)],
    "square": lambda p, r: [p**2 / 10 + r.laplace(0, 1)],
    "no noise": lambda p, r: [p + r.laplace(0, 1), p],
    "faint and bare": lambda p, r: [p + r.laplace(0, 1), 5 + 1e-9 * p],
    "one noise twice": one_noise_twice,
    "noise sent later": noise_sent_later,
    "sign of the noise": sign_of_noise,
    "secret scale": lambda p, r: [p + r.laplace(0, 1 + abs(p) / 50)],
    "multiplied": lambda p, r: [p * (1 + 0.5 * r.normal())],
    "exact stop": until_exact_iterate_settles,
    "exact flag": lambda p, r: [p + r.laplace(0, 1), bool(p < -75)],
    "far corner": lambda p, r: [p + r.laplace(0, 1), max(-p - 75, 0.0)],
    "sharp count": lambda p, r: [p + r.laplace(0, 2), (p < -75) + r.laplace(0, 0.1)],
    "rounded secret": lambda p, r: [10 * np.round(p / 10) + r.laplace(0, 1)],
    "rounded noise": lambda p, r: [p + np.round(r.laplace(0, 1), 2)],
    "uniform": lambda p, r: [p + r.uniform(-1, 1)],
    "one-sided": lambda p, r: [p + abs(r.laplace(0, 1))],
    "cut-off noise": lambda p, r: [p + np.clip(r.laplace(0, 1), -2, 2)],
}


class Own(pf.Record, frozen=True):
    p_mw: float


class Value(pf.Message, frozen=True):
    y: list[float | int | bool]


class Next(pf.Message, frozen=True):
    pass


def protocol(mechanism, **claims):
    """Bus 2 alone has a secret, and tells an operator."""

    async def bus(me, link):
        for value in mechanism(me.p_mw, link.random):
            link.send("operator", Value(np.atleast_1d(value).tolist()))
            await link.receive("operator", Next)
        link.send("operator", Value([]))

    async def operator(me, link):
        while (await link.receive("bus:2", Value)).y:
            link.send("bus:2", Next())
        return 0.0

    def plan(grid, settings):
        number, p = int(grid.network.buses[1]), grid.sbus[1].real * grid.network.base_mva
        return [
            pf.Party("bus:2", bus, Own(p), ["operator"], [number]),
            pf.Party("operator", operator, pf.Record(), ["bus:2"], learns=lambda grid: 0.0),
        ]

    claimed = pf.Claims(**{"epsilon": 1, "delta": DELTA} | claims)
    return pf.Protocol(name="mechanism", summary="", plan=plan, model="dc", claims=claimed)
