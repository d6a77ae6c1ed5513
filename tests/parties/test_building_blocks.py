"""The parts that most plug-ins start from: a party for each bus, the DC matrices, and lies."""

import numpy as np
import pytest
from hypothesis import given

import securepf
import securepf.plugin as pf
from securepf import InputError, RunError, registry
from securepf.testing import grids
from securepf.transports.bundle import refer, resolve

CASE = securepf.load_case("case4gs")  # its branches are 1-2, 1-3, 2-4 and 3-4
NOTHING = [pf.Record()] * 4


class Number(pf.Message, frozen=True):
    x: float


class Vector(pf.Message, frozen=True):
    x: pf.Floats


@given(grids(unordered=True, parallel_lines=True))
def test_neighbours_are_the_entries_of_the_admittance_matrix(grid):
    names = np.array([f"bus:{number}" for number in grid.network.buses])
    joined = (pf.ybus(grid.network).toarray() != 0) & ~np.eye(len(names), dtype=bool)
    expected = [(name, list(names[row])) for name, row in zip(names, joined, strict=True)]
    assert list(pf.neighbours(grid.network).items()) == expected


@given(grids(several_slacks=None, islands=None))
def test_the_dc_matrices_balance_each_bus(grid):
    network, lines, p = grid.network, grid.network.branches, grid.sbus.real
    matrix, idle = pf.dc_inverse(network)
    va, free, model = matrix @ p + idle, network.kinds != pf.REF, pf.dc_model(network)
    flows = (va[lines.source] - va[lines.target] - lines.shift) / (lines.x * lines.tap)
    taken = network.shunt.real.copy()
    np.add.at(taken, lines.source, flows)
    np.subtract.at(taken, lines.target, flows)
    assert taken[free] == pytest.approx(p[free], abs=1e-9)
    assert va[~free].tolist() == network.va[~free].tolist()
    assert model.bbus @ va + model.bus_offset == pytest.approx(taken, abs=1e-9)
    assert model.bf @ va + model.flow_offset == pytest.approx(flows, abs=1e-9)


def test_a_bus_party_has_its_own_input_and_only_the_rights_named():
    inputs = [Number(x) for x in range(4)]
    near = pf.neighbours(CASE.network)
    third = pf.bus_parties(CASE, talk, inputs, near, outputs=["injections"])[2]
    rights = pf.Outputs(injections=(3,))
    assert third == pf.Party("bus:3", talk, Number(2), ["bus:1", "bus:4"], [3], rights)
    assert {party.outputs for party in pf.bus_parties(CASE, talk, inputs, [])} == {pf.Outputs()}


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ({"inputs": NOTHING[1:]}, "4 buses need an input each, and there are 3"),
        ({"peers": "operator"}, "must be a list of names"),
        ({"peers": [["operator"]] * 4}, "must be a list of names"),
        ({"peers": {"bus:1": []}}, "no entry for bus:2"),
        ({"outputs": ["voltage"]}, "Did you mean 'voltages'"),
        ({"outputs": pf.Outputs((1,))}, "the names of outputs"),
    ],
)
def test_bus_parties_names_a_mistake(wrong, words):
    with pytest.raises(InputError, match=words):
        pf.bus_parties(CASE, talk, **{"inputs": NOTHING, "peers": []} | wrong)


async def talk(me, link):
    """Sends one array twice to all, and returns the sum of all that it hears, and of that array."""
    own, heard = np.zeros(1), 0.0
    for _ in range(2):
        link.broadcast(link.peers, Vector(own))
        heard += sum([(await link.receive(peer, Vector)).x[0] for peer in link.peers])
        for peer in link.peers:
            link.contribute(peer, Number(0.0))
        heard += (await link.total(link.peers, Number)).x
    return heard + own[0]


def heard_with(change, **options):
    """What each bus returns, if bus 1 lies."""

    def plan(grid, settings):
        near = pf.neighbours(grid.network)
        first, *others = pf.bus_parties(grid, talk, NOTHING, near, learns=lambda g: 0, sums=True)
        return [pf.altered(first, change), *others]

    run = securepf.run(pf.Protocol(name="talk", summary="", plan=plan), CASE, **options)
    return [float(np.sum(one)) for one in run.learnt.values()]


def two_faced(message, receiver, count):
    if isinstance(message, Number):
        return Number(100.0 * (receiver == "bus:3") * count)
    message.x[0] += {"bus:2": 1, "bus:3": 10}[receiver] * (1 + count)  # in place, but on a copy
    return message


@pytest.mark.parametrize(
    "options", [{}, {"channel": "paillier-sum", "settings": {"mode": "modelled"}}]
)
def test_a_lie_may_differ_by_receiver_and_count(options):
    assert heard_with(two_faced, **options) == [0, 1 + 2, 10 + 20 + 100, 0]


def test_a_change_must_return_its_message():
    with pytest.raises(RunError, match="Vector, and returned a NoneType"):
        heard_with(lambda message, receiver, count: None)


def test_a_users_probe_comes_before_a_built_in_one(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "import securepf.plugin as pf\n"
        "def refuse(party): raise pf.InputError('mine was chosen')\n"
        "MINE = pf.Probe(name='zz', summary='', protocols=['sa'], replace=refuse)\n"
    )
    securepf.load_plugin(file)
    with pytest.raises(InputError, match="mine was chosen"):
        securepf.run("sa", CASE, probe="bus:2")


def test_a_probe_can_be_named_to_another_process():
    honest = registry.find(pf.Protocol, "central").plan(CASE, None)[1]
    lying = registry.find(pf.Probe, "kick").replace(honest).program
    named = resolve(refer(lying))
    assert (named.func, named.args) == (lying.func, lying.args)
