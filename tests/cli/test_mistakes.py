"""A mistake in a plug-in is reported with the user's own file and line."""

import json
from hashlib import sha256
from pathlib import Path

import pytest

import securepf
from securepf import registry
from securepf.audit.folder import RunFolder
from securepf.replay.provenance import protocol_of

RUN = "run mine case4gs --plugin mine.py"
SEND = 'link.send("operator", Injection(me.p))'
HEAR = 'await link.receive("operator", Angle)'


def edit(cli, old, new):
    """Returns the place of the change, as messages give it."""
    cli("new mine")
    before, _, after = Path("mine.py").read_text().partition(old)
    Path("mine.py").write_text(before + new + after)
    return f"mine.py:{len(before.split(chr(10)))}"


@pytest.mark.parametrize(
    ("old", "new", "status", "words"),
    [
        (HEAR, HEAR.removeprefix("await "), 1, "`await` is missing before link.receive"),
        (
            "p = [(await link.receive(peer, Injection)).p for peer in link.peers]",
            "got = [link.receive(peer, Injection) for peer in link.peers]\n"
            "    p = [one.p for one in got]",
            1,
            "`await` is missing before link.receive",
        ),
        (SEND, SEND.replace("operator", "opertor"), 1, "opertor is not one of its declared peers"),
        (SEND, SEND.replace("me.p", "link"), 1, "the field p of Injection: a Link cannot be sent"),
        (SEND, f"await {SEND}", 1, "TypeError"),
        (HEAR, HEAR.replace("Angle", "Injection"), 1, "waits for Injection from operator, which"),
        ("BusInput(p) for", "BusInput(p, 1) for", 1, "TypeError"),
        ("np.array(va))", "np.array(va), 1, 2)", 1, "TypeError"),
        ("import numpy as np", "import numpi as np", 2, "failed to load: ModuleNotFoundError"),
    ],
)
@pytest.mark.filterwarnings("ignore:coroutine")
def test_the_line_of_a_mistake_is_named(cli, old, new, status, words):
    place = edit(cli, old, new)
    error = cli(RUN, status)
    assert (words in error, f"({place}" in error) == (True, True), error
    assert "Traceback" not in error


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('peers=["operator"]', 'peers=["opertor"]', "lists opertor as a peer, which is no other"),
        ("BusInput(p)", "BusInput(print)", "the field p of BusInput"),
        ("BusInput(p)", "BusInput([p])", "a field of BusInput is not what its annotation says"),
        ("BusInput(p)", "p", "must be a Record"),
    ],
)
def test_a_mistake_in_dealing_names_the_plan(cli, old, new, words):
    edit(cli, old, new)
    line = 1 + [s.startswith("def plan") for s in Path("mine.py").read_text().split("\n")].index(1)
    error = cli(RUN, 2)
    assert (words in error, f"(mine.py:{line})" in error) == (True, True), error


def test_a_program_must_be_async(cli):
    edit(cli, "program=bus", "program=lambda me, link: None")
    assert "the program of bus:1 must be defined with `async def`" in cli(RUN, 1)


def test_a_run_remembers_its_plug_in_and_never_loads_it(cli):
    cli("new mine")
    cli(f"{RUN} --out r")
    file, scenario = Path("mine.py").resolve(), RunFolder.open("r").manifest.scenario
    recorded = {"path": str(file), "sha256": sha256(file.read_bytes()).hexdigest()}
    assert json.loads(Path("r/run.json").read_text())["scenario"]["plugin"] == recorded
    registry._files.clear()
    for command in ("leakage", "attack"):
        assert "pass --plugin mine.py if you trust" in cli(f"{command} r --adversary operator", 2)
    assert not registry.plugin_files()
    file.write_text(file.read_text() + "# edited\n")
    securepf.load_plugin(file)
    with pytest.warns(UserWarning, match="has changed since this run"):
        protocol_of(scenario)
