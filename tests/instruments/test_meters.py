"""Power meters, in watts and in dBm, down to their floor."""

from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.devices.instruments.bench import Instruments, open_bench
from hwbeam.devices.instruments.benchfile import load_bench_file
from tests.instruments.lab import FLASH
from tests.support import FIXTURES, HWBEAM, serving

COARSE = "step_deg = 6"
IN_DBM = 'setup = [":UNIT:POW DBM"]'
EITHER_MAKER = pytest.mark.parametrize("model", ["keysight-power", "nrp"])


@pytest.fixture(autouse=True)
def quick_polls(monkeypatch):
    monkeypatch.setattr("hwbeam.devices.instruments.scpi._POLL_S", 0)


@contextmanager
def opened(lab, more=""):
    instruments = Instruments(lab.options("scpi-power", "none", more)[1])
    with hwbeam.connect(lab.port, "ula8") as device, open_bench(instruments, device, device.board) as bench:
        yield bench


@pytest.mark.parametrize("lab", ["unit=raw&seed=2"], indirect=True)
@pytest.mark.parametrize("model", ["nrp", "nrp-z"])
def test_a_raw_unit_calibrates_and_passes_through_an_nrp_sensor(cli, lab, model):
    lab.connect(model)
    options = lab.options("scpi-power", "board", turning=COARSE)
    cli(FLASH, *options, status=1)
    cli("calibrate", *options)
    assert "NRP" not in cli(FLASH, *options).err


def test_a_raw_unit_calibrates_and_passes_through_the_served_keysight_meter(cli):
    served = ("--port", "sim://?unit=raw&seed=2&state=:memory:", "--bench", "b.toml")
    with serving(*HWBEAM, "sim", *served, "--detector", "scpi-power") as (port, _):
        options = ("--bench", "b.toml", "--port", port)
        cli(FLASH, *options, status=1)
        assert cli("calibrate --json", *options).json["method"] == "power"
        result = cli(FLASH, *options, "--report", "r.html").json
    identity = result["bench"]["detector_identity"]
    assert identity.count(",") == 3  # IEEE 488.2: the maker, the model, the serial and the firmware
    assert identity in Path("r.html").read_text(encoding="utf-8")
    assert "N1911A" in result["bench"]["detector"] and "::SOCKET" in result["bench"]["detector"]
    assert result["beams"][0]["measured"]["metrics"]["peak_deg"] == pytest.approx(20, abs=1.5)
    assert "N1911A" not in str(result["warnings"])


@pytest.mark.parametrize("lab", ["unit=ideal&source=10"], indirect=True)
@pytest.mark.parametrize("more", ["", IN_DBM])
@EITHER_MAKER
def test_either_unit_gives_the_true_level_with_the_sensor_corrected_for_the_frequency(lab, model, more):
    meter = lab.connect(model)
    before = meter.state()
    with opened(lab, more) as bench:
        level_db = 20 * np.log10(abs(bench.read()))
        assert meter.centre_hz == 2.45e9
    # The array factor of 8 elements half a wave apart, less the simulated path, plus the correction.
    psi = np.pi * np.sin(np.radians(10))
    loss_db = 20 * np.log10(abs(lab.radio.gains[0]))
    expected_db = 20 * np.log10(np.sin(4 * psi) / np.sin(psi / 2)) + loss_db - 37 + 0.245
    assert level_db == pytest.approx(expected_db, abs=0.01) and meter.state() == before


@pytest.mark.parametrize("lab", ["unit=ideal"], indirect=True)
@pytest.mark.parametrize("more", ["", IN_DBM])
@EITHER_MAKER
def test_noise_below_zero_watts_reads_as_the_floor_and_not_as_a_deep_null(lab, model, more):
    lab.connect(model).noise_w = 1e-9
    lab.radio.turn(30, 0)  # a null
    with opened(lab, more) as bench:
        powers_w = np.array([abs(bench.read()) ** 2 / 1000 for _ in range(100)])
    assert np.mean(powers_w) == pytest.approx(1e-9 * np.sqrt(2 / np.pi), rel=0.3)


@pytest.mark.parametrize(("more", "warning"), [("", "its floor is nearer -3"), (IN_DBM, "read no power")])
@EITHER_MAKER
def test_a_sensor_that_needs_zeroing_draws_a_warning(cli, lab, model, more, warning):
    lab.connect(model).zero_error_w = -3e-9
    options = lab.options("scpi-power", "board", more=more, turning=COARSE)
    assert warning in " ".join(cli(FLASH.replace("kaiser", "uniform --steer 0"), *options).json["warnings"])


@pytest.mark.parametrize(("model", "cause"), [("keysight-power", "Input Overload"), ("nrp", "is overloaded")])
def test_an_overload_ends_the_run(cli, lab, model, cause):
    meter = lab.connect(model)
    meter.highest_w, before = 1e-7, meter.state()
    assert cause in cli(FLASH, *lab.options("scpi-power", "board", turning=COARSE), status=3).err
    assert meter.state() == before


@pytest.mark.parametrize(
    ("reply", "cause"),
    [("+9.91E+37", "no reading"), ("NaN", "no reading"), ("-9.9E37", "no reading"), ("-31.5", "in watts")],
)
def test_an_answer_that_is_no_power_is_refused(lab, reply, cause):
    lab.connect("nrp")._handlers["FETCH?"] = lambda _: reply
    with opened(lab) as bench, pytest.raises(hwbeam.LinkError, match=cause):
        bench.read()


def test_an_nrp_z_sensor_gets_its_settings_back_as_words(lab):
    meter = lab.connect("nrp-z")
    meter.settings |= {"INIT:CONT": "1", "TRIG:SOUR": "EXT", "SENS:AVER": "0"}
    before = meter.state()
    with opened(lab, 'setup = [":SENS:AVER:STAT ON"]') as bench:
        assert 20 * np.log10(abs(bench.read())) == pytest.approx(lab.radio.detect_db(), abs=1)
    assert meter.state() == before


def test_the_log_errors_of_a_meter_that_runs_free_with_no_signal_are_no_fault(lab, monkeypatch):
    def running_free(line):
        if meter.settings["INIT:CONT"] == "1" and "?" not in line:
            meter.errors.append('-231,"Data questionable;Upper window log error"')
        return answer(line)

    meter = lab.connect("keysight-power")
    answer = meter.answer
    monkeypatch.setattr(meter, "answer", running_free)
    with opened(lab) as bench:
        assert 20 * np.log10(abs(bench.read())) == pytest.approx(lab.radio.detect_db(), abs=1)


def test_a_frequency_beyond_the_sensor_is_refused(cli, lab):
    lab.connect("nrp").highest_hz = 1e9
    assert "Data out of range" in cli(FLASH, *lab.options("scpi-power"), status=3).err


def test_the_stored_bench_and_dialect_files(cli, lab):
    stored = load_bench_file(FIXTURES / "v3" / "bench.toml").detector
    assert (stored.kind, stored.floor_db) == ("scpi-power", -45)
    lab.connect("nrp").identity = "Other,Meter,0,1"
    cli(FLASH, *lab.options("scpi-power", "board", more=f"dialect = '{stored.dialect}'", turning=COARSE))
    assert ":UNIT:POW DBM" in lab.lines and ":SENS:AVER:TCON REP" in lab.lines


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('based_on = "nrp"\nspan = ":SPAN"', "has no span"),
        ('based_on = "nrp"\nunit = "mW"', "unit"),
        ('based_on = "spectrum"\nunit = "W"', "of kind scpi-power"),
        ('based_on = "nrp"\nkind = "scpi-spectrum"', "span is missing"),
    ],
)
def test_a_bad_dialect_is_refused(cli, lab, text, cause):
    lab.connect("nrp")
    Path("mine.toml").write_text(f"format_version = 2\n{text}")
    assert cause in cli(FLASH, *lab.options("scpi-power", more='dialect = "mine.toml"'), status=2).err
