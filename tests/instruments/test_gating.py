"""The gate in time, against sums of delayed paths and through the simulated analysers."""

import re
import tomllib
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.devices.instruments.bench import Instruments, open_bench
from hwbeam.devices.instruments.benchfile import load_bench_file
from hwbeam.devices.instruments.gating import TimeGate
from tests.instruments.lab import MODELS, kind_of
from tests.support import FIXTURES

CENTRE_HZ = 2.45e9
GATE = "gate_span_hz = 500e6\ngate_points = 51"
ECHOES = "echo=-12,35,15&echo=-18,-50,31"
PLACES_WL = (np.arange(8) - 3.5) / 2


class Range:
    """A backend, a turntable and an analyser. Each path is a level, an angle and a delay in nanoseconds."""

    simulated = coherent = True
    serial = "RANGE"

    def __init__(self, board, echoes=(), cable_ns=0.0, leakage=0.0, quality=0.0, noise=0.0):
        self._board = board
        self._paths = [(0, 0, 0), *echoes]
        self._cable_ns = cable_ns
        self._leakage = leakage
        self._quality = quality
        self._noise = noise
        self._rng = np.random.default_rng(0)
        self.theta_deg = 0.0
        self.applied = []

    def set_codes(self, codes, mode="rx"):
        self.gains = self._board.gains(np.array(codes))
        self.applied.append((mode, self.gains))

    def set_transmit_codes(self, codes):
        self.set_codes(codes, "tx")

    def move(self, theta_deg, phi_deg):
        self.theta_deg = theta_deg

    def path(self, hertz, level_db=0, angle_deg=0, late_ns=0):
        ratio = np.asarray(hertz) / self._board.frequency_hz
        theta = np.radians(self.theta_deg + angle_deg)
        field = np.exp(2j * np.pi * np.sin(theta) * np.outer(ratio, self._board.array.x)) @ self.gains
        antennas = max(np.cos(theta), 0) / (1 + 1j * self._quality * (ratio - 1 / ratio))
        delay = np.exp(-2j * np.pi * np.asarray(hertz) * (self._cable_ns + late_ns) * 1e-9)
        return 10 ** (level_db / 20) * field * antennas * delay

    def read_sweep(self, hertz):
        noise = self._noise * self._rng.standard_normal((len(hertz), 2)) @ [1, 1j]
        return sum(self.path(hertz, *one) for one in self._paths) + self._leakage + noise

    def read(self):
        raise AssertionError("a gated reading is a sweep")


@contextmanager
def gated(unit, board, keys=GATE):
    Path("bench.toml").write_text(f"[detector]\n{keys}\n")
    with (
        hwbeam.connect(unit, board) as device,
        open_bench(Instruments("bench.toml", unit, unit), device, board) as bench,
        device.borrowed(),
    ):
        yield device, bench


def test_the_gate_is_as_flat_and_as_deep_as_the_manual_says(ula8):
    gate = TimeGate.of(load_bench_file(FIXTURES / "v4" / "bench.toml").detector, ula8)
    assert gate.resolved_s == pytest.approx(4e-9 + 3.6 / 500e6, rel=0.01)
    offsets_hz = np.array(gate.frequencies_hz(CENTRE_HZ)) - CENTRE_HZ

    def levels_db(delays_s):
        return 20 * np.log10([abs(gate.value(np.exp(-2j * np.pi * offsets_hz * one), 0)) for one in delays_s])

    assert np.abs(levels_db(np.linspace(-4e-9, 4e-9, 41))).max() < 0.02
    assert levels_db(np.linspace(gate.resolved_s, 200e-9 - gate.resolved_s, 400)).max() < -57


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("cable_ns", [20, 98, 1234.5])
def test_the_direct_path_is_kept_with_any_cable_from_a_first_reading_that_holds_only_echo(ula8, cable_ns):
    """Delays repeat every 100 ns, and leakage past the array is the strongest signal of all."""
    unit = Range(ula8, [(-10, 70, 14), (-15, -40, 55)], cable_ns, leakage=0 if cable_ns == 98 else 10)
    with gated(unit, ula8) as (device, bench):
        device.set_codes(ula8.channel.nearest(np.exp(2j * np.pi * PLACES_WL * np.sin(np.radians(20)))))
        for theta_deg in range(-90, 91, 15):
            bench.move(theta_deg, 0)
            assert bench.read() == pytest.approx(unit.path([CENTRE_HZ])[0], abs=0.015)
        hertz = [2.3e9, 2.6e9]
        bench.move(-20, 0)
        assert bench.read_sweep(hertz) == pytest.approx(unit.path(hertz), abs=0.015)
        assert "over 10.4 ns (3.12 m) late" in bench.description()["detector"]


@pytest.mark.parametrize(
    ("room", "keys", "says"),
    [
        ({"echoes": [(-20, 30, 7)]}, GATE, "-2[01] dB lies at the edge"),
        ({"echoes": [(-2, 10, 30)]}, GATE, "a second path"),
        ({"quality": 30}, GATE, "ringing"),
        ({"noise": 1}, GATE, "fill all 100 ns"),
        ({}, "gate_span_hz = 50e6", r"over 75.7 ns \(22.7 m\) late"),
    ],
)
def test_it_warns_where_it_cannot_help(ula8, room, keys, says):
    with (
        pytest.warns(hwbeam.HwbeamWarning, match=says),
        gated(Range(ula8, **room), ula8, keys) as (device, bench),
    ):
        device.set_codes([[0, 0]] * 8)
        bench.read()


@pytest.mark.filterwarnings("error")
def test_a_wider_gate_keeps_the_ringing_of_narrowband_antennas(ula8):
    unit = Range(ula8, [(-15, 30, 45)], quality=30)
    with gated(unit, ula8, f"{GATE}\ngate_ns = 20") as (device, bench):
        device.set_codes([[0, 0]] * 8)
        assert bench.read() == pytest.approx(unit.path([CENTRE_HZ])[0], rel=0.005)


def test_finding_the_direct_path_keeps_the_mode_and_transmits_no_more_than_the_beam():
    board = hwbeam.load_board("adar16-tr")
    unit = Range(board)
    codes = board.channel.nearest(np.linspace(0.2, 0.5, 16) + 0j)
    with gated(unit, board) as (device, bench):
        for mode in ("rx", "tx"):
            device.set_codes(codes, mode)
            unit.applied.clear()
            bench.read()
            assert {one for one, _ in unit.applied} == {mode}
            assert np.array_equal(device.codes(), codes)
        assert (np.abs([gains for _, gains in unit.applied]) <= 1.05 * np.abs(board.gains(codes))).all()


@pytest.mark.parametrize("lab", [f"unit=ideal&{ECHOES}"], indirect=True)
@pytest.mark.parametrize("kind", ["scpi-vna", "nanovna"])
def test_a_served_analyser_gives_the_array_factor_in_a_room(lab, ula8, kind):
    instruments = Instruments(lab.options(kind, more="gate_span_hz = 500e6")[1])
    with hwbeam.connect(lab.port, ula8) as device, open_bench(instruments, device, ula8) as bench:
        device.set_codes([[0, 0]] * 8)
        for theta_deg in (-35, 0, 10, 50):
            bench.move(theta_deg, 0)
            factor = np.exp(2j * np.pi * PLACES_WL * np.sin(np.radians(theta_deg))).sum()
            assert abs(bench.read()) * 10 ** (37 / 20) == pytest.approx(abs(factor), abs=0.02)
    assert lab.analysers["pna"].span_hz != 500e6


@pytest.mark.parametrize("lab", [f"unit=raw&seed=2&{ECHOES}"], indirect=True)
def test_a_calibration_from_one_position_gives_far_field_sidelobes(cli, lab):
    steering = np.exp(2j * np.pi * np.outer(np.linspace(-1, 1, 801), PLACES_WL))
    sidelobes_db = []
    for keys in ("", GATE):
        options = lab.options("scpi-vna", "none", keys)
        cli("calibrate --board ula8 --readings 8", *options)
        cli(
            "flash --board ula8 --method chebyshev --sidelobe 30 --quantizer round --no-measure", *options[2:]
        )
        level = np.abs(steering @ lab.radio.gains)
        sidelobes_db.append(20 * np.log10(np.r_[level[:240], level[-240:]].max() / level.max()))
    assert sidelobes_db[0] > -20 and sidelobes_db[1] < -26


def test_the_simulator_writes_a_gate_only_for_a_delayed_echo():
    for name, echo in (("late.toml", "-20,35,12"), ("prompt.toml", "-20,35")):
        with hwbeam.simulate(f"sim://?echo={echo}", board="ula8", tcp=0, bench=name):
            written = tomllib.loads(Path(name).read_text())
            assert (
                (written["format_version"] == 4)
                == ("gate_span_hz" in written["detector"])
                == ("late" in name)
            )


@pytest.mark.parametrize(
    ("keys", "says"),
    [
        ('kind = "tinysa"\nport = "x"\ngate_span_hz = 1e8', "needs a network analyser"),
        ("gate_ns = 5", "need gate_span_hz"),
        ("gate_span_hz = 1e8\nfrequency_hz = 1e9", "one frequency"),
        ("gate_span_hz = 5e9", "at most the board's frequency"),
        (f"{GATE}\ngate_ns = 50", "raise gate_points"),
    ],
)
def test_a_gate_that_cannot_work_is_refused(keys, says):
    Path("bench.toml").write_text(f"[detector]\n{keys}\n")
    with pytest.raises(hwbeam.InputError, match=says):
        hwbeam.calibrate(board="ula8", bench="bench.toml")


@pytest.mark.parametrize("longer_ns", [[0] * 7 + [6], [0] * 4 + [12] * 4, np.linspace(0, 9, 8)])
def test_channels_that_the_gate_would_weaken_are_refused_with_a_gate_that_keeps_them(ula8, longer_ns):
    class UnequalCables(Range):
        def path(self, hertz):
            return np.exp(-2j * np.pi * np.outer(hertz, np.add(longer_ns, 777) * 1e-9)) @ self.gains

        def read_sweep(self, hertz):
            return self.path(hertz)

    def error(keys):
        with gated(unit, ula8, keys) as (device, bench):
            device.set_codes(ula8.channel.nearest(np.ones(8)))
            return abs(bench.read() - unit.path([CENTRE_HZ])[0])

    unit = UnequalCables(ula8)
    with pytest.raises(hwbeam.InputError, match="set gate_ns to") as refusal:
        error(GATE)
    gate_ns = re.search(r"gate_ns to (\d+)", str(refusal.value))[1]
    assert error(f"{GATE}\ngate_ns = {gate_ns}") < 0.03


@pytest.mark.parametrize("lab", [f"unit=typical&{ECHOES}"], indirect=True)
@pytest.mark.parametrize("model", [name for name in MODELS if kind_of(name) == "scpi-vna"])
@pytest.mark.parametrize("error", [None, KeyboardInterrupt, hwbeam.LinkError])
def test_the_analyser_is_left_as_it_was_found(lab, ula8, model, error):
    analyser = lab.connect(model)
    before = analyser.state()
    instruments = Instruments(lab.options("scpi-vna", "none", GATE)[1])
    with (
        suppress(KeyboardInterrupt, hwbeam.LinkError),
        hwbeam.connect(lab.port, ula8) as device,
        open_bench(instruments, device, ula8) as bench,
    ):
        bench.read()
        during = analyser.state()
        if error:
            raise error
    assert during != before and analyser.state() == before
