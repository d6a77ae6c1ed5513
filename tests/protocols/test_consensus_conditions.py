"""The conditions for privacy in consensus, each from both sides.

Bus 1 is the adversary, and has the only generator. Its price tells it the total load.

    2 - 1 - 3 - 4 - ...      and for Mo and Murray's condition, also a line from 2 to 3
"""

import numpy as np
import pytest
import quick

import securepf
from securepf.audit.folder import RunFolder
from securepf.audit.threat import Threat
from securepf.audit.viewing import view_of
from securepf.parties.randomness import Random

LINES = [(1, 2), (1, 3), (3, 4)]


def case(lines):
    bus = [[n, 1, 30, 0, 0, 0, 1, 1, 0, 100, 1, 1.1, 0.9] for n in np.unique(lines)]
    bus[0][1:3] = 3, 0
    return {
        "baseMVA": 100,
        "bus": np.array(bus, float),
        "gen": np.array([[1, 90, 0, 300, -300, 1, 100, 1, 5000, -5000]], float),
        "branch": np.array([[*ends, 0, 0.1, 0, 0, 0, 0, 0, 0, 1, -360, 360] for ends in lines]),
        "gencost": np.array([[2, 0, 0, 3, 0.002, 30, 0]]),
    }


def recoveries_under_fading_noise(lines):
    """After Mo and Murray. In 25 rounds, the noise fades to 1e-5 MW."""
    noise = {"noise_mw": 500, "decay": 0.5}
    run = securepf.run("dispatch-consensus", case(lines), draw=1, secrets="load", settings=noise)
    found = quick.leakage(run, "bus:1", rounds=25)
    assert found.verdict == "leaks"
    return found.bus_recovery[1:]


@pytest.mark.slow
def test_fading_noise_hides_a_bus_only_from_one_who_misses_a_neighbour_of_it():
    heard, *hidden = recoveries_under_fading_noise([*LINES, (2, 3), (4, 5), (5, 6)])
    assert heard > 0.99
    assert max(hidden) < 0.7


@pytest.mark.slow
def test_that_condition_is_not_enough_where_prices_start_from_a_public_value():
    """The noise on the prices cancels too, and that gives a second equation for buses 3 and 4."""
    assert min(recoveries_under_fading_noise([*LINES, (2, 3)])) > 0.99


def test_encrypted_differences_add_up_to_the_load_of_a_bus_with_no_other_neighbour():
    """After Ruan, Gao and Wang. For a bus that has one, they add up to both their loads."""
    grid = case(LINES)
    grid["bus"][1:, 2] = 21, 34, 55
    run = securepf.run("dispatch-paillier", grid, settings={"mode": "modelled"})
    folder = RunFolder.open(run)
    view = view_of(folder, Threat.parse(folder.manifest, "bus:1"))
    random, weights = Random(view.random_keys["bus:1"]), view.inputs["bus:1"]["node"]["weights"]
    replies = [
        [m.fields["difference"][1] for m in view.messages("Reply") if m.sender == sender]
        for sender in ("bus:2", "bus:3")
    ]
    factors = np.sqrt(weights) * random.uniform(0.6, 1, np.transpose(replies).shape)
    assert 100 * (factors.T * replies).sum(axis=1) == pytest.approx([21, 34 + 55], abs=0.02)
