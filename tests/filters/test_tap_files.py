"""Taps in memory files, source code and raw bytes. Each text is written here, apart from hwbeam's writers."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy import io, signal

import hwbeam
from hwbeam.base.errors import recording_warnings
from hwbeam.files.coefficients import read_coefficients

CASES = Path(__file__).parent.parent / "cases"
T = [-21, 37, -140, 610, 1900, 733, -95, 12]  # lopsided, so that the order shows
NINE = [-21, 37, -140, 610, 1900, 610, -140, 37, -21]
ELEVEN = [-310, -820, 1460, 9100, 21000, 27400, 21000, 9100, 1460, -820, -310]
WINDOW = [10, 60, 150, 230, 255, 230, 150, 60, 10]


def each(form, separator="\n", width=12, taps=T):
    """`form` has the tap as t, its two's complement as w, its size as a, its sign as s and its index as n."""
    return separator.join(
        form.format(t=tap, w=tap % 2**width, a=abs(tap), s="-" * (tap < 0), n=n, f=tap / 2048)
        for n, tap in enumerate(taps)
    )


def read(name, bits=12):
    warnings = []
    with recording_warnings(warnings):
        return read_coefficients(Path(name), bits).values.tolist(), warnings


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())


def advised(message):
    return shlex.split(str(message).rpartition(" give ")[2])[0]


def mif(data_radix, body, address_radix="DEC", depth=8):
    settings = f"WIDTH=12; DEPTH = {depth}; -- words\nADDRESS_RADIX={address_radix};DATA_RADIX={data_radix};"
    return f"% two\nlines %\n{settings}\nCONTENT -- pairs\nBEGIN\n{body}\nEND;\n"


def intel_hex(records):
    bodies = [bytes([len(data), at >> 8, at & 255, 0]) + data for at, data in records]
    return "".join(f":{one.hex()}{-sum(one) % 256:02x}\r\n" for one in bodies) + ":00000001FF\r\n"


def packed(type, taps=T):
    return np.array(taps).astype(type).tobytes()


VHDL = "type t is array ({}) of signed(11 downto 0); -- (1, 2)\nconstant c : t := ({});"
FILES = {
    "hex.mif": mif("HEX", each("{n:x} : {w:03X};"), "HEX"),
    "bin.mif": mif("BIN", each("{n:03b} : {w:012b};"), "BIN"),
    "oct.mif": mif("OCT", each("{n:o}:{w:o};", " "), "OCT"),
    "dec.mif": mif("DEC", "[0..7] : 0;\n" + each("{n} : {t};")),
    "uns.mif": mif("UNS", "0 : " + each("{w}", " ") + ";", "UNS"),
    "range.mif": mif("DEC", "[0..7] : -21 37;\n2 : -140 610 1900;\n[5..7] : 733 -95 12;").lower(),
    "xilinx.mif": each("{w:012b}"),
    "words.mem": "// taps\n@0\n" + each("{w:03x}", " "),
    "addressed.mem": "\n".join(each("@{n:x} {w:x} /* {t} */").split("\n")[::-1]),
    "binary.mem": each("{w:014_b}"),
    "decimal.mem": each("{t}"),
    "words.hex": each("{w:03X}"),
    "bytes.hex": intel_hex([(0x100, packed("<i2")[:10]), (0x10A, packed("<i2")[10:])]),
    "quartus.hex": intel_hex([(n, packed(">u2", [tap % 4096])) for n, tap in enumerate(T)]),
    "pairs.hex": intel_hex([(n, packed(">i2", T[n : n + 2])) for n in range(0, 8, 2)]),
    "memory.coe": f"memory_initialization_radix=16;\nmemory_initialization_vector=\n{each('{w:x}', ' ')};",
    "unsigned.coe": f"radix=10;\ncoefficient_width=12;\ncoefdata={each('{w}', ',')};",
    "hex.txt": each("{w:03X}", "\r\n"),
    "unpadded.txt": each("{w:x}"),
    "prefixed.txt": each("0x{w:04x}", width=16),
    "suffixed.txt": each("{w:04X}h"),
    "commented.txt": each("{w:012b} // {t} {f}"),
    "0b.txt": each("{w:#014b}"),
    "row.csv": each("{w:03X}", ","),
    "wrapped.txt": each("{w:03X}", ",\n"),
    "indexed.csv": "n;Coefficient (hex)\n" + each("{n};{w:03X}"),
    "sized.txt": each("12'h{w:03X},"),
    "assign.v": "wire signed [11:0] c [0:7];\n" + each("assign c[{n}] = {s}12'sd{a};"),
    "case.v": "always @* case (at)\n" + each("3'd{n}: c <= 12'b{w:012b};") + "\ndefault: c <= 0;\nendcase",
    "numbered.v": "localparam IDLE0 = 0, IDLE1 = 1;\nlocalparam " + each("h_{n} = 12'h{w:x}", ",\n") + ";",
    "reset.v": f"if (rst) begin {each('h[{n}] <= 0; x[{n}] <= 0;')} end else begin {each('h[{n}] <= {t};')}"
    "\nx[0] <= in; x[1] <= x[0]; y <= {2'b01, x[0]}; end",
    "defines.vh": each("`define TAP{n} {s}12'd{a}"),
    "pattern.sv": "localparam logic signed [11:0] H [0:7] = '{" + each("12'sh{w:X}", ", ") + "};",
    "cast.sv": "parameter int H [8] = '{" + each("12'($signed({t}))", ", ") + "};",
    "hex.vhd": VHDL.format("0 to 7", each('x"{w:03X}"', ", ")),
    "signed.vhd": VHDL.format("natural range <>", each("std_logic_vector(to_signed({t}, W))", ",\n")),
    "joined.vhd": VHDL.format("0 to 7", re.sub(r"\b(\d{4})(\d{8})", r'"\1" & b"\2"', each("{w:012b}", ","))),
    "named.vhd": VHDL.format("7 downto 0", each("{n} => {t}", ", ") + ", others => (others => '0')"),
    "constants.vhd": each("CONSTANT coeff{n} : signed(11 DOWNTO 0) := to_signed({t}, 12); -- sfix12"),
    "when.vhd": "case at is\n" + each('when "{n:03b}" => c <= "{w:012b}";') + "\nwhen others => null;",
    "select.vhd": "with at select c <=\n" + each('x"{w:03x}" when {n},') + '\nx"000" when others;',
    "signals.vhd": each("h({n}) <= conv_std_logic_vector({t}, 12);"),
    "casts.c": "static short state[4] = {0, 0};\nconst short h[] = {" + each("(short) {t}L", ", ") + ",};",
    "words.c": "uint32_t n;\nconst uint16_t h[] = {" + each("(uint16_t)0x{w:04X}u", ", ", 16) + "};",
    "narrow.c": "const uint32_t h[] = {" + each("0x{w:X}UL", ", ") + "};",
    "macro.h": "#define Q11(x) ((int)((x) * 2048))\nint h[] = {" + each("Q11({f}f)", ",\n") + "};",
    "product.h": "int h[] = {" + each("(int16_t)({f} * 2048)", ",\n") + "};",
    "define.h": "#define N 8\n#define TAPS { \\\n" + each("{t}", ", \\\n") + " }",
    "defines.h": each("#define H{n} ({t})"),
    "function.c": "void load(void) {\n" + each("  h[{n}] = {t};") + "\n}",
    "line.coe": f"radix=16; coefdata={each('{w:03X}', ',')};",
    "addresses.txt": each("{n}: {w:03X}"),
    "tuple.py": f"taps = ({each('{t}', ', ')})",
    "taps.s16": packed("<i2"),
    "taps.f64": packed("<f8"),
}


DECIMAL_WORDS = ("uns.mif", "unsigned.coe")


@pytest.mark.parametrize("name", [name for name in FILES if name not in DECIMAL_WORDS])
def test_each_form_gives_the_taps_with_no_option_and_no_doubt(name):
    write(name, FILES[name])
    assert read(name) == (T, [])


@pytest.mark.parametrize("name", DECIMAL_WORDS)
def test_a_decimal_word_never_changes_its_sign_unannounced(name):
    write(name, FILES[name])
    taps, [warning] = read(name)
    assert taps == T
    assert warning.endswith(f"give {name}#type=unsigned")


@pytest.mark.parametrize(
    ("file", "options", "taps"),
    [
        ("refused-quartus-mif/taps.mif", "--bits 12", NINE),
        ("refused-raw-float-taps/taps.f32", "--bits 16 --frac-bits 15", ELEVEN),
        ("refused-source-taps/taps.v", "--bits 16", ELEVEN),
        ("refused-source-taps/taps.h", "--bits 16 --frac-bits 15", ELEVEN),
        ("refused-two-filter-columns/filter.ftr#column=1", "--bits 16", NINE),
        ("wrong-binary-taps-as-decimal/taps.txt", "--bits 12", NINE),
        ("wrong-twos-complement-taps/taps18.h", "--bits 18 --frac-bits 17", ELEVEN),
        ("wrong-twos-complement-taps/taps16.txt", "--bits 16", ELEVEN),
    ],
)
def test_files_that_a_release_refused_or_misread(cli, file, options, taps):
    assert cli(f"fir {options} --json --coefficients", CASES / file).json["taps"] == taps


@pytest.mark.parametrize("type", ["<f4", ">f4", "<f8", ">f8", "<i2", ">i2", "<i4", ">i4"])
@pytest.mark.parametrize("count", [8, 31, 64])
def test_raw_bytes_of_an_unstated_type(type, count):
    ideal = signal.firwin(count, 0.3)
    taps = ideal.astype(type) if "f" in type else np.rint(ideal * 2**15)
    write("taps.bin", packed(type, taps))
    values, (warning,) = read("taps.bin", 16)
    assert values == taps.tolist()
    assert read(advised(warning), 16) == (values, [])


BOTH = "-21,-41\n37,75\n-140,-279\n610,1221\n1900,3801\n733,1466\n-95,-191\n12,25"
OTHER = [5, -9, 40, 90, 41, -7, 3, 1]


@pytest.mark.parametrize(
    ("name", "content", "ending"),
    [
        ("two.csv", BOTH, "column=1"),
        ("indexed.csv", "n,tx,rx\n" + "\n".join(each("{n},{t},{a}").split("\n")[::-1]), "tap=tx"),
        ("rows.txt", each("{t}", " ") + "\n" + each("{t}", " ", taps=OTHER), "row=1"),
        (
            "two.c",
            f"int lo[] = {{{each('{t}', ',')}}}, hi[] = {{{each('{t}', ',', taps=OTHER)}}};",
            "variable=lo",
        ),
        (
            "bank.c",
            f"int h[2][8] = {{{{{each('{t}', ',')}}}, {{{each('{t}', ',', taps=OTHER)}}}}};",
            "block=1",
        ),
        ("bank.m", f"h = [{each('{t}', ' ')}; {each('{t}', ' ', taps=OTHER)}];", "block=1"),
        ("bank.v", each("h[{n}] = {t};") + "\n" + each("h[{n}] = {t};", taps=OTHER), "block=1"),
        (
            "bank.vhd",
            VHDL.format("0 to 1", f"({each('{t}', ',')}), ({each('{t}', ',', taps=OTHER)})"),
            "block=1",
        ),
        ("bank.npy", None, "row=1"),
        ("bank.mat", None, "column=1"),
    ],
)
def test_several_filters_are_refused_with_the_words_that_choose_one(name, content, ending):
    np.save("bank.npy", [T, OTHER])
    io.savemat("bank.mat", {"h": np.transpose([T, OTHER])})
    if content:
        write(name, content)
    with pytest.raises(hwbeam.InputError) as error:
        read(name)
    assert advised(error.value) == f"{name}#{ending}"
    assert read(advised(error.value))[0] == T
    second = ending.replace("1", "2").replace("=lo", "=hi").replace("tx", "rx")
    assert read(f"{name}#{second}")[0][:3] in (OTHER[:3], [-41, 75, -279], [21, 37, 140])


def test_sets_that_follow_each_other_are_pointed_out_and_chosen():
    write("sets.coe", f"radix=10;coefdata={each('{t}', ',', taps=NINE + WINDOW)};".replace(";c", ";\nc"))
    values, (warning,) = read("sets.coe")
    assert values == NINE + WINDOW
    assert read(advised(warning)) == (NINE, [])
    assert read("sets.coe#block=2") == (WINDOW, [])


@pytest.mark.parametrize(
    ("name", "content", "bits", "first", "other"),
    [
        ("u.txt", each("{w}", width=16), 12, T, [tap % 2**16 for tap in T]),
        (
            "u.txt",
            "900\n3500\n1900\n2300\n700",
            12,
            [900, 3500, 1900, 2300, 700],
            [900, -596, 1900, -1796, 700],
        ),
        ("w.mem", each("{w:02x}", taps=WINDOW), 8, [10, 60, -106, -26, -1, -26, -106, 60, 10], WINDOW),
        ("two.txt", each("{t}") + "\n\n" + each("{t}", taps=OTHER), 12, T + OTHER, T),
        ("p.txt", "0010\n0250\n0700\n0260", 16, [10, 250, 700, 260], [16, 592, 1792, 608]),
        ("b.txt", "11\n101\n1011\n110", 16, [11, 101, 1011, 110], [3, 5, -5, 6]),
        (
            "f.mem",
            "3e800000\n3f000000\nbe000000",
            16,
            [0.25, 0.5, -0.125],
            [0x3E800000, 0x3F000000, -0x42000000],
        ),
    ],
)
def test_a_doubtful_reading_comes_with_the_words_for_the_other(name, content, bits, first, other):
    write(name, content)
    values, (warning,) = read(name, bits)
    assert values == first
    assert read(advised(warning), bits)[0] == other


@pytest.mark.parametrize("taps", [WINDOW, [255] * 8, [64, 128, 64], [20, 250, 255, 250, 20], [1, 4, 6, 4, 1]])
@pytest.mark.parametrize("bits", [8, 9, 16])
def test_positive_decimal_taps_stay_positive(taps, bits):
    write("h.txt", each("{t}", taps=taps))
    assert read("h.txt", bits)[0] == taps


@pytest.mark.parametrize(
    ("content", "overrule"),
    [
        (each("{w:o}"), "radix=8,width=12"),
        (each("{w}", width=20), "width=20"),
        (each("{w}", width=16), "type=int16"),
        (each("{w:b}"), "radix=2,type=signed"),
        (packed(">f4").hex("\n", 4), "radix=16,type=float32"),
        ("-21 37 -140\n610 1900 733\n-95 12", "values=tap"),
        (f"tx,{each('{a}', ',')}\nrx,{each('{t}', ',')}", "row=rx"),
        (each("{t}", taps=OTHER + T + OTHER), "block=2/3"),
        (f'{{"bands": [0, 0.5], "kernel": {T}}}', "variable=kernel"),
        (packed(">i4"), "type=int32be"),
        (packed("<i2"), "width=12"),
        (b"".join((tap % 2**18).to_bytes(3, "little") for tap in T), "width=18"),
    ],
)
def test_the_overrule_gives_the_radix_the_width_and_the_type(content, overrule):
    write("h.dat", content)
    assert read(f"h.dat#{overrule}", 16) == (T, [])


def test_a_range_that_runs_down_starts_at_its_last_word():
    write("h.vhd", VHDL.format("7 downto 0", each("{t}", ", ")))
    write("h.sv", "logic [11:0] h [7:0] = '{" + each("{t}", ", ") + "};")
    for name in ("h.vhd", "h.sv"):
        values, (warning,) = read(name)
        assert values == T[::-1] and "runs down" in warning


def test_a_symmetric_filter_may_share_its_taps():
    write(
        "a.v",
        each("assign h[{n}] = {t};", taps=NINE[:5])
        + "".join(f"assign h[{8 - n}] = h[{n}];" for n in range(4)),
    )
    write("b.v", "0, 4: h = -12'sd3;\n2: h = 12'sd50;\ndefault: h = 12'sd0;")
    assert (read("a.v")[0], read("b.v")[0]) == (NINE, [-3, 0, 50, 0, -3])


def test_half_of_a_folded_filter_is_pointed_out():
    write("h.v", each("assign h[{n}] = {t};", taps=NINE[:5]))
    assert "half of a symmetric filter" in read("h.v")[1][0]


def test_the_unused_words_of_a_memory_can_be_left_off():
    write("h.mif", mif("DEC", "[0..15] : 0;\n" + each("{n} : {t};"), depth=16))
    assert hwbeam.fir(8, 12, coefficients="h.mif").taps.tolist() == T


@pytest.mark.parametrize(("at", "value"), [(2, 140), (1, 3700), (7, 370000), (4, 1900.5)])
def test_an_isolated_spike_is_pointed_out(at, value):
    taps = np.array(NINE, float) / (2048 if at == 4 else 1)
    taps[at] = value
    np.savetxt("h.txt", taps)
    assert ["isolated spike" in warning for warning in read("h.txt", 24)[1]] == [True]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("h.mif", mif("HEX", "0 : 001;\n1 : 0G2;"), "line 8"),
        ("h.mif", mif("HEX", "0 : 001;\n8 : 002;"), "DEPTH"),
        ("h.mif", mif("HEX", "0 : 001;\n1 : 1002;"), "wider than 12"),
        ("h.mif", mif("HEX", "0 : 001; 1 : 002;")[:-5], "cut short"),
        ("h.mif", mif("HEX", "[0..999999998] : 1;", depth=999999999), "DEPTH"),
        ("h.mem", "001\n0xx\n003", "line 2"),
        ("h.mem", "@0 001 002\n@8 003", "address 2"),
        ("h.hex", FILES["bytes.hex"].replace("ebff", "ecff"), "checksum"),
        ("h.hex", FILES["bytes.hex"][:-13], "cut short"),
        ("h.hex", intel_hex([(0, b"ab"), (2, b"cd"), (8, b"ef")]), "gaps"),
        ("h.v", "assign h[0] = 5;\nassign h[1] = 9;\nassign h[2] = GAIN;", "line 3"),
        ("h.v", 'initial $readmemh("h.mem", h);', "no list"),
        ("h.c", "int h[] = {\n1, 5,\n2 + 3, 4};", "line 3"),
        ("h.c", "int h[] = {Q15(0.1), 12, Q15(0.3)};", "same macro"),
        ("h.txt", "12\n3a\n400\n7", "line 2"),
        ("h.csv", "n,h\n0,oops\n1,5\n2,9\n3,4", "line 2"),
        ("h.f32", b"\0\0\x80>\0\0", "whole number of float32"),
        ("h.bin", np.random.default_rng(0).bytes(101), "type="),
        ("h.txt#type=int7", "1\n5", "type="),
        ("h.txt#up=z", "1\n5", "does not apply"),
    ],
)
def test_a_damaged_file_is_refused_with_its_cause(name, content, cause):
    write(name.partition("#")[0], content)
    with pytest.raises(hwbeam.InputError, match=cause):
        read(name)


def test_designed_filters_in_any_radix_and_width_are_read_right_or_warned_of():
    rng = np.random.default_rng(0)
    right = 0
    for _ in range(200):
        width = int(rng.integers(8, 33))
        ideal = signal.firwin(
            2 * int(rng.integers(4, 40)) + 1, rng.uniform(0.05, 0.9), pass_zero=rng.random() < 0.7
        )
        ideal /= np.abs(ideal).max() if rng.random() < 0.5 else 1
        taps = np.rint(ideal * (2 ** (width - 1) - 1)).astype(int).tolist()
        form = rng.choice(["{w}", "{w:x}", "0x{w:X}", f"{{w:0{width}b}}", f"{{w:0{-(-width // 4)}X}}"])
        write("h.txt", each(str(form), width=width, taps=taps))
        values, warnings = read("h.txt", width if rng.random() < 0.7 else 16)
        assert values == taps or warnings, (form, width, taps)
        right += values == taps
    assert right > 190


OWN_FILES = [
    "t.c",
    "t.h",
    "t.v",
    "t.vhd",
    "t.coe",
    "t_fir.coe",
    "t.mif",
    "t.mem",
    "t.hex",
    "t_quartus.hex",
    "t.csv",
]
OWN_FORMATS = "c,verilog,vhdl,coe,coe-fir,mif,mem,hex,quartus-hex,csv"


@pytest.mark.parametrize("bits", range(4, 33))
def test_every_file_that_is_written_reads_back_at_every_width(bits):
    limit = 2 ** (bits - 1)
    taps = [
        0,
        -limit,
        *np.random.default_rng(bits).integers(-limit, limit, 3 + bits % 5).tolist(),
        limit - 1,
        0,
    ]
    frac_bits = bits - 3 + bits % 6
    hwbeam.fir(bits=bits, coefficients=taps, frac_bits=frac_bits, folder=".", format=OWN_FORMATS, name="t")
    for name in OWN_FILES:
        found = read_coefficients(Path(name), 16)
        assert (found.values.tolist(), found.frac_bits) == (taps, frac_bits), name


def test_one_filter_of_a_boards_table(cli):
    options = "--board nested29 --steer 0:20:20 --quantizer round --name t -o ."
    cli(f"generate {options} --format c,coe-fir,mem,hex,csv,image")
    codes = hwbeam.load_table("t.hwbt").codes
    for name in ("t.c", "t_fir.coe", "t.mem", "t.hex", "t.csv"):
        choice = "where=beam:1,where=element:3" if name == "t.csv" else f"block={29 + 3 + 1}"
        assert read(f"{name}#{choice}")[0] == codes[1, 3].tolist(), name
    for name in ("t.mem", "t.csv"):
        with pytest.raises(hwbeam.InputError) as error:
            read(name)
        assert read(advised(error.value))[0] == codes[0, 0].tolist()


def test_a_table_of_weights_is_not_taken_for_taps(cli):
    cli("generate --board fpga16 --quantizer round --format c,mem,hex,csv --name t -o .")
    for name in ("t.c", "t.h", "t.mem", "t.hex", "t.csv"):
        with pytest.raises(hwbeam.InputError, match="table of weights"):
            read(name)
