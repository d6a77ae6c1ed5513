import csv
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import pytest
from distributed import Client
from grids import as_m_file, branch, bus, gen, tables

import securepf
from securepf import registry
from securepf.report import plots
from securepf.report.experiment import findings
from securepf.report.tables import Table, latex
from securepf.sheets import Benchmark, Reproduction, Sheet
from securepf.studies import summary
from securepf.studies.experiment_file import shipped
from securepf.studies.rows import from_row

FILE = """
cases = ["cvijic14"]
protocols = ["diakoptics-secure"]
defences = [{}, { epsilon = 1.0 }]
adversaries = ["coordinator", "any:1"]
attack = "linear-inversion"
draws = 3
"""


SHORT = FILE.replace("draws = 3", "draws = 2")  # its first four trials


def timeless(found):
    """The rows of SHORT."""
    return [row | {"seconds": None} for row in found.rows if row["draw"] < 2]


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("experiment")
    (folder / "e.toml").write_text(FILE)
    return folder, securepf.experiment(folder / "e.toml", out=folder / "out", workers=1)


@pytest.fixture
def no_report(monkeypatch):
    monkeypatch.setattr(
        "securepf.report.studies.write_experiment", lambda *arguments: ([], [], None)
    )


def test_the_report_is_whole_and_self_contained(finished):
    _, found = finished
    assert len(found.rows) == 2 * 2 * 3
    page = found.report.read_text(encoding="utf-8")
    assert page.index("We ran 2 settings") < page.index("<svg") < page.index("<table")
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    for name in ("map-setting-1", "digits-setting-2"):
        assert [file.suffix for file in found.report.parent.glob(f"*{name}*")] == [".svg"]
    for name in ("leakage", "accuracy", "cost", "recovered", "rounds"):
        pdf = (found.report.parent / f"securepf-{name}.pdf").read_bytes()
        assert (b"/FontFile2" in pdf, b"/Type3" in pdf) == (True, False)
    assert all("Verdict: leaks, for " in finding for finding in found.findings)
    assert "Reason 1: LoopEffect" in (found.report.parent / "securepf-leakage.tex").read_text(
        "utf-8"
    )
    with (found.report.parent / "summary.csv").open() as file:
        row = next(r for r in csv.DictReader(file) if r["metric"] == "exposed_share")
    assert (row["adversary"], row["draws"], float(row["value"])) == ("coordinator", "3", 0.25)


def scored(adversary, exposed, recovered, error, defence="", **more):
    return from_row({
        "protocol": "p", "defence": defence, "draw": 0, "converged": True, "adversary": adversary,
        "knows": "network", "targets": 200, "exposed": exposed, "recovered": recovered,
        "error_mw": error, "prior_error_mw": 1.0, **more,
    })  # fmt: skip


def test_a_finding_does_not_make_leakage_look_small():
    rows = [
        *(scored("a", 0, 199, 0.001), scored("b", 0, 199, 0.001), scored("c", 1, 1, 0.9)),
        scored("a", 200, 200, 0.0, "noise"),
    ]
    first, second = findings(summary.summarise(rows))
    assert first.startswith("1. no defence: the strongest adversary, a (level with 1 more), ")
    assert "exposes 0% of the buses, recovers >99%, and errs by <0.01" in first
    assert "c exposes more: <1%" in first
    assert "exposes 100% of the buses, and errs by 0.00" in second


@pytest.mark.parametrize("recovery", [None, 0.9])
@pytest.mark.parametrize("limited", [False, True])
def test_an_attack_that_was_left_out_is_not_reported_as_one_that_failed(limited, recovery):
    more = {"attack_limited": limited, "recovery": recovery, "floor_recovery": 0.1}
    groups = summary.summarise([scored("a", 0, 0, 1.0, attack="prior", **more)])
    (found,) = findings(groups)
    (scatter,) = (
        one for one in plots.plots(groups, summary.numbered(groups)) if one.name == "recovered"
    )
    assert [text.count("may get more") for text in (found, scatter.caption)] == [limited] * 2


@pytest.mark.usefixtures("no_report")
def test_a_killed_sweep_resumes_and_a_change_reuses_nothing_stale(finished, tmp_path):
    (file := tmp_path / "e.toml").write_text(SHORT)
    out = tmp_path / "out"

    def kill(text):
        if text == "1 of 4 trials":
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        securepf.experiment(file, out=out, workers=2, progress=kill)
    kept = {path: path.stat().st_mtime_ns for path in out.glob("results/*.json")}
    assert (len(kept), securepf.write_report(out).pending) == (1, 3)
    assert timeless(securepf.experiment(file, out=out, workers=1)) == timeless(finished[1])
    assert all(path.stat().st_mtime_ns == then for path, then in kept.items())
    file.write_text(SHORT.replace("1.0", "2.0"))
    assert securepf.experiment(file, out=out, dry_run=True).pending == 2


@contextmanager
def cluster(tmp_path, size):
    """Its address, and its workers' processes."""

    def start(stack, *arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        command += [
            "--dashboard-address",
            "127.0.0.1:0",
            "--scheduler-file",
            str(tmp_path / "s.json"),
        ]
        process = stack.enter_context(
            subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.DEVNULL)
        )
        stack.callback(process.kill)
        return process

    with ExitStack() as stack:
        start(stack, "scheduler", "--port", "0")
        workers = [start(stack, "worker", "--no-nanny", "--nthreads", "1") for _ in range(size)]
        with Client(scheduler_file=str(tmp_path / "s.json"), timeout=60) as client:
            client.wait_for_workers(size, timeout=60)
            address = client.scheduler.address
        yield address, workers


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_a_cluster_gives_the_same_rows_though_a_worker_is_killed(finished, tmp_path):
    (tmp_path / "e.toml").write_text(SHORT)
    with cluster(tmp_path, 2) as (address, workers):
        found = securepf.experiment(
            tmp_path / "e.toml",
            out=tmp_path / "out",
            scheduler=address,
            progress=lambda text: text == "1 of 4 trials" and workers[0].kill(),
        )
        assert workers[0].wait(10) == -9
    assert timeless(found) == timeless(finished[1])


PLUGIN = """
from dataclasses import replace
from pathlib import Path
from securepf.plugin import Attack, prior

def read(view):
    return replace(prior(view), limits=(f"{} edition, on disk: {{Path(__file__).exists()}}",))

MINE = Attack(name="mine", summary="Guesses.", run=read, protocols=["central"])
"""


@pytest.mark.usefixtures("no_report")
@pytest.mark.slow
def test_a_plug_in_lasts_on_a_cluster_as_long_as_its_sweep(cli, tmp_path):
    Path("e.toml").write_text(
        'cases = ["case4gs"]\nprotocols = ["central"]\nadversaries = ["operator"]\n'
        "leakage = false\ndraws = 2"
    )
    with cluster(tmp_path, 1) as (address, _):

        def notes(more=""):
            registry._files.clear()
            rows = cli(f"experiment e.toml --scheduler {address} --json {more}")["rows"]
            return [row["failure"] or row["notes"] for row in rows]

        for edition in ("first", "second"):
            Path("p.py").write_text(PLUGIN.format(edition))
            assert notes("--plugin p.py") == [f"mine: {edition} edition, on disk: True"] * 2
        assert notes() == [None, None]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_a_table_compiles_with_any_letter(tmp_path):
    letters = "".join(map(chr, range(0x250)))
    (tmp_path / "t.tex").write_text(
        r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
        + latex(Table("t", letters, ["name"], [["Ħamrun Dąbrowa"]], [0]))
        + r"\end{document}",
        encoding="utf-8",
    )
    command = ["pdflatex", "-interaction=batchmode", "t.tex"]
    assert subprocess.run(command, cwd=tmp_path).returncode == 0


def test_a_table_spells_out_letters_that_latex_lacks_by_default():
    text = latex(Table("t", "", ["name"], [["Ħamrun"], ["Dąbrowa"], ["Da\u0328browa"]], [0]))
    assert text.isascii()
    assert text.count(r"D\protect\UseTextAccent{T1}{\k}{a}browa") == 2


@pytest.mark.usefixtures("no_workers")
@pytest.mark.slow
def test_failures_are_rows_and_names_stay_text(cli):
    name = "=1+$a_<b>&%.m"
    Path(name).write_text(as_m_file(tables([bus(1, 3), bus(2, pd=400)], [gen(1)], [branch(1, 2)])))
    Path("e.toml").write_text(f'cases = ["{name}"]\nprotocols = ["central", "siam"]\ndraws = 8')
    found = cli("experiment e.toml --json")
    assert {row["converged"] for row in found["rows"]} == {True, False}
    assert all(
        "did not converge" in row["failure"] for row in found["rows"] if not row["converged"]
    )
    assert "needs a coupled system" in found["skipped"][0]
    report = Path(found["report"])
    assert "<b>" not in report.read_text(encoding="utf-8")
    assert "1,'=1+" in (report.parent / "results.csv").read_text()
    assert (
        r"\$a\_\textless{}b\textgreater{}\&\%" in (report.parent / "securepf-cost.tex").read_text()
    )


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("draws", "drawz", "Did you mean 'draws'"),
        ("diakoptics-secure", "diakoptics-secur", "protocols: unknown protocol"),
        ("epsilon", "epsilom", "defences: unknown setting 'epsilom'. Did you mean 'epsilon'"),
        ("coordinator", "cordinator", "Did you mean 'coordinator'"),
        ("draws = 3", 'knows = ["nomnal"]', "knows: unknown knowledge"),
        ("cvijic14", "cvijic15", "cases: unknown case"),
        ("draws = 3", 'columns = ["recovry"]', "unknown column 'recovry'. Did you mean 'recovery'"),
        ("draws = 3", 'labels = { epsilom = "e" }', "labels: unknown name 'epsilom'. Did you mean"),
        ("draws = 3", 'labels = { epsilon = "e", plain = "e" }', "stands for more than one name"),
    ],
)
def test_the_whole_file_is_checked_first(cli, old, new, complaint):
    Path("e.toml").write_text(FILE.replace(old, new))
    assert complaint in cli("experiment e.toml", status=2)
    assert not Path("runs").exists()


@pytest.mark.parametrize("name", shipped())
def test_every_shipped_experiment_is_sound(cli, name):
    assert "trials are still to run" in cli(f"experiment {name} --dry-run")


def test_intervals_cover_the_truth_about_as_often_as_they_say():
    random = np.random.default_rng(0)
    means = [summary.mean(random.normal(5, 1, 8)) for _ in range(300)]
    ratios = [
        summary.pooled_ratio(*(np.sqrt(random.chisquare(5, (2, 20))) * [[0.5], [1]]))
        for _ in range(300)
    ]
    assert np.mean([found.low < 5 < found.high for found in means]) == pytest.approx(0.95, abs=0.03)
    assert np.mean([found.low < 0.5 < found.high for found in ratios]) == pytest.approx(
        0.95, abs=0.04
    )
    assert summary.pareto([(3, 1), (1, 3), (2, 4), (2, 2)]) == [(1, 3), (2, 2), (3, 1)]


def test_a_brief_sheet_keeps_every_row_that_does_not_match():
    verdicts = ["matches", "matches", "differs", "matches", "cannot be reproduced"]
    rows = [[str(k), verdict] for k, verdict in enumerate(verdicts)]
    brief = Sheet("Table", ["case", "verdict"], rows, "A note.", examples=[1]).brief()
    assert [row[0] for row in brief.rows] == ["1", "2", "4"]
    assert brief.note == "A note. Matches left out: 2."
    assert Sheet("Table", ["case", "verdict"], rows).brief().rows == rows


def test_a_reproduction_computes_its_verdicts(cli):
    assert len(registry.available(Reproduction)) == 5
    first, *_ = cli("reproduce wang2020 --out r --json")["wang2020"]
    assert {row["verdict"] for row in first["rows"]} == {"matches", "cannot be reproduced"}
    assert ".svg)" in Path("r/README.md").read_text(encoding="utf-8")


def test_a_benchmark_gives_ratios(cli):
    assert "paillier" in registry.available(Benchmark)
    (sheet,) = cli("benchmark paillier --quick --json")["paillier"]
    assert all(re.fullmatch(r"[\d.]+x (faster|slower)", row["ratio"]) for row in sheet["rows"])
