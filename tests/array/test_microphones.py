"""Filter-and-sum beams on a ring of microphones."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.support import ROOT, db, need_tool, unavailable

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

RING = ROOT / "examples" / "ring6.toml"
RADIUS_M, SAMPLE_RATE_HZ = 0.0463, 16000
TONES_HZ = np.array([500, 1000, 2000, 3500])
RUN = """#include "hwbeam_table.h"
void run(const int16_t *samples, int32_t *out, int count)
{
    struct hwbeam_table_state state = {{{0}}, 0};
    for (int at = 0; at < count; at++) out[at] = hwbeam_table_filter_and_sum(&state, 0, samples + 6 * at);
}
"""


def predicted(board, codes, hertz, phi_deg):
    tuned, phi = board.at_frequency(float(hertz)), np.radians(phi_deg)
    return hwbeam.pattern(tuned, tuned.gains(codes), np.cos(phi), np.sin(phi))


def recorded(pra, phi_deg):
    """Six microphones and one at their centre hear four tones from 60 m away."""
    room = pra.AnechoicRoom(3, fs=SAMPLE_RATE_HZ)
    ring = pra.circular_2D_array([0, 0], 6, 0, RADIUS_M)
    room.add_microphone_array(np.pad(ring, ((0, 1), (0, 1))))
    tones = np.cos(2 * np.pi * np.outer(np.arange(1600), TONES_HZ) / SAMPLE_RATE_HZ).sum(axis=1)
    room.add_source([60 * np.cos(np.radians(phi_deg)), 60 * np.sin(np.radians(phi_deg)), 0], signal=tones)
    room.simulate()
    signals = room.mic_array.signals[:, 3200:4000]
    return np.rint(signals * 30000 / np.abs(signals).max()).astype(np.int16)


def tone_levels(samples):
    return np.abs(np.fft.rfft(samples[-640:]))[TONES_HZ * 640 // SAMPLE_RATE_HZ]


def test_the_generated_c_gives_the_predicted_pattern_on_simulated_plane_waves():
    need_tool("gcc")
    try:
        import pyroomacoustics as pra
    except ImportError:
        unavailable("pyroomacoustics is not installed")
    design = hwbeam.design(RING, "max-directivity", steer_deg="az=75", loading=0.02)
    hwbeam.generate(RING, design.table, ".")
    Path("run.c").write_text(RUN)
    subprocess.run(["gcc", "-shared", "-fPIC", "run.c", "hwbeam_table.c", "-o", "ring.so"], check=True)
    run, board = ctypes.CDLL(str(Path("ring.so").resolve())).run, hwbeam.load_board(RING)
    azimuths, found = np.arange(15, 360, 30), []
    for phi_deg in azimuths:
        signals = recorded(pra, phi_deg)
        samples, out = np.ascontiguousarray(signals[:6].T), np.zeros(signals.shape[1], np.int32)
        run(samples.ctypes.data_as(ctypes.c_void_p), out.ctypes.data_as(ctypes.c_void_p), len(out))
        found.append(tone_levels(out) / tone_levels(signals[6]) * 2.0 ** (board.datapath.shift - 15))
    wanted = np.abs([predicted(board, design.table.codes[0], hertz, azimuths) for hertz in TONES_HZ]).T
    assert (azimuths[np.argmax(found, axis=0)] == 75).all()
    assert np.abs(found - wanted).max() < 0.005 * wanted.max()
    assert db(wanted[azimuths == 255, 0] / wanted[azimuths == 75, 0]) < -6  # a ring this small, at 500 Hz


def test_uniform_weights_are_delay_and_sum():
    board, phi = hwbeam.load_board(RING), np.arange(0, 360, 20)
    codes = hwbeam.design(board, steer_deg=(90, 40)).table.codes[0]
    around = np.radians(60 * np.arange(6))
    ahead_m = RADIUS_M * (np.cos(np.radians(phi)[:, None] - around) - np.cos(np.radians(40) - around))
    scale = predicted(board, codes, 1000, 40)
    for hertz in TONES_HZ:
        expected = np.exp(2j * np.pi * hertz * ahead_m / 343).mean(axis=1)
        assert predicted(board, codes, hertz, phi) / scale == pytest.approx(expected, abs=0.01)


def test_the_live_microphones_make_up_for_a_dead_one():
    board, phi = hwbeam.load_board(RING), np.arange(360)
    codes = hwbeam.design(board, steer_deg="az=60", dead_elements=[2]).table.codes[0]
    fields = np.abs([predicted(board, codes, hertz, phi) for hertz in TONES_HZ])
    assert not codes[2].any()
    assert np.abs(fields.argmax(axis=1) - 60).max() <= 1 and np.ptp(db(fields[:, 60])) < 0.2


def test_a_raw_unit_fails_is_calibrated_and_passes():
    text = RING.read_text().replace("[250.0, 4000.0]", "[1000.0, 2000.0]").replace("taps = 63", "taps = 31")
    Path("octave.toml").write_text(text)
    port, options = "sim://?unit=raw&seed=3", {"board": "octave.toml", "store": None}
    assert not hwbeam.flash(port=port, steer_deg="az=60", **options).passed
    calibration = hwbeam.calibrate(port, **options)
    assert [point.frequency_hz for point in calibration.points] == [1000, 2000]
    assert hwbeam.flash(port=port, steer_deg="az=60", calibration=calibration, **options).passed
