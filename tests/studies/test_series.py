"""A series of runs: against a formula, against a full analysis, and on homes with traits."""

from dataclasses import replace

import numpy as np
import pytest
from day import MASKED_DAY, NOISY, NOISY_DAY
from grids import branch, bus, gen, grid_of, tables

import securepf
import securepf.plugin as pf
from securepf import registry
from securepf.errors import InputError
from securepf.privacy.series.traits import _with_interval

LOADS = np.array([30, 60])
GRID = grid_of(
    tables([bus(1, 3), bus(2, pd=30), bus(3, pd=60)], [gen(1)], [branch(1, 2), branch(2, 3)])
)


def series(protocol, runs, adversary="server", case=GRID, **options):
    return securepf.series(protocol, case, runs, adversary, budget=0, **options)


@pytest.mark.parametrize("persistence", [0, 0.3, 1])
@pytest.mark.parametrize(("protocol", "runs"), [(NOISY, 96), (NOISY_DAY, 24)])
def test_gaussian_noise_averages_away_as_the_formula_says(protocol, runs, persistence):
    found = series(protocol, runs, persistence=persistence, settings={"noise_mw": 10})
    for point in found.curve:
        v = (0.2 * LOADS) ** 2 * (persistence + (1 - persistence) / point.runs)
        expected = 1 - np.sqrt(100 / (point.runs * v + 100))
        assert point.habit_recovery == pytest.approx(expected.mean(), abs=1e-3)
    assert found.by_bus["habit_recovery"][1:] == pytest.approx(expected, abs=1e-3)
    assert {1, 24, runs} <= {point.runs for point in found.curve}
    assert (found.floor_habit_recovery, found.verdict) == (pytest.approx(0, abs=1e-9), "leaks")


def test_epsilon_composes_over_the_runs_as_dp_accounting_does():
    from dp_accounting import GaussianDpEvent, pld

    found = series(NOISY, 24, settings={"noise_mw": 10})
    expected = pld.PLDAccountant().compose(GaussianDpEvent(10), 24).get_epsilon(found.delta)
    assert found.epsilon == pytest.approx(expected, rel=1e-3)


def test_the_filter_agrees_with_a_full_analysis_of_a_short_series():
    whole = registry.find(pf.Protocol, "diakoptics-secure")
    apart = replace(whole, name="forgetful", uses_snapshots=False)
    one, other = (series(x, 4, "coordinator", "cvijic14", persistence=0.5) for x in (whole, apart))
    assert ("in one run" in one.method, "operating point" in other.method) == (True, True)
    assert np.array([x[:5] for x in one.curve]) == pytest.approx(
        np.array([x[:5] for x in other.curve]), abs=1e-3
    )
    single = securepf.leakage(securepf.run(whole, "cvijic14", draw=1), "coordinator", budget=0)
    assert one.curve[0][1:3] == pytest.approx((single.recovery, single.floor_recovery), abs=1e-3)


@pytest.mark.parametrize(
    ("flaw", "verdict", "recovery"),
    # With one mask, all differences are known, and so the level is known as a mean of 9 is.
    [("", "at-floor", 0), ("reused", "leaks", 1 - 1 / 3), ("clear", "leaks", 1)],
)
def test_what_a_protocol_keeps_between_snapshots_shows(flaw, verdict, recovery):
    found = series(MASKED_DAY, 9, persistence=0, settings={"flaw": flaw})
    assert (found.verdict, found.recovery) == (verdict, pytest.approx(recovery, abs=1e-3))


def test_snapshots_beyond_one_analysis_are_not_cleared(monkeypatch):
    monkeypatch.setattr("securepf.tolerances.BLOCK_SECRETS", 8)
    found = series(MASKED_DAY, 10)
    assert (found.verdict, found.lower_bound, found.runs) == ("unknown", True, 10)


def on_the_street(runs=96, **options):
    return series(NOISY, runs, case="street", profiles="households", **options)


@pytest.mark.slow
def test_traits_show_through_little_noise_and_not_through_much(tmp_path):
    sharp = on_the_street(288, settings={"noise_mw": 1e-4}, out=tmp_path)
    blunt = on_the_street(settings={"noise_mw": 1})
    assert "synthetic" in sharp.source
    assert "synthetic" in sharp.report.read_text()
    assert sharp.achieved == pytest.approx(sharp.recovery, abs=0.05)
    for name in ("charger", "solar"):
        assert sharp.traits[name].protocol.low > 0.75
        assert blunt.traits[name].protocol.low < 0.5 < blunt.traits[name].protocol.high


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(3))
def test_with_traits_shuffled_among_homes_the_intervals_cover_a_guess(seed, tmp_path):
    has = np.random.default_rng(seed).permutation(20) < 8
    rows = (f"{n},{int(x)},{int(n == 5)}" for n, x in enumerate(has, start=2))
    (file := tmp_path / "traits.csv").write_text("\n".join(["bus,dog,pool", *rows]))
    found = on_the_street(settings={"noise_mw": 1e-4}, traits=file, seed=seed)
    assert all(area.low < 0.5 < area.high for area in found.traits["dog"][2:5])
    assert "too few homes" in found.traits["pool"].note


def test_the_interval_of_an_area_covers_the_truth_with_few_homes():
    random, covered = np.random.default_rng(0), 0
    for _ in range(300):
        wins = random.normal(1, 1, (5, 1)) > random.normal(0, 1, 15)
        _, low, high = _with_interval(wins.mean(), 5)
        covered += low < 0.7602 < high  # the normal distribution at 1 / sqrt(2)
    assert covered >= 285


def test_a_file_gives_the_same_figures_in_other_units(tmp_path):
    mw = LOADS * np.random.default_rng(0).uniform(0.5, 1.5, (72, 2))
    times = [f"2024-01-{1 + k // 24:02} {k % 24:02}:00" for k in range(72)]
    found = []
    for unit, factor in (("MW", 1), ("kWh", 1000)):
        rows = (f"{t},{a * factor},{b * factor}" for t, (a, b) in zip(times, mw, strict=True))
        file = tmp_path / f"{unit}.csv"
        file.write_text("\n".join([f"time,bus 2 ({unit}),bus 3 ({unit})", *rows]))
        found.append(series(NOISY, 24, profiles=file, settings={"noise_mw": 5}))
    assert found[0].curve[-1] == pytest.approx(found[1].curve[-1])
    assert found[0].day.true_mw == pytest.approx(-mw[48:, 0 if found[0].day.bus == 2 else 1])
    with pytest.raises(InputError, match="--runs can be at most 69"):
        series(NOISY, 70, profiles=file)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"runs": 0}, "from 1 to"),
        ({"persistence": float("nan")}, "a share from 0 to 1"),
        ({"persistence": 1, "profiles": "households"}, "not both"),
        ({"floor_step": 1e-3}, "for an AC protocol"),
        ({"adversary": "bus:2,bus:3"}, "but the adversary's own"),
    ],
)
def test_what_makes_no_series_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        series(NOISY, **{"runs": 2} | options)


@pytest.mark.slow
@pytest.mark.usefixtures("no_workers")
def test_an_experiment_takes_runs_and_puts_epsilon_on_an_axis(tmp_path):
    (file := tmp_path / "e.toml").write_text(
        'cases = ["case4gs"]\nprotocols = ["central"]\ndefences = [{ epsilon = [0.5, 2.0] }]\n'
        'adversaries = ["operator"]\ndraws = 1\ngeneric = false\nepsilon = true\nruns = 4\n'
    )
    found = securepf.experiment(file, out=tmp_path / "out")
    assert [row["epsilon"] for row in found.rows] == pytest.approx([0.5, 2], rel=1e-4)
    assert all(row["habit_recovery"] > row["recovery"] > 0 for row in found.rows)
    for name in ("epsilon.pdf", "series.tex"):
        assert found.report.with_name(f"securepf-{name}").stat().st_size
