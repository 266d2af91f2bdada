"""The page in headless Chromium, with a script added that acts as the reader."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from dirgnm.report.run_report import write_run_report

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
