"""Generators' costs and capacities as secrets: their blocks of the vector, and back.

Costs are stored in units in which a usual price is as large as the size of the powers. So one sense
of "small" serves all entries.
"""

import math

import numpy as np
from msgspec import structs

from securepf.arrays import Floats
from securepf.grid.generators import Generators
from securepf.problems.layout import Layout, Quantity
from securepf.problems.problem import Public

COST, CAPACITY = "cost", "capacity"


def price_size(public: Public) -> float:
    """The power of ten, in $/MWh, that is nearest to the generators' usual marginal cost. It is
    given in $/h for 1 p.u."""
    nominal, base = public.generators, public.network.base_mva
    marginal = np.abs(nominal.marginal_cost(np.minimum(nominal.p_max, public.size) / 2))
    usual = float(np.median(marginal[marginal > 0])) if marginal.any() else base
    return 10.0 ** round(math.log10(usual / base)) * base


def _fields(public: Public) -> dict[str, tuple[str, str, float, float]]:
    """For each secret field of `Generators`: its kind, its unit, and the factors from an entry to
    the field and from the field to that unit."""
    base, found = public.network.base_mva, {}
    if COST in public.secrets:
        per_entry = price_size(public) / public.size
        found["c1"] = COST, "$/MWh", per_entry, 1 / base
        found["c2"] = COST, "$/MW^2h", per_entry / public.size, 1 / base**2
    if CAPACITY in public.secrets:
        found["p_max"] = CAPACITY, "MW", 1.0, base
    return found


def quantities(public: Public) -> list[Quantity]:
    buses = public.network.buses[public.generators.bus] if _fields(public) else np.zeros(0, int)
    every = np.ones(len(buses), dtype=bool)
    return [
        Quantity(
            name=name,
            kind=kind,
            unit=unit,
            scale=to_field * to_unit,
            labels=tuple(range(1, len(buses) + 1)),
            holders=np.column_stack([buses, buses]),
            secret=every,
            result=~every,
            vague=public.size,
            per_bus=False,
        )
        for name, (kind, unit, to_field, to_unit) in _fields(public).items()
    ]


def entries(public: Public, generators: Generators) -> list[Floats]:
    return [getattr(generators, name) / factor for name, factor in factors(public).items()]


def factors(public: Public) -> dict[str, float]:
    """From an entry to the field of its name."""
    return {name: to_field for name, (_, _, to_field, _) in _fields(public).items()}


def generators_at(public: Public, layout: Layout, point: Floats) -> Generators:
    secret = {name: point[layout.rows(name)] * factor for name, factor in factors(public).items()}
    return structs.replace(public.generators, **secret)


def scaled(public: Public, nominal: Generators, by: Floats) -> Generators:
    """With the secret ones of c1, c2 and the range of output times the three rows of `by`."""
    every = {
        "c1": nominal.c1 * by[0],
        "c2": nominal.c2 * by[1],
        "p_max": nominal.p_min + (nominal.p_max - nominal.p_min) * by[2],
    }
    return structs.replace(nominal, **{name: every[name] for name in _fields(public)})
