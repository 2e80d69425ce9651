"""The standalone C that `generate --steerable` writes, and the firmware that `build --steerable` does."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from docs.walk_through import blocks
from hwbeam.array.directions import Direction
from hwbeam.base.operating import OperatingPoint
from tests.emulators.chips import wire_of
from tests.emulators.linked import LinkedCore, write_sources
from tests.steering.units import UNITS, steerable_table
from tests.support import ROOT, need_tool

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
BEAM = {"steerable": True, "frequency_hz": "2.4GHz:2.5GHz", "steer_deg": "-50:50"}
# The names are also words of the routine's own.
BOARDS = {
    "at": {"board": "ula8", "method": "hann"},
    "law": {"board": "axi8", "method": "taylor"},
    "wide": {"elements": (3, 2), "word_bits": 20},
    "mixed": {"elements": 5, "phase_bits": 10, "atten_bits": 4},
    "narrow": {"elements": 4, "word_bits": 6},
}
CALL = """
    {
        static NAME_steer_code codes[MACRO_STEER_ELEMENTS][MACRO_STEER_FIELDS];
        struct NAME_steer_request request = {2430000000U, 37125, PHI, 0, MACRO_STEER_RECEIVE};
        int element, field;

        if (NAME_steer(&request, codes) != MACRO_STEER_OK) return 1;
        request.theta_mdeg = MACRO_STEER_MAX_THETA_MDEG + 1;
        if (NAME_steer(&request, codes) != MACRO_STEER_BAD_DIRECTION) return 2;
        for (element = 0; element < MACRO_STEER_ELEMENTS; element++)
            for (field = 0; field < MACRO_STEER_FIELDS; field++) printf("%ld ", (long)codes[element][field]);
        puts("");
    }
"""


def test_several_units_in_one_program_give_the_models_codes():
    need_tool("gcc")
    calls = ""
    expected = []
    for name, board in BOARDS.items():
        steering = hwbeam.generate(folder=".", name=name, **board, **BEAM).table.steering
        phi_deg = 200 if steering.planar else 0
        calls += CALL.replace("NAME", name).replace("MACRO", name.upper()).replace("PHI", str(1000 * phi_deg))
        codes = steering.codes([Direction.from_angles(37.125, phi_deg)], OperatingPoint(2.43e9))
        expected.append(codes.ravel().tolist())
    includes = "".join(f'#include "{name}.h"\n' for name in BOARDS)
    Path("main.c").write_text(f"#include <stdio.h>\n{includes}int main(void)\n{{{calls}return 0;\n}}\n")
    sources = ["main.c", *(f"{name}.c" for name in BOARDS)]
    subprocess.run(
        ["gcc", *STRICT, "-O1", "-fsanitize=undefined", "-fno-sanitize-recover", *sources], check=True
    )
    lines = subprocess.check_output(["./a.out"], text=True).splitlines()
    assert [list(map(int, line.split())) for line in lines] == expected


def test_on_an_avr_the_data_takes_no_ram():
    need_tool("avr-gcc")
    hwbeam.generate("ula8", folder=".", name="unit", **BEAM)
    subprocess.run(["avr-gcc", *STRICT, "-Os", "-mmcu=atmega328p", "-c", "unit.c"], check=True)
    sections = subprocess.check_output(["avr-size", "-A", "unit.o"], text=True)
    sizes = {line.split()[0]: int(line.split()[1]) for line in sections.splitlines() if line.startswith(".")}
    assert sizes[".progmem.data"] > 150
    assert sizes[".data"] + sizes[".bss"] + sizes.get(".rodata", 0) < 64
    Path("sketch.cpp").write_text('#include "unit.h"\nuint64_t hertz = UNIT_STEER_MIN_FREQUENCY_HZ;\n')
    subprocess.run(["avr-g++", "-Wall", "-Werror", "-mmcu=atmega328p", "-c", "sketch.cpp"], check=True)
    as_cpp = ["avr-g++", "-x", "c++", "-Wall", "-Wextra", "-Werror", "-mmcu=atmega328p"]
    subprocess.run([*as_cpp, "-fsyntax-only", "unit.c"], check=True)


def test_a_boards_name_stays_text():
    need_tool("gcc")
    text = (
        (ROOT / "boards" / "ula8.toml")
        .read_text()
        .replace('name = "ula8"', 'name = "a */ b ??/ hwb_steer"', 1)
    )
    Path("board.toml").write_text(text)
    hwbeam.generate("board.toml", folder=".", name="unit", **BEAM)
    assert "hwb_steer" in Path("unit.h").read_text()
    subprocess.run(["gcc", *STRICT, "-fsyntax-only", "unit.c"], check=True)


@pytest.mark.parametrize(
    "change",
    [
        {"steerable": False, "steer_deg": 0, "frequency_hz": None},
        {"steer_deg": "-50:51"},
        {"frequency_hz": "2.4GHz:2.6GHz"},
        {"method": "hann"},
    ],
)
def test_a_check_finds_the_files_stale_after_any_change(change):
    hwbeam.generate("ula8", folder="out", **BEAM)
    assert hwbeam.generate("ula8", folder="out", check=True, **BEAM).passed
    assert not hwbeam.generate("ula8", folder="out", check=True, **BEAM | change).passed


def test_what_only_lists_beams_is_refused():
    with pytest.raises(hwbeam.InputError, match="verilog lists fixed beams"):
        hwbeam.generate("axi8", folder="out", format="c,verilog", **BEAM)
    with pytest.raises(hwbeam.InputError, match="cannot compute them"):
        hwbeam.build("axi8", folder="out", target="rtl", **BEAM)
    assert not Path("out").exists()


def test_one_firmware_serves_every_unit():
    before = hwbeam.build("ula8", target="library", folder="before", steerable=True)
    hwbeam.calibrate("sim://?unit=raw", board="ula8")
    after = hwbeam.build("ula8", target="library", folder="after", steerable=True)
    assert "hwb_steer.c" in [path.name for path in after.files]
    assert [path.read_bytes() for path in before.files] == [path.read_bytes() for path in after.files]


def test_the_main_loop_of_the_guide_follows_a_track_on_a_raw_unit():
    """The beam is that of the chips' models on the bus, times the unit's true errors."""
    need_tool("gcc")
    unit = UNITS["ula8"]
    (main_loop,) = blocks(ROOT / "docs" / "guides" / "tracking.md", "c")
    Path("main.c").write_text(main_loop)
    table = steerable_table(unit.nominal, ("rx",))
    sources = write_sources(unit.nominal, "library", Path("library"), table)
    sources += ["main.c", ROOT / "tests/emulators/linked.c", ROOT / "tests/steering/tracker.c"]
    flags = ["-shared", "-fPIC", "-Ilibrary", "-Dmain=main_loop", "-o", "tracker.so"]
    subprocess.run(["gcc", *STRICT, *flags, *sources], check=True)
    wire = wire_of("ula8", range(2))
    core = LinkedCore(Path("tracker.so").resolve(), wire)
    core.call("hwb_init")
    with core.connect(unit.nominal) as device:
        device.flash(unit.table)

    gain_db, phase_deg = unit.errors(2.47e9, "rx", 58.0)
    errors = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    angles_deg = np.arange(-90, 90, 0.05)
    paths = np.outer(np.sin(np.radians(angles_deg)), unit.nominal.array.x * 2.47 / 2.45)
    track_mdeg = (ctypes.c_int32 * 4)(-31700, 4250, 38000, 61000)  # the data ends at 60 degrees
    for count, (peak_deg, lost) in enumerate([(-31.7, 0), (4.25, 0), (38, 0), (38, 1)], 1):
        assert core.call("follow", track_mdeg, count, 5800) == lost
        level = np.abs(np.exp(2j * np.pi * paths) @ (wire.gains() * errors))
        assert angles_deg[level.argmax()] == pytest.approx(peak_deg, abs=0.5)
