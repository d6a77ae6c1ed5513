"""Profiles in the forms in which they are published, and the small files beside them."""

import numpy as np
import pytest
from grids import branch, bus, gen, grid_of, tables

import securepf
from securepf import InputError, ProfileFile
from securepf.files.profiles import load_profiles, read_traits, source_of

BUSES = [bus(1, 3), bus(2, 1, 3, 1), bus(3, 1, 2, 0.5)]
GRID = grid_of(tables(BUSES, [gen(1)], [branch(1, 2), branch(2, 3)]))
KW = np.array([[1500, 200], [1250, 400], [2000, 100], [500, 800]])
TIMES = ["2024-01-31 23:30", "2024-01-31 23:45", "2024-02-01 00:00", "2024-02-01 00:15"]
METERS = "Meter ID;Bus\nA-1;2\n77;bus 3"


@pytest.fixture
def read(tmp_path):
    def profiles(text, grid=GRID, meters=None, **options):
        (path := tmp_path / "loads.csv").write_text(text)
        if meters:
            (tmp_path / "meters.csv").write_text(meters)
            options["meters"] = tmp_path / "meters.csv"
        return load_profiles(ProfileFile(path, **options), grid)

    return profiles


def wide(header, values=KW, times=TIMES):
    return "\n".join(
        [header, *(",".join(map(str, (t, *row))) for t, row in zip(times, values, strict=True))]
    )


def long(header, names, tail="", times=TIMES, values=KW):
    columns = zip(names, values.T, strict=True)
    rows = (f"{t},{name},{x}{tail}" for name, xs in columns for t, x in zip(times, xs, strict=True))
    return "\n".join([header, *rows])


def in_kw(powers):
    return powers[:, 1:] * GRID.network.base_mva * 1e3


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (wide("date_time,active_power_node_2,active_power_node_3"), {"unit": "kw"}),
        (wide("Export\ntime,Bus 2 P [kW],P_bus3_kW"), {}),
        (wide("time,bus 2 (Wh),bus 3 (Wh)", KW * 250), {}),
        (wide("time,2,3\n,kWh,kWh", KW / 4), {}),
        (wide("Energy in MWh\ntime,2,3", KW / 4e3), {}),
        (wide("time,2,3", KW[::-1] * 1e3, TIMES[::-1]), {"unit": "W"}),
        (wide("time,load_2,load_3"), {"unit": "kW", "columns": "buses"}),
        (wide("time,a-1 (kW),77 (kW)"), {"meters": METERS}),
        (
            wide("time,A-1,77,pv 9", np.c_[KW - [0, 50], [50] * 4]),
            {"unit": "kW", "meters": "meter,bus,kind\nA-1,2\n77,3\npv 9,3,load"},
        ),
        (long("timestamp,bus,p_kw", [2, 3]), {}),
        (
            long("time,variable,value", ["active_power_node_2", "active_power_node_3"]),
            {"unit": "kW"},
        ),
        (long("time,meter,value,unit", ["A-1", 77], ",kWh", values=KW / 4), {"meters": METERS}),
    ],
)
def test_every_form_gives_the_same_loads(read, text, options):
    found = read(text, **options)
    np.testing.assert_allclose(in_kw(found.loads), KW * [1 + 1j / 3, 1 + 0.25j])
    assert (found.hours.tolist(), found.days.tolist()) == ([23.5, 23.75, 0, 0.25], [0, 0, 1, 1])
    assert (found.label, found.generation) == ("loads.csv", None)


@pytest.mark.parametrize(
    ("heading", "times"),
    [
        ("time", "31.01.2024 23:30|31.01.2024 23:45|01.02.2024|01.02.2024 00:15"),
        ("time", "1/2/24 11:30 PM|1/2/24 11:45 PM|1/3/24 12:00 AM|1/3/24 12:15 AM"),
        ("time", "1-Jan-24 23:29:59|1-Jan-24 23:45:00|1-Jan-24 24:00:00|2-Jan-24 0:15:01"),
        ("date", "45292.979167|45292.989583|45293|45293.010417"),
        ("time", "23:30|23:45|0:00|0:15"),
        ("Datum,Uhrzeit", "20240101,23:30|20240101,23:45|20240102,00:00|20240102,00:15"),
        ("year,month,day,hour,minute", "2024,1,1,23,30|2024,1,1,23,45|2024,1,2,0,0|2024,1,2,0,15"),
    ],
)
def test_times_are_read_however_they_are_spelt(read, heading, times):
    found = read(wide(f"{heading},2,3", KW / 4, times.split("|")), unit="kWh")
    np.testing.assert_allclose(in_kw(found.loads).real, KW)
    assert (found.hours.tolist(), found.days.tolist()) == ([23.5, 23.75, 0, 0.25], [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("day", "hours", "zones"),
    [
        ("2024-03-31", [0, 1, 3, 4], [""] * 4),
        ("2024-10-27", [1, 2, 2, 3], [""] * 4),
        ("2024-10-27", [1, 2, 2, 3], ["+02:00", "+02:00", "+01:00", "+0100"]),
    ],
)
def test_daylight_saving_is_neither_a_gap_nor_a_repeat(read, day, hours, zones):
    times = [f"{day}T0{hour}:00{zone}" for hour, zone in zip(hours, zones, strict=True)]
    newest_first = wide("time,2,3", KW[::-1], times[::-1])
    for text in (
        wide("time,2,3", KW, times),
        newest_first,
        long("time,bus,value", [2, 3], "", times),
    ):
        found = read(text, unit="kWh")
        np.testing.assert_allclose(in_kw(found.loads).real, KW)
        assert found.hours.tolist() == hours


def test_q_and_generation_reach_the_run(read, tmp_path):
    header = "time,bus 2 (kW),bus 2 (kvar),pv_node_3_kw"
    found = read(wide(header, np.c_[KW, KW[:, 0] / 2]))
    np.testing.assert_allclose(in_kw(found.loads)[:, 0], KW @ [1, 1j])
    np.testing.assert_equal(np.isnan(found.generation[0]), [True, True, False])
    options = {"profiles": ProfileFile(tmp_path / "loads.csv"), "draw": 0}
    assert securepf.run("central", GRID, **options).solution.p_mw[1:] == pytest.approx(
        [-1.5, -1.25]
    )
    public = securepf.run("central", GRID, secrets="load", **options).solution
    assert public.p_mw[2] == pytest.approx(-2)
    assert "generation is left out" in public.warnings[-1]


def test_shapes_scale_the_cases_loads(read):
    p, q = KW.T[:, :, None] / 2e3
    found = read(wide("time,H0-A_pload,H0-A_qload", KW / 2e3), columns="shapes")
    np.testing.assert_allclose(in_kw(found.loads), p * [3e3, 2e3] + q * [1e3j, 500j])
    text = wide("time,shop (%),home (%),unused (%)", np.c_[KW, KW[:, 0]] / 20)
    found = read(text, columns="shapes", meters="bus,profile\n3,shop\n2,home")
    np.testing.assert_allclose(in_kw(found.loads), np.c_[q * (3e3 + 1e3j), p * (2e3 + 500j)])


def test_an_areas_total_is_shared_by_the_nominal_loads(read):
    grid = securepf.load_case("case30")
    rows = (f"2020,1,{1 + k // 24},{1 + k % 24},80,{k + 1},40" for k in range(30))
    text = "\n".join(["Year,Month,Day,Period,1,2,3", *rows])
    for doubtful in (text, "2,3\n" + "50,40\n" * 3):
        with pytest.raises(InputError, match="--profile-columns buses or areas"):
            read(doubtful, grid)
    assert read("2,3\n" + "21,2\n" * 3, grid).loads[0, 1].real == 0.21
    found = read(text, grid, columns="areas", unit="MW")
    own = (np.array(list(grid.areas.of_bus.values())) == 2) & (grid.load != 0)
    expected = grid.load[own] * 0.26 / grid.load[own].real.sum()
    np.testing.assert_allclose(found.loads[25, own], expected)
    assert (found.hours[25], found.days[25]) == (1, 1)


@pytest.mark.parametrize(
    "text",
    [
        "time,2,3\n0:00,1,5\n0:15,,5\n0:30,3,5\n0:45,4,NaN",
        "time,2,3\n0:00,1,5\n0:30,3,5\n0:45,4,5",
        "step,bus,p\n1,2,1\n3,2,3\n4,2,4\n1,3,5\n2,3,5\n3,3,5",
    ],
)
def test_gaps_are_refused_or_filled_with_a_warning(read, text):
    with pytest.raises(InputError, match="--fill-gaps"):
        read(text, unit="MW")
    found = read(text, unit="MW", fill_gaps=True)
    np.testing.assert_allclose(in_kw(found.loads).real / 1e3, [[1, 5], [2, 5], [3, 5], [4, 5]])
    assert "gaps are filled" in found.warnings[0]


def test_sample_days_are_no_gap(read):
    found = read(
        wide("time,2,3", times=[*TIMES[:2], "2024-05-01 00:00", "2024-05-01 00:15"]), unit="W"
    )
    assert found.days.tolist() == [0, 0, 91, 91]
    assert "jump by over a month" in found.warnings[0]


def test_a_plain_file_keeps_its_rows_where_they_are(read):
    found = read("time,bus 2\n0:00,1\n0:30,3\n0:45,4")
    assert found.hours.tolist() == [0, 0.5, 0.75]
    assert "taken as they stand" in found.warnings[0]
    assert read("t,bus 2\n1,1\n2,3\n3,4").hours is None


@pytest.mark.parametrize(
    ("text", "options", "complaint"),
    [
        (wide("time,active_power_node_2,active_power_node_3"), {}, "no unit; give --profile-unit"),
        (long("time,bus,value", [2, 3]), {}, "no unit; give --profile-unit"),
        (wide("time,2 (kW),3 (kW)"), {"unit": "W"}, "is not in W"),
        (wide("In kW\ntime,2,3"), {"unit": "MW"}, "contradicts --profile-unit"),
        (wide("time,G0_pload,G0_qload"), {}, "--profile-columns shapes"),
        (wide("time,shop,home"), {"columns": "shapes"}, "which buses follow 'shop', with --meters"),
        (wide("time,2 (kW),3 (kW)"), {"columns": "shapes", "meters": "meter,bus\n2,2"}, "has none"),
        (long("time,meter,kW", [2, 3]), {}, "with --meters"),
        (wide("time,A-1,78"), {"meters": METERS}, "no bus for '78'"),
        (wide("time,A-1,77"), {"meters": METERS + "\n77;2"}, "at several buses"),
        (wide("time,pv 1,pv 2"), {"meters": "meter,bus\npv 1,2\npv 2,3"}, "a column kind"),
        (wide("time,area 1,bus 3"), {}, "must all name buses, or all areas"),
        (wide("t,2,3", times="1234"), {"unit": "kWh"}, "needs evenly spaced times"),
        (wide("t,2,3", times=["1/1/24", "1/2/24", "1/3/24", "1/4/24"]), {"unit": "kWh"}, "evenly"),
        (wide("t,2,3", times=[TIMES[0], *TIMES[:3]]), {"unit": "kW"}, "two rows at"),
        (wide("t,2,3", times=[*TIMES[:3], "2024-02-09 00:00"]), {"fill_gaps": True}, "too few"),
        (wide("t,2,3"), {"unit": "kVA"}, "unknown --profile-unit"),
    ],
)
def test_what_cannot_be_known_is_asked_for(read, text, options, complaint):
    with pytest.raises(InputError, match=complaint):
        read(text, **options)


def test_a_file_comes_before_a_name_and_its_options_need_one(tmp_path):
    assert source_of("households", folder=tmp_path) == "households"
    with pytest.raises(InputError, match="need a file"):
        source_of("households", "kW", folder=tmp_path)
    (tmp_path / "households").touch()
    assert source_of("households", folder=tmp_path) == ProfileFile(tmp_path / "households")


def test_traits_are_yes_no_or_unknown(tmp_path):
    (path := tmp_path / "traits.csv").write_text("Survey\nHeat pump;Bus;solar\nYes;3;0\n;2;1,0")
    expected = {"heat pump": [np.nan, np.nan, 1], "solar": [np.nan, 1, 0]}
    np.testing.assert_equal(read_traits(path, GRID), expected)
    for rows, complaint in [("2,2", "not yes, no"), ("9,1", "no bus 9"), ("2,1\n2,no", "both")]:
        path.write_text(f"bus,solar\n{rows}")
        with pytest.raises(InputError, match=complaint):
            read_traits(path, GRID)
