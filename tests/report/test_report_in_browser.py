"""The page in headless Chromium, with a script added that acts as the reader."""

import html
import json
import os
import re
import shutil
import subprocess
import threading

import pytest

from dirgnm.report.run_report import write_run_report
from dirgnm.report.watch import Watcher

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")

FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--virtual-time-budget=20000", "--dump-dom",
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]  # fmt: skip

READER = """<script>
const errors = [];
addEventListener("error", (event) => errors.push(event.message || "load failed"), true);
addEventListener("securitypolicyviolation", (event) => errors.push(event.blockedURI));
addEventListener("load", async () => {
  const one = (selector) => document.querySelector(selector);
  const all = (selector) => [...document.querySelectorAll(selector)];
  const sleep = (ms) => new Promise((done) => setTimeout(done, ms));
  const seen = {};
  %s
  one("body").dataset.seen = JSON.stringify({...seen, errors});
});
</script>"""


def read_in_browser(page, actions):
    copy = page.with_name("read.html")
    copy.write_text(page.read_text().replace("</title>", "</title>" + READER % actions, 1))
    command = [CHROMIUM, *FLAGS, f"--user-data-dir={page.parent / 'profile'}", copy.as_uri()]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True)
    return json.loads(html.unescape(re.search(r'<body data-seen="([^"]*)"', result.stdout)[1]))


def test_sliders_and_play_button_work(make_run):
    seen = read_in_browser(
        write_run_report(make_run("solid")),
        """
        const shown = (id) => all(`#${id} img`).flatMap((img, index) => img.offsetWidth ? [index] : []);
        const drag = (id, value) => {
          one(`#${id} input`).value = value;
          one(`#${id} input`).dispatchEvent(new Event("input"));
        };
        seen.start = shown("stream");
        drag("stream", 0);
        drag("layers", 5);
        seen.dragged = [shown("stream"), shown("layers"), one("#stream output").textContent];
        one("#stream button").click();
        seen.playing = one("#stream button").textContent;
        await sleep(5000);
        seen.end = [shown("stream"), one("#stream button").textContent];
        seen.broken = all("img").filter((img) => !img.naturalWidth).length;
        """,
    )
    assert seen == {
        "start": [11],
        "dragged": [[0], [5], "step 1, after frame 1"],
        "playing": "Pause",
        "end": [[11], "Play"],
        "broken": 0,
        "errors": [],
    }


def test_odd_names_stay_text_and_fit_a_narrow_screen(make_run):
    name = r'</title></script><u id="odd">"$\x$" {{ 1 }} 水' + "w" * 100
    texts = dict.fromkeys(["name", "quantity", "unit", "length_unit", "stop_message", "status"], name)
    events = [{"kind": name, "frame": 1, "message": name}]
    seen = read_in_browser(
        write_run_report(make_run(**texts, warnings=[name], events=events, case={name: name})),
        """
        seen.texts = ["h1", "#outcome", "#warnings li", ".settings th"].map((at) => one(at).textContent);
        seen.injected = all("#odd").length;
        one("body").style.width = "320px";
        one("details").open = true;
        seen.width = one("body").scrollWidth;
        """,
    )
    assert seen == {"texts": [name] * 4, "injected": 0, "width": 320, "errors": []}


def test_the_film_plays_and_plots_a_clicked_point_or_a_region(make_run, add_series):
    seen = read_in_browser(
        write_run_report(add_series(make_run())),
        """
        const canvas = one("#film canvas"), box = canvas.getBoundingClientRect();
        const point = (kind, x, y) => canvas.dispatchEvent(new PointerEvent(kind, {
          clientX: box.left + box.width * (x + 1) / 2, clientY: box.top + box.height * (1 - y) / 2, bubbles: true}));
        const colour = () => [...canvas.getContext("2d").getImageData(32, 16, 1, 1).data];
        const lowest = () => [film.values.indexOf(Math.min(...film.values)), Math.min(...film.values).toFixed(1)];
        seen.start = [one("#film output").textContent, one(".trace").hidden, all("#stream").length];
        point("pointerdown", 0, 0.5);
        point("pointerup", 0, 0.5);
        seen.point = [...lowest(), one(".curve").points.length, one(".trace").hidden];
        point("pointerdown", -0.8, -0.3);
        point("pointermove", -0.2, 0.3);
        point("pointerup", -0.2, 0.3);
        seen.region = lowest();
        one("#film input").value = 10;
        one("#film input").dispatchEvent(new Event("input"));
        seen.dip = colour()[1] < 20;
        one("#film button").click();
        await sleep(8000);
        seen.end = [one("#film output").textContent, colour()[1] > 200];
        """,
    )
    assert seen == {
        "start": ["frame 40, 3.9 s", True, 0],
        "point": [10, "-0.5", 40, False],
        "region": [20, "0.0"],
        "dip": True,
        "end": ["frame 40, 3.9 s", True],
        "errors": [],
    }


def test_the_live_page_shows_new_rows_and_keeps_text_as_text(make_run, add_series):
    folder = add_series(make_run(status="running", warnings=["<u>odd</u>"]), rows=3)

    class Growing(Watcher):
        def state(self, after):
            if after:
                add_series(folder, rows=7)
            return super().state(after)

    with Growing(folder, 0) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [
            CHROMIUM,
            *FLAGS,
            "--virtual-time-budget=600",
            f"--user-data-dir={folder / 'profile'}",
            server.address,
        ]
        page = subprocess.run(command, capture_output=True, text=True, timeout=200, check=True).stdout
        server.shutdown()
    assert "<output>frame 7, 0.6 s</output>" in page and '<canvas role="img" aria-label="Live" ' in page
    assert "<li>&lt;u&gt;odd&lt;/u&gt;</li>" in page and 'data-state="running">running<' in page
