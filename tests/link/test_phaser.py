"""The Phaser backend against the simulated kit, with Analog Devices' own pyadi-iio as the witness."""

import json
import socket
import subprocess
import sys
import threading
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.devices.link import iio, pluto
from hwbeam.devices.sim.iiod import Context, Session
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.phaser import SimulatedPhaser
from hwbeam.devices.sim.server import Server
from hwbeam.lab.verification.acceptance import AcceptanceLimits
from hwbeam.lab.verification.scan import Scan
from tests.steering.units import steerable_table
from tests.support import HWBEAM, serving, unavailable

FLASH = "flash --board phaser --method taylor --quantizer round --json --steer"


@pytest.fixture(autouse=True)
def no_wait_for_the_oscillator(monkeypatch):
    monkeypatch.setattr(pluto, "_PLL_SETTLE_S", 0)


@contextmanager
def served(*starts):
    """Yields one loopback port for each way of starting a session."""
    stop = threading.Event()
    with Server() as server:
        ports = [server.add_sessions(start) for start in starts]

        def serve():
            while not stop.is_set():
                server.serve_once(0.02)

        thread = threading.Thread(target=serve)
        thread.start()
        try:
            yield ports
        finally:
            stop.set()
            thread.join()


@pytest.fixture
def kit(monkeypatch):
    """Makes a kit whose Raspberry Pi and Pluto are on separate ports, as a real one's are."""
    with ExitStack() as stack:

        def make(options="", edit=lambda kit: None):
            made = SimulatedPhaser(hwbeam.load_board("phaser"), parse_url(f"sim://?{options}"))
            edit(made)
            starts = (partial(Session, one) for one in (made.raspberry_pi, made.pluto))
            port, made.pluto_port = stack.enter_context(served(*starts))
            monkeypatch.setattr(pluto, "FORWARDED_PORT", made.pluto_port)
            made.url = f"iio://127.0.0.1:{port}"
            monkeypatch.setenv("HWBEAM_PORT", made.url)
            return made

        yield make


def beam_registers(kit):
    return [[chip.receiving(channel) for channel in range(4)] for chip in kit.chips]


def test_pyadi_iio_reads_the_beam_back_and_finds_the_source(cli):
    with serving(*HWBEAM, "sim", "--board", "phaser", "--tcp", 0, "--port", "sim://?source=20") as (url, _):
        assert url.startswith("iio://127.0.0.1:")
        flashed = cli(f"{FLASH} 25 --no-measure --port", url).json
        witness = subprocess.run(
            [sys.executable, Path(__file__).with_name("pyadi_witness.py"), url.replace("iio://", "ip:")],
            capture_output=True,
            text=True,
        )
        if "ModuleNotFoundError" in witness.stderr or "libiio" in witness.stderr.partition("Error")[2]:
            unavailable("pyadi-iio, pylibiio 0.25 and libiio 0.x are not installed")
        assert witness.returncode == 0, witness.stderr
        after = cli("read --json --port", url).json
    seen, codes = json.loads(witness.stdout), flashed["beams"][0]["quantized"]["codes"]
    assert (flashed["verified"], flashed["simulated"]) == ("readback", True)
    assert seen["phases_deg"] == [code["phase"] * 2.8125 for code in codes]
    assert seen["gains"] == [127 - code["atten"] for code in codes]
    assert not any(seen["attenuators"])
    # The phase falls toward the last element, which Analog Devices' software calls a negative angle.
    slope_deg = np.diff(np.unwrap(seen["phases_deg"], period=360)).mean()
    assert slope_deg == pytest.approx(-360 * 0.014 * 10.525e9 / 299792458 * np.sin(np.radians(25)), abs=1)
    assert seen["peak_deg"] == pytest.approx(-20, abs=2)
    assert (flashed["device"]["active_beam"], after["device"]["active_beam"]) == (0, None)


def test_a_raw_kit_fails_calibrates_and_passes(cli, kit):
    kit("unit=raw&seed=3")
    assert not cli(f"{FLASH} 20", status=1).json["passed"]
    assert cli("calibrate --json").json["board"] == "phaser"
    result = cli(f"{FLASH} 20").json
    assert (result["passed"], result["verified"]) == (True, "pattern")
    assert "Pluto" in result["bench"]["detector"]
    assert cli("verify --json").json["calibration"] == result["calibration"]


def test_the_table_is_kept_on_this_computer(cli, kit):
    made = kit()
    assert "flash one first" in cli("select 0", status=2).err
    result = cli(f"{FLASH} -30:30:30 --no-measure").json
    first = beam_registers(made)
    assert Path(result["table_location"]).is_file()
    assert result["table_location"] in cli("verify --no-measure").out
    assert beam_registers(made) == first
    assert result["table_location"] in cli("read").out and "after a reset" not in cli("select 1").out
    assert cli("select 2 --json").json["device"]["active_beam"] == 2
    assert beam_registers(made) != first
    for flag in ("--persist", "--every 10"):
        cli(f"select 1 {flag}", status=3)
    for chip in made.chips:
        chip.reset()
    assert "no longer holds beam 2" in cli("verify --no-measure --json").json["warnings"][0]
    cli("select 0")
    assert beam_registers(made) == first


@pytest.mark.parametrize("source_hz", [10.0421e9, 10.4e9, 10.523e9, 10.6989e9])
def test_the_source_is_found_anywhere_in_the_band(kit, source_hz):
    made = kit(edit=lambda kit: setattr(kit, "source_hz", source_hz))
    with hwbeam.connect(made.url) as device, pytest.MonkeyPatch.context() as patch:
        patch.setattr(pluto, "warn", (warnings := []).append)
        device.set_codes(np.zeros((8, 2), int))
        before = beam_registers(made)
        assert float(device.detector.name.split()[-2]) == pytest.approx(source_hz / 1e9, abs=2e-4)
        assert beam_registers(made) == before
        assert bool(warnings) == (source_hz != 10.523e9)
        levels_db = []
        for _ in range(15):  # it drifts by more than the receiver's bandwidth
            made.source_hz += 0.4e6
            levels_db.append(device.detector_db())
    assert np.ptp(levels_db) < 0.7


def test_a_source_off_broadside_and_off_frequency(cli, kit):
    kit("unit=raw&source=-15", lambda kit: setattr(kit, "source_hz", 10.41e9)).radio.tune(10.41e9)
    Path("bench.toml").write_text("format_version = 1\nsource_deg = -15\n")
    options = "--frequency 10.41GHz --bench bench.toml --json"
    calibration = cli(f"calibrate {options}").json
    of_source = [one.partition(",")[0] for one in calibration["warnings"] if "source" in one]
    assert calibration["frequency_hz"] == 10.41e9
    assert of_source == ["from one source angle"]  # the advice for any bench with no positioner
    assert cli(f"flash --steer 30 --quantizer round {options}").json["verified"] == "pattern"


def test_no_source_is_an_error_before_anything_is_stored(cli, kit):
    made = kit(edit=lambda kit: setattr(kit, "source_hz", None))
    result = cli(f"{FLASH} 0 --port", f"{made.url}?source_hz=10.4GHz", status=1)
    assert "hears no source between 10.38 GHz and 10.42 GHz" in result.err + result.out
    assert "no table" in cli("read", status=2).err
    assert cli(f"{FLASH} 0 --port", f"{made.url}?pluto=none").json["verified"] == "readback"


def test_an_overloaded_receiver_is_reported(kit):
    made = kit()
    with pytest.raises(hwbeam.RequirementError, match="overloaded"):
        hwbeam.flash("phaser", "uniform", quantizer="round", port=f"{made.url}?gain_db=20")


def test_diagnose_names_a_dead_element(cli, kit):
    made = kit("fault=dead:5")
    url = f"{made.url}?pluto=127.0.0.1:{made.pluto_port}"
    assert cli("diagnose --json --port", url, status=1).json["faults"] == [{"kind": "dead", "elements": [5]}]


def test_a_wrong_entry_in_the_drivers_phase_table_is_written_over(kit):
    made = kit()
    for chip in made.chips:
        chip.phase_table[22] = (0x2F, 0x03)  # as once published
    with hwbeam.connect(made.url) as device:
        device.set_codes([[22, 0]] * 7 + [[5, 217]])
        assert device.codes().tolist() == [[22, 0]] * 7 + [[5, 217]]
    assert beam_registers(made)[1] == [(0xFF, 0x2F, 0x3A)] * 4
    assert beam_registers(made)[0][1] is None  # the last element is on channel 2 of BEAM0


def test_a_chip_that_takes_no_writes_fails_and_the_table_is_kept(kit):
    made = kit()
    first = hwbeam.flash("phaser", "hann", quantizer="round", measure=False).table
    made.chips[1].write_register = lambda address, value: None
    with pytest.raises(hwbeam.RequirementError, match="of BEAM1"):
        hwbeam.flash("phaser", "hann", steer_deg=10, quantizer="round", measure=False)
    assert hwbeam.read().table == first


def test_ctrl_c_leaves_the_kit_as_it_was(kit):
    made = kit()
    hwbeam.flash("phaser", "hann", quantizer="round", measure=False)
    before, requests = beam_registers(made), iter(range(900))

    def interrupt(line):
        if line.startswith(">") and next(requests, None) == 899:
            raise KeyboardInterrupt

    with hwbeam.connect(made.url, trace=interrupt) as device, pytest.raises(KeyboardInterrupt):
        hwbeam.verify(device)
    assert beam_registers(made) == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--port iio://", "needs a host name"),
        ("--port iio://:30431", "needs a host name"),
        ("--port iio://127.0.0.1:port", "needs a host name"),
        ("--port iio://127.0.0.1?plutp=none", "did you mean 'pluto'"),
        ("--port iio://127.0.0.1?gain_db=loud", "gain_db"),
        ("--port ip:127.0.0.1", "as iio://127.0.0.1"),
        ("--port iio://127.0.0.1 --baud 9600", "for a serial link"),
        ("--port iio://127.0.0.1 --mode tx", "only receives"),
        ("--port iio://127.0.0.1 --board ula8", "other parts or wiring"),
    ],
)
def test_a_bad_request_opens_no_connection(cli, monkeypatch, arguments, message):
    monkeypatch.setattr(socket, "create_connection", lambda *given: pytest.fail(f"connected to {given}"))
    assert message in cli(f"flash --board phaser --quantizer round {arguments}", status=2).err


def test_other_servers_are_told_from_a_kit(kit, monkeypatch):
    class Fixed:
        def __init__(self, reply):
            self.exchange, self.close = lambda data: reply, lambda: None

    def without_load(kit):
        del kit.raspberry_pi.devices[0].attributes[""]["rx_load_spi"]

    made = kit(edit=without_load)
    replies = [b"HTTP/1.1 400 Bad Request\r\n", b"3\nabc\n", b""]
    with served(*(partial(Fixed, one) for one in replies), partial(Session, Context([]))) as ports:
        messages = ["as an IIO server does"] * 2 + ["does not answer within", "not a Phaser kit"]
        for port, message in zip(ports, messages, strict=True):
            with monkeypatch.context() as patch, pytest.raises(hwbeam.LinkError, match=message):
                patch.setattr(iio, "TIMEOUT_S", 0.05 if "within" in message else 10)
                hwbeam.connect(f"iio://127.0.0.1:{port}")
    with pytest.raises(hwbeam.LinkError, match="early ADAR1000 driver"):
        hwbeam.connect(made.url)


def test_one_command_at_a_time_drives_a_kit(kit):
    url = kit().url
    with hwbeam.connect(url), pytest.raises(hwbeam.LinkError, match="busy"):
        hwbeam.connect(url)
    with hwbeam.connect(url):
        hwbeam.connect(kit("state=another").url).close()


PLACES = ["BEAM0 INPUT voltage1 phase", "BEAM1 DEBUG direct_reg_access", "BEAM0 rx_en", "BEAM0 missing"]
PLACES += ["ad9361-phy INPUT voltage0 hardwaregain", "adf4159 OUTPUT altvoltage0 ramp_mode"]
VALUES = st.sampled_from(["", "nan", "inf", "-1", "1e400", "0x2e", "0x28 1"]) | st.text(max_size=6)


@given(st.lists(st.tuples(st.sampled_from(PLACES), VALUES), max_size=6), st.integers(1, 40))
def test_the_simulated_kit_answers_each_write_however_it_is_split(writes, piece):
    made = SimulatedPhaser(hwbeam.load_board("phaser"), parse_url("sim://"))
    session = Session(Context(made.raspberry_pi.devices + made.pluto.devices))
    values = [(place.encode(), value.encode()) for place, value in writes]
    data = b"".join(b"WRITE %b %d\r\n%b" % (place, len(value), value) for place, value in values)
    replies = b"".join(session.exchange(data[at : at + piece]) for at in range(0, len(data), piece))
    for (_, value), reply in zip(values, replies.split(), strict=True):
        assert int(reply) in (len(value), -2, -22)


def with_libiio_1(kit):
    kit.raspberry_pi.version = kit.pluto.version = (1, 0)


def test_with_libiio_1_the_oscillator_is_switched_in_and_no_capture_is_old(cli, kit):
    kit(edit=with_libiio_1)
    result = cli(f"{FLASH} 20").json
    assert result["verified"] == "pattern" and "GPIO" not in str(result["warnings"])


def test_gpios_with_no_labels_are_not_skipped_in_silence(cli, kit):
    def without_label(kit):
        del kit._gpio.attributes["OUTPUT voltage4"]["label"]

    result = cli(f"{FLASH} 0 --port", f"{kit(edit=without_label).url}?source_hz=10.525GHz", status=1)
    assert "no GPIO labelled VCTRL_1" in result.err


@pytest.mark.parametrize("major", [0, 1])
def test_another_program_shares_the_plutos_buffer(kit, major):
    made = kit(edit=lambda kit: setattr(kit.pluto, "version", (major, 0)))
    with hwbeam.connect(made.url) as device:
        device.set_codes(np.zeros((8, 2), int))
        alone_db = device.detector_db()
        assert Session(made.pluto).exchange(b"OPEN cf-ad9361-lpc 4096 0000000f\r\n") == b"0\n"
        assert device.detector_db() == pytest.approx(alone_db, abs=1)


def test_a_reply_that_comes_after_the_timeout_is_never_taken_for_a_later_one(kit):
    class Late(Session):
        held = b""

        def exchange(self, data):
            reply, self.held = self.held + super().exchange(data), b""
            if b"powerdown" in data:
                reply, self.held = b"", reply
            return reply

    with served(partial(Late, kit().raspberry_pi)) as (port,):
        client = iio.IioClient("127.0.0.1", port, "the kit")
        read = partial(client.read, client.find("adf4159"), place="OUTPUT altvoltage0")
        client._socket.settimeout(0.05)
        for attribute, cause in (("powerdown", "does not answer within"), ("ramp_mode", "is closed")):
            with pytest.raises(hwbeam.LinkError, match=cause):
                read(attribute)
        client.resume()
        assert read("ramp_mode") == "disabled"
        client.close()


def test_gain_curves_that_differ_fail_a_taper_and_the_advice_is_to_calibrate_the_states(cli, kit):
    """On a real kit, channels step down from full gain by amounts that differ by a dB or two."""

    def state_gain(element, word):
        return usual(element, word) * 10 ** (steps_db[element] * (word[1] >= 8) / 20)

    radio, steps_db = kit("unit=raw&seed=1").radio, np.zeros(8)
    usual, radio._state_gain = radio._state_gain, state_gain
    flash = "flash --method chebyshev --sidelobe 25 --quantizer round --board phaser"
    cli("calibrate")
    steps_db += [3, 3, 3, -3, 3, -3, -3, -3]
    report = cli(flash, status=1).out
    assert "calibrate --states" in report and "mirror" not in report


@pytest.mark.parametrize(("steer_deg", "is_mirrored"), [(0, False), (0.33, True), (20, True)])
def test_only_a_beam_that_differs_from_its_mirror_image_is_said_to_be_mirrored(steer_deg, is_mirrored):
    board, rng = hwbeam.load_board("phaser"), np.random.default_rng(0)
    angles_deg = np.linspace(-90, 90, 91)
    scan = Scan(board.array, angles_deg, 0 * angles_deg, None)
    vectors = board.array.steering_vectors(scan.u, scan.v)
    gains = np.kaiser(8, 2) * board.array.steering_vectors(np.sin(np.radians([steer_deg])), [0])[0].conj()
    limits = AcceptanceLimits(board.array, board.tolerances, board.detector, gains, vectors, 1)
    verdicts = []
    for _ in range(600):  # gain errors near the limit, where chance decides between a beam and its image
        spread_db = 0.1 if is_mirrored else 0.7
        errors = 10 ** (rng.normal(0, spread_db, 8) / 20) * np.exp(1j * np.radians(rng.normal(0, 1.5, 8)))
        level_db = 10 * np.log10(np.abs(vectors[::-1] @ (gains * errors)) ** 2 + 1e-5)
        measured = limits.measurement(0, scan, level_db)
        if not measured.passed:
            verdicts.append(measured.looks_mirrored)
    assert len(verdicts) > 20 and verdicts.count(is_mirrored) >= 0.99 * len(verdicts)


def test_the_kit_is_steered_by_the_model(kit):
    board = hwbeam.load_board("phaser")
    table = steerable_table(board)
    aside = Direction.from_angles(-21.3)
    url = kit().url
    with hwbeam.connect(url) as device:
        device.flash(table)
        device.steer(aside, board.point)
    with hwbeam.connect(url) as device:
        assert np.array_equal(device.codes(), table.steering.codes([aside], board.point)[0])
