"""`import channels`: each way to write the same errors gives the same calibration."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam import InputError
from tests.recordings.signals import FIVE, GAIN_DB, GAINS, PHASE_DEG, assert_close
from tests.support import FIXTURES, sine

DELAYS_S = np.array([0.0, 1.3, 0.4, 7.9, 2.6]) * 1e-9
LENGTHS_M = DELAYS_S * 0.7 * 299_792_458
EXACT = {"db": 2e-3, "deg": 0.02}


def write(columns, first=0):
    """With the rows out of order."""
    rows = [[first + number, *(values[number] for values in columns.values())] for number in (3, 0, 4, 2, 1)]
    Path("t.csv").write_text("\n".join(",".join(map(str, row)) for row in [["Channel", *columns], *rows]))


def imported(**options):
    return hwbeam.import_channels("t.csv", "SN-1", **FIVE | {"frequency_hz": 1e9} | options)


def late(hertz):
    return np.exp(-2j * np.pi * hertz * DELAYS_S)


@pytest.mark.parametrize("first", [0, 1])
@pytest.mark.parametrize(
    "columns",
    [
        {"Gain (dB)": GAIN_DB, "Phase (deg)": PHASE_DEG},
        {"amplitude": abs(GAINS), "phase_rad": np.angle(GAINS)},
        {"loss_db": 3 - GAIN_DB, "phase_deg": PHASE_DEG % 360},
        {"re": GAINS.real, "im": GAINS.imag},
        {"value": GAINS},
    ],
)
def test_gains_and_phases_as_errors_or_corrections(columns, first):
    write(columns, first)
    assert_close(imported(values="errors"), **EXACT)
    assert_close(imported(values="corrections"), 1 / GAINS, **EXACT)
    with pytest.raises(InputError, match="errors or their corrections"):
        imported()


def test_the_header_may_say_which_they_are():
    write({"Gain error (dB)": GAIN_DB, "phase_error_deg": PHASE_DEG})
    assert_close(imported(), **EXACT)
    assert "against its header" in imported(values="corrections").warnings[0]
    write({"gain_correction_db": -GAIN_DB, "Phase correction (deg)": -PHASE_DEG})
    found = imported()
    assert_close(found, **EXACT)
    assert "the corrections of 5 channels" in found.files_read[0]
    write({"gain_db": GAIN_DB, "phase_correction_deg": PHASE_DEG})
    with pytest.raises(InputError, match="does not say"):
        imported()


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"delay_ps": DELAYS_S * 1e12}, {}),
        ({"Skew (ns)": DELAYS_S * 1e9}, {}),
        ({"Delay (s)": DELAYS_S}, {}),
        ({"Delay (samples)": DELAYS_S * 4e9}, {"sample_rate_hz": "4GS/s"}),
        ({"Cable length in mm": LENGTHS_M * 1e3}, {"velocity_factor": "70%"}),
        ({"length (in)": LENGTHS_M / 0.0254}, {"velocity_factor": 0.7}),
        ({"length_m": LENGTHS_M * [1, 1, 0.5, 1, 1], "velocity factor": [0.7, 0.7, 0.35, 0.7, 0.7]}, {}),
        ({"a": DELAYS_S * 1e9, "b": GAIN_DB}, {"columns": "element,delay_ns,skip"}),
    ],
)
def test_delays_and_lengths_hold_at_every_frequency(columns, options):
    write(columns)
    found = hwbeam.load_calibration(imported(values="errors", **options).path)
    for hertz in (1e9, 1.00005e9, 37e6, 5.83e9):
        assert_close(found.at(hertz), late(hertz), **EXACT)
    assert_close(imported(values="corrections", **options).at(2.1e9), 1 / late(2.1e9), **EXACT)


def test_unequal_cables_are_corrected_across_a_band(cli, ula8):
    """By listed beams, and by the controller's own steering."""
    lengths_mm = np.array([310, 580, 395, 1970, 855, 300, 1240, 460])
    Path("t.csv").write_text("length_mm\n" + "\n".join(map(str, lengths_mm)))
    cli("label SN-1 --board ula8")
    printed = cli("import channels t.csv --board ula8 --values errors --velocity-factor 0.7 --serial SN-1")
    assert "hold at every frequency" in printed.out

    def assert_in_phase(codes, hertz):
        nominal = ula8.at_frequency(hertz).gains(np.array([[one["phase"], one["atten"]] for one in codes]))
        cables = np.exp(-2j * np.pi * hertz * lengths_mm / 1e3 / (0.7 * 299_792_458))
        waves = nominal * cables * np.exp(1j * np.pi * np.arange(8) * sine(20) * hertz / 2.45e9)
        assert np.abs(np.angle(waves / waves.mean(), deg=True)).max() < 6

    request = "flash --board ula8 --quantizer round --method uniform --no-measure --json"
    for beam in cli(f"{request} --steer 20 --frequency 2.3GHz:2.6GHz:150MHz").json["beams"]:
        assert_in_phase(beam["quantized"]["codes"], beam["frequency_hz"])
    cli(f"{request} --steerable --frequency 2.3GHz:2.6GHz")
    for hertz in (2.337e9, 2.512e9):
        assert_in_phase(cli(f"select --steer 20 --frequency {hertz} --json").json["codes"], hertz)


def test_delays_at_two_temperatures_join():
    for celsius, scale in ((0, 1.0), (50, 1.01)):
        write({"delay_error_ns": DELAYS_S * 1e9 * scale})
        found = imported(temperature_c=celsius)
    joined = hwbeam.load_calibration(found.to_dict()["joined"]["file"])
    assert_close(joined.at(1.7e9, temperature_c=25), late(1.7e9 * 1.005), **EXACT)


def test_a_table_by_frequency():
    rows = [
        f"{number + 1},{hertz / 1e6},{np.angle(late(hertz)[number], deg=True)}"
        for number in (4, 2, 0, 1, 3)
        for hertz in (1.04e9, 1e9, 1.02e9)
    ]
    Path("t.csv").write_text("\n".join(["element,Frequency (MHz),phase_error_deg", *rows]))
    found = imported(frequency_hz=None)
    assert found.frequency_hz == 1.02e9
    assert_close(found.at(1.013e9), late(1.013e9), **EXACT)
    assert len(imported(frequency_hz=1.04e9).points) == 1
    with pytest.raises(InputError, match="no rows at 2 GHz"):
        imported(frequency_hz=2e9)


def test_a_column_of_delays_beside_amplitudes_is_read():
    table = Path(__file__).parents[1] / "cases" / "wrong-delay-column-dropped" / "tile.csv"
    array = {"elements": "4x4", "spacing_wl": "1100mm", "frequency_hz": 150e6, "word_bits": 12}
    found = hwbeam.import_channels(table, "T", values="errors", **array)
    assert found.gains[1] / found.gains[0] == pytest.approx(np.exp(-2j * np.pi * 0.18), abs=1e-4)


def test_a_phase_beside_a_delay_is_added_with_a_warning():
    write({"phase_deg": PHASE_DEG, "delay_ns": DELAYS_S * 1e9})
    found = imported(values="errors")
    assert_close(found, GAINS / abs(GAINS) * late(1e9), **EXACT)
    assert "their effects are added" in found.warnings[0]


@pytest.mark.parametrize(
    ("columns", "says"),
    [
        ({"phase": PHASE_DEG}, "has no unit.*t.csv#phase=phase:deg"),
        ({"gain": GAIN_DB}, "does not state its unit"),
        ({"delay": DELAYS_S}, "has no known unit"),
        ({"delay_ns": DELAYS_S, "offset": PHASE_DEG}, "'offset' is not known"),
        ({"length_mm": LENGTHS_M}, "velocity factor.*#velocity_factor="),
        ({"delay_samples": DELAYS_S}, "needs the sample rate.*#sample_rate="),
        ({"delay_ns": DELAYS_S, "length_m": LENGTHS_M}, "may give the same delays"),
        ({"gain_error_db": GAIN_DB, "phase_correction_deg": PHASE_DEG}, "both errors and corrections"),
        ({"phase_error_deg": PHASE_DEG, "phase_correction_deg": -PHASE_DEG}, "more than one column"),
        ({"amplitude": [1, 1, 0, 1, 1]}, "`dead_elements=2`"),
        ({"phase_deg": [0, 1, "", 3, 4]}, "line 5"),
    ],
)
def test_what_is_unclear_is_refused(columns, says):
    write(columns)
    with pytest.raises(InputError, match=says):
        imported(values="errors")


def test_rows_that_do_not_fit_the_array():
    write({"phase_deg": PHASE_DEG}, first=2)
    with pytest.raises(InputError, match="each element once"):
        imported(values="errors")
    with pytest.raises(InputError, match="6 elements, and there are 5 rows"):
        imported(values="errors", elements=6)


def test_only_delays_need_the_fifth_format():
    write({"phase_deg": PHASE_DEG})
    assert "format_version = 3" in imported(values="errors").path.read_text()
    stored = hwbeam.load_calibration(FIXTURES / "v5" / "calibration.toml")
    assert (stored.format_version, stored.id) == (5, 0x8CF2A5D5)
    phase_deg = stored.at(2.4e9).phase_deg
    assert (phase_deg[1] - phase_deg[0]) % 360 == pytest.approx(-360 * 2.4e9 * 150e-12 % 360, abs=0.01)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"advance_ns": 10 - 1e9 * DELAYS_S}, {}),
        ({"Electrical length (deg)": 360e9 * DELAYS_S}, {}),
        ({"length_ft": LENGTHS_M / 0.3048}, {"velocity_factor": 0.7}),
    ],
)
def test_other_words_for_a_delay_keep_their_sign(columns, options):
    write(columns)
    assert_close(imported(values="errors", **options), late(1e9), **EXACT)


def test_labels_put_the_rows_in_order():
    rows = [f"CH{n + 1},{GAIN_DB[n]},{PHASE_DEG[n]}" for n in (3, 0, 4, 2, 1)]
    Path("t.csv").write_text("\n".join(["Channel,gain_db,phase_deg", *rows]))
    found = imported(values="errors")
    assert_close(found, **EXACT)
    assert not found.warnings
    assert "+-" not in str(found)
