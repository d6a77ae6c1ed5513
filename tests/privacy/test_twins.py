"""Twins: any function of the rightful outputs is cleared, and anything else is a proved leak."""

import hashlib
import math
import struct
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
import quick
from hypothesis import given, settings
from hypothesis import strategies as st
from pairs import answered
from toys import (
    PAILLIER,
    Blob,
    Other,
    Reals,
    Sealed,
    Share,
    Toy,
    fixed,
    protocol,
    ring,
    says,
    street,
)

import securepf
import securepf.plugin as pf
from securepf import registry


def ran(toy, grid=None, **changes):
    registry._passed.clear()  # each toy has the same name
    return securepf.run(replace(protocol(toy), **changes), grid or street(), draw=1)


def dealt(toy, change):
    """With the party `a` changed by a function of it and all parties."""
    plan = protocol(toy).plan

    def changed(grid, settings):
        parties = {party.name: party for party in plan(grid, settings)}
        return list((parties | {"a": change(parties["a"], parties)}).values())

    return ran(toy, plan=changed)


FUNCTIONS = [
    lambda x, k: x**2 * k,
    lambda x, k: round(x, 2 + int(k) % 5),
    lambda x, k: float(math.sin(50 * k * x) > 0),
    lambda x, k: max(x + 0.01 * k, -0.02),
    lambda x, k: math.exp(k * x) + 1e3,
]


@settings(max_examples=10)
@given(function=st.sampled_from(FUNCTIONS), k=st.floats(0.1, 9), of_angle=st.booleans())
def test_any_function_of_a_rightful_output_is_at_the_floor(function, k, of_angle):
    toy = answered(lambda vm, va, p: (function(va[2] if of_angle else vm[2], k),))
    found = quick.leakage(ran(toy, ring()), "bus:3")
    assert found.verdict == "at-floor", found.reason


def _abort(excess, size):
    if excess > 0:
        raise pf.RunError("over the limit")
    return 0


SHAPES = {
    "step": lambda excess, size: size * (excess > 0),
    "hinge": lambda excess, size: size * max(excess, 0),
    "rounding": lambda excess, size: size * round(20 * excess),
    "abort": _abort,
}


@settings(max_examples=12)
@given(shape=st.sampled_from(sorted(SHAPES)), digits=st.floats(-6, 2), at=st.floats(-1, 1))
@pytest.mark.slow
def test_a_planted_leak_of_any_size_and_shape_is_proved(shape, digits, at):
    """The load of bus 4 shows in a fee on the bill of bus 3."""

    def bill(vm, va, p):
        return (1000 * vm[2] + SHAPES[shape](-p[3] - 0.4 * (1 + 0.2 * at), 10**digits),)

    try:
        run = ran(answered(bill), ring())
    except securepf.RunError:
        return  # the run's own draw is over the limit
    found = securepf.leakage(run, "bus:3", budget=2)
    assert (found.verdict, bool(found.counterexample)) == ("leaks", True), found.reason


def test_a_hash_of_a_rightful_output_is_no_proof():
    """It shows that twins' outputs agree only to rounding."""

    def digest(vm, va, p):
        return (hashlib.sha256(struct.pack("d", va[2])).digest()[0],)

    assert quick.leakage(ran(answered(digest), ring()), "bus:3").verdict == "unknown"


def test_a_one_time_pad_on_a_single_bit_is_no_proof():
    def padded(me, link):
        link.send("a", Other((me.p < -0.3) != (link.random.uniform() < 0.5).item()))

    assert quick.leakage(ran(Toy(padded)), "a").verdict == "unknown"


def test_a_counterexample_is_two_close_grids_that_the_protocol_tells_apart(tmp_path):
    toy = answered(lambda vm, va, p: (vm[2], va[2], float(p[3] < -0.45)))
    found = quick.leakage(ran(toy, ring()), "bus:3", counterexample=tmp_path / "proof")
    assert found.counterexample.message == "Reals from b to bus:3, in round 2"
    one, other = map(securepf.solve, found.counterexample.cases)
    assert (one.vm_pu[2], one.va_deg[2]) == pytest.approx(
        (other.vm_pu[2], other.va_deg[2]), abs=1e-7
    )
    assert (one.p_mw[2], one.q_mvar[2]) == pytest.approx((other.p_mw[2], other.q_mvar[2]), abs=1e-5)
    assert (one.p_mw[3] < -45) != (other.p_mw[3] < -45)
    assert np.abs(one.p_mw - other.p_mw).max() < 0.5


@pytest.mark.slow
def test_a_party_meets_the_same_twins_alone_and_beside_the_others():
    run = ran(answered(lambda vm, va, p: (vm[2], float(-0.41 < p[3] < -0.39))), ring())
    for party in securepf.leakage(run, "each", budget=1).parties:
        alone = securepf.leakage(run, party.adversary, budget=1)
        assert (alone.verdict, alone.pairs) == (party.verdict, party.pairs)


def test_q_is_a_secret_under_dc_too():
    toy = Toy(lambda me, link: link.send("a", Reals((me.p + me.q,))))
    found = quick.leakage(ran(toy), "a")
    assert (found.verdict, found.recovery) == (
        "leaks",
        pytest.approx(1 - 0.2 / 1.04**0.5, abs=1e-6),
    )


def failing(me, link):
    if link.name == "bus:4" and me.p < -0.5:
        raise pf.DivergenceError("bus 4 is over its limit")


def test_an_abort_is_part_of_the_view_unless_failure_is_an_output():
    found = quick.leakage(ran(Toy(failing)), "a")
    assert (found.verdict, found.codes) == ("leaks", ("abort",))
    assert "bus 4 is over its limit" in found.reason
    declared = quick.leakage(ran(Toy(failing), failure_is_output=True), "a")
    assert declared.verdict == "at-floor"
    assert "failure of the run is a rightful output" in declared.reason
    assert "ended with an error" in " ".join(declared.notes)


def test_a_run_that_broke_down_is_never_at_the_floor(tmp_path):
    everything = {"a": pf.Outputs(injections=(1, 2, 3, 4))}
    broken = protocol(Toy(lambda me, link: me.typo, outputs=everything))
    with pytest.raises(securepf.RunError):
        securepf.run(broken, street(), draw=1, out=tmp_path)
    for party in quick.leakage(tmp_path, "each").parties:
        assert (party.verdict, party.exact) == ("unknown", False)
        assert "broke-down" in party.codes


def test_a_program_that_the_secrets_choose_is_an_input():
    async def leader(me, link):
        pass

    def chosen(a, parties):
        return replace(a, program=leader) if parties["bus:4"].input.p < -0.4 else a

    found = quick.leakage(dealt(Toy(lambda me, link: None), chosen), "a")
    assert (found.verdict, found.witnesses) == ("leaks", (("a", "the input"),))


def sealed(me, key=None):
    return pf.Encrypted.of(PAILLIER.public(key or me.key), [me.p], 40, None)


def sealing(me, link):
    link.send("a", Sealed(sealed(me).sent()))


class Pocket(pf.Record, frozen=True):
    things: dict[str, tuple[bytes, ...]]


async def with_key(me, link, key):
    pass


@pytest.mark.parametrize(
    "give",
    [
        lambda a, key: replace(a, input=Pocket({"spare": (b"", key)})),
        lambda a, key: replace(a, input=Pocket({"inside": (b"key=" + key,)})),
        lambda a, key: replace(a, program=partial(with_key, key=key)),
    ],
)
def test_a_key_opens_ciphertexts_wherever_it_is_held(give):
    run = dealt(Toy(sealing), lambda a, parties: give(a, parties["b"].input.paillier_key))
    found = quick.leakage(run, "a")
    assert (found.verdict, found.recovery) == ("leaks", pytest.approx(1))


def test_a_key_that_is_sent_or_disguised_leaves_no_ciphertext_opaque():
    async def telling(me, link):
        link.send("a", Blob(me.paillier_key[::-1]))

    assert quick.leakage(ran(Toy(sealing, b=telling)), "a").verdict == "unknown"


def unrandomised(me, link):
    x = sealed(me)
    layout = x.length, x.slot_bits, x.fraction_bits, x.bound.bit_length()
    link.send("a", Sealed(pf.Ciphertext(x.key.name, *layout, x.numbers[0].to_bytes(x.key.size))))


EARLY = PAILLIER.keygen().public
WEAK = pf.PaillierSettings(key_bits=512, insecure=True)


@pytest.mark.parametrize(
    ("program", "code"),
    [
        (unrandomised, "stale-ciphertext"),
        (lambda me, link: link.send("a", Sealed(sealed(me, EARLY).sent())), "outside-key"),
        (
            lambda me, link: link.send("a", Sealed(sealed(me, WEAK.keygen().public).sent())),
            "insecure-key",
        ),
    ],
)
def test_a_ciphertext_that_is_not_shown_to_be_opaque_is_unknown(program, code):
    found = quick.leakage(ran(Toy(program)), "a")
    assert (found.verdict, found.codes) == ("unknown", (code,))


def test_a_share_that_only_other_secrets_bring_is_not_overlooked():
    """The run itself sends none, and both twins of a pair do."""

    async def program(me, link):
        if link.random.uniform() < 0.05:
            link.send("a", Share(fixed(me.p)))

    assert securepf.leakage(ran(Toy(program)), "a", budget=2).verdict != "at-floor"


class Accuracy(pf.Settings, frozen=True):
    eps: float = 1e-3


def halving(start):
    """Bus 4 sends a message for each halving that brings `start(p)` under `eps`."""
    plan = protocol(Toy(lambda me, link: None)).plan

    async def counting(me, link, eps, program):
        left = start(me.p)
        while left > eps:
            link.send("bus:3", Other(0))
            await link.receive("bus:3", Other)
            left /= 2
        link.send("bus:3", Other(1))
        await program(me, link)

    async def answering(me, link, eps, program):
        while not (await link.receive("bus:4", Other)).value:
            link.send("bus:4", Other(0))
        await program(me, link)

    def planned(grid, settings):
        roles = {"bus:4": counting, "bus:3": answering}
        return [
            replace(p, program=partial(roles[p.name], eps=settings.eps, program=p.program))
            if p.name in roles
            else p
            for p in plan(grid, settings)
        ]

    return ran(says(lambda p: None), plan=planned, settings=Accuracy)


def test_a_stop_test_is_found_whatever_its_setting_is_called():
    stopping = quick.leakage(halving(lambda p: 0.7 + 1e-3 * p), "bus:3")
    assert (stopping.verdict, stopping.codes) == ("unknown", ("run-length",))
    assert quick.leakage(halving(lambda p: 0.7), "bus:3").verdict == "at-floor"


@pytest.mark.parametrize(
    ("tell", "truth"),
    [
        (lambda z: abs(z), 0),
        (lambda z: z**2, 0),
        (lambda z: max(z, 0), 1 - (0.5 * (1 - 2 / math.pi)) ** 0.5),
    ],
)
def test_where_a_view_folds_the_figure_is_one_that_an_attack_reaches(tell, truth):
    def program(me, link):
        if link.name != "bus:1":
            link.send("a", Reals((float(tell(me.p / (-0.1 * int(link.name[-1])) - 1)),)))

    found = securepf.leakage(ran(Toy(program)), "a", budget=2)
    assert (found.verdict, found.slopes_hold, found.lower_bound) == ("leaks", False, True)
    assert truth - 0.1 < found.recovery < truth + 0.05
    assert found.local_recovery > 0.3


def among_buses(told, learns):
    """Each of case14's buses `learns` something, and bus 4 is also `told` a function of the loads
    by a party that holds them all."""

    async def holder(me, link):
        link.send("bus:4", me)

    async def bus(me, link):
        if link.peers:
            await link.receive("holder", Reals)

    def plan(grid, settings):
        numbers = grid.network.buses.tolist()
        buses = [
            pf.Party(f"bus:{n}", bus, pf.Record(), ["holder"] * (n == 4), [n], learns=learns(n))
            for n in numbers
        ]
        said = Reals(np.array([told(grid.load.real)], dtype=float))
        return [*buses, pf.Party("holder", holder, said, ["bus:4"], numbers)]

    return securepf.run(replace(protocol(Toy(None)), plan=plan), "case14", draw=1, secrets="load")


def total(grid):
    return grid.load.real.sum()


@pytest.mark.parametrize("told", [np.sum, lambda loads: loads.sum() > 2.6], ids=["total", "flag"])
def test_an_output_of_all_the_others_is_no_output_of_its_own(told):
    """Every pair that bus 4 shares with another bus has one total."""
    run = among_buses(told, lambda n: None if n == 4 else total)
    assert quick.leakage(run, "bus:4").verdict == "leaks"


def test_two_parties_share_no_pair():
    async def sender(me, link):
        link.send("a", me)

    async def a(me, link):
        await link.receive("bus:5", Reals)

    def plan(grid, settings):
        return [
            pf.Party("bus:5", sender, Reals(grid.sbus.real[[4]]), ["a"], [5]),
            pf.Party("a", a, pf.Record(), ["bus:5"], learns=lambda grid: 0),
        ]

    run = securepf.run(replace(protocol(Toy(None)), plan=plan), "case9", draw=1)
    assert quick.leakage(run, "a").verdict == "leaks"


def test_a_mask_that_is_now_and_then_sent_as_a_float_is_not_cleared():
    def bus(me, link):
        if link.name == "bus:2":
            mask = link.random.residues(1, 56)
            link.send("a", Share(pf.Residues.encode([me.p], 56) + mask))
            link.send("a", Reals(np.maximum(mask.decode(), 96)))

    assert securepf.leakage(ran(Toy(bus)), "a", budget=1).verdict == "unknown"


def test_a_run_that_fails_by_right_may_not_tell_more_as_it_does():
    async def bus(me, link):
        if link.name == "bus:2":
            too_large = me.p < -0.22
            link.send("a", Reals(np.array([me.p if too_large else 0.0])))
            await link.receive("a", Other)
            if too_large:
                raise pf.RunError("overload")

    async def a(me, link):
        await link.receive("bus:2", Reals)
        link.send("bus:2", Other(0))

    registry._passed.clear()
    toy = replace(protocol(Toy(bus, a)), failure_is_output=True)
    assert quick.leakage(securepf.run(toy, street()), "a").verdict == "leaks"


class Box:
    def __init__(self, contents):
        self.contents = contents


@pytest.mark.parametrize("what", ["key", "secret"])
def test_an_object_that_is_bound_to_a_program_hides_nothing(what):
    async def with_extra(me, link, program, extra):
        await program(me, link)

    def given_a_box(a, parties):
        key, secret = parties["b"].input.paillier_key, parties["bus:2"].input.p
        extra = Box(pf.PrivateKey(key) if what == "key" else {"p": secret})
        return replace(a, program=partial(with_extra, program=a.program, extra=extra))

    def bus(me, link):
        link.send("a", Sealed(pf.Encrypted.of(PAILLIER.public(me.key), [me.p], 48).sent()))

    found = quick.leakage(dealt(Toy(bus), given_a_box), "a")
    assert found.verdict == ("unknown" if what == "key" else "leaks")
