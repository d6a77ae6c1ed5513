"""Forks come from one process, and share neither its randomness nor each other's jobs."""

import json
import os
import signal
import socket
from pathlib import Path

import pytest
from unruly import write_unruly

import securepf
from securepf.parties.codec import pack, unpack
from securepf.transports import node
from securepf.transports.forks import forked
from securepf.workers import ChildDiedError

# Run as a plug-in is imported.
DRAWS = """\
import json, random, ssl, numpy
from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey
from securepf.parties.randomness import Random
drawn = {
    "a plug-in's own generator": numpy.random.default_rng().random(),
    "numpy": numpy.random.random(),
    "random": random.random(),
    "ssl": ssl.RAND_bytes(16).hex(),
    "cryptography": X25519PrivateKey.generate().private_bytes_raw().hex(),
    "link.random": float(Random().uniform()),
}
with open(f"{os.getppid()}-{os.getpid()}.json", "w") as file: json.dump(drawn, file)"""


def test_parties_have_one_origin_and_no_random_number_in_common(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_unruly(DRAWS, "import")
    securepf.load_plugin("mine.py")
    Path(f"{os.getppid()}-{os.getpid()}.json").unlink()
    securepf.run("mine", "case4gs", transport="tcp")
    files = list(tmp_path.glob("*.json"))
    (origin,) = {int(file.name.split("-")[0]) for file in files}
    assert origin != os.getpid()
    draws = [json.loads(file.read_text()) for file in files]
    for source in draws[0]:
        assert len({one[source] for one in draws}) == 5, source


def parent_of(pid):
    return int(Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[1])


def sockets_of(pid):
    files = (str(fd.readlink()) for fd in Path(f"/proc/{pid}/fd").iterdir() if int(fd.name) > 2)
    return {file for file in files if file.startswith(("socket:", "pipe:"))}


@pytest.fixture
def awkward_script():
    """Settings of a user's script that its sockets and its children would inherit."""
    socket.setdefaulttimeout(0.001)
    before = signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    yield
    signal.signal(signal.SIGCHLD, before)
    socket.setdefaulttimeout(None)


@pytest.mark.usefixtures("awkward_script")
def test_a_fork_has_a_line_of_its_own_is_named_when_it_dies_and_ends_with_the_block():
    with forked(node.perform, ["a", "b", "c"]) as forks:
        for fork in forks:
            assert list(unpack(fork.ask(pack([fork.name])), dict[str, int])) == [fork.name]
        pids = [parent_of(forks[0].pid), *(fork.pid for fork in forks)]
        held = [sockets_of(pid) for pid in pids]
        assert list(map(len, held)) == [2] * 4  # the origin's pipes; a line and a listener
        assert len(set().union(*held)) == 8

        os.kill(forks[0].pid, signal.SIGSTOP)
        os.kill(forks[1].pid, signal.SIGKILL)
        with pytest.raises(ChildDiedError, match="the process of b died, with status -9"):
            forks[1].ask(b"job")
    assert [pid for pid in pids if Path(f"/proc/{pid}").exists()] == []
