"""Workers find the right modules, and leave nothing behind however their parent ends."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from unruly import write_unruly

import securepf
from securepf import workers

EXPERIMENT = 'cases = ["case4gs"]\nprotocols = ["mine"]\ndraws = 1\n'
# The second line never returns to the interpreter, so no thread or handler of its process runs.
STUCK = "open('stuck', 'w').close()\nsum(range(10**15))"


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.05)


def start_and_get_stuck(folder, command, code):
    write_unruly(code, "bus", folder)
    (folder / "e.toml").write_text(EXPERIMENT)
    (folder / "tmp").mkdir()
    process = subprocess.Popen(
        [sys.executable, "-m", "securepf", *command.split(), "--plugin", "mine.py"],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "tmp"), "SECUREPF_MAX_SECONDS": "999"},
        stderr=subprocess.PIPE,
    )
    wait_for((folder / "stuck").exists)
    return process


@pytest.mark.parametrize(
    ("command", "number", "status"),
    [
        ("experiment e.toml", signal.SIGTERM, 143),
        ("experiment e.toml", signal.SIGKILL, -9),
        pytest.param(
            "run mine case4gs --transport tcp", signal.SIGKILL, -9, marks=pytest.mark.slow
        ),
    ],
)
def test_no_worker_and_no_temporary_folder_outlives_the_parent(tmp_path, command, number, status):
    process = start_and_get_stuck(tmp_path, command, STUCK)
    process.send_signal(number)
    # Its children hold stderr too, so this returns only when they have all ended.
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == status
    wait_for(lambda: not any((tmp_path / "tmp").iterdir()))


def test_sigterm_stops_a_sleeping_party_and_signs_the_logs(tmp_path):
    code = "open('stuck', 'w').close()\ntime.sleep(999)"
    process = start_and_get_stuck(tmp_path, "run mine case4gs --out r", code)
    process.terminate()
    assert b"interrupted: any logs so far are in r" in process.communicate(timeout=60)[1]
    assert (process.returncode, securepf.verify(tmp_path / "r").complete) == (143, False)


def test_a_backport_beside_securepf_does_not_shadow_the_standard_library(tmp_path, monkeypatch):
    shutil.copytree(Path(securepf.__file__).parent, tmp_path / "securepf")
    for module in ("pathlib", "tempfile"):  # some installations load pathlib before any path is set
        (tmp_path / f"{module}.py").write_text("raise ImportError('an old backport')")
    (tmp_path / "securepf/echo.py").write_text("def echo(job): return job")
    monkeypatch.setattr(securepf, "__file__", str(tmp_path / "securepf/__init__.py"))

    def echo(job): ...

    echo.__module__ = "securepf.echo"
    assert list(workers.spread(echo, [b"job"], 1)) == [(0, b"job")]
