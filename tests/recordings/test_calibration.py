"""`import recording`, against channels whose errors are known."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import wavfile
from scipy.signal import resample_poly

import hwbeam
from hwbeam import InputError, RequirementError
from tests.recordings.signals import (
    FIVE,
    GAINS,
    assert_close,
    encoded,
    misses,
    noise,
    received,
    signal,
    write_sigmf,
)
from tests.support import sine

KINDS = ["tone", "noise", "modulated"]


@pytest.fixture
def rng():
    return np.random.default_rng(5)


def split(samples, **options):
    return hwbeam.import_recording(samples, "SN-1", **FIVE | {"splitter": True, "store": None} | options)


@pytest.mark.parametrize("kind", KINDS)
def test_five_channels_at_20_db_in_eight_bits_with_dc_offsets(kind, rng):
    samples = received(rng, kind, 8192) / 6 + 0.05 * noise(rng, 5)
    Path("x.cu8").write_bytes(encoded(samples, "u1"))
    found = split("x.cu8")
    assert_close(found)
    assert not found.warnings
    snr_db = found.to_dict()["recording"]["points"][0]["snr_db"]
    assert snr_db == pytest.approx(20 + 20 * np.log10(abs(GAINS)), abs=0.7)


@pytest.mark.parametrize(("snr_db", "phase_noise_rad"), [(np.inf, 0), (20, 0), (40, 0.1)])
def test_a_strong_constant_is_the_reference(snr_db, phase_noise_rad, rng):
    source = np.exp(1j * phase_noise_rad * rng.normal(size=8192))
    found = split(np.outer(source, GAINS) + noise(rng, 8192, 5) * 10 ** (-snr_db / 20))
    assert_close(found)
    assert ["DC offsets are taken for part of it" in one for one in found.warnings] == [True]


def test_a_signal_is_preferred_to_a_stronger_constant(rng):
    found = split(received(rng, "tone", 8192) + 10 * noise(rng, 5))
    assert_close(found)
    assert "is taken for DC offsets" in found.warnings[0]


def test_the_offsets_of_a_receiver_without_a_source_are_no_reference(rng):
    counts = (30 * GAINS + 2 * noise(rng, 4096, 5)).round()
    Path("x.cu8").write_bytes(encoded(counts / 128, "u1"))
    for samples in (counts, "x.cu8"):
        with pytest.raises(RequirementError, match="check that the source was on"):
            split(samples)


def test_a_tone_in_a_raw_file_of_another_layout_is_refused(rng):
    samples = received(rng, "tone").astype(np.complex64)
    samples.T.tofile("rows.cf32")
    with pytest.raises(InputError, match="one after another"):
        split("rows.cf32")
    samples.tofile("five.cf32")
    with pytest.raises(InputError, match="only 5 channels"):
        split("five.cf32", elements=10)
    received(rng, "tone", gains=np.ones(5)).astype(np.complex64).tofile("equal.cf32")
    assert not split("equal.cf32").warnings


def test_an_array_in_metres_takes_the_frequency_of_the_recording(rng):
    samples = received(rng, "tone", 8192)
    write_sigmf("hf", encoded(samples, "<f4"), captures=[{"frequency": 3.6e6}], num_channels=5)
    assert_close(split("hf.sigmf-meta", spacing_wl="40m"))
    with pytest.raises(InputError, match="need a frequency"):
        split(samples.real, spacing_wl="40mm", wave_speed_m_s="air")


def test_unequal_noise_biases_no_gain(rng):
    samples = received(rng, count=100_000, snr_db=[30, 3, 20, 6, 12])
    principal = np.linalg.eigh(samples.T @ samples.conj())[1][:, -1]
    assert np.ptp(20 * np.log10(abs(principal / GAINS))) > 0.5  # which the usual estimate misses by
    assert_close(split(samples), db=0.06)


@pytest.mark.parametrize(
    ("kind", "channels", "snr_db"), [("tone", 5, 20), ("noise", 3, 4), ("modulated", 4, 15), ("tone", 2, 15)]
)
def test_uncertainties_are_the_errors_standard_deviations(kind, channels, snr_db, rng):
    scores = []
    for _ in range(30):
        gains = GAINS[:channels]
        samples = received(rng, kind, 1024, snr_db + rng.uniform(-4, 4, channels), gains)
        found = split(samples, elements=channels)
        scores.append(
            np.divide(misses(found, gains), [found.gain_uncertainty_db, found.phase_uncertainty_deg])
        )
    assert np.sqrt(np.mean(np.square(scores), axis=(0, 2))) == pytest.approx([1, 1], abs=0.45)


def test_noise_that_is_not_white_widens_the_uncertainty(rng):
    narrow = resample_poly(noise(rng, 1024, 5), 6, 1, axis=0)
    found = split(np.outer(np.exp(0.1j * np.arange(len(narrow))), GAINS) + 0.1 * narrow)
    white_deg = np.degrees(0.1 / np.sqrt(2 * len(narrow)))
    assert np.mean(found.phase_uncertainty_deg) > 1.5 * white_deg


def test_two_channels_admit_that_their_noise_hides_their_ratio(rng):
    found = split(received(rng, snr_db=[40, 8], gains=GAINS[:2]), elements=2)
    assert 0.1 < abs(misses(found, GAINS[:2])[0][0]) < 2.5 * found.gain_uncertainty_db[0]


def delayed(values, samples):
    turns = np.outer(np.fft.fftfreq(len(values)), samples)
    return np.fft.ifft(np.fft.fft(values, axis=0) * np.exp(-2j * np.pi * turns), axis=0)


def test_delays_within_a_sample_are_taken_out_and_reported(rng):
    delays = [0, 0.35, -0.3, 0.1, -0.15]
    found = split(delayed(received(rng, count=8192), delays))
    assert_close(found)
    assert found.to_dict()["recording"]["points"][0]["offset_samples"] == pytest.approx(delays, abs=0.01)
    assert not found.warnings


def test_a_burst_among_noise(rng):
    burst = np.where(np.arange(32768) % 16384 < 3000, signal(rng, "modulated", 32768), 0)
    found = split(np.outer(burst, GAINS) + 0.1 * noise(rng, 32768, 5))
    assert_close(found)
    assert not found.warnings


@pytest.mark.parametrize("distance_m", [None, 0.7])
def test_a_beam_points_right_on_the_true_array(distance_m, rng, cli):
    """The wave is written out in time, so that no convention is shared with hwbeam."""
    errors = np.concatenate([GAINS, 0.9j * GAINS[:3]])
    x_m = (np.arange(8) - 3.5) * 0.05
    place = (distance_m or 1e6) * np.array([sine(25), np.cos(np.radians(25))])
    paths_m = np.hypot(place[0] - x_m, place[1])
    times_s = np.arange(4096)[:, None] / 1e6
    waves = np.exp(2j * np.pi * 3.00002e9 * (times_s - paths_m / 299_792_458)) * paths_m.mean() / paths_m
    baseband = errors * waves * np.exp(-2j * np.pi * 3e9 * times_s) + 0.1 * noise(rng, 4096, 8)
    write_sigmf("x", encoded(baseband, "<f4"), captures=[{"frequency": 3e9}], num_channels=8, sample_rate=1e6)
    array = "--elements 8 --spacing 50mm --word-bits 12"
    near = f"--source-distance {distance_m}" if distance_m else ""
    printed = cli(f"import recording x.sigmf-meta {array} --source-angle 25 {near} --serial 7 -o c.toml").out
    assert "Read x.sigmf-meta: 4096 samples of 8 channels, as SigMF cf32_le" in printed
    assert "an echo or a wrong angle cannot be told" in printed
    beam = "--method chebyshev --sidelobe 30 --steer -20 --quantizer round --json"
    codes = cli(f"design {array} --frequency 3GHz --calibration c.toml {beam}").json["beams"][0]["quantized"][
        "codes"
    ]
    weights = errors * [complex(one["i"], one["q"]) for one in codes]
    angles_deg = np.linspace(-90, 90, 3601)
    levels = abs(np.exp(2j * np.pi * np.outer(sine(angles_deg), x_m) * 3e9 / 299_792_458) @ weights)
    assert angles_deg[levels.argmax()] == pytest.approx(-20, abs=0.1)
    assert 20 * np.log10(levels[abs(sine(angles_deg) - sine(-20)) > 0.4].max() / levels.max()) < -29.5


def test_the_store_gives_flash_the_calibration_of_a_simulated_unit(rng):
    raw = "sim://?unit=raw"
    measured = hwbeam.calibrate(raw, board="ula8", store=None)
    found = hwbeam.import_recording(received(rng, gains=measured.gains), measured.serial, board="ula8")
    assert hwbeam.CalibrationStore().find("ula8", measured.serial) == found
    assert hwbeam.flash("ula8", "taylor", steer_deg=20, quantizer="round", port=raw).passed


def sound(rng, kind, angle_deg, gains, rate_hz=48000):
    """Five microphones 8 cm apart. Those nearer to the source hear it sooner."""
    count = 48000
    pressure = (
        np.cos(2 * np.pi * 2030 * np.arange(count) / rate_hz) * 2**0.5
        if kind == "tone"
        else rng.normal(size=count)
    )
    lead_s = np.arange(5) * 0.08 * sine(angle_deg) / 343
    spectra = np.fft.rfft(pressure)[:, None] * np.exp(
        2j * np.pi * np.outer(np.fft.rfftfreq(count, 1 / rate_hz), lead_s)
    )
    return np.fft.irfft(spectra * gains, axis=0) + 0.03 * rng.normal(size=(count, 5)) + 0.2


MICROPHONES = FIVE | {"spacing_wl": "80mm", "wave_speed_m_s": "air", "source_deg": 50}


@pytest.mark.parametrize("kind", ["tone", "noise"])
def test_microphones_hear_a_source_at_an_angle(kind, rng):
    wavfile.write("x.wav", 48000, (3000 * sound(rng, kind, 50, GAINS)).astype(np.int16))
    found = hwbeam.import_recording("x.wav", "M", frequency_hz=2000, **MICROPHONES)
    assert_close(found, db=0.08)
    assert not found.warnings


def test_noise_calibrates_microphones_at_several_frequencies(rng):
    slope = np.exp(-2j * np.pi * np.outer(np.fft.rfftfreq(48000, 1 / 48000), [0, 5e-6, -8e-6, 0, 3e-6]))
    samples = sound(rng, "noise", 50, GAINS * slope)
    found = hwbeam.import_recording(
        samples, "M", frequency_hz="2kHz:6kHz:2kHz", sample_rate_hz=48e3, **MICROPHONES
    )
    assert_close(found.at(5000), GAINS * slope[5000], db=0.08)


def test_a_tone_at_another_frequency_is_refused(rng):
    with pytest.raises(InputError, match=r"next to no signal between 975 Hz and 1.025 kHz"):
        hwbeam.import_recording(
            sound(rng, "tone", 50, GAINS), "M", frequency_hz=1e3, sample_rate_hz=48e3, **MICROPHONES
        )


def test_the_captures_frequency(rng):
    data = encoded(received(rng, gains=np.ones(8)), "<f4")
    for name, hertz in (("near", 2.4496e9), ("far", 2.4e9)):
        write_sigmf(name, data, captures=[{"frequency": hertz}], num_channels=8, sample_rate=2e6)
    assert hwbeam.import_recording("near", "S", board="ula8").frequency_hz == 2.45e9
    far = hwbeam.import_recording("far", "S", board="ula8")
    assert far.frequency_hz == 2.4e9
    assert "not for the board's 2.45 GHz" in far.warnings[0]
    with pytest.raises(InputError, match=r"does not reach 2.45 GHz"):
        hwbeam.import_recording("far", "S", board="ula8", frequency_hz=2.45e9)
    raw = hwbeam.import_recording("far.sigmf-data", "S", board="ula8", sample_format="cf32")
    assert raw.frequency_hz == 2.45e9


def test_a_wide_recording_gives_each_frequency_its_own_errors(rng):
    delays = np.array([0, 0.3, -0.2, 0.1, 0])
    data = encoded(delayed(received(rng, count=32768, snr_db=30), delays), "<f4")
    write_sigmf("x", data, captures=[{"frequency": 1e9}], num_channels=5, sample_rate=1e8)
    found = split("x", frequency_hz=[0.97e9, 1.03e9])
    assert_close(found.at(1.03e9), GAINS * np.exp(-2j * np.pi * 0.3 * delays))


def test_temperatures_join_and_a_mode_is_kept(rng):
    for celsius, turn_deg in ((0, 0), (40, 20)):
        gains = np.resize(GAINS, 16) * np.exp(1j * np.radians(turn_deg) * (np.arange(16) == 3))
        options = {"board": "adar16-tr", "mode": "tx", "temperature_c": celsius}
        found = hwbeam.import_recording(received(rng, gains=gains), "S", **options)
    joined = hwbeam.load_calibration(found.to_dict()["joined"]["file"])
    assert joined.mode == "tx"
    assert_close(joined.at(temperature_c=20), gains / np.exp(1j * np.radians(10) * (np.arange(16) == 3)))


def with_channel(samples, number, values):
    samples[:, number] = values
    return samples


def clipped(samples, level):
    return samples.real.clip(-level, level) + 1j * samples.imag.clip(-level, level)


def second_source(rng, kind, level_db):
    other = np.exp(-1.1j * np.arange(4096)) if kind == "tone" else noise(rng, 4096)
    return 10 ** (level_db / 20) * np.outer(other, GAINS * np.exp(1.3j * np.arange(5)))


TURNING = np.exp(1j * np.linspace(0, 1, 4096))
FAULTS = {
    "there is almost no signal on element 2": lambda x, rng: with_channel(x, 2, 0.1 * noise(rng, 4096)),
    "there is almost no signal on element 4": lambda x, rng: with_channel(x, 4, 0.5),
    "element 1 is not coherent": lambda x, rng: with_channel(x, 1, noise(rng, 4096)),
    "element 3 is not coherent": lambda x, rng: with_channel(x, 3, x[:, 3] * TURNING**300),
    "element 0 drifts": lambda x, rng: with_channel(x, 0, x[:, 0] * TURNING**2),
    "element 1 are clipped": lambda x, rng: with_channel(x, 1, clipped(x[:, 1], 0.9)),
    "check that the source was on": lambda x, rng: noise(rng, 4096, 5),
    "a tone at 0 Hz": lambda x, rng: 0.05 * GAINS + 0.005 * noise(rng, 4096, 5),
    "SNR is below -10 dB": lambda x, rng: x + 8 * noise(rng, 4096, 5),
    "second source": lambda x, rng: x + second_source(rng, "tone", -6),
    "a second source": lambda x, rng: x + second_source(rng, "noise", -6),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("says", FAULTS)
def test_a_fault_is_refused_by_name_and_nothing_is_stored(says, kind, rng):
    with pytest.raises(RequirementError, match=says):
        split(FAULTS[says](received(rng, kind), rng), store=True)
    assert not hwbeam.CalibrationStore().calibrations()


FLAWS = {
    "element 1 are clipped": lambda x, rng: with_channel(x, 1, clipped(x[:, 1], 2.0)),
    "second source": lambda x, rng: x + second_source(rng, "noise", -20),
    "element 0 drifts": lambda x, rng: with_channel(x, 0, x[:, 0] * TURNING**0.2),
    "SNR as low as": lambda x, rng: x + 1.2 * noise(rng, 4096, 5),
}


@pytest.mark.parametrize("says", FLAWS)
def test_a_flaw_draws_a_warning_and_is_within_the_uncertainty(says, rng):
    found = split(FLAWS[says](received(rng), rng))
    assert says in found.warnings[0]
    uncertainties = [found.gain_uncertainty_db, found.phase_uncertainty_deg]
    assert np.abs(np.divide(misses(found), uncertainties)).max() < 4


@pytest.mark.parametrize(("kind", "lag"), [("noise", 1), ("noise", -700), ("modulated", 3)])
def test_whole_sample_offsets_are_refused_with_their_size(kind, lag, rng):
    samples = received(rng, kind)
    says = f"element 3 is {abs(lag)}.0 samples {'late' if lag > 0 else 'early'}"
    with pytest.raises(RequirementError, match=says):
        split(with_channel(samples, 3, np.roll(samples[:, 3], lag)))


def test_a_dead_channel_can_be_left_out(rng):
    found = split(with_channel(received(rng), 2, 0), dead_elements=[2])
    assert found.dead_elements == [2]
    assert_close(found, among=[0, 1, 3, 4])


def test_mistakes(rng):
    with pytest.raises(InputError, match="drop `source_deg`"):
        split(received(rng), source_deg=10)
    with pytest.raises(InputError, match="has 20 samples, and a calibration needs 32"):
        split(received(rng, count=20))
    with pytest.raises(InputError, match="give `frequency_hz`"):
        split(received(rng).real, sample_rate_hz=48e3)
