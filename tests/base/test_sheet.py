from pathlib import Path

import pytest

from hwbeam import HwbeamWarning, InputError
from hwbeam.files.masks import read_mask

CLEAN = "from_deg,to_deg,level,weight\n-90,-20.5,0,2.5\n-10,10,1,1\n"
ROWS = [[-90, -20.5, 0, 2.5], [-10, 10, 1, 1]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def read(data):
    Path("mask.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    return read_mask(Path("mask.csv")).rows


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        ("Maske f\xfcr Sektor\n" + GERMAN).encode("cp1252"),
        "sep=;\r\n" + GERMAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "   "),
        CLEAN.upper(),
        CLEAN.replace("-", "\N{MINUS SIGN}"),
        "Sector, second try\n\n,,,\n" + CLEAN + ",,,\n# done\n",
        "# " + CLEAN,
        'From (deg),To [\xb0],Level,Weight\n-90,"-20,5",0,"2,5"\n-10,10,1,\n',
        "weight,level,to_deg,from_deg,remarks\n2.5,0,-20.5,-90,left\n1,1,10,-10,beam\n",
    ],
)
def test_files_as_people_save_them_read_like_the_clean_one(data):
    assert read(data) == ROWS


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (CLEAN.replace(".", ","), "decimal commas"),
        (GERMAN.replace("2,5", "1.250"), "ambiguous"),
        (CLEAN.replace("-90", "#DIV/0!"), "line 2"),
        (CLEAN.replace("-10", "NaN"), "line 3"),
        (CLEAN.replace("weight", "wieght"), "did you mean 'weight'"),
        (CLEAN.replace("_deg", ""), "units"),
        (CLEAN.replace("level", "level,level"), "twice"),
        (CLEAN.splitlines()[0], "no rows"),
        (b"PK\x03\x04workbook", "workbook"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_a_damaged_or_ambiguous_file_names_the_cause(data, cause):
    with pytest.raises(InputError, match=cause):
        read(data)


def test_unread_numbers_are_reported():
    with pytest.warns(HwbeamWarning, match="'cost' is not used"):
        read("from_deg,to_deg,level,cost\n-10,10,1,7\n")
