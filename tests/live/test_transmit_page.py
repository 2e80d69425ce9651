"""The page of a board that transmits. The board itself is asked what it does, not only the page."""

import signal
import threading

import pytest
from playwright.sync_api import expect

import hwbeam
from hwbeam.targets.protocol import Command, Fault
from tests.live.test_page import opened, press, until
from tests.live.test_server import ROUND, Client
from tests.safety.transmitters import (
    BOARD,
    Transmitter,
    cut_link,
    details,
    sim,
    use_earlier_firmware,
    watch_simulation,
)
from tests.support import HWBEAM, serving

TRANSMIT = {"mode": "tx", **ROUND}


def transmit(page, button, outcome=None):
    page.locator("#quantizer").select_option("round")
    page.locator("#mode").select_option("tx")
    page.get_by_role("button", name=button, exact=True).click()
    page.get_by_role("button", name="Transmit", exact=True).click()
    if outcome:
        expect(page.locator("#outcome")).to_contain_text(outcome)


def stop(page):
    with page.expect_response("**/api/stop"):
        page.get_by_role("button", name="Stop transmitting").click()


def test_after_a_lost_link_it_may_be_transmitting_until_the_board_says_otherwise(browser, monkeypatch):
    use_earlier_firmware(monkeypatch)  # so that no time limit stops it
    is_cut = cut_link(monkeypatch)

    class Turntable:
        def move(self, theta_deg, phi_deg):
            if theta_deg > -60:
                is_cut.set()

    with hwbeam.serve(BOARD, positioner=Turntable()) as live, opened(browser, live) as page:
        badge = page.locator("#transmitting")
        transmit(page, "Sweep", "may be transmitting")
        expect(badge).to_have_text("may be transmitting")
        stop(page)
        expect(page.locator("#outcome")).to_contain_text("IDENTIFY")
        expect(badge).to_be_visible()
        assert details().mode == "tx"
        is_cut.clear()
        stop(page)
        expect(badge).to_be_hidden()
        assert details().mode == "rx"


def test_a_link_that_comes_back_is_used_to_stop_the_board(monkeypatch):
    monkeypatch.setattr("hwbeam.devices.link.transport.PATIENCE_S", 0.05)
    use_earlier_firmware(monkeypatch)
    with hwbeam.serve(BOARD, port=sim("cut=60")) as live:
        client = Client(live.url)
        client.start("sweep", TRANSMIT, transmit_confirmed=True)
        answer = client.ended()
        assert "does not answer" in answer["job"]["error"]
        assert (answer["transmits"], details().mode) == ("no", "rx")


def test_cancel_and_stop_act_in_the_middle_of_a_reading(browser):
    is_waiting, may_go_on = threading.Event(), threading.Event()

    def hang(number):
        if number % 12 == 11:
            is_waiting.set()
            assert may_go_on.wait(120)

    unit = Transmitter(hang)
    with hwbeam.serve(port=unit) as live, opened(browser, live) as page:
        for job, button in (("Sweep", "Cancel"), ("Flash", "Stop transmitting")):
            is_waiting.clear()
            may_go_on.clear()
            transmit(page, job)
            until(page, is_waiting.is_set)
            expect(page.locator("#transmitting")).to_have_text("TRANSMITTING")
            assert unit.mode == "tx"
            page.get_by_role("button", name=button).click()
            until(page, lambda: unit.mode == "rx")
            may_go_on.set()
            expect(page.locator("#outcome")).to_contain_text(f"{job} was cancelled.")
            expect(page.locator("#transmitting")).to_be_hidden()
            assert unit.mode == "rx"


def test_each_way_back_to_receive_and_the_boot_beam(browser, monkeypatch):
    _, controllers = watch_simulation(monkeypatch)
    with hwbeam.serve(BOARD) as live, opened(browser, live) as page:
        badge, boot = page.locator("#transmitting"), page.locator("#boot-transmit")

        def assert_mode(mode):
            expect(badge).to_be_visible(visible=mode == "tx")
            assert details().mode == mode

        transmit(page, "Apply", "Applied")
        assert_mode("tx")
        page.locator("#mode").select_option("rx")
        assert_mode("rx")

        transmit(page, "Apply", "Applied")
        page.get_by_label("Nulls").fill("4o")
        expect(page.get_by_role("button", name="Apply")).to_have_attribute("aria-disabled", "true")
        stop(page)
        assert_mode("rx")
        page.get_by_label("Nulls").fill("")
        expect(page.locator("#error")).to_be_hidden()

        transmit(page, "Apply", "Applied")
        page.get_by_role("button", name="Apply").click()
        page.get_by_role("dialog").get_by_role("button", name="Stop transmitting").click()
        assert_mode("rx")

        transmit(page, "Sweep", "Sweep: PASS")
        assert_mode("rx")

        transmit(page, "Apply", "Applied")
        controllers[0].fail(Fault.CHIP_RESET)
        expect(page.locator("#board-warnings")).to_contain_text("brown-out")
        assert_mode("rx")

        expect(boot).to_be_hidden()
        transmit(page, "Flash", "Flash: PASS")
        assert_mode("tx")
        page.locator("#mode").select_option("rx")
        expect(page.locator("#outcome")).to_contain_text("Stopped")
        press(page, "Apply", "Applied")
        assert_mode("rx")
        expect(boot).to_be_visible()
        expect(page.locator("#board-warnings")).to_contain_text("after every reset")


def test_a_slider_does_not_clear_a_fault(browser, monkeypatch):
    requests, controllers = watch_simulation(monkeypatch)
    with hwbeam.serve(BOARD) as live, opened(browser, live) as page:
        page.locator("#quantizer").select_option("round")
        page.locator("#mode").select_option("tx")
        page.locator("#follow").click()
        page.get_by_role("button", name="Transmit", exact=True).click()
        expect(page.locator("#outcome")).to_contain_text("Applied")
        requests.clear()
        controllers[0].fail(Fault.CHIP_RESET)
        page.locator("#theta-number").fill("10")
        expect(page.locator("#board-warnings")).to_contain_text("brown-out")
        expect(page.locator("#follow")).not_to_be_checked()
        assert Command.START_PARTS not in [request[0] for request in requests]


def test_after_any_stop_a_slider_does_not_transmit_again(browser):
    with hwbeam.serve(BOARD) as live, opened(browser, live) as page:
        follow = page.locator("#follow")
        page.locator("#quantizer").select_option("round")
        page.locator("#mode").select_option("tx")
        expect(page.locator("#command")).to_contain_text("round --mode tx")

        def start_following():
            follow.click()
            page.get_by_role("button", name="Transmit", exact=True).click()
            expect(page.locator("#outcome")).to_contain_text("Applied")
            expect(follow).to_be_checked()

        start_following()
        Client(live.url).send("POST /api/stop")
        expect(follow).not_to_be_checked()

        start_following()
        page.locator("#theta-number").fill("5")
        expect(page.locator("#command")).to_contain_text("--steer 5")
        expect(page.locator("#outcome")).to_contain_text("Applied")
        polls = []  # they are held up, so the page has not heard of the stop when its slider moves
        page.route(
            "**/api/job", lambda one: polls.append(one) if one.request.method == "GET" else one.continue_()
        )
        until(page, lambda: polls)
        Client(live.url).send("POST /api/stop")
        with page.expect_response("**/api/job"):
            page.locator("#theta-number").fill("10")
        assert "stopped transmitting" in Client(live.url).ended()["job"]["error"]
        assert details().mode == "rx"


def test_a_receive_calibration_after_a_transmit_apply_ends_in_receive(browser):
    unit = Transmitter()
    with hwbeam.serve(port=unit) as live, opened(browser, live) as page:
        transmit(page, "Apply", "Applied")
        page.evaluate(
            "document.getElementById('mode').value = 'rx'"
        )  # as in a second tab, which has not stopped it
        press(page, "Calibrate", "Calibrated")
        expect(page.locator("#transmitting")).to_be_hidden()
        assert (set(unit.modes_read), unit.mode) == ({"rx"}, "rx")


def test_a_flash_that_fails_is_not_left_transmitting():
    unit = Transmitter()
    unit.errors[:8] = -1
    with hwbeam.serve(port=unit) as live:
        answer = Client(live.url).run("flash", TRANSMIT, transmit_confirmed=True)
        assert (answer["job"]["passed"], answer["transmits"], unit.mode) == (False, "no", "rx")


def test_ctrl_c_of_the_server_ends_in_receive():
    with serving(*HWBEAM, "serve", "--board", BOARD) as (url, process):
        Client(url).run("flash", TRANSMIT, transmit_confirmed=True)
        assert details().mode == "tx"
        process.send_signal(signal.SIGINT)
        assert (process.wait(60), details().mode) == (0, "rx")


def test_a_server_that_stops_with_its_link_lost_says_so(monkeypatch):
    is_cut = cut_link(monkeypatch)
    with pytest.raises(hwbeam.LinkError, match="may be transmitting"), hwbeam.serve(BOARD) as live:
        Client(live.url).run("apply", TRANSMIT, transmit_confirmed=True)
        is_cut.set()
