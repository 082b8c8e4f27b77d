"""UDP to one box: hands each reply to the request that it answers, whichever thread sent that."""

import contextlib
import ipaddress
import queue
import socket
import threading
import time
from collections import deque
from collections.abc import Callable

from openmbox.client import packets
from openmbox.client.errors import NoReplyError
from openmbox.client.packets import Packet
from openmbox.errors import OpenmboxError

_ATTEMPTS = 3
_MOST_UNANSWERED = 512
_MOST_UNREAD_REPORTS = 256
_CHECK_S = 0.02
_LARGEST_DATAGRAM = 2048


def check_numbers(port: int, reply_port: int, pass_code: int) -> None:
    if not (0 < port <= 0xFFFF and 0 < reply_port <= 0xFFFF and 0 <= pass_code <= 0xFFFF):
        raise OpenmboxError("a port takes 1..65535 and a pass code 0..65535")


def resolve(host: str) -> str:
    try:
        address = socket.gethostbyname(host)
    except (OSError, UnicodeError) as error:
        raise NoReplyError(f"cannot find the host {host!r}: {error}") from None
    if ipaddress.ip_address(address).is_unspecified:
        raise OpenmboxError(f"{host!r} names no box; give its address, such as 192.168.15.201")
    return address


class Endpoint:
    """A local UDP port, with a thread that passes on each datagram and its sender's address."""

    def __init__(self, remote: str, port: int, deliver: Callable[[bytes, str], None]) -> None:
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            # Never connected: a box may answer from another port than the one it listens on.
            self.socket.bind(("127.0.0.1" if ipaddress.ip_address(remote).is_loopback else "", port))
        except OSError:
            self.socket.close()
            raise
        self.socket.settimeout(_CHECK_S)
        self._closing = False
        self._thread = threading.Thread(target=self._receive, args=(deliver,), daemon=True)
        self._thread.start()

    def _receive(self, deliver: Callable[[bytes, str], None]) -> None:
        while not self._closing:
            # Besides the timeout, Windows raises here for an earlier datagram that met a closed port.
            with contextlib.suppress(OSError):
                datagram, (sender, _) = self.socket.recvfrom(_LARGEST_DATAGRAM)
                deliver(datagram, sender)

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        self.socket.close()


class Exchange:
    """A request on its way. `reply` is None until the box has answered."""

    def __init__(self, request: Packet) -> None:
        self.request = request
        self.reply: Packet | None = None
        self.answered = threading.Event()


class Link:
    """Starts on a temporary port, so that it can run beside the owner's own host software.

    It moves to `reply_port` only for a box that answers nowhere else, as an original may.
    """

    def __init__(self, host: str, port: int, pass_code: int, timeout_s: float, reply_port: int) -> None:
        check_numbers(port, reply_port, pass_code)
        self.name = f"{host}:{port}"
        self.pass_code = pass_code
        self.timeout_s = timeout_s
        self._box = (resolve(host), port)
        self._reply_port = reply_port
        self._reply_port_taken = False
        self._lock = threading.Lock()
        self._port_lock = threading.RLock()
        self._unanswered: deque[Exchange] = deque(maxlen=_MOST_UNANSWERED)
        self._reports: queue.Queue[bytes] = queue.Queue(_MOST_UNREAD_REPORTS)
        self._fixed: Endpoint | None = None
        self._temporary = self._sender = Endpoint(self._box[0], 0, self._deliver)

    def close(self) -> None:
        self._temporary.close()
        if self._fixed:
            self._fixed.close()

    def send(self, request: Packet) -> Exchange:
        """Send once, without waiting."""
        return self._send(request, self._sender)

    def ask(self, request: Packet, *, repeatable: bool, extra_s: float = 0.0) -> Packet:
        """Send and wait for the reply. Only a `repeatable` request is ever sent twice."""
        for attempt in range(_ATTEMPTS if repeatable else 1):
            reply = self._try(request, self._sender, extra_s)
            if not reply and repeatable and attempt == 0:
                reply = self._try_reply_port(request, extra_s)
            if reply:
                return reply
        if not repeatable:
            raise NoReplyError(f"no reply from {self.name}; the request may or may not have been carried out")
        if self._reply_port_taken:
            raise NoReplyError(
                f"no reply from {self.name}; an original box answers only to port {self._reply_port}, "
                "which another program holds"
            )
        raise NoReplyError(f"no reply from {self.name}; check the address, the cable and the pass code")

    def next_report(self, timeout_s: float) -> bytes:
        with self._port_lock:
            self._fixed = self._fixed or self._open_reply_port()
        if not self._fixed:
            raise OpenmboxError(f"cannot listen for reports: another program holds port {self._reply_port}")
        deadline = time.monotonic() + timeout_s
        while time.monotonic() < deadline:
            # In short waits, since Windows does not let Ctrl-C into a long one.
            with contextlib.suppress(queue.Empty):
                return self._reports.get(timeout=_CHECK_S)
        raise NoReplyError(f"no report from {self.name} in {timeout_s:g} s")

    def _send(self, request: Packet, endpoint: Endpoint) -> Exchange:
        exchange = Exchange(request)
        with self._lock:
            self._unanswered.append(exchange)
        try:
            self._transmit(request.encode(self.pass_code), endpoint)
        except OSError as error:
            self._forget(exchange)
            raise NoReplyError(f"cannot send to {self.name}: {error.strerror or error}") from None
        return exchange

    def _transmit(self, datagram: bytes, endpoint: Endpoint) -> None:
        endpoint.socket.sendto(datagram, self._box)

    def _forget(self, exchange: Exchange) -> None:
        with self._lock, contextlib.suppress(ValueError):
            self._unanswered.remove(exchange)

    def _try(self, request: Packet, endpoint: Endpoint, extra_s: float) -> Packet | None:
        exchange = self._send(request, endpoint)
        if not exchange.answered.wait(self.timeout_s + extra_s):
            self._forget(exchange)
        return exchange.reply

    def _open_reply_port(self) -> Endpoint | None:
        try:
            endpoint = Endpoint(self._box[0], self._reply_port, self._deliver)
        except OSError:
            endpoint = None
        self._reply_port_taken = endpoint is None
        return endpoint

    def _try_reply_port(self, request: Packet, extra_s: float) -> Packet | None:
        if not self._port_lock.acquire(blocking=False):
            return None
        try:
            endpoint = self._fixed or self._open_reply_port()
            if endpoint is None or endpoint is self._sender:
                return None
            reply = self._try(request, endpoint, extra_s)
            if endpoint is not self._fixed:
                endpoint.close()
            # One lost datagram is no reason to keep the port from the owner's software.
            if reply and not self._try(request, self._temporary, extra_s):
                self._fixed = self._fixed or self._open_reply_port()
                self._sender = self._fixed or self._temporary
            return reply
        finally:
            self._port_lock.release()

    def _deliver(self, datagram: bytes, sender: str) -> None:
        packet = packets.decode(datagram)
        if packet is None or sender != self._box[0]:
            return
        if packet.outcome == packets.REQUEST:
            with contextlib.suppress(queue.Full):
                self._reports.put_nowait(datagram)
            return
        with self._lock:
            # Newest first, so that a request which was given up on cannot take a later one's reply.
            exchange = next((e for e in reversed(self._unanswered) if packet.answers(e.request)), None)
            if exchange:
                self._unanswered.remove(exchange)
                exchange.reply = packet
                exchange.answered.set()
