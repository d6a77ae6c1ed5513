"""What the manual shows a command to print is what it prints."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from securepf.cli.main import main

DOCS = Path(__file__).parent.parent / "docs"
PAGES = ["networks", *(f"reference/{name}" for name in ("inputs", "run-folder", "channels"))]
PAGES += [f"protocols/{name}" for name in ("bus-level", "coupled", "diakoptics", "operator")]
PAGES += ["protocols/areas", "protocols/mpc", "dispatch"]
# Its sweep starts workers, and its comparisons analyse every channel.
PAGES += [pytest.param("experiments", marks=pytest.mark.slow)]
COMMAND = re.compile(r"^\$ securepf ((?:.*\\\n)*.*)\n((?:(?!\$ |```).*\n)*)", re.M)
# Fingerprints, and errors that are only rounding.
VARYING = re.compile(r"\b[0-9a-f]{64}\b|\d\.\de-1\d|\b0\.0(?= degrees| p\.u\.)")


def lines(text):
    return [VARYING.sub("*", line).rstrip() for line in text.splitlines() if line != "..."]


@pytest.mark.parametrize("page", PAGES)
def test_a_pages_commands_print_what_it_shows(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (DOCS / f"{page}.md").read_text(encoding="utf-8")
    for name, content in re.findall(r"```toml\n# (\S+\.toml)\n(.*?)```", text, re.S):
        Path(name).write_text(content, encoding="utf-8")
    commands = COMMAND.findall(text)
    assert commands
    for command, shown in commands:
        with pytest.raises(SystemExit, match="0"):
            main(shlex.split(command.replace("\\\n", " ")))
        printed = lines("".join(capsys.readouterr()))
        assert [line for line in lines(shown) if line not in printed] == [], command


def test_the_apis_example_gives_what_it_shows():
    (code,) = re.findall(
        r"```pycon\n(.*?)```", (DOCS / "reference/api.md").read_text("utf-8"), re.S
    )
    example = doctest.DocTestParser().get_doctest(code, {}, "api.md", None, 0)
    assert doctest.DocTestRunner().run(example) == (0, code.count(">>>"))
