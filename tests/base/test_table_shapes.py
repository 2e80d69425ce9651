"""Blocks, totals, damaged rows and numbers across a header, in the one table reader."""

import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from hwbeam import HwbeamWarning, InputError
from hwbeam.base.tables.overrule import overruled
from hwbeam.base.tables.sheet import read_blocks, read_sheet, read_table

ROWS = [[-30, -7.5, 12], [-10, -1.25, 40], [5, -0.5, -75], [20, -3.75, 110]]
OTHER = [[angle, level - 20, phase + 1] for angle, level, phase in ROWS]
HEADER = "angle_deg,level_db,phase_deg"


def text_of(rows, separator=","):
    return "\n".join(separator.join(map(str, row)) for row in rows)


BODY = text_of(ROWS)


def is_header(names):
    return "angle_deg" in names


def read(text, overrule="", known=is_header):
    Path("t.csv").write_text(text + "\n", encoding="utf-8")
    return read_table(Path(f"t.csv#{overrule}" if overrule else "t.csv"), known)


def values(sheet):
    return np.column_stack(
        [sheet.numbers(name) for name in sheet.columns if sheet.has_numbers(name)]
    ).tolist()


def advised(error):
    return Path(shlex.split(str(error.value).rpartition("give ")[2])[0])


@pytest.mark.parametrize("known", [is_header, None])
@pytest.mark.parametrize("separator", [",", ";", "\t", "  "])
@pytest.mark.parametrize(
    "text",
    [
        f"sep=,\n{HEADER}\n{BODY}",
        f"sep=,\n{BODY}",
        f"{HEADER}\ndeg,dB,deg\n{BODY}",
        f"angle_deg,level,phase\n-,dB,deg\n{BODY}",
        f"{HEADER}\n{BODY}\nMean,-3.25,21.75\nMax,-0.5,110",
        f"{HEADER}\nMin,-7.5,-75\n{BODY}",
        f"{BODY}\nTotal:,-13,87",
        f"{HEADER}\n{BODY}\nEND",
        f"{HEADER}\n{BODY}\n\nMeasured by:,nobody\nElapsed:,12",
        f"{HEADER}\n{BODY}\n".replace("\n", "\n\n"),
        f"{HEADER}\n{text_of(ROWS[:2])}\n{HEADER}\n{text_of(ROWS[2:])}",
        f"Page 1\n{HEADER}\n{text_of(ROWS[:2])}\n\nPage 2\n{HEADER}\n{text_of(ROWS[2:])}",
    ],
)
def test_what_is_not_data_is_not_read(text, separator, known):
    separator = "," if text.startswith("sep") else separator
    assert values(read(text.replace(",", separator), known=known)) == ROWS


def test_a_total_under_named_rows_is_told_by_its_numbers():
    rows = "name,a,b\nleft,1,2\nright,3,5\nup,4,9\n"
    for total in ("Sum,8,16", ",8,16"):
        with pytest.warns(HwbeamWarning, match="line 5 sums up.*#lines=2-5"):
            assert len(read(rows + total).rows) == 3
    assert len(read(rows + "Sum,8,16", "lines=2-5").rows) == 4
    assert len(read(rows + "Sum,1,1").rows) == 4


@pytest.mark.parametrize("known", [is_header, None])
@pytest.mark.parametrize("header", [[HEADER], ["a,b,c"], []])
@pytest.mark.parametrize("at", [0, 2, 4])
@pytest.mark.parametrize(
    "row", [",2.5,-3.5", "#DIV/0!,2.5,-3.5", "1.5,#VALUE!,3", "1.5,2.5", "1.5,,", "x7,2.5,x"]
)
def test_a_damaged_row_is_refused_by_its_line(row, at, header, known):
    lines = BODY.split("\n")
    lines.insert(at, row)
    if (row, at) in [("x7,2.5,x", 0)] or (row, at, header) == (",2.5,-3.5", 0, []):
        lines[0] = "1.5,oops,2.5"  # those two could as well be a header
    with pytest.raises(InputError, match=f"line {at + 1 + len(header)}\\b"):
        values(read("\n".join(header + lines), known=known))


@pytest.mark.parametrize("between", ["\nSecond run\n", f"\n{HEADER}\n", "\n", "# again\n", "Second run\n"])
def test_a_block_is_chosen_by_its_number(between):
    text = f"{HEADER}\n{BODY}\n{between}{text_of(OTHER)}"
    assert values(read(text, "block=1")) == ROWS
    assert values(read(text, "block=2")) == OTHER
    assert [values(block) for block in read_blocks(Path("t.csv"))] == [ROWS, OTHER]
    with pytest.warns(HwbeamWarning, match="2 blocks.*#block="):
        read(text)
    with pytest.raises(InputError, match=r"no block '3'; it has 1 \(lines 2 to 5"):
        read(text, "block=3")


def test_a_stray_blank_line_does_not_change_the_blocks():
    first = f"{text_of(ROWS[:1])}\n,,\n{text_of(ROWS[1:])}"
    second = f"{text_of(OTHER[:2])}\n\n{text_of(OTHER[2:])}"
    text = f"{HEADER}\n{first}\n\nSecond run\n{HEADER}\n{second}"
    assert [values(read(text, f"block={number}")) for number in (1, 2)] == [ROWS, OTHER]


def test_the_copolar_one_of_two_cuts_is_read():
    with pytest.warns(HwbeamWarning, match="Block 2 is read"):
        assert values(read(f"X-pol\n{HEADER}\n{text_of(OTHER)}\n\nCo-pol\n{HEADER}\n{BODY}")) == ROWS


def test_blocks_that_only_the_user_can_choose_between():
    with pytest.raises(InputError, match="2 blocks") as error:
        read("Transmit\n0.5\n1\n0.25\n\nReceive\n1\n0.75\n0.5")
    assert values(read_table(advised(error))) == [[0.5], [1], [0.25]]
    assert values(read_table(Path("t.csv#block=2"))) == [[1], [0.75], [0.5]]


def test_blocks_with_other_columns_stand_side_by_side():
    text = "n,gain_db\n0,-1\n1,-2\n2,-4\n\nn,phase_deg\n0,10\n1,30\n2,70"
    assert values(read(text, "block=1,block=2")) == [[0, -1, 10], [1, -2, 30], [2, -4, 70]]


def test_a_frequency_in_each_title_becomes_a_column():
    text = f"Frequency = 900 MHz\n{HEADER}\n{BODY}\n\nFrequency = 2.4 GHz\n{HEADER}\n{text_of(OTHER)}"
    assert read(text).numbers("frequency_mhz").tolist() == [900] * 4 + [2400] * 4
    assert values(read(text, "where=frequency:2.4GHz")) == [[*row, 2400] for row in OTHER]


def test_a_row_of_frequencies_is_no_reading_unless_the_user_says_so():
    sweep = [[angle, -abs(angle) / 3, -abs(angle) / 2] for angle in range(-60, 61, 10)]
    with pytest.warns(HwbeamWarning, match="line 1 .*row of frequencies.*#lines=1-14"):
        assert values(read(text_of([[0, 2.4, 2.5], *sweep]))) == sweep
    assert len(read_table(Path("t.csv#lines=1-14")).rows) == 14
    assert len(read(text_of([[0, 0, 0], *sweep])).rows) == 14  # a reference reading
    named = read(f"angle_deg,a_db,b_db\nFreq (GHz),2.4,2.5\n{text_of(sweep)}")
    assert (named.titles[2], values(named)) == ("2.5 ghz b_db", sweep)


def test_lines_leave_out_what_is_not_named():
    assert values(read(f"{HEADER}\n9,9\n{BODY}\n7,7,7", "lines=3-4,lines=6")) == [ROWS[0], ROWS[1], ROWS[3]]


@pytest.mark.parametrize(
    ("header", "overrule"),
    [
        ("el\\az,-20,-10,0,10,20", "values=level:db"),
        ("Elevation (deg),az=-20°,az=-10°,az=0°,az=10°,az=20°", "values=level:db"),
        ("0,-20,-10,0,10,20", "across=azimuth,values=level:db,elevation=1:deg"),
    ],
)
def test_angles_across_the_header(header, overrule):
    Path("t.csv").write_text(f"{header}\n5,-1,-2,-3,-4,-9\n15,-6,-7,-8,-5,-11\n", encoding="utf-8")
    with overruled(Path(f"t.csv#{overrule}")) as file:
        sheet = read_table(file).unfolded()
    assert sheet.columns == ("elevation_deg", "azimuth_deg", "level_db")
    assert (len(sheet.rows), values(sheet)[3], values(sheet)[5]) == (10, [5, 10, -4], [15, -20, -6])


@pytest.mark.parametrize("save", [savemat, lambda name, arrays: np.savez(name, **arrays)])
@pytest.mark.parametrize("elevations", [[0.0, 10], [0.0, 10, 30]])
def test_a_matrix_with_its_axes(save, elevations):
    azimuths = np.array([-5.0, 0, 7])
    path = Path("p.mat" if save is savemat else "p.npz")
    save(path, {"az": azimuths, "el": np.array(elevations), "g": np.add.outer(elevations, 100 * azimuths)})
    if len(elevations) == 3:
        with pytest.raises(InputError, match=r"which axis.*#variable=az,variable=el,variable=g$"):
            read_table(path)
        path = Path(f"{path}#variable=el,variable=az,variable=g")
    sheet = read_table(path)
    assert len(sheet.rows) == 3 * len(elevations)
    assert sheet.numbers("g") == pytest.approx(sheet.numbers("el") + 100 * sheet.numbers("az"))


def test_one_matrix_of_a_stack():
    np.save("s.npy", np.array([ROWS, OTHER]))
    with pytest.raises(InputError, match=r"stack of 2.*#block=1$"):
        read_table(Path("s.npy"))
    assert values(read_table(Path("s.npy#block=2"))) == OTHER


def test_an_unknown_header_is_refused_with_the_roles_that_read_it():
    Path("my cut.csv").write_text(f"foo,bar,baz\n{BODY}\n")
    with pytest.raises(InputError, match="'foo', 'bar'") as error:
        read_sheet(Path("my cut.csv"), is_header, HEADER)
    sheet = read_sheet(advised(error), is_header, HEADER)
    assert (",".join(sheet.columns), values(sheet)) == (HEADER, ROWS)


@pytest.mark.parametrize(
    ("text", "column", "expected"),
    [
        ("n,x_mm\n-,m\n0,1.5\n1,2.5", "x_m", [1.5, 2.5]),
        ("n,Phase (deg)\n0,1.5 rad\n1,2.5 rad", "phase_rad", [1.5, 2.5]),
        (f"{HEADER}\n1,2\n{BODY}\n3,4\n27,8,9", "angle_deg", [-30, -10, 5, 20, 27]),
    ],
)
def test_the_advice_of_a_refusal_reads_the_table(text, column, expected):
    with pytest.raises(InputError, match=r"different units|line 2 has 2 cells") as error:
        read(text)
    assert read_table(advised(error)).numbers(column).tolist() == expected
