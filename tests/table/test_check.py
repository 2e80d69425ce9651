"""`generate --check`: files are stale by their inputs, and by nothing else."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.app.job import job
from hwbeam.base.digest import digest
from tests.support import FIXTURES, ROOT

ARGUMENTS = {
    "board": "in/board.toml",
    "weights": "in/weights.csv",
    "steer_deg": 10,
    "template": "in/own.inc.j2",
    "format": "c,hex,image",
    "calibration": "in/unit.toml",
    "folder": "out",
    "effort": 0.01,
}


def edit(name, old, new):
    text = Path(name).read_text()
    assert old in text
    Path(name).write_text(text.replace(old, new, 1))


@pytest.fixture
def generated(monkeypatch):
    Path("in").mkdir()
    shutil.copy(ROOT / "boards" / "ula8.toml", "in/board.toml")
    shutil.copy(ROOT / "boards" / "parts" / "pe4312.toml", "in/part.toml")
    shutil.copy(FIXTURES / "v4" / "calibration.toml", "in/unit.toml")
    edit("in/board.toml", '"pe4312"', '"part.toml"')
    Path("in/weights.csv").write_text("re,im\n" + "".join(f"0.{digit},0\n" for digit in "46899753"))
    Path("in/own.inc.j2").write_text("{{ words }}\n")
    files = hwbeam.generate(**ARGUMENTS, temperature_c=30)
    monkeypatch.setattr(job, "build_table", lambda *arguments: pytest.fail("a check searches no codes"))
    return files


def check(**changes):
    return hwbeam.generate(**ARGUMENTS | {"temperature_c": 30} | changes, check=True)


def causes(result):
    assert not result.passed
    return {(one["cause"], *one["inputs"]) for one in result.to_dict()["stale"]}


def everything():
    return {
        path: (path.stat().st_mtime_ns, path.is_file() and path.read_bytes())
        for path in Path("..").rglob("*")
    }


def test_a_check_writes_nothing_and_minds_no_path_date_or_line_end(generated, monkeypatch):
    shutil.copytree(".", "../elsewhere", copy_function=shutil.copy)
    monkeypatch.chdir("../elsewhere")
    Path("in/weights.csv").rename("in/renamed.csv")
    edit("in/board.toml", "\n", "\n# A remark.\n")
    for path in (*Path("in").iterdir(), *Path("out").glob("*.[ch]")):
        path.write_bytes(path.read_bytes().replace(b"\n", b"\r\n"))
    before = everything()
    result = check(weights="in/renamed.csv", steer_deg="10deg", workers=2, seed=0)
    assert result.stale == []
    assert (result.passed, sorted(result)) == (True, sorted(generated))
    assert check(weights="in/renamed.csv", format="hex", template=None).passed
    assert not check(weights="in/renamed.csv", folder="nowhere").passed
    assert everything() == before


def test_each_input_is_named_when_it_changes(generated):
    for name, old, new, named in [
        ("in/weights.csv", "0.6,", "0.6001,", "beams"),
        ("in/own.inc.j2", "words", "values", "template"),
        ("in/unit.toml", "115.843", "115.9", "calibration"),
        ("in/part.toml", "step_db = 0.5", "step_db = 0.51", "parts"),
        ("in/board.toml", 'name = "ula8"', 'name = "mine"', "board"),
    ]:
        edit(name, old, new)
        assert causes(check()) == {("inputs", named)}
        edit(name, new, old)
    for changes, named in [
        ({"steer_deg": 10.01}, "beams"),
        ({"nulls_deg": 50}, "beams"),
        ({"seed": 1}, "quantizer"),
        ({"quantizer": "round"}, "quantizer"),
        ({"temperature_c": 31}, "temperature"),
        ({"dead_elements": [2]}, "board"),
        ({"element": "cos:2"}, "board"),
    ]:
        assert named in {name for cause in causes(check(**changes)) for name in cause}
    assert causes(check(format="csv")) == {("unrecorded",)}
    assert causes(check(name="other")) == {("unrecorded",), ("inputs", "name")}
    assert check().passed


def test_missing_and_edited_files_are_stale(generated):
    Path("out/hwbeam_table.hex").unlink()
    edit("out/hwbeam_table.c", "{", "{ ")
    assert check().stale == [
        f"{Path('out/hwbeam_table.c')} was changed after it was generated",
        f"{Path('out/hwbeam_table.hex')} is missing",
    ]
    edit("out/.hwbeam-inputs.json", '"outputs"', '<<<<<<< "outputs"')
    assert "is damaged" in check().stale[0]


def test_the_command_exits_1_until_the_files_are_made_again(cli):
    line = "generate --board ula8 --method hann --quantizer round -o out"
    assert "is missing" in cli(line, "--check", status=1).out
    cli(line)
    cli(line, "--format", "csv", "--steer", "5")
    assert "Up to date" in cli(line, "--check").out
    assert "from other inputs: beams" in cli(line, "--check", "--format", "c,csv", status=1).out
    edit("out/.hwbeam-inputs.json", '"outputs"', '<<<<<<< "outputs"')
    cli(line)
    assert cli(line, "--check", "--json").json["passed"]


def test_flags_a_file_and_an_object_are_the_same_input():
    keywords = {"board": "ula8", "method": "taylor", "steer_deg": "-10:10:10", "quantizer": "round"}
    design = hwbeam.design(**keywords)
    design.write(design="beams.toml", table="beams.hwbt")
    hwbeam.generate(design=design, folder="out")
    for form in (keywords, {"design": "beams.toml"}, keywords | {"board": hwbeam.load_board("ula8")}):
        assert hwbeam.generate(**form, folder="out", check=True).passed
    hwbeam.generate(table="beams.hwbt", folder="out")
    assert hwbeam.generate(table="beams.hwbt", folder="out", check=True).passed
    design.table.codes[1, 2, 0] ^= 1
    assert causes(hwbeam.generate(table=design.table, folder="out", check=True)) == {("inputs", "table")}


def test_a_saved_table_counts_with_the_calibration_and_the_temperature_that_are_named():
    unit = FIXTURES / "v4" / "calibration.toml"
    hwbeam.design("ula8", calibration=unit, temperature_c=30, quantizer="round").write(table="t.hwbt")
    keywords = {"table": "t.hwbt", "folder": "out", "calibration": unit, "temperature_c": 30}
    hwbeam.generate(**keywords)
    assert hwbeam.generate(**keywords, check=True).passed
    for changes, named in [
        ({"calibration": hwbeam.load_calibration(unit).at(2.45e9, temperature_c=30)}, "calibration"),
        ({"calibration": False}, "calibration"),
        ({"temperature_c": 70}, "temperature"),
    ]:
        assert causes(hwbeam.generate(**keywords | changes, check=True)) == {("inputs", named)}


def test_other_codes_from_the_same_inputs_are_not_stale(monkeypatch):
    """As a search on another processor would give."""
    build_table = job.build_table

    def differently(*arguments):
        table = build_table(*arguments)
        return replace(table, codes=table.codes ^ 1)

    with monkeypatch.context() as patch:
        patch.setattr(job, "build_table", differently)
        hwbeam.generate("ula8", folder="out", quantizer="round")
    assert hwbeam.generate("ula8", folder="out", quantizer="round", check=True).passed


def test_a_file_of_element_patterns_counts_by_its_contents():
    rows = "".join(f"{angle},{1 - abs(angle) / 200},0\n" for angle in range(-90, 91, 5))
    Path("element.csv").write_text("angle_deg,re,im\n" + rows)
    keywords = {"board": "ula8", "folder": "out", "quantizer": "round"}
    hwbeam.generate(**keywords, element_patterns="element.csv")
    Path("element.csv").rename("moved.csv")
    assert hwbeam.generate(**keywords, element_patterns="moved.csv", check=True).passed
    edit("moved.csv", "85,0.575", "85,0.57")
    assert causes(hwbeam.generate(**keywords, element_patterns="moved.csv", check=True)) == {
        ("inputs", "board")
    }


def test_a_hash_ignores_last_digits_and_nothing_more():
    rng = np.random.default_rng(2)
    values = np.append(np.sin(np.arange(999)), [0, 0.5, 1])
    assert digest(values * (1 + rng.normal(0, 3e-16, 1002)) + 1e-17, 0.1 + 0.2) == digest(values, 0.3)
    assert len({digest(one) for one in (values, values[::-1], 2 * values, values + 1e-6, 1j * values)}) == 5


def test_a_stored_record_of_inputs_opens():
    folder = FIXTURES / "v1" / "generated"
    assert hwbeam.generate(design=folder / "beams.toml", folder=folder, format="mem", check=True).passed
