"""Each command prints what its public call returns, and does nothing else."""

import ast
import json
import re
import secrets
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import hwbeam
from hwbeam.app.cli.flags import as_flag
from hwbeam.base.arguments import naming_arguments
from tests.support import EXAMPLES, HWBEAM, ROOT, all_commands, serving, write_small_inputs

FRESH = "sim://?state=:memory:"
ROUND = {"quantizer": "round"}
CASES = {
    "flash --board ula8 --method kaiser": lambda: hwbeam.flash("ula8", "kaiser"),
    "design --board ula8 --method kaiser --param beta=4 --steer 20 --quantizer round --zeros": lambda: (
        hwbeam.design("ula8", "kaiser", beta=4, steer_deg=20, zeros=True, **ROUND)
    ),
    "design --elements 4x3 --spacing 0.9 --steer 30,45": lambda: hwbeam.design(
        None, elements=(4, 3), spacing_wl=0.9, steer_deg=(30, 45)
    ),
    "codebook --board ula8 --cover=-20:20 --beams 3": lambda: hwbeam.codebook("ula8", (-20, 20), beams=3),
    "generate --board ula8 --steer 10 --quantizer round --format csv,mem -o out": lambda: hwbeam.generate(
        "ula8", None, "out", ["csv", "mem"], steer_deg=10, **ROUND
    ),
    "build --board ula8 --target library -o out": lambda: hwbeam.build(
        "ula8", target="library", folder="out"
    ),
    "study --elements 8 --steer 13 --phase-bits 3,5 --quantizer round --trials 20 --gain-error 1": lambda: (
        hwbeam.study(elements=8, steer_deg=13, phase_bits=[3, 5], trials=20, gain_error_db=1, **ROUND)
    ),
    "fir --taps 15 --bits 8 --band 0:0.3:1 --band 0.5:1:0 --quantizer round --shift 6 -o out": lambda: (
        hwbeam.fir(15, 8, [(0, 0.3, 1), (0.5, 1, 0)], shift=6, folder="out", **ROUND)
    ),
    "read --board ula6": lambda: hwbeam.read(board="ula6"),
    "select 0 --every 50": lambda: hwbeam.select(0, every_ms=50),
    "verify": lambda: hwbeam.verify(None),
    "calibrate --board ula6 --source-angle 5": lambda: hwbeam.calibrate(None, board="ula6", source_deg=5),
    "diagnose --board ula6": lambda: hwbeam.diagnose(None, board="ula6"),
    "optimize --board ula6 --readings 40 --minimize": lambda: hwbeam.optimize(
        board="ula6", readings=40, minimize=True
    ),
    "compare in/chamber.csv --board ula8 --method taylor --steer 20 --quantizer round --fit-offset": lambda: (
        hwbeam.compare("in/chamber.csv", "ula8", "taylor", steer_deg=20, fit_offset=True, **ROUND)
    ),
    "import states in/states.csv -o out/p.toml": lambda: hwbeam.import_states("in/states.csv", "out/p.toml"),
    "import patterns in/element.csv -o out/p.csv": lambda: hwbeam.import_patterns(
        "in/element.csv", "out/p.csv"
    ),
    "import coupling in/pair.s2p --elements 2 -o out/p.csv": lambda: hwbeam.import_coupling(
        "in/pair.s2p", "out/p.csv", elements=2
    ),
    "plan --board ula6 --readings 4 -o out/plan.csv": lambda: hwbeam.plan("ula6", "out/plan.csv", readings=4),
    "import readings in/readings.csv --elements 2 --phase-bits 2 --phase-only --serial 7": lambda: (
        hwbeam.import_readings("in/readings.csv", "7", elements=2, phase_bits=2, phase_only=True)
    ),
    "fit in/cuts.csv --elements 2 --phase-bits 2 --phase-only --codes in/cut-codes.csv": lambda: hwbeam.fit(
        "in/cuts.csv", codes="in/cut-codes.csv", elements=2, phase_bits=2, phase_only=True
    ),
    "import recording in/tone.cf32 --elements 3 --word-bits 8 --serial 7": lambda: hwbeam.import_recording(
        "in/tone.cf32", "7", elements=3, word_bits=8
    ),
    "import channels in/channels.csv --elements 3 --word-bits 8 --serial 7": lambda: hwbeam.import_channels(
        "in/channels.csv", "7", elements=3, word_bits=8
    ),
    "import phaser in/lists.txt --serial 7": lambda: hwbeam.import_phaser("in/lists.txt", "7"),
    "inspect in/chamber.csv": lambda: hwbeam.inspect("in/chamber.csv"),
    "label SN-3": lambda: hwbeam.label("SN-3"),
    "off --board adar16-tr": lambda: hwbeam.off(board="adar16-tr"),
    "boards ula8": lambda: hwbeam.boards("ula8"),
    "boards new out/mine.toml --elements 5": lambda: hwbeam.new_board("out/mine.toml", elements=5),
    "units --board ula8": lambda: hwbeam.units("ula8"),
    "parts": hwbeam.parts,
    "methods taylor": lambda: hwbeam.methods("taylor"),
    "ports": hwbeam.ports,
    "examples out": lambda: hwbeam.examples("out"),
}


@pytest.fixture(autouse=True)
def inputs(monkeypatch):
    monkeypatch.setenv("HWBEAM_PORT", FRESH)
    monkeypatch.setenv("HWBEAM_CALIBRATIONS", "out")
    # An unlabelled unit gets a random serial of four bytes when it is calibrated.
    token = secrets.token_hex
    monkeypatch.setattr(secrets, "token_hex", lambda count: "00000000" if count == 4 else token(count))
    shutil.copytree(EXAMPLES, "in")
    write_small_inputs(Path("in"))


def test_every_command_has_a_case():
    untested = {
        name for name in all_commands() if not any(f"{line} ".startswith(f"{name} ") for line in CASES)
    }
    assert untested == {
        "sim",
        "serve",
        "completion",
    }  # the servers have their own tests; the last has no JSON


@pytest.mark.parametrize("line", CASES)
def test_the_json_and_the_text_are_those_of_the_call(cli, line):
    printed = cli(f"{line} --json").json
    shutil.rmtree("out", ignore_errors=True)
    with naming_arguments(as_flag):  # a warning may name an option, which a call spells as a keyword
        result = CASES[line]()
    assert result.to_dict() == printed
    assert result.warnings == printed["warnings"]

    text = str(result)
    assert text == repr(result)
    assert text.strip()
    assert not re.search(r"object at 0x|array\(", text)
    if isinstance(result, hwbeam.PlottableResult):
        ax = Figure().add_subplot()
        assert result.plot(ax) is ax
        assert ax.has_data()


def test_the_json_of_sim_is_that_of_the_call():
    with hwbeam.simulate(FRESH, board="ula6", tcp=0) as simulation:
        expected = simulation.to_dict()
    with serving(*HWBEAM, "sim", "--port", FRESH, "--board", "ula6", "--tcp", "0", "--json") as (line, _):
        printed = json.loads(line)
    assert printed["port"].startswith("socket://127.0.0.1:")
    assert printed | {"port": None} == expected | {"port": None}


def test_a_result_prints_as_its_command_does(cli):
    assert (
        str(hwbeam.flash("ula8", "hann", **ROUND))
        == cli("flash --board ula8 --method hann --quantizer round").out.rstrip()
    )


def test_a_result_without_a_page_of_its_own_still_has_a_report():
    page = hwbeam.diagnose(f"{FRESH}&fault=dead:2", board="ula6").report("r.html").read_text(encoding="utf-8")
    assert "Element 2 is dead" in page
    assert 'class="verdict fail"' in page
    assert "hwbeam.diagnose(" in page


def test_a_plot_stays_within_the_axes_that_it_is_given():
    figure = Figure()
    left, right = figure.subplots(1, 2)
    place = left.get_position()
    hwbeam.design(hwbeam.Array.grid(8), "hann").plot(left, "weights")
    assert not right.has_data()
    assert all(ax.get_position().x1 <= place.x1 + 1e-9 for ax in figure.axes if ax is not right)
    with pytest.raises(hwbeam.InputError, match="projection 'polar'"):
        hwbeam.design(hwbeam.Array.grid(8)).plot(right, "polar")


PRINTING = {
    "app.options.calls",
    "app.options.declaration",
    "app.options.keywords",
    "app.report.terminal",
    "app.report.outputs",
    "base.errors",
    "base.text",
    "base.arguments",
    "base.version",
    "base.shell",  # these two do what a shell does with words, and read no file
    "base.paths",
}


def test_the_command_line_uses_only_the_public_api_its_declarations_and_printing():
    for path in (ROOT / "hwbeam" / "app" / "cli").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "hwbeam":
                assert node.attr in hwbeam.__all__, (path, node.attr)
            if isinstance(node, ast.Import):
                assert not any(one.name.startswith(("hwbeam.", "numpy")) for one in node.names), path
            if isinstance(node, ast.ImportFrom) and node.module.startswith("hwbeam"):
                for name in (f"{node.module}.{one.name}".removeprefix("hwbeam.") for one in node.names):
                    is_printing = name in PRINTING or name.rpartition(".")[0] in PRINTING
                    assert name in hwbeam.__all__ or name.startswith("app.cli.") or is_printing, (path, name)


def library_nodes():
    for path in (ROOT / "hwbeam").glob("*/**/*.py"):
        if path.parent.name != "cli":
            yield from ((path, node) for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def test_library_messages_spell_no_flag():
    for path, node in library_nodes():
        if isinstance(node, ast.Call) and re.fullmatch(r"warn|\w+Error", getattr(node.func, "id", "")):
            texts = [
                one.value
                for one in ast.walk(node)
                if isinstance(one, ast.Constant) and isinstance(one.value, str)
            ]
            outside_commands = re.sub(r"`hwbeam [^`]*`", "", "".join(texts))
            assert not re.search(r"(?<![\w-])--[a-z]", outside_commands), (path, node.lineno)


def test_each_argument_in_a_message_is_a_keyword_and_has_a_flag():
    from docs.reference import names_in, public_objects

    keywords = {
        name
        for _, value in public_objects()
        for name in names_in(value, "Parameters") + names_in(value, "Other Parameters")
    }
    with_flags = {option.name for one in all_commands().values() for option in one.params}
    for path, node in library_nodes():
        is_named = isinstance(node, ast.Call) and getattr(node.func, "id", "") == "argument"
        if is_named and isinstance(node.args[0], ast.Constant):
            assert node.args[0].value in keywords & with_flags, (path, node.args[0].value)


def test_one_message_names_the_keyword_in_python_and_the_flag_on_the_command_line(cli):
    with pytest.raises(hwbeam.InputError, match="`atten_step_db` needs `atten_bits`"):
        hwbeam.make_board(8, atten_step_db=1)
    assert "--atten-step needs --atten-bits" in cli("design --elements 8 --atten-step 1", status=2).err


def test_frames_are_logged(caplog):
    with caplog.at_level("DEBUG", "hwbeam"):
        hwbeam.label()
    assert any("IDENTIFY" in message for message in caplog.messages)
