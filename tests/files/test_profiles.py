"""What a load profile changes and what it leaves, against PYPOWER and pandapower."""

import copy

import numpy as np
import pandapower as pp
import pytest
from feeders import BALANCED
from grids import branch, bus, gen, grid_of, pypower, tables

import securepf
from securepf import InputError
from securepf.files.opendss import Circuit

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


@pytest.fixture
def run(tmp_path):
    def solved(case, text, name="loads.csv", draw=1, **options):
        (path := tmp_path / name).write_text(text, encoding="utf-8")
        return securepf.run("central", case, profiles=path, draw=draw, **options).solution

    return solved


def street(loads=((3, 1), (2, 0.5)), gens=()):
    buses = [bus(1, 3), *(bus(i, 1, *load) for i, load in enumerate(loads, 2))]
    return tables(buses, [gen(1), *gens], [branch(1, 2), branch(2, 3)])


def assert_as_pypower(found, case):
    expected = pypower(case)["bus"]
    assert found.vm_pu == pytest.approx(expected[:, 7], abs=1e-8)
    assert found.va_deg == pytest.approx(expected[:, 8], abs=1e-6)


def assert_as_pandapower(found, net):
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
    own = np.isin(found.buses, net.bus.index)
    expected = net.res_bus.loc[found.buses[own]]
    assert found.vm_pu[own] == pytest.approx(expected.vm_pu.to_numpy(), abs=1e-7)
    assert found.va_deg[own] == pytest.approx(expected.va_degree.to_numpy(), abs=1e-5)


@pytest.fixture(scope="module")
def plain_net():
    net = pp.create_empty_network(sn_mva=5)
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 1, 2], [1, 2, 3], 3, CABLE)
    pp.create_loads(net, [1, 2, 3], [1, 2, 3], [0.2, 0.6, 0.3])
    return net


@pytest.fixture
def net(plain_net):
    return copy.deepcopy(plain_net)


BESIDE_A_LOAD = {
    "sgen": lambda net: pp.create_sgen(net, 2, 3, 0.4, scaling=0.7),
    "sgen that cancels it": lambda net: pp.create_sgen(net, 2, 2, 0.6),
    "sgen out of service": lambda net: pp.create_sgen(net, 2, 3, in_service=False),
    "asymmetric sgen": lambda net: pp.create_asymmetric_sgen(net, 2, 0.5, 0.2, q_c_mvar=0.1),
    "charging": lambda net: pp.create_storage(net, 2, 0.8, 10, q_mvar=0.1),
    "discharging": lambda net: pp.create_storage(net, 2, -0.8, 10, scaling=0.5),
    "ward": lambda net: pp.create_ward(net, 2, -0.4, 0.3, 0.1, 0.1),
    "xward": lambda net: pp.create_xward(net, 2, 0.4, 0.3, 0.1, 0.1, 1, 9, 1.0),
    "gen and sgen": lambda net: (pp.create_gen(net, 2, 1, 0.99), pp.create_sgen(net, 2, 1, 1)),
}


@pytest.mark.parametrize("add", BESIDE_A_LOAD.values(), ids=BESIDE_A_LOAD)
def test_a_profile_sets_a_nets_loads_and_leaves_the_rest(run, net, add):
    add(net)
    assert securepf.load_case(net).load[:4] * 5 == pytest.approx([0, 1 + 0.2j, 2 + 0.6j, 3 + 0.3j])
    found = run(net, "1,2,3\n1,1,1\n1.5,1,3\n2,2,2")
    net.load.scaling = [1.5, 0.5, 1]
    assert_as_pandapower(found, net)
    assert not [warning for warning in found.warnings if "loads.csv" in warning]


def test_a_column_is_the_whole_demand_and_a_warning_says_so(run, net):
    pp.create_motor(net, 2, 0.8, 0.8, efficiency_percent=80)
    net.load.loc[0, "scaling"] = 0.5
    assert securepf.load_case(net).load[1:3] * 5 == pytest.approx([0.5 + 0.1j, 3 + 1.35j])
    found = run(net, "bus 1,bus 2\n" + "1,6\n" * 3)
    net.load.scaling, net.motor.scaling = [1, 2, 1], 2
    assert_as_pandapower(found, net)
    assert "bus 1: the net's scaling is not applied" in found.warnings[0]
    assert "bus 2: it replaces the motors" in found.warnings[1]


def test_joined_buses_keep_their_own_power_factors_and_generation(run, net):
    for q_mvar in (0.9, -0.4):
        joined = pp.create_bus(net, 20)
        pp.create_switch(net, 3, joined, "b")
        pp.create_load(net, joined, 1, q_mvar)
        pp.create_sgen(net, joined, 0.7, 0.1)
    found = run(net, "bus 4\n1\n2\n3")
    net.load.loc[3, "scaling"] = 2
    assert_as_pandapower(found, net)


def test_a_draw_of_the_loads_leaves_the_generation(net):
    pp.create_sgen(net, 3, 2, 0.5)
    net.load.loc[2, "in_service"] = False
    found = securepf.run("central", net, draw=1, secrets="load").solution
    assert (found.p_mw[3], found.q_mvar[3]) == pytest.approx((2, 0.5), abs=1e-6)


def test_an_sgen_does_not_count_against_a_generators_reactive_limit(net):
    pp.create_gen(net, 3, 1, 1.0, min_q_mvar=-0.5, max_q_mvar=0.5)
    pp.create_sgen(net, 3, 0.2, 0.4)
    found = securepf.solve(net, q_limits=True)
    pp.runpp(net, numba=False, lightsim2grid=False, enforce_q_lims=True)
    assert net.res_gen.q_mvar[0] == pytest.approx(0.5)
    assert found.vm_pu == pytest.approx(net.res_bus.vm_pu.to_numpy(), abs=1e-7)


def test_an_sgen_at_a_feeders_root_stays(net):
    pp.create_sgen(net, 0, 2, 0.5)
    found = securepf.solve({"transmission": "case5", "feeder": [{"case": net, "buses": [2]}]})
    assert (found.p_mw[5], found.q_mvar[5]) == pytest.approx((2, 0.5), abs=1e-6)


def test_a_motor_that_no_slack_reaches_is_refused(net):
    pp.create_motor(net, pp.create_bus(net, 20), 1, 0.9)
    with pytest.raises(InputError, match="motor 0 at bus 4 is in an island"):
        securepf.load_case(net)


RAW = """0, 100.0, 34, 0, 0, 60.0
title
title
1,'A',110,3,1,1,1,1,0
2,'B',110,1,1,1,1,1,0
3,'C',110,1,1,1,1,1,0
0 / END OF BUS DATA, BEGIN LOAD DATA
2,'1',1,1,1,8,3,2,1,4,-1,1,1,0,6,2,0
3,'1',1,1,1,10,5,0,0,0,0,1,1,0,12,1,1
3,'2',0,1,1,10,5,0,0,0,0,1,1,0,30,1,1
0 / END OF LOAD DATA, BEGIN FIXED SHUNT DATA
0 / END OF FIXED SHUNT DATA, BEGIN GENERATOR DATA
1,'1',0,0,99,-99,1,0,100,0,1,0,0,1,1,100,99,0,1,1
0 / END OF GENERATOR DATA, BEGIN BRANCH DATA
1,2,'1',0.01,0.1,0,'',0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,1,1,0,1,1
2,3,'1',0.01,0.1,0,'',0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,0,1,1,0,1,1
0 / END OF BRANCH DATA, BEGIN SYSTEM SWITCHING DEVICE DATA
Q
"""


def test_a_profile_leaves_distributed_generation_and_constant_admittance(run, tmp_path):
    (tmp_path / "a.raw").write_text(RAW)
    found = run(tmp_path / "a.raw", "2,3\n" + "5,20\n" * 3)
    assert_as_pypower(found, street([(5, 2, 4, -1), (20, 10)], [gen(3, 12, qg=1)]))
    assert "bus 2: the constant-admittance load there stays" in found.warnings[-1]


def test_a_profile_leaves_a_generator_at_a_load_bus(run):
    found = run(grid_of(street(gens=[gen(3, 7, qg=1)])), "3\n1\n4\n1")
    assert_as_pypower(found, street([(3, 1), (4, 1)], [gen(3, 7, qg=1)]))


def test_a_profile_leaves_an_opendss_feeders_generation(tmp_path):
    plant = "new generator.g bus1=c kv={0} kw=300 pf=1\nnew pvsystem.p bus1=c kv={0} pmpp=200\n"
    text = BALANCED + plant.format(BALANCED.partition("basekv=")[2].split()[0])
    (tmp_path / "f.dss").write_text(text)
    (tmp_path / "half.dss").write_text(text + "set loadmult=0.5")
    half = Circuit(tmp_path / "half.dss").load().real
    (tmp_path / "loads.csv").write_text("dso:1/1\n" + f"{half}\n" * 3)

    def solved(name, **options):
        system = {"transmission": "case5", "feeder": [{"case": tmp_path / name, "buses": [2]}]}
        return securepf.run("mssm", system, **options).solution.va_deg

    found = solved("f.dss", profiles=tmp_path / "loads.csv", draw=1)
    assert found == pytest.approx(solved("half.dss"), abs=1e-7)


@pytest.mark.parametrize("p", [0, 4])
def test_a_bus_without_active_load_keeps_its_reactive_load(run, p):
    found = run(grid_of(street([(3, 1), (0, 9)])), "2,3\n" + f"6,{p}\n" * 3)
    assert_as_pypower(found, street([(6, 2), (p, 9)]))


def test_a_load_that_changes_sign_is_named(run):
    (warning,) = run(grid_of(street([(-3, 1), (2, 1)])), "2,3\n" + "6,1\n" * 3).warnings
    assert "the load of bus 2 has the other sign" in warning


def rows(per_mw):
    return "".join(f"0{hour}:00,{6 * per_mw},{per_mw}\n" for hour in range(3))


@pytest.mark.parametrize(
    ("top", "per_mw", "warned"),
    [
        ("Meters: all values in kW\ntime,bus 2,bus 3", 1e3, True),
        ("Meters\nUnit,KW\n\n630 kVA station\ntime,2,3", 1e3, True),
        ("Loads in kWs\ntime,2,3", 1e3, True),
        ("Нагрузка, кВт\ntime,2,3", 1e3, True),
        ("负荷(千瓦)\ntime,2,3", 1e3, True),
        ("# kilowatts\ntime,2,3", 1e3, True),
        ("Demand [W]\ntime,2,3", 1e6, True),
        (",kW,kW\n,2,3", 1e3, True),
        ("time (load in kW),2,3", 1e3, True),
        ("Loads in MW, on 100 MVA, zone W\ntime,2,3", 1, False),
        ("time,2,3\n,kW,kW", 1e3, False),
        ("time,2,3\n\nhh:mm,[W],(W)", 1e6, False),
        ("time,bus 2 (kW),Bus 3 [KW]", 1e3, False),
        ('time,"bus 2\n(kW)","bus 3\n(kW)"', 1e3, False),
        ('A 5" main\ntime,2 (kW),3 (kW)', 1e3, False),
        ("time,bus2_kw,bus 3 / kW", 1e3, False),
        ("time,2 (GW),bus 3 in GW", 1e-3, False),
        ("P in kW and Q in kvar\ntime,bus 2 kW,3_kW", 1e3, False),
    ],
)
def test_a_unit_is_converted_wherever_it_is_stated(run, top, per_mw, warned):
    found = run(grid_of(street()), f"{top}\n{rows(per_mw)}")
    assert_as_pypower(found, street([(6, 2), (1, 0.25)]))
    assert ["the loads are read as" in warning for warning in found.warnings] == [True] * warned


def test_each_column_may_have_its_own_unit(run):
    found = run(grid_of(street()), "2,3\nkW,MW\n" + "6000,1\n" * 3)
    assert_as_pypower(found, street([(6, 2), (1, 0.25)]))


@pytest.mark.parametrize(
    ("top", "complaint"),
    [
        ("Loads in kVA\ntime,2,3", "line 1: 'Loads in kVA' names an apparent power"),
        ("Loads (p.u.)\ntime,2,3", "line 1: .* names a share"),
        ("Per unit loads\ntime,2,3", "line 1: .* names a share"),
        ("time,2,3\n,%,%", "line 2: '%' names a share"),
        ("time,Bus 2 (kvar),3", r"line 1: 'Bus 2 \(kvar\)' names a reactive power"),
        ("time,bus 2 (kW),bus 3", "is in kW, but other columns would be in MW"),
        ("In kW\ntime,2 (MW),3 (MW)", "line 1: 'In kW' contradicts"),
        ("time,2 (MW),3 (MW)\n,kW,kW", "line 2: 'kw' contradicts"),
        ("From kW to MW\ntime,2,3", "names MW, and line 1 names kW"),
    ],
)
def test_a_unit_that_is_no_active_power_or_is_in_doubt_is_refused(run, top, complaint):
    with pytest.raises(InputError, match=complaint):
        run(grid_of(street()), f"{top}\n{rows(1)}")


@pytest.mark.parametrize(
    ("name", "text", "hint"),
    [
        ("a.csv", f"Lastgang KW 12\ntime,2,3\n{rows(1)}", "line 1 says 'Lastgang KW 12'"),
        ("a.csv", f"Zone W\ntime,2,3\n{rows(1)}", "line 1 says 'Zone W'"),
        ("a.csv", "2,note\n6,all in kW\n6,\n6,", "line 2 says 'all in kw'"),
        ("a_kw.csv", f"time,2,3\n{rows(1)}", "the file is called 'a_kw.csv'"),
        ("a.csv", f"time,2,3\n{rows(0.001)}", "reach 0.007 MW where the case has 5 MW"),
    ],
)
def test_a_hint_of_another_unit_is_named(run, name, text, hint):
    (warning,) = run(grid_of(street()), text, name).warnings
    assert hint in warning


def test_columns_that_look_like_indices_of_loads_are_named(run, net):
    text = net.load.p_mw.to_frame().T.iloc[[0, 0, 0]].reset_index(drop=True).to_csv(sep=";")
    (warning,) = run(net, text).warnings
    assert "load on bus 0 (the slack), where the case has none" in warning
    assert "no column for the load of bus 3; the net's load 0 is at bus 1" in warning
    net.load.bus = [2, 0, 1]  # now every column fits a bus with a load
    assert "the net's load 0 is at bus 2" in run(net, text).warnings[0]
    assert not run(net, "bus 0,bus 1,bus 2\n" + "1,2,3\n" * 3).warnings


@pytest.mark.parametrize(("draw", "mw", "wraps"), [(0, 1, False), (2, 3, False), (4, 2, True)])
def test_rows_count_from_0_and_wrap_with_a_warning(run, draw, mw, wraps):
    found = run(grid_of(street()), "bus 2\n1\n2\n3", draw=draw)
    assert found.p_mw[1] == pytest.approx(-mw)
    assert (
        found.warnings == ("the profiles have rows 0 to 2, so draw 4 wraps round to row 1",) * wraps
    )
