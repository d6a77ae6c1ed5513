"""IEEE Common Data Format, against PYPOWER's solution of the case that was written out."""

import io

import powerio
import pytest
from grids import pypower, pypower_case14

import securepf
from securepf import InputError


def case():
    found = {key: matrix.copy() for key, matrix in pypower_case14().items()}
    found["branch"][7, 9] = -3.5
    found["bus"][3, 4] = 2
    return found


def written():
    bus, gen, branch = (case()[key] for key in ("bus", "gen", "branch"))
    lines = [f" 01/02/03 {'A TEST':20} 100.0  2003 W Fourteen", "BUS DATA FOLLOWS     9 ITEMS"]
    units = {row[0]: row[1:6] for row in gen}
    for n, kind, pd, qd, g, b, _, vm, va in bus[:, :9]:
        pg, qg, high, low, vg = units.get(n, [0] * 5)
        if n == 5:  # generation at a load bus
            pd, qd, pg, qg = pd + 4, qd + 3, 4, 3
        lines.append(
            f"{n:4.0f} No 7 L'Est-2  1  1 {kind * (kind > 1):2.0f} {vm:6.4f}{va:7.2f}{pd:9.2f}"
            f"{qd:9.2f}{pg:9.2f}{qg:8.2f}   110.0 {vg:6.4f}{high:8.2f}{low:8.2f}"
            f"{g / 100:8.4f}{b / 100:8.4f}    0"
        )
    lines += ["-999", "BRANCH DATA FOLLOWS    20 ITEMS"]
    lines += [
        f"{f:4.0f} {t:4.0f}  1  1 1 {bool(tap):d}{r:10.6f}{x:10.6f}{b:10.5f}"
        f"     0     0     0    0 0  {tap:6.4f} {shift:7.2f}"
        for f, t, r, x, b, _, _, _, tap, shift in branch[:, :10]
    ]
    return "\n".join([*lines, "-999", "END OF DATA", ""])


CDF = written()


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.txt", CDF),
        ("a.raw", CDF.lower().replace("\n", "\n\n")),
        ("a.m", "\n" + CDF.replace("\n", "\n ")),
        ("a", CDF.replace("L'Est", "Écrin")),
        ("a", CDF.replace(" ", "\xa0")),
    ],
    ids=range(5),
)
def test_a_file_of_any_name_solves_as_in_pypower(tmp_path, name, text):
    (tmp_path / name).write_text(text, encoding="utf-8")
    found, expected = securepf.solve(tmp_path / name), pypower(case())["bus"]
    assert found.vm_pu == pytest.approx(expected[:, 7], abs=1e-8)
    assert found.va_deg == pytest.approx(expected[:, 8], abs=1e-6)
    assert not found.warnings


def test_powerio_finds_the_same_numbers_in_the_sample():
    network = powerio.parse(io.StringIO(CDF), format="ieee-cdf").value
    found = [[line[key] for key in ("r", "x", "b", "tap", "shift")] for line in network.branches]
    assert found == case()["branch"][:, [2, 3, 4, 8, 9]].tolist()


def filled(number, width):
    """As wide as its field, so that it touches the field before it."""
    return f"{number:.{width}f}"[:width]


def packed(found):
    """In the format's own columns, with no blank that it does not ask for."""
    lines = [f" 01/02/03 {'A TEST':20} 100.00 2003 W Fourteen", "BUS DATA FOLLOWS"]
    units = {row[0]: row[1:6] for row in found["gen"]}
    for n, kind, pd, qd, g, b, area, vm, va in found["bus"][:, :9]:
        pg, qg, high, low, vg = units.get(n, [0] * 5)
        lines.append(
            f"{n:4.0f} TWELVE 12345 {area:2.0f}{100 + n:3.0f} {kind * (kind > 1):2.0f} {vm:6.4f}"
            + "".join(map(filled, (va, pd, qd, pg, qg), (7, 9, 10, 8, 8)))
            + f" 110.000 {vg:6.4f}"
            + "".join(filled(value, 8) for value in (high, low, g / 100, b / 100))
            + "    0"
        )
    lines += ["-999", "BRANCH DATA FOLLOWS"]
    lines += [
        f"{f:4.0f} {t:4.0f} 1234  1 {bool(tap):d}{filled(r, 10)}{filled(x, 11)}{filled(b, 10)}"
        f"99999 99999 99999    0 0  {tap:6.4f} {filled(shift, 7)}0.900001.10000"
        for f, t, r, x, b, _, _, _, tap, shift in found["branch"][:, :10]
    ]
    return "\n".join([*lines, "-999", ""])


@pytest.mark.parametrize("margin", ["", " ", "   "])
def test_fields_that_touch_are_cut_at_their_columns(tmp_path, margin):
    given = case()
    given["branch"][7, 2] = 0.002  # beside a transformer's type
    given["bus"][:, 6] = areas = [1] * 7 + [12] * 7
    (tmp_path / "a").write_text(packed(given).replace("\n", f"\n{margin}"))
    found, expected = securepf.solve(tmp_path / "a"), pypower(given)["bus"]
    assert found.vm_pu == pytest.approx(expected[:, 7], abs=1e-8)
    assert found.va_deg == pytest.approx(expected[:, 8], abs=1e-6)
    assert list(securepf.load_case(tmp_path / "a").areas.of_bus.values()) == areas
    assert not found.warnings


def test_a_resistance_at_the_left_of_its_field_is_cut_from_the_type(tmp_path):
    (tmp_path / "a").write_text(CDF.replace("1 1  0.000000", "1 10.0025    "))
    assert securepf.load_case(tmp_path / "a").network.branches.r[7] == 0.0025


def test_fields_that_touch_in_a_record_that_is_out_of_line_are_refused(tmp_path):
    (tmp_path / "a").write_text(packed(case()).replace("   2 TWELVE", "   2  TWELVE"))
    with pytest.raises(InputError, match=r"line 4: .*IEEE Common Data Format"):
        securepf.load_case(tmp_path / "a")


def test_generation_at_a_load_bus_is_no_load(tmp_path):
    (tmp_path / "a").write_text(CDF)
    grid = securepf.load_case(tmp_path / "a")
    assert (grid.load[4], grid.generation[4]) == pytest.approx((0.116 + 0.046j, 0.04 + 0.03j))


def test_controls_are_named(tmp_path):
    (tmp_path / "a").write_text(
        CDF.replace("1 1  0.0", "1 2  0.0").replace("00    0\n", "00    9\n")
    )
    taps, remote = securepf.load_case(tmp_path / "a").warnings
    assert "stay as saved" in taps
    assert "buses 1, 2, 3, 6, 8 hold their own bus" in remote


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (CDF.rpartition("-999")[0], "cut off: no -999 ends its BRANCH DATA"),
        (CDF.partition("\n")[2], "line 1: IEEE Common Data Format has MVA base in columns"),
        (CDF.replace("No 7 L'Est-2", "Short"), "line 3: .*IEEE Common Data Format"),
        (CDF.replace("21.70", "21,70"), "line 4: .* Pd in columns 41 to 49, and '21,70' is not"),
    ],
    ids=range(4),
)
def test_a_broken_file_is_refused(tmp_path, text, complaint):
    (tmp_path / "a.txt").write_text(text)
    with pytest.raises(InputError, match=complaint):
        securepf.load_case(tmp_path / "a.txt")
