"""Files that 0.1.0 read rightly, and that 0.2.0 refused or read another way."""

import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from tests.releases import samples
from tests.support import weights_of

PLACES = np.arange(8)
UNIFORM = np.ones(8)
HAMMING = np.hamming(8)
BINOMIAL = np.array([1.0, 7, 21, 35, 35, 21, 7, 1])
SIGNS = np.sign(PLACES - 3.5)
STEERED = np.exp(0.9j * PLACES)


def save(name, values):
    values = np.array(values)
    if name.endswith(".npy"):
        np.save(name, values)
    elif name.endswith(".mat"):
        savemat(name, {"W": values})
    else:
        rows = [",".join(f"{value:.6g}".replace("j", "i") for value in row) for row in values]
        samples.write(name, "\n".join(rows) + "\n")


def assert_beams(cli, options, expected):
    """Each beam may have a real, positive scale of its own. Returns the warnings."""
    expected = np.atleast_2d(expected)
    result = cli(f"design --elements {expected.shape[1]} --json --weights {options}")
    found = np.array([weights_of(beam["ideal"]) for beam in result.json["beams"]])
    found, expected = (one / np.abs(one).max(axis=1, keepdims=True) for one in (found, expected))
    assert found == pytest.approx(expected, abs=1e-5)
    return result.err


@pytest.mark.parametrize("name", ["w.csv", "w.mat", "w.npy"])
def test_a_square_matrix_has_a_beam_in_each_row(cli, name):
    square = np.exp(0.4j * np.outer(PLACES - 2.2, PLACES))
    save(name, square)
    assert "#beams=columns" in assert_beams(cli, name, square)
    assert not assert_beams(cli, f"{name} --weights-layout columns", square.T)


@pytest.mark.parametrize("name", ["w.csv", "w.mat", "w.npy"])
@pytest.mark.parametrize(
    "beams",
    [
        [HAMMING, UNIFORM],
        [UNIFORM, SIGNS],
        [HAMMING, SIGNS * HAMMING],
        [UNIFORM, BINOMIAL],
        [1.0 * (PLACES < 4), 1.0 * (PLACES >= 4)],
        [HAMMING, UNIFORM, BINOMIAL],
    ],
    ids=["tapers", "sum and difference", "tapered difference", "unlike scales", "halves", "three"],
)
def test_a_few_real_rows_are_beams(cli, name, beams):
    save(name, beams)
    assert_beams(cli, name, beams)


@pytest.mark.parametrize(
    ("parts", "layout"),
    [
        ([HAMMING * STEERED.real, HAMMING * STEERED.imag], "re,im"),
        ([HAMMING, np.angle(STEERED, deg=True)], "amplitude,phase_deg"),
        ([PLACES, HAMMING * STEERED.real, HAMMING * STEERED.imag], "element,re,im"),
    ],
)
def test_the_parts_of_one_beam_are_not_taken_for_beams(cli, parts, layout):
    save("w.csv", parts)
    advice = cli("design --elements 8 --weights w.csv", status=2).err.split()[-1]
    assert_beams(cli, advice, HAMMING * STEERED)
    assert_beams(cli, f"w.csv --weights-layout {layout}", HAMMING * STEERED)


@pytest.mark.parametrize("count", [4, 16, 40])
def test_a_first_column_that_counts_may_be_a_beam(cli, count):
    rising = np.arange(1, count + 1)
    beams = np.array([rising, np.ones(count), rising[::-1]])
    save("w.csv", beams.T)
    assert "w.csv#element=1,amplitude=2:linear,phase=3" in assert_beams(cli, "w.csv", beams)


def test_beside_tapers_it_numbers_the_elements_unless_the_layout_says_otherwise(cli):
    beams = np.array([PLACES + 1, HAMMING, UNIFORM, HAMMING**2])
    save("w.csv", beams.T)
    assert_beams(cli, assert_beams(cli, "w.csv", beams[1:]).split()[-1], beams)
    assert_beams(cli, "w.csv --weights-layout w1,w2,w3,w4", beams)


@pytest.mark.parametrize("text", ["i,q\n12,0\n-999,0\n30,0\n12,0\n", "12,-999,30,12\n", "12\n-999\n30\n12\n"])
def test_minus_999_is_a_number_among_whole_numbers(cli, text):
    samples.write("w.csv", text)
    assert "-999 is read as a number" in assert_beams(cli, "w.csv", [12, -999, 30, 12])


@pytest.mark.parametrize("text", ["re,im\n0.4,0\n-999,0\n1,0\n0.4,0\n", "0.4,-999,1,0.4\n"])
def test_and_a_gap_among_fractions(cli, text):
    samples.write("w.csv", text)
    assert "marks a missing value" in cli("design --elements 4 --weights w.csv", status=2).err


@pytest.mark.parametrize("text", ["-1\n-3\n-3\n-1\n", "amplitude,phase_deg\n-2,0\n-6,0\n-6,0\n-2,0\n"])
def test_negative_weights_are_linear(cli, text):
    samples.write("w.csv", text)
    assert ":db" in assert_beams(cli, "w.csv", [-1, -3, -3, -1])


@pytest.mark.parametrize("header", ["", "amplitude\n", "weight\n"])
def test_a_negated_taper_may_have_an_element_switched_off(cli, header):
    samples.write("w.csv", header + "-2\n-5\n0\n-7\n-5\n-3\n")
    assert ":db" in assert_beams(cli, "w.csv", [-2, -5, 0, -7, -5, -3])
    samples.write("w.csv", header + "-2\n-5\n-1.5\n0\n-1.5\n-5\n-2\n")  # a Chebyshev taper in dB
    assert ":db" in cli("design --elements 7 --weights w.csv", status=2).err


@pytest.mark.parametrize(
    ("column", "numbers", "are_codes"),
    [
        ("index", range(1, 8), False),
        ("n", range(1, 8), False),
        ("trace", range(1, 8), False),
        ("Trace No", range(10, 80, 10), False),
        ("index", range(17, 24), True),
        ("state", range(1, 8), True),
    ],
)
def test_a_column_that_counts_the_rows_only_gives_the_order(cli, column, numbers, are_codes):
    samples.table("states.csv", f"{column},phase_deg", numbers, -44 * PLACES[:7])
    assert "--numbers" in cli("import states states.csv -o part.toml").err
    part = tomllib.loads(Path("part.toml").read_text(encoding="utf-8"))
    assert part.get("words") == (list(numbers) if are_codes else None)


def import_folder(cli, names, *options):
    samples.states("states", names)
    result = cli("import states states --frequency 2.4GHz -o part.toml", *options)
    part = tomllib.loads(Path("part.toml").read_text(encoding="utf-8"))
    assert part["phase_deg"] == pytest.approx(-44 * PLACES, abs=1e-3)
    return part, result.err


@pytest.mark.parametrize("pattern", ["trace{}", "{:03d}", "Meas ({})", "DUT_{:04d}", "20240115_1030{}"])
def test_running_numbers_only_give_the_order(cli, pattern):
    part, warnings = import_folder(cli, [pattern.format(number) for number in range(17, 25)])
    assert (part["bits"], part.get("words"), part.get("word_bits")) == (3, None, None)
    assert "--numbers codes" in warnings


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("trace", ["--numbers", "codes"], list(range(17, 25))),
        ("code_", [], list(range(17, 25))),
        ("code_", ["--numbers", "order"], None),
    ],
)
def test_the_numbers_are_codes_where_the_name_or_the_user_says_so(cli, name, options, words):
    part, warnings = import_folder(cli, [f"{name}{number}" for number in range(17, 25)], *options)
    assert part.get("words") == words
    assert ("--numbers" in warnings) == (not options)


def test_the_first_of_numbered_copies_has_no_number(cli):
    part, _ = import_folder(cli, ["meas", *(f"meas ({number})" for number in range(1, 8))])
    assert (part["bits"], part.get("words")) == (3, None)
