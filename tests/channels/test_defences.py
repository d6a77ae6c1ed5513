import numpy as np
import pytest
import quick
from grids import SMALL_KEYS
from scipy import integrate, stats

import securepf
import securepf.plugin
from securepf import InputError
from securepf.privacy.epsilon.trials import lower_bound

MODELLED = {"mode": "modelled"}


def test_encrypted_sums_hide_buses_9_to_11_unless_the_relay_tells():
    run = securepf.run("diakoptics-secure", "cvijic14", channel="paillier-sum")  # with real keys
    assert run.solution.p_from_mw == pytest.approx(
        securepf.solve("cvijic14", "dc").p_from_mw, abs=1e-8
    )
    expected = {
        "coordinator": [],
        "coordinator,eavesdropper": [],
        "relay": [],
        "relay,coordinator": [9, 10, 11],
    }
    for adversary, buses in expected.items():
        found = securepf.attack(run, adversary, attack="linear-inversion")
        assert (
            found.buses[found.determined].tolist()
            == list(quick.leakage(run, adversary).determined)
            == buses
        )
    assert securepf.attack(run, "relay").attack == "prior"
    assert securepf.verify(run).parties == 5


def test_sums_hide_neighbours_from_a_bus_but_not_from_a_tap():
    chosen = {"summed": True, "schedule": "synchronous"}
    assert (
        len(
            securepf.attack(
                securepf.run("pa", "case9", settings=chosen), "eavesdropper"
            ).score.exposed
        )
        == 6
    )
    hidden = securepf.run(
        "pa", "case9", channel="paillier-sum", settings=chosen | MODELLED | {"max_iterations": 30}
    )
    assert securepf.attack(hidden, "bus:4", knows="none").score.exposed == ()


@pytest.mark.parametrize(
    ("protocol", "chosen", "complaint"),
    [
        ("central", {}, "has no sums"),
        ("diakoptics", {}, "has no sums"),
        ("sa", {"summed": False}, "summed=True"),
    ],
)
def test_a_protocol_without_sums_is_refused(protocol, chosen, complaint):
    with pytest.raises(InputError, match=complaint):
        securepf.run(protocol, "case9", channel="paillier-sum", settings=chosen)


@pytest.mark.parametrize(
    ("case", "iterations"),
    [("case14", 7), ("case30", 5), ("case33bw", 6), ("case69", 6), ("case118", 8)],
)
def test_blind_takes_the_iterations_of_plain_arithmetic(case, iterations):
    run = securepf.run("blind", case, settings=MODELLED)
    assert (run.solution.iterations, run.error_vm_pu < 1e-5) == (iterations, True)


def test_blind_hides_all_from_each_server_alone_and_nothing_from_both():
    run = securepf.run("blind", "case4gs", settings={"key_bits": 512, "insecure": True}, draw=1)
    assert (
        run.solution.vm_pu.tolist()
        == securepf.run("blind", "case4gs", settings=MODELLED, draw=1).solution.vm_pu.tolist()
    )
    for alone in ("operator", "keyholder", "eavesdropper"):
        found = securepf.attack(run, alone, effort=0.2)
        assert (found.attack, found.score.error_ratio) == ("prior", 1)
        assert quick.leakage(run, alone, effort=0.02).bits == 0
    for both in ("operator,keyholder", "eavesdropper,keyholder"):
        score = securepf.attack(run, both).score
        assert len(score.exposed) == score.targets == 4
    own = quick.leakage(run, "bus:2", effort=0.1)
    # Its neighbours hold their magnitudes, so its own voltage tells it only one angle.
    assert own.rank > own.floor_rank == 1


def test_blinds_keyholder_decrypts_only_masked_values():
    views = []
    spy = securepf.plugin.Attack(
        name="spy",
        summary="",
        protocols=None,
        run=lambda v: views.append(v) or securepf.plugin.prior(v),
    )
    run = securepf.run("blind", "case4gs", settings=SMALL_KEYS)
    securepf.attack(run, "keyholder", attack=spy)
    opened = np.abs([x for m in views[0].messages("Masked") for x in m.fields["values"]])
    assert opened.min() > 1e20
    assert np.median(opened) > 2.0**100  # masks are 40 bits longer than a result of 64


@pytest.mark.parametrize(("epsilon", "delta"), [(0.1, 1e-5), (1, 1e-5), (8, 1e-3)])
def test_the_analytic_gaussian_is_tight(epsilon, delta):
    """By the definition: delta is the mass by which one density exceeds e ** epsilon times the
    other."""
    chosen = {"epsilon": epsilon, "delta": delta, "sensitivity_mw": 0.01}
    sigma = securepf.run("central", "case4gs", settings=chosen).input_noise_mw / 0.01

    def excess(x):
        return stats.norm.pdf(x, 1, sigma) - np.exp(epsilon) * stats.norm.pdf(x, 0, sigma)

    start = 0.5 + epsilon * sigma**2
    assert integrate.quad(excess, start, start + 12 * sigma)[0] == pytest.approx(delta, rel=1e-5)


def test_input_noise_has_its_stated_size_and_comes_once():
    chosen = {"epsilon": 2, "sensitivity_mw": 0.1}
    run = securepf.run("central", "case300", settings=chosen, draw=0, spread=1e-9)
    added = (run.solution.p_mw - securepf.solve("case300").p_mw)[
        securepf.load_case("case300").network.pvpq
    ]
    assert added.std() == pytest.approx(run.input_noise_mw, rel=0.15)
    unseeded = [
        securepf.run("central", "case9", settings=chosen).solution.p_mw[4] for _ in range(2)
    ]
    assert unseeded[0] != unseeded[1]


@pytest.mark.parametrize("chosen", [{"message_noise": 1e-4}, {"quantum": 1e-3}])
def test_a_blurred_run_ends_and_reports_its_error(chosen):
    run = securepf.run("sa", "case9", settings=chosen, draw=1)
    assert run.solution.iterations <= 512
    assert 1e-6 < run.error_vm_pu < 0.05
    sent = next(securepf.read_log(run, kind="Voltage", rounds=[40, 41, 42, 43])).fields["re"] * 1e3
    assert (sent == pytest.approx(round(sent), abs=1e-9)) == ("quantum" in chosen)


@pytest.mark.slow
def test_the_game_stays_below_a_true_claim_and_catches_no_noise():
    def bound(**chosen):
        return securepf.epsilon_bound(
            "diakoptics", "case4gs", 2, "coordinator", settings=chosen, trials=40
        )

    assert 0 < bound(epsilon=20).lower_bound < 20
    assert bound().lower_bound == pytest.approx(np.log(0.025 ** (1 / 20) / (1 - 0.025 ** (1 / 20))))


def test_the_games_bound_rarely_finds_a_difference_that_is_not_there():
    random = np.random.default_rng(0)
    assert sum(lower_bound(random.normal(size=(2, 100)), 0) > 0 for _ in range(100)) <= 5
