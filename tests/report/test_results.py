"""How results show themselves in Python, and the notebook that shows them."""

import dataclasses
import sys
from pathlib import Path

import made_up
import numpy as np
import pytest
from matplotlib.figure import Figure

import securepf

NOTEBOOK = Path(__file__).parents[2] / "docs" / "examples" / "tour.ipynb"


@pytest.fixture(scope="module")
def results():
    run = securepf.run("diakoptics", "case4gs", areas=2, draw=1)
    finding = securepf.attack(run, "coordinator", attack="linear-inversion")
    noise = {"epsilon": 1.0}
    return [
        run,
        run.solution,
        securepf.solve("case9", problem="dc-opf"),
        securepf.run("sa", "case4gs", history=5).history,
        securepf.convergence("case9"),
        securepf.contingencies("case4gs")[0],
        securepf.verify(run),
        finding,
        finding.score,
        securepf.leakage(run, "coordinator"),
        securepf.leakage(run, "each", budget=0),
        securepf.coalitions(run, budget=0),
        securepf.epsilon_bound("central", "case4gs", 2, "operator", trials=0, settings=noise),
        securepf.series("central", "case4gs", 3, "operator", budget=0),
        made_up.comparison([made_up.result(made_up.AWKWARD, "bus:4", 0.5)]),
    ]


def test_every_kind_of_result_is_tried(results):
    public = (getattr(securepf, name) for name in securepf.__all__)
    kinds = {kind for kind in public if dataclasses.is_dataclass(kind)}
    others = {securepf.Grid, securepf.ProfileFile, securepf.Experiment}  # see test_sweeps.py
    assert kinds - others == set(map(type, results))


def test_a_result_is_one_line_a_table_and_a_figure(results):
    for one in (*results, securepf.load_case("case118")):
        assert repr(one).startswith(f"<{type(one).__name__}: ")
        assert len(repr(one)) <= 120
    for one in results:
        html = one._repr_html_()
        assert html.count("<tr>") == min(len(one.to_frame()), 30) + 1 > 1
        assert "<b>&$" not in html
        if not isinstance(one, securepf.Verification):
            axes = Figure().subplots()
            assert one.plot(axes) is axes
            assert axes.has_data()
            assert axes.get_xlabel()


def test_a_frame_and_a_figure_hold_the_results_own_numbers(results):
    found = next(one for one in results if isinstance(one, securepf.Leakage))
    assert np.isnan(found.bus_recovery).any()  # which must not turn into 0
    np.testing.assert_equal(found.to_frame()["recovery"].to_numpy(), found.bus_recovery)
    bars = found.plot(Figure().subplots()).patches
    np.testing.assert_equal([bar.get_height() for bar in bars], found.bus_recovery)
    bound = dataclasses.replace(found, recovery=0.3, floor_recovery=0.1, lower_bound=True)
    assert "recovery at least 0.30, floor 0.10" in repr(bound)


def test_without_pandas_only_the_frame_is_missing(results, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert "<table>" in results[0]._repr_html_()
    with pytest.raises(ImportError, match="pip install pandas"):
        results[0].to_frame()


@pytest.mark.slow
def test_the_notebook_runs_and_draws(tmp_path):
    import nbformat
    from nbclient import NotebookClient

    notebook = nbformat.read(NOTEBOOK, as_version=4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    kinds = [kind for output in outputs for kind in output.get("data", ())]
    assert kinds.count("image/png") == 3
    assert kinds.count("text/html") >= 3
    assert (tmp_path / "noise.pdf").is_file()
