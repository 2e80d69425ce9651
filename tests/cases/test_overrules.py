"""Files with blocks or lines that are not data, and overrules in the files and commands that hwbeam keeps."""

import html
import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.cases.test_tables import beams, enter

ANGLES = range(-90, 91, 5)


def element_file(path):
    """The column `wide` is 3 dB down at 60 degrees, and `narrow` 12 dB."""
    rows = [f"{angle},{-3 * (angle / 60) ** 2},{-12 * (angle / 60) ** 2}" for angle in ANGLES]
    Path(path).write_text("\n".join(["turn,wide,narrow", *rows]))


def test_a_units_row_under_names_with_units():
    enter("positions-units-row")
    array = hwbeam.design(positions="pos.csv", frequency_hz=2.45e9).array
    expected_mm = np.loadtxt("pos.csv", delimiter=",", skiprows=2)[:, 1]
    assert np.diff(array.positions_wl[:, 0]) * 299.792458 / 2.45 == pytest.approx(np.diff(expected_mm))


@pytest.mark.parametrize(
    "file", ["range.asc --angle-column 1 --level-column 3 --level-unit db", "slices.txt --level-column 4"]
)
def test_the_first_of_two_cuts(cli, file):
    enter("refused-cut-in-blocks")
    out = cli(f"compare {file} --elements 8 --steer 20 --phase-bits 10 --quantizer round")
    assert "PASS" in out.out and "Block 1 is read" in out.err
    assert measured(out.out, "peak") == pytest.approx(20, abs=0.05)
    assert measured(out.out, "HPBW") == pytest.approx(13.6, abs=0.05)


def test_a_row_of_frequencies_above_a_cut(cli):
    enter("wrong-frequency-row-as-reading")
    out = cli("compare cut.txt#angle=1:deg,level=5:db --elements 4 --method uniform --steer 20").out
    assert (measured(out, "peak"), measured(out, "HPBW"), "PASS" in out) == (19.99, 28.04, True)


def measured(text, figure):
    return float(re.search(rf"^{figure} \(deg\).* (\S+)$", text, re.MULTILINE)[1])


def test_excels_separator_line_over_a_matrix(cli):
    enter("refused-sep-line-no-header")
    Path("plain.csv").write_text(Path("cov.csv").read_text().partition("\n")[2])
    options = "--elements 3 --method mvdr --covariance"
    assert beams(cli, f"{options} cov.csv") == pytest.approx(beams(cli, f"{options} plain.csv"))


def test_overrules_in_a_design_file_are_resolved_against_its_folder_and_saved(cli, monkeypatch):
    Path("job").mkdir()
    element_file("job/e.csv")
    Path("job/w.csv").write_text("a,b\n1,0\n2,30\n3,70\n1,90\n")
    first = hwbeam.design(
        elements=4,
        weights="job/w.csv#amplitude=a,phase=b:deg",
        element_patterns="job/e.csv#angle=turn:deg,level=narrow:db",
    )
    assert np.angle(first.weights[0] / first.weights[0][0], deg=True) == pytest.approx([0, 30, 70, 90])
    first.save("job/saved.toml")
    assert '"e.csv#angle=turn:deg,level=narrow:db"' in Path("job/saved.toml").read_text()
    Path("job/own.toml").write_text(
        'format_version = 3\n[array]\nelements = 4\nelement_patterns = "e.csv#angle=1:deg,level=3:db"\n'
        '[[beams]]\nweights = "w.csv#amplitude=1,phase=2:deg"\n'
    )
    for name in ("saved", "own"):
        again = hwbeam.design(design=f"job/{name}.toml")
        assert again.to_dict()["beams"][0]["ideal"] == first.to_dict()["beams"][0]["ideal"]


def test_another_overrule_in_a_board_file_makes_generated_files_stale(cli):
    Path("in").mkdir()
    element_file("in/e.csv")
    cli("boards new in/b.toml --elements 4")
    board = Path("in/b.toml")
    named = '[array]\nelement_patterns = "e.csv#angle=1:deg,level=wide:db"\n'
    board.write_text(board.read_text().replace("[array]\n", named))
    command = "generate --board in/b.toml --steer 30 --quantizer round -o out"
    cli(command)
    cli(f"{command} --check")
    board.write_text(board.read_text().replace("wide:db", "narrow:db"))
    cli(f"{command} --check", status=1)


def test_a_report_reproduces_the_overrule(cli):
    Path("w.csv").write_text("my a,b\n1,0\n2,30\n3,70\n1,90\n")
    given = "w.csv#amplitude=my a,phase=b:deg"
    cli("design --elements 4 --report r.html --weights", given)
    command = re.search(r"hwbeam design --[^<]*", Path("r.html").read_text(encoding="utf-8"))[0]
    assert shlex.split(html.unescape(command))[-1] == given


def test_a_file_that_is_no_table_refuses_an_overrule(cli):
    cli("boards new b.toml --elements 2 --frequency 2.4GHz")
    Path("c.s2p").write_text("# GHz S RI R 50\n2.4 0 0 0.1 0 0.1 0 0 0\n")
    for options in ("--board b.toml#row=1", "--board b.toml --coupling c.s2p#row=1"):
        assert "row=1 does not apply" in cli(f"design {options}", status=2).err
