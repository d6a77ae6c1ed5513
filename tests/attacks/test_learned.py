"""The attack on whatever has no slope."""

import os
import shutil

import numpy as np
import pytest
import quick
from toys import Blob, Other, protocol, says, street

import securepf
from securepf.privacy.learning.models import fit


def test_it_reads_whole_numbers_without_the_truth(tmp_path):
    toy = protocol(says(lambda p: Other(round(p * 1e4))))
    run = securepf.run(toy, street(), draw=3, out=tmp_path / "run")
    scored = securepf.attack(run, "a", attack="learned", effort=0.02)
    assert scored.score.error_ratio < 0.01
    assert 0.99 < scored.facts["held_out_low"] <= scored.facts["held_out_high"] <= 1
    shutil.rmtree(tmp_path / "run" / "truth")
    blind = securepf.attack(tmp_path / "run", "a", attack="learned", effort=0.02)
    assert (blind.score, blind.p_mw.tolist()) == (None, scored.p_mw.tolist())


def test_a_tap_on_an_encrypted_channel_learns_from_lengths():
    toy = protocol(says(lambda p: Blob(bytes(round(abs(p) * 200)))))
    run = securepf.run(toy, street(), draw=3, channel="aead")
    found = securepf.attack(run, "eavesdropper", attack="learned", effort=0.02)
    assert found.score.error_ratio < 0.15


def test_bytes_that_say_nothing_are_no_leak_and_no_proof():
    run = securepf.run(protocol(says(lambda p: Blob(os.urandom(16)))), street(), draw=3)
    found = quick.leakage(run, "a")
    assert (found.verdict, found.recovery, found.lower_bound) == ("unknown", 0, True)
    assert "link.random" in found.reason


@pytest.mark.parametrize("seed", range(10))
def test_a_gain_that_chance_could_explain_does_not_count(seed):
    source = np.random.default_rng(seed)
    features, secrets = source.normal(size=(121, 200)), source.normal(size=(120, 5))
    secrets[:, 0] = 0.9 * features[:-1, 7] + 0.19**0.5 * secrets[:, 0]
    fitted = fit(features, secrets, [np.arange(k, 200, 5) for k in range(5)])
    assert fitted.beats(np.zeros(5)).tolist() == [True, False, False, False, False]
