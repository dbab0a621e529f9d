"""The report in Chromium, with no network."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from selenium import webdriver
from selenium.webdriver.common.by import By
from selenium.webdriver.support.select import Select
from support import failed, wait_for

import tickgrid
from mg_analysis.report.single_run import write_report

MARKUP = "</script><img src=x onerror=alert(1)><!--"
FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-sync "
FLAGS += "--disable-background-networking --disable-component-update --window-size=1000,900"


@pytest.fixture(scope="module")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not (chromium and (driver := shutil.which("chromedriver"))):
        pytest.skip("needs chromium and chromedriver on PATH")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    for flag in [*FLAGS.split(), "--host-resolver-rules=MAP * ~NOTFOUND"]:
        options.add_argument(flag)
    if os.geteuid() == 0:  # it will not start otherwise
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as started:
        started.set_network_conditions(offline=True, latency=0, throughput=0)
        yield started


@pytest.fixture
def show(browser):
    yield lambda folder: browser.get((Path(folder).absolute() / "report.html").as_uri())
    assert browser.get_log("browser") == []


def spans_s(browser):
    return np.array(
        browser.execute_script(
            "return plots.map(x => [x.drawn.scales.x.min, x.drawn.scales.x.max])"
        )
    )


def point_at(browser, share):
    """At this share of the first plot's width. Gives the chain of actions, to be added to."""
    area = browser.find_element(By.CLASS_NAME, "u-over")
    browser.execute_script("arguments[0].scrollIntoView({block: 'center'})", area)
    offset = round((share - 0.5) * area.size["width"])
    return webdriver.ActionChains(browser, 0).move_to_element_with_offset(area, offset, 0)


def readout(browser, share):
    point_at(browser, share).perform()
    time, *rows = wait_for(
        lambda: browser.find_element(By.CLASS_NAME, "readout").text, "values"
    ).splitlines()
    return float(time.removesuffix(" s")), {x.split(": ")[0]: float(x.split(": ")[1]) for x in rows}


def orange_pixels(browser):
    """Of mg2's colour, in each plot."""
    return browser.execute_script("""
        return [...document.querySelectorAll("canvas")].map((x) => {
            const copy = new OffscreenCanvas(x.width, x.height).getContext("2d");
            copy.drawImage(x, 0, 0);
            const { data } = copy.getImageData(0, 0, x.width, x.height);
            return new Uint32Array(data.buffer).filter((pixel) => pixel === 0xff009fe6).length;
        })""")


@pytest.mark.slow
def test_a_reader_zooms_reads_values_and_hides_a_unit(browser, show, simulated):
    show(simulated)
    assert spans_s(browser).tolist() == [[0, 14]] * 11
    width = browser.find_element(By.CLASS_NAME, "u-over").size["width"]
    point_at(browser, 1 / 14).click_and_hold().move_by_offset(width // 7, 0).release().perform()
    np.testing.assert_allclose(spans_s(browser), [[1, 3]] * 11, atol=0.05)

    Select(browser.find_element(By.ID, "event")).select_by_index(1)
    np.testing.assert_allclose(spans_s(browser), [[1.95, 2.5]] * 11)
    run, (at_s, values_hz) = tickgrid.load_bag(simulated), readout(browser, 0.24)
    assert at_s == 2.08
    recorded_hz = run.frequency_hz[abs(run.time_s - at_s).argmin()]
    assert values_hz == pytest.approx(dict(zip(run.names, recorded_hz, strict=True)), abs=1e-4)

    assert all(orange_pixels(browser)[:-1])  # the cost gap is nobody's
    browser.find_element(By.XPATH, "//button[.='mg2']").click()
    assert np.flatnonzero(orange_pixels(browser)).tolist() == [7]  # a branch has that colour too
    assert set(readout(browser, 0.5)[1]) == set(run.names) - {"mg2"}
    np.testing.assert_allclose(spans_s(browser), [[1.95, 2.5]] * 11)
    point_at(browser, 0.5).double_click().perform()
    assert spans_s(browser).tolist() == [[0, 14]] * 11


def test_the_saved_scenario_gives_the_same_run(browser, show, simulated):
    downloads = {"behavior": "allow", "downloadPath": str(Path.cwd())}
    browser.execute_cdp_cmd("Browser.setDownloadBehavior", downloads)
    show(simulated)
    browser.find_element(By.CLASS_NAME, "save").click()
    wait_for(
        lambda: Path("scenario.yaml").exists() and Path("scenario.yaml").stat().st_size,
        "the file",
    )
    np.testing.assert_array_equal(
        tickgrid.simulate("scenario.yaml").generation_kw, tickgrid.load_bag(simulated).generation_kw
    )


def test_users_text_stays_text_and_the_page_fits_a_telephone(browser, show):
    scenario = {
        "title": MARKUP,
        "duration_s": 2,
        "network": {"buses": [{"name": MARKUP}]},
        "microgrids": [{"name": "a", "bus": MARKUP, "cost": {"a": 1}, "p_max_kw": 10}],
        "events": [{"at_s": 1, "type": "load_step", "bus": MARKUP, "kw": 4}],
    }
    Path("<b>.yaml").write_text(json.dumps(scenario))
    write_report(tickgrid.simulate("<b>.yaml"), Path())
    screen = {"width": 375, "height": 700, "deviceScaleFactor": 2, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    show(".")
    width = browser.execute_script("return document.documentElement.scrollWidth")
    browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
    assert width <= 375
    assert browser.find_element(By.TAG_NAME, "h1").text == MARKUP
    assert browser.find_element(By.TAG_NAME, "code").text == "tickgrid sim '<b>.yaml'"
    event = Select(browser.find_element(By.ID, "event")).options[1]
    assert event.get_attribute("textContent").endswith(MARKUP)
    assert not browser.find_elements(By.CSS_SELECTOR, "[onerror], b")


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"control": {"algorithm": "droop"}, "requirements.voltage_pu": [0.99, 1.01]}
        | {"requirements.max_deviation_hz": 0.1, "requirements.overload_share": 0},
    ],
    ids=["holds", "fails"],
)
def test_the_first_screen_has_the_verdict_what_failed_and_the_frequency(browser, show, settings):
    summary = write_report(tickgrid.simulate("paper", settings), Path())
    screen = {"width": 1280, "height": 800, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    try:
        show(".")
        verdict = browser.find_element(By.CLASS_NAME, "verdict")
        plot = browser.find_element(By.CSS_SELECTOR, ".plot .uplot")
        assert browser.find_element(By.CSS_SELECTOR, ".plot h2").text == "Frequency"
        assert verdict.text.startswith("Verdict")
        assert all(name in verdict.text for name in failed(summary))
        assert verdict.rect["y"] < plot.rect["y"] < plot.rect["y"] + plot.rect["height"] <= 800
    finally:
        browser.execute_cdp_cmd("Emulation.clearDeviceMetricsOverride", {})
