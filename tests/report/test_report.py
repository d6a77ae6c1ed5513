import re
import shutil
import subprocess
from itertools import pairwise
from pathlib import Path

import made_up
import pytest
from browser import BROWSER, faults
from made_up import result
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

import securepf
from securepf import registry
from securepf.cli import show
from securepf.plugin import Protocol
from securepf.report import symbols
from securepf.report.opening import in_detail, opening
from securepf.report.outcomes import of_comparison
from securepf.studies.rows import from_row


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    out = tmp_path_factory.mktemp("compared")
    return securepf.compare(
        "cvijic14", protocols="diakoptics-secure", channels="plain", out=out, all_pdfs=True
    )


@pytest.fixture(scope="module")
def pages(compared, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pages")
    return {
        "real": compared.report,
        "large": made_up.large_comparison(folder / "large"),
        "broad": made_up.broad_experiment(folder / "broad"),
    }


def hints(svg):
    return dict(re.findall(r'id="hint: bus (\d+): (.*?)"', Path(svg).read_text("utf-8")))


def test_a_report_opens_with_sentences_and_needs_no_other_file(compared):
    page = compared.report.read_text(encoding="utf-8")
    (worst,) = (one for one in compared.rows if one["adversary"] == "coordinator")
    said = f"the coordinator recovers {worst['recovery']:.2f} beside a floor of"
    parts = ["We ran diakoptics-secure", "<svg", said, "<table", worst["reason"]]
    places = [re.sub("</?code>", "", page).index(part) for part in parts]
    assert places == sorted(places)
    assert "<title>bus 9: 1.00</title>" in page
    assert not re.search(r'(src="|href="|url\()(?!data:|#)', page)
    assert page.count("<svg") == 6


def test_every_figure_is_a_pdf_whose_words_another_reader_finds(compared):
    pypdf = pytest.importorskip("pypdf")
    names = re.findall(r"securepf-[\w-]+\.pdf", compared.report.read_text(encoding="utf-8"))
    assert len(names) == 6
    for file in (compared.report.parent / "report" / name for name in names):
        (page,) = pypdf.PdfReader(file, strict=True).pages
        svg = file.with_suffix(".svg").read_text(encoding="utf-8")
        words = "".join(re.findall(r">([^<]+)</text>", svg)).replace("&#x27;", "'")
        assert sorted("".join(page.extract_text().split())) == sorted("".join(words.split()))
        assert b"/FontFile2" in file.read_bytes()


def test_a_map_shows_what_leakage_prints(compared, cli):
    run = compared.report.parent / "diakoptics-secure_plain"
    found = cli(f"leakage {run} --adversary coordinator --map m.svg --json")
    printed = {str(b["bus"]): b["recovery"] for b in found["buses"] if b["recovery"] is not None}
    drawn = hints("m.svg")
    assert {bus: float(text.lstrip("&lt;")) for bus, text in drawn.items()} == pytest.approx(
        printed, abs=0.01
    )
    assert drawn == hints(compared.report.parent / "report/securepf-map-diakoptics-secure.svg")
    assert "exists already" in cli(f"leakage {run} --adversary area:1 --map m.svg", status=2)


def test_a_diagram_marks_only_the_messages_that_leak(compared, cli):
    run = compared.report.parent / "diakoptics-secure_plain"

    cli(f"log show {run} --adversary coordinator --diagram marked.svg")
    svg = Path("marked.svg").read_text(encoding="utf-8")
    kinds = {
        float(y): kind for y, kind in re.findall(r'<text [^>]*x="24" y="(\S+)"[^>]*>(\w+)<', svg)
    }
    *thick, _key = map(float, re.findall(r'd="M \S+ (\S+) [^>]*stroke-width: 1.5\b', svg))
    # The paper's loop effects pin buses 9 to 11. All else is public or a rightful output.
    assert {kinds[max(y for y in kinds if y < line + 4)] for line in thick} == {"LoopEffect"}
    cli(f"log show {run} --diagram all.svg")
    drawn = Path("all.svg").read_text(encoding="utf-8")
    assert all(f">{message.kind}<" in drawn for message in securepf.read_log(run))
    assert "was not analysed" in drawn
    cli(f"log show {run} --round 99 --diagram none.png")
    assert Path("none.png").read_bytes().startswith(b"\x89PNG")
    assert ".png, .svg or .pdf" in cli(f"log show {run} --diagram d.jpg", status=2)
    assert "--diagram" in cli(f"log show {run} --adversary coordinator", status=2)


def test_the_methods_cite_what_the_references_hold(pages):
    folder = pages["real"].with_suffix("")
    text = (folder / "securepf-methods.tex").read_text(encoding="utf-8")
    entries = re.findall(r"@\w+\{(\w+),", (folder / "securepf-references.bib").read_text("utf-8"))
    assert re.findall(r"\\cite\{(\w+)\}", text) == entries == ["cvijic", "zimmerman2011"]
    for fact in ("seed 1", r"20\%", "12 significant digits", f"securepf {securepf.__version__}"):
        assert fact in text
    assert "was modelled" not in text
    assert "was modelled in runs of" in pages["large"].read_text(encoding="utf-8")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("name", ["real", "large", "broad"])
def test_a_paper_of_every_file_compiles(pages, name, tmp_path):
    folder = shutil.copytree(next(pages[name].parent.rglob("*.bib")).parent, tmp_path / "paper")
    body = [rf"\input{{{file.name}}}" for file in folder.glob("*.tex")]
    body += [rf"\par\includegraphics[width=8cm]{{{file.name}}}" for file in folder.glob("*.pdf")]
    (folder / "paper.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{booktabs,graphicx}}\begin{{document}}{''.join(body)}"
        r"\bibliographystyle{plain}\bibliography{securepf-references}\end{document}"
    )
    latex = ["pdflatex", "-interaction=batchmode", "paper"]
    for command in (latex, ["bibtex", "paper"], latex):
        assert subprocess.run(command, cwd=folder).returncode == 0, command


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_nothing_is_clipped_in_a_browser(pages, tmp_path):
    texts = {name: path.read_text(encoding="utf-8") for name, path in pages.items()}
    spoilt = texts["real"].replace("</style>", "table { min-width: 1400px }</style>")
    spoilt = spoilt.replace('viewBox="0 0 250', 'viewBox="0 0 200')
    found = faults(texts | {"spoilt": spoilt}, (1280, 400), tmp_path)
    for width in (1280, 400):
        kinds = {fault.partition(":")[0] for fault in found.pop(f"spoilt at {width}")}
        assert kinds >= {"off the page", "cut off"}
    assert found == {f"{name} at {width}": [] for name in pages for width in (1280, 400)}


def test_each_protocol_has_a_row_from_its_floor_to_its_recovery():
    results = [
        result("pa", "bus:4", 1.0, 0.12, bytes=558_000),
        result("mpc", "bus:4", 0.12, 0.12, "at-floor", bytes=570_000),
        result("slow", "bus:4", None, None, None),
    ]
    axes = made_up.comparison(results).plot(Figure().subplots())
    level = {name.get_text(): name.get_position()[1] for name in axes.get_yticklabels()}
    assert list(level) == ["mpc", "pa", "slow"]
    marks = {(line.get_label(), *line.get_xydata()[0]) for line in axes.lines}
    for name, floor, recovery in (("pa", 0.12, 1), ("mpc", 0.12, 0.12)):
        assert {("floor", floor, level[name]), ("recovery", recovery, level[name])} <= marks
    assert level["slow"] not in {y for _, _, y in marks}
    beside = [x.get_text() for x in axes.texts if getattr(x, "xy", [0])[-1] == level["mpc"]]
    assert beside == ["at-floor", "570 kB", "1e-05°"]


def test_more_recovery_is_darker_in_greyscale():
    greys = [
        sum(w * part for w, part in zip((0.299, 0.587, 0.114), to_rgb(shade), strict=True))
        for shade in map(symbols.shade, range(symbols.SHADES))
    ]
    assert all(lighter > darker + 0.03 for lighter, darker in pairwise(greys))


def test_a_users_names_stay_text(pages):
    assert "<b>" not in pages["large"].read_text(encoding="utf-8")


def said(*results):
    sentences = opening(of_comparison(results), "protocol", "a grid")
    assert len(sentences) == 3
    return " ".join(sentences)


def test_only_a_verdict_of_at_floor_on_every_insider_is_called_private():
    private, sound = "No party that we tested learns more", result("p", "a", 0.2, 0.2, "at-floor")
    assert private in said(sound)
    for other, phrase in [
        (result("p", "b", 0.1, 0.0, "leaks"), "A party learns more than its own results imply"),
        (result("p", "b", 0.0, 0.0, "unknown"), "We cannot tell"),
        (result("p", "b", None, None, "unknown"), "We cannot tell"),
        (result("p", "b", 0.0, 0.0, None), "No verdict was reached"),
        (result("p", "a", 0.2, 0.2, "unknown", channel="aead"), "We cannot tell"),
        (result("p", "b", 1.0, 1.0, "at-floor"), "told nearly everything by design"),
    ]:
        assert (phrase in (text := said(sound, other)), private in text) == (True, False), text


def test_privacy_from_insiders_is_not_said_to_hold_against_a_tap():
    plain = [result("p", "a", 0.2, 0.2, "at-floor"), result("p", "eavesdropper", 1.0)]
    assert "but a tap recovers 1.00" in said(*plain)
    assert "tap" not in said(*plain, result("p", "eavesdropper", 0.0, 0.0, channel="aead"))


def test_a_tap_that_was_not_fully_analysed_is_not_said_to_get_nothing():
    def tap(verdict):
        results = [result("p", "eavesdropper", 0.0, 0.0, verdict, channel="aead")]
        return " ".join(in_detail(of_comparison(results), "protocol"))

    assert "A tap on encrypted links recovers nothing." in tap("at-floor")
    assert "though more may leak" in tap("unknown")


def test_a_comparison_in_which_every_run_failed_has_a_report(tmp_path, capsys):
    results = [from_row({"protocol": "p", "channel": "plain", "failure": "no"})]
    found = made_up.comparison(results, tmp_path / "report.html")
    made_up.write_comparison(found, results, securepf.load_case("case9"), ["each-role"])
    show.comparison(found)
    assert "Failed: p over plain: no." in capsys.readouterr().out
    assert "p over plain: no" in found.report.read_text(encoding="utf-8")


def test_every_built_in_protocol_fits_on_one_screen(capsys):
    results = []
    for name, protocol in registry.available(Protocol).items():
        if protocol.accepts.grids != "coupled" and protocol.is_power_flow:
            for channel in ["plain", "aead", *["paillier-sum"] * protocol.accepts.sums]:
                more = {"channel": channel, "estimated": "rounds,bytes", "lower_bound": True}
                recovery = 0.5 if channel == "paillier-sum" else 0.9
                results += [
                    result(name, who, recovery, **more) for who in ("eavesdropper", "coordinator")
                ]
    show.comparison(made_up.comparison(results))
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) <= 35
    assert max(map(len, lines)) <= 100
    assert any(line.startswith("What leaks: Voltage in") for line in lines)


def test_a_folder_from_before_verdicts_is_drawn_and_given_none(tmp_path):
    stored = shutil.copytree(Path(__file__).parents[1] / "experiment-1", tmp_path / "e")
    found = securepf.write_report(stored)
    assert "No verdict was reached." in found.summary
    assert {one["verdict"] for one in found.rows} == {None}
    # The paper's example: the coordinator pins buses 9, 10 and 11.
    drawn = hints(found.report.parent / "securepf-map-setting-1.svg")
    assert [bus for bus, share in drawn.items() if share == "1.00"] == ["9", "10", "11"]
