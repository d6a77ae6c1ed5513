"""A pandapower net's costs, limits and ratings, against pandapower's own DC optimal power flow."""

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest

import securepf
from securepf.errors import InputError


def test_a_fault_in_pandapowers_costs_is_named_and_a_power_flow_ignores_it():
    net = pandapower.networks.case5()
    net.poly_cost.loc[0, "cp1_eur_per_mw"] = np.nan
    for cause in ("NaN", "lack a column"):
        assert securepf.solve(net).converged
        with pytest.raises(InputError, match=cause):
            securepf.solve(net, problem="dispatch")
        net.poly_cost = net.poly_cost.drop(columns="cp2_eur_per_mw2", errors="ignore")


def test_pandapower_agrees():
    net = pandapower.networks.case5()
    pp.create_sgen(net, 2, p_mw=30)  # which is not controllable
    found = securepf.solve(net, problem="dc-opf").dispatch
    pp.rundcopp(net)
    assert found.binding.size == 1
    assert found.cost == pytest.approx(net.res_cost, rel=1e-6)
    assert found.price == pytest.approx(net.res_bus.lam_p.to_numpy(), abs=1e-3)
