"""Typed results, and the flat rows that are stored and published."""

import json
import shutil
from pathlib import Path

import pytest

import securepf
from securepf.studies import experiment_file, rows, store
from securepf.studies.adversaries import Adversary

STORED = Path(__file__).parents[1] / "experiment-1"
RELEASED_KEYS = """
    protocol channel mode insecure draw converged failure iterations rounds messages bytes seconds
    simulated_seconds error_vm_pu error_va_deg fingerprint encryptions decryptions adversary
    coalition knows threat attack resolution exposed recovered floor_exposed attack_limited targets
    exposed_mw_share error_mw prior_error_mw floor_error_mw error_ratio floor_ratio weighted_error
    prior_weighted_error floor_weighted_error rank bits floor_bits lower_bound recovery
    floor_recovery cut_short verdict reason witness_kinds estimated notes
""".split()


def test_the_released_keys_stay_in_their_order():
    assert [key for key in rows.KEYS if key in RELEASED_KEYS] == RELEASED_KEYS


def test_a_stored_row_loses_nothing_as_a_result():
    for file in STORED.glob("results/*.json"):
        for row in json.loads(file.read_text(encoding="utf-8"))["rows"]:
            (again,) = json.loads(store.encode([rows.from_row(row)]))["rows"]
            assert {key: again[key] for key in row} == row


def test_labels_become_facts():
    row = {"protocol": "pa schedule=latest", "channel": "paillier key_bits=512", "areas": "3 areas"}
    result = rows.from_row(row | {"adversary": "worst bus", "estimated": "bytes,seconds"})
    setting = result.setting
    assert (setting.protocol_name, setting.channel_name) == ("pa", "paillier")
    assert (setting.area_count, result.adversary.role) == (3, "bus")
    assert result.run.estimated == ("bytes", "seconds")
    assert Adversary.parse("any:3").random_size == 3
    assert Adversary.parse("eavesdropper,bus:4").members == ("eavesdropper", "bus:4")


def test_a_stored_figure_of_the_wrong_type_is_reported_as_damage(tmp_path):
    folder = shutil.copytree(STORED, tmp_path / "e")
    file = next(folder.glob("results/*.json"))
    file.write_text(file.read_text(encoding="utf-8").replace('"rounds":4', '"rounds":[]'))
    with pytest.raises(securepf.LogError, match=r"is damaged: .*rounds"):
        securepf.write_report(folder)


def test_an_experiments_secrets_reach_its_trials():
    spec = experiment_file.Spec(cases=("case9",), protocols=("central",), secrets=("injection",))
    plan = experiment_file.expand(spec, Path())
    assert {one.trial.secrets for one in plan.planned} == {("injection",)}


@pytest.mark.parametrize(
    ("secrets", "expected"),
    [(None, None), ("injection, line", ("injection", "line")), (["load"], ("load",))],
)
def test_a_comparisons_secrets_reach_its_trials(secrets, expected, monkeypatch):
    trials = []

    def feasible(asked, budget):
        trials.extend(asked)
        return [], []

    monkeypatch.setattr("securepf.report.studies.feasible", feasible)
    with pytest.raises(securepf.InputError, match="nothing can be compared"):
        securepf.compare("case9", protocols="central", secrets=secrets)
    assert {trial.secrets for trial in trials} == {expected}
