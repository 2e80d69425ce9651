"""The live page in Chromium, used as a person would."""

import re
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect

import hwbeam
from tests.emulators.machines import wait_for
from tests.live.test_server import FRESH, Client, Rig

PATIENCE_MS = 120_000  # for a busy machine
expect.set_options(timeout=PATIENCE_MS)


@contextmanager
def opened(browser, live, stage="searched codes", **options):
    """Fails on any console message, and on any request to another server."""
    page, problems, requests = browser.new_page(**options), [], []
    page.set_default_timeout(PATIENCE_MS)
    page.on("console", lambda message: problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))
    page.goto(live.url)
    expect(page.locator("#stage")).to_have_text(stage)
    yield page
    page.close()
    assert problems == []
    assert [url for url in requests if not url.startswith(live.url.partition("?")[0])] == []


def press(page, button, outcome):
    page.get_by_role("button", name=button, exact=True).press("Enter")
    expect(page.locator("#outcome")).to_contain_text(outcome)


def until(page, condition):
    """The browser's events are handled only while Playwright waits."""
    wait_for(lambda: page.wait_for_timeout(20) or condition())


def figures(page, name):
    return [float(text) for text in page.get_by_role("row", name=name).get_by_role("cell").all_inner_texts()]


def test_a_raw_unit_is_steered_swept_calibrated_and_flashed_by_keyboard(browser, cli, tmp_path):
    port = f"sim://?unit=raw&state={tmp_path / 'raw'}"
    with hwbeam.serve("ula8", port=port) as live, opened(browser, live) as page:
        expect(page.locator("header")).to_contain_text("SIMULATED")
        broadside = page.locator("#cut .quantized").get_attribute("d")
        for _ in range(40):
            page.get_by_role("slider", name="Steering (deg)").press("ArrowRight")
        expect(page.locator("#command")).to_have_text(re.compile("--steer 20 --port"))
        assert page.locator("#cut .quantized").get_attribute("d") != broadside

        press(page, "Sweep", "Sweep: FAIL on a SIMULATED board")
        assert page.locator("#cut .measured").get_attribute("d").count("M") > 50
        press(page, "Calibrate", "Calibrated")
        expect(page.locator("#unit")).to_contain_text("calibration 0x")
        expect(page.locator("#measured-name")).to_contain_text("earlier")
        press(page, "Flash", "Flash: PASS on a SIMULATED board")
        expect(page.locator("#stage")).to_have_text("searched codes")
        assert figures(page, "peak (deg)") == pytest.approx([20, 20, 20], abs=1)

        with page.expect_download() as saved:
            page.get_by_role("button", name="Save report").click()
        assert "PASS" in Path(saved.value.path()).read_text(encoding="utf-8")
        command = page.locator("#command").inner_text()
    again = cli(command.removeprefix("hwbeam ").partition(" --port")[0], "--port", port, "--json").json
    assert (again["passed"], again["written"]) == (True, False)


def test_a_planar_board_fits_a_narrow_screen_and_its_name_stays_text(browser):
    name = "<img src=x onerror=alert(1)>"
    text = hwbeam.new_board("mine.toml").names[0]
    source = re.sub("(?m)^name = .*", f'name = "{name}"', Path(text).read_text(), count=1)
    Path(text).write_text(re.sub("(?m)^elements = 8", "elements = [4, 2]", source))
    hwbeam.label("<b>7</b>", board=text)
    with hwbeam.serve(text) as live, opened(browser, live, viewport={"width": 360, "height": 700}) as page:
        expect(page.locator("header")).to_contain_text(name)
        expect(page.locator("header")).to_contain_text("<b>7</b>")
        page.get_by_label("Codes").first.select_option("round")
        press(page, "Sweep", "Sweep: PASS")
        expect(page.locator("#map")).to_be_visible()
        expect(page.locator("#measured-map")).to_be_visible()
        assert page.locator("img, b").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_the_board_follows_the_slider_and_transmits_only_when_told(browser):
    with hwbeam.serve("adar16-tr", port=FRESH) as live, opened(browser, live) as page:
        page.locator("#quantizer").select_option("round")
        page.get_by_label("Apply each change").check()
        expect(page.locator("#holding")).to_contain_text("live codes")
        page.locator("#mode").select_option("tx")
        expect(page.get_by_label("Apply each change")).not_to_be_checked()
        page.get_by_role("button", name="Apply").click()
        page.keyboard.press("Enter")  # the safe answer has the focus
        expect(page.get_by_role("dialog")).to_be_hidden()
        assert Client(live.url).ended()["device"]["mode"] == "rx"
        page.get_by_role("button", name="Apply").click()
        page.get_by_role("button", name="Transmit", exact=True).click()
        expect(page.locator("#holding")).to_contain_text("live codes")
        expect(page.get_by_text("TRANSMITTING", exact=True)).to_be_visible()
        assert Client(live.url).ended()["device"]["mode"] == "tx"


def test_a_job_outlives_its_page_and_another_page_can_cancel_it(browser):
    rig = Rig()
    with hwbeam.serve(port=rig) as live:
        with opened(browser, live) as page:
            press(page, "Apply", "Applied")
            whole = rig.applied
            press(page, "Calibrate", "Calibration")
            until(page, rig.is_waiting.is_set)
        with opened(browser, live) as page:
            expect(page.get_by_role("progressbar")).to_be_visible()
            with page.expect_response("**/api/cancel"):
                page.get_by_role("button", name="Cancel").click()
            rig.may_go_on.set()
            expect(page.locator("#outcome")).to_have_text("Calibration was cancelled.")
    assert (rig.applied == whole).all()
