"""What a record could let its reader believe that is not so."""

import hashlib
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.app.report import record
from hwbeam.app.report.figures import Canvas
from tests.report.reading import Report, number
from tests.report.test_limits import drawn
from tests.support import need_tool

QUICK = "--board ula8 --quantizer round"
DESIGN = """format_version = 3
name = "Sector 4"
board = "ula8"
require_sidelobe_db = 40
require_pointing_deg = 1.5
require_null_db = 75
require_mask = "mask.csv"
[quantizer]
name = "round"
[[beams]]
method = "hamming"
steer_deg = 20
nulls_deg = -40
"""


@pytest.fixture(autouse=True)
def drawings(monkeypatch):
    """They take most of a report's time, so a test makes only those that it looks at."""
    kept = []
    monkeypatch.setattr(record, "draw_to_bytes", lambda draw, format: kept.append(draw) or b"")
    return kept


@pytest.fixture
def design_file():
    Path("job").mkdir()
    Path("job/d.toml").write_text(DESIGN)
    Path("job/mask.csv").write_text("from_deg,to_deg,level_db\n-90,-20,-15\n")
    return "job/d.toml"


@pytest.mark.parametrize("command", ["design", "flash --no-measure"])
def test_requirements_that_were_not_measured_are_listed_and_drawn(cli, design_file, drawings, command):
    from matplotlib.figure import Figure

    beam = cli(f"{command} --design {design_file} --report r.html --json").json["beams"][0]
    report = Report("r.html")
    rows = report.requirements
    assert [number(row["Limit"]) for row in rows.values()] == [1.5, -40, -75, 0]
    assert {row["Result"] for row in rows.values()} == {"not measured"}
    assert report.facts["Design"] == "Sector 4"
    assert report.facts["Beam 0"] == "A pencil beam at 20 deg, with a null at -40 deg"
    assert ("PASS · pattern not measured</strong>" in report.source) == ("flash" in command)
    weights = np.array(beam["quantized"]["weights"]) @ [1, 1j]
    angles_deg = np.linspace(-90, 90, 3601)
    field = np.abs(np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), range(8))) @ weights)
    level_db = 20 * np.log10(field / field.max())
    assert number(rows["Worst null"]["Value"]) == pytest.approx(level_db[1000], abs=0.05)
    assert number(rows["Level over the mask"]["Value"]) == pytest.approx(level_db[:1401].max() + 15, abs=0.1)
    assert [row["Remark"] == "Predicted to miss it" for row in rows.values()] == [False, True, True, False]

    canvas = Canvas(Figure())
    drawings[-1](canvas)
    (axes,) = canvas.axes
    limited_deg, limit_db = drawn(axes, "sidelobe limit")
    assert set(limit_db) == {-40}
    highest_db = np.interp(limited_deg, angles_deg, level_db).max()
    assert highest_db == pytest.approx(number(rows["Sidelobes"]["Value"]), abs=0.1)
    assert drawn(axes, "null limit").ravel() == pytest.approx([-40, -75], abs=0.05)
    assert np.unique(drawn(axes, "pointing limit")[0]) == pytest.approx([18.5, 21.5])
    assert axes.get_ylim()[0] <= -80


def test_the_files_of_its_command_are_listed_and_a_copy_of_them_gives_the_same_record(
    cli, design_file, monkeypatch
):
    hwbeam.calibrate(board="ula8", readings=4)
    cli(f"flash --design {design_file} --no-measure --report r.html")
    report = Report("r.html")
    listed = report.text.partition("SHA-256 beside it.")[2].partition("A calibration's id")[0].split()
    names = ["job/d.toml", "job/mask.csv"]
    digests = [hashlib.sha256(Path(name).read_bytes()).hexdigest() for name in names]
    assert (listed[::2], listed[1::2]) == (names, digests)
    shutil.copytree("job", "elsewhere/job")
    monkeypatch.chdir("elsewhere")
    cli("", *shlex.split(report.command)[1:], "--report", "r.html")
    assert Report("r.html").source == report.source


def test_a_replay_says_so_and_no_command_replaces_the_recording(cli):
    cli(f"flash {QUICK} --no-measure --record s.txt --report first.html")
    assert "s.txt" not in Report("first.html").command
    assert "REPLAYED" not in Report("first.html").source
    cli(f"flash {QUICK} --no-measure --port replay://s.txt --report r.html")
    assert "REPLAYED · PASS" in Report("r.html").source
    assert "recording" in Report("r.html").facts["Replayed"]
    result = hwbeam.flash("ula8", quantizer="round", measure=False, record="t.txt")
    assert "t.txt" not in Report(result.report("r.html")).command


def test_a_calibration_of_another_unit_or_a_missing_one_is_named_as_such(cli):
    hwbeam.label("A", board="ula8")
    made = hwbeam.calibrate(board="ula8", readings=4, output="a.toml")
    cli(f"flash {QUICK} --no-measure --report r.html")
    assert "NOT THIS UNIT" not in Report("r.html").text
    report = Report(hwbeam.verify(measure=False, store="empty").report("r.html"))
    assert "nominal values were used" not in report.text
    assert f"It records calibration {made.id:#010x}" in report.text
    hwbeam.label("B", board="ula8")
    cli(f"flash {QUICK} --calibration a.toml --force --no-measure --report r.html")
    assert "NOT THIS UNIT'S calibration: it was measured on unit A." in Report("r.html").text


def test_a_calibration_over_a_band_gives_that_band(cli):
    cli("calibrate --board ula8 --readings 4 --frequency 2.4GHz:2.5GHz:50MHz")
    cli(f"flash {QUICK} --frequency 2.5GHz --no-measure --report r.html")
    assert Report("r.html").facts["Holds for"].startswith("2.4 GHz to 2.5 GHz")


def test_a_compared_beam_keeps_its_number_and_its_file_is_not_called_real():
    keywords = {"elements": 8, "steer_deg": [-20, 0, 20]}
    design = hwbeam.design(**keywords)
    angles_deg = np.arange(-90, 91)
    field = hwbeam.pattern(design.array, design.weights[2], np.sin(np.radians(angles_deg)))
    result = hwbeam.compare((angles_deg, 20 * np.log10(np.abs(field))), beam=2, **keywords)
    report = Report(result.report("r.html"))
    assert not re.search(r"\b[Bb]eam 0", report.text + str(result))
    assert "other than beam 2" in report.text
    assert "Simulated" not in report.facts
    assert "measured or simulated" in report.facts["Pattern"]


@pytest.mark.parametrize(("board", "can_transmit"), [("adar16-tr", True), ("ula8", False)])
def test_a_transmit_path_that_was_not_measured_is_listed(board, can_transmit):
    report = Report(hwbeam.flash(board, quantizer="round").report("r.html"))
    assert ("and the transmit path." in report.text) == can_transmit


def test_a_marginal_beam_is_counted_and_a_limit_on_one_beam_names_it():
    keywords = {"quantizer": "round", "require_pointing_deg": 1}
    result = hwbeam.flash("ula8", "monopulse", require_sidelobe_db=24.4, **keywords)
    results = [one for beam in result.to_dict()["beams"] for one in beam["measured"]["requirements"]]
    count = sum(one["marginal"] and one["passed"] for one in results if one["name"] == "sidelobe_db")
    rows = Report(result.report("r.html")).requirements
    assert f"{count} met marginally" in rows["Sidelobes"]["Remark"]
    assert rows["Pointing error"]["Remark"] == "Applies only to beam 0"


def test_the_record_of_select_names_the_board():
    assert Report(hwbeam.select(0, board="ula8").report("r.html")).facts["Board"] == "ula8"


def test_a_narrow_screen_shows_every_result(cli):
    need_tool("chromium")
    from tests.live.browser import chromium

    cli(f"flash {QUICK} --steer 0:10:10 --require-sidelobe 30 --require-pointing 1 --report r.html", status=1)
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 700})
        page.set_content(Report("r.html").source)
        edges = page.eval_on_selector_all(
            ".results td", "all => all.map(one => one.getBoundingClientRect().right)"
        )
    assert 0 < max(edges) <= 360
