import json
import os
import shutil
import time

import pytest

webdriver = pytest.importorskip("selenium.webdriver")

FLAGS = """--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking
--disable-component-update --disable-sync --disable-dev-shm-usage"""


@pytest.fixture(scope="module")
def browser():
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (chromium and driver):
        pytest.skip("chromium and chromedriver are not both on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    # Given the driver's path, selenium downloads nothing.
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as chrome:
        yield chrome


def visit(browser, path, width=1280):
    metrics = {"width": width, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(path.as_uri())


@pytest.mark.parametrize("width", [320, 390, 1280])
def test_the_page_fits_the_window(browser, odd_report, width):
    visit(browser, odd_report, width)
    page, window, images = browser.execute_script(
        """
        document.querySelectorAll("details").forEach(details => details.open = true);
        const root = document.documentElement;
        const images = [...document.images].map(image => image.naturalWidth && image.width);
        return [root.scrollWidth, root.clientWidth, images];
        """
    )
    assert page <= window <= width
    assert len(images) == 5
    assert all(min(window, 800) * 0.9 <= image <= window for image in images)


def test_the_answer_needs_no_sideways_scrolling_on_a_phone(browser, odd_report):
    visit(browser, odd_report, 360)
    box = browser.find_element("css selector", "#answer .scrolls")
    assert box.get_property("scrollWidth") <= box.get_property("clientWidth")
    assert "95 % interval" in box.text


def test_the_page_asks_for_nothing_but_itself(browser, odd_report):
    browser.get_log("performance")
    visit(browser, odd_report)
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    addresses = {r["request"]["url"] for r in requests if r["documentURL"] == odd_report.as_uri()}
    assert {url for url in addresses if not url.startswith("data:")} == {odd_report.as_uri()}
    assert browser.get_log("browser") == []  # Where a blocked request would be reported.
    for link in browser.find_elements("css selector", "a:not([download])"):
        assert browser.find_element("css selector", link.get_dom_attribute("href"))


def test_names_stay_text(browser, odd_report, markup):
    visit(browser, odd_report)
    assert browser.title == browser.find_element("tag name", "h1").text == markup
    assert browser.find_elements("css selector", "script, i, u, b:not([id])") == []
    text = browser.find_element("tag name", "main").text
    for name in (markup, "<u>arrive</u>", "<b>$x_^$</b>", '"><script>x</script>'):
        assert name in text


def test_a_link_saves_the_model(browser, odd_fit, odd_report, tmp_path):
    visit(browser, odd_report)
    behaviour = {"behavior": "allow", "downloadPath": str(tmp_path)}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", behaviour)
    browser.find_element("link text", "model.toml").click()
    saved, deadline = tmp_path / "model.toml", time.monotonic() + 60
    while not (saved.exists() and saved.stat().st_size) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert saved.read_text("utf-8") == odd_fit.model.to_toml()
