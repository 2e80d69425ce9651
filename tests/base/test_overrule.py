"""FILE#key=value: how it is parsed, what it chooses, and that it is never ignored."""

from pathlib import Path

import numpy as np
import openpyxl
import pytest

from hwbeam import InputError
from hwbeam.base.tables.overrule import overrule_of, overruled, with_overrule
from hwbeam.base.tables.sheet import read_table
from hwbeam.base.tables.vocabulary import ROLES, WORDS, meaning_of

TABLE = """\
pol,freq (MHz),foo,Gain (dBi),Loss (dB),bar
V,2400,-10,1.5,3,0.25
H,2400,-10,2.5,4,0.5
V,2500,20,3.5,5,0.75
V,2400,30,4.5,6,1
"""


def read(overrule):
    Path("t.csv").write_text(TABLE)
    return read_table(Path(f"t.csv#{overrule}"))


@pytest.mark.parametrize(
    ("overrule", "column", "expected"),
    [
        ("angle=foo:rad", "angle_rad", [-10, -10, 20, 30]),
        ("level=4", "level_dbi", [1.5, 2.5, 3.5, 4.5]),
        ("level=loss", "loss_db", [3, 4, 5, 6]),
        ("LEVEL=bar:power", "power_linear", [0.25, 0.5, 0.75, 1]),
        ("where=pol:v,where=freq:2.4GHz", "bar", [0.25, 1]),
        ("where=2:2500", "bar", [0.75]),
        ("row=3,row=1", "bar", [0.75, 0.25]),
        ("row=H", "bar", [0.5]),
        ("skip=1,skip=2,re=3,im=4,re=5,im=6", "im1", [0.25, 0.5, 0.75, 1]),
    ],
)
def test_rows_and_columns_are_chosen(overrule, column, expected):
    assert read(overrule).numbers(column).tolist() == expected


def test_other_columns_for_the_same_thing_make_way():
    assert read("level=bar:db").columns == ("pol", "freq_mhz", "foo", "level_db")
    assert read("column=bar").columns == ("freq_mhz", "bar")
    assert read("skip=1,level=bar:db").label("level_db") == "'bar'"


@pytest.mark.parametrize(
    ("overrule", "cause"),
    [
        ("colum=2", "unknown key 'colum'; did you mean 'column'"),
        ("radix=16", "radix=16 does not apply.*block, row, column"),
        ("sheet=A", "sheet=A does not apply"),
        ("radix=7", "2 or 8 or 10 or 16"),
        ("angle=foo:db", "'db' is not a unit of angle"),
        ("angle=9", "no column '9'; it has 1 'pol'"),
        ("angle=3,level=3", "column 3 is given two roles"),
        ("where=pol:X", "no row where pol is X; it has V, H"),
        ("where=pol", "COLUMN:VALUE"),
        ("row=5", "from 1 to 4"),
        ("lines=a", "FROM-TO"),
        ("level=", "needs a value"),
        ("up=y,up=z", "given twice"),
        ("second", "key=value"),
    ],
)
def test_a_mistake_is_named(overrule, cause):
    with pytest.raises(InputError, match=cause):
        read(overrule)


def test_names_that_look_like_an_overrule_keep_their_reading():
    Path("run#row=1").mkdir()
    Path("run#row=1/a#row=2").write_text("1\n2\n3\n")
    assert len(read_table(Path("run#row=1/a#row=2")).rows) == 3
    assert read_table(Path("run#row=1/a#row=2#row=3")).rows == ((3, ("3",)),)
    book = openpyxl.Workbook()
    for number, name in enumerate(["phi=0", "a,b", "Rx"]):
        sheet = book.create_sheet(name)
        sheet.append([number, 7])
        sheet.append([number, 8])
    book.save("b.xlsx")
    assert read_table(Path("b.xlsx#phi=0")).rows[0][1] == ("0", "7")
    assert read_table(Path("b.xlsx#a,b")).rows[0][1] == ("1", "7")
    assert read_table(Path("b.xlsx#Rx,row=2")).rows == ((2, ("2", "8")),)
    np.savez("a.npz", **{"x=1": [4, 5], "y": [1, 2, 3]})
    assert len(read_table(Path("a.npz#x=1")).rows) == 2


def test_advice_keeps_the_other_keys_and_can_be_pasted():
    Path("my folder").mkdir()
    with overruled(Path("my folder#skip=1,level=2")):
        overrule = overrule_of("my folder/state3.csv")
        assert (overrule.all("skip"), overrule.get("level")) == (["1"], "2")
        advice = with_overrule("my folder/state3.csv", "level=3:db", "skip=4")
    assert advice[1:-1] == "my folder#skip=1,level=3:db,skip=4"


@pytest.mark.parametrize(
    ("header", "role", "unit", "component"),
    [
        ("Pan [deg]", "azimuth", "deg", None),
        ("zenith_rad", "theta", "rad", None),
        ("Turntable (°)", "angle", "deg", None),
        ("dB(GainTheta) [] - Freq='2.4GHz' Phi='0deg'", "gain", "db", "theta_component"),
        ("gain_total", "gain", None, "total"),
        (" r*Re{E_x} (V)", "re", "v", "x_component"),
        ("delay_ns", "delay", "ns", None),
        ("Phase delay (deg)", "phase", "deg", None),
        ("Power (dBm)", "power", "dbm", None),
        ("mhz", "frequency", "mhz", None),
        ("remarks", None, None, None),
    ],
)
def test_what_a_header_means(header, role, unit, component):
    meaning = meaning_of(header)
    assert (meaning.role, meaning.unit, meaning.component) == (role, unit, component)


def test_each_role_is_a_header_word_for_itself():
    assert all(role in WORDS and meaning_of(role).role == role for role in ROLES)
