"""The guide to writing a protocol does what it says, step by step."""

import csv
import math
import re
from pathlib import Path
from statistics import mean

import guide
import pytest

from securepf.cli.main import main

# The lines of output that are the guide's point. The wording of the others may move.
TELLING = re.compile(
    r".*\b(passed|FAILED|at-floor|leaks)  .*|  Grid: .*|mine (passed|failed).*|Verdict: \S+"
)


def by_least_squares(scale_mw):
    """The recovery of case9's loads, each known to 20%, from one reading with Laplace noise."""
    noise = math.sqrt(2) * scale_mw
    return mean(1 - noise / math.hypot(noise, 0.2 * load) for load in (90, 100, 125))


@pytest.mark.usefixtures("cli", "no_workers")
@pytest.mark.slow
def test_each_step_prints_what_the_guide_shows(capsys):
    failed = []
    for command, shown in guide.commands():
        with pytest.raises(SystemExit) as stopped:
            main(command.split())
        failed += [command.split()[0]] * bool(stopped.value.code)
        printed = " ".join(capsys.readouterr().out.split())
        for line in filter(None, map(TELLING.match, shown.splitlines())):
            assert " ".join(line[0].split()) in printed, command
    assert failed == ["check"]
    named = re.findall(r"`(runs/paper/\S+)`", guide.GUIDE.read_text(encoding="utf-8"))
    assert {Path(name).exists() for name in named} == {True}
    rows = csv.DictReader(Path("runs/paper/report/results.csv").read_text().splitlines())
    recoveries = [float(row["recovery"]) for row in rows]
    assert recoveries == pytest.approx([by_least_squares(b) for b in (1, 10, 30)], abs=0.04)
