"""Faster replays give what the parties themselves send, or are not used."""

from dataclasses import replace

import numpy as np
import pytest
import quick

import securepf
import securepf.plugin as pf
from securepf import registry
from securepf.memo import remembering
from securepf.replay.batch import Batched


def analysed(protocol, case, monkeypatch):
    """With whether a batch was used."""
    used, checked = [], Batched.checked
    registry._passed.clear()
    settings = {"mode": "modelled"} if "blind" in protocol.name else {}
    run = securepf.run(protocol, case, draw=1, settings=settings)
    with monkeypatch.context() as patch:
        patch.setattr(Batched, "checked", lambda *a: used.append(checked(*a)) or used[-1])
        return quick.leakage(run, "bus:5", digits=2), any(used)


def with_batch(name, batch):
    protocol = registry.find(pf.Protocol, name)
    return replace(protocol, name=f"my-{name}", hints=replace(protocol.hints, batch=batch))


@pytest.mark.parametrize(("name", "case"), [("blind", "case9"), ("tree-newton", "case14")])
@pytest.mark.slow
def test_a_batch_gives_the_figures_of_the_message_engine(name, case, monkeypatch):
    fast, used = analysed(registry.find(pf.Protocol, name), case, monkeypatch)
    slow, unused = analysed(with_batch(name, None), case, monkeypatch)
    assert (used, unused) == (True, False)
    assert fast.floor_recovery + 0.05 < fast.recovery < 0.99
    # The last mismatches are so small that their rounding counts, and that differs.
    assert fast.bus_recovery == pytest.approx(slow.bus_recovery, abs=1e-3, nan_ok=True)


FAULTS = {
    "wrong numbers": lambda sent: [m._replace(numbers=m.numbers * (1 + 1e-8)) for m in sent],
    "a missing kind": lambda sent: [m for m in sent if m.kind != "Step"],
    "a missing number": lambda sent: [m._replace(numbers=m.numbers[:, 1:]) for m in sent],
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_batch_that_differs_from_the_parties_is_not_used(fault, monkeypatch):
    right = registry.find(pf.Protocol, "tree-newton").hints.batch
    wrong = replace(right, iterate=lambda *a: map(FAULTS[fault], right.iterate(*a)))
    found, used = analysed(with_batch("tree-newton", wrong), "case9", monkeypatch)
    assert not used
    assert found.verdict == "leaks"


def test_a_batch_does_not_follow_its_protocol_to_another_plan(monkeypatch):
    usual = registry.find(pf.Protocol, "tree-newton")
    other = replace(usual, name="other", plan=lambda grid, settings: usual.plan(grid, settings))
    assert not analysed(other, "case9", monkeypatch)[1]


def test_only_an_analysis_remembers_and_only_for_equal_arguments():
    calls = []
    noted = pf.remembered(lambda *arguments: calls.append(arguments))
    network = securepf.load_case("case9").network
    for _ in range(2):
        noted(network)
    assert len(calls) == 2
    unequal = [network, network.retapped({0: 1.01}), 0.0, -0.0, 0, np.zeros(1), np.zeros(1, int)]
    with remembering():
        for argument in [*unequal, *unequal, securepf.load_case("case9").network]:
            noted(argument)
        assert len(calls) == 2 + len(unequal)
        with pytest.raises(TypeError, match="not a set"):
            noted({1})
