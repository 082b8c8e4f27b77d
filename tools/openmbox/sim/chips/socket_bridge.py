"""Lets real programs on this computer talk to a device on a simulated Lan."""

import contextlib
import socket
from ipaddress import IPv4Address

from openmbox.sim.chips.lan import Address, Datagram, Lan

_MAX_PER_POLL = 64


class SocketBridge:
    """Programs that write to `address` appear on the Lan as the host `host_ip`, with their own ports.

    What the device sends to that host goes to the same port on loopback, and never anywhere else.
    """

    def __init__(
        self,
        lan: Lan,
        device: Address = ("192.168.15.201", 7408),
        listen: Address = ("127.0.0.1", 0),
        host_ip: str = "192.168.15.101",
    ) -> None:
        if not IPv4Address(listen[0]).is_loopback:
            raise ValueError(f"the simulated network listens only on loopback, not on {listen[0]}")
        self.device = device
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self._socket.bind(listen)
        except OSError:
            self._socket.close()
            raise
        self._socket.setblocking(False)
        self.address: Address = self._socket.getsockname()
        self._ip_of_port: dict[int, str] = {}
        self.host = lan.host(host_ip)
        self.host.on_datagram = self._forward

    def poll(self) -> None:
        """Pass on what has arrived, without waiting."""
        for _ in range(_MAX_PER_POLL):
            try:
                payload, (ip, port) = self._socket.recvfrom(65535)
            except BlockingIOError:
                return
            except ConnectionError:  # Windows reports here that an earlier reply met a closed port
                continue
            if IPv4Address(ip).is_loopback:
                self._ip_of_port[port] = ip
                self.host.send(payload, self.device, port)

    def fileno(self) -> int:
        return self._socket.fileno()

    def close(self) -> None:
        self._socket.close()

    def _forward(self, datagram: Datagram) -> None:
        port = datagram.destination[1]
        with contextlib.suppress(OSError):  # UDP may lose a datagram
            self._socket.sendto(datagram.payload, (self._ip_of_port.get(port, self.address[0]), port))
