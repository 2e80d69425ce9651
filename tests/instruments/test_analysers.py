"""Each analyser gives the true field, however it was left, and is left so again."""

import signal
import socket
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hwbeam
from hwbeam.devices.instruments.bench import Instruments, open_bench
from hwbeam.devices.instruments.benchfile import load_bench_file
from hwbeam.devices.instruments.dialect import dialect_for, shipped_dialects
from hwbeam.devices.instruments.scpi import ScpiAnalyser
from hwbeam.devices.instruments.sweeps import read_frequencies
from tests.instruments.lab import FLASH, MODELS, kind_of
from tests.support import FIXTURES

COARSE = "step_deg = 6"
VNAS = [name for name in MODELS if kind_of(name) == "scpi-vna"]
LEFT_BEHIND = {
    **{"SENS:AVER": "1", "SENS:AVER:COUN": "8", "VNA:ACQ:AVG": "8", "TRAC:MODE": "MAXH"},
    **{"SENS:SWE:TYPE": "CW", "FORM": "REAL,+64", "INIT:CONT": "0", "UNIT:POW": "DBUV"},
    **{"TRAC:TYPE": "MAXH", "SENS:AMPL:UNIT": "W", "TRIG:DEL:AUTO": "0", "TRIG:SOUR": "EXT"},
}


def test_every_dialect_has_a_simulated_instrument_and_is_known_by_its_identity(lab):
    assert sorted(MODELS) == shipped_dialects()
    for model in MODELS:
        assert dialect_for(lab.connect(model).identity, lab.kind) == model


@pytest.mark.parametrize("model", MODELS)
def test_a_good_board_passes_whatever_the_last_user_left(cli, lab, model):
    analyser = lab.connect(model)
    analyser.settings |= {name: value for name, value in LEFT_BEHIND.items() if name in analyser.settings}
    before, selected = analyser.state(), getattr(analyser, "selected", None)
    result = cli(FLASH, *lab.options(lab.kind, "board", turning=COARSE))
    assert result.json["beams"][0]["measured"]["metrics"]["peak_deg"] == pytest.approx(
        20, abs=3
    )  # half a step
    assert analyser.state() == before and not analyser.errors and "SIMULATED" not in result.err
    assert model not in ("ena", "rohde-schwarz") or analyser.selected == selected


def test_a_pna_has_its_s21_measurement_selected(cli, lab):
    cli(FLASH, *lab.options("scpi-vna", "board", turning=COARSE))
    assert lab.analysers["pna"].selected == "CH1_S21_2"


def test_an_unknown_analyser_with_the_short_catalog_has_its_s21_trace_found(cli, lab, monkeypatch):
    monkeypatch.setattr("hwbeam.devices.instruments.visa._SETTING_TIMEOUT_S", 0.001)
    lab.connect("rohde-schwarz").identity = "Other,VNA,0,1"
    cli(FLASH, *lab.options("scpi-vna", "board", turning=COARSE))


def test_a_pna_that_lists_no_traces_has_its_first_measurement_selected(cli, lab, monkeypatch):
    monkeypatch.setattr("hwbeam.devices.instruments.visa._SETTING_TIMEOUT_S", 0.001)
    analyser = lab.connect("pna")
    analyser.traces = {"only": "S21"}
    del analyser._handlers[analyser.catalog]
    assert "make sure that S21" in cli(FLASH, *lab.options("scpi-vna", "board", turning=COARSE)).err


def test_kill_leaves_the_analyser_and_the_turntable_as_they_were(lab):
    analyser, bench = lab.connect("pna"), Instruments(lab.options("scpi-vna")[1])
    before = analyser.state()
    with (
        hwbeam.connect(lab.port, "ula8") as device,
        pytest.raises(SystemExit),
        open_bench(bench, device, device.board) as opened,
    ):
        opened.move(30, 0)
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL  # or the next line would end the tests
        signal.raise_signal(signal.SIGTERM)
    assert analyser.state() == before and not lab.turntable.angles_deg.any()


def test_averaging_alone_fails_no_good_board(cli, lab):
    analyser = lab.connect("ena")
    analyser.selected, analyser.settings["SENS:AVER"] = "2", "1"
    cli(FLASH, *lab.options("scpi-vna", "board", more='dialect = "ena"', turning=COARSE))


def test_averaging_in_setup_draws_a_warning(cli, lab):
    options = lab.options("scpi-vna", "board", more='setup = [":SENS1:AVER ON"]', turning=COARSE)
    assert "use averages" in cli(FLASH, *options, status=1).err
    assert lab.analysers["pna"].settings["SENS:AVER"] == "0"


def test_a_missing_or_unusual_trace_is_named(cli, lab):
    analyser = lab.connect("pna")
    analyser.traces, analyser.selected = {"a": "S11", "b": "S12"}, "a"
    assert "no S21 trace on channel 1, only S11, S12" in cli(FLASH, *lab.options("scpi-vna"), status=3).err
    assert (
        "S12"
        not in cli(FLASH, *lab.options("scpi-vna", "board", more='parameter = "s12"', turning=COARSE)).err
    )
    analyser.selected = "b"
    assert "in place of S21" in cli(FLASH, *lab.options("scpi-vna", "board", turning=COARSE)).err


def test_silence_is_explained_by_the_error_queue_and_the_settings_go_back(cli, lab):
    before = lab.analysers["pna"].state()
    more = 'query = ":CALC1:DATA? SDATA"\ntimeout_s = 2\nsetup = [":SOUR1:POW -10"]'
    assert "+103" in cli(FLASH, *lab.options("scpi-vna", more=more), status=3).err
    assert lab.analysers["pna"].state() == before


def test_a_sweep_that_is_not_over_is_waited_for(cli, lab):
    lab.connect("spectrum").busy_polls = 2
    cli(FLASH, *lab.options("scpi-spectrum", "board", turning=COARSE))


def test_an_analyser_that_lacks_a_setting_still_serves_and_draws_a_warning(cli, lab, monkeypatch):
    monkeypatch.setattr(
        "hwbeam.devices.instruments.visa._SETTING_TIMEOUT_S", 0.001
    )  # slow answers are not lost
    del lab.connect("spectrum").settings["SENS:AVER"]
    assert "that averaging is off" in cli(FLASH, *lab.options("scpi-spectrum", "board", turning=COARSE)).err


def test_the_released_bench_and_dialect_files(cli, lab):
    stored = load_bench_file(FIXTURES / "v2" / "bench.toml")
    assert (stored.detector.parameter, stored.positioner.home_deg) == ("S21", 99)
    analyser = lab.connect("fieldfox")
    analyser.identity = "Other,VNA,0,1"
    cli(
        FLASH,
        *lab.options("scpi-vna", "board", more=f"dialect = '{stored.detector.dialect}'", turning=COARSE),
    )
    assert analyser.sweeps == 31


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ('format_version = 99\nbased_on = "pna"', "upgrade hwbeam"),
        ('based_on = "pna"\ntriger = []', "did you mean 'trigger'"),
        ('based_on = "pna"\nquery = "A\\nB"', "query"),
        ('kind = "scpi-vna"', "is missing"),
    ],
)
def test_a_bad_dialect_is_refused_before_anything_is_sent(cli, lab, text, cause):
    Path("mine.toml").write_text(text)
    assert cause in cli(FLASH, *lab.options("scpi-vna", more='dialect = "mine.toml"'), status=2).err
    assert not lab.heard


@pytest.mark.parametrize("lab", ["unit=ideal&source=25"], indirect=True)
@pytest.mark.parametrize("model", [*VNAS, "nanovna"])
def test_one_sweep_gives_every_frequency(lab, ula8, model):
    analyser = lab.connect(model) if model != "nanovna" else None
    lab.options(lab.kind if analyser else model, "none")
    frequencies = [2.6e9, 2.3e9, 2.35e9, 2.45e9]
    with (
        hwbeam.connect(lab.port, ula8) as device,
        open_bench(Instruments("bench.toml"), device, ula8) as bench,
    ):
        swept = bench.read_sweep(frequencies)
        assert (analyser.sweeps if analyser else sum(one.startswith("scan") for one in lab.lines)) <= 1 + (
            model == "librevna"  # which sweeps once as it is set to single sweeps
        )
        bench.tune(2.35e9)
        single = bench.read()
    true = np.array([lab.radio.detect_field(hertz) for hertz in frequencies])
    assert swept == pytest.approx(true, rel=1e-4) and single == pytest.approx(true[2], rel=1e-4)
    assert abs(true[0] / true[1] - 1) > 0.05


@given(st.lists(st.integers(0, 400), min_size=1, max_size=30), st.sampled_from([1e6, 1e7 / 3, 1234567.0]))
def test_each_frequency_gets_its_own_point(steps, step_hz):
    def measure(sweep):
        assert 11 <= sweep.points <= 101
        return np.linspace(sweep.start_hz, sweep.stop_hz, sweep.points)

    frequencies = [2e9 + step * step_hz for step in steps]
    assert np.real(read_frequencies(frequencies, 101, measure)) == pytest.approx(frequencies, abs=502, rel=0)


def test_a_nanovna_out_of_range_blames_no_element(cli, lab):
    lab.nanovna.highest_hz = 1_500_000_000
    assert "outside the range" in cli("diagnose --board ula8", *lab.options("nanovna"), status=3).err


def test_a_tinysa_is_not_taken_for_a_nanovna(cli, lab):
    lab.addresses["nanovna"] = lab.addresses["tinysa"]
    assert 'kind = "tinysa"' in cli(FLASH, *lab.options("nanovna", "board", turning=COARSE), status=3).err


@pytest.mark.parametrize("kind", ["nanovna", "tinysa"])
def test_a_shell_gets_its_sweep_back(cli, lab, kind):
    shell = getattr(lab, kind)
    before = list(shell.sweep)
    cli(FLASH, *lab.options(kind, turning=COARSE))
    assert (shell.sweep, shell.is_paused) == (before, False)


def test_commands_are_sent_without_delay(lab, monkeypatch):
    links, connect = [], socket.socket.connect_ex
    monkeypatch.setattr(
        socket.socket, "connect_ex", lambda link, to: links.append(link.dup()) or connect(link, to)
    )
    lab.options("scpi-vna")
    with closing(ScpiAnalyser(load_bench_file("bench.toml").detector, 2.45e9)), links[0]:
        assert links[0].getsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY)


def test_the_lab_extra_has_a_usb_back_end():
    assert "pyvisa-py[usb]" in (FIXTURES.parents[1] / "pyproject.toml").read_text()


def test_a_pna_takes_single_sweeps_of_its_channel(cli, lab):
    cli(FLASH, *lab.options("scpi-vna", "board", turning=COARSE))
    assert lab.lines.count(":SENS1:SWE:MODE SING") == lab.analysers["pna"].sweeps == 31


@pytest.mark.parametrize(
    ("model", "more"),
    [
        ("pna", 'trigger = [":INIT1:IMM"]'),
        ("pna", 'setup = [":INIT1:CONT OFF"]'),
        ("pna", 'dialect = "mine.toml"'),
        ("rohde-schwarz", 'dialect = "pna"'),
    ],
)
def test_files_that_count_on_the_pna_dialects_manual_trigger_keep_it(cli, lab, monkeypatch, model, more):
    monkeypatch.setattr("hwbeam.devices.instruments.visa._SETTING_TIMEOUT_S", 0.001)
    Path("mine.toml").write_text(
        'format_version = 1\nbased_on = "pna"\nsettings = [{ command = ":INIT1:CONT", value = "OFF" }]'
    )
    before = lab.connect(model).state()
    cli(FLASH, *lab.options("scpi-vna", "board", more=more, turning=COARSE))
    assert lab.lines.count(":INIT1:IMM") == 31 and lab.analysers[model].state() == before


@pytest.mark.parametrize("more", ['trigger = [":SENS1:SWE:MODE SING"]', 'dialect = "mine.toml"'])
def test_files_with_their_own_single_sweep_of_a_pna_keep_the_internal_trigger(cli, lab, more):
    Path("mine.toml").write_text('format_version = 1\nbased_on = "pna"\ntrigger = ["SENS:SWE:MODE SING"]')
    before = lab.analysers["pna"].state()
    cli(FLASH, *lab.options("scpi-vna", "board", more=more, turning=COARSE))
    assert lab.analysers["pna"].sweeps == 31 and lab.analysers["pna"].state() == before


def test_a_rigol_with_a_bench_files_sweep_count_is_not_awaited_at_a_count_of_one(lab):
    analyser = lab.connect("rigol")
    analyser._handlers["SENS:SWE:COUN:CURR?"] = lambda _: analyser.settings["SENS:SWE:COUN"]
    instruments = Instruments(lab.options("scpi-spectrum", "none", 'setup = [":SENS:SWE:COUN 4"]')[1])
    with hwbeam.connect(lab.port, "ula8") as device, open_bench(instruments, device, device.board) as bench:
        bench.read()
    assert "*OPC?" in lab.lines


@pytest.mark.parametrize("is_running", [True, False])
def test_a_slow_librevna_gives_no_stale_reading_and_runs_afterwards_if_it_did(cli, lab, is_running):
    analyser = lab.connect("librevna")
    analyser.lines_per_point, analyser.is_running = 4, is_running
    cli(FLASH, *lab.options("scpi-vna", "board", turning=COARSE))
    assert analyser.is_running == is_running


@pytest.mark.parametrize("unit", ["W", "V", "dBuV"])
def test_a_tinysa_is_read_in_dbm_and_gets_its_unit_back(cli, lab, unit):
    lab.tinysa.unit = unit
    assert "tinySA" not in cli(FLASH, *lab.options("tinysa", "board", turning=COARSE)).err
    assert lab.tinysa.unit == unit


def test_a_nanovna_with_an_enhanced_response_calibration_measures_s11_too(cli, lab):
    lab.nanovna.has_enhanced_response = True
    cli(FLASH, *lab.options("nanovna", "board", turning=COARSE))


@pytest.mark.parametrize("lab", ["unit=ideal&source=25"], indirect=True)
def test_an_sv4401a_scans_101_points_or_more_with_no_mask(lab, ula8):
    lab.addresses["nanovna"] = lab.addresses["sv4401a"]
    instruments, before = Instruments(lab.options("nanovna", "none")[1]), list(lab.sv4401a.sweep)
    frequencies = [2.6e9, 2.3e9, 2.45e9]
    with hwbeam.connect(lab.port, ula8) as device, open_bench(instruments, device, ula8) as bench:
        found = [*bench.read_sweep(frequencies), bench.read()]
    assert found == pytest.approx([lab.radio.detect_field(one) for one in (*frequencies, 2.45e9)], rel=1e-4)
    assert lab.sv4401a.sweep == before
