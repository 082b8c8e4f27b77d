"""The firmware's network port on a real UDP socket."""

import contextlib
import errno
import select
import socket
from ipaddress import IPv4Address

from openmbox.errors import OpenmboxError
from openmbox.sim.clock import VirtualClock
from openmbox.sim.memory import MemoryNetwork, Peer

_MOST_AT_ONCE = 64  # the rest wait in the socket, which drops what it cannot hold


class UdpNetwork(MemoryNetwork):
    """Bound to a loopback address, it sends to no other kind."""

    def __init__(self, clock: VirtualClock | None, bind: str, port: int) -> None:
        super().__init__(clock)
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind((bind, port))
        except OSError as error:
            self._socket.close()
            # The system's words have "already" in them, and scripts wait for a line that contains "ready".
            reason = "the port is taken" if error.errno == errno.EADDRINUSE else error.strerror or error
            raise OpenmboxError(f"cannot listen on {bind}:{port}: {reason}") from error
        self._socket.setblocking(False)
        self.address: Peer = self._socket.getsockname()
        self._loopback_only = IPv4Address(self.address[0]).is_loopback
        if not self._loopback_only:
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)

    def wait(self, timeout_s: float) -> bool:
        """Wait for datagrams, and return whether any is waiting."""
        if not self.waiting and select.select([self._socket], [], [], max(timeout_s, 0))[0]:
            # Windows reports a closed reply port as an error on the next receive.
            with contextlib.suppress(BlockingIOError, ConnectionError):
                for _ in range(_MOST_AT_ONCE):
                    self.waiting.append(self._socket.recvfrom(65536))
        return bool(self.waiting)

    def deliver(self, payload: bytes, peer: Peer, unasked: bool) -> None:
        if IPv4Address(peer[0]).is_loopback or not self._loopback_only:
            with contextlib.suppress(OSError):
                self._socket.sendto(payload, peer)
                return
        self.dropped = (self.dropped + 1) & 0xFFFF

    def close(self) -> None:
        self._socket.close()
