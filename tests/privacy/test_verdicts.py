"""The verdict as a classifier: no flawed protocol is at the floor, and every sound one is."""

import math
import struct
from dataclasses import replace
from functools import partial

import pytest
import quick
from hypothesis import given, settings
from hypothesis import strategies as st
from pairs import PAIRS, padded, widened, with_last_bits
from toys import Blob, Other, Reals, Second, Share, Toy, fixed, protocol, ring, street

import securepf
import securepf.plugin as pf
from securepf import registry
from securepf.privacy.reasons import Code
from securepf.privacy.verdict import CONDITIONS


def judged(toy, adversary="a", budget=0, grid=None, draw=1):
    registry._passed.clear()  # each toy has the same name
    run = securepf.run(protocol(toy), grid or street(), draw=draw)
    return securepf.leakage(run, adversary, budget=budget)


def check_pair(name, **options):
    sound, flawed, codes, *adversaries = PAIRS[name]
    good_adversary, bad_adversary = adversaries or "aa"
    good, bad = judged(sound, good_adversary, **options), judged(flawed, bad_adversary, **options)
    assert good.verdict == "at-floor", good.reason
    assert good.recovery == pytest.approx(good.floor_recovery, abs=1e-3)
    assert not good.lower_bound
    assert bad.verdict != "at-floor"
    assert set(codes.split("|")) & set(bad.codes), bad.reason


# The fewest pairs of twins would miss these.
RARE = {
    "a leak that the dice decide",
    "a message that is sent rarely",
    "a factor that is public but for rare loads",
}


@pytest.mark.parametrize("name", [name for name in PAIRS if name not in RARE])
def test_a_sound_protocol_is_at_the_floor_and_its_flawed_variant_is_not(name):
    check_pair(name)


@pytest.mark.slow
@pytest.mark.parametrize("name", PAIRS)
def test_so_it_is_at_the_default_budget_on_a_meshed_grid(name):
    """`test_kept.py` has them at that budget on the street."""
    check_pair(name, budget=None, grid=ring(), draw=2)


def test_every_code_breaks_one_condition():
    listed = [code for codes in CONDITIONS.values() for code in codes]
    assert sorted(listed) == sorted(Code)


@pytest.mark.parametrize(
    "name", ["a reused mask", "a short mask", "an even coefficient", "masks that cancel", "bytes"]
)
def test_what_a_flaw_lays_bare_counts_towards_recovery(name):
    found = judged(PAIRS[name][1], budget=2)
    assert (found.verdict, found.recovery) == ("leaks", pytest.approx(1, abs=0.01))
    assert {sender for sender, _ in found.witnesses} == {"bus:2", "bus:3", "bus:4"}


@pytest.mark.parametrize("victim", ["bus:2", "bus:3", "bus:4"])
@pytest.mark.parametrize("factors", [2, 3])
def test_a_product_that_happens_to_stay_put_is_not_taken_for_a_constant(victim, factors):
    def program(me, link):
        x, *others = link.random.residues(factors, 1)
        if link.name == victim:
            link.send("a", Share(pf.Residues([me.p < -0.1 * int(victim[-1])], 1) + x))
            link.send("a", Second(math.prod(others, start=x)))

    assert judged(Toy(program)).verdict != "at-floor"


def test_a_long_mask_that_cannot_be_followed_is_not_scored_as_absent():
    found = judged(padded(widened(120)))
    assert (found.verdict, found.recovery, found.lower_bound) == ("unknown", 0, True)


async def _with_more(more, program, me, link):
    await program(me, link)


@pytest.mark.parametrize(
    "dealt",
    [
        lambda a, p: replace(a, program=partial(_with_more, p.tolist(), a.program)),
        lambda a, p: replace(a, peers=[*(a.peers[k] for k in p.argsort()), "b"]),
    ],
)
def test_a_secret_that_the_plan_deals_beside_the_input_is_noticed(dealt):
    sound = protocol(Toy(lambda me, link: None))

    def plan(grid, settings):
        parties = sound.plan(grid, settings)
        return [dealt(x, grid.sbus.real) if x.name == "a" else x for x in parties]

    found = quick.leakage(securepf.run(replace(sound, plan=plan), street(), draw=1), "a")
    assert found.verdict == "leaks"
    assert found.witnesses == (("a", "the input"),)


def test_masks_that_cancel_leave_the_total_and_no_more():
    found = judged(PAIRS["a total that is not its due"][1])
    variances = [2**2, 3**2, 4**2]  # as the loads are
    left = [(1 - variance / sum(variances)) ** 0.5 for variance in variances]
    assert found.recovery == pytest.approx(1 - sum(left) / 3, rel=1e-6)


CARRIERS = [
    lambda x: [Reals((1.0, x))],
    lambda x: [Reals((1e9 + x,))],
    lambda x: [Reals((with_last_bits(1.5, x * 1e6, 8),))],
    lambda x: [Other(round(x * 1e9) % 2 == 0)],
    lambda x: [Other(f"{x:.3e}")],
    lambda x: [Blob(struct.pack("<d", x)[:2])],
    lambda x: [Second(fixed(x))],
    lambda x: [Other("")] * (round(x * 1e9) % 3),
    lambda x: [Blob(bytes(round(x * 1e9) % 3))],
]


@settings(max_examples=12)
@given(
    carrier=st.sampled_from(CARRIERS),
    victim=st.integers(2, 4),
    scale=st.floats(1e-4, 1e4),
    after=st.integers(0, 5),
)
def test_a_leak_that_is_planted_in_a_sound_protocol_is_found(carrier, victim, scale, after):
    def program(me, link):
        for step in range(6):
            link.send("a", Share(fixed(me.p) + link.random.residues(1)))
            for message in carrier(me.p * scale) if step == after else ():
                if link.name == f"bus:{victim}":
                    link.send("a", message)

    found = judged(Toy(program))
    assert found.verdict != "at-floor"
    assert f"bus:{victim}" in {sender for sender, _ in found.witnesses}


def test_a_tap_on_an_encrypted_channel_is_at_the_floor_of_central():
    verdicts = {
        channel: quick.leakage(
            securepf.run("central", "case14", draw=1, channel=channel), "eavesdropper"
        ).verdict
        for channel in ("plain", "aead")
    }
    assert verdicts == {"plain": "leaks", "aead": "at-floor"}


@pytest.mark.slow
def test_the_keyholder_of_blind_learns_only_the_length_of_the_run():
    run = securepf.run("blind", "case9", draw=1, settings={"mode": "modelled"})
    found = securepf.leakage(run, "keyholder")
    assert (found.verdict, found.codes) == ("leaks", ("run-length",))


def test_a_stop_by_tolerance_is_never_at_the_floor_though_no_replay_ends_elsewhere():
    runs = [securepf.run("aladin", "case9", draw=k, spread=1e-3, channel="aead") for k in (1, 2)]
    assert runs[0].rounds == runs[1].rounds
    found = quick.leakage(runs[0], "eavesdropper")
    assert (found.verdict, found.lower_bound) == ("unknown", True)
    assert found.codes == ("run-length",)
