"""The worked example of Cvijić and Ilić, equations (20) to (28), read from the logs of a run."""

import numpy as np
import pytest
from securepf.experiments.papers import cvijic
from securepf.protocols.area import _outer, diakoptics

import securepf
from securepf.problems.problem import Public
from securepf.runs.draws import drawn

AREAS = ("area:1", "area:2", "area:3")


def close(found, printed):
    return np.abs(np.array(found) - np.array(printed)).max() < 6e-5


def all_close(found, *printed):
    return all(close(found[area], values) for area, values in zip(AREAS, printed, strict=True))


def test_all_that_is_sent_and_solved_20_22_to_28():
    rows = cvijic.worked_example().rows
    assert len(rows) == 9
    assert all(float(row[2]) < 6e-5 for row in rows)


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


@pytest.mark.parametrize("protocol", ["diakoptics", "diakoptics-secure"])
def test_the_topology_is_sent_once_for_all_snapshots(protocol):
    run = securepf.run(protocol, "case30", draw=5, snapshots=3)
    kinds = [message.kind for message in securepf.read_log(run)]
    assert (kinds.count("TreeModel"), kinds.count("TieEffect")) == (3, 9)
    case = securepf.load_case("case30")
    grid, _ = drawn(case, 5, Public(network=case.network, model="dc", size=1, snapshots=3))
    for found, loads in zip((run.solution, *run.solution.later), (grid, *grid.later), strict=True):
        assert found.p_from_mw == pytest.approx(securepf.solve(loads, "dc").p_from_mw, abs=1e-9)
    assert not np.allclose(run.solution.p_mw, run.solution.later[0].p_mw)


@pytest.mark.parametrize(
    ("case", "areas"), [("case300", 7), ("case89pegase", 5), ("case9", 1), ("case9", 9)]
)
def test_negative_reactances_shifters_and_extreme_partitions(case, areas):
    found = securepf.run("diakoptics-secure", case, areas=areas).solution
    assert found.va_deg == pytest.approx(securepf.solve(case, "dc").va_deg, abs=1e-8)
