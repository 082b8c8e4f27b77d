"""What a browser would send on behalf of another site is refused. test_page.py tries it in Chromium."""

import socket
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from websockets.exceptions import InvalidStatus
from websockets.sync.client import connect

from host_tests.ui.tab import QUICK_STOP, request

FOREIGN_ORIGINS = (
    "http://other.example",
    "http://other.example:{port}",
    "http://127.0.0.1:1",
    "http://127.0.0.1:{port}.other.example",
    "https://127.0.0.1:{port}",
    "null",
    None,
)


def handshake(address, host, origin):
    """The status of a WebSocket request that reaches our port under the name `host`."""
    port = urlsplit(address).port
    with socket.create_connection(("127.0.0.1", port)) as link:
        try:
            with connect(f"ws://{host}:{port}/live", sock=link, origin=origin):
                return 101
        except InvalidStatus as refusal:
            return refusal.response.status_code


def test_only_its_own_origin_can_command(address, box):
    for pattern in FOREIGN_ORIGINS:
        origin = pattern and pattern.format(port=urlsplit(address).port)
        assert handshake(address, "127.0.0.1", origin) == 403, origin
        for path in ("/stop", "/ride"):
            assert request(address, "POST", path, b"t_s,x_mm\n0,0\n", Origin=origin)[0] == 403, origin
    assert request(address, "GET", "/stop", Origin=None)[0] == 404
    assert box.requests == []
    assert request(address, "POST", "/stop")[0] == 204
    assert box.writes == [(0, QUICK_STOP, 1)]


@pytest.mark.parametrize(
    ("name", "allowed"),
    [("127.0.0.1", True), ("localhost", True), ("rebound.example", False), ("localhost.example", False)],
)
def test_a_name_that_was_pointed_at_loopback_is_refused(address, name, allowed):
    host = f"{name}:{urlsplit(address).port}"
    assert request(address, "GET", "/", Host=host, Origin=None)[0] == (200 if allowed else 403)
    assert request(address, "POST", "/stop", Host=host, Origin=f"http://{host}")[0] == (
        204 if allowed else 403
    )
    assert handshake(address, name, f"http://{host}") == (101 if allowed else 403)


def test_another_site_can_neither_open_nor_frame_the_page(address):
    for site in ("cross-site", "same-site"):
        assert request(address, "GET", "/", Origin=None, Sec_Fetch_Site=site)[0] == 403
    status, _, headers = request(address, "GET", "/", Origin=None, Sec_Fetch_Site="none")
    assert status == 200
    assert headers["X-Frame-Options"] == "DENY"
    assert {"default-src 'none'", "frame-ancestors 'none'"} <= set(
        headers["Content-Security-Policy"].split("; ")
    )


def test_only_the_pages_files_are_served(address):
    assert request(address, "GET", "/main.js")[2]["Content-Type"].startswith("text/javascript")
    for path in ("/../app.py", "/..%2fapp.py", "/app.py"):
        assert request(address, "GET", path)[0] == 404


def test_it_listens_on_loopback_alone(address):
    sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
    port, listening = f":{urlsplit(address).port:04X}", "0A"
    assert [row[1] for row in sockets if row[3] == listening and row[1].endswith(port)] == [f"0100007F{port}"]
