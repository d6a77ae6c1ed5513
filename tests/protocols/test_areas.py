"""AC power flow by areas: admm, aladin and area-newton."""

import numpy as np
import pytest
from grids import SMALL_KEYS, branch, bus, gen, grid_of, pypower, tables
from msgspec import structs
from pypower.api import ppoption, runpf
from securepf.protocols.area import _area

import securepf
from securepf.audit.folder import RunFolder
from securepf.parties.codec import plain
from securepf.problems import problem_of
from securepf.replay.replayer import Replayer

every = pytest.mark.parametrize("protocol", ["admm", "aladin", "area-newton"])


def awkward(shift=2, base=100):
    """Area 1 is in two pieces, and area 3 is one generator. The ties have taps, shifts and a twin,
    and the last two buses are an island."""
    buses = [
        bus(40, pd=20, qd=5),
        bus(7, 3, va=10),
        bus(93, pd=15, qd=4, bs=5),
        bus(2, 2, pd=5),
        bus(15, pd=10, qd=-2, gs=1),
        bus(8, pd=12, qd=3),
        bus(60, 3),
        bus(61, pd=9, qd=2),
    ]
    branches = [
        branch(7, 40, b=0.04),
        branch(40, 93, tap=0.97, shift=-3),
        branch(93, 40, x=0.2, b=0.02),
        branch(93, 15),
        branch(2, 15, tap=1.03),
        branch(7, 2, shift=1),
        branch(15, 8, shift=shift),
        branch(60, 61),
    ]
    case = tables(buses, [gen(7, vg=1.02), gen(2, 25, 1.01), gen(60)], branches)
    case["baseMVA"] *= base / 100
    case["branch"][:, 2:5] *= base / 100, base / 100, 100 / base
    return case


AWKWARD_AREAS = {7: 1, 40: 1, 8: 1, 93: 2, 15: 2, 2: 3, 60: 4, 61: 5}


@every
@pytest.mark.parametrize("areas", [AWKWARD_AREAS, 1, 8])
def test_it_agrees_with_pypower_on_any_partition(protocol, areas):
    ours = securepf.run(protocol, grid_of(awkward()), areas=areas).solution
    theirs = pypower(awkward())["bus"]
    assert ours.converged
    assert ours.vm_pu == pytest.approx(theirs[:, 7], abs=1e-6)
    assert ours.va_deg == pytest.approx(theirs[:, 8], abs=1e-4)


@every
def test_a_tie_may_turn_by_150_degrees_on_any_base(protocol):
    plain = pypower(awkward(shift=0))["bus"]
    turned = plain[:, 8] - 150 * (plain[:, 0] == 8)
    for base in (0.1, 1e5):
        ours = securepf.run(protocol, grid_of(awkward(150, base)), areas=AWKWARD_AREAS).solution
        assert ours.va_deg == pytest.approx(turned, abs=1e-3)
        assert ours.vm_pu == pytest.approx(plain[:, 7], abs=1e-5)


@pytest.mark.parametrize("case", ["case14", "case30", "case33bw"])
def test_three_areas_need_few_iterations(case):
    most = {"admm": 40, "aladin": 4, "area-newton": securepf.solve(case).iterations + 1}
    for protocol, iterations in most.items():
        run = securepf.run(protocol, case, areas=3)
        assert run.solution.iterations <= iterations
        assert run.error_vm_pu < 1e-6


@every
def test_sparse_algebra_gives_what_dense_does(protocol, monkeypatch):
    dense = securepf.run(protocol, grid_of(awkward()), areas=AWKWARD_AREAS).solution
    monkeypatch.setattr(_area, "_MOST_DENSE", 0)
    sparse = securepf.run(protocol, grid_of(awkward()), areas=AWKWARD_AREAS).solution
    assert sparse.va_deg == pytest.approx(dense.va_deg, abs=1e-10)


@every
def test_a_load_with_no_solution_ends_as_not_converged(protocol):
    buses = [bus(1, 3), bus(2, pd=10), bus(3, pd=900, qd=300)]
    grid = grid_of(tables(buses, [gen(1)], [branch(1, 2), branch(2, 3)]))
    assert "iteration" in securepf.run(protocol, grid, areas=2).solution.failure


@every
def test_it_stops_at_max_iterations_and_says_how_far_off_it_is(protocol):
    solution = securepf.run(protocol, "case14", settings={"max_iterations": 1}).solution
    assert solution.failure.startswith("no convergence in 1 iterations; the worst area is area:")
    assert np.isfinite(solution.vm_pu).all()


def test_area_newtons_iterates_are_those_of_central_newton():
    case = awkward()
    case["bus"][:6, 8] = 10  # the flat start
    for steps in (1, 2):
        settings = {"max_iterations": steps}
        ours = securepf.run("area-newton", grid_of(case), areas=AWKWARD_AREAS, settings=settings)
        options = ppoption(VERBOSE=0, OUT_ALL=0, PF_MAX_IT=steps)
        theirs = runpf(case | {"version": "2", "baseMVA": 100.0}, options)[0]["bus"]
        assert ours.solution.vm_pu == pytest.approx(theirs[:, 7], abs=1e-12)
        assert ours.solution.va_deg == pytest.approx(theirs[:, 8], abs=1e-10)


def test_area_newton_runs_on_encrypted_sums():
    run = securepf.run("area-newton", "case9", channel="paillier-sum", settings=SMALL_KEYS)
    assert run.error_vm_pu < 1e-6
    assert run.operations["encryptions"] > 0


def test_admm_speaks_only_across_ties_and_meets_its_tolerance():
    grid = grid_of(awkward())
    run = securepf.run("admm", grid, areas=AWKWARD_AREAS, settings={"tolerance": 1e-9})
    links = {(m.sender[-1], m.receiver[-1]) for m in securepf.read_log(run)}
    assert {"".join(sorted(link)) for link in links} == {"12", "13", "23", "45"}
    loads = grid.network.pq
    found = (run.solution.p_mw + 1j * run.solution.q_mvar)[loads] / 100
    assert found == pytest.approx(grid.sbus[loads], abs=1.5e-9)


def test_textbook_admm_finds_the_same_voltages_more_slowly():
    fast = securepf.run("admm", "case14", areas=3)
    slow = securepf.run("admm", "case14", areas=3, settings={"accelerated": False})
    assert slow.error_vm_pu < 1e-6
    assert slow.solution.iterations > 4 * fast.solution.iterations


def test_with_noise_admm_runs_for_a_public_time_and_its_error_follows_the_noise():
    lengths = set()
    for draw, noise in enumerate((1e-6, 1e-3)):
        run = securepf.run("admm", "case14", draw=draw, settings={"noise": noise})
        assert run.solution.converged
        assert noise / 1000 < run.error_vm_pu < 10 * noise
        assert not any(any(m.fields["settled"]) for m in securepf.read_log(run))
        lengths.add((run.messages, run.bytes))
    assert len(lengths) == 1


def test_noise_does_not_pass_a_run_that_is_far_off_as_converged():
    run = securepf.run("admm", "case14", settings={"noise": 1e-6, "max_iterations": 3})
    assert not run.solution.converged


def test_admm_does_not_overshoot_on_a_large_grid():
    run = securepf.run("admm", "case1354pegase", areas=8)
    assert run.error_vm_pu < 1e-6


def ring(r, x):
    """Two areas, with one ordinary tie and one of this impedance."""
    buses = [bus(1, 3), bus(2, pd=35, qd=9), bus(3, pd=20, qd=10)]
    buses += [bus(4, pd=45, qd=15, area=2), bus(5, 2, area=2), bus(6, pd=15, qd=4, area=2)]
    lines = [branch(1, 2), branch(1, 3), branch(2, 3), branch(3, 4, r=r, x=x)]
    lines += [branch(4, 5), branch(5, 6), branch(4, 6), branch(6, 2)]
    return tables(buses, [gen(1, vg=1.04), gen(5, 40, 1.01)], lines)


@every
@pytest.mark.parametrize(("r", "x"), [(0, 1e-4), (1e-4, 0), (0, 1e-5)])
@pytest.mark.parametrize("areas", [None, 6])
def test_a_tie_may_have_almost_no_impedance(protocol, r, x, areas):
    ours = securepf.run(protocol, grid_of(ring(r, x)), areas=areas).solution
    theirs = pypower(ring(r, x), PF_MAX_IT=20)["bus"]
    assert ours.converged, ours.failure
    assert ours.vm_pu == pytest.approx(theirs[:, 7], abs=1e-6)
    assert ours.va_deg == pytest.approx(theirs[:, 8], abs=1e-4)


@pytest.mark.parametrize("protocol", ["admm", "aladin"])
def test_a_tie_that_is_too_stiff_is_named(protocol):
    failure = securepf.run(protocol, grid_of(ring(0, 1e-10))).solution.failure
    assert "try area-newton" in failure
    assert failure.endswith("1e-10 p.u., on 3-4")


def shifter():
    """At a flat start, the shift drives 1,700 p.u. through the transformer."""
    buses = [bus(1, 3), bus(2, pd=30, qd=10), bus(3, pd=20, area=2), bus(4, pd=25, area=2)]
    lines = [branch(1, 2), branch(2, 3, r=0, x=1e-4, shift=10), branch(3, 4), branch(4, 1, x=0.3)]
    return tables(buses, [gen(1, vg=1.02)], lines)


@every
def test_where_a_flat_start_fails_it_starts_from_no_load(protocol):
    case = shifter()
    flat = securepf.run(protocol, grid_of(case), settings={"start": "flat"}).solution
    ours = securepf.run(protocol, grid_of(case)).solution
    case["bus"][2:, 8] = -10
    theirs = pypower(case)["bus"]
    assert ours.converged, ours.failure
    assert ours.vm_pu == pytest.approx(theirs[:, 7], abs=1e-6)
    assert ours.va_deg == pytest.approx(theirs[:, 8], abs=1e-4)
    if protocol == "area-newton":
        assert "central Newton fails from it too: try --set start=no-load" in flat.failure


@pytest.mark.slow
def test_admm_raises_the_load_slowly_enough_for_wide_angles():
    assert securepf.run("admm", "case_ACTIVSg2000").error_vm_pu < 1e-6
    assert (
        "ran away"
        in securepf.run("admm", "case_ACTIVSg2000", settings={"ramp": 0}).solution.failure
    )


@pytest.mark.parametrize("protocol", ["aladin", "area-newton", "central"])
@pytest.mark.slow
def test_it_solves_a_large_case_that_newton_cannot_from_flat(protocol):
    assert securepf.run(protocol, "case1951rte").error_vm_pu < 1e-6


def test_a_run_that_was_stored_without_the_later_settings_is_replayed_as_it_ran():
    former = {"start": "flat", "ramp": 0, "tie_weights": False}
    run = securepf.run("admm", "case14", areas=3, settings=former)
    assert run.solution.iterations == 25
    manifest = RunFolder.open(run).manifest
    stored = {k: v for k, v in manifest.scenario.settings.items() if k not in former}
    replayer = Replayer(
        structs.replace(manifest.scenario, settings=stored), problem_of(manifest.public)
    )
    assert plain(replayer.settings) == manifest.scenario.settings
