"""Tap files whose plainest reading is wrong. What a language means is taken from its standard."""

import numpy as np
import pytest

import hwbeam
from tests.filters.test_tap_files import ELEVEN, T, advised, each, intel_hex, packed, read, write

LIST = each("{t}", ", ")
REST = each("{w:04X}", width=16, taps=T[1:])
BANKS = "if (a) begin h[0]=0; h[1]=9; h[2]=2; end else begin h[0]=4; h[1]=7; h[2]=0; end"
RESET = "if (rst) begin h[0]=0; h[1]=0; h[2]=0; end else "
PLAIN = [
    ("quoted.csv", each('"{w:04X}"', width=16), T),
    ("newline.csv", f'"FFEB\n"\n{REST}', T),
    ("extended.mem#width=12", each("{w:04x}", width=16), T),
    ("narrow.txt#type=signed", each("{w:05x}", width=18), T),
    ("line.coe", f"Radix = 16; Coefficient_Width = 12; CoefData = {each('{w:03x}', ',')};", T),
    ("wide.h", "const int h[] = {0x0a, 0x96, 0xff, 0x3c};", [10, 150, 255, 60]),
    ("mixed.v", "assign h[0] = 8'shF0; assign h[1] = 12'sh400; assign h[2] = 8'sh10;", [-16, 1024, 16]),
    ("lowest.v", "assign h[0] = -16'sd32768; assign h[1] = 16'sd5;", [-32768, 5]),
    ("wrapped.v", "assign h[0] = 5; assign h[1] = 9;\nassign h[2] =\n  7;", [5, 9, 7]),
    ("index.v", each("assign h[4'd{n}] = {t};"), T),
    ("first.v#block=1", BANKS, [0, 9, 2]),
    ("second.v#block=2", BANKS, [4, 7, 0]),
    ("reset.v#block=1", RESET + BANKS, [0, 9, 2]),
    ("each.v", each("if (rst) h[{n}] <= 0; else h[{n}] <= {t};"), T),
    ("short.vhd", 'constant h : t := (12sx"F0", 12sx"40", 12sx"10");', [-16, 64, 16]),
    (
        "resize.vhd",
        """constant h : t := (resize(signed'(x"40"), 16), resize(signed'(x"F0"), 16));""",
        [64, -16],
    ),
    ("range.vhd", "constant h : t := (0 => 1, 1 => 9, 2 to 4 => 4);", [1, 9, 4, 4, 4]),
    ("element.vhd", f"constant h : t(0 to 7)(15 downto 0) := ({LIST});", T),
]
DOUBTFUL = [
    ("words.mem", "10\n250\n700\n260", [10, 250, 700, 260], "radix=16"),
    ("even.hex", "100\n250\n700\n260", [0x100, 0x250, 0x700, 0x260], "radix=10"),
    ("tens.txt", "1000\n10000000\n10000", [1000, 10**7, 10000], "radix=2"),
    ("count.txt", "4\n0.1\n0.5\n0.3\n0.2", [4, 0.1, 0.5, 0.3, 0.2], "counts the taps"),
    ("cut.coe", "radix=10;\ncoefdata=1,9,4", [1, 9, 4], "cut short"),
    ("twice.coe", "radix=10;\ncoefdata=1,5,2;\ncoefdata=3,9,4;", [3, 9, 4], "second time"),
    ("octal.c", "int h[] = {010, 0100, 020};", [10, 100, 20], "octal"),
    ("scaled.m", "h = [1 5 2];\nh = h / sum(h);", [1, 5, 2], "later change"),
    ("loop.v", "h[0]=5; h[1]=90; h[2]=20;\nfor (i=0; i<3; i=i+1) h[5-i]=h[i];", [5, 90, 20], "computed"),
    ("default.v", f"case (a)\n{each('{n}: c = {t};', taps=T[:-1])}\ndefault: c = 12;\nendcase", T, "default"),
    ("others.vhd", f"with a select c <= {each('{t} when {n},', taps=T[:-1])} 12 when others;", T, "default"),
    ("down.sv", f"int h [8:1] = '{{{LIST}}};", T[::-1], "runs down"),
    ("packed.sv", f"logic [7:0][15:0] h = '{{{LIST}}};", T, "runs down"),
    ("sub.vhd", f"subtype s is t(7 downto 0);\nconstant h : s := ({LIST});", T[::-1], "runs down"),
]
REFUSED = [
    ("broken.csv", f'"FF\nEB"\n{REST}', "line 1"),
    ("slip.txt", f"FFEG\n{REST}", "line 1"),
    ("branches.h", "int h[] = {\n#if A\n1, 5, 2\n#else\n3, 9, 4\n#endif\n};", "#if"),
    ("edges.m", "h = fir1(30, [0.2 0.4]);", "never run"),
    ("flipped.py", f"h = np.flip([{LIST}])", "never run"),
    ("repeated.sv", "int h [6] = '{2{1, 5, 2}};", "repeats"),
    ("others.vhd", "constant h : t := (1, 9, 5, others => 3);", "others"),
]


@pytest.mark.parametrize(("name", "content", "taps"), PLAIN, ids=[one[0] for one in PLAIN])
def test_the_taps_are_those_that_the_file_means(name, content, taps):
    write(name.partition("#")[0], content)
    values, warnings = read(name, 16)
    assert values == taps
    assert not warnings or "type=signed" in name


@pytest.mark.parametrize(("name", "content", "taps", "words"), DOUBTFUL, ids=[one[0] for one in DOUBTFUL])
def test_a_file_that_may_mean_other_taps_draws_a_warning(name, content, taps, words):
    write(name, content)
    values, warnings = read(name, 16)
    assert values == taps
    assert any(words in warning for warning in warnings)


@pytest.mark.parametrize(("name", "content", "cause"), REFUSED, ids=[one[0] for one in REFUSED])
def test_a_file_whose_taps_would_be_lost_is_refused(name, content, cause):
    write(name, content)
    with pytest.raises(hwbeam.InputError, match=cause):
        read(name, 16)


@pytest.mark.parametrize(
    ("name", "content", "taps"),
    [
        ("big.f32", packed(">f4", np.divide(T, 2048)), np.divide(T, 2048).tolist()),
        ("doubles.f32", packed("<f8", np.divide(T, 2048)), np.divide(T, 2048).tolist()),
        ("big.hex", intel_hex([(0, packed(">i2"))]), T),
    ],
    ids=["big-endian", "doubles", "intel-hex"],
)
def test_bytes_of_another_type_are_refused_with_that_type(name, content, taps):
    write(name, content)
    with pytest.raises(hwbeam.InputError) as error:
        read(name, 16)
    assert read(advised(error.value), 16)[0] == taps


def test_a_width_alone_does_not_hide_big_endian_bytes():
    write("h.bin", packed(">i2", ELEVEN))
    assert "type=int16be" in read("h.bin#width=16", 16)[1][0]
