"""`Device.steer` on each kind of link, and the refusals of boards that cannot steer."""

import numpy as np
import pytest

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.base.operating import OperatingPoint
from hwbeam.devices.sim.controller import Controller
from hwbeam.targets import protocol
from hwbeam.targets.protocol import Command
from hwbeam.targets.table.image import Table, table_size
from tests.safety.transmitters import watch_simulation
from tests.steering.units import UNITS

SIM = "sim://?state=:memory:"
LINE = UNITS["ula8"]
BOTH = UNITS["transceiver"]
WARM = OperatingPoint(2.4e9, "rx", 41.5)
SENDING = OperatingPoint(9.7e9, "tx", -3.0)
ASIDE = Direction.from_angles(23.4)


def connected(unit, port=SIM):
    device = hwbeam.connect(port, unit.nominal)
    device.flash(unit.table)
    return device


class Recorder:
    def set_codes(self, codes):
        self.sent = codes


def test_a_new_connection_steers_by_the_data_on_the_board(tmp_path):
    port = f"sim://?state={tmp_path}"
    connected(LINE, port).close()
    with hwbeam.connect(port) as device:
        codes = device.steer(ASIDE, WARM)
        assert device.state().active_beam is None
    with hwbeam.connect(port, LINE.nominal) as device:
        assert np.array_equal(device.codes(), codes)
    gains = LINE.board.at(WARM).gains(codes)
    angles_deg = np.arange(-90, 90, 0.05)
    paths = np.outer(np.sin(np.radians(angles_deg)), LINE.board.at(WARM).array.positions_wl[:, 0])
    assert angles_deg[np.abs(np.exp(2j * np.pi * paths) @ gains).argmax()] == pytest.approx(23.4, abs=0.4)


def test_a_backend_gets_the_codes_of_the_model():
    backend = Recorder()
    with connected(LINE, backend) as device:
        device.steer(ASIDE, WARM)
    assert np.array_equal(backend.sent, LINE.steering.codes([ASIDE], WARM)[0])


@pytest.mark.parametrize(
    ("angle_deg", "point", "named"),
    [
        (60.01, WARM, "direction"),
        (0, OperatingPoint(2.6e9), "frequency"),
        (0, OperatingPoint(2.4e9, "tx"), "transmit"),
        (0, OperatingPoint(2.4e9, "rx", 70.5), "temperature"),
    ],
)
def test_a_request_outside_the_data_leaves_the_beam(angle_deg, point, named):
    with connected(LINE) as device:
        codes = device.steer(ASIDE, WARM)
        with pytest.raises(hwbeam.InputError, match=f"{named}.* is outside the steering data"):
            device.steer(Direction.from_angles(angle_deg), point)
        assert np.array_equal(device.codes(), codes)


def test_an_ordinary_table_takes_the_steering_away():
    with connected(LINE) as device:
        device.flash(Table.for_board(LINE.nominal, LINE.table.codes))
        with pytest.raises(hwbeam.InputError, match="holds no steering data"):
            device.steer(ASIDE, WARM)


def test_firmware_that_cannot_steer_is_sent_nothing(monkeypatch):
    requests, _ = watch_simulation(monkeypatch)
    with hwbeam.connect(f"{SIM}&steer=0", LINE.nominal) as device:
        for call in (
            lambda: device.flash(LINE.table),
            lambda: device.check_room(100, steers=True),
            lambda: device.steer(ASIDE, WARM),
        ):
            with pytest.raises(hwbeam.LinkError, match="cannot steer; build it again"):
                call()
    assert not {request[0] for request in requests} & {Command.BEGIN, Command.STEER}


def test_the_size_of_a_table_is_known_before_its_codes():
    points = [SENDING, OperatingPoint(9.5e9), OperatingPoint(9.5e9)]
    table = Table.for_board(BOTH.nominal, np.zeros((3, 16, 2), int), points=points)
    assert table_size(BOTH.nominal, points) == len(table.image)
    assert table_size(BOTH.nominal, points, BOTH.steering) == len(table.with_steering(BOTH.steering).image)
    assert table_size(LINE.nominal, LINE.table.points, LINE.steering) == len(LINE.table.image)


def test_other_codes_than_the_models_are_an_error_that_ends_in_receive(monkeypatch):
    answer = Controller.answer

    def aiming_elsewhere(self, request):
        if request[0] == Command.STEER:
            hertz, theta, *others = protocol.STEER.unpack(request[3:])
            request = request[:3] + protocol.STEER.pack(hertz, theta + 2000, *others)
        return answer(self, request)

    monkeypatch.setattr(Controller, "answer", aiming_elsewhere)
    with connected(BOTH) as device:
        with pytest.raises(hwbeam.RequirementError, match="applied other codes"):
            device.steer(ASIDE, SENDING)
        assert device.state().mode == "rx"


def test_a_steered_transmit_beam_lasts_with_a_warning_except_in_a_measurement(monkeypatch):
    requests, _ = watch_simulation(monkeypatch)
    device = connected(BOTH)
    with device.borrowed():
        device.steer(ASIDE, SENDING)
        device.check_reading()
    assert device.state().mode == "rx"
    device.steer(ASIDE, SENDING)
    with pytest.warns(hwbeam.HwbeamWarning, match="transmitting"):
        device.conclude()
    assert device.state().mode == "tx"
    assert [request[-1] for request in requests if request[0] == Command.STEER] == [1, 0]
    device.close()
