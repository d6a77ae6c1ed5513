"""`check` passes what is sound, and finds each flaw on a grid that a person can read."""

import shlex
from dataclasses import replace
from pathlib import Path

import pytest

import securepf
from securepf import InputError, registry
from securepf.grid.features import features
from securepf.plugin import Accepts, Claims, Protocol
from securepf.testing import CheckError, check

FLAWED = Path(__file__).parent.parent / "flawed.py"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    securepf.load_plugin(FLAWED)


def failures(protocol, **options):
    with pytest.raises(CheckError) as raised:
        check(protocol, **{"examples": 1, "verdicts": False, "out": "out"} | options)
    return {one.name: one for one in raised.value.report.properties if not one.passed}


def declaring(name, **fields):
    return replace(registry.find(Protocol, name), name="declaring", **fields)


@pytest.mark.parametrize(
    ("protocol", "name", "left", "reason"),
    [
        ("no-taps", "agrees", ["taps"], "against the central AC solution"),
        ("no-shifts", "agrees", ["shifts"], "the angle at bus"),
        ("no-charging", "agrees", ["charging"], "instead of"),
        ("no-shunts", "agrees", ["shunts"], "instead of"),
        ("no-parallel", "agrees", ["meshes", "parallel_lines"], "instead of"),
        ("no-set-points", "agrees", ["pv_buses"], "instead of"),
        ("wrong-flows", "agrees", [], "the flow into branch"),
        ("base-100", "base-mva", [], "on a base of 10 MVA"),
        ("one-to-n", "ends", [], "IndexError"),
        ("forgetful", "ends", [], "`await` is missing before link.pause"),
        ("diverging", "converges", [], "on 1 of 1 grids"),
        ("nosy", "inputs", [], "the field extra in the input of bus:"),
        ("nosy-sign", "inputs", [], "the field extra in the input of bus:"),
        ("global", "isolation", [], "message Voltage of operator"),
        ("closure", "isolation", [], "message Voltage of operator"),
        ("hasty", "delays", [], "--set jitter_ms="),
        ("impatient", "delays", [], "deadlock"),
    ],
)
def test_a_flaw_is_named_and_nothing_else_is_left_in_its_grid(protocol, name, left, reason):
    failed = failures(protocol)
    network = securepf.load_case(failed[name].counterexample).network
    assert (len(network) <= 5, features(network)) == (True, left)
    assert reason in failed[name].reason
    assert set(failed) <= {name, "agrees" if protocol == "base-100" else name}


@pytest.mark.slow
def test_the_command_saves_the_grid_and_says_how_to_repeat_it(cli):
    found = cli(f"check no-taps --plugin {FLAWED} --examples 1 --json", status=1)
    (failed,) = (one for one in found["properties"] if not one["passed"])
    assert (found["passed"], failed["counterexample"]) == (False, "runs/check-001/agrees.m")
    assert {one["role"] for one in found["verdicts"]} == {"bus", "operator", "eavesdropper"}
    again = cli([*shlex.split(failed["command"])[1:], "--json"], status=1)
    assert [one["reason"] for one in again["properties"] if one["reason"]] == [failed["reason"]]
    assert [path.name for path in Path().iterdir()] == ["runs"]


def test_what_is_declared_unsupported_is_not_tried_and_is_refused():
    honest = declaring("no-taps", accepts=Accepts(taps=False, meshes=False))
    report = check(honest, examples=2, verdicts=False)
    assert {"taps (not supported)", "meshes (not supported)"} < set(report.not_tried)
    with pytest.raises(InputError, match="does not support meshes, which case9 has"):
        securepf.run(honest, "case9")
    with pytest.raises(InputError, match="needs at least 10 buses"):
        securepf.run(declaring("sound", accepts=Accepts(least_buses=10)), "case9")


def test_grids_that_plan_refuses_are_counted_and_replaced():
    report = check("radial-only", examples=1, verdicts=False)
    assert (report.grids, report.not_tried[-1].endswith("refused: it needs a tree")) == (1, True)


def test_chance_in_an_input_or_an_answer_is_no_fault():
    assert check("coin", examples=2, verdicts=False).passed
    loose = declaring("noisy", claims=Claims(error_vm_pu=0.01, error_va_deg=1))
    assert check(loose, examples=1, verdicts=False).passed


def test_a_loose_claim_does_not_excuse_an_answer_that_hangs_on_the_base():
    loose = declaring("base-100", claims=Claims(error_vm_pu=1, error_va_deg=90))
    assert set(failures(loose, case="case4gs", examples=None)) == {"base-mva"}


def test_a_failure_to_converge_now_and_then_is_counted():
    converges = check("wavering", examples=3, verdicts=False).properties[1]
    assert (converges.name, converges.grids, converges.unconverged) == ("converges", 3, 1)


def test_a_run_without_end_is_stopped():
    failed = failures("endless", case="case4gs", examples=None, time_limit=0.2)
    assert "had not ended" in failed["ends"].reason


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("siam", "needs coupled ones"),
        ("sa --examples 0", "at least 1"),
        ("sa --set tolerence=1", "Did you mean 'tolerance'"),
        ("central --case tang-a1", "is coupled"),
    ],
)
def test_bad_input_is_no_failure_of_the_protocol(cli, arguments, complaint):
    assert complaint in cli(f"check {arguments}", status=2)


def test_new_writes_a_protocol_that_passes_and_overwrites_nothing(cli):
    assert "securepf check my-flow --plugin my-flow.py" in cli("new my-flow")
    Path("taken.py").write_text("mine")
    assert "never overwritten" in cli("new taken", status=2)
    assert "exists already" in cli("new central", status=2)
    assert "cannot name a protocol" in cli(["new", 'a"b'], status=2)
    assert "my-flow passed" in cli("check my-flow --plugin my-flow.py --examples 2")
    assert {path.name for path in Path().iterdir()} == {"my-flow.py", "taken.py"}
    assert Path("taken.py").read_text() == "mine"
