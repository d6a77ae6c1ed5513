import re
import subprocess
import sys
from pathlib import Path

import pytest
from grids import as_m_file, branch, bus, gen, tables

from securepf.channels import CHANNELS

SOLVE_KEYS = {"converged", "iterations", "buses", "branches"}


def test_solve_json_keeps_the_contract(cli):
    found = cli("solve case14 --method dc --json")
    assert found.keys() >= SOLVE_KEYS
    assert found["buses"][0] == {
        "bus": 1,
        "vm_pu": None,
        "va_deg": 0,
        "p_mw": pytest.approx(219),
        "q_mvar": None,
    }
    assert found["branches"][0].keys() >= {"from", "to", "p_from_mw"}
    assert "Losses: 13.3933 MW" in cli("solve case14 --branches")


def test_run_then_attack_then_verify(cli):
    run = cli("run sa case9 --draw 2 --set tolerance=1e-7 --json")
    assert run.keys() >= SOLVE_KEYS | {"rounds", "messages", "bytes"}
    assert run["error"]["vm_pu"] < 1e-7
    assert "runs/sa-002" in cli("run sa case9")
    found = cli(f"attack {run['run']} --adversary eavesdropper --json")
    assert [b["p_mw"] for b in found["buses"]] == pytest.approx(
        [b["p_mw"] for b in run["buses"]], abs=1e-3
    )
    assert found["buses"][0].keys() >= {"bus", "p_mw", "q_mvar", "determined"}
    assert "not proof of privacy" in cli(f"attack {run['run']} --adversary bus:4 --effort 0.1")
    assert run["fingerprint"] in cli(f"log verify {run['run']}")
    Path(run["run"], "wire/bus-4.log").write_bytes(b"")
    assert not cli(f"log verify {run['run']} --json", status=1)["verified"]


@pytest.mark.parametrize(
    ("command", "complaint"),
    [
        ("solve case15", "Did you mean"),
        ("solve missing.m", "no case file missing.m"),
        ("solve case9 --method dc --q-limits", "cannot enforce"),
        ("run pq case9", "unknown protocol 'pq'"),
        ("run pa case9 --channel aaed", "Did you mean 'aead'"),
        ("run pa case9 --set shedule=latest", "Did you mean 'schedule'"),
        ("run pa case9 --set schedule=late", "Did you mean 'latest'"),
        ("run pa case9 --set tolerance=nan", "setting tolerance"),
        ("run pa case9 --set tolerance", "KEY=VALUE"),
        ("run pa case9 --areas 2", "has no areas"),
        ("run diakoptics case9 --areas 0", "into 0 areas"),
        ("run diakoptics case9 --snapshots 2", "a draw"),
        ("run central case9 --draw -1", "negative"),
        ("attack nowhere --adversary eavesdropper", "not a run folder"),
        ("compare case9 --adversary bus:77", "bus:77"),
    ],
)
def test_bad_input_exits_2_and_leaves_nothing(cli, command, complaint):
    assert complaint in cli(command, status=2)
    assert not list(Path().iterdir())


def test_no_solution_exits_1_and_keeps_the_log(cli):
    Path("heavy.m").write_text(
        as_m_file(tables([bus(1, 3), bus(2, pd=900)], [gen(1)], [branch(1, 2)]))
    )
    assert "bus 2" in cli("solve heavy.m", status=1)
    for protocol in ("central", "sa"):
        found = cli(f"run {protocol} heavy.m --json", status=1)
        assert not found["converged"]
        assert not cli(f"log verify {found['run']} --json")["complete"]


@pytest.mark.usefixtures("no_workers")
@pytest.mark.slow
def test_compare_reports_leakage_beside_accuracy(cli):
    found = cli("compare case14 --protocol diakoptics,pa --json")
    rows = {(r["protocol"], r["channel"], r["adversary"]): r for r in found["rows"]}
    assert rows["pa", "plain", "eavesdropper"]["exposed"] == 12
    assert rows["pa", "aead", "eavesdropper"]["error_ratio"] == 1
    assert rows["pa", "aead", "bus:4"]["exposed"] >= 2
    assert rows["diakoptics", "paillier", "coordinator"]["exposed"] == 12
    assert not any(row["insecure"] for row in found["rows"])
    assert not any("pa" in reason.split() for reason in found["left_out"])
    assert {row["channel"] for row in found["rows"] if row["protocol"] == "pa"} == set(CHANNELS)
    assert all(0 <= row["floor_recovery"] <= row["recovery"] <= 1 for row in found["rows"])
    assert not any(row["cut_short"] or row["failure"] for row in found["rows"])
    modelled = rows["pa", "paillier", "eavesdropper"]
    assert (modelled["mode"], modelled["lower_bound"]) == ("modelled", True)
    assert modelled["recovery"] < 0.05  # all that it has is the length of the run
    assert "seconds" in modelled["estimated"]
    assert modelled["seconds"] > 1e-4 * modelled["decryptions"] > 1
    page = Path(found["report"]).read_text(encoding="utf-8")
    assert "<svg" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)


@pytest.mark.usefixtures("no_workers")
def test_compare_says_what_its_budget_leaves_out(cli):
    found = cli("compare case118 --protocol central,sa --channel plain --budget 1 --json")
    assert [(row["protocol"], row["recovery"]) for row in found["rows"]] == [("central", None)] * 3
    assert [reason.partition(": beyond the budget")[0] for reason in found["left_out"]] == [
        "sa",
        "the leakage analysis of central",
    ]


@pytest.mark.slow
def test_compare_has_a_line_a_protocol_and_finds_the_worst_party(cli):
    lines = cli("compare case14 --protocol diakoptics,diakoptics-secure --out c").splitlines()
    assert [line.split()[0] for line in lines[2:5]] == [
        "diakoptics",
        "diakoptics-secure",
        "paillier-sum",
    ]
    assert [line.split()[-1] for line in lines[2:5]] == ["leaks", "leaks", "at-floor"]
    assert "diakoptics-secure (leaks, for the coordinator): LoopEffect from" in " ".join(lines)
    each = cli("leakage c/diakoptics-secure_paillier-sum --adversary each --json")
    assert lines[4].split()[-4:-2] == [each["adversary"], f"{each['recovery']:.2f}"]


@pytest.mark.usefixtures("no_workers")
@pytest.mark.slow
def test_compare_fits_100_columns_and_escapes_names(cli):
    case = tables([bus(1, 3), bus(2, pd=9), bus(3, pd=4)], [gen(1)], [branch(1, 2), branch(2, 3)])
    Path("<b>x.m").write_text(as_m_file(case))
    printed = cli("compare <b>x.m --protocol sa,diakoptics-secure,blind --channel aead --out c")
    assert max(map(len, printed.splitlines())) <= 100
    assert "&lt;b&gt;x" in Path("c/report.html").read_text(encoding="utf-8")


def test_list_names_what_goes_together(cli):
    assert "one-message" in cli("list --json")["protocols"]["pa"]["attacks"]
    assert max(map(len, cli("list").splitlines())) <= 100


@pytest.mark.parametrize("command", [[], ["compare"]])
def test_help_loads_nothing_heavy(command):
    code = (
        "import atexit, sys; from securepf.cli.main import main;"
        "atexit.register(lambda: print({'numpy', 'scipy', 'matplotlib'} & set(sys.modules)));"
        "main()"
    )
    said = subprocess.check_output([sys.executable, "-c", code, *command, "--help"], text=True)
    assert said.startswith("Usage:")
    assert said.endswith("set()\n")


def test_a_letter_that_stdout_lacks_is_escaped(monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert rb"Cviji\u0107" in subprocess.check_output([sys.executable, "-m", "securepf", "list"])
