"""With secret lines, every protocol solves the true network, and deals out no more than it must."""

from dataclasses import replace

import numpy as np
import pytest
from grids import SMALL_KEYS, branch, bus, gen, grid_of, tables
from msgspec import structs
from securepf.protocols.area._tuning import tuned

import securepf
from securepf import plugin, registry
from securepf.memo import remembering
from securepf.parties.codec import pack

PROTOCOLS = {k: one for k, one in registry.available(plugin.Protocol).items() if one.is_power_flow}
# The parties that cannot work without the true impedance of every branch.
KNOW_ALL = {
    "central": {"operator"},
    "fast": {"operator"},
    "blind": {"operator"},
    "mpc": set(plugin.Sharing.servers),
}
KNOW_TIES = {"diakoptics": {"coordinator"}, "diakoptics-secure": {"coordinator"}}
SETTINGS = {"blind": SMALL_KEYS | {"mode": "modelled"}}


def mesh():
    """Three areas. With unequal shifters in a loop, the angles at no load depend on lines."""
    buses = [bus(1, 3), bus(2, pd=20, qd=5), bus(3, pd=15, area=2), bus(4, pd=25, qd=8, area=2)]
    buses += [bus(5, 2, area=3), bus(6, pd=10, qd=3, area=3), bus(7, pd=12, area=3)]
    lines = [branch(1, 2, shift=30), branch(1, 4, shift=33), branch(2, 3), branch(3, 4, x=0.2)]
    lines += [branch(4, 5), branch(5, 6), branch(6, 7, shift=2.1), branch(7, 3, b=0.02)]
    return grid_of(tables(buses, [gen(1), gen(5, pg=20)], lines))


def grid_for(name):
    return securepf.load_case("tang-a1") if PROTOCOLS[name].grids == "coupled" else mesh()


def with_factors(grid, factors):
    public = grid.public_network
    lines = public.branches
    lines = structs.replace(lines, r=lines.r * factors, x=lines.x * factors)
    return replace(grid, network=structs.replace(public, branches=lines), nominal_network=public)


def some_factors(grid):
    return np.random.default_rng(0).uniform(0.8, 1.2, len(grid.network.branches))


def planned(name, grid):
    protocol = PROTOCOLS[name]
    return protocol.plan(grid, protocol.settings(**SETTINGS.get(name, {})))


def inputs(name, grid):
    """As bytes, without the keys, which are new in every plan."""
    found = {}
    for party in planned(name, grid):
        fields = structs.asdict(party.input)
        found[party.name] = pack({k: v for k, v in fields.items() if not k.endswith("_key")})
    return found


@pytest.mark.parametrize("name", PROTOCOLS)
def test_it_solves_the_true_network(name):
    public = grid_for(name)
    grid = with_factors(public, some_factors(public))
    method = {"dc": "dc", "lacpf": "lacpf", "ac": "newton"}[PROTOCOLS[name].model]
    method = "fast" if name == "fast" else method
    error = 5e-3 if name == "dacpf" else 1e-3
    true = securepf.solve(replace(grid, nominal_network=None), method)
    assert securepf.solve(public, method).va_deg != pytest.approx(true.va_deg, abs=10 * error)
    found = securepf.run(name, grid, settings=SETTINGS.get(name, {})).solution
    assert found.converged, found.failure
    assert found.va_deg == pytest.approx(true.va_deg, abs=error)
    assert found.vm_pu == pytest.approx(true.vm_pu, abs=error / 100, nan_ok=True)  # DC has none


@pytest.mark.parametrize("name", PROTOCOLS)
def test_a_branch_reaches_only_the_parties_at_its_ends_and_those_that_need_it(name):
    grid = grid_for(name)
    network, factors = grid.network, some_factors(grid)
    holder = {number: party.name for party in planned(name, grid) for number in party.buses}
    with remembering():  # as in replays, where a stale result would show
        before = inputs(name, with_factors(grid, factors))
        for k, ends in enumerate(
            zip(network.branches.source, network.branches.target, strict=True)
        ):
            other = factors.copy()
            other[k] *= 3.3  # enough to move a bus's unit in mpc
            after = inputs(name, with_factors(grid, other))
            changed = {party for party in before if before[party] != after[party]}
            at_ends = {holder[network.buses[end]] for end in ends}
            if name in KNOW_ALL:
                assert changed == KNOW_ALL[name]
            elif name in KNOW_TIES and len(at_ends) == 2:
                assert changed == KNOW_TIES[name]
            else:
                assert changed
                assert changed <= at_ends


@pytest.mark.parametrize("name", PROTOCOLS)
def test_true_lines_that_equal_the_public_ones_change_no_input(name):
    grid = grid_for(name)
    assert inputs(name, with_factors(grid, 1.0)) == inputs(name, grid)


@pytest.mark.parametrize("name", PROTOCOLS)
def test_no_hint_depends_on_the_true_lines(name):
    protocol, public = PROTOCOLS[name], grid_for(name)
    grid, settings = with_factors(public, some_factors(public) ** 5), protocol.settings()
    hints = protocol.hints
    for hint in filter(None, [hints.forecast, hints.seconds, hints.patience]):
        assert hint(grid, settings) == hint(public, settings)


def test_admm_is_tuned_once_for_many_true_networks():
    grid = mesh()
    planned("admm", grid)
    tunings = tuned.cache_info().misses
    for factor in (0.9, 1.1):
        planned("admm", with_factors(grid, factor))
    assert tuned.cache_info().misses == tunings


@pytest.mark.parametrize("name", ["sa", "dacpf"])
@pytest.mark.slow
def test_the_compiled_engine_follows_the_parties(name):
    grid = with_factors(mesh(), some_factors(mesh()))
    slow, fast = (securepf.run(name, grid, engine=e) for e in ("messages", "compiled"))
    assert fast.messages == slow.messages
    assert fast.solution.va_deg == pytest.approx(slow.solution.va_deg, abs=1e-9)


def test_the_batches_start_where_the_parties_do():
    grid = with_factors(mesh(), some_factors(mesh()))
    start = grid.network.vm * np.exp(1j * grid.public_network.flat_angles())
    for name, expected in {
        "tree-newton": start,
        "blind": plugin.ybus(grid.network) @ start,
    }.items():
        protocol = PROTOCOLS[name]
        first = next(protocol.hints.batch.iterate(grid, protocol.settings(), grid.sbus[None]))
        sent = next(one for one in first if one.sender == "bus:3")
        assert complex(*sent.numbers[0]) == pytest.approx(expected[2], abs=1e-12)


def test_not_even_the_rounding_of_a_linearised_shift_tells_of_a_far_line():
    grid, found = mesh(), set()
    grid.network.branches.shift[:] = np.radians([30, 0, 0, 333, 0, 0, 0, 0])
    for factor in np.linspace(0.5, 3, 20):
        factors = np.ones(8)
        factors[4] = factor  # from bus 4 to bus 5
        found.add(inputs("dacpf", with_factors(grid, factors))["bus:3"])
    assert len(found) == 1
