"""Cases in which a leak could pass for privacy. Each must be measured, or marked as a bound."""

import math
import random
import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import quick
from grids import branch, bus, gen, grid_of, tables
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from tellers import Other, reals, teller

import securepf
import securepf.plugin as pf
from securepf import registry
from securepf.privacy.gaussian import Equations
from securepf.report import columns
from securepf.report.opening import findings
from securepf.report.outcomes import of_comparison
from securepf.studies.rows import from_row
from securepf.studies.summary import summarise

_random = random.SystemRandom()


class Slots(pf.Message, frozen=True):
    values: list[float | None]


def told(tell, **options):
    return securepf.run(teller(tell), "case9", draw=1, **options)


@pytest.mark.parametrize(
    ("tell", "reason"),
    [
        (lambda p: reals(p + _random.gauss(0, 1e-3)), "own randomness"),
        (lambda p: reals(p * (mask := _random.uniform(1, 9)), mask), "own randomness"),
        (lambda p: [Other(round(p * 1e6))], "whole numbers"),
        (lambda p: [Other(p > 1.9)], "flags"),
        (lambda p: [Other(f"{p:+.3f}")], "text"),
        (lambda p: reals(round(p, 2)), "rounded"),
        (lambda p: reals(1 + 1e-14 * p), "rounded|last digits"),
        (lambda p: reals(1 + 1e-16 * (round(p * 1e9) % 50)), "last digits"),
        (lambda p: reals(math.copysign(0, p - 1.9)), "rounded"),
        (lambda p: reals(0) * round(abs(p) * 10), "number or the order"),
        (lambda p: reals(*[0] * round(abs(p) * 100)), "length"),
        (lambda p: [Slots([0.0 if k == round(p * 9) % 4 else None for k in range(4)])], "flags"),
        (lambda p: reals(0) * (p > 2.5), "number or the order"),
        (lambda p: [Other(1), *reals(0)][:: 1 if p > 1.7 else -1], "number or the order"),
    ],
)
def test_a_secret_that_has_no_slope_gives_a_lower_bound(tell, reason):
    run = told(tell)
    analysis, found = quick.leakage(run, "eavesdropper"), securepf.attack(run, "eavesdropper")
    assert (analysis.lower_bound, analysis.exact) == (True, False)
    for remarks in (analysis.notes, found.limits):
        assert re.search(reason, " ".join(remarks))


@pytest.mark.parametrize(
    ("tell", "shows"),
    [
        (lambda p: reals(p), False),
        (lambda p: [Other(p > 1.7)], False),
        (lambda p: reals(0) * round(abs(p) * 10), True),
        (lambda p: reals(*[0] * round(abs(p) * 100)), True),
    ],
)
def test_encryption_hides_neither_the_number_nor_the_length_of_messages(tell, shows):
    found = securepf.leakage(told(tell, channel="aead"), "eavesdropper")
    assert (found.recovery > 0.2, found.verdict) == (shows, "leaks" if shows else "at-floor")


def test_a_party_that_is_handed_anothers_secret_is_not_called_ignorant():
    run = securepf.run(teller(lambda p: [], lambda grid: grid.sbus[4].real), "case9", draw=1)
    found = {party.adversary: party for party in quick.leakage(run, "each").parties}
    assert [name for name, party in found.items() if party.verdict != "at-floor"] == ["listener"]
    assert found["listener"].bus_recovery[4] == pytest.approx(1)


def test_the_worst_party_is_one_that_may_know_more():
    found = quick.leakage(told(lambda p: [Other(round(p * 1e6))]), "each")
    assert (found.adversary, found.lower_bound, found.exact) == ("listener", True, False)


def test_a_comparison_does_not_call_an_unanalysed_view_private(tmp_path):
    registry.find(pf.Protocol, teller(lambda p: [Other(round(p * 1e6))]))
    rows = securepf.compare("case9", protocols="tell", channels="plain", out=tmp_path).rows
    assert "A party learns more than its own results imply: the listener recovers " in " ".join(
        findings(of_comparison([from_row(row) for row in rows]), "protocol")
    )


def test_signs_of_copies_are_not_merged_away():
    run = told(lambda p: reals(*(1 - 2 * (round(p * 50) >> k & 1) for k in range(3))))
    assert quick.leakage(run, "listener").lower_bound


def test_a_plan_that_reads_the_loads_themselves_is_not_called_silent():
    protocol = teller(lambda p: [Other(round(p * 1e6)), *reals(p)])

    def plan(grid, settings):
        return protocol.plan(replace(grid, generation=0 * grid.generation), settings)

    found = quick.leakage(securepf.run(replace(protocol, plan=plan), "case9", draw=1), "listener")
    assert found.recovery == pytest.approx(3 / 5)  # three loads, and two generators
    assert "reads more of the grid" in " ".join(found.notes)


def test_fresh_noise_averages_out_over_repeats_and_rounding_does_not():
    def bits(copies, **noise):
        return quick.leakage(told(lambda p: reals(p) * copies, settings=noise), "listener").bits

    assert bits(16, message_noise=0.02) - bits(1, message_noise=0.02) == pytest.approx(10, abs=2)
    assert bits(16, quantum=0.07) == pytest.approx(bits(1, quantum=0.07))


def test_slight_noise_on_many_numbers_hides_nothing():
    run = told(lambda p: reals(*(p + _random.gauss(0, 1e-6) for _ in range(20))))
    assert quick.leakage(run, "listener").recovery > 0.99


@pytest.mark.parametrize("protocol", ["sa", "tree-newton"])
def test_a_grid_near_its_limit_is_no_more_private(protocol):
    case = tables(
        [bus(1, 3), bus(2, pd=90), bus(3, pd=195)], [gen(1)], [branch(1, 2), branch(2, 3)]
    )
    assert securepf.solve(grid_of(case)).vm_pu.min() < 0.76
    assert quick.leakage(securepf.run(protocol, grid_of(case)), "eavesdropper").recovery > 0.99


def test_a_curved_view_is_not_exact_and_shows_no_false_rank():
    found = quick.leakage(told(lambda p: reals(abs(p - 1.9))), "listener")
    assert not found.exact

    def total(p, sofar=[]):  # noqa: B006 (the buses' running sum)
        sofar.append(p)
        if len(sofar) < 9:
            return []
        u = sum(sofar)
        sofar.clear()
        return reals(u, u**3, math.sin(u), math.exp(u))

    assert quick.leakage(told(total), "listener").rank == 1


def test_a_changed_copy_of_a_compiled_protocol_is_replayed_as_it_is():
    sa = registry.find(pf.Protocol, "sa")

    async def blurts(me, link, program):
        link.broadcast(link.peers, *reals(me.s.real))
        return await program(me, link)

    def plan(grid, settings):
        return [
            replace(p, program=partial(blurts, program=p.program)) for p in sa.plan(grid, settings)
        ]

    runs = (securepf.run(p, "case4gs", draw=1) for p in (sa, replace(sa, name="loud", plan=plan)))
    assert [quick.leakage(run, "eavesdropper", rounds=1).rank for run in runs] == [0, 3]


def test_noise_far_below_the_resolution_is_no_mask():
    run = told(lambda p: reals(p + _random.gauss(0, 1e-10)))
    assert len(securepf.attack(run, "eavesdropper").score.exposed) == 6
    assert quick.leakage(run, "eavesdropper").rank == 8


@pytest.mark.slow
def test_tables_mark_an_attack_on_logs_that_hold_only_a_part(tmp_path):
    (tmp_path / "e.toml").write_text(
        'cases = ["case9"]\nprotocols = ["sa"]\nadversaries = ["bus:4"]\ndraws = 1\n'
        'engine = "compiled"\n'
    )
    rows = securepf.experiment(tmp_path / "e.toml", out=tmp_path / "e").rows
    (group,) = summarise([from_row(row) for row in rows])
    assert group.figures.attack_limited_share.value == 1
    chosen = "exposed_share", "recovered_share", "error_ratio"
    *_, exposed, recovered, error = columns.tables([group], chosen, "")[0].rows[0]
    assert (exposed[0], recovered[0], error[0]) == ("≥", "≥", "≤")


def test_a_load_that_is_found_before_an_event_changes_it_is_exposed():
    events = [{"kind": "load", "iteration": 40, "bus": 5, "scale": 1.5}]
    run = securepf.run("sa", "case9", draw=1, events=events)
    found = securepf.attack(run, "eavesdropper", knows="line", rounds=200)
    assert found.p_mw[4] == pytest.approx(run.solution.p_mw[4] / 1.5, rel=1e-3)
    assert 5 in found.score.exposed


@pytest.mark.parametrize("knows", ["network,nominal", "network,history"])
def test_the_first_change_of_a_steady_load_shows(tmp_path, knows):
    (tmp_path / "loads.csv").write_text("time,5,7\n1,90,90\n2,90,95\n3,130,99\n4,90,91\n")
    run = securepf.run("central", "case9", draw=2, profiles=tmp_path / "loads.csv")
    analysis = quick.leakage(run, "eavesdropper", knows=knows, buses="5")
    assert analysis.bits > 10
    assert analysis.determined == (5,)  # and none of those that were taken as known


@given(st.integers(0, 2**32), st.floats(-9, -3))
def test_one_more_equation_never_unfixes_an_unknown(seed, scale):
    source = np.random.default_rng(seed)
    matrix = np.vstack([[2e-3, 0, 0], source.normal(size=3) * 10**scale])
    each = sparse.eye_array(3, format="csr")
    before, after = (Equations.of(rows).pinned(each, 1e-6)[0] for rows in (matrix[:1], matrix))
    assert before.tolist() == [True, False, False]
    assert after[0]


@pytest.mark.slow
def test_a_probe_hides_nothing_from_a_tap():
    system = {"transmission": "case9", "feeder": [{"case": "case4_dist", "buses": [5]}]}
    honest, probed = (
        set(quick.leakage(securepf.run("mssm", system, probe=who), "eavesdropper").determined)
        for who in (None, "tso")
    )
    assert set() != honest <= probed
