"""Rows that only look like something else are read, and advice about damaged ones reads the table."""

import os
import shlex
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

import hwbeam
from hwbeam import HwbeamWarning, InputError
from hwbeam.base.tables.overrule import overrule_of
from hwbeam.base.tables.sheet import read_table
from hwbeam.files.chamber import Layout
from hwbeam.files.cuts import read_pattern
from hwbeam.files.statetable import read_state_table

ANGLES = list(range(-60, 61, 10))
CUT = ["angle_deg,level_db,phase_deg", *(f"{angle},{-abs(angle - 3) / 4},{angle + 0.5}" for angle in ANGLES)]
WEIGHTS = ["re,im", "0.5,0.1", "1.0,0.2", "0.75,0.3", "0.25,0.4"]


def written(lines, separator=","):
    Path("t.csv").write_text("\n".join(lines).replace(",", separator) + "\n")
    return Path("t.csv")


def changed(lines, at, row):
    return [*lines[:at], row, *lines[at + 1 :]]


def cut_angles(path):
    return read_pattern(path, Layout(), None)[0].tolist()


def advised(error):
    return Path(shlex.split(str(error.value).rpartition("to read it, give ")[2])[0])


def test_a_short_row_of_a_cut_keeps_its_reading():
    with pytest.warns(HwbeamWarning, match="line 4 has 2 cells"):
        assert cut_angles(written(changed(CUT, 3, "-40,-10.75"))) == ANGLES


def test_a_short_row_of_states_is_a_gap():
    rows = [f"{code},{22.5 * code},-3.5" for code in range(16)]
    with pytest.warns(HwbeamWarning, match="line 7"):
        states = read_state_table(written(["state,phase_deg,gain_db", *changed(rows, 5, "5,112.5")]))
    assert {4, 6, 15} <= set(states.numbers)


def test_a_short_row_of_weights_is_refused_by_its_line():
    rows = ["element,re,im", "0,1,0.5", "1,0.5", "2,0.25,1", "3,1,0"]
    with pytest.raises(InputError, match=r"line 3: im needs a finite number, not ''$"):
        hwbeam.design(elements=4, weights=written(rows))


@pytest.mark.parametrize("at", [1, 3, 13])
@pytest.mark.parametrize(
    ("row", "separator"),
    [
        *((row, ",") for row in ("oops,-3,4", "7,#DIV/0!,4", "7,-3,4,5", ",-3,4", "ERR,ERR,ERR")),
        ("timeout,timeout,timeout", " "),
        ("7,-3COMMA5,4", ";"),
    ],
)
def test_advice_leaves_out_a_damaged_row_of_a_cut(row, separator, at):
    path = written(changed(CUT, at, row), separator)
    path.write_text(path.read_text().replace("COMMA", ","))
    with pytest.raises(InputError, match=rf"line {at + 1}\b") as error:
        cut_angles(path)
    assert cut_angles(advised(error)) == ANGLES[: at - 1] + ANGLES[at:]


def test_a_row_that_lost_its_angle_is_not_read_shifted():
    with pytest.raises(InputError, match="line 4 has 2 cells") as error:
        cut_angles(written(changed(CUT, 3, "-10.75,-39.5"), " "))
    assert cut_angles(advised(error)) == ANGLES[:2] + ANGLES[3:]


def test_advice_leaves_out_a_column_with_another_decimal_mark():
    path = written([])
    path.write_text("\n".join(["angle_deg;level_db;version", *(f"{a};-{abs(a)},5;1.2" for a in ANGLES)]))
    with pytest.raises(InputError, match=r"both '\.' and ','") as error:
        cut_angles(path)
    assert cut_angles(advised(error)) == ANGLES


def test_weights_are_advised_to_leave_out_a_footer_but_no_row():
    with pytest.raises(InputError, match=r"line 3: .*'oops'$"):
        hwbeam.design(elements=4, weights=written(changed(WEIGHTS, 2, "1.0,oops")))
    with pytest.raises(InputError, match="line 6") as error:
        hwbeam.design(elements=4, weights=written([*WEIGHTS, "2024-05-01"]))
    weights = hwbeam.design(elements=4, weights=advised(error)).weights[0]
    assert weights[3] / weights[0] == pytest.approx((0.25 + 0.4j) / (0.5 + 0.1j))


def test_lines_leave_out_a_first_row_that_has_a_name():
    path = written(["name,x,y", "left,1.5", "mid,2,3", "right,4,5"])
    assert read_table(Path(f"{path}#lines=3-")).numbers("y").tolist() == [3, 5]


@pytest.mark.parametrize("corner", ["", "oops"])
def test_a_first_row_that_could_be_a_header_is_named(corner, recwarn):
    rows = ["0.3,-0.5,0.2,0.9", "-0.7,0.4,-0.1,0.1", "0.2,0.1,0.6,-0.8"]
    for header in (",0,1,2", ",2.4,2.45,2.5", ",900,1800,2400"):
        read_table(written([header, *rows]))
    assert not recwarn
    with pytest.warns(HwbeamWarning, match="line 1 is taken for a header"):
        read_table(written([f"{corner},-0.4,0.1,0.3", *rows]))


def test_the_peak_of_a_sweep_that_runs_back_from_0_is_no_row_of_frequencies():
    rows = [f"{angle % 360},{14 - min(abs(angle), 360 + angle) / 2}" for angle in range(0, -360, -10)]
    rows[0] = "0,19.5"
    assert read_table(written(["angle_deg,gain_dbi", *rows])).numbers("gain_dbi")[0] == 19.5


@pytest.mark.parametrize("codes", [[15, *range(15)], [240, *range(0, 240, 16)]])
def test_a_first_code_in_hexadecimal_is_no_row_of_frequencies(codes):
    rows = [f"{code:X},{code * 1.25}" for code in codes]
    assert sorted(read_state_table(written(["code,phase_deg", *rows])).numbers) == sorted(codes)


def test_a_named_row_is_a_total_only_of_the_kind_that_it_names():
    rows = ["name,weight", "a,0.5", "b,1", "c,0.25"]
    with pytest.warns(HwbeamWarning, match="line 5: 'Sum' is read as a row.*#lines=2-4"):
        assert len(read_table(written([*rows, "Sum,0.25"])).rows) == 4
    with pytest.warns(HwbeamWarning, match="line 5 sums up"):
        assert len(read_table(written([*rows, "Min,0.25"])).rows) == 3


def test_a_title_that_says_total_starts_a_block():
    path = written(["Co-polar", *CUT, "Total gain", *CUT[1:]])
    assert len(read_table(Path(f"{path}#block=2")).rows) == len(ANGLES)


def test_comments_that_number_subarrays_do_not_number_elements():
    lines = ["# antenna 1", *WEIGHTS[:3], "", "# antenna 2", *WEIGHTS[3:]]
    assert read_table(written(lines)).columns == ("re", "im")
    lines = ["# 1 GHz", *CUT[:6], "", "# 2 GHz", *CUT[6:]]
    assert cut_angles(written(lines)) == ANGLES


def test_the_advised_block_is_not_a_preamble():
    with pytest.raises(InputError, match=r"#block=2$"):
        read_table(written(["1,2.5", "2,3.5", "3,9.1", "", "a,b,c", *CUT[1:]]))


@pytest.mark.parametrize("name", ["Trc1:S21", "Gain, total [dB]", "dB(S(2,1))", "E (V/m)", "Run #2"])
def test_a_column_is_named_as_it_is_written(name):
    Path("run #1, a.csv").write_text(f"n;{name};Set:pol\n0;1.5;H/V\n1;2.5;V\n2;3.5;H/V\n")
    sheet = read_table(Path(f"run #1, a.csv#level={name},where=Set:pol:H/V"))
    assert sheet.numbers(sheet.chosen("level")[0]).tolist() == [1.5, 3.5]


def test_a_windows_path_keeps_its_overrule(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(os, "sep", "\\")
        overrule = overrule_of(r"C:\x #1\a.csv#angle=1:deg,where=pol:H\V")
    assert str(overrule.file) == r"C:\x #1\a.csv"
    assert overrule.entries == [("angle", "1:deg"), ("where", "pol:H/V")]


def test_the_advised_worksheet_may_end_in_a_space():
    book = Workbook()
    for name, scale in (("Tx ", 1), ("Rx", 2)):
        sheet = book.create_sheet(name)
        for row in scale * np.array([[1, 2], [3, 4]]):
            sheet.append(row.tolist())
    book.save("b.xlsx")
    with pytest.raises(InputError) as error:
        read_table(Path("b.xlsx"))
    assert read_table(advised(error)).numbers("column_2").tolist() == [2, 4]


def test_a_damaged_last_row_with_a_hexadecimal_code_is_no_footer():
    rows = [f"{code:X},{22.5 * code}" for code in range(15)]
    with pytest.raises(InputError, match="line 17"):
        read_state_table(written(["code,phase_deg", *rows, "F,oops"], " "))


def test_a_frequency_above_two_bare_columns_is_no_header():
    assert cut_angles(written(["# 2.4 GHz", *(row.rpartition(",")[0] for row in CUT[1:])], " ")) == ANGLES


def test_weights_take_a_column_whose_name_has_a_colon():
    path = written(["A,Trc1:S21 [deg]", "1,0", "1,30", "1,70", "1,90"])
    weights = hwbeam.design(elements=4, weights=f"{path}#amplitude=A,phase=Trc1:S21 [deg]").weights[0]
    assert np.angle(weights / weights[0], deg=True) == pytest.approx([0, 30, 70, 90])


def test_dashes_under_an_unknown_header_are_its_units():
    assert read_table(written(["a,b", "-,-", *WEIGHTS[1:]])).numbers("b").tolist() == [0.1, 0.2, 0.3, 0.4]


def test_a_peak_read_first_is_kept_where_a_blank_line_halves_the_sweep():
    below, above = (
        [f"{angle},{-abs(angle) / 3}" for angle in range(first, first + 90, 10)] for first in (-95, 5)
    )
    assert 0 in read_table(written(["angle_deg,gain_dbi", "0,9.5", *below, "", *above])).numbers("angle_deg")
