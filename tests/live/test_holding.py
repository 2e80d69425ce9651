"""What the server says that a board holds, on every kind of board, and what it refuses to do to it."""

import re
import shlex
from pathlib import Path

import pytest

import hwbeam
from tests.live.test_server import FRESH, ROUND, Client, Rig
from tests.safety.transmitters import BOARD, details, sim, watch_simulation

DELAYS = {"elements": 6, "frequency_hz": 10e9, "delay_bits": 7, "delay_step_ps": 5, "phase_only": True}
ONE_BIT = {"elements": (6, 4), "phase_bits": 1, "phase_only": True}


def three_beams(steer_deg="-20:20:20"):
    return hwbeam.flash("ula8", steer_deg=steer_deg, quantizer="round", measure=False).table


@pytest.mark.parametrize("kind", ["flash", "trim"])
def test_the_server_replaces_only_the_table_that_the_user_was_asked_about(kind):
    first = three_beams()
    with hwbeam.serve("ula8") as live:
        client = Client(live.url)
        status, answer = client.start(kind)
        assert (status, "3 beams" in answer["error"]) == (409, True)
        second = three_beams("-30:30:30")
        assert client.start(kind, replace_table=f"{first.crc32:#010x}")[0] == 409
        assert hwbeam.read().table == second
        answer = client.run(kind, replace_table=f"{second.crc32:#010x}", trim_readings=30)
        assert answer["table"]["beams"] == len(hwbeam.read().table) == 1


def test_one_tab_asks_before_it_replaces_the_table_of_another():
    with hwbeam.serve("ula8") as live:
        client = Client(live.url)
        client.run("flash", tab="first")
        assert client.start("flash", ROUND | {"theta_deg": 9}, tab="second")[0] == 409
        assert client.run("flash", ROUND | {"theta_deg": 9}, tab="first")["table"]["check"] == "passed"


def test_a_table_stays_the_page_s_own_when_a_calibration_names_the_unit():
    with hwbeam.serve("ula6", port=sim("unit=raw")) as live:
        client = Client(live.url)
        assert client.run("flash", tab="first")["device"]["serial"] is None
        answer = client.run("calibrate", tab="first")
        assert answer["device"]["serial"]
        assert (answer["table"]["tab"], answer["table"]["check"]) == ("first", "failed")


def test_a_tab_asks_before_it_loses_its_own_trim():
    beam = ROUND | {"theta_deg": 20, "nulls_deg": "-30 55"}
    with hwbeam.serve("ula8", port=FRESH) as live:
        client = Client(live.url)
        table = client.run("trim", beam, trim_readings=60)["table"]
        assert table["trimmed"]
        for kind in ("flash", "trim"):
            status, answer = client.start(kind, beam | {"theta_deg": 21})
            assert (status, "is trimmed" in answer["error"]) == (409, True)
        assert client.run("flash", beam)["table"] == table


def test_a_value_that_is_not_used_as_typed_gets_a_warning():
    with hwbeam.serve("ura6x2", port=FRESH) as live:
        client = Client(live.url)
        (warning,) = client.preview(theta_deg="20,5", phi_deg="0", **ROUND)["warnings"]
        assert warning.startswith("Steering: 20,5 is read as theta 20 and phi 5")
        view = client.preview(theta_deg="20,0 10,90", phi_deg="0", beam=7, **ROUND)
        assert view["warnings"] == ["Beam of the set: the last beam is 1, so that one is shown"]
        assert view["cut"]["phi_deg"] == 90


def test_a_trim_that_is_cancelled_after_its_writing_is_still_what_the_page_shows():
    rig = Rig()
    rig.errors[:3] = 1.1, 0.93j**0.1, 0.9
    beam = ROUND | {"theta_deg": 20, "nulls_deg": "-30"}
    rig.hold_up(lambda: hwbeam.connect(rig).state().beams)
    with hwbeam.serve(port=rig) as live:
        client = Client(live.url)
        before = client.preview(**beam)["codes"]
        client.start("trim", beam, trim_readings=60)
        assert rig.is_waiting.wait(120)
        client.send("POST /api/cancel")
        rig.may_go_on.set()
        answer = client.ended()
        shown = client.preview(**beam)
    assert (answer["job"]["state"], answer["table"]["check"], shown["stage"]) == (
        "cancelled",
        "none",
        "trimmed",
    )
    assert shown["codes"] != before
    assert [list(one.values()) for one in shown["codes"]] == hwbeam.read(rig).table.codes[0].tolist()


@pytest.mark.parametrize("setup", [{"board": "ura6x2"}, {"board": "fpga16"}, DELAYS, ONE_BIT], ids=str)
def test_the_codes_on_screen_are_those_that_the_board_reports(setup):
    beam = ROUND | {"theta_deg": "21", "phi_deg": "-30"}
    with hwbeam.serve(port=FRESH, **setup) as live:
        client = Client(live.url)
        shown = client.preview(**beam)
        assert client.ended()["codes"] != shown["codes"]
        assert client.run("apply", beam)["codes"] == shown["codes"]
        held = client.send("POST /api/held", {"phi_deg": shown["cut"]["phi_deg"]})[1]
    assert held["level_db"] == pytest.approx(shown["cut"]["quantized"], abs=0.011)


def test_a_trim_of_delays_is_refused_before_it_starts():
    with hwbeam.serve(port=FRESH, **DELAYS) as live:
        status, answer = Client(live.url).start("trim")
    assert (status, "true time delay" in answer["error"]) == (400, True)


def test_a_board_without_firmware_tells_only_what_it_can():
    class WriteOnly(Rig):
        codes = None

    rig = WriteOnly()
    with hwbeam.serve(port=rig) as live:
        client = Client(live.url)
        answer = client.ended()
        assert (answer["table"], answer["codes"], answer["connected"]) == (None, None, True)
        hwbeam.flash(port=rig, steerable=True, measure=False)
        assert client.ended()["table"]["steering"]
        steered = {"on_board": {}, "theta_deg": 12}
        answer = client.run("apply", steered)
        assert answer["steered"]["steer_deg"] == 12
        assert [list(one.values()) for one in client.preview(**steered)["codes"]] == rig.applied.tolist()


def test_a_steered_transmit_beam_is_confirmed_and_ends_with_the_server():
    hwbeam.flash(BOARD, steerable=True, mode="both", frequency_hz="10GHz:11GHz:0.5GHz", measure=False)
    wanted = hwbeam.select(steer_deg=-14, mode="tx", frequency_hz=10.2e9).to_dict()["codes"]
    hwbeam.off()
    steered = {"on_board": {"frequency_hz": "10.2 GHz"}, "theta_deg": "-14", "mode": "tx"}
    with hwbeam.serve(BOARD) as live:
        client = Client(live.url)
        assert client.start("apply", steered)[0] == 403
        answer = client.run("apply", steered, transmit_confirmed=True)
        assert (answer["codes"], answer["transmits"], details().mode) == (wanted, "yes", "tx")
        assert client.preview(**steered)["codes"] == wanted
        assert "--frequency 10500000000" in client.preview(on_board={})["command"]
    assert details().mode == "rx"


def test_the_page_s_own_requests_never_open_the_port_again_which_could_reset_the_board(monkeypatch):
    _, controllers = watch_simulation(monkeypatch)
    with hwbeam.serve(BOARD) as live:
        client = Client(live.url)
        client.run("apply", ROUND | {"mode": "tx"}, transmit_confirmed=True)
        client.send("POST /api/stop")
        assert (client.ended()["transmits"], len(controllers)) == ("no", 1)


def test_a_sweep_of_the_stored_table_renews_what_is_said_of_it():
    rig = Rig()
    rig.may_go_on.set()
    with hwbeam.serve(port=rig) as live:
        client = Client(live.url)
        assert client.run("flash")["table"]["check"] == "passed"
        rig.errors[:3] = -1
        assert client.run("sweep")["table"]["check"] == "failed"


def test_the_record_of_a_flash_is_that_of_its_command(cli):
    Path("mask.csv").write_text("angle_deg,level_db\n-90,-9\n-40,-9\n-39,0\n90,0\n")
    beam = ROUND | {"theta_deg": "12°", "nulls_deg": "-35", "requirements": {"require_null_db": "20"}}
    with hwbeam.serve("ula8", port=FRESH, require_mask="mask.csv") as live:
        client = Client(live.url)
        job = client.run("flash", beam)["job"]
        record = client.send("GET /api/report")[1]["html"]
    assert [(one["name"], one["result"]) for one in job["requirements"]] == [
        ("null_db", "met"),
        ("mask_excess_db", "met"),
    ]
    cli("", *shlex.split(job["command"])[1:], "--report", "own.html")
    assert Path("own.html").read_text(encoding="utf-8") == record


def test_every_method_draws_with_the_page_s_defaults_or_names_a_control():
    with hwbeam.serve("ula8", port=sim()) as live:
        client = Client(live.url)
        for method in client.send("GET /api/board")[1]["methods"]:
            level = "-25" if method["takes_level"] else None
            settings = ROUND | {"method": method["name"], "sidelobe_db": level}
            error = client.send("POST /api/preview", settings)[1].get("error")
            if method["name"] in ("mvdr", "lcmv", "schelkunoff"):  # they need directions
                assert re.search("“(Interferers|Nulls)”$", error)
            elif method["name"] != "riblet":  # which needs an odd number of elements
                assert error is None
