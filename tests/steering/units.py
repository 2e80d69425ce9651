"""Boards of every kind, each with errors that follow a known law, and the steering data made for them."""

import tempfile
import warnings
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

import hwbeam
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.hardware.calibration import Calibration
from hwbeam.targets.steering.build import build_steering
from hwbeam.targets.steering.model import NO_TEMPERATURE, Request
from hwbeam.targets.steering.taper import taper_of
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.quantize import broadside_table
from tests.support import ROOT

KU64 = Path(__file__).with_name("ku64.toml")
PART = 'format_version = 3\nname = "part"\n'


def load(array, channel, frequency_hz=2.45e9, **parts):
    """A board from the keys of its [array] and [channel], with part files from their keys."""
    with tempfile.TemporaryDirectory() as folder:
        for name, keys in parts.items():
            Path(folder, f"{name}.toml").write_text(PART + keys)
        bus = '[bus]\nbehind = "shift-register"' if "parts" in channel else ""
        head = f'format_version = 3\nname = "test"\nfrequency_hz = {frequency_hz}'
        Path(folder, "board.toml").write_text(f"{head}\n[array]\n{array}\n[channel]\n{channel}\n{bus}")
        return hwbeam.load_board(Path(folder, "board.toml"))


def tables(gain_db, phase_deg):
    return f"gain_db = {np.round(gain_db, 3).tolist()}\nphase_deg = {np.round(phase_deg, 3).tolist()}\n"


def swept_shifter():
    """A delay line with uneven steps, whose loss grows with its length."""
    codes = np.arange(64)
    phase_deg = -5.3 * codes + 1.7 * np.sin(1.3 * codes)
    gain_db = -3 - 0.02 * codes + 0.3 * np.cos(0.7 * codes)
    keys = f'kind = "phase-shifter"\nbits = 6\nstep_deg = -5.3\n{tables(gain_db, phase_deg)}'
    for hertz in (2.3e9, 2.45e9, 2.55e9):
        ratio = hertz / 2.45e9
        keys += f"[[by_frequency]]\nfrequency_hz = {hertz}\n{tables(gain_db * ratio, phase_deg * ratio)}"
    return keys


def uneven_attenuator():
    codes = np.arange(32)
    states = tables(-0.9 * codes + 0.2 * np.sin(codes), 171 + 0.8 * codes + np.cos(codes))
    return f'kind = "attenuator"\nbits = 5\nstep_db = 0.9\n{states}'


def shifter(bits, step_deg, more=""):
    return f'kind = "phase-shifter"\nbits = {bits}\nstep_deg = {step_deg}\n{more}'


def with_calibration(board, points, interpolate=True):
    calibration = Calibration(
        **points[0],
        other_points=points[1:],
        interpolate=interpolate,
        board=board.name,
        fingerprint=f"{board.fingerprint:#010x}",
        serial="SN-1",
        method="made up",
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)  # that it does not record the array
        return board.calibrated(calibration)


@dataclass(frozen=True, eq=False)
class Unit:
    """Each channel has an error, a delay and a drift of its own in each mode, with a mean phase of 0."""

    nominal: hwbeam.Board
    beam: dict
    frequencies_hz: tuple = ()
    temperatures_c: tuple = ()
    modes: tuple = ("rx",)
    theta_deg: tuple | None = None
    is_raw: bool = True
    has_states: bool = False
    turn_deg: float = 40.0  # the most that a channel turns across the band

    @property
    def band_hz(self):
        return self.frequencies_hz or (self.nominal.frequency_hz,)

    def errors(self, frequency_hz, mode, temperature_c):
        """In dB and degrees."""
        drawn = np.random.default_rng(["rx", "tx"].index(mode)).uniform(
            -1, 1, (2, 4, len(self.nominal.array))
        )
        drawn -= drawn.mean(axis=-1, keepdims=True)
        x = (frequency_hz - self.band_hz[0]) / (np.ptp(self.band_hz) or 1)
        y = (temperature_c or 0) / 100
        terms = np.array([1, x, y, x * y]) * self.is_raw
        return terms * [1.5, 0.4, 0.5, 0.1] @ drawn[0], terms * [170, self.turn_deg, 35, 8] @ drawn[1]

    def _states(self, frequency_hz, temperature_c):
        rng = np.random.default_rng(7)
        size = 0.7 + 0.3 * frequency_hz / self.band_hz[0] + (temperature_c or 0) / 400
        states = {}
        for part in self.nominal.channel.parts:
            gain_db, phase_deg = part.states()
            noise = size * rng.uniform(-1, 1, (2, len(self.nominal.array), len(gain_db)))
            states[part.field_names[0]] = {
                "gain_db": (gain_db + 0.3 * noise[0]).clip(-300).tolist(),
                "phase_deg": (phase_deg + 2 * noise[1]).tolist(),
            }
        return states

    @cached_property
    def board(self):
        if not self.is_raw:
            return self.nominal
        points = []
        for mode in self.modes:
            for celsius in self.temperatures_c or [None]:
                for hertz in self.band_hz:
                    gain_db, phase_deg = self.errors(hertz, mode, celsius)
                    point = {"frequency_hz": hertz, "mode": mode, "temperature_c": celsius}
                    point |= {
                        "gain_db": gain_db.tolist(),
                        "phase_deg": ((phase_deg + 180) % 360 - 180).tolist(),
                    }
                    points.append(point | {"states": self._states(hertz, celsius) if self.has_states else {}})
        return with_calibration(self.nominal, points)

    @cached_property
    def taper(self):
        return taper_of(self.nominal.array, BeamSpec(**self.beam))

    @cached_property
    def steering(self):
        return build_steering(self.board, self.taper, self.frequencies_hz, self.modes, self.theta_deg)

    @cached_property
    def table(self):
        """With one listed beam, which receives."""
        shape = (1, len(self.nominal.array), len(self.nominal.channel.fields))
        return Table.for_board(self.nominal, np.ones(shape, np.int64)).with_steering(self.steering)

    def requests(self, count, seed=0, spoilt=0.0):
        """Within the ranges and often on a stored value, but for a share that is anything at all."""
        rng = np.random.default_rng(seed)
        layout = self.steering.layout

        def draw(stored, kind):
            inside = rng.integers(stored[0], stored[-1], count, endpoint=True)
            values = np.where(rng.random(count) < 0.2, rng.choice(stored, count), inside).astype(kind)
            limits = np.iinfo(kind)
            edges = np.array([stored[0] - 1, stored[-1] + 1, -stored[-1], 0]).astype(kind)
            wild = rng.integers(limits.min, limits.max, 4, kind, endpoint=True)
            others = np.concatenate([edges, wild, np.array([limits.min, limits.max], kind)])
            return np.where(rng.random(count) < spoilt / 5, rng.choice(others, count), values)

        return Request(
            draw(self.steering.frequencies_hz, np.uint64),
            draw(layout.theta_mdeg, np.int32),
            draw([-360_000, 360_000] if self.steering.planar else [0], np.int32),
            draw(layout.temperatures_centi if self.temperatures_c else [NO_TEMPERATURE], np.int16),
            draw([["rx", "tx"].index(mode) for mode in self.modes], np.uint8),
        )


def steerable_table(board, modes=("rx",)):
    """What steerable firmware is built from: a broadside beam, and the nominal board's data."""
    steering = build_steering(board, taper_of(board.array, BeamSpec(**UNIFORM)), modes=modes)
    return broadside_table(board).with_steering(steering)


S_BAND = (2.35e9, 2.45e9, 2.52e9)
KU_BAND = (10.7e9, 11.2e9, 11.7e9, 12.2e9, 12.7e9)
THREE_C = (-20.0, 25.0, 70.0)
TAYLOR = {"method": "taylor", "sidelobe_db": 25}
UNIFORM = {"method": "uniform"}
MAPS = 'parts = ["maps-010164", "pe4312"]'
LINES = "feed_phase_deg = [0, 180, 35, -80, 10]\nfeed_delay_ps = [900, 0, 14000, 30, 5200]\n"
LINES += "feed_loss_db = [0.3, 2, 0, 1.1, 4]"
SOLID = "positions_wl = [[0, 0, 0], [0.6, 0.1, 0.3], [-0.2, 0.7, 0.9], [0.4, -0.5, -0.4], [-0.7, -0.1, 0.5]]"


def _units():
    shipped = hwbeam.load_board
    ku64 = shipped(KU64)
    return {
        "ula8": Unit(shipped("ula8"), TAYLOR, S_BAND, (-20.0, 70.0), theta_deg=(-45, 60)),
        "nominal": Unit(shipped("ura6x2"), {"method": "hann"}, is_raw=False),
        "8 bits": Unit(shipped("pe8"), TAYLOR, (shipped("pe8").frequency_hz, 2.1e9), THREE_C),
        "ku64": Unit(ku64, TAYLOR, KU_BAND, THREE_C, theta_deg=(0, 60)),
        "ku64 at one point": Unit(ku64, TAYLOR, theta_deg=(0, 60)),
        "transceiver": Unit(
            shipped("adar16-tr"), TAYLOR, (9.5e9, shipped("adar16-tr").frequency_hz), THREE_C, ("rx", "tx")
        ),
        "transmitter": Unit(shipped("adar16-tr"), UNIFORM, modes=("tx",), is_raw=False),
        "difference": Unit(shipped("adar8").with_dead([5]), {"method": "bayliss"}),
        "feed lines": Unit(load(f"elements = 5\n{LINES}", MAPS), TAYLOR, S_BAND),
        "solid": Unit(load(SOLID, MAPS), UNIFORM, S_BAND, THREE_C, theta_deg=(20, 170)),
        "reflectarray": Unit(
            load(
                "elements = [6, 5]\nfeed_m = [0.02, -0.1, 0.3]\nfeed_exponent = 4", 'parts = ["maps-010164"]'
            ),
            UNIFORM,
            S_BAND,
            is_raw=False,
        ),
        "one bit": Unit(
            load("elements = [4, 3]\nincident_deg = [30, 70]", 'parts = ["s.toml"]', s=shifter(1, 180)),
            UNIFORM,
        ),
        "10 bits": Unit(
            load("elements = 7", 'parts = ["s.toml", "pe43711"]', s=shifter(10, 360 / 1024)), TAYLOR, S_BAND
        ),
        "part of a circle": Unit(
            load("elements = 6", 'parts = ["s.toml"]', s=shifter(7, 3.0, "count = 100")), UNIFORM
        ),
        "measured parts": Unit(
            load(
                "elements = [3, 2]", 'parts = ["s.toml", "a.toml"]', s=swept_shifter(), a=uneven_attenuator()
            ),
            {"method": "hamming"},
            S_BAND,
        ),
        "measured states": Unit(shipped("ula6"), TAYLOR, S_BAND[1:], (0.0, 50.0), has_states=True),
        "modulators": Unit(shipped(ROOT / "tests/fixtures/v3/transceiver/dac-board.toml"), UNIFORM),
        "64 shifters": Unit(load("elements = [8, 8]", MAPS), TAYLOR, S_BAND, THREE_C),
        "words": Unit(load("elements = [8, 8]", "word_bits = 16"), TAYLOR, S_BAND, THREE_C),
        "short words": Unit(load(SOLID, "word_bits = 5"), UNIFORM),
        "long words": Unit(load("elements = 9", "word_bits = 24"), {"method": "bayliss"}),
        "sound": Unit(
            load("elements = [4, 3]\nspacing_mm = 4\nwave_speed_m_s = 343", MAPS, 40e3),
            TAYLOR,
            (38e3, 40e3, 41e3),
        ),
        "long line": Unit(load("elements = 12\nspacing_wl = 19.3", MAPS, 77e9), UNIFORM, (76e9, 77e9, 81e9)),
    }


UNITS = _units()
NAMES = list(UNITS)
