"""Protocols with no `assemble`, whose parties return what they `learns`."""

import json
import math

import pytest
import quick
import summing
from summing import SUM, careless, returning, variant

import securepf
from securepf.errors import InputError, RunError
from securepf.testing import CheckError, check

CASE9_LOAD = 3.15  # p.u.: 90, 100 and 125 MW


@pytest.mark.parametrize("transport", ["memory", "tcp"])
def test_the_answer_is_what_the_parties_return(transport):
    securepf.load_plugin(summing.__file__)
    run = securepf.run("secure-sum", "case9", transport=transport)
    assert run.learnt["server"] == pytest.approx([CASE9_LOAD])
    assert run.error_learns < 1e-9
    assert (run.solution.converged, run.solution.warnings) == (True, ())
    printed = json.loads(json.dumps(run.to_dict(), allow_nan=False))
    assert printed["learnt"] == {"server": [pytest.approx(CASE9_LOAD)]}
    assert printed["error"]["va_deg"] is None


def test_the_error_is_the_largest_difference():
    run = securepf.run(returning(lambda total: total + 0.25), "case9")
    assert run.error_learns == pytest.approx(0.25)


def test_the_server_is_at_a_floor_that_the_total_sets():
    found = quick.leakage(securepf.run(SUM, "case9", draw=1), "server")
    variances = [load**2 for load in (90, 100, 125)]
    floor = sum(1 - math.sqrt(1 - v / sum(variances)) for v in variances) / 3
    assert (found.verdict, found.floor_recovery) == ("at-floor", pytest.approx(floor, abs=1e-3))


@pytest.mark.parametrize(
    ("protocol", "error", "cause"),
    [
        (returning(None), RunError, "server must return numbers, and returned None"),
        (returning([1.0, 2.0]), RunError, "returned 2 numbers, and its function `learns` gives 1"),
        (variant(learns=None), InputError, "no `assemble`, so some party must say what it"),
        (variant(learns=lambda grid: math.nan), InputError, "returned NaN"),
        (variant(learns=lambda grid: grid.load[99]), InputError, "`learns` of server failed"),
    ],
)
def test_a_mistake_is_named(protocol, error, cause):
    with pytest.raises(error, match=cause):
        securepf.run(protocol, "case9")


def test_nan_is_a_failure():
    run = securepf.run(returning(math.nan), "case9")
    assert run.solution.failure == "server returned NaN or infinity"


@pytest.mark.slow
def test_check_holds_it_to_what_it_learns(tmp_path):
    assert check(SUM, examples=1, out=tmp_path / "right").passed
    off = returning(lambda total: total + 1e-3)
    with pytest.raises(CheckError) as caught:
        check(off, examples=1, verdicts=False, out=tmp_path / "wrong")
    report = caught.value.report
    assert [one.name for one in report.properties if not one.passed] == ["agrees"]


@pytest.mark.slow
def test_check_saves_the_twins_that_refute_a_claim(tmp_path):
    with pytest.raises(CheckError) as caught:
        check(variant(bus=careless), case="case9", out=tmp_path)
    report = caught.value.report
    (failed,) = [one for one in report.properties if not one.passed]
    one, other = (securepf.load_case(path).load.real for path in failed.twins)
    assert one.sum() == pytest.approx(other.sum(), abs=1e-9)
    assert abs(one - other).max() > 1e-9
    assert "differ first in Masked from bus:" in failed.reason


@pytest.mark.slow
def test_comparisons_and_experiments_report_it(tmp_path, no_workers):
    securepf.load_plugin(summing.__file__)
    found = securepf.compare("case9", protocols="secure-sum", channels="aead", out=tmp_path / "c")
    assert {(row["verdict"], row["error_learns"] < 1e-9) for row in found.rows} == {
        ("at-floor", True)
    }
    assert "marks the error of what parties learn" in found.report.read_text()
    file = tmp_path / "sum.toml"
    file.write_text('cases = ["case9"]\nprotocols = ["secure-sum"]\ndraws = 2\n')
    done = securepf.experiment(file, out=tmp_path / "e")
    assert all(row["error_learns"] < 1e-9 and not row["failure"] for row in done.rows)
    assert "error of what is learnt" in done.report.read_text()
