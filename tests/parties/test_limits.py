"""A plug-in that exits, prints, sleeps, spins or sends without end takes no command down."""

import json
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from unruly import FLOOD, write_unruly

import securepf
from securepf.parties.limits import Limits
from securepf.runs.options import Options
from securepf.runs.setup import prepare

RUN = "run mine case4gs --plugin mine.py --out r"
COMPARE = "compare case4gs --protocol mine,central --channel plain,aead --plugin mine.py --json"
EXPERIMENT = """
cases = ["case4gs"]
protocols = ["mine", "central"]
adversaries = ["eavesdropper"]
draws = 1
leakage = false
"""
NAMES = {"bus": "bus:1", "plan": "the plan of mine", "assemble": "the assemble of mine"}


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setenv("SECUREPF_MAX_SECONDS", "0.5")
    monkeypatch.setenv("SECUREPF_MAX_MESSAGES", "1000")
    monkeypatch.setenv("SECUREPF_MAX_BYTES", "1e6")


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize("place", [*NAMES, "import"])
@pytest.mark.parametrize("code", ["sys.exit(0)", "os._exit(0)", "time.sleep(999)", "while 1: pass"])
def test_code_that_exits_or_is_stuck_is_named(cli, place, code):
    line = write_unruly(code, place)
    error = cli(RUN, 2 if place == "import" else 1)
    assert f"({line}: {code})" in error
    assert NAMES.get(place, "mine.py failed to load") in error


@pytest.mark.usefixtures("impatient")
@pytest.mark.parametrize(
    ("code", "limit"),
    [
        (FLOOD, "MESSAGES"),
        (f"{FLOOD}; await link.pause(0)", "MESSAGES"),
        (f"{FLOOD}; time.sleep(0.05)", "SECONDS"),
        ("while True: link.note(Angle(0.0))", "MESSAGES"),
        ('while True: link.send("operator", Injection("x" * 99999))', "BYTES"),
        ("while True: await link.pause(1)", "SECONDS"),
    ],
)
def test_a_party_without_end_is_stopped_and_its_logs_verify(cli, code, limit):
    line = write_unruly(code)
    error = cli(RUN, 1)
    assert ["error: bus:" in error, line in error, f"SECUREPF_MAX_{limit}" in error] == [True] * 3
    assert not securepf.verify("r").complete


def test_a_flood_is_stopped_by_default_while_its_logs_are_small(cli):
    write_unruly(FLOOD)
    assert "bus:1 sent over 100,400 messages" in cli(RUN, 1)
    assert sum(file.stat().st_size for file in Path("r").rglob("*")) < 50e6


@pytest.mark.usefixtures("impatient")
def test_a_bare_except_does_not_keep_a_party_going(cli):
    write_unruly("while True:\n    try: time.sleep(999)\n    except: pass")
    assert "bus:1 was stuck" in cli(RUN, 1)


def test_a_limit_can_be_raised_and_must_be_a_number(cli, monkeypatch):
    write_unruly("for _ in range(101_000 * (link.name == 'bus:1')): link.note(Angle(0.0))")
    cli(RUN, 1)
    monkeypatch.setenv("SECUREPF_MAX_MESSAGES", "inf")
    cli(f"{RUN}2")
    monkeypatch.setenv("SECUREPF_MAX_MESSAGES", "nan")
    assert "SECUREPF_MAX_MESSAGES must be a number above 0" in cli(f"{RUN}3", 2)


def test_limits_grow_with_what_a_protocol_declares():
    def limits(protocol, channel="plain", **settings):
        return prepare(protocol, "case14", Options(channel=channel, settings=settings)).limits

    assert limits("sa", max_iterations=10**6).stretch == 1000
    assert limits("mpc", iterations=10_000).bytes > 5 * Limits().bytes
    assert limits("sa", "paillier").seconds > 10 * limits("sa").seconds


@pytest.mark.parametrize("code", ["sys.exit(0)", "time.sleep(999)", "while 1: pass"])
def test_check_fails_it(cli, code):
    line = write_unruly(code)
    found = cli("check mine --plugin mine.py --case case4gs --time-limit 1 --json", 1)
    assert not found["passed"]
    assert "bus:1" in found["properties"][0]["reason"]
    assert line in found["properties"][0]["reason"]


def test_nothing_that_it_prints_spoils_json(tmp_path):
    code = "print('hello'); os.write(1, b'there'); __import__('atexit').register(print, 'bye')\n"
    write_unruly(code, "bus", tmp_path)
    with (tmp_path / "mine.py").open("a") as file:
        file.write(f"\n{code}")
    command = [sys.executable, "-m", "securepf", *RUN.split(), "--json"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(done.stdout)["converged"]
    assert (done.stderr.count("hello"), done.stderr.count("there")) == (5, 5)


@pytest.mark.usefixtures("no_workers")
@pytest.mark.parametrize(("place", "code"), [("bus", FLOOD), ("plan", "1 / 0")])
def test_compare_goes_on_with_the_others(cli, place, code):
    line = write_unruly(code, place)
    found = cli(f"{COMPARE} --budget 0.2")
    failures = [row["failure"] for row in found["rows"] if row["protocol"] == "mine"]
    assert line in [*failures, *found["left_out"]][0]
    assert any(row["protocol"] == "central" and row["converged"] for row in found["rows"])


@pytest.mark.slow
def test_compare_goes_on_when_a_worker_dies(cli, monkeypatch):
    monkeypatch.setattr("securepf.workers.cores", lambda: 2)
    write_unruly("os.kill(os.getpid(), 9)")
    failures = {row["protocol"]: row["failure"] for row in cli(COMPARE)["rows"]}
    assert failures == {"mine": "a worker process died, with status -9", "central": None}


@pytest.mark.usefixtures("no_workers")
@pytest.mark.slow
def test_an_experiment_runs_a_trial_again_once_its_limit_is_raised(cli, monkeypatch):
    line = write_unruly("for _ in range(2000): link.note(Angle(0.0))")
    Path("e.toml").write_text(EXPERIMENT)
    monkeypatch.setenv("SECUREPF_MAX_MESSAGES", "1000")
    assert line in cli("experiment e.toml --plugin mine.py", 1)
    assert securepf.experiment("e.toml", dry_run=True).pending == 1
    monkeypatch.delenv("SECUREPF_MAX_MESSAGES")
    assert cli("experiment e.toml --plugin mine.py --json")["pending"] == 0


@pytest.mark.parametrize("code", ["sys.exit(0)", "time.sleep(999)"])
def test_a_replay_is_guarded_too(cli, monkeypatch, code):
    line = write_unruly(f"if os.path.exists('later'): {code}")
    cli(f"{RUN} --draw 1")
    Path("later").touch()
    monkeypatch.setenv("SECUREPF_MAX_SECONDS", "0.5")
    error = cli("leakage r --adversary operator --plugin mine.py", 1)
    assert ["in a replay, bus:1" in error, line in error] == [True, True]


@pytest.mark.slow
@pytest.mark.parametrize(
    "code", ["exit(0)", "while 1: pass", FLOOD, "while True: await link.pause(0.1)"]
)
def test_over_tcp(cli, monkeypatch, code):
    monkeypatch.setattr("securepf.runs.tcp.MOST_PROCESSES", 2)
    monkeypatch.setenv("SECUREPF_MAX_SECONDS", "2")
    monkeypatch.setenv("SECUREPF_MAX_MESSAGES", "1000")
    line = write_unruly(code)
    error = cli(f"{RUN} --transport tcp", 1)
    assert ["error: bus:" in error, line in error] == [True, True]
    assert not securepf.verify("r").complete


def test_the_callers_own_alarm_and_exit_still_work(tmp_path):
    write_unruly("time.sleep(999)", "bus", tmp_path)
    securepf.load_plugin(tmp_path / "mine.py")
    before = signal.signal(signal.SIGALRM, lambda *_: sys.exit(7))
    try:
        signal.alarm(1)
        with pytest.raises(SystemExit, match="7"):
            securepf.run("mine", "case4gs")
    finally:
        signal.alarm(0)
        signal.signal(signal.SIGALRM, before)


@pytest.mark.usefixtures("no_workers")
def test_an_experiment_names_a_party_that_exits(cli, monkeypatch):
    monkeypatch.setattr("securepf.report.studies.write_experiment", lambda *_: ([], [], None))
    line = write_unruly("sys.exit(0)")
    Path("e.toml").write_text(EXPERIMENT)
    assert f"bus:1 tried to end the program, with exit(0) ({line}" in cli(
        "experiment e.toml --plugin mine.py", 1
    )
