"""The docs' examples run, their links lead somewhere, and a stored run still opens."""

import re
import shutil
from pathlib import Path

import pytest

import securepf

ROOT = Path(__file__).parent.parent
DOCS = ROOT / "docs"

pytestmark = pytest.mark.usefixtures("no_workers")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (DOCS / page).read_text(encoding="utf-8"), re.S)


@pytest.mark.parametrize(
    "page", ["tutorial.md", "threat-model.md", "method.md", "protocols/diakoptics.md"]
)
def test_a_pages_commands_print_what_it_shows(cli, page):
    Path("mine.toml").write_text(blocks("tutorial.md", "toml")[0])
    sessions = "".join(blocks(page, "console")).split("$ securepf ")[1:]
    assert sessions
    for command, *shown in map(str.splitlines, sessions):
        printed = cli(command).splitlines()
        assert [line for line in shown if line not in [*printed, "..."]] == [], command


def test_the_references_consensus_finds_the_total_and_its_probe_moves_it(cli):
    protocol, _, probe = blocks("reference/plugins.md", "python")
    Path("average.py").write_text(f"{protocol}\n{probe}")
    securepf.load_plugin("average.py")
    honest, probed = (securepf.run("average", "case4gs", probe=who) for who in (None, "bus:1"))
    # The loads add up to 5 p.u. Bus 2 takes a tenth of the lie, which four buses then share.
    assert (honest.learnt["bus:3"], probed.learnt["bus:3"]) == pytest.approx((5, 5 + 0.1 / 4))


def test_the_code_in_the_guide_to_masks_runs(cli):
    Path("shared_dc.py").write_text("\n".join(blocks("reference/masks.md", "python")))
    found = cli("run shared-dc case14 --plugin shared_dc.py --json")
    angles = [bus["va_deg"] for bus in found["buses"]]
    assert angles == pytest.approx(securepf.solve("case14", "dc").va_deg, abs=1e-10)


def test_the_guides_attack_finds_the_loads_and_spoils_no_other(cli):
    Path("mine.py").write_text(blocks("reference/plugins.md", "python")[1])
    cli("run central case9 --draw 1 --out r")
    attack = "attack r --adversary eavesdropper --json --plugin mine.py"
    alone, with_all = cli(f"{attack} --attack mine"), cli(attack)
    assert [bus["bus"] for bus in alone["buses"] if bus["determined"]] == list(range(2, 10))
    assert all(bus["determined"] for bus in with_all["buses"])
    assert with_all["score"]["exposed"] == [1, 2, 3, 5, 7, 9]  # the rest inject nothing


@pytest.mark.parametrize(
    ("page", "command"),
    [
        ("protocols/bus-level.md", "run sa case14 --events f.toml"),
        ("protocols/coupled.md", "run boundary-newton f.toml"),
    ],
)
def test_a_pages_file_is_accepted(cli, page, command):
    Path("f.toml").write_text(blocks(page, "toml")[0])
    assert cli(f"{command} --json")["error"]["vm_pu"] < 1e-6


def anchors(page):
    """Those that GitHub makes of a page's headings."""
    prose = re.sub(r"```.*?```", "", page.read_text(encoding="utf-8"), flags=re.S)
    headings = re.findall(r"^#+ (.*)", prose, re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_links_lead_to_files_and_headings():
    broken = []
    for page in (ROOT / "README.md", *DOCS.rglob("*.md")):
        for link in re.findall(r"\]\(([^)]+)\)", page.read_text(encoding="utf-8")):
            path, _, anchor = link.partition("#")
            target = page.parent / path if path else page
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append(f"{page.relative_to(ROOT)}: {link}")
    assert broken == []


def test_a_run_folder_of_format_1_opens():
    folder = ROOT / "tests/format-1"
    assert securepf.verify(folder, "2b6ad781827ae245ad2caef269a0a224").complete
    assert securepf.attack(folder, "coordinator,relay").score.exposed == (9, 10, 11)
    assert securepf.leakage(folder, "coordinator").determined == ()


def test_a_run_folder_of_format_2_opens():
    folder = ROOT / "tests/format-2"
    assert securepf.verify(folder).complete
    assert len(securepf.attack(folder, "server:1,server:2").score.exposed) == 4
    assert securepf.leakage(folder, "server:1", budget=0).verdict == "at-floor"


def test_an_experiments_folder_of_format_1_opens(tmp_path):
    found = securepf.write_report(shutil.copytree(ROOT / "tests/experiment-1", tmp_path / "e"))
    assert ([row["exposed"] for row in found.rows], found.pending) == ([3, 3], 0)
