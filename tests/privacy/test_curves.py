"""A curve's points are what `leakage` finds by replays of its own."""

import pytest
import quick

import securepf
from securepf.privacy.slopes import curves
from securepf.studies.performing import perform
from securepf.studies.trials import Trial


def details_of(protocol, case, folder, channel="plain", **more):
    trial = Trial(
        grid=securepf.load_case(case), protocol=protocol, channel=channel, settings={}, draw=1,
        generic=False, details=True, **more,
    )  # fmt: skip
    details = perform([trial], folder)[0].details
    return details, folder / f"{protocol}_{channel}"


@pytest.mark.parametrize(
    ("protocol", "case", "who"),
    [
        ("sa", "case5", "bus:3"),
        ("diakoptics-secure", "cvijic14", "area:2"),
    ],
)
def test_a_curve_agrees_with_an_analysis_of_fewer_rounds_or_digits(protocol, case, who, tmp_path):
    details, run = details_of(protocol, case, tmp_path, adversaries=("eavesdropper", who))
    tap, party = details.adversaries
    for one in (tap, party):
        assert one.growth.by_rounds[-1][1] == pytest.approx(one.recovery, abs=2e-3)
    for rounds, recovery in party.growth.by_rounds[:-1:3]:
        found = quick.leakage(run, who, rounds=rounds)
        assert recovery == pytest.approx(found.recovery, abs=0.01), rounds
    for digits, recovery in party.growth.by_digits[:-1:2]:
        found = quick.leakage(run, who, digits=digits)
        assert recovery == pytest.approx(found.recovery, abs=0.01), digits
    assert party.growth.by_digits[0][1] < party.recovery - 0.01


def test_a_view_too_large_to_keep_gives_the_same_curves(tmp_path, monkeypatch):
    kept, _ = details_of("sa", "case9", tmp_path / "kept")
    monkeypatch.setattr("securepf.replay.compiled._BLOCK", 1 << 14)
    for name, value in {"_MEMORY": 5000, "_FOLLOWED": 3}.items():
        monkeypatch.setattr(curves, name, value)
    folded, _ = details_of("sa", "case9", tmp_path / "folded", engine="compiled")
    pairs = [
        (a.growth, b.growth) for a, b in zip(kept.adversaries, folded.adversaries, strict=True)
    ]
    assert [(bool(a), bool(b)) for a, b in pairs].count((True, True)) == 2
    for whole, parts in (pair for pair in pairs if pair[0]):
        assert parts.counted
        assert dict(parts.by_digits) == pytest.approx(dict(whole.by_digits), abs=1e-3)
        assert parts.by_rounds[-1] == pytest.approx(whole.by_rounds[-1], rel=0.01)
    assert (folded.shortened, folded.messages[:40]) == (True, kept.messages[:40])


@pytest.mark.slow
def test_a_number_that_is_not_finite_spoils_no_curve(tmp_path):
    """On plain links, a tap of `opf-central` on case5 reads such numbers."""
    found = securepf.compare(
        "case5", protocols="opf-central", problem="dc-opf", channels="plain", out=tmp_path / "c"
    )
    assert {row["verdict"] for row in found.rows} == {"at-floor", "leaks"}
