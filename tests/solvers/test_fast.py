"""The fast method, and the two that it is compared with."""

import numpy as np
import pytest
from grids import branch, bus, cases, gen, grid_of, pypower, tables
from hypothesis import given

import securepf
from securepf import InputError

# From an independent prototype: degrees and p.u. from Newton, plain and then corrected.
ERRORS = {
    "case14": (0.85, 1.2e-3, 0.032, 1.0e-4),
    "case_ieee30": (0.58, 9.2e-4, 0.022, 5.1e-5),
    "case33bw": (0.070, 1.4e-3, 0.014, 2.0e-4),
    "case69": (0.106, 5.2e-3, 0.013, 6.3e-4),
    "case118": (5.31, 2.0e-3, 0.43, 1.1e-4),
    "case300": (22.6, 1.3e-2, 0.98, 3.4e-3),
    "case1354pegase": (10.3, 1.2e-2, 1.18, 2.3e-3),
}


@pytest.mark.parametrize("case", ERRORS)
@pytest.mark.slow
def test_errors_against_newton(case):
    runs = [securepf.run("fast", case, settings={"corrected": c}) for c in (False, True)]
    assert [e for run in runs for e in (run.error_va_deg, run.error_vm_pu)] == pytest.approx(
        ERRORS[case], rel=0.06
    )


@given(cases())
def test_the_protocol_is_the_method_and_is_near_pypower(case):
    found = securepf.run("fast", grid_of(case), settings={"corrected": True}).solution
    assert found.to_dict() == securepf.solve(grid_of(case), "fast", corrected=True).to_dict()
    assert found.vm_pu == pytest.approx(pypower(case)["bus"][:, 7], abs=0.01)


def test_the_q_limit_loop_holds_the_same_generators_as_newtons():
    def held(method):
        return np.flatnonzero(
            abs(
                securepf.solve("case39", method, q_limits=True, corrected=method == "fast").vm_pu
                - setpoints
            )[29:]
            > 1e-9
        )

    setpoints = securepf.load_case("case39").network.vm
    assert held("fast").tolist() == held("newton").tolist() != []


@given(cases(meshes=False, several_slacks=False))
def test_the_sweep_agrees_with_pypower_on_any_tree(case):
    found = securepf.solve(grid_of(case), "sweep")
    assert found.vm_pu == pytest.approx(pypower(case)["bus"][:, 7], abs=1e-7)
    assert found.p_from_mw == pytest.approx(pypower(case)["branch"][:, 13], abs=1e-4)


def test_the_sweep_refuses_a_mesh():
    with pytest.raises(InputError, match="meshed: it has 7 more branches"):
        securepf.solve("case14", "sweep")


def test_dc_lossy_on_one_line():
    found = securepf.solve(
        grid_of(tables([bus(1, 3), bus(2, pd=100)], [gen(1)], [branch(1, 2, r=0.1)])), "dc-lossy"
    )
    flow = (1 - (1 - 2 * 0.1) ** 0.5) / 0.1  # f = 1 + r f^2 / 2
    assert found.p_mw == pytest.approx([100 + 10 * flow**2, -100], abs=1e-5)
    assert found.losses_mw == pytest.approx(10 * flow**2, abs=1e-5)
