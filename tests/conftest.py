import json
import os

import pytest
from hypothesis import HealthCheck, Phase, settings

from securepf import garbage, registry
from securepf.cli.main import main

# For the test processes that pytest starts next. On small matrices, threads only get in the way.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
garbage.collect_garbage_seldom()

settings.register_profile(
    "repeatable",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=20,
    phases=[Phase.explicit, Phase.generate],  # shrinking whole runs takes many minutes
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.fixture(autouse=True)
def _no_plugins_left_over(monkeypatch):
    monkeypatch.setattr(registry, "_files", {})
    monkeypatch.setattr(registry, "_passed", {})


@pytest.fixture
def no_workers(monkeypatch):
    """For comparisons and sweeps. Each new process would import and compile everything again."""
    monkeypatch.setattr("securepf.workers.cores", lambda: 0)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command in an empty folder, checks its exit status, and returns what it printed.

    That is stdout, parsed under --json, or stderr if the command is meant to fail.
    """
    monkeypatch.chdir(tmp_path)

    def call(command, status=0):
        with pytest.raises(SystemExit) as stopped:
            main(command.split() if isinstance(command, str) else command)
        out, err = capsys.readouterr()
        assert stopped.value.code == status, err
        return json.loads(out) if "--json" in command and status != 2 else err if status else out

    return call
