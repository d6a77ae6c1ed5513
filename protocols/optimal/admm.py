"""DC optimal power flow among areas, by the alternating direction method of multipliers.

Each area has its own copy y of two numbers for each of its ties: the flow, and the mean of the
angles at the two ends. With multipliers m, and z for what the two copies agree on, it repeats

    minimise   its own cost + m'y + penalty / 2 |y - z|^2    within its own limits    (1)
    z = z + relaxation ((y + the neighbour's y) / 2 - z)                                (2)
    m = m + relaxation penalty (y - the neighbour's y) / 2                              (3)
"""

from collections.abc import Mapping
from typing import Annotated, Literal, NamedTuple

import numpy as np
from msgspec import Meta

from securepf.plugin import (
    REF,
    Accepts,
    DivergenceError,
    Floats,
    Generators,
    Grid,
    Hints,
    Ints,
    Link,
    Message,
    Network,
    Outputs,
    Party,
    Protocol,
    Record,
    Settings,
    Solution,
    minimise,
    remembered,
)

from ._family import Dispatched, Result, StopVote, assembled, diameter, usual_power_and_price

# In units of a usual output and price. Those make one choice serve all cases.
_PENALTY = 0.2
_RELAXATION = 1.6


class AdmmSettings(Settings, frozen=True):
    tolerance: Annotated[float, Meta(ge=0, le=1)] = 1e-6  # of y and z, as a share of a usual output
    max_iterations: Annotated[int, Meta(ge=1)] = 10_000
    noise: Literal["laplace", "gaussian"] = "laplace"
    noise_mw: Annotated[float, Meta(ge=0, le=1e9)] = 0  # its scale, on each number that is sent


class AreaInput(Record, frozen=True):
    network: Network
    buses: Ints  # its own, by position
    ties: dict[str, Ints]  # the branches to each neighbour, by position
    load: Floats
    generators: Generators
    power: float  # a usual output of a generator, and a usual price. Both are public.
    price: float
    diameter: int
    settings: AdmmSettings


class Copies(Message, frozen=True):
    y: Floats
    agreed: bool


class Model(NamedTuple):
    """Of an area's part of the network. Its unknowns are the angles of its own buses and of its
    ties' far ends, each times a usual susceptance, so that they are as large as powers are."""

    outflow: Floats  # from each of its buses
    flows: Floats  # of its rated lines
    y: Floats
    # The part of each of those that phase shifts and shunts add.
    outflow_offset: Floats
    flow_offset: Floats
    y_offset: Floats
    rating: Floats
    lowest: Floats  # of each unknown. A slack's angle is fixed.
    highest: Floats


@remembered
def model_of(network: Network, buses: Ints, ties: Ints) -> Model:
    lines, susceptance = network.branches, 1 / network.dc_reactance()
    usual = np.median(np.abs(susceptance))
    touching = np.isin(lines.source, buses) | np.isin(lines.target, buses)
    ends = np.union1d(buses, [lines.source[touching], lines.target[touching]])
    leaves = network.graph.incidence().tocsr()
    flows = susceptance[:, None] * leaves[ends].T.toarray() / usual
    offset = -susceptance * lines.shift
    means = abs(leaves[ends]).T.toarray()[ties] / 2
    rated = touching & np.isfinite(lines.limits())
    fixed = (network.kinds[ends] == REF) & np.isin(ends, buses)
    return Model(
        outflow=leaves[buses] @ flows,
        flows=flows[rated],
        y=np.stack([flows[ties], means], axis=1).reshape(-1, len(ends)),
        outflow_offset=leaves[buses] @ offset + network.shunt.real[buses],
        flow_offset=offset[rated],
        y_offset=np.column_stack([offset[ties], np.zeros(len(ties))]).ravel(),
        rating=lines.limits()[rated],
        lowest=np.where(fixed, usual * network.va[ends], -np.inf),
        highest=np.where(fixed, usual * network.va[ends], np.inf),
    )


class Subproblem:
    """Equation (1). Its unknowns are the area's generation and then its angles, in units of a usual
    output, and its cost is in units of what that output fetches at the usual price."""

    def __init__(self, me: AreaInput) -> None:
        ties = np.concatenate([np.zeros(0, dtype=int), *me.ties.values()])
        model, units = model_of(me.network, me.buses, ties), me.generators
        self._me, self._count = me, len(units)
        made = 1.0 * (me.buses[:, None] == units.bus)
        balance = np.hstack([made, -model.outflow])
        demand = (me.load + model.outflow_offset) / me.power
        self._rows = np.vstack([balance, self._of_angles(model.flows)])
        self._y, self._y_offset = self._of_angles(model.y), model.y_offset / me.power
        low = units.p_min, model.lowest, me.power * demand, -model.rating - model.flow_offset
        high = units.p_max, model.highest, me.power * demand, model.rating - model.flow_offset
        self._low, self._high = np.concatenate(low) / me.power, np.concatenate(high) / me.power
        idle = np.zeros(len(model.lowest))
        # The squared balance is 0 wherever it holds, and makes the Hessian positive definite.
        self._hessian = np.diag(np.append(2 * units.c2 * me.power / me.price, idle))
        self._hessian += _PENALTY * self._y.T @ self._y + balance.T @ balance
        self._gradient = np.append(units.c1 / me.price, idle) - balance.T @ demand

    def solved(self, m: Floats, z: Floats) -> tuple[Floats, Dispatched] | None:
        gradient = self._gradient + self._y.T @ (m + _PENALTY * (self._y_offset - z))
        found = minimise(self._hessian, gradient, self._rows, self._low, self._high)
        if found is None:
            return None
        me, x = self._me, found.x
        price = -me.price * found.multipliers[len(x) : len(x) + len(me.buses)]
        return self._y @ x + self._y_offset, Dispatched(price, me.power * x[: self._count])

    def _of_angles(self, matrix: Floats) -> Floats:
        return np.hstack([np.zeros((len(matrix), self._count)), matrix])


async def area(me: AreaInput, link: Link) -> Result:
    settings, problem, vote = me.settings, Subproblem(me), StopVote(me.diameter)
    ends = np.cumsum([2 * len(ties) for ties in me.ties.values()], dtype=int)
    m = z = np.zeros(2 * sum(map(len, me.ties.values())))
    for iteration in range(1, settings.max_iterations + 1):
        if not (solved := problem.solved(m, z)):  # (1)
            raise DivergenceError(
                f"{link.name} cannot meet its demand within its limits", iteration
            )
        y, dispatched = solved
        y = y + _noise(me, link, len(y))
        for neighbour, part in zip(me.ties, np.split(y, ends), strict=False):
            link.send(neighbour, Copies(part * me.power, vote.agreed))
        heard = [await link.receive(neighbour, Copies) for neighbour in me.ties]
        theirs = np.concatenate([np.zeros(0), *(one.y for one in heard)]) / me.power
        before, z = z, z + _RELAXATION * ((y + theirs) / 2 - z)  # (2)
        m = m + _PENALTY * _RELAXATION * (y - theirs) / 2  # (3)
        residual = np.abs([y - theirs, z - before]).max(initial=0)
        if vote.passes([one.agreed for one in heard], bool(residual < settings.tolerance)):
            return Result(dispatched, iteration)
    # Noise never lets it settle, so then it is done when its iterations are.
    return Result(dispatched, iteration, settled=settings.noise_mw > 0)


def _noise(me: AreaInput, link: Link, size: int) -> Floats | float:
    if not (scale := me.settings.noise_mw / me.network.base_mva / me.power):
        return 0.0
    draw = link.random.laplace if me.settings.noise == "laplace" else link.random.normal
    return draw(0, scale, size)


def _owners(grid: Grid) -> list[str]:
    return [f"area:{grid.areas.of_bus[number]}" for number in grid.network.buses.tolist()]


def plan(grid: Grid, settings: AdmmSettings) -> list[Party]:
    network, lines, owner = grid.network, grid.network.branches, np.array(_owners(grid))
    names, index = np.unique(owner, return_inverse=True)
    touch = np.zeros((len(names), len(names)))
    touch[index[lines.source], index[lines.target]] = 1
    power, price = usual_power_and_price(grid.public_generators)
    parties = []
    for name in names.tolist():
        buses = np.flatnonzero(owner == name)
        leaves, enters = owner[lines.source] == name, owner[lines.target] == name
        far = np.where(leaves, owner[lines.target], owner[lines.source])
        ties = {
            other: np.flatnonzero((leaves != enters) & (far == other))
            for other in np.unique(far[leaves != enters]).tolist()
        }
        units = grid.generators.at(buses)
        public = power, price, diameter(touch), settings
        me = AreaInput(network, buses, ties, grid.load.real[buses], units, *public)
        numbers = tuple(network.buses[buses].tolist())
        rows = tuple(lines.row[leaves != enters].tolist())
        rights = Outputs(prices=numbers, generation=numbers, flows=rows)
        parties.append(Party(name, area, me, list(ties), numbers, rights))
    return parties


def assemble(grid: Grid, results: Mapping[str, Result]) -> Solution:
    return assembled(grid, results, _owners(grid))


OPF_ADMM = Protocol(
    name="opf-admm",
    summary="Areas solve the DC OPF by ADMM, and exchange the flows and angles of their ties.",
    problem="dc-opf",
    plan=plan,
    assemble=assemble,
    settings=AdmmSettings,
    accepts=Accepts(areas=True, least_areas=2),
    hints=Hints(forecast=lambda grid, settings: 300 * 3 * len(set(_owners(grid)))),
)
