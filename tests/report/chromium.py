"""Headless Chromium, driven through a pipe by the DevTools protocol: its mouse, fingers and keys are real ones."""

import base64
import json
import os
import select
import shutil
import subprocess
import time

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = [
    "--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync", "--disable-smooth-scrolling", "--remote-debugging-pipe",
    *(["--no-sandbox"] if os.geteuid() == 0 else []),
]  # fmt: skip
PATIENCE = 200
KEYS = {"Tab": 9, "Enter": 13, "End": 35, "Home": 36, "ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40}


class Chromium:
    def __init__(self, folder):
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >&2', "sh", CHROMIUM, *FLAGS]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        self.process = subprocess.Popen([*command, f"--user-data-dir={folder / 'profile'}"], bufsize=0, **pipes)
        self.downloads, self.errors, self._unread, self._count, self._session = folder / "saved", [], b"", 0, {}
        self.call("Browser.setDownloadBehavior", behavior="allow", downloadPath=str(self.downloads))
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in ("Runtime", "Log"):
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._count += 1
        request = {"id": self._count, "method": method, "params": params, **self._session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while True:
            while b"\0" not in self._unread:
                assert select.select([self.process.stdout], [], [], PATIENCE)[0], f"no answer to {method}"
                self._unread += (chunk := self.process.stdout.read(2**20))
                assert chunk, "Chromium has gone"
            text, self._unread = self._unread.split(b"\0", 1)
            message = json.loads(text)
            if message.get("id") == self._count:
                assert "error" not in message, message
                return message["result"]
            entry = message.get("params", {}).get("entry", {})
            is_error = entry.get("level") == "error" and entry["source"] != "network"
            if is_error or message.get("method") == "Runtime.exceptionThrown":
                self.errors.append(message["params"])

    def close(self):
        self.process.stdin.close()
        try:
            self.process.wait(10)
        except subprocess.TimeoutExpired:
            self.process.kill()
        self.process.stdout.close()

    def open(self, address, width=1100):
        self.call(
            "Emulation.setDeviceMetricsOverride", width=width, height=800, deviceScaleFactor=1, mobile=width < 500
        )
        self.call("Emulation.setTouchEmulationEnabled", enabled=width < 500)
        self("self.left = true")
        self.call("Page.navigate", url=address if isinstance(address, str) else address.as_uri())
        self.until("!self.left && document.readyState === 'complete'")

    def __call__(self, script):
        answer = self.call("Runtime.evaluate", expression=script, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, (answer, self.errors)
        return answer["result"].get("value")

    def until(self, script):
        deadline = time.monotonic() + PATIENCE
        while not self(f"Boolean({script})"):
            assert time.monotonic() < deadline and not self.errors, (script, self.errors, self.text("#status"))
            time.sleep(0.05)

    def text(self, selector):
        return self(f"document.querySelector({selector!r})?.textContent")

    def texts(self, selector):
        return self(f"[...document.querySelectorAll({selector!r})].map((each) => each.textContent)")

    def set(self, selector, value):
        self(f"one({selector!r}).value = {json.dumps(value)}")
        self(f"for (const kind of ['input', 'change']) one({selector!r}).dispatchEvent(new Event(kind))")

    def place(self, selector, across=0.5, up=0.5):
        """A point of an element, which is scrolled into view."""
        self(f"one({selector!r}).scrollIntoView({{block: 'center'}})")
        box = self(f"one({selector!r}).getBoundingClientRect().toJSON()")
        return {"x": box["left"] + across * box["width"], "y": box["bottom"] - up * box["height"]}

    def drag(self, start, end=None):
        for kind, at in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end or start)):
            if at:
                self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **at)

    def click(self, selector, *where):
        self.drag(self.place(selector, *where))

    def touch(self, start, end=None):
        moves = [{key: start[key] + (end[key] - start[key]) * n / 5 for key in "xy"} for n in range(1, 6) if end]
        for kind, points in (("touchStart", [start]), *(("touchMove", [each]) for each in moves), ("touchEnd", [])):
            self.call("Input.dispatchTouchEvent", type=kind, touchPoints=points)

    def press(self, key, shift=False):
        about = {"key": key, "windowsVirtualKeyCode": KEYS[key], "modifiers": 8 * shift}
        self.call("Input.dispatchKeyEvent", type="keyDown", text="\r" * (key == "Enter"), **about)
        self.call("Input.dispatchKeyEvent", type="keyUp", **about)

    def type_place(self, **coordinates):
        self("one('#place').reset()")
        for name, value in coordinates.items():
            self(f"one('#place').{name}.focus()")
            self.call("Input.insertText", text=str(value))
        self.press("Enter")

    def save(self, button, suffix):
        """The content of the file that a button saves."""
        self.click(button)
        deadline = time.monotonic() + PATIENCE
        while not (found := [path for path in self.downloads.glob(f"*.{suffix}") if path.stat().st_size]):
            assert time.monotonic() < deadline and self("true") and not self.errors, self.errors
            time.sleep(0.05)
        content = found[0].read_bytes()
        found[0].unlink()
        return content

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot", captureBeyondViewport=True)["data"])
