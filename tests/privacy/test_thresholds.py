"""Shamir's sharing and pairwise seeds: at the floor below their thresholds, and not at them."""

from dataclasses import replace
from itertools import combinations

import pytest
import quick
from thresholds import SEEDED_SUM, SHAMIR
from toys import street

import securepf
import securepf.plugin as pf
from securepf.errors import InputError
from securepf.privacy import coalitions as searching
from securepf.testing import CheckError, check


def coalitions(protocol, case, settings=None, **options):
    run = securepf.run(protocol, case, draw=1, settings=settings)
    return securepf.coalitions(run, budget=0, **options)


@pytest.mark.parametrize(
    ("servers", "threshold", "among"),
    [(3, 2, None), (5, 3, "server"), pytest.param(5, 3, None, marks=pytest.mark.slow)],
)
def test_coalitions_finds_the_threshold_of_shamirs_sharing(servers, threshold, among):
    found = coalitions(SHAMIR, street(), {"servers": servers, "degree": threshold - 1}, among=among)
    names = [f"server:{k + 1}" for k in range(servers)]
    assert found.smallest == list(map(list, combinations(names, threshold)))
    assert (found.size, found.cleared, found.unknown) == (threshold, threshold - 1, [])
    assert [one.recovery for one in found.leaking] == pytest.approx([1] * len(found.leaking))


@pytest.mark.parametrize(
    ("protocol", "flaw", "adversary", "code"),
    [
        (SHAMIR, "narrow", "server:1", "no-mask"),
        (SHAMIR, "point-0", "server:1", "no-mask"),
        (SHAMIR, "reused", "server:1", "reused-mask"),
        (SEEDED_SUM, "missing", "operator", "no-mask"),
    ],
)
def test_a_mistake_loses_the_verdict(protocol, flaw, adversary, code):
    found = quick.leakage(
        securepf.run(protocol, street(), draw=1, settings={"flaw": flaw}), adversary
    )
    assert (found.verdict, code in found.codes) == ("leaks", True)


def test_a_seeded_sum_is_at_the_floor_and_says_what_that_assumes():
    found = quick.leakage(securepf.run(SEEDED_SUM, "case9", draw=1), "operator,bus:4")
    assert (found.verdict, "random_with" in found.reason) == ("at-floor", True)


def test_a_ring_is_broken_by_the_operator_with_a_buss_two_neighbours():
    found = coalitions(SEEDED_SUM, "case9", among="operator,bus:4,bus:5,bus:6")
    assert (found.smallest, found.cleared) == ([["bus:4", "bus:6", "operator"]], 2)
    (one,) = found.leaking
    assert one.bus_recovery[one.buses == 5] == pytest.approx(1)


def test_a_size_that_is_sampled_is_not_cleared_and_has_each_mix_of_roles(monkeypatch):
    monkeypatch.setattr(searching, "MOST_COALITIONS", 10)
    monkeypatch.setattr(searching, "SAMPLED", 6)
    found = coalitions(SEEDED_SUM, "case9")
    assert (found.cleared, found.size, found.sampled) == (1, None, True)
    assert {"operator" in members for members in found.tried[-1].results} == {True, False}


@pytest.mark.parametrize(("options", "cause"), [({"most": 0}, "from 1"), ({"among": "x"}, "role")])
def test_a_senseless_search_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        coalitions(SEEDED_SUM, street(), **options)


@pytest.mark.slow
def test_check_holds_a_protocol_to_its_threshold(tmp_path):
    claims = pf.Claims(private_from="server", threshold=2)
    with pytest.raises(CheckError, match="any 2 parties together, but the verdict on server:1,"):
        check(replace(SHAMIR, claims=claims), case=street(), out=tmp_path)


@pytest.mark.parametrize("transport", ["memory", "tcp"])
def test_both_ends_draw_alike_and_their_keys_are_logged_and_counted(transport, tmp_path):
    import thresholds

    securepf.load_plugin(thresholds.__file__)
    run = securepf.run("seeded-sum", street(), channel="aead", transport=transport)
    keys = [m.fields["x25519"] for m in securepf.read_log(run, kind="AgreementKey")]
    assert run.error_learns < 1e-12
    assert (len(keys), len(set(keys)), run.messages, run.rounds) == (6, 3, 9, 2)
    assert securepf.verify(run).messages == 9


class Bits(pf.Message, frozen=True):
    masked: pf.Residues
    hint: pf.Residues


def test_one_bit_of_a_mask_does_not_pass_for_the_noise_of_truncation():
    async def bus(me, link):
        mask = link.random.residues(1)
        hint = (mask >> 44) - 2 * (mask >> 45)
        link.send("server", Bits(pf.Residues.encode([me.p]) + mask, hint))

    async def server(me, link):
        return 0.0

    class Own(pf.Record, frozen=True):
        p: float

    def plan(grid, settings):
        holder = pf.Party("bus:2", bus, Own(grid.sbus[1].real), ["server"], [2])
        return [holder, pf.Party("server", server, pf.Record(), ["bus:2"], learns=lambda grid: 0.0)]

    run = securepf.run(pf.Protocol(name="hint", summary="", plan=plan), street(), draw=1)
    assert quick.leakage(run, "server").verdict != "at-floor"
