"""The estimate of epsilon against the textbook and dp-accounting, and claims against trials."""

import math
from dataclasses import replace

import numpy as np
import pytest
import thresholds
from grids import branch, bus, gen, grid_of, tables
from mechanisms import DELTA, RIGHT, SIGMA, WRONG, protocol

import securepf
import securepf.plugin as pf
from securepf.errors import InputError

GRID = grid_of(tables([bus(1, 3), bus(2, pd=60)], [gen(1)], [branch(1, 2)]))


def audited(mechanism, trials=0, claims=None, **options):
    chosen = protocol(mechanism, **claims or {})
    return securepf.epsilon_bound(chosen, GRID, adversary="operator", trials=trials, **options)


@pytest.mark.parametrize("name", RIGHT)
def test_a_right_mechanism_has_the_textbooks_epsilon_and_is_not_refuted(name):
    mechanism, epsilon = RIGHT[name]
    found = audited(mechanism, trials=60)
    assert not found.refuted
    if epsilon is not None:
        assert found.estimate == pytest.approx(epsilon, rel=0.02)
    assert not found.unbounded
    assert found.gaps or not found.exceeds_claim


@pytest.mark.parametrize("name", WRONG)
def test_a_mistake_is_refuted_or_above_its_claim(name):
    assert audited(WRONG[name], trials=200 if name in ("one-sided", "uniform") else 0).exceeds_claim


@pytest.mark.parametrize(
    ("name", "cause", "refuted"),
    [
        ("no noise", "Value from bus:2, in round 3: a number in it has no noise", True),
        ("one noise twice", "in round 3: its noise cancels", False),
        ("secret scale", "in round 1: the scale of its noise depends on the secret", False),
        ("exact stop", "depends on the secret itself", True),
    ],
)
def test_an_unbounded_view_names_the_message(name, cause, refuted):
    found = audited(WRONG[name])
    assert (found.estimate, found.unbounded, found.refuted) == (None, True, refuted)
    assert cause in found.blame


def test_the_grids_of_a_flag_lie_on_either_side_of_its_threshold(tmp_path):
    found = audited(WRONG["exact flag"], neighbours=tmp_path)
    loads = sorted(securepf.load_case(file).load[1].real * 100 for file in found.cases)
    assert loads[0] <= 75 < loads[1] <= loads[0] + 1


def test_what_slopes_cannot_measure_is_not_scored_as_zero():
    found = audited(RIGHT["randomised response"][0])
    assert (found.estimate, found.unbounded, bool(found.gaps)) == (None, False, True)


def accountant_epsilon(*events):
    from dp_accounting import ComposedDpEvent, pld

    return pld.PLDAccountant().compose(ComposedDpEvent(list(events))).get_epsilon(DELTA)


def test_gaussian_noise_with_a_decaying_scale_agrees_with_dp_accounting():
    from dp_accounting import GaussianDpEvent

    scales = 20 * 0.8 ** np.arange(8)
    found = audited(lambda p, r: [p + r.normal(0, scale) for scale in scales])
    assert found.exact
    assert found.estimate == pytest.approx(accountant_epsilon(*map(GaussianDpEvent, scales)), 1e-3)
    assert found.curve[0] == (1, pytest.approx(accountant_epsilon(GaussianDpEvent(20)), 1e-2))


def test_a_mix_of_the_two_gets_a_valid_bound_and_each_kind_its_share():
    from dp_accounting import GaussianDpEvent, LaplaceDpEvent

    found = audited(lambda p, r: [p + r.laplace(0, 2), p + r.normal(0, SIGMA)])
    assert (found.estimate, found.exact) == (pytest.approx(1.5), False)
    assert 1.3 < accountant_epsilon(LaplaceDpEvent(2), GaussianDpEvent(SIGMA)) < found.estimate
    assert found.by_message == {"Value": pytest.approx(1)}
    either = audited(lambda p, r: [p + r.laplace(0, 2) + r.normal(0, SIGMA)])
    assert either.estimate <= 0.5 + 1e-6


def test_many_laplace_draws_are_held_against_a_bound_that_uses_the_delta():
    from dp_accounting import LaplaceDpEvent

    found = audited(lambda p, r: [p + r.laplace(0, 50, 200)], claims={"epsilon": 1.44})
    assert (found.estimate, found.exact, found.exceeds_claim) == (pytest.approx(4), False, False)
    assert accountant_epsilon(*[LaplaceDpEvent(50)] * 200) < found.with_delta


class Total(pf.Message, frozen=True):
    p: float


def test_a_masked_sum_counts_though_its_reader_publishes_it():
    async def publisher(me, link):
        (total,) = await thresholds.operator(me, link)
        link.broadcast(link.peers, Total(total))
        return total

    def plan(grid, settings):
        *buses, operator = thresholds.ring_plan(grid, settings)
        return [*buses, replace(operator, program=publisher)]

    published = replace(thresholds.SEEDED_SUM, name="published", plan=plan)
    assert securepf.epsilon_bound(published, "case9", None, "operator", claim=1, trials=0).refuted


def test_trials_refute_a_false_claim_and_stay_below_the_truth():
    found = audited(lambda p, r: [p + r.laplace(0, 1 / 3)], trials=1000)
    assert (found.refuted, found.estimate) == (True, pytest.approx(3))
    assert 2 < found.lower_bound < 3
    never_errs = 0.025 ** (1 / 500)
    assert found.highest_bound == pytest.approx(math.log(never_errs / (1 - never_errs)), 1e-3)


@pytest.mark.parametrize("adversary", ["eavesdropper", "operator"])
def test_the_setting_epsilon_comes_out_as_claimed(adversary):
    settings = {"epsilon": 0.7, "delta": 1e-4, "sensitivity_mw": 2}
    found = securepf.epsilon_bound("central", "case9", None, adversary, settings=settings, trials=0)
    assert (found.claimed, found.estimate, found.exact) == (0.7, pytest.approx(0.7, 1e-4), True)


def test_noise_on_messages_is_measured_and_rounding_is_no_noise():
    noisy = audited(lambda p, r: [p], settings={"message_noise": SIGMA})
    assert noisy.estimate == pytest.approx(1, 1e-4)
    assert audited(lambda p, r: [p], settings={"quantum": 0.1}).unbounded


def test_a_claim_changes_nothing_in_the_run(cli):
    found = cli("epsilon central case9 --adversary operator --claim 1 --trials 0 --json")
    assert (found["estimate"], found["refuted"], found["claimed"]) == (None, True, 1)


def test_gaussian_noise_has_no_epsilon_at_a_delta_of_0():
    found = audited(RIGHT["gaussian"][0], claims={"delta": 0})
    assert (found.unbounded, found.refuted) == (True, False)
    assert "Gaussian noise gives no epsilon at a delta of 0" in found.blame


@pytest.mark.parametrize(
    "terms", [{"claim": -1}, {"claim": math.nan}, {"delta": 1}, {"sensitivity_mw": 0}]
)
def test_a_senseless_claim_is_refused(terms):
    with pytest.raises(InputError, match=r"claimed|sensitivity"):
        audited(RIGHT["laplace"][0], **terms)
    with pytest.raises(InputError, match="claimed epsilon"):
        pf.Claims(epsilon=-1)


def test_check_fails_a_false_claim_with_the_two_grids(tmp_path):
    from securepf.testing import CheckError, check

    with pytest.raises(CheckError) as caught:
        check(protocol(WRONG["each coordinate"]), case=GRID, out=tmp_path)
    (failed,) = [one for one in caught.value.report.properties if not one.passed]
    assert (failed.name, "is 6" in failed.reason) == ("epsilon", True)
    one, other = (securepf.load_case(file).sbus.real * 100 for file in failed.twins)
    assert other - one == pytest.approx([0, 1])
    assert check(protocol(RIGHT["six"][0]), case=GRID).passed
