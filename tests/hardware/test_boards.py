from pathlib import Path

import numpy as np
import pytest

from hwbeam import InputError, design, load_board, quantize
from tests.support import ROOT, db, line, line_figures, shared_data, weights_of

ULA8 = (ROOT / "boards" / "ula8.toml").read_text()
PART = 'format_version = 1\nname = "P"\nkind = "phase-shifter"\nbits = 2\nstep_deg = -90\n'


def edited(old, new):
    assert old in ULA8
    Path("board.toml").write_text(ULA8.replace(old, new))
    return "board.toml"


def with_part(text):
    Path("part.toml").write_text(text)
    return edited('"maps-010164"', '"part.toml"')


@pytest.mark.parametrize(("name", "shape"), [("ula8", (8, 1)), ("ula6", (6, 1)), ("ura6x2", (6, 2))])
def test_shipped_boards(name, shape):
    board = load_board(name)
    assert board.frequency_hz == 2.45e9
    assert board.array.positions_wl.tolist() == [[x, y] for y in line(shape[1]) for x in line(shape[0])]


def test_the_shifter_delays_and_the_attenuator_is_linear_in_db(ula8):
    gains = ula8.gains(np.array([[16, 12]] * 8))
    assert (np.angle(gains[0], deg=True), db(gains[0])) == pytest.approx((-90, -6))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("frequency_hz", "frequncy_hz", "unknown key 'frequncy_hz'; did you mean 'frequency_hz'"),
        ("spacing_wl", "spacing", "'array.spacing'; did you mean 'spacing_"),
        ("[tolerances]", "[tolerance]", "did you mean 'tolerances'"),
        ("format_version = 2", "format_version = 99", "upgrade hwbeam"),
        ("[0, 1, 2, 3, 4, 5, 6, 7]", "[1, 2, 3, 4, 5, 6, 7, 8]", "count from 0"),
        ("[0, 1, 2, 3, 4, 5, 6, 7]", "[0, 1, 2, 3, 4, 5, 6, 6]", "7 is missing"),
        ('"00", "atten"', '"00", "phase"', "each of phase, atten once"),
        ('"pe4312"', '"pe4321"', "did you mean 'pe4312'"),
        ('"pe4312"', '"maps-010164"', "one of each"),
        ("gain_db = 0.2", "gain_db = -0.2", "tolerances.gain_db"),
        ("2.45e9", "nan", "frequency_hz"),
        ("elements = 8", "elements = 99999999", "number of elements"),
        ("elements = 8", 'elements = "8"', "array.elements"),
        ('behind = "shift-register"\n', "", "PE4312 has no serial output, so it cannot be chained"),
        ('"shift-register"', '"pe4312"', "names a shift register or a DAC"),
        ('"pe4312"]', '"adar1000"]', "only part"),
        ('"shift-chain"', '"addressed"', "one part that has an address"),
        ('"00", "phase"', '"phase[6]", "phase"', "no bit 6"),
        ("[array]", "[array", "not valid TOML"),
    ],
)
def test_a_bad_board_file_names_the_cause(old, new, cause):
    with pytest.raises(InputError, match=cause):
        load_board(edited(old, new))


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("phase_deg = []", "0 entries; 2 bits need 4"),
        ("phase_deg = [0, -90, -80, -270]", "backwards by 10 degrees from state 1 to 2"),
        ("phase_deg = [0, 0, 0, 0]", "far from the step"),
        ("gain_db = [0, 0, -9, 0]", "most at state 2"),
        ("step_db = 1", "has no step_db"),
    ],
)
def test_part_tables_are_checked(more, cause):
    with pytest.raises(InputError, match=cause):
        load_board(with_part(PART + more))


def test_the_fingerprint_covers_what_firmware_depends_on_and_no_more(ula8):
    for old, new in (
        ("gain_db = 0.2", "gain_db = 0.5"),
        ("0.5\n", "0.6\n"),
        ("2.45e9", "2.4e9"),
        ('"ula8"', '"mine"'),
    ):
        assert load_board(edited(old, new)).fingerprint == ula8.fingerprint
    for old, new in (("[0, 1, 2,", "[1, 0, 2,"), ('"00", "phase"', '"01", "phase"')):
        assert load_board(edited(old, new)).fingerprint != ula8.fingerprint
    assert load_board(with_part(PART)).fingerprint != ula8.fingerprint


def test_a_measured_state_table_is_searched_as_it_is(cli):
    """The PE44820 outside its band: 4.7 degrees rms off its labels, and out of order in 14 places."""
    phases = np.loadtxt(shared_data("pe44820-2g4/PE44820_Lookup_2.4GHz.csv"), delimiter=",", skiprows=1)[:, 3]
    loss = -1.5 * np.sin(np.arange(256) / 40) ** 2
    part = (
        PART.replace("bits = 2", "bits = 8").replace("-90", "1.40625")
        + f"phase_deg = {phases.tolist()}\ngain_db = {loss.tolist()}\n"
    )
    assert "backwards" in cli("boards", with_part(part), status=2).err
    beam = cli(
        "flash --method chebyshev --steer 17 --json --board", with_part(part + "max_backstep = 20")
    ).json["beams"][0]
    for stage, level in (("rounded", -27), ("quantized", -29.75)):
        phase, atten = np.array([list(code.values()) for code in beam[stage]["codes"]]).T
        real = 10 ** ((loss[phase] - atten / 2) / 20) * np.exp(1j * np.radians(phases[phase]))
        assert weights_of(beam[stage]) == pytest.approx(real)
        assert line_figures(line(8), real)["peak_sidelobe_db"] < level


def test_another_frequency_keeps_the_physical_spacing(cli):
    found = cli("flash --board ula8 --frequency 2.205GHz --steer 40 --quantizer round --json").json
    assert np.diff(found["positions_wl"], axis=0)[:, 0] == pytest.approx(0.45)
    assert found["beams"][0]["measured"]["metrics"]["peak_deg"] == pytest.approx(40, abs=1)
    assert cli("verify --json").json["frequency_hz"] == 2.205e9


def test_a_design_for_another_array_is_refused(ula8):
    with pytest.raises(InputError, match="another array"):
        quantize(ula8, design(load_board("ula6")))


def test_keywords_may_have_any_letter_case(cli):
    text = (ROOT / "boards" / "pe8.toml").read_text()
    Path("b.toml").write_text(text.replace('"addressed"', '"Addressed"').replace('"trigger"', '"TRIGGER"'))
    assert load_board("b.toml").fingerprint == load_board("pe8").fingerprint
    assert "'Adressed'" in cli("boards", edited('"shift-chain"', '"Adressed"'), status=2).err
