"""Serves one run's live picture, on loopback alone. It has two addresses, and neither names a file."""

import json
import threading
from contextlib import suppress
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from typing import Any
from urllib.parse import parse_qs, urlsplit

from dirgnm.data.series_file import JOURNAL, SERIES
from dirgnm.errors import InputError
from dirgnm.report.fields import field_name, least_span
from dirgnm.report.page import render
from dirgnm.report.players import colour_table
from dirgnm.report.series import SeriesRasteriser
from dirgnm.results.files import RunFiles

LATEST_ROWS = 100


class Watcher(ThreadingHTTPServer):
    """The server of the live page of `folder`, whose run need not have begun. `port` 0 takes a free one."""

    def __init__(self, folder: Path, port: int) -> None:
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder} is not the folder of a run")
        try:
            super().__init__(("127.0.0.1", port), _Handler)
        except OSError as error:
            raise InputError(f"cannot listen on port {port}: {error.strerror}. Choose another with --port") from None
        self.folder, self._rasteriser, self._lock = folder, SeriesRasteriser(folder), threading.Lock()
        self._limits, self._rows = (float("inf"), float("-inf")), 0

    @property
    def address(self) -> str:
        """The URL of the live page."""
        return f"http://127.0.0.1:{self.server_port}/"

    def state(self, after: str) -> dict[str, Any]:
        """The run's status and warnings; with the latest pictures, unless their version is still `after`."""
        state: dict[str, Any] = {"status": "waiting", "message": "", "warnings": [], "quantity": "", "version": after}
        try:
            run = RunFiles.open(self.folder)
            state |= {"status": run.text("status"), "message": run.text("stop_message"), "quantity": field_name(run)}
            state["warnings"] = [str(warning) for warning in run.summary.get("warnings") or ()]
            with self._lock:
                state["version"] = self._version()
                if state["version"] != after and (film := self._rasteriser.film(LATEST_ROWS, latest=True)):
                    low, high = film.limits(least_span(run))
                    if film.rows >= self._rows:  # the scale only widens, so that a colour keeps its meaning
                        low, high = min(low, self._limits[0]), max(high, self._limits[1])
                    self._limits, self._rows = (low, high), film.rows
                    state["film"] = film.for_the_page(self._limits)
        except (InputError, OSError) as error:
            state |= {"message": str(error), "version": after}
        return state

    def _version(self) -> str:
        """Changes whenever the series does, also where a run has gone back and made as many rows again."""
        parts = []
        for name in (JOURNAL, SERIES):
            with suppress(FileNotFoundError):
                found = (self.folder / name).stat()
                parts += [found.st_size, found.st_mtime_ns]
        return "-".join(map(str, parts))


class _Handler(BaseHTTPRequestHandler):
    server: Watcher

    def do_GET(self) -> None:
        request = urlsplit(self.path)
        # Another site could otherwise read the run, by pointing a name of its own at this machine.
        if self.headers.get("Host", "").rsplit(":", 1)[0] not in ("127.0.0.1", "localhost"):
            self.send_error(HTTPStatus.FORBIDDEN)
        elif request.path == "/":
            self._send("text/html", render("watch.html", title=self.server.folder.resolve().name, **colour_table()))
        elif request.path == "/state.json":
            self._send("application/json", json.dumps(self.server.state(parse_qs(request.query).get("after", [""])[0])))
        else:
            self.send_error(HTTPStatus.NOT_FOUND)

    def _send(self, kind: str, text: str) -> None:
        content = text.encode(errors="replace")
        self.send_response(HTTPStatus.OK)
        headers = {
            "Content-Type": f"{kind}; charset=utf-8",
            "Content-Length": len(content),
            "Cache-Control": "no-store",
        }
        for name, value in (headers | {"X-Content-Type-Options": "nosniff"}).items():
            self.send_header(name, str(value))
        self.end_headers()
        with suppress(ConnectionError):  # the reader has closed the page
            self.wfile.write(content)

    def log_message(self, *_: Any, **__: Any) -> None:
        """Ten requests a second would fill the terminal."""
