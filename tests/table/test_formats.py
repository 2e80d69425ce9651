"""Each format is read back by something other than its writer."""

import csv
import re
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.base.operating import OperatingPoint
from hwbeam.targets.table.formats import SHARED_FORMATS
from hwbeam.targets.table.image import Table
from tests.support import STRICT, generic_board, need_tool, shared_data

FIR = "fir --taps 21 --bits 10 --band 0:0.3:1 --band 0.45:1:0 --name t -o . --json"


def run(*command):
    need_tool(command[0]) if "/" not in command[0] else None
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def coe(text):
    """Xilinx: keyword = values; a semicolon ends a statement, and starts a comment."""
    statements, open_one = {}, ""
    for row in text.splitlines():
        code, semicolon, _ = row.partition(";")
        open_one += " " + code
        if semicolon and open_one.strip():
            keyword, values = open_one.split("=")
            statements[keyword.strip().lower()], open_one = [value.strip() for value in values.split(",")], ""
    assert not open_one.strip() and len(statements) == 2
    (radix,), values = statements.values()
    assert list(statements) in (
        ["memory_initialization_radix", "memory_initialization_vector"],
        ["radix", "coefdata"],
    )
    return [int(value, int(radix)) for value in values]


def mif(text):
    """Intel: settings, and then address : data; between CONTENT BEGIN and END;"""
    head, body = re.fullmatch(
        r"(.*)CONTENT\s+BEGIN(.*)END\s*;\s*", re.sub(r"%[^%]*%|--[^\n]*", "", text), re.S
    ).groups()
    settings = dict(map(str.strip, one.split("=")) for one in head.split(";")[:-1])
    radix = {"BIN": 2, "UNS": 10, "HEX": 16}
    pairs = [one.split(":") for one in body.split(";")[:-1]]
    memory = {
        int(address, radix[settings["ADDRESS_RADIX"]]): int(data, radix[settings["DATA_RADIX"]])
        for address, data in pairs
    }
    assert max(memory.values()) < 2 ** int(settings["WIDTH"])
    return [memory[address] for address in range(int(settings["DEPTH"]))]


def quartus_hex(text, bits):
    """Altera: an address counts words, and a record's digits are the word's own, in the order written."""
    memory, base = {}, 0
    for line in text.splitlines():
        count, high, low, kind, *data, _ = record = bytes.fromhex(line.removeprefix(":"))
        assert sum(record) % 256 == 0 and count == len(data)
        if kind == 4:
            base = int(line[9:-2], 16) * 0x10000
        elif kind == 0:
            assert count == -(-bits // 8)
            memory[base + high * 256 + low] = int(line[9:-2], 16)
    assert kind == 1
    return [memory[address] for address in range(len(memory))]


def simulated(body):
    Path("bench.v").write_text(f"module bench; integer n; {body} endmodule")
    run("iverilog", "-g2005", "-o", "bench", *map(str, Path().glob("*.v")))
    return [int(word, 16) for word in run("vvp", "bench").split()]


def read_back(format, count, bits):
    if format == "verilog":
        run("verilator", "--lint-only", "-Wall", "t.v")
        return simulated(
            f"reg clk = 0; reg [{max(1, (count - 1).bit_length()) - 1}:0] a; wire [{bits - 1}:0] d; t "
            "rom(clk, a, d);"
            f"initial for (n = 0; n < {count}; n = n + 1) begin a = n; #1 clk = 1; #1 clk = 0; "
            '$display("%h", d); end'
        )
    if format == "mem":
        return simulated(
            f'reg [{bits - 1}:0] m[0:{count - 1}]; initial begin $readmemh("t.mem", m);'
            f'for (n = 0; n < {count}; n = n + 1) $display("%h", m[n]); end'
        )
    if format == "vhdl":
        Path("bench.vhd").write_text(
            "library ieee; use ieee.std_logic_1164.all; use std.textio.all; use work.t_pkg.all; entity "
            "bench is end;"
            "architecture a of bench is begin process variable l : line; begin for n in 0 to t_words - 1 "
            "loop "
            "write(l, to_bitvector(t_data(n))); writeline(output, l); end loop; wait; end process; end;"
        )
        run("ghdl", "-a", "--warn-error", "t.vhd", "bench.vhd")
        return [int(word, 2) for word in run("ghdl", "--elab-run", "bench").split()]
    if format == "hex":
        run("srec_cat", "t.hex", "-intel", "-o", "t.bin", "-binary")
        data, size = Path("t.bin").read_bytes(), -(-bits // 8)
        return [int.from_bytes(data[at : at + size], "little") for at in range(0, len(data), size)]
    if format == "quartus-hex":
        return quartus_hex(Path("t_quartus.hex").read_text(), bits)
    return {"coe": coe, "mif": mif}[format](Path(f"t.{format}").read_text())


def test_the_test_parser_reads_a_real_coe_file():
    words = coe(shared_data("xilinx-coe/rot_lut.coe").read_text())
    assert words == [int(word, 2) for word in shared_data("xilinx-coe/rot_lut.mif").read_text().split()]


@pytest.mark.parametrize("format", ["verilog", "vhdl", "coe", "mif", "mem", "hex", "quartus-hex"])
@pytest.mark.parametrize(
    ("hardware", "elements"),
    [
        ({"word_bits": 12}, 5),
        ({"word_bits": 32}, 4),
        ({"word_bits": 5}, 1),
        ({"phase_bits": 7, "atten_bits": 3}, 4),
    ],
)
def test_tables_with_extreme_values(format, hardware, elements):
    board = generic_board(elements, **hardware)
    first, second = (field.values for field in board.channel.fields)
    pairs = [(first[0], second[-1]), (first[-1], second[0]), (first[len(first) // 2 - 1], second[1])]
    codes = np.resize(pairs, (3 if elements > 1 else 1, elements, 2))
    for _ in range(2):  # the second time, over its own files
        hwbeam.generate(board, Table(codes, board.channel.fields, board.fingerprint), ".", format, "t")
    expected = [a % len(first) * len(second) + b % len(second) for a, b in codes.reshape(-1, 2).tolist()]
    assert read_back(format, len(expected), sum(field.bits for field in board.channel.fields)) == expected


@pytest.mark.parametrize("format", ["verilog", "vhdl", "coe", "mif", "mem", "hex", "quartus-hex"])
def test_filters(cli, format):
    taps = cli(FIR, "--format", format).json["taps"]
    assert min(taps) < 0 and read_back(format, 21, 10) == [tap % 1024 for tap in taps]


def test_hex_beyond_64_kilobytes_and_the_fir_compilers_sets(cli):
    cli("generate --board nested29 --steer -25:25:5 --format hex,coe-fir,image,csv --name t -o .")
    taps = hwbeam.load_table("t.hwbt").codes.ravel()
    assert read_back("hex", len(taps), 16) == (taps % 65536).tolist() and len(taps) > 32768
    assert coe(Path("t_fir.coe").read_text()) == taps.tolist()
    with Path("t.csv").open() as file:
        assert [int(row["tap"]) for row in csv.DictReader(file)] == taps.tolist()
    assert "use coe" in cli("generate --board fpga16 --format coe-fir -o .", status=2).err


def test_quartus_hex_beyond_65536_words():
    words = np.random.default_rng(0).integers(0, 1024, 70_000).tolist()
    files = SHARED_FORMATS["quartus-hex"]({"name": "t", "words": words, "word_bits": 10, "heading": []})
    assert quartus_hex(files["t_quartus.hex"], 10) == words


def test_every_format_states_each_beams_frequency_and_mode():
    board = hwbeam.load_board("adar16-tr")
    points = [OperatingPoint(hertz, mode) for hertz in (10e9, 10.5e9) for mode in ("rx", "rx", "tx")]
    table = Table.for_board(board, np.zeros((6, 16, len(board.channel.fields)), int), points=points)
    hwbeam.generate(board, table, ".", "c,verilog,vhdl,coe,mif,mem,hex,quartus-hex,csv", "t")
    for name in ("t.h", "t.v", "t.vhd", "t.coe", "t.mif", "t.mem", "t_hex.txt", "t_quartus_hex.txt"):
        assert "Beams 3 to 4: receive at 10500000000 Hz" in Path(name).read_text()
        assert "Beam 2: transmit at 10000000000 Hz" in Path(name).read_text()
    with Path("t.csv").open() as file:
        rows = list(csv.DictReader(file))[::16]
    assert [OperatingPoint(float(row["frequency_hz"]), row["mode"]) for row in rows] == points
    Path("main.c").write_text(
        '#include <stdio.h>\n#include "t.h"\nint main(void) { int n; for (n = 0; n < T_BEAMS; n++) '
        'printf("%.0f %s\\n", (double)t_frequency_hz[n], t_is_transmit[n] ? "tx" : "rx"); return 0; }\n'
    )
    run("gcc", "-std=c99", *STRICT, "main.c", "t.c", "-o", "main")
    assert run("./main").splitlines() == [f"{one.frequency_hz:.0f} {one.mode}" for one in points]


def test_csv_of_weights(cli):
    options = "--board fpga16 --method taylor --steer 20"
    cli(f"generate {options} --format csv --name t -o .")
    quantized = cli(f"design {options} --json").json["beams"][0]["quantized"]
    with Path("t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [{name: int(row[name]) for name in "iq"} for row in rows] == quantized["codes"]
    assert np.array([[float(row["re"]), float(row["im"])] for row in rows]) == pytest.approx(
        np.array(quantized["weights"]), abs=1e-9
    )


MAIN = """
#include <stdio.h>
#include "t.h"
int main(void) {
    static struct t_state state; SAMPLE samples[T_ELEMENTS]; long value; unsigned count = 0;
    while (scanf("%ld", &value) == 1) {
        samples[count++ % T_ELEMENTS] = (SAMPLE)value;
        if (count % T_ELEMENTS == 0) printf("%ld\\n", (long)t_filter_and_sum(&state, T_BEAMS - 1, samples));
    }
    return 0;
}
"""


def c_outputs(samples, sample_bits):
    need_tool("gcc")
    Path("main.c").write_text(MAIN)
    flags = ["-std=c99", *STRICT, "-fsanitize=address,undefined", "-fno-sanitize-recover=all"]
    run("gcc", *flags, f"-DSAMPLE=int{16 if sample_bits <= 16 else 32}_t", "main.c", "t.c", "-o", "main")
    run("g++", *STRICT, "-x", "c++", "-c", "t.c")
    text = " ".join(map(str, samples.ravel().tolist()))
    return [int(word) for word in subprocess.check_output("./main", input=text, text=True).split()]


@pytest.mark.parametrize(
    "options",
    [
        "",
        "--bits 32 --sample-bits 24 --output-bits 32",
        "--rounding floor --accumulator-bits 24 --shift 3",
        "--taps 2 --bits 4 --shift 0",
        "--bits 10 --frac-bits 10",
        "--bits 16 --frac-bits 16",
    ],
)
def test_the_c_routine_equals_the_model(cli, options):
    found = cli(f"{FIR} {options}").json
    path = hwbeam.DataPath(**{key: value for key, value in found["datapath"].items() if key != "headroom_db"})
    limit, rng = 2 ** (path.sample_bits - 1), np.random.default_rng(0)
    samples = np.r_[rng.integers(-limit, limit, 300), np.repeat(rng.choice([-limit, limit - 1], 60), 5)]
    assert c_outputs(samples, path.sample_bits) == path.filter_and_sum(found["taps"], samples).tolist()


def test_the_c_routine_of_a_broadband_board(cli):
    cli("generate --board nested29 --steer 0:20:20 --format c --format image --name t -o .")
    samples = np.random.default_rng(0).choice([-32768, 32767, 5], (300, 29))
    expected = hwbeam.load_board("nested29").datapath.filter_and_sum(
        hwbeam.load_table("t.hwbt").codes[1], samples
    )
    assert c_outputs(samples, 16) == expected.tolist()


def test_more_sets_than_fir_compiler_takes_draw_a_warning():
    context = {"name": "t", "heading": [], "taps": 2, "elements": 29, "values": [1, 2]}
    with pytest.warns(hwbeam.HwbeamWarning, match="1073 coefficient sets.* up to 35 beams"):
        SHARED_FORMATS["coe-fir"](context | {"beams": [None] * 37})
    with warnings.catch_warnings(action="error"):
        SHARED_FORMATS["coe-fir"](context | {"beams": [None] * 32, "elements": 32})


def test_a_users_template(cli):
    Path("rom.inc.j2").write_text(
        "{% for word in words %}{{ word | digits(word_bits) }} {% endfor %}{{ beams[0].codes[0] }}"
    )
    for steer in (10, 0):
        cli(f"generate --board fpga16 --quantizer round --steer {steer} --template rom.inc.j2 -o out")
    assert Path("out/rom.inc").read_text() == "7FF000 " * 16 + "[2047, 0]"
    Path("out/rom.inc").write_text("edited")
    assert "did not generate" in cli(FIR, "-o", "out", "--template", "rom.inc.j2", status=2).err


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("\n{{ wrds }}", "line 2: 'wrds' is undefined"),
        ("{% if %}", "line 1"),
        ("{{ name.__class__.__mro__ }}", "unsafe"),
        ("{{ cycler.__init__.__globals__.os.getcwd() }}", "unsafe"),
        ("{% include 't.j2' %}", "cannot include"),
        ("{{ words.append(1) }}", "unsafe"),
        ("{{ 9 ** 999999999 }}", "too large"),
        ("{{ 'x' * 9999999999 }}", "too large"),
        ("{% for a in range(99999) %}{% for b in range(99999) %}{% endfor %}{% endfor %}", "too many steps"),
    ],
)
def test_a_template_stays_in_its_sandbox(cli, monkeypatch, text, cause):
    monkeypatch.setattr("hwbeam.base.usertemplate._MAX_STEPS", 100_000)
    Path("t.j2").write_text(text)
    assert (
        cause
        in cli("generate --board ula8 --quantizer round --format c --template t.j2 -o out", status=2).err
    )
    assert not Path("out").exists()


def test_names_that_a_language_refuses(cli):
    assert "reserved" in cli("generate --board ula8 --format verilog --name table -o .", status=2).err
    assert "underscore" in cli("generate --board ula8 --format vhdl --name a_ -o .", status=2).err
