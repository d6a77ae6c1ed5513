"""Secrets other than one snapshot's injections: loads, lines and later snapshots."""

import json
from dataclasses import replace

import numpy as np
import pytest
import quick
from toys import Reals, Toy, protocol, ring

import securepf
import securepf.plugin as pf
from securepf.audit.folder import RunFolder
from securepf.problems import problem_of
from securepf.problems.problem import Rights


class Numbers(pf.Message, frozen=True):
    values: pf.Floats


def outsourcing(sent, **more):
    """A utility holds the whole grid, and sends a cloud `sent(grid)`."""

    async def utility(me, link):
        link.send("cloud", me)

    async def cloud(me, link):
        await link.receive("utility", Numbers)

    def plan(grid, settings):
        buses = grid.network.buses.tolist()
        return [
            pf.Party("utility", utility, Numbers(np.ravel(sent(grid))), ["cloud"], buses),
            pf.Party("cloud", cloud, pf.Record(), ["utility"]),
        ]

    def assemble(grid, results):
        return pf.dc_flow(grid.network, grid.sbus.real)

    return pf.Protocol(name="out", summary="", plan=plan, assemble=assemble, model="dc", **more)


def cloud_learns(sent, secrets, **options):
    accepts = pf.Accepts(snapshots=True)
    run = securepf.run(
        outsourcing(sent, accepts=accepts), ring(), draw=1, secrets=secrets, **options
    )
    return quick.leakage(run, "cloud")


@pytest.mark.parametrize("secrets", ["injection", "load", "line", "load,line", "line,injection"])
@pytest.mark.parametrize("name", ["central", "dacpf", "diakoptics"])
def test_the_slopes_of_outputs_are_those_of_solving_again(name, secrets):
    snapshots = 2 if name == "diakoptics" else 1
    run = securepf.run(name, "case9", draw=1, secrets=secrets, snapshots=snapshots)
    folder = RunFolder.open(run)
    problem, point = problem_of(folder.manifest.public), folder.truth().ran_on()
    assert problem.split(problem.join(point)) == pytest.approx(point, abs=1e-14)
    rights = Rights((pf.Outputs((2, 5, 9), (1, 2, 7), (1, 4)),))
    step = 1e-6 * np.random.default_rng(0).normal(size=len(point)) * problem.layout.secret
    ahead, behind = (problem.solve(point + k * step).outputs(rights) for k in (1, -1))
    foreseen = problem.solve(point).slopes(rights).matrix @ step
    assert (ahead - behind) / 2 == pytest.approx(foreseen, abs=1e-12)


def test_lines_that_are_sent_are_recovered_and_kinds_are_not_mixed():
    found = cloud_learns(lambda grid: 1 / grid.network.branches.x, "injection,line")
    assert (found.verdict, found.recovery) == ("leaks", 0)
    assert found.by_secret["line"].recovery == pytest.approx(1, abs=1e-3)
    printed = json.loads(json.dumps(found.to_dict()))["by_secret"]
    assert printed["injection"]["recovery"] == printed["line"]["floor_recovery"] == 0


def test_the_first_kind_gives_the_recovery_and_public_lines_are_no_leak():
    assert cloud_learns(lambda grid: grid.network.branches.x, "line,injection").recovery > 0.999
    assert cloud_learns(lambda grid: grid.network.branches.x, "injection").verdict == "at-floor"
    assert cloud_learns(lambda grid: grid.public_network.branches.x, "line").verdict == "at-floor"


def test_a_network_that_is_dealt_to_a_party_is_part_of_its_view():
    run = securepf.run(protocol(Toy(lambda me, link: None)), ring(), draw=1, secrets="line")
    found = quick.leakage(run, "a")
    assert (found.verdict, found.witnesses) == ("leaks", (("a", "the input"),))
    assert found.recovery == pytest.approx(1, abs=1e-3)


def test_a_load_beside_a_generator_is_a_secret_of_its_own():
    run = securepf.run(outsourcing(lambda g: g.load.real[1], secrets="load"), "case14", draw=1)
    found = quick.leakage(run, "cloud")
    assert found.bus_recovery[1] == pytest.approx(1)
    assert found.prior_deviation_mw[1] == pytest.approx(0.2 * 21.7)
    assert found.recovery == pytest.approx(1 / 11)


def test_later_snapshots_are_secrets_too():
    found = cloud_learns(lambda grid: grid.later[1].sbus.real, None, snapshots=3)
    assert (found.verdict, found.recovery) == ("leaks", pytest.approx(1 / 3))


def test_a_draw_of_lines_leaves_the_loads_as_they_were_and_stores_only_the_nominal_ones():
    plain, both = (
        securepf.run("central", ring(), draw=3, secrets=s) for s in (None, "injection,line")
    )
    assert both.solution.p_mw[1:] == pytest.approx(plain.solution.p_mw[1:])
    assert not np.allclose(both.solution.va_deg, plain.solution.va_deg, atol=1e-3)
    stored = RunFolder.open(both).manifest.scenario.network
    assert stored.branches.x == pytest.approx(ring().network.branches.x)


@pytest.mark.parametrize("secrets", ["load", "injection,line"])
def test_attacks_still_estimate_the_injections(secrets):
    run = securepf.run("central", ring(), draw=1, secrets=secrets)
    found = securepf.attack(run, "eavesdropper")
    assert found.p_mw[1:] == pytest.approx(run.solution.p_mw[1:], abs=1e-6)


def test_an_attack_gets_no_network_that_it_would_take_for_the_true_one():
    seen = []
    peek = pf.Attack(
        name="peek", summary="", protocols=None, run=lambda v: seen.append(v) or pf.prior(v)
    )
    toy = protocol(Toy(lambda me, link: link.send("a", Reals((me.p,)))))
    run = securepf.run(toy, ring(), draw=1, secrets="injection,line")
    securepf.attack(run, "bus:2", attack=peek)
    truth, (view,) = RunFolder.open(run).truth().ran_on(), seen
    assert view.network is None
    assert view.held == {row: truth[row] for row in (1, 7, 12, 13, 18)}  # P, Q and three lines


@pytest.mark.parametrize(
    ("secrets", "cause"),
    [
        ("lines", "Did you mean 'line'"),
        ("injection,load", "overlap"),
        ("", "at least one"),
        ("load", "has no load"),
    ],
)
def test_a_kind_that_cannot_be_secret_is_refused(secrets, cause):
    grid = replace(ring(), load=0 * ring().load)
    with pytest.raises(securepf.InputError, match=cause):
        securepf.run("central", grid, secrets=secrets)
