"""The headline figure: free of units, bounded, of the whole run, and reached by an attack."""

import copy
import json

import numpy as np
import pytest
import quick
import toys
from grids import branch, bus, gen, grid_of, pypower, tables
from hypothesis import given, settings
from hypothesis import strategies as st
from tellers import reals, teller

import securepf
from securepf.privacy.slopes import jacobian


def told(tell, adversary="listener", **options):
    return quick.leakage(securepf.run(teller(tell), "case14", draw=1), adversary, **options)


@pytest.mark.parametrize(
    "sent", [lambda p: p, lambda p: p * 1e-9, lambda p: p * 1e6, lambda p: p + 1e6]
)
def test_being_told_everything_scores_the_same_in_any_unit(sent):
    found = told(lambda p: reals(sent(p)))
    assert found.recovery == pytest.approx(1, abs=1e-3)
    assert (found.bits, found.exact) == (10 * 11, True)  # 11 buses inject something


def test_silence_scores_exactly_nothing():
    found = told(lambda p: [])
    assert (found.recovery, found.bits, found.exact, found.lower_bound) == (0, 0, True, False)


def test_few_digits_give_the_textbook_posterior():
    run = securepf.run(teller(reals), "case14", draw=1)
    found = quick.leakage(run, "listener", digits=1)
    counted = np.isfinite(found.bus_recovery)
    gain = found.prior_deviation_mw[counted] / (0.1 * np.abs(run.solution.p_mw[counted]))
    assert found.recovery == pytest.approx(np.mean(1 - 1 / np.hypot(1, gain)))
    assert found.bits == pytest.approx(np.log2(np.hypot(1, gain)).sum())


def lane(base_mva):
    """Five houses on a cable at 400 V."""
    kilowatts, ohms = [2.9, 4.1, 1.2, 3.3, 0.7], [0.02, 0.01, 0.015, 0.03, 0.02]
    buses = [bus(1, 3), *(bus(k + 2, pd=p / 1e3, qd=p / 4e3) for k, p in enumerate(kilowatts))]
    z = np.array(ohms) * base_mva / 0.4**2
    lines = [branch(f, k + 2, z[k], z[k] / 3) for k, f in enumerate([1, 2, 3, 3, 5])]
    return tables(buses, [gen(1)], lines) | {"baseMVA": np.array([[base_mva]])}


@pytest.mark.parametrize(
    "protocol", ["gauss-seidel", "sa", "pa", "tree-newton", "blind", "central"]
)
def test_a_street_on_a_large_base_is_solved_to_the_watt(protocol):
    chosen = {"mode": "modelled"} if protocol == "blind" else {}
    large, small = (
        securepf.run(protocol, grid_of(lane(b)), settings=chosen).solution for b in (100, 0.1)
    )
    assert large.p_mw[0] == pytest.approx(pypower(copy.deepcopy(lane(0.1)))["gen"][0, 1], abs=1e-6)
    assert large.iterations == small.iterations


def test_an_explicit_tolerance_is_in_per_unit():
    loose, tight = (
        securepf.run("sa", grid_of(lane(100)), settings={"tolerance": t}) for t in (1e-6, 1e-9)
    )
    assert loose.solution.iterations < tight.solution.iterations
    assert tight.messages == securepf.run("sa", grid_of(lane(100))).messages


@pytest.mark.parametrize("draw", [None, 1])
@pytest.mark.parametrize(
    ("protocol", "adversary"),
    [("sa", "bus:2"), ("central", "bus:3"), ("diakoptics-secure", "coordinator")],
)
@settings(max_examples=3)
@given(exponent=st.floats(-3, 4))
def test_no_figure_depends_on_the_base(protocol, adversary, draw, exponent):
    runs = [securepf.run(protocol, grid_of(lane(base)), draw=draw) for base in (100, 10**exponent)]
    one, other = (quick.leakage(run, adversary) for run in runs)
    assert (one.rank, one.determined, one.threat) == (other.rank, other.determined, other.threat)
    for key in ("recovery", "floor_recovery", "bits", "floor_bits", "prior_deviation_mw"):
        assert getattr(one, key) == pytest.approx(getattr(other, key), rel=1e-3), key
    one, other = (securepf.attack(run, adversary).score for run in runs)
    assert one.exposed == other.exposed
    assert one.error_ratio == pytest.approx(other.error_ratio, abs=0.01)


@pytest.fixture(scope="module")
def feeder_runs():
    logged = {"engine": "compiled", "record": "0-9999", "record_links": "1-2,2-3,2-19"}
    return [securepf.run("sa", "case33bw", draw=k, **logged) for k in range(1, 4)]


@pytest.mark.parametrize(
    ("digits", "second", "sixth"), [(6, 0.31, 0.44), (9, 0.59, 0.86), (12, 0.85, 1)]
)
@pytest.mark.slow
def test_a_whole_run_gives_what_an_independent_prototype_found(feeder_runs, digits, second, sixth):
    for adversary, least in (("bus:2", second), ("bus:6", sixth)):
        found = quick.leakage(feeder_runs[0], adversary, digits=digits)
        assert (found.recovery > least - 0.03, found.cut_short) == (True, False)


@pytest.mark.slow
def test_the_replay_attack_reaches_what_the_analysis_predicts(feeder_runs):
    predicted = quick.leakage(feeder_runs[0], "bus:2")
    errors = [
        securepf.attack(r, "bus:2", attack="replay").score.buses["error_mw"] for r in feeder_runs
    ]
    counted = np.isfinite(predicted.bus_recovery)
    left = (
        np.sqrt(np.mean(np.square(errors), axis=0))[counted] / predicted.prior_deviation_mw[counted]
    )
    assert 1 - left.mean() == pytest.approx(predicted.recovery, abs=0.1)


def test_a_faint_curved_number_does_not_stall_the_replay_attack():
    def send(me, link):
        link.send("a", toys.Reals((me.p, me.p**3 * (1 + 1e-4 * me.q))))

    run = securepf.run(toys.protocol(toys.Toy(send, model="ac")), toys.street(), draw=1)
    assert securepf.attack(run, "a", attack="replay").score.error_ratio < 1e-6


@pytest.mark.slow
def test_each_gives_every_partys_figures_in_one_pass_or_several(cli, monkeypatch):
    cli("run pa case14 --draw 1 --out r")
    command = "leakage r --adversary each --digits 4"
    found = cli(f"{command} --json")
    assert [party["adversary"] for party in found["parties"]] == [f"bus:{n}" for n in range(1, 15)]
    assert found["recovery"] == pytest.approx(
        max(p["recovery"] for p in found["parties"]), abs=1e-3
    )
    alone, among = cli("leakage r --adversary bus:8 --digits 4 --json"), found["parties"][7]
    assert [b["recovery"] for b in among["buses"]] == pytest.approx(
        [b["recovery"] for b in alone["buses"]], abs=1e-3
    )
    assert "buses of which it recovers" in cli(command)
    monkeypatch.setattr(jacobian, "_MEMORY", 0)
    assert [p["recovery"] for p in cli(f"{command} --json")["parties"]] == pytest.approx(
        [p["recovery"] for p in found["parties"]]
    )


def test_progress_has_one_bar_for_the_whole_analysis():
    lines = []
    told(reals, progress=lines.append)
    filled = [line.count("#") for line in lines]
    assert (filled[0], filled[-1], sorted(filled)) == (0, 20, filled)
    assert any(line.endswith("replaying") for line in lines)


def test_digits_are_checked():
    with pytest.raises(securepf.InputError, match="digits must be from 1 to 16"):
        told(reals, digits=0)


def test_numpys_numbers_serve_as_pythons():
    one, two = np.int64(1), np.int32(2)
    run = securepf.run(
        "diakoptics", "case9", draw=one, areas=two, snapshots=two, spread=np.float32(0.25)
    )
    found = quick.leakage(
        run, "coordinator", digits=np.int64(9), rounds=two, buses=np.array([5, 7])
    )
    assert json.loads(json.dumps(found.to_dict()))["secrets"] == 4  # two buses, in each snapshot
    assert securepf.attack(run, "coordinator", effort=np.float32(1), rounds=two).score.exposed
