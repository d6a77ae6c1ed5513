"""The protocols for dispatch and optimal power flow: their answers, and what they give away."""

from dataclasses import replace

import numpy as np
import pypower.api as pypower
import pytest
import quick
from hypothesis import given
from hypothesis import settings as hypothesis_settings
from msgspec import structs

import securepf
from securepf import registry
from securepf.audit.folder import RunFolder
from securepf.audit.threat import Threat
from securepf.errors import InputError
from securepf.plugin import Protocol
from securepf.privacy.analysis import Request, analyse
from securepf.testing import CheckError, check, grids


@pytest.mark.parametrize(
    ("protocol", "case", "cost", "settings"),
    [  # by PYPOWER
        ("opf-central", "case5", 17479.8969, {}),
        ("opf-admm", "case14", 7642.5918, {}),
        ("opf-admm", "case30", 565.2060, {}),
        ("dispatch-sum", "case5", 14810, {}),
        ("dispatch-mpc", "case5", 14810, {}),
        ("dispatch-mpc", "case30", 565.2060, {}),
        ("dispatch-consensus", "case5", 14810, {}),
        ("dispatch-consensus", "case9", 5216.0266, {"noise_mw": 50}),
        ("dispatch-paillier", "case5", 14810, {"mode": "modelled"}),
    ],
)
def test_it_finds_the_least_cost(protocol, case, cost, settings):
    run = securepf.run(protocol, case, settings=settings)
    assert run.solution.converged
    assert run.to_dict()["cost"] == pytest.approx(cost, rel=2e-5)
    assert (run.cost_gap < 2e-5, run.breach_mw < 0.01, np.isnan(run.error_va_deg)) == (True,) * 3
    assert protocol != "opf-admm" or run.solution.iterations <= 300


@pytest.mark.parametrize(
    ("protocol", "limits", "options"),
    [
        ("dispatch-consensus", [np.inf, -np.inf], {}),
        ("opf-admm", [np.inf, 10], {"areas": 2}),
        ("dispatch-sum", [300, 105], {}),  # the demand is the least that they can make
        ("dispatch-mpc", [300, 105], {}),
        ("dispatch-mpc", [105, 10], {}),  # or the most
    ],
)
def test_extreme_limits(protocol, limits, options):
    case = pypower.case9()
    case["gen"] = case["gen"].astype(float)
    case["gen"][:, 8:10] = limits
    run = securepf.run(protocol, case, **options)
    assert (run.solution.converged, run.cost_gap < 1e-4, run.breach_mw < 0.01) == (True,) * 3


def test_real_paillier_gives_what_modelled_paillier_does():
    weak = {"key_bits": 256, "insecure": True, "max_iterations": 3}
    real, modelled = (
        securepf.run("dispatch-paillier", "case5", draw=1, settings=weak | {"mode": mode})
        for mode in ("real", "modelled")
    )
    assert (real.mode, real.operations) == ("real", modelled.operations)
    assert real.solution.dispatch.price == pytest.approx(modelled.solution.dispatch.price, rel=0.2)


@pytest.mark.parametrize("law", ["laplace", "gaussian"])
def test_noise_in_admm_costs_accuracy(law):
    noisy = {"noise": law, "noise_mw": 1, "max_iterations": 150}
    run = securepf.run("opf-admm", "case14", settings=noisy)
    assert run.solution.converged
    assert 1e-3 < run.breach_mw < 100


def copy_that(forgets):
    central = registry.find(Protocol, "opf-central")
    return replace(central, name="careless", plan=lambda grid, s: central.plan(forgets(grid), s))


def without_lower_limits(grid):
    units = grid.generators
    return replace(grid, generators=structs.replace(units, p_min=np.minimum(units.p_min, 0)))


@pytest.mark.parametrize("forgets", [lambda grid: grid.without_ratings(), without_lower_limits])
def test_check_fails_a_copy_that_ignores_a_limit(forgets, tmp_path):
    with pytest.raises(CheckError) as caught:
        check(copy_that(forgets), examples=2, verdicts=False, out=tmp_path)
    (failed,) = [one for one in caught.value.report.properties if not one.passed]
    assert (failed.name, "breaks a limit" in failed.reason) == ("agrees", True)
    saved = securepf.load_case(failed.counterexample)
    assert len(saved.network) <= 5
    assert securepf.run("opf-central", saved).breach_mw < 1e-6


def test_a_bus_of_the_central_protocol_is_at_its_floor_and_the_operator_is_trusted():
    run = securepf.run("opf-central", "case9", draw=1)
    bus, operator = (quick.leakage(run, who) for who in ("bus:2", "operator"))
    assert (bus.verdict, bus.trusted, operator.trusted) == ("at-floor", False, True)
    assert list(bus.by_secret) == ["load", "cost"]


@pytest.mark.slow
def test_the_server_of_bisection_sees_the_supply_curve(tmp_path):
    run = securepf.run("dispatch-sum", "case9", draw=1)
    found = quick.leakage(run, "server", counterexample=tmp_path / "twins")
    one, other = (securepf.solve(x, problem="dispatch") for x in found.counterexample.cases)
    assert found.verdict == "leaks"
    assert one.dispatch.price == pytest.approx(other.dispatch.price, abs=1e-8)


def test_a_few_rounds_of_consensus_give_a_tap_the_costs():
    """As Mandal found. No attack is written for it."""
    run = securepf.run("dispatch-consensus", "case9", draw=1, secrets="cost,load")
    found = quick.leakage(run, "eavesdropper", rounds=20)
    assert (found.verdict, found.local_recovery > 0.95) == ("leaks", True)


@pytest.mark.parametrize(
    ("asked", "cause"),
    [
        ({"secrets": "injection"}, "injection is no secret of dispatch"),
        ({"draw": 3, "spread": 5}, "in draw 3, the demand"),
        ({"case": "case30pwl"}, "needs polynomial costs"),
        ({"case": "glover5"}, "no costs"),
    ],
)
def test_what_cannot_be_dispatched_is_refused(asked, cause):
    with pytest.raises(InputError, match=cause):
        securepf.run("dispatch-sum", **{"case": "case9"} | asked)


def test_a_study_takes_one_problem():
    with pytest.raises(InputError, match="central solves power-flow, and not dc-opf"):
        securepf.compare("case9", protocols="central", problem="dc-opf")


@pytest.mark.slow
def test_a_new_protocol_for_dispatch_passes_check(cli):
    cli("new mine --problem dispatch")
    assert cli("check mine --plugin mine.py --examples 1 --json")["passed"]


@given(grids(problem="dispatch", max_buses=5))
@hypothesis_settings(max_examples=4)
def test_dispatch_on_shares_is_exact(grid):
    run = securepf.run("dispatch-mpc", grid)
    assert (run.cost_gap < 1e-8, run.breach_mw < 1e-6, run.rounds <= 500) == (True,) * 3


def test_dispatch_on_shares_says_when_the_demand_cannot_be_met():
    on_shares = registry.find(Protocol, "dispatch-mpc")

    def with_more_load(grid, settings):
        return on_shares.plan(replace(grid, load=3 * grid.load), settings)

    run = securepf.run(replace(on_shares, name="overloaded", plan=with_more_load), "case9")
    assert "the demand cannot be met" in run.solution.failure


@pytest.mark.slow
def test_each_role_of_dispatch_on_shares_is_at_its_floor():
    run = securepf.run("dispatch-mpc", "case5", draw=1, settings={"halvings": 28})
    manifest = RunFolder.open(run).manifest
    names = "bus:3", "bus:2", "server:1", "server:2", "dealer"
    subjects = [(manifest, Threat.parse(manifest, who)) for who in names]
    found = analyse(subjects, RunFolder.open(run).truth().ran_on(), Request(budget=0))
    assert [one.verdict for one in found] == ["at-floor"] * len(names)


def test_equal_linear_costs_are_shared_out_alike_centrally_and_on_shares():
    """Otherwise a generator's output would tell it something that it has no right to."""
    case = pypower.case9()
    case["gencost"][:, 4:6] = 0, 10
    central, on_shares = (
        securepf.solve(case, problem="dispatch"),
        securepf.run("dispatch-mpc", case),
    )
    expected = 10 + (315 - 30) * np.array([240, 290, 260]) / 790
    assert central.dispatch.generator_p_mw == pytest.approx(expected)
    assert on_shares.solution.dispatch.generator_p_mw == pytest.approx(expected)
