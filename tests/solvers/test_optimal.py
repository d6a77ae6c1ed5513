"""Dispatch and DC optimal power flow, against PYPOWER, pandapower and optimality itself."""

import numpy as np
import pypower.api as pypower
import pytest
from hypothesis import given

import securepf
from securepf.errors import InputError
from securepf.parties.party import Outputs
from securepf.problems.problem import Rights
from securepf.runs.options import Options
from securepf.runs.setup import prepare
from securepf.testing import grids, save_case


@pytest.mark.parametrize(
    ("case", "cost", "lowest", "highest", "binding", "dispatch_cost"),
    [  # by PYPOWER's rundcopf, and for dispatch without the lines' limits
        ("case5", 17479.8969, 10, 39.9427, 1, 14810),
        ("case14", 7642.5918, 39.0162, 39.0162, 0, 7642.5918),
        ("case30pwl", 5732.8, 44, 44, 0, 5732.8),
        ("case300", 706292.3242, 40.0262, 40.0262, 0, 706292.3242),
        ("case2383wp", 1796340.1011, 61.4, 665.7319, 5, 1768478.417),
    ],
)
def test_matpowers_cases(case, cost, lowest, highest, binding, dispatch_cost):
    found = securepf.solve(case, problem="dc-opf").dispatch
    assert found.cost == pytest.approx(cost, rel=1e-7)
    assert (found.price.min(), found.price.max()) == pytest.approx((lowest, highest), abs=1e-3)
    assert (len(found.binding), found.breach_mw) == (binding, pytest.approx(0, abs=1e-8))
    assert securepf.solve(case, problem="dispatch").dispatch.cost == pytest.approx(dispatch_cost)


def test_pypower_agrees_on_a_congested_grid_with_a_shift_and_a_shunt():
    case = pypower.case30()
    case["bus"][:, 2] *= 1.25
    case["bus"][4, 4], case["branch"][10, 9] = 3, 2
    found = securepf.solve(case, problem="dc-opf")
    theirs = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
    assert found.dispatch.binding.size
    assert found.dispatch.cost == pytest.approx(theirs["f"], rel=1e-6)
    assert found.dispatch.price == pytest.approx(theirs["bus"][:, 13], abs=1e-3)
    assert found.p_from_mw == pytest.approx(theirs["branch"][:, 13], abs=1e-3)


def test_linear_costs_without_limits_have_no_optimum():
    case = spoilt("gen", (slice(None), [8, 9]), [np.inf, -np.inf])
    case["gencost"][:, 4] = 0
    with pytest.raises(InputError, match="no least value"):
        securepf.solve(case, problem="dispatch")


@given(grids(problem="dc-opf", several_slacks=None, islands=None))
def test_each_generator_does_what_is_best_at_its_price_and_no_limit_is_broken(grid):
    found = securepf.solve(grid, problem="dc-opf").dispatch
    base, units = grid.network.base_mva, grid.generators
    best = [units.supply(found.price[i] * base)[k] for k, i in enumerate(units.bus)]
    assert found.generator_p_mw / base == pytest.approx(best, abs=1e-8)
    assert found.breach_mw < 1e-7 * base


def test_a_saved_grid_keeps_its_costs_and_a_solve_repeats_bit_for_bit(tmp_path):
    save_case(securepf.load_case("case5"), tmp_path / "saved.m")
    one, again, saved = (
        securepf.solve(case, problem="dc-opf").to_dict()
        for case in ("case5", "case5", tmp_path / "saved.m")
    )
    assert one == again
    assert saved["cost"] == pytest.approx(one["cost"])


def spoilt(table, at, value):
    case = pypower.case9()
    case[table] = case[table].astype(float)
    case[table][at] = value
    return case


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        ({**pypower.case9(), "gencost": []}, "no costs"),
        ({**pypower.case9(), "gencost": [[2, 0], [1]]}, "rows of gencost differ"),
        (spoilt("gencost", (1, 4), -0.1), "generator 2 is not convex"),
        (spoilt("gencost", (0, 5), np.nan), "NaN"),
        (spoilt("gencost", (0, 3), 7), "does not have the 7 numbers"),
        (spoilt("gen", (2, 9), 500), "generator 3 has a Pmin of 500"),
        (spoilt("gen", (slice(None), 8), 100), "demand of 315 MW cannot be met"),
        (spoilt("branch", (slice(None), 5), 20), "within the lines' ratings"),
        (spoilt("branch", (3, 5), np.nan), "branch 4 has a rating"),
    ],
)
def test_a_fault_is_named_and_a_power_flow_ignores_it(case, cause):
    assert securepf.solve(case).converged
    with pytest.raises(InputError, match=cause):
        securepf.solve(case, problem="dc-opf")


@pytest.mark.parametrize("case", ["case5", "case14"])
def test_the_ideal_worlds_slopes_are_those_of_its_outputs(case):
    setup = prepare("opf-central", case, Options(draw=1, secrets="load,cost,capacity"))
    problem, every = setup.problem, tuple(setup.grid.network.buses.tolist())
    rights = Rights((Outputs(every, every, (1, 2), every, every),))
    point = problem.split(setup.grid)
    assert problem.join(point).generators.c2 == pytest.approx(setup.grid.generators.c2)
    step = 1e-6 * np.random.default_rng(0).random(len(point)) * problem.layout.secret * (point != 0)
    here, there = problem.solve(point), problem.solve(point + step)
    moved = there.outputs(rights) - here.outputs(rights)
    assert np.abs(moved).max() > 1e-7
    assert here.slopes(rights).matrix @ step == pytest.approx(moved, abs=1e-9)
