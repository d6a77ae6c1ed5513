"""What can be refused at once is, with its own reason. A long job says how far it has come."""

import resource
import threading
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings

import securepf
from securepf.cli import console
from securepf.parties.party import Settings
from securepf.parties.settings import parse
from securepf.runs import progress
from securepf.studies import store
from securepf.testing import grids

EXPERIMENT = 'cases = ["case4gs"]\nprotocols = ["central"]\ndraws = 1\n'


@pytest.mark.parametrize(
    ("command", "reason"),
    [
        ("run central case4gs --spread 1e308", "at most 10, not 1e+308"),
        ("run central case4gs --draw 1 --spread nan", "spread must be above 0"),
        ("run central case4gs --draw -1", "seed cannot be negative"),
        ("run central case4gs --set bandwidth_kbps=1e-320", "bandwidth_kbps=1e-320"),
        ("run central case4gs --time-limit 1e-320", "time limit"),
        (f"run diakoptics case9 --draw 1 --snapshots {10**30}", "at most 100,000"),
        ("compare case4gs --budget nan", "budget must be a number"),
        (f"compare case4gs --draw {10**30}", "under 2^64"),
        ("check central --time-limit nan", "time limit"),
        ("taps case14 --branch 4-7 --ratios 1e308", "tap ratio"),
        (f"epsilon central case4gs --bus 2 --adversary operator --trials {10**30}", "trials"),
    ],
)
def test_an_absurd_number(cli, command, reason):
    assert reason in cli(command, 2)


def test_a_plug_ins_own_setting_must_be_finite():
    class Own(Settings, frozen=True):
        step: float = 1

    with pytest.raises(securepf.InputError, match="step=nan: it must be a finite number"):
        parse({"step": "nan"}, Own)


@pytest.mark.parametrize("command", ["compare case4gs --protocol central", "experiment e.toml"])
def test_a_folder_without_room(cli, command):
    Path("e.toml").write_text(EXPERIMENT)
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 19, before[1]))
    try:
        error = cli(f"{command} --out o", 2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert ("cannot write in o" in error, list(Path("o").iterdir())) == (True, [])


def test_a_second_experiment_in_one_folder(cli):
    Path("e.toml").write_text(EXPERIMENT)
    with store.locked(Path("o")):
        assert "experiment or comparison is writing in o" in cli("experiment e.toml --out o", 2)
    assert list(Path("o").iterdir()) == []


def test_mpc_on_a_grid_that_cannot_fit(cli, monkeypatch):
    monkeypatch.setattr("securepf.protocols.shares._memory._memory", lambda: 2**27)
    assert "needs about 0.3 GiB" in cli("run mpc case1354pegase", 2)


@settings(max_examples=12, suppress_health_check=[HealthCheck.too_slow])
@given(grids(min_buses=300, max_buses=300))
def test_grids_of_300_buses_fit_in_hypothesis(grid):
    assert len(grid.network) == 300


@pytest.mark.parametrize(
    ("reports", "left"),
    [
        ([(1e-9, 60)], None),
        ([(0.1, 0), (0.2, 0.1), (0.3, 0.2), (0.4, 0.3)], None),
        ([(0.1, 0), (0.2, 1), (0.3, 2), (0.4, 30)], None),
        ([(0.1, 60), (0.2, 62), (0.3, 64), (0.4, 66)], pytest.approx(12)),
    ],
)
def test_an_estimate_needs_a_steady_pace(reports, left):
    pace = progress._Pace()
    assert [pace.seconds_left(*report) for report in reports][-1] == left


def test_a_short_job_prints_no_progress(capsys, monkeypatch):
    monkeypatch.setattr(console, "_SECONDS_BEFORE_LINES", 999)
    with console.progress() as show:
        show("first: step")
        show("second: step")
    assert capsys.readouterr().err == ""


def test_a_long_step_is_not_silent(monkeypatch):
    printed = threading.Event()
    monkeypatch.setattr(console, "_SECONDS_BEFORE_LINES", 0)
    monkeypatch.setattr(console, "print", lambda *_, **__: printed.set(), raising=False)
    with console.progress():
        assert printed.wait(60)
