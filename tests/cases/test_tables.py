"""Weights, states, cuts and codes that the first release misread or refused."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from hwbeam.base.tables import lines
from tests.support import line, sine, weights_of

TAPER = np.array([0.26, 0.52, 0.81, 1, 1, 0.81, 0.52, 0.26])
RAMP = np.exp(-1j * np.radians(30) * np.arange(8))
PHASES = -45.3 * np.arange(8)


def enter(case):
    shutil.copytree(Path(__file__).parent / case, ".", dirs_exist_ok=True)


def beams(cli, options):
    found = cli(f"design --json {options}").json
    return np.array([weights_of(beam["ideal"]) for beam in found["beams"]])


def imported(cli, options):
    found = cli(f"import states -o part.toml --json {options}").json
    return found["part"], " ".join(found["warnings"])


def phase_codes(document):
    return [code["phase"] for code in document["beams"][0]["quantized"]["codes"]]


@pytest.mark.parametrize(
    ("case", "file", "expected"),
    [
        ("weights-db-as-linear", "w_taper_db.csv", TAPER),
        ("weights-db-as-linear", "w_atten_db1.csv", TAPER),
        ("weights-db-as-linear", "w_phases.csv", RAMP),
        ("weights-header-dropped", "w_port.csv", TAPER * RAMP),
        ("weights-header-dropped", "w_Rew.csv", TAPER * RAMP),
        ("weights-header-dropped", "w_pd_coeff.csv", TAPER * RAMP),
        ("weights-pandas-order", "w_pd_shuffled.csv", TAPER * RAMP),
        *(
            ("misleading-refusals", f"w_{name}", TAPER * RAMP)
            for name in ("degcell.csv", "octave.txt", "pd_noindex.csv", "pd_series.csv", "wphase.csv")
        ),
    ],
)
def test_weights_are_one_beam(cli, case, file, expected):
    enter(case)
    assert beams(cli, f"--elements 8 --weights {file}") == pytest.approx(expected[None], abs=1e-4)


@pytest.mark.parametrize(
    ("case", "file", "cause", "layout"),
    [
        ("weights-db-as-linear", "w_amp_is_db.csv", "as if in dB", "gain_db,phase_deg"),
        ("weights-header-dropped", "w_3col_nohdr.csv", "parts of one", "element,amplitude,phase_deg"),
        ("weights-header-dropped", "w_savetxt_2rows_reim.csv", "parts of one", "re,im"),
    ],
)
def test_ambiguous_weights_are_refused_with_the_option_that_settles_it(cli, case, file, cause, layout):
    enter(case)
    message = cli(f"design --elements 8 --weights {file}", status=2).err
    assert cause in message
    assert beams(cli, f"--elements 8 --weights {message.split()[-1]}") == pytest.approx(
        (TAPER * RAMP)[None], abs=1e-4
    )
    found = beams(cli, f"--elements 8 --weights {file} --weights-layout {layout}")
    assert found == pytest.approx((TAPER * RAMP)[None], abs=1e-4)


def test_weights_square_matrix(cli):
    enter("weights-square-matrix")
    assert "give w_8x8_cols.mat#beams=columns" in cli("design --elements 8 --weights w_8x8_cols.mat").err
    square = beams(cli, "--elements 8 --weights w_8x8_cols.mat --weights-layout columns")
    steps = np.angle(square[:, 1:] / square[:, :-1])
    assert steps == pytest.approx(np.outer(sine(np.arange(-35, 36, 10)), -2 * np.pi * np.diff(line(8))))
    assert beams(cli, "--elements 8 --weights w_8x7_cols.mat") == pytest.approx(square[:7])


def test_weights_huge(cli, monkeypatch):
    Path("under.csv").write_text("re,im\n" + "0.512345,0.512345\n" * 3_700_000)
    monkeypatch.setattr(lines, "_RULE", None)  # parsing any line would now fail
    assert "more rows than the limit of 16384" in cli("design --elements 8 --weights under.csv", status=2).err


def test_mat_with_object(cli):
    from scipy.io import loadmat

    enter("mat-with-object")
    expected = loadmat("weights.mat", variable_names=["w"])["w"].reshape(1, 4)
    assert beams(cli, "--elements 4 --weights weights.mat") == pytest.approx(expected)


def test_misleading_refusals(cli):
    enter("misleading-refusals")
    part, _ = imported(cli, "s_att.csv")
    assert (part["kind"], part["gain_db"]) == ("attenuator", pytest.approx(-1.5 - 1.02 * np.arange(8)))
    assert imported(cli, "s_hex.csv")[0]["phase_deg"] == pytest.approx(PHASES)
    assert "frequency_hz is 2.45" in cli("boards ghz.toml", status=2).err


def test_states_binary(cli):
    enter("states-binary")
    part, _ = imported(cli, "s_binary.csv")
    assert (part["bits"], "words" in part, part["phase_deg"]) == (3, False, pytest.approx(PHASES))


def test_states_gain_rises_with_code(cli):
    enter("states-gain-rises-with-code")
    part, _ = imported(cli, "vga.csv")
    assert (part["step_db"], part["words"]) == (2, [7, 6, 5, 4, 3, 2, 1, 0])
    assert part["gain_db"] == [0, -2, -4, -6, -8, -10, -12, -14]


@pytest.mark.parametrize(("file", "words"), [("s_no0.csv", range(1, 8)), ("s_major.csv", [0, 1, 2, 4, 7])])
def test_states_renumbered(cli, file, words):
    enter("states-renumbered")
    part, _ = imported(cli, file)
    assert (part["words"], part["phase_deg"]) == (
        list(words),
        pytest.approx(PHASES[words] - PHASES[words[0]]),
    )


def test_states_thru_file_becomes_code(cli):
    enter("states-thru-file-becomes-code")
    part, warnings = imported(cli, "states --frequency 3GHz")
    assert (part["bits"], "count" in part, part["step_deg"]) == (3, False, -45)
    assert "thru.s2p is not used" in warnings


@pytest.mark.parametrize("marker", ["m999", "scpi", "ninf", "nan"])
def test_gap_markers_in_a_cut(cli, marker):
    enter("gap-markers")
    found = cli(f"compare m_gap_{marker}.csv --board ula8 --steer 20 --quantizer round --json").json
    assert (found["passed"], found["comparison"]["points"]) == (True, 72)
    assert "no reading at 15 deg" in found["warnings"][0]


def test_gap_markers_in_states_and_weights(cli):
    enter("gap-markers")
    part, warnings = imported(cli, "s_999p.csv")
    assert (part["words"], part["phase_deg"]) == ([0, 1, 2, 4, 5, 6, 7], pytest.approx(np.delete(PHASES, 3)))
    assert "state 3 (line 5)" in warnings
    assert (
        "line 5: -999 marks a missing value" in cli("design --elements 8 --weights w_999.csv", status=2).err
    )


def test_headerless_cut(cli):
    enter("headerless-cut")
    columns = "--angle-column 1 --level-column 2 --angle-unit deg --level-unit db"
    found = cli(f"compare cut.txt --elements 4 --spacing 0.4 --steer 18.21 {columns} --json").json
    assert (found["comparison"]["points"], found["warnings"]) == (61, [])
    assert found["comparison"]["max_error_db"] < 0.02


def test_compare_changes_given_codes(cli):
    enter("compare-changes-given-codes")
    found = cli("compare pattern.csv --board board.toml --weights weights.csv --json").json
    codes = np.array(phase_codes(found))
    assert ((codes - codes[0]) % 16).tolist() == [0, 2, 4, 6]
    assert (found["comparison"]["max_error_db"] < 0.01, found["warnings"]) == (True, [])


def test_no_raw_codes(cli):
    enter("no-raw-codes")
    assert "--codes" in cli("compare pattern.csv --board board.toml --table codes.csv", status=2).err
    found = cli("compare pattern.csv --board board.toml --codes codes.csv --json").json
    assert (phase_codes(found), found["comparison"]["max_error_db"] < 0.01) == ([0, 2, 4, 6], True)


def test_mirror_hint_missing(cli):
    enter("mirror-hint-missing")
    command = "compare pattern.csv --board board.toml --weights weights.csv --quantizer round --json"
    found = cli(command, status=1).json
    assert "try --reverse" in found["warnings"][0]
    assert found["beams"][0]["measured"]["metrics"]["peak_deg"] == pytest.approx(-28.1, abs=0.3)
    reversed_ = cli(command, "--reverse", status=1).json
    assert reversed_["beams"][0]["measured"]["checks"][0]["value"] == pytest.approx(9.4, abs=0.1)
    assert not reversed_["comparison"]["reverse_fits_better"]


@pytest.mark.parametrize(
    ("elements", "text", "amplitudes"),
    [
        ("4", "x (mm),amplitude\n183,0.4\n122,0.3\n61,0.2\n0,0.1", [1, 2, 3, 4]),
        ("4", "Position,amplitude\n-0.25,0.2\n0.25,0.3\n0.75,0.4\n-0.75,0.1", [1, 2, 3, 4]),
        ("2x2", "x_wl,y_wl,amplitude\n0,0,0.1\n0,0.5,0.3\n0.5,0,0.2\n0.5,0.5,0.4", [1, 2, 3, 4]),
    ],
)
def test_positions_put_weights_in_order(cli, elements, text, amplitudes):
    Path("w.csv").write_text(text)
    found = cli(f"design --elements {elements} --weights w.csv --json").json
    read = np.array(found["beams"][0]["ideal"]["weights"])[:, 0]
    assert read / read[0] == pytest.approx(amplitudes)
    assert not [text for text in found["warnings"] if "not used" in text]


def test_a_damaged_first_row_is_not_taken_for_the_header(cli):
    Path("s.csv").write_text("i0,q0,i1,q1\n0.1,abc0.2,0.3,0.4\n" + "0.5,0.1,-0.2,0.3\n0.2,-0.4,0.1,0.6\n" * 5)
    assert "line 2" in cli("design --elements 2 --method mvdr --samples s.csv", status=2).err
