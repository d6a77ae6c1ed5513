"""The instruments themselves: the leakage analysis, the generic attack, and side knowledge."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import quick
from grids import SMALL_KEYS, cases, grid_of
from hypothesis import given, settings
from hypothesis import strategies as st
from securepf.protocols.operator._reporting import Injection

import securepf
from securepf import InputError, RunError, registry
from securepf.channels import CHANNELS
from securepf.plugin import Protocol

EXAMPLE = Path(__file__).parents[2] / "docs/examples/masked_sum.py"


def test_the_papers_example_exactly():
    found = quick.leakage(securepf.run("diakoptics-secure", "cvijic14"), "eavesdropper")
    assert (found.rank, found.determined, found.exact, found.lower_bound) == (
        7,
        (9, 10, 11),
        True,
        False,
    )
    assert (found.floor_bits, found.resolution) == (0, 1e-6)


def test_bits_and_deviations_of_injections_sent_in_the_clear():
    run = securepf.run("central", "case9", draw=1, settings={"epsilon": 1})
    found, sbus = quick.leakage(run, "operator"), securepf.load_case("case9").sbus * 100
    snr = (0.2 * np.append(sbus.real, sbus.imag) / run.input_noise_mw) ** 2
    assert found.bits == pytest.approx(np.log2(1 + snr).sum() / 2, rel=1e-6)
    assert found.deviation_mw[1:] == pytest.approx(
        (0.2 * abs(sbus.real) / np.sqrt(1 + snr[:9]))[1:], abs=1e-5
    )


def test_a_number_that_is_sent_twice_says_no_more():
    central = registry.find(Protocol, "central")

    def plan(grid, settings):
        *buses, operator = central.plan(grid, settings)

        async def twice(me, link):
            link.send("operator", Injection(me.s))
            return await buses[0].program(me, link)

        return [*(replace(bus, program=twice) for bus in buses), operator]

    once, again = (
        securepf.run(protocol, "case9")
        for protocol in (central, replace(central, name="twice", plan=plan))
    )
    assert again.messages == once.messages + 9
    assert quick.leakage(again, "eavesdropper").bits == pytest.approx(
        quick.leakage(once, "eavesdropper").bits
    )


@pytest.mark.parametrize("engine", ["messages", "compiled"])
def test_a_tap_between_a_host_and_its_guest_learns_nothing(engine):
    def rank(**chosen):
        run = securepf.run("sa", "case4gs", settings=chosen, engine=engine)
        return quick.leakage(run, "eavesdropper", links="2-4", effort=0.01).rank

    assert rank() > rank(hosted="2:4") == 0


def test_differencing_noise_shows_no_rank():
    """A bus is told two numbers, and a feeder sends two in its first answer."""
    for protocol in ("central", "fast"):
        assert quick.leakage(securepf.run(protocol, "case30"), "bus:30").rank == 2
    run = securepf.run(
        "mssm", {"transmission": "case9", "feeder": [{"case": "case12da", "buses": [5]}]}
    )
    assert quick.leakage(run, "eavesdropper", rounds=2).rank == 2


@pytest.mark.parametrize("chosen", [{}, {"epsilon": 1}])
def test_errors_match_the_predicted_deviations_over_many_draws(chosen):
    runs = [
        securepf.run("diakoptics-secure", "cvijic14", draw=k, settings=chosen) for k in range(60)
    ]
    misses = [
        securepf.attack(run, "coordinator", attack="linear-inversion").score.buses["error_mw"]
        for run in runs
    ]
    predicted = quick.leakage(runs[0], "coordinator").deviation_mw
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx(
        predicted, rel=0.3, abs=1e-3
    )


@pytest.mark.parametrize("protocol", ["diakoptics-secure", "central", "tree-newton"])
@settings(max_examples=5)
@given(case=cases(most=5), data=st.data())
@pytest.mark.slow
def test_more_members_or_knowledge_never_hurt_and_the_floor_is_below(protocol, case, data):
    run = securepf.run(protocol, grid_of(case), draw=1, channel="aead")
    names = sorted({name for m in securepf.read_log(run) for name in (m.sender, m.receiver)})
    one, other = data.draw(st.permutations(names))[:2]
    alone = quick.leakage(run, one, knows="network")
    for more in (
        quick.leakage(run, [one, other], knows="network"),
        quick.leakage(run, one, knows="network,zeros"),
    ):
        assert (more.deviation_mw <= alone.deviation_mw * 1.001 + 1e-5).all()
    assert (alone.deviation_mw <= alone.floor_deviation_mw * 1.001 + 1e-5).all()
    assert (alone.floor_deviation_mw <= alone.prior_deviation_mw + 1e-5).all()
    assert alone.rank >= alone.floor_rank


@pytest.mark.parametrize(
    ("key", "levels"), [("epsilon", [10, 1, 0.1]), ("message_noise", [1e-5, 1e-3, 1e-1])]
)
def test_more_noise_leaks_less(key, levels):
    runs = [securepf.run("diakoptics", "case9", draw=1, settings={key: level}) for level in levels]
    bits = [quick.leakage(run, "eavesdropper").bits for run in runs]
    assert bits[0] > bits[1] + 1 > bits[2] + 2


@pytest.mark.parametrize("channel", ["aead", "paillier", "paillier-sum"])
def test_an_encrypted_channel_leaves_an_eavesdropper_the_prior(channel):
    chosen = {} if channel == "aead" else {"mode": "modelled"}
    run = securepf.run("diakoptics-secure", "cvijic14", channel=channel, settings=chosen, draw=1)
    assert securepf.attack(run, "eavesdropper").score.error_ratio == 1
    assert quick.leakage(run, "eavesdropper").bits == 0


@pytest.mark.parametrize(
    ("protocol", "adversary", "written"),
    [
        ("central", "eavesdropper", "injections"),
        ("diakoptics-secure", "coordinator", "linear-inversion"),
        ("sa", "bus:4", "voltages"),
        ("pa", "bus:4", "one-message"),
    ],
)
def test_replay_matches_the_written_attacks_with_or_without_the_truth(protocol, adversary, written):
    run = securepf.run(protocol, "case14", draw=1)
    theirs, ours = (
        securepf.attack(run, adversary, attack=name, effort=0.4) for name in (written, "replay")
    )
    # The slack's injection shows only at the end of a long run, beyond this effort.
    assert {1, *ours.score.exposed} >= set(theirs.score.exposed) != set()
    both = theirs.determined & ours.determined
    assert ours.p_mw[both] == pytest.approx(theirs.p_mw[both], abs=0.01)
    if protocol != "sa":
        shutil.rmtree(run.path / "truth")
        assert (
            securepf.attack(run, adversary, attack="replay", effort=0.4).p_mw.tolist()
            == ours.p_mw.tolist()
        )


@pytest.mark.slow
def test_part_of_a_run_gives_a_lower_bound_and_a_huge_one_is_refused(cli):
    cli("run sa case14 --draw 1 --out r")
    whole, more, part = (
        cli(f"leakage r --adversary bus:8 --json {limit}")
        for limit in ("", "--rounds 80", "--effort 0.007")
    )
    assert [found["cut_short"] for found in (whole, more, part)] == [False, True, True]
    assert part["floor_recovery"] < part["recovery"] < more["recovery"] < whole["recovery"]
    assert "at least" in cli("leakage r --adversary bus:4 --effort 0.007")
    assert "--buses" in cli("leakage r --adversary bus:4 --effort 0.0001", status=2)
    cli("run central case2869pegase --out big")
    assert "the limit is 5000; narrow it with --buses" in cli(
        "leakage big --adversary operator", status=2
    )
    assert cli("leakage r --adversary bus:8 --buses 4 --json")["secrets"] == 2


def test_zeros_signs_and_bounds_narrow_what_is_left():
    run = securepf.run("diakoptics-secure", "cvijic14", draw=2)
    assert quick.leakage(run, "coordinator", knows="network,zeros").determined == (
        7,
        8,
        9,
        10,
        11,
    )
    signs, bounds = (
        quick.leakage(run, "coordinator", knows=f"network,{k}") for k in ("signs", "signs,bounds")
    )
    assert (bounds.low_mw - 1e-3 <= run.solution.p_mw).all()
    assert (run.solution.p_mw <= bounds.high_mw + 1e-3).all()
    assert (bounds.high_mw - bounds.low_mw <= signs.high_mw - signs.low_mw + 1e-6).all()
    assert (signs.high_mw[13] <= 1e-9, signs.high_mw[8] - signs.low_mw[8] < 0.01) == (True, True)


def test_history_unlocks_correlated_loads_and_does_no_harm_to_independent_ones():
    def error(factors, knows):
        runs = (
            securepf.run("diakoptics-secure", "case57", draw=k, factors=factors) for k in range(6)
        )
        return np.mean(
            [
                securepf.attack(
                    r, "coordinator", knows=knows, attack="linear-inversion"
                ).score.error_mw
                for r in runs
            ]
        )

    assert error(2, "network,nominal,history") < error(2, "network,nominal") / 2
    assert error(0, "network,nominal,history") < error(0, "network,nominal") * 1.3


def test_secrets_can_be_a_row_of_the_users_profiles(tmp_path):
    (tmp_path / "loads.csv").write_text("time,5,7\n1,80,90\n2,85,95\n3,70,99\n4,60,91\n")
    run = securepf.run("central", "case9", draw=2, profiles=tmp_path / "loads.csv", channel="aead")
    assert run.solution.p_mw[[4, 6, 8]] == pytest.approx([-70, -99, -125])
    assert securepf.attack(run, "eavesdropper").p_mw[[4, 6]] == pytest.approx([-75, -92])


@pytest.mark.parametrize("protocol", ["gauss-seidel", "sa"])
def test_an_eavesdropper_needs_only_one_line(protocol):
    run = securepf.run(protocol, "case14", settings={"max_iterations": 12})
    found = securepf.attack(run, "eavesdropper", knows="line")
    assert found.score.exposed == (4, 5, 9, 10, 11, 12, 13, 14)
    assert np.abs(found.score.buses["error_mw"][found.determined]).max() < 1e-3
    ratios = securepf.attack(run, "eavesdropper", knows="none")
    assert (ratios.determined.any(), len(ratios.facts)) == (False, 9)


def test_probes_are_logged_and_learn_more():
    chosen = {"max_iterations": 220}
    honest, probed = (
        securepf.run("dacpf", "case12da", settings=chosen, probe=who) for who in (None, "bus:6")
    )
    assert securepf.verify(probed).complete
    assert securepf.attack(honest, "bus:6", knows="none").score.exposed == ()
    assert securepf.attack(probed, "bus:6", knows="none").score.exposed == (5, 7)
    honest, probed = (securepf.run("siam", "tang-c3", draw=1, probe=who) for who in (None, "tso"))
    assert probed.error_vm_pu < 1e-6
    left = [
        securepf.attack(run, "tso", attack="feeder-loads").deviation_mw[14:].sum()
        for run in (honest, probed)
    ]
    assert left[1] < 0.8 * left[0]
    with pytest.raises(InputError, match="cannot probe"):
        securepf.run("siam", "tang-c3", probe="dso:1")


@pytest.mark.parametrize("channel", CHANNELS)
@pytest.mark.slow
def test_the_guides_example_under_every_channel(cli, channel):
    """Each share is masked. Only an analysis that sees the masks cancel finds the leak."""
    plugin, keys = f"--plugin {EXAMPLE}", "".join(f" --set {k}={v}" for k, v in SMALL_KEYS.items())
    run = cli(
        f"run masked-sum case5 --channel {channel} --out r --json {plugin}"
        + keys * ("paillier" in channel)
    )
    assert [b["va_deg"] for b in run["buses"]] == pytest.approx(
        securepf.solve("case5", "dc").va_deg, abs=1e-9
    )
    found = cli(f"attack r --adversary operator --json {plugin}")
    assert (found["attack"], len(found["score"]["exposed"])) == ("replay", 5)
    assert cli(f"leakage r --adversary operator --json {plugin}")["rank"] == 4
    assert cli(f"leakage r --adversary bus:1,bus:3 --json {plugin}")["rank"] == 0
    assert cli(f"leakage r --adversary eavesdropper --json {plugin}")["rank"] == 4 * (
        channel == "plain"
    )


def test_a_protocol_that_has_changed_since_its_run_is_not_analysed():
    central = registry.find(Protocol, "central")
    with pytest.raises(InputError, match="exists already"):
        securepf.run(replace(central), "case9")

    def doubled(grid, settings):
        return central.plan(replace(grid, generation=2 * grid.generation), settings)

    run = securepf.run(replace(central, name="mine"), "case9")
    assert quick.leakage(run, "eavesdropper").rank == 14
    securepf.run(replace(central, name="mine", plan=doubled), "case9")
    with pytest.raises(RunError, match="code has changed"):
        quick.leakage(run, "eavesdropper")


def test_a_forgotten_plugin_is_an_error_and_not_privacy(cli, monkeypatch):
    cli(f"run masked-sum case5 --out r --plugin {EXAMPLE}")
    monkeypatch.setattr(registry, "_files", {})
    for command in ("attack", "leakage"):
        assert "needs its --plugin" in cli(f"{command} r --adversary operator", status=2)


def test_an_attack_that_was_cut_short_says_so(cli):
    cli("run sa case9 --draw 1 --out r")
    assert "More may leak" in cli("attack r --adversary bus:4 --effort 0.01")
    assert cli("attack r --adversary eavesdropper --json")["limits"] == []


def test_noise_on_messages_hides_from_an_operator_what_it_would_learn_by_right():
    run = securepf.run("central", "case9", draw=1, settings={"message_noise": 0.05})
    found, sbus = quick.leakage(run, "operator"), securepf.load_case("case9").sbus
    snr = (0.2 * np.append(sbus.real, sbus.imag) / 0.05) ** 2
    # Its answers to the buses get noise of their own, which the analysis counts too.
    assert found.bits == pytest.approx(np.log2(1 + snr).sum() / 2, rel=0.25)
    assert (found.determined, found.floor_bits) == ((), 0)
    assert securepf.attack(run, "operator").score.floor_exposed == ()
