"""Stands in for the page where a test needs no browser."""

import contextlib
import http.client
import itertools
import json
import threading
import time
from urllib.parse import urlsplit

from websockets.exceptions import ConnectionClosed
from websockets.sync.client import connect

PATIENCE_S = 30
QUICK_STOP = 0x090


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (outcome := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.01)
    return outcome


def request(address, method, path, body=None, **headers):
    """Status, text and headers. The Origin is the page's own unless one is given; None leaves it out."""
    headers = {"Origin": address.rstrip("/")} | {name.replace("_", "-"): v for name, v in headers.items()}
    with contextlib.closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=PATIENCE_S)) as link:
        link.request(method, path, body, {name: v for name, v in headers.items() if v is not None})
        response = link.getresponse()
        return response.status, response.read().decode(), response.headers


def path_of(box, axis=0):
    return [positions[axis] for _, _, positions, _ in box.frames]


def differences(values):
    return [after - before for before, after in itertools.pairwise(values)]


class CommandError(Exception):
    pass


class Tab:
    def __init__(self, address):
        self.address = address
        self.snapshot = {}
        self.ride = None
        self.responsive = True
        self._replies = {}
        self._ids = itertools.count(1)
        self._stack = contextlib.ExitStack()
        live = address.replace("http", "ws") + "live"
        self.socket = self._stack.enter_context(connect(live, origin=address.rstrip("/"), proxy=None))
        threading.Thread(target=self._listen, daemon=True).start()
        wait_until(lambda: self.snapshot.get("fresh"))

    def close(self):
        self._stack.close()

    def tell(self, command, **fields):
        number = next(self._ids)
        self.socket.send(json.dumps({"do": command, "id": number, **fields}))
        return number

    def answer(self, number):
        reply = wait_until(lambda: self._replies.pop(number, None))
        if "error" in reply:
            raise CommandError(reply["error"])
        return reply["result"]

    def ask(self, command, **fields):
        return self.answer(self.tell(command, **fields))

    def start(self, command, **fields):
        """Arm or play, and give the new motion."""
        before = self.motion.get("number")
        self.ask(command, **fields)
        return wait_until(lambda: self.motion.get("number") != before and self.motion)

    def upload(self, text, query="name=ride.csv"):
        before = self.ride
        status, reason, _ = request(self.address, "POST", f"/ride?{query}", text.encode())
        if status != 204:
            raise CommandError(reason)
        return wait_until(lambda: self.ride is not before and self.ride)

    @property
    def motion(self):
        return self.snapshot.get("motion") or {}

    def ending(self):
        wait_until(lambda: self.motion and not self.motion["running"])
        return self.motion["ending"]

    def _listen(self):
        with contextlib.suppress(ConnectionClosed):
            for message in map(json.loads, self.socket):
                if "snapshot" not in message:
                    self._replies[message["reply"]] = message
                    continue
                self.snapshot = message["snapshot"]
                self.ride = self.snapshot.get("ride", self.ride)
                if self.responsive:
                    self.tell("seen")
