"""What a resumed sweep may reuse, and who may read it."""

import shutil
import stat
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path

import pytest
from feeders import BALANCED

import securepf
from securepf import registry
from securepf.files.opendss_files import files_read
from securepf.plugin import Attack, Protocol
from securepf.studies import environment

FILE = """
cases = ["case4gs"]
protocols = ["central"]
adversaries = ["eavesdropper"]
leakage = false
draws = 1
"""
ATTACK = """
from securepf.plugin import Attack, prior

def read(view):
    {}
    return prior(view)

MINE = Attack(name="mine", summary="Guesses.", run=read, protocols=["central"])
"""


@pytest.fixture
def sweep(cli, monkeypatch):
    """Runs e.toml in this process, with no report."""
    monkeypatch.setattr(
        "securepf.report.studies.write_experiment", lambda *arguments: ([], [], None)
    )
    monkeypatch.setattr("securepf.workers.cores", lambda: 0)
    Path("e.toml").write_text(FILE)
    return lambda more="", status=0: cli(f"experiment e.toml --out o {more}", status)


def pending():
    return securepf.experiment("e.toml", out="o", dry_run=True).pending


@pytest.mark.parametrize("error", [OSError(28, "No space left on device"), MemoryError()])
@pytest.mark.parametrize("stage", ["trials.execute", "analyses.analyse", "attacking.finding"])
def test_the_machines_failure_is_tried_again(sweep, monkeypatch, stage, error):
    def fail(*arguments, **keywords):
        raise securepf.RunError("it broke") from error

    Path("e.toml").write_text(FILE.replace("false", str(stage == "analyses.analyse").lower()))
    with monkeypatch.context() as broken:
        broken.setattr(f"securepf.studies.{stage}", fail)
        assert "1 of the trials could not finish (it broke)" in sweep(status=1)
    assert pending() == 1
    assert [row["failure"] for row in sweep("--json")["rows"]] == [None]


def test_a_sweep_in_which_every_run_failed_exits_1_and_keeps_its_rows(sweep):
    Path("e.toml").write_text(
        FILE.replace('"central"', '{ name = "sa", settings = { max_iterations = 2 } }')
    )
    assert "every run failed" in sweep(status=1)
    assert pending() == 0
    assert "every run failed" in sweep("--json", status=1)["failure"]


@pytest.mark.parametrize("library", ["numpy", "scipy", "numba", "phe"])
def test_another_version_of_a_library_reuses_nothing(sweep, monkeypatch, library):
    sweep()
    assert pending() == 0
    monkeypatch.setattr(
        environment, "version", lambda name: version(name) + "1" * (name == library)
    )
    assert pending() == 1


@pytest.mark.parametrize("edited", ["ours/attack.py", "ours/other.py", "our_helper.py"])
def test_an_edit_to_an_installed_plug_in_reuses_nothing(sweep, monkeypatch, tmp_path, edited):
    for name, text in {
        "ours/__init__.py": "",
        "ours/attack.py": ATTACK.format("import our_helper"),
        "ours/other.py": "",
        "our_helper.py": "",
        "ours-1.dist-info/METADATA": "Name: ours\nVersion: 1",
        "ours-1.dist-info/entry_points.txt": "[securepf.plugins]\nours = ours.attack",
    }.items():
        Path(name).parent.mkdir(exist_ok=True)
        Path(name).write_text(text)
    registry.available(Attack)  # before it is installed, so that it is never kept
    monkeypatch.syspath_prepend(tmp_path)
    sweep()
    assert pending() == 0
    Path(edited).write_text("x = 1")
    assert pending() == 1


def test_a_protocol_given_as_an_object_reuses_nothing(sweep):
    central = registry.find(Protocol, "central")
    securepf.run(replace(central, name="mine"), "case4gs")
    Path("e.toml").write_text(FILE.replace("central", "mine"))
    sweep()
    assert pending() == 1


def test_an_edited_plug_in_takes_the_place_of_its_earlier_self(tmp_path):
    for summary in ("One.", "Another."):
        (tmp_path / "p.py").write_text(ATTACK.format("").replace("Guesses.", summary))
        securepf.load_plugin(tmp_path / "p.py")
        assert registry.find(Attack, "mine").summary == summary


def test_an_edit_to_an_opendss_file_reuses_nothing(sweep):
    Path("master.dss").write_text("redirect lines.dss")
    Path("lines.dss").write_text(BALANCED)
    Path("s.toml").write_text(
        'transmission = "case9"\n[[feeder]]\ncase = "master.dss"\nbuses = [5]'
    )
    Path("e.toml").write_text(FILE.replace("case4gs", "s.toml").replace("central", "mssm"))
    sweep()
    assert pending() == 0
    Path("lines.dss").write_text(f"{BALANCED}\nbatchedit line..* length=2")
    assert pending() == 1


@pytest.mark.parametrize(
    "line",
    [
        "Redirect SUB\\a.DSS ! a comment",
        "comp (sub/A)",
        "cd 'sub'\r\nred file=a.dss",
        "var @f=./sub/../sub/a.dss\nredirect @f",
        'redirect "{}/sub/a.dss"',
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_the_files_of_an_opendss_script_are_found_however_it_names_them(
    cli, tmp_path, line, encoding
):
    (tmp_path / "sub").mkdir()
    texts = {
        "master.dss": line.format(tmp_path) + "\n// redirect old.dss\nexport voltages out.csv",
        "sub/A.dss": 'new loadshape.s mult=(file="my régime.csv")\nredirect ../master.dss',
        "sub/My Régime.csv": "1",
    }
    for name, text in (texts | {"old.dss": "", "out.csv": ""}).items():
        (tmp_path / name).write_text(text, encoding)
    assert files_read(tmp_path / "master.dss") == [tmp_path / name for name in texts]


@pytest.mark.parametrize("earlier", [False, True])
def test_only_its_owner_can_read_an_experiment(cli, monkeypatch, earlier):
    monkeypatch.setattr("securepf.workers.cores", lambda: 0)
    monkeypatch.setattr("securepf.report.experiment.plots", lambda *arguments: ())
    Path("e.toml").write_text(FILE)
    if earlier:
        shutil.copytree(Path(__file__).parent.parent / "experiment-1", "o")
    cli("experiment e.toml --out o")
    modes = {path.name: stat.S_IMODE(path.stat().st_mode) for path in Path("o").rglob("*")}
    assert modes.keys() >= {"experiment.json", "results", "buses.csv", "index.html"}
    assert set(modes.values()) == {0o600, 0o700}
