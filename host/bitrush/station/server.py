"""The page, its data and the metrics, read-only over HTTP."""

import json
import logging
import re
import socket
from collections.abc import Callable
from importlib.resources import files
from threading import Event, Thread
from typing import Any

from waitress import wasyncore
from waitress.server import create_server

from bitrush.station.metrics import CONTENT_TYPE, metrics_of
from bitrush_model.errors import InputError

_FILES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = [
    ("Cache-Control", "no-store"),
    ("Content-Security-Policy", "default-src 'self'; img-src data:"),
    ("X-Content-Type-Options", "nosniff"),
    ("Allow", "GET, HEAD"),
]
# A client that says or reads nothing for this long gives up its connection.
_IDLE_S = 10


def _listening(address: str | int) -> socket.socket:
    match = re.fullmatch(r"(?:\[(.+)\]:|([^:]+):|:)?(\d{1,5})", str(address).strip(), re.ASCII)
    if not match or int(match[3]) > 65535:
        raise InputError(f"--serve takes [HOST:]PORT, such as 8080, and not {address!r:.60}")
    host = match[1] or match[2] or "127.0.0.1"
    try:
        family = socket.AF_INET6 if match[1] else socket.AF_INET
        return socket.create_server((host, int(match[3])), family=family)
    except (OSError, UnicodeError, TypeError) as error:
        cause = str(getattr(error, "strerror", error)).partition(" (")[0]
        raise InputError(f"Cannot serve on {host}, port {match[3]}: {cause}") from None


class Server:
    """`state` gives all that is to be shown, and is called from the server's threads."""

    def __init__(self, address: str | int, state: Callable[[], dict[str, Any]]) -> None:
        self._state, listening = state, _listening(address)
        host, port = listening.getsockname()[:2]
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
        # Its complaints about busy clients would go to a terminal that may be stalled.
        logging.getLogger("waitress").setLevel(logging.CRITICAL)
        self._channels: dict[int, Any] = {}
        self._server = create_server(
            self._answer,
            self._channels,
            sockets=[listening],
            threads=2,
            channel_timeout=_IDLE_S,
            cleanup_interval=_IDLE_S,
            max_request_body_size=1024,
        )
        self._closed = Event()
        self._thread = Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self) -> None:
        while not self._closed.is_set():
            wasyncore.loop(0.1, map=self._channels, count=1)

    def close(self) -> None:
        self._closed.set()
        self._thread.join()
        self._server.task_dispatcher.shutdown(timeout=1)
        wasyncore.close_all(self._channels)

    def _answer(self, request: dict[str, Any], start: Callable[..., Any]) -> list[bytes]:
        path, status, kind = request["PATH_INFO"], "200 OK", "text/plain"
        if request["REQUEST_METHOD"] not in ("GET", "HEAD"):
            status, body = "405 Method Not Allowed", b"The page is read-only.\n"
        elif path in _FILES:
            name, kind = _FILES[path]
            body, kind = (files(__package__) / "page" / name).read_bytes(), f"{kind}; charset=utf-8"
        elif path == "/state.json":
            body, kind = json.dumps(self._state()).encode(), "application/json"
        elif path == "/metrics":
            body, kind = metrics_of(self._state()), CONTENT_TYPE
        else:
            status, body = "404 Not Found", b"There is no such page.\n"
        start(status, [("Content-Type", kind), ("Content-Length", str(len(body))), *_HEADERS])
        return [body] * (request["REQUEST_METHOD"] == "GET" or status != "200 OK")
