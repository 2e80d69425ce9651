"""Each format gives back the samples that were written, for a calibration and for `samples`."""

import json
import struct
import tarfile
import tracemalloc
import wave
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat, wavfile

import hwbeam
from hwbeam import HwbeamWarning, InputError
from hwbeam.files import streams
from hwbeam.files.recordings import open_recording
from tests.recordings.signals import FIVE, encoded, noise, received, write_sigmf
from tests.support import sine

SAMPLES = 0.2 * noise(np.random.default_rng(1), 50, 3)
CASES = Path(__file__).parents[1] / "cases"
TYPES = [*product(("f32", "f64", "i32", "i16", "u32", "u16"), ("_le", "_be")), ("i8", ""), ("u8", "")]


def read(*names, elements=3, **options):
    recording = open_recording([Path(name) for name in names], elements, **options)
    return recording.read(0, recording.length)


def numpy_type(kind, order=""):
    return f"{'>' if order == '_be' else '<'}{kind[0]}{int(kind[1:]) // 8}"


@pytest.mark.parametrize(("kind", "order"), TYPES)
@pytest.mark.parametrize("domain", "cr")
def test_every_datatype_of_sigmf(domain, kind, order):
    wanted = SAMPLES if domain == "c" else SAMPLES.real
    write_sigmf("a", encoded(wanted, numpy_type(kind, order)), domain + kind + order, num_channels=3)
    step = 2.0 ** (1 - int(kind[1:])) if kind[0] != "f" else 1e-7
    assert read("a.sigmf-meta") == pytest.approx(wanted, abs=1.5 * step)


@pytest.mark.parametrize(
    ("ending", "dtype"),
    [("cf32", "<f4"), ("cfile", "<f4"), ("CS16", "<i2"), ("sc16", "<i2"), ("cs8", "i1"), ("cu8", "u1")],
)
def test_raw_files_interleaved_or_one_for_each_channel(ending, dtype):
    Path(f"all.{ending}").write_bytes(encoded(SAMPLES, dtype))
    Path("each").mkdir()
    for number, channel in zip((8, 9, 10), SAMPLES.T, strict=True):
        Path(f"each/ch{number}.{ending}").write_bytes(encoded(channel, dtype))
    assert read(f"all.{ending}") == pytest.approx(SAMPLES, abs=0.012)
    assert np.array_equal(read("each"), read(f"all.{ending}"))
    with pytest.warns(HwbeamWarning, match="order of the numbers"):
        assert np.array_equal(read(*sorted(map(str, Path("each").iterdir()))), read("each"))
    chosen = read(*(f"each/ch{number}.{ending}" for number in (9, 8, 10)))
    assert np.array_equal(chosen, read("each")[:, [1, 0, 2]])


@pytest.mark.parametrize("dtype", ["<f4", ">i2", "u1"])
def test_a_raw_file_that_names_no_format_needs_one(dtype):
    Path("x.bin").write_bytes(encoded(SAMPLES, dtype))
    with pytest.raises(InputError, match="sample_format"):
        read("x.bin")
    name = {"<f4": "cf32", ">i2": "ci16_be", "u1": "cu8"}[dtype]
    assert read("x.bin", sample_format=name) == pytest.approx(SAMPLES, abs=0.012)


def test_arrays_in_any_orientation():
    pairs = np.stack([SAMPLES.real, SAMPLES.imag], axis=-1)
    forms = [SAMPLES, SAMPLES.T, np.ascontiguousarray(SAMPLES.T), SAMPLES[None], pairs, pairs.swapaxes(0, 1)]
    for form in [*forms, SAMPLES.astype(">c16")]:
        np.save("x.npy", form)
        assert np.array_equal(read("x.npy"), SAMPLES)
    savemat("x.mat", {"iq": SAMPLES.T, "fs": 1e6})
    assert np.array_equal(read("x.mat"), SAMPLES)


def test_a_pickle_is_never_loaded():
    np.save("x.npy", np.array([{"a": 1}, None], object), allow_pickle=True)
    with pytest.raises(InputError, match="pickled objects are never loaded"):
        read("x.npy")


def test_a_collection_gives_the_order_in_a_folder_and_in_an_archive():
    for name, channel in zip("bca", SAMPLES.T, strict=True):
        write_sigmf(name, encoded(channel, "<f8"), "cf64_le", [{"frequency": 433e6}], sample_rate=2e6)
    listed = [{"name": "b", "hash": "0"}, ["c", "0"], {"name": "a", "hash": "0"}]
    Path("all.sigmf-collection").write_text(json.dumps({"collection": {"core:streams": listed}}))
    with tarfile.open("all.sigmf", "w", format=tarfile.PAX_FORMAT) as archive:
        archive.add("all.sigmf-collection")
        for path in Path().glob("?.sigmf-*"):
            archive.add(path, f"{path.stem}/{path.name}")
    for names in (["all.sigmf-collection"], ["all.sigmf"], ["."], ["b", "c.sigmf-data", "a.sigmf-meta"]):
        assert np.array_equal(read(*names), SAMPLES)
    assert np.array_equal(read(*sorted(Path().glob("?.sigmf-*"))), SAMPLES[:, [2, 0, 1]])
    recording = open_recording([Path("all.sigmf")], 3)
    assert (recording.centre_hz, recording.sample_rate_hz) == (433e6, 2e6)


@pytest.mark.parametrize("offset", [0, 1000])
def test_a_dataset_with_headers_and_a_footer(offset):
    data = b"HEAD" + encoded(SAMPLES[:20], "<f8") + b"AGAIN" + encoded(SAMPLES[20:], "<f8") + b"END"
    captures = [{"sample_start": offset, "header_bytes": 4}, {"sample_start": offset + 20, "header_bytes": 5}]
    write_sigmf(
        "a", data, "cf64_le", captures, num_channels=3, dataset="x.dat", trailing_bytes=3, offset=offset
    )
    assert np.array_equal(read("a.sigmf-meta"), SAMPLES)
    assert np.array_equal(open_recording([Path("a")], 3).read(15, 30), SAMPLES[15:30])


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ({"datatype": "cf16_le"}, "not one of SigMF's core datatypes"),
        ({"num_channels": 2}, "has 3 elements, and the recording has 2 channels"),
        ({"num_channels": 0}, "core:num_channels"),
        ({"sample_rate": "fast"}, "core:sample_rate"),
        ({"captures": [{"frequency": 1e9}, {"sample_start": 9, "frequency": 2e9}]}, "was retuned"),
        ({"captures": [{"sample_start": 900, "header_bytes": 8}]}, "reach beyond its samples"),
        ({"dataset": "./x.dat"}, "in its own folder"),
    ],
)
def test_bad_sigmf_is_refused_with_its_cause(keys, says):
    write_sigmf("a", encoded(SAMPLES, "<f4"), **{"num_channels": 3} | keys)
    with pytest.raises(InputError, match=says):
        read("a.sigmf-meta")


@pytest.mark.parametrize("dtype", ["u1", "<i2", "<i4", "<f4", "<f8"])
def test_wav_files_as_scipy_writes_them(dtype):
    wavfile.write("x.wav", 44100, np.frombuffer(encoded(SAMPLES.real, dtype), dtype).reshape(-1, 3))
    assert read("x.wav") == pytest.approx(SAMPLES.real, abs=0.008 if dtype == "u1" else 2e-5)
    assert open_recording([Path("x.wav")], 3).sample_rate_hz == 44100


def test_wav_files_of_24_bits_plain_extensible_and_rf64():
    data = np.frombuffer(encoded(SAMPLES.real, "<i4"), "u1").reshape(-1, 4)[:, 1:].tobytes()
    with wave.open("plain.wav", "wb") as file:
        file.setparams((3, 3, 48000, 0, "NONE", ""))
        file.writeframes(data)
    guid = bytes.fromhex("0100000000001000800000aa00389b71")
    layout = b"fmt " + struct.pack("<IHHIIHHHHI", 40, 0xFFFE, 3, 48000, 432000, 9, 24, 22, 24, 0) + guid
    sizes = b"ds64" + struct.pack("<IQQQI", 28, 0, len(data), 50, 0)
    odd = b"LIST\3\0\0\0abc\0"
    Path("long.wav").write_bytes(
        b"RF64\xff\xff\xff\xffWAVE" + sizes + odd + layout + b"data\xff\xff\xff\xff" + data + odd
    )
    for name in ("plain.wav", "long.wav"):
        assert read(name) == pytest.approx(SAMPLES.real, abs=2e-7)


def test_a_stereo_wav_file_for_each_channel_is_i_and_q():
    for number, channel in enumerate(SAMPLES.T):
        wavfile.write(f"{number}.wav", 2_000_000, np.column_stack([channel.real, channel.imag]))
    assert np.array_equal(read("0.wav", "1.wav", "2.wav"), SAMPLES)


def test_files_that_do_not_belong_together():
    for number, count in enumerate((50, 40, 50)):
        Path(f"{number}.cf64").write_bytes(encoded(SAMPLES[:count, number], "<f8"))
    with pytest.warns(HwbeamWarning, match=r"40 samples of 1.cf64"):
        assert np.array_equal(read("0.cf64", "1.cf64", "2.cf64"), SAMPLES[:40])
    with pytest.warns(HwbeamWarning, match="ends within a sample"):
        read("0.cf64")
    with pytest.raises(InputError, match="3 elements, and there are 2 files"):
        read("0.cf64", "1.cf64")
    with pytest.raises(InputError, match="more than one channel"):
        read("0.cf64", "1.cf64", "0.cf64")
    write_sigmf("tuned", encoded(SAMPLES[:, 0], "<f4"), captures=[{"frequency": 1e9}])
    with pytest.raises(InputError, match="another frequency"):
        read("0.cf64", "2.cf64", "tuned")


def test_a_sample_that_is_no_number_is_named():
    np.save("x.npy", np.where(np.arange(150).reshape(50, 3) == 22, np.nan, SAMPLES))
    with pytest.raises(InputError, match="sample 7 of channel 1"):
        read("x.npy")


def test_a_long_file_is_read_in_blocks(monkeypatch):
    samples = received(np.random.default_rng(2), count=120_000) / 8
    Path("x.cs16").write_bytes(encoded(samples, "<i2"))
    hwbeam.import_recording(samples[:999], "S", **FIVE)  # so that its imports are not counted
    whole = hwbeam.design(elements=5, samples="x.cs16").weights
    monkeypatch.setattr(streams, "BLOCK_VALUES", 2**14)
    monkeypatch.setattr("hwbeam.files.spectra.BLOCK_VALUES", 2**15)
    tracemalloc.start()
    hwbeam.import_recording("x.cs16", "S", **FIVE)
    in_blocks = hwbeam.design(elements=5, samples="x.cs16").weights
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < samples.nbytes / 2
    assert in_blocks == pytest.approx(whole)


def test_samples_null_an_interferer_in_every_format(cli):
    toward = np.exp(1j * np.pi * np.arange(5) * sine(-35))
    samples = received(np.random.default_rng(3), gains=toward, snr_db=25) / 6
    Path("x.cu8").write_bytes(encoded(samples, "u1"))
    Path("x.iq").write_bytes(encoded(samples, "<i2"))
    write_sigmf("x", encoded(samples, ">f4"), "cf32_be", [{"frequency": 1e9}], num_channels=5)
    wanted = hwbeam.design(elements=5, samples=samples).weights[0]
    assert abs(wanted @ toward) < 0.01 * abs(wanted.sum())
    for options in ({"samples": "x.cu8"}, {"samples": "x.iq", "sample_format": "cs16"}, {"samples": "x"}):
        assert hwbeam.design(elements=5, **options).weights[0] == pytest.approx(wanted, abs=0.02)
    assert "was recorded at 1 GHz" in cli("design --elements 5 --frequency 2GHz --samples x.sigmf-meta").err


def test_microphones_are_taken_at_the_arrays_frequency(cli):
    table = CASES / "refused-real-mic-samples" / "mics-16kHz.csv"
    line = "design --elements 8 --spacing 85.7mm --frequency 2kHz --wave-speed air --samples"
    assert "--sample-rate" in cli(line, table, status=2).err
    assert "cannot show 2 kHz" in cli(line, table, "--sample-rate=3kHz", status=2).err
    assert "source is at 40 degrees" in cli(line, table, "--sample-rate=16kHz").out
    sound = np.loadtxt(table, delimiter=",")
    wavfile.write("mics.wav", 16000, sound)
    Path("d.toml").write_text(
        'format_version = 3\nfrequency_hz = 2000\n[array]\nelements = 8\n[[beams]]\nmethod = "mvdr"\n'
        f"samples = '{table}'\nsample_rate_hz = 16000\n"
    )
    array = {"elements": 8, "frequency_hz": 2000}
    for options in (
        array | {"samples": "mics.wav"},
        array | {"samples": sound.T, "sample_rate_hz": 16e3},
        {"design": "d.toml"},
    ):
        weights = hwbeam.design(**options).weights[0]
        assert abs(weights @ np.exp(1j * np.pi * np.arange(8) * sine(40))) < 0.03 * abs(weights.sum())


@pytest.mark.parametrize("name", ["grouped.csv", "samples.csv"])
def test_a_gap_in_the_first_row_of_samples_is_refused_by_its_line(name, cli):
    folder = CASES / "samples-first-row-dropped"
    assert "at 35.1 degrees" in cli("design --elements 4 --samples", folder / "grouped-good.csv").out
    assert "line 2: column 1" in cli("design --elements 4 --samples", folder / name, status=2).err
