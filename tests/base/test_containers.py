"""Tables in workbooks and MATLAB files, and the limits on their size."""

import zipfile
from pathlib import Path

import h5py
import numpy as np
import openpyxl
import pytest
import scipy.io

from hwbeam import Array, HwbeamWarning, InputError, design
from hwbeam.base.tables.matfile import read_array
from hwbeam.base.tables.sheet import read_table
from tests.support import unavailable

WEIGHTS = np.array([0.5j, -1, 0.1, 1])


def weights(source, **more):
    return design(Array.grid(4), weights=source, **more).weights


def test_numpy_archives_give_their_arrays_and_are_never_unpickled():
    np.savez_compressed("w.npz", w=WEIGHTS, other=np.arange(3), notes=np.array([{}], object))
    assert read_array(Path("w.npz#w")).tolist() == WEIGHTS.tolist()
    with pytest.raises(InputError, match="no numeric variable 'notes'"):
        read_array(Path("w.npz#notes"))


def save_book(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save("w.xlsx")


def test_the_worksheet_with_the_table_is_found_or_named():
    rows = [[], [None, "re", "im"], *([None, one.real, one.imag] for one in WEIGHTS)]
    save_book(Notes=[["Frequency", 2.45], ["Elements", 4]], Rx=rows)
    with pytest.warns(HwbeamWarning, match="not 'Notes'"):
        assert weights("w.xlsx")[0] == pytest.approx(WEIGHTS)
    save_book(Rx=rows, Tx=[["weight"], [1], [2], [2], [1]])
    with pytest.raises(InputError, match=r"w\.xlsx#sheet=Rx"):
        weights("w.xlsx")
    assert weights("w.xlsx#Tx")[0] == pytest.approx([1, 2, 2, 1])


def test_a_formula_without_a_stored_result_is_a_gap():
    save_book(Rx=[["re", "im"], [1, 0], [1, "=1+1"], [1, 0], [1, 0]])
    with pytest.raises(InputError, match="line 3"):
        weights("w.xlsx")


def test_a_workbook_that_unpacks_too_far_is_refused_unread():
    with zipfile.ZipFile("w.xlsx", "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/workbook.xml", bytes(2**26 + 1))
    with pytest.raises(InputError, match="limit of 64 MiB"):
        weights("w.xlsx")


def test_a_version_7_3_file_that_matlab_wrote():
    path = Path(scipy.io.__file__).parent / "matlab/tests/data/testhdf5_7.4_GLNX86.mat"
    if not path.exists():
        unavailable("SciPy's test data is not installed")
    assert read_array(path) == pytest.approx(np.linspace(0, 2 * np.pi, 9)[None])


def test_version_7_3_has_reversed_axes_and_compound_complex_numbers():
    beams = np.array([WEIGHTS, WEIGHTS[::-1], 1j * WEIGHTS])
    with h5py.File("w.mat", "w", userblock_size=512) as file:
        file["w"] = np.rec.fromarrays([beams.real.T, beams.imag.T], names="real,imag")
        file["note"] = np.frombuffer(b"some text!", np.uint16)
        file["note"].attrs["MATLAB_class"] = np.bytes_("char")
        file["elsewhere"] = h5py.ExternalLink("other.h5", "/w")
    with Path("w.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    assert read_array(Path("w.mat")) == pytest.approx(beams)
    assert weights("w.mat") == pytest.approx(beams)


@pytest.mark.parametrize(
    ("variables", "source"),
    [
        ({"amplitude": abs(WEIGHTS), "phase_deg": np.angle(WEIGHTS, deg=True)}, "w.mat"),
        ({"result": {"w": WEIGHTS, "note": "text", "n": 4}}, "w.mat"),
        ({"rx": WEIGHTS, "tx": -WEIGHTS}, "w.mat#rx"),
    ],
)
def test_matlab_variables(variables, source):
    scipy.io.savemat("w.mat", variables, do_compression=True)
    assert weights(source)[0] == pytest.approx(WEIGHTS)


@pytest.mark.parametrize(
    ("text", "cause"), [("1,2\n" * 600_000, "rows"), ("1 " * 70_000, "one line")], ids="ab"
)
def test_limits(text, cause):
    Path("t.csv").write_text(text)
    with pytest.raises(InputError, match=f"{cause} than the limit"):
        read_table(Path("t.csv"))


def test_minus_999_is_a_value_where_it_continues_its_column():
    Path("t.csv").write_text("phase_deg,tap,level\n-888,2047,1\n-999,-999,-999\n-1110,3,2\n")
    sheet = read_table(Path("t.csv"))
    assert (sheet.numbers("phase_deg")[1], sheet.numbers("tap")[1]) == (-999, -999)
    assert np.isnan(sheet.numbers("level", np.nan)[1])
