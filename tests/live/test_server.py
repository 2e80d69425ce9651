"""The live page's server, as a client without a browser sees it."""

import http.client
import json
import shlex
import signal
import socket
import threading
import time
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

import hwbeam
from tests.support import HWBEAM, db, line, plain_sum, serving, sine

FRESH = "sim://?state=:memory:"
ROUND = {"quantizer": "round"}
ROUTES = [
    "GET /",
    "GET /api/board",
    "GET /api/job",
    "GET /api/report",
    "GET /api/finding",
    "GET /scripts/wrong/page.js",
    "POST /api/check",
    "POST /api/held",
    "POST /api/preview",
    "POST /api/job",
    "POST /api/stop",
]


class Client:
    def __init__(self, url):
        parts = urlsplit(url)
        self.port, self.token = parts.port, parse_qs(parts.query)["token"][0]

    def send(self, route, body=None, **headers):
        headers = {"Authorization": f"Bearer {self.token}"} | headers
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)
        text = body if isinstance(body, str | None) else json.dumps(body)
        connection.request(*route.split(), text, {name: value for name, value in headers.items() if value})
        with connection.getresponse() as response:
            content = response.read()
        connection.close()
        return response.status, json.loads(content) if content.startswith(b"{") else content.decode()

    def preview(self, **settings):
        status, answer = self.send("POST /api/preview", settings)
        assert (status, answer.get("error")) == (200, None)
        return answer

    def start(self, kind, settings=ROUND, **more):
        return self.send("POST /api/job", {"kind": kind, "settings": settings, **more})

    def ended(self):
        while (answer := self.send("GET /api/job")[1])["job"]["state"] == "running":
            time.sleep(0.05)
        return answer

    def measured(self):
        return self.send("GET /api/finding")[1]["readings"][0]["metrics"]

    def run(self, kind, settings=ROUND, **more):
        assert self.start(kind, settings, **more)[0] == 200
        answer = self.ended()
        assert answer["job"]["state"] == "done", answer["job"]
        return answer


class Rig:
    """A perfect ula8 with its own instruments, which can be held up at one reading."""

    simulated, serial = True, "R1"

    def __init__(self):
        self.board = hwbeam.load_board("ula8")
        self.applied, self.angle_deg, self.readings = np.zeros((8, 2), int), 0.0, 0
        self.detector = self.positioner = self
        self.is_waiting, self.may_go_on = threading.Event(), threading.Event()
        self.errors = np.ones(8, complex)
        self.hold_up()

    def hold_up(self, is_counted=lambda: True):
        """At the twelfth reading from now, of those that are counted."""
        self.readings, self.is_counted = 0, is_counted
        self.is_waiting.clear()
        self.may_go_on.clear()

    def set_codes(self, codes):
        self.applied = codes.copy()

    def codes(self):
        return self.applied

    def move(self, theta_deg, phi_deg):
        self.angle_deg = theta_deg

    def read(self):
        self.readings += bool(self.is_counted())
        if self.readings == 12:
            self.is_waiting.set()
            assert self.may_go_on.wait(120)
        return abs(plain_sum(line(8), self.board.gains(self.applied) * self.errors, sine(self.angle_deg)))


@pytest.fixture
def client():
    with hwbeam.serve("ula8", port=FRESH) as live:
        yield Client(live.url)


def test_no_command_is_shown_for_a_keyword_that_has_no_flag():
    with hwbeam.serve("ula6", port=FRESH, store="units") as page:
        assert Client(page.url).preview(**ROUND)["command"] is None


def test_the_command_prints_its_url_first_and_stops_cleanly():
    with serving(*HWBEAM, "serve", "--listen", "0", "--port", FRESH) as (url, process):
        assert (
            "<title>hwbeam</title>" in Client(url).send(f"GET /?{urlsplit(url).query}", Authorization="")[1]
        )
        assert Client(url).send("GET /api/board")[1]["name"] == "ula8"
        process.send_signal(signal.SIGTERM)
        assert process.wait(60) == 0
        assert "SIMULATED" in process.stderr.read()


@pytest.mark.parametrize("kind", ["sweep", "flash"])
@pytest.mark.parametrize("bits", [None, {"phase_bits": 5, "atten_bits": 5}], ids=["own", "imitated"])
def test_the_page_measures_a_null_that_was_asked_for(kind, bits):
    rig = Rig()
    rig.may_go_on.set()
    with hwbeam.serve("ula8", port=rig) as live:
        settings = ROUND | {"theta_deg": 20, "nulls_deg": ["-33.5"], "bits": bits}
        client = Client(live.url)
        job = client.run(kind, settings)["job"]
        measured = client.measured()
    null, peak = plain_sum(line(8), rig.board.gains(rig.applied), sine([-33.5, 20]))
    assert measured["null_depth_db"] == pytest.approx(db(null / peak), abs=0.05)
    assert "dB at -33.5 deg" in job["text"]


def test_the_json_of_serve_is_that_of_the_call():
    with hwbeam.serve("ula6", port=FRESH) as live:
        expected = live.to_dict()
        assert str(live) == expected["url"]
    with serving(*HWBEAM, "serve", "--port", FRESH, "--board", "ula6", "--json") as (printed, _):
        assert json.loads(printed) | {"url": None} == expected | {"url": None}


def test_it_listens_on_loopback_only(client):
    listening = [row.split() for row in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    addresses = {row[1] for row in listening if row[1].endswith(f":{client.port:04X}") and row[3] == "0A"}
    assert addresses == {f"0100007F:{client.port:04X}"}


def test_a_taken_port_is_refused_by_name():
    with (
        socket.create_server(("127.0.0.1", 0)) as taken,
        pytest.raises(hwbeam.InputError, match="cannot listen"),
    ):
        hwbeam.serve("ula8", port=FRESH, listen=taken.getsockname()[1])


def test_requests_without_the_token_or_from_elsewhere_are_refused(client):
    body = {"kind": "apply", "settings": ROUND}
    refused = [
        {"Authorization": ""},
        {"Authorization": f"Bearer {client.token[:-1]}"},
        {"Authorization": "Bearer \N{LATIN SMALL LETTER E WITH ACUTE}"},
        {"Host": f"rebound.example:{client.port}"},
        {"Host": f"127.0.0.1.example:{client.port}"},
        {"Host": "127.0.0.1:1"},
        {"Origin": "http://elsewhere.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
    ]
    for route in [*ROUTES, "POST /api/cancel", "GET /nothing"]:
        for headers in refused:
            assert client.send(route, body, **headers)[0] == 403, (route, headers)
    assert client.ended()["job"]["number"] == 0
    own = {"Host": f"localhost:{client.port}", "Origin": f"http://localhost:{client.port}"}
    assert client.send("POST /api/job", body, **own)[0] == 200


def test_no_request_can_name_a_file(client):
    Path("secret.csv").write_text("re,im\n" + "1,0\n" * 8)
    for settings in (
        {"method": "weights", "weights": "secret.csv"},
        {"method": "weights", "params": {"weights": "secret.csv"}},
        {"method": "weights:weights=secret.csv"},
        {"params": {"board": "ula6"}},
        {"mask": "secret.csv"},
        {"design": "secret.csv"},
        {"nulls_deg": ["secret.csv"]},
    ):
        assert list(client.send("POST /api/preview", settings)[1]) == ["error"], settings
    for path in ("/secret.csv", "/../work/secret.csv", "/page.js", f"/{Path('secret.csv').resolve()}"):
        assert client.send(f"GET {path}")[0] == 404


def test_bad_requests_get_a_message(client):
    assert "did you mean 'kaiser'" in client.send("POST /api/preview", {"method": "kasier"})[1]["error"]
    assert "theta_deg" in client.send("POST /api/preview", '{"theta_deg": NaN}')[1]["error"]
    assert client.send("POST /api/job", "[")[0] == 400
    assert client.send("POST /api/preview", " " * 70_000)[0] == 413
    assert "no report yet" in client.send("GET /api/report")[1]["error"]


def test_the_curve_is_the_pattern_of_the_codes(client):
    shown = client.preview(method="chebyshev", sidelobe_db=-28, theta_deg=-17, **ROUND)
    codes = np.array([[one["phase"], one["atten"]] for one in shown["codes"]])
    level = db(plain_sum(line(8), hwbeam.load_board("ula8").gains(codes), sine(shown["cut"]["angles_deg"])))
    assert np.allclose(shown["cut"]["quantized"], (level - level.max()).clip(-100), atol=0.011)
    assert shown["cut"]["ideal"][shown["cut"]["angles_deg"].index(-17)] == 0


@pytest.mark.parametrize(
    ("setup", "settings"),
    [
        (
            {"board": "ula8"},
            {"method": "kaiser", "params": {"beta": 4}, "theta_deg": 12.5, "nulls_deg": ["-40"]},
        ),
        ({"board": "ula8", "dead_elements": [2], "frequency_hz": "2.3GHz"}, {"theta_deg": -9, **ROUND}),
        ({"board": "ula8"}, {"theta_deg": 13, "bits": {"phase_bits": 2}, **ROUND}),
        (
            {"elements": (3, 2), "phase_bits": 5, "phase_only": True},
            {"theta_deg": 20, "phi_deg": -60, **ROUND},
        ),
    ],
)
def test_the_command_and_the_design_file_reproduce_what_is_shown(cli, setup, settings):
    with hwbeam.serve(port=FRESH, **setup) as live:
        shown = Client(live.url).preview(**settings)
    Path("beam.toml").write_text(shown["design_file"])
    for words in (shlex.split(shown["command"])[1:], ["design", "--design", "beam.toml"]):
        assert cli("", *words, "--json").json["beams"][0]["quantized"]["codes"] == shown["codes"]


def test_the_map_has_its_peak_where_the_beam_was_steered():
    with hwbeam.serve(elements=(8, 8), phase_bits=6, phase_only=True, port=FRESH) as live:
        shown = Client(live.url).preview(theta_deg=30, phi_deg=-60, **ROUND)
    levels = np.array(shown["map_db"], float)
    v, u = np.linspace(-1, 1, len(levels))[list(np.unravel_index(np.nanargmax(levels), levels.shape))]
    assert (u, v) == pytest.approx((0.25, -0.433), abs=0.015)


def test_the_board_imitates_fewer_bits():
    rig = Rig()
    with hwbeam.serve(port=rig) as live:
        Client(live.url).run("apply", {"theta_deg": 13, "bits": {"phase_bits": 2}, **ROUND})
    quarter_turns = np.angle(rig.board.gains(rig.applied) / rig.board.gains(rig.applied)[0], deg=True) / 90
    assert np.allclose(quarter_turns, quarter_turns.round(), atol=0.04)
    assert np.ptp(quarter_turns) > 1


def test_the_page_calibrates_at_a_new_temperature_and_then_uses_it():
    hwbeam.calibrate("sim://?unit=raw&temperature=-20", board="ula8", temperature_c=-20)
    with hwbeam.serve("ula8", port="sim://?unit=raw&temperature=70", temperature_c=70) as live:
        client = Client(live.url)
        before = client.preview(**ROUND)
        assert before["calibration"] is None
        assert "not at 70 C" in before["warnings"][0]
        client.start("flash")
        assert "not at 70 C" in str(client.ended()["job"])
        assert "--temperature 70" in client.run("calibrate")["job"]["command"]
        after = client.preview(**ROUND)
        assert (after["calibration"]["temperature_c"], after["warnings"]) == (70, [])
        assert client.run("sweep")["job"]["passed"]
        assert client.run("flash")["job"]["passed"]


@pytest.mark.parametrize("steerable", [False, True])
def test_applying_and_sweeping_store_nothing(steerable):
    if steerable:
        hwbeam.flash("ula8", steerable=True, measure=False)
    before = hwbeam.read(board="ula8").table
    with hwbeam.serve("ula8") as live:
        client = Client(live.url)
        assert client.run("apply", {"theta_deg": 10, **ROUND})["device"]["active_beam"] is None
        job = client.run("sweep", {"theta_deg": 25, **ROUND})["job"]
        assert job["passed"]
        assert client.measured()["peak_deg"] == pytest.approx(25, abs=1)
        assert "SIMULATED" in client.send("GET /api/report")[1]["html"]
    assert hwbeam.read(board="ula8").table == before


@pytest.mark.parametrize("kind", ["calibrate", "sweep", "trim", "flash"])
@pytest.mark.parametrize("ending", ["cancel", "stop"])
def test_a_job_runs_alone_and_leaves_a_whole_beam_however_it_ends(kind, ending):
    rig, beam = Rig(), {"theta_deg": 20, "method": "hann", **ROUND}
    with hwbeam.serve(port=rig) as live:
        client = Client(live.url)
        client.run("apply", beam)
        whole = rig.applied
        client.start(kind, beam)
        assert rig.is_waiting.wait(120)
        assert client.start("apply", {"theta_deg": -30})[0] == 409
        assert client.preview(**ROUND)["beams"] == 1
        if ending == "cancel":
            client.send("POST /api/cancel")
            rig.may_go_on.set()
            assert client.ended()["job"]["state"] == "cancelled"
        else:
            threading.Timer(0.2, rig.may_go_on.set).start()
    assert np.array_equal(rig.applied, whole)


def test_transmit_needs_a_confirmation_and_ends_with_the_server():
    class Transmitter(Rig):
        mode = "rx"

        def set_codes(self, codes):
            self.applied, self.mode = codes, "rx"

        def set_transmit_codes(self, codes):
            self.applied, self.mode = codes, "tx"

    rig, transmit = Transmitter(), {"mode": "tx", **ROUND}
    rig.board = hwbeam.load_board("adar16-tr")
    with hwbeam.serve(port=rig) as live:
        client = Client(live.url)
        assert client.preview(bits={"phase_bits": 3}, **transmit)["codes"]
        assert 'mode = "tx"' in client.preview(**transmit)["design_file"]
        for kind in ("apply", "sweep", "calibrate", "trim", "flash"):
            assert client.start(kind, transmit)[0] == 403
            assert client.start(kind, transmit, transmit_confirmed="no")[0] == 400
        assert rig.mode == "rx"
        assert client.run("apply", transmit, transmit_confirmed=True)["device"]["mode"] == "tx"
        assert rig.mode == "tx"
    assert rig.mode == "rx"
    with pytest.raises(hwbeam.InputError, match="starts in receive"):
        hwbeam.serve(port=rig, mode="tx")
