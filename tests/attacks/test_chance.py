"""What attacks achieve: beyond chance, on views with several solutions, and on new draws."""

from dataclasses import replace

import numpy as np
import pytest
import quick
from tellers import reals, teller
from toys import Blob, Reals

import securepf
import securepf.plugin as pf
from securepf import registry
from securepf.errors import InputError
from securepf.privacy.attacks.chance import p_value


@pytest.mark.parametrize("buses", [1, 3, 20])
@pytest.mark.parametrize("spread", [0.01, 0.5, 2])
def test_luck_gives_a_small_p_value_no_more_often_than_it_says(buses, spread):
    random = np.random.default_rng(0)
    truths, guesses = random.normal(size=(2, 3000, buses))
    found = np.array(
        [p_value(spread * g - t, -t, buses) for t, g in zip(truths, guesses, strict=True)]
    )
    for level in (0.3, 0.05, 0.01):
        assert (found < level).mean() <= level


def test_an_exact_bus_or_many_good_ones_are_no_luck():
    truths = np.random.default_rng(0).normal(size=30)
    assert p_value(np.append(1e-10, truths[1:]), truths, 30) < 1e-6
    assert p_value(0.3 * truths[::-1], truths, 30) < 1e-6


def padded(p):
    """A pad from outside the link, sent beside what it hides."""
    pad = np.random.default_rng().integers(1 << 60)
    return [Blob(int(pad).to_bytes(8) + (round((p + 9) * 2**40) ^ int(pad)).to_bytes(8))]


def unpad(view):
    found = pf.prior(view)
    for message in view.transcript():
        if message.kind == "Blob":
            (data,) = message.fields.values()
            p = (int.from_bytes(data[:8]) ^ int.from_bytes(data[8:])) / 2**40 - 9
            found = found.measured([int(message.sender[4:]) - 1], [p], 0.0)
    return found


@pytest.mark.parametrize(("attack", "verdict"), [(pf.prior, "unknown"), (unpad, "leaks")])
def test_an_attack_that_beats_the_floor_makes_the_verdict(attack, verdict):
    run = securepf.run(teller(padded), "case9", draw=1)
    registry._passed["unpad"] = pf.Attack(name="unpad", summary="", run=attack, protocols=("tell",))
    found = quick.leakage(run, "listener")
    assert (found.verdict, "attack" in found.codes) == (verdict, verdict == "leaks")


def sorting():
    """One party holds every bus, and tells a listener the sizes of five injections, in order."""

    async def holder(me, link):
        link.send("listener", me)

    async def listener(me, link):
        await link.receive("holder", Reals)

    def plan(grid, settings):
        sizes = Reals(np.sort(np.abs(grid.sbus.real[[1, 2, 4, 6, 8]])))
        return [
            pf.Party("holder", holder, sizes, ["listener"], buses=grid.network.buses.tolist()),
            pf.Party("listener", listener, pf.Record(), ["holder"]),
        ]

    return replace(teller(reals), plan=plan)


@pytest.mark.slow
def test_replay_is_not_misled_by_a_sorted_view():
    errors, prior_errors, tell = [], [], sorting()
    for draw in range(8):
        run = securepf.run(tell, "case9", draw=draw)
        found = securepf.attack(run, "listener", attack="replay")
        wrong = np.abs(found.score.buses["error_mw"]) > 0.1
        assert not (found.determined & wrong).any()
        errors.append(found.score.error_mw)
        prior_errors.append(found.score.prior_error_mw)
    assert np.linalg.norm(errors) < np.linalg.norm(prior_errors)


@pytest.mark.slow
def test_confirm_finds_what_a_noisy_view_should_give():
    async def noisy(me, link):
        link.send("listener", Reals(np.array([me.p + link.random.normal(0, 0.2)])))

    async def listener(me, link):
        for peer in link.peers:
            await link.receive(peer, Reals)

    def plan(grid, settings):
        *buses, last = teller(reals).plan(grid, settings)
        return [*(replace(bus, program=noisy) for bus in buses), replace(last, program=listener)]

    run = securepf.run(replace(teller(reals), plan=plan), "case9", draw=1)
    found = quick.leakage(run, "listener", confirm=40)
    assert found.achieved.low < found.achieved.recovery < found.achieved.high
    assert found.achieved.recovery == pytest.approx(found.recovery, abs=0.2)
    assert found.achieved.low > 0.05
    assert found.to_dict()["achieved"]["draws"] == 40


@pytest.mark.parametrize(
    ("draw", "asked", "cause"),
    [(None, {}, "with --draw"), (1, {"buses": "5"}, "--buses"), (1, {"confirm": 1}, "at least 2")],
)
def test_confirm_refuses_what_it_cannot_do(draw, asked, cause):
    run = securepf.run("central", "case9", draw=draw)
    with pytest.raises(InputError, match=cause):
        securepf.leakage(run, "operator", **{"confirm": 5} | asked)


@pytest.mark.parametrize("period", [0.013, 0.07, 0.1])
def test_a_register_that_rolls_over_is_not_taken_at_its_slope(period):
    """Each period is under a deviation of any injection, so the truth is near 0."""
    run = securepf.run(teller(lambda p: reals(p % period)), "case9", draw=1)
    found = quick.leakage(run, "listener")
    assert (found.verdict, found.recovery) == ("leaks", pytest.approx(0, abs=0.05))
