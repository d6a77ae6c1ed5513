from pathlib import Path

import numpy as np
import pytest
from grids import branch, bus, cases, gen, grid_of, pypower, pypower_case14, tables
from hypothesis import given, settings
from hypothesis import strategies as st
from securepf.experiments.benchmarks.bus_level import bare_pa
from securepf.experiments.papers.tan2024 import DISTURBANCES, VARIANTS, disturbed
from test_protocols import BUS_LEVEL, LINEAR, each

import securepf
from securepf import InputError
from securepf.runs.options import Options
from securepf.runs.setup import prepare
from securepf.solvers import convergence

# From an independent prototype: GS, SA, and PA synchronous, latest and stepped; then rho(H).
EXPECTED = {
    "case14": ([179, 173, 167, 128, 75], 0.96354),
    "case30": ([474, 438, 420, 334, 182], 0.98737),
    "case39": ([1846, 1847, 1787, 1463, 769], 0.99646),
    "case57": ([568, 562, 541, 518, 239], 0.98931),
    "case33bw": ([1430, 1429, 1395, 1755, 581], 0.99626),
    "case118": ([2000, 1898, 1853, 1485, 796], 0.99671),
}
HEAVY = tables([bus(1, 3), bus(2, pd=10), bus(3, pd=900)], [gen(1)], [branch(1, 2), branch(2, 3)])


@pytest.mark.parametrize("case", EXPECTED)
@pytest.mark.slow
def test_iteration_counts_and_the_spectral_radius(case):
    runs = [
        securepf.run(p, case, settings=chosen, engine="compiled") for p, chosen in VARIANTS.values()
    ]
    counts, rho = EXPECTED[case]
    assert [run.solution.iterations for run in runs] == pytest.approx(counts, rel=0.02)
    assert max(run.error_vm_pu for run in runs) < 1e-5
    found = securepf.convergence(case)
    assert found.rho == pytest.approx(rho, abs=1e-5)
    assert found.iterations == pytest.approx(counts[2], rel=0.35)


@pytest.mark.parametrize("case", ["case300", "case145"])  # the second diverges
def test_sparse_eigenvalues_agree_with_dense_ones(case, monkeypatch):
    sparse = securepf.convergence(case)
    monkeypatch.setattr(convergence, "_LARGEST_DENSE", 1000)
    assert sparse.rho == pytest.approx(securepf.convergence(case).rho, abs=1e-9)
    assert (sparse.iterations is None) == (case == "case145")


def test_the_parties_follow_a_bare_loop():
    grid = securepf.load_case("case14")
    found = securepf.run("pa", grid, settings={"max_iterations": 7}).solution
    assert found.vm_pu * np.exp(1j * np.radians(found.va_deg)) == pytest.approx(
        bare_pa(grid, 7), abs=1e-12
    )


@each([*BUS_LEVEL, *LINEAR])
@settings(max_examples=8)
@given(case=cases(most=6), data=st.data())
def test_both_engines_give_the_same_iterates_and_counts(protocol, chosen, case, data):
    one, other = case["branch"][0, :2].astype(int).tolist()
    events = [
        {"kind": "load", "iteration": data.draw(st.integers(0, 9)), "bus": one, "scale": 1.3},
        {
            "kind": "join",
            "iteration": 4,
            "bus": 1000,
            "to": other,
            "r": 0.02,
            "x": 0.1,
            "load_mw": 3,
        },
    ]
    chosen = chosen | data.draw(
        st.sampled_from([{}, {"hosted": f"{one}:{other}"}, {"max_iterations": 12}])
    )
    options = {
        "settings": chosen,
        "events": data.draw(st.sampled_from([None, events])),
        "channel": "aead",
        "history": 1,
    }
    slow, fast = (
        securepf.run(protocol, grid_of(case), engine=e, **options) for e in ("messages", "compiled")
    )
    for key in ("iterations", "vm_pu", "va_deg", "residual"):
        np.testing.assert_allclose(
            getattr(fast.history, key), getattr(slow.history, key), atol=1e-10
        )
    assert (fast.rounds, fast.messages, fast.bytes) == (slow.rounds, slow.messages, slow.bytes)
    assert fast.solution.converged == slow.solution.converged


def test_rounds_stay_exact_when_extrapolated():
    chosen = {"max_iterations": 2700, "tolerance": 0}
    slow, fast = (
        securepf.run("pa", "case4gs", settings=chosen, engine=e) for e in ("messages", "compiled")
    )
    assert (fast.rounds, fast.messages) == (slow.rounds, slow.messages)


def test_the_compiled_engine_records_what_the_parties_would_send():
    def logged(**options):
        run = securepf.run("pa", "case14", **options)
        return run, {
            (m.sender, m.receiver, m.round, m.kind): m.fields for m in securepf.read_log(run)
        }

    (_, everything), (run, part) = (
        logged(),
        logged(engine="compiled", record="3-4,90", record_links="4-5,9-10"),
    )
    assert len(part) == 3 * 2 * 2 * 2
    for key, fields in part.items():
        assert np.hstack(list(fields.values())) == pytest.approx(
            np.hstack(list(everything[key].values()))
        )
    found = securepf.attack(run, "eavesdropper", knows="none")
    assert found.score.exposed == tuple(found.buses[found.determined]) == (4, 5, 9, 10)
    assert "part of the run" in found.limits[0]


@each([*BUS_LEVEL, *LINEAR])
@pytest.mark.parametrize("engine", ["messages", "compiled"])
def test_divergence_stops_early_and_names_a_bus(protocol, chosen, engine):
    run = securepf.run(protocol, grid_of(HEAVY), settings=chosen, engine=engine, history=1)
    if protocol == "dacpf":  # its linear equations have a solution, though the grid has none
        assert "Newton's method finds no solution" in run.solution.warnings[0]
    else:
        assert "the worst bus is" in run.solution.failure
        assert run.solution.iterations < 100
        assert not securepf.verify(run).complete


def test_the_cap_ends_a_run_with_its_worst_bus_and_its_log(cli):
    assert "no convergence in 5 iterations; the worst bus is" in cli(
        "run sa case14 --set max_iterations=5 --out r", status=1
    )
    assert cli("log verify r --json")["complete"]


def test_the_stop_test_passes_only_bits_and_finds_the_first_iterate():
    run = securepf.run("sa", "case14", history=1)
    largest = run.history.residual.max(axis=1)
    assert largest[-1] < 1e-6 <= largest[:-1].min()
    votes = [m.fields for m in securepf.read_log(run) if m.kind in ("Vote", "Verdict")]
    assert {(key, type(value)) for vote in votes for key, value in vote.items()} == {
        ("settled", bool)
    }


def test_a_huge_run_is_announced_with_the_alternative():
    def stop(text):
        raise KeyboardInterrupt

    with pytest.warns(UserWarning, match="--engine compiled"), pytest.raises(KeyboardInterrupt):
        securepf.run("sa", "case300", progress=stop)


def test_dacpf_on_the_five_bus_system():
    for found in (securepf.run("dacpf", "glover5").solution, securepf.solve("glover5", "lacpf")):
        assert found.vm_pu[[1, 3, 4]] == pytest.approx([0.9473, 1.0406, 1.0117], abs=1e-4)
        assert found.va_deg[1:] == pytest.approx([-18.554, 0.292, -2.202, -4.199], abs=2e-3)
    assert securepf.solve("glover5").vm_pu[[1, 3, 4]] == pytest.approx(
        [0.834, 1.019, 0.974], abs=5e-4
    )


@given(cases())
def test_dacpf_reaches_its_central_form_which_is_near_newton(case):
    central = securepf.solve(grid_of(case), "lacpf")
    found = securepf.run("dacpf", grid_of(case), settings={"tolerance": 1e-10}).solution
    assert found.va_deg == pytest.approx(central.va_deg, abs=1e-5)
    assert found.vm_pu == pytest.approx(pypower(case)["bus"][:, 7], abs=0.01)
    assert found.p_mw.sum() - found.losses_mw == pytest.approx(case["bus"][:, 4].sum(), abs=1e-6)


def test_a_host_sees_its_guest_and_their_link_is_off_the_wire():
    run = securepf.run("pa", "case14", settings={"hosted": "12:6"})
    assert run.solution.iterations == 128
    assert run.messages == securepf.verify(run).messages < securepf.run("pa", "case14").messages
    assert {"bus:12", "bus:6"} not in [
        {m.sender, m.receiver} for m in securepf.read_log(run, wire_only=True)
    ]
    found = securepf.attack(run, "bus:6", knows="none")
    assert (found.adversary, found.deviation_mw[11]) == ("bus:6,bus:12", 0)
    with pytest.raises(InputError, match="must be a neighbour"):
        securepf.run("pa", "case14", settings={"hosted": "12:1"})


@pytest.mark.parametrize("name", DISTURBANCES)
def test_a_disturbed_run_reaches_the_changed_grids_solution(name):
    case = pypower_case14()
    if name == "bus 15 joins":
        case["bus"] = np.vstack([case["bus"], bus(15, pd=3.5, qd=1.8)])
        case["branch"] = np.vstack([case["branch"], branch(14, 15, 0.1, 0.2)])
    elif name == "line 10-11 out":
        case["branch"][17, 10] = 0
    else:
        case["bus"][[3, 8, 12], 2:4] *= [[1.75], [0.75], [1.5]]
    run = disturbed(name)
    assert run.solution.vm_pu == pytest.approx(pypower(case)["bus"][:, 7], abs=1e-5)
    found = securepf.attack(run, "eavesdropper").score
    assert len(found.exposed) == found.targets


def test_a_late_event_holds_the_run_open_and_is_told_to_its_bus_alone():
    events = [{"kind": "load", "iteration": 300, "bus": 2, "load_mw": 280, "load_mvar": 120}]
    found = securepf.run("dacpf", "glover5", events=events).solution
    assert found.iterations > 300
    assert found.p_mw[1] == pytest.approx(-280, abs=0.01)
    assert [
        p.name for p in prepare("dacpf", "glover5", Options(events=events)).parties if p.events
    ] == ["bus:2"]


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ('kind = "load"\nbus = 4\nscal = 2', "event 1: unknown key 'scal'. Did you mean 'scale'"),
        ('kind = "load"\nbus = 4', "give either scale"),
        ('kind = "load"\nbus = 44\nscale = 2', "iteration 3: there is no bus 44"),
        ('kind = "load"\nbus = 4\nscale = nan', "not a usable number"),
        ('kind = "outage"\nfrom = 7\nto = 8', "no slack reaches bus 8"),
        ('kind = "outage"\nfrom = 1\nto = 8', "no such branch 1-8"),
        ('kind = "join"\nbus = 3\nto = 8\nr = 0\nx = 1', "already a bus 3"),
        ("kind = load", "not valid TOML"),
    ],
)
def test_a_faulty_events_file_is_refused(cli, text, complaint):
    Path("events.toml").write_text(f"[[event]]\niteration = 3\n{text}")
    assert complaint in cli("run sa case14 --events events.toml", status=2)


def test_a_history_is_kept_and_drawn(cli):
    cli("run sa case9 --history 10 --plot history.png --out r")
    assert Path("history.png").read_bytes().startswith(b"\x89PNG")
    assert Path("r/truth/history.csv").read_text().splitlines()[10].startswith("1,10,1,1.04,")
