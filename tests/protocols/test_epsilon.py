"""Under `epsilon`, all that a party gets or does follows from the injections after noise."""

from dataclasses import fields

import numpy as np
import pytest
from grids import SMALL_KEYS, branch, bus, gen, grid_of, tables

import securepf
from securepf import plugin, registry
from securepf.parties.codec import plain
from securepf.runs import draws
from securepf.runs.options import Options
from securepf.runs.setup import prepare

NOISE = {"epsilon": 0.5, "sensitivity_mw": 0.01}
SINGLE = [
    name
    for name, it in registry.available(plugin.Protocol).items()
    if it.grids != "coupled" and it.is_power_flow
]


def street(pd, pg=0.0, va=0.0):
    """Its size is 0.1 MW below a load of 0.316 MW, and 1 MW above."""
    buses = [bus(1, 3), bus(2, pd=pd + pg, va=va), bus(3, pd=0.05), bus(4, pd=0.12)]
    lines = [branch(k, k + 1, r=0.4, x=0.5) for k in (1, 2, 3)]
    return grid_of(tables(buses, [gen(1), gen(2, pg)], lines))


def after_the_same_noise(monkeypatch, protocol, grid, settings):
    """Whatever the injections were, the noise takes them to the same values."""
    noisy = street(0.25).sbus

    def noise(grid, *_):
        return noisy - grid.sbus

    monkeypatch.setattr(draws, "input_noise", noise)
    return prepare(protocol, grid, Options(settings=NOISE | settings))


@pytest.mark.parametrize("protocol", SINGLE)
@pytest.mark.parametrize("blur", [{}, {"quantum": 1e-9}])
def test_settings_and_size_follow_the_noisy_injections(monkeypatch, protocol, blur):
    settings = blur | (SMALL_KEYS if protocol == "blind" else {})
    one, other = (
        after_the_same_noise(monkeypatch, protocol, street(pd), settings) for pd in (0.312, 0.32)
    )
    assert one.settings == other.settings
    assert one.size == other.size


def test_a_plan_is_given_nothing_from_before_the_noise(monkeypatch):
    grids = street(0.312), street(0.32, pg=0.2, va=-0.1)
    one, other = (after_the_same_noise(monkeypatch, "sa", grid, {}).used for grid in grids)
    for field in fields(one):
        ours, theirs = getattr(one, field.name), getattr(other, field.name)
        if isinstance(ours, np.ndarray):
            assert ours == pytest.approx(theirs, abs=1e-15), field.name
        elif field.name == "network":
            assert plain(ours) == plain(theirs)
        else:
            assert ours == theirs, field.name


def test_the_length_of_a_run_does_not_tell_neighbours_apart(monkeypatch):
    source, seeds = draws.noise_source, iter(range(100))
    monkeypatch.setattr(draws, "noise_source", lambda _, purpose: source(next(seeds), purpose))
    one, other = (
        [securepf.run("sa", street(pd), settings=NOISE).rounds for _ in range(12)]
        for pd in (0.312, 0.32)
    )
    assert min(one) <= np.median(other) <= max(one)
    assert min(other) <= np.median(one) <= max(other)


def test_after_a_draw_the_defaults_follow_the_public_case_alone():
    grid = street(0.312)
    expected = prepare("sa", grid, Options()).settings
    for draw in range(10):
        assert prepare("sa", grid, Options(draw=draw, settings=NOISE)).settings == expected
