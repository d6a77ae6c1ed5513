import numpy as np
import pytest
from grids import as_m_file, branch, bus, gen, grid_of, tables

import securepf
from securepf import InputError
from securepf.files.areas import choose_areas
from securepf.files.cases import case_names

# Each is read as a smaller case from the same source is.
HUGE = {"case_ACTIVSg10k", "case_ACTIVSg25k", "case_ACTIVSg70k", "case_SyntheticUSA"}
HUGE |= {"case9241pegase", "case13659pegase", "case6470rte", "case6495rte", "case6515rte"}


def three_buses(buses=(), gens=(), branches=()):
    return tables(
        [bus(1, 3), bus(2, pd=10), bus(3, pd=5), *buses],
        [gen(1), *gens],
        [branch(1, 2), branch(2, 3), *branches],
    )


@pytest.mark.slow
def test_matpower_cases_load_and_solve():
    names = set(case_names()) - HUGE
    assert len(names) > 65
    assert [name for name in names if not securepf.solve(name).converged] == []


@pytest.mark.parametrize(
    ("name", "losses_mw"),  # as published with each case
    [("case14", 13.393), ("case118", 132.863), ("case33bw", 0.20268), ("case69", 0.22499)],
)
def test_losses_are_the_published_ones(name, losses_mw):
    assert securepf.solve(name).losses_mw == pytest.approx(losses_mw, rel=1e-4)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "gbk"])
def test_a_file_reads_the_same_in_any_encoding(tmp_path, encoding):
    text = "% 节点\n" + as_m_file(three_buses())
    (tmp_path / "mine.m").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert securepf.solve(tmp_path / "mine.m").p_mw[1:] == pytest.approx([-10, -5])


def test_what_is_out_of_service_plays_no_part():
    extra = three_buses(
        [bus(4, 4, pd=50)], [gen(2, 90, status=0)], [branch(1, 3, status=0), branch(3, 4)]
    )
    found, plain = securepf.solve(grid_of(extra)), securepf.solve(grid_of(three_buses()))
    assert found.to_dict()["buses"] == plain.to_dict()["buses"]
    assert "bus 4" in found.warnings[0]


def test_generators_add_up_and_decide_the_bus_type():
    case = three_buses(
        [bus(4, 2, pd=1), bus(5, 2)],
        [gen(3, 4, qg=2, vg=1.2), gen(5, 3, vg=1.01), gen(5, 4, vg=1.01)],
        [branch(3, 4), branch(3, 5)],
    )
    found = securepf.solve(grid_of(case))
    assert found.p_mw[2:] == pytest.approx([-1, -1, 7])
    assert found.q_mvar[2:4] == pytest.approx([2, 0], abs=1e-6)  # both are PQ buses
    assert found.vm_pu[4] == 1.01


def test_each_island_keeps_its_slacks_angle():
    found = securepf.solve(
        grid_of(three_buses([bus(8, 3, va=40), bus(9, va=40)], [gen(8)], [branch(8, 9)]))
    )
    assert found.va_deg[[0, 3, 4]] == pytest.approx([0, 40, 40])


@pytest.mark.parametrize(
    ("case", "complaint"),
    [
        (three_buses([bus(2)]), "bus 2 is listed more than once"),
        (three_buses([bus(4, pd=1)]), "island of bus 4 has load"),
        (three_buses([bus(4, 0)]), "bus 4 has type 0"),
        (three_buses(gens=[gen(7)]), "generator 2 names bus 7"),
        (three_buses(branches=[branch(1, 3, r=0, x=0)]), r"branch 3 \(1-3\) has zero impedance"),
        (three_buses(branches=[branch(1, 3, x=np.nan)]), "branch row 3: x is nan"),
    ],
)
def test_a_broken_case_is_refused_with_its_cause(case, complaint):
    with pytest.raises(InputError, match=complaint):
        grid_of(case)


def test_clustering_cuts_the_long_line():
    lines = [branch(1, 2), branch(2, 3), branch(3, 4, x=5), branch(4, 5), branch(5, 6)]
    grid = grid_of(tables([bus(1, 3), *map(bus, range(2, 7))], [gen(1)], lines))
    assert list(choose_areas(grid, 2).of_bus.values()) == [1, 1, 1, 2, 2, 2]


def test_areas_come_from_the_case_if_it_has_several():
    assert choose_areas(grid := securepf.load_case("case30"), None) is grid.areas


@pytest.mark.parametrize(
    "text",
    [
        "bus,area\n1,1\n2,1\n3,7\n",
        "1,1\n2,1\n3,7\n",
        "My areas\n\n1;1\n2;1\n3;7\n",
        "Bus ID,Zone,AREA_NO\n1,5,1\n2,5,1\n3,5,7\n",
        "bus_i,bus,region\n7,1,1\n8,2,1\n9,3,7\n",
        "bus|area\n1|1\n2.000e+00|1\n3|7e0",
        "\ufeffMy areas\nArea;Bus\n\n7;3\n1;1\n1,0;2\n;\n",
    ],
)
def test_an_areas_file_is_read_as_spreadsheets_save_it(tmp_path, text):
    (tmp_path / "areas.csv").write_text(text, encoding="utf-8")
    assert choose_areas(grid_of(three_buses()), tmp_path / "areas.csv").of_bus == {1: 1, 2: 1, 3: 7}


@pytest.mark.parametrize(
    ("rows", "complaint"),
    [
        ("1,1\n2,1", "bus 3 has no area"),
        ("1,1\n2,1\n3,1\n9,1", "has no bus 9"),
        ("1,1\n1,2", "line 3: bus 1 is already in area 1"),
        ("1,north", "line 2: area must be a whole number"),
    ],
)
def test_a_broken_areas_file_is_refused(tmp_path, rows, complaint):
    (tmp_path / "areas.csv").write_text(f"bus,area\n{rows}")
    with pytest.raises(InputError, match=complaint):
        choose_areas(grid_of(three_buses()), tmp_path / "areas.csv")


def test_unknown_headings_are_not_taken_for_a_title(tmp_path):
    (tmp_path / "areas.csv").write_text("part,station\n1,1\n2,3\n3,2")
    with pytest.raises(InputError, match=r"line 2: .* may be a title or a header"):
        choose_areas(grid_of(three_buses()), tmp_path / "areas.csv")


def test_areas_may_be_numpy_numbers_but_not_fractions():
    grid = grid_of(three_buses())
    assert choose_areas(grid, np.int64(2)) == choose_areas(grid, 2)
    given = dict(zip(np.arange(1.0, 4), np.array([1, 1, 7], np.uint8), strict=True))
    assert choose_areas(grid, given).of_bus == {1: 1, 2: 1, 3: 7}
    for fraction in (np.float64(1.5), given | {3: 1.5}):
        with pytest.raises(InputError, match="must be a whole number"):
            choose_areas(grid, fraction)
