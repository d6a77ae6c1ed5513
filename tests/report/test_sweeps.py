"""The figure of a number that an experiment sweeps, and what a report says of its settings."""

import math
from pathlib import Path

import numpy as np
import pytest
from made_up import result
from matplotlib import cycler, rc_context
from matplotlib.figure import Figure

import securepf
from securepf.report import columns, plots
from securepf.report.experiment import findings
from securepf.report.figures import rendered
from securepf.report.sweeps import draw_recovery, sweep_plot, sweeps
from securepf.studies.rows import from_row
from securepf.studies.summary import numbered, summarise

NOISY = {
    "cases": ["case4gs"],
    "protocols": ["diakoptics"],
    "areas": [2],
    "defences": [{"epsilon": np.array([30.0, 3000.0]), "sensitivity_mw": 1.0}],
    "adversaries": ["coordinator"],
    "generic": False,
    "draws": 2,
    "labels": {"epsilon": "Budget", "floor_recovery": "Ideal"},
    "columns": ["floor_recovery", "model_error_va_deg"],
}


def scored(recovery, protocol="p", **more):
    attack = {"exposed": 0, "recovered": 0, "targets": 5, "error_mw": 1.0, "prior_error_mw": 1.0}
    return result(protocol, "a", recovery, 0.1, **attack, **more)


@pytest.fixture(scope="module")
def noisy(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("securepf.workers.cores", lambda: 0)
        return securepf.experiment(NOISY, out=tmp_path_factory.mktemp("noisy"))


def test_a_dictionary_is_swept_and_drawn_in_the_users_words(noisy):
    axes = noisy.plot(Figure().subplots())
    means = noisy.to_frame().groupby("defence")["recovery"].mean()
    assert axes.lines[0].get_xydata() == pytest.approx(np.array([[30, 3000], means]).T)
    assert (axes.get_xlabel(), axes.get_xscale()) == ("Budget", "log")
    assert ">Budget<" in (noisy.report.parent / "securepf-sweep.svg").read_text("utf-8")
    table = (noisy.report.parent / "securepf-results.tex").read_text("utf-8")
    assert r"\# & defence & adversary & Ideal & model error, deg \\" in table
    assert "1 & Budget=30 & coordinator" in table
    assert r"sensitivity\_mw=1" in table  # once, in the caption


def test_noise_shows_against_the_protocols_own_model_where_dcs_error_hides_it(noisy):
    axes = noisy.plot(Figure().subplots(), accuracy=True)
    loud, quiet = axes.lines[0].get_ydata()
    # The model is linear and the draws are paired, so the error is in proportion to the noise.
    runs = (securepf.run("central", "case4gs", settings={"epsilon": x}) for x in (30.0, 3000.0))
    more, less = (run.input_noise_mw for run in runs)
    assert loud / quiet == pytest.approx(more / less, rel=1e-3)
    against_newton = noisy.to_frame().groupby("defence")["error_va_deg"].mean()
    assert against_newton.max() < 1.1 * against_newton.min()


def test_a_dictionary_leaves_a_file_that_gives_the_same_trials(noisy, tmp_path):
    folder = noisy.report.parent.parent
    index, _, _ = securepf.studies.store.load(folder)
    (tmp_path / "e.toml").write_text(index.file.replace("Budget", "Other words"))
    assert securepf.experiment(tmp_path / "e.toml", out=folder, dry_run=True).pending == 0


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"drawz": 1}, "Did you mean 'draws'"),
        ({"cases": [object()]}, "give its name or path"),
        ({"cases": [Path("missing.m")]}, "missing.m"),
        ({"defences": [{"epsilon": math.nan}]}, "not a usable number"),
        ({"defences": [{"epsilon": None}]}, "could not hold"),
    ],
)
def test_a_bad_dictionary_is_refused(change, complaint):
    with pytest.raises(securepf.InputError, match=complaint):
        securepf.experiment(NOISY | change, dry_run=True)


def test_settings_that_differ_in_one_number_make_a_line():
    results = [
        scored(recovery, f"{name} noise={noise} steps=5")
        for name, recoveries in (("p", (0.9, 0.2)), ("q", (0.8, 0.4)))
        for noise, recovery in zip((0, 10), recoveries, strict=True)
    ]
    (sweep,) = sweeps(summarise([*results, scored(0.5, "r steps=5")]))
    drawn = {name: [(x, g.leakage.value) for x, g in line] for name, line in sweep.lines.items()}
    assert (sweep.across, drawn) == (
        "noise",
        {"p": [(0, 0.9), (10, 0.2)], "q": [(0, 0.8), (10, 0.4)]},
    )


def test_a_sweep_from_zero_suits_the_users_axes():
    (sweep,) = sweeps(summarise([scored(0.5, f"p noise={x}") for x in (0, 3, 100)]))
    with rc_context({"axes.prop_cycle": cycler(color=["teal"])}):
        draw_recovery(axes := Figure().subplots(), sweep)
    assert -1 < axes.get_xlim()[0] < 0
    assert axes.lines[0].get_color() == "teal"
    assert {text.get_text() for text in axes.legend().get_texts()} == {"p, a", "floor"}


def test_two_kinds_of_noise_are_two_lines_against_epsilon():
    epsilons = {"a=1": 1.0, "a=2": 3.0, "b=1": 2.0, "b=2": 4.0}
    *_, sweep = sweeps(summarise([scored(0.5, defence=k, epsilon=x) for k, x in epsilons.items()]))
    drawn = {name: [x for x, _ in line] for name, line in sweep.lines.items()}
    assert drawn == {"by a": [1, 3], "by b": [2, 4]}


def test_a_sweep_shows_where_its_runs_failed():
    lost = {"protocol": "p noise=3", "channel": "plain", "converged": False, "failure": "no"}
    results = [scored(0.9, "p noise=1"), scored(0.5, "p noise=2", converged=False), from_row(lost)]
    (sweep,) = sweeps(summarise(results))
    assert "2 of the runs did not converge" in sweep_plot(sweep).caption
    draw_recovery(axes := Figure().subplots(), sweep)
    assert {line.get_xdata()[0] for line in axes.lines if line.get_linestyle() == "--"} == {2, 3}


def test_leakage_is_plotted_against_the_number_of_areas():
    recoveries = {"10 areas": 0.8, "mine.csv": 0.6, "2 areas": 0.3}
    groups = summarise([scored(recovery, areas=label) for label, recovery in recoveries.items()])
    (sweep,) = sweeps(groups)
    draw_recovery(axes := Figure().subplots(), sweep)
    leakage, floor = (axes.lines[k].get_xydata() for k in (0, -1))
    assert leakage == pytest.approx(np.array([[2, 0.3], [10, 0.8]]))
    assert floor == pytest.approx(np.array([[2, 0.1], [10, 0.1]]))
    assert not list(sweeps(groups[1:]))


def test_a_legend_tells_long_settings_apart():
    names = [f"{'a-long-name-' * 4}{k % 2} penalty={k // 2} tolerance={k}" for k in range(4)]
    groups = summarise([scored(0.5, name, convergence=[(1, 1.0), (2, 0.1)]) for name in names])
    (plot,) = (one for one in plots.plots(groups, numbered(groups)) if one.name == "convergence")
    (svg,) = rendered(plot, "svg")
    assert all(f"tolerance={k}" in svg.decode() for k in range(4))


def test_nothing_is_said_of_an_attack_that_never_ran():
    groups = summarise([scored(0.9, attack="prior", attacked=False, attack_limited=True)])
    leakage, _ = columns.tables(groups, (), "")
    said = [*findings(groups), leakage.caption, *leakage.headings]
    assert "has a recovery of 0.90" in said[0]
    assert [text for text in said if "attack" in text or "exposed" in text] == []
    assert "recovered" not in [plot.name for plot in plots.plots(groups, numbered(groups))]
    assert math.isnan(groups[0].figures.exposed_share.value)


def test_a_wide_interval_is_given_by_its_ends():
    groups = summarise([scored(0.5, draw=k, error_va_deg=x) for k, x in enumerate((1.9, 7.1))])
    _, cost = columns.tables(groups, (), "")
    assert cost.rows[0][cost.headings.index("angle error, deg")] == "4.5 [0, 38]"
