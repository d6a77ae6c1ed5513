"""Faults in the simulator, and real processes and sockets, all on loopback."""

import json
import os
import re
import resource
import signal
import socket
import ssl
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from msgspec import msgpack

import securepf
from securepf import LogError, RunError
from securepf.channels.aead import Aead
from securepf.parties.codec import from_json
from securepf.parties.link import Envelope
from securepf.runs import tcp
from securepf.runs.sites import run_site
from securepf.transports import tls
from securepf.transports.bundle import Bundle
from securepf.transports.connections import MESSAGE, Connections, frame


def test_wall_time_is_rounds_times_latency_plus_sending():
    run = securepf.run("tree-newton", "case9", settings={"latency_ms": 20})
    assert run.simulated_seconds == pytest.approx(0.02 * run.rounds)
    slow = securepf.run("mssm", "tang-c1", settings={"bandwidth_kbps": 8})
    assert slow.simulated_seconds == pytest.approx(slow.bytes / 1000)


def test_lost_messages_are_logged_and_sent_again():
    chosen = {"loss": 0.2, "latency_ms": 5, "jitter_ms": 5}
    plain, run, again = (
        securepf.run("pa", "case4gs", channel="aead", settings=s) for s in ({}, chosen, chosen)
    )
    assert run.solution.va_deg.tolist() == plain.solution.va_deg.tolist()
    assert sum(m.lost for m in securepf.read_log(run)) == run.messages - plain.messages > 0
    assert run.simulated_seconds == again.simulated_seconds
    assert securepf.attack(run, "bus:4", knows="none").score.exposed == (2, 3)


@pytest.mark.parametrize("protocol", ["sa", "gauss-seidel", "dacpf", "pa"])
def test_an_asynchronous_run_is_right_or_says_that_it_failed(protocol):
    chosen = {
        "asynchronous": True,
        "loss": 0.2,
        "latency_ms": 5,
        "jitter_ms": 10,
        "max_iterations": 3000,
    }
    found = securepf.run(protocol, "case14", settings=chosen).solution
    assert found.converged or protocol == "pa"
    if found.converged:
        exact = securepf.solve("case14", "lacpf" if protocol == "dacpf" else "newton")
        assert found.p_mw[1:] == pytest.approx(
            exact.p_mw[1:], abs=0.01 if protocol == "dacpf" else 1e-4
        )


@pytest.mark.parametrize("chosen", [{}, {"asynchronous": True}])
def test_a_crash_is_named(chosen):
    with pytest.raises(RunError, match=r"bus:2 crashed|nothing has come from bus:2"):
        securepf.run("sa", "case4gs", settings=chosen | {"crash": "bus:2", "crash_after": 30})


@pytest.mark.parametrize(
    ("protocol", "case", "options"),
    [
        ("diakoptics-secure", "case30", {"channel": "paillier-sum"}),
        ("pa", "case4gs", {"channel": "aead"}),
    ],
)
def test_tcp_gives_the_simulators_results_and_counts(monkeypatch, protocol, case, options):
    monkeypatch.setattr(tcp, "MOST_PROCESSES", 3)
    real, simulated = (
        securepf.run(protocol, case, transport=t, **options) for t in ("tcp", "memory")
    )
    assert real.solution.va_deg == pytest.approx(simulated.solution.va_deg, abs=1e-12)
    assert (real.rounds, real.messages, real.bytes) == (
        simulated.rounds,
        simulated.messages,
        simulated.bytes,
    )
    assert securepf.verify(real).fingerprint == real.fingerprint


def wait_until_busy(folder):
    log = folder / "wire/bus-2.log"
    for _ in range(1200):
        if log.exists() and log.stat().st_size > 2000:
            return
        time.sleep(0.05)


@pytest.mark.parametrize("harm", ["kill", "stop", "full disk"])
def test_a_lost_party_ends_the_run_and_leaves_no_process(monkeypatch, tmp_path, harm):
    started, supervise = [], tcp._supervise

    def noted(forks, jobs):
        started.extend(forks)
        return supervise(forks, jobs)

    monkeypatch.setattr(tcp, "_supervise", noted)
    monkeypatch.setattr(tcp, "_GRACE", 2)

    def strike():
        wait_until_busy(tmp_path)
        if harm == "full disk":
            resource.prlimit(started[1].pid, resource.RLIMIT_FSIZE, (1, 1))
        else:
            os.kill(started[1].pid, signal.SIGKILL if harm == "kill" else signal.SIGSTOP)

    with ThreadPoolExecutor() as threads:
        threads.submit(strike)
        with pytest.raises(RunError, match="bus:2"):
            securepf.run(
                "sa",
                "case4gs",
                settings={"tolerance": 0},
                transport="tcp",
                time_limit=8 if harm == "stop" else 60,
                out=tmp_path,
            )
    assert [Path(f"/proc/{fork.pid}").exists() for fork in started] == [False] * 4
    with pytest.raises(LogError, match=r"bus-2.log is incomplete.*verifies up to record [1-9]"):
        securepf.verify(tmp_path)


@pytest.mark.parametrize("transport", ["memory", "tcp"])
def test_ctrl_c_leaves_logs_that_verify_as_aborted(tmp_path, transport):
    command = f"run sa case4gs --set tolerance=0 --transport {transport} --out {tmp_path}"
    process = subprocess.Popen(
        [sys.executable, "-m", "securepf", *command.split()],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    wait_until_busy(tmp_path)
    os.killpg(process.pid, signal.SIGINT)
    # Its children hold stderr too, so this returns only when they have all ended.
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    found = securepf.verify(tmp_path)
    assert (process.returncode, found.complete, found.messages > 0) == (130, False, True)


@pytest.fixture
def sites(cli):
    """Bundles for two areas and their coordinator."""
    listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(3)]
    names = ("area:1", "area:2", "coordinator")
    places = [
        f"--address {n}=127.0.0.1:{s.getsockname()[1]}"
        for n, s in zip(names, listeners, strict=True)
    ]
    for listener in listeners:
        listener.close()
    return cli(
        f"site prepare diakoptics case9 --areas 2 --channel aead --out s {' '.join(places)}"
    ).split()


def test_three_sites_in_any_order_merge_into_a_run(cli, sites):
    command = [sys.executable, "-m", "securepf", "site", "run"]
    started = [
        subprocess.Popen([*command, path, "--out", f"logs{i}"], stdout=subprocess.PIPE)
        for i, path in enumerate(sites)
    ]
    assert all(
        "flows" in json.loads(process.communicate(timeout=90)[0])["result"] for process in started
    )
    assert "is missing" in cli("site merge s/run logs0 logs1", status=1)
    assert cli("site merge s/run logs0 logs1 logs2 --json")["complete"]
    assert len(cli("attack s/run --adversary coordinator --json")["score"]["exposed"]) == 6
    assert "used up" in cli(f"site run {sites[0]} --out again", status=2)


def sealed(area, seq=0, sender="area:1", change=b""):
    end = Aead(area.name, area.channel_key, {"coordinator": area.peers["coordinator"].channel_key})
    body = end.seal("coordinator", seq, msgpack.encode(["Hello", {}]))[1] + change
    return frame(MESSAGE, msgpack.encode(Envelope(sender, "coordinator", seq, 1, body)))


@pytest.mark.parametrize(
    ("foreign", "data", "complaint"),
    [
        (True, lambda area: b"", "no connection with area:1"),
        (False, lambda area: sealed(area, sender="area:2"), "area:1 sent a message under another"),
        (False, lambda area: frame(MESSAGE, b"junk"), "area:1 sent a malformed frame"),
        (False, lambda area: b"\xff\xff\xff\xffM", "area:1 sent a frame of .* too large"),
        (False, lambda area: sealed(area) * 2, "from area:1: it was replayed"),
        (False, lambda area: sealed(area, change=b"!"), "from area:1: it was altered"),
    ],
)
def test_a_bad_peer_is_refused_by_name(sites, foreign, data, complaint):
    area = from_json(Path(sites[0]).read_bytes(), Bundle)
    peer = area.peers["coordinator"]
    context = tls.context(
        tls.identity("area:1")[1] if foreign else area.tls, [peer.certificate], server=False
    )
    with ThreadPoolExecutor() as threads:
        running = threads.submit(run_site, sites[2], "logs", 2)
        for _ in range(100):
            with socket.socket() as raw:
                if not raw.connect_ex((peer.host, peer.port)):
                    with context.wrap_socket(raw) as secure:
                        assert secure.version() == "TLSv1.3"
                        if foreign:
                            with pytest.raises((ssl.SSLError, ConnectionError)):  # noqa: PT012
                                if not secure.recv(1):
                                    raise ConnectionError
                        else:
                            secure.sendall(data(area))
                            secure.recv(1)
                    break
            time.sleep(0.02)
        assert re.search(complaint, running.result().error)


def test_a_bundle_is_gone_before_its_keys_are_first_used(sites, monkeypatch):
    send, there = Connections.send, []

    def watched(self, envelope):
        there.append(Path(f"s/bundles/{envelope.sender.replace(':', '-')}.json").exists())
        send(self, envelope)

    monkeypatch.setattr(Connections, "send", watched)
    with ThreadPoolExecutor(3) as threads:
        outcomes = list(threads.map(run_site, sites, ["a", "b", "c"], [30] * 3))
    assert [outcome.error for outcome in outcomes] == [None] * 3
    assert set(there) == {False}
