"""Load profiles, TOML files, and the cause that is given for a failed solve."""

import re
from itertools import pairwise

import numpy as np
import pytest
from grids import branch, bus, gen, grid_of, tables

import securepf
from securepf import InputError
from securepf.files.events import stages
from securepf.files.profiles import read_profiles
from securepf.files.system_file import System
from securepf.files.toml import read_toml

GRID = grid_of(tables([bus(7, 3), bus(5), bus(4)], [gen(7)], [branch(7, 5), branch(5, 4)]))


def read(tmp_path, text, encoding="utf-8", grid=GRID):
    (tmp_path / "loads.csv").write_bytes(text.encode(encoding))
    return read_profiles(tmp_path / "loads.csv", grid)


def profiles(*args, **options):
    return read(*args, **options).loads.real


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "4,5\n1.5,2\n1.234,-3\n0,10",
        "Time,Bus 4,BUS:5 (MW),\r\n0:00,1.5,2,\r\n,,,\r\n1:00,1.234,-3,\r\n2:00,0,1e1,\r\n",
        "Février;;\n\n;bus4;5\n1.1.24;1,5;2\n2.1.24;1,234;-3\n3.1.24;0;\xa010\n",
        "date,4,5,time\n1,1.5,2,a\n1,1.234,-3,b\n1,0,10,c",
        "Year,MONTH,day_of_week,Bus ID 4,node #5\n1,1,1,1.5,2\n1,1,2,1.234,-3\n1,1,3,0,10",
        "4,Remarks,5\n1.5,a holiday,2\n1.234,,-3\n0,,10",
        '4,Remarks,5\n1.5,"a holiday,\n\nwith ""snow""",2\n1.234,,-3\n0,,10',
        "sep=;\nhour;4;5\n1;1.5;2\n2;1.234;-3\n3;0;10\n",
        '"4","5"\r"1,5","2"\r"1,234","-3"\r0,10',
        "t\t4\t5\n1\t1,5\t2\n2\t1,234\t-3\n3\t0\t10\n",
    ],
)
def test_a_profile_is_read_as_spreadsheets_save_it(tmp_path, text, encoding):
    expected = [[np.nan, 0.02, 0.015], [np.nan, -0.03, 0.01234], [np.nan, 0.1, 0]]
    np.testing.assert_allclose(profiles(tmp_path, text, encoding), expected)


def chain(*numbers):
    """Its last two buses have loads."""
    slack, idle, *rest = numbers
    buses = [bus(slack, 3), bus(idle), *(bus(number, pd=2) for number in rest)]
    return grid_of(tables(buses, [gen(slack)], [branch(*ends) for ends in pairwise(numbers)]))


@pytest.mark.parametrize(
    "text",
    [
        "1.5,2\n1,-3\n4,10",
        "0,0,1.5,2\n0,0,1,-3\n0,0,4,10",
        "Loads\n\n1,5;2\n1;-3\n4;10",
        "0.25\t1.5\t2\n0.5\t1\t-3\n0.75\t4\t10",
        "2024-01-01 00:00,1.5,2\n2024-01-01 01:00,1,-3\n2024-01-01 02:00,4,10",
        "1.1.24;0:00;0;0;1,5;2\n1.1.24;1:00;0;0;1;-3\n1.1.24;2:00;0;0;4;10",
    ],
)
def test_a_profile_without_a_header_is_read_if_its_columns_fit_the_buses(tmp_path, text):
    whole = read(tmp_path, text, grid=chain(1, 2, 4, 6))
    assert re.search("no header, so its loads are taken for buses .*4, 6", whole.warnings[0])
    found = whole.loads.real
    np.testing.assert_allclose(found[:, 2:], [[0.015, 0.02], [0.01, -0.03], [0.04, 0.1]])
    assert not np.nansum(found[:, :2])


@pytest.mark.parametrize(
    ("text", "numbers"),
    [
        ("1.5,2\n1,3\n4,1", (1, 2, 6, 4)),  # in the case's order, or in that of the numbers?
        ("0,1.5\n1,1\n2,4", (1, 2, 4, 6)),  # hours, and one of the two loads
        ("1.5,2,0,0\n1,3,0,0\n4,1,0,0", (1, 2, 4, 6)),  # loads where the case has none
        ("1.5,2,7\n1,3,7\n4,1,7", (1, 2, 4, 6)),
        ("6.0,4.0\n1,3\n4,1\n2,2", (1, 2, 4, 6)),  # a header
        ("1,1.5,2\n2,1,3\n3,4,1\n4,1,1", (1, 2, 3, 4)),  # a row a bus
    ],
)
def test_a_profile_without_a_header_is_refused_if_it_could_be_misread(tmp_path, text, numbers):
    with pytest.raises(InputError, match="no header above it names their buses"):
        profiles(tmp_path, text, grid=chain(*numbers))


def test_a_profile_may_name_a_feeders_bus(tmp_path):
    grid = securepf.load_case(
        {"transmission": "case5", "feeder": [{"case": "case9", "buses": [2]}]}
    )
    found = profiles(tmp_path, "DSO:1/4,4\n1,2\n1,2\n1,2", grid=grid)
    np.testing.assert_equal(found[0, [3, 8, 9]], [0.02, 0.01, np.nan])


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("4,5\n1,2\n1,2", "3 or more rows, not 2"),
        ('4,5,note\n1,2,"\n1,2,"\n1,2,\n1,2,', "line 2: a quote is never closed"),  # ditto marks
        ("4,9\n1,2", "line 1: generated has no bus 9"),
        ("4,bus 4\n1,2", "bus 4 has two columns"),
        ("bsu 4,5\n4,5", "line 1: the heading 'bsu 4' is not a bus"),
        ("P4,P5\n4,5\n1,2\n1,2\n1,2", "line 1: the number in 'P4' may not be a bus's"),
        ("north,south\n4,5\n1,2\n1,2\n1,2", "line 2: 'south' above it may be a title or a heading"),
        ("0,1.5,2\n1,1,2\n2,1,2", "line 1: this holds loads, and no header"),
        ("a,b\n1.5,2.5", "line 1: the heading 'a' is not a bus"),
        ("a,b\nc,d", "line 1: the heading 'a' is not a bus"),
        ("Loads\nTime,Mill,Weir\n0:00,1.5,2", "line 2: the heading 'Mill' is not a bus"),
        ("Time;Mill\n;kW\n0:00;1,5", "line 1: the heading 'Mill' is not a bus"),
        ("A, b\nTime,Mill\n1 May,1.5", "line 2: the heading 'Mill' is not a bus"),
        ("time,Bus 4 (A)\n0:00,1.5", r"line 1: the heading 'Bus 4 \(A\)' is not a bus"),
        ("Mill\n1.5\n2.5", "line 1: the heading 'Mill' is not a bus"),
        ("time\n0:00", "line 1: the heading 'time' is not a bus"),
        ("", "no header with a column a bus"),
        ("PK\x03\x04\0", "is a workbook or an archive; save its sheet as CSV"),
        ("4,5\n1,2\n1", "line 3: under '5', the cell is empty"),
        ("t,4\n1,1\n2,1\n3,1\nTotal,3", "line 5: 'total' is not a time"),
        ("t,4\n1,1\n2,1\n3,1\n,3", "line 5: '' is not a time"),
        ("4,5\n1,nan", "line 2: under '5', 'nan' is not a plain number"),
        ("4,5\n1,5,2,5", "line 2: more cells than the header has; with decimal commas"),
        ("4;5\n1.234;2", "line 2: under '4', '1.234' is ambiguous"),
        ('4,5\n"1,234",2', "line 2: under '4', '1,234' is ambiguous"),
        ("4;5\n1,5;2.5", "line 2: under '5', '2.5' is ambiguous"),
    ],
)
def test_a_broken_or_ambiguous_profile_is_refused(tmp_path, text, complaint):
    with pytest.raises(InputError, match=complaint):
        profiles(tmp_path, text)


def test_an_event_may_have_any_letter_case_and_numpy_numbers():
    event = {"Kind": "LOAD", "iteration": np.int32(3), "bus": np.int64(5), "load_mw": np.float32(8)}
    when, grid = stages(GRID, [event])[-1]
    assert (when, grid.load[1].real) == (3, 0.08)


def test_an_unknown_kind_of_event_is_refused_with_the_choices():
    with pytest.raises(InputError, match=r"event 1, kind: .* Did you mean 'outage'.* join, load"):
        stages(GRID, [{"kind": "outtage", "iteration": 1}])


def test_a_coupled_system_may_hold_numpy_numbers():
    def solved(buses, x):
        feeder = {"case": "case9", "buses": buses, "transformer": {"x": x}}
        return securepf.solve({"transmission": "case5", "feeder": [feeder]}).vm_pu.tolist()

    assert solved(np.array([2]), np.float64(0.02)) == solved([2], 0.02)


SYSTEM = 'transmission = "Mine.m"\n[[feeder]]\ncase = "Réseau.m"\nbuses = [9]\nsolver = "sweep"\n'


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_toml_is_read_as_windows_editors_save_it(tmp_path, encoding):
    text = SYSTEM.replace("feeder", "Feeder").replace("sweep", "Sweep").replace("\n", "\r\n")
    (tmp_path / "a.toml").write_bytes(text.encode(encoding))
    found = read_toml(tmp_path / "a.toml", System)
    assert (found.transmission, found.feeder[0].case) == ("Mine.m", "Réseau.m")
    assert found.feeder[0].solver == "sweep"


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ("tolerance = 0,1", "line 6.*decimal point, not a comma"),
        ("x = \u201ca\u201d", "straight quotes"),
        (r'x = "C:\Users\me"', "write a path with /"),
        (r'x = "cases\tang.m"', "control character; write a path with /"),
        ("Case = 'b'", "given twice"),
        ("tolerance = nan", "tolerance: nan is not a usable number"),
        ("x = " + "9" * 5000, "not valid TOML"),
        ("x = " + "[" * 40 + "]" * 40, "nested too deeply"),
        ("a." * 50_000 + "a = 1", "nested too deeply"),
        ("#" * 2**20, "larger than the limit of 1 MB"),
    ],
    ids=range(10),
)
def test_broken_toml_is_refused_with_its_cause(tmp_path, line, complaint):
    (tmp_path / "a.toml").write_text(f"{SYSTEM}{line}\n", encoding="utf-8")
    with pytest.raises(InputError, match=complaint):
        read_toml(tmp_path / "a.toml", System)


def line_with(load, kind=1, va=0, q_limit=999):
    gens = [gen(1), *([gen(2, q_limit=q_limit)] if kind == 2 else [])]
    return tables([bus(1, 3), bus(2, kind, load, load / 2, va=va)], gens, [branch(1, 2)])


@pytest.mark.parametrize(
    ("case", "options", "cause"),
    [
        (line_with(500), {}, "more load than the network can carry (it solves at 50%"),
        (line_with(50_000), {}, "wrong units"),
        (line_with(1500, 2), {}, "generation is set to 0 MW for a load of 1500 MW"),
        (line_with(500, 2, q_limit=1), {"q_limits": True}, "too little reactive power"),
    ],
)
def test_a_failed_solve_names_the_worst_bus_and_a_likely_cause(case, options, cause):
    found = securepf.solve(grid_of(case), **options)
    assert not found.converged
    assert f"at bus 2; likely cause: {cause}" in found.failure


def test_a_poor_start_is_named_as_the_cause():
    case = line_with(10)
    case["bus"][1, 7] = 1e12
    assert "a poor start" in securepf.solve(grid_of(case)).failure
