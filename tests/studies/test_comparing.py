"""What a comparison reuses, and what it keeps of its runs."""

import shutil
import sys
from pathlib import Path

import pytest

import securepf
from securepf.audit.excerpt import excerpt
from securepf.audit.folder import RunFolder

pytestmark = pytest.mark.usefixtures("no_workers")

PLUGIN = """
from dataclasses import replace
from securepf.protocols.operator.central import CENTRAL

MINE = replace(CENTRAL, name="{name}", summary="{summary}")
del CENTRAL
"""
SCALED = """
from dataclasses import replace
from factor import FACTOR
from securepf.protocols.operator import central

def plan(grid, settings):
    return central.CENTRAL.plan(replace(grid, load=grid.load * FACTOR * 1.0), settings)

MINE = replace(central.CENTRAL, name="three", plan=plan)
"""
ATTACK = """
from securepf.plugin import Attack

def read(view):
    raise MemoryError

MINE = Attack(name="broken", summary="Fails.", run=read, protocols=["one"])
"""


@pytest.fixture
def compare(tmp_path, monkeypatch):
    """Of two plug-ins, each in its own file, and without the report."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("securepf.report.studies.write_comparison", lambda *arguments: None)
    for name in ("one", "two"):
        edit(name, "As it was.")
    usual = {"protocols": "one,two", "channels": "plain", "adversaries": ["operator"], "out": "o"}
    return lambda **more: securepf.compare("case4gs", **usual | more)


def edit(name, summary):
    Path(f"{name}.py").write_text(PLUGIN.format(name=name, summary=summary))
    securepf.load_plugin(f"{name}.py")


def test_only_what_changed_or_is_gone_is_done_again(compare):
    first, again = compare(), compare()
    assert (first.reused, again.reused, again.rows) == ((), ("one", "two"), first.rows)
    edit("one", "Edited.")
    assert compare().reused == ("two",)
    shutil.rmtree("o/two_plain")
    assert compare().reused == ("one",)
    assert compare(draw=2, protocols="two").reused == ()
    back = compare()  # the run folder of two is now that of draw 2
    assert back.reused == ("one",)
    for row in back.rows:
        securepf.verify(f"o/{row['protocol']}_plain", row["fingerprint"])


def test_a_comparison_that_was_stopped_goes_on(compare):
    def stop(text):
        if text.startswith("1 of 2"):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        compare(progress=stop)
    assert len(compare().reused) == 1


def test_a_new_attack_counts_for_its_protocol_and_what_broke_is_tried_again(compare):
    compare()
    Path("attack.py").write_text(ATTACK)
    securepf.load_plugin("attack.py")
    for _ in range(2):
        found = compare()
        assert found.reused == ("two",)
        assert "the attack failed" in found.rows[0]["failure"]


def test_a_folder_of_anything_else_is_never_overwritten(compare):
    Path("o").mkdir()
    Path("o/comparison.json").write_text("an earlier release's")
    with pytest.raises(securepf.InputError, match="is not empty"):
        compare()
    assert [path.name for path in Path("o").iterdir()] == ["comparison.json"]


def test_another_case_and_a_users_own_file_are_never_overwritten(compare):
    compare()
    with pytest.raises(securepf.InputError, match="holds a comparison on case4gs"):
        securepf.compare("case9", protocols="one", out="o")
    Path("o/one_plain/run.json").rename("o/one_plain/notes.txt")
    with pytest.raises(securepf.InputError, match=r"holds notes\.txt"):
        compare()
    Path("o/one_plain/notes.txt").unlink()  # and the rest is as a kill might leave it
    assert compare().reused == ("two",)


@pytest.mark.parametrize("edited", ["three.py", "factor.py"])
def test_the_code_that_runs_is_the_code_that_was_hashed(compare, monkeypatch, tmp_path, edited):
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "factor", raising=False)
    Path("factor.py").write_text("FACTOR = 1.0")
    Path("three.py").write_text(SCALED)
    securepf.load_plugin("three.py")
    assert compare(protocols="three").rows[0]["error_va_deg"] < 1e-6
    Path(edited).write_text(Path(edited).read_text().replace("1.0", "1.1"))
    assert compare(protocols="three").rows[0]["error_va_deg"] > 0.01


def test_a_long_run_keeps_its_first_rounds_unless_its_logs_are_asked_for(compare, monkeypatch):
    monkeypatch.setattr("securepf.studies.comparing._KEPT_LOG_BYTES", 2000)
    (row,) = compare(protocols="one").rows
    assert securepf.verify("o/one_plain", row["fingerprint"]).messages == 4 < row["messages"]
    assert securepf.verify("o/one_plain").last_round == 1
    assert securepf.leakage("o/one_plain", "operator").recovery == pytest.approx(row["recovery"])
    assert "the logs end at round 1" in securepf.attack("o/one_plain", "bus:2").limits[0]
    assert compare(protocols="one", logs=True).reused == ()
    assert compare(protocols="one").reused == ("one",)
    assert securepf.verify("o/one_plain").messages == row["messages"]


@pytest.mark.parametrize("channel", ["plain", "aead", "paillier-sum"])
def test_an_excerpt_holds_the_first_rounds_as_they_were(channel, tmp_path):
    settings = {"max_iterations": 6} | ({"mode": "modelled"} if "sum" in channel else {})
    run = securepf.run("sa", "case9", channel=channel, settings=settings)
    securepf.verify(tmp_path, excerpt(RunFolder.open(run), 7, tmp_path))
    for wire_only in (False, True):
        start = list(securepf.read_log(run, rounds=range(8), wire_only=wire_only))
        assert list(securepf.read_log(tmp_path, wire_only=wire_only)) == start
        assert 0 < len(start) < run.messages
