"""MAT-files, PYPOWER dictionaries and pandapower nets."""

import copy
import io
import json
import struct
import sys
import zlib

import numpy as np
import pandapower as pp
import pytest
from grids import as_m_file, branch, bus, cases, gen, pypower, pypower_case14, tables
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower.api import case14
from scipy.io import savemat

import securepf
from securepf import InputError
from securepf.files import mat
from securepf.files.areas import choose_areas
from securepf.files.events import stages
from securepf.files.profiles import read_profiles
from securepf.grid.model import Grid
from securepf.parties import codec
from securepf.runs.draws import drawn


def saved(variables, **options):
    savemat(file := io.BytesIO(), variables, **options)
    return file.getvalue()


@given(cases(), st.booleans(), st.sampled_from(["mpc", "mine", None]))
def test_a_mat_file_reads_back_the_same(case, compressed, name):
    fields = case | {"version": "2", "names": np.array(["a", 1], dtype=object), "more": {"z": 1j}}
    found = mat.read(saved({name: fields} if name else fields, do_compression=compressed))
    assert all(np.array_equal(found[key], case[key]) for key in case)


def test_a_mat_file_may_hold_whole_numbers_in_fewer_bytes():
    found = mat.read(saved({"bus": np.array([[1, -2], [3, 4]], np.int16), "baseMVA": np.uint8(9)}))
    assert (found["bus"].tolist(), found["baseMVA"].tolist()) == ([[1, -2], [3, 4]], [[9]])


SMALL = saved({"mpc": {"baseMVA": 1.0, "bus": np.eye(2), "version": "2"}})


@settings(max_examples=300)
@given(st.dictionaries(st.integers(128, len(SMALL) - 1), st.integers(0, 255), max_size=3))
def test_a_damaged_mat_file_gives_tables_or_an_input_error(damage):
    try:
        found = mat.read(bytes(damage.get(i, byte) for i, byte in enumerate(SMALL)))
    except InputError:
        return
    assert isinstance(found, dict)


def test_a_mat_file_that_unpacks_too_far_is_refused(monkeypatch):
    monkeypatch.setattr(mat, "_MOST_UNPACKED", 2**20)
    packed = zlib.compress(bytes(2**21))
    with pytest.raises(InputError, match="unpacks to over the limit of 1 MB"):
        mat.read(SMALL[:128] + struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    ("name", "content", "complaint"),
    [
        ("a.m", b" \r\n", "a.m: the file is empty"),
        ("a.m", SMALL, "a.m is not a text file"),
        ("a.mat", SMALL[:-20], "a.mat: the file is damaged or cut off"),
        ("a.mat", SMALL[:124] + b"\0\2IM", "save it with save -v7"),
        ("a.mat", saved({"a": {"bus": 1}, "b": {"bus": 2}}), r"several cases \(a, b\)"),
        ("a.mat", saved({"baseMVA": 1, "bus": [1j]}), "no bus matrix of real numbers"),
        ("a.json", b'{"bus": [', "a.json: this is not valid JSON, or is cut off"),
        ("a.json", b"[" * 100_000, "nested too deeply"),
        ("a.json", b'{"a": 1}', "not a net as pandapower.to_json saves it"),
        ("a.json", b'{"baseMVA": 1, "bus": [[1], [1, 2]]}', "rows of bus differ in length"),
        ("a.p", b"x", "pickles are never opened"),
        ("a.py", b"x", "Python files are never run"),
    ],
    ids=range(12),
)
def test_a_broken_file_is_refused(tmp_path, name, content, complaint):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=complaint):
        securepf.load_case(tmp_path / name)


def test_a_file_beyond_the_size_limit_is_refused(tmp_path):
    with (tmp_path / "a.m").open("wb") as file:
        file.truncate(65 * 2**20)
    with pytest.raises(InputError, match="larger than the limit of 64 MB"):
        securepf.load_case(tmp_path / "a.m")


def test_a_pypower_dictionary_solves_as_in_pypower():
    case = case14()
    found = securepf.solve(case | {"gen": case["gen"].tolist(), "dcline": [[1, 2]]})
    assert found.vm_pu == pytest.approx(pypower(pypower_case14())["bus"][:, 7], abs=1e-8)
    assert "dcline table is ignored" in found.warnings[0]


@pytest.fixture(scope="module")
def whole_net():
    """Every element that is converted, with bus indices out of order."""
    net = pp.create_empty_network(sn_mva=7)
    for index, kv in {9: 110, 3: 110, 4: 20, 5: 20, 6: 20, 20: 10, 7: 20, 8: 20, 2: 20}.items():
        pp.create_bus(net, kv, index=index, in_service=index != 2)
    pp.create_ext_grid(net, 9, 1.02, va_degree=10)
    pp.create_line(net, 9, 3, 20, "149-AL1/24-ST1A 110.0")
    pp.create_transformer(net, 3, 4, "25 MVA 110/20 kV", tap_pos=2)
    pp.create_transformer3w(net, 3, 7, 20, "63/25/38 MVA 110/20/10 kV", tap_pos=-1)
    for ends in ((4, 5), (6, 7)):
        pp.create_line(net, *ends, 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 7, 2, "l", closed=False)
    pp.create_switch(net, 6, 5, "b")
    pp.create_impedance(net, 7, 8, 0.01, 0.04, 10, bf_pu=0.01, bt_pu=0.03)
    pp.create_loads(net, [5, 6, 20, 8], 2, 0.5, scaling=0.9, in_service=[True, True, True, False])
    pp.create_sgen(net, 8, 1, 0.2)
    pp.create_gen(net, 20, 4, 1.03)
    pp.create_storage(net, 7, 0.5, 10)
    pp.create_shunt(net, 4, -1, 0.01, step=2, max_step=2)
    pp.create_xward(net, 4, 0.1, 0.1, 0.1, 0.1, 1, 9, 1.0)
    pp.create_dcline(net, 5, 8, 1, 2, 0.01, 0.99, 1.03)
    pp.runpp(net, numba=False, lightsim2grid=False, tolerance_mva=1e-10)
    return net


@pytest.fixture
def net(whole_net):
    return copy.deepcopy(whole_net)


@pytest.mark.parametrize("through_json", [False, True])
def test_a_net_solves_as_in_pandapower(net, tmp_path, through_json):
    pp.to_json(net, str(tmp_path / "net.json"))
    found = securepf.solve(tmp_path / "net.json" if through_json else net)
    buses = [9, 3, 4, 5, 20, 7, 8]
    at, expected = [found.buses.tolist().index(bus) for bus in buses], net.res_bus.loc[buses]
    assert found.vm_pu[at] == pytest.approx(expected.vm_pu.to_numpy(), abs=1e-8)
    assert found.va_deg[at] == pytest.approx(expected.va_degree.to_numpy(), abs=1e-6)
    assert found.p_mw[at[3]] == pytest.approx(-2 * 1.8 - 1, abs=1e-6)  # buses 5 and 6, and the link
    assert found.p_from_mw[0] == pytest.approx(net.res_line.p_from_mw[0], abs=1e-6)
    assert "closed switches to a bus of lower index: bus 6" in found.warnings[0]
    assert len(net.gen) == 1  # the caller's net is not changed


def test_areas_go_by_the_nets_own_buses(net):
    grid = codec.unpack(codec.pack(securepf.load_case(net)), Grid)
    given = {9: 1, 3: 1, 4: 2, 5: 3, 6: 3, 20: 4, 7: 4, 8: 4, 2: 4}
    found = choose_areas(grid, given).of_bus
    assert found[5] == 3
    assert sorted(found[bus] for bus in grid.added) == [1, 2, 3]  # star point, xward, open end
    with pytest.raises(InputError, match="join bus 6 to bus 5; give them one area"):
        choose_areas(grid, given | {6: 1})


@pytest.mark.parametrize(
    ("text", "loads"), [("5,6\n" + "1,0.5\n" * 3, [1, 0.5]), ("6\n" + "0.5\n" * 3, [1.8, 0.5])]
)
def test_a_profile_goes_by_the_nets_own_buses(net, tmp_path, text, loads):
    (path := tmp_path / "loads.csv").write_text(text)
    found = securepf.run("central", net, profiles=path, draw=1).solution
    net.load.loc[:1, ["p_mw", "q_mvar", "scaling"]] = [[p, p / 4, 1] for p in loads]
    pp.runpp(net, numba=False, lightsim2grid=False)
    at = found.buses.tolist().index(5)
    assert found.va_deg[at] == pytest.approx(net.res_bus.va_degree[6], abs=1e-5)


@pytest.mark.parametrize(
    ("changes", "loads"),
    [
        ([{"bus": 6, "scale": 2}], [1.8 + 0.45j, 3.6 + 0.9j]),
        ([{"bus": 6, "load_mvar": 1}, {"bus": 6, "scale": 2}], [1.8 + 0.45j, 3.6 + 2j]),
        ([{"bus": 5, "scale": 0}, {"bus": 6, "load_mw": 1}], [0, 1 + 0.45j]),
    ],
)
def test_an_event_goes_by_the_nets_own_buses(net, changes, loads):
    events = [change | {"kind": "load", "iteration": i} for i, change in enumerate(changes)]
    found = securepf.solve(stages(securepf.load_case(net), events)[-1][1])
    net.load.loc[:1, ["p_mw", "q_mvar", "scaling"]] = [[s.real, s.imag, 1] for s in loads]
    pp.runpp(net, numba=False, lightsim2grid=False)
    at = found.buses.tolist().index(5)
    assert found.va_deg[at] == pytest.approx(net.res_bus.va_degree[6], abs=1e-5)


def test_other_events_and_draws_follow_joined_buses():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines(net, [0, 2, 3], [1, 3, 0], 2, "NA2XS2Y 1x240 RM/25 12/20 kV")
    pp.create_switch(net, 1, 2, "b")
    pp.create_load(net, 2, 2, 0.5)
    grid = securepf.load_case(net)

    def after(start=grid, **event):
        return stages(start, [event | {"iteration": 1}])[-1][1]

    assert after(kind="outage", **{"from": 2, "to": 3}).network.branches.row.tolist() == [1, 3]
    assert after(kind="join", bus=9, to=2, r=0.1, x=0.1).network.branches.source[-1] == 1
    assert after(drawn(grid, 1)[0], kind="load", bus=2, scale=0).load == pytest.approx([0] * 3)
    whole = after(kind="load", bus=1, scale=2)
    assert whole.load[1] == pytest.approx(4 + 1j)
    assert "bus 1 includes that of bus 2" in whole.warnings[-1]
    with pytest.raises(InputError, match="already a bus 2"):
        after(kind="join", bus=2, to=3, r=0.1, x=0.1)
    with pytest.raises(InputError, match="closed switches join"):
        after(kind="outage", **{"from": 1, "to": 2})


def test_a_feeders_profile_goes_by_its_nets_own_buses(net, tmp_path):
    grid = securepf.load_case({"transmission": "case5", "feeder": [{"case": net, "buses": [2]}]})
    (path := tmp_path / "loads.csv").write_text("dso:1/6\n1\n2\n3")
    loads = read_profiles(path, grid).loads.real
    assert np.nansum(loads, axis=1) == pytest.approx([0.028, 0.038, 0.048])


@pytest.mark.parametrize("table", ["trafo", "trafo3w"])
@pytest.mark.parametrize(
    ("column", "value"),
    [
        ("tap_changer_type", None),
        ("tap_changer_type", "ratio"),
        ("tap_changer_type", "Symmetrical"),
        ("tap_side", None),
        ("tap_side", "mv"),
        ("tap_neutral", np.nan),
        ("tap_step_percent", np.nan),
    ],
)
def test_a_tap_is_named_if_and_only_if_pandapower_ignores_it(net, table, column, value):
    net[table].loc[0, column] = value
    tapped = securepf.load_case(net)
    net[table].loc[0, "tap_pos"] = 0
    neutral = securepf.load_case(net)
    ignored = np.array_equal(tapped.network.branches.tap, neutral.network.branches.tap)
    warning = f"tap_pos of {table} 0 is not applied, as in pandapower: {column}"
    assert (warning in " ".join(tapped.warnings)) == ignored
    assert "tap_pos" not in " ".join(neutral.warnings)


def test_what_a_net_loses_is_named(net):
    net.load.loc[0, "const_z_p_percent"] = 50
    net.user_pf_options["distributed_slack"] = True
    warnings = " ".join(securepf.load_case(net).warnings)
    assert "voltage-dependent loads at bus 5" in warnings
    assert "distributed_slack is ignored" in warnings


@pytest.mark.parametrize(
    ("table", "column", "value", "complaint"),
    [
        ("load", "bus", 1, "load 0 names bus 1, which does not exist"),
        ("load", "p_mw", np.nan, "load 0: p_mw is nan"),
        ("ext_grid", "in_service", False, "has no slack"),
        ("line", "in_service", False, "load 0 at bus 5 is in an island with no slack"),
        ("impedance", "xtf_pu", 0.5, "between buses 7, 8 differs by direction"),
        ("svc", "in_service", True, "svc 0 is in service"),
    ],
)
def test_a_broken_net_is_refused(net, table, column, value, complaint):
    net[table].loc[0, column] = value
    with pytest.raises(InputError, match=complaint):
        securepf.load_case(net)


@pytest.mark.parametrize(("name", "value"), [("f_hz", np.nan), ("f_hz", "50"), ("sn_mva", 0)])
def test_a_nets_faulty_constant_is_named(net, name, value):
    net[name] = value
    with pytest.raises(InputError, match=f"{name} must be a positive number"):
        securepf.load_case(net)


def test_json_imports_and_opens_nothing_that_it_names(net, tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "planted.py").write_text("class Thing: pass")
    content = json.loads(pp.to_json(net))
    content["_object"]["name"] = {"_module": "planted", "_class": "Thing", "_object": "{}"}
    (path := tmp_path / "net.json").write_text(json.dumps(content))
    assert securepf.solve(path).converged
    assert "planted" not in sys.modules

    (tmp_path / "other.json").write_text(content["_object"]["load"]["_object"])
    content["_object"]["load"]["_object"] = str(tmp_path / "other.json")
    path.write_text(json.dumps(content))
    with pytest.raises(InputError, match="the load table cannot be read"):
        securepf.load_case(path)


def test_a_missing_extra_says_what_to_install(net, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandapower", None)
    with pytest.raises(InputError, match=r"pip install 'securepf\[pandapower\]'"):
        securepf.load_case(net)


def test_any_format_may_be_part_of_a_coupled_system(tmp_path):
    feeder = pp.create_empty_network(sn_mva=100)
    pp.create_buses(feeder, 2, 10, index=[1, 2])
    pp.create_ext_grid(feeder, 1)
    pp.create_line_from_parameters(feeder, 1, 2, 1, 0.01, 0.1, 0, 1)
    pp.create_load(feeder, 2, 5, const_i_p_percent=10)
    pp.to_json(feeder, str(tmp_path / "feeder.json"))
    (tmp_path / "feeder.m").write_text(
        as_m_file(plain := tables([bus(1, 3), bus(2, pd=5)], [gen(1)], [branch(1, 2)]))
    )
    (tmp_path / "grid.mat").write_bytes(saved({"mpc": case14()}))

    def solved(grid, part):
        return securepf.solve({"transmission": grid, "feeder": [{"case": part, "buses": [9]}]})

    expected = solved("case14", tmp_path / "feeder.m").vm_pu
    assert solved(case14(), plain).vm_pu == pytest.approx(expected)
    for found in (
        solved(tmp_path / "grid.mat", tmp_path / "feeder.json"),
        solved("case14", feeder),
    ):
        assert found.vm_pu == pytest.approx(expected)
        assert found.warnings[0].startswith("dso:1: the voltage-dependent loads")
