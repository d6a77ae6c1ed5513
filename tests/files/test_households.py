"""The built-in streets, and the built-in sources of profiles."""

import sys
from dataclasses import replace

import numpy as np
import pytest

import securepf
from securepf import InputError
from securepf.files.profiles import load_profiles

STREET = securepf.load_case("street")


def extremes(profiles):
    """The rows of the most demand and of the most export."""
    net = np.nansum(profiles.loads.real, axis=1) - np.nansum(profiles.generation.real, axis=1)
    return int(net.argmax()), int(net.argmin())


def test_more_days_change_no_earlier_one_and_another_seed_does():
    short, long = (load_profiles("households", STREET, seed=3, days=days) for days in (2, 9))
    for name in ("loads", "generation", "hours", "days"):
        np.testing.assert_equal(getattr(short, name), getattr(long, name)[:192])
    np.testing.assert_equal(short.traits, long.traits)
    assert (long.hours[97], long.days[97], long.label) == (0.25, 1, "synthetic households (seed 3)")
    assert (load_profiles("households", STREET, days=2).loads != short.loads).all()


def test_traits_say_who_charges_and_who_generates():
    found = load_profiles("households", STREET)
    kw, solar = (
        x[:, 1:].real * STREET.network.base_mva * 1e3 for x in (found.loads, found.generation)
    )
    np.testing.assert_equal(found.traits["charger"][1:], (kw > 11).sum(axis=0) > 10)
    np.testing.assert_equal(found.traits["solar"][1:], np.isfinite(solar[0]))
    assert [np.nansum(trait) for trait in found.traits.values()] == [5, 7]
    assert np.isnan(found.traits["solar"][0])
    assert not np.nansum(solar[found.hours < 4])
    assert found.loads[:, 1:].mean() == pytest.approx(STREET.load[1], rel=0.2)


@pytest.mark.parametrize("case", ["street", "street100", "case14"])
def test_the_extremes_of_households_solve(case):
    grid = securepf.load_case(case)
    found = load_profiles("households", grid)
    for row in extremes(found):
        load = np.nan_to_num(found.loads[row])
        generation = np.where(
            np.isnan(found.generation[row]), grid.generation, found.generation[row]
        )
        solution = securepf.solve(replace(grid, load=load, generation=generation))
        assert solution.vm_pu == pytest.approx(1, abs=0.1)


def test_a_run_says_that_its_households_are_synthetic():
    solution = securepf.run("central", STREET, profiles="households", draw=48).solution
    assert solution.warnings == ("the profiles are synthetic households (seed 0)",)
    assert securepf.solve(STREET, problem="dispatch").failure is None


def test_simbench_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match=r"securepf\[simbench\]"):
        load_profiles("simbench", STREET)


def test_simbench_gives_each_home_other_days():
    pytest.importorskip("simbench")
    found = load_profiles("simbench", STREET)
    days = found.loads[:, 1:].T.reshape(-1, 96)
    assert len(np.unique(days.real, axis=0)) > 0.98 * 20 * 28  # SimBench repeats 8 days itself
    assert "Open Database License" in found.label
    peaks = found.loads[:, 1:].real.max(axis=0) * STREET.network.base_mva * 1e3
    np.testing.assert_equal(found.traits["charger"][1:], peaks > 5)
