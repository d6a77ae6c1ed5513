"""Whatever a protocol claims of its result, a run holds it to the rule of `solve`."""

from dataclasses import replace

import numpy as np
import pytest
from grids import branch, bus, gen, grid_of, tables

import securepf
from securepf import plugin, registry
from securepf.cli import show
from securepf.solvers.newton import newton


def two_buses(pd, kind=1):
    gens = [gen(1)] if kind == 1 else [gen(1), gen(2)]
    return grid_of(tables([bus(1, 3), bus(2, kind, pd=pd)], gens, [branch(1, 2, r=0)]))


def returning(vm, va, model="ac"):
    """A protocol that gives these voltages as converged."""

    def assemble(grid, results):
        return plugin.ac_solution(grid.network, np.array(vm), np.array(va), 1)

    plan = registry.find(plugin.Protocol, "central").plan
    return plugin.Protocol(name="mine", summary="", plan=plan, assemble=assemble, model=model)


def solved_from(grid, vm, va):
    state = newton(grid.network, grid.sbus, np.array([1.0, vm]), np.array([0.0, va]))
    assert not state.failure
    return state.vm, state.va


@pytest.mark.parametrize(("pd", "words"), [(100, "collapsed"), (490, "no grid runs at")])
def test_the_low_voltage_solution_is_a_failure(pd, words):
    grid = two_buses(pd)
    low = solved_from(grid, pd / 1000, -1.2)
    failure = securepf.run(returning(*low), grid).solution.failure
    assert failure.startswith("the protocol mine ended at")
    assert words in failure
    assert "bus 2" in failure


def test_so_is_a_generator_that_has_slipped():
    grid = two_buses(100, kind=2)
    slipped = solved_from(grid, 1, -3)
    assert "no grid runs at" in securepf.run(returning(*slipped), grid).solution.failure


def test_so_is_a_collapsed_state_that_solves_nothing():
    assert "collapsed" in securepf.run(returning([1, 0], [0, 0]), two_buses(100)).solution.failure


@pytest.mark.parametrize("error", [0, 0.01])
def test_a_voltage_that_rightly_sags_passes_even_if_it_is_approximate(error):
    grid = two_buses(490)
    vm, va = solved_from(grid, 1, 0)
    assert vm[1] < 0.8
    assert securepf.run(returning(vm + np.array([0, error]), va), grid).solution.converged


@pytest.mark.parametrize(
    ("vm", "va", "model", "words"),
    [
        (1, np.nan, "ac", "NaN for the angle"),
        (np.nan, 0, "ac", "NaN for the voltage magnitude"),
        (np.inf, 0, "lacpf", "infinity for the voltage magnitude"),
        (np.nan, np.nan, "dc", "NaN for the angle"),
    ],
)
def test_nan_is_the_failure_of_the_protocol_and_not_of_newton(vm, va, model, words):
    solution = securepf.run(returning([1, vm], [0, va], model), two_buses(100)).solution
    assert solution.failure == f"the protocol mine returned {words} of bus 2"
    assert not solution.warnings


def test_later_snapshots_are_judged_too():
    honest = registry.find(plugin.Protocol, "diakoptics")

    def assemble(grid, results):
        first = honest.assemble(grid, results)
        return replace(first, later=(replace(first, va_deg=first.va_deg * np.nan),))

    run = securepf.run(
        replace(honest, name="mine", assemble=assemble), "case9", draw=1, snapshots=2
    )
    assert "NaN" in run.solution.failure


def test_a_failure_says_when_the_grid_is_to_blame():
    failure = securepf.run("area-newton", two_buses(900), areas=2).solution.failure
    assert "Central Newton fails on this case too; likely cause: more load" in failure
    noise = {"epsilon": 1e-3, "sensitivity_mw": 1e4}
    failure = securepf.run("central", "case14", draw=1, settings=noise).solution.failure
    assert "not with the noise on its injections: raise epsilon" in failure


def test_a_run_in_which_a_probe_lied_says_so(capsys):
    honest, probed = (securepf.run("dacpf", "case9", probe=who) for who in (None, "bus:5"))
    assert (honest.to_dict()["probe"], honest.solution.warnings) == (None, ())
    assert probed.to_dict()["probe"] == "bus:5"
    assert "the probe bus:5 lied" in probed.solution.warnings[0]
    show.run(probed)
    (line,) = (line for line in capsys.readouterr().out.splitlines() if line.startswith("result"))
    assert line.endswith("with lies from the probe bus:5")
