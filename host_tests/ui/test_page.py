"""The page in headless Chromium."""

import http.server
import shutil
import threading
from contextlib import ExitStack
from functools import partial

import pytest
from playwright.sync_api import expect, sync_playwright

import openmbox
from host_tests.ui.tab import PATIENCE_S, QUICK_STOP, path_of, wait_until
from openmbox.ui.server import serve

FLAGS = (
    "--disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync"
)
COLOURED_PIXELS = """canvas => {
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return data.filter((_, at) => at % 4 == 0 && Math.abs(data[at] - data[at + 2]) > 80).length;
}"""
STOP_IS_ON_TOP = """() => {
    const { left, top, right, bottom } = document.getElementById("stop").getBoundingClientRect();
    const corners = [[left + 5, top + 5], [right - 5, bottom - 5]];
    return corners.every((corner) => document.elementFromPoint(...corner)?.closest("#stop"));
}"""


@pytest.fixture(scope="module")
def browser():
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    assert path, "the dashboard's tests need Chromium on PATH"
    expect.set_options(timeout=PATIENCE_S * 1000)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS.split())


@pytest.fixture
def visit(browser):
    """Opens a dashboard. Afterwards, the page must have had no error and have asked no other server."""
    errors, asked, own = [], [], []
    with browser.new_context(viewport={"width": 1000, "height": 700}) as context:

        def open_page(address):
            own.append(address.removeprefix("http"))
            page = context.new_page()
            page.on("pageerror", lambda error: errors.append(error))
            page.on("request", lambda request: asked.append(request.url.removeprefix("http")))
            page.on("websocket", lambda socket: asked.append(socket.url.removeprefix("ws")))
            page.goto(address)
            expect(page.locator("body")).not_to_have_class("stale")
            return page

        yield open_page
    assert errors == []
    assert [url for url in asked if not url.startswith(tuple(own))] == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def confirm(page, name):
    page.get_by_role("alertdialog").get_by_role("button", name=name).click()


def expect_state(page, title):
    expect(page.locator("#state-title")).to_have_text(title)


def test_a_ride_a_stop_and_a_jog_on_the_simulator(visit, simulator):
    with openmbox.connect(port=simulator().port, timeout_s=1) as client, serve(client) as address:
        page = visit(address)
        expect_state(page, "Ready")
        rod = page.locator(".rod").first
        at_origin = rod.bounding_box()["y"]
        press(page, "Sample")
        press(page, "Play")
        expect_state(page, "Playing")
        wait_until(lambda: rod.bounding_box()["y"] < at_origin - 10)
        page.keyboard.press("Escape")
        expect_state(page, "Stopped")
        assert client.status().stopped_by_command
        assert page.locator("#position-plot").evaluate(COLOURED_PIXELS) > 50
        expect(page.locator("#ride-note")).to_have_text("Ended: Stop was pressed.")

        press(page, "Release")
        confirm(page, "Release")
        expect_state(page, "Ready")
        before = [axis.command for axis in client.status().axes]
        assert min(before) > 5000
        slider = page.get_by_label("Jog Y")
        expect(slider).to_be_disabled()
        press(page, "Arm")
        expect(slider).to_be_enabled()
        slider.press("End")
        slider.press("ArrowRight")
        page.get_by_label("Jog all").press("ArrowLeft")
        after = [pulses - (0 if axis == 1 else 1000) for axis, pulses in enumerate(before)]
        wait_until(lambda: [axis.command for axis in client.status().axes] == after)
        press(page, "Parameters")
        expect_state(page, "Ready")
        expect(slider).to_be_disabled()
        page.close()


def test_stop_is_in_view_in_a_small_window_and_over_a_dialog(visit, address, box):
    page = visit(address)
    for width, height in ((1000, 700), (320, 480), (240, 200)):
        page.set_viewport_size({"width": width, "height": height})
        page.locator("#io").scroll_into_view_if_needed()
        assert page.evaluate(STOP_IS_ON_TOP), (width, height)
    page.set_viewport_size({"width": 320, "height": 480})
    for stop in (page.locator("#stop").click, partial(page.keyboard.press, "Escape")):
        press(page, "Home")
        expect(page.get_by_role("alertdialog")).to_be_visible()
        assert page.evaluate(STOP_IS_ON_TOP)
        box.fn[QUICK_STOP] = 0
        with page.expect_response("**/stop"):
            stop()
        wait_until(lambda: box.fn[QUICK_STOP] == 1)
        expect(page.get_by_role("alertdialog")).to_be_hidden()
    assert set(box.writes) == {(0, QUICK_STOP, 1)}


def test_an_originals_state_faults_lamps_and_switches(visit, address, box):
    box.put_wide(0x08, 25000)
    box.dn[0x5F], box.dn[0x4B] = 0b100, 7
    page = visit(address)
    expect_state(page, "No fault, no stop")
    expect(page.locator(".cylinder .reading").nth(1)).to_have_text("12.5 mm")
    expect(page.locator("#fifo-depth")).to_have_text("7 frames")
    expect(page.locator(".lamp.on")).to_have_attribute("aria-label", "Input 3 on")
    expect(page.get_by_role("switch")).to_have_count(12)
    switch = page.get_by_role("switch", name="Output 5")
    switch.click()
    wait_until(lambda: box.writes == [(2, 1, 0b10000)])
    expect(switch).not_to_be_checked()
    box.dn[0x66] = 0b10000
    expect(switch).to_be_checked()
    box.dn[0x3B] = 2510
    expect_state(page, "Fault")
    expect(page.locator("#state-text")).to_contain_text("overload")
    expect(page.locator("#arm")).to_be_disabled()
    press(page, "Clear fault")
    confirm(page, "Clear")
    wait_until(lambda: box.writes[-1] == (2, 0, 3))


def test_a_lost_box_and_a_lost_server_are_obvious(visit, client, box, monkeypatch):
    with ExitStack() as server:
        page = visit(server.enter_context(serve(client)))
        alarm = page.locator("#alarm")
        press(page, "Arm")
        expect(page.get_by_label("Jog X")).to_be_enabled()
        with monkeypatch.context() as unplugged:
            unplugged.setattr(box, "tamper", lambda request, reply: [])
            expect(alarm).to_contain_text("No connection to the box")
            expect(page.locator("#io")).to_have_css("filter", "grayscale(1)")
            expect(page.locator("#home")).to_be_disabled()
        expect(alarm).to_be_hidden()
        expect(page.locator("#jog-note")).to_contain_text("Disarmed")
    expect(alarm).to_contain_text("No connection to the dashboard server")
    expect_state(page, "Not connected")
    page.locator("#stop").click()
    expect(alarm).to_contain_text("The stop is NOT confirmed")


def test_parameters_are_searched_tried_and_saved(visit, address, box):
    page = visit(address)
    press(page, "Parameters")
    page.get_by_label("Search").fill("jog TIME")
    row = page.locator("#rows .parameter:visible")
    expect(row).to_have_count(1)
    expect(row.locator(".range")).to_contain_text("10 to 30000")
    expect(row.locator(".unit")).to_have_text("ms")
    row.get_by_role("textbox").fill("9")
    expect(row.locator("button:enabled")).to_have_count(0)
    row.get_by_role("textbox").fill("250")
    press(page, "Try Fn013")
    expect(row).to_contain_text("Tried, not saved")
    assert box.writes == [(0, 0x13, 250)]
    press(page, "Save Fn013")
    expect(row.locator(".good")).to_have_text("Saved")
    page.get_by_label("Search").fill("Fn 09D")
    page.get_by_label("Fn09D value").fill("0x03")
    press(page, "Save Fn09D")
    confirm(page, "Cancel")
    press(page, "Try Fn09D")
    confirm(page, "Try")
    expect(page.get_by_label("Fn09D value")).to_have_value("3")
    assert box.writes == [(0, 0x13, 250), (1, 0x13, 250), (0, 0x9D, 3)]


def test_a_files_words_stay_text_and_its_ride_ends_with_the_tab(visit, address, open_tab, box):
    page = visit(address)
    name = "<img src=x onerror=alert(1)>&unit=过山车.csv"

    def choose(text):
        page.set_input_files("#file", {"name": name, "mimeType": "text/csv", "buffer": text.encode()})

    choose("time_s,x_mm\n0,0\n1,<i>5</i>\n")
    expect(page.locator("#ride-note")).to_contain_text(f"{name}, line 3")
    expect(page.locator("#ride-note")).to_contain_text("<i>5</i>")
    choose("time_s,x_mm\n0,0\n100,1000\n")
    expect(page.locator("#ride-name")).to_have_text(name)
    press(page, "Play")
    wait_until(lambda: any(path_of(box)))
    witness = open_tab()
    page.close()
    assert witness.ending() == "its page was closed"


def test_another_site_in_the_same_browser_gets_nowhere(browser, address, box, tmp_path):
    (tmp_path / "index.html").write_text(f'<iframe src="{address}"></iframe><a href="{address}">link</a>')
    handler = partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), handler) as site, browser.new_page() as page:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{site.server_port}/")
        assert page.frames[1].locator("#stop").count() == 0
        outcome = page.evaluate(
            """async (address) => {
                await fetch(address + "stop", { method: "POST", mode: "no-cors" }).catch(() => {});
                const socket = new WebSocket(address.replace("http", "ws") + "live");
                return new Promise((done) => (socket.onopen = socket.onerror = ({ type }) => done(type)));
            }""",
            address,
        )
        page.click("a")
        expect(page.locator("body")).to_contain_text("answers only its own page")
        site.shutdown()
    assert (outcome, box.requests) == ("error", [])
