"""The board ris256 and the port ris://, against the simulated surface and the surface's own documents."""

import shutil
import warnings
from types import SimpleNamespace

import numpy as np
import pytest

import hwbeam
from hwbeam.app.job.steered import Selection
from hwbeam.devices.link import ris_device
from tests.emulators.surface import Cable, served
from tests.support import FIXTURES

PORT = "ris://COM3"
FLASH = f"flash --board ris256 --port {PORT} --quantizer round --json --steer az=25,el=10"
WAVELENGTH_MM = 299.792458 / 5.53


@pytest.fixture
def cable(monkeypatch, now):
    cable = Cable()
    cable.opened = []
    monkeypatch.setattr(ris_device, "open_port", lambda *asked: cable.opened.append(asked[:2]) or cable)
    return cable


def replacing(cable, start, change):
    """From now on, the replies to requests that start so are changed."""

    def carry(request):
        reply = cable.surface.exchange(request)
        return change(reply) if request.startswith(start) else reply

    cable.carry = carry


def peak_of(pattern, source_mm):
    """How far to the right and up the beam points, seen from the front, from the README's numbering alone."""
    is_on = np.array(list(f"{int(pattern, 16):0256b}"), int).reshape(16, 16)
    right_mm = 20 * (np.arange(16) - 7.5)[None, :]
    up_mm = 13 * (7.5 - np.arange(16))[:, None]
    path_mm = np.hypot(np.hypot(right_mm - source_mm[0], up_mm - source_mm[1]), source_mm[2])
    lit = np.where(is_on, 0.81, -0.55) * np.exp(-2j * np.pi * path_mm / WAVELENGTH_MM) / path_mm
    sines = np.linspace(-0.7, 0.7, 141)
    across = np.exp(2j * np.pi * np.outer(right_mm, sines) / WAVELENGTH_MM)
    upward = np.exp(2j * np.pi * np.outer(sines, up_mm) / WAVELENGTH_MM)
    row, column = np.unravel_index(np.abs(upward @ lit @ across).argmax(), (141, 141))
    return sines[column], sines[row]


@pytest.mark.parametrize(("az_deg", "el_deg"), [(25, 10), (-12, 30)])
def test_the_beam_leaves_to_the_side_that_was_asked(cli, cable, az_deg, el_deg):
    cli(f"flash --port {PORT} --quantizer round --feed 0.08,-0.12,0.3 --steer az={az_deg},el={el_deg}")
    az, el = np.radians([az_deg, el_deg])
    wanted = (np.sin(az) * np.cos(el), np.sin(el))
    assert peak_of(cable.pattern, (80, -120, 300)) == pytest.approx(wanted, abs=0.03)
    assert cable.opened == [("COM3", 115200)]


@pytest.mark.parametrize(
    ("is_on", "pattern"),
    [
        (lambda x, y: (x == x.min()) & (y == y.max()), "8" + "0" * 63),
        (lambda x, y: (x == x.max()) & (y == y.min()), "0" * 63 + "1"),
        (lambda x, y: x < 0, "FF00" * 16),
        (lambda x, y: y > 0, "F" * 32 + "0" * 32),
    ],
)
def test_the_readmes_patterns_are_sent_and_simulated(cable, is_on, pattern):
    array = hwbeam.load_board("ris256").array
    codes = is_on(array.x.round(6), array.y.round(6))
    with hwbeam.connect(PORT) as device:
        device.set_codes(codes.astype(int)[:, None])
    assert cable.pattern == pattern
    assert np.array_equal(np.abs(cable.surface.radio.gains) > 0.83, codes)  # on reflects 3.3 dB more


def test_the_states_are_those_that_the_paper_states():
    def states(hertz):
        off, on = hwbeam.load_board("ris256").at_frequency(hertz).channel.gains(np.array([[0], [1]]))
        return abs(np.angle(on / off, deg=True)), 20 * np.log10(abs(on / off))

    assert states(5.53e9)[0] == pytest.approx(180, abs=1)
    assert states(5.875e9)[0] == pytest.approx(92, abs=1)
    # Off is at its weakest, -5.2 dB, and then on, -4.8 dB. The other state is near -1.8 dB on the curves.
    assert (states(5.56e9)[1], states(5.15e9)[1]) == pytest.approx((3.4, -3.0), abs=0.1)


def test_flash_on_a_pty_and_on_the_built_in_simulator(cli):
    line = "flash --board ris256 --quantizer round --steer az=20 --json"
    with served() as port:
        assert port.startswith("ris:///dev/")
        document = cli(line, "--port", port).json
        assert (document["passed"], document["verified"], document["simulated"]) == (True, "readback", True)
        assert "applied and read back" in cli("verify --port", port).out
        assert "simulated" in cli(line, "--port", port, "--require-hardware", status=1).err
    assert cli(line).json["verified"] == "pattern"


def test_only_four_requests_are_ever_sent_and_a_real_supply_means_hardware(cli, cable):
    replacing(cable, b"?Vext", lambda reply: b"#00.03 V\r\n")
    assert not cli(FLASH, "--require-hardware").json["simulated"]
    for command in ("select 0", "verify", "read", "off", "label A1"):
        cli(command, "--port", PORT)
    assert {line[:3] for line in cable.sent} == {b"!0x", b"?Pa", b"?Se", b"?Ve"}


def test_the_published_firmwares_number_0_is_no_serial_and_each_surface_has_its_own_table(cli, cable):
    assert cli(FLASH).json["device"]["serial"].isdecimal()
    replacing(cable, b"?SerialNo", lambda reply: b"#SerNo:   0\n")
    with hwbeam.connect(PORT) as device:
        assert (device.identity.serial, device.state().beams) == (None, 0)


@pytest.mark.parametrize(
    ("start", "change", "status", "says"),
    [
        (b"", lambda reply: b"", 3, "does not answer ?SerialNo"),
        (b"!0x", lambda reply: b"", 3, "does not answer !0x"),
        (b"?Pattern", lambda reply: b"", 3, "does not answer ?Pattern"),
        (b"!0x", lambda reply: b"#O\xcb\n", 3, "damaged reply to !0x: '#O\\xcb'"),
        (b"!0x", lambda reply: b"#ERROR\n", 3, "damaged reply to !0x: '#ERROR'"),
        (b"?Pattern", lambda reply: reply[:33] + b"\n", 3, "256 cells"),
        (b"?Pattern", lambda reply: reply[:-1], 3, "damaged reply to ?Pattern"),
        (b"?Pattern", lambda reply: reply[:9] + b"G" + reply[10:], 3, "damaged reply to ?Pattern"),
        (b"?Pattern", lambda reply: b"#0X%064X\n" % (int(reply[1:], 16) ^ 5), 1, "2 of its 256 cells differ"),
        (b"", lambda reply: b"error:1\r\n", 3, "is not an OpenSourceRIS, or its reply is damaged"),
    ],
)
def test_a_missing_or_damaged_reply_is_named_and_the_earlier_table_stays(
    cli, cable, start, change, status, says
):
    crc32 = cli(FLASH).json["table"]["crc32"]
    replacing(cable, start, change)
    assert says in cli(FLASH.replace("az=25", "az=-8").replace("--json", ""), status=status).err
    cable.carry = cable.surface.exchange
    assert cli("read --json --port", PORT).json["table"]["crc32"] == crc32


def test_a_late_reply_is_not_taken_for_the_next_one(cli, cable):
    delays_s = iter([0, 0, 0, 0, 1.5, 0, 1.5])
    cable.delay_s = lambda request: next(delays_s, 0)
    assert any("missing, late or damaged" in text for text in cli(FLASH).json["warnings"])
    cable.delay_s = lambda request: 5 * request.startswith(b"!")
    assert "no reply came in time" in cli(f"select 0 --port {PORT}", status=3).err


@pytest.mark.parametrize("seed", range(4))
def test_on_a_noisy_line_codes_are_either_held_or_refused(cable, seed):
    rng = np.random.default_rng(seed)
    noisy = Cable(f"sim://?unit=ideal&corrupt=0.1&drop=0.03&seed={seed}").surface
    held = 0
    with hwbeam.connect(PORT) as device:
        cable.carry = noisy.exchange
        for codes in rng.integers(0, 2, (25, 256, 1)):
            try:
                device.set_codes(codes)
            except hwbeam.HwbeamError:
                continue
            assert np.array_equal(np.abs(noisy.radio.gains) > 0.83, codes[:, 0])
            held += 1
    assert held >= 20


def test_a_surface_that_is_starting_or_was_left_in_mid_line_is_reached(cli, cable):
    cable.carry = Cable("sim://?boot=0.8").surface.exchange
    assert not [text for text in cli(FLASH).json["warnings"] if "again" in text]
    cable.carry(b"!0x12")
    cli("verify --port", PORT)


def test_a_pulled_cable_and_a_surface_that_keeps_resetting(cli, cable):
    replacing(cable, b"!0x", lambda reply: reply + cable.surface.exchange(b"!Reset\n"))
    assert "resets itself" in cli(FLASH.replace("--json", ""), status=1).err

    def unplugged(request):
        raise OSError("input/output error")

    cable.carry = unplugged
    assert "was lost" in cli("read --port", PORT, status=3).err


@pytest.mark.parametrize(
    ("line", "cause"),
    [(b"!Reset\n", "it was reset"), (b"!0x" + b"F" * 64 + b"\n", "another program changed")],
)
def test_a_lost_beam_is_noticed(cli, cable, line, cause):
    cli(FLASH)
    flashed = cable.pattern
    cable.surface.exchange(line)
    document = cli("off --json --port", PORT).json
    assert document["device"]["active_beam"] is None and cause in document["warnings"][0]
    error = cli("verify --port", PORT, status=1).err
    assert cause in error and f"hwbeam select 0 --port {PORT}" in error
    cli("select 0 --port", PORT)
    cli("verify --port", PORT)
    assert cable.pattern == flashed


def test_lost_live_codes_are_noticed(cli, cable):
    cli(f"flash --port {PORT} --steerable")
    cli(f"select --port {PORT} --steer 30,0")
    cli("verify --port", PORT)  # which applies other codes, and puts these back
    cable.surface.exchange(b"!Reset\n")
    assert "had lost its live codes, as it was reset" in cli("off --port", PORT).err
    assert "apply them again" in cli("verify --port", PORT, status=1).err
    cli(f"select --port {PORT} --steer 20,0")
    assert "lost" not in cli("verify --port", PORT).err
    cli(FLASH)
    assert "lost" not in cli("verify --port", PORT).err


def test_the_sample_of_a_surfaces_file_opens(cli, cable, monkeypatch):
    monkeypatch.setenv("HWBEAM_UNITS", str(shutil.copytree(FIXTURES / "v5" / "units", "units")))
    replacing(cable, b"?SerialNo", lambda reply: b"#SerNo:  12\n")
    assert "had lost its live codes" in cli("off --port", PORT).err
    cable.surface.exchange(b"!0x" + b"FF00" * 16 + b"\n")
    assert "lost" not in cli("off --port", PORT).err


@pytest.mark.parametrize("damaged", [0, 1])
@pytest.mark.parametrize(
    ("start", "good", "bad", "serial", "is_simulated"),
    [
        (b"?Vext", b"#99.99 V\n", b"#09.99 V\n", None, True),
        (b"?Vext", b"#09.99 V\n", b"#99.99 V\n", None, False),
        (b"?SerialNo", b"#SerNo:  12\n", b"#SerNo:  13\n", "12", True),
    ],
)
def test_one_damaged_digit_does_not_make_it_another_surface(
    cable, start, good, bad, serial, is_simulated, damaged
):
    replies = iter([good] * damaged + [bad])
    replacing(cable, start, lambda reply: next(replies, good))
    with hwbeam.connect(PORT) as device:
        assert device.identity.simulated == is_simulated
        assert serial in (None, device.identity.serial)


def test_off_never_says_that_a_surface_may_be_transmitting(cli, cable):
    assert "is not ula8" in cli("off --board ula8 --port", PORT).err
    cable.carry = lambda request: b""
    error = cli("off --port", PORT, status=3).err
    assert "has no transmitter" in error and "transmitting" not in error


def test_a_reading_during_a_reset_is_not_used(cable):
    readings = []

    def read():
        readings.append(cable.surface.radio.detect_field())
        if len(readings) == 5:
            cable.surface.exchange(b"!Reset\n")
        return readings[-1]

    detector = SimpleNamespace(read=read, coherent=True)
    with pytest.raises(hwbeam.LinkError, match=r"it was reset.*That reading was not used"):
        hwbeam.calibrate(PORT, detector=detector)
    assert len(readings) == 5


def test_a_raw_surface_is_calibrated_with_phases_and_not_from_power(cable):
    cable.surface = Cable("sim://?unit=raw&seed=2").surface
    cable.carry = cable.surface.exchange
    radio = cable.surface.radio
    with pytest.raises(hwbeam.InputError, match="network analyser"):
        hwbeam.calibrate(
            PORT, detector=SimpleNamespace(read=lambda: abs(radio.detect_field()), coherent=False)
        )
    found = hwbeam.calibrate(
        PORT, detector=SimpleNamespace(read=radio.detect_field, coherent=True), readings=3
    )
    left = radio.channel_errors / hwbeam.load_board("ris256").calibrated(found).element_gains
    assert np.angle(left / left.mean(), deg=True).std() < 3
    assert found.simulated


def test_the_host_steers_a_steerable_table(cli, cable):
    feed = "--feed 0.08,-0.12,0.3"
    assert cli(f"flash --port {PORT} --steerable {feed} --json").json["verified"] == "readback"
    cli(f"select --port {PORT} --steer 30,0")
    assert peak_of(cable.pattern, (80, -120, 300)) == pytest.approx((0.5, 0), abs=0.03)


@pytest.mark.parametrize(
    ("line", "says"),
    [
        ("flash --board ris256 --quantizer round --port /dev/ttyUSB0", "give --port ris:///dev/ttyUSB0"),
        ("read --port ris://dev/ttyUSB0", "as in ris:///dev/ttyUSB0"),
        ("read --port ris:COM3", "ris://COM3"),
        ("read --port ris://", "ris://COM3"),
        ("read --port ris://sim://", "hwbeam sim --board ris256"),
        (f"read --port {PORT} --record log.txt", "--trace"),
        (f"flash --port {PORT} --board ula8 --quantizer round", "give --board ris256"),
        ("build --board ris256 --target uno", "only its own firmware"),
        ("build --board ris256 --target rtl", "only its own firmware"),
        ("read --board ris256 --port spidev://0.0", "only its own firmware"),
    ],
)
def test_slips_are_explained_before_anything_is_sent(cli, cable, monkeypatch, line, says):
    monkeypatch.setattr("hwbeam.devices.link.connection.open_port", None)
    monkeypatch.setattr("hwbeam.devices.link.spidev_device.LinuxBus", None)
    assert says in cli(line, status=2).err
    assert not cable.opened


def test_a_plain_port_that_stays_silent_suggests_the_scheme(cli, cable, monkeypatch):
    cable.baudrate = 115200
    cable.port = "COM3"
    monkeypatch.setattr("hwbeam.devices.link.connection.open_port", lambda *asked: cable)
    assert "If it is an OpenSourceRIS, give --port ris://COM3" in cli("read --port COM3", status=3).err
    assert cable.pattern == "0" * 64


def mirror_warnings(**options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        assert hwbeam.design(board="ris256", quantizer="round", **options).table
    return [str(one.message) for one in caught if "mirror beam" in str(one.message)]


def test_the_mirror_beam_is_named_where_it_is():
    (text,) = mirror_warnings(steer_deg=(25, 40))
    assert "toward 25,220, as strong" in text and "incident_deg" in text and "feed_m" in text
    # It lies across the specular direction: sin(theta) = 2 sin(20) - sin(5).
    (text,) = mirror_warnings(steer_deg=(5, 0), incident_deg=(20, 180))
    assert "toward 36.6,0, as strong" in text and "straight ahead" not in text
    assert "closer" in mirror_warnings(steer_deg=(25, 40), feed_m=(0, 0, 4))[0]
    assert mirror_warnings(steerable=True)


def test_no_mirror_beam_is_claimed_where_there_is_none():
    assert not mirror_warnings(steer_deg=(0, 0))
    assert not mirror_warnings(steer_deg=(4, 0))  # all cells are alike, and give one lobe
    assert not mirror_warnings(steer_deg=(7, 0), frequency_hz=5.875e9)
    assert not mirror_warnings(steer_deg=(25, 40), feed_m=(0, -0.1, 0.3))
    assert not mirror_warnings(steer_deg=(5, 180), incident_deg=(35, 180))  # it is beyond the horizon


def test_generate_and_study_take_the_board(cli):
    cli("generate --board ris256 --steer az=20 --quantizer round --format image -o out")
    study = cli("study --board ris256 --steer az=20 --quantizer round --trials 20 --json").json
    assert study["cases"][0]["peak_sidelobe_db"]["p50"] == pytest.approx(0, abs=0.3)
    assert any("mirror beam toward 20,180" in text for text in study["warnings"])


@pytest.mark.parametrize(("source_deg", "steer_deg", "best_db"), [(45, 40, -3.3), (0, 0, -1.8)])
def test_the_search_does_not_lose_the_beam_to_the_common_phase(cli, cable, source_deg, steer_deg, best_db):
    """At 45 and 40 degrees the wave turns half a cycle from one column to the next."""
    cli(f"flash --port {PORT} --incident {source_deg},180 --steer {steer_deg},180")
    is_on = np.array(list(f"{int(cable.pattern, 16):0256b}"), int).reshape(16, 16)
    sines = np.sin(np.radians([source_deg, steer_deg])).sum()
    paths = np.exp(-2j * np.pi * 20 * np.arange(16) * sines / WAVELENGTH_MM)
    level_db = 20 * np.log10(abs((np.where(is_on, 0.81, -0.55) * paths).mean()))
    assert level_db == pytest.approx(best_db, abs=0.7)


def test_a_beam_that_one_bit_loses_is_named_with_its_cause(cli, cable):
    flash = f"flash --port {PORT} --quantizer round"
    assert "let the two cancel" in cli(flash, "--incident", "45,180", "--steer", "40,180").err
    assert "the specular lobe" in cli(flash, "--frequency", "5.875e9", "--steer", "30,0").err
    cli(f"flash --port {PORT} --steerable --incident 45,180")
    assert "let the two cancel" in cli(f"select --port {PORT} --steer 40,180").err
    assert not cli(f"select --port {PORT} --steer 10,30").err
    cli("flash --board ris256 --steerable --incident 45,180 --no-measure")
    assert "let the two cancel" in cli("select --steer 40,180").err


@pytest.mark.parametrize("line", ["calibrate", "diagnose", "flash --quantizer round --trim 600"])
def test_what_needs_three_phases_says_why_and_what_works(cli, line):
    error = cli(line, "--board", "ris256", status=2).err
    assert "from its negative" in error and "--method hadamard" in error and "hwbeam optimize" in error


def test_a_steered_selection_takes_the_incident_wave_from_its_own_store():
    hwbeam.flash("ris256", steerable=True, incident_deg=(45, 180), measure=False, store="mine")
    selection = Selection((40, 180), None, None, None, [], False, hwbeam.CalibrationStore("mine"))
    with hwbeam.connect() as device, pytest.warns(hwbeam.HwbeamWarning, match="let the two cancel"):
        selection.apply(device, device.read())
