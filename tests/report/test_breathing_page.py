"""A chest's page in Chromium."""

import threading
from dataclasses import asdict

import numpy as np
import pytest
from known_chests import LEFT, RIGHT, breathe, chest_run

from dirgnm.noise.events import motion
from dirgnm.report.page import write_page
from dirgnm.report.run_page import run_page
from dirgnm.report.watch import Watcher

SECONDS = np.arange(700) / 10
BLUEST = """(() => {
  const all = (selector) => [...document.querySelectorAll("#breaths-charts " + selector)];
  const red = (each) => Number(each.getAttribute("fill").match(/[0-9]+/));
  const pixel = all(".pixels rect").reduce((a, b) => red(b) < red(a) ? b : a);
  const distance = (each) => Math.hypot(...["x", "y"].map((key) => each.getAttribute(key) - pixel.getAttribute(key)));
  return all(".side").sort((a, b) => distance(a) - distance(b)).map((each) => each.textContent);
})()"""  # the sides, from the nearest to the bluest pixel


def test_it_opens_on_the_tidal_image_with_its_sides(browser, tmp_path):
    results = chest_run(tmp_path, [(lambda x, y: RIGHT(x, y - 0.3) + LEFT(x, y) / 3, breathe(SECONDS))], SECONDS)
    browser.open(write_page(tmp_path, run_page(results, results.status, "run")))
    titles = browser("[...document.querySelectorAll('main .drawing > svg')].map((each) => each.ariaLabel)")
    assert titles[:4] == [
        "Tidal image: 17 breaths; the sides are assumed",
        "Global curve",
        "Left and right",
        "Front and back",
    ]
    assert browser(BLUEST)[:2] == ["right", "front"]
    shown, tidal = (
        dict(zip(browser.texts("#breaths dt"), browser.texts("#breaths dd"), strict=True)),
        results.tidal_image(),
    )
    assert shown["left share"] == "{:.1f} %95 %: {:.1f} to {:.1f}".format(
        *(float(tidal[f"left_share{end}"]) for end in ("", "_low", "_high"))
    )
    assert shown["rate"].startswith("15.0 /min") and "no medical device" in browser.text("#breaths")
    assert len(browser.texts("#breath-rows tr")) == 18


@pytest.mark.parametrize(("size", "followed", "count"), [(1, True, 1), (1, False, 2), (0, True, 2)])
def test_motion_is_no_warning_where_it_is_breathing_that_was_followed(tmp_path, size, followed, count):
    """It is always among the events."""
    event = motion(5, followed=followed, adaptive=True)
    summary = {"status": "running", "moved": followed, "events": [asdict(event)], "warnings": [event.message, "Other."]}
    results = chest_run(tmp_path, [(each, size * breathe(SECONDS[:100])) for each in (RIGHT, LEFT)], SECONDS, summary)
    page = run_page(results, results.status, "run")
    assert page.count("The target has moved") == count and "<li>Other.</li>" in page


def test_the_live_page_takes_up_breathing_and_shows_the_latest_breaths(browser, tmp_path):
    def record(frames):
        parts = [(RIGHT, volume := breathe(SECONDS[:frames])), (LEFT, volume * (SECONDS[:frames] < 25))]
        chest_run(tmp_path, parts, SECONDS, {"status": "running"}, chest=True)

    record(20)
    with Watcher(tmp_path, 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            browser.open(server.address)
            assert "No breaths were found" in browser.text("#breaths") and not browser.texts("#breaths-charts figure")
            record(700)
            browser.until("one('#breaths h2')?.textContent === 'The last 10 of 17 breaths'")
            assert float(browser.texts("#breaths b")[3].split()[0]) < 5 and browser(BLUEST)[0] == "right"
        finally:
            server.shutdown()
