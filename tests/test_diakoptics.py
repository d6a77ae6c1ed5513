"""The worked example of Cvijić and Ilić, equations (20) to (28), read from the logs of a run."""

import numpy as np
import pytest
from securepf.protocols.area import _outer, diakoptics

import securepf
from securepf.study.secrets import drawn

AREAS = ("area:1", "area:2", "area:3")


def close(found, printed):
    return np.abs(np.array(found) - np.array(printed)).max() < 6e-5


def sent(run, kind, field):
    return {
        m.sender if m.sender in AREAS else m.receiver: m.fields[field]
        for m in securepf.read_log(run, kind=kind)
    }


def all_close(found, *printed):
    return all(close(found[area], values) for area, values in zip(AREAS, printed, strict=True))


@pytest.fixture(scope="module")
def secure():
    return securepf.run("diakoptics-secure", "cvijic14")


def test_tree_flows_20():
    run = securepf.run("diakoptics", "cvijic14")
    flows = [1.313, 0.942, 0.554, -0.478], [0.035, 0.345, -0.061, 0.149], [-0.385, 0.385, 0.09]
    assert all_close(sent(run, "TreeFlows", "flows"), *flows)
    assert close(list(sent(run, "NetImport", "power").values()), [[0.492], [0.385]])


def test_what_never_crosses_a_link_21_23_25(monkeypatch):
    trees, layers = [], []
    reduce, flows = diakoptics.reduce_to_tree, _outer.OuterLayer.flows
    monkeypatch.setattr(
        diakoptics, "reduce_to_tree", lambda *a: trees.append(reduce(*a)) or trees[-1]
    )
    monkeypatch.setattr(_outer.OuterLayer, "flows", lambda *a: layers.append(a) or flows(*a))
    securepf.run("diakoptics-secure", "cvijic14")
    a = [
        [0.8383, -0.0907, -0.2288, -0.0597],
        [0.1617, 0.0907, 0.2288, 0.0597],
        [-0.0271, 0.5600, 0.1293, -0.0506],
        [-0.0567, 0.2020, 0.2706, -0.1059],
        [-0.0778, 0.1472, 0.3713, 0.0969],
        [-0.0271, -0.4400, 0.1293, -0.0506],
        [-0.0839, -0.2379, 0.3999, 0.8435],
    ]
    b = [
        [1, 0, 0, 0],
        [0, 0.2223, -0.3411, 0],
        [0, 0.7777, 0.3411, 0],
        [0, 0.2223, 0.6589, 0],
        [0, 0, 0, 1],
    ]
    assert all_close(
        {area: tree.c13.matrix for area, tree in zip(AREAS, trees, strict=True)}, a, b, np.eye(3)
    )
    ((outer, effect, imports),) = layers
    c_ec_est = [outer.loop_flows(np.zeros(3), unit) for unit in np.eye(2)]
    assert close(c_ec_est, [[0.3416, 0.1246, 0.2057], [-0.1997, 0.1661, -0.1202]])
    assert close(outer.loop_flows(effect, imports), [0.0712, 0.1663, -0.0280])


def test_reactances_22(secure):
    a = [
        [0.0496, -0.0054, -0.0135, -0.0035],
        [-0.0054, 0.1109, 0.0256, -0.0100],
        [-0.0135, 0.0256, 0.0646, 0.0168],
        [-0.0035, -0.0100, 0.0168, 0.0355],
    ]
    b = [[0.1989, 0, 0, 0], [0, 0.1013, 0.0444, 0], [0, 0.0444, 0.1317, 0], [0, 0, 0, 0.3480]]
    assert all_close(sent(secure, "TreeModel", "x33"), a, b, np.diag([0.1762, 0.11, 0.0845]))


def test_loop_factors_23_and_effects_24(secure):
    a = [
        [-0.0045, -0.0129, 0.0217, 0.0457],
        [-0.0017, -0.0047, 0.0079, 0.0167],
        [-0.0027, -0.0078, 0.0131, 0.0275],
    ]
    b = [
        [0.1542, 0.0519, 0.0228, 0.1783],
        [0.0562, 0.0189, 0.0083, 0.0650],
        [0.2593, -0.0535, -0.0235, -0.1838],
    ]
    c = [[0, -0.0900, -0.0655], [0, 0.0929, -0.0239], [0, -0.0542, -0.1102]]
    assert all_close(sent(secure, "LoopFactors", "matrix"), a, b, c)
    effects = [-0.0280, -0.0102, -0.0168], [0.0485, 0.0177, -0.0353], [-0.0405, 0.0336, -0.0308]
    assert all_close(sent(secure, "LoopEffect", "flows"), *effects)


def test_tie_effects_26_and_flows_27_28(secure):
    effects = [0.877, 0, 0.877, -0.4562], [0.028, -0.0992, 0, -0.0992], [0.385, -0.0951, -0.028]
    assert all_close(sent(secure, "TieEffect", "flows"), *effects)
    flows = secure.solution.p_from_mw / 100
    assert close(flows[[7, 8, 9, 16, 17]], [0.2899, 0.1663, 0.4208, 0.0992, -0.0280])
    assert close(flows[:7], [1.4788, 0.7112, 0.7005, 0.5523, 0.4090, -0.2415, -0.6234])
    assert close(flows[[10, 11, 12, 18, 19]], [0.0630, 0.0755, 0.1703, 0.0145, 0.0498])
    assert close(flows[13:16], [0, 0.2899, 0.0620])


@pytest.mark.parametrize("protocol", ["diakoptics", "diakoptics-secure"])
def test_the_topology_is_sent_once_for_all_snapshots(protocol):
    run = securepf.run(protocol, "case30", draw=5, snapshots=3)
    kinds = [message.kind for message in securepf.read_log(run)]
    assert (kinds.count("TreeModel"), kinds.count("TieEffect")) == (3, 9)
    grid, _ = drawn(securepf.load_case("case30"), 5, 3)
    for found, loads in zip((run.solution, *run.solution.later), (grid, *grid.later), strict=True):
        assert found.p_from_mw == pytest.approx(securepf.solve(loads, "dc").p_from_mw, abs=1e-9)
    assert not np.allclose(run.solution.p_mw, run.solution.later[0].p_mw)


@pytest.mark.parametrize(
    ("case", "areas"), [("case300", 7), ("case89pegase", 5), ("case9", 1), ("case9", 9)]
)
def test_negative_reactances_shifters_and_extreme_partitions(case, areas):
    found = securepf.run("diakoptics-secure", case, areas=areas).solution
    assert found.va_deg == pytest.approx(securepf.solve(case, "dc").va_deg, abs=1e-8)
