"""The page in Chromium must show what the board really holds. The board itself is asked, too."""

import html
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import hwbeam
from hwbeam.targets.protocol import Command
from tests.live.test_page import opened, press, until
from tests.live.test_server import FRESH, Client, Rig
from tests.safety.transmitters import cut_link, sim, watch_simulation
from tests.support import db, line, plain_sum, sine

NARROW = {"width": 360, "height": 700}


def fill(page, shows, **controls):
    """Types into controls by their ids, and waits for a command that holds `shows`."""
    for name, text in controls.items():
        page.locator(f"#{name.replace('_', '-')}").fill(text)
    expect(page.locator("#command")).to_contain_text(shows)
    expect(page.locator("#stage")).to_have_text(re.compile("^(?!rounded;).*codes"))


def round_codes(page):
    """A search would only add to the test's time."""
    page.locator("#quantizer").select_option("round")
    expect(page.locator("#stage")).to_have_text("rounded codes")


def listed_codes(page):
    page.locator("#elements-box").evaluate("(box) => (box.open = true)")
    expect(page.locator("#elements tbody tr").first).to_be_visible()
    rows = page.locator("#elements tbody tr").all_inner_texts()
    return [[int(code) for code in row.split()[3:]] for row in rows]


def as_reported(codes):
    return " ".join("/".join(map(str, one)) for one in codes)


def metric(page, name):
    return page.locator("#metrics").get_by_role("row", name=name).get_by_role("cell").all_inner_texts()


def saved_record(page):
    with page.expect_download() as saved:
        page.get_by_role("button", name="Save report").click()
    return Path(saved.value.path()).read_text(encoding="utf-8")


def command_in(record):
    return shlex.split(html.unescape(re.search(r">(hwbeam (?:flash|verify) --[^<]*)<", record)[1]))[1:]


def test_a_cancelled_flash_says_that_its_table_is_stored_and_drops_the_old_verdict(browser):
    rig = Rig()
    rig.may_go_on.set()
    with hwbeam.serve(port=rig) as live, opened(browser, live) as page:
        round_codes(page)
        page.locator("#theta-number").fill("20")
        press(page, "Flash", "Flash: PASS")
        page.locator("#theta-number").fill("-30")
        expect(page.locator("#design-file")).to_contain_text('"-30"')
        rig.hold_up()
        press(page, "Flash", "Flash: measuring")
        until(page, rig.is_waiting.is_set)
        with page.expect_response("**/api/cancel"):
            page.get_by_role("button", name="Cancel").click()
        rig.may_go_on.set()
        expect(page.locator("#outcome")).to_have_text(
            "Flash was cancelled. The new table is stored and not verified."
        )
        assert listed_codes(page) == hwbeam.read(rig).table.codes[0].tolist()
        assert "PASS" not in page.locator("body").text_content()
        assert Client(live.url).send("GET /api/report")[0] == 400
        page.reload()
        expect(page.locator("#holding")).to_contain_text("which this page wrote. It is not verified.")


def test_fields_take_units_and_their_errors_name_the_controls(browser):
    with hwbeam.serve("ula8", port=FRESH) as live, opened(browser, live, viewport=NARROW) as page:
        round_codes(page)
        fill(page, "--steer -20 --null 30deg", theta_number="\N{MINUS SIGN}20\N{DEGREE SIGN}", nulls="30°")
        assert metric(page, "worst null")[0] == "exact"
        expect(page.locator("#theta")).to_have_value("-20")
        for typed, words in (("abc", "Nulls: 'abc' is not"), ("30,40", "put a space between several angles")):
            page.locator("#nulls").fill(typed)
            expect(page.locator("#error")).to_contain_text(words)
        field, message = (page.locator(name).bounding_box() for name in ("#nulls", "#error"))
        assert field["y"] + field["height"] < message["y"]
        page.locator("#design-file").scroll_into_view_if_needed()
        expect(page.locator("#error")).to_be_in_viewport(ratio=1)
        expect(page.locator("#nulls")).to_have_attribute("aria-invalid", "true")
        page.locator("#nulls").fill("")
        for method in ("difference", "fan"):
            page.locator("#method").select_option(method)
            expect(page.locator("#command")).to_contain_text(f"--method {method} --steer")
            expect(page.locator("#error")).to_be_hidden()
        page.locator("#has-sidelobe").check()
        expect(page.locator("#error")).to_contain_text("clear “Sidelobe level” or choose another")
        assert page.evaluate("document.documentElement.scrollWidth") <= NARROW["width"]


def test_a_trim_is_shown_as_stored_and_kept_by_a_reload_a_sweep_and_a_flash(browser):
    port = sim("unit=raw")
    hwbeam.calibrate(port, board="ula8")
    with hwbeam.serve("ula8", port=port) as live, opened(browser, live) as page:
        round_codes(page)
        fill(page, "--null 55", theta_number="20", nulls="-30 55")
        untrimmed = listed_codes(page)
        page.locator("#has-bits").check()
        press(page, "Trim", "clear “Try other bit counts” first")
        assert hwbeam.read(port).to_dict()["device"]["table_source"] == "built-in"
        page.locator("#has-bits").uncheck()

        page.locator("#trim-readings").fill("150")
        with page.expect_response(lambda one: one.url.endswith("/api/job") and one.request.method == "POST"):
            page.get_by_role("button", name="Trim").click()
        page.reload()
        expect(page.locator("#outcome")).to_have_text(re.compile("^Trim: PASS"))
        for control, value in (("theta-number", "20"), ("nulls", "-30 55"), ("trim-readings", "150")):
            expect(page.locator(f"#{control}")).to_have_value(value)
        read = hwbeam.read(port)
        stored = read.table.codes[0].tolist()
        assert listed_codes(page) == stored != untrimmed
        *nulls, peak = plain_sum(line(8), read.table.gains(read.board)[0], sine([-30, 55, 20]))
        assert float(metric(page, "worst null")[1]) == pytest.approx(
            db(np.array(nulls) / peak).max(), abs=0.1
        )
        expect(page.locator("#command")).to_contain_text("--trim 150")

        fill(page, "--trim 150", require_null="45 dB")
        for button in ("Sweep", "Flash"):
            press(page, button, f"{button}: PASS")
            expect(page.locator("#requirement-results")).to_contain_text(re.compile(r"-45.00.*met"))
            expect(page.locator("#held-codes")).to_have_text(as_reported(stored))
            assert hwbeam.read(port).table == read.table
        fill(page, "--steer 21", theta_number="21")
        expect(page.locator("#command")).not_to_contain_text("--trim")
        expect(page.locator("#agreement")).to_have_text("not on the board")
        page.get_by_role("button", name="Flash").click()
        expect(page.get_by_role("dialog")).to_contain_text("that trim is lost")
        page.keyboard.press("Escape")
        assert hwbeam.read(port).table == read.table


def test_it_asks_before_replacing_a_table_that_it_did_not_write(browser):
    nine = hwbeam.flash("ula8", steer_deg="-40:40:10", quantizer="round", measure=False).table
    with hwbeam.serve("ula8") as live, opened(browser, live) as page:
        round_codes(page)
        expect(page.locator("#holding")).to_contain_text("a table of 9 beams, which this page did not write")
        page.get_by_role("button", name="Trim").click()
        expect(page.get_by_role("dialog")).to_contain_text("9 beams")
        page.keyboard.press("Enter")  # the safe answer has the focus
        expect(page.get_by_role("dialog")).to_be_hidden()
        assert (Client(live.url).ended()["job"]["number"], hwbeam.read().table) == (0, nine)
        page.get_by_role("button", name="Flash").click()
        page.get_by_role("button", name="Replace").click()
        expect(page.locator("#outcome")).to_contain_text("Flash: PASS")
        expect(page.locator("#holding")).to_contain_text("a table of 1 beam, which this page wrote")

        hwbeam.flash("ula8", table=nine, measure=False)
        expect(page.locator("#holding")).to_contain_text("9 beams")
        expect(page.locator("#held-codes")).to_have_text(as_reported(nine.codes[0]))
        expect(page.locator("#cut .held")).to_be_attached()
        assert "PASS" not in page.locator("body").text_content()


def test_it_follows_the_controls_the_store_and_another_tab(browser):
    port = sim("unit=raw")
    with hwbeam.serve("ula8", port=port) as live, opened(browser, live) as page:
        outcome = page.locator("#outcome")
        round_codes(page)
        page.locator("#sidelobe-number").fill("27")
        page.locator("#sidelobe").press("ArrowLeft")
        fill(page, "--sidelobe -27.5 --quantizer round --require-sidelobe 20", require_sidelobe="20")
        press(page, "Sweep", "Sweep: FAIL")
        expect(page.locator("#hardware #reasons")).to_contain_text("Calibrate measures the channels")
        expect(page.locator("#hardware #requirement-results")).to_contain_text("NOT MET")

        calibration = hwbeam.calibrate(port, board="ula8")
        expect(page.locator("#unit")).to_contain_text(f"calibration {calibration.id:#010x}")
        press(page, "Flash", "Flash: PASS")
        assert hwbeam.read(port).table.calibration_id == calibration.id
        fill(page, "--steer 5", theta_number="5")
        expect(outcome).to_contain_text("The last Flash no longer holds")
        press(page, "Apply", "Applied")
        fill(page, "--steer 6", theta_number="6")
        expect(outcome).to_be_empty()

        with opened(browser, live, stage="rounded codes") as second:
            expect(second.locator("#theta-number")).to_have_value("5")
            fill(second, "--steer -40", theta_number="-40")
            second.locator("#follow").check()
            expect(second.locator("#outcome")).to_contain_text("Applied")
            press(page, "Calibrate", "Calibrated")
            expect(second.locator("#unit")).to_have_text(page.locator("#unit").inner_text())
            expect(second.locator("#follow")).not_to_be_checked()
        assert Client(live.url).ended()["job"]["kind"] == "calibrate"

        old = browser.new_page()
        assert old.goto(f"{live.url}0").status == 403
        expect(old.get_by_role("heading")).to_have_text("This address is out of date")
        old.close()


def test_a_verdict_lasts_as_long_as_what_it_is_about(browser):
    with hwbeam.serve("ula8") as live, opened(browser, live) as page:
        outcome = page.locator("#outcome")
        round_codes(page)
        fill(page, "--steer -25 --steer 10", theta_number="-25 10")
        press(page, "Flash", "Flash: PASS")
        page.locator("#beam").fill("1")
        expect(page.locator("#agreement")).to_have_text("not on the board")
        expect(outcome).to_contain_text("Flash: PASS")
        assert float(metric(page, "peak")[2]) == pytest.approx(10, abs=1)

        press(page, "Sweep", "Sweep: PASS")
        hwbeam.select(0, every_ms=60_000)
        expect(outcome).to_have_text("The last Sweep no longer holds: the board has other codes now.")
        expect(page.locator("#holding")).to_contain_text("It steps")
        press(page, "Apply", "Applied")
        expect(page.locator("#holding")).to_contain_text("on live codes")

        page.route("**/api/preview", lambda one: None)  # as a large array's takes long
        page.locator("#theta-number").fill("40")
        expect(page.locator("#stage")).to_have_text("computing...")
        expect(page.locator("#agreement")).to_be_hidden()
        expect(outcome).to_be_empty()


def test_the_back_button_follows_no_slider_and_a_duplicated_tab_is_another(browser):
    with hwbeam.serve("ula8") as live, opened(browser, live) as page:
        round_codes(page)
        fill(page, "--steer 12", theta_number="12")
        press(page, "Flash", "Flash: PASS")
        page.locator("#follow").check()
        expect(page.locator("#outcome")).to_contain_text("Applied")
        page.goto("about:blank")
        page.go_back()
        expect(page.locator("#holding")).to_contain_text("which this page wrote")
        expect(page.locator("#stage")).to_have_text("rounded codes")
        assert not page.locator("#follow").is_checked()
        with page.expect_popup() as popup:  # it gets a copy of the storage, as a duplicate does
            page.evaluate("void window.open(location.href)")
        expect(popup.value.locator("#holding")).to_contain_text("which another tab wrote")


def test_the_record_of_a_sweep_has_its_beam_and_a_command_that_gives_its_codes(browser, cli):
    with hwbeam.serve("ula8") as live, opened(browser, live) as page:
        round_codes(page)
        fill(page, "--steer 17", theta_number="17")
        press(page, "Sweep", "Sweep: PASS")
        page.get_by_label("Operator").fill("<A. Tester>")
        record = saved_record(page)
        codes = listed_codes(page)
    text = html.unescape(record)
    for words in ("chebyshev at 17 deg", "applied as live codes and not stored", "<A. Tester>"):
        assert words in text
    for words in ("<SerialDevice>", "<Table>", "built in", "memory only"):
        assert words not in text
    assert cli("", *command_in(record), "--json").json["passed"]
    assert hwbeam.read().table.codes[0].tolist() == codes


def test_a_steerable_table_is_steered_by_the_board_itself(browser, monkeypatch, cli):
    table = hwbeam.flash("ula8", "hann", steer_deg="-45:45", steerable=True, measure=False).table
    wanted = [list(one.values()) for one in hwbeam.select(steer_deg=-23).to_dict()["codes"]]
    hwbeam.select(0)
    requests, _ = watch_simulation(monkeypatch)
    with hwbeam.serve("ula8") as live, opened(browser, live, stage="codes from the board's table") as page:
        expect(page.locator("#method")).to_be_hidden()
        page.locator("#follow").check()
        fill(page, "hwbeam select --board ula8 --steer -23", theta_number="-23")
        expect(page.locator("#holding")).to_contain_text("steered to -23 deg, on codes that its controller")
        expect(page.locator("#held-codes")).to_have_text(as_reported(wanted))
        assert listed_codes(page) == wanted
        sent = {request[0] for request in requests}
        assert Command.STEER in sent and Command.SET_CODES not in sent
        page.locator("#follow").uncheck()
        fill(page, "--steer -23", require_pointing="1.5°")
        press(page, "Sweep", "Sweep: PASS")
        assert float(metric(page, "peak")[1]) == pytest.approx(-23, abs=1.5)
        command = command_in(saved_record(page))
        press(page, "Flash", "nothing to store")
        page.locator("#theta-number").fill("60")
        expect(page.locator("#error")).to_contain_text("45")
    assert cli("", *command, "--json").json["steering"]["checked"][0]["steer_deg"] == -23
    assert hwbeam.read().table == table


def test_after_a_lost_link_or_a_reset_it_claims_nothing_old(browser, monkeypatch):
    is_cut = cut_link(monkeypatch)
    with hwbeam.serve("ula8", port=sim("reset=1")) as live, opened(browser, live) as page:
        round_codes(page)
        press(page, "Apply", "Applied")
        expect(page.locator("#agreement")).to_have_text("on the board")
        is_cut.set()
        expect(page.locator("#holding")).to_contain_text("what the board holds is unknown")
        expect(page.locator("#agreement")).to_be_hidden()
        expect(page.locator("#held-codes")).to_be_hidden()
        is_cut.clear()  # opening its port again resets this board
        expect(page.locator("#holding")).to_contain_text("on beam 0 of its table")
        expect(page.locator("#agreement")).to_have_text("not on the board")
        expect(page.locator("#outcome")).to_be_empty()
