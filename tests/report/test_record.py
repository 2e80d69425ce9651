"""The test record: what it says, the command in it, its name, and its printed pages."""

import datetime
import shlex
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.report.reading import Report, number
from tests.support import need_tool

FRESH = "sim://?state=:memory:"
LABELS = {"sidelobe_db": "Sidelobes", "null_db": "Worst null", "pointing_deg": "Pointing error"}
BEAM = "flash --board ula8 --method chebyshev --sidelobe 25 --steer 10 --null -25 --quantizer round"


@pytest.fixture
def no_pictures(monkeypatch):
    """They take most of a report's time, and `test_limits.py` looks at them."""
    monkeypatch.setattr("hwbeam.app.report.record.draw_to_bytes", lambda draw, format: b"")


@pytest.fixture
def raw(monkeypatch, tmp_path):
    monkeypatch.setenv("HWBEAM_PORT", f"sim://?unit=raw&state={tmp_path / 'raw'}")
    hwbeam.label("SN-7", board="ula8")


def repeat(cli, report, *more):
    return cli("", *shlex.split(report.command)[1:], *more).json


def test_the_unit_and_each_requirement_stand_above_the_plots(cli, raw):
    hwbeam.calibrate(board="ula8")
    limits = "--require-sidelobe 30 --require-pointing 1 --require-null 90"
    found = cli(f"{BEAM} {limits} --report r.html --json", status=1).json
    report = Report("r.html")
    for result in found["beams"][0]["measured"]["requirements"]:
        row = report.requirements[LABELS[result["name"]]]
        assert number(row["Limit"]) == result["limit"]
        assert number(row["Value"]) == pytest.approx(result["value"], abs=0.005)
        assert number(row["Uncertainty"]) == pytest.approx(result["uncertainty"], abs=0.005)
        assert row["Result"] == result["result"].replace("-", " ")
    assert [report.requirements[one]["Result"] for one in ("Sidelobes", "Pointing error")] == [
        "missed",
        "met",
    ]
    parts = [
        "<h1>Test record: ula8, serial SN-7",
        "FAIL on a SIMULATED",
        "<h2>Requirements",
        "<img",
        "<h2>Bench",
    ]
    parts += ["<h2>Calibration", "<h2>What was not measured", "<h2>To reproduce"]
    places = [report.source.index(part) for part in parts]
    assert places == sorted(places)
    assert report.facts["Calibration"] == found["calibration"]["id"]


def test_the_record_words_the_verdicts_result_and_does_not_compare_again(no_pictures):
    keywords = {"quantizer": "round", "port": FRESH}
    value = hwbeam.flash("ula8", **keywords).to_dict()["beams"][0]["measured"]["metrics"]["peak_sidelobe_db"]
    result = hwbeam.flash("ula8", **keywords, require_sidelobe_db=value + 0.05, guard_band=True)
    row = Report(result.report("r.html")).requirements["Sidelobes"]
    assert number(row["Value"]) < number(row["Limit"])
    assert row["Result"] == "not shown"
    assert "guard band" in row["Remark"]


def test_a_value_that_just_misses_does_not_look_equal_to_its_limit(no_pictures):
    keywords = {"quantizer": "round", "port": FRESH}
    value = hwbeam.flash("ula8", **keywords).to_dict()["beams"][0]["measured"]["metrics"]["peak_sidelobe_db"]
    result = hwbeam.flash("ula8", **keywords, require_sidelobe_db=round(value, 2))
    row = Report(result.report("r.html")).requirements["Sidelobes"]
    assert (number(row["Value"]) < number(row["Limit"])) == (row["Result"] == "met")
    assert number(row["Value"]) != number(row["Limit"])


def test_twenty_beams_have_a_summary_that_leads_to_their_failures(cli, no_pictures):
    line = "flash --board ula8 --method chebyshev --sidelobe 25 --steer -40:55:5 --quantizer round"
    beams = cli(f"{line} --require-sidelobe 18 --report r.html --json", status=1).json["beams"]
    failed = [index for index, beam in enumerate(beams) if not beam["measured"]["passed"]]
    report = Report("r.html")
    rows = report.table("Beams")
    assert 0 < len(failed) < len(rows) == 20
    assert [int(row["Beam"]) for row in rows if row["Result"] == "FAIL"] == failed
    assert f"Failed: beams {', '.join(map(str, failed))}." in report.text
    values = [beam["measured"]["requirements"][0]["value"] for beam in beams]
    assert [number(row["Sidelobes (dB)"]) for row in rows] == pytest.approx(values, abs=0.005)
    assert number(report.requirements["Sidelobes"]["Value"]) == pytest.approx(max(values), abs=0.005)
    for index in failed:
        assert f'href="#beam-{index}"' in report.source
        assert report.table(f"Beam {index}:")[0]["Result"] == "missed"


def test_a_miss_at_the_edge_of_a_band_is_in_the_table():
    keywords = {"steer_deg": 30, "bandwidth_hz": 200e6, "require_pointing_deg": 0.8}
    report = Report(hwbeam.flash("ula8", quantizer="round", **keywords).report("r.html"))
    rows = {row["Frequency"]: row["Result"] for row in report.table("Beams")}
    assert rows == {"2.35 GHz": "FAIL", "2.45 GHz": "pass", "2.55 GHz": "FAIL"}
    squint_deg = np.degrees(np.arcsin(0.5 * 2.45 / 2.35)) - 30
    assert number(report.requirements["Pointing error"]["Value"]) == pytest.approx(squint_deg, abs=0.5)


def test_it_says_what_was_not_asked_and_not_measured(cli, no_pictures):
    cli("flash --board ula8 --steer 0:20:10 --quantizer round --beam 1 --report r.html")
    report = Report("r.html")
    assert "No requirement was given" in report.text
    assert "The pattern of beams 0, 2." in report.text
    assert [row["Result"] for row in report.table("Beams")] == ["not measured", "pass", "not measured"]
    cli("verify --no-measure --report r.html")
    assert "The pattern of any beam" in Report("r.html").text


def test_the_command_gives_the_same_record_after_its_trim_changed_the_newest_calibration(
    cli, raw, no_pictures
):
    first = hwbeam.calibrate(board="ula8")
    trimmed = cli(f"{BEAM} --trim 40 --report r.html --json").json
    assert trimmed["calibration"]["id"] != f"{first.id:#010x}"
    report = Report("r.html")
    assert report.facts["Trimmed from"] == f"calibration {first.id:#010x}"
    assert repeat(cli, report, "--report", "again.html")["table"] == trimmed["table"]
    assert Report("again.html").source == report.source


def test_the_command_and_the_call_outlast_a_new_calibration(cli, raw, no_pictures, monkeypatch):
    bare = cli(f"{BEAM} --no-measure --report bare.html --plot-kind u --date today --json").json
    hwbeam.calibrate(board="ula8")
    result = hwbeam.flash("ula8", steer_deg=np.array([5.0, 20.0]), quantizer="round", measure=False)
    call = Report(result.report("call.html")).command
    hwbeam.calibrate(board="ula8", source_deg=20, readings=4)
    assert hwbeam.flash("ula8", steer_deg=[5, 20], quantizer="round", measure=False).table != result.table
    monkeypatch.delenv("HWBEAM_PORT")
    assert repeat(cli, Report("bare.html"))["table"] == bare["table"]
    again = eval(call)
    assert (again.table, again.to_dict()["port"]) == (result.table, result.to_dict()["port"])


def test_the_command_of_a_calibration_leaves_out_the_copy_that_is_never_replaced(cli, raw):
    cli("calibrate --board ula8 --readings 4 -o copy.toml --report r.html --json")
    assert repeat(cli, Report("r.html"))["passed"]


def test_an_id_that_the_store_lacks_is_refused_and_a_file_of_that_name_is_read(cli, raw):
    line = "design --board ula8 --quantizer round --calibration 0x12345678"
    assert "0x12345678 of ula8 is not on this computer" in cli(line, status=2).err
    hwbeam.calibrate(board="ula8", readings=4, output="0x12345678")
    assert cli(f"{line} --json").json["calibration"]["serial"] == "SN-7"


def test_a_call_with_objects_says_that_it_lacks_them(no_pictures):
    assert "angle brackets" in Report(hwbeam.design(hwbeam.Array.grid(4)).report("r.html")).text
    assert "angle brackets" not in Report(hwbeam.design(elements=4).report("r.html")).text


def test_the_date_and_the_operator_are_optional_and_stay_text(cli, no_pictures):
    design = hwbeam.design(elements=4)
    assert not {"Date", "Operator"} & Report(design.report("r.html")).facts.keys()
    assert Report(design.report("r.html", date=datetime.date(2026, 3, 4))).facts["Date"] == "2026-03-04"
    datetime.date.fromisoformat(Report(design.report("r.html", date="today")).facts["Date"])
    name = '</style><script>"{{ 7 }}" & `Zo\N{LATIN SMALL LETTER E WITH DIAERESIS}`'
    cli("design --elements 4 --report r.html --operator", name, "--date", "<b>4 March")
    report = Report("r.html")
    assert (report.facts["Operator"], report.facts["Date"]) == (name, "<b>4 March")
    assert "<script" not in report.source
    assert "<b>4" not in report.source
    assert report.command == "hwbeam design --elements 4"
    assert "is for a report" in cli("flash --board ula8 --operator me", status=2).err


@pytest.mark.parametrize("name", ["report.pdf", "R.PDF", "r.html.Pdf", ".pdf"])
def test_a_pdf_is_refused_before_the_port_is_opened(cli, name):
    error = cli(f"flash --board ula8 --port ./no-such-port --report {name}", status=2).err
    assert ".html" in error
    assert "print" in error
    with pytest.raises(hwbeam.InputError, match="print"):
        hwbeam.design(elements=4).write(report=name, design="d.toml")
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(("name", "is_misleading"), [("r.docx", True), ("r.png", True), ("r.HTM", False)])
def test_another_ending_is_still_written_with_a_warning(cli, no_pictures, name, is_misleading):
    assert ("holds HTML" in cli(f"design --elements 4 --report {name}").err) == is_misleading
    assert "holds HTML" not in Report(name).text


def test_every_printed_page_names_the_unit_even_without_margin_boxes(tmp_path):
    need_tool("chromium")
    need_tool("pdftotext")
    from tests.live.browser import chromium

    serial = '"</b>{7}\\'
    hwbeam.label(serial, board="ula8")
    result = hwbeam.flash("ula8", steer_deg=list(range(-45, 50, 2)), quantizer="round", beams=[3])
    source = result.report("r.html").read_text(encoding="utf-8")
    assert source.count("@bottom-right") == 1
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 360, "height": 700})
        page.set_content(source.replace("@bottom-right", "@unknown"))
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        page.pdf(path=tmp_path / "r.pdf", format="Letter")
    text = subprocess.run(["pdftotext", "-layout", tmp_path / "r.pdf", "-"], capture_output=True, check=True)
    pages = text.stdout.decode().split("\f")[:-1]
    assert len(pages) > 4
    for one in pages:
        top = "".join(one.strip().splitlines()[0].split())
        assert f"ula8,serial{serial}" in top
        assert "SIMULATED" in top
        assert "Page " not in one
