"""A simulated Phaser kit: two ADAR1000s, the oscillator, a Pluto with two receivers, and the source."""

import math
import secrets
import zlib
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from hwbeam.base.errors import InputError, LinkError, warn
from hwbeam.base.numeric import Complexes
from hwbeam.devices.link.iio import IIOD_PORT
from hwbeam.devices.link.phaser import SIMULATED_ATTRIBUTE
from hwbeam.devices.link.pluto import FORWARDED_PORT
from hwbeam.devices.sim.adar1000 import SimulatedAdar1000
from hwbeam.devices.sim.iiod import Attribute, Context, Session, SimulatedDevice, constant, setting
from hwbeam.devices.sim.options import NO_STATE, Options
from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.devices.sim.server import Server
from hwbeam.hardware.board import Board, load_board

# From pyadi-iio's cn0566.py, counted from 0: the element on each channel of BEAM0 and BEAM1.
_ELEMENTS = ((6, 7, 4, 5), (2, 3, 0, 1))
_ATTENUATOR_DB = 15.0
_GPIO_OUTPUTS = (
    "DIV_S0",
    "DIV_S1",
    "DIV_S2",
    "DIV_MR",
    "VCTRL_1",
    "VCTRL_2",
    "TR",
    "RX_LOAD",
    "TX_SW",
    "BURST",
)
_RAMP_MODES = "disabled continuous_sawtooth continuous_triangular single_sawtooth_burst single_ramp_burst"
_PLL_DEBUG = (
    "phase txdata-trigger-delay-enable single-full-triangle-enable txdata-trigger-enable ramp-delay-enable "
    "delay-clk-sel-pfd-x-clk1-enable delay-start-enable delay-start-word clk-div-mode ramp-enable clk1-div "
    "clk2-timer-div muxout-select"
)
_RADIO_DEBUG = ("adi,frequency-division-duplex-mode-enable", "adi,ensm-enable-txnrx-control-enable")
# The levels are chosen, not measured: four elements in phase give a quarter of full scale at 0 dB of gain.
_COUNTS_PER_FIELD = 1e4
_NOISE_COUNTS = 1.5
_LEAKAGE_COUNTS = 6 + 4j  # at 0 Hz
_IMAGE_RATIO = 10 ** (-45 / 20)  # from the imbalance of I and Q
_AGC_COUNTS = 700  # the level that automatic gain control holds
_SOURCE_SPREAD_HZ = 0.4e6  # between units, around the board's frequency
_SOURCE_JITTER_HZ = 10e3  # from one capture to the next
_LINE_OPTIONS = (
    "drop",
    "corrupt",
    "boot",
    "cut",
    "capacity",
    "reset",
    "baud",
    "latency",
    "detector",
)


def _within(low: float, high: float) -> Callable[[str], int]:
    def check(text: str) -> int:
        if not low <= float(text) <= high:
            raise ValueError(text)
        return int(float(text))

    return check


def _one_of(choices: str) -> Callable[[str], str]:
    return lambda text: choices.split()[choices.split().index(text)]


class SimulatedPhaser:
    """It starts as a kit does: with the chips off, the oscillator untuned and automatic gain control on."""

    def __init__(self, board: Board, options: Options) -> None:
        if board.chip is None or board.fingerprint != load_board("phaser").fingerprint:
            raise InputError(f'{board.name} has kit = "phaser", but not the parts and wiring of that kit')
        for name in _LINE_OPTIONS:
            if getattr(options, name) != getattr(Options(), name):
                warn(f"the sim:// option {name} has no effect on a simulated Phaser kit")
        # The noise floor is added below, in the receivers.
        noiseless = replace(board, detector=board.detector.model_copy(update={"floor_db": -200.0}))
        self.board = board
        self.radio = RadioUnit(noiseless, options)
        self._rng = np.random.default_rng([options.seed, 4])
        spread_hz = _SOURCE_SPREAD_HZ * (options.unit != "ideal")
        self.source_hz: float | None = (board.frequency_hz or 0) + self._rng.uniform(-spread_hz, spread_hz)
        self._off = board.chip.atten.listed
        phase_table = list(zip(board.chip.lookup("i"), board.chip.lookup("q"), strict=True))
        self._angles = np.array([_angle(*pair) for pair in phase_table])
        self._gain_codes = _gain_codes(board)
        self.chips = [SimulatedAdar1000(phase_table, self._update_radio) for _ in _ELEMENTS]
        self._loaded: object = None
        self._update_radio()
        self._pll = _oscillator()
        self._gpio = _gpio()
        self._receiver = _receiver()
        facts = {SIMULATED_ATTRIBUTE: "1", "hw_serial": _serial(options)}
        beamformers = [chip.device(f"adar1000_{n}", f"BEAM{n}") for n, chip in enumerate(self.chips)]
        self.raspberry_pi = Context([*beamformers, self._pll, self._gpio, _monitor()], facts)
        converter = SimulatedDevice(
            "cf-ad9361-lpc", _sample_channels("INPUT"), None, "le:S12/16>>0", self._capture
        )
        transmitter = SimulatedDevice(
            "cf-ad9361-dds-core-lpc", _sample_channels("OUTPUT"), None, "le:S16/16>>0"
        )
        self.pluto = Context([self._receiver, converter, transmitter], facts)

    def serve_on(self, server: Server, port: int | None) -> tuple[int, int]:
        """The ports of the kit and of its Pluto. By default they are a real kit's, where those are free.

        Each port offers the devices of both, so that one address is enough.
        """
        start = partial(
            Session, Context(self.raspberry_pi.devices + self.pluto.devices, self.pluto.attributes)
        )
        kit_port = pluto_port = None
        if port is None:
            with suppress(LinkError):
                kit_port = server.add_sessions(start, IIOD_PORT)
                pluto_port = server.add_sessions(start, FORWARDED_PORT)
        kit_port = kit_port or server.add_sessions(start, port or 0)
        return kit_port, pluto_port or kit_port

    def _update_radio(self) -> None:
        loaded = [chip.receiving(channel) for chip in self.chips for channel in range(4)]
        if loaded != self._loaded:
            self._loaded = loaded
            self._codes = self._loaded_codes(range(len(self.chips)))
            self.radio.latch(self._codes)

    def _loaded_codes(self, chips: range) -> bytes:
        codes = [(0, self._off)] * len(self.board.array)
        for number in chips:
            for channel, element in enumerate(_ELEMENTS[number]):
                loaded = self.chips[number].receiving(channel)
                if loaded is not None and (loaded[1] | loaded[2]) & 0x1F:
                    state = np.cos(self._angles - _angle(*loaded[1:])).argmax()
                    codes[element] = int(state), self._gain_codes[loaded[0]]
        return bytes(value for code in codes for value in code)

    def _chip_outputs(self) -> Complexes:
        self.radio.latch(self._loaded_codes(range(1)))
        first = self.radio.detect_field()
        self.radio.latch(self._codes)
        return np.array([first, self.radio.detect_field() - first])

    def _baseband_hz(self) -> float | None:
        """Where the source appears, or None if the oscillator does not bring it there."""
        pll = {
            name: self._pll.value("OUTPUT altvoltage0", name)
            for name in ("frequency", "powerdown", "ramp_mode")
        }
        is_routed = self._gpio.value(f"OUTPUT voltage{_GPIO_OUTPUTS.index('VCTRL_1')}", "raw") == "1"
        if (
            self.source_hz is None
            or not is_routed
            or (pll["powerdown"], pll["ramp_mode"]) != ("0", "disabled")
        ):
            return None
        intermediate_hz = abs(
            4 * int(pll["frequency"]) - self.source_hz - self._rng.normal(0, _SOURCE_JITTER_HZ)
        )
        return intermediate_hz - int(self._receiver.value("OUTPUT altvoltage0", "frequency"))

    def _capture(self, samples: int, mask: int) -> bytes:
        rate_hz, bandwidth_hz = (
            int(self._receiver.value("INPUT voltage0", name))
            for name in ("sampling_frequency", "rf_bandwidth")
        )
        tone_hz = self._baseband_hz()
        signals = np.zeros((samples, 2), complex)
        if tone_hz is not None and abs(tone_hz) < rate_hz / 2:
            # The analogue filter is a third-order Butterworth with its corner at 1.4 times the band's edge.
            passed = 1 / math.hypot(1, (tone_hz / (0.7 * bandwidth_hz)) ** 3)
            tone = np.exp(2j * np.pi * (np.arange(samples) * tone_hz / rate_hz + self._rng.random()))
            # The oscillator lies above the signal, which reverses every phase.
            signals = np.outer(tone, _COUNTS_PER_FIELD * passed * self._chip_outputs().conj())
        signals += _NOISE_COUNTS * self._rng.standard_normal((samples, 4)).view(complex)
        for number, signal in enumerate(signals.T):
            place = f"INPUT voltage{number}"
            if self._receiver.value(place, "gain_control_mode") == "manual":
                signal *= 10 ** (float(self._receiver.value(place, "hardwaregain").split()[0]) / 20)
            else:
                signal *= _AGC_COUNTS / np.sqrt(np.mean(np.abs(signal) ** 2))
        signals += _IMAGE_RATIO * signals.conj() + _LEAKAGE_COUNTS
        columns = [column for column in range(4) if mask >> column & 1]
        return bytes(np.rint(signals.view(float)[:, columns]).clip(-2048, 2047).astype("<i2").tobytes())


def _serial(options: Options) -> str:
    """The host keeps a table for each serial, so each state folder makes a kit of its own."""
    place = secrets.token_hex() if options.state == NO_STATE else options.state
    return f"{options.unit}-{options.seed}" + (f"-{zlib.crc32(place.encode()):08x}" if place else "")


def _angle(i: int, q: int) -> float:
    return math.atan2(*((one & 0x1F) * (1 if one & 0x20 else -1) for one in (q, i)))


def _gain_codes(board: Board) -> list[int]:
    """The code for each value of the gain register. The part file leaves out those that repeat a gain."""
    assert board.chip is not None
    words = board.chip.lookup("atten")[: board.chip.atten.listed]
    gains_db = board.chip.parts[1].states()[0][: len(words)]
    return [
        words.index(word)
        if word in words
        else int(np.abs(gains_db[words.index(word | 0x80)] - _ATTENUATOR_DB - gains_db).argmin())
        for word in range(256)
    ]


def _oscillator() -> SimulatedDevice:
    output = {
        "frequency": setting(3_000_000_000, _within(5e8, 13e9)),
        "powerdown": setting(0, _within(0, 1)),
        "ramp_mode": setting("disabled", _one_of(_RAMP_MODES)),
        "ramp_mode_available": constant(_RAMP_MODES),
    } | {f"frequency_deviation_{name}": setting(0) for name in ("range", "step", "time")}
    debug = {f"adi,{name}": setting(0) for name in _PLL_DEBUG.split()}
    return SimulatedDevice("adf4159", {"OUTPUT altvoltage0": output, "DEBUG": debug})


def _gpio() -> SimulatedDevice:
    places = {
        f"OUTPUT voltage{n}": {"label": constant(label), "raw": setting(0, _within(0, 1))}
        for n, label in enumerate(_GPIO_OUTPUTS)
    }
    places["INPUT voltage0"] = {"label": constant("MUXOUT"), "raw": constant(1)}
    return SimulatedDevice("one-bit-adc-dac", places)


def _monitor() -> SimulatedDevice:
    """The supplies behind their dividers, in steps of 0.61 mV."""
    places = {
        f"INPUT voltage{n}": {"raw": constant(raw), "scale": constant(0.610351562)}
        for n, raw in enumerate((1475, 2458, 2703, 1839, 2874, 2043, 2294, 2053))
    }
    places["INPUT temp0"] = {"raw": constant(140), "mean_raw": constant(140), "scale": constant(250)}
    return SimulatedDevice("ad7291", places)


def _gain(initial_db: float, low_db: float, high_db: float) -> Attribute:
    return setting(f"{initial_db:f} dB", lambda text: f"{_within(low_db, high_db)(text):f} dB")


def _receiver() -> SimulatedDevice:
    shared = {
        "sampling_frequency": setting(30_720_000, _within(521e3, 61.44e6)),
        "rf_bandwidth": setting(18_000_000, _within(2e5, 56e6)),
        "quadrature_tracking_en": setting(1),
    }
    places = {
        "": {"filter_fir_config": setting("FIR Rx: 0,0 Tx: 0,0"), "ensm_mode": setting("fdd")},
        "DEBUG": {name: setting(0) for name in (*_RADIO_DEBUG, "initialize", "loopback")},
        "INPUT out": {"voltage_filter_fir_en": setting(0)},
    }
    for n in range(2):
        mode = setting("slow_attack", _one_of("manual fast_attack slow_attack hybrid"))
        places[f"INPUT voltage{n}"] = shared | {"gain_control_mode": mode, "hardwaregain": _gain(71, -3, 71)}
        places[f"OUTPUT voltage{n}"] = {
            "hardwaregain": _gain(-10, -89.75, 0),
            "rf_bandwidth": setting(18_000_000),
        }
        places[f"OUTPUT altvoltage{n}"] = {"frequency": setting(2_400_000_000, _within(47e6, 6e9))}
    return SimulatedDevice("ad9361-phy", places)


def _sample_channels(direction: str) -> dict[str, dict[str, Attribute]]:
    return {f"{direction} voltage{n}": {} for n in range(4)}
