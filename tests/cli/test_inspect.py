"""`hwbeam inspect`: the kind, the columns, and an option that really reads the file."""

import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import hwbeam
from hwbeam.app.cli import run
from tests.support import EXAMPLES, shared_data

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

CASES = Path(__file__).parents[1] / "cases"
FIXTURES = Path(__file__).parents[1] / "fixtures" / "v1"
KINDS = {
    CASES / "misleading-fit-saved-patterns/codes.csv": "codes",
    CASES / "positions-units-row/pos.csv": "positions",
    CASES / "mic-xml/mics.xml": "positions",
    CASES / "refused-3d-codebook-mat/book.mat": "weights",
    CASES / "refused-angle-named-pan/gains.csv": "element-patterns",
    CASES / "refused-angles-across-header/sweep.csv": "cut",
    CASES / "refused-azel-matrix-mat/element.mat": "element-patterns",
    CASES / "refused-cut-in-blocks/range.asc": "cut",
    CASES / "refused-feed-touchstone/feed.s5p": "feed",
    CASES / "refused-grasp-several-frequencies/horn.cut": "element-patterns",
    CASES / "refused-quartus-mif/taps.mif": "taps",
    CASES / "refused-raw-float-taps/taps.f32": "taps",
    CASES / "refused-two-filter-columns/filter.ftr": "taps",
    CASES / "refused-real-mic-samples/mics-16kHz.csv": "recording",
    CASES / "samples-first-row-dropped/grouped-good.csv": "recording",
    CASES / "refused-sep-line-no-header/cov.csv": "covariance",
    CASES / "refused-states-csv-folder/citi": "states",
    CASES / "states-binary/s_binary.csv": "states",
    CASES / "wrong-delay-column-dropped/tile.csv": "weights",
    CASES / "wrong-phase-matrix-as-amplitudes/book.csv": "weights",
    EXAMPLES / "sector-limits.csv": "mask",
    EXAMPLES / "shifter/thru.s2p": "touchstone",
    EXAMPLES / "ring6.toml": "board",
    FIXTURES / "part.toml": "part",
    FIXTURES / "table.csv": "codes",
    FIXTURES / "table.hwbt": "table",
}


@pytest.mark.parametrize("path", KINDS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_it_tells_the_kind_and_its_command_reads_the_file(path):
    found = hwbeam.inspect(path).to_dict()
    assert found["kind"] == KINDS[path]
    assert found["option"] in found["command"]
    words = shlex.split(found["command"])[1:]
    is_searched = found["kind"] in ("taps", "board")
    status = run(words + ["--quantizer", "round"] * is_searched)
    assert status in ((0, 1) if found["kind"] == "cut" else (0,))  # a cut need not match the example's beam


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("plan.csv", "plan"),
        ("study.csv", "output"),
        ("calibration.toml", "calibration"),
        ("design.toml", "design"),
        ("bench.toml", "bench"),
        ("dialect.toml", "dialect"),
        ("dev-board.toml", "dev-board"),
    ],
)
def test_it_knows_hwbeams_own_files(name, kind):
    assert hwbeam.inspect(FIXTURES / name).kind == kind


@pytest.mark.parametrize(
    ("name", "kind"),
    [
        ("pe44820-2g4/PE44820_Lookup_2.4GHz.csv", "states"),
        ("nec-dipoles8/coupling.s8p", "touchstone"),
        ("nec-dipoles8/element0.out", "element-patterns"),
        ("hfss-patch64/row2_cut.csv", "element-patterns"),
        ("phaser-factory-cal/CN0566_1234.txt", "phaser"),
        ("xilinx-coe/rot_lut.coe", "taps"),
    ],
)
def test_real_exports(name, kind):
    assert hwbeam.inspect(shared_data(name)).kind == kind


def test_it_shows_each_worksheet_and_its_path_gives_the_weights():
    book = openpyxl.Workbook()
    book.active.title = "Tx side"
    for sheet, scale in ((book.active, 1), (book.create_sheet("Rx"), 2)):
        sheet.append(["Port", "Gain [dB]", "Phase"])
        for port, (gain, phase) in enumerate([(-6, 10), (0, 55), (-1, 170), (-9, -80)], 1):
            sheet.append([port, gain * scale, phase])
    book.save("my book.xlsx")
    found = hwbeam.inspect("my book.xlsx")
    document = found.to_dict()
    assert document["sheets"] == ["Tx side", "Rx"]
    gain = document["blocks"][1]["columns"][1]
    assert [gain[key] for key in ("number", "role", "unit", "lowest", "highest")] == [2, "gain", "db", -18, 0]
    assert len(document["readings"][0]["doubts"]) == 2 and "Check it" in str(found)
    assert shlex.split(document["option"]) == ["--weights", found.path]
    weights = hwbeam.design(elements=4, weights=found.path).weights[0]
    expected = 10 ** (np.array([-6, 0, -1, -9]) / 20) * np.exp(1j * np.radians([10, 55, 170, -80]))
    np.testing.assert_allclose(weights / weights[1], expected / expected[1])


def test_an_overrule_changes_the_kind_and_the_roles():
    Path("t.csv").write_text("a,b\n0.2,10\n0.9,75\n1,140\n0.4,-30\n")
    found = hwbeam.inspect("t.csv#x=a:wl,y=b:wl").to_dict()
    assert found["kind"] == "positions" and found["path"] == "t.csv#x=a:wl,y=b:wl"
    assert [(one["role"], one["unit"]) for one in found["blocks"][0]["columns"]] == [("x", "wl"), ("y", "wl")]
    assert hwbeam.inspect("t.csv#amplitude=a:linear,phase=b:deg").kind == "weights"
    for wrong, message in (("t.csv#x=c:mm", "no column 'c'"), ("t.csv#colour=2", "unknown key")):
        with pytest.raises(hwbeam.InputError, match=message):
            hwbeam.inspect(wrong)


def test_a_damaged_table_is_shown_with_its_refusal():
    Path("w.csv").write_text("re,im\n1,0\n#DIV/0!,1\n0.5,2\n1,3\n")
    found = hwbeam.inspect("w.csv")
    assert found.kind is None and found.path is None
    assert "line 3" in found.to_dict()["refusals"][0]["problem"]
    assert found.to_dict()["blocks"][0]["columns"][0]["texts"] == ["#DIV/0!"]


def test_rows_that_start_with_names_are_shown_as_columns():
    Path("t.csv").write_text("State,0,1,2,3\nPhase (deg),0,-88,-181,-272\n")
    found = hwbeam.inspect("t.csv").to_dict()
    assert found["kind"] == "states" and found["path"] == "t.csv"
    assert [(one["role"], one["lowest"]) for one in found["blocks"][0]["columns"]] == [
        ("state", 0),
        ("phase", -272),
    ]


@pytest.mark.parametrize("data", [b"", b"Some words.\n", b"PK\x03\x04", b"HWBT", b'{"a": 1}', b"\x93NUMPY"])
def test_a_file_with_nothing_to_show_is_an_error(data):
    Path("file").write_bytes(data)
    with pytest.raises(hwbeam.InputError, match="file"):
        hwbeam.inspect("file")


def test_users_text_stays_text(cli):
    name = "-a $(b) 'c'.csv"
    Path(name).write_text(
        "[bold]\x1b[2J\ngain_db,phase_deg,\x1b[31m[red]é\n-1,5,\x07\n0,9,b\n-3,70,c\n", "utf-8"
    )
    found = hwbeam.inspect(name)
    assert "[red]" in str(found) and not {"\x1b", "\x07"} & set(str(found))
    assert shlex.split(found.to_dict()["option"]) == ["--weights", f"./{name}"]


CODES = np.arange(16)
NOISE = np.random.default_rng(0).normal(size=(3, 16))
ANGLES = np.arange(-90, 91, 2)
LEVELS = -np.abs(ANGLES - 20) / 3
TAPER = np.hanning(20)[2:-2]
RING = 50 * np.exp(2j * np.pi * CODES / 16)


@pytest.mark.parametrize(
    ("header", "columns", "kind", "overrule"),
    [
        ("Nr,Wert,Dreh", [CODES, NOISE[0] / 4 - 3, NOISE[1] - 22.5 * CODES], "states", "phase=Dreh:deg"),
        ("Stufe,Wert", [CODES, NOISE[0] / 30 - 1.3 - CODES / 2], "states", "=Wert:db"),
        ("Nr,Wert,Dreh", [CODES, TAPER, -22.5 * CODES], "weights", "amplitude=Wert:linear,phase=Dreh:deg"),
        ("", [CODES % 4 * 61, CODES // 4 * 58], "positions", "x=1:mm,y=2:mm"),
        ("Ost,Nord", [RING.real, RING.imag], "positions", "x=Ost:mm,y=Nord:mm"),
        ("Ost (cm),Nord (cm)", NOISE[:2], "positions", "x=1:cm,y=2:cm"),
        ("foo,bar,baz", 150 * NOISE, "positions", "x=foo:mm,y=bar:mm,z=baz:mm"),
        ("foo,bar", [LEVELS, ANGLES], "cut", "angle=bar:deg,level=foo:db"),
        ("", np.transpose([ANGLES, LEVELS]), "cut", "across=angle:deg,values=level:db"),
        ("mag_linear,angle_deg", [TAPER, 20 * CODES], "weights", "t.csv"),
        ("Wert", [TAPER], "weights", "t.csv"),
        ("Gain,20.5", [ANGLES, LEVELS], "cut", "t.csv"),
        ("Gain,20.5", [TAPER, 20 * CODES], "weights", "amplitude=1:linear,phase=2:deg"),
    ],
)
def test_the_numbers_choose_the_kind_where_the_header_does_not(header, columns, kind, overrule):
    np.savetxt("t.csv", np.transpose(columns), "%.5g", ",", header=header, comments="")
    found = hwbeam.inspect("t.csv")
    assert found.kind == kind and found.path.endswith(overrule)
    assert found.is_guess and "Check it" in str(found)


def test_a_header_that_says_all_is_no_guess():
    Path("t.csv").write_text("element,gain_db,phase_deg\n0,-3,0\n1,0,40\n2,-4,80\n")
    found = hwbeam.inspect("t.csv")
    assert found.to_dict()["is_guess"] is False and "Check it" not in str(found)


@pytest.mark.parametrize("remark", ["", "warm"])
def test_an_unknown_header_may_name_an_empty_last_column(remark):
    rows = [
        f"{angle},{level:.2f},{remark * (at == 0)}"
        for at, (angle, level) in enumerate(zip(ANGLES, LEVELS, strict=True))
    ]
    Path("t.csv").write_text("\n".join(["foo,bar,Note", *rows]))
    found = hwbeam.inspect("t.csv")
    (block,) = found.to_dict()["blocks"]
    assert [one["name"] for one in block["columns"]] == ["foo", "bar", "Note"] and block["rows"] == len(rows)
    assert found.path == "t.csv#angle=foo:deg,level=bar:db"
