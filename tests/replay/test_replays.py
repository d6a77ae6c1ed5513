"""Replays stand in for real runs, so each kind must give the view that the logs hold."""

import math
from dataclasses import replace

import numpy as np
import pytest
import quick
from grids import cases, grid_of
from hypothesis import given, settings

import securepf
from securepf import registry
from securepf.audit.folder import RunFolder
from securepf.audit.threat import Threat
from securepf.audit.viewing import view_of
from securepf.channels import find_channel
from securepf.plugin import Protocol
from securepf.replay import messages as message_replays
from securepf.replay.adversary import Adversaries, Adversary
from securepf.replay.compiled import CompiledNumbers
from securepf.replay.logged import by_stream, readable
from securepf.replay.messages import MessageNumbers
from securepf.replay.replayer import Replayer
from securepf.replay.replays import Extent, Replays
from securepf.replay.samples import Samples
from securepf.studies import measurement
from securepf.studies.trials import Trial

SCHEMES = [("gauss-seidel", {}), ("sa", {}), ("dacpf", {})]
SCHEMES += [("pa", {"schedule": name}) for name in ("latest", "synchronous", "stepped")]
MODELLED = {"mode": "modelled"}


def both_engines(run, adversary):
    """For each engine: its numbers at the truth, and the same as the log has them."""
    folder = RunFolder.open(run)
    threat, point = Threat.parse(folder.manifest, adversary), folder.truth().ran_on()
    logged = by_stream(readable(view_of(folder, threat)))
    adversaries = Adversaries([Adversary(threat, find_channel(run.channel))])
    points = point + np.outer([0, 1], np.linspace(1e-3, 2e-3, len(point)))
    replays = Replays(Replayer.of(folder.manifest), adversaries, points, len(point), Extent())
    engines = [MessageNumbers(Samples(replays.replayer, points, math.inf, True), adversaries)]
    if isinstance(chosen := replays.numbers(), CompiledNumbers):
        engines.append(chosen)
    for numbers in engines:
        replayed = [block.values[0] for block in numbers.blocks(point[None])]
        yield np.concatenate([[], *replayed]), numbers.observed(logged)


@pytest.mark.parametrize(("protocol", "chosen"), SCHEMES)
@pytest.mark.parametrize("channel", ["plain", "paillier-sum"])
@settings(max_examples=3)
@given(case=cases(most=5))
def test_the_compiled_engine_gives_the_message_engines_view(protocol, chosen, channel, case):
    summed = channel == "paillier-sum"
    run = securepf.run(
        protocol, grid_of(case), channel=channel, settings=chosen | MODELLED if summed else chosen
    )
    party = f"bus:{case['bus'][case['bus'][:, 1] != 3][0, 0]:.0f}"
    for adversary in [party] + ["eavesdropper"] * (not summed):
        (slow, in_log), (fast, also_in_log) = both_engines(run, adversary)
        assert fast == pytest.approx(also_in_log, abs=1e-11)
        seen = np.isfinite(in_log)  # a party's own terms are encrypted in its log
        assert slow[seen] == pytest.approx(in_log[seen], abs=1e-11)
        assert summed or seen.all()
        # Nothing that the message engine finds is left out.
        nearest = np.abs(np.abs(slow[seen])[:, None] - np.abs(np.append(fast, 0))).min(axis=1)
        assert (nearest < 1e-11).all()


@pytest.mark.parametrize("adversary", ["coordinator", "coordinator,relay", "relay", "eavesdropper"])
def test_the_rules_for_a_channel_that_sums_match_its_logs(adversary):
    run = securepf.run("diakoptics-secure", "cvijic14", channel="paillier-sum", settings=MODELLED)
    ((replayed, logged),) = both_engines(run, adversary)
    assert replayed == pytest.approx(logged, abs=1e-11)
    assert bool(replayed.size) == ("coordinator" in adversary)
    folder = RunFolder.open(run)
    replay = Replayer.of(folder.manifest).play(folder.truth().ran_on())
    assert replay.rounds == run.rounds - 1  # in the last, parties only take leave of the relay


def test_workers_give_the_same_figures(monkeypatch):
    run = securepf.run("tree-newton", "case9", draw=1)
    here = quick.leakage(run, "bus:1")
    monkeypatch.setattr(message_replays, "_WORTH_WORKERS", 0)
    monkeypatch.setattr(message_replays, "_IN_MEMORY", 1)
    monkeypatch.setattr(message_replays, "_BLOCK", 1000)
    monkeypatch.setattr("securepf.workers.cores", lambda: 2)
    there = quick.leakage(run, "bus:1")
    assert (there.recovery, there.bits) == pytest.approx((here.recovery, here.bits), rel=1e-4)


@pytest.mark.parametrize("channel", ["aead", "paillier", "paillier-sum"])
@pytest.mark.parametrize("protocol", ["sa", "pa"])
def test_extrapolated_costs_are_those_of_the_whole_run(protocol, channel, tmp_path, monkeypatch):
    chosen = MODELLED if "paillier" in channel else {}
    whole = securepf.run(protocol, "case9", channel=channel, settings=chosen)
    monkeypatch.setattr(measurement, "SHORT", 0)
    trial = Trial(
        grid=securepf.load_case("case9"), protocol=protocol, channel=channel, settings=chosen
    )
    run, estimated, _ = measurement.measure(trial.setup(), tmp_path)
    assert ("bytes" in estimated, "seconds" in estimated) == (channel != "aead", True)
    assert (run.messages, run.bytes, run.operations) == (
        whole.messages,
        whole.bytes,
        whole.operations,
    )
    assert (run.rounds, run.solution.iterations) == (whole.rounds, whole.solution.iterations)


def test_a_compiled_engine_that_differs_from_the_parties_is_not_used():
    sa = registry.find(Protocol, "sa")

    def blind_trace(grid, settings):
        trace = sa.hints.compiled.trace(grid, settings)
        follow = trace.follow
        trace.follow = lambda sbus, *rest: follow(0 * sbus, *rest)
        return trace

    hints = replace(sa.hints, compiled=replace(sa.hints.compiled, trace=blind_trace))
    run = securepf.run(replace(sa, name="wrong", hints=hints), "case4gs", draw=1)
    found = quick.leakage(run, "bus:2")
    assert found.recovery == pytest.approx(1, abs=1e-3)
    assert "compiled engine does not give this view" in " ".join(found.notes)


def test_a_replay_has_the_runs_own_settings():
    chosen = MODELLED | {"fraction_bits": 40, "key_bits": 3072}
    folder = RunFolder.open(securepf.run("blind", "case4gs", settings=chosen))
    settings = Replayer.of(folder.manifest).settings
    assert (settings.fraction_bits, settings.key_bits) == (40, 3072)
