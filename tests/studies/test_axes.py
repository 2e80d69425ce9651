"""The array's size, the sidelobe level and the errors as axes of a study, and the plot of many curves."""

import csv
import itertools
from pathlib import Path
from unittest.mock import Mock

import pytest
from matplotlib.figure import Figure

import hwbeam
from hwbeam.app.job import sweeps

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

BEAM = {"method": "chebyshev", "steer_deg": 13, "quantizer": "round", "trials": 20}
SHORT = "study --method chebyshev --trials 2 --json"


def test_each_case_of_a_sweep_is_the_study_of_its_own_values(cli):
    line = (
        "study --method chebyshev --steer 13 --phase-bits 4 --quantizer round --trials 20 --elements 8,13 "
        "--sidelobe 25:35:10 --phase-error 1:3:2 --gain-error 0.1,0.4 --json --csv s.csv --checkpoint kept"
    )
    document = cli(line).json
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    keys = ("elements", "sidelobe_db", "gain_error_db", "phase_error_deg")
    every = itertools.product((8, 13), (-25, -35), (0.1, 0.4), (1, 3))
    for case, row, values in zip(document["cases"], rows, every, strict=True):
        assert tuple(case[key] for key in keys) == tuple(float(row[key]) for key in keys) == values
        assert [case] == hwbeam.study(**BEAM, phase_bits=4, **dict(zip(keys, values, strict=True))).cases
    assert (document["errors"]["phase_error_deg"], document["errors"]["failure_rate"]) == (None, 0)
    again = cli(line)
    assert again.json == document
    assert "Resumed: 16 pieces" in again.err


def test_a_method_without_a_level_is_studied_once():
    cases = hwbeam.study(None, ["hann", "chebyshev"], elements=9, sidelobe_db=[20, -20, 31], trials=1).cases
    assert [case["sidelobe_db"] for case in cases] == [None, -20, -31]
    assert cases[2]["peak_sidelobe_db"]["p50"] == pytest.approx(-31, abs=0.05)


def test_the_quantization_lobe_is_where_rounding_puts_it():
    study = BEAM | {"elements": 128, "sidelobe_db": 50, "phase_bits": "2:4", "steer_deg": 2, "trials": 1}
    for case in hwbeam.study(**study).cases:
        assert case["peak_sidelobe_db"]["p50"] == pytest.approx(
            case["textbook"]["quantization_lobe_db"], abs=0.6
        )


def test_the_fewest_bits_hold_at_every_size_and_error():
    study = BEAM | {"elements": "8,32", "phase_bits": "3:7", "require_sidelobe_db": 23, "trials": 200}
    result = hwbeam.study(**study, phase_error_deg=[1, 6])
    each = result.to_dict()["fewest_bits_of_each"]
    for one in each:
        alone = hwbeam.study(**study | {key: one[key] for key in ("elements", "phase_error_deg")})
        assert one["fewest_bits"] == alone.fewest_bits
    assert [one["fewest_bits"] is None for one in each[:3]] == [False, True, False]
    assert not result.passed


@pytest.mark.parametrize(
    ("options", "key", "values", "says"),
    [
        ("--sidelobe 25,30", "sidelobe_db", [-25.3], "25.3; write that with a point, and a sweep as"),
        ("--sidelobe 25.0,30.0", "sidelobe_db", [-25, -30], None),
        ("--sidelobe 25,30,35", "sidelobe_db", [-25, -30, -35], None),
        ("--sidelobe=-25dB,-30dB", "sidelobe_db", [-25, -30], None),
        ("--sidelobe 25 --sidelobe 30", "sidelobe_db", [-30], "only the last --sidelobe"),
        ("--gain-error 0,5dB", "gain_error_db", [0.5], "--gain-error 0.0dB,5.0dB"),
        ("--gain-error 0,05", "gain_error_db", [0.05], None),
        ("--gain-error 2,5e-1", "gain_error_db", [0.25], None),
        ("--elements 4,4", "elements", [4], "write a square as --elements 4x4"),
        ("--failure-rate 1:3:2%", "failure_rate", [0.01, 0.03], None),
        ("--elements 4x2,5:6", "elements", [[4, 2], 5, 6], "only the last --elements"),
    ],
)
def test_what_was_read_as_one_value_still_is(cli, options, key, values, says):
    run = cli(f"{SHORT} --elements 8 --phase-error 1 {options}")
    assert [case[key] for case in run.json["cases"]] == values
    assert says in run.err if says else not run.err


def test_other_commands_warn_of_two_levels_too(cli):
    assert "one level 25.30 dB" in cli("design --elements 8 --method chebyshev --sidelobe 25,30").err
    assert not cli("design --elements 8 --method chebyshev --sidelobe 27,5").err


def test_two_numbers_are_still_one_rectangle():
    def sizes(elements):
        return [
            case["elements"] for case in hwbeam.study(elements=elements, phase_error_deg=1, trials=1).cases
        ]

    with pytest.warns(hwbeam.HwbeamWarning, match="one array of 4 by 3.*'4,3'"):
        assert sizes([4, 3]) == [[4, 3]]
    assert sizes([4, 3, 5]) == [4, 3, 5]
    assert sizes([(4, 3), 5]) == [[4, 3], 5]


@pytest.mark.parametrize(
    ("options", "says"),
    [
        ("--elements 8 --sidelobe 25 30", "For a sweep, write --sidelobe START:STOP:STEP"),
        ("--elements 8,x", "N or NxM"),
        ("--elements 8:9:0.5", "whole numbers"),
        ("--elements 8 --phase-error 1:3", "START:STOP:STEP"),
        ("--elements 8 --phase-error 1,000", "decimals or thousands"),
        ("--elements 8 --gain-error 1:11:10", "gain_error_db"),
        ("--elements 8:200 --phase-error 0:99:1", "the limit is 10000"),
    ],
)
def test_refusals(cli, options, says):
    assert says in cli(f"{SHORT} {options}", status=2).err


@pytest.mark.parametrize(
    ("sweep", "says"),
    [
        ({"elements": "8:9000", "trials": 10**6}, "17986 cases of 1000000 trials"),
        ({"elements": "8,9", "sidelobe_db": "20:39.99:0.01", "phase_bits": "2:4"}, "12006 cases"),
    ],
)
def test_a_sweep_past_the_limits_is_refused_after_one_design(monkeypatch, sweep, says):
    resolved = Mock(wraps=sweeps.resolve)
    monkeypatch.setattr(sweeps, "resolve", resolved)
    with pytest.raises(hwbeam.InputError, match=says):
        hwbeam.study(None, ["hann", "chebyshev"], **sweep)
    assert resolved.call_count == 1


def test_the_plot_has_the_longest_sweep_on_x_and_no_two_curves_alike():
    study = BEAM | {"elements": "6,7,9", "phase_bits": "3:5", "quantizer": "round,dither", "trials": 3}
    axes = Figure().subplots()
    hwbeam.study(**study, phase_error_deg=[8, 1, 2, 4]).plot(ax=axes)
    curves = [line for line in axes.lines if len(line.get_xdata())]
    assert axes.get_xlabel() == "phase error (deg)"
    assert {tuple(line.get_xdata()) for line in curves} == {(1, 2, 4, 8)}
    assert len({(line.get_color(), line.get_linestyle(), line.get_marker()) for line in curves}) == 18
    assert len(axes.get_legend().get_texts()) == 3 + 6


def test_the_legend_words_a_value_that_a_case_lacks():
    axes = Figure().subplots()
    hwbeam.study(**BEAM, elements=6, phase_bits="3:5", word_bits=4).plot(ax=axes)
    assert {"no word bits", "word bits 4"} <= {text.get_text() for text in axes.get_legend().get_texts()}
